"""Shadow ratings: an ordered logit of agencies' ratings, and the PDs that follow from it.

    score = intercept + Σ effect(feature) + effect(sector)
    P(the rating is worse than grade k) = logistic(score − cut[k])
    PD = Σ over grades of P(grade) × PD(grade)

The cut that best halves the rows, the pivot's, is 0. So the score is the log odds of a rating worse
than the pivot. The effects and their priors are in `terms.additive`, and the cuts and theirs in
`kernels.ordered_logit`. Ratings say nothing of the grades' PDs, which are given and not sampled.

A borrower's ratings are much alike. So the likelihood is raised to the power 1 / d, where d is the
design effect of the rows' residuals. The logistic noise stays that of a borrower not yet seen.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

from pd_models.core.grade_pds import GivenPDs, GradePDs
from pd_models.core.predictors import ByRow, Linear
from pd_models.core.rows import RatedRows
from pd_models.core.schema import ObligorSchema
from pd_models.core.spec import Advice, Noise, PDModel, Spec
from pd_models.core.views import LeaveOut, Posterior, Predictor, ShadowRatings, View
from pd_models.data import columns
from pd_models.data.errors import InputError, each_warning_once, warn
from pd_models.data.frames import takes_tables
from pd_models.data.grade_matching import grade_positions
from pd_models.data.limits import JOINT_FEATURES, check_features
from pd_models.data.sample import RatedSample, Sample, design_effect
from pd_models.features.cells import design_of_sample
from pd_models.features.design_effects import DesignEffects
from pd_models.features.encoding import feature_columns, warn_of_constant
from pd_models.features.options import FeatureOptions, GroupsByFeature, Monotone
from pd_models.features.smoothing import EmpiricalBayesFit
from pd_models.kernels import ordered_logit
from pd_models.kernels.batches import row_slices
from pd_models.kernels.ordered_logit import Cuts, Flags
from pd_models.kernels.penalised_logit import block_diagonal
from pd_models.priors.standardised import StandardNormals
from pd_models.terms.additive import Additive
from pd_models.terms.additive_search import contradictions, single_terms
from pd_models.terms.observed import observe_ratings

_FEW_RATINGS = 30  # independent ones, at which half of the effects' variances is even
_EVEN_VARIANCE = 3.0  # of the score, at which the features explain about half of the ratings
_MOST_ROUNDS = 10
_SETTLED = 0.1  # the change in a round, of the cuts' span and of the design effect
_LEAST_BIAS = 0.05  # in the mean residual, which is about 0.15 in the score
_LARGE_BIAS = 0.15
_MOST_RATINGS = 1e8
_FEWEST_FOR_A_LEAK = 20  # borrowers
_MOST_SPELLINGS = 50  # of ratings, by all agencies


@takes_tables
@each_warning_once()
def shadow_rating(
    rows: pd.DataFrame,
    features: Sequence[str],
    grade_pds: GivenPDs,
    rating: str = "rating",
    obligor: str | None = None,
    *,
    monotone: Monotone | None = None,
    special: Mapping[str, Sequence[float]] | None = None,
    edges: Mapping[str, Sequence[float]] | None = None,
    groups: GroupsByFeature | None = None,
    sector: str | None = None,
    weights: str | None = None,
) -> pm.Model:
    """``logit P(a rating worse than grade k) = intercept + an effect for each feature − cut[k]``.

    It learns from agencies' ratings, and needs no default. `grade_probabilities` then gives any
    borrower's chances of each grade, and ``predict`` its yearly PD, which is the mean of the
    grades' PDs under those chances. The effects are those of `additive_logit`, without pairs.

    Parameters
    ----------
    rows
        A table with a row for each rating, which holds the borrower's features at that time.
    features
        The names of the columns that predict the rating. Outliers, gaps, infinities and text are
        all taken as they are.
    grade_pds
        The yearly PD of each of up to 150 grades, as a fraction, best grade first: ``{grade: PD}``,
        a Series, or a table with the columns ``rating`` and ``pd``. Or a fit of `pd_curve`,
        `rating_vasicek` or `migration`, whose long-run PDs for one year are taken with their
        uncertainty. Grades that no row has are allowed, and get a small chance.
    rating
        The name of the column of ratings. Case, spaces, outlooks and watches are ignored, and one
        agency's spelling matches another's. Where ``grade_pds`` has whole letters, BBB+ is a BBB.
        Rows that are unrated or in default are refused.
    obligor
        The name of a column that identifies the borrower, where one may have several ratings. The
        smoothness and the intervals then reflect the number of borrowers. A column named
        ``obligor`` is taken without being asked for.
    monotone
        The way that the PD goes as a numeric feature rises, as ``{feature: "up" or "down"}``, so
        ``"up"`` means worse ratings. For categories, list them all from the safest to the
        riskiest. It holds in every draw. By default an effect may take any shape.
    special
        Codes that are no amounts, as ``{feature: [code, ...]}``. Each gets an effect of its own.
    edges
        Your own bins for a number, closed on the right, as ``{feature: [edge, ...]}``.
    groups
        Categories that are to share one effect, as ``{feature: [[category, ...], ...]}``.
    sector
        The name of a column of sectors, whose intercepts share a normal prior.
    weights
        The name of a column of weights. A row of weight 3 counts as three rows.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has ``intercept``; ``cut[grade]``, the score at
        which a worse rating than that grade has even odds; ``effect[cell]``, in log odds of a worse
        rating; and ``importance[term]``, the sd of each term's effect over the training rows.

    References
    ----------
    McCullagh, "Regression models for ordinal data".

    Examples
    --------
    >>> grade_pds = {"A": 0.0005, "BBB": 0.002, "BB": 0.008, "B": 0.04}
    >>> banks = pd.DataFrame({"capital": [14, 12, 9, 7], "rating": ["A2", "BBB+", "bbb-", "B"]})
    >>> pdm.shadow_rating(banks, ["capital"], grade_pds).coords["grade"]
    ('A', 'BBB', 'BB')
    """
    columns.check_table(rows)
    with each_warning_once() as of_grade_pds:
        scale = GradePDs.of(grade_pds)
    sectors = [] if sector is None else [sector]
    names = [values.name for values in feature_columns(rows, features)]
    schema = ObligorSchema.of_roles(rows, rating, [*sectors, *names], weights, obligor)
    offered = feature_columns(rows, features, reserved=schema.used_columns(*sectors))
    check_features(JOINT_FEATURES, len(offered), len(rows))
    if not offered:
        raise InputError("features is empty. Name one column or more.")
    options = FeatureOptions.of(offered, edges, special, groups, monotone)
    warn_of_constant(offered)

    pivot = _pivot(rows, schema, scale)
    sample = RatedRows(schema, scale.grades, pivot).sample(rows)
    by_sector = None if sector is None else columns.column(rows, sector)
    learnt = _learn(sample, Cuts(len(scale.grades), pivot), offered, options, by_sector)

    schema = replace(schema, design_effects=DesignEffects.overall_alone(sample, learnt.repeats))
    schema = replace(schema, cautions=[message for _, message in of_grade_pds])
    schema = schema.cautioned([*scale.cautions(), *_leaks(offered, sample), *learnt.cautions])
    schema = _with_bias(schema, learnt.bias)
    # The guards against leaks of default would take a good predictor of ratings for one.
    no_outcome = replace(sample, defaults=np.full(len(rows), 0.5))
    schema = schema.guarding(
        no_outcome, offered, learnt.additive.label_columns, options.special, None
    )
    spec = ShadowRating(schema, learnt.additive, scale, pivot, learnt.widths)
    used = schema.used_columns(*sectors, *names)
    return PDModel(spec, sample.with_columns(used))


@dataclass(frozen=True)
class ShadowRating(Spec):
    schema: ObligorSchema  # names the ratings, the weights and the borrowers
    additive: Additive
    grade_pds: GradePDs
    pivot: int
    widths: np.ndarray  # the mode of the cuts' standard normals, which guides the sampler

    title = "Shadow rating"
    latent = ("z",)
    limits = (
        "A shadow rating is fitted to ratings and not to defaults, and its PD is not the logistic "
        "of its score. It has predict, grade_probabilities, explain, reasons and report."
    )

    def define(self, model: PDModel, sample: Sample) -> None:
        assert isinstance(sample, RatedSample)
        additive = self.additive
        ladder = Cuts(len(self.grade_pds.grades), self.pivot)
        design = design_of_sample(additive.terms, sample)
        weights = self.schema.discounted(sample).outcomes.obligors
        flags = Flags.of(design, sample.grades, weights, ladder.grades)
        start = np.r_[additive.mode, self.widths]
        whitening = flags.whitening(additive.bases, ladder, start)  # it guides the sampler alone

        model.add_coord("direction", length=len(start))
        model.add_coord("grade", self.grade_pds.grades[:-1])
        z = StandardNormals("z", whitening.mode, whitening.root, dims="direction")  # Normal(0, 1)
        places = np.split(np.arange(len(start)), [len(additive.mode)])
        of_effects, of_cuts = (z[pytensor.shared(own)] for own in places)
        moments = additive.moments(design, sample.outcomes.shares)
        effects = additive.define_effects(model, moments, of_effects)
        cuts = pm.Deterministic("cut", ladder.graph(of_cuts), dims="grade")
        observe_ratings(model, effects, cuts, flags)

    def scores(self, posterior: Posterior, rows: pd.DataFrame) -> Linear:
        self.schema.check_feeds(rows)
        return self.additive.predictor(posterior, rows)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> ByRow:
        cuts = posterior["cut"]
        pds = self.grade_pds.beside(len(cuts))
        rises = np.diff(pds).T

        def mean_over_grades(scores: np.ndarray) -> np.ndarray:
            worse = ordered_logit.chances_of_worse(scores, cuts)
            return pds[:, 0] + sum(rise * chance for rise, chance in zip(rises, worse))

        return ByRow(mean_over_grades, [self.scores(posterior, rows)])

    def _probabilities(self, posterior: Posterior, rows: pd.DataFrame) -> np.ndarray:
        scores = self.scores(posterior, rows)
        worse = np.empty((len(rows), posterior["cut"].shape[1]))
        for part in row_slices(len(rows), len(posterior["cut"])):
            by_cut = ordered_logit.chances_of_worse(scores(part), posterior["cut"])
            worse[part] = np.column_stack([chances.mean(axis=1) for chances in by_cut])
        return np.diff(-worse, prepend=-1, append=0)

    def _by_row(self, posterior: Posterior, table: pd.DataFrame) -> tuple[pd.Index, Predictor]:
        scores = self.scores(posterior, table)
        grades = self.rows.sample(table).grades
        cuts = posterior["cut"]
        return table.index, lambda part: ordered_logit.log_chances(grades[part], scores(part), cuts)

    def views(self, posterior: Posterior) -> list[View]:
        ratings = ShadowRatings(
            grades=self.grade_pds.grades,
            grade_pds=self.grade_pds.draws,
            pivot=self.pivot,
            effects=self.additive.effects(posterior),
            scores=partial(self.scores, posterior),
            probabilities=partial(self._probabilities, posterior),
        )
        return [ratings, LeaveOut(partial(self._by_row, posterior))]

    def describe(self) -> dict[str, str]:
        grades = self.grade_pds.grades
        return {
            "model": "logit P(worse than a grade) = intercept + the features' effects − its cut",
            "PD": "the mean of the grades' PDs, under the chances of the grades",
            "grades": ", ".join(map(str, grades)),
            "grades' PDs": self.grade_pds.describe(),
            **self.schema.describe(),
            **{name: line for name, line in self.additive.describe().items() if name != "pairs"},
            "cuts": f"0 for {grades[self.pivot]}; " + Cuts(len(grades), self.pivot).describe(),
        }

    @property
    def parameters(self) -> list[str]:
        return ["intercept", "cut", "importance"]

    @property
    def advice(self) -> Advice:
        return Advice(target_accept=0.85, sampler="drhmc", standardised=not self.additive.monotone)

    @property
    def rows(self) -> RatedRows:
        return RatedRows(
            self.schema,
            self.grade_pds.grades,
            self.pivot,
            features=[axis.column for axis in self.additive.axes],
            categories=self.additive.label_columns,
        )


def _pivot(rows: pd.DataFrame, schema: ObligorSchema, scale: GradePDs) -> int:
    """The grade after which the rows are most evenly divided."""
    ratings = columns.column(rows, schema.default)
    sizes = np.bincount(grade_positions(ratings, scale.grades), schema.weights_in(rows))
    if sizes.sum() > _MOST_RATINGS:
        raise InputError(
            f"The weights in {schema.weights!r} add up to {sizes.sum():.3g}, and would count as so "
            "many ratings. If they are exposures, leave them out, or scale them to a mean of 1."
        )
    if np.count_nonzero(sizes) < 2:
        raise InputError(
            f"Every row of {ratings.name!r} has the grade {scale.grades[sizes.argmax()]!r}, so "
            "nothing can be learnt of what tells grades apart. Add rows of other grades."
        )
    imbalance = np.abs(np.cumsum(sizes) / sizes.sum() - 0.5).round(9)
    return int(np.argmin(np.where(sizes > 0, imbalance, 1)[: np.flatnonzero(sizes)[-1]]))


class _Learnt(NamedTuple):
    additive: Additive
    widths: np.ndarray
    repeats: float  # the design effect
    cautions: list[str]
    bias: float  # from borrowers that have more rows than others


def _learn(
    sample: RatedSample,
    ladder: Cuts,
    features: Sequence[pd.Series],
    options: FeatureOptions,
    sector: pd.Series | None,
) -> _Learnt:
    """The effects' variances given the cuts, and then the cuts and the design effect, in turn.

    It stops once those have settled. In a small table further rounds would only fit its noise.
    Few ratings say little of which features matter, so their variances are evened out.
    """
    weights = sample.outcomes.obligors
    repeats = _design_effect(sample, sample.mid_ranks - 0.5)
    terms, components = single_terms(sample, sample.discounted(repeats), features, options, sector)
    design = design_of_sample(terms, sample)
    widths = np.zeros(ladder.grades - 1)
    fit = None
    for _ in range(_MOST_ROUNDS):
        flags = Flags.of(design, sample.grades, weights / repeats, ladder.grades)
        offsets = -ladder.at(widths)[flags.cut]
        is_first = fit is None
        fit = EmpiricalBayesFit.learn(flags.design, components, flags.outcomes, offsets, fit)
        even_share = _FEW_RATINGS / (_FEW_RATINGS + weights.sum() / repeats)
        evened = fit.evened(even_share, _EVEN_VARIANCE, flags.outcomes)
        bases, near_mode = evened.standardised(flags.outcomes)
        before = np.array([np.ptp(ladder.at(widths)), repeats])
        joint_mode = flags.whitening(bases, ladder, np.r_[near_mode, widths]).mode
        mode, widths = np.split(joint_mode, [len(near_mode)])
        scores = design.matrix @ (block_diagonal(bases) @ mode)
        residuals = ordered_logit.residuals(sample.grades, scores, ladder.at(widths))
        repeats = _design_effect(sample, residuals)
        if not is_first and np.allclose([np.ptp(ladder.at(widths)), repeats], before, _SETTLED):
            break

    assert fit
    shares = design.matrix.T @ sample.outcomes.shares
    additive = Additive(terms, bases, mode, dict(options.directions), shares, intercept_mean=0.0)
    axes = additive.axes[: len(features)]
    cautions = contradictions(axes, fit, flags.outcomes, options, event="a worse rating")
    return _Learnt(additive, widths, repeats, list(cautions), _bias_of_rows(sample, residuals))


def _design_effect(sample: Sample, residuals: np.ndarray) -> float:
    return design_effect(residuals, sample.outcomes.obligors, sample.borrowers)


def _bias_of_rows(sample: Sample, residuals: np.ndarray) -> float:
    """The mean residual over the borrowers, less that over the rows. 0 unless it is clear."""
    if sample.borrowers is None:
        return 0.0
    weights = sample.outcomes.obligors
    sizes = np.bincount(sample.borrowers, weights)
    means = np.bincount(sample.borrowers, weights * residuals)[sizes > 0] / sizes[sizes > 0]
    bias = means.mean() - np.average(residuals, weights=weights)
    return bias if abs(bias) > max(_LEAST_BIAS, 3 * means.std() / np.sqrt(len(means))) else 0.0


def _with_bias(schema: ObligorSchema, bias: float) -> ObligorSchema:
    """Agencies' files usually have some, so only a large one is warned of outside the report."""
    if not bias:
        return schema
    ratings, pds = ("worse", "high") if bias < 0 else ("better", "low")
    caution = (
        f"The borrowers with the most rows have {ratings} ratings than their features explain, so "
        f"the PDs are too {pds} for a typical borrower. Give each borrower the same total in "
        "weights=, or keep one rating a year."
    )
    if abs(bias) > _LARGE_BIAS:
        warn(caution)
    return replace(schema, cautions=[*schema.cautions, caution])


def _leaks(features: Sequence[pd.Series], sample: RatedSample) -> Iterator[str]:
    """Features that are the rating under another name, such as its notch or its PD."""
    counted = sample.outcomes.obligors > 0
    grades = pd.Series(sample.grades[counted])
    borrowers = len(grades if sample.borrowers is None else set(sample.borrowers[counted]))
    for values in features if borrowers >= _FEWEST_FOR_A_LEAK else ():
        keys = columns.label_keys(values)[counted]
        in_each = grades.groupby(keys).nunique()
        if in_each.max() == 1 and len(in_each) <= min(_MOST_SPELLINGS, borrowers / 2):
            yield (
                f"Each value of {values.name!r} goes with one rating alone, so it may be the "
                "rating under another name. If unrated borrowers lack it, remove it from features."
            )
