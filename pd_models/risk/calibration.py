"""Calibration of a PD curve to a central tendency."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.models.views import (
    Shift,
)
from pd_models.results.fit import Fit, fitted, restored


@takes_tables
def calibrate(
    fit: Fit, target: float, *, rows: pd.DataFrame | None = None, obligors: str | None = None
) -> Fit:
    """Shift a curve's logits, draw by draw, so that a portfolio's mean PD is ``target``.

    ``rows`` has a row a grade with a column of counts, or a row an obligor without one.
    ``obligors`` names that column, if it is not named as in the fitted table. The default rows are
    the fitted ones. The target is taken as known, so the new fit's intervals show the uncertainty
    of the curve's shape alone.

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
    rows = fit.data if rows is None else rows
    columns.check_table(rows)
    named = obligors is not None
    weights = columns.counts(columns.column(rows, obligors)) if named else inside.obligors_in(rows)
    if not weights.any():
        raise InputError("The portfolio has no obligors.")
    posterior = fit.idata.posterior.to_dataset()
    template = xr.zeros_like(posterior["chain"] + posterior["draw"], float)

    first, _ = pd.factorize(inside.plug_in(rows))
    alike = rows.iloc[np.unique(first, return_index=True)[1]]  # one row for each distinct PD
    logits, weights = logit(fit.predict_draws(alike).to_numpy()), np.bincount(first, weights)
    low, high = np.full(template.size, -800.0), np.full(template.size, 800.0)
    for _ in range(60):
        middle = (low + high) / 2
        short = weights @ expit(logits + middle) < target * weights.sum()
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    shifted = shift.apply(posterior, template.copy(data=high.reshape(template.shape)))
    idata = fit.idata.filter(lambda node: node.name in ("observed_data", "sample_stats")).copy()
    idata["posterior"] = shifted.assign_attrs(calibrated_to=target)
    return restored(idata, inside.spec, inside.table, fit.parameters)
