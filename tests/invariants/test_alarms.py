"""On sound data an alarm fires about as seldom as its level says. On a large change it fires."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import pd_models as pdm
from tests.invariants import alarms
from tests.invariants.cases import (
    NO_TABLE,
    PASS_A_MODEL_ON,
    assert_every_function_is_placed,
    parameters,
)
from tests.support import Z

AMBER = 0.05
RED = 0.001
WARNING = 0.01  # warnings state no level, and sound input is to raise none
CEILING = 0.2  # the trials must be enough to notice this much more than the level
CHANGED_TRIALS = 5


class Alarm(NamedTuple):
    trials: Callable  # from a generator, a size, whether the data have changed, and a count
    level: float
    sizes: tuple[int, ...]  # the change is made at the last
    count: int
    slow: bool = False


def singly(trial):
    return lambda rng, size, changed, count: (trial(rng, size, changed) for _ in range(count))


def of_monitoring(light):
    return Alarm(singly(alarms.monitor(light)), AMBER, (60, 600), 60, slow=True)


def of_a_warning(trial, *sizes, slow=False):
    return Alarm(singly(trial), WARNING, sizes, 25, slow)


COHORTS = (20, 500, 20_000)
ALARMS = {
    "validation.backtest: Jeffreys": Alarm(alarms.backtest("jeffreys"), AMBER, COHORTS, 2000),
    "validation.backtest: Jeffreys, a PD of 0.1%": Alarm(
        alarms.backtest("jeffreys", true_pd=0.001), AMBER, (150, 20_000), 2000
    ),
    "validation.backtest: binomial": Alarm(alarms.backtest("binomial"), AMBER, COHORTS, 2000),
    "validation.backtest: binomial, red": Alarm(
        alarms.backtest("binomial", ["red"]), RED, COHORTS, 2000
    ),
    "validation.backtest: correlated": Alarm(alarms.backtest("correlated"), AMBER, (20, 500), 500),
    "validation.hosmer_lemeshow": Alarm(singly(alarms.hosmer_lemeshow), AMBER, (100, 2000), 80),
    "validation.posterior_predictive_p": Alarm(
        singly(alarms.posterior_predictive_p), AMBER, (50, 500), 80, slow=True
    ),
    "validation.delong": Alarm(singly(alarms.delong), AMBER, (60, 1000), 100),
    "validation.grade_auc_test": Alarm(singly(alarms.grade_auc), AMBER, (50, 1000), 100),
    "validation.migration_test": Alarm(singly(alarms.migration), AMBER, (20, 1000), 100),
    "validation.geweke": Alarm(singly(alarms.geweke), AMBER, (200, 2000), 100, slow=True),
    "chain_diagnostics": Alarm(singly(alarms.chain_diagnostics), AMBER, (1000,), 60, slow=True),
    "Fit.summary: convergence": of_a_warning(alarms.not_converged, 500, 2000, slow=True),
    "monitor: portfolio": of_monitoring("portfolio"),
    "monitor: portfolio, correlated": of_monitoring("portfolio, correlated"),
    "monitor: best grade": of_monitoring("best grade"),
    "monitor: AUC on grades": of_monitoring("AUC on grades"),
    "monitor: discrimination": of_monitoring("discrimination"),
    "monitor: stability of the score": of_monitoring("(score)"),
    "monitor: stability of a number": of_monitoring("ratio"),
    "monitor: stability of three categories": of_monitoring("home"),
    "monitor: stability of rare categories": of_monitoring("town"),
    "monitor: stability of a top code": of_monitoring("months"),
    "features.screen: kept": Alarm(alarms.screen_keeps, AMBER, (400, 2000), 60, slow=True),
    "features.screen: a leak": of_a_warning(alarms.leak(pdm.features.screen), 200, 2000, slow=True),
    "additive_logit: a leak": of_a_warning(
        alarms.leak(partial(pdm.additive_logit, interactions=0)), 400, slow=True
    ),
    "logit: a leak": of_a_warning(alarms.leak(pdm.logit), 400, slow=True),
    "scorecard: a reversed slope": of_a_warning(alarms.reversed_slope, 300, 3000, slow=True),
    "additive_logit: a monotone direction": of_a_warning(alarms.monotone, 400, slow=True),
    "shadow_rating: a leak": of_a_warning(alarms.leaking_rating, 60, slow=True),
    "shadow_rating: a monotone direction": of_a_warning(alarms.monotone_rating, 100, slow=True),
    "Fit.predict: unseen categories": of_a_warning(
        alarms.feed("home", lambda values: values + "ed"), 3, 300
    ),
    "Fit.predict: an empty column": of_a_warning(
        alarms.feed("ratio", lambda x: x * np.nan), 300, slow=True
    ),
    "Fit.predict: a column that is nearly empty": of_a_warning(
        alarms.feed("ratio", lambda values: values.head(10)), 300, slow=True
    ),
    "Fit.predict: another unit": of_a_warning(
        alarms.feed("ratio", lambda x: 100 * x), 300, slow=True
    ),
    "pd_curve: grades in reverse": of_a_warning(
        alarms.grades_reversed([0.002, 0.01, 0.05, 0.2]), 10, 1000, slow=True
    ),
    "lifetime_logit: defaults not yet reported": of_a_warning(alarms.late_reports, 60, slow=True),
    "risk.expected_credit_loss: maturity in months": of_a_warning(alarms.maturity_in_months, 20),
}
SOUND = {
    f"{name}, of {size}": (alarm, size) for name, alarm in ALARMS.items() for size in alarm.sizes
}


def most_false_alarms(alarm):
    """An alarm that keeps its level exceeds this as seldom as a normal exceeds Z."""
    most = stats.binom.isf(stats.norm.sf(Z), alarm.count, alarm.level)
    if most / alarm.count > alarm.level + CEILING:
        raise RuntimeError(f"{alarm.count} trials are too few")
    return most


@pytest.mark.parametrize("case", parameters(SOUND, [name for name in SOUND if SOUND[name][0].slow]))
def test_sound_data_seldom_raise_it(case):
    alarm, size = case
    fired = sum(alarm.trials(np.random.default_rng(0), size, False, alarm.count))
    assert fired <= most_false_alarms(alarm), f"{fired} false alarms in {alarm.count} trials"


@pytest.mark.parametrize("alarm", parameters(ALARMS, [n for n in ALARMS if ALARMS[n].slow]))
def test_a_large_change_raises_it(alarm):
    assert all(alarm.trials(np.random.default_rng(0), alarm.sizes[-1], True, CHANGED_TRIALS))


NOT_APPLICABLE = NO_TABLE | PASS_A_MODEL_ON
NOT_APPLICABLE |= {
    "It repeats the alarms of the functions that it calls.": """
        compare_curves cross_validate fit_many Fit.report Fit.predict_draws Fit.predict_plug_in
        PDClassifier.fit
        PDClassifier.predict PDClassifier.predict_proba classical.pd_curve migration rating_vasicek
        risk.most_prudent_pd hierarchical_logit limited_logit points grade_probabilities""",
    "Its warnings are those of expected_credit_loss, which has the cases.": "risk.lifetime_pd",
    "Its lights are monitor's, which has the cases.": "validation.population_stability",
    "Each trial would need a fit of its own, or a draw from its prior.": """
        compare_models compare_priors""",
    "It has no light, and any warning states a fact of the input or of the estimate.": """
        binomial calibrate classical.ClassicalFit.predict classical.ClassicalFit.summary
        classical.limited_logit classical.logit classical.migration classical.smote_logit
        classical.vasicek count_transitions default_curve explain features.smote
        features.woe_table Fit.forecast horizon_scores
        loan_periods pd_ranges plots.calibration plots.cap plots.classification
        plots.default_curve plots.default_rates plots.effect plots.factor plots.pd_curves
        plots.pd_density plots.roc plots.score_bands plots.shrinkage plots.transition_matrix
        read_table reasons risk.assign_grades risk.capital risk.compare_bounds
        risk.long_run_average risk.margin_of_conservatism risk.master_scale risk.point_in_time
        risk.provision_movement
        risk.portfolio_loss risk.risk_weight risk.stages risk.stressed_pd risk.term_structure
        risk.through_the_cycle rolling_backtest to_sql transition_matrix validation.auc
        validation.bootstrap validation.brier_score validation.correct_classification
        validation.gini validation.ks validation.log_loss validation.rmse validation.score_bands
        validation.split validation.split_histories vasicek vasicek_ar1
        validation.concentration_test validation.migration_bandwidth""",
}


def test_every_public_function_is_placed():
    assert_every_function_is_placed(ALARMS, NOT_APPLICABLE)
