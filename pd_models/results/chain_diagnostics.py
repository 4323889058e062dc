"""Drift and autocorrelation in a fit's chains."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.data.errors import InputError
from pd_models.results.diagnostics import scalar_draws
from pd_models.results.fit import Fit, check_fit
from pd_models.validation.chains import autocorrelation, geweke


def chain_diagnostics(fit: Fit, lags: Sequence[int] = (1, 5, 10, 50)) -> pd.DataFrame:
    """Geweke's test and autocorrelations, a row a parameter (Fernandes and Rocha's Table 2).

    ``geweke_z`` is the chains' most extreme, and ``p_value`` allows for their number.

    ``fit`` is the fit. ``lags`` are where to report the autocorrelation.

    Examples
    --------
    >>> pdm.chain_diagnostics(loans_fit, lags=[1]).columns.tolist()
    ['geweke_z', 'p_value', 'lag_1']
    """
    check_fit(fit)
    if np.ndim(lags) != 1 or not all(0 <= lag < fit.settings["draws"] for lag in lags):
        raise InputError(
            f"lags must be a list of numbers below the chains' length, {fit.settings['draws']}."
        )
    rows = {}
    for label, draws in scalar_draws(fit.idata, fit.parameters):
        z, correlations = max(geweke(draws), key=abs), autocorrelation(draws)
        rows[label] = {"geweke_z": z, "p_value": 1 - (1 - 2 * stats.norm.sf(abs(z))) ** len(draws)}
        rows[label] |= {f"lag_{lag}": correlations[lag] for lag in lags}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
