"""Plots over a rating scale."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from pd_models.data.errors import InputError, tail_probabilities
from pd_models.models.views import Curve
from pd_models.plots.canvas import OBSERVED, axes, in_per_cent, legend, literal, named
from pd_models.results.fit import Fit, fitted


def pd_curves(
    fits: Any, *, prob: float = 0.95, floor: float = 1e-6, ax: Axes | None = None
) -> Axes:
    """Curves and bands against observed default rates, on a log axis that ends at ``floor``.

    ``fits`` is a `Fit`, a dictionary of fits, or the result of `compare_curves`. Classical fits are
    dashed, without a band. A log axis has no zero, so a grade with no default is drawn as a
    triangle at the upper end of its rate's exact binomial interval (Clopper and Pearson, "The use
    of confidence or fiducial limits illustrated in the case of the binomial").

    ``prob`` is the intervals' probability. ``ax`` is the axes to draw on, by default new ones.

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
    rows, ax = first.data, axes(ax, 4.8)
    outcomes, x = fitted(first).spec.rows.outcomes(rows), np.arange(len(rows))
    for i, (name, fit) in enumerate(bayesian.items()):
        table = fit.predict(rows, prob=prob)
        ax.fill_between(x, table["lower"], table["upper"], color=f"C{i}", alpha=0.13, linewidth=0)
        ax.plot(x, table["mean"], color=f"C{i}", label=literal(name))
    for i, name in enumerate(name for name in results if name not in bayesian):
        ax.plot(x, results[name].predict(rows)["mean"], "--", c=f"C{i}", lw=1, label=literal(name))

    n, d = outcomes["obligors"].to_numpy(), outcomes["defaults"].to_numpy()
    none = (d == 0) & (n > 0)
    limits = stats.beta.ppf(tail_probabilities(prob)[1], 1, n[none])
    ax.plot(x[d > 0], d[d > 0] / n[d > 0], "o", color=OBSERVED, label="observed rate")
    ax.plot(x[none], limits, "v", color=OBSERVED, mfc="white", label="no default: upper limit")
    ax.set_xticks(x, map(literal, grades), rotation=60)
    ax.set(yscale="log", ylim=(floor, 1), ylabel=f"PD, with {100 * prob:g}% bands")
    in_per_cent(ax.yaxis)
    return legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
