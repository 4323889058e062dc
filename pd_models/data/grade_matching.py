"""Finding each rating among the grades of a given scale, however an agency or a vendor wrote it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pd_models.data import columns, labels
from pd_models.data.grade_labels import POOLED_AMONG_LETTERS, is_pooled, notch, unflagged
from pd_models.data.transitions import DEFAULT, WITHDRAWN, is_status

_FIRST_CCC = 17  # the notch of CCC+
_CC = 20
_POOLED_CC = ("cc/c", "cc-c", "ca/c", "ca-c")


def notches_of(grades: Sequence[columns.Label]) -> np.ndarray:
    """Each grade's place on the agencies' scale of 21 notches, or NaN."""
    return np.array([notch(str(grade), POOLED_AMONG_LETTERS) for grade in grades])


def grade_positions(ratings: pd.Series, grades: Sequence[columns.Label]) -> np.ndarray:
    """Each rating's position among the grades. A row that has none of them is refused."""
    found = labels.positions(ratings, grades)
    rows, keys = pd.factorize(columns.label_keys(ratings))
    respelt = np.array([_position(key, grades) for key in keys])
    found = np.where(found < 0, respelt[rows], found)

    unknown = found < 0
    is_unrated = columns.are_gaps(keys)[rows] | is_status(ratings, WITHDRAWN)
    remedy = "Keep the rows that have a rating. The fit can then predict the others."
    columns.refuse(ratings, unknown & is_unrated, "no rating", remedy)
    remedy = "Remove those rows: a borrower that is in default has no PD."
    columns.refuse(ratings, unknown & is_status(ratings, DEFAULT), "a rating of default", remedy)
    remedy = (
        f"Its grades are {columns.listed(grades, 25)}. Add the others to it, or rename the "
        "ratings. A last grade that is named 'CCC/C' takes all from CCC+ down."
    )
    columns.refuse(ratings, unknown, "ratings that are not in grade_pds", remedy)
    return found


def _position(rating: str, grades: Sequence[columns.Label]) -> int:
    """That of a rating which is not spelt as a grade is; -1 if there is none."""
    folded = [_folded(str(grade)) for grade in grades]
    for spelling in (rating, unflagged(rating)):
        if folded.count(_folded(spelling)) == 1:
            return folded.index(_folded(spelling))

    # A scale may end in a grade of default. Any other label shows that it is no agency's.
    ends_in_default = is_status(pd.Series(grades[-1:]), DEFAULT).item()
    notches = notches_of(grades[:-1] if ends_in_default else grades)
    place = notch(rating, POOLED_AMONG_LETTERS)
    if np.isnan(notches).any() or not _is_lettered_as_agencies_do(notches):
        return -1
    if ends_in_default and is_status(pd.Series([rating]), DEFAULT).item():
        return len(grades) - 1
    if np.isnan(place):
        return -1
    last = len(notches) - 1
    if is_pooled(rating):  # it does not say which of several grades it is
        return last if np.flatnonzero(notches >= _FIRST_CCC).tolist() == [last] else -1
    if place in notches:
        return int(np.argmax(notches == place))
    if is_pooled(str(grades[last])) and place >= _FIRST_CCC:
        return last
    if _folded(str(grades[last])) in _POOLED_CC and place > _CC:
        return last
    # BBB+ is a BBB where the scale has whole letters, but not where it only lacks that notch.
    letter = _whole_letter(place)
    alike = [i for i, own in enumerate(notches) if _whole_letter(own) == letter]
    return alike[0] if notches[alike].tolist() == [letter] else -1


def _is_lettered_as_agencies_do(notches: np.ndarray) -> bool:
    """A, B and C alone are an internal scale, on which an agency's A+ or Ca has no place."""
    return not set(notches) <= {6, 15, 21}


def _folded(label: str) -> str:
    return "".join(label.split()).casefold()


def _whole_letter(place: float) -> float:
    """The notch of AA for AA+ and AA-, and so on. AAA, CC and C have no notches."""
    if place == 1:
        return 1
    return 3 * round(place / 3) if place < _CC - 0.5 else round(place)
