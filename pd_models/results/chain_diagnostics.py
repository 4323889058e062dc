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

    Parameters
    ----------
    fit
        The result of `fit`, for any model.
    lags
        The lags, in draws, at which to report the autocorrelation. Each must be below the length of
        a chain.

    Returns
    -------
    DataFrame
        ``geweke_z``, the most extreme of the chains' z scores; its two-sided ``p_value``, which
        allows for the number of chains; and a column such as ``lag_5`` for each lag.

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
        z = max(geweke(draws), key=abs)
        correlations = autocorrelation(draws)
        p_of_one_chain = 2 * stats.norm.sf(abs(z))
        p_of_any_chain = 1 - (1 - p_of_one_chain) ** len(draws)  # Šidák's correction
        rows[label] = {"geweke_z": z, "p_value": p_of_any_chain}
        rows[label] |= {f"lag_{lag}": correlations[lag] for lag in lags}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
