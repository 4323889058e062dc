"""Keywords that have gained a clearer name, and still answer to their former one."""

import inspect
from collections.abc import Callable
from functools import wraps

from pd_models.data.errors import InputError


def _is_default(value: object, default: object) -> bool:
    """Defaults are plain values, so an array is never one."""
    return type(value) is type(default) and value == default


def renamed[**P, R](former: str, *, to: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Let a function take one argument under either of two names, but not two values.

    The function declares both parameters, with the same default, so that ``help()`` shows them.
    The former one keeps its position, and the new one is keyword-only. Whichever the caller gives,
    the function receives the value under both names, and so need only read the new one. An
    error about that value names it as the caller did. A name that is passed at its default counts
    as not given, because wrappers such as ``BoundArguments.apply_defaults`` pass every parameter.

    Examples
    --------
    >>> @renamed("maturity", to="maturity_years")
    ... def months(maturity=2.5, *, maturity_years=2.5):
    ...     return 12 * maturity_years
    >>> months(), months(1), months(maturity=1), months(maturity_years=1)
    (30.0, 12, 12, 12)
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)
        parameters = signature.parameters
        old = parameters[former]
        new = parameters[to]
        if new.kind is not new.KEYWORD_ONLY or new.default != old.default:
            raise TypeError(f"{to} must be keyword-only, and have the default of {former}.")
        position = None if old.kind is old.KEYWORD_ONLY else list(parameters).index(former)

        @wraps(function)
        def under_both_names(*args: P.args, **kwargs: P.kwargs) -> R:
            value = kwargs.get(former, old.default)
            if position is not None and position < len(args):
                value = args[position]
            has_former = not _is_default(value, old.default)
            has_new = not _is_default(kwargs.get(to, new.default), new.default)
            if has_former and has_new:
                raise InputError(
                    f"{to} and {former} were both given, but {former} is only the former name of "
                    f"{to}. Give {to} alone."
                )
            if not has_former and not has_new:
                return function(*args, **kwargs)
            if has_new:
                call = signature.bind(*args, **kwargs)
                call.arguments[former] = kwargs[to]
                return function(*call.args, **call.kwargs)
            kwargs[to] = value
            try:
                return function(*args, **kwargs)
            except InputError as error:
                if not isinstance(value, str):  # else the message names a column of the table
                    error.args = (str(error).replace(repr(to), repr(former)),)
                raise

        return under_both_names

    return decorate
