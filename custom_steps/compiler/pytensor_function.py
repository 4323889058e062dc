"""PyTensor's own route, which serves every back end and type of variable."""

import ctypes
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.pytensorf import gradient as flat_gradient
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.basic import Variable

from custom_steps.compiler.flat import FlatFunction, Layout, Point
from custom_steps.compiler.graph import COMPILING, detached, shared_inputs

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, _DOUBLES, _DOUBLES, ctypes.c_int64)


class PyTensorFunction(FlatFunction):
    """A graph compiled as PyMC would compile it. The arguments are those of a `NativeFunction`.

    Its table points at a callback into Python, so the compiled samplers can call it like any other.
    """

    route = "pytensor"

    def __init__(
        self,
        outputs: Sequence[Variable],
        sampled: Sequence[Variable],
        point: Point,
        *,
        fixed: Sequence[Variable] = (),
        gradient: bool = False,
        width: int = 1,
        **compile_kwargs: Any,
    ) -> None:
        self._layout = Layout.of(sampled, point)
        self._dtypes = [variable.dtype for variable in sampled]
        self._fixed = {variable.name: point[variable.name] for variable in fixed}
        self.shared = shared_inputs(outputs)
        self.size = self._layout.size
        self.width = 1 + self.size if gradient else width
        with COMPILING, pm.Model(model=None):  # whatever model is open has no say
            outputs = list(rewrite_pregrad(detached(outputs)))
            if gradient:
                outputs.append(flat_gradient(outputs[0], list(sampled)))
            options = {"on_unused_input": "ignore"} | compile_kwargs
            self._function = pm.compile([*sampled, *fixed], outputs, **options)
        self._start_calling_back()

    def _start_calling_back(self) -> None:
        self._lock = threading.Lock()  # a PyTensor function has one set of buffers
        self._interrupt: BaseException | None = None
        self._callback = _CALLBACK(self._called_back)
        self._table = np.array([ctypes.cast(self._callback, ctypes.c_void_p).value], np.int64)

    @property
    def table(self) -> np.ndarray:
        return self._table

    def condition(self, point: Point) -> None:
        self._fixed = {name: point[name] for name in self._fixed}

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        if x.ndim > 1:
            return np.array([self.evaluate(row) for row in x])
        moved = map(np.array, self._layout.split(x).values(), self._dtypes)
        with self._lock:
            results = self._function(*moved, *self._fixed.values())
        return np.concatenate([np.ravel(result) for result in results], dtype=float)

    def _called_back(self, x: Any, out: Any, table: int) -> int:
        """Evaluate for machine code, and return a status. Ctrl-C waits for `raise_interrupt`."""
        if self._interrupt is None:
            try:
                result = self.evaluate(np.ctypeslib.as_array(x, (self.size,)))
                np.ctypeslib.as_array(out, (self.width,))[:] = result
                return 0
            except BaseException as error:  # it cannot pass through machine code
                self._interrupt = None if isinstance(error, Exception) else error
        return 1

    def raise_interrupt(self) -> None:
        interrupt = self._interrupt
        self._interrupt = None
        if interrupt:
            raise interrupt

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(["_lock", "_callback", "_table"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_calling_back()
