"""A feature's effect averages zero over the fitted obligors, and its importance is its sd."""

import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from tests.edited_fits import with_draws
from tests.released_pickles import unpickled


def at_a_point(fit):
    """Each row's effects, and the importances, as the model makes them of some normals."""
    model = fit.model
    normals = np.random.default_rng(0).normal(size=fit.idata.posterior.sizes["direction"])
    effect = model["effect"].eval({model["z"]: normals}, mode="FAST_COMPILE")
    importance = model["importance"].eval({model["z"]: normals}, mode="FAST_COMPILE")
    effects = pdm.explain(with_draws(fit, {"effect": effect})).drop(columns="base")
    return effects, pd.Series(importance, model.coords["term"])


@pytest.mark.parametrize(
    "name", ["additive_logit", "additive_monotone", "additive_weighted", "lifetime_logit"]
)
def test_importance_is_the_sd_of_an_effect_over_the_obligors(name):
    fit = unpickled(name)
    effects, importance = at_a_point(fit)
    obligors = effects.loc[effects.index.repeat(fit.data.get("count", 1))]
    np.testing.assert_allclose(importance, obligors.std(ddof=0)[importance.index], rtol=1e-6)


def test_an_effect_that_is_held_to_a_direction_still_averages_zero():
    effects, _ = at_a_point(unpickled("additive_monotone"))
    assert effects["income"].std() > 0.01
    assert effects["income"].mean() == pytest.approx(0, abs=1e-9)
