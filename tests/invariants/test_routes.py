"""The fit, the saved fit, the command line, and its PDs passed on as a table give one number."""

import inspect
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import preliz
import pytest

import pd_models as pdm
from pd_models import plots, risk
from pd_models.cli import main
from tests.fits import GRADE_PDS, sample, saved_fit
from tests.invariants import tables
from tests.invariants.cases import (
    DRAWS_ALONE,
    FUNCTIONS,
    NO_TABLE,
    assert_every_function_is_placed,
    parameters,
    without_a_case,
)
from tests.invariants.figures import assert_same, figures
from tests.invariants.models import FACTORIES, fit_to, unsampled_fit
from tests.invariants.registry import CALLS
from tests.invariants.tables import SCALE, book
from tests.invariants.test_routes_of_scorecards import CASES as OF_SCORECARDS
from tests.released_pickles import QUIET, unpickled

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def credit_loss(pds, **options):
    options = {"maturity": "left", "rows": book(), "progressbar": False} | options
    return risk.expected_credit_loss(pds, "balance", 0.4, 0.05, **options)


# A fit that was saved or pickled
STORED = {name: (call.model, call.use) for name, call in CALLS.items() if call.model}
del STORED["Fit.report: fitted rating_vasicek"]  # one report is enough
STORED |= {f"Fit.predict: {model}": (model, pdm.Fit.predict) for model in FACTORIES}
STORED |= {
    "monitor": ("logit", lambda fit: pdm.monitor(fit, tables.obligors().tail(300), SCALE)),
    "pd_ranges": ("logit", lambda fit: pdm.pd_ranges(fit, tables.obligors(), tables.FEATURES)),
    "default_curve": ("lifetime_logit", pdm.default_curve),
    "plots.default_curve": ("lifetime_logit", plots.default_curve),
    "horizon_scores": ("lifetime_logit", partial(pdm.horizon_scores, horizons=[2])),
    "risk.expected_credit_loss: lifetime_logit": ("lifetime_logit", credit_loss),
    "risk.expected_credit_loss: migration": ("migration", credit_loss),
    "risk.point_in_time": ("vasicek_ar1", risk.point_in_time),
}
COPIES = {}


def copies_of(fit):
    if id(fit) not in COPIES:
        fit.save("fit.nc")
        COPIES[id(fit)] = [pdm.load("fit.nc"), pickle.loads(pickle.dumps(fit))]
    return COPIES[id(fit)]


@pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")
@pytest.mark.parametrize("case", parameters(STORED, set(STORED) - {"Fit.predict: logit"}))
def test_a_saved_or_pickled_fit_answers_as_the_fit(case):
    model, use = case
    table, _ = FACTORIES[model]
    fit = fit_to(model, table())
    expected = figures(use(fit))
    for copy in copies_of(fit):
        assert_same(expected, figures(use(copy)))


CLASSICAL = {
    "classical.ClassicalFit.predict": lambda fit: fit.predict(tables.obligors()),
    "classical.ClassicalFit.summary": lambda fit: fit.summary(),
}


@pytest.mark.parametrize("use", parameters(CLASSICAL))
def test_a_pickled_classical_fit_answers_as_the_fit(use):
    fit = pdm.classical.logit(tables.obligors(), tables.FEATURES, preprocess="woe")
    assert_same(figures(use(fit)), figures(use(pickle.loads(pickle.dumps(fit)))))


# The command line
def run(command):
    assert main(command.split()) in (0, 3)  # 3 says that the short fit has not converged


def command_to_fit(model):
    options = {
        "additive_logit": "--features int_rate term --set interactions=1",
        "hierarchical_logit": "--features x1 x2 x3 x4",
        "logit": "--features int_rate term --preprocess woe",
        "lifetime_logit": "--features score product --prepaid prepaid",
        "limited_logit": "--features int_rate term --preprocess rank",
        "shadow_rating": "--features assets ownership --grade-pds grades.csv",
    }
    table, factory = FACTORIES[model]
    table().to_csv("rows.csv", index=False)
    pd.Series(GRADE_PDS, name="pd").to_csv("grades.csv", index_label="rating")
    short = "--draws 10 --tune 10 --chains 1 --cores 1 --seed 1 --quiet"
    run(f"fit {model} rows.csv {options.get(model, '')} {short}")
    fit = sample(factory(table()), draws=10, tune=10, chains=1, cores=1)
    return fit.predict(), pdm.load("fit.nc").predict()


def command_to_predict(model):
    fit = saved_fit(model)
    rows = fit.data.head(20)
    fit.save("fit.nc", include_data=False)
    rows.to_csv("rows.csv", index=False)
    run("predict fit.nc rows.csv -o pds.csv")
    return fit.predict(rows), pd.read_csv("pds.csv").filter(like="pd_")


