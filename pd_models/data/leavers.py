"""Obligors that leave a table of ratings without a record to say so.

In a table of rating actions, no record means no change. In a table of snapshots, it means that the
obligor has gone. A snapshot is a month in which most of the rated obligors have a record, and a
table consists of snapshots if it repeats unchanged ratings, and does so in those months.

The records are sorted by obligor and day, as `histories` makes them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data.errors import InputError, warn
from pd_models.data.periods import Frequency
from pd_models.data.rating_states import States

# A month is a snapshot if it has these shares of the obligors that were last seen since the
# snapshot before: of those that are known to be still there, and of all.
_OF_THOSE_STILL_THERE = 2 / 3
_OF_ALL = 1 / 3
_NEARLY_ALL = 0.9
_FEWEST_FOR_A_PATTERN = 5
# Of the records that follow a grade. A table of actions has fewer of each.
_REPEATS = 0.1
_REVIEWS = 0.25
_OVERDUE = 0.05  # of the obligors


class _Steps(NamedTuple):
    """From each record of a grade to its obligor's next record."""

    rows: np.ndarray  # the records' positions
    month: np.ndarray
    next_month: np.ndarray  # infinite after an obligor's last record
    is_repeat: np.ndarray  # whether the next record has the same grade
    is_review: np.ndarray  # and the same flags too, so that it records no action at all

    @classmethod
    def of(cls, records: pd.DataFrame, states: States) -> "_Steps":
        following = records.groupby("obligor")[["month", "state", "label"]].shift(-1)
        rows = np.flatnonzero(records["state"] < states.default)
        return cls(
            rows,
            month=records["month"].to_numpy()[rows],
            next_month=following["month"].fillna(np.inf).to_numpy()[rows],
            is_repeat=(following["state"] == records["state"]).to_numpy()[rows],
            is_review=(following["label"] == records["label"]).to_numpy()[rows],
        )

    @property
    def goes_on(self) -> np.ndarray:
        return np.isfinite(self.next_month)


class Leavers(NamedTuple):
    withdrawals: pd.DataFrame  # a record for each time that an obligor is missing from a snapshot
    last_snapshot: int | None  # its month; None for a table of actions


def find_leavers(
    records: pd.DataFrame, states: States, snapshots: bool | None, frequency: Frequency
) -> Leavers:
    """``snapshots`` says whether the table consists of them. With None, the table tells."""
    nobody = Leavers(records.iloc[:0], None)
    if snapshots is False:
        return nobody
    steps = _Steps.of(records, states)
    months, coverage = _snapshot_months(steps)
    if snapshots and not len(months):
        raise InputError(
            "No month has a record of most obligors, so the table has no snapshots. If each "
            "obligor is reviewed on a date of its own, pass stale_after= instead."
        )
    next_snapshot = np.r_[months, np.inf][np.searchsorted(months, steps.month, side="right")]
    is_missing = next_snapshot < steps.next_month
    # An obligor that is rated between the snapshots, and again later, has dates of its own.
    is_missing &= np.isin(steps.month, months) | ~steps.goes_on

    repeats = steps.next_month[steps.is_repeat]
    has_repeats = len(repeats) >= max(1, _REPEATS * steps.goes_on.sum())
    is_plain = (
        has_repeats
        and len(repeats) >= _FEWEST_FOR_A_PATTERN
        and np.isin(repeats, months).mean() >= _NEARLY_ALL
        and coverage >= _NEARLY_ALL
        # Two dates cannot show that the missing never return, so most must be there on both.
        and (len(months) > 2 or is_missing.sum() <= steps.goes_on.sum())
    )
    if snapshots or is_plain:
        _warn_of_gaps(months.astype(np.int64), frequency)
        withdrawals = records.iloc[steps.rows[is_missing]].assign(
            month=next_snapshot[is_missing].astype(np.int64), state=states.withdrawn
        )
        return Leavers(withdrawals, int(months[-1]))
    if has_repeats and (silent := np.sum(is_missing & ~steps.goes_on) or _overdue(steps, records)):
        warn(
            f"Unchanged ratings are recorded again, but the records of {silent:,} obligors stop "
            "with no default or withdrawal. They count as survivors to the end, which lowers the "
            "PDs. If they have left, pass snapshots=True or stale_after=. If not, pass "
            "snapshots=False."
        )
    return nobody


def _warn_of_gaps(months: np.ndarray, frequency: Frequency) -> None:
    """A snapshot that is missing would pass for a period in which nobody moved."""
    gaps = np.diff(months)
    usual = max(np.quantile(gaps, 0.5, method="lower"), frequency.months) if len(gaps) else 0
    for start, gap in zip(months, gaps):
        if gap >= 2 * usual:
            warn(
                f"There is no snapshot between {Frequency.MONTH.label(start)} and "
                f"{Frequency.MONTH.label(start + gap)}. Ratings are carried forward, so moves and "
                "defaults are missed. Add the snapshot, or drop those periods from the result."
            )


def _snapshot_months(steps: _Steps) -> tuple[np.ndarray, float]:
    """Those months, and the share that they hold of the obligors known to be there."""
    months = np.unique(np.r_[steps.month, steps.next_month, np.inf])
    # As [month of a record, month of the next], whose last column counts the final records.
    counts = np.zeros((len(months), len(months)), np.int64)
    np.add.at(counts, (months.searchsorted(steps.month), months.searchsorted(steps.next_month)), 1)

    found: list[int] = []
    recorded = 0
    still_there = 0
    for month in range(len(months) - 1):
        waiting = counts[found[-1] if found else 0 : month, month:].sum(axis=0)
        present = waiting[0]
        known = waiting[:-1].sum()
        # The first snapshot, or one after a sale of most loans, shows by its obligors' next date.
        onward = counts[month, month + 1 :]
        go_on_together = onward[:-1].max(initial=0) >= max(_FEWEST_FOR_A_PATTERN, onward.sum() / 3)
        holds_the_book = present >= max(1, _OF_ALL * waiting.sum())
        if present >= _OF_THOSE_STILL_THERE * known and (holds_the_book or go_on_together):
            found.append(month)
            recorded += int(present)
            still_there += int(known)
    if not recorded:  # a first date alone, on which a table of actions may open too
        return months[:0], 0.0
    return months[found], recorded / still_there


def _overdue(steps: _Steps, records: pd.DataFrame) -> int:
    """How many obligors have been silent for twice as long as is usual, if many have."""
    if steps.is_review.sum() < max(_FEWEST_FOR_A_PATTERN, _REVIEWS * steps.goes_on.sum()):
        return 0
    usual = np.quantile((steps.next_month - steps.month)[steps.goes_on], 0.95)
    silence = records["month"].max() - steps.month[~steps.goes_on]
    count = int(np.sum(silence > 2 * max(usual, 1)))
    return count if count > _OVERDUE * records["obligor"].nunique() else 0
