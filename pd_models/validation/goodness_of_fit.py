"""Hosmer and Lemeshow's test of calibration, classical and posterior predictive."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.data.errors import check_count, warn
from pd_models.data.frames import takes_tables
from pd_models.data.types import Draws, NumberOrNumbers, Numbers, Predictions
from pd_models.validation.arrays import check_aligned, counts_and_pds, draw_matrix


@dataclass(frozen=True)
class HosmerLemeshow:
    """The result of `hosmer_lemeshow`.

    Attributes
    ----------
    statistic
        The sum over the groups, which is about χ² if the PDs are right.
    df
        The degrees of freedom of that χ².
    p_value
        The chance of a statistic at least as large. It is NaN with no degree of freedom.
    table
        A row a group, with its ``obligors``, ``defaults`` and ``expected`` defaults.
    """

    statistic: float
    df: int
    p_value: float
    table: pd.DataFrame = field(repr=False)


def quantile_groups(pds: np.ndarray, obligors: np.ndarray, groups: int | None) -> np.ndarray:
    """Each row's group, cut at quantiles over obligors and right-closed, so ties stay one."""
    if groups is None:
        return np.unique(pds, return_inverse=True)[1]
    check_count("groups", groups, 2)
    order = np.argsort(pds)
    # Count the obligors off in order of PD, and find the row that holds each group's last one.
    last_obligors = np.floor(np.arange(1, groups) * (obligors.sum() - 1) / groups)
    last_rows = np.searchsorted(np.cumsum(obligors[order]), last_obligors, side="right")
    cuts = pds[order][last_rows]
    return np.unique(np.searchsorted(cuts, pds, side="left"), return_inverse=True)[1]


def _statistic(observed: np.ndarray, expected: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Hosmer and Lemeshow's statistic, summed over the groups on the last axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = (observed - expected) ** 2 / (expected * (1 - expected / size))
    return np.where(observed == expected, 0, terms).sum(axis=-1)


def group_table(defaults: Any, pds: Any, obligors: Any, groups: int | None) -> pd.DataFrame:
    """Obligors, defaults and expected defaults in groups of rising PD."""
    given = counts_and_pds(defaults, pds, obligors)
    expected = given.obligors * given.pds
    rows = pd.DataFrame(
        {"obligors": given.obligors, "defaults": given.defaults, "expected": expected}
    )
    occupied = given.obligors > 0
    group = quantile_groups(given.pds[occupied], given.obligors[occupied], groups)
    return rows[occupied].groupby(group).sum().rename_axis("group")


@takes_tables
def hosmer_lemeshow(
    defaults: Numbers,
    pds: Predictions,
    obligors: NumberOrNumbers | None = None,
    *,
    groups: int | None = 10,
    in_sample: bool = True,
) -> HosmerLemeshow:
    """Test observed against expected defaults, in groups of rising PD.

    With n obligors, O observed and E expected defaults in a group, the statistic is the sum of ``(O
    − E)² / (E (1 − E / n))``. Where a group expects under 5 defaults or survivors, χ² is a poor
    guide and a warning says so.

    Parameters
    ----------
    defaults
        Whether each obligor defaulted; or, if ``obligors`` is given, the number of defaults in each
        grade.
    pds
        Each row's PD, as a fraction. A table from ``predict`` stands for its ``mean`` column.
    obligors
        The number of obligors in each grade. By default each row is one obligor.
    groups
        How many groups of about equal size to form. Equal PDs stay together, so there may be fewer.
        None makes a group of each distinct PD.
    in_sample
        Whether the model was fitted to these rows. If so, the degrees of freedom are the number of
        groups less 2, and otherwise the number of groups.

    Returns
    -------
    HosmerLemeshow
        The ``statistic``, its degrees of freedom ``df``, the ``p_value``, and a ``table`` of each
        group's ``obligors``, ``defaults`` and ``expected`` defaults.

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
    size = table["obligors"].to_numpy(float)
    observed = table["defaults"].to_numpy(float)
    expected = table["expected"].to_numpy(float)
    statistic = float(_statistic(observed, expected, size))
    df = len(table) - 2 * in_sample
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
    defaults: Numbers,
    pd_draws: Draws,
    obligors: NumberOrNumbers | None = None,
    *,
    groups: int | None = 10,
    random_seed: int | None = 0,
) -> float:
    """The chance that data drawn from the model have a Hosmer-Lemeshow statistic at least as large.

    No χ² approximation is made, so it serves where few defaults are expected. In sample it errs
    towards 0.5.

    Parameters
    ----------
    defaults
        Whether each obligor defaulted; or, if ``obligors`` is given, the number of defaults in each
        grade.
    pd_draws
        Posterior draws of the PDs as [row, draw], as from ``Fit.predict_draws``. The groups are
        formed by each row's mean.
    obligors
        The number of obligors in each grade. By default each row is one obligor.
    groups
        How many groups of about equal size to form. Equal PDs stay together, so there may be fewer.
        None makes a group of each distinct PD.
    random_seed
        The seed of the simulated defaults. It is fixed by default, so the result repeats. None
        draws afresh.

    Returns
    -------
    float
        The posterior predictive p-value. A small one says that the PDs do not fit the defaults.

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
    given = counts_and_pds(defaults, draws.mean(axis=1), obligors)
    occupied = given.obligors > 0
    n = given.obligors[occupied]
    d = given.defaults[occupied]
    draws = draws[occupied]
    group = quantile_groups(given.pds[occupied], n, groups)
    members = (group[:, None] == np.arange(group.max() + 1)).astype(float)  # [row, group]
    replicas = np.random.default_rng(random_seed).binomial(n, draws.T) @ members
    expected = (draws.T * n) @ members
    size = n @ members
    actual = _statistic(d @ members, expected, size)
    return float(np.mean(_statistic(replicas, expected, size) >= actual))


@takes_tables
def score_bands(defaulted: Numbers, pds: Predictions, *, bands: int = 15) -> pd.DataFrame:
    """Default rates in equally large bands of rising PD (Fernandes and Rocha's Graph 4).

    Parameters
    ----------
    defaulted
        Whether each obligor defaulted, as 0 and 1, true and false, or yes and no.
    pds
        Each obligor's PD, as a fraction, or one PD for all. A table from ``predict`` stands for its
        ``mean`` column.
    bands
        How many bands of about equal size to form. Equal PDs stay in one band, so there may be
        fewer.

    Returns
    -------
    DataFrame
        A row a ``band``, from 1 for the safest, with its ``obligors``, ``defaults``, ``expected``
        defaults, ``mean_pd`` and ``default_rate``. ``cumulative_rate`` is the default rate of this
        band and all riskier ones.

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
