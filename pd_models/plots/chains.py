"""The plot of sampler output."""

from typing import Any

from matplotlib.axes import Axes

from pd_models import validation
from pd_models.data.errors import check_choice
from pd_models.plots.canvas import GUIDE, axes, legend, literal, named
from pd_models.results.diagnostics import scalar_draws
from pd_models.results.fit import check_fit


def autocorrelation(fits: Any, parameter: str, *, lags: int = 50, ax: Axes | None = None) -> Axes:
    """One parameter's autocorrelation under each sampler (Mira and Tenconi's Figure 3).

    ``fits`` is the result of `compare_samplers`, a `Fit`, or a dictionary of fits. ``parameter`` is
    a row label of ``summary()``.

    ``lags`` are the last lag to show. ``ax`` is the axes to draw on, by default new ones.

    Examples
    --------
    >>> ax = pdm.plots.autocorrelation(firms_fit, "alpha[3]")
    """
    ax = axes(ax)
    for name, fit in named(getattr(fits, "fits", fits), "fit").items():
        check_fit(fit)
        elements = dict(scalar_draws(fit.idata, fit.parameters))
        check_choice("parameter", parameter, elements)
        values = validation.autocorrelation(elements[parameter])[: lags + 1]
        ax.plot(values, marker=".", label=literal(name))
    ax.axhline(0, color=GUIDE, linewidth=1)
    ax.set(xlabel="Lag in draws", ylabel=literal(f"Autocorrelation of {parameter}"))
    return legend(ax)
