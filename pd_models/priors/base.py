"""What a model needs of a prior, and the parametric kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.tensor import TensorVariable

from pd_models.data.errors import InputError, check_choice
from pd_models.data.records import Record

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

    def arguments(self) -> dict[str, Any]:
        # Shared values, unlike constants, let priors of one family reuse one compiled density.
        """The parameters as the keywords of the PyMC distribution."""
        arguments = {}
        for name, value in self.parameters.items():
            if name == "dists":
                arguments["comp_dists"] = [component._unnamed() for component in value]
            elif name == "dist":
                arguments[name] = value._unnamed()
            elif np.all(np.isfinite(value)):
                shared = pytensor.shared(np.asarray(value, float))
                arguments["w" if name == "weights" else name] = shared
        return arguments

    def _unnamed(self) -> TensorVariable:
        """The distribution outside any model, as a mixture or a truncation takes it."""
        return getattr(pm, self.family).dist(**self.arguments())

    def to_pymc(self, name: str, **kwargs: Any) -> TensorVariable:
        return getattr(pm, self.family)(name, **self.arguments(), **kwargs)

    def _preliz(self) -> Any:
        import preliz

        def convert(value: Any) -> Any:
            if isinstance(value, list):
                return [convert(item) for item in value]
            return value._preliz() if isinstance(value, Parametric) else value

        return getattr(preliz, self.family)(**{k: convert(v) for k, v in self.parameters.items()})

    def pdf(self, x: Any) -> Any:
        return self._preliz().pdf(x)

    def cdf(self, x: Any) -> Any:
        return self._preliz().cdf(x)

    def ppf(self, q: Any) -> Any:
        return self._preliz().ppf(q)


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
