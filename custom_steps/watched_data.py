"""Shared variables, which a callback or another step may change during a run."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable

_LARGE = 10_000  # elements; from here on, unnamed arrays are not compared at every draw


class WatchedData:
    """Notices changes to shared variables.

    It sees every ``set_value``. It also sees a change in place to any small array, and to those
    that are ``named``, as a ``pm.Data`` is.
    """

    def __init__(self, variables: Sequence[SharedVariable], named: Sequence[Any]) -> None:
        self._variables = list(variables)
        self._named = [variable in named for variable in variables]
        self._remember()

    def _remember(self) -> None:
        self._seen = [variable.container.storage[0] for variable in self._variables]
        self._watched = [
            value
            for value, named in zip(self._seen, self._named)
            if isinstance(value, np.ndarray) and (named or value.size < _LARGE)
        ]
        self._contents = [bytearray(array.ravel("K").data) for array in self._watched]

    def have_changed(self) -> bool:
        """Whether any has changed since the last call. It copies nothing unless one has."""
        values = [variable.container.storage[0] for variable in self._variables]
        memory = [array.ravel("K") for array in self._watched]
        if all(map(operator.is_, values, self._seen)) and self._contents == memory:
            return False
        self._remember()
        return True
