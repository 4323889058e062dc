"""From raw rating histories to counts of moves."""

from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.errors import InputError, check_choice, check_count, warn
from pd_models.data.frames import takes_tables
from pd_models.data.grade_labels import notch
from pd_models.data.tables import Annotated
from pd_models.data.transitions import DEFAULT, WITHDRAWN, is_status


@takes_tables
def count_transitions(
    history: pd.DataFrame,
    *,
    frequency: str = "year",
    end: Any = None,
    stale_after: int | None = None,
    obligor: str = "obligor",
    date: str = "date",
    rating: str = "rating",
    default: columns.Label = DEFAULT,
    withdrawn: columns.Label = WITHDRAWN,
) -> pd.DataFrame:
    """Count each year's moves, for `migration`: ``year``, ``rating``, ``to`` and ``obligors``.

    An obligor starts a year in the grade that holds on its first day, and ends it in the one that
    holds on the next year's. A default at any time counts, and ends the history. A rating holds
    until the next record. Of two records on one day, a default wins, and else the later row. What
    was left out raises a warning, and ``attrs["records"]`` counts each case.

    Parameters
    ----------
    history
        A row for each rating action or snapshot, in any order.
    frequency
        ``"year"``, ``"quarter"`` or ``"month"``.
    end
        The date until which the histories are complete. Only periods that end by then are counted.
        By default all are, up to the last record's.
    stale_after
        For snapshots: an obligor counts as withdrawn once it has had no record for so many periods.
    obligor, date, rating
        The columns. A year alone stands for its last day.
    default, withdrawn
        The labels of default and of a withdrawn rating. The result calls them D and NR.

    Examples
    --------
    >>> days = ["2019-05-01", "2020-08-01", "2021-12-31"]
    >>> history = pandas.DataFrame({"obligor": 7, "date": days, "rating": ["BB", "B", "D"]})
    >>> pdm.count_transitions(history).to_numpy().tolist()
    [[2020, 'BB', 'B', 1], [2021, 'B', 'D', 1]]
    """
    columns.check_table(history)
    check_choice("frequency", frequency, periods.PER_YEAR)
    values = columns.column(history, rating)
    states, state = _states(values, default, withdrawn)
    if withdrawn != WITHDRAWN or default != DEFAULT:
        clash = np.isin(columns.label_keys(values), [DEFAULT, WITHDRAWN]) & (
            state < len(states) - 2
        )
        columns.refuse(values, clash, "a grade named as the result names a status", "Rename it.")
    records = pd.DataFrame(
        {
            "who": pd.factorize(columns.required_keys(columns.column(history, obligor)))[0],
            "day": periods.days(columns.column(history, date)).astype(np.int64),
            "state": state,
        }
    )
    defaulted = len(states) - 2
    records, counted = _cleaned(records, defaulted)
    if records.empty:
        raise InputError(f"Column {rating!r} is empty.")
    days = records["day"].to_numpy().astype("datetime64[D]")
    # A record of a period's first day still closes the period before.
    records["time"] = periods.ordinals_of_days(days - periods.DAY, frequency)
    last = _last_period(days, frequency, end)
    counted["after the end"] = int((records["time"] > last).sum())
    records = records[records["time"] <= last]
    patience = np.inf if stale_after is None else check_count("stale_after", stale_after)
    moves = _moves(records, last, defaulted, patience, counted)
    if moves.empty:
        raise InputError(f"No obligor has a grade at the start of a {frequency} that is covered.")
    return _reported(moves, states, values, frequency, counted)


def _states(values: pd.Series, default: Any, withdrawn: Any) -> tuple[list[Any], np.ndarray]:
    """The grades, best first, then D and NR; and each row's place among them, or −1 if blank."""
    ended = [is_status(values, default), is_status(values, withdrawn)]
    keys = columns.label_keys(values)
    grades = columns.levels(values[~ended[0] & ~ended[1] & (keys != "")])
    notches = [notch(str(grade), 18) for grade in grades]
    if not isinstance(values.dtype, pd.CategoricalDtype):
        grades = sorted(
            grades,
            key=lambda grade: (
                len(str(grade).strip("+-")) if str(grade)[-1].isdigit() else 0,
                grade,
            ),
        )
    if not np.isnan(notches).any():
        grades = sorted(grades, key=lambda grade: notch(str(grade), 18))
    place = pd.Index([*map(str, grades)], dtype=object).get_indexer(pd.Index(keys, dtype=object))
    return [*grades, DEFAULT, WITHDRAWN], np.select(ended, [len(grades), len(grades) + 1], place)


