"""Plots over a rating scale."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from pd_models.classical.result import ClassicalFit
from pd_models.core.views import Curve
from pd_models.data.errors import InputError, tail_probabilities
from pd_models.plots.canvas import OBSERVED, axes, in_per_cent, legend, literal, named
from pd_models.results.fit import Fit, fitted
from pd_models.studies.curve_comparison import CurveComparison


def pd_curves(
    fits: Fit | Mapping[str, Fit | ClassicalFit] | CurveComparison,
    *,
    prob: float = 0.95,
    floor: float = 1e-6,
    ax: Axes | None = None,
) -> Axes:
    """PD curves and their bands against the observed default rates, on a log axis.

    Classical fits are dashed, without a band. A log axis has no zero, so a grade with no default is
    drawn as a triangle at the upper end of its rate's exact binomial interval (Clopper and Pearson,
    "The use of confidence or fiducial limits illustrated in the case of the binomial").

    Parameters
    ----------
    fits
        A fit of `pd_curve`, a dictionary of fits by name, or the result of `compare_curves`. The
        first Bayesian fit supplies the grades and their counts, so there must be one.
    prob
        The probability that each equal-tailed band covers, as a fraction.
    floor
        The PD at the bottom of the axis, as a fraction.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with the grades across, best first, and a line for each fit.

    Examples
    --------
    >>> ax = pdm.plots.pd_curves(grades_fit)
    """
    results = named(getattr(fits, "fits", fits), "posterior mean")
    bayesian = {name: fit for name, fit in results.items() if isinstance(fit, Fit)}
    if not bayesian:
        raise InputError("Include a Bayesian fit, which supplies the grades and their counts.")
    first = next(iter(bayesian.values()))
    grades = fitted(first).view(Curve).grades
    rows = first.data
    ax = axes(ax, 4.8)
    outcomes = fitted(first).sample(rows).as_counted()
    x = np.arange(len(rows))
    for i, (name, fit) in enumerate(bayesian.items()):
        table = fit.predict(rows, prob=prob)
        ax.fill_between(x, table["lower"], table["upper"], color=f"C{i}", alpha=0.13, linewidth=0)
        ax.plot(x, table["mean"], color=f"C{i}", label=literal(name))
    for i, name in enumerate(name for name in results if name not in bayesian):
        ax.plot(x, results[name].predict(rows)["mean"], "--", c=f"C{i}", lw=1, label=literal(name))

    n = outcomes["obligors"].to_numpy()
    d = outcomes["defaults"].to_numpy()
    none = (d == 0) & (n > 0)
    limits = stats.beta.ppf(tail_probabilities(prob)[1], 1, n[none])
    ax.plot(x[d > 0], d[d > 0] / n[d > 0], "o", color=OBSERVED, label="observed rate")
    ax.plot(x[none], limits, "v", color=OBSERVED, mfc="white", label="no default: upper limit")
    ax.set_xticks(x, map(literal, grades), rotation=60)
    ax.set(yscale="log", ylim=(floor, 1), ylabel=f"PD, with {100 * prob:g}% bands")
    in_per_cent(ax.yaxis)
    return legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
