"""From the arguments of a provision to all that its losses depend on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.core.paths import PDPaths
from pd_models.core.views import Forecast
from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice, warn
from pd_models.data.periods import DateOrPeriod, Frequency
from pd_models.data.reporting_dates import in_months
from pd_models.results.fit import Fit, fitted
from pd_models.results.fitted import Fitted
from pd_models.results.forecast import seeded_scenario
from pd_models.risk.books import declared_date, fits_book, rows_at_date
from pd_models.risk.provisions.given_pds import (
    GivenPDs,
    PDsByPeriod,
    own_frequency,
    refuse_frozen_features,
)
from pd_models.risk.provisions.lives import remaining_lives
from pd_models.risk.provisions.loan_losses import LoanLosses, Outcome
from pd_models.risk.provisions.period_tables import (
    ByPeriod,
    PeriodTable,
    Timeline,
    check_fractions,
    is_by_period,
    one_row,
)
from pd_models.risk.provisions.scenarios import Scenarios
from pd_models.risk.provisions.schedules import Schedule, interest_rates, periods_owed
from pd_models.risk.provisions.stage_labels import Defaulted, impaired_rows, read_stages

_NEEDS_LIVES = "needs each loan's maturity, as remaining_periods=."


@dataclass(frozen=True, kw_only=True)
class Provision:
    """The fields are the arguments of `expected_credit_loss`. The properties read them.

    A loan in stage 3 needs only its exposure and LGD, so all else is read for the ``performing``.
    """

    pds: Any
    exposure: Any
    lgd: Any
    stage: Any
    remaining_periods: Any
    maturity_unit: str | None
    rows: pd.DataFrame | None
    as_of: DateOrPeriod | None
    scenarios: Scenarios
    declared_frequency: Frequency | None
    seed: int
    discount_rate: Any = 0.0
    amortisation: str = "bullet"
    is_linked: bool = False
    by: Any = None
    maturity_argument: str = "remaining_periods"  # its name in messages

    def __post_init__(self) -> None:
        check_choice("amortisation", self.amortisation, ["bullet", "linear", "annuity"])
        self.scenarios.refuse_by_scenario(
            discount_rate=self.discount_rate,
            stage=self.stage,
            remaining_periods=self.remaining_periods,
        )
        if self.is_linked and self.scenarios.vary(self.lgd):
            raise InputError(
                "lgd_model already moves the LGD with the scenario. Give one lgd for all "
                "scenarios, or leave lgd_model out."
            )

    @cached_property
    def fit(self) -> Fitted | None:
        if not isinstance(self.pds, Fit):
            return None
        fit = fitted(self.pds)
        fit.view(Forecast)  # refuses a model that cannot forecast
        return fit

    # The loans

    @cached_property
    def book(self) -> Book:
        if self.rows is not None:
            given = rows_at_date(self.rows, self.as_of, self.fit)
            if self.fit is None:
                return given
            return self.fit.spec.rows.book(given, impaired_rows(given, self.stage))
        if self.fit:
            return fits_book(self.fit, None, self.as_of)
        beside = [self._exposure[0], self._lgd[0], self.discount_rate, self.stage]
        by_loan = map(_by_loan, [self._given_pds[0].pds, *beside, self.remaining_periods, self.by])
        return replace(Book.of_plain_values(None, *by_loan), as_of=declared_date(self.as_of))

    @cached_property
    def stages(self) -> np.ndarray:
        stages = read_stages(self.book, self.stage)
        if self.fit is None:
            return stages
        in_default = self.fit.spec.rows.rated_default(self.book.rows)
        moved = self.book.index[in_default & (stages < 3)]
        if len(moved) and not isinstance(self.stage, Defaulted):
            warn(f"Put in stage 3, as they are rated as defaulted: row {columns.listed(moved)}.")
        return np.where(in_default, 3, stages)

    @cached_property
    def performing(self) -> Book:
        return self.book.part(self.stages < 3)

    # Time

    @cached_property
    def _known_frequency(self) -> Frequency | None:
        """As the PDs or the user say."""
        own = {self.fit.spec.rows.frequency} if self.fit else self._frequencies_of_given_pds()
        known = {frequency for frequency in own if frequency and frequency.is_known}
        declared = self.declared_frequency
        if len(known) > 1:
            raise InputError(f"The scenarios' PDs are for different periods: {', '.join(known)}.")
        if known and declared and declared not in known:
            raise InputError(
                f"These PDs are for one {known.pop()}, so frequency cannot be {declared.value!r}. "
                "Leave it out. If it is meant for the maturities, pass it as maturity_unit=."
            )
        if self.fit and not known and not declared:
            warn("The fit's periods are taken as years. If they are not, say so with frequency=.")
        return declared or next(iter(known), None)

    def _frequencies_of_given_pds(self) -> set[Frequency | None]:
        pairs = zip(self.scenarios.each("pds", self.pds), self._given_pds)
        if self.declared_frequency:  # only a table's labels can overrule that
            return {read.table.frequency for _, read in pairs if read.table}
        return {own_frequency(given, read, self.rows) for given, read in pairs}

    @property
    def frequency(self) -> Frequency:
        return self._known_frequency or Frequency.YEAR

    @cached_property
    def _timeline(self) -> Timeline:
        """From the reporting date, or else where the fit or the first dated table starts."""
        if self.book.as_of is not None:
            return Timeline(self.frequency, round(float(in_months(self.book.as_of))), True)
        of_pds = [] if self.fit else [each.table for each in self._given_pds]
        given = [*of_pds, *self._exposure, *self._lgd]
        tables = [each for each in given if isinstance(each, PeriodTable) and each.opens]
        if not tables:
            return Timeline(self.frequency, None)
        if self.fit and len(self.performing):
            paths = self._paths_of_fit(1, None)
            if paths.is_dated:
                first = np.full(len(self.book), np.max(paths.first_period))
                first[self.stages < 3] = paths.first_period
                return Timeline(self.frequency, first * self.frequency.months)
        return Timeline(self.frequency, tables[0].opens)

    # What each scenario is given

    @property
    def _loans(self) -> pd.Index | None:
        return None if self.rows is None else self.rows.index

    @cached_property
    def _given_pds(self) -> list[GivenPDs]:
        each = self.scenarios.each("pds", self.pds)
        return [GivenPDs.read(given, self.as_of, self.rows) for given in each]

    def _by_scenario(self, name: str, argument: Any) -> list[Any]:
        """As a `PeriodTable` if it varies by period, and else as it was given."""

        def read(given: Any) -> Any:
            if is_by_period(given, self.as_of, self._loans):
                given = one_row(given)
            is_table = not isinstance(given, Mapping) and np.ndim(given) == 2
            return PeriodTable.read(name, given) if is_table else given

        return [read(given) for given in self.scenarios.each(name, argument)]

    @cached_property
    def _exposure(self) -> list[Any]:
        return self._by_scenario("exposure", self.exposure)

    @cached_property
    def _lgd(self) -> list[Any]:
        return self._by_scenario("lgd", self.lgd)

    @cached_property
    def exposures(self) -> list[ByPeriod]:
        def read(given: Any) -> ByPeriod:
            if not isinstance(given, PeriodTable):
                return ByPeriod(self.book.amounts("exposure", given)[:, None])
            if self.amortisation != "bullet":
                raise InputError(
                    "amortisation plays no part where each period's exposure is given."
                )
            return given.by_period(self.book, self._timeline, balances=True)

        return [read(given) for given in self._exposure]

    @cached_property
    def lgds(self) -> list[ByPeriod]:
        def read(given: Any) -> ByPeriod:
            if not isinstance(given, PeriodTable):
                return ByPeriod(self.book.fractions("lgd", given)[:, None])
            lgd = given.by_period(self.book, self._timeline)
            check_fractions("lgd", self.book, lgd.values)
            return lgd

        return [read(given) for given in self._lgd]

    # The performing loans' losses

    @cached_property
    def losses(self) -> LoanLosses | None:
        """None if every loan is in stage 3."""
        if not len(self.performing):
            return None
        kept = np.flatnonzero(self.stages < 3)
        exposures = [each.of(kept) for each in self.exposures]
        lgds = [each.of(kept) for each in self.lgds]
        pds = [] if self.fit else [e.on(self.performing, self._timeline) for e in self._given_pds]
        schedule = self._schedule(exposures, lgds, pds)
        reference = None
        paths: Sequence[PDPaths]
        if self.fit:
            paths = [self._paths_of_fit(schedule.horizon, path) for path in self.scenarios.macro]
            reference = self._paths_of_fit(schedule.horizon, None) if self.is_linked else None
            self._warn_if_scenarios_start_later(paths)
        else:
            paths = [each.paths(self.performing, self.frequency, schedule.horizon) for each in pds]
            if schedule.horizon > 1:
                for given in self.scenarios.each("pds", self.pds):
                    refuse_frozen_features(given)
        outcomes = [*map(Outcome, self.scenarios.weights, paths, exposures, lgds)]
        return LoanLosses(outcomes, schedule, self.stages[kept], self.is_linked, reference)

    def _paths_of_fit(self, horizon: int, macro: pd.DataFrame | None) -> PDPaths:
        """All scenarios share their random numbers, and so differ by their drivers alone."""
        assert self.fit
        scenario = seeded_scenario(horizon, self.seed, macro)
        return self.fit.view(Forecast).paths(self.performing, scenario)

    def _warn_if_scenarios_start_later(self, paths: Sequence[PDPaths]) -> None:
        if self.book.date is not None or not self.scenarios.share_rows:
            return
        first = [each.hazards_at(np.zeros(1, np.int64), np.zeros(1, np.int64)) for each in paths]
        if np.allclose(first, first[0], rtol=1e-9, atol=0):
            warn(
                f"The provision starts in {paths[0].first_label}, in which the scenarios do not "
                "differ. Give the book's reporting date as as_of=."
            )

    def _schedule(
        self, exposures: list[ByPeriod], lgds: list[ByPeriod], pds: list[PDsByPeriod]
    ) -> Schedule:
        hazards = [each.hazards for each in pds]
        lives = self._lives(exposures, hazards)
        if lives is None and self.amortisation != "bullet":
            raise InputError(f"amortisation {_NEEDS_LIVES}")
        if lives is None and np.any(self.stages == 2):
            raise InputError(
                f"A lifetime loss {_NEEDS_LIVES} That is a date, or the number of periods that it "
                "has left."
            )
        needed = np.full(len(self.performing), self.frequency.per_year) if lives is None else lives
        name = self.remaining_periods
        shown = pd.Series(needed, self.performing.index)
        shown = shown.rename(name if isinstance(name, str) else "remaining_periods")
        for what, tables in {"exposure": exposures, "pds": hazards, "lgd": lgds}.items():
            if (covered := _shortest(tables)) is not None:
                remedy = f"Give {what} for every {self.frequency} of each loan's life."
                columns.refuse(shown, needed > covered, f"more periods than {what}", remedy)
        rate = interest_rates(self.performing.series("discount_rate", self.discount_rate))
        return Schedule.of(lives, rate, self.amortisation, self.frequency)

    def _lives(self, exposures: list[ByPeriod], hazards: list[ByPeriod]) -> np.ndarray | None:
        """By default a loan lives for as long as it has an exposure, or else a PD."""
        if self.remaining_periods is not None:
            given = self.remaining_periods
            return remaining_lives(
                self.performing,
                self.maturity_argument,
                given,
                self.maturity_unit,
                self._known_frequency,
            )
        if owed := [periods_owed(each) for each in exposures if each.lengths is not None]:
            return np.max(owed, axis=0)
        return _shortest(hazards)


def _by_loan(given: Any) -> Any:
    """An argument as far as it tells which loans there are."""
    if not isinstance(given, PeriodTable):
        return given
    if given.serves_all:
        return None
    return given.cells if given.is_labelled else given.cells.to_numpy()


def _shortest(tables: list[ByPeriod]) -> np.ndarray | None:
    """The periods that all tables cover for each loan; None if they never run out."""
    known = [each.lengths for each in tables if each.lengths is not None]
    return np.min(known, axis=0) if known else None
