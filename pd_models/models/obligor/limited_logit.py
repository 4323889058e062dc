"""Cramer's limited logit, as Fernandes and Rocha use it: no PD exceeds a ceiling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pymc as pm

from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.features.encoding import Preprocess, encoding_once
from pd_models.models.obligor.design import Design
from pd_models.models.obligor.logit import SHIFT, Logit, OddsRatios, resolve_priors
from pd_models.models.obligor.sample import Sample
from pd_models.models.spec import Advice, Noise, PDModel, row_by_row
from pd_models.models.views import (
    Posterior,
    Predictor,
    View,
)
from pd_models.priors.base import UNIT, Prior, as_prior, beta


@takes_tables
def limited_logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    preprocess: Preprocess = None,
    priors: str = "default",
    beta_prior: Any = None,
    intercept_prior: Any = None,
    omega_prior: Any = None,
    odds_ratios: OddsRatios | None = None,
) -> pm.Model:
    """``PD = omega × logistic(intercept + features @ beta)``. Other arguments are as for `logit`.

    Only obligors near the ceiling tell ``omega`` apart from the intercept. Where there are none,
    its posterior stays close to ``omega_prior``, by default Beta(2, 1), and the PDs to the logit's.

    ``obligors``, ``features``, ``default``, ``default_value``, ``preprocess``, ``priors``,
    ``beta_prior``, ``intercept_prior`` and ``odds_ratios`` are as for `logit`.

    References
    ----------
    Fernandes and Rocha, "Low default modelling: a comparison of techniques based on a real
    Brazilian corporate portfolio".

    Examples
    --------
    >>> "omega" in pdm.limited_logit(loans, ["int_rate"]).named_vars
    True
    """
    with encoding_once():
        design = Design.learn(obligors, features, default, default_value, preprocess)
        chosen = resolve_priors(design, priors, beta_prior, intercept_prior, odds_ratios)
        omega = as_prior("omega_prior", omega_prior, beta(2, 1), UNIT)
        return PDModel(LimitedLogit(design, *chosen, omega), design.used_columns(obligors))


@dataclass(frozen=True)
class LimitedLogit(Logit):
    omega_prior: Prior

    title = "Limited logit"
    advice = Advice(0.95, 2)  # a weakly known omega lies on a curved ridge with the intercept

    @property
    def parameters(self) -> list[str]:
        return [*super().parameters, "omega"]

    def describe(self) -> dict[str, str]:
        equation = "PD = omega × logistic(intercept + features @ beta)"
        return super().describe() | {"model": equation, "omega": str(self.omega_prior)}

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        sample = Sample.of(model, self.design, table)
        intercept, beta = self.add_coefficients(sample)
        sample.observe_limited(self.omega_prior.to_pymc("omega"), intercept, beta)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        unlimited = super().predictor(posterior, rows, noise)
        return lambda part: posterior["omega"] * unlimited(part)

    def views(self, posterior: Posterior) -> list[View]:
        return [SHIFT, row_by_row(self, posterior)]
