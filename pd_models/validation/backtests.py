"""Back-tests of PDs by grade. Each p-value is small where the PD is too low."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.data.errors import InputError, check_fraction
from pd_models.likelihoods.binomial_mixture import factor_grid
from pd_models.likelihoods.vasicek import basel_correlation, conditional_pd
from pd_models.validation.arrays import (
    check_aligned,
    correlations,
    counts_and_pds,
    is_basel,
)


def backtest(
    defaults: Any,
    pds: Any,
    obligors: Any,
    *,
    rho: Any = "basel",
    amber: float = 0.05,
    red: float = 0.001,
) -> pd.DataFrame:
    """One year's defaults against the PDs, a row a grade, with a traffic light for each test.

    ``jeffreys`` and ``binomial`` take defaults as independent, so a bad year fails them in every
    grade at once. ``correlated`` is the exact tail of the count under one Gaussian factor with
    asset correlation ``rho``, by default Basel's for corporates. A light is amber below ``amber``
    and red below ``red``; these levels are conventions, not rules. An empty grade has no test.

    Returns
    -------
    DataFrame
        ``obligors``, ``defaults``, ``pd`` and ``default_rate``; then each test's p-value under its
        name, and its light, as ``jeffreys_light``.

    References
    ----------
    European Central Bank, "Instructions for reporting the validation results of internal models".
    Tasche, "A traffic lights approach to PD validation".

    Examples
    --------
    >>> row = pdm.validation.backtest(3, 0.01, 100).iloc[0]
    >>> round(float(row["jeffreys"]), 7), row["jeffreys_light"], row["correlated_light"]
    (0.0393245, 'amber', 'green')
    """
    d, p, n = counts_and_pds(defaults, pds, obligors)
    if check_fraction("red", red) > check_fraction("amber", amber):
        raise InputError("red must not exceed amber.")
    check_aligned(defaults=defaults, pds=pds, obligors=obligors, rho=rho)
    correlation = basel_correlation(p) if is_basel(rho) else correlations(rho)
    nodes, weights = factor_grid()
    by_factor = conditional_pd(p, correlation, nodes[:, None])
    tests = {
        "jeffreys": stats.beta.cdf(p, d + 0.5, n - d + 0.5),
        "binomial": stats.binom.sf(d - 1, n, p),
        "correlated": weights @ stats.binom.sf(d - 1, n, by_factor),
    }
    labelled = [
        v.index for v in (defaults, pds, obligors) if isinstance(v, pd.Series | pd.DataFrame)
    ]
    table = pd.DataFrame({"obligors": n, "defaults": d, "pd": p}, labelled[0] if labelled else None)
    table["default_rate"] = table["defaults"] / table["obligors"]
    for name, p_values in tests.items():
        table[name] = np.where(n > 0, np.minimum(p_values, 1), np.nan)
        conditions = [n == 0, p_values < red, p_values < amber]
        table[f"{name}_light"] = np.select(conditions, ["", "red", "amber"], "green")
    return table
