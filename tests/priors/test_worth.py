import numpy as np
import preliz as pz
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pd_models as pdm
from pd_models.priors.base import as_prior, beta, uniform
from pd_models.priors.worth import least_worth, worth_in_defaults
from tests.support import Z


@given(st.floats(0.1, 3000), st.floats(1, 1e4))
def test_a_beta_is_worth_its_first_shape(a, times):
    assert worth_in_defaults(beta(a, 1 + a * times)) == pytest.approx(a, rel=1e-3)


def test_on_average_a_posterior_is_worth_the_prior_plus_the_defaults():
    """Predictive consistency, for a mixture whose posteriors have a closed form."""
    shapes = np.array([[8, 392], [2, 18]])
    obligors = 20

    def worth(shapes, weights):
        parts = [beta(*shape) for shape in shapes]
        return worth_in_defaults(pdm.ExpertPrior.pool(parts, weights))

    gain = -worth(shapes, [0.8, 0.2])
    for defaults in range(obligors + 1):
        joint = [0.8, 0.2] * stats.betabinom.pmf(defaults, obligors, *shapes.T)
        after = worth(shapes + np.array([defaults, obligors - defaults]), joint)
        gain += joint.sum() * (after - defaults)
    assert gain == pytest.approx(0, abs=1e-3)


def test_hard_edges_count_by_the_variance():
    log_odds = special.logit(np.linspace(0.009, 0.011, 100_000))
    assert worth_in_defaults(uniform(0.009, 0.011)) == pytest.approx(1 / log_odds.var(), rel=1e-3)


def test_a_jump_within_the_range_is_not_counted_as_endless_information():
    steps = pz.Mixture([pz.Uniform(0.005, 0.01), pz.Uniform(0.005, 0.02)], [0.5, 0.5])
    draws = steps.rvs(100_000, random_state=0)
    worth = worth_in_defaults(as_prior("prior", steps, None))
    assert worth == pytest.approx(least_worth(draws), rel=Z * np.sqrt(2 / len(draws)))


@pytest.mark.parametrize("bandwidth", [0, 1e-5, None, 0.005])
def test_an_expert_is_worth_about_a_beta_with_the_same_quartiles(bandwidth):
    quantiles = {0.25: 0.0075, 0.5: 0.01, 0.75: 0.0125, 0.99: 0.02}
    assert stats.beta.ppf([0.25, 0.75], 7.2, 690) == pytest.approx([0.0075, 0.0125], rel=0.03)
    expert = pdm.ExpertPrior(quantiles, 1e-4, 0.3, bandwidth)
    assert worth_in_defaults(expert) == pytest.approx(7.2, rel=0.15)
