"""From a column of cells to numbers, flags, dates or text, guessing nothing that could be wrong."""

import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass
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

_CODE, _AMOUNT = r"0\d+([.,]\d+)?|\d{16,}", r".*\d[.,]\d.*"


def is_number(cell: Any) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")


@dataclass
class Column:
    """A column's distinct cells, with their values under each decimal mark."""

    cells: pd.Series  # indexed by row of the file
    extra_missing: Collection[str]

    def __post_init__(self) -> None:
        self._codes, self._distinct = pd.factorize(self.cells)
        folded = [cell.casefold() if isinstance(cell, str) else None for cell in self._distinct]
        named = {str(token).casefold() for token in self.extra_missing}
        keys = [columns.label_key(cell).casefold() for cell in self._distinct] if named else folded
        self._blank = np.array(
            [a in ALWAYS_MISSING or b in named for a, b in zip(folded, keys)], bool
        )
        self._gap = self._blank | np.array([cell in MISSING_NUMBER for cell in folded], bool)
        self._values = {
            mark: np.array([parse_number(cell, mark) for cell in self._distinct], float)
            for mark in ".,"
        }
        for mark, values in self._values.items():  # -999 also stands for -999.00
            stand_ins = [parse_number(token, mark) for token in named]
            self._gap |= np.isin(values, [value for value in stand_ins if value is not None])
        self._reads = {mark: ~np.isnan(v) & ~self._gap for mark, v in self._values.items()}
        self._numeric = self._reads["."] | self._reads[","]

    def _rows(self, by_distinct: np.ndarray) -> np.ndarray:
        return by_distinct[self._codes]

    def _matching(self, pattern: str) -> np.ndarray:
        found = [
            isinstance(cell, str) and bool(re.fullmatch(pattern, cell)) for cell in self._distinct
        ]
        return np.array(found, bool)

    @property
    def holds_numbers(self) -> bool:
        """Leading zeros, or more digits than a float keeps, mark a column of codes."""
        given = [cell for cell, gap in zip(self._distinct, self._gap) if not gap]
        if not given:
            return bool(self._blank.all())
        if all(isinstance(cell, bool) for cell in given) or self._holds_codes:
            return False
        return self._rows(self._numeric).sum() > self._rows(~self._gap).sum() / 2

    @property
    def _holds_codes(self) -> bool:
        """Among amounts, one such cell is a slip, which ``as_numbers`` reports."""
        amounts = self._rows(self._matching(_AMOUNT)).mean() > 0.5
        return bool(self._matching(_CODE).any()) and not (amounts and len(self._distinct) > 20)

    @property
    def proven_marks(self) -> set[str]:
        """Decimal marks that some cell can only be read with."""
        return {m for m, other in (".,", ",.") if (self._reads[m] & ~self._reads[other]).any()}

    def _refuse(self, by_distinct: np.ndarray, problem: str, remedy: str) -> None:
        columns.refuse(self.cells, self._rows(by_distinct), problem, remedy)

    def as_numbers(self, decimal: str | None, usual: str | None) -> np.ndarray:
        """``decimal`` is the user's choice, and ``usual`` what the rest of the file suggests."""
        as_text = f"If the column holds labels, pass text=[{self.cells.name!r}]."
        remedy = f"Correct it, or name it in missing=[...]. {as_text}"
        self._refuse(~self._numeric & ~self._gap, "text among its numbers", remedy)
        self._refuse(self._matching(_CODE), "a code among its numbers", remedy)
        if self._matching(r"\d\d?[+-]").any() and not self._matching(_AMOUNT).any():
            self._refuse(self._matching(r"\d+[+-]"), "a notch or a trailing minus", remedy)
        priced = sorted((self._matching(f".*[{sign}].*") for sign in "€$£"), key=np.sum)
        self._refuse(priced[0] | priced[1], "another currency", "Convert the column to one.")
        proven = sorted(self.proven_marks, key=lambda mark: -self._rows(self._reads[mark]).sum())
        mark = decimal or (proven[0] if proven else usual)
        if mark is None:
            differs = self._numeric & (self._values["."] != self._values[","])
            remedy = "Pass decimal=',' or decimal='.' to say which mark is the decimal one."
            self._refuse(differs, "numbers that can be read in two ways", remedy)
            mark = "."
        remedy = f"Use {mark!r} as the decimal mark throughout. {as_text}"
        self._refuse(self._numeric & ~self._reads[mark], "another decimal mark", remedy)
        values, per_cent = np.where(self._gap, np.nan, self._values[mark]), self._matching(".*%")
        if per_cent.any():
            bare = self._numeric & ~per_cent & (values != 0)
            self._refuse(bare, "no % sign, unlike its other rows,", "Write them all alike.")
        whole = np.all(np.abs(values) < 2**53) and np.all(values == np.round(values))
        return self._rows(values.astype(np.int64) if whole else values)

    def as_other(self) -> Any:
        """Booleans, dates that can be read in one way only, or else text."""
        given = pd.Series(self._distinct, dtype=object).mask(self._gap)
        text = given.dropna().astype(str)
        if len(text) and text.str.casefold().isin(BOOLEANS).all():
            flags = text.str.casefold().map(BOOLEANS).reindex(given.index)
            return flags.astype("boolean" if self._gap.any() else bool).array[self._codes]
        if (
            len(text)
            and (text.str.match(r"\d+[-./ ]\w+[-./ ]\d+") | given.dropna().map(_is_date)).all()
        ):
            readings = [pd.to_datetime(text, format=form, errors="coerce") for form in DATE_FORMATS]
            whole = [dates for dates in readings if dates.notna().all()]
            if whole and all(dates.equals(whole[0]) for dates in whole):
                return whole[0].astype("datetime64[us]").reindex(given.index).array[self._codes]
        return self.as_text()

    def as_text(self) -> Any:
        labels = [
            None if blank else columns.label_key(c) for c, blank in zip(self._distinct, self._blank)
        ]
        return pd.array(labels, dtype="str")[self._codes]


def _is_date(cell: Any) -> bool:
    return isinstance(cell, datetime.date)
