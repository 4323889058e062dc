"""Macro drivers of the systematic factor.

``factor = drivers @ macro_beta + spread × residual``. Drivers are standardised on their history,
and the two parts' variances add up to 1, so ``pd`` and ``rho`` keep their meanings.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.data import columns, periods
from pd_models.data.errors import InputError, check_choice, check_count, warn
from pd_models.data.records import Record
from pd_models.features.evidence import by_number
from pd_models.likelihoods.hint import Hint
from pd_models.models.cycle import Factor
from pd_models.models.views import Posterior

_SIGNS = {"up": -1.0, "down": 1.0}  # a low factor is a bad year
_FAR = 1.0  # beyond the history's range, in units of that range
_MOST_PERSISTENCE = 0.97


def _read(table: Any, year: str, period: str, what: str) -> tuple[np.ndarray, pd.DataFrame]:
    """The periods in order, and their rows. A year's row stands for each of its months."""
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError(f"{what} must be a table with a row for each {period}, and the drivers.")
    if not columns.has_column(table, year) and table.index.name in (year, period, "year"):
        table = table.reset_index()
    present = (
        name for name in (year, period, "quarter", "year") if columns.has_column(table, name)
    )
    values = columns.column(table, next(present, year))
    own = periods.as_labelled(values, period)
    times, repeats = (
        periods.ordinals(values, own),
        periods.PER_YEAR[period] // periods.PER_YEAR[own],
    )
    remedy = f"{what} needs one row for each {own}. If it holds scenarios, select one."
    columns.refuse(values, pd.Index(times).duplicated(), f"a repeated {own}", remedy)
    rows = table.drop(columns=values.name).iloc[np.argsort(times).repeat(repeats)]
    return np.add.outer(np.sort(times) * repeats, np.arange(repeats)).ravel(), rows


