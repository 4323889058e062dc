"""Moves between grades: a long-run matrix, tilted each year by the systematic factor.

The long-run PDs are in `terms.ladder`, and the long-run matrix ``transition`` in `terms.moves`. Let
W be the chance, in that matrix, of ending in some state or a worse one. In a given year it is

    W[year] = Φ((Φ⁻¹(W) − √rho × factor[year]) / √(1 − rho))

with the factor of `terms.factor`. The differences of W[year] are that year's probabilities, around
which the counts vary as `terms.moves` says. A table with no years has no factor, and its counts are
multinomial.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pd_models.core.borrowed_pd import OwnCohorts
from pd_models.core.cohort import cohort_pds, views_of_cycle
from pd_models.core.cycle import Cycle
from pd_models.core.predictors import Divisible
from pd_models.core.rows import CountRows, MoveRows
from pd_models.core.spec import Advice, Noise, PDModel, Spec
from pd_models.core.transition_matrices import TransitionMatrices
from pd_models.core.views import Cohorts, Forecast, Posterior, View
from pd_models.data import columns, limits
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError, warn
from pd_models.data.frames import takes_tables
from pd_models.data.grades import Scale, warn_if_rates_fall
from pd_models.data.periods import Frequency
from pd_models.data.sample import Sample
from pd_models.data.transitions import (
    DEFAULT,
    RULES,
    WITHDRAWN,
    MoveColumns,
    destinations,
    is_status,
)
from pd_models.kernels import moves, tilting
from pd_models.priors.ar1 import resolve_tau_prior
from pd_models.priors.base import Prior, PriorLike, StatedPrior
from pd_models.terms import dirichlet_moves
from pd_models.terms.factor import SystematicFactor
from pd_models.terms.ladder import MOST_THINNING, AnchorPrior, Ladder
from pd_models.terms.macro import Drivers, MacroLags, MacroSigns
from pd_models.terms.moves import GRADE_SD, define_dispersion, define_transition
from pd_models.terms.observed import observe_moves, observe_pooled_moves
from pd_models.terms.one_factor import Correlation, OneFactor, resolve_correlation

_SPLITS = "beta-binomial splits: default or not, down or not, up or not, and further or not"


@takes_tables
def migration(
    transitions: pd.DataFrame,
    pd_prior: AnchorPrior | None = None,
    rho_prior: PriorLike | None = None,
    tau_prior: PriorLike | None = None,
    *,
    withdrawals: str = "drop",
    macro: pd.DataFrame | None = None,
    macro_lags: MacroLags = None,
    macro_signs: MacroSigns = None,
    step_prior: PriorLike | None = None,
    year: str = "year",
    rating: str = "rating",
    to: str = "to",
    obligors: str = "obligors",
    default: columns.Label = DEFAULT,
    withdrawn: columns.Label = WITHDRAWN,
    window: str | None = None,
) -> pm.Model:
    """Yearly moves between grades and into default, for PDs over several years.

    Moves grow rarer with their distance, so one that was never seen borrows from its neighbours.
    The PD rises along the scale. An AR(1) factor tilts each year's matrix. Each cohort's counts are
    overdispersed around that matrix, with a dispersion for each kind of move, and a few may be
    outliers.

    Parameters
    ----------
    transitions
        The counts of moves. A long table has a row for each year, grade and destination, and a wide
        one has a column for each destination. Absent cells are 0. A table with no years is one
        pooled matrix, which has no factor, so its intervals allow for sampling error alone. The
        limit is 150 grades, and the time to fit grows with their square.
    pd_prior
        The prior of the worst grade's long-run PD, which by default is Beta(1, 3). Give
        ``{grade: prior}`` to put it on one other grade instead, such as an `ExpertPrior` for BB.
        The prior may be another `Fit`, as in `vasicek`. Of one with several grades the grade of
        the same name is borrowed, or that in ``{grade: {the fit's grade: fit}}``.
    rho_prior
        The prior of the asset correlation. By default it is Beta(2, 8), of mean 0.2 and sd 0.12.
    tau_prior
        The prior of ``tau``, the correlation between the factors of two successive periods. With
        ``macro`` it is that of their residuals, which the drivers do not explain. By default it is
        uniform from −1 to 1.
    withdrawals
        What becomes of an obligor whose rating is withdrawn. It is left out of that year
        (``"drop"``), counts as keeping its grade (``"stay"``), or counts as a default
        (``"default"``). The model's description says how many there were.
    macro
        A table of macroeconomic drivers of the factor, with the column of periods and a column for
        each driver. It must cover the fitted periods, less any lag. Earlier rows count as the
        economy's history, and later ones are not used. By default the factor has no drivers.
    macro_lags
        The number of periods after which a driver acts on the factor, as one number for all or as
        ``{driver: periods}``. By default each acts in its own period.
    macro_signs
        The way that PDs go as a driver rises, as ``{driver: "up" or "down"}``. It holds in every
        draw. A driver that is not named may act either way.
    step_prior
        The prior of each step in ``Φ⁻¹(pd)`` from one grade to the next, as a multiple of the
        typical step. That is 0.2 a notch on an agency's scale. On another scale, or with an
        ordered categorical, the typical steps add up to 3.2, but average at most 0.6. By default
        the prior is Gamma(2, 2), of mean 1.
    year
        The name of the column of periods, which may be years, quarters or months. The matrix and
        the PDs are for one such period.
    rating
        The name of the column of grades at the start of the period. Agency labels, numbers, labels
        such as R1 to R10, and an ordered categorical give their own order. Any other labels keep
        the order of the rows.
    to
        The name of a long table's column of destinations: the grades or states at the period's end.
    obligors
        The name of a long table's column that counts the obligors who made each move.
    default
        The destination that means default. The usual ``"D"`` also matches SD, RD and DEFAULT.
    withdrawn
        The destination that means a withdrawn rating. The usual ``"NR"`` also matches WR, WD and
        WITHDRAWN.
    window
        How long each cohort was followed for. By default it is the spacing of the dates. Pass
        ``"year"`` for one-year moves that are observed each quarter or month. The model is then
        fitted to the dates that lie whole years apart, which count each move once.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has the long-run matrix ``transition[rating, to]``
        and its last column, ``pd[rating]``. Where the table has years, it also has the asset
        correlation ``rho``, the systematic ``factor[year]``, its autocorrelation ``tau``, and the
        counts' ``dispersion[split, rating]``. Those are summed up in ``concentration[rating]``,
        which is higher the less a grade's counts are overdispersed.

        With ``macro`` it also has ``macro_beta[driver]``, the factor's change for one sd of each
        driver, and ``macro_share``, the share of the factor's variance that the drivers explain.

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
    long, period, overlapping = names.end_to_end(names.long(transitions), window)
    scale = names.learn_scale(long)
    limits.MIGRATION_GRADES.check("The table has", len(scale.labels))
    table = names.tidy(long, scale, period)
    if table.empty:
        raise InputError("Every obligor is withdrawn: there is nothing to fit.")
    warn_if_rates_fall(scale, scale.codes(table), *CountColumns().read(table))
    dated = "year" in long
    if not dated and any(given is not None for given in (macro, rho_prior, tau_prior)):
        raise InputError(f"macro, rho_prior and tau_prior need the column {year!r}.")
    years = np.unique(period.ordinals(table[year])).tolist() if dated else []
    own = OwnCohorts(CountRows(CountColumns(), year if dated else None, scale, period), table)
    ladder = Ladder.of(own, pd_prior, step_prior)
    spec = Migration(
        year=year,
        years=years,
        counts=CountColumns(),
        period=period,
        pd_prior=ladder.pd_prior,
        correlation=resolve_correlation(rho_prior, None) if dated else 0.0,
        drivers=Drivers.learn(macro, macro_lags, macro_signs, year, period, years),
        tau_prior=resolve_tau_prior(tau_prior) if dated else None,
        scale=scale,
        anchor=ladder.anchor,
        step_prior=ladder.step_prior,
        rho_by_grade=False,
        names=names,
        splits=True,
        withdrawn=int(long["obligors"][is_status(long["to"], withdrawn)].sum()),
        overlapping=overlapping,
    )
    for stated in spec.stated_priors:
        if stated.prior.has_jumps:
            warn(
                f"The pooled prior of {stated.parameter} has a jump in its density. If the "
                "posterior reaches it, this model may take very long to sample. Give all the "
                "experts the same lower and upper, and a bandwidth above 0."
            )
    return PDModel.of_table(spec, table)


@dataclass(frozen=True, kw_only=True)
class Migration(Spec):
    year: str  # the column
    years: list[int]  # the ordinals of the fitted periods; none for one pooled matrix
    counts: CountColumns
    period: Frequency = Frequency.YEAR
    pd_prior: Prior
    correlation: Correlation
    drivers: Drivers | None = None
    tau_prior: Prior | None
    scale: Scale
    anchor: int
    step_prior: Prior
    rho_by_grade: bool  # always false; saved fits have it
    names: MoveColumns
    splits: bool = False  # false in former fits, which follow `terms.dirichlet_moves`
    withdrawn: int | None = None  # the number of withdrawn ratings, which former fits did not keep
    overlapping: int = 0  # the dates that were left out, because their windows overlap the others

    title = "Rating migration"
    latent = ("transition",)

    @property
    def advice(self) -> Advice:
        thinning = max(2 if self.splits else 4, min(self.prior_thinning, MOST_THINNING))
        return Advice(target_accept=0.9, thinning=thinning, sampler="drhmc")

    @property
    def stated_priors(self) -> list[StatedPrior]:
        return [self.ladder.stated_prior, *self.one_factor.stated_priors]

    @property
    def ladder(self) -> Ladder:
        return Ladder(self.scale, self.anchor, self.pd_prior, self.step_prior)

    @property
    def one_factor(self) -> OneFactor:
        factor = SystematicFactor(self.years, self.tau_prior, self.drivers)
        return OneFactor(self.correlation, factor)

    def define(self, model: PDModel, sample: Sample) -> None:
        counts = sample.table[destinations(self.scale)].to_numpy()  # a row a cohort
        grade = self.rows.grades(sample.table)

        pds = self.ladder.define(model).pds
        grade_sd = GRADE_SD if self.splits else dirichlet_moves.GRADE_SD
        transition = define_transition(model, self.scale.labels, pds, grade_sd)
        if not self.years:
            observe_pooled_moves(model, transition[pytensor.shared(grade)], counts)
            return

        model.add_coord("year", self.period.labels(self.years))
        year = np.searchsorted(self.years, self.rows.years(sample.table))
        approximation = tilting.factor_approximation(counts, grade, year)  # for the sampler alone
        kinds = moves.kinds_of_split(len(self.scale.labels))
        long_run = moves.tails_of(transition, pytensor.shared(kinds), pt)

        if self.splits:
            spread = define_dispersion(model, long_run, kinds)
        else:
            spread = dirichlet_moves.define_concentration()
        rho = self.one_factor.define_rho(pds)
        factor = self.one_factor.factor.define(approximation.scaled(-pt.sqrt(rho / (1 - rho))))
        tails = tilting.tilted_tails(
            long_run, rho, factor[pytensor.shared(year)], grade, len(kinds)
        )
        observe = observe_moves if self.splits else dirichlet_moves.observe_moves
        observe(model, tails, spread[pytensor.shared(grade)], counts, kinds[grade])

    def cycle(self, posterior: Posterior) -> Cycle:
        if self.years:
            return self.one_factor.cycle(posterior, self.period, self.scale.labels)
        return Cycle.flat(posterior["pd"].T, [0], self.scale.labels, self.period)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Divisible:
        return cohort_pds(self.cycle(posterior), self.rows, rows, noise)

    def views(self, posterior: Posterior) -> list[View]:
        cycle = self.cycle(posterior)
        dispersion = posterior.get("dispersion")
        matrices = TransitionMatrices(
            states=[*self.scale.labels, DEFAULT],
            rows=posterior["transition"],
            rho=cycle.rho[0],
            factor=cycle.factor,
            frequency=self.period,
            dispersion=None if dispersion is None else dispersion[:, moves.DEFAULT],
            concentration=None if self.splits else posterior.get("concentration"),
        )
        return [
            *views_of_cycle(cycle, self.rows),
            matrices,
            Forecast(
                lambda book, scenario: matrices.paths(book, self.rows.grades(book.rows), scenario)
            ),
            Cohorts(self.scale.labels, migrates=True, dated=bool(self.years)),
        ]

    def describe(self) -> dict[str, str]:
        of_ladder = self.ladder.describe()
        if self.years:
            lines = self.one_factor.describe(of_ladder["pd"]) | of_ladder
            lines["model"] = (
                "P(this state or worse) = Φ((Φ⁻¹(long-run) − √rho factor[year]) / √(1 − rho))"
            )
            counts = _SPLITS if self.splits else dirichlet_moves.DESCRIPTION
        else:
            lines = {"model": "one pooled matrix, with no cycle", **of_ladder}
            counts = "multinomial"
        if self.overlapping:
            lines["windows"] = f"end to end; {self.overlapping} dates between them are left out"
        withdrawals = RULES[self.names.withdrawals]
        if self.withdrawn is not None:
            withdrawals = f"{self.withdrawn:,} {withdrawals}" if self.withdrawn else "none"
        return lines | {
            "moves": "log odds against staying = level[direction, grade] − decay × ln(distance)",
            "rows": counts,
            "withdrawals": withdrawals,
        }

    @property
    def parameters(self) -> list[str]:
        return ["pd", *self.one_factor.parameters, "concentration"] if self.years else ["pd"]

    @property
    def rows(self) -> MoveRows:
        year = self.year if self.years else None
        return MoveRows(
            self.counts, year, self.scale, self.period, bool(self.overlapping), names=self.names
        )
