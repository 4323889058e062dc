"""From a column of cells to numbers, flags, dates or text, guessing nothing that could be wrong."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.spellings import (
    ALWAYS_MISSING,
    BOOLEANS,
    DATE_FORMATS,
    MISSING_NUMBER,
    parse_number,
)

_CODE = r"0\d+(?:[.,]\d+)?|\d{16,}"
_AMOUNT = r".*\d[.,]\d.*"
# Spares parsing words, identifiers and dates one by one. Its letters are in no "1e5" or "infinity".
_NO_NUMBER = r"[a-dghj-mo-su-xz:/]|^[efnty]|^i[^n]|\d-\d"
_SAMPLE = 10_000


def is_number(cell: Any) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")


def integers_if_whole(values: np.ndarray) -> np.ndarray:
    whole = np.all(np.abs(values) < 2**53) and np.all(values == np.round(values))
    return values.astype(np.int64) if whole else values


class Gaps:
    """The spellings of a missing value.

    ``blanks`` mean missing in any column. ``words`` do so in a column of numbers, and so do the
    ``sentinels``, which are numbers such as −999 as they read under each decimal mark.
    """

    def __init__(self, extra: Iterable[str]) -> None:
        named = {str(token).casefold() for token in extra}
        self.blanks = ALWAYS_MISSING | named
        self.words = self.blanks | MISSING_NUMBER
        self.sentinels = {  # -999 also stands for -999.00
            mark: [value for token in named if (value := parse_number(token, mark)) is not None]
            for mark in ".,"
        }

    def __contains__(self, cell: str) -> bool:
        return cell.casefold() in self.words or any(
            parse_number(cell, mark) in values for mark, values in self.sentinels.items()
        )


def _factorize(cells: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each cell's position among the distinct ones, and those.

    A column that starts like identifiers is not searched for repeats, which takes long and saves
    nothing.
    """
    if len(cells) > _SAMPLE and cells.iloc[:_SAMPLE].is_unique:
        return np.arange(len(cells)), pd.Index(cells, dtype=cells.dtype)
    return pd.factorize(cells)


