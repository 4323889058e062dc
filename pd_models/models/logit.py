"""Fernandes and Rocha's Bayesian logit.

default ~ Bernoulli(PD)
logit PD = intercept + features @ beta
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable as Tensor
from scipy import stats

from pd_models.core.borrowing import Borrowing
from pd_models.core.predictors import ByGroup, Divisible, Logistic
from pd_models.core.rows import ObligorRows
from pd_models.core.schema import ObligorSchema
from pd_models.core.spec import Noise, PDModel, Spec, row_by_row
from pd_models.core.views import Posterior, Shift, View
from pd_models.data.errors import InputError, each_warning_once
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.data.sample import Sample
from pd_models.features.encoding import Encoder, Preprocess, feature_columns, learn_encoder
from pd_models.features.options import GroupsByFeature
from pd_models.kernels.logit_terms import Intercepts, Linear, LogitTerm
from pd_models.kernels.preconditioning import level_approximation
from pd_models.priors.base import Prior, PriorLike, as_prior, is_paper, normal
from pd_models.terms import borrowed
from pd_models.terms.borrowed_line import BorrowedLine
from pd_models.terms.linear import (
    LinearEffects,
    SlopePriors,
    by_coefficient,
    slope_priors,
)
from pd_models.terms.observed import observe_defaults
from pd_models.terms.old_model import OldModel, PriorModel

OddsRatios = Mapping[str, tuple[float, float]]


@takes_tables
@each_warning_once()
def logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    preprocess: Preprocess = None,
    priors: str = "default",
    beta_prior: SlopePriors | None = None,
    intercept_prior: PriorLike | None = None,
    odds_ratios: OddsRatios | None = None,
    edges: Mapping[str, Sequence[float]] | None = None,
    special: Mapping[str, Sequence[float]] | None = None,
    weights: str | None = None,
    population_rate: float | None = None,
    groups: GroupsByFeature | None = None,
    obligor: str | None = None,
    prior: PriorModel | None = None,
) -> pm.Model:
    """``logit PD = intercept + features @ beta``, for obligors that default independently.

    The default prior of the coefficients narrows as their number grows. The prior spread of the
    score is thus the same however many features there are, and the posterior exists under
    separation or collinearity.

    Parameters
    ----------
    obligors
        A table with one row for each obligor, which holds its features and whether it defaulted.
    features
        The names of the columns that predict default. Text columns become dummies, unless
        ``preprocess`` says otherwise.
    default
        The name of the column of default flags, which may be 0 and 1, true and false, or yes and
        no.
    default_value
        The label that means default, or a list of them, where the column holds other labels than
        those flags.
    preprocess
        How the features are encoded. By default they are used as they are. ``"rank"`` replaces each
        number by its rank among the training rows, from 0 to 1, and each category by its weight of
        evidence. ``"woe"`` replaces every value by the weight of evidence of its bin, and a
        `Binning` does so under your own rules. All but the default take gaps, infinities and
        outliers. The intervals do not allow for the bins' having been learnt from the same rows.
    priors
        By default the priors apply to standardised features, so that PDs do not depend on units or
        origins. ``"paper"`` puts them on the raw coefficients and the raw intercept, and makes
        Normal(0, 1000) the default for both.
    beta_prior
        The prior of the coefficients, as one PreliZ distribution for all or as
        ``{feature: prior}``. It is per sd of the feature, or per unit under ``priors="paper"``.
        With k coefficients, the default is Normal(0, 2.5 / √k) per sd, or Normal(0, 1.7 / √k) per
        unit of weight of evidence under ``preprocess="woe"``.
    intercept_prior
        The prior of the logit PD at average features, or at features of zero under
        ``priors="paper"``. By default it is Normal(−3, 3).
    odds_ratios
        A 95% prior interval for the factor by which one more unit of an encoded feature multiplies
        the odds of default, as ``{feature: (low, high)}``. It replaces that coefficient's prior.
    edges
        Your own bins for a number, closed on the right, as ``{feature: [edge, ...]}``. They need
        weights of evidence as ``preprocess``. Other features' bins are learnt from the rows.
    special
        Codes that are no amounts, such as −9 for "no record", as ``{feature: [code, ...]}``. Each
        code gets a bin of its own. They need weights of evidence as ``preprocess``.
    weights
        The name of a column of weights. A row of weight 3 counts as three obligors, in the
        intervals too, so scale sampling weights to a mean of 1 or the intervals will be too narrow.
        By default each row is one obligor.
    population_rate
        The population's default rate, as a fraction, if defaults were oversampled. The intercept
        and the PDs are then the population's. The rate is taken as known. By default no correction
        is made.
    groups
        Categories that are to share one bin, as ``{feature: [[category, ...], ...]}``. They
        need weights of evidence as ``preprocess``.
    obligor
        The name of a column that identifies the borrower, where one may have several rows, as in
        quarterly snapshots. The bins and the intervals then reflect the number of borrowers. A
        column named ``obligor`` is taken without being asked for.
    prior
        Another model to start from, as a fit of obligors, which need not have kept its rows, or as
        the name of a column of any model's PDs. Its log odds are the centre of the prior, and the
        ``features``, which may be other ones or none, add to them. The data decide how far to trust
        it, and the rows need no default. New rows need the old fit's features, or that column. It
        replaces ``priors``, ``beta_prior``, ``intercept_prior`` and ``odds_ratios``.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has ``intercept`` and ``beta[feature]``, in the
        units of the encoded features. Under the default priors it also has ``intercept_std`` and
        ``beta_std[feature]``, which are the same line for standardised features. With a ``prior``,
        ``beta`` is what the features add to the old score, and the posterior has its ``trust``,
        ``prior_slope`` and ``prior_shift`` as in `additive_logit`.

    References
    ----------
    Fernandes and Rocha, "Low default modelling: a comparison of techniques based on a real
    Brazilian corporate portfolio".

    Examples
    --------
    >>> model = pdm.logit(loans, ["int_rate", "term"], odds_ratios={"int_rate": (1.05, 1.3)})
    >>> model.coords["feature"]
    ('int_rate', 'term[term_60]')
    """
    schema, sample = ObligorSchema.learn(
        obligors,
        features,
        default,
        default_value,
        preprocess,
        weights=weights,
        population_rate=population_rate,
        edges=edges,
        special=special,
        groups=groups,
        obligor=obligor,
        borrows=prior is not None,
    )
    if prior is not None:
        stated = {
            "beta_prior": beta_prior,
            "intercept_prior": intercept_prior,
            "odds_ratios": odds_ratios,
        }
        _refuse_beside_a_prior(stated | {"priors='paper'": is_paper(priors) or None})

        def encoder_of(rows: Sample) -> Encoder:
            both = rows.with_both_outcomes
            return learn_encoder(both, features, preprocess, (), edges, special, groups)

        return BorrowedLogit.model(schema, prior, sample, encoder_of, edges or {})
    schema = schema.guarding_encoded(sample)
    spec = Logit.with_priors(schema, priors, beta_prior, intercept_prior, odds_ratios)
    return PDModel(spec, sample.with_columns(schema.used_columns()))


def _refuse_beside_a_prior(stated: Mapping[str, object]) -> None:
    for name in (name for name, given in stated.items() if given is not None):
        raise InputError(
            f"prior= sets the priors of the intercept and the coefficients, and so does {name}. "
            "Keep one of the two."
        )


SHIFT = Shift.of("intercept", "intercept_std")


@dataclass(frozen=True)
class Logit(Spec):
    design: ObligorSchema
    standardize: bool  # whether the priors are for standardised features
    beta_priors: list[Prior]
    intercept_prior: Prior

    title = "Logit"

    @classmethod
    def with_priors(
        cls,
        schema: ObligorSchema,
        priors: str,
        beta_prior: SlopePriors | None,
        intercept_prior: PriorLike | None,
        odds_ratios: OddsRatios | None,
        **others: Prior,
    ) -> Self:
        paper = is_paper(priors)
        slopes = _slope_priors(schema, paper, beta_prior, odds_ratios or {})
        usual = normal(0, 1000) if paper else normal(-3, 3)
        intercept = as_prior("intercept_prior", intercept_prior, usual)
        return cls(schema, not paper, slopes, intercept, **others)

    @property
    def linear(self) -> LinearEffects:
        return LinearEffects(self.design, self.beta_priors, self.standardize)

    def define(self, model: PDModel, sample: Sample) -> None:
        sample = self.design.discounted(sample)
        intercept, beta = self.define_coefficients(sample)
        logit: list[LogitTerm] = [
            Intercepts(intercept),
            Linear(self.design.standardised(sample), beta),
        ]
        observe_defaults(model, logit, sample)

    def define_coefficients(self, sample: Sample) -> tuple[Tensor, Tensor]:
        """The intercept and the slopes, on standardised features, as the likelihood takes them."""
        beta = self.linear.define_slopes()
        approximation = level_approximation(sample)
        intercept = self.linear.define_intercept(
            "intercept", self.intercept_prior, beta, approximation
        )
        if repeats := self.design.design_effects:
            added = repeats.adjustment(beta)
            return intercept + added.intercept, beta + added.effects
        return intercept, beta

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Divisible:
        self.design.check_feeds(rows)
        features = self.linear.predictor(posterior, rows)
        return Logistic(features + ByGroup.constant(posterior["intercept"], len(rows)))

    def views(self, posterior: Posterior) -> list[View]:
        effects = self.linear.effects(posterior)
        return [SHIFT, row_by_row(self, posterior), *([effects] if effects else [])]

    def describe(self) -> dict[str, str]:
        where = ", at average features" if self.standardize else ""
        return {
            "model": "logit PD = intercept + features @ beta",
            **self.design.describe(),
            "intercept": f"{self.intercept_prior}{where}",
            **self.linear.describe(),
        }

    @property
    def parameters(self) -> list[str]:
        return ["intercept", "beta"]

    @property
    def rows(self) -> ObligorRows:
        encoder = self.design.encoder
        return ObligorRows(self.design, encoder.features, encoder.categorical)


@dataclass(frozen=True)
class BorrowedLogit(Spec):
    design: ObligorSchema
    line: BorrowedLine
    borrowing: Borrowing

    title = "Logit with another model as its prior"
    latent = borrowed.LATENT
    advice = borrowed.ADVICE

    @classmethod
    def model(
        cls,
        schema: ObligorSchema,
        prior: PriorModel,
        sample: Sample,
        encoder_of: Callable[[Sample], Encoder],
        edges: Iterable[str],
    ) -> PDModel:
        encoder = schema.encoder
        table = sample.table
        old = OldModel.read(prior, sample, schema, encoder.features)
        fixed = [values.name for values in feature_columns(table, list(edges))]
        line = BorrowedLine.learn(old, schema, sample, encoder_of, fixed)

        found = feature_columns(table, _of_both(encoder.features, old.features))
        categories = _of_both(encoder.categorical, line.old.label_columns)
        special = {**encoder.special, **line.old.special}
        schema = schema.with_one_design_effect().guarding(sample, found, categories, special, None)
        guide = line.guide(line.design(schema, sample), sample)
        borrowing = borrowed.assessed(old, guide, found, categories, schema, sample)
        used = schema.used_columns(*old.features)
        return PDModel(cls(schema, line, borrowing), sample.with_columns(used))

    def define(self, model: PDModel, sample: Sample) -> None:
        logit = self.line.define(model, self.design, sample)
        observe_defaults(model, logit, self.design.discounted(sample))

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Logistic:
        self.design.check_feeds(rows)
        return self.line.predictor(self.design, posterior, rows)

    def views(self, posterior: Posterior) -> list[View]:
        effects = self.line.effects(self.design, posterior)
        return [borrowed.SHIFT, row_by_row(self, posterior), *([effects] if effects else [])]

    def describe(self) -> dict[str, str]:
        return {
            "model": "logit PD = intercept + prior_slope × old score + features @ beta",
            **self.design.describe(),
            **borrowed.describe(self.line.old),
        }

    @property
    def borrowed(self) -> Borrowing:
        return self.borrowing

    @property
    def parameters(self) -> list[str]:
        return ["intercept", *borrowed.PARAMETERS, *(["beta"] if self.design.encoder.parts else [])]

    @property
    def rows(self) -> ObligorRows:
        encoder = self.design.encoder
        old = self.line.old
        features = _of_both(encoder.features, old.features)
        return ObligorRows(self.design, features, _of_both(encoder.categorical, old.label_columns))


def _of_both(own: list[str], old: list[str]) -> list[str]:
    return list(dict.fromkeys(own + old))


def _slope_priors(
    schema: ObligorSchema, paper: bool, beta_prior: SlopePriors | None, odds_ratios: OddsRatios
) -> list[Prior]:
    """A prior for each coefficient. An odds ratio's interval gives a normal one on its log."""
    encoder = schema.encoder
    count = len(schema.scale)
    spreads = 1.7 * schema.scale if encoder.preprocess == "woe" else np.full(count, 2.5)
    usual = [normal(0, 1000 if paper else spread / np.sqrt(count)) for spread in spreads]
    slopes = slope_priors(encoder, beta_prior, usual)
    named = {}
    if isinstance(beta_prior, Mapping):
        named = by_coefficient(encoder, "beta_prior", beta_prior)
    for i, interval in by_coefficient(encoder, "odds_ratios", odds_ratios).items():
        name = encoder.names[i]
        if i in named:
            raise InputError(f"{name!r} is in both beta_prior and odds_ratios. Keep one.")
        if np.shape(interval) != (2,) or not 0 < interval[0] < interval[1] < np.inf:
            raise InputError(
                f"The odds ratio of {name!r} must be (low, high), with 0 < low < high."
            )
        low, high = np.log(interval) * (1 if paper else schema.scale[i])
        slopes[i] = normal((low + high) / 2, (high - low) / 2 / stats.norm.ppf(0.975))
    return slopes
