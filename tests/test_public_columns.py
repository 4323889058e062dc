"""Programs read results by column, so the columns are as fixed as the signatures."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import pd_models as pdm
from pd_models import features, risk, validation
from tests.fits import cohorts, firms, grades, grades_fit, loans, saved_fit
from tests.support import ROOT

QUIET = {"random_seed": 1, "progressbar": False}


def tables():
    curve, cycle, logit = grades_fit(), saved_fit("vasicek_ar1"), saved_fit("logit")
    flags, pds = firms()["default"], firms()["true_pd"]
    yield "Fit.summary", curve.summary()
    yield "Fit.predict", curve.predict(plug_in=True)
    yield "Fit.forecast", cycle.forecast(obligors=100)
    yield "ClassicalFit.summary", pdm.classical.pd_curve(grades()).summary()
    yield "ClassicalFit.predict", pdm.classical.pd_curve(grades()).predict(grades())
    yield "chain_diagnostics", pdm.chain_diagnostics(curve, [1])
    yield "compare_models", pdm.compare_models({"a": curve})
    yield "compare_priors", pdm.compare_priors({"a": curve}, "beta0")
    yield "compare_priors, of a PD", pdm.compare_priors({"a": curve}, "pd[BB]")
    yield "compare_samplers", pdm.compare_samplers(curve.model, {"a": curve})
    yield "pd_ranges", pdm.pd_ranges(logit, logit.data, ["int_rate"])
    yield "scorecard", pdm.scorecard(logit)
    yield "features.screen", features.screen(loans(), ["int_rate"])
    yield "features.woe_table", features.woe_table(loans(), ["term"])
    yield "risk.capital", risk.capital(curve, 1)
    yield "risk.compare_bounds", risk.compare_bounds(curve)
    yield "risk.margin_of_conservatism", risk.margin_of_conservatism(curve, 0.9)
    yield "risk.point_in_time", risk.point_in_time(cycle)
    yield "risk.portfolio_loss.summary", risk.portfolio_loss(0.01, 1, **QUIET).summary
    yield "validation.backtest", validation.backtest(3, 0.01, 100)
    yield "validation.bootstrap.summary", validation.bootstrap(flags, pds, resamples=9).summary
    yield "validation.correct_classification", validation.correct_classification(flags, pds)
    yield "validation.hosmer_lemeshow.table", validation.hosmer_lemeshow(flags, pds).table
    yield "validation.score_bands", validation.score_bands(flags, pds)
    with ThreadPoolExecutor(1) as pool:
        rolled = pdm.rolling_backtest(
            {"a": lambda _: 0.01}, cohorts(), 2025, executor=pool, **QUIET
        )
        yield (
            "fit_many.status",
            pdm.fit_many(pdm.binomial, {1: None}, executor=pool, **QUIET).status,
        )
    yield "rolling_backtest.summary", rolled.summary
    yield "rolling_backtest.forecasts", rolled.forecasts
    curves = pdm.compare_curves(grades(), grades(), **QUIET)
    for name in ("scores", "pds", "coefficients"):
        yield f"compare_curves.{name}", getattr(curves, name)
    lifetime, card = saved_fit("lifetime_logit"), saved_fit("additive_logit")
    yield "scorecard, additive", pdm.scorecard(card)
    yield "reasons", pdm.reasons(card, n=2)
    yield "transition_matrix", pdm.transition_matrix(saved_fit("migration"))
    yield "loan_periods", pdm.loan_periods(pdm.datasets.simulate_loans(9, random_seed=1))
    yield "default_curve", pdm.default_curve(lifetime)
    yield "horizon_scores", pdm.horizon_scores(lifetime, [1])
    yield "risk.term_structure, loans", risk.term_structure(lifetime, 1)
    yield "risk.expected_credit_loss", risk.expected_credit_loss(0.01, 1, 1, stage=1)
    provision = risk.expected_credit_loss(0.01, {"a": 1}, 1, stage=1)
    yield "risk.expected_credit_loss.totals", provision.totals
    yield "risk.expected_credit_loss.reconciliation", provision.reconciliation
    yield "risk.lifetime_pd", risk.lifetime_pd(0.01, None, 2)
    movement = risk.provision_movement(provision, provision)
    yield "risk.provision_movement", movement
    yield "risk.provision_movement.loans", movement.loans
    yield "risk.stages", risk.stages(0.1, 0.1, ratio=2)
    yield "risk.master_scale", risk.master_scale(logit)
    yield "risk.assign_grades", risk.assign_grades(logit, {"A": 1})
    counts = pdm.datasets.agency_transitions().query("year == 2020")
    yield "validation.grade_auc_test", validation.grade_auc_test([1, 6], [50, 16], 0.9)
    yield "validation.concentration_test", validation.concentration_test([9, 9], [5, 9])
    yield "validation.migration_test", validation.migration_test(counts)
    yield "validation.migration_bandwidth", validation.migration_bandwidth(counts)
    yield "grade_probabilities", pdm.grade_probabilities(saved_fit("shadow_rating"))
    named = logit.data.reset_index(names="obligor")
    for name, table in vars(pdm.monitor(logit, named, 2, development=named)).items():
        yield f"monitor.{name}", table


def lines():
    return [f"{name}: {', '.join(map(str, table.columns))}" for name, table in tables()]


@pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")
@pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")
def test_columns_are_pinned():
    assert lines() == (ROOT / "tests/public_columns.txt").read_text(encoding="utf-8").splitlines()
