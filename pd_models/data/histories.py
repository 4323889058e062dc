"""From raw rating histories to counts of moves.

The work is done on a table of records with whole numbers in four columns: ``obligor``, ``day``,
``state`` and ``period``. The last record of an obligor in a period is its closing state. That
begins a spell, which lasts until the period of the obligor's next record. A spell counts as a stay
in its grade in each period strictly between those two, and as a move in the later one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.errors import InputError, check_count, warn
from pd_models.data.frames import takes_tables
from pd_models.data.grade_labels import notch
from pd_models.data.periods import Frequency
from pd_models.data.tables import Annotated
from pd_models.data.transitions import DEFAULT, WITHDRAWN, is_status

_POOLED_BOTTOM = 18  # the notch of a pooled grade such as CCC/C
# The cases that are counted without a warning, because nothing is wrong with the records.
_EXPECTED_CASES = ("periods carried forward", "after the end")


@dataclass(frozen=True)
class _States:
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


class _Spells(NamedTuple):
    """The stretches of periods over which an obligor's closing state holds."""

    state: np.ndarray
    start: np.ndarray  # the period that closes with this state
    until: np.ndarray  # the period that closes with the next state, or one after the last period
    next_state: np.ndarray  # it has no meaning if the spell outlasts the last period


@takes_tables
def count_transitions(
    history: pd.DataFrame,
    *,
    frequency: str = "year",
    end: periods.DateOrPeriod | None = None,
    stale_after: int | None = None,
    obligor: str = "obligor",
    date: str = "date",
    rating: str = "rating",
    default: columns.Label = DEFAULT,
    withdrawn: columns.Label = WITHDRAWN,
) -> pd.DataFrame:
    """Count each period's moves between grades in raw rating histories, for `migration`.

    An obligor starts a period in the grade that holds on its first day, and ends it in the one that
    holds on the next period's first day. A rating holds until the next record. A default at any
    time counts, and ends the history. Of two records on one day, a default wins, and otherwise the
    later row.

    Parameters
    ----------
    history
        A table with a row for each rating action or snapshot, in any order.
    frequency
        The length of a period: ``"year"``, ``"quarter"`` or ``"month"``.
    end
        The date until which the histories are complete. Only periods that end by then are counted.
        By default every period is counted, up to that of the last record.
    stale_after
        For snapshots: the number of periods without a record after which an obligor counts as
        withdrawn. By default its last rating holds to the end.
    obligor
        The name of the column that identifies the obligor.
    date
        The name of the column of dates. A label such as 2020 or 2020Q1 stands for the last day of
        that period.
    rating
        The name of the column of ratings. Unless the grades are numbers or agency labels, make it
        an ordered categorical, because they are otherwise sorted by name.
    default
        The rating that means default. The result calls it D.
    withdrawn
        The label of a withdrawn rating. The result calls it NR.

    Returns
    -------
    DataFrame
        A row for each move that occurred in a period. ``year`` is the period, whatever its length,
        ``rating`` is the grade at its start, ``to`` is the state at its end, and ``obligors`` is
        the count. ``attrs["records"]`` counts the records that were left out, by reason, and the
        periods for which a rating was carried forward. Any that were left out before ``end`` also
        raise a warning.

    Examples
    --------
    >>> days = ["2019-05-01", "2020-08-01", "2021-12-31"]
    >>> history = pandas.DataFrame({"obligor": 7, "date": days, "rating": ["BB", "B", "D"]})
    >>> pdm.count_transitions(history).to_numpy().tolist()
    [[2020, 'BB', 'B', 1], [2021, 'B', 'D', 1]]
    """
    columns.check_table(history)
    frequency = Frequency.named(frequency)
    ratings = columns.column(history, rating)
    states, codes = _read_states(ratings, default, withdrawn)
    records = pd.DataFrame(
        {
            "obligor": pd.factorize(columns.required_keys(columns.column(history, obligor)))[0],
            "day": periods.days(columns.column(history, date)).astype(np.int64),
            "state": codes,
        }
    )
    records, cases = _cleaned(records, states)
    if records.empty:
        raise InputError(f"Column {rating!r} is empty.")

    days = records["day"].to_numpy().astype("datetime64[D]")
    # A record of a period's first day still closes the period before.
    records["period"] = frequency.ordinals_of_days(days - periods.DAY)
    last = _last_period(days, frequency, end)
    cases["after the end"] = int((records["period"] > last).sum())
    records = records[records["period"] <= last]

    longest_spell = np.inf if stale_after is None else check_count("stale_after", stale_after)
    spells = _spells(records, states, last, longest_spell)
    cases |= _cases_of_spells(spells, states, last)
    moves = _count_moves(spells, states, last)
    if moves.empty:
        raise InputError(f"No obligor has a grade at the start of a {frequency} that is covered.")
    is_ordered = isinstance(ratings.dtype, pd.CategoricalDtype) and bool(ratings.cat.ordered)
    return _with_cases(_labelled(moves, states, frequency, is_ordered), cases)


