"""The cells that a user declares for a feature's categories, by grouping or ordering them."""

import difflib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns, labels
from pd_models.data.errors import InputError, warn
from pd_models.data.spellings import ALWAYS_MISSING


def gaps_among(values: pd.Series) -> np.ndarray:
    """Which rows of a column of categories are missing."""
    rows, keys = columns.coded_keys(values)
    return columns.are_gaps(keys)[rows]


class DeclaredCells(NamedTuple):
    """Each keeps its own effect, however few rows it has."""

    cells: Sequence[list[str]] = ()
    ordered: bool = False  # then they hold every category

    @classmethod
    def of(cls, values: pd.Series, groups: Any, order: Sequence[Any] | None) -> "DeclaredCells":
        grouped = _groups(values, groups)
        if order is None:
            return cls(grouped)
        ranked = [key for key in _keys("monotone", values, order) if key]
        unlisted = (labels.positions(values, ranked) < 0) & ~gaps_among(values)
        remedy = "Add them to its list in monotone=, or leave those cells empty."
        columns.refuse(values, unlisted, "categories that have no place in its order", remedy)
        return cls(_joined_in_order(values, ranked, grouped), ordered=True)

    @property
    def levels(self) -> list[str]:
        return [level for cell in self.cells for level in cell]


NO_CELLS = DeclaredCells()


def _is_a_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def _keys(option: str, values: pd.Series, given: Iterable[Any]) -> list[str]:
    keys = [columns.label_key(label) for label in given]
    if twice := [key for key, count in Counter(keys).items() if count > 1]:
        raise InputError(f"{option}[{values.name!r}] names {columns.listed(twice)} twice.")
    return keys


def _groups(values: pd.Series, given: Any) -> list[list[str]]:
    if not _is_a_list(given) or not all(_is_a_list(group) and len(group) for group in given):
        raise InputError(
            f"groups[{values.name!r}] must be a list of lists of categories, such as "
            f"[['car', 'bike'], ['house', 'flat']], not {given!r}."
        )
    named = _keys("groups", values, (label for group in given for label in group))
    if gaps := [key for key in named if key.casefold() in ALWAYS_MISSING]:
        raise InputError(
            f"groups[{values.name!r}] names {columns.listed(gaps)}, which stands for a gap. Gaps "
            "keep their own effect. To group them, first fill them with a label."
        )
    if named:
        _check_spellings(values, named)
    return [[columns.label_key(label) for label in group] for group in given]


def _check_spellings(values: pd.Series, named: list[str]) -> None:
    """A category may be absent from these rows, but not for being written otherwise in them."""
    place = labels.positions(values, named)
    others = pd.unique(columns.label_keys(values[place < 0])).tolist()
    if (place < 0).all():
        raise InputError(
            f"groups[{values.name!r}] names none of that column's categories, which are "
            f"{columns.listed(others, 10)}."
        )
    by_folded = {key.casefold(): key for key in others}
    for absent in np.setdiff1d(np.arange(len(named)), place):
        if close := difflib.get_close_matches(named[absent].casefold(), by_folded, 1, 0.85):
            warn(
                f"groups[{values.name!r}] names {named[absent]!r}, which no row has. "
                f"Did you mean {by_folded[close[0]]!r}?"
            )


def _joined_in_order(
    values: pd.Series, ranked: list[str], groups: list[list[str]]
) -> list[list[str]]:
    group_of = {level: tuple(group) for group in groups for level in group}
    cells = [list(run) for _, run in groupby(ranked, lambda level: group_of.get(level, level))]
    for group in groups:
        if sorted(group) not in map(sorted, cells):
            raise InputError(
                f"The group {group} of {values.name!r} must be neighbours in its order."
            )
    return cells
