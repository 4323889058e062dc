"""A model's log density as a function of one flat vector."""

import ctypes
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.mode import get_mode
from pytensor.graph.basic import Variable
from pytensor.link.numba.linker import NumbaLinker

from custom_steps.compiler.graph import shared_inputs
from custom_steps.compiler.native import NativeFunction, can_compile

Point = Mapping[str, np.ndarray]
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, _DOUBLES, _DOUBLES, ctypes.c_int64)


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


class InterpretedDensity:
    """The density through a PyTensor function, which serves every back end and variable type.

    It can stand in for a `NativeFunction`, also under a compiled kernel.
    """

    def __init__(
        self,
        model: pm.Model,
        sampled: Sequence[Variable],
        point: Point,
        gradient: bool,
        **compile_kwargs: Any,
    ) -> None:
        outputs = [model.logp(), *([_gradient(model, sampled)] if gradient else [])]
        self._function = model.compile_fn(
            outputs, inputs=model.value_vars, on_unused_input="ignore", **compile_kwargs
        )
        self._dtypes = {variable.name: variable.dtype for variable in sampled}
        self._layout = Layout.of(sampled, point)
        self._point = {variable.name: point[variable.name] for variable in model.value_vars}
        self._interrupt: BaseException | None = None

    def refresh(self) -> None:
        """Nothing to do: the function reads shared variables at each call."""

    def condition(self, point: Point) -> None:
        self._point = {name: point[name] for name in self._point}

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        moved = {k: v.astype(self._dtypes[k]) for k, v in self._layout.split(x).items()}
        return np.hstack(self._function(self._point | moved), dtype=float)

    def __call__(self, x: np.ndarray) -> float:
        return float(self.evaluate(x)[0])

    def _called_back(self, x: Any, out: Any, table: int) -> int:
        if self._interrupt is None:
            try:
                result = self.evaluate(np.ctypeslib.as_array(x, (self._layout.size,)))
                np.ctypeslib.as_array(out, result.shape)[:] = result
                return 0
            except BaseException as error:  # it cannot pass through machine code
                self._interrupt = None if isinstance(error, Exception) else error
        return 1

    @cached_property
    def table(self) -> np.ndarray:
        self._callback = _CALLBACK(self._called_back)
        return np.array([ctypes.cast(self._callback, ctypes.c_void_p).value], np.int64)

    def raise_interrupt(self) -> None:
        """Raise a Ctrl-C that arrived while a compiled kernel was calling back."""
        interrupt, self._interrupt = self._interrupt, None
        if interrupt:
            raise interrupt

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("table", "_callback")}


def _gradient(model: pm.Model, sampled: Sequence[Variable]) -> Variable:
    return model.dlogp([model.values_to_rvs[variable] for variable in sampled])


Density = NativeFunction | InterpretedDensity


def compile_density(
    model: pm.Model,
    sampled: Sequence[Variable],
    point: Point,
    compile_kwargs: Mapping[str, Any],
    gradient: bool = False,
) -> Density:
    """The joint log density as a function of ``sampled``: native where the back end allows."""
    fixed = [variable for variable in model.value_vars if variable not in sampled]
    logp = model.logp()
    numba = isinstance(get_mode(compile_kwargs.get("mode")).linker, NumbaLinker)
    no_other_options = compile_kwargs.keys() <= {"mode"}
    if numba and no_other_options and can_compile(sampled, [*fixed, *shared_inputs([logp])]):
        return NativeFunction([logp], sampled, point, fixed=fixed, gradient=gradient)
    return InterpretedDensity(model, sampled, point, gradient, **compile_kwargs)
