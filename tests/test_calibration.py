"""A small run of the simulation-based calibration in benchmarks/.

With 100 replications, the test of the ranks' mean and variance fails a right posterior once in 100
runs. It catches one parameter in eight that is 30% too narrow, or off by half an sd, nine times in
ten; and a posterior that is too narrow in all of them, always.
"""

import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration import ALPHA, KEPT, moments, replicate

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")
REPLICATIONS = 100


def p_value(case, replications=REPLICATIONS):
    return moments(np.array([replicate(case, 1000 + seed)[0] for seed in range(replications)]))


# The paper's wide prior now and then draws a sector in which everyone defaults.
@pytest.mark.filterwarnings("ignore:Column 'sector' may leak")
@pytest.mark.slow
@pytest.mark.parametrize("case", ["hierarchical_logit, by DR", "vasicek_ar1"])
def test_ranks_are_uniform(case):
    assert p_value(case) > ALPHA


@pytest.mark.slow
def test_a_shadow_ratings_ranks_are_uniform():
    """Its fits take longer, so it gets fewer here than in the benchmark."""
    assert p_value("shadow_rating, given its learnt prior", 50) > ALPHA


# A strong cycle now and then ends a simulated series in years without a default.
@pytest.mark.filterwarnings("ignore:The last defaults seem not to be reported")
@pytest.mark.slow
def test_a_wrong_model_fails():
    assert p_value("wrong: binomial on correlated data") < ALPHA


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "width", "bias", "least", "most"),
    [(0, 1, 0, 0, 0.02), (1, 0.7, 0, 0.85, 1), (1, 1, 0.5, 0.85, 1), (8, 0.7, 0, 0.999, 1)],
)
def test_the_stated_power(wrong, width, bias, least, most):
    rng = np.random.default_rng(0)
    truths = rng.normal(size=(1000, REPLICATIONS, 8))
    truths[..., :wrong] = (truths[..., :wrong] - bias) / width
    ranks = rng.binomial(KEPT, stats.norm.cdf(truths))
    assert least <= np.mean([moments(run) < ALPHA for run in ranks]) <= most
