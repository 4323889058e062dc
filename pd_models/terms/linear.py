"""Features that act in a straight line: ``intercept + features @ beta``.

The sampler works on standardised features, ``x = (features − centre) / scale``, where the same line
is ``intercept_std + x @ beta_std``. By default the priors are on those coefficients, so that PDs do
not depend on the features' units or origins. The papers put them on the raw coefficients.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from pytensor.tensor import TensorVariable as Tensor

from pd_models.core.predictors import Slopes
from pd_models.core.schema import ObligorSchema
from pd_models.core.views import Card, Effects, Posterior
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.features.axes import Steps
from pd_models.features.cells import Term
from pd_models.features.column_encoders import Woe
from pd_models.features.encoding import Encoder
from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.priors.base import REAL_LINE, Prior, PriorLike, as_prior, stacked
from pd_models.priors.random_effect import preconditioned
from pd_models.priors.transforms import Rescaled

type SlopePriors = PriorLike | Mapping[str, PriorLike]
"""One prior for every coefficient, or ``{feature: prior}`` for some of them."""

_LEAST_REVERSAL = 0.2  # in log odds, between a feature's safest and riskiest bins


@dataclass(frozen=True)
class LinearEffects:
    schema: ObligorSchema
    priors: list[Prior]  # one for each slope
    standardised_priors: bool

    def define_slopes(self, approximation: NormalApproximation | None = None) -> Tensor:
        """Add ``beta``, in the features' units. Returns the slopes on standardised features."""
        pm.modelcontext(None).add_coord("feature", self.schema.encoder.names)
        scale = pytensor.shared(self.schema.scale)
        if not self.standardised_priors:
            return scale * self._with_priors("beta", approximation and approximation.scaled(scale))
        slopes = self._with_priors("beta_std", approximation)
        pm.Deterministic("beta", slopes / scale, dims="feature")
        return slopes

    def _with_priors(self, name: str, approximation: NormalApproximation | None) -> Tensor:
        joint = stacked(self.priors)
        if joint is None:
            elements = [prior.to_pymc(f"{name}_{i}") for i, prior in enumerate(self.priors)]
            return pm.Deterministic(name, pm.math.stack(elements), dims="feature")
        if approximation:
            return preconditioned(name, joint, approximation, dims="feature")
        if not self.standardised_priors and (joint.lower, joint.upper) == REAL_LINE:
            rescaled = Rescaled(self.schema.scale)
            return joint.to_pymc(name, dims="feature", default_transform=rescaled)
        return joint.to_pymc(name, dims="feature")

    def define_intercept(
        self, name: str, prior: Prior, slopes: Tensor, approximation: NormalApproximation
    ) -> Tensor:
        """Add an intercept at features of zero. Returns the one at average features."""
        at_centre = self.at_centre(slopes)
        if not self.standardised_priors:
            return preconditioned(name, prior, approximation.shifted(at_centre)) + at_centre
        intercept = preconditioned(f"{name}_std", prior, approximation)
        pm.Deterministic(name, intercept - at_centre)
        return intercept

    def at_centre(self, slopes: Tensor) -> Tensor:
        """``centre @ beta``, from the slopes on standardised features."""
        return (slopes * pytensor.shared(self.schema.centre / self.schema.scale)).sum(axis=-1)

    def describe(self) -> dict[str, str]:
        unit = ", per sd of the feature" if self.standardised_priors else ""
        if len({str(prior) for prior in self.priors}) == 1:
            return {"beta": f"{self.priors[0]}{unit}"}
        names = self.schema.encoder.names
        return {f"beta[{name}]": f"{prior}{unit}" for name, prior in zip(names, self.priors)}

    def predictor(self, posterior: Posterior, rows: pd.DataFrame) -> Slopes:
        """``features @ beta``."""
        return Slopes.common(self.schema.encoder.transform(rows), posterior["beta"])

    def effects(self, posterior: Posterior) -> Effects | None:
        """By bin, if every feature is a weight of evidence."""
        intercept = posterior["intercept"]
        beta = posterior["beta"]
        card = woe_card(self.schema.encoder, intercept.mean(), beta.mean(axis=0))
        if card is None:
            return None
        parts = woe_parts(self.schema.encoder)
        centre = self.schema.centre
        varies = np.array([np.ptp(part.woe) > 0 for part in parts])
        return Effects(
            base=intercept + beta @ centre,
            terms=[Term([Steps(part)]) for part in parts],
            draws=[np.outer(b, part.woe - mean) for b, part, mean in zip(beta.T, parts, centre)],
            importance=np.abs(beta).mean(axis=0) * self.schema.scale * varies,
            card=lambda: card,
            shares=self.schema.bin_shares,
        )


def woe_parts(encoder: Encoder) -> list[Woe]:
    return [part for part in encoder.parts if isinstance(part, Woe)]


def woe_card(encoder: Encoder, intercept: float, slopes: np.ndarray) -> Card | None:
    """None unless every feature is a weight of evidence."""
    parts = woe_parts(encoder)
    if encoder.preprocess is None or len(parts) < len(encoder.parts):
        return None
    tables = {
        part.column: pd.DataFrame({"woe": part.woe, "logit": slope * part.woe}, part.labels)
        for part, slope in zip(parts, slopes)
    }
    cautions = [
        f"The slope of {part.column!r} is reversed, at {slope:.2f}: given the other features, its "
        "riskiest bins lower the PD, and so get the most points. Remove it or a feature that is "
        "like it, or use additive_logit with monotone=."
        for part, slope in zip(parts, slopes)
        if slope * np.ptp(part.woe) < -_LEAST_REVERSAL
    ]
    return Card(intercept, tables, cautions)


def by_coefficient[T](encoder: Encoder, option: str, given: Mapping[str, T]) -> dict[int, T]:
    """Re-key a dictionary by position. A text column's name stands for all of its dummies."""
    unknown = [key for key in given if key not in encoder.names and key not in encoder.sources]
    if unknown:
        raise InputError(
            f"{option} names {columns.listed(unknown)}, but the features are "
            f"{columns.listed(encoder.names, 25)}."
        )
    by_source = {i: given[name] for i, name in enumerate(encoder.sources) if name in given}
    return by_source | {i: given[name] for i, name in enumerate(encoder.names) if name in given}


def slope_priors(
    encoder: Encoder, given: SlopePriors | None, defaults: Sequence[Prior]
) -> list[Prior]:
    """One prior for each coefficient, from one for all or a dictionary by feature."""
    if not isinstance(given, Mapping):
        return [as_prior("beta_prior", given, default) for default in defaults]
    chosen = by_coefficient(encoder, "beta_prior", given)
    return [as_prior("beta_prior", chosen.get(i), default) for i, default in enumerate(defaults)]
