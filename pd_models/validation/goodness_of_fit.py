"""Hosmer and Lemeshow's test of calibration, classical and posterior predictive."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.data.errors import check_count, warn
from pd_models.data.frames import takes_tables
from pd_models.validation.arrays import check_aligned, counts_and_pds, draw_matrix


@dataclass(frozen=True)
class HosmerLemeshow:
    """The result of `hosmer_lemeshow`; ``table`` has a row a group."""

    statistic: float
    df: int
    p_value: float
    table: pd.DataFrame = field(repr=False)


def quantile_groups(pds: np.ndarray, obligors: np.ndarray, groups: int | None) -> np.ndarray:
    """Each row's group, cut at quantiles over obligors and right-closed, so ties stay one."""
    if groups is None:
        return np.unique(pds, return_inverse=True)[1]
    order = np.argsort(pds)
    last = np.floor(np.arange(1, check_count("groups", groups, 2)) * (obligors.sum() - 1) / groups)
    cuts = pds[order][np.searchsorted(np.cumsum(obligors[order]), last, side="right")]
    return np.unique(np.searchsorted(cuts, pds, side="left"), return_inverse=True)[1]


def _statistic(observed: np.ndarray, expected: np.ndarray, size: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = (observed - expected) ** 2 / (expected * (1 - expected / size))
    return np.where(observed == expected, 0, terms).sum(axis=-1)


def group_table(defaults: Any, pds: Any, obligors: Any, groups: int | None) -> pd.DataFrame:
    """Obligors, defaults and expected defaults in groups of rising PD."""
    d, p, n = counts_and_pds(defaults, pds, obligors)
    rows = pd.DataFrame({"obligors": n, "defaults": d, "expected": n * p})[n > 0]
    return rows.groupby(quantile_groups(p[n > 0], n[n > 0], groups)).sum().rename_axis("group")


@takes_tables
def hosmer_lemeshow(
    defaults: Any,
    pds: Any,
    obligors: Any = None,
    *,
    groups: int | None = 10,
    in_sample: bool = True,
) -> HosmerLemeshow:
    """Observed against expected defaults, in groups of rising PD.

    ``defaults`` are flags by obligor, or counts by grade if ``obligors`` is given. Equal PDs stay
    together, so there may be fewer groups than asked; ``groups=None`` makes one of each distinct
    PD. The degrees of freedom are the groups less 2 in sample, and the groups out of sample. Where
    a group expects under 5 defaults, χ² is a poor guide and a warning says so.

    The result has ``statistic``, ``df``, ``p_value``, and a ``table`` of each group's
    ``obligors``, ``defaults`` and ``expected`` defaults.

    ``pds`` are the PDs. ``in_sample`` says whether the model was fitted to these rows.

    References
    ----------
    Hosmer, Lemeshow and Sturdivant, "Applied Logistic Regression".

    Examples
    --------
    >>> test = pdm.validation.hosmer_lemeshow([8, 26], [0.1, 0.2], [100, 100], in_sample=False)
    >>> round(test.statistic, 3), test.df
    (2.694, 2)
    """
    table = group_table(defaults, pds, obligors, groups)
    size, observed, expected = table.to_numpy(float).T
    statistic, df = float(_statistic(observed, expected, size)), len(table) - 2 * in_sample
    if df < 1:
        warn(f"{len(table)} groups leave no degree of freedom, so there is no p-value.")
    elif thin := int(np.sum(np.minimum(expected, size - expected) < 5)):
        warn(
            f"{thin} of {len(table)} groups expect fewer than 5 defaults or survivors, too few for "
            "the χ² p-value. Use posterior_predictive_p."
        )
    return HosmerLemeshow(statistic, max(df, 0), float(stats.chi2.sf(statistic, df)), table)


@takes_tables
def posterior_predictive_p(
    defaults: Any,
    pd_draws: Any,
    obligors: Any = None,
    *,
    groups: int | None = 10,
    random_seed: int | None = 0,
) -> float:
    """The chance that data drawn from the model have a Hosmer-Lemeshow statistic at least as large.

    ``pd_draws`` is [row, draw], as from ``Fit.predict_draws``. No χ² approximation is made, so it
    serves where few defaults are expected. In sample it errs towards 0.5.

    ``defaults``, ``obligors`` and ``groups`` are as for `hosmer_lemeshow`. ``random_seed`` is a
    seed that repeats the result.

    References
    ----------
    Gelman, Meng and Stern, "Posterior predictive assessment of model fitness via realized
    discrepancies".

    Examples
    --------
    >>> draws = grades_fit.predict_draws(grades)
    >>> pdm.validation.posterior_predictive_p(grades["defaults"], draws, grades["obligors"]) > 0.01
    True
    """
    draws = draw_matrix("pd_draws", pd_draws)
    check_aligned(defaults=defaults, pd_draws=pd_draws)
    d, mean, n = counts_and_pds(defaults, draws.mean(axis=1), obligors)
    d, mean, draws, n = (values[n > 0] for values in (d, mean, draws, n))
    group = quantile_groups(mean, n, groups)
    members = (group[:, None] == np.arange(group.max() + 1)).astype(float)
    replicas = np.random.default_rng(random_seed).binomial(n, draws.T) @ members
    expected, size = (draws.T * n) @ members, n @ members
    actual = _statistic(d @ members, expected, size)
    return float(np.mean(_statistic(replicas, expected, size) >= actual))


@takes_tables
def score_bands(defaulted: Any, pds: Any, *, bands: int = 15) -> pd.DataFrame:
    """Default rates in equally large bands of rising PD (Fernandes and Rocha's Graph 4).

    Beside the counts are ``mean_pd``, ``default_rate``, and ``cumulative_rate``, the default rate
    of this band and all riskier ones. Equal PDs stay in one band.

    ``defaulted`` is each obligor's flag of default. ``pds`` are the PDs. ``bands`` is how many
    bands to make.

    Examples
    --------
    >>> pdm.validation.score_bands([0, 0, 0, 1], [0.1, 0.2, 0.3, 0.4], bands=2)["defaults"].tolist()
    [0, 1]
    """
    table = group_table(defaulted, pds, None, check_count("bands", bands, 2))
    riskier = table[::-1].cumsum()
    return table.assign(
        mean_pd=table["expected"] / table["obligors"],
        default_rate=table["defaults"] / table["obligors"],
        cumulative_rate=riskier["defaults"] / riskier["obligors"],
    ).set_axis(pd.RangeIndex(1, len(table) + 1, name="band"))
