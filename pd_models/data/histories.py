"""From raw rating histories to counts of moves.

The work is done on a table of records with whole numbers in its columns: ``obligor``, ``day``,
``month``, ``period``, ``state``, and the ``label`` as it was written. The last record of an obligor
in a period is its closing state. That begins a spell, which lasts until the period of the obligor's
next record. A spell counts as a stay in its grade in each period strictly between those two, and as
a move in the later one. That move is to default if the period has one, cured or not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns, limits, periods
from pd_models.data.errors import InputError, check_choice, check_count, warn
from pd_models.data.frames import takes_tables
from pd_models.data.grade_labels import is_ordered
from pd_models.data.leavers import find_leavers
from pd_models.data.periods import Frequency
from pd_models.data.rating_states import Ratings, States
from pd_models.data.record_dates import record_days
from pd_models.data.tables import Annotated
from pd_models.data.transitions import DEFAULT, LATE, WITHDRAWN, MoveColumns

# The records whose loss is warned of. Nothing is wrong with the others that are not used.
_FAULTY = (
    "without a rating",
    "duplicates",
    "overruled on their day",
    "defaults of obligors without a grade",
)
_NOT_NOTED = ("used", "superseded in their period")


class _Spells(NamedTuple):
    """The stretches of periods over which an obligor's closing state holds."""

    state: np.ndarray
    start: np.ndarray  # the period that closes with this state
    until: np.ndarray  # the period that closes with the next state, or one after the last period
    outcome: np.ndarray  # of that period; it has no meaning if the spell outlasts the last period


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
    default: columns.Label | Sequence[columns.Label] = DEFAULT,
    withdrawn: columns.Label | Sequence[columns.Label] = WITHDRAWN,
    snapshots: bool | None = None,
) -> pd.DataFrame:
    """Count each period's moves between grades in raw rating histories, for `migration`.

    An obligor starts a period in the grade that holds on its first day, and ends it in the one that
    holds on the next period's first day. A rating holds until the next record, or until a snapshot
    lacks its obligor. A default at any time counts, and a cured obligor counts again from the next
    period. Of two records on one day, a default wins, and otherwise the later row.

    Parameters
    ----------
    history
        A table with a row for each rating action or snapshot, in any order, and up to 5,000 grades.
    frequency
        The length of a period: ``"year"``, ``"half-year"``, ``"quarter"`` or ``"month"``.
    end
        The date until which the histories are complete. Only periods that end by then are counted.
        By default every period is counted, up to that of the last record.
    stale_after
        The number of periods without a record after which an obligor counts as withdrawn. It
        suits ratings that are reviewed regularly, but each on a date of its own.
    obligor
        The name of the column that identifies the obligor.
    date
        The name of the column of dates. A label such as 2020 or 2020Q1 stands for the last day of
        that period.
    rating
        The name of the column of ratings. An agency's rating with a watch, an outlook or a suffix
        counts as its grade. Unless the labels give their own order, as agencies' labels and
        numbered ones do, make the column an ordered categorical, best grade first.
    default
        The rating that means default, or a list of them. The result calls it D.
    withdrawn
        The label of a withdrawn rating, or a list of them. The result calls it NR.
    snapshots
        Whether the table lists all obligors on certain dates, so that one that is missing has been
        withdrawn. With False, a last rating holds to the end. By default the table tells, unless
        ``stale_after`` is given, and you get a warning if it is unclear.

    Returns
    -------
    DataFrame
        A row for each move that occurred in a period. ``year`` is the period, whatever its length,
        ``rating`` is the grade at its start, ``to`` is the state at its end, and ``obligors`` is
        the count. ``attrs["records"]`` counts each record as used or under the reason why it was
        not, and also the periods for which a rating was carried forward. ``attrs["events"]`` counts
        the flagged ratings, and the obligors that were cured or vanished from snapshots.

    Examples
    --------
    >>> days = ["2019-05-01", "2020-08-01", "2021-12-31"]
    >>> history = pandas.DataFrame({"obligor": 7, "date": days, "rating": ["BB", "B", "D"]})
    >>> pdm.count_transitions(history).to_numpy().tolist()
    [[2020, 'BB', 'B', 1], [2021, 'B', 'D', 1]]
    """
    columns.check_table(history)
    frequency = Frequency.named(frequency)
    check_choice("snapshots", snapshots, [None, True, False])
    longest_spell = np.inf if stale_after is None else check_count("stale_after", stale_after)
    if stale_after is not None and snapshots is None:
        snapshots = False
    last_day = None if end is None else periods.days(pd.Series([end], name="end"))[0]

    written = columns.column(history, rating)
    ratings = Ratings.read(written, default, withdrawn)
    states = ratings.states
    days = record_days(columns.column(history, date), last_day)
    records = pd.DataFrame(
        {
            "obligor": pd.factorize(columns.required_keys(columns.column(history, obligor)))[0],
            "day": days.astype(np.int64),
            # A record of a month's first day still closes the month before.
            "month": Frequency.MONTH.ordinals_of_days(days - periods.DAY),
            "state": ratings.codes,
            "label": ratings.labels,
        }
    )
    records, cases = _cleaned(records, states)
    if records.empty:
        raise InputError(f"Column {rating!r} is empty.")

    last = _last_period(records, frequency, last_day)
    leavers = find_leavers(records, states, snapshots, frequency)
    if leavers.last_snapshot is not None and leavers.last_snapshot // frequency.months < last:
        warn(
            f"The last snapshot is of {Frequency.MONTH.label(leavers.last_snapshot)}, but the "
            f"moves are counted up to {frequency.label(last)}, with every rating carried forward. "
            "Pass that snapshot's date as end=."
        )
    withdrawals = _up_to(last, leavers.withdrawals, frequency)
    counted = _up_to(last, records, frequency)
    cases["after the end"] = len(records) - len(counted)
    records = counted[~_are_after_a_default(counted, states)]
    cases["after a default"] = len(counted) - len(records)

    spells = _spells(records, withdrawals, states, last, longest_spell)
    moves = _count_moves(spells, states, last)
    if moves.empty:
        raise InputError(f"No obligor has a grade at the start of a {frequency} that is covered.")
    cases |= _cases_of_spells(records, spells, states, last)
    events = {
        "flagged ratings": ratings.flagged,
        "cured": _cures(records, states),
        "vanished from snapshots": len(withdrawals),
    }
    table = _with_cases(_labelled(moves, states, frequency, is_ordered(written)), cases, events)
    table.attrs[LATE] = MoveColumns().warn_of_late_defaults(table, moves["year"], frequency)
    return table


