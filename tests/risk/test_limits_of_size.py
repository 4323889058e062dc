"""Too many grades, or too long a horizon, are refused with the limit before any work is done."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from pd_models import plots, risk
from pd_models.cli import main
from pd_models.data import limits
from tests.fits import rated, saved_fit
from tests.invariants import tables

FAR = 10**7
pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")


def cohorts(grades):
    table = pd.DataFrame({"rating": np.arange(grades) + 1, "obligors": 100, "defaults": 1})
    return pd.concat([table.assign(year=year) for year in (2020, 2021)], ignore_index=True)


def one_year(grades):
    return cohorts(grades).head(grades).drop(columns="year")


def moves(grades):
    stays = cohorts(grades).drop(columns="defaults").assign(to=lambda table: table["rating"])
    return pd.concat([stays, stays.assign(to="D", obligors=1)], ignore_index=True)


def history(grades):
    return pd.DataFrame({"obligor": range(grades), "date": "2020-05-01", "rating": range(grades)})


def rising(grades):
    return pd.Series(np.linspace(0.001, 1, grades), range(1, grades + 1))


def loss(periods):
    return risk.expected_credit_loss(0.01, 1, 0.4, remaining_periods=periods, frequency="month")


CASES = {
    "migration": (limits.MIGRATION_GRADES, lambda n: pdm.migration(moves(n))),
    "classical.migration": (limits.GRADES_OF_MOVES, lambda n: pdm.classical.migration(moves(n))),
    "migration_test": (limits.GRADES_OF_MOVES, lambda n: pdm.validation.migration_test(moves(n))),
    "count_transitions": (limits.GRADES_OF_MOVES, lambda n: pdm.count_transitions(history(n))),
    "rating_vasicek": (limits.COHORT_GRADES, lambda n: pdm.rating_vasicek(cohorts(n))),
    "pd_curve": (limits.CURVE_GRADES, lambda n: pdm.pd_curve(one_year(n))),
    "classical.pd_curve": (limits.CURVE_GRADES, lambda n: pdm.classical.pd_curve(one_year(n))),
    "compare_curves": (limits.CURVE_GRADES, lambda n: pdm.compare_curves(one_year(n))),
    "most_prudent_pd": (limits.CURVE_GRADES, lambda n: risk.most_prudent_pd(one_year(n))),
    "its years": (limits.COHORT_YEARS, lambda n: risk.most_prudent_pd(one_year(2), years=n)),
    "shadow_rating": (
        limits.SHADOW_GRADES,
        lambda n: pdm.shadow_rating(rated(), ["assets"], rising(n) / 2),
    ),
    "master_scale": (limits.MASTER_SCALE, lambda n: risk.master_scale([0.01, 0.02], n)),
    "assign_grades": (limits.MASTER_SCALE, lambda n: risk.assign_grades([0.01], rising(n))),
    "forecast": (limits.HORIZON, lambda n: saved_fit("vasicek_ar1").forecast(n)),
    "default_rates": (limits.HORIZON, lambda n: plots.default_rates(saved_fit("vasicek_ar1"), n)),
    "term_structure": (limits.HORIZON, lambda n: risk.term_structure(0.01, n, quantile=0.01)),
    "horizon_scores": (
        limits.HORIZON,
        lambda n: pdm.horizon_scores(saved_fit("lifetime_logit"), [1, n]),
    ),
    "rolling_backtest": (
        limits.HORIZON,
        lambda n: pdm.rolling_backtest({"a": print}, tables.histories(), 2020, horizon=n),
    ),
    "transition_matrix": (limits.LIFE, lambda n: pdm.transition_matrix(saved_fit("migration"), n)),
    "expected_credit_loss": (limits.LIFE, loss),
    "lifetime_pd": (
        limits.LIFE,
        lambda n: risk.lifetime_pd(saved_fit("migration"), tables.book(), n, maturity_unit="year"),
    ),
}


@pytest.mark.parametrize(("limit", "call"), CASES.values(), ids=CASES)
def test_one_more_than_the_limit_is_refused(limit, call):
    with pytest.raises(
        pdm.InputError, match=f"limit is {limit.most:,}|{limit.most:,} .* the limit"
    ):
        call(limit.most + 1)


@pytest.mark.parametrize(
    ("subject", "memory", "call"),
    [
        ("Paths over 1,000 periods", 10**8, lambda: saved_fit("vasicek_ar1").forecast(1000)),
        ("grades over 50 periods", 45 * 10**6, lambda: saved_fit("migration").forecast(50)),
        ("40,000 rows over 5 ", 10**7, lambda: risk.term_structure([0.1] * 40_000, rho=0)),
        ("among 2,000 grades", 10**8, lambda: pdm.count_transitions(history(2000))),
    ],
)
def test_sizes_that_together_outgrow_the_memory_are_refused(subject, memory, call, monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: memory)
    with pytest.raises(pdm.InputError, match=f"{subject}.* need at least .* GB"):
        call()


def test_a_term_structure_is_refused_where_its_peak_would_not_fit(monkeypatch):
    tracemalloc.start()
    risk.term_structure(0.01, 60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(limits, "_memory", lambda: 1.1 * peak)
    risk.term_structure(0.01, 60)
    monkeypatch.setattr(limits, "_memory", lambda: 0.9 * peak)
    with pytest.raises(pdm.InputError, match="Paths over 60 periods need at least"):
        risk.term_structure(0.01, 60)


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
def test_the_most_grades_of_a_migration_are_counted_without_a_warning():
    grades = limits.MIGRATION_GRADES.most
    assert pdm.migration(moves(grades)).training_table["obligors"].tolist() == [101] * 2 * grades


def test_the_longest_life_is_provided_for():
    assert loss(limits.LIFE.most)["mean"].item() == pytest.approx(0.4 * (1 - 0.99**1200))


@pytest.mark.parametrize("command", [f"predict --horizon {FAR}", f"grades --grades {FAR}"])
def test_the_command_line_names_the_limit(command, tmp_path, capsys):
    name, *options = command.split()
    saved_fit("vasicek_ar1").save(tmp_path / "fit.nc")
    assert main([name, str(tmp_path / "fit.nc"), *options]) == 2
    assert "but the limit is" in capsys.readouterr().err
