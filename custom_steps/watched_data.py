"""Shared variables, which a callback or another step may change during a run."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable

_LARGE = 10_000  # elements


class WatchedData:
    """It sees every ``set_value``, and a change in place to a ``pm.Data`` or to any small array."""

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
        """Since this was last asked. It is asked at every draw, so it copies nothing."""
        values = [variable.container.storage[0] for variable in self._variables]
        memory = [array.ravel("K") for array in self._watched]
        if all(map(operator.is_, values, self._seen)) and self._contents == memory:
            return False
        self._remember()
        return True
