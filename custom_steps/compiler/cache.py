"""The cache of machine code on disk, and the decorators that compile through it.

A cache that is stale, damaged, full or read-only costs time, but never fails a run. Numba's own
cache would not do: it misses a change to a file whose functions are linked in, it trusts what it
reads, and it needs a writable package folder or home.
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
_FORMAT = 2  # entries of format 1 may hold another model's numbers
_CHECKSUM_BYTES = 32  # a file starts with the SHA-256 of the rest
_VERSIONS = sys.version, *(p.__version__ for p in (llvmlite, numba, np, pm, pytensor, scipy))
_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def _package(module: str) -> str:
    return module.partition(".")[0]


def _linked_files(module: str, found: dict[str, bytes]) -> dict[str, bytes]:
    """Add to ``found`` the source of a module, and of all that it imports from this project.

    Only imports of the form ``from a import b``, at the start of a line, are followed.
    """
    path = getattr(sys.modules.get(module), "__file__", None)
    if not path or module in found:
        return found
    found[module] = Path(path).read_bytes()
    for origin, names in _IMPORT.findall(found[module]):
        if _package(origin.decode()) in (_package(module), "custom_steps"):
            _linked_files(origin.decode(), found)
            for name in re.findall(rb"\w+", names):  # any of them may be a module itself
                _linked_files(f"{origin.decode()}.{name.decode()}", found)
    return found


@cache
def source_digest(module: str) -> str:
    """Return a digest of a module's source, and of all that it imports from this project."""
    return hashlib.sha256(repr(sorted(_linked_files(module, {}).items())).encode()).hexdigest()


class DiskCache:
    """Keeps each compilation in a file, whose name is a digest of all that the code depends on.

    It stands in for Numba's cache, and Numba calls its `load_overload`, `save_overload` and
    `flush`. With ``on_trial``, new code waits in memory until `approve` is called.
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
        """Write the code that has been waiting in memory."""
        while self._unwritten:
            _write(*self._unwritten.popitem())

    def flush(self) -> None:
        """Remove the code that this cache has loaded or was given."""
        self._unwritten.clear()
        for path in self._used:
            with suppress(OSError):
                path.unlink()


def _read(path: Path) -> bytes | None:
    """Return a file's content, or None if it is missing or fails its checksum."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum = stored[:_CHECKSUM_BYTES]
    content = stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write(path: Path, content: bytes) -> None:
    """Write a file and its checksum, so that other processes see either all of it or none."""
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
    """Compile a function as ``numba.njit`` does, and keep its machine code on disk."""
    options |= numba_internals.known_options(no_cfunc_wrapper=True)

    def decorate(function: Callable) -> Any:
        dispatcher = numba.njit(**options)(function)
        with numba_internals.optional():
            numba_internals.set_cache(dispatcher, _cache_of(function))
        return dispatcher

    return decorate


def inner(**options: Any) -> Callable[[Callable], Any]:
    """Compile a function that only kernels call. That is quicker, but Python cannot call it."""
    options |= numba_internals.known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return numba.njit(**options)


def _uncompiled(function: Callable, signature: Any, disk: DiskCache) -> Any:
    with numba_internals.optional():
        compilable = numba_internals.uncompiled_c_function(function, signature)
        numba_internals.set_cache(compilable, disk)
        return compilable
    return None


def c_function(function: Callable, signature: Any, disk: DiskCache | None = None) -> Any:
    """Compile as ``numba.cfunc`` does, cached in ``disk`` or else under the function's source."""
    compilable = _uncompiled(function, signature, disk or _cache_of(function))
    if compilable is None:
        return numba.cfunc(signature)(function)
    compilable.compile()
    return compilable


def cached_c_function(function: Callable, signature: Any, disk: DiskCache) -> Any:
    """Return the C function if ``disk`` has it, and None otherwise. Nothing is compiled."""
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
    """Do work that compiles through PyTensor, whose own cache fails when damaged or full.

    After such a failure, the truncated entries are removed and the work is done without that cache.
    """
    try:
        return work()
    except (EOFError, pickle.UnpicklingError, OSError, numba.TypingError):
        for path in PYTENSORS_FOLDER.glob("*.nb[ci]"):
            with suppress(OSError):
                if not path.read_bytes().endswith(pickle.STOP):
                    path.unlink()
    with pytensor.config.change_flags(numba__cache=False):
        return work()
