"""Keywords that have gained a clearer name, and still answer to their former one."""

import inspect
from collections.abc import Callable
from functools import wraps

from pd_models.data.errors import InputError


def renamed[**P, R](former: str, *, to: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Let a function take one argument under either of two names, but not under both.

    The function declares both parameters, with the same default, so that ``help()`` shows them.
    The former one keeps its position, and the new one is keyword-only. Whichever the caller gives,
    the function receives the value under both names, and so need only read the new one. An
    error about that value names it as the caller did.

    Examples
    --------
    >>> @renamed("maturity", to="maturity_years")
    ... def months(maturity=2.5, *, maturity_years=2.5):
    ...     return 12 * maturity_years
    >>> months(), months(1), months(maturity=1), months(maturity_years=1)
    (30.0, 12, 12, 12)
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        parameters = inspect.signature(function).parameters
        old = parameters[former]
        new = parameters[to]
        if new.kind is not new.KEYWORD_ONLY or new.default != old.default:
            raise TypeError(f"{to} must be keyword-only, and have the default of {former}.")
        position = None if old.kind is old.KEYWORD_ONLY else list(parameters).index(former)

        @wraps(function)
        def under_both_names(*args: P.args, **kwargs: P.kwargs) -> R:
            if position is not None and position < len(args):
                value = args[position]
            elif former in kwargs:
                value = kwargs[former]
            else:
                if to in kwargs:
                    kwargs[former] = kwargs[to]
                return function(*args, **kwargs)
            if to in kwargs:
                raise InputError(
                    f"{to} and {former} were both given, but {former} is only the former name of "
                    f"{to}. Give {to} alone."
                )
            kwargs[to] = value
            try:
                return function(*args, **kwargs)
            except InputError as error:
                if not isinstance(value, str):  # else the message names a column of the table
                    error.args = (str(error).replace(repr(to), repr(former)),)
                raise

        return under_both_names

    return decorate
