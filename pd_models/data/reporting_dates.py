"""A book's reporting date, and the place in a model's calendar at which its forecasts start."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.errors import InputError
from pd_models.data.periods import DateOrPeriod, Frequency


def reporting_date(given: DateOrPeriod) -> np.datetime64:
    """From the argument ``as_of``. A period's label stands for its last day."""
    if pd.api.types.is_list_like(given):
        raise InputError("as_of must be one date, such as '2025-12-31'.")
    return periods.days(pd.Series([given], name="as_of"))[0]


def in_months(days: np.ndarray | np.datetime64) -> np.ndarray:
    """The months from the year 0 to each day's end. So all months count alike, however long."""
    month = np.asarray(days).astype("datetime64[M]")
    first_day = month.astype("datetime64[D]")
    length = (month + np.timedelta64(1, "M")).astype("datetime64[D]") - first_day
    return Frequency.MONTH.ordinals_of_days(first_day) + (days - first_day + periods.DAY) / length


def is_dated(ordinal: int, calendar: Frequency) -> bool:
    return calendar.is_known and ordinal >= columns.EARLIEST_YEAR * calendar.per_year


class Start(NamedTuple):
    """The first coming period, and the share of it that has passed by the reporting date."""

    period: int
    passed: float = 0.0

    @classmethod
    def after(cls, as_of: np.datetime64, calendar: Frequency) -> "Start":
        """From the nearest month's end, so that a last working day closes its month."""
        period, months = divmod(round(float(in_months(as_of))), calendar.months)
        return cls(period, months / calendar.months)

    def eve(self, calendar: Frequency) -> np.datetime64:
        """The reporting date."""
        months = round((self.period + self.passed) * calendar.months) - 12 * 1970
        return np.datetime64(months, "M").astype("datetime64[D]") - periods.DAY

    def periods_touched(self, horizon: int) -> int:
        """The calendar periods over which a horizon stretches."""
        return horizon + (self.passed > 0)

    def blended(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        """The PD of a period that starts within one calendar period, and ends in the next."""
        return 1 - (1 - earlier) ** (1 - self.passed) * (1 - later) ** self.passed
