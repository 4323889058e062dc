"""What a model needs of a prior, and the parametric kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy import stats

from pd_models.data.errors import InputError, check_choice, check_count
from pd_models.data.records import Record
from pd_models.kernels.binomial_mixture import count_summary

if TYPE_CHECKING:  # importing PreliZ takes seconds
    from preliz.distributions.distributions import Continuous

REAL_LINE = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
UNIT = (0.0, 1.0)


class Prior(Record, ABC):
    """A prior for one number, with support from ``lower`` to ``upper``."""

    lower: float
    upper: float

    @abstractmethod
    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        """Add a variable with this prior to the open PyMC model."""

    @abstractmethod
    def pdf(self, x: Any) -> Any: ...

    @abstractmethod
    def cdf(self, x: Any) -> Any: ...

    @abstractmethod
    def ppf(self, q: Any) -> Any: ...

    @abstractmethod
    def _density(self, value: TensorVariable) -> TensorVariable:
        """`pdf` as a graph. Outside the range it is 0, and so is its gradient."""

    @abstractmethod
    def _draw(self, size: TensorVariable) -> TensorVariable:
        """Random values as a graph."""

    def _custom_variable(self, name: str, start: float, **kwargs: Any) -> TensorVariable:
        """A variable with this density and these draws, sampled through an interval transform."""
        interval = pm.distributions.transforms.Interval(self.lower, self.upper)
        return pm.CustomDist(
            name,
            dist=lambda size: self._draw(size),
            logp=lambda value: pt.log(self._density(value)),
            support_point=lambda rv, size: pt.full_like(rv, start),
            class_name=type(self).__name__,
            **{"default_transform": interval} | kwargs,
        )

    def _without_corners(self) -> "Prior":
        """The prior without any sharp detail that nobody stated."""
        return self

    def _cautions(self) -> list[str]:
        return []

    @property
    def thinning(self) -> int:
        """The transitions that a sampler should make under this prior for each draw it keeps."""
        return 1

    @property
    def has_jumps(self) -> bool:
        """Whether to sample without gradients, which do not see a jump in the density coming."""
        return False


class StatedPrior(NamedTuple):
    """A model's prior, and what it is the prior of."""

    parameter: str  # as the summary names it
    variable: str  # in the posterior
    prior: Prior


type PriorLike = "Prior | Continuous"
"""A prior as users give it: a continuous PreliZ distribution, or an `ExpertPrior`."""


@dataclass(frozen=True)
class Parametric(Prior):
    """A PreliZ distribution by name, so that neither defaults nor saved fits import PreliZ."""

    family: str
    parameters: dict[str, Any]
    lower: float = -math.inf
    upper: float = math.inf

    def __post_init__(self) -> None:
        family = getattr(pm, self.family, None)  # the name may come from a file
        if not (isinstance(family, type) and issubclass(family, pm.Distribution)):
            raise InputError(f"{self.family!r} is not a PyMC distribution.")

    def __str__(self) -> str:
        shown = (
            f"{name}={value:.4g}" if isinstance(value, int | float) else f"{name}={value}"
            for name, value in self.parameters.items()
        )
        return f"{self.family}({', '.join(shown)})"

    def arguments(self, held_as: Callable = pytensor.shared) -> dict[str, Any]:
        # Shared values, unlike constants, let priors of one family reuse one compiled density.
        """The parameters as the keywords of the PyMC distribution."""
        arguments = {}
        for name, value in self.parameters.items():
            if name == "dists":
                arguments["comp_dists"] = [component._unnamed(held_as) for component in value]
            elif name == "dist":
                arguments[name] = value._unnamed(held_as)
            elif np.all(np.isfinite(value)):
                arguments["w" if name == "weights" else name] = held_as(np.asarray(value, float))
        return arguments

    def _unnamed(self, held_as: Callable, size: Any = None) -> TensorVariable:
        """The distribution outside any model, as a mixture or a truncation takes it."""
        return getattr(pm, self.family).dist(**self.arguments(held_as), size=size)

    def _density(self, value: TensorVariable) -> TensorVariable:
        inside = (value > self.lower) & (value < self.upper)
        safe = pt.where(inside, value, (self.lower + self.upper) / 2)
        return inside * pt.exp(pm.logp(self._unnamed(pt.constant), safe))

    def _draw(self, size: TensorVariable) -> TensorVariable:
        return self._unnamed(pt.constant, size)

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        return getattr(pm, self.family)(name, **self.arguments(), **kwargs)

    def _distribution(self) -> Any:
        """SciPy stands in for a beta, which the summary of a borrowed prior needs."""
        if self.family == "Beta" and set(self.parameters) == {"alpha", "beta"}:
            return stats.beta(self.parameters["alpha"], self.parameters["beta"])
        return self._preliz()

    def _preliz(self) -> Any:
        import preliz

        def convert(value: Any) -> Any:
            if isinstance(value, list):
                return [convert(item) for item in value]
            return value._preliz() if isinstance(value, Parametric) else value

        return getattr(preliz, self.family)(**{k: convert(v) for k, v in self.parameters.items()})

    def pdf(self, x: Any) -> Any:
        return self._distribution().pdf(x)

    def cdf(self, x: Any) -> Any:
        return self._preliz().cdf(x)

    def ppf(self, q: Any) -> Any:
        return self._preliz().ppf(q)

    def rvs(self, size: int | tuple[int, ...] | None, rng: np.random.Generator) -> Any:
        return self.ppf(rng.random(size))

    def mean(self) -> float:
        return float(self._preliz().mean())

    def std(self) -> float:
        return float(self._preliz().std())


