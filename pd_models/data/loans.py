"""From a row a loan to a row a loan and period."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns, limits, periods
from pd_models.data.dates import Dates
from pd_models.data.errors import InputError, warn
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.data.panel import optional, prepaid_flags
from pd_models.data.periods import Frequency


class _LoanColumns(NamedTuple):
    """The columns' names as the table spells them. Each is None if the table does not have it."""

    entry_age: str | None
    exit_age: str | None
    origination: str | None
    entry_date: str | None
    exit_date: str | None
    prepaid: str | None
    loan: str | None

    @property
    def replaced(self) -> list[str]:
        """The columns for which the result has ``loan`` and ``age`` instead."""
        names = [self.entry_age, self.exit_age, self.entry_date, self.exit_date, self.loan]
        return [name for name in names if name is not None]


class _TimeAtRisk(NamedTuple):
    """Each loan is at risk from its ``first`` age up to, but not including, its ``end``."""

    first: np.ndarray
    end: np.ndarray
    origination: np.ndarray | None  # the ordinal of the period in which it has age 0


class _Event(NamedTuple):
    """Each loan's entry or exit."""

    ages: np.ndarray
    column: pd.Series  # as it was given, for messages
    days: np.ndarray | None  # None if the column holds ages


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
    """Expand a row for each loan into a row for each period at risk, for `lifetime_logit`.

    Parameters
    ----------
    loans
        A table with a row for each loan. It needs either the age at exit, or the dates of
        origination and of exit. For a loan that is still open, the exit is when it was last seen.
    frequency
        The length of a period, which is also the unit of any ages: ``"month"``, ``"quarter"``,
        ``"half-year"`` or ``"year"``. By default it is a month if the origination is known, and is
        otherwise left unknown.
    entry_age
        The name of an optional column of ages at which the loans' records begin, in whole periods
        since origination. Without it or an entry date, a loan is at risk from age 0.
    exit_age
        The name of the column of whole periods from origination to exit. A loan is at risk up to
        this age, but not at it.
    origination
        The name of the column of dates on which the loans were made. The calendar period of that
        date is age 0, and counts as a whole period however late in it the loan was made.
    entry_date
        The name of an optional column of dates on which the loans' records begin. A loan is at risk
        from the period of that date. It is read only where there is no entry age.
    exit_date
        The name of the column of dates on which the loans defaulted, were repaid or were last seen.
        A loan is at risk through the period of that date. It is read only where there is no exit
        age.
    default
        The name of the column that says whether each loan ended in default.
    default_value
        The label or labels in that column that mean default. By default the column must hold flags,
        such as 0 and 1.
    prepaid
        The name of an optional column of flags of early repayment.
    loan
        The name of the column that identifies the loans. If there is no column ``loan``, the index
        identifies them.

    Returns
    -------
    DataFrame
        A row for each loan in each period in which it was at risk. It has the columns ``loan`` and
        ``age``, and ``period`` if the origination is known, in place of those of entry and exit.
        The flags of default and prepayment are 1 in a loan's last row at most, and a loan with
        neither is censored. Every other column is repeated.

    Examples
    --------
    >>> one = pandas.DataFrame({"origination": ["2024-11-20"], "exit_date": ["2025-01-09"]})
    >>> pdm.loan_periods(one.assign(default=1))[["age", "period", "default"]].values.tolist()
    [[0, '2024-11', 0], [1, '2024-12', 0], [2, '2025-01', 1]]
    """
    length = Frequency.MONTH if frequency is None else Frequency.named(frequency)
    defaulted = training_flags(loans, default, default_value)
    names = _LoanColumns(
        entry_age=optional(loans, entry_age, "entry_age"),
        exit_age=optional(loans, exit_age, "exit_age"),
        origination=optional(loans, origination, "origination"),
        entry_date=optional(loans, entry_date, "entry_date"),
        exit_date=optional(loans, exit_date, "exit_date"),
        prepaid=optional(loans, prepaid, "prepaid"),
        loan=optional(loans, loan, "loan"),
    )
    flags = {columns.column(loans, default).name: defaulted}
    if names.prepaid is not None:
        flags[names.prepaid] = prepaid_flags(loans[names.prepaid], defaulted)
    identifiers = _identifiers(loans, names.loan)
    at_risk = _time_at_risk(loans, names, length)

    kept = loans.drop(columns=names.replaced)
    for name in ["loan", "age", *([] if at_risk.origination is None else ["period"])]:
        if columns.has_column(kept, name):
            raise InputError(f"The result needs the name {name!r} for itself. Rename that column.")

    row_counts = at_risk.end - at_risk.first
    loan_of_row = np.repeat(np.arange(len(loans)), row_counts)
    # A loan's rows stop at the cumulative count, where its age would be `end`.
    age = np.arange(len(loan_of_row)) - (np.cumsum(row_counts) - at_risk.end)[loan_of_row]
    keys = {"loan": identifiers.array.take(loan_of_row), "age": age.astype(np.int32)}
    if at_risk.origination is not None:
        keys["period"] = _period_labels(at_risk.origination[loan_of_row] + age, length)
    table = pd.concat([pd.DataFrame(keys), kept.iloc[loan_of_row].reset_index(drop=True)], axis=1)
    is_last_row = age == at_risk.end[loan_of_row] - 1
    for name, values in flags.items():
        table[name] = (values[loan_of_row] * is_last_row).astype(np.int8)
    table.attrs = {"frequency": frequency} if frequency else {}
    return table


