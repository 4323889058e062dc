"""Fernandes and Rocha's Bayesian logit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable as Tensor
from scipy import stats

from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.features.axes import Steps
from pd_models.features.column_encoders import Woe
from pd_models.features.encoding import Preprocess, encoding_once
from pd_models.features.terms import Term
from pd_models.models.obligor.design import Design, plus_product
from pd_models.models.obligor.sample import Sample
from pd_models.models.rows import Rows
from pd_models.models.spec import Noise, PDModel, Spec, row_by_row
from pd_models.models.views import (
    Effects,
    Logistic,
    Posterior,
    Predictor,
    Score,
    Shift,
    View,
)
from pd_models.priors.base import Prior, as_prior, is_paper, normal

OddsRatios = Mapping[str, tuple[float, float]]


@takes_tables
def logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    preprocess: Preprocess = None,
    priors: str = "default",
    beta_prior: Any = None,
    intercept_prior: Any = None,
    odds_ratios: OddsRatios | None = None,
    edges: Mapping[str, Sequence[float]] | None = None,
    special: Mapping[str, Sequence[float]] | None = None,
    weights: str | None = None,
    population_rate: float | None = None,
) -> pm.Model:
    """``logit PD = intercept + features @ beta``, for obligors that default independently.

    With k coefficients, each has the prior Normal(0, 2.5 / √k) per sd of its feature, or
    Normal(0, 1.7 / √k) per unit of weight of evidence. The spread of the score is thus the same
    however many features there are, and the posterior exists under separation or collinearity.

    Parameters
    ----------
    obligors
        One row an obligor.
    features
        Column names. Text columns become dummies, unless ``preprocess`` says otherwise.
    default, default_value
        The column of default flags, and the label or labels that mean default, if not 1 or yes.
    preprocess
        ``None``, ``"rank"``, ``"woe"`` or a `Binning`. All but ``None`` take gaps, infinities and
        outliers. Intervals do not allow for the bins' having been learnt from the same rows.
    priors
        ``"paper"`` puts Normal(0, 1000) on the raw coefficients and the raw intercept.
    beta_prior, intercept_prior
        Per sd of a feature, and at average features; raw under ``priors="paper"``. ``beta_prior``
        may be a dictionary by feature. The intercept's default is Normal(−3, 3).
    odds_ratios
        ``{feature: (low, high)}``: a 95% prior interval for the factor by which one more unit of
        the (encoded) feature multiplies the odds of default.
    edges, special
        With ``"woe"``. ``{feature: [edge, ...]}`` gives your own bins, closed on the right.
        ``{feature: [code, ...]}`` gives each code, such as −9 for "no record", a bin of its own.
    weights
        A column of weights. A row of weight 3 counts as three obligors, in the intervals too. So
        scale sampling weights to a mean of 1, or the intervals will be too narrow.
    population_rate
        The population's default rate, if defaults were oversampled. The intercept and the PDs are
        then the population's. The rate is taken as known.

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
    with encoding_once():
        design = Design.learn(
            obligors,
            features,
            default,
            default_value,
            preprocess,
            weights=weights,
            population_rate=population_rate,
            edges=edges,
            special=special,
        )
        chosen = resolve_priors(design, priors, beta_prior, intercept_prior, odds_ratios)
        return PDModel(Logit(design, *chosen), design.used_columns(obligors))


def resolve_priors(
    design: Design,
    priors: str,
    beta_prior: Any,
    intercept_prior: Any,
    odds_ratios: OddsRatios | None,
) -> tuple[bool, list[Prior], Prior]:
    """Whether the priors are on standardised features; the slopes' priors; the intercept's."""
    paper, count = is_paper(priors), len(design.scale)
    spreads = 1.7 * design.scale if design.encoder.preprocess == "woe" else np.full(count, 2.5)
    standard = [normal(0, 1000 if paper else spread / np.sqrt(count)) for spread in spreads]
    slopes = design.slope_priors(beta_prior, standard)
    named = (
        design.by_coefficient("beta_prior", beta_prior) if isinstance(beta_prior, Mapping) else {}
    )
    for i, interval in design.by_coefficient("odds_ratios", odds_ratios or {}).items():
        name = design.encoder.names[i]
        if i in named:
            raise InputError(f"{name!r} is in both beta_prior and odds_ratios. Keep one.")
        if np.shape(interval) != (2,) or not 0 < interval[0] < interval[1] < np.inf:
            raise InputError(
                f"The odds ratio of {name!r} must be (low, high), with 0 < low < high."
            )
        low, high = np.log(interval) * (1 if paper else design.scale[i])
        slopes[i] = normal((low + high) / 2, (high - low) / 2 / stats.norm.ppf(0.975))
    intercept = normal(0, 1000) if paper else normal(-3, 3)
    return not paper, slopes, as_prior("intercept_prior", intercept_prior, intercept)


SHIFT = Shift.of("intercept", "intercept_std")


@dataclass(frozen=True)
class Logit(Spec):
    design: Design
    standardize: bool
    beta_priors: list[Prior]
    intercept_prior: Prior

    title = "Logit"

    @property
    def parameters(self) -> list[str]:
        return ["intercept", "beta"]

    def describe(self) -> dict[str, str]:
        where = ", at average features" if self.standardize else ""
        return {
            "model": "logit PD = intercept + features @ beta",
            **self.design.describe(),
            "intercept": f"{self.intercept_prior}{where}",
            **self.design.describe_slopes(self.beta_priors, self.standardize),
        }

    @property
    def rows(self) -> Rows:
        return self.design.rows()

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        sample = Sample.of(model, self.design, table)
        sample.observe(*self.add_coefficients(sample))

    def add_coefficients(self, sample: Sample) -> tuple[Tensor, Tensor]:
        """The intercept and the slopes, on standardised features."""
        beta = self.design.add_slopes(self.beta_priors, self.standardize)
        prior, hint = self.intercept_prior, sample.level_hint()
        return self.design.add_intercept("intercept", prior, beta, self.standardize, hint), beta

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        x = self.design.encoder.transform(rows)
        return Logistic(
            lambda part: plus_product(posterior["intercept"], x[part], posterior["beta"])
        )

    def views(self, posterior: Posterior) -> list[View]:
        means = np.r_[posterior["intercept"].mean(), posterior["beta"].mean(axis=0)]
        views = [Score(self.design.encoder, means), SHIFT, row_by_row(self, posterior)]
        return (
            [*views, self._effects(posterior)] if self.design.encoder.preprocess == "woe" else views
        )

    def _effects(self, posterior: Posterior) -> Effects:
        parts = [part for part in self.design.encoder.parts if isinstance(part, Woe)]
        slopes, centre = posterior["beta"], self.design.centre
        draws = [np.outer(b, part.woe - mean) for b, part, mean in zip(slopes.T, parts, centre)]
        varies = np.array([np.ptp(part.woe) > 0 for part in parts])
        importance = np.abs(slopes).mean(axis=0) * self.design.scale * varies
        terms = [Term([Steps(part)]) for part in parts]
        return Effects(posterior["intercept"] + slopes @ centre, terms, draws, importance)
