"""Tables of moves between grades, long or wide, as one checked row for each period and grade."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pd_models.data import columns, limits
from pd_models.data.cohorts import CohortRows
from pd_models.data.counts import CountColumns, is_total_label
from pd_models.data.errors import InputError, check_choice, warn
from pd_models.data.grade_labels import flags_of, is_ordered, unflagged, without_flags
from pd_models.data.grade_order import Listing
from pd_models.data.grades import Scale, learn_scale, warn_if_rates_fall
from pd_models.data.late_defaults import warn_if_defaults_are_late
from pd_models.data.periods import Frequency
from pd_models.data.records import Record
from pd_models.data.time_keys import period_column, tells_time

DEFAULT = "D"
WITHDRAWN = "NR"
LATE = "late_defaults"  # in a table's attrs: whether they have been warned of
RULES = {
    "drop": "left out of their year",
    "stay": "counted as keeping their grade",
    "default": "counted as defaults",
}
_OTHER_SPELLINGS = {DEFAULT: ["SD", "RD", "DEFAULT"], WITHDRAWN: ["WR", "WD", "WITHDRAWN"]}


def is_status(values: pd.Series, status: columns.Label) -> np.ndarray:
    """Whether each label is this status. The usual ones have the agencies' other spellings too."""
    key = columns.label_key(status)
    rows, keys = pd.factorize(columns.label_keys(values))
    spellings = {key.upper(), *_OTHER_SPELLINGS.get(key, [])}
    return np.array([bool({k.upper(), unflagged(k).upper()} & spellings) for k in keys], bool)[rows]


