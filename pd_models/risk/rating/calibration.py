"""Calibration to a central tendency.

In each posterior draw, it finds the one shift of all rows' log odds that solves

    Σ over rows of weight × expit(logit(PD) + shift) / Σ weight = target

A model whose PDs have a ceiling below 1 is shifted within that ceiling.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit

from pd_models.core.views import Shift
from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction, each_warning_once, warn
from pd_models.data.frames import takes_tables
from pd_models.data.periods import Frequency
from pd_models.results.fit import Fit, fitted, restored
from pd_models.results.summaries import group_sums


@takes_tables
def calibrate(
    fit: Fit, target: float, *, rows: pd.DataFrame | None = None, obligors: str | None = None
) -> Fit:
    """Shift a fit's log odds, draw by draw, so that a portfolio's mean PD equals a target.

    The target is taken as known, so the new fit's intervals show only the uncertainty of the
    differences between the rows.

    Parameters
    ----------
    fit
        A fit of `pd_curve` or of any obligor model. It is left unchanged.
    target
        The central tendency: the mean PD that the portfolio is to have, as a fraction. It is for
        one of the fit's periods, and for the long run if the model has an effect of the year.
    rows
        The portfolio: a row for each obligor, or a row for each grade with a column that counts its
        obligors. By default it is the fitted rows, under the fit's own weights.
    obligors
        The name of the column that counts each row's obligors. By default a curve looks for the
        name that it was fitted with, and an obligor model counts each of ``rows`` once.

    Returns
    -------
    Fit
        A new fit with the shifted draws, which predicts and is saved like any other.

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
    frequency = inside.spec.rows.frequency
    if frequency is not Frequency.YEAR:
        warn(f"The target is taken as the PD for one {frequency}, as the fit's PDs are.")
    table = fit.data if rows is None else rows
    columns.check_table(table)
    if obligors is not None:
        weights = columns.counts(columns.column(table, obligors))
    elif rows is None:
        weights = inside.sample().population
    else:
        weights = inside.obligors_in(rows)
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
        pds = replace(inside, idata=shifted(by)).long_run(table)
        [mean] = group_sums(pds, np.zeros(len(table), int), weights / weights.sum(), 1)
        return logit(mean.clip(0, 1)) - logit(target)

    with each_warning_once(), np.errstate(all="ignore"):
        shifts = _roots(excess, template.size)
    return restored(shifted(shifts), inside.spec, inside.table, fit.parameters)


def _roots(rising: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """The roots of ``count`` increasing functions, which are evaluated together.

    Each evaluation takes a pass over the rows, so this uses the secant method, which needs few.
    Where a secant's step would leave the bracket around a root, it bisects the bracket instead.
    """
    low = np.full(count, -800.0)
    high = np.full(count, 800.0)
    x = np.zeros(count)
    slope = np.ones(count)
    value = rising(x)
    for _ in range(100):
        if (found := np.abs(value) < 1e-10).all():
            return x
        low = np.where(value < 0, x, low)
        high = np.where(value < 0, high, x)
        secant = x - value / slope
        guess = np.where((low < secant) & (secant < high), secant, (low + high) / 2)
        guess = np.where(found, x, guess)
        reached = rising(guess)
        slope = (reached - value) / (guess - x)
        x = guess
        value = reached
    raise InputError(
        "In some draws the PDs cannot reach the target, as it lies above their ceiling."
    )
