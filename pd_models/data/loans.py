"""From a row a loan to a row a loan and period."""

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.errors import InputError, check_choice, warn
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.data.panel import optional, prepaid_flags

_OLDEST = 1200  # a century of months


@takes_tables
def loan_periods(
    loans: pd.DataFrame,
    *,
    frequency: str | None = None,
    entry_age: str = "entry_age",
    exit_age: str = "exit_age",
    origination: str = "origination",
    entry_date: str = "entry_date",
    exit_date: str = "exit_date",
    default: str = "default",
    default_value: DefaultValue = None,
    prepaid: str = "prepaid",
    loan: str = "loan",
) -> pd.DataFrame:
    """A row for each period in which a loan was at risk, as `lifetime_logit` takes them.

    The result has ``loan``, ``age``, and ``period`` if the origination is known, in place of the
    columns of entry and exit. The flags are 1 in a loan's last row at most; a loan with neither is
    censored. Every other column is repeated.

    Parameters
    ----------
    loans
        One row a loan, with either its ``exit_age``, or its ``origination`` and ``exit_date``.
    frequency
        ``"month"``, ``"quarter"`` or ``"year"``: the periods' length, and the unit of any ages.
        With an ``origination``, months by default.
    entry_age, exit_age
        Columns of whole periods since origination. A loan is at risk from the first, or else from
        0, up to but not including the second.
    origination, entry_date, exit_date
        Columns of dates. Age 0 is the calendar period of origination. A loan is at risk from the
        period of its entry, or else of its origination, through that of its exit. A first period
        counts as a whole one, however late in it the loan was made.
    default, default_value, prepaid
        The columns of flags, and the label that means default. ``prepaid`` may be absent.
    loan
        The column of names. If it is absent, the index names the loans.

    Examples
    --------
    >>> one = pandas.DataFrame({"origination": ["2024-11-20"], "exit_date": ["2025-01-09"]})
    >>> pdm.loan_periods(one.assign(default=1))[["age", "period", "default"]].values.tolist()
    [[0, '2024-11', 0], [1, '2024-12', 0], [2, '2025-01', 1]]
    """
    check_choice("frequency", frequency, [None, *periods.PER_YEAR])
    defaulted = training_flags(loans, default, default_value)
    given = [entry_age, exit_age, origination, entry_date, exit_date, prepaid, loan]
    usual = ["entry_age", "exit_age", "origination", "entry_date", "exit_date", "prepaid", "loan"]
    found = {role: optional(loans, name, role) for role, name in zip(usual, given)}
    flags = {columns.column(loans, default).name: defaulted}
    if found["prepaid"] is not None:
        flags[found["prepaid"]] = prepaid_flags(loans[found["prepaid"]], defaulted)
    names = loans.index.to_series(name="loan") if found["loan"] is None else loans[found["loan"]]
    columns.refuse(
        names,
        names.duplicated() | names.isna(),
        "a repeated or missing loan",
        "Give each loan one row and one name.",
    )
    born, first, end = _ages(loans, found, frequency or "month")

    spent = [found[role] for role in usual[:2] + usual[3:5] + ["loan"] if found[role] is not None]
    kept, lengths = loans.drop(columns=spent), end - first
    for name in ["loan", "age", *([] if born is None else ["period"])]:
        if columns.has_column(kept, name):
            raise InputError(f"The result needs the name {name!r} for itself. Rename that column.")
    row = np.repeat(np.arange(len(loans)), lengths)
    age = np.arange(len(row)) - (np.cumsum(lengths) - end)[row]
    front = {"loan": names.array.take(row), "age": age.astype(np.int32)}
    if born is not None:
        times, codes = np.unique(born[row] + age, return_inverse=True)
        labels = periods.labels(times, frequency or "month")
        front["period"] = (
            times[codes] if frequency == "year" else pd.Categorical.from_codes(codes, labels, True)
        )
    table = pd.concat([pd.DataFrame(front), kept.iloc[row].reset_index(drop=True)], axis=1)
    for name, values in flags.items():
        table[name] = (values[row] * (age == end[row] - 1)).astype(np.int8)
    table.attrs = {"frequency": frequency} if frequency else {}
    return table


def _ages(
    loans: pd.DataFrame, found: dict[str, str], frequency: str
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """Each loan's period of origination, its first age at risk, and the age after its last."""
    started = None if found["origination"] is None else loans[found["origination"]]
    born = None if started is None else periods.ordinals(started, frequency)
    dates: dict[str, np.ndarray] = {}

    def age_at(side: str, after: int) -> tuple[np.ndarray, pd.Series] | None:
        age, date = found[f"{side}_age"], found[f"{side}_date"]
        if age is not None:
            return columns.counts(loans[age]), loans[age]
        if date is None:
            return None
        if started is None or born is None:
            raise InputError(
                f"{date!r} needs the dates of origination. Name them with origination=."
            )
        dates[side] = periods.days(loans[date])
        ages = periods.ordinals_of_days(dates[side], frequency) - born
        exact = started.astype(str).str.len().to_numpy() > 7  # else it names a whole period
        early = (ages < 0) | (exact & (dates[side] < periods.days(started)))
        columns.refuse(
            loans[date], early, "dates out of order, before the origination", "Correct them."
        )
        return ages + after, loans[date]

    entered, left = age_at("entry", 0), age_at("exit", 1)
    if left is None:
        raise InputError(
            "The loans have neither 'exit_age' nor 'exit_date'. Name the column that says when "
            "each was last seen, with exit_age= or exit_date=."
        )
    (end, exits), first = left, np.zeros(len(loans), np.int64) if entered is None else entered[0]
    early = (end <= first) | (len(dates) == 2 and dates["exit"] < dates["entry"])
    remedy = "Correct them, or drop those loans, which were never at risk."
    columns.refuse(exits, early, "ages or dates out of order, with no time after the entry", remedy)
    columns.refuse(
        exits,
        end > _OLDEST,
        f"an age of over {_OLDEST:,} periods",
        "Give an open loan's last age or date on record.",
    )
    if "exit" in dates:
        _warn_if_cut_short(dates["exit"], frequency)
    return born, first, end


def _warn_if_cut_short(exits: np.ndarray, frequency: str) -> None:
    """Many loans that end on one day are where the records stop."""
    last, slack = exits.max(), 3 * periods.DAY * (12 // periods.PER_YEAR[frequency])
    now, soon = periods.ordinals_of_days(np.array([last, last + slack]), frequency)
    if now == soon and np.sum(exits == last) >= 10:
        warn(
            f"The records stop on {last}, within a {frequency} that will count as a whole one, and "
            "so look too good. Drop that period's rows, or use shorter periods."
        )
