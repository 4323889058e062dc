"""Moves between grades: a long-run matrix, tilted each year by the systematic factor."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import ndtri

from pd_models.data import columns, periods
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.grades import warn_if_rates_fall
from pd_models.data.transitions import DEFAULT, RULES, WITHDRAWN, MoveColumns, destinations
from pd_models.likelihoods import moves, probit
from pd_models.models.cycle import Cycle, Factor
from pd_models.models.grades.macro import Drivers, MacroLags, MacroSigns
from pd_models.models.grades.rating_vasicek import RatingVasicek, resolve_anchor
from pd_models.models.grades.vasicek import add_correlation
from pd_models.models.moves import Moves
from pd_models.models.rows import CountRows
from pd_models.models.spec import Advice, Noise, PDModel
from pd_models.models.views import LeaveOut, PDPaths, Posterior, Predictor, View
from pd_models.priors.ar1 import resolve_tau_prior
from pd_models.priors.base import POSITIVE, UNIT, as_prior, beta, gamma

_ROW_SD, _CELL_SD = 0.7, 0.6  # on the log odds of a move against staying


@takes_tables
def migration(
    transitions: pd.DataFrame,
    pd_prior: Any = None,
    rho_prior: Any = None,
    tau_prior: Any = None,
    *,
    withdrawals: str = "drop",
    macro: pd.DataFrame | None = None,
    macro_lags: MacroLags = None,
    macro_signs: MacroSigns = None,
    step_prior: Any = None,
    year: str = "year",
    rating: str = "rating",
    to: str = "to",
    obligors: str = "obligors",
    default: columns.Label = DEFAULT,
    withdrawn: columns.Label = WITHDRAWN,
) -> pm.Model:
    """Yearly moves between grades and into default, for PDs over several years.

    Moves grow rarer with their distance, so one that was never seen borrows from its neighbours.
    The PD rises along the scale. An AR(1) factor tilts each year's matrix, and each row varies
    beyond that, now and then wildly. Grades are ordered as for `pd_curve`.

    Parameters
    ----------
    transitions
        Counts, long with the columns ``year``, ``rating``, ``to`` and ``obligors``; or wide, with a
        column for each destination. Absent cells are 0. With no years it is one pooled matrix,
        which has no factor: its intervals are those of counting alone.
    pd_prior, rho_prior, tau_prior, step_prior
        As for `rating_vasicek`.
    withdrawals
        A withdrawn rating is left out of its year (``"drop"``), counts as keeping its grade
        (``"stay"``), or counts as a default (``"default"``).
    macro, macro_lags, macro_signs
        As for `vasicek`.
    year, rating, to, obligors
        The columns. ``year`` may hold quarters or months.
    default, withdrawn
        The destinations that mean default, and a withdrawn rating.

    References
    ----------
    Belkin, Suchower and Forest, "A one-parameter representation of credit risk and transition
    matrices".

    Examples
    --------
    >>> pdm.migration(pdm.datasets.agency_transitions()).coords["to"][-3:]
    ('B', 'CCC-C', 'D')
    """
    names = MoveColumns(year, rating, to, obligors, default, withdrawn, withdrawals)
    long = names.long(transitions)
    scale, period = names.learn_scale(long), names.period_of(long)
    table = names.tidy(long, scale, period)
    if table.empty:
        raise InputError("Every obligor is withdrawn: there is nothing to fit.")
    warn_if_rates_fall(scale, scale.codes(table), *CountColumns().read(table))
    dated = "year" in long
    if not dated and any(given is not None for given in (macro, rho_prior, tau_prior)):
        raise InputError(f"macro, rho_prior and tau_prior need the column {year!r}.")
    years = np.unique(periods.ordinals(table[year], period)).tolist() if dated else []
    anchor, given = resolve_anchor(pd_prior, scale)
    spec = Migration(
        year,
        years,
        CountColumns(),
        as_prior("pd_prior", given, beta(1, 3), UNIT),
        as_prior("rho_prior", rho_prior, beta(2, 8), UNIT) if dated else 0.0,
        resolve_tau_prior(tau_prior) if dated else None,
        scale,
        anchor,
        as_prior("step_prior", step_prior, gamma(2, 2), POSITIVE),
        False,
        names,
        period=period,
        drivers=Drivers.learn(macro, macro_lags, macro_signs, year, period, years),
    )
    return PDModel(spec, table)


@dataclass(frozen=True)
class MoveRows(CountRows):
    """As the tidy table has them. A table of moves is made tidy first."""

    names: MoveColumns = MoveColumns()  # noqa: RUF009

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        assert self.scale
        if columns.has_column(table, "defaults"):
            return super().labelled(table)
        return self.names.tidy(self.names.long(table), self.scale, self.period)


@dataclass(frozen=True)
class Migration(RatingVasicek):
    names: MoveColumns

    title = "Rating migration"
    advice = Advice(0.9, thinning=4, sampler="drhmc")
    latent = ("transition",)

    @property
    def parameters(self) -> list[str]:
        return [*super().parameters, "concentration"] if self.years else ["pd"]

    @property
    def rows(self) -> CountRows:
        year = self.year if self.years else None
        return MoveRows(self.counts, year, self.scale, self.period, self.names)

    def describe(self) -> dict[str, str]:
        lines = super().describe() | {
            "model": "P(this state or worse) = Φ((Φ⁻¹(long-run) − √rho factor[year]) / √(1 − rho))",
            "moves": "log odds against staying = level[direction, grade] − decay × ln(distance)",
            "rows": f"Dirichlet-multinomial; 1 in {1 / moves.WILD:g} is far looser than the rest",
            "withdrawals": RULES[self.names.withdrawals],
        }
        if self.years:
            return lines
        lines |= {"model": "one pooled matrix, with no cycle", "rows": "multinomial"}
        return {name: line for name, line in lines.items() if name not in ("factor", "rho")}

    def _add_matrix(self, model: PDModel, pds: Tensor) -> Tensor:
        """The long-run matrix: ``pds``, and the survivors' moves."""
        count = len(self.scale.labels)
        model.add_coords(
            {"direction": ["up", "down"], "to": [*map(str, self.scale.labels), DEFAULT]}
        )
        model.add_coord("move", length=count * (count - 1))
        start, end = np.nonzero(~np.eye(count, dtype=bool))
        down, distance = (end > start).astype(np.int64), np.log(np.abs(end - start))
        start, end, down, distance = map(pytensor.shared, (start, end, down, distance))

        typical = pm.Normal("level", -3, 1.5, dims="direction")
        decay = pm.Normal("decay", 3, 1, dims="direction")
        levels = pm.Normal(
            "grade_level", typical[:, None], _ROW_SD, dims=("direction", "worse_rating")
        )
        expected = levels[down, start - 1 + down] - decay[down] * distance
        odds = pt.exp(pm.Normal("log_odds", expected, _CELL_SD, dims="move"))
        odds = pt.ones((pds.shape[0], pds.shape[0]))[start, end].set(odds)
        survivors = odds * ((1 - pds) / odds.sum(axis=1))[:, None]
        matrix = pt.concatenate([survivors, pds[:, None]], axis=1)
        return pm.Deterministic("transition", matrix, dims=("rating", "to"))

    def _tilted(self, matrix: Tensor, table: pd.DataFrame) -> Tensor:
        """Each row of the table's probabilities, as `markov.tilted` gives them."""
        rho = add_correlation(self.correlation, matrix[0, 0])
        count, grade = len(self.scale.labels), self.rows.grades(table)
        year, loading = (
            np.searchsorted(self.years, self.rows.years(table)),
            pt.sqrt(rho / (1 - rho)),
        )
        hint = moves.tilt_hint(table[destinations(self.scale)].to_numpy(), grade, year)
        factor = self.add_factor(hint.as_data().over(-loading))
        better, worse = matrix[:, :-1].cumsum(axis=1), matrix[:, :0:-1].cumsum(axis=1)[:, ::-1]
        # Each tail is summed from its own end, where a small probability keeps its digits.
        below = np.arange(count) >= np.arange(count)[:, None]
        tails = pt.switch(pytensor.shared(below), worse, better)
        limits = probit.probit(tails) / pt.sqrt(1 - rho)
        sides = np.where(below, 1.0, -1.0)[grade]
        push = (loading * factor)[pytensor.shared(year)][:, None] * pytensor.shared(sides)
        worse = pytensor.shared(sides) * probit.inverse_probit(
            limits[pytensor.shared(grade)] - push
        )
        edge = pt.zeros((worse.shape[0], 1))
        padded = pt.concatenate([edge, worse, edge], axis=1)
        return padded[:, :-1] - padded[:, 1:] + pytensor.shared(np.eye(count + 1)[grade])

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        matrix = self._add_matrix(model, self.add_ladder(model, table)[1])
        counts, grade = (
            table[destinations(self.scale)].to_numpy(),
            pytensor.shared(self.rows.grades(table)),
        )
        if not self.years:
            seen = {"observed": pytensor.shared(counts), "dims": ("cohort", "to")}
            pm.Multinomial("moves", pytensor.shared(counts.sum(axis=1)), matrix[grade], **seen)
            return
        typical = pm.Normal("log_concentration", 5.5, 1.5)
        concentration = pm.LogNormal("concentration", typical, 1, dims="rating")
        model.set_total(*moves.add_moves(counts, self._tilted(matrix, table), concentration[grade]))

    def cycle(self, posterior: Posterior) -> Cycle:
        if self.years:
            return super().cycle(posterior)
        pds = posterior["pd"].T
        calm = Factor(np.zeros(1, int), np.zeros((pds.shape[1], 1)), np.zeros(pds.shape[1]))
        return Cycle(calm, ndtri(pds), np.zeros_like(pds), self.scale.labels)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        if self.years:
            return super().predictor(posterior, rows, noise)
        return self._long_run(self.cycle(posterior), rows)

    def views(self, posterior: Posterior) -> list[View]:
        cycle, states = self.cycle(posterior), [*self.scale.labels, DEFAULT]
        matrices = Moves(states, posterior["transition"], cycle.rho[0], cycle.factor, self.period)
        paths = matrices.paths(cycle)

        def scatter(grade: int, pds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            concentration = np.resize(posterior["concentration"][:, grade], pds.shape[-1])
            return moves.scattered(pds, concentration, rng)

        others = [
            view for view in super().views(posterior) if not isinstance(view, PDPaths | LeaveOut)
        ]
        return [*others, matrices, replace(paths, scatter=scatter) if self.years else paths]
