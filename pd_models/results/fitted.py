"""A fit of one of this library's models, as the other packages see it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from pd_models.core.book import Book
from pd_models.core.predictors import Divisible
from pd_models.core.schema import ObligorSchema
from pd_models.core.spec import Noise, Spec
from pd_models.core.views import (
    Effects,
    LoanHistories,
    LongRun,
    Obligors,
    Posterior,
    Predictor,
    RatedObligors,
    ShadowRatings,
    Shift,
    View,
)
from pd_models.data import columns
from pd_models.data.errors import InputError, collecting_warnings, resolve_seed, warn
from pd_models.data.sample import Sample
from pd_models.features.cells import design_of
from pd_models.kernels.threads import on_all_cores
from pd_models.results.display import calibration_of
from pd_models.results.levels import Portfolio, shifts_to
from pd_models.results.storage import data_hash

_ROWS_AT_ONCE = 8192  # of one draw, so that their design stays in the cache
_ROWS_COMPARED = 1000


@dataclass(frozen=True)
class Fitted:
    """A spec, its rows if they were kept, and its draws."""

    spec: Spec
    table: pd.DataFrame | None
    idata: xr.DataTree

    @cached_property
    def draws(self) -> int:
        sizes = self.idata.children["posterior"].sizes
        return sizes["chain"] * sizes["draw"]

    @cached_property
    def posterior(self) -> Posterior:
        group = self.idata.children["posterior"]
        variables = group.variables  # DataArrays would take longer than scoring one borrower
        arrays = {name: variables[name].transpose("chain", "draw", ...) for name in group.data_vars}
        # One memory layout, so that sums round alike before saving and after loading.
        return {
            str(name): np.ascontiguousarray(array.values).reshape(self.draws, *array.shape[2:])
            for name, array in arrays.items()
        }

    @cached_property
    def views(self) -> dict[type, View]:
        views = [self.spec.rows.view, *self.spec.views(self.posterior)]
        return {type(view): view for view in views}

    def find[V: View](self, kind: type[V]) -> V | None:
        return self.views.get(kind)  # type: ignore[return-value]

    def view[V: View](self, kind: type[V]) -> V:
        if (found := self.find(kind)) is None:
            raise self.refusal(kind.needs)
        return found

    def refusal(self, needs: str) -> InputError:
        return InputError(f"This needs {needs}, not {self.spec.title}. {self.spec.limits}".strip())

    @property
    def schema(self) -> ObligorSchema | None:
        """What names the weights and the borrowers, where a row is one obligor."""
        view = self.spec.rows.view
        return view.schema if isinstance(view, Obligors | RatedObligors) else None

    @property
    def score_effects(self) -> Effects:
        """The terms of the score, which is the logit PD unless this is a shadow rating."""
        ratings = self.find(ShadowRatings)
        return ratings.effects if ratings else self.view(Effects)

    def sample(self, rows: pd.DataFrame | None = None, oversampled: bool | None = None) -> Sample:
        """`observed` rows, whose outcomes must be defaults."""
        if self.find(RatedObligors):
            raise self.refusal("a model of defaults")
        return self.observed(rows, oversampled)

    def observed(self, rows: pd.DataFrame | None = None, oversampled: bool | None = None) -> Sample:
        """Rows with their defaults or their ratings, by default the fitted ones.

        Whether other rows were ``oversampled`` like those is by default told from their defaults.
        """
        if rows is not None:
            return self.spec.rows.sample(rows, oversampled)
        if self.table is None:
            raise InputError(f"This {self.spec.title} fit was saved without its rows.")
        return self.spec.rows.sample(self.table, oversampled=True)

    def was_fitted_to(self, table: pd.DataFrame) -> bool:
        """A fit that was saved without its rows still has their hash."""
        held = self.idata.posterior.attrs.get("data_sha256")
        return data_hash(table) == (held if self.table is None else data_hash(self.table))

    def population(
        self, rows: pd.DataFrame | None = None, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Each row's weight in a portfolio's average. Given rows need no outcomes.

        ``weights`` for given rows replace their own weights or counts.
        """
        if rows is None:
            return self.observed().population
        if self.schema:
            return self.schema.population_in(rows, weights)
        return self.obligors_in(rows) if weights is None else weights

    def book(self, rows: pd.DataFrame | None = None, as_of: np.datetime64 | None = None) -> Book:
        """A row for each loan or grade: by default, those that were open when the fit ended."""
        if rows is None:
            return self.spec.rows.own_book(self.table, as_of)
        self._check(rows)
        return self.spec.rows.book(Book(rows, as_of=as_of))

    def _check(self, rows: pd.DataFrame, allow_empty: bool = False) -> None:
        """Rows may lack a period, so one that stands in their index would go unnoticed."""
        columns.check_table(rows, allow_empty=allow_empty)
        year = self.spec.rows.year
        if year is not None and columns.is_only_in_index(rows, year):
            warn(
                f"{year!r} is in the table's index, where it is not read, so the rows are taken to "
                "have no period. Call reset_index() if they are to have one."
            )

    def predictor(self, rows: pd.DataFrame, random_seed: int | None = 0) -> Divisible:
        self._check(rows, allow_empty=True)
        noise = Noise(resolve_seed(random_seed), self.draws)
        return self.spec.predictor(self.posterior, rows, noise)

    def long_run(self, rows: pd.DataFrame) -> Predictor:
        """Through-the-cycle PDs, whatever year the rows are of."""
        averaged = self.find(LongRun)
        return averaged.pds(rows) if averaged else self.predictor(rows)

    def by_draw(self, values: np.ndarray) -> xr.DataArray:
        """One value for each draw, or one for them all, as [chain, draw]."""
        coords = {dim: self.idata.posterior[dim] for dim in ("chain", "draw")}
        each = np.broadcast_to(values, self.draws).reshape(len(coords["chain"]), -1)
        return xr.DataArray(each.copy(), coords, list(coords))

    def shifted(self, by: np.ndarray) -> "Fitted":
        """With every logit higher: by one amount for each draw, or by one for them all."""
        posterior = self.view(Shift).apply(self.idata.posterior.to_dataset(), self.by_draw(by))
        return self.with_posterior(posterior)

    def with_posterior(self, posterior: xr.Dataset) -> "Fitted":
        return replace(self, idata=xr.DataTree.from_dict({"posterior": posterior}))

    @property
    def level_is_fixed(self) -> bool:
        """Whether calibration has given a portfolio the same mean PD in every draw."""
        return calibration_of(self.idata).get("target_sd") == 0

    @cached_property
    def deployed(self) -> "Fitted":
        """The one draw from which cards, points and SQL are made.

        It lies at the posterior means. There low PDs are lower than their own posterior means, so a
        calibrated fit's is shifted by the constant with which it meets the target.
        """
        if not calibration_of(self.idata):
            return self._at_means
        return self._at_means.shifted(np.array([self._deployed_shift()]))

    def deployed_share(self) -> float:
        """The deployed PDs' mean over the posterior's, on some fitted rows; or else 1."""
        if self.table is None or calibration_of(self.idata):
            return 1.0
        some = slice(None, None, 1 + len(self.table) // _ROWS_COMPARED)
        with collecting_warnings():  # the user has not asked about these rows
            weights = self.population() if self.find(Obligors) else np.ones(len(self.table))
            portfolio = Portfolio(self.table.iloc[some], weights[some])
            if not portfolio.weights.any():
                return 1.0
            deployed = np.average(self.plug_in(portfolio.rows), weights=portfolio.weights)
            return deployed / portfolio.levels(self.predictor(portfolio.rows)).mean()

    @cached_property
    def _means(self) -> Posterior:
        return {name: draws.mean(axis=0)[None] for name, draws in self.posterior.items()}

    @cached_property
    def _at_means(self) -> "Fitted":
        posterior = self.idata.posterior.to_dataset().isel(chain=[0], draw=[0])
        means = {
            name: (posterior[name].transpose("chain", "draw", ...).dims, mean[None])
            for name, mean in self._means.items()
        }
        return self.with_posterior(posterior.assign(means).drop_attrs(deep=False))

    def _deployed_shift(self) -> float:
        """Release 0.2.0 stored none. It is then worked out from the fitted rows, and kept."""
        attrs = self.idata.posterior.attrs
        if "deployed_shift" in attrs:
            return attrs["deployed_shift"]
        if self.table is None:
            warn(
                "This fit was calibrated by release 0.2.0 and saved without its rows, so its "
                "deployed PD may miss the target. Calibrate it again, with the portfolio as rows=."
            )
            return 0.0
        with collecting_warnings():  # the user has not asked about these rows
            portfolio = Portfolio(self.table, self.population())
            level = portfolio.levels(self.long_run(self.table)).mean()
            shift = self.shift_to_deploy(portfolio, level)
        attrs.update(calibration_of(self.idata), deployed_shift=shift)
        return shift

    def shift_to_deploy(self, portfolio: Portfolio, target: float) -> float:
        """The shift of the draw at the posterior means with which a portfolio meets the target."""

        def level(shift: np.ndarray) -> np.ndarray:
            return portfolio.levels(self._at_means.shifted(shift)._in_no_year(portfolio.rows))

        return shifts_to(np.array([target]), level).item()

    def _in_no_year(self, rows: pd.DataFrame) -> Predictor:
        """One draw's PDs for any year. The card of loans' histories leaves the period out."""
        if not self.find(LongRun):
            return self.spec.predictor(self.posterior, rows, Noise(None, 1))
        if (histories := self.find(LoanHistories)) is None:
            return self.long_run(rows)
        aged = rows.assign(**{histories.names.age: histories.names.ages(rows)})
        effects = self.view(Effects)
        logits = effects.base + design_of(effects.terms, aged).matrix @ np.hstack(effects.draws).T
        return lambda part: expit(logits[part])

    def plug_in(self, rows: pd.DataFrame) -> np.ndarray:
        """The deployed PDs."""
        self._check(rows, allow_empty=True)
        # To build `deployed` would take longer than to score one borrower.
        posterior = self.deployed.posterior if calibration_of(self.idata) else self._means
        pds = self.spec.predictor(posterior, rows, Noise(None, 1))
        out = np.empty(len(rows))

        def fill(start: int) -> None:
            part = slice(start, start + _ROWS_AT_ONCE)
            out[part] = pds(part)[:, 0]

        on_all_cores(fill, range(0, len(rows), _ROWS_AT_ONCE))
        return out

    def obligors_in(self, rows: pd.DataFrame) -> np.ndarray:
        """How many obligors each row stands for: its count if the rows have one, and else 1."""
        if (counts := self.spec.rows.obligors_in(rows)) is not None:
            return counts
        if len(rows) <= len(self.book()):
            warn(
                "The rows have no column of obligors, so each counts as one obligor. If they are "
                "grades, give their sizes with obligors=."
            )
        return np.ones(len(rows), np.int64)
