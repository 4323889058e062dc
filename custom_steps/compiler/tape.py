"""A small computation, written out number by number for the `machine`.

An array on the tape is an array of register numbers, so NumPy does all broadcasting and indexing
while the tape is written, and none is left for when it runs.
"""

from typing import Any, NamedTuple

import numpy as np

from custom_steps.compiler import machine, special
from custom_steps.compiler.machine import Code, Instruction, TapeTable
from custom_steps.compiler.pointers import WIDTH

LONGEST = 40_000  # registers; beyond this, even a short run repays compiling
Registers = np.ndarray
# The second operand with which an operation leaves its first as it is.
_NEUTRAL = {Code.ADD: 0.0, Code.SUB: 0.0, Code.MUL: 1.0, Code.DIV: 1.0}


class Unsupported(Exception):
    """The graph is too large for a tape, or uses an operation that the machine lacks."""


class _Line(NamedTuple):
    instruction: Instruction
    reads: Registers  # the registers on which its results depend


class Tape:
    """A program in the making. Each method that writes to it returns its results' registers.

    Registers 0 to ``inputs − 1`` stand for the flat vector. Constants have negative numbers.
    """

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self._size = inputs  # the next free register
        self._constants: list[float] = []  # the values of registers −1, −2, ...
        self._constant_registers: dict[int, int] = {}  # by the value's bits
        self._applied: dict[tuple[Code, bytes, bytes], Registers] = {}  # by operation and operands
        self._program: list[_Line] = []
        self._alive: list[np.ndarray] = []  # the arrays whose bare addresses the machine is given

    def slots(self, values: np.ndarray) -> Registers:
        """Add constants that are shared with no others, so that they may be overwritten later."""
        first = len(self._constants)
        self._constants += np.ravel(values).astype(float).tolist()
        return -1 - np.arange(first, len(self._constants)).reshape(np.shape(values))

    def constant(self, values: Any) -> Registers:
        """Add constants. Equal values share a register."""
        check_size(np.size(values))
        values = np.asarray(values, float)
        known = self._constant_registers
        keys = values.ravel().view(np.int64).tolist()
        for key, value in zip(keys, values.ravel().tolist()):
            if key not in known:
                self._constants.append(value)
                known[key] = -len(self._constants)
        return np.array([known[key] for key in keys], np.int64).reshape(values.shape)

    def _address(self, array: np.ndarray) -> int:
        self._alive.append(array)
        return array.ctypes.data

    def _append(self, code: Code, size: int, reads: Registers, **fields: int) -> Registers:
        first = self._size
        self._size += size
        check_size(self._size + len(self._constants))
        self._program.append(_Line(Instruction(code, first, size, **fields), reads))
        return np.arange(first, self._size)

    def apply(self, code: Code, a: Registers, b: Registers | None = None) -> Registers:
        """Apply an operation element by element. What is already on the tape is not done again."""
        second = a if b is None else b  # the machine reads two operands, even where it uses one
        shape = np.broadcast_shapes(np.shape(a), np.shape(second))
        check_size(int(np.prod(shape)))
        left = np.broadcast_to(a, shape).flatten()
        right = np.broadcast_to(second, shape).flatten()
        if code in _NEUTRAL and np.all(right == self.constant(_NEUTRAL[code])):
            return left.reshape(shape)
        if len(left) > 1 and np.all(left == left[0]) and np.all(right == right[0]):
            left = left[:1]  # every element is the same, so one is worked out
            right = right[:1]
        key = (code, left.tobytes(), right.tobytes())
        if key not in self._applied:
            self._applied[key] = self._append(
                code,
                len(left),
                reads=np.r_[left, right],
                a=self._address(left),
                b=self._address(right),
                a_varies=bool(np.any(left >= 0)),
                b_varies=b is not None and bool(np.any(right >= 0)),
            )
        return np.resize(self._applied[key], shape)

    def sum(self, terms: Registers) -> Registers:
        """Sum over the last axis."""
        n_terms = terms.shape[-1]
        if n_terms == 1:
            return terms[..., 0]
        size = int(np.prod(terms.shape[:-1]))
        flat = terms.flatten()
        sums = self._append(Code.SUM, size, reads=flat, a=self._address(flat), n_terms=n_terms)
        return sums.reshape(terms.shape[:-1])

    def call(self, table: np.ndarray, x: Registers, pullback: np.ndarray | None) -> Registers:
        """Call the native function that ``table`` describes, with ``x`` as its flat vector.

        ``pullback`` is the table of the function that passes its adjoints back. Without one, the
        backward pass takes the results to be a value followed by its gradient.
        """
        first_argument = self._size
        arguments = self._append(Code.COPY, len(x), reads=x, a=self._address(x), a_varies=True)
        return self._append(
            Code.KERNEL,
            int(table[WIDTH]),
            reads=arguments,
            kernel=self._address(table),
            pullback=0 if pullback is None else self._address(pullback),
            first_argument=first_argument,
            n_arguments=len(x),
        )

    @property
    def has_kernels(self) -> bool:
        return any(instruction.code == Code.KERNEL for instruction, _ in self._program)

    @property
    def own_work(self) -> int:
        """The number of registers that the machine works out itself, and not through a kernel."""
        return sum(
            instruction.size
            for instruction, _ in self._program
            if instruction.code not in (Code.COPY, Code.KERNEL)
        )

    def _needed_for(self, results: Registers) -> list[Instruction]:
        """Return the program without the instructions on which no result depends."""
        needed = np.zeros(self._size, bool)
        needed[results[results >= 0]] = True
        kept = []
        for instruction, reads in reversed(self._program):
            if needed[instruction.first : instruction.first + instruction.size].any():
                needed[reads[reads >= 0]] = True
                kept.append(instruction)
        return kept[::-1]

    def finish(self, results: Registers, gradient: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the machine's table, and the array from which it reads the constants.

        The table holds bare addresses, so it may be used only as long as this tape lives.
        """
        program = self._needed_for(results)
        constants = np.array(self._constants)
        table = TapeTable(
            code_address=machine.machine().address,
            width=1 + self.inputs if gradient else len(results),
            n_inputs=self.inputs,
            n_constants=len(constants),
            n_registers=self._size,
            n_instructions=len(program),
            n_results=len(results),
            program=self._address(np.array(program, np.int64)),
            constants=self._address(constants),
            results=self._address(results),
            special=self._address(np.array(special.addresses(), np.int64)),
            gradient=gradient,
        )
        return np.array(table, np.int64), constants


def check_size(size: int) -> None:
    """Raise `Unsupported` if so many registers are too many for a tape."""
    if size > LONGEST:
        raise Unsupported
