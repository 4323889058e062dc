"""Plots of priors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from pd_models.plots.canvas import GUIDE, OBSERVED, axes, legend, literal
from pd_models.priors.expert import ExpertPrior
from pd_models.results.diagnostics import scalar_draws
from pd_models.results.fit import Fit
from pd_models.studies.prior_comparison import prior_draws


def expert_prior(
    prior: ExpertPrior, bandwidths: Sequence[float] | None = None, *, ax: Axes | None = None
) -> Axes:
    """An expert's prior at several bandwidths, with the stated quantiles.

    This is Jacobs and Kiefer's Figure 1.

    ``prior`` is an `ExpertPrior`. ``bandwidths`` are the half-widths of the smoothing to show.
    ``ax`` is the axes to draw on, by default new ones.

    Examples
    --------
    >>> ax = pdm.plots.expert_prior(pdm.ExpertPrior({0.25: 0.0075, 0.75: 0.0125}, upper=0.03))
    """
    if bandwidths is None:
        bandwidths = sorted({0.0, prior.bandwidth / 2, prior.bandwidth})
    ax, end = axes(ax), prior.ppf(0.985)
    x = np.linspace(prior.lower, min(prior.upper, end + 0.4 * (end - prior.lower)), 1500)
    for bandwidth in bandwidths:
        ax.plot(x, prior.with_bandwidth(bandwidth).pdf(x), label=f"bandwidth {bandwidth:g}")
    stated = list(prior.quantiles.values())
    ax.plot(stated, [0] * len(stated), "^", color=OBSERVED, clip_on=False, label="stated quantiles")
    ax.set(xlabel="Value", ylabel="Prior density", ylim=(0, None))
    return legend(ax)


def prior_posterior(
    fit: Fit, parameter: str = "pd", *, random_seed: int | None = 0, ax: Axes | None = None
) -> Axes:
    """Histograms of a parameter's prior and posterior draws, where the posterior lies.

    Jacobs and Kiefer show a prior in their Figure 2, and a posterior in Figure 4.

    ``fit`` is the fit. ``parameter`` is the name of a scalar variable. ``random_seed`` is a seed
    that repeats the result. ``ax`` is the axes to draw on, by default new ones.

    Examples
    --------
    >>> ax = pdm.plots.prior_posterior(cohorts_fit, "rho")
    """
    prior, _ = prior_draws(fit, parameter, random_seed)
    posterior = dict(scalar_draws(fit.idata, fit.parameters))[parameter].ravel()
    low, high = np.quantile(posterior, [0.005, 0.985])
    margin, both = 0.6 * (high - low), np.concatenate([prior, posterior])
    edges = np.linspace(max(low - margin, both.min()), min(high + margin, both.max()), 41)
    ax = axes(ax)
    for label, draws, colour in [("prior", prior, GUIDE), ("posterior", posterior, "C0")]:
        density = np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)
        ax.stairs(density, edges, fill=True, alpha=0.5, color=colour, label=label)
    ax.set(xlabel=literal(parameter), ylabel="Density")
    return legend(ax)
