"""What a sampler asks of a function of one flat vector, by whichever route it is worked out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable

Point = Mapping[str, np.ndarray]


class Layout:
    """Where each named array lies in a flat vector."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes = dict(shapes)
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.slices[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    @classmethod
    def of(cls, variables: Sequence[Variable], point: Point) -> "Layout":
        return cls({variable.name: np.shape(point[variable.name]) for variable in variables})

    def flatten(self, point: Point) -> np.ndarray:
        return np.concatenate([np.ravel(point[name]) for name in self.shapes], dtype=float)

    def split(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """The named arrays; leading axes, such as chain and draw, are kept."""
        return {
            name: flat[..., self.slices[name]].reshape(flat.shape[:-1] + shape)
            for name, shape in self.shapes.items()
        }


class FlatFunction(ABC):
    """A graph's outputs, flattened and joined, as a function of its sampled variables, likewise.

    A log density is one number, which its gradient may follow.
    """

    size: int  # of the vector
    width: int  # of the result
    shared: Sequence[SharedVariable]  # the data that it reads

    @property
    @abstractmethod
    def route(self) -> str:
        """``"tape"``, ``"compiled"`` or ``"pytensor"``."""

    @property
    @abstractmethod
    def table(self) -> np.ndarray:
        """What machine code needs to call it, as `pointers.call_native` does."""

    @property
    def break_even(self) -> float:
        """The number of evaluations from which another route would be quicker."""
        return math.inf

    @abstractmethod
    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """The result at a vector, or at each vector along the last axis of an array."""

    @abstractmethod
    def condition(self, point: Point) -> None:
        """Hold the variables that are not sampled at their values in ``point``."""

    def refresh(self) -> None:
        """Pick up the current values of shared variables, as after ``pm.set_data``."""
        return

    def expect(self, evaluations: float) -> None:
        """Leave the tape for compiled code, if so many more evaluations would repay that."""
        return

    def reset(self) -> None:
        """As `refresh`, and go back to the tape, so that no run depends on the one before."""
        return

    def check(self, points: np.ndarray) -> bool:
        """Whether the results at these points were PyMC's. If not, they are from now on."""
        return True

    def raise_interrupt(self) -> None:
        """Raise a Ctrl-C that arrived while machine code was calling back into Python."""
        return

    def attempt(self, x: np.ndarray) -> np.ndarray:
        """As `evaluate`, but NaN where the model raises an error, as it may far from its mass."""
        try:
            with np.errstate(all="ignore"):
                return self.evaluate(x)
        except (ArithmeticError, AssertionError, IndexError, RuntimeError, ValueError):
            if x.ndim > 1:
                return np.array([self.attempt(row) for row in x])
            return np.full(self.width, np.nan)

    def __call__(self, x: np.ndarray) -> float:
        return float(self.evaluate(x)[0])
