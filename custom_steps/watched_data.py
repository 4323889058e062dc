"""Shared variables, which a callback or another step may change during a run."""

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
        self._remember(self._values())

    def _values(self) -> list[Any]:
        return [variable.get_value(borrow=True) for variable in self._variables]

    def _remember(self, values: list[Any]) -> None:
        self._seen = values
        self._contents = [
            (value, bytearray(_memory(value)))
            for value, named in zip(values, self._named)
            if isinstance(value, np.ndarray) and (named or value.size < _LARGE)
        ]

    def have_changed(self) -> bool:
        """Since this was last asked."""
        values = self._values()
        same = all(now is before for now, before in zip(values, self._seen)) and all(
            content == _memory(value) for value, content in self._contents
        )
        if not same:
            self._remember(values)
        return not same


def _memory(array: np.ndarray) -> memoryview:
    return array.ravel(order="K").data
