"""A small run of the simulation-based calibration in benchmarks/."""

import numpy as np
import pytest

from benchmarks.calibration import replicate, uniformity

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")


def p_value(case):
    return uniformity(np.array([replicate(case, seed)[0] for seed in range(1000, 1040)]))


@pytest.mark.parametrize(
    "case", ["hierarchical_logit, by DR", pytest.param("vasicek_ar1", marks=pytest.mark.slow)]
)
def test_ranks_are_uniform(case):
    assert p_value(case) > 0.001


def test_a_wrong_model_fails():
    assert p_value("wrong: binomial on correlated data") < 0.001
