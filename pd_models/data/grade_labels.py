"""What the labels of grades say about their order."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import warn

POOLED_AMONG_LETTERS = 18  # the notch of a pooled grade such as CCC/C, on a scale of whole letters

_SP = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C"
_MOODYS = "AAA AA1 AA2 AA3 A1 A2 A3 BAA1 BAA2 BAA3 BA1 BA2 BA3 B1 B2 B3 CAA1 CAA2 CAA3 CA C"
_NOTCHES: dict[str, float] = {
    label: i for scale in (_SP, _MOODYS) for i, label in enumerate(scale.split(), 1)
}
_NOTCHES |= {"BAA": 9, "BA": 12, "CAA": 18, "CA-C": 20, "CA/C": 20, "CC/C": 20, "CC-C": 20}
_POOLED_BOTTOM = re.compile(r"(CCC\+?|CAA1?)(-|/|TO)(CC|CA|C)")
_DBRS = re.compile(r"(?P<letters>AA?|B{1,3}|C{1,3})\(?(?:(?P<high>HIGH|H)|LOW|L)\)?")
_NOT_GRADES = {"NR", "WR", "WD", "D", "SD", "RD"}

# What agencies and vendors write around a grade: a watch, an outlook, or the kind of rating.
_PROVISIONAL = re.compile(r"(?i)^\(P\)\s*")
_FLAGS = re.compile(
    r"""(?ix) (?= \W | sf | pi | u )  # only these are written against the grade
    (?: [\s/,;:|()\[\]↑↓] | \s[-–—]\s | \*(?:\s?[-+−])? | --
    | (?:credit|rating)\s?watch | watch(?:list)? | cw | rw[npe] | rur | outlook | review
    | on | under | with | for | possible | implications | (?:down|up)grade | dng | upg | uncertain
    | neg(?:ative)? | pos(?:itive)? | sta(?:ble)? | stb | dev(?:eloping)? | evolving | nm | noo
    | sf | pi | u | unsolicited | prelim(?:inary)? | exp | hyb )+"""
)
_LONGEST_FLAGGED = 60  # characters

_SIGNS = r"(?P<signs>\++|-+)"
_NUMBERED = re.compile(
    rf"(?P<stem>\D*)(?P<rank>\d+(?:\.\d)?)(?:{_SIGNS}|(?P<part>[A-F])|\W*[^\W\d]\D\D+)?"
)
_LETTERED = re.compile(rf"(?P<letter>[A-Z])(?:{_SIGNS}|(?P<part>\d+))?")
# Basel's slotting categories, and the supervisors' classes of loans.
_NAMED_SCALES = [
    ["STRONG", "GOOD", "SATISFACTORY", "WEAK"],
    ["PASS", "WATCH", "SPECIALMENTION", "SUBSTANDARD", "DOUBTFUL", "LOSS"],
]


def _plain(label: str) -> str:
    return re.sub(r"[‐-―−﹣－]", "-", re.sub(r"\s", "", label)).upper()


def _notch_of_plain(text: str, pooled_bottom: int) -> float:
    if _POOLED_BOTTOM.fullmatch(text):
        return pooled_bottom
    if dbrs := _DBRS.fullmatch(text):
        middle = _NOTCHES[dbrs["letters"]]
        step = 1 if middle < _NOTCHES["CC"] else 1 / 3  # the others do not divide CC and C
        return middle - step if dbrs["high"] else middle + step
    return _NOTCHES.get(text, np.nan)


@lru_cache(maxsize=4096)
def unflagged(label: str) -> str:
    """An agency's grade or status without its watch, outlook or suffix. Other labels are kept."""
    if len(label) > _LONGEST_FLAGGED:
        return label
    text = _PROVISIONAL.sub("", label)
    for end in range(len(text), 0, -1):
        grade = text[:end]
        flags = text[end:]
        # In "BBB - Negative" the dash parts the two, and is no minus.
        if grade[-1].isspace() or (re.search(r"\s[-–—]$", grade) and flags[:1].isspace()):
            continue
        plain = _plain(grade)
        is_known = plain in _NOT_GRADES or not np.isnan(_notch_of_plain(plain, 0))
        if is_known and (not flags or _FLAGS.fullmatch(flags)):
            return grade
    return label


def is_ordered(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) and bool(values.cat.ordered)


def without_flags(values: pd.Series) -> pd.Series:
    """Each rating as its grade. An ordered categorical declares its own grades, flagged or not."""
    rows, keys = pd.factorize(columns.label_keys(values))
    grades = [unflagged(key) for key in keys]
    if is_ordered(values) or grades == list(keys):
        return values
    return pd.Series(np.array(grades, object)[rows], values.index, name=values.name)


