"""A column of raw ratings, as grades in their order, default and withdrawal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns, limits
from pd_models.data.errors import warn
from pd_models.data.grade_labels import (
    POOLED_AMONG_LETTERS,
    are_agency_labels,
    flags_of,
    is_lettered,
    is_ordered,
    notch,
    order_of_labels,
    without_flags,
)
from pd_models.data.grade_order import REMEDY
from pd_models.data.transitions import DEFAULT, WITHDRAWN, is_status

type Statuses = columns.Label | Sequence[columns.Label]


@dataclass(frozen=True)
class States:
    """The grades, best first, then default, and then withdrawal. A state's code is its position."""

    grades: list[columns.Label]

    @property
    def labels(self) -> list[columns.Label]:
        return [*self.grades, DEFAULT, WITHDRAWN]

    @property
    def default(self) -> int:
        return len(self.grades)

    @property
    def withdrawn(self) -> int:
        return len(self.grades) + 1


class Ratings(NamedTuple):
    states: States
    codes: np.ndarray  # of each row's state; −1 if its rating is blank
    labels: np.ndarray  # a number for each row's rating as it was written
    flagged: int  # how many rows have a watch, an outlook or a suffix

    @classmethod
    def read(cls, values: pd.Series, default: Statuses, withdrawn: Statuses) -> "Ratings":
        labels, _ = pd.factorize(values, use_na_sentinel=False)
        distinct = values[~pd.Index(labels).duplicated()]
        rows = np.bincount(labels)
        states, codes = _read_distinct(distinct, rows, default, withdrawn)
        return cls(states, codes[labels], labels, int(rows[flags_of(distinct) != ""].sum()))


def _read_distinct(
    ratings: pd.Series, rows: np.ndarray, default: Statuses, withdrawn: Statuses
) -> tuple[States, np.ndarray]:
    """The states, and the code of each distinct rating. ``rows`` says how often each occurs."""
    is_default = _is_any(ratings, default)
    is_withdrawn = _is_any(ratings, withdrawn)
    if not is_default.any() and not np.array_equal(default, DEFAULT):
        warn(f"Column {ratings.name!r} never holds {default!r}, so no default is counted.")
    is_graded = ~is_default & ~is_withdrawn & (columns.label_keys(ratings) != "")
    graded = _in_one_spelling(without_flags(ratings[is_graded]), rows[is_graded])
    keys = columns.label_keys(graded)
    limits.GRADES_OF_MOVES.check(f"Column {ratings.name!r} has", len(set(keys)))
    clash = np.isin(keys, [DEFAULT, WITHDRAWN])
    columns.refuse(graded, clash, "a grade named as the result names a status", "Rename it.")

    states = States(_best_first(graded))
    grade_keys = pd.Index([*map(str, states.grades)], dtype=object)
    if np.array_equal(default, DEFAULT) and {"C", "E"} <= set(grade_keys):
        warn(
            f"Column {ratings.name!r} has the grades C and E, but D is taken to mean default. If "
            "it is a grade, rename it, and name the label of default with default=."
        )
    codes = np.select([is_default, is_withdrawn], [states.default, states.withdrawn], -1)
    codes[is_graded] = grade_keys.get_indexer(pd.Index(keys, dtype=object))
    return states, codes


def _is_any(ratings: pd.Series, statuses: Statuses) -> np.ndarray:
    labels = np.atleast_1d(np.array(statuses, object))
    return np.any([is_status(ratings, label) for label in labels], axis=0)


def _in_one_spelling(grades: pd.Series, rows: np.ndarray) -> pd.Series:
    """Spellings of one agency grade, such as BBB-, bbb- and Baa3, become the commonest of them."""
    if is_ordered(grades):
        return grades
    keys = pd.Series(columns.label_keys(grades), grades.index, name=grades.name)
    spellings = list(
        pd.Series(rows).groupby(keys.to_numpy()).sum().sort_values(kind="stable").index
    )
    if not are_agency_labels(spellings):
        return grades

    def meaning(label: str) -> str | float:
        return label.upper() if is_lettered(spellings) else notch(label, POOLED_AMONG_LETTERS)

    commonest = {meaning(label): label for label in spellings}
    return keys.map({label: commonest[meaning(label)] for label in spellings})


def _best_first(grades: pd.Series) -> list[columns.Label]:
    """In the agencies' order, or else an ordered categorical's, or else that of the labels."""
    typed = {str(label): label for label in columns.levels(grades)}
    keys = list(typed)
    if is_ordered(grades) and not are_agency_labels(keys):
        return list(typed.values())
    # Categories that someone has listed say more than numbers do, since 10 may be the best grade.
    order = order_of_labels(keys)
    if order and isinstance(grades.dtype, pd.CategoricalDtype) and not are_agency_labels(keys):
        order = keys if keys == order[::-1] != sorted(keys) else order
    if order is None and len(keys) > 1:
        warn(
            f"The labels in column {grades.name!r} do not say which grade is better. The moves are "
            f"listed from {columns.listed(keys, 25)}, which `migration` would take as best first. "
            f"{REMEDY}"
        )
    return [typed[key] for key in order or keys]
