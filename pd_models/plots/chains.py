"""The plot of sampler output."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from pd_models import validation
from pd_models.data.errors import check_choice
from pd_models.plots.canvas import GUIDE, axes, legend, literal, named
from pd_models.results.diagnostics import scalar_draws
from pd_models.results.fit import Fit, check_fit
from pd_models.studies.sampler_comparison import SamplerComparison


def autocorrelation(
    fits: Fit | Mapping[str, Fit] | SamplerComparison,
    parameter: str,
    *,
    lags: int = 50,
    ax: Axes | None = None,
) -> Axes:
    """One parameter's autocorrelation under each sampler (Mira and Tenconi's Figure 3).

    Parameters
    ----------
    fits
        The result of `compare_samplers`, one `Fit`, or a dictionary of fits by name.
    parameter
        The parameter, as a row label of ``Fit.summary()``, such as ``"rho"`` or ``"alpha[3]"``.
    lags
        The last lag to show, in draws.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with a line for each fit over the lags, averaged over its chains.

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