@dataclass(frozen=True)
class Drivers(Record):
    """``history[period, driver]`` runs from ``first`` to the last fitted period; NaN is a gap."""

    year: str
    period: str
    names: list[str]
    first: int
    history: np.ndarray
    lags: list[int]
    signs: list[float]  # 0 where it is free

    @classmethod
    def learn(
        cls, table: Any, lags: Any, signs: Any, year: str, period: str, fitted: list[int]
    ) -> "Drivers | None":
        if table is None:
            if lags is not None or signs is not None:
                raise InputError("macro_lags and macro_signs play no part without macro.")
            return None
        times, table = _read(table, year, period, "macro")
        found = [values for _, values in table.items()]
        if not found:
            raise InputError(f"macro has no driver: give a column for each, beside {year!r}.")
        content = np.column_stack([columns.numbers(values, gaps=True) for values in found])
        lags = by_number(
            "macro_lags", dict.fromkeys(table, lags) if np.isscalar(lags) else lags, found
        )
        signs = by_number("macro_signs", signs, found)
        for name, sign in signs.items():
            check_choice(f"macro_signs[{name!r}]", sign, _SIGNS)
        behind = [check_count("A lag", lags.get(name, 0), 0) for name in table]
        first, past = int(min(times[0], fitted[0] - max(behind))), times <= fitted[-1]
        history = np.full((fitted[-1] - first + 1, len(found)), np.nan)
        history[times[past] - first] = np.where(np.isfinite(content), content, np.nan)[past]
        directions = [_SIGNS.get(signs.get(name, ""), 0.0) for name in table]
        drivers = cls(year, period, list(table), first, history, behind, directions)
        drivers._check(np.array(fitted))
        return drivers

    def _check(self, fitted: np.ndarray) -> None:
        for name, lag, values in zip(self.names, self.lags, self.history.T):
            lacking = (fitted - lag)[np.isnan(values[fitted - lag - self.first])]
            if len(lacking):
                shown = columns.listed(periods.labels(lacking, self.period))
                raise InputError(
                    f"macro lacks {name!r} for {shown}. Add it, or drop those cohorts."
                )
            if np.nanmin(values) == np.nanmax(values):
                raise InputError(f"The driver {name!r} is constant. Remove it from macro.")

    def standardised(self, times: np.ndarray, path: np.ndarray | None = None) -> np.ndarray:
        """What acts in each period, after the lags; NaN where that is not known."""
        values = self.history if path is None else np.vstack([self.history, path])
        at = times[:, None] - np.array(self.lags) - self.first
        known = (at >= 0) & (at < len(values))
        found = np.where(known, np.take_along_axis(values, at * known, axis=0), np.nan)
        return (found - np.nanmean(self.history, axis=0)) / np.nanstd(self.history, axis=0)

    @cached_property
    def _past(self) -> np.ndarray:
        return self.standardised(self.first + np.arange(len(self.history)))

    @cached_property
    def correlation(self) -> np.ndarray:
        complete = self._past[~np.isnan(self._past).any(axis=1)]
        products = complete.T @ complete + 1e-6 * np.eye(len(self.names))
        return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))

    def outlook(self, times: np.ndarray, path: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The drivers' means as [period, driver], and their covariance over both axes twice.

        Each follows its own AR(1), in the history's correlation, given whatever is known nearby.
        """
        products = np.nan_to_num(self._past[1:] * self._past[:-1])
        steps = np.maximum(np.sum(~np.isnan(self._past), axis=0), 1)
        persistence = np.clip(products.sum(axis=0) / steps, 0, _MOST_PERSISTENCE)
        sizes, axes = np.linalg.eigh(self.correlation * (1 - np.outer(persistence, persistence)))
        shocks = (axes * np.maximum(sizes, 1e-9)) @ axes.T  # the nearest that is a covariance
        level = shocks / (1 - np.outer(persistence, persistence))
        level /= np.sqrt(np.outer(np.diag(level), np.diag(level)))

        last = self.first + len(self.history) - 1
        given = last + np.arange(1 + (0 if path is None else len(path)) + max(self.lags))
        nearby = np.union1d(times, np.r_[given, times[0] - 1])
        ahead = (nearby[:, None] - nearby)[:, None, :, None]
        decay = np.where(ahead > 0, persistence[:, None, None], persistence) ** np.abs(ahead)
        values = self.standardised(nearby, path).ravel()
        joint, known = (decay * level[:, None]).reshape(len(values), -1), ~np.isnan(values)
        weights = np.linalg.solve(joint[known][:, known], joint[known]).T
        wanted = np.repeat(np.isin(nearby, times), len(self.names))
        mean = np.where(known, values, weights @ values[known])[wanted]
        covariance = ((joint - weights @ joint[known]) * np.outer(~known, ~known))[wanted][
            :, wanted
        ]
        shape = len(times), len(self.names)
        return mean.reshape(shape), covariance.reshape(2 * shape)

    def read_path(self, table: Any) -> np.ndarray:
        """The drivers from the first coming period on. Earlier rows must be the history's."""
        times, table = _read(table, self.year, self.period, "The macro path")
        values = np.column_stack([columns.numbers(columns.column(table, n)) for n in self.names])
        start = self.first + len(self.history)
        lacking = np.setdiff1d(np.arange(start, max(times[-1], start) + 1), times)
        if len(lacking):
            shown, first = (
                periods.labels(lacking, self.period),
                periods.labels([start], self.period),
            )
            raise InputError(
                f"The macro path lacks {columns.listed(shown)}. It must run from {first[0]} on."
            )
        past = (times < start) & (times >= self.first)
        gaps = np.abs(values[past] - self.history[times[past] - self.first])
        if np.any(gaps > 0.05 * np.nanstd(self.history, axis=0)):
            warn("The macro path gives other values for fitted periods. The fit's own are used.")
        self._warn_if_far(values[times >= start])
        return values[times >= start]

    def _warn_if_far(self, path: np.ndarray) -> None:
        for name, values, past in zip(self.names, path.T, self.history.T):
            low, high = np.nanmin(past), np.nanmax(past)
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
        ends = periods.labels([self.first, self.first + len(self.history) - 1], self.period)
        return {
            "drivers": f"{'; '.join(each)}; standardised on {ends[0]} to {ends[1]}",
            "macro_beta": f"Normal(0, 1/√{len(self.names)}), then scaled to a factor of variance 1",
        }

    def add_factor(
        self, years: list[int], hint: Hint, add_residual: Callable[[str, Hint], Tensor]
    ) -> Tensor:
        """With k drivers each weight has variance 1/k, so they explain as much however many."""
        pm.modelcontext(None).add_coord("driver", self.names)
        signs, parts, order = np.array(self.signs), [], []
        for name, family, own in [
            ("free", pm.Normal, signs == 0),
            ("signed", pm.HalfNormal, signs != 0),
        ]:
            if own.any():
                parts.append(family(f"macro_{name}", shape=pytensor.shared(own.sum())))
                order += np.flatnonzero(own).tolist()
        unit = pytensor.shared(np.where(signs == 0, 1, signs) / np.sqrt(len(signs)))
        weights = pt.concatenate(parts)[pytensor.shared(np.argsort(order))] * unit
        spread = 1 / pt.sqrt(1 + weights @ (pytensor.shared(self.correlation) @ weights))
        beta = pm.Deterministic("macro_beta", weights * spread, dims="driver")
        pm.Deterministic("macro_share", 1 - spread**2)
        explained = pytensor.shared(self.standardised(np.array(years))) @ beta
        residual = add_residual("residual", hint.less(explained).over(spread))
        return pm.Deterministic("factor", explained + spread * residual, dims="year")

    def driving(self, factor: Factor, posterior: Posterior) -> "DrivenFactor":
        residual = replace(factor, draws=posterior["residual"])
        parts = posterior["macro_beta"], np.sqrt(1 - posterior["macro_share"])
        return DrivenFactor(factor.years, factor.draws, factor.tau, residual, self, *parts)


@dataclass(frozen=True)
class DrivenFactor(Factor):
    residual: Factor
    drivers: Drivers
    beta: np.ndarray  # [draw, driver]
    spread: np.ndarray
    path: np.ndarray | None = None

    def along(self, macro: Any) -> Factor:
        return self if macro is None else replace(self, path=self.drivers.read_path(macro))

    def of_draws(self, chosen: slice) -> "DrivenFactor":
        own = {"beta": self.beta[chosen], "spread": self.spread[chosen]}
        return replace(super().of_draws(chosen), residual=self.residual.of_draws(chosen), **own)  # type: ignore[arg-type]

    def given_neighbours(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        [drivers], covariance = self.drivers.outlook(np.array([year]), self.path)
        mean, sd = self.residual.given_neighbours(year)
        doubt = np.sum(self.beta @ covariance[0, :, 0] * self.beta, axis=1)
        return self.beta @ drivers + self.spread * mean, np.sqrt(doubt + (self.spread * sd) ** 2)

    def paths(
        self, horizon: int, count: int, rng: np.random.Generator, first: float | None = None
    ) -> np.ndarray:
        residuals = self.spread * self.residual.paths(horizon, count, rng)
        mean, covariance = self.drivers.outlook(self.years[-1] + 1 + np.arange(horizon), self.path)
        sizes, axes = np.linalg.eigh(covariance.reshape(mean.size, -1))
        root = axes * np.sqrt(np.maximum(sizes, 0))
        paths = residuals + (mean @ self.beta.T)[:, None]
        for path in range(count):
            surprises = (root @ rng.standard_normal((mean.size, len(self.beta)))).reshape(
                *mean.shape, -1
            )
            paths[:, path] += np.einsum("tkd,dk->td", surprises, self.beta)
        if first is None:
            return paths
        shared = np.einsum("dk,tkj,dj->td", self.beta, covariance[:, :, 0], self.beta)
        shared += self.spread**2 * (1 - self.tau**2) * self.tau ** np.arange(horizon)[:, None]
        return paths + (shared / shared[0])[:, None] * (first - paths[0])


MacroLags = int | Mapping[str, int] | None
MacroSigns = Mapping[str, str] | None
