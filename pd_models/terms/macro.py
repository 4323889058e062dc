"""Macro drivers of the systematic factor.

The k drivers are standardised on their history, in which they have the correlation matrix R.

    w ~ Normal(0, 1/√k), or half of that normal for a driver whose sign is given
    macro_beta = w / √(1 + wᵀ R w)
    macro_share = macro_betaᵀ R macro_beta
    factor = drivers @ macro_beta + √(1 − macro_share) × residual

The two parts' variances add up to 1, so ``pd`` and ``rho`` keep their meanings. A low factor is
bad, so a driver that moves PDs "up" has a negative w. The variables ``macro_free`` and
``macro_signed`` are ``√k w`` and ``√k |w|``. R is that of the lagged drivers. Where the drivers
are not known, as in the coming periods, they follow the process in `terms.driver_process`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.core.cycle import Factor
from pd_models.core.views import Posterior
from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice, check_count, warn
from pd_models.data.macro_tables import by_period, without_keys
from pd_models.data.periods import Frequency
from pd_models.data.records import Record
from pd_models.features.options import by_number
from pd_models.terms.driver_process import Clock, DriverMoments, DriverProcess

MacroLags = int | Mapping[str, int] | None
MacroSigns = Mapping[str, str] | None

_SIGNS = {"up": -1.0, "down": 1.0}  # a low factor is a bad year
_FAR = 1.0  # beyond the history's range, in units of that range


@dataclass(frozen=True)
class Drivers(Record):
    """The macro drivers' history, and how each of them acts on the factor."""

    year: str  # the name of the column of periods
    period: Frequency
    names: list[str]
    first: int  # the ordinal of the history's first period
    history: np.ndarray  # as [period, driver], up to the last fitted period; NaN is a gap
    lags: list[int]
    signs: list[float]  # of each coefficient; 0 where it is free

    @classmethod
    def learn(
        cls,
        table: pd.DataFrame | None,
        lags: MacroLags,
        signs: MacroSigns,
        year: str,
        period: Frequency,
        fitted: list[int],
    ) -> "Drivers | None":
        """From a model's ``macro`` arguments, for the ``fitted`` periods. None with no table."""
        if table is None:
            if lags is not None or signs is not None:
                raise InputError("macro_lags and macro_signs play no part without macro.")
            return None
        times, table = by_period(table, year, period, "macro")
        named = [name for given in (lags, signs) if isinstance(given, Mapping) for name in given]
        table = without_keys(table, times, period, named)
        names = list(table)
        found = [values for _, values in table.items()]
        if not found:
            raise InputError(f"macro has no driver: give a column for each, beside {year!r}.")
        content = np.column_stack([columns.numbers(values, gaps=True) for values in found])

        given_lags = dict.fromkeys(names, lags) if np.isscalar(lags) else lags
        lag_of = by_number("macro_lags", given_lags, found)
        direction_of = by_number("macro_signs", signs, found)
        for name, direction in direction_of.items():
            check_choice(f"macro_signs[{name!r}]", direction, _SIGNS)
        all_lags = [check_count("A lag", lag_of.get(name, 0), 0) for name in names]
        all_signs = [_SIGNS[direction_of[name]] if name in direction_of else 0.0 for name in names]

        first = int(min(times[0], fitted[0] - max(all_lags)))
        past = times <= fitted[-1]
        history = np.full((fitted[-1] - first + 1, len(names)), np.nan)
        history[times[past] - first] = np.where(np.isfinite(content), content, np.nan)[past]
        drivers = cls(year, period, names, first, history, all_lags, all_signs)
        drivers._check(np.array(fitted))
        return drivers

    def _check(self, fitted: np.ndarray) -> None:
        for name, lag, values in zip(self.names, self.lags, self.history.T):
            needed = fitted - lag
            lacking = needed[np.isnan(values[needed - self.first])]
            if len(lacking):
                shown = columns.listed(self.period.labels(lacking))
                raise InputError(
                    f"macro lacks {name!r} for {shown}. Add it, or drop those cohorts."
                )
            if np.nanmin(values) == np.nanmax(values):
                raise InputError(f"The driver {name!r} is constant. Remove it from macro.")

    def standardised(self, times: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """The lagged, standardised drivers as [period, driver]; NaN where they are not known.

        The ``values`` run from the history's first period on, and are by default the history.
        """
        values = self.history if values is None else values
        at = times[:, None] - np.array(self.lags) - self.first
        known = (at >= 0) & (at < len(values))
        found = np.where(known, np.take_along_axis(values, at * known, axis=0), np.nan)
        return (found - np.nanmean(self.history, axis=0)) / np.nanstd(self.history, axis=0)

    @cached_property
    def _past(self) -> np.ndarray:
        """The standardised drivers in every period of the history."""
        return self.standardised(self.first + np.arange(len(self.history)))

    @cached_property
    def correlation(self) -> np.ndarray:
        """R, from the periods in which every driver is known."""
        complete = self._past[~np.isnan(self._past).any(axis=1)]
        products = complete.T @ complete + 1e-6 * np.eye(len(self.names))
        return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))

    @cached_property
    def _process(self) -> DriverProcess:
        times = self.first + np.arange(len(self.history))
        clock = Clock.learn(times, self.history, self.lags, self.period)
        return DriverProcess.learn(self._past, self.correlation, clock)

    def outlook(self, times: np.ndarray, values: np.ndarray, last: int) -> DriverMoments:
        """The standardised drivers' distribution in these periods, given the ``values`` nearby.

        That is the period before ``times``, the ``last`` fitted one, and the later ones on which a
        value still acts.
        """
        end = self.first + len(values) + max(self.lags)
        nearby = np.union1d(times, np.r_[np.arange(last, end), times[0] - 1])
        known = self.standardised(nearby, values)
        return self._process.conditional(nearby, known, np.isin(nearby, times))

    def extended(self, known: np.ndarray, path: pd.DataFrame, start: int | None) -> np.ndarray:
        """The ``known`` values, followed by a path's, which must begin by the period ``start``.

        Periods between the two stay unknown. Earlier rows of the path should match the known ones.
        """
        times, table = by_period(path, self.year, self.period, "The macro path")
        values = np.column_stack([columns.numbers(columns.column(table, n)) for n in self.names])
        coming = self.first + len(known)
        start = coming if start is None else max(start, coming)
        lacking = np.setdiff1d(np.arange(start, max(times[-1], start) + 1), times)
        if len(lacking):
            shown = columns.listed(self.period.labels(lacking))
            raise InputError(
                f"The macro path lacks {shown}. It must run from {self.period.label(start)} on, "
                "or else give the book's reporting date as as_of=."
            )
        past = (times < coming) & (times >= self.first)
        # A year's row must be given for its coming months, whatever those before them held.
        if np.any(is_next := times == coming):
            is_this_year = times // self.period.per_year == coming // self.period.per_year
            past &= ~(is_this_year & np.all(values == values[is_next], axis=1))
        differences = np.abs(values[past] - known[times[past] - self.first])
        if np.any(differences > 0.05 * np.nanstd(self.history, axis=0)):
            warn("The macro path gives other values for fitted periods. The fit's own are used.")
        ahead = times >= coming
        self._warn_if_far(values[ahead])
        later = np.full((times[-1] + 1 - coming, len(self.names)), np.nan)
        later[times[ahead] - coming] = values[ahead]
        return np.vstack([known, later])

    def _warn_if_far(self, path: np.ndarray) -> None:
        """A path that is far outside its history, or tiny beside it, may be in other units."""
        for name, values, past in zip(self.names, path.T, self.history.T):
            low = np.nanmin(past)
            high = np.nanmax(past)
            outside = np.any(np.abs(values - (low + high) / 2) > (0.5 + _FAR) * (high - low))
            shrunk = np.any(values != 0) and np.abs(values).max() < 0.02 * np.nanmean(np.abs(past))
            if outside or shrunk:
                warn(
                    f"The macro path has {name!r} from {values.min():g} to {values.max():g}, where "
                    f"its history runs from {low:g} to {high:g}. Check that the units agree: per "
                    "cent, or fractions."
                )

    def describe(self) -> dict[str, str]:
        words = {-1.0: ", raising PDs", 0.0: "", 1.0: ", lowering PDs"}
        each = (
            f"{name}{f', lag {lag}' if lag else ''}{words[sign]}"
            for name, lag, sign in zip(self.names, self.lags, self.signs)
        )
        start, end = self.period.labels([self.first, self.first + len(self.history) - 1])
        return {
            "drivers": f"{'; '.join(each)}; standardised on {start} to {end}",
            "macro_beta": f"Normal(0, 1/√{len(self.names)}), then scaled to a factor of variance 1",
        }

    def define(self, times: list[int]) -> tuple[Tensor, Tensor]:
        """Add the coefficients. Returns ``drivers @ macro_beta`` and ``√(1 − macro_share)``."""
        pm.modelcontext(None).add_coord("driver", self.names)
        weights = self._define_weights()
        spread = 1 / pt.sqrt(1 + weights @ (pytensor.shared(self.correlation) @ weights))
        beta = pm.Deterministic("macro_beta", weights * spread, dims="driver")
        pm.Deterministic("macro_share", 1 - spread**2)
        return pytensor.shared(self.standardised(np.array(times))) @ beta, spread

    def _define_weights(self) -> Tensor:
        """Add w. Each of its k elements has variance 1/k, whose sum does not grow with k."""
        signs = np.array(self.signs)
        free = np.flatnonzero(signs == 0)
        signed = np.flatnonzero(signs != 0)
        parts = []
        if len(free):
            parts.append(pm.Normal("macro_free", shape=pytensor.shared(np.int64(len(free)))))
        if len(signed):
            parts.append(
                pm.HalfNormal("macro_signed", shape=pytensor.shared(np.int64(len(signed))))
            )
        in_order = pt.concatenate(parts)[pytensor.shared(np.argsort(np.r_[free, signed]))]
        return in_order * pytensor.shared(np.where(signs == 0, 1, signs) / np.sqrt(len(signs)))

    def driving(self, factor: Factor, posterior: Posterior) -> "DrivenFactor":
        """The fitted factor, with the draws of its two parts."""
        return DrivenFactor(
            years=factor.years,
            draws=factor.draws,
            tau=factor.tau,
            residual=replace(factor, draws=posterior["residual"]),
            drivers=self,
            beta=posterior["macro_beta"],
            spread=np.sqrt(1 - posterior["macro_share"]),
            known=self.history,
        )


