"""The prior of a PD that is borrowed from another portfolio's fit.

It is the robust meta-analytic-predictive prior of Schmidli and others, for one source::

    with probability 0.8:  logit pd = logit(the other fit's long-run PD) + Normal(0, 0.75)
    with probability 0.2:  pd ~ Beta(0.5, 4.5)

The normal term is the difference between the portfolios. The vague part takes over where the data
contradict the other fit. ``benchmarks/borrowed_pd.py`` tries other values on agencies' cohorts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import logit, ndtr

from pd_models.priors.base import Prior, beta, inverse_cdf
from pd_models.priors.mixture import Mixture
from pd_models.priors.worth import worth_in_defaults

WIDENING = 0.75  # the sd of the difference between two portfolios' log odds
VAGUE_WEIGHT = 0.2
_SLICES = 16  # of the other fit's draws, which are far from normal if it saw few defaults
_LEAST_PD = 1e-12
_OVERRULED = 0.5  # the posterior weight below which the vague part has taken over


@dataclass(frozen=True)
class LogitNormals(Prior):
    """A probability whose log odds come from one of several equally likely normals."""

    means: np.ndarray
    sds: np.ndarray

    lower = 0.0
    upper = 1.0

    @classmethod
    def around(cls, draws: np.ndarray, widening: float) -> "LogitNormals":
        """A normal for each slice of the ordered draws, which keeps their skew, plus noise."""
        log_odds = np.sort(logit(np.clip(draws, _LEAST_PD, 1 - _LEAST_PD)))
        slices = np.repeat(log_odds, _SLICES).reshape(_SLICES, -1)
        return cls(slices.mean(axis=1), np.sqrt(slices.var(axis=1) + widening**2))

    def _scores(self, log_odds: Any) -> Any:
        return (log_odds[..., None] - self.means) / self.sds

    def _inner_pdf(self, x: Any, xp: Any) -> Any:
        scores = self._scores(xp.log(x) - xp.log1p(-x))
        normals = xp.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * self.sds * len(self.sds))
        return normals.sum(axis=-1) / (x * (1 - x))

    def pdf(self, x: ArrayLike) -> Any:
        x = np.asarray(x, float)
        inside = (x > 0) & (x < 1)
        return inside * self._inner_pdf(np.where(inside, x, 0.5), np)

    def cdf(self, x: ArrayLike) -> Any:
        return ndtr(self._scores(np.asarray(logit(np.clip(x, 0, 1))))).mean(axis=-1)

    def ppf(self, q: ArrayLike) -> Any:
        return inverse_cdf(self, q)

    def _density(self, value: Tensor) -> Tensor:
        return self._inner_pdf(value, pt)

    def _draw(self, size: Tensor) -> Tensor:
        chosen = pt.floor(pm.Uniform.dist(size=size) * len(self.means)).astype("int64")
        noise = pm.Normal.dist(size=size)
        return pt.sigmoid(pt.constant(self.means)[chosen] + pt.constant(self.sds)[chosen] * noise)

    def to_pymc(self, name: str, **kwargs: Any) -> Tensor:
        return self._custom_variable(name, float(self.ppf(0.5)), **kwargs)


@dataclass(frozen=True)
class BorrowedPD(Mixture):
    """It holds all that is needed of the other fit, and none of that fit's rows."""

    source: str  # whose PD it is
    source_pd: list[float]  # its median and 95% interval, before widening
    widening: float
    last_year: int | None  # the last in which the other fit has rows, if they are dated
    doubts: list[str]  # what was warned of

    @classmethod
    def of(
        cls,
        draws: np.ndarray,
        source: str,
        last_year: int | None,
        doubts: list[str],
        widening: float = WIDENING,
    ) -> "BorrowedPD":
        return cls(
            parts={"borrowed": LogitNormals.around(draws, widening), "vague": beta(0.5, 4.5)},
            weights=[1 - VAGUE_WEIGHT, VAGUE_WEIGHT],
            source=source,
            source_pd=np.quantile(draws, [0.5, 0.025, 0.975]).tolist(),
            widening=widening,
            last_year=last_year,
            doubts=doubts,
        )

    @property
    def thinning(self) -> int:
        """Data that contradict the other fit can leave a mode in each part."""
        return 8

    @cached_property
    def worth(self) -> float:
        return worth_in_defaults(self)

    @property
    def _borrowed(self) -> str:
        median, lower, upper = (f"{100 * value:.3g}%" for value in self.source_pd)
        return f"{self.source}, which has a median of {median} (95% within {lower} to {upper})"

    def __str__(self) -> str:
        return (
            f"worth {self.worth:.1f} defaults: at a weight of {self.weights[0]:g}, borrowed from "
            f"{self._borrowed}, and widened by an sd of {self.widening:g} in the log odds; "
            f"otherwise {self.parts['vague']}"
        )

    def verdict(self, posterior_weights: pd.Series) -> str:
        left = posterior_weights["borrowed"]
        overruled = ", so they overrule it" if left < _OVERRULED else ""
        return (
            f"It borrows {self._borrowed}. It is worth {self.worth:.1f} independent defaults. The "
            f"data moved the borrowed part's weight from {self.weights[0]:.0%} to {left:.0%}"
            f"{overruled}."
        )

    def _cautions(self) -> list[str]:
        return self.doubts
