"""A scorecard of smooth effects, and a few pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm

from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.features.encoding import encoding_once, feature_columns, require_both_outcomes
from pd_models.features.evidence import FeatureOptions
from pd_models.features.terms import design_of
from pd_models.models.obligor.additive import Additive
from pd_models.models.obligor.design import Design
from pd_models.models.obligor.sample import add_defaults
from pd_models.models.rows import Rows
from pd_models.models.spec import Advice, Noise, PDModel, Spec, row_by_row
from pd_models.models.views import Logistic, Posterior, Predictor, Shift, View


@takes_tables
def additive_logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    interactions: str | int | Sequence[tuple[str, str]] = "auto",
    monotone: Mapping[str, str] | None = None,
    special: Mapping[str, Sequence[float]] | None = None,
    edges: Mapping[str, Sequence[float]] | None = None,
    sector: str | None = None,
    weights: str | None = None,
    population_rate: float | None = None,
    default: str = "default",
    default_value: DefaultValue = None,
) -> pm.Model:
    """``logit PD = intercept + an effect for each feature + an effect for each of a few pairs``.

    A number's effect is linear between some 17 quantiles, and flat beyond them. Each category has
    an effect, and so have gaps. The rows set how large and how smooth each effect may be.

    Parameters
    ----------
    obligors
        One row an obligor.
    features
        Column names. Outliers, gaps, infinities and text are all taken as they are.
    interactions
        ``"auto"`` keeps as many pairs as help on rows left out. Or a number, or a list of pairs.
    monotone
        ``{feature: "up" or "down"}``: the way that the PD goes as the feature rises, in every draw
        and whatever the other features are. Gaps and special codes stand apart.
    special, edges, weights, population_rate, default, default_value
        As for `logit`. A feature with ``edges`` gets an effect for each bin, in place of a curve.
    sector
        A column of sectors, whose intercepts share a normal prior. Each has its own, however few
        its rows, and an unseen sector's comes from that prior.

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
    design = Design.learn(
        obligors, [], default, default_value, None, weights=weights, population_rate=population_rate
    )
    roles = [name for name in (sector, weights) if name is not None]
    found, evidence = (
        feature_columns(obligors, features, [default, *roles]),
        design.evidence(obligors),
    )
    if not found:
        raise InputError("features is empty. Name one column or more.")
    require_both_outcomes(evidence, "Learning the effects' priors", "Fit a logit instead.")
    sectors = None if sector is None else columns.column(obligors, sector)
    options = FeatureOptions.of(found, edges, special)
    with encoding_once():
        learnt = Additive.learn(
            found, evidence, design.offset, options, interactions, monotone, sectors
        )
        table = design.used_columns(obligors, *([] if sector is None else [sector]), *features)
        return PDModel(AdditiveLogit(design, learnt, sector), table)


@dataclass(frozen=True)
class AdditiveLogit(Spec):
    design: Design  # the outcome and the weights; the features are the terms'
    additive: Additive
    sector: str | None

    title = "Additive logit"
    latent = ("z",)

    @property
    def advice(self) -> Advice:
        return Advice(0.8, sampler="drhmc", standardised=not self.additive.monotone)

    @property
    def parameters(self) -> list[str]:
        return ["intercept", "importance"]

    @property
    def rows(self) -> Rows:
        features = [term.axes[0].column for term in self.additive.terms if len(term.axes) == 1]
        return self.design.rows(
            *self.additive.label_columns, sector_of=self._sectors, features=features
        )

    def _sectors(self, rows: pd.DataFrame) -> np.ndarray | None:
        return (
            None if self.sector is None else columns.label_keys(columns.column(rows, self.sector))
        )

    def describe(self) -> dict[str, str]:
        equation = "logit PD = intercept + the effects of features and of pairs"
        return {"model": equation, **self.design.describe(), **self.additive.describe()}

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        design, evidence = design_of(self.additive.terms, table), self.design.evidence(table)
        effects = self.additive.define(model, design, evidence, self.design.offset)
        logits, total = design.logits_and_log_likelihood(effects, *evidence)
        add_defaults(model, self.design, table, total, logit_p=logits)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        return Logistic(self.additive.logits(posterior, rows))

    def views(self, posterior: Posterior) -> list[View]:
        return [
            self.additive.effects(posterior),
            Shift.of("intercept"),
            row_by_row(self, posterior),
        ]
