"""A fast route that is used only as long as it gives what PyMC gives.

The usual check is a cheap one: the value against the interpreted graph, and the gradient against
differences of the value. That can fail on a sound function, at a kink or where the graph as written
overflows. So before a route is given up, PyTensor's own value and gradient have the last word.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from custom_steps.compiler.cache import despite_pytensors_cache
from custom_steps.compiler.flat import GRADIENT, VALUE, FlatFunction, Layout, Point
from custom_steps.compiler.graph import shared_inputs, with_own_arrays
from custom_steps.compiler.interpreter import interpret
from custom_steps.compiler.native import NativeFunction
from custom_steps.compiler.pytensor_function import PyTensorFunction

_ABSOLUTE = 1e-6  # the absolute error that a value may have
_RELATIVE = 1e-9  # the relative error that it may have against the interpreter
_RELATIVE_TO_PYTENSOR = 1e-6  # looser, because PyTensor keeps some constants as float32
_STEPS = (1e-2, 1e-4, 1e-6)  # for differences, as each coordinate's change in log density


class OutOfRange(IndexError):
    """An index in the model's data lies outside the array that it picks from."""


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=2)


class CheckedFunction(FlatFunction):
    """A `NativeFunction` with the same arguments, or PyTensor's own function where that fails.

    ``reference`` is the same function as PyMC writes it, if ``outputs`` are a faster expression.
    """

    def __init__(
        self,
        outputs: Sequence[Variable],
        sampled: Sequence[Variable],
        point: Point,
        *,
        reference: Sequence[Variable] | None = None,
        fixed: Sequence[Variable] = (),
        gradient: bool = False,
        width: int = 1,
        warn: Callable[[str], None] = _warn,
    ) -> None:
        # Later checks must see the same data, whatever becomes of the user's arrays.
        both = with_own_arrays([*outputs, *(reference or outputs)])
        fast = both[: len(outputs)]
        self._reference = both[len(outputs) :]
        self._sampled = list(sampled)
        self._fixed = list(fixed)
        self.shared = shared_inputs(both)
        self._gradient = gradient
        self._warn = warn
        self._layout = Layout.of(sampled, point)
        self._point = dict(point)
        self.size = self._layout.size
        self.width = 1 + self.size if gradient else width
        self._points = np.empty((0, self.size))  # where it was last checked
        self._function: FlatFunction
        try:
            self._function = NativeFunction(fast, sampled, point, **self._options)
        except Exception as error:
            self._give_up(f"could not be built ({type(error).__name__})")

    @property
    def _options(self) -> dict[str, Any]:
        return {"fixed": self._fixed, "gradient": self._gradient, "width": self.width}

    @property
    def route(self) -> str:
        return self._function.route

    @property
    def table(self) -> np.ndarray:
        return self._function.table

    @property
    def break_even(self) -> float:
        return self._function.break_even

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return self._function.evaluate(x)

    def raise_interrupt(self) -> None:
        self._function.raise_interrupt()

    def condition(self, point: Point) -> None:
        self._point |= {variable.name: point[variable.name] for variable in self._fixed}
        self._function.condition(point)

    def refresh(self) -> None:
        self._rebuild(self._function.refresh)

    def reset(self) -> None:
        self._rebuild(self._function.reset)

    def expect(self, evaluations: float) -> None:
        self._rebuild(lambda: self._function.expect(evaluations))

    def _rebuild(self, change: Callable[[], None]) -> None:
        """Make a change. If that gives another route or a new tape, check it like the first."""
        route = self.route
        table = self.table
        try:
            change()
        except Exception as error:
            self._give_up(f"could not be built ({type(error).__name__})")
        if self.route != route or (route == "tape" and self.table is not table):
            self.check(self._points)

    def check(self, points: np.ndarray) -> bool:
        native = self._function
        if not isinstance(native, NativeFunction) or not len(points):
            return True
        self._points = np.array(points)
        ours = native.attempt(points)
        if not (
            all(map(self._passes_cheap_check, points, ours))
            or self._pytensor_agrees(points, ours, mode="FAST_COMPILE")
            or self._pytensor_agrees(points, ours)
        ):
            native.forget()
            self._give_up("does not give what PyMC gives")
            return False
        if np.isfinite(ours).any():  # else there was nothing to compare
            native.approve()
        return True

    def _passes_cheap_check(self, x: np.ndarray, ours: np.ndarray) -> bool:
        """Whether our result at ``x`` has the interpreter's value, and a gradient that fits it."""
        point = self._point | self._layout.split(x)
        given = {v: np.array(point[v.name], v.dtype) for v in [*self._sampled, *self._fixed]}
        try:
            theirs = np.hstack([*map(np.ravel, interpret(self._reference, given))], dtype=float)
        except IndexError as error:  # compiled code, PyTensor's too, would read whatever lies there
            raise OutOfRange(
                f"The model reads outside an array: {str(error).splitlines()[0]}. Check that its "
                "codes count from 0, and that each array is long enough for them."
            ) from None
        except Exception:
            return False
        if not self._gradient:
            return _agree(ours, theirs, _RELATIVE)
        if not _agree(ours[[VALUE]], theirs, _RELATIVE):
            return False
        return not np.isfinite(ours[VALUE]) or self._gradient_fits_differences(x, ours[GRADIENT])

    def _gradient_fits_differences(self, x: np.ndarray, gradient: np.ndarray) -> bool:
        """Whether the gradient g, integrated by Simpson's rule, gives the change in the value f.

        Along a direction d, and for at least one of the steps h, it must hold that::

            (f(x + h d) − f(x − h d)) / 2h  ≈  d · (g(x − h d) + 4 g(x) + g(x + h d)) / 6
        """
        # Every coordinate adds about as much to that change, so that none can hide an error.
        weights = np.random.default_rng(0).uniform(0.5, 1, self.size)
        direction = np.copysign(weights, gradient) / np.maximum(np.abs(gradient), 1)
        for step in _STEPS:
            behind, ahead = self.attempt(x + np.outer([-step, step], direction))
            with np.errstate(all="ignore"):
                slope = direction @ (behind[GRADIENT] + 4 * gradient + ahead[GRADIENT]) / 6
                difference = (ahead[VALUE] - behind[VALUE]) / (2 * step)
                if abs(difference - slope) < 1e-5:
                    return True
        return False

    def _pytensor_function(self, **compile_kwargs: Any) -> PyTensorFunction:
        def build() -> PyTensorFunction:
            options = self._options | compile_kwargs
            function = PyTensorFunction(self._reference, self._sampled, self._point, **options)
            function.attempt(self._layout.flatten(self._point))  # the first call compiles
            return function

        return despite_pytensors_cache(build)

    def _pytensor_agrees(self, points: np.ndarray, ours: np.ndarray, **compile_kwargs: Any) -> bool:
        with suppress(Exception):
            theirs = self._pytensor_function(**compile_kwargs).attempt(points)
            if not self._gradient:
                return _agree(ours, theirs, _RELATIVE_TO_PYTENSOR)
            values = _agree(ours[:, VALUE], theirs[:, VALUE], _RELATIVE_TO_PYTENSOR)
            return values and all(map(_gradients_agree, ours, theirs))
        return False

    def _give_up(self, reason: str) -> None:
        # If the fault is the model's, this raises its error.
        self._function = self._pytensor_function()
        self._warn(
            f"The fast code for this model {reason}, so PyTensor's own is used. "
            "The results are right, and take longer."
        )


def _agree(ours: np.ndarray, theirs: np.ndarray, relative: float) -> bool:
    """Whether values are close. An error, a NaN and −∞ agree: all mean an impossible point."""
    if ours.shape != theirs.shape:
        return False
    impossible = ~(ours > -np.inf) & ~(theirs > -np.inf)
    return bool(np.all(impossible | np.isclose(ours, theirs, relative, _ABSOLUTE)))


def _gradients_agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether two results have close gradients. If PyTensor's is not finite, ours stands."""
    if not np.isfinite(theirs).all():
        return True
    rounding = _RELATIVE_TO_PYTENSOR * np.abs(theirs[GRADIENT]).max(initial=1)
    return np.allclose(ours[GRADIENT], theirs[GRADIENT], rtol=1e-4, atol=rounding)
