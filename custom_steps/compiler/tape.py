"""A small computation, written out number by number for the `machine`.

An array on the tape is an array of register numbers, so NumPy does all broadcasting and indexing
while the tape is written, and none is left for when it runs.
"""

from typing import Any, NamedTuple

import numpy as np

from custom_steps.compiler import machine, special
from custom_steps.compiler.machine import Code

LONGEST = 40_000  # registers; beyond this, even a short run repays compiling
Registers = np.ndarray


class Unsupported(Exception):
    """The graph is too large for a tape, or uses what the machine lacks."""


class _Instruction(NamedTuple):
    code: int
    first: int
    count: int  # type: ignore[assignment]
    fields: tuple[Any, ...]  # an array stands for its address
    reads: Registers


class Tape:
    def __init__(self, inputs: int) -> None:
        self.inputs = self._size = inputs
        self._constants: list[float] = []
        self._known: dict[Any, Any] = {}
        self._program: list[_Instruction] = []

    def slots(self, values: np.ndarray) -> Registers:
        """Registers whose values are given from outside, and may be given anew."""
        first = len(self._constants)
        self._constants += np.ravel(values).astype(float).tolist()
        return -1 - np.arange(first, len(self._constants)).reshape(np.shape(values))

    def constant(self, values: Any) -> Registers:
        check_size(np.size(values))
        values = np.asarray(values, float)
        keys = [("constant", bits) for bits in values.ravel().view(np.int64).tolist()]
        for key, value in zip(keys, values.ravel().tolist()):
            if key not in self._known:
                self._constants.append(value)
                self._known[key] = -len(self._constants)
        return np.array([self._known[key] for key in keys], np.int64).reshape(values.shape)

    def _append(self, code: int, count: int, fields: tuple[Any, ...], reads: Any) -> Registers:
        first, self._size = self._size, self._size + count
        check_size(self._size + len(self._constants))
        self._program.append(_Instruction(code, first, count, fields, reads))
        return np.arange(first, self._size)

    def apply(self, code: int, a: Registers, b: Registers | None = None) -> Registers:
        """An operation, element by element. What is already on the tape is not done again."""
        shape = np.broadcast_shapes(np.shape(a), np.shape(a if b is None else b))
        check_size(int(np.prod(shape)))
        left, right = (np.broadcast_to(r, shape).flatten() for r in (a, a if b is None else b))
        neutral = {Code.ADD: 0.0, Code.SUB: 0.0, Code.MUL: 1.0, Code.DIV: 1.0}.get(Code(code))
        if neutral is not None and np.all(right == self.constant(neutral)):
            return left.reshape(shape)
        if len(left) > 1 and np.all(left == left[0]) and np.all(right == right[0]):
            left, right = left[:1], right[:1]
        key = code, left.tobytes(), right.tobytes()
        if key not in self._known:
            varies = bool(np.any(left >= 0)), b is not None and bool(np.any(right >= 0))
            fields = left, right, *varies
            self._known[key] = self._append(code, len(left), fields, np.r_[left, right])
        return np.resize(self._known[key], shape)

    def sum(self, terms: Registers) -> Registers:
        """Over the last axis."""
        if terms.shape[-1] == 1:
            return terms[..., 0]
        count, flat = int(np.prod(terms.shape[:-1])), terms.flatten()
        sums = self._append(Code.SUM, count, (flat, terms.shape[-1], 0, 0), flat)
        return sums.reshape(terms.shape[:-1])

    def call(self, table: np.ndarray, x: Registers, pullback: np.ndarray | None) -> Registers:
        """A native function's results. With no ``pullback``, they are a value and its gradient."""
        copied = self._append(Code.COPY, len(x), (x, x, 1, 0), x)
        fields = table, 0 if pullback is None else pullback, self._size - len(x), len(x)
        return self._append(Code.KERNEL, int(table[1]), fields, copied)

    @property
    def has_kernels(self) -> bool:
        return any(line.code == Code.KERNEL for line in self._program)

    @property
    def own_work(self) -> int:
        """The registers that the machine works out itself, and not through a kernel."""
        kernels = Code.COPY, Code.KERNEL
        return sum(line.count for line in self._program if line.code not in kernels)

    def finish(self, results: Registers, gradient: bool) -> tuple[np.ndarray, np.ndarray]:
        """The machine's table, and the array of constants. Both last only as long as the tape."""
        needed, rows = np.zeros(self._size, bool), []
        needed[results[results >= 0]] = True
        for code, first, count, fields, reads in reversed(self._program):
            if needed[first : first + count].any():
                needed[reads[reads >= 0]] = True
                rows.append([code, first, count, *map(_word, fields)])
        program, constants = np.array(rows[::-1], np.int64), np.array(self._constants)
        self._alive = program, constants, results
        width = 1 + self.inputs if gradient else len(results)
        header = [machine.machine().address, width, self.inputs, len(constants), self._size]
        header += [program, len(rows), constants, results, len(results), gradient]
        return np.array([*map(_word, header), *special.addresses()], np.int64), constants


def _word(field: Any) -> int:
    return field.ctypes.data if isinstance(field, np.ndarray) else int(field)


def check_size(size: int) -> None:
    if size > LONGEST:
        raise Unsupported
