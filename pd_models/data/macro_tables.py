"""Tables of macro drivers: which period each row is for, and which columns are only its keys."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.dates import Dates
from pd_models.data.errors import InputError, warn
from pd_models.data.periods import Frequency
from pd_models.data.time_keys import are_dates, are_whole, is_named, period_column, tells_time

_SAVED_INDEX = re.compile(r"(?i)\s*(id|row|level_\d|unnamed: ?\d+|)\s*")
_YEARS = (columns.EARLIEST_YEAR, 2150)  # an index within them holds years
_FEWEST_TO_COUNT = 4  # rows; fewer may rise by 1 by chance
_LAST_DAYS = 25  # from this day on, a date closes its month


def by_period(
    table: pd.DataFrame, year: str, period: Frequency, what: str
) -> tuple[np.ndarray, pd.DataFrame]:
    """The model's periods that the table covers, in order, and the table's row for each.

    A table may be coarser than the model: a year's row then stands for each of its months.
    """
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError(f"{what} must be a table with a row for each {period}, and the drivers.")
    table = _with_its_index(table, year)
    name = _time_column(table, year)
    dates = period_column(table, name)
    spans = _spans(dates, period, what)
    first_periods = _first_periods(dates, spans, period)
    order = np.argsort(first_periods)
    times = np.concatenate([first_periods[row] + np.arange(spans[row]) for row in order])
    row_of_time = order.repeat(spans[order])
    shortest = Frequency.within(spans.min() * period.months)
    shares_a_period = row_of_time[pd.Index(times).duplicated(keep=False)]
    is_repeated = np.isin(np.arange(len(table)), shares_a_period)
    problem = f"a period longer than a {shortest} that overlaps others"
    columns.refuse(dates, is_repeated & (spans > spans.min()), problem, "Give each period once.")
    remedy = f"{what} needs one row for each {shortest}. If it holds scenarios, select one."
    columns.refuse(dates, is_repeated, f"a repeated {shortest}", remedy)
    if shortest is not period:
        _warn_if_fiscal(dates, shortest, period)
    return times, table.drop(columns=name).iloc[row_of_time]


def _with_its_index(table: pd.DataFrame, year: str) -> pd.DataFrame:
    """The levels of the index that tell the time, as columns."""
    levels = table.index.to_frame(index=False)
    added = {
        str(name): values.array
        for name, values in levels.items()
        if not columns.has_column(table, name) and (tells_time(values) or name == year)
    }
    is_by_year = are_whole(levels.iloc[:, 0]) and levels.iloc[:, 0].between(*_YEARS).all()
    if is_by_year and not (added or columns.has_column(table, year) or _dated_columns(table)):
        added = {year: levels.iloc[:, 0].array}
    return table.assign(**added)


def _dated_columns(table: pd.DataFrame) -> list[Hashable]:
    return [
        name
        for name, values in table.items()
        if tells_time(values) and not np.isnat(Dates.read(values).days).all()
    ]


def _time_column(table: pd.DataFrame, year: str) -> Hashable:
    """The model's own column of periods, or else one of a usual name, or the only one of dates."""
    if columns.has_column(table, year):
        return columns.column(table, year).name
    dated = _dated_columns(table)
    for usual in ("year|yr", "period", "month", "quarter", "date"):
        for name in dated:
            if is_named(name, usual):
                return name
    if len(dated) > 1:
        raise InputError(
            f"The columns {columns.listed(dated)} all hold dates. Rename to {year!r} the one that "
            "says which period each row is for."
        )
    return dated[0] if dated else columns.column(table, year).name  # it names what is missing


def _spans(dates: pd.Series, period: Frequency, what: str) -> np.ndarray:
    """How many of the model's periods each row covers. Labels may go on from quarters to years."""
    months = Dates.read(dates).months
    if months.min() >= period.months and np.ptp(months) > 0:
        return months // period.months
    frequency = _frequency(dates, period)
    if frequency.months < period.months:
        raise InputError(
            f"{what} has a row a {frequency}, and the model's period is a {period}. Give one row a "
            f"{period}: the mean of a level or a rate, and the sum of a change."
        )
    return np.full(len(dates), period.periods_in(frequency))