def _cleaned(records: pd.DataFrame, states: States) -> tuple[pd.DataFrame, dict[str, int]]:
    """One rating for each obligor and day, in that order, and how many were dropped, by case."""
    cases = {}

    def without(case: str, dropped: pd.Series) -> pd.DataFrame:
        cases[case] = int(dropped.sum())
        return records[~dropped]

    records = without("without a rating", records["state"] < 0)
    records = without("duplicates", records.duplicated(["obligor", "day", "state"], keep="last"))
    # Within a day, a default is sorted last, so that it overrules the other records.
    order = np.lexsort([records["state"] == states.default, records["day"], records["obligor"]])
    records = records.iloc[order]
    records = without("overruled on their day", records.duplicated(["obligor", "day"], keep="last"))
    return records.reset_index(drop=True), cases


def _last_period(records: pd.DataFrame, frequency: Frequency, end: np.datetime64 | None) -> int:
    """The last period that is counted: the last to end by ``end``, or that of the last record."""
    if end is not None:
        [first_incomplete] = frequency.ordinals_of_days(np.array([end + periods.DAY]))
        return int(first_incomplete - 1)
    last, last_month_of_period = divmod(int(records["month"].max()), frequency.months)
    # Records that all lie in the same month of their periods are snapshots, and are complete.
    are_snapshots = (records["month"] % frequency.months).nunique() == 1
    if not are_snapshots and last_month_of_period < frequency.months - 1:
        last_day = np.datetime64(int(records["day"].max()), "D")
        warn(
            f"The last record is of {last_day}, so {frequency.label(last)} may be "
            "incomplete, with too few moves. Pass end= to say how far the histories go."
        )
    return last


