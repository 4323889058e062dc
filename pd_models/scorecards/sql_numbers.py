"""A numeric feature in SQL, read as `columns.numbers` reads it, whatever its column's type."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data.precision import snap
from pd_models.data.spellings import ALWAYS_MISSING, BOOLEANS, MISSING_NUMBER
from pd_models.features.axes import Axis, Knots, PDKnots, coding_of
from pd_models.features.column_encoders import NumericWoe
from pd_models.scorecards.sql_dialects import Dialect, When, among, case

# The SQL of a cell's effect: a number, or in a pair a CASE over the other feature.
type EffectAsSql = Callable[[np.ndarray], str]

NEGATIVE_NAN = "-nan"  # as DuckDB writes the NaN that comes of 0 / 0
INFINITIES = ["inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"]
_GAPS = sorted({*ALWAYS_MISSING, *MISSING_NUMBER, NEGATIVE_NAN})
_PADDING = " \t\r\n"


class _Interval(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True)
class NumberColumn:
    dialect: Dialect
    column: str  # as SQL
    axes: Sequence[Axis]  # the feature's own, and those of its pairs

    @cached_property
    def _text(self) -> str:
        return f"LOWER({self.dialect.trimmed(self.dialect.as_text(self.column), _PADDING)})"

    @cached_property
    def _is_gap(self) -> str:
        # A blank is NULL in Oracle, and is among the words elsewhere.
        return f"{self._text} IS NULL OR {self.dialect.among(self._text, _GAPS)}"

    @cached_property
    def _flags(self) -> dict[str, bool]:
        """The words for 0 and 1, if the feature may be a flag. They make each use of it longer."""
        coding = _coding(self.axes[0])
        if isinstance(coding, Knots):
            return BOOLEANS if set(coding.knots) <= {0, 1} else {}
        return BOOLEANS if len(coding.cuts) < 2 and all(0 <= c <= 1 for c in coding.cuts) else {}

    @cached_property
    def _x(self) -> str:
        dialect = self.dialect
        if not self._flags:
            return dialect.column_as_number(self.column, self._text)
        digits = [
            When(dialect.string(word), dialect.string(str(int(flag))))
            for word, flag in self._flags.items()
        ]
        return dialect.text_as_number(case(digits, otherwise=self._text, of=self._text))

    def is_unreadable(self) -> str:
        """A condition. Where it is false, `effect` is right, and no cast in it raises an error."""
        dialect = self.dialect
        doubts = []
        if doubtful := self._doubtful_values():
            doubts.append(When(among(self._x, map(dialect.number, doubtful)), "1"))
        holds_pds = isinstance(self.axes[0], PDKnots)
        if holds_pds:
            doubts.append(When(f"{self._x} < 0 OR {self._x} > 1", "1"))
        in_doubt = case(doubts, "0") if doubts else "0"
        is_plain = dialect.is_plain_number(self.column)
        branches = [When(is_plain, in_doubt)] if is_plain else []
        branches += [
            When(self._is_gap, "0"),
            When(dialect.is_number(self._text), in_doubt),
        ]
        if not holds_pds:
            # Some databases hold an infinity as a number, but cannot read it from text.
            is_read = case([When(f"{self._x} <> 0", "0")], "1")
            branches.append(When(dialect.among(self._text, INFINITIES), is_read))
        if self._flags:
            branches.append(When(dialect.among(self._text, self._flags), "0"))
        return f"{case(branches, otherwise='1')} = 1"

    def _doubtful_values(self) -> list[float]:
        """Those whose cell depends on whether the column is in single precision.

        The code 99,999,999 is 100,000,000 in such a column, and SQL cannot ask for a column's type.
        """
        if not self.dialect.has_singles:
            return []
        axis = self.axes[0]
        coding = _coding(axis)
        edges = [*coding.special, *([] if isinstance(coding, Knots) else coding.cuts)]
        with np.errstate(over="ignore"):
            singles = pd.Series(edges, dtype=float).astype(np.float32)
        differs = axis.locate(singles).cell != axis.locate(singles.astype(float)).cell
        return singles[differs].tolist()

    def effect(self, axis: Axis, effects: np.ndarray, as_sql: EffectAsSql) -> str:
        """The cells are the knots or bins, then one for each special code, and one for gaps."""
        coding = _coding(axis)
        ordered = effects[: len(axis.ranks)]
        *of_codes, of_gaps = effects[len(ordered) :]
        branches = [When(self._is_gap, as_sql(of_gaps))]
        for code, effect in zip(coding.special, of_codes):
            branches.append(When(self._is_code(code, coding.special), as_sql(effect)))
        if isinstance(coding, Knots):
            branches += self._interpolated(coding.knots, ordered, as_sql)
        else:
            for cut, effect in zip(coding.cuts, ordered):
                branches.append(When(self._is_up_to(cut, coding.cuts), as_sql(effect)))
        return case(branches, otherwise=as_sql(ordered[-1]))

    def _interpolated(
        self, knots: np.ndarray, effects: np.ndarray, as_sql: EffectAsSql
    ) -> list[When]:
        """Flat up to the first knot, and then a straight line from each knot to the next."""
        number = self.dialect.number
        branches = [When(f"{self._x} <= {number(knots[0])}", as_sql(effects[0]))]
        for (low, high), (at_low, at_high) in zip(pairwise(knots), pairwise(effects)):
            onward = f"({self._x} - {number(low)}) / {number(high - low)}"
            line = f"{as_sql(at_low)} + {as_sql(at_high - at_low)} * {onward}"
            branches.append(When(f"{self._x} < {number(high)}", line))
        return branches

    def _is_up_to(self, cut: float, cuts: np.ndarray) -> str:
        number = self.dialect.number
        near = _snapped_to(cut, cuts)
        is_up_to = f"{self._x} <= {number(near.high)}"
        if _takes_in_other_whole_numbers(cut, near):
            return f"{self._x} <= {number(cut)} OR {is_up_to} AND {self._has_fraction}"
        return is_up_to

    def _is_code(self, code: float, codes: Sequence[float]) -> str:
        number = self.dialect.number
        if np.isinf(code):
            return f"{number(np.sign(code))} * {self._x} > {number(sys.float_info.max)}"
        near = _snapped_to(code, np.array(codes))
        is_near = f"{self._x} BETWEEN {number(near.low)} AND {number(near.high)}"
        if _takes_in_other_whole_numbers(code, near):
            return f"{self._x} = {number(code)} OR {is_near} AND {self._has_fraction}"
        return is_near

    @property
    def _has_fraction(self) -> str:
        return f"{self._x} <> FLOOR({self._x})"


def _coding(axis: Axis) -> Knots | NumericWoe:
    coding = coding_of(axis)
    assert isinstance(coding, Knots | NumericWoe)
    return coding


def _snapped_to(edge: float, edges: np.ndarray) -> _Interval:
    """The numbers that `snap` takes for this edge: those that are the same in single precision."""
    beside = np.nextafter([edge], np.inf)
    if snap(beside, edges, np.dtype(float)) == beside:
        return _Interval(edge, edge)
    single = np.float32(edge)
    ends = []
    for direction in np.array([-np.inf, np.inf], np.float32):
        halfway = (float(single) + float(np.nextafter(single, direction))) / 2
        ends.append(halfway if np.float32(halfway) == single else np.nextafter(halfway, edge))
    return _Interval(*ends)


def _takes_in_other_whole_numbers(edge: float, near: _Interval) -> bool:
    """`snap` never moves one whole number onto another."""
    return float(edge).is_integer() and max(near.high - edge, edge - near.low) >= 1
