"""Plots of priors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pd_models.plots.canvas import GUIDE, OBSERVED, axes, legend, literal
from pd_models.priors.expert import ExpertPrior
from pd_models.priors.pool import ExpertPool
from pd_models.results.diagnostics import scalar_draws
from pd_models.results.fit import Fit
from pd_models.studies.prior_comparison import prior_draws


def expert_prior(
    prior: ExpertPrior | ExpertPool,
    bandwidths: Sequence[float] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """An expert's prior at several bandwidths, with the stated quantiles.

    This is Jacobs and Kiefer's Figure 1. Of a pool it shows the density, and each expert's part.

    Parameters
    ----------
    prior
        The `ExpertPrior` whose statements are shown, or a pool of them.
    bandwidths
        The half-widths of the smoothing kernel to compare, in the parameter's own units. By default
        they are 0, half the prior's own, and the prior's own. A pool is drawn as it is.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with a density for each bandwidth, and a triangle at each stated quantile.

    Examples
    --------
    >>> ax = pdm.plots.expert_prior(pdm.ExpertPrior({0.25: 0.0075, 0.75: 0.0125}, upper=0.03))
    """
    ax = axes(ax)
    end = prior.ppf(0.985)
    x = np.linspace(prior.lower, min(prior.upper, end + 0.4 * (end - prior.lower)), 1500)
    if bandwidths is None and isinstance(prior, ExpertPrior):
        bandwidths = sorted({0.0, prior.bandwidth / 2, prior.bandwidth})
    for bandwidth in [] if bandwidths is None else bandwidths:
        ax.plot(x, prior.with_bandwidth(bandwidth).pdf(x), label=f"bandwidth {bandwidth:g}")
    if isinstance(prior, ExpertPool):
        _draw_pool(ax, prior, x)
    else:
        _mark_quantiles(ax, prior, color=OBSERVED, label="stated quantiles")
    ax.set(xlabel="Value", ylabel="Prior density", ylim=(0, None))
    return legend(ax)


def _mark_quantiles(ax: Axes, prior: ExpertPrior, **style: Any) -> None:
    stated = list(prior.quantiles.values())
    ax.plot(stated, [0] * len(stated), "^", clip_on=False, **style)


def _draw_pool(ax: Axes, pool: ExpertPool, x: np.ndarray) -> None:
    """Each expert's density is drawn times their weight, so that they add up to the pool's."""
    ax.plot(x, pool.pdf(x), color=OBSERVED, label="pool")
    for (name, expert), weight in zip(pool.parts.items(), pool.weights):
        label = literal(f"{name}, at a weight of {weight:.2g}")
        [line] = ax.plot(x, weight * expert.pdf(x), "--", label=label)
        if isinstance(expert, ExpertPrior):
            _mark_quantiles(ax, expert, color=line.get_color())


def prior_posterior(
    fit: Fit, parameter: str = "pd", *, random_seed: int | None = 0, ax: Axes | None = None
) -> Axes:
    """Histograms of a parameter's prior and posterior draws, where the posterior lies.

    Jacobs and Kiefer show a prior in their Figure 2, and a posterior in Figure 4.

    Parameters
    ----------
    fit
        A fit of one of this library's models.
    parameter
        The parameter, as a row label of ``Fit.summary()``, such as ``"rho"`` or ``"alpha[3]"``.
    random_seed
        The seed of the 4,000 draws from the prior. It is fixed by default, so the result repeats.
        None draws afresh.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with both histograms as densities. The part of the prior that lies far from the
        posterior is cut off.

    Examples
    --------
    >>> ax = pdm.plots.prior_posterior(cohorts_fit, "rho")
    """
    prior, _ = prior_draws(fit, parameter, random_seed)
    posterior = dict(scalar_draws(fit.idata, fit.parameters))[parameter].ravel()
    low, high = np.quantile(posterior, [0.005, 0.985])
    margin = 0.6 * (high - low)
    both = np.concatenate([prior, posterior])
    edges = np.linspace(max(low - margin, both.min()), min(high + margin, both.max()), 41)
    ax = axes(ax)
    for label, draws, colour in [("prior", prior, GUIDE), ("posterior", posterior, "C0")]:
        density = np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)
        ax.stairs(density, edges, fill=True, alpha=0.5, color=colour, label=label)
    ax.set(xlabel=literal(parameter), ylabel="Density")
    return legend(ax)
