import inspect

import pytest

from pd_models import InputError
from pd_models.data.keywords import renamed


@renamed("rate", to="interest_rate")
@renamed("weights", to="scenario_weights")
def loss(pds, rate=0.0, *, weights=None, interest_rate=0.0, scenario_weights=None):
    """A docstring."""
    assert (rate, weights) == (interest_rate, scenario_weights)
    return interest_rate, scenario_weights


@pytest.mark.filterwarnings("error")
def test_either_name_gives_the_value_without_a_warning():
    assert loss(1) == (0.0, None)
    assert loss(1, 0.05) == loss(1, rate=0.05) == loss(1, interest_rate=0.05) == (0.05, None)
    assert loss(1, weights=[1]) == loss(1, scenario_weights=[1]) == (0.0, [1])
    assert loss(1, 0.05, scenario_weights=[1]) == (0.05, [1])


@pytest.mark.parametrize(
    "given", [{}, {"rate": 0.05}, {"interest_rate": 0.05}, {"scenario_weights": [1]}]
)
def test_a_wrapper_may_fill_in_the_defaults(given):
    call = inspect.signature(loss).bind(1, **given)
    call.apply_defaults()
    assert loss(*call.args, **call.kwargs) == loss(**call.arguments) == loss(1, **given)


@pytest.mark.parametrize("rate", [0.01, 0.05])
def test_a_value_under_each_name_is_refused(rate):
    with pytest.raises(InputError, match="interest_rate and rate were both given"):
        loss(1, rate, interest_rate=0.05)
    with pytest.raises(InputError, match="interest_rate and rate were both given"):
        loss(1, rate=0.05, interest_rate=rate)


def test_help_shows_both_names():
    assert list(inspect.signature(loss).parameters)[-2:] == ["interest_rate", "scenario_weights"]
    assert (loss.__name__, loss.__doc__) == ("loss", "A docstring.")


@pytest.mark.parametrize("function", [lambda old=1, new=1: 0, lambda old=1, *, new=None: 0])
def test_the_new_name_is_keyword_only_and_has_the_same_default(function):
    with pytest.raises(TypeError, match="new must be keyword-only"):
        renamed("old", to="new")(function)
