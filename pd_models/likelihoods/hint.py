"""A rough normal likelihood, by which a variable is whitened. It never changes a posterior."""

from dataclasses import dataclass
from typing import Any

import pytensor


@dataclass(frozen=True)
class Hint:
    """``exp(shift x − precision x² / 2)``, element by element, of arrays or of tensors."""

    precision: Any
    shift: Any

    def as_data(self) -> "Hint":
        """As tensors that the compiled code takes as arguments."""
        return Hint(pytensor.shared(self.precision), pytensor.shared(self.shift))

    def less(self, offset: Any) -> "Hint":
        """For ``x − offset``."""
        return Hint(self.precision, self.shift - self.precision * offset)

    def over(self, unit: Any) -> "Hint":
        """For ``x / unit``."""
        return Hint(self.precision * unit**2, self.shift * unit)

    def weighted(self, weight: Any) -> "Hint":
        return Hint(weight * self.precision, weight * self.shift)

    def sum(self, axis: int) -> "Hint":
        """For one value that all along an axis share."""
        return Hint(self.precision.sum(axis=axis), self.shift.sum(axis=axis))

    def for_mean(self, variance: Any) -> "Hint":
        """For the groups' common mean, once their own effects, of this variance, are integrated."""
        return self.weighted(1 / (1 + variance * self.precision)).sum(axis=0)