def _up_to(last: int, records: pd.DataFrame, frequency: Frequency) -> pd.DataFrame:
    """The records of the periods that are counted, each with its period."""
    records = records.assign(period=records["month"] // frequency.months)
    return records[records["period"] <= last]


def _were_in_default(records: pd.DataFrame, states: States) -> pd.Series:
    """Whether each record finds its obligor in default, which only a grade ends."""
    state = records["state"].where(records["state"] != states.withdrawn)
    earlier = state.groupby(records["obligor"]).shift()
    return earlier.groupby(records["obligor"]).ffill() == states.default


def _are_after_a_default(records: pd.DataFrame, states: States) -> pd.Series:
    return _were_in_default(records, states) & (records["state"] >= states.default)


def _cures(records: pd.DataFrame, states: States) -> int:
    return int(np.sum(_were_in_default(records, states) & (records["state"] < states.default)))


def _spells(
    records: pd.DataFrame, withdrawals: pd.DataFrame, states: States, last: int, longest: float
) -> _Spells:
    """A spell for each closing record. One of more than ``longest`` periods ends as withdrawn."""
    # A withdrawal has the index of the record that it follows.
    records = pd.concat([records, withdrawals]).sort_index(kind="stable")
    is_closing = ~records.duplicated(["obligor", "period"], keep="last").to_numpy()
    defaults_so_far = np.cumsum(records["state"].to_numpy() == states.default)
    has_default = np.diff(defaults_so_far[is_closing], prepend=0) > 0

    closing = records[is_closing]
    obligor = closing["obligor"].to_numpy()
    start = closing["period"].to_numpy()
    state = closing["state"].to_numpy()
    has_next = np.r_[obligor[1:] == obligor[:-1], False][: len(obligor)]
    until = np.where(has_next, np.roll(start, -1), last + 1)
    outcome = np.roll(np.where(has_default, states.default, state), -1)
    is_stale = until - start > longest
    return _Spells(
        state=state,
        start=start,
        until=np.where(is_stale, start + longest, until).astype(np.int64),
        outcome=np.where(is_stale, states.withdrawn, outcome),
    )


def _cases_of_spells(
    records: pd.DataFrame, spells: _Spells, states: States, last: int
) -> dict[str, int]:
    """Say what became of the records that reach the spells, and count the periods without one."""
    is_default = records["state"] == states.default
    defaults = len(records[is_default].drop_duplicates(["obligor", "period"]))
    closing_others = np.sum(~records.duplicated(["obligor", "period"], keep="last") & ~is_default)
    is_graded = spells.state < states.default
    moves_to_default = np.sum(
        is_graded & (spells.until <= last) & (spells.outcome == states.default)
    )
    return {
        "defaults of obligors without a grade": int(defaults - moves_to_default),
        "superseded in their period": int(len(records) - closing_others - defaults),
        "used": int(closing_others + moves_to_default),
        "periods carried forward": int(np.sum((spells.until - spells.start - 1)[is_graded])),
    }


def _count_moves(spells: _Spells, states: States, last: int) -> pd.DataFrame:
    """A row for each move that occurs, with its period as an ordinal and its states as codes."""
    first = int(spells.start.min(initial=last))
    # As [period, from, to], with room for the period after the last.
    shape = last - first + 2, len(states.grades), len(states.labels)
    subject = f"The moves among {len(states.grades):,} grades in {last - first + 1:,} periods"
    limits.check_memory(subject, 16 * math.prod(shape), "Merge grades, or take longer periods.")
    counts = np.zeros(shape, np.int64)

    # Each spell adds 1 where its stays begin and takes 1 off where they end. The cumulative sum
    # over the periods then counts the stays, however long the spells are.
    is_graded = spells.state < states.default
    grade = spells.state[is_graded]
    np.add.at(counts, (spells.start[is_graded] + 1 - first, grade, grade), 1)
    np.add.at(counts, (spells.until[is_graded] - first, grade, grade), -1)
    counts = counts.cumsum(axis=0)

    ends = is_graded & (spells.until <= last)
    np.add.at(counts, (spells.until[ends] - first, spells.state[ends], spells.outcome[ends]), 1)
    period, rating, to = np.nonzero(counts)
    return pd.DataFrame(
        {"year": period + first, "rating": rating, "to": to, "obligors": counts[period, rating, to]}
    )


def _labelled(
    moves: pd.DataFrame, states: States, frequency: Frequency, keeps_order: bool
) -> pd.DataFrame:
    """The moves with labels in place of their ordinals and codes."""
    labels = np.array(states.labels, object)
    starts = pd.Series(labels[moves["rating"]]).infer_objects()
    if keeps_order:
        starts = starts.astype(pd.CategoricalDtype(states.grades, ordered=True))
    return moves.assign(
        year=frequency.labels(moves["year"].to_numpy()), rating=starts, to=labels[moves["to"]]
    )


def _with_cases(moves: pd.DataFrame, cases: dict[str, int], events: dict[str, int]) -> Annotated:
    """Attach the counts to the table, and warn of the faulty records that were left out."""
    table = Annotated(moves)
    phrases = {name: f"{count:,} {name}" for name, count in (cases | events).items() if count}
    note = ", ".join(phrase for name, phrase in phrases.items() if name not in _NOT_NOTED)
    table.attrs = {"records": cases, "events": events, "note": note}
    if left_out := [phrase for name, phrase in phrases.items() if name in _FAULTY]:
        warn(f"Records that were left out: {', '.join(left_out)}.")
    return table
