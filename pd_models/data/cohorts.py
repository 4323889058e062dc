"""Tables of cohorts: when each was observed, and for how long its defaults were counted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.counts import CountColumns, require_obligors
from pd_models.data.dates import Dates
from pd_models.data.errors import warn
from pd_models.data.late_defaults import warn_if_defaults_are_late
from pd_models.data.overlaps import seem_to_overlap, tells_of_years
from pd_models.data.periods import Frequency
from pd_models.data.time_keys import period_column

_DECLARE = "Or say with window= how long each row's defaults were counted for."


@dataclass(frozen=True)
class CohortRows:
    """Checked cohorts. Each array has an element for each row of the table."""

    table: pd.DataFrame  # the user's rows, without any totals
    spacing: Frequency  # how often cohorts are observed
    window: Frequency  # how long their defaults are counted for; no shorter than the spacing
    times: np.ndarray  # the ordinals of the spacing's periods
    groups: np.ndarray  # the labels of their grades, or all the same
    obligors: np.ndarray
    defaults: np.ndarray
    is_declared: bool  # whether the window was given, or else taken to be the spacing
    says_yearly: bool  # whether the table's own columns tell of one-year windows
    overlapping: int = 0  # the rows that were left out, because their windows overlap these

    @classmethod
    def read(
        cls,
        cohorts: pd.DataFrame,
        year: str,
        counts: CountColumns,
        window: str | None,
        by: str | None = None,
    ) -> "CohortRows":
        """From a table with a row for each period, or for each period and group in ``by``."""
        declared = None if window is None else Frequency.named(window, "window")
        table = counts.without_totals(cohorts, [year] if by is None else [year, by])
        groups = np.zeros(len(table))
        if by is not None:
            groups = columns.required_keys(columns.column(table, by))
        dates = period_column(table, year, groups)
        if declared is None:
            spacing = Frequency.of_dates(dates, groups, remedy=_DECLARE)
        else:
            spacing = Frequency.within(
                min(Frequency.spacing(dates, groups).months, declared.months)
            )
        times = spacing.ordinals(dates)
        _refuse_repeats(dates, pd.MultiIndex.from_arrays([times, groups]), spacing, by)
        obligors, defaults = counts.read(table)
        require_obligors(obligors, counts)
        return cls(
            table=table,
            spacing=spacing,
            window=declared or spacing,
            times=times,
            groups=groups,
            obligors=obligors,
            defaults=defaults,
            is_declared=declared is not None,
            says_yearly=spacing is not Frequency.YEAR and tells_of_years(table, counts),
        )

    @property
    def rows_per_window(self) -> int:
        return self.spacing.periods_in(self.window)

    @property
    def periods(self) -> np.ndarray:
        """The ordinals of the window's periods."""
        return self.times // self.rows_per_window

    @property
    def distinct_periods(self) -> list[int]:
        return np.unique(self.periods).tolist()

    @property
    def seem_yearly(self) -> bool:
        """Whether rates that are observed more often than yearly look like one-year rates."""
        if self.says_yearly:
            return True
        times, position = np.unique(self.times, return_inverse=True)
        defaults = np.bincount(position, self.defaults)
        obligors = np.bincount(position, self.obligors)
        return seem_to_overlap(times, defaults, obligors, self.spacing.per_year)

    def to_fit(self) -> "CohortRows":
        """The rows that count no default twice, with warnings of what would mislead a model."""
        self.warn_if_they_overlap()
        self.warn_if_late()
        return self.end_to_end()

    def warn_if_they_overlap(self) -> None:
        if not self.is_declared and self.seem_yearly:
            warn(
                f"Each row is taken to count one {self.spacing}'s defaults, but the rates look "
                f"like one-year rates that are observed each {self.spacing}. If they are, pass "
                f"window='year', or the PDs will be about {self.spacing.per_year} times too high. "
                f"If not, pass window='{self.spacing}'."
            )

    def warn_if_late(self) -> None:
        rows = self.end_to_end()
        warn_if_defaults_are_late(
            rows.periods, rows.defaults, rows.obligors, rows.window, rows.groups
        )

    def end_to_end(self) -> "CohortRows":
        """The longest series of windows that do not overlap; of equally long ones, the latest.

        They hold each default once, so the other rows would add next to nothing to them.
        """
        place = (self.times.max() - self.times) % self.rows_per_window
        kept = place == np.bincount(place).argmax()
        return replace(
            self,
            table=self.table[kept],
            times=self.times[kept],
            groups=self.groups[kept],
            obligors=self.obligors[kept],
            defaults=self.defaults[kept],
            overlapping=int(np.sum(~kept)),
        )

    def tidy(self, year: str, counts: CountColumns) -> pd.DataFrame:
        """One row a period, in order, and indexed by its label."""
        labels = self.window.labels(self.periods)
        content = {year: labels, counts.obligors: self.obligors, counts.defaults: self.defaults}
        return pd.DataFrame(content, index=labels).iloc[np.argsort(self.periods)]


def _refuse_repeats(
    dates: pd.Series, keys: pd.MultiIndex, spacing: Frequency, by: str | None
) -> None:
    if not keys.has_duplicates:
        return
    problem = f"a repeated {spacing}"
    remedy = (
        f"Give one row a {spacing}: select one rating, add the ratings up, or use rating_vasicek."
    )
    days = Dates.read(dates).days
    if by is not None:
        problem += " and grade"
        remedy = f"Give one row for each {spacing} and {by}."
    are_distinct = not pd.MultiIndex.from_arrays([days, keys.codes[1]]).has_duplicates
    if are_distinct and not np.isnat(days).any():
        remedy = (
            "A period must be a year, a half-year, a quarter or a month of the calendar, and these "
            "dates lie closer together. Count the cohorts by one of those."
        )
    columns.refuse(dates, keys.duplicated(), problem, remedy)
