"""A master scale: grades as ranges of PD."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pd_models.data import columns
from pd_models.data.errors import InputError, check_count, warn
from pd_models.data.frames import takes_tables
from pd_models.results.summaries import row_slices
from pd_models.results.threads import on_all_cores
from pd_models.risk.sources import Source
from pd_models.validation.arrays import fractions

_USAGE = "scale must be a number of grades, {grade: upper bound}, or a table with a column 'upper'."


def resolve_scale(scale: Any, pds: np.ndarray) -> pd.DataFrame:
    """By ``rating``: ``lower``, ``upper``, and any ``pd`` of the user's. A number proposes one."""
    if isinstance(scale, Integral):
        scale = _proposed(check_count("scale", scale, 2), pds)
    if isinstance(scale, Mapping | pd.Series):
        scale = pd.Series(scale).to_frame("upper").rename_axis("rating")
    if not isinstance(scale, pd.DataFrame) or scale.empty:
        raise InputError(_USAGE)
    if columns.has_column(scale, "rating"):
        scale = scale.set_index(columns.column(scale, "rating").name)
    elif isinstance(scale.index, pd.RangeIndex) and scale.index.name is None:
        raise InputError("The scale's grades have no names. Give it a column 'rating'.")
    names, given = scale.index.to_series(name="rating"), columns.column(scale, "upper")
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


def _proposed(count: int, pds: np.ndarray) -> dict[int, float]:
    low, high = logit(np.quantile(pds, [0.01, 0.99]).clip(1e-9, 1 - 1e-9))
    bounds = sorted(
        {float(f"{p:.3g}") for p in expit(np.linspace(low, high, count + 1)[1:-1])} | {1.0}
    )
    return dict(enumerate(bounds, start=1))


def positions(scale: pd.DataFrame, pds: np.ndarray) -> np.ndarray:
    return np.searchsorted(scale["upper"].to_numpy(), pds)


@takes_tables
def master_scale(pds: Any, scale: Any = 10, *, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """A row a grade: its ``lower`` and ``upper`` bounds, ``obligors``, ``share`` and ``mean_pd``.

    Parameters
    ----------
    pds, rows
        As for `risk_weight`. A borrower's grade is that of its mean PD.
    scale
        A number of grades to propose: equally wide in log odds, between the PDs' 1st and 99th
        percentiles. Or your own, best first, as ``{grade: upper bound}`` or as a table with the
        columns ``rating``, ``upper`` and perhaps ``pd``. A PD on a bound has the better grade.

    Examples
    --------
    >>> scale = {"A": 0.01, "B": 0.05, "C": 1}
    >>> pdm.risk.master_scale([0.002, 0.01, 0.2], scale)["obligors"].to_dict()
    {'A': 2, 'B': 0, 'C': 1}
    """
    means = Source.of(pds, rows).yearly().means()[:, 0]
    table = resolve_scale(scale, means)
    if isinstance(scale, int) and len(table) < scale:
        warn(f"The PDs are too alike for {scale} grades, so the scale has {len(table)}.")
    grade = positions(table, means)
    table["obligors"] = np.bincount(grade, minlength=len(table))
    sums = np.bincount(grade, means, len(table))
    return table.assign(share=table["obligors"] / len(means), mean_pd=sums / table["obligors"])


@takes_tables
def assign_grades(pds: Any, scale: Any, *, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each borrower's ``mean_pd`` and its ``rating``, with the posterior ``probability`` of that.

    A further column for each grade, such as ``p_A``, is the chance that the PD lies in it. ``pds``,
    ``rows`` and ``scale`` are as for `master_scale`, whose result may be the scale. A number will
    not do, since a borrower's grade must not depend on who else is graded.

    Examples
    --------
    >>> grades = pdm.risk.assign_grades(loans_fit, {"A": 0.05, "B": 1}, rows=loans.head())
    >>> grades.columns.tolist()
    ['mean_pd', 'rating', 'probability', 'p_A', 'p_B']
    """
    if isinstance(scale, Integral):
        raise InputError("Pass a scale. To have one proposed, call master_scale first.")
    source, table = Source.of(pds, rows).yearly(), resolve_scale(scale, np.empty(0))
    means, below = np.empty(len(source.rows)), np.empty((len(source.rows), len(table)))

    def fill(part: slice) -> None:
        draws = source.pds(part)
        means[part] = draws.mean(axis=1)
        below[part] = np.transpose([np.mean(draws <= bound, axis=1) for bound in table["upper"]])

    on_all_cores(fill, row_slices(len(means), source.draws))
    grade, chances = positions(table, means), np.diff(below, prepend=0)
    content = {
        "mean_pd": means,
        "rating": pd.Categorical.from_codes(grade, table.index, ordered=True),
        "probability": chances[np.arange(len(grade)), grade],
    }
    content |= {f"p_{name}": column for name, column in zip(table.index, chances.T)}
    return pd.DataFrame(content, source.rows.index)