def _read_states(
    ratings: pd.Series, default: columns.Label, withdrawn: columns.Label
) -> tuple[_States, np.ndarray]:
    """The states, and the code of each row's state, which is −1 if its rating is blank."""
    is_default = is_status(ratings, default)
    is_withdrawn = is_status(ratings, withdrawn)
    keys = columns.label_keys(ratings)
    states = _States(_best_first(ratings[~is_default & ~is_withdrawn & (keys != "")]))
    grade_keys = pd.Index([*map(str, states.grades)], dtype=object)
    grade = grade_keys.get_indexer(pd.Index(keys, dtype=object))
    codes = np.select([is_default, is_withdrawn], [states.default, states.withdrawn], grade)
    if withdrawn != WITHDRAWN or default != DEFAULT:
        clash = np.isin(keys, [DEFAULT, WITHDRAWN]) & (codes < states.default)
        columns.refuse(ratings, clash, "a grade named as the result names a status", "Rename it.")
    return states, codes


def _best_first(ratings: pd.Series) -> list[columns.Label]:
    """The distinct grades in the agencies' order, or else a categorical's, or else by name."""

    def by_name(grade: columns.Label) -> tuple[int, columns.Label]:
        """Names that end in a digit go by their length first, so that R2 comes before R10."""
        name = str(grade)
        return len(name.strip("+-")) if name[-1].isdigit() else 0, grade

    def by_notch(grade: columns.Label) -> float:
        return notch(str(grade), _POOLED_BOTTOM)

    grades = columns.levels(ratings)
    if not isinstance(ratings.dtype, pd.CategoricalDtype):
        grades = sorted(grades, key=by_name)
    are_agency_labels = not np.isnan([by_notch(grade) for grade in grades]).any()
    return sorted(grades, key=by_notch) if are_agency_labels else grades


def _cleaned(records: pd.DataFrame, states: _States) -> tuple[pd.DataFrame, dict[str, int]]:
    """The records that count, sorted by obligor and day, and how many were dropped in each case."""
    cases = {}

    def without(case: str, dropped: pd.Series) -> pd.DataFrame:
        cases[case] = int(dropped.sum())
        return records[~dropped]

    records = without("without a rating", records["state"] < 0)
    records = without("duplicates", records.duplicated(keep="last"))
    # Within a day, a default is sorted last, so that it overrules the other records.
    order = np.lexsort([records["state"] == states.default, records["day"], records["obligor"]])
    records = records.iloc[order]
    records = without("overruled on their day", records.duplicated(["obligor", "day"], keep="last"))
    is_default = records["state"] == states.default
    defaults_so_far = is_default.groupby(records["obligor"]).cumsum()
    records = without("after a default", defaults_so_far > is_default)
    return records, cases


