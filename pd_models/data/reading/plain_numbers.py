"""A column of plain numbers and gaps, converted a block at a time and never kept as text."""

from array import array
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pd_models.data.reading.cells import Column, Gaps, integers_if_whole

_INFINITE = {"inf", "-inf", "Inf", "-Inf"}
_MAYBE_THOUSANDS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}([eE].*)?$"


class PlainNumbers:
    """Answers as a ``Column`` of the same cells would. ``reread`` makes that one, if need be."""

    def __init__(self, gaps: Gaps, reread: Callable[[], Column]) -> None:
        self._gaps, self._reread = gaps, reread
        self._values = array("d")
        self._marks: set[str] = set()
        self._has_number = self._has_worded_gap = False
        self.proven_marks: set[str] = set()
        self.has_comma = False

    def extend(self, cells: pa.Array) -> bool:
        """Take in further cells. After False, which says that some are not plain, it is spent."""
        if b" " in _characters(cells):
            cells = pc.ascii_trim(cells, " ")
        self.has_comma |= b"," in _characters(cells)
        worded = cells.filter(~_is_digit(_character(cells, -1))).unique().to_pylist()
        gaps = [cell for cell in worded if cell in self._gaps]
        if set(worded) - set(gaps) - _INFINITE:
            return False
        try:
            given, present = _without(cells, gaps)
            values = _floats(given)
        except pa.ArrowInvalid:
            return False
        if stand_ins := self._stand_ins(given, values):
            given, present = _without(cells, gaps := gaps + stand_ins)
            values = _floats(given)
        self._marks |= {mark for mark in ".," if mark.encode() in _characters(given)}
        if len(self._marks) > 1 or _may_hold_codes(given, values):
            return False

        if self._marks != self.proven_marks:
            marked = given.filter(pc.match_substring(given, min(self._marks)))
            if pc.match_substring_regex(marked, _MAYBE_THOUSANDS).false_count:
                self.proven_marks = set(self._marks)
        self._has_number |= len(given) > 0
        self._has_worded_gap |= any(gap.casefold() not in self._gaps.blanks for gap in gaps)
        filled = np.full(len(cells), np.nan)
        filled[present] = values
        self._values.frombytes(filled.tobytes())
        return True

    def _stand_ins(self, cells: pa.Array, values: np.ndarray) -> list[str]:
        """Cells whose value was named as missing. Under the other mark, 1.234 is 1234."""
        near = np.zeros(len(values), bool)
        for value in set().union(*self._gaps.stand_ins.values()):
            near |= (values == value) | np.isclose(values, value / 1000)
        return [cell for cell in cells.filter(near).unique().to_pylist() if cell in self._gaps]

    @property
    def holds_numbers(self) -> bool:
        return self._has_number or not self._has_worded_gap

    def as_numbers(self, decimal: str | None, usual: str | None) -> np.ndarray:
        if self._marks - {decimal or min(self.proven_marks, default=usual)}:
            return self._reread().as_numbers(decimal, usual)
        return integers_if_whole(np.frombuffer(self._values))

    def as_other(self) -> object:
        return self._reread().as_other()


def _without(cells: pa.Array, gaps: list[str]) -> tuple[pa.Array, np.ndarray | slice]:
    """The other cells, and where they stand."""
    if not gaps:
        return cells, slice(None)
    present = ~pc.is_in(cells, pa.array(gaps)).to_numpy(zero_copy_only=False)
    return cells.filter(present), present


def _floats(cells: pa.Array) -> np.ndarray:
    """Correctly rounded, whichever the decimal mark."""
    if b"," in (characters := _characters(cells)):
        offsets = _offsets(cells)
        buffers = map(pa.py_buffer, [offsets - offsets[0], characters.replace(b",", b".")])
        cells = pa.StringArray.from_buffers(len(cells), *buffers)
    return cells.cast(pa.float64()).to_numpy()


def _may_hold_codes(cells: pa.Array, values: np.ndarray) -> bool:
    """Leading zeros, or 16 digits and nothing else."""
    padded = (_character(cells, 0) == ord("0")) & _is_digit(_character(cells, 1))
    return bool(padded.any() or pc.ascii_is_decimal(cells.filter(values > 9e14)).true_count)


# Arrow keeps a column's text as one run of bytes, which NumPy searches far faster than a regex.


def _offsets(cells: pa.Array) -> np.ndarray:
    return np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)


def _characters(cells: pa.Array) -> bytes:
    offsets = _offsets(cells)
    return cells.buffers()[2][offsets[0] : offsets[-1]].to_pybytes()


def _character(cells: pa.Array, position: int) -> np.ndarray:
    """Each cell's byte at that position, from its end if negative; 0 where it has none."""
    offsets, characters = _offsets(cells), np.frombuffer(cells.buffers()[2], np.uint8)
    if not len(characters):
        return np.zeros(len(cells), np.uint8)
    starts, ends = offsets[:-1], offsets[1:]
    at = (ends if position < 0 else starts) + position
    return characters.take(at, mode="clip") * ((starts <= at) & (at < ends))


def _is_digit(characters: np.ndarray) -> np.ndarray:
    return (ord("0") <= characters) & (characters <= ord("9"))
