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
    """The settings of one call of `fit`, checked and with their defaults filled in."""

    draws: int  # kept by each chain
    tune: int  # tuning draws of each chain
    chains: int
    cores: int  # the number of chains that run at once
    seed: int
    show: bool  # whether to show progress
    thinning: int = 1  # the fewest transitions behind a kept draw, under "nuts" and "drhmc"
    target_accept: float | None = None  # for the samplers that take one
    proposals: Sequence[Proposal] | None = None  # for "dr"
    standardised: bool = False  # whether the sampled variables are already nearly standard normal
    at_mode: bool = False  # whether the geometry is a mode's, and not a mere guess
    many_rows: bool = False  # whether the density is that of a logit with very many rows


class Chains(NamedTuple):
    """The draws of all chains, as flat vectors on the sampler's scale."""

    positions: np.ndarray  # [chain, draw, coordinate]
    stats: dict[str, np.ndarray]  # each [chain, draw], under its name in ``sample_stats``

    @classmethod
    def of(cls, records: Sequence[dict[str, np.ndarray]]) -> "Chains":
        """Stack the chains' records, each of which holds its statistics and its ``positions``."""
        stats = {name: np.array([record[name] for record in records]) for name in records[0]}
        return cls(stats.pop("positions"), stats)


@dataclass(frozen=True)
class Runner:
    """How `fit` runs one sampler."""

    # Builds the step for ``pm.sample``, which is used where `sample` is missing or cannot serve.
    step: Callable[[pm.Model, Run], Any]
    # Runs the chains on a flat log density, starting from a geometry.
    sample: Callable[[FlatFunction, Geometry, Run], Chains] | None = None
    options: tuple[str, ...] = ()  # the arguments of `fit` that it takes and other samplers may not
    uses_gradient: bool = False
    tune_at_mode: int = 1000  # the default number of tuning draws, when it starts from a mode
    target_accept: float | None = None  # its own default, which overrides the model's advice
