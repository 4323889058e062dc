"""The same history by month, quarter or year gives the same yearly PD and loss."""

import re
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import pd_models as pdm
from pd_models import classical, plots, risk
from tests.invariants import calls_on_obligors, calls_on_pds, frequencies, tables
from tests.invariants.call import report_of
from tests.invariants.cases import (
    DRAWS_ALONE,
    NO_TABLE,
    PASS_A_MODEL_ON,
    assert_every_function_is_placed,
    data_warnings,
    for_all,
    parameters,
    without_a_case,
)
from tests.invariants.frequencies import PER_YEAR, per_period
from tests.invariants.models import unsampled_fit
from tests.invariants.test_time_of_fits import CASES as FITTED
from tests.released_pickles import QUIET, unpickled
from tests.support import fixed_fit


# With known PDs the figures agree exactly. Each case gives the chance of default within `years`.
def loss(pds, **options):
    return risk.expected_credit_loss(pds, 1, 1, progressbar=False, **options)


def of_a_plain_pd(yearly_pd, years, frequency):
    periods = years * PER_YEAR[frequency]
    table = loss(per_period(yearly_pd, frequency), maturity=periods, frequency=frequency)
    return table["lifetime"].item()


def of_twelve_months(yearly_pd, years, frequency):
    pds = np.full((1, 5 * PER_YEAR[frequency]), per_period(yearly_pd, frequency))
    return 1 - (1 - loss(pds, stage=1, frequency=frequency)["mean"].item()) ** years


def of_a_part_of_a_year(yearly_pd, years, frequency):
    periods = PER_YEAR[frequency] / 4
    table = loss(per_period(yearly_pd, frequency), maturity=periods, frequency=frequency)
    return 1 - (1 - table["lifetime"].item()) ** (4 * years)


def up_to_a_date(yearly_pd, years, frequency):
    book = pd.DataFrame({"due": [f"{2025 + years}-12-31"]})
    options = {"rows": book, "maturity": "due", "as_of": "2025-12-31", "frequency": frequency}
    return loss(per_period(yearly_pd, frequency), **options)["lifetime"].item()


def of_a_lifetime_pd(yearly_pd, years, frequency):
    book = pd.DataFrame({"due": [f"{2025 + years}-12-31"]})
    options = {"as_of": "2025-12-31", "frequency": frequency, "progressbar": False}
    return risk.lifetime_pd(per_period(yearly_pd, frequency), book, "due", **options)["mean"].item()


def of_a_movement(yearly_pd, years, frequency):
    """The loan goes from no loss to its lifetime loss."""
    periods = years * PER_YEAR[frequency]
    book = pd.DataFrame({"loan": ["a"]})
    after = loss(per_period(yearly_pd, frequency), rows=book, maturity=periods, frequency=frequency)
    movement = risk.provision_movement(loss(0.0, rows=book, stage=1), after)
    return movement.loc["remeasurement of transfers", "total"]


@cache
def binomial_over(months):
    return pdm.binomial(frequencies.rated_cohorts_over(months).query("rating == 'B'"))


def known_fit(yearly_pd, months):
    return fixed_fit(binomial_over(months), draws=10, pd=1 - (1 - yearly_pd) ** (months / 12))


