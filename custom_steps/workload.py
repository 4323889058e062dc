"""How much work a step still has before it, by counts alone, so that a seed repeats a run."""

import math
from dataclasses import dataclass

_REVIEW = 20  # draws between two estimates
_CHAINS = 4  # a step is not told how many there are
_MOST_CHANGES = 10  # each writes the tape anew, whereas compiled code reads data where they lie


@dataclass
class Workload:
    tune: int
    draws: int
    taken: int = 0
    changes_of_data: int = 0
    _evaluations: int = 0  # since tuning began, or since it ended
    _highest_estimate: float = 0.0

    def add_draw(self, evaluations: int) -> None:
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
        """The evaluations to prepare for."""
        return math.inf if self.changes_of_data > _MOST_CHANGES else self._highest_estimate
