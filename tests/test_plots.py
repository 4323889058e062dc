"""The docstring examples draw every plot. These are the fits that a plot must refuse."""

import pytest

import pd_models as pdm
from pd_models import plots
from tests.fits import grades, saved_fit


@pytest.mark.parametrize(
    "plot",
    [
        plots.shrinkage,
        plots.factor,
        plots.default_rates,
        plots.prior_posterior,
        lambda fit: plots.pd_density(fit, grades().head(1)),
        lambda fit: plots.autocorrelation(fit, "beta0"),
    ],
)
def test_a_classical_result_has_no_posterior_to_plot(plot):
    with pytest.raises(pdm.InputError, match="needs a Bayesian Fit"):
        plot(pdm.classical.pd_curve(grades()))


@pytest.mark.parametrize("name", ["logit", "vasicek", "rating_vasicek"])
def test_only_curves_are_drawn_as_curves(name):
    with pytest.raises(pdm.InputError, match="one row a grade"):
        plots.pd_curves(saved_fit(name))
