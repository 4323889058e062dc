"""A master scale: grades as ranges of PD."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pd_models.data import columns, limits
from pd_models.data.errors import InputError, check_count, warn
from pd_models.data.frames import takes_tables
from pd_models.data.sample import whole_if_possible
from pd_models.data.types import NumbersByRow
from pd_models.kernels.batches import row_slices
from pd_models.kernels.threads import on_all_cores
from pd_models.risk.long_run import LongRunPDs
from pd_models.risk.types import MasterScale, PDs
from pd_models.validation.arrays import fractions

_USAGE = "scale must be a number of grades, {grade: upper bound}, or a table with a column 'upper'."


def resolve_scale(
    scale: int | MasterScale, pds: np.ndarray, weights: np.ndarray | None = None
) -> pd.DataFrame:
    """A checked scale, indexed by ``rating``, with ``lower``, ``upper`` and any ``pd`` given.

    If ``scale`` is a number, so many grades are proposed from the ``pds`` under their weights.
    """
    if isinstance(scale, Integral):
        count = check_count("scale", scale, 2)
        limits.MASTER_SCALE.check("The scale has", count)
        scale = _proposed(count, pds, weights)
    if isinstance(scale, Mapping | pd.Series):
        scale = pd.Series(scale).to_frame("upper").rename_axis("rating")
    if not isinstance(scale, pd.DataFrame) or scale.empty:
        raise InputError(_USAGE)
    limits.MASTER_SCALE.check("The scale has", len(scale))
    if columns.has_column(scale, "rating"):
        scale = scale.set_index(columns.column(scale, "rating").name)
    elif isinstance(scale.index, pd.RangeIndex) and scale.index.name is None:
        raise InputError("The scale's grades have no names. Give it a column 'rating'.")
    names = scale.index.to_series(name="rating")
    given = columns.column(scale, "upper")
    columns.refuse(
        names,
        names.duplicated() | names.isna(),
        "a repeated or missing grade",
        "Name each grade once.",
    )
    upper = fractions("upper", given)
    lower = np.r_[0, upper[:-1]]
    columns.refuse(
        given, upper <= lower, "bounds that do not rise", "List the grades from best to worst."
    )
    if upper[-1] < 1:
        raise InputError("The worst grade's upper bound must be 1, so that every PD has a grade.")
    table = pd.DataFrame({"lower": lower, "upper": upper}, scale.index.rename("rating"))
    if columns.has_column(scale, "lower"):
        stated = columns.column(scale, "lower")
        apart = ~np.isclose(columns.numbers(stated), lower, rtol=1e-6, atol=0) & (lower > 0)
        columns.refuse(
            stated,
            apart,
            "a gap or overlap with the grade before",
            "Correct it, or leave the column out.",
        )
    if columns.has_column(scale, "pd"):
        table["pd"] = fractions("pd", own := columns.column(scale, "pd"))
        columns.refuse(
            own,
            ~table["pd"].between(lower, upper),
            "a PD outside its grade's bounds",
            "Correct it.",
        )
    return table


def _proposed(count: int, pds: np.ndarray, weights: np.ndarray | None) -> dict[int, float]:
    """Upper bounds that are equally spaced in log odds, and rounded to three digits."""
    ends = _quantiles(pds, weights, np.array([0.01, 0.99]))
    low, high = logit(ends.clip(1e-9, 1 - 1e-9))
    bounds = sorted(
        {float(f"{p:.3g}") for p in expit(np.linspace(low, high, count + 1)[1:-1])} | {1.0}
    )
    return dict(enumerate(bounds, start=1))


def _quantiles(pds: np.ndarray, weights: np.ndarray | None, levels: np.ndarray) -> np.ndarray:
    """As ``np.quantile`` gives them for rows that are repeated as often as their weights say."""
    if weights is None or np.all(weights == 1):
        return np.quantile(pds, levels)
    distinct, position = np.unique(pds[weights > 0], return_inverse=True)
    counted = np.cumsum(np.bincount(position, weights[weights > 0]))
    counted *= max(1, len(distinct) / counted[-1])  # weights may be shares, and not counts
    place, onward = np.divmod(levels * (counted[-1] - 1), 1)
    neighbours = np.searchsorted(counted, [place + 0.5, place + 1.5])
    below, above = distinct[neighbours.clip(max=len(distinct) - 1)]
    return below + onward * (above - below)


def _adding_up(counts: np.ndarray) -> np.ndarray:
    """Rounded to 40 binary digits of their total, so that shares of a whole number add up to it."""
    unit = 2.0 ** (np.ceil(np.log2(counts.sum())) - 40)
    return whole_if_possible(np.diff(unit * np.round(np.cumsum(counts) / unit), prepend=0))


def positions(scale: pd.DataFrame, pds: np.ndarray) -> np.ndarray:
    """Each PD's grade, as its position in the scale."""
    return np.searchsorted(scale["upper"].to_numpy(), pds)