def command_to_forecast():
    fit = unpickled("vasicek_ar1_macro")
    path = pdm.datasets.us_scenarios("severely adverse")
    fit.save("fit.nc")
    path.to_csv("path.csv", index=False)
    run("predict fit.nc --horizon 3 --macro path.csv -o pds.csv")
    return fit.forecast(3, macro=path), pd.read_csv("pds.csv", index_col="year")


def command_to_monitor():
    fit = saved_fit("logit")
    rows = tables.obligors().tail(300)
    fit.save("fit.nc")
    rows.to_csv("rows.csv", index=False)
    run("monitor fit.nc rows.csv")
    found = pd.read_excel("monitoring.xlsx", "portfolio", index_col=0)
    return pdm.monitor(fit, rows).portfolio.select_dtypes("number"), found.select_dtypes("number")


def command_to_deploy():
    """Calibration, a proposed scale, grades, points and reasons, each from the last one's file."""
    fit = saved_fit("additive_logit")
    rows = fit.data.head(20)
    fit.save("fit.nc")
    rows.to_csv("rows.csv", index=False)
    run("calibrate fit.nc --target Beta(4,96)")
    run("grades calibrated.nc --grades 4 -o scale.csv")
    run("predict calibrated.nc rows.csv --scale scale.csv --points --pdo 40 --reasons 1 -o pds.csv")
    fit = pdm.calibrate(fit, preliz.Beta(4, 96))
    scale = risk.master_scale(fit, 4)
    deployed = fit.predict(rows, plug_in=True)["plug_in"]
    expected = {
        "pd_plug_in": deployed,
        "points": pdm.points(fit, rows, pdo=40),
        "pd_grade": risk.assign_grades(fit, scale, rows=rows)["rating"].astype(int),
        "pd_plug_in_grade": risk.assign_grades(deployed, scale)["rating"].astype(int),
        "reason_1": pdm.reasons(fit, rows, 1)["reason_1"],
    }
    return pd.DataFrame(expected).reset_index(drop=True), pd.read_csv("pds.csv")[list(expected)]


def command_for_the_plug_in():
    fit = saved_fit("additive_logit")
    rows = fit.data.head(20)
    fit.save("fit.nc")
    rows.to_csv("rows.csv", index=False)
    run("grades fit.nc --grades 4 -o scale.csv")
    run("predict fit.nc rows.csv --scale scale.csv --points -o all.csv")
    run("predict fit.nc rows.csv --scale scale.csv --points --plug-in -o few.csv")
    names = [*rows, "pd_plug_in", "points", "pd_plug_in_grade"]
    return pd.read_csv("all.csv")[names], pd.read_csv("few.csv")


def command_for_the_card():
    fit = saved_fit("additive_logit")
    fit.save("fit.nc")
    run("scorecard fit.nc --base-score 500 -o card.xlsx")
    run("sql fit.nc --dialect postgres --table loans -o pd.sql")
    card = pdm.scorecard(fit, base_score=500).reset_index()
    expected = {"card": card, "sql": pdm.to_sql(fit, table="loans", dialect="postgres") + "\n"}
    return expected, {"card": pd.read_excel("card.xlsx"), "sql": Path("pd.sql").read_text("utf-8")}


def command_for_losses(model):
    fit = unpickled(model)
    fit.save("fit.nc")
    book().to_csv("book.csv")
    run("loss fit.nc book.csv --exposure balance --lgd 0.4 --rate 0.05 --maturity left")
    return credit_loss(fit), pd.read_excel("loss.xlsx", "Loans").filter(like="loss_")


COMMANDS = {f"fit: {model}": partial(command_to_fit, model) for model in FACTORIES}
COMMANDS |= {f"load: {model}": partial(command_to_predict, model) for model in FACTORIES}
COMMANDS |= {
    "Fit.forecast": command_to_forecast,
    "monitor": command_to_monitor,
    "risk.expected_credit_loss: by month": partial(command_for_losses, "lifetime_monthly"),
    "risk.expected_credit_loss: migration": partial(command_for_losses, "migration"),
}
QUICK_COMMANDS = {"load: logit", "Fit.forecast"}


@pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")
@pytest.mark.parametrize("both", parameters(COMMANDS, set(COMMANDS) - QUICK_COMMANDS))
def test_the_command_line_answers_as_python(both):
    np.testing.assert_allclose(*both(), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("both", [command_to_deploy, command_for_the_plug_in, command_for_the_card])
def test_the_command_line_deploys_as_python(both):
    assert_same(*map(figures, both()))


# PDs passed on as a table
def from_draws(function):
    fit = saved_fit("additive_logit")
    rows = tables.obligors().head(50)
    return function(fit, rows=rows), function(fit.predict_draws(rows), rows=rows)


def from_means():
    fit = saved_fit("additive_logit")
    return risk.master_scale(fit, SCALE), risk.master_scale(fit.predict()["mean"], SCALE)


def from_hazards(model, **options):
    """Each period's PD given survival, as the fit's chances of default by each period imply it."""
    fit = unpickled(model)
    cumulative = risk.term_structure(fit, 4, rows=book())["cumulative_mean"].unstack()
    hazards = 1 - (1 - cumulative) / (1 - cumulative.shift(axis=1, fill_value=0))
    return credit_loss(fit)["mean"], credit_loss(hazards, **options)["mean"]


def from_conditional_pds(prepaid):
    """With one draw and no factor, each period's mean PD is the PD itself."""
    rows = tables.histories().drop(columns="period")
    model = pdm.lifetime_logit(rows, ["score"], prepaid=prepaid, frequency="year")
    fit = pdm.Fit(model, unsampled_fit(model).idata.isel(draw=[0]))
    pds = risk.term_structure(fit, 4, rows=book())["mean"].unstack()
    return credit_loss(fit)["mean"], credit_loss(pds)["mean"]


def from_monthly_predictions():
    pds = unpickled("lifetime_monthly").predict(book())
    stated = credit_loss(pds["mean"].to_numpy(), frequency="month")
    return stated["mean"], credit_loss(pds)["mean"]


def lifetime_pds_from_a_term_structure():
    fit = unpickled("lifetime_monthly")
    table = risk.term_structure(fit, 4, rows=book())
    return tuple(
        risk.lifetime_pd(pds, book(), "left", progressbar=False)["mean"] for pds in (fit, table)
    )


def stages_from_a_term_structure():
    table = risk.term_structure(saved_fit("migration"), 3, rows=book()).groupby(level=0).tail(1)
    table = table.droplevel(1)
    return risk.stages(table, 0.05, ratio=2), risk.stages(table["cumulative_mean"], 0.05, ratio=2)


TABLES = {
    "risk.assign_grades": partial(from_draws, partial(risk.assign_grades, scale=SCALE)),
    "risk.capital": partial(from_draws, partial(risk.capital, exposure=100)),
    "risk.margin_of_conservatism": partial(
        from_draws, partial(risk.margin_of_conservatism, confidence=0.9)
    ),
    "risk.point_in_time": partial(from_draws, partial(risk.point_in_time, factor=-1)),
    "risk.portfolio_loss": partial(
        from_draws,
        partial(risk.portfolio_loss, exposure=100, scenarios=2000, confidence=0.9, **QUIET),
    ),
    "risk.risk_weight": partial(from_draws, risk.risk_weight),
    "risk.stressed_pd": partial(from_draws, partial(risk.stressed_pd, quantile=0.01)),
    "risk.master_scale": from_means,
    "risk.lifetime_pd": lifetime_pds_from_a_term_structure,
    "risk.stages": stages_from_a_term_structure,
    "risk.term_structure: monthly, with its frequency": partial(
        from_hazards, "lifetime_monthly", frequency="month"
    ),
    "risk.term_structure: monthly": partial(from_hazards, "lifetime_monthly"),
    "risk.term_structure: no prepayment": partial(from_conditional_pds, None),
    "risk.term_structure: prepayment": partial(from_conditional_pds, "prepaid"),
    "Fit.predict: monthly": from_monthly_predictions,
}
TABLES |= {
    f"risk.term_structure: {model}": partial(from_hazards, model)
    for model in ("rating_vasicek", "migration", "lifetime_logit")
}


@pytest.mark.parametrize("both", parameters(TABLES))
def test_pds_that_are_passed_on_answer_as_the_fit(both):
    assert_same(*map(figures, both()))


CASES = [*STORED, *CLASSICAL, *COMMANDS, *TABLES, *OF_SCORECARDS, "Fit.save", "Fit.predict_draws"]
CASES += ["Fit.predict_plug_in"]  # tests/results/test_many_rows.py sets it beside `predict`
TAKE_NO_FIT = [
    name
    for name, function in FUNCTIONS.items()
    if next(iter(inspect.signature(function).parameters)) not in ("fit", "fits", "self", "pds")
]
NOT_APPLICABLE = NO_TABLE | DRAWS_ALONE
NOT_APPLICABLE |= {
    "It takes neither a fit nor its PDs.": without_a_case(TAKE_NO_FIT, CASES),
    "It has one route: it takes plain PDs alone, or makes a fit of its own.": """
        PDClassifier.fit risk.through_the_cycle""",
}


def test_every_public_function_is_placed():
    assert_every_function_is_placed(CASES, NOT_APPLICABLE)
