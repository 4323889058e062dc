"""An estimate of the evaluations that a step has before it, which decides whether to compile.

It goes by counts and not by the clock, so that a seed repeats a run.
"""

import math
from dataclasses import dataclass

_REVIEW = 20  # draws between two estimates
_CHAINS = 4  # assumed, since a step is not told how many there are
# Each change of the data writes the tape anew, whereas compiled code reads data where they lie.
_MOST_CHANGES = 10


@dataclass
class Workload:
    """The work that one chain has done, and the work that all chains are likely to do yet."""

    tune: int  # the tuning draws planned
    draws: int  # the draws planned after those
    taken: int = 0  # the draws of either kind so far
    changes_of_data: int = 0
    _evaluations: int = 0  # since tuning began, or since it ended
    _highest_estimate: float = 0.0

    def add_draw(self, evaluations: int) -> None:
        """Count a draw, and now and then extrapolate its phase's average cost to the rest."""
        if self.taken == self.tune:
            self._evaluations = 0
        self._evaluations += evaluations
        self.taken += 1
        counted = self.taken - self.tune if self.taken > self.tune else self.taken
        if counted % _REVIEW == 0:
            left = self.tune + self.draws - self.taken
            estimate = _CHAINS * left * self._evaluations / counted
            self._highest_estimate = max(self._highest_estimate, estimate)

    @property
    def expected(self) -> float:
        """The number of evaluations to prepare for. It is infinite if the data keep changing."""
        return math.inf if self.changes_of_data > _MOST_CHANGES else self._highest_estimate