class Column:
    """A column's distinct cells, with their values under each decimal mark."""

    def __init__(self, cells: pd.Series, gaps: Gaps) -> None:
        self.cells = cells  # indexed by row of the file
        self._codes, self._distinct = _factorize(cells)
        if cells.dtype == object:
            self._is_text = np.array([isinstance(cell, str) for cell in self._distinct])
            self._labels = pd.Series(map(columns.label_key, self._distinct), dtype="str")
        else:
            self._is_text = np.ones(len(self._distinct), bool)
            self._labels = pd.Series(self._distinct)
        text = self._labels.str
        self._folded = text.lower() if text.isascii().all() else text.casefold()
        self._blank = self._folded.isin(gaps.blanks).to_numpy()
        self._gap = self._folded.isin(gaps.words).to_numpy()
        for mark, sentinels in gaps.sentinels.items():
            if sentinels:
                self._gap = self._gap | np.isin(self._values[mark], sentinels)

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        """Each distinct cell's value under each decimal mark; NaN where it is no number."""
        possible = ~(self._folded.str.contains(_NO_NUMBER).to_numpy() & self._is_text)
        cells = self._distinct[possible].tolist()
        values = {mark: np.full(len(possible), np.nan) for mark in ".,"}
        for mark in values:
            values[mark][possible] = np.array([parse_number(cell, mark) for cell in cells], float)
        return values

    @cached_property
    def _reads(self) -> dict[str, np.ndarray]:
        """Under each decimal mark, which distinct cells are numbers and not missing."""
        return {mark: ~np.isnan(values) & ~self._gap for mark, values in self._values.items()}

    @property
    def _numeric(self) -> np.ndarray:
        return self._reads["."] | self._reads[","]

    def _rows(self, by_distinct: np.ndarray) -> np.ndarray:
        """Spread values of the distinct cells over the rows."""
        return by_distinct[self._codes]

    def _matching(self, pattern: str) -> np.ndarray:
        return self._labels.str.fullmatch(f"(?:{pattern})").to_numpy() & self._is_text

    @property
    def holds_numbers(self) -> bool:
        """Whether most filled cells are numbers, and the column holds neither flags nor codes."""
        if self._gap.all():
            return bool(self._blank.all())
        if self._holds_flags or self._holds_codes:
            return False
        return self._rows(self._numeric).sum() > self._rows(~self._gap).sum() / 2

    @property
    def _holds_flags(self) -> bool:
        return bool(self._folded[~self._gap].isin(BOOLEANS).all() and not self._gap.all())

    @property
    def _holds_codes(self) -> bool:
        """Whether leading zeros, or more digits than a float keeps, mark a column of codes.

        Among amounts, one such cell is a typing error, which ``as_numbers`` reports.
        """
        text = self._labels.str  # plain tests come first, being far quicker than patterns
        if not (text.startswith("0") | (text.len() >= 16)).any() or not self._matching(_CODE).any():
            return False
        if len(self._distinct) <= 20 or not (self.has_comma or self._contains(".")):
            return True
        return self._rows(self._matching(_AMOUNT)).mean() <= 0.5

    def _contains(self, character: str) -> bool:
        return bool(self._labels.str.contains(character, regex=False).any())

    @property
    def has_comma(self) -> bool:
        return self._contains(",")

    @property
    def proven_marks(self) -> set[str]:
        """Decimal marks that some cell can only be read with."""
        reads = self._reads
        opposites = {".": ",", ",": "."}
        return {mark for mark, other in opposites.items() if (reads[mark] & ~reads[other]).any()}

    def _refuse(self, by_distinct: np.ndarray, problem: str, remedy: str) -> None:
        columns.refuse(self.cells, self._rows(by_distinct), problem, remedy)

    def as_numbers(self, decimal: str | None, usual: str | None) -> np.ndarray:
        """The column as numbers, or an error that names the cells that cannot be read safely.

        ``decimal`` is the mark that the user chose, and ``usual`` is the one that the rest of the
        file suggests.
        """
        as_text = f"If the column holds labels, pass text=[{self.cells.name!r}]."
        remedy = f"Correct it, or name it in missing=[...]. {as_text}"
        self._refuse(~self._numeric & ~self._gap, "text among its numbers", remedy)
        self._refuse(self._matching(_CODE), "a code among its numbers", remedy)
        if self._matching(r"\d\d?[+-]").any() and not self._matching(_AMOUNT).any():
            self._refuse(self._matching(r"\d+[+-]"), "a notch or a trailing minus", remedy)
        by_currency = [self._matching(f".*[{sign}].*") for sign in "€$£"]
        rarest, rarer, _commonest = sorted(by_currency, key=np.sum)
        self._refuse(rarest | rarer, "another currency", "Convert the column to one.")
        proven = sorted(self.proven_marks, key=lambda mark: -self._rows(self._reads[mark]).sum())
        mark = decimal or (proven[0] if proven else usual)
        if mark is None:
            differs = self._numeric & (self._values["."] != self._values[","])
            remedy = "Pass decimal=',' or decimal='.' to say which mark is the decimal one."
            self._refuse(differs, "numbers that can be read in two ways", remedy)
            mark = "."
        remedy = f"Use {mark!r} as the decimal mark throughout. {as_text}"
        self._refuse(self._numeric & ~self._reads[mark], "another decimal mark", remedy)
        values = np.where(self._gap, np.nan, self._values[mark])
        per_cent = self._matching(".*%")
        if per_cent.any():
            bare = self._numeric & ~per_cent & (values != 0)
            self._refuse(bare, "no % sign, unlike its other rows,", "Write them all alike.")
        return self._rows(integers_if_whole(values))

    def as_other(self) -> Any:
        """Booleans, dates that can be read in one way only, or else text."""
        if self._holds_flags:
            flags = self._folded.mask(self._gap).map(BOOLEANS)
            return flags.astype("boolean" if self._gap.any() else bool).array[self._codes]
        text = self._labels[~self._gap]
        forms = [form for form in DATE_FORMATS if _dates(text[:1], form).notna().any()]
        if forms and text.str.match(r"\d+[-./ ]\w+[-./ ]\d+").all():
            whole = [dates for form in forms if (dates := _dates(text, form)).notna().all()]
            if whole and all(dates.equals(whole[0]) for dates in whole):
                dates = whole[0].astype("datetime64[us]").reindex(self._labels.index)
                return dates.array[self._codes]
        return self.as_text()

    def as_text(self) -> Any:
        labels = self._labels.mask(self._blank).array
        return labels if len(labels) == len(self._codes) else labels[self._codes]


def _dates(text: pd.Series, form: str) -> pd.Series:
    return pd.to_datetime(text, format=form, errors="coerce")