@dataclass(frozen=True)
class DrivenFactor(Factor):
    """``factor = drivers @ beta + spread × residual``, where the two parts are independent."""

    residual: Factor
    drivers: Drivers
    beta: np.ndarray  # as [draw, driver]
    spread: np.ndarray  # √(1 − macro_share), by draw
    known: np.ndarray  # the drivers' history, and then any scenario's path, as [period, driver]

    def before(self, period: int) -> "DrivenFactor":
        return replace(
            super().before(period),
            residual=self.residual.before(period),
            known=self.known[: period - self.drivers.first],
        )

    def along(self, macro: pd.DataFrame | None, start: int | None = None) -> Factor:
        if macro is None:
            return self
        return replace(self, known=self.drivers.extended(self.known, macro, start))

    def _outlook(self, times: np.ndarray) -> DriverMoments:
        return self.drivers.outlook(times, self.known, self.next_period - 1)

    def of_draws(self, chosen: slice) -> "DrivenFactor":
        return replace(
            super().of_draws(chosen),
            residual=self.residual.of_draws(chosen),
            beta=self.beta[chosen],
            spread=self.spread[chosen],
        )

    def given_neighbours(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """The factor's mean and sd in a year, by draw.

        If the drivers then have the mean m and the covariance C,

            mean = beta @ m + spread × mean of the residual
            sd² = betaᵀ C beta + (spread × sd of the residual)²
        """
        outlook = self._outlook(np.array([year]))
        residual_mean, residual_sd = self.residual.given_neighbours(year)
        mean = self.beta @ outlook.mean[0] + self.spread * residual_mean
        from_drivers = np.sum(self.beta @ outlook.covariance[0, :, 0] * self.beta, axis=1)
        return mean, np.sqrt(from_drivers + (self.spread * residual_sd) ** 2)

    def paths(
        self,
        horizon: int,
        count: int,
        rng: np.random.Generator,
        first: float | None = None,
        skipped: int = 0,
    ) -> np.ndarray:
        """``count`` paths through the coming periods for each draw, as [period, path, draw].

        The factor is jointly normal over the periods. So a free path becomes one that starts at
        ``first`` by the regression of each period on the first:

            pinned[t] = path[t] + Cov(factor[t], factor[0]) / Var(factor[0]) × (first − path[0])
        """
        outlook = self._outlook(self.next_period + skipped + np.arange(horizon))
        residuals = self.spread * self.residual.paths(horizon, count, rng, skipped=skipped)
        expected = outlook.mean @ self.beta.T
        paths = residuals + expected[:, None]
        for path, deviations in enumerate(outlook.deviations(count, len(self.beta), rng)):
            paths[:, path] += np.einsum("tkd,dk->td", deviations, self.beta)
        if first is None:
            return paths
        with_first = self._covariance_with_first(outlook, skipped)
        slopes = with_first / with_first[0]
        return paths + slopes[:, None] * (first - paths[0])

    def _covariance_with_first(self, outlook: DriverMoments, skipped: int) -> np.ndarray:
        """Of the factor in each coming period t with that in the first, as [period, draw].

        It is ``betaᵀ Cov(drivers[t], drivers[0]) beta + spread² v tau ** t``, where v is the
        residual's variance in the first.
        """
        ahead = np.arange(len(outlook.mean))[:, None]
        from_drivers = np.einsum("dk,tkj,dj->td", self.beta, outlook.covariance[:, :, 0], self.beta)
        variance = 1 - self.tau ** (2 + 2 * skipped)
        from_residual = self.spread**2 * variance * self.tau**ahead
        return from_drivers + from_residual
