"""How near shadow ratings come to the actual ones. A notch is one step of the scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from pd_models.data.errors import tail_probabilities
from pd_models.data.sample import RatedSample


def quantile_grades(chances: np.ndarray, level: float) -> np.ndarray:
    """Each row's first grade at which its ``chances[row, grade]`` add up to the level."""
    return np.sum(chances.cumsum(axis=1)[:, :-1] < level, axis=1)


@dataclass(frozen=True)
class NotchErrors:
    """A row's shadow rating is its median grade. Every figure is under the rows' weights."""

    sample: RatedSample
    chances: np.ndarray  # as [row, grade]

    @cached_property
    def shadow(self) -> np.ndarray:
        return quantile_grades(self.chances, 0.5)

    @property
    def errors(self) -> np.ndarray:
        """Positive where the shadow rating is the worse one."""
        return self.shadow - self.sample.grades

    def mean(self, by_row: np.ndarray) -> float:
        return float(np.average(by_row, weights=self.sample.outcomes.obligors))

    def margin(self, by_row: np.ndarray, prob: float) -> float:
        """Half the width of that mean's interval, for independent borrowers. NaN for one alone."""
        weights = self.sample.outcomes.obligors
        deviations = by_row - self.mean(by_row)
        if self.sample.borrowers is None:
            count = weights.sum()
            squares = weights @ deviations**2
        else:
            count = np.count_nonzero(np.bincount(self.sample.borrowers, weights))
            squares = np.sum(np.bincount(self.sample.borrowers, weights * deviations) ** 2)
        if count < 2:
            return np.nan
        error = np.sqrt(squares * count / (count - 1)) / weights.sum()
        return float(stats.t.ppf(tail_probabilities(prob)[1], count - 1) * error)

    @property
    def error_of_one_grade(self) -> float:
        """The mean absolute error of the best single grade for all rows."""
        grades = self.sample.grades
        return min(self.mean(np.abs(grades - grade)) for grade in np.unique(grades))

    def in_sets(self, prob: float) -> np.ndarray:
        """As [row, grade]: which grades are in each row's equal-tailed set."""
        first, last = (quantile_grades(self.chances, tail) for tail in tail_probabilities(prob))
        grades = np.arange(self.chances.shape[1])
        return (first[:, None] <= grades) & (grades <= last[:, None])

    def held(self, prob: float) -> np.ndarray:
        return self.in_sets(prob)[np.arange(len(self.chances)), self.sample.grades]

    def promised(self, prob: float) -> np.ndarray:
        """The chance that the model gives each row's set."""
        return np.sum(self.chances, axis=1, where=self.in_sets(prob))

    @property
    def counts(self) -> np.ndarray:
        """As [actual grade, shadow grade]."""
        size = self.chances.shape[1]
        cells = self.sample.grades * size + self.shadow
        return np.bincount(cells, self.sample.outcomes.obligors, size**2).reshape(size, size)
