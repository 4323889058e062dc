"""Plots of priors and of cohort models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pd_models.data.errors import InputError, check_choice
from pd_models.inference.diagnostics import scalar_draws
from pd_models.inference.prior_comparison import prior_draws
from pd_models.inference.result import Fit
from pd_models.inference.summaries import COLUMNS, summarise
from pd_models.plots.canvas import GUIDE, OBSERVED, axes, in_per_cent, legend, literal
from pd_models.priors.expert import ExpertPrior


def expert_prior(
    prior: ExpertPrior, bandwidths: Sequence[float] | None = None, *, ax: Axes | None = None
) -> Axes:
    """An expert's prior at several bandwidths, with the stated quantiles (their Figure 1).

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
    fit: Fit, parameter: str = "pd", *, random_seed: int = 0, ax: Axes | None = None
) -> Axes:
    """Histograms of a parameter's prior and posterior draws, where the posterior lies.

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


def _band(ax: Axes, table: pd.DataFrame, label: str, colour: str) -> None:
    ax.fill_between(table.index, table["lower"], table["upper"], color=colour, alpha=0.2, lw=0)
    ax.plot(table.index, table["mean"], color=colour, marker=".", label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def default_rates(
    fit: Fit, horizon: int = 5, *, rating: Any = None, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Observed default rates, the fitted band of the conditional PD, and the forecast fan.

    ``rating`` picks the grade of a `rating_vasicek` fit.

    Examples
    --------
    >>> ax = pdm.plots.default_rates(cohorts_fit)
    """
    cycle, rows = fit._cycle, fit.data
    fans = [fit.forecast(horizon, prob=level) for level in (prob, 0.5)]
    if cycle.grades is not None:
        check_choice("rating", rating, cycle.grades)
        rows = rows.xs(rating, level=1)
        fans = [fan.loc[rating] for fan in fans]
    elif rating is not None:
        raise InputError("This fit has no ratings; leave rating out.")
    outcomes, ax = fit.spec.outcomes(rows), axes(ax)
    _band(ax, fit.predict(rows, prob=prob), f"fitted PD, {100 * prob:g}% band", "C0")
    _band(ax, fans[0], f"forecast, 50% and {100 * prob:g}% bands", "C1")
    ax.fill_between(fans[1].index, fans[1]["lower"], fans[1]["upper"], color="C1", alpha=0.3, lw=0)
    rates = outcomes["defaults"] / outcomes["obligors"]
    ax.plot(rates, "x", color=OBSERVED, clip_on=False, label="observed rate")
    ax.set(xlabel="Year", ylabel="Default rate", ylim=(0, None))
    in_per_cent(ax.yaxis)
    return legend(ax)


def factor(fit: Fit, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The systematic factor through time, scaled to variance 1. Low is bad.

    Examples
    --------
    >>> ax = pdm.plots.factor(cohorts_fit)
    """
    fitted = fit._cycle.factor
    if not fitted.draws.any():
        raise InputError(f"{fit.spec.title} has no systematic factor. Fit vasicek or vasicek_ar1.")
    table, ax = pd.DataFrame(summarise(fitted.draws.T, prob), fitted.years, COLUMNS), axes(ax)
    _band(ax, table, f"posterior mean, {100 * prob:g}% band", "C0")
    ax.axhline(0, color=GUIDE, linewidth=1)
    ax.set(xlabel="Year", ylabel="Systematic factor (low is bad)")
    return legend(ax)
