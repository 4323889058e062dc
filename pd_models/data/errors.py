"""The library's error and warnings, and checks of single arguments."""

import contextlib
import os
import re
import secrets
import threading
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Integral, Real
from typing import cast

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
# Python 3.12 matches a prefix only if it is shorter than the file's name.
_NOT_THE_USERS = (_PACKAGE, contextlib.__file__.removesuffix(".py"))
# Unlike the warnings module's own state, this is safe across threads.
_collected: ContextVar[list | None] = ContextVar("collected_warnings", default=None)


class InputError(ValueError):
    """Input that cannot be used as it is. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """Input that can be used, but where the result deserves a second look."""


class ConvergenceWarning(UserWarning):
    """Draws that cannot yet be trusted. The message says what to try."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's line, however deep in the library the cause was found."""
    if (collected := _collected.get()) is not None:
        collected.append((category, message))
        return
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=_NOT_THE_USERS)


@contextmanager
def collecting_warnings() -> Iterator[list[tuple[type[Warning], str]]]:
    """Keep this library's warnings in a list, in place of raising them."""
    collected: list[tuple[type[Warning], str]] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def each_warning_once() -> Iterator[list[tuple[type[Warning], str]]]:
    """For work that reads the same rows several times. Its warnings come when it ends.

    It also gives them in a list, for a caller that keeps them for the report.
    """
    collected: list[tuple[type[Warning], str]] = []
    try:
        with collecting_warnings() as collected:
            yield collected
    finally:
        for category, message in dict.fromkeys(collected):
            warn(message, category)


class _InThisThread:
    """A warning filter's pattern that matches in one thread alone, and in none once it is over."""

    def __init__(self, message: str) -> None:
        self.pattern = re.compile(message, re.IGNORECASE)
        self.thread: int | None = threading.get_ident()

    def match(self, text: str) -> bool:
        return self.thread == threading.get_ident() and bool(self.pattern.match(text))


@contextmanager
def silenced(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Hide this thread's matching warnings.

    ``warnings.catch_warnings`` would hide every thread's, and for good if two of them overlapped.
    """
    pattern = _InThisThread(message)
    filters = cast(list, warnings.filters)
    entry = ("ignore", pattern, category, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None
        for holder in (filters, cast(list, warnings.filters)):
            with suppress(ValueError):
                holder.remove(entry)


def check_fraction(name: str, value: object, *, closed: bool = False) -> float:
    """A probability strictly between 0 and 1, or including both if ``closed``."""
    if isinstance(value, Real):
        number = float(value)
        if 0 < number < 1 or (closed and number in (0, 1)):
            return number
        if 1 < number <= 100:
            raise InputError(
                f"{name} is {number:g}, which looks like per cent. "
                f"Give it as a fraction: {number / 100:g}."
            )
    raise InputError(f"{name} must be a fraction between 0 and 1, not {value!r}.")


def check_count(name: str, value: object, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def resolve_seed(random_seed: int | None) -> int:
    """The seed that was given, or a fresh one for None."""
    if random_seed is None:
        return secrets.randbits(31)
    return check_count("random_seed", random_seed, 0)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def tail_probabilities(prob: float) -> list[float]:
    """The two quantile levels of an equal-tailed interval."""
    tail = (1 - check_fraction("prob", prob)) / 2
    return [tail, 1 - tail]
