"""The statistics of a draw that is made of several moves."""

import pymc as pm
import pytest

from custom_steps import DelayedRejectionHMC
from tests.support import assert_mean


@pytest.mark.slow
def test_the_acceptance_rate_is_the_share_of_moves_that_the_first_stage_accepts():
    with pm.Model():
        pm.Gamma("size", 2, 1)
        step = DelayedRejectionHMC(moves=3)
        idata = pm.sample(step=step, tune=500, chains=2, cores=1, random_seed=1, quiet=True)
    recorded = idata.sample_stats
    assert recorded["acceptance_rate"].max() <= 1
    assert_mean(recorded["accept_stage_1"] - recorded["acceptance_rate"], 0)
