"""One Metropolis chain on a flat vector: the kernel, run under a tuning schedule."""

import math
from collections.abc import Sequence

import numpy as np
from pymc.step_methods.state import DataClassState, WithSamplingState, dataclass_state

from custom_steps import adaptation
from custom_steps.adaptation import Geometry
from custom_steps.compiler.flat import FlatFunction
from custom_steps.metropolis import compiled_kernel, kernel, scales
from custom_steps.metropolis.kernel import Draws, LogDensity, State
from custom_steps.proposals import Proposal
from custom_steps.stepping import REJECTED

_SEARCH_SHARE = 0.15  # of the tuning draws, which search for each coordinate's scale
_FINAL_SHARE = 0.1  # of the tuning draws, which adapt the step size alone
_SWEEPS_PER_TUNING_DRAW = 4  # a sweep is a move for each coordinate
_SETTLED_SCALE = 3.4  # where the scale search settles, in conditional standard deviations


@dataclass_state
class ChainState(DataClassState):
    """All of a `Chain` that changes as it runs, which PyMC saves and restores."""

    position: np.ndarray  # the current point
    log_density: float  # at that point
    mean: np.ndarray  # of the learnt `Geometry`
    root: np.ndarray  # of its covariance, lower triangular
    log_step: float  # the log of the factor by which the proposals are scaled
    tuning_draws: int  # the number planned
    tuned: int  # the number taken so far
    window: list[np.ndarray]  # the positions since the geometry was last refined, in batches
    log_scales: list[np.ndarray]  # the coordinates' log scales after each sweep of the search


class Chain(WithSamplingState):
    """A delayed-rejection chain, which knows nothing of models.

    Tuning has three phases: a search for each coordinate's scale, growing windows that learn the
    covariance, and a last stretch for the step size alone. A given ``geometry`` replaces the first.
    Single-site chains have only the first. With no ``tuning_draws``, ``geometry`` is used as it is.
    """

    _state_class = ChainState

    def __init__(
        self,
        density: LogDensity,
        proposals: Sequence[Proposal],
        size: int,
        *,
        tuning_draws: int,
        single_site: bool = False,
        geometry: Geometry | None = None,
    ) -> None:
        self.density = density
        self.proposals = proposals
        self.single_site = single_site
        self.position = np.full(size, np.nan)
        self.log_density = math.nan
        self.mean, self.root = geometry or Geometry(np.zeros(size), np.eye(size))
        self._width = 1 if single_site else size  # the coordinates that one move changes
        as_given = geometry is not None and not tuning_draws
        self.log_step = 0.0 if as_given else scales.default_log_step(self._width)
        self.tuning_draws = tuning_draws
        self.tuned = 0
        self.window: list[np.ndarray] = []
        self.log_scales = [np.zeros(size)]
        if geometry:
            self._search_share = 0.0
        else:
            self._search_share = 1.0 if single_site else _SEARCH_SHARE
        self._compiled = compiled_kernel.supports(proposals)
        # The step size is tuned on the first stage that it affects.
        scalable = [i for i, proposal in enumerate(proposals) if proposal.scaled(2) is not proposal]
        self._tuned_stage = scalable[0] + 1 if scalable else None

    @property
    def tuning_moves(self) -> int:
        """The number of moves behind each tuning draw, once the scales have been found."""
        return _SWEEPS_PER_TUNING_DRAW * max(self.position.size, 4)

    def move_to(self, position: np.ndarray) -> None:
        """Put the chain at a point, at the cost of one evaluation."""
        self.log_density = self.density(position)
        self.position = position

    def sample(self, draws: int, moves: int, rng: np.random.Generator) -> Draws:
        """Draw with the settings frozen."""
        state = State(self.position, self.log_density)
        geometry = Geometry(self.mean, self.root)
        proposals = [proposal.scaled(math.exp(self.log_step)) for proposal in self.proposals]
        settings = (proposals, geometry, self.single_site, draws, moves, rng)
        density = self.density
        if self._compiled and isinstance(density, FlatFunction) and density.route != "pytensor":
            out = compiled_kernel.run(state, density, *settings)
        else:
            out = kernel.run(state, density, *settings)
        self.position = out.positions[-1].copy()
        self.log_density = float(out.log_density[-1])
        return out

    def tune(self, rng: np.random.Generator) -> tuple[Draws, int]:
        """Take one tuning draw. Returns its moves and the number of density evaluations."""
        self.tuned += 1
        size = self.position.size
        search_end = math.ceil(self._search_share * self.tuning_draws)
        if self.tuned <= search_end:
            self._search(rng, last=self.tuned == search_end)
            draws = self.sample(1, 1, rng)
            return draws, size + int(draws.evaluations.sum())

        draws = self.sample(
            _SWEEPS_PER_TUNING_DRAW, self.tuning_moves // _SWEEPS_PER_TUNING_DRAW, rng
        )
        ends = adaptation.window_ends(search_end, round((1 - _FINAL_SHARE) * self.tuning_draws))
        age = self.tuned - max(end for end in [search_end, *ends] if end < self.tuned)
        if self._tuned_stage is not None:
            outcomes = draws.outcomes.sum(axis=0)
            accepted = outcomes[self._tuned_stage]
            tried = outcomes[REJECTED] + outcomes[self._tuned_stage :].sum()
            self.log_step = scales.adapt_log_step(self.log_step, accepted, tried, self._width, age)
        self.window.append(draws.positions)
        if self.tuned in ends:
            geometry = Geometry(self.mean, self.root)
            self.mean, self.root = adaptation.refine(geometry, np.concatenate(self.window))
            self.window = []
        return draws, int(draws.evaluations.sum())

    def _search(self, rng: np.random.Generator, last: bool) -> None:
        """Make one sweep of the search for scales, and centre the geometry where it ends."""
        state = State(self.position, self.log_density)
        state, latest = scales.search_scales(state, self.density, self.log_scales[-1], rng)
        self.position, self.log_density = state
        self.log_scales.append(latest)
        if last:  # single sweeps are noisy, and the early ones were still travelling
            latest = np.mean(self.log_scales[2 * len(self.log_scales) // 3 :], axis=0)
            self.log_scales = [latest]
        self.mean = self.position.copy()
        self.root = np.diag(np.exp(latest) / _SETTLED_SCALE)
