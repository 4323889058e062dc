"""Tables of moves between grades, long or wide, as one checked row for each period and grade."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.counts import is_total_label
from pd_models.data.errors import InputError, check_choice, warn
from pd_models.data.grades import Scale, learn_scale
from pd_models.data.records import Record

DEFAULT, WITHDRAWN = "D", "NR"
RULES = {
    "drop": "left out of their year",
    "stay": "counted as keeping their grade",
    "default": "counted as defaults",
}
_ALSO = {DEFAULT: ["SD", "RD", "DEFAULT"], WITHDRAWN: ["WR", "WD", "WITHDRAWN"]}


def is_status(values: pd.Series, status: columns.Label) -> np.ndarray:
    """Whether each label is this status. The usual ones have the agencies' other spellings too."""
    key = columns.label_key(status)
    rows, keys = pd.factorize(columns.label_keys(values))
    return np.isin([k.upper() for k in keys], [key.upper(), *_ALSO.get(key, [])])[rows]


@dataclass(frozen=True)
class MoveColumns(Record):
    """The names in a table of moves, and the rule for withdrawals."""

    year: str = "year"
    rating: str = "rating"
    to: str = "to"
    obligors: str = "obligors"
    default: columns.Label = DEFAULT
    withdrawn: columns.Label = WITHDRAWN
    withdrawals: str = "drop"

    def __post_init__(self) -> None:
        check_choice("withdrawals", self.withdrawals, RULES)

    def long(self, table: pd.DataFrame) -> pd.DataFrame:
        """A row a move, with the columns rating, to, obligors, and year if the table has one."""
        columns.check_table(table)
        if not columns.has_column(table, self.rating) and not isinstance(
            table.index, pd.RangeIndex
        ):
            names = [self.year, self.rating][-table.index.nlevels :]
            table = table.rename_axis(names).reset_index()
        roles = {"rating": self.rating} | (
            {"year": self.year} if columns.has_column(table, self.year) else {}
        )
        keys = {role: columns.column(table, name) for role, name in roles.items()}
        if columns.has_column(table, self.to):
            counts = columns.counts(columns.column(table, self.obligors))
            moves = pd.DataFrame(keys | {"to": columns.column(table, self.to), "obligors": counts})
        else:
            moves = self._from_wide(table.drop(columns=[v.name for v in keys.values()]), keys)
        ended = is_status(moves["rating"], self.default) | is_status(
            moves["rating"], self.withdrawn
        )
        revived = ended & (columns.label_keys(moves["rating"]) != columns.label_keys(moves["to"]))
        if left := moves["obligors"][revived].sum():
            warn(f"Left out {left:,} moves that start in default or without a rating.")
        if not moves["obligors"][~ended].any():
            raise InputError("The table counts no obligor that starts in a grade.")
        return moves[~ended]

    def _from_wide(self, cells: pd.DataFrame, keys: dict[str, pd.Series]) -> pd.DataFrame:
        totals = [n for n in cells if is_total_label(n) or n == self.obligors]
        names = [name for name in cells if name not in totals]
        if not set(map(columns.label_key, names)) & set(columns.label_keys(keys["rating"])):
            raise InputError(
                f"The table has neither a column {self.to!r} nor a column for each grade. Its "
                f"columns are {columns.listed(list(cells), 25)}."
            )
        counts = np.column_stack([columns.counts(cells[name].fillna(0)) for name in names])
        for name in totals:
            wrong = columns.counts(cells[name]) != counts.sum(axis=1)
            columns.refuse(cells[name], wrong, "a total that is not its row's sum", "Correct it.")
        rows = np.repeat(np.arange(len(cells)), len(names))
        moves = pd.DataFrame({role: values.iloc[rows] for role, values in keys.items()})
        moves = moves.assign(
            to=np.tile(np.array(names, object), len(cells)), obligors=counts.ravel()
        )
        summed = np.array([*map(is_total_label, keys["rating"])])
        if summed.any():
            warn(f"Left out as totals of other rows: row {columns.listed(cells.index[summed])}.")
        return moves[~summed[rows]]

    def _graded(self, moves: pd.DataFrame) -> np.ndarray:
        return ~(is_status(moves["to"], self.default) | is_status(moves["to"], self.withdrawn))

    def learn_scale(self, moves: pd.DataFrame) -> Scale:
        starts, ends = moves["rating"], moves["to"][self._graded(moves)]
        keys = pd.unique(np.r_[columns.required_keys(starts), columns.required_keys(ends)])
        grades = pd.Series(keys, dtype="str")
        if isinstance(starts.dtype, pd.CategoricalDtype) and starts.cat.ordered:
            order = [*map(columns.label_key, starts.cat.categories)]
            stray = ~np.isin(columns.label_keys(ends), order)
            columns.refuse(ends, stray, "grades that are not on the scale", "Add them to it.")
            grades = grades.astype(pd.CategoricalDtype(order, ordered=True))
        scale = learn_scale(grades.to_frame(self.rating), self.rating, None, False)
        if len(scale.labels) < 2:
            raise InputError("Migration needs two grades or more. For one, use vasicek_ar1.")
        held = np.bincount(
            scale.codes(starts.to_frame(self.rating)), moves["obligors"], len(scale.labels)
        )
        if empty := [label for label, count in zip(scale.labels, held) if not count]:
            warn(
                f"No obligor starts in {columns.listed(empty)}, so its moves come from the priors. "
                "If it means default or withdrawal, name it with default= or withdrawn=."
            )
        return scale

    def period_of(self, moves: pd.DataFrame) -> str:
        keys = (columns.label_keys(moves[name]) for name in ("rating", "to"))
        return periods.period_of(moves["year"], *keys) if "year" in moves else "year"

    def tidy(self, moves: pd.DataFrame, scale: Scale, period: str) -> pd.DataFrame:
        """``obligors``, the count ``to`` each grade, and ``defaults``, with no withdrawals."""
        count, graded = len(scale.labels), self._graded(moves)
        start = scale.codes(moves[["rating"]].set_axis([self.rating], axis=1))
        end = np.where(is_status(moves["to"], self.default), count, count + 1)
        end[graded] = scale.codes(moves["to"][graded].to_frame(self.rating))
        dated = "year" in moves
        times = periods.ordinals(moves["year"].rename(self.year), period) if dated else 0 * start
        repeated = pd.MultiIndex.from_arrays(
            [times, start, columns.label_keys(moves["to"])]
        ).duplicated()
        remedy = f"Give one row for each {period}, rating and destination: add them up."
        columns.refuse(moves["to"], repeated, "a repeated move", remedy)
        instead: Any = {"drop": count + 1, "stay": start, "default": count}[self.withdrawals]
        cohorts, row = np.unique(times * count + start, return_inverse=True)
        cells = np.zeros((len(cohorts), count + 2), np.int64)
        np.add.at(cells, (row, np.where(end > count, instead, end)), moves["obligors"].to_numpy())

        table = scale.rows().iloc[cohorts % count]
        table = table.assign(
            obligors=cells[:, :-1].sum(axis=1), **dict(zip(destinations(scale), cells.T))
        )
        if dated:
            table.insert(0, self.year, periods.labels(cohorts // count, period))
            table.index = pd.MultiIndex.from_arrays([table[self.year].to_numpy(), table.index])
        return table[table["obligors"] > 0]


def destinations(scale: Scale) -> list[str]:
    return [*(f"to {label}" for label in scale.labels), "defaults"]
