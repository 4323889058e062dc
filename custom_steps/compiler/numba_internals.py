"""Every use of Numba's private interfaces, which may change in any release.

They only save time. Where one has changed, Numba's public functions compile the same code.
"""

import pickle
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba


@contextmanager
def optional() -> Iterator[None]:
    """Go on without the rest of the block, if Numba's insides are not as it expects."""
    try:
        yield
    except Exception as error:
        warnings.warn(
            f"Numba {numba.__version__} has changed inside ({error!r}), so machine code is not "
            "kept on disk, and each process starts more slowly. Results are not affected.",
            stacklevel=1,
        )


def known_options(**options: bool) -> dict[str, bool]:
    """Return those of these undocumented options that ``numba.njit`` still has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def set_cache(compilable: Any, cache: Any) -> None:
    """Make a Numba function load and save its machine code through ``cache``."""
    if not hasattr(compilable, "_cache"):
        raise AttributeError("_cache")
    compilable._cache = cache


def uncompiled_c_function(function: Any, signature: Any) -> Any:
    """Return what ``numba.cfunc`` makes, before it compiles and so before it asks its cache."""
    from numba.core.ccallback import CFunc

    if not hasattr(CFunc, "compile"):
        raise AttributeError("CFunc.compile")
    return CFunc(function, (signature.args, signature.return_type), {}, {})


def processor() -> str:
    """Describe the kind of processor for which code is compiled."""
    from numba.core.registry import cpu_target

    return repr(cpu_target.target_context.codegen().magic_tuple())


def packed(result: Any) -> bytes | None:
    """Return a compilation as bytes, or None if it holds this process's addresses."""
    from numba.core.serialize import dumps

    if result.library.has_dynamic_globals or result.lifted:
        return None
    return dumps(result._reduce())


def unpacked(content: bytes, context: Any) -> Any:
    """Load a compilation from the bytes that `packed` gave."""
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    rtsys.initialize(context)  # all that loading needs; the whole compiler takes a second
    return CompileResult._rebuild(context, *pickle.loads(content))