def _first_periods(dates: pd.Series, spans: np.ndarray, period: Frequency) -> np.ndarray:
    first = np.zeros(len(dates), np.int64)
    for span in np.unique(spans):
        frequency = Frequency.within(span * period.months)
        first[spans == span] = frequency.ordinals(dates[spans == span]) * span
    return first


def _frequency(dates: pd.Series, period: Frequency) -> Frequency:
    """What the table's labels name, or else what its spacing shows."""
    read = Dates.read(dates)
    shortest = read.months.min()
    if shortest > 1 and shortest >= period.months:
        return Frequency.within(shortest)
    if dates.nunique() == 1:
        return Frequency.within(shortest) if shortest > 1 else period
    if np.isnat(read.days).all():  # they only count the periods, or cannot be read
        return period
    spacing = Frequency.of_dates(dates)
    months = Frequency.MONTH.ordinals_of_days(read.days[~np.isnat(read.days)])
    is_even = np.ptp(months % spacing.months) == 0  # or else the table merely has gaps
    return spacing if is_even or spacing.months < period.months else period


def _warn_if_fiscal(dates: pd.Series, frequency: Frequency, period: Frequency) -> None:
    """Warn if the days seem to open or close periods that are not the calendar's."""
    read = Dates.read(dates)
    days = pd.DatetimeIndex(read.days[read.months == 0])
    month = (days.month - 1) % frequency.months
    opens_another = (days.day == 1) & (month > 0)
    if np.any((opens_another | (days.day >= _LAST_DAYS)) & (month < frequency.months - 1)):
        warn(
            f"Column {dates.name!r} has dates such as {days[0].date()}, which neither open nor "
            f"close a {frequency} of the calendar. Each row is used for the calendar {frequency} "
            f"in which it lies. If it is for a fiscal one, give a row for each {period}."
        )


def without_keys(
    table: pd.DataFrame, times: np.ndarray, period: Frequency, named: Collection[str]
) -> pd.DataFrame:
    """The drivers alone, from the result of `by_period`. A column that is ``named`` is a driver."""
    asked_for = {str(name).strip().casefold() for name in named}

    def is_open(values: pd.Series) -> bool:
        return str(values.name).strip().casefold() not in asked_for

    keys = [name for name, values in table.items() if is_open(values) and _is_key(values)]
    table = table.drop(columns=keys)
    counters = [
        name for name, values in table.items() if is_open(values) and _counts(values, times, period)
    ]
    if not counters or len(counters) == table.shape[1]:  # a trend, given alone, is meant
        return table
    warn(
        f"macro has {columns.listed(counters)}, which only counts its rows or periods, and so is "
        "no driver. Drop it, or to keep it as a trend, name it in macro_lags."
    )
    return table.drop(columns=counters)


def _is_key(values: pd.Series) -> bool:
    """By its name and its values together, since a driver too may be called "index" or "q"."""
    if is_named(values.name, r"scenario(?: name| id| weight)?|weight"):
        return True
    if is_named(values.name, r"(?:scenario )?probability"):
        return values.nunique() <= 1
    if not are_whole(values):
        return tells_time(values)
    if is_named(values.name, "index"):
        return len(set(np.diff(np.unique(values.dropna())))) <= 1
    return tells_time(values) or bool(_SAVED_INDEX.fullmatch(str(values.name)))


def _counts(values: pd.Series, times: np.ndarray, period: Frequency) -> bool:
    """Whether a column numbers the rows, or writes their periods again."""
    if are_dates(values):
        years = Frequency.YEAR.ordinals_of_days(Dates.read(values).days)
        if np.abs(years - times // period.per_year).max() <= 1:
            return True
    if not pd.api.types.is_numeric_dtype(values) or values.isna().any():
        return False
    steps = set(np.diff(values.to_numpy(float))) - {0}
    return steps in ({1}, {-1}) and values.nunique() >= _FEWEST_TO_COUNT
