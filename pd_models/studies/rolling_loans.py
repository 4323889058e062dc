"""The rolling back-test of loan histories: the defaults of those that are open as a year begins.

In each draw of the parameters and of the factor's path, a loan's default is seen with probability

    Σ over the coming periods t of observed[t] × marginal PD[t]

``observed`` is 1 while the loan has rows, and 0 once it is censored. It must not fall to 0 when the
loan defaults, or the forecast would know the outcome. From then on it is the chance that the loan
would still have been observed, by Kaplan and Meier's estimate from the other loans. The same holds
after a prepayment that the model forecasts.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from pd_models.core.book import Book
from pd_models.core.open_loans import open_loans
from pd_models.core.paths import PDPaths, PlainPaths, Scenario
from pd_models.core.views import Forecast, LoanHistories
from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction, warn
from pd_models.data.late_defaults import warn_if_defaults_are_late
from pd_models.data.limits import check_horizon
from pd_models.data.panel import PanelColumns
from pd_models.data.periods import Frequency
from pd_models.data.reporting_dates import Start, is_dated
from pd_models.kernels.binomial_mixture import DefaultCount
from pd_models.results.fit import fitted
from pd_models.results.fitted import Fitted
from pd_models.sampling.fitting import fit
from pd_models.studies.cross_validation import Method
from pd_models.studies.executors import Task

_PATHS = 2000  # at least; a fit with fewer draws is followed along several paths for each
_USUAL = PanelColumns(
    loan="loan",
    age="age",
    period="period",
    default="default",
    default_value=None,
    prepaid=None,
    calendar=Frequency.YEAR,
    frequency=Frequency.UNKNOWN,
)


class FollowUp(NamedTuple):
    """What became of a book's loans. Each field is of flags, as [loan, coming period]."""

    has_row: np.ndarray
    defaulted: np.ndarray
    ended: np.ndarray  # by default, or by a prepayment that the model forecasts

    def within(self, horizon: int) -> "FollowUp":
        return FollowUp(*(flags[:, :horizon] for flags in self))

    @property
    def censored(self) -> int:
        return int(np.sum(~self.has_row[:, -1] & ~self.ended.any(axis=1)))

    def observed(self) -> np.ndarray:
        """The chance that a default in each period would have been seen."""
        observed = self.has_row.astype(float)
        has_ended = np.logical_or.accumulate(self.ended, axis=1)
        for step in range(1, observed.shape[1]):
            gone = has_ended[:, step - 1]
            going_on = self.has_row[:, step - 1] & ~gone
            staying = self.has_row[going_on, step].mean() if going_on.any() else 1.0
            observed[gone, step] = observed[gone, step - 1] * staying
        return observed


def default_count(paths: PDPaths, observed: np.ndarray) -> DefaultCount:
    """The distribution of the defaults that will be seen."""
    sums = np.zeros(paths.draws)
    squares = np.zeros(paths.draws)
    for loans in paths.batches(paths.cells_for_expected):
        stakes = np.zeros((len(loans), 2, paths.horizon))
        stakes[:, 0, : observed.shape[1]] = observed[loans]
        pds = paths.expected(loans, stakes)[:, 0]
        sums += pds.sum(axis=0)
        squares += np.square(pds).sum(axis=0)
    return DefaultCount(len(observed), sums, squares)


