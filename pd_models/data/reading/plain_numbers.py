"""A column of plain numbers and gaps, converted a block at a time and never kept as text."""

from array import array
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pd_models.data.reading import characters
from pd_models.data.reading.cells import Column, Gaps, integers_if_whole

_INFINITE = {"inf", "-inf", "Inf", "-Inf"}
_MAYBE_THOUSANDS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}([eE].*)?$"


class PlainNumbers:
    """A column of plain numbers, which gives the answers that a ``Column`` of its cells would.

    Where it cannot be sure of one, it calls ``reread`` to make that ``Column``.
    """

    def __init__(self, gaps: Gaps, reread: Callable[[], Column]) -> None:
        self._gaps = gaps
        self._reread = reread
        self._values = array("d")
        self._marks: set[str] = set()
        self._has_number = False
        self._has_worded_gap = False
        self.proven_marks: set[str] = set()
        self.has_comma = False

    def extend(self, cells: pa.Array) -> bool:
        """Take in further cells, and say whether all are plain. If not, discard this object."""
        text = characters.joined(cells)
        self.has_comma |= b"," in text
        if b" " in text:
            cells = pc.ascii_trim(cells, " ")
        ends = characters.at(cells, -1)
        worded = _distinct(cells, (ends > 0) & ~characters.between(ends, "0", "9"))
        gaps = [cell for cell in worded if cell in self._gaps]
        if set(worded) - set(gaps) - _INFINITE:
            return False
        cells = _emptied(cells, gaps)
        try:
            values = _floats(cells)
        except pa.ArrowInvalid:
            return False
        if sentinels := self._sentinels(cells, values):
            cells = _emptied(cells, sentinels)
            values = _floats(cells)
        text = characters.joined(cells)
        self._marks |= {mark for mark in ".," if mark.encode() in text}
        if len(self._marks) > 1 or _may_hold_codes(cells, values):
            return False

        if self._marks != self.proven_marks:
            marked = cells.filter(pc.match_substring(cells, min(self._marks)))
            if pc.match_substring_regex(marked, _MAYBE_THOUSANDS).false_count:
                self.proven_marks = set(self._marks)
        self._has_number |= bool(text)
        self._has_worded_gap |= any(g.casefold() not in self._gaps.blanks for g in gaps + sentinels)
        self._values.frombytes(values.data.cast("B"))
        return True

    def _sentinels(self, cells: pa.Array, values: np.ndarray) -> list[str]:
        """Cells whose value was named as missing. Under the other mark, 1.234 is 1234."""
        near = np.zeros(len(values), bool)
        for value in set().union(*self._gaps.sentinels.values()):
            near |= (values == value) | np.isclose(values, value / 1000)
        return [cell for cell in _distinct(cells, near) if cell in self._gaps]

    @property
    def holds_numbers(self) -> bool:
        return self._has_number or not self._has_worded_gap

    def as_numbers(self, decimal: str | None, usual: str | None) -> np.ndarray:
        mark = decimal or min(self.proven_marks, default=usual)
        if self._marks - {mark}:
            return self._reread().as_numbers(decimal, usual)
        return integers_if_whole(np.frombuffer(self._values))

    def as_other(self) -> object:
        return self._reread().as_other()


def _distinct(cells: pa.Array, chosen: np.ndarray) -> list[str]:
    return cells.filter(chosen).unique().to_pylist() if chosen.any() else []


def _emptied(cells: pa.Array, gaps: list[str]) -> pa.Array:
    return pc.if_else(pc.is_in(cells, pa.array(gaps)), "", cells) if gaps else cells


def _floats(cells: pa.Array) -> np.ndarray:
    """The cells' values, correctly rounded under either decimal mark. An empty cell is NaN."""
    offsets = characters.offsets(cells)
    filled = np.packbits(offsets[1:] > offsets[:-1], bitorder="little")
    buffers = [offsets - offsets[0], characters.joined(cells).replace(b",", b"."), filled]
    dotted = pa.StringArray.from_buffers(len(cells), *map(pa.py_buffer, buffers))
    return dotted.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _may_hold_codes(cells: pa.Array, values: np.ndarray) -> bool:
    """Whether any cell has a leading zero, or is a run of about 16 digits or more."""
    first = characters.at(cells, 0)
    second = characters.at(cells, 1)
    padded = (first == ord("0")) & characters.between(second, "0", "9")
    return bool(padded.any()) or any(map(str.isdecimal, _distinct(cells, values > 9e14)))
