"""A scorecard of smooth effects, and a few pairs.

    default ~ Bernoulli(PD)
    logit PD = intercept + Σ effect(feature) + effect(sector) + Σ effect(pair)

The effects and their priors are in `terms.additive`. Where borrowers repeat, the likelihood is
adjusted as `features.design_effects` says. With ``prior=`` each effect is an old model's and the
rows' own together, as `terms.borrowed` says.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import linalg, sparse

from pd_models.core.borrowing import Borrowing
from pd_models.core.predictors import Logistic
from pd_models.core.rows import ObligorRows
from pd_models.core.schema import ObligorSchema
from pd_models.core.spec import Advice, Noise, PDModel, Spec, row_by_row
from pd_models.core.views import Posterior, Shift, View
from pd_models.data import columns
from pd_models.data.errors import InputError, check_count, each_warning_once, warn
from pd_models.data.frames import takes_tables
from pd_models.data.limits import FEATURES, JOINT_FEATURES, check_features
from pd_models.data.outcomes import DefaultValue
from pd_models.data.sample import Sample
from pd_models.features.cells import design_of, design_of_sample
from pd_models.features.encoding import feature_columns, require_both_outcomes, warn_of_constant
from pd_models.features.options import FeatureOptions, GroupsByFeature, Monotone
from pd_models.kernels.logit_terms import ByCell, Intercepts, Linear, LogitTerm
from pd_models.kernels.penalised_logit import PenalisedLogit
from pd_models.kernels.skyline import Skyline
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.kernels.whitening import Whitening
from pd_models.terms import borrowed
from pd_models.terms.additive import INTERCEPT_MEAN, Additive
from pd_models.terms.additive_search import AdditiveSearch, Interactions, WantedPairs
from pd_models.terms.observed import observe_defaults
from pd_models.terms.old_model import OldModel, PriorModel

_DIRECTIONS_A_SLOT = 4  # of a dense design, that cost as much as one slot of a sparse one


@takes_tables
@each_warning_once()
def additive_logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    interactions: Interactions = "auto",
    monotone: Monotone | None = None,
    special: Mapping[str, Sequence[float]] | None = None,
    edges: Mapping[str, Sequence[float]] | None = None,
    sector: str | None = None,
    weights: str | None = None,
    population_rate: float | None = None,
    default: str = "default",
    default_value: DefaultValue = None,
    groups: GroupsByFeature | None = None,
    obligor: str | None = None,
    max_features: int | None = None,
    prior: PriorModel | None = None,
) -> pm.Model:
    """``logit PD = intercept + an effect for each feature + an effect for each of a few pairs``.

    A number's effect is linear between up to 17 knots, and flat beyond them. Each category has an
    effect, and so have gaps, but categories with under 5 rows or beyond the commonest 100 share
    one. How large and how smooth each effect may be is learnt from the rows before sampling, by
    empirical Bayes.

    Parameters
    ----------
    obligors
        A table with one row for each obligor, which holds its features and whether it defaulted.
    features
        The names of the columns that predict default. Outliers, gaps, infinities and text are all
        taken as they are. There may be up to 3,000, or 500 with a ``prior``.
    interactions
        The pairs of features that get a joint effect. ``"auto"`` keeps those, up to 50, that are
        expected to improve the fit to new rows, and seeks them among the 50 strongest features. A
        number asks for that many of the best pairs, and a list such as ``[("age", "income")]``
        names them.
    monotone
        The way that the PD goes as a numeric feature rises, as ``{feature: "up" or "down"}``. For
        categories, list them all from the safest to the riskiest, or give the direction of an
        ordered categorical. It holds in every draw, whatever the other features are. Gaps and
        special codes are exempt. By default an effect may take any shape.
    special
        Codes that are no amounts, such as −9 for "no record", as ``{feature: [code, ...]}``. Each
        code gets an effect of its own, apart from the feature's curve.
    edges
        Your own bins for a number, closed on the right, as ``{feature: [edge, ...]}``. That feature
        gets an effect for each bin, in place of a curve.
    sector
        The name of a column of sectors, whose intercepts share a normal prior. Each of the 2,000
        largest has its own, even with one row. All others share one further intercept: smaller
        sectors, unseen ones, and those whose weights add up to less than 1.
    weights
        The name of a column of weights. A row of weight 3 counts as three obligors, in the
        intervals too, so scale sampling weights to a mean of 1 or the intervals will be too narrow.
        By default each row is one obligor.
    population_rate
        The population's default rate, as a fraction, if defaults were oversampled. The intercept
        and the PDs are then the population's. The rate is taken as known. By default no correction
        is made.
    default
        The name of the column of default flags, which may be 0 and 1, true and false, or yes and
        no.
    default_value
        The label that means default, or a list of them, where the column holds other labels than
        those flags.
    groups
        Categories that are to share one effect, as ``{feature: [[category, ...], ...]}``. A
        category that no group names stays apart.
    obligor
        The name of a column that identifies the borrower, where one may have several rows, as in
        quarterly snapshots. The smoothness, the pairs and the intervals then reflect the number of
        borrowers. A column named ``obligor`` is taken without being asked for.
    max_features
        The most features to keep, for a short card. Those that add least to the others are left
        out, and ``predict`` does not need them. The sector does not count. By default all are kept.
    prior
        Another model to start from, as a fit of obligors, which need not have kept its rows, or as
        the name of a column of any model's PDs. Its log odds are the centre of the prior, and the
        ``features``, which may be other ones or none, add to them. The data decide how far to trust
        it, and the rows need no default. New rows need the old fit's features, or that column.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has ``intercept``; ``effect[cell]``, in log odds,
        for each knot, bin, category and cell of a pair; and ``importance[term]``, the sd of each
        term's effect over the training rows. With a ``prior`` the effects include the old model's,
        and there are also its ``trust``, from 0 to 1, the ``prior_slope`` of its log odds, and the
        ``prior_shift`` of their level.

    References
    ----------
    Lou, Caruana, Gehrke and Hooker, "Accurate intelligible models with pairwise interactions". Wood
    and Fasiolo, "A generalized Fellner-Schall method for smoothing parameter optimization".

    Examples
    --------
    >>> model = pdm.additive_logit(loans, ["int_rate", "term"], monotone={"int_rate": "up"})
    >>> model.coords["term"]
    ('int_rate', 'term')
    """
    columns.check_table(obligors)
    sectors = [] if sector is None else [sector]
    offered = feature_columns(obligors, features)
    check_features(FEATURES if prior is None else JOINT_FEATURES, len(offered), len(obligors))
    if not offered and prior is None:
        raise InputError("features is empty. Name one column or more.")
    options = FeatureOptions.of(offered, edges, special, groups, monotone)
    pairs = WantedPairs.of(interactions, offered)
    most = len(offered) if max_features is None else check_count("max_features", max_features)
    schema, sample = ObligorSchema.learn(
        obligors,
        [],
        default,
        default_value,
        reserved=[*sectors, *features],
        weights=weights,
        population_rate=population_rate,
        obligor=obligor,
    )
    roles = [name for name in (default, sector, weights, schema.obligor) if name is not None]
    feature_columns(obligors, features, reserved=roles)
    old = None if prior is None else OldModel.read(prior, sample, schema, features)
    if old is None:
        remedy = "Give a prior=, or fit a logit instead."
        require_both_outcomes(sample.outcomes, "Learning the effects' priors", remedy)
    else:
        options = options.with_categories(old.label_columns)
    warn_of_constant(offered)

    by_sector = None if sector is None else columns.column(obligors, sector)
    to_learn_from = sample.with_both_outcomes
    discounted = schema.discounted(to_learn_from)
    search = AdditiveSearch.start(to_learn_from, discounted, offered, options, by_sector)
    if sample.has_both_outcomes:
        search = search.rediscounted().shortened(most, pairs)
        schema = schema.cautioned(search.contradictions(options))
        search = search.with_pairs(pairs)
        schema = replace(schema, design_effects=search.design_effects())
    else:  # such rows can show no pair, and no more of the design effect
        pairs = pairs._replace(to_find=pairs.to_find or 0)
        search = search.shortened(most, pairs).with_pairs(pairs)
    if old is not None:
        additive = search.beside(old, options, offered)
        _warn_of_long_card(additive, sector, max_features)
        return BorrowedAdditiveLogit.model(schema, additive, sector, old, sample)

    additive = search.result(options, offered)
    schema = schema.guarding(
        sample, search.features, additive.label_columns, options.special, sector
    )
    used = schema.used_columns(*sectors, *(values.name for values in search.features))
    sample.remember(additive.terms, search.fit.logit.design)
    del search  # whose matrices would add to the peak of memory
    return PDModel(AdditiveLogit(schema, additive, sector), sample.with_columns(used))


def _warn_of_long_card(additive: Additive, sector: str | None, max_features: int | None) -> None:
    count = len(additive.axes) - (sector is not None)
    if max_features is not None and count > max_features:
        warn(
            f"The card has {count} features, since max_features does not count the prior's. For a "
            "shorter one, shorten the old model too, or give its PDs as a column."
        )


@dataclass(frozen=True)
class AdditiveLogit(Spec):
    design: ObligorSchema  # the outcome and the weights; the features are the terms'
    additive: Additive
    sector: str | None

    title = "Additive logit"
    latent = ("z",)

    def define(self, model: PDModel, sample: Sample) -> None:
        additive = self.additive
        design = sample.encoded(design_of, additive.terms)
        sample = self.design.discounted(sample)
        whitening = self._whitening(design, sample)

        moments = additive.moments(design, sample.outcomes.shares)
        effects = additive.define(model, moments, whitening)
        logit: list[LogitTerm] = [ByCell(design, effects)]
        if repeats := self.design.design_effects:
            added = repeats.adjustment(effects)
            logit = [ByCell(design, effects + added.effects), Intercepts(added.intercept)]
        elif self._is_quicker_dense(design):
            x = PenalisedLogit.of(design, additive.bases, 0.0).dense()
            logit = [Intercepts(pytensor.shared(INTERCEPT_MEAN)), Linear(x, model["z"])]
        observe_defaults(model, logit, sample)

    def _is_quicker_dense(self, design: SparseDesign) -> bool:
        """Most features of a wide table keep so few directions that those are quicker than cells.

        Monotone effects are not linear in the directions.
        """
        has_few = len(self.additive.mode) < _DIRECTIONS_A_SLOT * design.cells.shape[1]
        return design.is_wide and has_few and not self.additive.monotone

    def _whitening(self, design: SparseDesign, sample: Sample) -> Whitening:
        """It guides the sampler alone."""
        mode = self.additive.mode
        logit = PenalisedLogit.of(design, self.additive.bases, INTERCEPT_MEAN + sample.offset)
        if repeats := self.design.design_effects:
            logit = repeats.adjusted(logit)
            mode = logit.mode(mode, np.ones(len(mode)), sample.outcomes)
        return Whitening.at(mode, logit, sample.outcomes)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Logistic:
        self.design.check_feeds(rows)
        return Logistic(self.additive.predictor(posterior, rows))

    def views(self, posterior: Posterior) -> list[View]:
        return [
            self.additive.effects(posterior),
            Shift.of("intercept"),
            row_by_row(self, posterior),
        ]

    def describe(self) -> dict[str, str]:
        equation = "logit PD = intercept + the effects of features and of pairs"
        return {"model": equation, **self.design.describe(), **self.additive.describe()}

    @property
    def parameters(self) -> list[str]:
        return ["intercept", "importance"]

    @property
    def advice(self) -> Advice:
        return Advice(target_accept=0.8, sampler="drhmc", standardised=not self.additive.monotone)

    @property
    def rows(self) -> ObligorRows:
        return ObligorRows(
            self.design,
            features=[axis.column for axis in self.additive.axes],
            label_columns=self.additive.label_columns,
            sector_of=None if self.sector is None else self._sectors,
        )

    def _sectors(self, rows: pd.DataFrame) -> np.ndarray:
        return columns.label_keys(columns.column(rows, self.sector))


@dataclass(frozen=True)
class BorrowedAdditiveLogit(AdditiveLogit):
    """Its ``additive`` has the terms of both models, and the bases of the own effects alone."""

    old: OldModel  # over the cells of those terms
    borrowing: Borrowing

    title = "Additive logit with another model as its prior"

    @classmethod
    def model(
        cls,
        schema: ObligorSchema,
        additive: Additive,
        sector: str | None,
        old: OldModel,
        sample: Sample,
    ) -> PDModel:
        joined = old.on(additive.terms[1:], sample)
        found = [columns.column(sample.table, axis.column) for axis in additive.axes]
        categories = additive.label_columns
        sector_column = None if sector is None else columns.column(sample.table, sector).name
        features = [values for values in found if values.name != sector_column]
        schema = schema.with_one_design_effect()
        schema = schema.guarding(sample, features, categories, joined.special, sector)
        guide = _guide(additive, joined, design_of_sample(additive.terms, sample), sample)
        borrowing = borrowed.assessed(old, guide, found, categories, schema, sample)
        used = schema.used_columns(*(values.name for values in found))
        return PDModel(cls(schema, additive, sector, joined, borrowing), sample.with_columns(used))

    def define(self, model: PDModel, sample: Sample) -> None:
        additive = self.additive
        design = design_of_sample(additive.terms, sample)
        sample = self.design.discounted(sample)
        guide = _guide(additive, self.old, design, sample)

        drawn = borrowed.define_coefficients(model, self.old, guide, sample.outcomes)
        effects = Skyline(self.old.basis) @ drawn.of_old_basis()
        if drawn.own is not None:
            effects += Skyline(*additive.bases[1:]) @ drawn.own
        effects = pt.concatenate([drawn.shift[None], effects])
        moments = additive.moments(design, sample.outcomes.shares)
        effects = additive.define_cells(model, moments, effects)
        observe_defaults(model, [ByCell(design, effects)], sample)

    def views(self, posterior: Posterior) -> list[View]:
        return [self.additive.effects(posterior), borrowed.SHIFT, row_by_row(self, posterior)]

    def describe(self) -> dict[str, str]:
        lines = super().describe() | borrowed.describe(self.old)
        lines["model"] = "logit PD = intercept + prior_slope × old score + own effects"
        lines["own effects"] = lines.pop("effects")
        return lines

    @property
    def borrowed(self) -> Borrowing:
        return self.borrowing

    @property
    def parameters(self) -> list[str]:
        return ["intercept", *borrowed.PARAMETERS, "importance"]

    @property
    def latent(self) -> tuple[str, ...]:  # type: ignore[override]
        has_own_effects = any(basis.size for basis in self.additive.bases)
        return (*borrowed.LATENT, *(["z"] if has_own_effects else []))

    @property
    def advice(self) -> Advice:
        return borrowed.ADVICE


def _guide(
    additive: Additive, old: OldModel, design: SparseDesign, sample: Sample
) -> PenalisedLogit:
    """The logit before any constraint, in the directions of `borrowed.Coefficients`."""
    by_cell = np.hstack([old.basis, linalg.block_diag(*additive.bases[1:])])
    basis = np.roll(linalg.block_diag(1.0, by_cell), -1, axis=1)  # the first cell's comes last
    return PenalisedLogit(design, sparse.csr_array(basis), old.level + sample.offset)
