"""The order of grades that are no agency's and no numbers: by their labels, or else by their rows.

Rows declare an order only if someone put them in it. Rows that are sorted by name or shuffled, and
an order that the default rates contradict, get a warning.
"""

import graphlib
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.data import columns
from pd_models.data.errors import InputError, warn
from pd_models.data.grade_labels import order_of_labels

REMEDY = "Make the column an ordered categorical, best grade first."
_LEVEL = 0.001  # at which two grades' default rates contradict their order, over all pairs


class Listing(NamedTuple):
    """The grades as a table's rows list them."""

    grades: list[str]
    flaw: str = ""  # why that is no order, if it is none
    is_refused: bool = False  # whether the flaw is an error, unless the labels give the order

    @classmethod
    def of_rows(cls, name: str, keys: np.ndarray, years: np.ndarray | None) -> "Listing":
        """With years, each year gives part of the order."""
        grades = list(dict.fromkeys(keys))
        if years is None:
            return cls(grades)
        listing = cls.of_parts(grades, (keys[years == year] for year in set(years)), name)
        return listing._replace(is_refused=True)

    @classmethod
    def of_parts(cls, grades: list[str], parts: Iterable[Iterable[str]], name: str) -> "Listing":
        """The one order in which every part lists its grades; failing that, ``grades`` as given."""
        steps = {step for part in parts for step in pairwise(dict.fromkeys(part))}
        worse_than = {key: [better for better, worse in steps if worse == key] for key in grades}
        try:
            order = list(graphlib.TopologicalSorter(worse_than).static_order())
        except graphlib.CycleError:
            return cls(grades, f"The rows list {name!r} in different orders.")
        for pair in pairwise(order):
            if pair not in steps:
                return cls(grades, f"No year shows which of {columns.listed(pair)} is better.")
        return cls(order)


class GradeCounts(NamedTuple):
    """The obligors and defaults of each row, with the key of its grade."""

    keys: np.ndarray
    obligors: np.ndarray
    defaults: np.ndarray

    def along(self, order: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """The obligors and defaults of each of these grades."""
        grade = pd.Index(order).get_indexer(pd.Index(self.keys))
        obligors = np.bincount(grade, self.obligors, len(order))
        return obligors, np.bincount(grade, self.defaults, len(order))


def rates_fall(grade: np.ndarray, obligors: np.ndarray, defaults: np.ndarray, z: float = 0) -> bool:
    """Whether defaulters sit in better grades than obligors do, by ``z`` standard errors."""
    if not defaults.any():
        return False
    mean = np.average(grade, weights=obligors)
    error = np.sqrt(np.average((grade - mean) ** 2, weights=obligors) / defaults.sum())
    return bool(np.average(grade, weights=defaults) < mean - z * error - 1e-9)


def best_first(name: str, listing: Listing, counts: GradeCounts) -> list[str]:
    listed = listing.grades
    obligors, defaults = counts.along(listed)
    falls = rates_fall(np.arange(len(listed)), obligors, defaults)
    is_alphabetical = listed in (sorted(listed), sorted(listed, key=str.casefold))

    if by_labels := order_of_labels(listed):
        # On some scales R10 is the best grade, or 1+ is worse than 1. Their rows show it.
        other_signs = order_of_labels(listed, plus_is_better=False) or []
        is_variant = listed in (by_labels[::-1], other_signs, other_signs[::-1])
        is_meant = not (listing.flaw or is_alphabetical or falls)
        return listed if is_variant and is_meant else by_labels

    if listing.flaw and listing.is_refused:
        raise InputError(f"{listing.flaw} {REMEDY}")
    rates = defaults / np.maximum(obligors, 1)
    if np.all(np.diff(rates) > 0):  # the defaults bear the order out, however it came about
        return listed
    doubt = ""
    if listing.flaw:
        doubt = listing.flaw
    elif is_alphabetical:
        doubt = "That is only the order of their names."
    elif not falls and (pair := _reversed_pair(listed, obligors, defaults)):
        doubt = f"But {pair[0]!r} defaults far more often than {pair[1]!r}."
    if doubt:
        warn(
            f"The labels in column {name!r} do not say which grade is better, so they are taken in "
            f"the order of their rows, {columns.listed(listed, 25)}. {doubt} {REMEDY}"
        )
    return listed


def _reversed_pair(order: list[str], obligors: np.ndarray, defaults: np.ndarray) -> list[str]:
    """Two grades of which the better plainly defaults more, by Fisher's exact test; or none."""
    better, worse = np.triu_indices(len(order), 1)
    p_values = stats.hypergeom.sf(
        defaults[better] - 1,
        obligors[better] + obligors[worse],
        defaults[better] + defaults[worse],
        obligors[better],
    )
    plainest = np.nan_to_num(p_values, nan=1).argmin()
    if p_values[plainest] < _LEVEL / len(p_values):
        return [order[better[plainest]], order[worse[plainest]]]
    return []