def normal(mu: float, sigma: float) -> Parametric:
    return Parametric("Normal", {"mu": float(mu), "sigma": float(sigma)})


def gamma(alpha: float, beta: float) -> Parametric:
    return Parametric("Gamma", {"alpha": alpha, "beta": beta}, *POSITIVE)


def beta(alpha: float, beta: float) -> Parametric:
    return Parametric("Beta", {"alpha": alpha, "beta": beta}, *UNIT)


def uniform(lower: float, upper: float) -> Parametric:
    return Parametric("Uniform", {"lower": lower, "upper": upper}, lower, upper)


def _from_preliz(name: str, distribution: Any) -> Parametric:
    family = type(distribution).__name__
    if hasattr(distribution, "idata"):
        raise InputError(
            f"{name} is a fit, which only pd_prior can borrow from. Give a PreliZ distribution, "
            "such as preliz.Beta(mu=..., sigma=...) with the figures of that fit's summary."
        )
    if not type(distribution).__module__.startswith("preliz."):
        raise InputError(
            f"{name} must be a PreliZ distribution, such as preliz.Beta(1, 19), or an ExpertPrior, "
            f"not {distribution!r}."
        )
    if not distribution.is_frozen:
        raise InputError(f"{name} is a {family} without parameters. Give it some.")
    if distribution.kind != "continuous" or family == "Censored" or not hasattr(pm, family):
        raise InputError(f"{name} is a {family}. Use a continuous family that PyMC also has.")
    parameters: dict[str, Any]
    if family == "Mixture":
        components = [_from_preliz(name, component) for component in distribution.dist]
        parameters = {"dists": components, "weights": np.asarray(distribution.weights).tolist()}
    elif any(np.ndim(value) for value in distribution.params_dict.values()):
        raise InputError(f"{name} has array parameters. Give a prior for one number.")
    elif family == "Truncated":
        bounds = {side: float(getattr(distribution, side)) for side in ("lower", "upper")}
        parameters = {"dist": _from_preliz(name, distribution.dist), **bounds}
    else:
        parameters = {key: float(value) for key, value in distribution.params_dict.items()}
    return Parametric(family, parameters, *map(float, distribution.support))


def is_paper(priors: str) -> bool:
    """Whether the argument ``priors`` asks for the paper's priors in place of the defaults."""
    check_choice("priors", priors, ["default", "paper"])
    return priors == "paper"


def as_prior(
    name: str, given: Any, default: Prior, support: tuple[float, float] = REAL_LINE
) -> Prior:
    """The prior that the argument ``name`` gives, which must keep within ``support``."""
    if given is None:
        return default
    prior = given if isinstance(given, Prior) else _from_preliz(name, given)
    if prior.lower < support[0] or prior.upper > support[1]:
        raise InputError(
            f"{name} ranges from {prior.lower:g} to {prior.upper:g}, but the parameter lies "
            f"between {support[0]:g} and {support[1]:g}. Choose a family with that range, or wrap "
            "this one in preliz.Truncated. Probabilities are fractions, never per cent."
        )
    return prior


def stacked(priors: Sequence[Prior]) -> Parametric | None:
    """The priors as one with array parameters, if they are all of one simple family."""
    simple = [
        prior
        for prior in priors
        if isinstance(prior, Parametric) and prior.family not in ("Mixture", "Truncated")
    ]
    if len(simple) < len(priors) or len({(p.family, *p.parameters) for p in simple}) > 1:
        return None
    first = simple[0] if simple else normal(0, 1)
    parameters = {key: [prior.parameters[key] for prior in simple] for key in first.parameters}
    return Parametric(first.family, parameters, first.lower, first.upper)


def cautions_of(prior: Prior) -> list[str]:
    """What was warned of when the prior was made, which a report repeats."""
    return prior._cautions()


def checked_levels(q: ArrayLike) -> np.ndarray:
    levels = np.asarray(q, float)
    if not np.all((levels >= 0) & (levels <= 1)):
        raise InputError("Quantile levels must be fractions between 0 and 1, never per cent.")
    return levels


def inverse_cdf(
    prior: Prior, q: ArrayLike, bracket: tuple[np.ndarray, np.ndarray] | None = None
) -> Any:
    """Quantiles by bisection, within the prior's finite range or a narrower ``bracket``."""
    levels = checked_levels(q)
    low, high = bracket or (np.array(prior.lower), np.array(prior.upper))
    for _ in range(55 if np.any(low < high) else 0):
        middle = (low + high) / 2
        short = prior.cdf(middle) < levels
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    return np.where(levels == 0, prior.lower, np.where(levels == 1, prior.upper, high))[()]


def predicted_defaults(prior: Prior, obligors: int | Sequence[int], prob: float) -> pd.DataFrame:
    """A row for each size of portfolio, whose defaults are independent given the PD."""
    if prior.lower < 0 or prior.upper > 1:
        raise InputError("Only a prior on a probability predicts defaults.")
    sizes = [check_count("obligors", size) for size in np.atleast_1d(obligors).tolist()]
    pds = np.asarray(prior.ppf((np.arange(10_000) + 0.5) / 10_000))
    rows = [count_summary(n, pds, prob) | {"p_none": np.mean((1 - pds) ** n)} for n in sizes]
    return pd.DataFrame(rows, pd.Index(sizes, name="obligors"))
