import pickle

import pytest

import pd_models as pdm
from tests.fits import cohorts, grades, loans


@pytest.mark.parametrize(
    "make",
    [
        lambda: pdm.classical.vasicek(cohorts()),
        lambda: pdm.classical.pd_curve(grades(), "boxcox"),
        lambda: pdm.classical.limited_logit(loans(), ["int_rate"]),
    ],
)
def test_a_result_with_profiles_can_be_sent_to_another_process(make):
    result = make()
    assert pickle.loads(pickle.dumps(result)).summary().equals(result.summary())