@dataclass(frozen=True)
class LoanBacktest:
    """The histories, and what is asked of every method."""

    table: pd.DataFrame
    period: str
    calendar: Frequency
    times: np.ndarray  # the ordinal of each row's period
    horizons: list[int]
    by: str | None
    macro: pd.DataFrame | None  # the drivers' true path
    prob: float
    seed: int

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        period: str,
        horizon: int | Sequence[int] | None,
        by: str | None,
        macro: pd.DataFrame | None,
        prob: float,
        seed: int,
    ) -> "LoanBacktest":
        if not columns.has_column(table, period):
            raise InputError(
                f"horizon is for loan histories with calendar periods, but there is no column "
                f"{period!r}. Name it with period=. Cohorts are forecast one year ahead."
            )
        check_fraction("prob", prob)
        dates = columns.column(table, period)
        calendar = Frequency.of_dates(dates.drop_duplicates().dropna())
        times = replace(_USUAL, period=period, calendar=calendar).times(table)
        given = np.atleast_1d(calendar.per_year if horizon is None else horizon)
        horizons = sorted({check_horizon("A horizon", steps) for steps in given})
        if not horizons:
            raise InputError("horizon is empty. Give numbers of periods, such as [12, 36].")
        return cls(table, period, calendar, times, horizons, by, macro, prob, seed)

    def tasks(self, methods: Mapping[str, Method], start: int) -> dict[Any, Task]:
        """A forecast for each method, group and starting year."""
        groups = np.full(len(self.table), "all")
        if self.by:
            groups = columns.required_keys(columns.column(self.table, self.by))
        starts = []
        lacking = []
        for group in sorted(set(groups.tolist())):
            in_group = groups == group
            for year in self._years_from(start):
                if np.any(self.times[in_group] == self._first_period(year) - 1):
                    starts.append((group, year, in_group))
                else:
                    lacking.append((group, year))
        if lacking:
            shown = columns.listed(lacking)
            message = f"Not forecast, for lack of rows in the {self.calendar} before: {shown}."
            if not starts:
                raise InputError(message)
            warn(message)
        return {
            (name, group, year): partial(self._forecast, method, year, group, in_group)
            for name, method in methods.items()
            for group, year, in_group in starts
        }

    def _first_period(self, year: int) -> int:
        return year * self.calendar.per_year

    def _years_from(self, start: int) -> range:
        """Those that have earlier rows, and are followed for the shortest horizon."""
        earliest = self.times.min() // self.calendar.per_year + 1
        last_years = (self.times.max() + 1 - np.array(self.horizons)) // self.calendar.per_year
        longest = f"{self.horizons[-1]} {self.calendar}s"
        if last_years[-1] < earliest:
            raise InputError(f"The histories are too short to fit and then follow for {longest}.")
        if not earliest <= start <= last_years[-1]:
            raise InputError(
                f"start must be a year from {earliest} to {last_years[-1]}, so that the histories "
                f"have rows before it and run for {longest} after it."
            )
        return range(start, last_years[0] + 1)

    def _forecast(
        self, method: Method, year: int, group: columns.Label, in_group: np.ndarray
    ) -> pd.DataFrame:
        """A row for each horizon, from a fit to the group's rows before this year."""
        first = self._first_period(year)
        horizons = [steps for steps in self.horizons if first + steps - 1 <= self.times.max()]
        is_past = in_group & (self.times < first)
        result: Any = method(self.table[is_past])
        if isinstance(result, pm.Model):
            result = fit(result, random_seed=self.seed, progressbar=False)
        inside = None if isinstance(result, Real) else fitted(result)
        names = self._names(inside, first)
        as_of = Start(first).eve(self.calendar) if is_dated(first, self.calendar) else None
        book = open_loans(names, Book(self.table[is_past], as_of=as_of))
        macro = self.macro if inside and "macro_beta" in inside.posterior else None
        if inside is None:
            pds = np.full((len(book), 1), check_fraction("A method's PD", result, closed=True))
            paths: PDPaths = PlainPaths(
                book=book, frequency=self.calendar, horizon=horizons[-1], pds=pds
            )
        else:
            scenario = Scenario(horizons[-1], np.random.default_rng([self.seed, year]), macro)
            paths = _with_enough_draws(inside).view(Forecast).paths(book, scenario)

        follow_up = self._follow_up(names, book, first, horizons[-1])
        keys = {"year": year} | ({self.by: group} if self.by else {})
        rows = [keys | self._scores(paths, follow_up.within(steps)) for steps in horizons]
        converged = inside is None or result.converged
        return pd.DataFrame(rows).assign(converged=converged, macro_given=macro is not None)

    def _names(self, inside: Fitted | None, first: int) -> PanelColumns:
        """The columns that a fit reads, or the usual ones for a plain PD."""
        names = _USUAL if inside is None else inside.view(LoanHistories).names
        names = replace(names, period=self.period, calendar=self.calendar)
        if not names.has(self.table, names.loan):
            raise InputError(
                "The histories must name their loans, so that they can be followed. Call that "
                "column 'loan', or give the model its name with loan=."
            )
        seen = None if inside is None else inside.table
        if seen is not None and names.has(seen, self.period) and names.times(seen).max() >= first:
            raise InputError(
                f"The fit has seen rows from {self.calendar.label(first)} on, which it is to "
                "forecast. A method must fit only the rows that it is given."
            )
        return names

    def _follow_up(self, names: PanelColumns, book: Book, first: int, horizon: int) -> FollowUp:
        """From the rows of all groups, because a loan may move to another."""
        histories = names.checked_histories(self.table)
        if first + horizon > self.times.max():  # the outcome itself may then be too low
            warn_if_defaults_are_late(self.times, histories.defaults, 1, self.calendar)
        loans = book.index.get_indexer(columns.column(self.table, names.loan))
        steps = self.times - first
        followed = (loans >= 0) & (steps >= 0) & (steps < horizon)

        def by_loan(flags: np.ndarray) -> np.ndarray:
            found = np.zeros((len(book), horizon), bool)
            found[loans[followed], steps[followed]] = flags[followed]
            return found

        return FollowUp(by_loan(followed), by_loan(histories.defaults), by_loan(histories.ended))

    def _scores(self, paths: PDPaths, follow_up: FollowUp) -> dict[str, Any]:
        loans, horizon = follow_up.has_row.shape
        defaults = int(follow_up.defaulted.sum())
        count = default_count(paths, follow_up.observed())
        summary = count.summary(self.prob)
        return {
            "horizon": horizon,
            "obligors": loans,
            "censored": follow_up.censored,
            "defaults": defaults,
            **{f"defaults_{name}": summary[name] for name in ("mean", "lower", "upper")},
            "log_score": count.log_probability(defaults),
            "covered": summary["lower"] <= defaults <= summary["upper"],
        }


def _with_enough_draws(inside: Fitted) -> Fitted:
    draws = np.arange(inside.idata.posterior.sizes["draw"])
    repeated = np.tile(draws, math.ceil(_PATHS / inside.draws))
    return inside.with_posterior(inside.idata.posterior.to_dataset().isel(draw=repeated))