def _cleaned(records: pd.DataFrame, defaulted: int) -> tuple[pd.DataFrame, dict[str, int]]:
    counted = {}

    def without(case: str, rows: pd.Series) -> pd.DataFrame:
        counted[case] = int(rows.sum())
        return records[~rows]

    records = without("without a rating", records["state"] < 0)
    records = without("duplicates", records.duplicated(keep="last"))
    records = records.iloc[
        np.lexsort([records["state"] == defaulted, records["day"], records["who"]])
    ]
    records = without("overruled on their day", records.duplicated(["who", "day"], keep="last"))
    is_default = records["state"] == defaulted
    return without(
        "after a default", is_default.groupby(records["who"]).cumsum() > is_default
    ), counted


def _last_period(days: np.ndarray, period: str, end: Any) -> int:
    if end is not None:
        return int(
            periods.ordinals_of_days(
                periods.days(pd.Series([end], name="end")) + periods.DAY, period
            )[0]
            - 1
        )
    months = periods.ordinals_of_days(days - periods.DAY, "month") % (
        12 // periods.PER_YEAR[period]
    )
    [last] = periods.ordinals_of_days(days.max(keepdims=True) - periods.DAY, period)
    if np.ptp(months) > 0 and months[days.argmax()] < 12 // periods.PER_YEAR[period] - 1:
        warn(
            f"The last record is of {days.max()}, so {periods.labels([last], period)[0]} may be "
            "incomplete, with too few moves. Pass end= to say how far the histories go."
        )
    return int(last)


def _moves(
    records: pd.DataFrame, last: int, defaulted: int, patience: float, counted: dict[str, int]
) -> pd.DataFrame:
    """Each closing rating stays until the period of the next, and then moves to it."""
    closing = records.drop_duplicates(["who", "time"], keep="last")
    who, time, state = (closing[name].to_numpy() for name in ("who", "time", "state"))
    goes_on = np.r_[who[1:] == who[:-1], False][: len(who)]
    until, following = np.where(goes_on, np.roll(time, -1), last + 1), np.roll(state, -1)
    stale = until - time > patience
    until = np.where(stale, time + patience, until).astype(np.int64)
    following, graded = np.where(stale, defaulted + 1, following), state < defaulted
    moved = graded & (until <= last)
    counted["defaults of obligors without a grade"] = int(
        np.sum(state == defaulted) - np.sum(moved & (following == defaulted))
    )
    counted["periods carried forward"] = int(np.sum((until - time - 1)[graded]))

    first = int(time.min(initial=last))
    cells = np.zeros((last - first + 2, defaulted, defaulted + 2), np.int64)
    for edge, change in [(time + 1, 1), (until, -1)]:
        np.add.at(cells, (edge[graded] - first, state[graded], state[graded]), change)
    cells = cells.cumsum(axis=0)
    np.add.at(cells, (until[moved] - first, state[moved], following[moved]), 1)
    at = np.nonzero(cells)
    return pd.DataFrame(
        {"year": at[0] + first, "rating": at[1], "to": at[2], "obligors": cells[at]}
    )


def _reported(
    moves: pd.DataFrame, states: list[Any], given: pd.Series, period: str, counted: dict[str, int]
) -> pd.DataFrame:
    names = np.array(states, object)
    ordered = isinstance(given.dtype, pd.CategoricalDtype) and given.cat.ordered
    starts = pd.Series(names[moves["rating"]]).infer_objects()
    table = Annotated(
        moves.assign(
            year=periods.labels(moves["year"].to_numpy(), period),
            rating=starts.astype(pd.CategoricalDtype(states[:-2], True)) if ordered else starts,
            to=names[moves["to"]],
        )
    )
    said = {case: f"{count:,} {case}" for case, count in counted.items() if count}
    table.attrs = {"records": counted, "note": ", ".join(said.values())}
    if left := [said[c] for c in said if c not in ("periods carried forward", "after the end")]:
        warn(f"Records that were left out: {', '.join(left)}.")
    return table