def _identifiers(loans: pd.DataFrame, column: str | None) -> pd.Series:
    """Each loan's name, from this column or else from the index."""
    names = loans.index.to_series(name="loan") if column is None else loans[column]
    columns.refuse(
        names,
        names.duplicated() | names.isna(),
        "a repeated or missing loan",
        "Give each loan one row and one name.",
    )
    return names


def _period_labels(ordinals: np.ndarray, frequency: Frequency) -> np.ndarray | pd.Categorical:
    """Years as numbers, and shorter periods as an ordered categorical of their labels."""
    if frequency is Frequency.YEAR:
        return ordinals
    distinct, codes = np.unique(ordinals, return_inverse=True)
    return pd.Categorical.from_codes(codes, frequency.labels(distinct), ordered=True)


def _time_at_risk(loans: pd.DataFrame, names: _LoanColumns, frequency: Frequency) -> _TimeAtRisk:
    """Read each loan's entry and exit, from its ages if it has them and otherwise from dates."""
    origination = None
    if names.origination is not None:
        origination = frequency.ordinals(loans[names.origination])

    def read(age: str | None, date: str | None) -> _Event | None:
        if age is not None:
            return _Event(columns.counts(loans[age]), loans[age], None)
        if date is None:
            return None
        if names.origination is None or origination is None:
            raise InputError(
                f"{date!r} needs the dates of origination. Name them with origination=."
            )
        return _dated_event(loans[date], loans[names.origination], origination, frequency)

    entries = read(names.entry_age, names.entry_date)
    exits = read(names.exit_age, names.exit_date)
    if exits is None:
        raise InputError(
            "The loans have neither 'exit_age' nor 'exit_date'. Name the column that says when "
            "each was last seen, with exit_age= or exit_date=."
        )
    first = np.zeros(len(loans), np.int64) if entries is None else entries.ages
    # A loan is at risk in the period of its exit date, but no longer at its exit age.
    end = exits.ages if exits.days is None else exits.ages + 1

    never_at_risk = end <= first
    if entries is not None and entries.days is not None and exits.days is not None:
        never_at_risk |= exits.days < entries.days
    columns.refuse(
        exits.column,
        never_at_risk,
        "ages or dates out of order, with no time after the entry",
        "Correct them, or drop those loans, which were never at risk.",
    )
    columns.refuse(
        exits.column,
        end > limits.LIFE.most,
        f"an age of over {limits.LIFE.most:,} periods",
        "Give an open loan's last age or date on record.",
    )
    if exits.days is not None:
        _warn_if_cut_short(exits.days, frequency)
    return _TimeAtRisk(first, end, origination)


def _dated_event(
    dates: pd.Series, originated: pd.Series, origination: np.ndarray, frequency: Frequency
) -> _Event:
    """The loans' ages on these dates. ``origination`` holds the ordinals of ``originated``."""
    days = periods.days_of_records(dates)
    ages = frequency.ordinals_of_days(days) - origination
    # A label such as 2020-03 names a whole period, and any day of that is in order.
    made = Dates.read(originated)
    too_early = (ages < 0) | ((made.months == 0) & (days < made.checked()))
    columns.refuse(dates, too_early, "dates out of order, before the origination", "Correct them.")
    return _Event(ages, dates, days)


def _warn_if_cut_short(exits: np.ndarray, frequency: Frequency) -> None:
    """Warn if the records stop well before the end of a period.

    Many exits on the very last day are taken as the sign that the records stop there.
    """
    last = exits.max()
    slack = 3 * periods.DAY * frequency.months
    period, period_after_slack = frequency.ordinals_of_days(np.array([last, last + slack]))
    if period == period_after_slack and np.sum(exits == last) >= 10:
        warn(
            f"The records stop on {last}, within a {frequency} that will count as a whole one, and "
            "so look too good. Drop that period's rows, or use shorter periods."
        )
