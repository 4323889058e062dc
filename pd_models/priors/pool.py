"""Several experts' priors as one: the linear opinion pool."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.priors.base import Prior, PriorLike, as_prior, predicted_defaults, uniform
from pd_models.priors.mixture import Mixture

type Experts = Sequence[PriorLike] | Mapping[str, PriorLike]
type ExpertWeights = Sequence[float] | np.ndarray | Mapping[str, float] | pd.Series

_CLEAR_FAVOUR = 1.2  # the least ratio of two experts' gains in weight that is worth naming


@dataclass(frozen=True, repr=False)
class ExpertPool(Mixture):
    """The result of `ExpertPrior.pool`, which has the methods of an `ExpertPrior`.

    Attributes
    ----------
    parts
        Each expert's prior, by name.
    weights
        Their weights before the data, in the same order. They add up to 1.
    """

    parts: dict[str, Any]

    @classmethod
    def of(cls, experts: Experts, weights: ExpertWeights | None) -> "ExpertPool":
        parts = _named_priors(experts)
        pool = cls(parts, _shares(weights, list(parts)))
        pool._refuse_gaps()
        return pool

    def _refuse_gaps(self) -> None:
        """No sampler could pass from one side of a gap to the other."""
        reached = self.lower
        for lower, upper in sorted((part.lower, part.upper) for _, part in self._weighted):
            if lower > reached:
                raise InputError(
                    f"No expert allows a value from {reached:g} to {lower:g}, although some lie on "
                    "each side. Widen their lower and upper, so that the ranges meet."
                )
            reached = max(reached, upper)

    def __repr__(self) -> str:
        named = zip(self.parts.items(), self.weights)
        return "A pool of " + "; ".join(f"{name} at {w:.3g}: {part}" for (name, part), w in named)

    def _cautions(self) -> list[str]:
        named = self.parts.items()
        return [f"{name}: {caution}" for name, part in named for caution in part._cautions()]

    def verdict(self, posterior_weights: pd.Series) -> str:
        before = pd.Series(self.weights, list(self.parts))
        moves = [f"of {k} from {before[k]:.0%} to {posterior_weights[k]:.0%}" for k in self.parts]
        gains = (posterior_weights / before).dropna()
        favoured = gains.index[gains * _CLEAR_FAVOUR > gains.max()]
        whom = "no expert clearly" if len(favoured) == len(gains) else " and ".join(favoured)
        return f"The data favour {whom}. They moved the weight {', '.join(moves)}."

    def with_bandwidth(self, bandwidth: float) -> "ExpertPool":
        """The same pool, with every expert's statements smoothed at this bandwidth."""
        parts = {
            name: part.with_bandwidth(bandwidth) if hasattr(part, "with_bandwidth") else part
            for name, part in self.parts.items()
        }
        return replace(self, parts=parts)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> float | np.ndarray:
        """Independent draws, each from an expert who is chosen by weight."""
        rng = np.random.default_rng(random_seed)
        chosen = np.asarray(rng.choice(len(self.parts), size, p=self.weights))
        draws = np.array([part.rvs(size, rng) for part in self.parts.values()])
        return np.take_along_axis(draws, chosen[None], axis=0)[0]

    def mean(self) -> float:
        """The weighted mean of the experts' means."""
        return float(np.dot(self.weights, [part.mean() for part in self.parts.values()]))

    def std(self) -> float:
        """The standard deviation, which includes the experts' disagreement."""
        means, sds = np.array([(part.mean(), part.std()) for part in self.parts.values()]).T
        return math.sqrt(np.dot(self.weights, sds**2 + (means - np.dot(self.weights, means)) ** 2))

    def feedback(self) -> pd.DataFrame:
        """A column for each expert and one for the ``pool``: weight, quantiles, mean and sd."""
        stated = [getattr(part, "quantiles", {}) for part in self.parts.values()]
        levels = sorted({0.5}.union(*stated))
        priors = [*self.parts.values(), self]
        table = [
            [weight, *prior.ppf(levels), prior.mean(), prior.std()]
            for weight, prior in zip([*self.weights, 1.0], priors)
        ]
        rows = ["weight", *(f"quantile {level:g}" for level in levels), "mean", "sd"]
        return pd.DataFrame(np.transpose(table), rows, [*self.parts, "pool"])

    def predicted_defaults(
        self, obligors: int | Sequence[int], *, prob: float = 0.95
    ) -> pd.DataFrame:
        """The number of defaults that the pool predicts, as for one `ExpertPrior`."""
        return predicted_defaults(self, obligors, prob)


def _named_priors(experts: Any) -> dict[str, Prior]:
    if isinstance(experts, list | tuple):
        experts = {f"expert {place}": expert for place, expert in enumerate(experts, 1)}
    if not isinstance(experts, Mapping) or not experts:
        raise InputError("experts must be a list of ExpertPriors, or a dictionary of them by name.")
    parts = {}
    for name, given in experts.items():
        if given is None or isinstance(given, Mapping | Real):
            raise InputError(
                f"{name!r} is {given!r}, and no prior. Give each expert as an ExpertPrior, such as "
                "ExpertPrior({0.5: 0.01, 0.99: 0.03}, upper=0.1)."
            )
        prior = as_prior(repr(name), given, uniform(0, 1))
        if not math.isfinite(prior.upper - prior.lower):
            raise InputError(f"{name!r} has no finite range. Wrap it in preliz.Truncated.")
        parts[str(name)] = prior
    if len(parts) < len(experts):
        raise InputError("The experts' names must differ as text.")
    return parts


def _shares(weights: Any, names: list[str]) -> list[float]:
    if weights is None:
        weights = [1] * len(names)
    if isinstance(weights, pd.Series) and weights.index.equals(pd.RangeIndex(len(weights))):
        weights = weights.to_dict() if "0" in names else weights.tolist()
    if isinstance(weights, Mapping | pd.Series):
        by_name = {str(name): weight for name, weight in weights.items()}
        if sorted(map(str, weights.keys())) != sorted(names):
            raise InputError(
                f"weights must name each expert once, which are {columns.listed(names)}, but it "
                f"names {columns.listed(list(by_name))}."
            )
        weights = [by_name[name] for name in names]
    if not isinstance(weights, list | tuple | np.ndarray) or len(weights) != len(names):
        raise InputError(f"weights must have a number for each of the {len(names)} experts.")
    if not (
        all(isinstance(w, Real) and 0 <= float(w) < math.inf for w in weights) and any(weights)
    ):
        raise InputError(f"weights must be numbers of 0 or more, and not all 0: {list(weights)}.")
    return (np.array(weights, float) / sum(weights)).tolist()