@takes_tables
def master_scale(
    pds: PDs,
    scale: int | MasterScale = 10,
    *,
    rows: pd.DataFrame | None = None,
    weights: NumbersByRow | None = None,
) -> pd.DataFrame:
    """A master scale of grades as ranges of PD, with the borrowers that fall into each.

    A borrower's grade is the one in which its mean PD lies. A PD that is exactly on a bound has the
    better grade.

    Parameters
    ----------
    pds
        One-year PDs, as fractions: plain numbers, the name of a column of ``rows``, a `Fit`, or
        draws as [row, draw].
    scale
        The number of grades to propose, or your own scale, of at most 100,000 grades. Proposed
        grades are numbered from 1, and are equally wide in log odds between the PDs' 1st and 99th
        percentiles. Give your own best grade first, as ``{grade: upper bound}`` or as a table with
        the columns ``rating`` and ``upper``, and optionally each grade's ``pd``. The bounds are PDs
        as fractions, and the last must be 1.
    rows
        The borrowers to grade. For a fit they are by default those that it was fitted to. For plain
        PDs, this is the table whose columns other arguments may name.
    weights
        How many obligors each row stands for, in the proposed bounds and in every figure. Give one
        for each row, or the name of a column of ``rows``. By default a fit's own weights or counts
        of obligors apply wherever the rows have their column, and any other row counts once. A
        fit's oversampling is undone either way.

    Returns
    -------
    DataFrame
        A row for each grade, indexed by ``rating``. It has the ``lower`` and ``upper`` bounds, your
        scale's ``pd`` if it has one, the number of ``obligors``, their ``share`` of all, and their
        ``mean_pd``, which is NaN for an empty grade.

    Examples
    --------
    >>> scale = {"A": 0.01, "B": 0.05, "C": 1}
    >>> pdm.risk.master_scale([0.002, 0.01, 0.2], scale)["obligors"].to_dict()
    {'A': 2, 'B': 0, 'C': 1}
    """
    source = LongRunPDs.of(pds, rows, weights).yearly()
    means = source.means()
    population = source.population(weights)
    table = resolve_scale(scale, means, population)
    if isinstance(scale, int) and len(table) < scale:
        warn(f"The PDs are too alike for {scale} grades, so the scale has {len(table)}.")
    grade = positions(table, means)
    obligors = pd.Series(np.bincount(grade, population, len(table)), table.index)
    table["obligors"] = _adding_up(obligors.to_numpy())
    table["share"] = obligors / obligors.sum()
    table["mean_pd"] = np.bincount(grade, population * means, len(table)) / obligors
    return table


@takes_tables
def assign_grades(
    pds: PDs, scale: MasterScale, *, rows: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Each borrower's grade on a master scale, and the posterior probability of every grade.

    A borrower's grade is the one in which its mean PD lies. A PD that is exactly on a bound has the
    better grade.

    Parameters
    ----------
    pds
        One-year PDs, as fractions: plain numbers, the name of a column of ``rows``, a `Fit`, or
        draws as [row, draw].
    scale
        The result of `master_scale`, or your own scale, best grade first, as ``{grade: upper
        bound}`` or as a table with the columns ``rating`` and ``upper``, and optionally each
        grade's ``pd``. The bounds are PDs as fractions, and the last must be 1. A number of grades
        is refused, because a borrower's grade must not depend on who else is graded.
    rows
        The borrowers to grade. For a fit they are by default those that it was fitted to. For plain
        PDs, this is the table whose column ``pds`` may name.

    Returns
    -------
    DataFrame
        A row for each borrower, with its ``mean_pd``, its ``rating`` as an ordered categorical, and
        the ``probability`` that its PD lies in that grade. A further column for each grade, such as
        ``p_A``, is the probability that the PD lies in that one. For plain PDs, every probability
        is 0 or 1.

    Examples
    --------
    >>> grades = pdm.risk.assign_grades(loans_fit, {"A": 0.05, "B": 1}, rows=loans.head())
    >>> grades.columns.tolist()
    ['mean_pd', 'rating', 'probability', 'p_A', 'p_B']
    """
    if isinstance(scale, Integral):
        raise InputError("Pass a scale. To have one proposed, call master_scale first.")
    source = LongRunPDs.of(pds, rows).yearly()
    table = resolve_scale(scale, np.empty(0))
    means = np.empty(len(source.book))
    below = np.empty((len(source.book), len(table)))

    def fill(part: slice) -> None:
        draws = source.pds(part)
        means[part] = draws.mean(axis=1)
        below[part] = np.transpose([np.mean(draws <= bound, axis=1) for bound in table["upper"]])

    on_all_cores(fill, row_slices(len(means), source.draws))
    grade = positions(table, means)
    chances = np.diff(below, prepend=0)
    content = {
        "mean_pd": means,
        "rating": pd.Categorical.from_codes(grade, table.index, ordered=True),
        "probability": chances[np.arange(len(grade)), grade],
    }
    content |= {f"p_{name}": column for name, column in zip(table.index, chances.T)}
    return pd.DataFrame(content, source.book.index)
