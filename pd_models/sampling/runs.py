"""What every runner is asked for, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from custom_steps import Proposal
from custom_steps.adaptation import Geometry
from custom_steps.compiler.flat import FlatFunction


@dataclass(frozen=True)
class Run:
    draws: int
    tune: int
    chains: int
    cores: int
    seed: int
    show: bool
    thinning: int = 1
    target_accept: float | None = None
    proposals: Sequence[Proposal] | None = None
    standardised: bool = False  # as in `Advice`
    at_mode: bool = False  # whether the geometry is a mode's, and not a mere guess


class Chains(NamedTuple):
    positions: np.ndarray  # [chain, draw, coordinate]
    stats: dict[str, np.ndarray]

    @classmethod
    def of(cls, records: Sequence[dict[str, np.ndarray]]) -> "Chains":
        """From each chain's statistics and ``positions``."""
        stats = {name: np.array([record[name] for record in records]) for name in records[0]}
        return cls(stats.pop("positions"), stats)


@dataclass(frozen=True)
class Runner:
    """One sampler. Its ``step`` runs under ``pm.sample`` where it or the model is not native."""

    step: Callable[[pm.Model, Run], Any]
    sample: Callable[[FlatFunction, Geometry, Run], Chains] | None = None
    options: tuple[str, ...] = ()  # the arguments of `fit` that not every sampler takes
    uses_gradient: bool = False
    tune_at_mode: int = 1000
    target_accept: float | None = None  # in place of the model's advice
