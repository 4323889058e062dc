"""Back-tests of PDs by grade. Each p-value is small where the PD is too low."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.data import columns
from pd_models.data.errors import InputError, check_count, check_fraction, warn
from pd_models.likelihoods.binomial_mixture import factor_grid
from pd_models.likelihoods.vasicek import basel_correlation, conditional_pd
from pd_models.validation.arrays import as_series, check_aligned, counts_and_pds, fractions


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
    basel = isinstance(rho, str) and rho == "basel"
    correlation = basel_correlation(p) if basel else fractions("rho", rho)
    if (correlation == 1).any():
        raise InputError("rho must be below 1.")
    nodes, weights = factor_grid()
    tests = {
        "jeffreys": stats.beta.cdf(p, d + 0.5, n - d + 0.5),
        "binomial": stats.binom.sf(d - 1, n, p),
        "correlated": weights
        @ stats.binom.sf(d - 1, n, conditional_pd(p, correlation, nodes[:, None])),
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


def population_stability(
    expected: Any, actual: Any, *, bins: int = 10, counts: bool = False
) -> float:
    """The population stability index between two samples of grades or scores, one value an obligor.

    With ``counts``, each is instead a Series of counts by grade.
    Numbers with more than ``bins`` values are cut at the first sample's quantiles; missing values
    have a bin. A bin that is empty in one sample is given half an obligor, to keep the index
    finite. By convention, below 0.1 is stable and above 0.25 is a shift.

    Examples
    --------
    >>> round(pdm.validation.population_stability(list("aabb"), list("abbb")), 4)
    0.2747
    """
    samples = [as_series("expected", expected), as_series("actual", actual)]
    if min(map(len, samples)) == 0:
        raise InputError("Both samples need at least one value.")
    if counts:
        repeats = (np.repeat(sample.index, columns.counts(sample)) for sample in samples)
        return population_stability(*(pd.Series(grades, dtype="category") for grades in repeats))
    if all(len(s) <= 30 and pd.api.types.is_integer_dtype(s) and s.max() > 30 for s in samples):
        warn(
            "These look like counts by grade, but are read as scores. For counts, pass counts=True."
        )
    if not columns.is_text(samples[0]) and samples[0].nunique() > check_count("bins", bins, 2):
        values = [columns.numbers(sample, gaps=True) for sample in samples]
        cuts = np.nanquantile(values[0], np.arange(1, bins) / bins, method="inverted_cdf")
        samples = [pd.Series(np.where(np.isnan(x), -1, np.searchsorted(cuts, x))) for x in values]
    sizes = pd.concat([pd.Series(columns.label_keys(s)).value_counts() for s in samples], axis=1)
    before, after = (sizes.fillna(0.5) / sizes.sum()).to_numpy().T
    return float((after - before) @ np.log(after / before))
