"""The cache of machine code on disk. It may be stale, damaged, full or read-only, and never fails.

Numba's own notices a change to one file alone, not to those linked in. It also trusts what it
reads, and needs a writable package folder or home.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import pymc as pm
import pytensor
import scipy
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys
from pytensor.link.numba.cache import NUMBA_CACHE_PATH  # the import also makes symbols unique

FOLDER = Path(pytensor.config.base_compiledir, "custom_steps")
_FORMAT = 2  # entries from before it may hold another model's numbers
_VERSIONS = sys.version, *(p.__version__ for p in (llvmlite, numba, np, pm, pytensor, scipy))
_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def _linked_files(module: str, found: dict[str, bytes]) -> dict[str, bytes]:
    path = getattr(sys.modules.get(module), "__file__", None)
    if path and module not in found:
        found[module] = source = Path(path).read_bytes()
        for origin, names in _IMPORT.findall(source):
            if origin.decode().partition(".")[0] in (module.partition(".")[0], "custom_steps"):
                for name in [b"", *(b"." + name for name in re.findall(rb"\w+", names))]:
                    _linked_files((origin + name).decode(), found)
    return found


@cache
def source_digest(module: str) -> str:
    """Changes with a module's source, and with that of all that it imports from this project."""
    return hashlib.sha256(repr(sorted(_linked_files(module, {}).items())).encode()).hexdigest()


class DiskCache(NullCache):
    """A file for each compilation, named by all that its code depends on, with a checksum."""

    def __init__(self, key: str) -> None:
        self._key = key

    def _path(self, signature: Any, codegen: Any) -> Path:
        parts = self._key, str(signature), codegen.magic_tuple(), _FORMAT, _VERSIONS
        name = hashlib.sha256(repr(parts).encode()).hexdigest()
        kind = self._key.partition(" ")[0]
        return FOLDER / f"{kind}-{name[:40]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            content = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        rtsys.initialize(context)  # all that loading needs; the whole compiler takes a second
        return compiler.CompileResult._rebuild(context, *pickle.loads(content[32:]))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals or result.lifted:  # it holds this process's addresses
            return
        path, content = self._path(signature, result.codegen), serialize.dumps(result._reduce())
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(draft, path)
        with suppress(OSError):
            draft.unlink()


def _cache_of(function: Callable) -> DiskCache:
    module = function.__module__
    return DiskCache(f"{function.__name__} {module} {source_digest(module)}")


def kernel(**options: Any) -> Callable[[Callable], Any]:
    """``numba.njit``, cached."""

    def decorate(function: Callable) -> Any:
        dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(function)
        dispatcher._cache = _cache_of(function)
        return dispatcher

    return decorate


def inner(**options: Any) -> Callable[[Callable], Any]:
    """``numba.njit`` for what only kernels call. It compiles sooner, and Python cannot call it."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def _uncompiled(function: Callable, signature: Any, disk: NullCache) -> Any:
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, {})
    compiled._cache = disk
    return compiled


def c_function(function: Callable, signature: Any, disk: NullCache | None = None) -> CFunc:
    """``numba.cfunc``, cached in ``disk`` or else under the function's source."""
    compiled = _uncompiled(function, signature, disk or _cache_of(function))
    compiled.compile()
    return compiled


def cached_c_function(function: Callable, signature: Any, disk: NullCache) -> CFunc | None:
    """The same if the cache has it, and else None."""

    def missing() -> None:
        raise LookupError

    compiled = _uncompiled(function, signature, disk)
    compiled._compile_uncached = missing
    with suppress(LookupError):
        compiled.compile()
        return compiled
    return None


def despite_pytensors_cache[T](work: Callable[[], T]) -> T:
    """Do work that compiles through PyTensor, whose own cache fails when damaged or full."""
    try:
        return work()
    except (EOFError, pickle.UnpicklingError, OSError, numba.TypingError):
        for path in NUMBA_CACHE_PATH.glob("*.nb[ci]"):
            with suppress(OSError):
                if not path.read_bytes().endswith(pickle.STOP):
                    path.unlink()
    with pytensor.config.change_flags(numba__cache=False):
        return work()