def _last_period(days: np.ndarray, frequency: Frequency, end: periods.DateOrPeriod | None) -> int:
    """The last period that is counted: the last to end by ``end``, or that of the last record."""
    if end is not None:
        day_after = periods.days(pd.Series([end], name="end")) + periods.DAY
        [first_incomplete] = frequency.ordinals_of_days(day_after)
        return int(first_incomplete - 1)
    [last] = frequency.ordinals_of_days(days.max(keepdims=True) - periods.DAY)
    month_of_period = Frequency.MONTH.ordinals_of_days(days - periods.DAY) % frequency.months
    # Records that all lie in the same month of their periods are snapshots, and are complete.
    are_snapshots = np.ptp(month_of_period) == 0
    if not are_snapshots and month_of_period[days.argmax()] < frequency.months - 1:
        warn(
            f"The last record is of {days.max()}, so {frequency.label(last)} may be "
            "incomplete, with too few moves. Pass end= to say how far the histories go."
        )
    return int(last)


def _spells(records: pd.DataFrame, states: _States, last: int, longest: float) -> _Spells:
    """A spell for each closing record. One of more than ``longest`` periods ends as withdrawn."""
    closing = records.drop_duplicates(["obligor", "period"], keep="last")
    obligor = closing["obligor"].to_numpy()
    start = closing["period"].to_numpy()
    state = closing["state"].to_numpy()
    has_next = np.r_[obligor[1:] == obligor[:-1], False][: len(obligor)]
    until = np.where(has_next, np.roll(start, -1), last + 1)
    is_stale = until - start > longest
    return _Spells(
        state=state,
        start=start,
        until=np.where(is_stale, start + longest, until).astype(np.int64),
        next_state=np.where(is_stale, states.withdrawn, np.roll(state, -1)),
    )


def _cases_of_spells(spells: _Spells, states: _States, last: int) -> dict[str, int]:
    """Count the defaults that are no move from a grade, and the periods without a record."""
    is_graded = spells.state < states.default
    ends_in_default = is_graded & (spells.until <= last) & (spells.next_state == states.default)
    all_defaults = np.sum(spells.state == states.default)
    return {
        "defaults of obligors without a grade": int(all_defaults - np.sum(ends_in_default)),
        "periods carried forward": int(np.sum((spells.until - spells.start - 1)[is_graded])),
    }


def _count_moves(spells: _Spells, states: _States, last: int) -> pd.DataFrame:
    """A row for each move that occurs, with its period as an ordinal and its states as codes."""
    first = int(spells.start.min(initial=last))
    # As [period, from, to], with room for the period after the last.
    counts = np.zeros((last - first + 2, len(states.grades), len(states.labels)), np.int64)

    # Each spell adds 1 where its stays begin and takes 1 off where they end. The cumulative sum
    # over the periods then counts the stays, however long the spells are.
    is_graded = spells.state < states.default
    grade = spells.state[is_graded]
    np.add.at(counts, (spells.start[is_graded] + 1 - first, grade, grade), 1)
    np.add.at(counts, (spells.until[is_graded] - first, grade, grade), -1)
    counts = counts.cumsum(axis=0)

    ends = is_graded & (spells.until <= last)
    np.add.at(counts, (spells.until[ends] - first, spells.state[ends], spells.next_state[ends]), 1)
    period, rating, to = np.nonzero(counts)
    return pd.DataFrame(
        {"year": period + first, "rating": rating, "to": to, "obligors": counts[period, rating, to]}
    )


def _labelled(
    moves: pd.DataFrame, states: _States, frequency: Frequency, is_ordered: bool
) -> pd.DataFrame:
    """The moves with labels in place of their ordinals and codes."""
    labels = np.array(states.labels, object)
    starts = pd.Series(labels[moves["rating"]]).infer_objects()
    if is_ordered:
        starts = starts.astype(pd.CategoricalDtype(states.grades, ordered=True))
    return moves.assign(
        year=frequency.labels(moves["year"].to_numpy()), rating=starts, to=labels[moves["to"]]
    )


def _with_cases(moves: pd.DataFrame, cases: dict[str, int]) -> Annotated:
    """Attach the count of each case to the table, and warn of the records that were left out."""
    table = Annotated(moves)
    phrases = {case: f"{count:,} {case}" for case, count in cases.items() if count}
    table.attrs = {"records": cases, "note": ", ".join(phrases.values())}
    if left_out := [phrase for case, phrase in phrases.items() if case not in _EXPECTED_CASES]:
        warn(f"Records that were left out: {', '.join(left_out)}.")
    return table