class Windows(NamedTuple):
    moves: pd.DataFrame
    length: Frequency
    overlapping: int  # the dates that were left out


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
        """A row for each move that starts in a grade, from a long or a wide table.

        The columns are ``rating``, ``to``, ``obligors``, and ``year`` if the table has one.
        """
        columns.check_table(table)
        has_labelled_index = (
            not isinstance(table.index, pd.RangeIndex) or table.index.name == self.rating
        )
        if has_labelled_index and not columns.has_column(table, self.rating):
            names = [self.year, self.rating][-table.index.nlevels :]
            table = table.rename_axis(names).reset_index()
        keys = {"rating": columns.column(table, self.rating)}
        is_long = columns.has_column(table, self.to)
        if columns.has_column(table, self.year):
            states = [self.rating, self.to] if is_long else [self.rating]
            labels = (columns.label_keys(columns.column(table, name)) for name in states)
            keys["year"] = period_column(table, self.year, *labels)
        if is_long:
            counts = columns.counts(columns.column(table, self.obligors))
            moves = pd.DataFrame(keys | {"to": columns.column(table, self.to), "obligors": counts})
        else:
            named = [values.name for values in keys.values()]
            named += [name for name, values in table.items() if tells_time(values)]
            moves = self._from_wide(table.drop(columns=named), keys)
        moves = CountColumns().without_totals(moves, [*keys, "to"])
        moves = self._starting_in_a_grade(moves)
        moves.attrs = {LATE: table.attrs.get(LATE, False)}
        return moves

    def is_grade(self, states: pd.Series) -> np.ndarray:
        return ~(is_status(states, self.default) | is_status(states, self.withdrawn))

    def _starting_in_a_grade(self, moves: pd.DataFrame) -> pd.DataFrame:
        """Drop the moves from default or withdrawal, and warn of any that lead out of those."""
        is_graded = self.is_grade(moves["rating"])
        changes = columns.label_keys(moves["rating"]) != columns.label_keys(moves["to"])
        if left_out := moves["obligors"][~is_graded & changes].sum():
            warn(f"Left out {left_out:,} moves that start in default or without a rating.")
        if not moves["obligors"][is_graded].any():
            raise InputError("The table counts no obligor that starts in a grade.")
        return moves[is_graded]

    def _from_wide(self, cells: pd.DataFrame, keys: dict[str, pd.Series]) -> pd.DataFrame:
        """Stack a table with a column for each destination, and check and drop its totals."""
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

    def scale_of(self, moves: pd.DataFrame) -> Scale:
        """The ordered grades, from all those in which a move starts or ends."""
        starts = without_flags(moves["rating"])
        ends = moves["to"][self.is_grade(moves["to"])]
        start_keys = columns.required_keys(starts)
        end_keys = columns.required_keys(without_flags(ends))
        dtype: str | pd.CategoricalDtype = "str"
        if is_ordered(starts):
            order = [*map(columns.label_key, starts.cat.categories)]
            as_written = columns.label_keys(ends)
            end_keys = np.where(np.isin(as_written, order), as_written, end_keys)
            stray = ~np.isin(end_keys, order)
            columns.refuse(ends, stray, "grades that are not on the scale", "Add them to it.")
            dtype = pd.CategoricalDtype(order, ordered=True)

        keys = pd.unique(np.r_[start_keys, end_keys])
        limits.GRADES_OF_MOVES.check("The table has", len(keys))
        start = pd.Index(keys).get_indexer(pd.Index(start_keys))
        obligors = np.bincount(start, moves["obligors"], len(keys))
        defaults = np.bincount(start, self._defaults(moves), len(keys))
        listing = self._listing(moves.assign(rating=start_keys))
        listing = listing._replace(grades=list(dict.fromkeys([*listing.grades, *keys])))
        grades = pd.Series(keys, dtype=dtype).to_frame(self.rating)
        counts = obligors, defaults
        return learn_scale(grades, self.rating, None, False, counts=counts, listing=listing)

    def _defaults(self, moves: pd.DataFrame) -> np.ndarray:
        return moves["obligors"].to_numpy() * is_status(moves["to"], self.default)

    def _listing(self, moves: pd.DataFrame) -> Listing:
        """The order of the starting grades among the moves of each year into each state."""
        starts = moves["rating"].to_numpy()
        year = pd.factorize(moves["year"])[0] if "year" in moves else np.zeros(len(moves), int)
        into = moves.groupby([year, columns.label_keys(moves["to"])]).indices
        parts = [starts[rows] for rows in into.values()]
        cohort = moves.groupby([year, starts], sort=False).ngroup()
        if cohort.is_monotonic_increasing:  # each cohort's rows stand together
            parts += [starts[year == each] for each in set(year)]
        return Listing.of_parts(list(dict.fromkeys(starts)), parts, self.rating)

    def warn_if_reversed(self, moves: pd.DataFrame, scale: Scale) -> None:
        """For figures that do not model the PDs, and so are only doubted on plain evidence."""
        grade = scale.codes(moves["rating"].to_frame(self.rating))
        warn_if_rates_fall(scale, grade, moves["obligors"].to_numpy(), self._defaults(moves), z=3)

    def warn_of_late_defaults(
        self, moves: pd.DataFrame, periods: ArrayLike, frequency: Frequency
    ) -> bool:
        """Whether the last periods' defaults are missing, which is said once for a table."""
        if moves.attrs.get(LATE):
            return True
        stay_in_sight = moves["obligors"] * ~is_status(moves["to"], self.withdrawn)
        grades = columns.label_keys(moves["rating"])
        defaults = self._defaults(moves)
        return warn_if_defaults_are_late(periods, defaults, stay_in_sight, frequency, grades)

    def learn_scale(self, moves: pd.DataFrame) -> Scale:
        """The scale of a matrix that is to be estimated, which needs obligors in each grade."""
        starts = moves["rating"]
        scale = self.scale_of(moves)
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

    def frequency_of(self, moves: pd.DataFrame) -> Frequency:
        keys = (columns.label_keys(moves[name]) for name in ("rating", "to"))
        return Frequency.of_dates(moves["year"], *keys) if "year" in moves else Frequency.YEAR

    def end_to_end(self, moves: pd.DataFrame, window: str | None) -> Windows:
        """The moves that count no default twice, where each was followed for one ``window``."""
        if "year" not in moves:
            return Windows(moves, Frequency.named(window or "year", "window"), 0)
        if window is None:
            frequency = self.frequency_of(moves)
            if frequency is not Frequency.YEAR:
                self._by_date(moves, None).warn_if_they_overlap()
            return Windows(moves, frequency, 0)
        kept = self._by_date(moves, window).end_to_end()
        labels = dict(zip(kept.table["year"], kept.window.labels(kept.periods)))
        rows = moves[moves["year"].isin(kept.table["year"])]
        rows = rows.assign(year=[labels[date] for date in rows["year"]])
        return Windows(rows, kept.window, kept.overlapping)

    def _by_date(self, moves: pd.DataFrame, window: str | None) -> CohortRows:
        """The obligors and defaults of all grades together."""
        counted = moves.assign(defaults=self._defaults(moves))
        by_date = counted.groupby("year", observed=True, dropna=False)[["obligors", "defaults"]]
        return CohortRows.read(by_date.sum().reset_index(), "year", CountColumns(), window)

    def tidy(self, moves: pd.DataFrame, scale: Scale, frequency: Frequency) -> pd.DataFrame:
        """A row for each cohort, which is the obligors that start one period in one grade.

        It counts the ``obligors``, those that move to each grade, and the ``defaults``, once the
        rule for withdrawals has been applied.
        """
        grade_count = len(scale.labels)
        # A state's code is a grade's position in the scale, or one of these two.
        default = grade_count
        withdrawn = grade_count + 1
        start = scale.codes(moves[["rating"]].set_axis([self.rating], axis=1))
        end = np.where(is_status(moves["to"], self.default), default, withdrawn)
        is_graded = self.is_grade(moves["to"])
        end[is_graded] = scale.codes(moves["to"][is_graded].to_frame(self.rating))
        is_dated = "year" in moves
        period = np.zeros_like(start)
        if is_dated:
            period = frequency.ordinals(moves["year"].rename(self.year))

        ends = columns.label_keys(moves["to"])
        keys = pd.MultiIndex.from_arrays([period, start, flags_of(moves["rating"]), ends])
        remedy = f"Give one row for each {frequency}, rating and destination: add them up."
        columns.refuse(moves["to"], keys.duplicated(), "a repeated move", remedy)

        self.warn_of_late_defaults(moves, period, frequency)

        if self.withdrawals == "stay":
            end = np.where(end == withdrawn, start, end)
        elif self.withdrawals == "default":
            end = np.where(end == withdrawn, default, end)
        cohorts, cohort_of_move = np.unique(period * grade_count + start, return_inverse=True)
        cohort_period, cohort_grade = np.divmod(cohorts, grade_count)
        counts = np.zeros((len(cohorts), withdrawn + 1), np.int64)
        np.add.at(counts, (cohort_of_move, end), moves["obligors"].to_numpy())
        counts = counts[:, :withdrawn]  # those that are still withdrawn leave their cohort

        grades = scale.rows().iloc[cohort_grade].assign(obligors=counts.sum(axis=1))
        table = pd.concat([grades, pd.DataFrame(counts, grades.index, destinations(scale))], axis=1)
        if is_dated:
            table.insert(0, self.year, frequency.labels(cohort_period))
            table.index = pd.MultiIndex.from_arrays([table[self.year].to_numpy(), table.index])
        return table[table["obligors"] > 0]


def destinations(scale: Scale) -> list[str]:
    """The columns of a tidy table that count the moves to each grade and to default."""
    return [*(f"to {label}" for label in scale.labels), "defaults"]
