"""The interface between samplers and models: a function of one flat vector."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable

Point = Mapping[str, np.ndarray]  # the value of each variable on the sampler's scale, by name

# The parts of a log density's result, along its last axis.
VALUE = 0
GRADIENT = slice(1, None)


def split_by_shapes(flat: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """Cut the start of a vector into views of these shapes."""
    ends = np.cumsum([math.prod(shape) for shape in shapes], dtype=int)
    return [part.reshape(shape) for part, shape in zip(np.split(flat, ends), shapes)]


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
        """Lay out these variables in order, with the shapes that they have in ``point``."""
        return cls({variable.name: np.shape(point[variable.name]) for variable in variables})

    def flatten(self, point: Point) -> np.ndarray:
        """Join a point's arrays into one vector."""
        return np.concatenate([np.ravel(point[name]) for name in self.shapes], dtype=float)

    def split(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """Cut a vector into the named arrays. Leading axes, such as chain and draw, are kept."""
        return {
            name: flat[..., self.slices[name]].reshape(flat.shape[:-1] + shape)
            for name, shape in self.shapes.items()
        }


class FlatFunction(ABC):
    """A graph as a function from one vector to another.

    The argument is the sampled variables, flattened and joined, and the result is the graph's
    outputs, flattened and joined. A log density's result is its `VALUE`, which its `GRADIENT` may
    follow.
    """

    size: int  # the length of the argument
    width: int  # the length of the result
    shared: Sequence[SharedVariable]  # the data that it reads

    @property
    @abstractmethod
    def route(self) -> str:
        """How it is worked out at present: ``"tape"``, ``"compiled"`` or ``"pytensor"``."""

    @property
    @abstractmethod
    def table(self) -> np.ndarray:
        """The table through which machine code calls it, by `pointers.call_native`."""

    @property
    def break_even(self) -> float:
        """The number of evaluations from which another route would be quicker."""
        return math.inf

    @abstractmethod
    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """Return the result at a vector, or at each vector along the last axis of an array."""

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
        """Refresh the data and go back to the tape, so that no run depends on the one before."""
        return

    def check(self, points: np.ndarray) -> bool:
        """Return whether the results at these points are PyMC's. If not, switch to its route."""
        return True

    def raise_interrupt(self) -> None:
        """Raise a Ctrl-C that arrived while machine code was calling back into Python."""
        return

    def attempt(self, x: np.ndarray) -> np.ndarray:
        """Evaluate, but give NaN where the model raises an error, as it may far from its mass."""
        try:
            with np.errstate(all="ignore"):
                return self.evaluate(x)
        except (ArithmeticError, AssertionError, IndexError, RuntimeError, ValueError):
            if x.ndim > 1:
                return np.array([self.attempt(row) for row in x])
            return np.full(self.width, np.nan)

    def __call__(self, x: np.ndarray) -> float:
        return float(self.evaluate(x)[VALUE])
