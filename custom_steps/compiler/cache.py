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

from custom_steps.compiler import numba_internals

with suppress(ImportError):
    import pytensor.link.numba.cache  # it makes the symbols of different processes' code distinct

FOLDER = Path(pytensor.config.base_compiledir, "custom_steps")
PYTENSORS_FOLDER = Path(pytensor.config.base_compiledir, "numba")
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


class DiskCache:
    """A file for each compilation, named by all that its code depends on, with a checksum.

    It stands in for Numba's cache. With ``on_trial``, new code waits in memory for `approve`.
    """

    cache_path = None

    def __init__(self, key: str, on_trial: bool = False) -> None:
        self._key = key
        self._on_trial = on_trial
        self._unwritten: dict[Path, bytes] = {}
        self._used: set[Path] = set()
        self.must_hit = False  # whether a miss raises, so that Numba does not go on to compile

    def _path(self, signature: Any) -> Path:
        parts = self._key, str(signature), numba_internals.processor(), _FORMAT, _VERSIONS
        name = hashlib.sha256(repr(parts).encode()).hexdigest()
        kind = self._key.partition(" ")[0]
        path = FOLDER / f"{kind}-{name[:40]}.nbc"
        self._used.add(path)
        return path

    def load_overload(self, signature: Any, context: Any) -> Any:
        with numba_internals.optional():
            if content := _read(self._path(signature)):
                return numba_internals.unpacked(content, context)
        if self.must_hit:
            raise LookupError
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with numba_internals.optional():
            if content := numba_internals.packed(result):
                self._unwritten[self._path(signature)] = content
        if not self._on_trial:
            self.approve()

    def approve(self) -> None:
        while self._unwritten:
            _write(*self._unwritten.popitem())

    def flush(self) -> None:
        """Remove the code that this cache has loaded or was given."""
        self._unwritten.clear()
        for path in self._used:
            with suppress(OSError):
                path.unlink()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write(path: Path, content: bytes) -> None:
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
    options |= numba_internals.known_options(no_cfunc_wrapper=True)

    def decorate(function: Callable) -> Any:
        dispatcher = numba.njit(**options)(function)
        with numba_internals.optional():
            numba_internals.set_cache(dispatcher, _cache_of(function))
        return dispatcher

    return decorate


def inner(**options: Any) -> Callable[[Callable], Any]:
    """``numba.njit`` for what only kernels call. It compiles sooner, and Python cannot call it."""
    options |= numba_internals.known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return numba.njit(**options)


def _uncompiled(function: Callable, signature: Any, disk: DiskCache) -> Any:
    with numba_internals.optional():
        compilable = numba_internals.uncompiled_c_function(function, signature)
        numba_internals.set_cache(compilable, disk)
        return compilable
    return None


def c_function(function: Callable, signature: Any, disk: DiskCache | None = None) -> Any:
    """``numba.cfunc``, cached in ``disk`` or else under the function's source."""
    compilable = _uncompiled(function, signature, disk or _cache_of(function))
    if compilable is None:
        return numba.cfunc(signature)(function)
    compilable.compile()
    return compilable


def cached_c_function(function: Callable, signature: Any, disk: DiskCache) -> Any:
    """The same if the cache has it, and else None."""
    compilable = _uncompiled(function, signature, disk)
    disk.must_hit = True
    try:
        if compilable is not None:
            compilable.compile()
        return compilable
    except (LookupError, numba.TypingError):
        return None
    finally:
        disk.must_hit = False


def despite_pytensors_cache[T](work: Callable[[], T]) -> T:
    """Do work that compiles through PyTensor, whose own cache fails when damaged or full."""
    try:
        return work()
    except (EOFError, pickle.UnpicklingError, OSError, numba.TypingError):
        for path in PYTENSORS_FOLDER.glob("*.nb[ci]"):
            with suppress(OSError):
                if not path.read_bytes().endswith(pickle.STOP):
                    path.unlink()
    with pytensor.config.change_flags(numba__cache=False):
        return work()