def of_a_fit(table_of, yearly_pd, years, frequency):
    fit = known_fit(yearly_pd, 12 // PER_YEAR[frequency])
    return table_of(fit, years * PER_YEAR[frequency])["cumulative_mean"].iloc[-1]


def of_a_fits_twelve_months(yearly_pd, years, frequency, months=None):
    fit = known_fit(yearly_pd, months or 12 // PER_YEAR[frequency])
    return 1 - (1 - loss(fit, stage=1)["mean"].item()) ** years


@cache
def grades_over(months):
    return pdm.rating_vasicek(frequencies.rated_cohorts_over(months))


def of_a_shadow_rating(yearly_pd, years, frequency):
    """The grades' PDs come from a fit at that frequency, and are all alike."""
    source = grades_over(12 // PER_YEAR[frequency])
    grades = source.coords["rating"]
    pds = np.full(len(grades), per_period(yearly_pd, frequency))
    factor = np.zeros(len(source.coords["year"]))
    source = fixed_fit(source, draws=10, pd=pds, rho=0.1, tau=0.5, factor=factor)
    rows = pd.DataFrame({"size": range(len(grades)), "rating": grades})
    with pytest.warns(pdm.ConvergenceWarning, match="grade_pds"):
        taken = pdm.shadow_rating(rows, ["size"], source).spec.grade_pds
    return 1 - (1 - taken.draws.mean()) ** years


EXACT = {
    "risk.expected_credit_loss: a plain PD": of_a_plain_pd,
    "risk.expected_credit_loss: stage 1": of_twelve_months,
    "risk.expected_credit_loss: three months left": of_a_part_of_a_year,
    "risk.expected_credit_loss: a date of maturity": up_to_a_date,
    "risk.expected_credit_loss: a fit": of_a_fits_twelve_months,
    "risk.expected_credit_loss: half-years": partial(of_a_fits_twelve_months, months=6),
    "risk.lifetime_pd": of_a_lifetime_pd,
    "shadow_rating": of_a_shadow_rating,
    "risk.provision_movement": of_a_movement,
    "risk.term_structure": partial(of_a_fit, risk.term_structure),
    "Fit.forecast": partial(of_a_fit, pdm.Fit.forecast),
}


@pytest.mark.parametrize("cumulative_pd", parameters(EXACT, ["shadow_rating"]))
def test_known_pds_give_the_same_figure_at_every_frequency(cumulative_pd):
    def check(given):
        yearly_pd, years = given
        found = [cumulative_pd(yearly_pd, years, frequency) for frequency in PER_YEAR]
        np.testing.assert_allclose(found, 1 - (1 - yearly_pd) ** years, rtol=1e-9)

    for_all(st.tuples(st.floats(1e-4, 0.5), st.integers(1, 5)), check, (0.02, 3), generated=2)


# Counts by calendar year
def defaults_in_moves(frequency):
    moves = frequencies.moves(frequency).query("to == 'D'")
    return moves["obligors"].groupby(moves["year"].astype(str).str[:4]).sum().to_dict()


def loans_and_defaults(frequency):
    rows = pdm.loan_periods(frequencies.loans().head(300), frequency=frequency)
    by_year = rows.groupby(rows["period"].astype(str).str[:4])
    return by_year.agg({"loan": "nunique", "default": "sum"}).to_dict()


def defaults_held_out(frequency):
    rows = pdm.loan_periods(frequencies.loans().head(300), frequency=frequency)
    return pdm.validation.split_histories(rows, after="2024-12-31")[1]["default"].sum()


COUNTS = {
    "count_transitions": defaults_in_moves,
    "loan_periods": loans_and_defaults,
    "validation.split_histories": defaults_held_out,
}


@pytest.mark.parametrize("counts", parameters(COUNTS))
def test_each_year_has_the_same_counts_at_every_frequency(counts):
    assert counts("month") == counts("quarter") == counts("year")


# What does not convert must not pass a month's figure off as a year's.
def monthly():
    return known_fit(0.12, 1)


@cache
def monthly_cycle():
    return unsampled_fit(pdm.vasicek(frequencies.cohorts("month").tail(24)))


def monthly_loans():
    return unpickled("lifetime_monthly")


def on_a_book(function, *arguments):
    return lambda: function(monthly_loans(), *arguments, rows=tables.book())


MONTHLY = {
    "Fit.summary": lambda: monthly(),
    "Fit.predict": lambda: monthly_loans().predict(tables.book()),
    "Fit.predict_draws": lambda: monthly_loans().predict_draws(tables.book()),
    "Fit.predict_plug_in": lambda: monthly_loans().predict_plug_in(tables.book()),
    "Fit.report": lambda: [line for line in report_of(monthly()) if "one month" in line],
    "calibrate": on_a_book(pdm.calibrate, 0.01),
    "classical.vasicek": lambda: classical.vasicek(frequencies.cohorts("month").tail(13)),
    "default_curve": lambda: pdm.default_curve(monthly_loans()),
    "plots.default_curve": lambda: plots.default_curve(monthly_loans()),
    "plots.default_rates": lambda: plots.default_rates(monthly()),
    "risk.assign_grades": on_a_book(risk.assign_grades, tables.SCALE),
    "risk.capital": on_a_book(risk.capital, "balance"),
    "risk.compare_bounds": lambda: risk.compare_bounds(monthly()),
    "risk.long_run_average": lambda: risk.long_run_average(frequencies.cohorts("month")),
    "risk.margin_of_conservatism": on_a_book(risk.margin_of_conservatism, 0.9),
    "risk.master_scale": on_a_book(risk.master_scale, tables.SCALE),
    "risk.point_in_time": lambda: risk.point_in_time(monthly_cycle()),
    "risk.portfolio_loss": lambda: risk.portfolio_loss(
        monthly(), 1, obligors=9, scenarios=10_000, **QUIET
    ),
    "risk.risk_weight": on_a_book(risk.risk_weight),
    "risk.stressed_pd": lambda: risk.stressed_pd(monthly_cycle(), 0.01),
}


def words_of(result):
    if hasattr(result, "get_xlabel"):
        return f"{result.get_title()} {result.get_xlabel()} {result.get_ylabel()}"
    return f"{result!r} {getattr(result, 'attrs', '')}"


@pytest.mark.parametrize("call", parameters(MONTHLY, ["Fit.report"]))
def test_a_figure_for_one_month_says_so_or_is_refused(call):
    with data_warnings() as said:
        try:
            words = words_of(call())
        except pdm.InputError as error:
            words = str(error)
    assert re.search("month", " ".join([words, *said]))


def test_overlapping_years_are_not_counted_four_times():
    rows = frequencies.cohorts("quarter")
    rows = rows.assign(defaults=rows["defaults"].rolling(4).sum(), obligors=5000).dropna()
    with data_warnings() as said:
        fit = fixed_fit(pdm.binomial(rows), draws=10, pd=0.12)
        yearly_pd = loss(fit, stage=1)["mean"].item()
    assert said or yearly_pd == pytest.approx(0.12)


@pytest.mark.parametrize("label", [str, lambda q: q.start_time], ids=["labels", "dates"])
def test_drivers_by_quarter_serve_their_months(label):
    quarters = pd.period_range("2020Q1", "2025Q4", freq="Q")
    macro = pd.DataFrame({"year": map(label, quarters), "growth": np.cos(np.arange(24))})
    assert len(pdm.vasicek(frequencies.cohorts("month").tail(24), macro=macro).coords["year"]) == 24


CASES = [*EXACT, *COUNTS, *MONTHLY, *FITTED]
NOT_APPLICABLE = NO_TABLE | DRAWS_ALONE | PASS_A_MODEL_ON
NOT_APPLICABLE |= {
    "Its rows have one PD or one outcome each, and no dates.": without_a_case(
        [
            *calls_on_obligors.CALLS,
            *calls_on_pds.CALLS,
            "hierarchical_logit",
            "limited_logit",
            "logit",
        ],
        CASES,
    ),
    "Its table is of one period, and has no dates.": """
        classical.pd_curve compare_curves pd_curve plots.pd_curves risk.most_prudent_pd
        validation.backtest validation.concentration_test validation.grade_auc_test""",
    "It works in the periods that it is given, and shows them or is asked in them.": """
        compare_priors fit_many horizon_scores plots.factor plots.transition_matrix rolling_backtest
        transition_matrix validation.migration_bandwidth validation.migration_test""",
}


def test_every_public_function_is_placed():
    assert_every_function_is_placed(CASES, NOT_APPLICABLE)
