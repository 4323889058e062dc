import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pd_models.kernels.vasicek import conditional_pd
from pd_models.risk.long_run import VasicekParameters
from pd_models.risk.regulatory.economy import Economy, _successes


@pytest.mark.parametrize("chance", [0, 1e-300, 0.02, 0.6, 1])
def test_every_trial_succeeds_at_its_rate_and_independently(chance):
    runs, trials = 20_000, 7
    run, trial = _successes(np.full(runs, chance), np.full(runs, trials), np.random.default_rng(0))
    struck = np.zeros((runs, trials), int)
    np.add.at(struck, (run, trial), 1)
    assert struck.max() <= 1
    for counts, rate in [
        (struck.sum(0), chance),
        ((struck[:, 1:] * struck[:, :-1]).sum(0), chance**2),
    ]:
        assert np.all(np.abs(counts - runs * rate) <= 4.5 * np.sqrt(runs * rate * (1 - rate)))


@given(st.integers(0, 999), st.floats(0.01, 1), st.floats(0, 0.95), st.integers(1, 300))
def test_no_conditional_pd_lies_above_its_ceiling(seed, most_pd, most_rho, scenarios):
    rng = np.random.default_rng(seed)
    pds, rhos = most_pd * rng.random((4, 5)), most_rho * rng.random((4, 5))
    economy = Economy(rng.standard_normal(scenarios), rng.integers(5, size=scenarios))
    ceilings = np.repeat(economy._ceilings(pds, rhos), economy._sizes, axis=1)
    exact = conditional_pd(pds[..., None], rhos[..., None], economy.factor[economy._order])
    assert np.all(exact <= ceilings[:, None] * (1 + 1e-12))


def test_lone_obligors_default_at_their_conditional_pds():
    rng = np.random.default_rng(0)
    economy, rows = Economy(rng.standard_normal(40), np.arange(40) % 2), 50_000
    pds, rhos = np.tile([0.01, 0.2], (rows, 1)), np.tile([0.3, 0.1], (rows, 1))
    [(_, scenarios)] = economy.single_defaults([VasicekParameters(pds, rhos)], rng)
    exact = conditional_pd(pds[0, economy.draw], rhos[0, economy.draw], economy.factor)
    levels = stats.binom.cdf(np.bincount(scenarios, minlength=40), rows, exact)
    assert 1e-5 < levels.min() < levels.max() < 1 - 1e-5
