"""Cramer's limited logit, as Fernandes and Rocha use it: no PD exceeds a ceiling.

default ~ Bernoulli(PD)
PD = omega × logistic(intercept + features @ beta)
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

from pd_models.core.predictors import ByRow
from pd_models.core.schema import ObligorSchema
from pd_models.core.spec import Advice, Noise, PDModel, row_by_row
from pd_models.core.views import (
    Posterior,
    View,
)
from pd_models.data.errors import each_warning_once
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.data.sample import Sample
from pd_models.features.encoding import Preprocess
from pd_models.kernels.logit_terms import Linear
from pd_models.models.logit import SHIFT, Logit, OddsRatios
from pd_models.priors.base import UNIT, Prior, PriorLike, as_prior, beta
from pd_models.terms.linear import SlopePriors
from pd_models.terms.observed import observe_limited_defaults


@takes_tables
@each_warning_once()
def limited_logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    preprocess: Preprocess = None,
    priors: str = "default",
    beta_prior: SlopePriors | None = None,
    intercept_prior: PriorLike | None = None,
    omega_prior: PriorLike | None = None,
    odds_ratios: OddsRatios | None = None,
    obligor: str | None = None,
) -> pm.Model:
    """``PD = omega × logistic(intercept + features @ beta)``: a logit whose PDs have a ceiling.

    Only obligors near the ceiling tell ``omega`` apart from the intercept. Where there are none,
    its posterior stays close to its prior, and the PDs stay close to those of `logit`.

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
        The prior of the logit of ``PD / omega`` at average features, or at features of zero under
        ``priors="paper"``. By default it is Normal(−3, 3).
    omega_prior
        The prior of the ceiling, which lies between 0 and 1. By default it is Beta(2, 1).
    odds_ratios
        A 95% prior interval for ``exp(beta)``, as ``{feature: (low, high)}``. Well below the
        ceiling, that is about the factor by which one more unit of the encoded feature multiplies
        the odds of default. It replaces that coefficient's prior.
    obligor
        The name of a column that identifies the borrower, where one may have several rows, as in
        quarterly snapshots. The intervals then reflect the number of borrowers. A column named
        ``obligor`` is taken without being asked for.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has the ceiling ``omega``, and ``intercept`` and
        ``beta[feature]`` in the units of the encoded features.

    References
    ----------
    Fernandes and Rocha, "Low default modelling: a comparison of techniques based on a real
    Brazilian corporate portfolio".

    Examples
    --------
    >>> "omega" in pdm.limited_logit(loans, ["int_rate"]).named_vars
    True
    """
    schema, sample = ObligorSchema.learn(
        obligors, features, default, default_value, preprocess, obligor=obligor
    )
    schema = schema.guarding_encoded(sample).with_one_design_effect()
    omega = as_prior("omega_prior", omega_prior, beta(2, 1), UNIT)
    spec = LimitedLogit.with_priors(
        schema, priors, beta_prior, intercept_prior, odds_ratios, omega_prior=omega
    )
    return PDModel(spec, sample.with_columns(schema.used_columns()))


@dataclass(frozen=True)
class LimitedLogit(Logit):
    omega_prior: Prior

    title = "Limited logit"
    # A weakly known omega lies on a curved ridge with the intercept.
    advice = Advice(target_accept=0.95, thinning=2)

    @property
    def parameters(self) -> list[str]:
        return [*super().parameters, "omega"]

    def describe(self) -> dict[str, str]:
        equation = "PD = omega × logistic(intercept + features @ beta)"
        return super().describe() | {"model": equation, "omega": str(self.omega_prior)}

    def define(self, model: PDModel, sample: Sample) -> None:
        sample = self.design.discounted(sample)
        intercept, slopes = self.define_coefficients(sample)
        omega = self.omega_prior.to_pymc("omega")
        features = Linear(self.design.standardised(sample), slopes)
        observe_limited_defaults(model, omega, intercept, features, sample)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> ByRow:
        unlimited = super().predictor(posterior, rows, noise)
        return ByRow(partial(np.multiply, posterior["omega"]), [unlimited])

    def views(self, posterior: Posterior) -> list[View]:
        return [SHIFT, row_by_row(self, posterior)]