def flags_of(values: pd.Series) -> np.ndarray:
    """The label of each rating that `without_flags` changes; else the empty string."""
    keys = columns.label_keys(values)
    return np.where(keys == columns.label_keys(without_flags(values)), "", keys)


def notch(label: str, pooled_bottom: int) -> float:
    """An agency label's place on the 21-notch scale, or NaN."""
    return _notch_of_plain(_plain(unflagged(label)), pooled_bottom)


def agency_bottom(values: pd.Series, keys: np.ndarray, distinct: list[str]) -> int | None:
    """The notch of the pooled bottom grade if these are agency labels, else None."""
    notches = np.array([notch(key, 0) for key in distinct])
    unknown = [key for key, place in zip(distinct, notches) if np.isnan(place)]
    if not unknown:
        are_letters = np.all((notches % 3 == 0) | (notches == 1) | (notches == 20))
        return POOLED_AMONG_LETTERS if are_letters else 17
    if sum(len(key) > 1 for key in distinct if key not in unknown) >= max(2, 2 * len(unknown)):
        remedy = "Remove unrated and already defaulted obligors: they have no PD."
        is_status = [key.upper() in _NOT_GRADES for key in keys]
        columns.refuse(values, is_status, "a status that is no grade", remedy)
        if order_of_labels(distinct) is None:
            warn(
                f"Column {values.name!r} looks like an agency scale, but {columns.listed(unknown)} "
                "is not on it, so the grades are taken in the order of their rows, best first."
            )
    return None


def is_pooled(label: str) -> bool:
    return notch(label, 0) == 0


def is_lettered(distinct: Sequence[str]) -> bool:
    """A, B, C and A1, A2, B1 are internal scales as often as agency ones, so have no notches."""
    stems = {re.sub("[^A-Z]", "", key.upper()) for key in distinct}
    return len(stems) > 1 and stems <= {"A", "B", "C"}


def are_agency_labels(labels: Sequence[str]) -> bool:
    return not np.isnan([notch(label, 0) for label in labels]).any()


def order_of_labels(labels: Sequence[str], plus_is_better: bool = True) -> list[str] | None:
    """The labels, best first, if they say so themselves; else None.

    Agencies' labels and numbers do. So do R1 to R10; 1+, 1 and 1-; 2a and 2b; and A1 to G5.
    """
    if are_agency_labels(labels):
        return sorted(labels, key=lambda label: notch(label, POOLED_AMONG_LETTERS))
    texts = [_plain(label) for label in labels]
    plus = -1 if plus_is_better else 1
    ranks = (
        _ranks_of_numbers(texts)
        or _ranks_of_numbered(texts, plus)
        or _ranks_of_lettered(texts, plus)
        or _ranks_of_names(texts)
    )
    if len(set(ranks)) < len(labels):
        return None
    return [label for _, label in sorted(zip(ranks, labels))]


# Each of these gives what sorts the labels, or nothing if they are not all of its kind.
type _Ranks = list[tuple[float, ...]]


def _ranks_of_numbers(texts: list[str]) -> _Ranks:
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce")
    return [(number,) for number in numbers] if numbers.notna().all() else []


def _ranks_of_numbered(texts: list[str], plus: int) -> _Ranks:
    found = [match for text in texts if (match := _NUMBERED.fullmatch(text))]
    if len(found) < len(texts) or len({match["stem"] for match in found}) > 1:
        return []
    return [(float(m["rank"]), plus * _pluses(m), ord(m["part"] or " ")) for m in found]


def _ranks_of_lettered(texts: list[str], plus: int) -> _Ranks:
    found = [match for text in texts if (match := _LETTERED.fullmatch(text))]
    # Letters that do not run on from A may be initials, as L, M and H are. D is often default.
    letters = "".join(sorted({match["letter"] for match in found} | {"D"}))
    runs_on = "ABCDEFGHIJKLMNOPQRSTUVWXYZ".startswith(letters) or set(letters) <= set("ABCD")
    if len(found) < len(texts) or not runs_on:
        return []
    return [(ord(m["letter"]), plus * _pluses(m), int(m["part"] or 0)) for m in found]


def _ranks_of_names(texts: list[str]) -> _Ranks:
    words = [re.sub(r"[\W_]", "", text) for text in texts]
    for scale in _NAMED_SCALES:
        if set(words) <= set(scale):
            return [(scale.index(word),) for word in words]
    return []


def _pluses(match: re.Match[str]) -> int:
    signs = match["signs"] or ""
    return signs.count("+") - signs.count("-")
