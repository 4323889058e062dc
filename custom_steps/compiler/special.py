"""SciPy's special functions, at addresses that machine code can call."""

import ctypes
import math
import re
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import scipy.special
from scipy import LowLevelCallable

_SIGNATURE = "double (double, int __pyx_skip_dispatch)"
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)
_TRIAL = 0.3  # the argument at which a function found by name is compared with the public one


class SpecialFunctions(NamedTuple):
    """The addresses of C functions, under their names in ``scipy.special``."""

    erfcx: int
    erfcinv: int
    psi: int


def _from_cython(name: str) -> Any:
    """Find SciPy's C function for real numbers, or return None.

    SciPy numbers a function's versions in no promised order, so each is checked before it is used.
    """
    with suppress(Exception):
        from numba.extending import get_cython_function_address
        from scipy.special import cython_special

        for exported in cython_special.__pyx_capi__:
            if not re.fullmatch(rf"(__pyx_fuse_\d+)?{name}", exported):
                continue
            if LowLevelCallable.from_cython(cython_special, exported).signature != _SIGNATURE:
                continue
            function = _C_FUNCTION(get_cython_function_address(cython_special.__name__, exported))
            if math.isclose(function(_TRIAL, 0), getattr(scipy.special, name)(_TRIAL)):
                return function
    return None


def _through_python(name: str) -> Any:
    """Wrap SciPy's public function as a C function, which costs a microsecond a call."""
    public = getattr(scipy.special, name)
    return _C_FUNCTION(lambda x, skip_dispatch: public(x))


@cache  # which also keeps the callbacks alive
def _functions() -> list[Any]:
    return [_from_cython(name) or _through_python(name) for name in SpecialFunctions._fields]


def addresses() -> SpecialFunctions:
    pointers = [ctypes.cast(function, ctypes.c_void_p) for function in _functions()]
    return SpecialFunctions(*(pointer.value or 0 for pointer in pointers))
