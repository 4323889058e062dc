"""Steps that release 0.2.0 pickled, each with its model of one Normal(3, 2), still sample."""

import pymc as pm
import pytest

from tests import released_pickles
from tests.support import assert_moments


@pytest.mark.slow
@pytest.mark.skipif(not released_pickles.HAS_THAT_PYTHON, reason="It holds Python 3.12's bytecode.")
@pytest.mark.parametrize("name", ["DelayedRejection", "DelayedRejectionHMC"])
def test_a_released_step_samples_its_model(name):
    model, steps = released_pickles.unpickled("steps")
    idata = pm.sample(
        3000, step=steps[name], model=model, chains=2, cores=1, random_seed=1, progressbar=False
    )
    assert_moments(idata.posterior["x"].values, 3, 2)
