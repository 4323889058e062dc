"""The docstring examples draw every plot. Here are their numbers, and the fits that they refuse."""

import numpy as np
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


def line(ax, label):
    [found] = [line for line in ax.lines if line.get_label().startswith(label)]
    return found


def assert_band(band, x, table):
    """A filled band's lowest and highest corner at each x."""
    corners = band.get_paths()[0].vertices
    edges = [corners[corners[:, 0] == place, 1] for place in x]
    np.testing.assert_allclose([(y.min(), y.max()) for y in edges], table[["lower", "upper"]])


@pytest.mark.parametrize(("name", "rating"), [("vasicek_ar1", None), ("rating_vasicek", "B")])
def test_default_rates_are_those_of_predict_and_forecast(name, rating):
    fit = saved_fit(name)
    ax, rows = plots.default_rates(fit, 3, rating=rating, prob=0.8), fit.data
    fans = [fit.forecast(3, prob=prob) for prob in (0.8, 0.5)]
    if rating:
        rows, fans = rows[rows["rating"] == rating], [fan.loc[rating] for fan in fans]
    fitted, years = fit.predict(rows, prob=0.8), fans[0].index
    np.testing.assert_allclose(line(ax, "fitted").get_data(), [rows["year"], fitted["mean"]])
    np.testing.assert_allclose(line(ax, "forecast").get_data(), [years, fans[0]["mean"]])
    np.testing.assert_allclose(line(ax, "observed").get_ydata(), rows.eval("defaults / obligors"))
    for band, x, table in zip(
        ax.collections, [rows["year"], years, years], [fitted, *fans], strict=True
    ):
        assert_band(band, x, table)


def test_a_curve_is_that_of_predict():
    fit = saved_fit("pd_curve")
    ax, table = plots.pd_curves(fit, prob=0.8), fit.predict(prob=0.8)
    np.testing.assert_allclose(line(ax, "posterior mean").get_ydata(), table["mean"])
    assert_band(ax.collections[0], range(len(table)), table)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(table.index)


def test_each_sectors_point_is_its_obligors_mean_pd():
    fit = saved_fit("hierarchical_logit")
    ax, rows = plots.shrinkage(fit), fit.data.assign(pd=fit.predict()["mean"])
    order = [int(label.get_text().split()[0]) for label in ax.get_yticklabels()]
    means = rows.groupby("sector").mean().loc[order]
    np.testing.assert_allclose(line(ax, "posterior mean").get_xdata(), means["pd"])
    np.testing.assert_allclose(line(ax, "observed").get_xdata(), means["default"])


def test_a_density_is_marked_at_the_predicted_mean():
    fit = saved_fit("logit")
    _, mark = plots.pd_density(fit, fit.data.head(1)).lines
    assert mark.get_xdata()[0] == pytest.approx(fit.predict()["mean"].iloc[0])


def test_the_factor_is_its_posterior_mean():
    fit = saved_fit("vasicek_ar1")
    expected = fit.idata.posterior["factor"].mean(["chain", "draw"])
    drawn = line(plots.factor(fit), "posterior mean").get_data()
    np.testing.assert_allclose(drawn, [expected["year"], expected])
