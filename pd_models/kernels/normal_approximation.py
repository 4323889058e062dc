"""A normal approximation to a likelihood. It guides the sampler, and never changes a posterior."""

from dataclasses import dataclass
from typing import Any, Self

import pytensor


@dataclass(frozen=True)
class NormalApproximation:
    """The likelihood ``exp(shift x − precision x² / 2)``, for each element of x.

    The fields are arrays or tensors. The likelihood peaks at ``shift / precision``.
    """

    precision: Any
    shift: Any

    def as_data(self) -> Self:
        """As tensors that the compiled code takes as arguments."""
        return type(self)(pytensor.shared(self.precision), pytensor.shared(self.shift))

    def shifted(self, offset: Any) -> Self:
        """The likelihood of u, where ``x = offset + u``."""
        return type(self)(self.precision, self.shift - self.precision * offset)

    def scaled(self, unit: Any) -> Self:
        """The likelihood of u, where ``x = unit × u``."""
        return type(self)(self.precision * unit**2, self.shift * unit)

    def weighted(self, weight: Any) -> Self:
        """The likelihood raised to the power ``weight``."""
        return type(self)(weight * self.precision, weight * self.shift)

    def sum(self, axis: int) -> Self:
        """The likelihood of one value that all along an axis share."""
        return type(self)(self.precision.sum(axis=axis), self.shift.sum(axis=axis))

    def for_mean(self, variance: Any) -> Self:
        """The likelihood of m, where each ``x ~ Normal(m, variance)`` is integrated out."""
        return self.weighted(1 / (1 + variance * self.precision)).sum(axis=0)
