"""Calibration to a central tendency."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction, warn
from pd_models.data.frames import takes_tables
from pd_models.features.encoding import encoding_once
from pd_models.models.rows import ObligorRows
from pd_models.models.views import (
    Shift,
)
from pd_models.results.fit import Fit, fitted, restored
from pd_models.results.summaries import group_sums


@takes_tables
def calibrate(
    fit: Fit, target: float, *, rows: pd.DataFrame | None = None, obligors: str | None = None
) -> Fit:
    """Shift the logits of a ``fit``, draw by draw, so that a portfolio's mean PD is ``target``.

    The fit is of a curve or of any obligor model. With years, the target is for the long-run PD.
    ``rows`` has a row a grade with a column of counts, or a row an obligor without one.
    ``obligors`` names that column, if it is not named as in the fitted table. The default rows are
    the fitted ones, under the fit's own weights. The target is taken as known, so the new fit's
    intervals show the uncertainty of the rows' differences alone.

    References
    ----------
    Tasche, "The art of probability-of-default curve calibration".

    Examples
    --------
    >>> pds = pdm.calibrate(grades_fit, 0.02).predict(grades)["mean"]
    >>> round(float(np.average(pds, weights=grades["obligors"])), 6)
    0.02
    """
    target = check_fraction("target", target)
    inside = fitted(fit)
    shift = inside.view(Shift)
    own, kind = rows is None, inside.spec.rows
    rows = fit.data if rows is None else rows
    if kind.period != "year":
        warn(f"The target is taken as the PD for one {kind.period}, as the fit's PDs are.")
    columns.check_table(rows)
    named = obligors is not None
    weights = columns.counts(columns.column(rows, obligors)) if named else inside.obligors_in(rows)
    if own and not named and isinstance(kind, ObligorRows):
        weights = kind.population(rows)
    if not weights.any():
        raise InputError("The portfolio has no obligors.")
    posterior = fit.idata.posterior.to_dataset()
    template = xr.zeros_like(posterior["chain"] + posterior["draw"], float)

    def shifted(by: np.ndarray) -> xr.DataTree:
        idata = fit.idata.filter(lambda node: node.name in ("observed_data", "sample_stats")).copy()
        draws = shift.apply(posterior, template.copy(data=by.reshape(template.shape)))
        idata["posterior"] = draws.assign_attrs(calibrated_to=target)
        return idata

    def excess(by: np.ndarray) -> np.ndarray:
        pds = replace(inside, idata=shifted(by)).long_run(rows)
        [mean] = group_sums(pds, np.zeros(len(rows), int), weights / weights.sum(), 1)
        return logit(mean.clip(0, 1)) - logit(target)

    with encoding_once(), np.errstate(all="ignore"):
        return restored(
            shifted(_roots(excess, template.size)), inside.spec, inside.table, fit.parameters
        )


def _roots(rising: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """By secants, each of which takes a pass over the rows; by halving where those overshoot."""
    low, high, x, slope = (np.full(count, value) for value in (-800.0, 800.0, 0.0, 1.0))
    value = rising(x)
    for _ in range(100):
        if (found := np.abs(value) < 1e-10).all():
            return x
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        guess = x - value / slope
        guess = np.where(
            found, x, np.where((low < guess) & (guess < high), guess, (low + high) / 2)
        )
        reached = rising(guess)
        slope, x, value = (reached - value) / (guess - x), guess, reached
    raise InputError(
        "In some draws the PDs cannot reach the target, as it lies above their ceiling."
    )
