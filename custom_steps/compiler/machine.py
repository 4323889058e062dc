"""The machine that runs a `Tape`, forwards for its values and backwards for a gradient.

It is compiled once and serves every model. Each register holds one number, and an `Instruction`
fills a run of registers by one operation. Registers below 0 hold the constants, those from 0 hold
the argument ``x``, and the results of the instructions follow in order.

The gradient comes from reverse-mode differentiation. A register's *adjoint* is the derivative of
the final result with respect to that register. The result's own adjoint is 1, and the backward pass
applies the chain rule to each ``y = f(a, b)``, from the last instruction to the first::

    adjoint[a] += adjoint[y] ∂f/∂a
    adjoint[b] += adjoint[y] ∂f/∂b
"""

import math
from enum import IntEnum, auto
from functools import cache
from typing import Any, NamedTuple

from custom_steps.compiler.cache import c_function, inner
from custom_steps.compiler.pointers import (
    CODE_ADDRESS,
    SIGNATURE,
    WORD,
    allocate,
    call_address,
    call_special,
    doubles,
    free,
    reader_of,
    words,
)
from custom_steps.compiler.special import SpecialFunctions


class Code(IntEnum):
    """The operations. All but the last two work element by element, on ``a`` or ``a`` and ``b``."""

    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    POW = auto()
    MAX = auto()
    LESS = auto()  # 1 if a < b, else 0
    EQUAL = auto()  # 1 if a = b, else 0
    KEEP = auto()  # a if b is true, else 0
    DROP = auto()  # 0 if b is true, else a
    COPY = auto()  # a; it gathers a kernel's arguments into neighbouring registers
    SQRT = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    ERF = auto()
    ERFC = auto()
    ERFCX = auto()
    ERFCINV = auto()
    GAMMALN = auto()
    SUM = auto()  # each result adds up a run of the registers in a
    KERNEL = auto()  # a call of a `KernelOp`'s machine code


class Instruction(NamedTuple):
    """One line of a program, as it lies in memory. A field that its operation ignores is 0."""

    code: int  # the operation, a `Code`
    first: int  # the first register that it fills
    size: int  # the number of registers that it fills
    a: int = 0  # the address of the register numbers of its first operand
    b: int = 0  # the same for its second operand
    a_varies: int = 0  # whether a is more than constants, and so needs adjoints
    b_varies: int = 0  # the same for b
    n_terms: int = 0  # for SUM: the number of terms in each sum
    kernel: int = 0  # for KERNEL: the address of its table
    pullback: int = 0  # for KERNEL: the address of its pullback's table, or 0 for a log density
    first_argument: int = 0  # for KERNEL: the register at which its arguments start
    n_arguments: int = 0  # for KERNEL: the number of registers that they fill


class TapeTable(NamedTuple):
    """The table of a tape. Its first two fields are those of every table: see `pointers`."""

    code_address: int  # the address of the machine
    width: int  # the length of ``out``
    n_inputs: int  # the length of ``x``
    n_constants: int  # the number of registers below 0
    n_registers: int  # the number of registers from 0 on
    n_instructions: int  # the length of the program
    n_results: int  # the number of registers that are copied to ``out``
    program: int  # the address of the instructions
    constants: int  # the address of the values of registers −1, −2, ...
    results: int  # the address of the results' register numbers
    special: int  # the address of the `SpecialFunctions`
    gradient: int  # whether the one result is followed in ``out`` by its gradient


class _Memory(NamedTuple):
    """The working memory of one evaluation: the address of register 0 in each of four arrays."""

    values: int
    adjoints: int
    slopes_a: int  # ∂f/∂a, which the forward pass stores where it is costly to work out again
    slopes_b: int  # ∂f/∂b, likewise


_INSTRUCTION_BYTES = WORD * len(Instruction._fields)
_ARRAYS_IN_MEMORY = len(_Memory._fields)
_SLOPE_OF_ERF = 2 / math.sqrt(math.pi)  # at 0
_instruction_at = reader_of(Instruction)
_table_at = reader_of(TapeTable)
_special_at = reader_of(SpecialFunctions)
_inner = inner(error_model="numpy")


@_inner
def _apply(code: int, a: float, b: float, special: int) -> tuple[float, float, float]:
    """Return an operation's value, its slope in ``a`` and its slope in ``b``."""
    if code == Code.DIV:
        inverse = 1 / b
        return a / b, inverse, -a * inverse * inverse
    if code == Code.POW:
        y = a**b
        slope_a = b * a ** (b - 1) if b else 0.0
        slope_b = y * math.log(a) if y else 0.0
        return y, slope_a, slope_b
    if code == Code.MAX:  # a NaN in either operand is passed on
        return (a, 1.0, 0.0) if a >= b or a != a else (b, 0.0, 1.0)
    if code == Code.LESS:
        return 1.0 if a < b else 0.0, 0.0, 0.0
    if code == Code.EQUAL:
        return 1.0 if a == b else 0.0, 0.0, 0.0
    if code == Code.KEEP:
        return (a, 1.0, 0.0) if b else (0.0, 0.0, 0.0)
    if code == Code.DROP:
        return (0.0, 0.0, 0.0) if b else (a, 1.0, 0.0)
    if code == Code.SQRT:
        y = math.sqrt(a)
        return y, 0.5 / y, 0.0
    if code == Code.EXP:
        y = math.exp(a)
        return y, y, 0.0
    if code == Code.EXPM1:
        return math.expm1(a), math.exp(a), 0.0
    if code == Code.LOG:
        return math.log(a), 1 / a, 0.0
    if code == Code.LOG1P:
        return math.log1p(a), 1 / (1 + a), 0.0
    if code == Code.SIGMOID:
        odds = math.exp(-abs(a))  # the smaller odds, which cannot overflow
        sigmoid = (1.0 if a > 0 else odds) / (1 + odds)
        return sigmoid, odds / (1 + odds) / (1 + odds), 0.0
    if code == Code.SOFTPLUS:
        odds = math.exp(-abs(a))
        sigmoid = (1.0 if a > 0 else odds) / (1 + odds)
        return math.log1p(odds) + (a if a > 0 else 0.0), sigmoid, 0.0
    if code == Code.ERF:
        return math.erf(a), _SLOPE_OF_ERF * math.exp(-a * a), 0.0
    if code == Code.ERFC:
        return math.erfc(a), -_SLOPE_OF_ERF * math.exp(-a * a), 0.0
    if code == Code.ERFCX:
        y = call_special(_special_at(special).erfcx, (a, 0))
        return y, 2 * a * y - _SLOPE_OF_ERF, 0.0
    if code == Code.ERFCINV:
        y = call_special(_special_at(special).erfcinv, (a, 0))
        return y, -math.exp(y * y) / _SLOPE_OF_ERF, 0.0
    # Only GAMMALN is left.
    return math.lgamma(a), call_special(_special_at(special).psi, (a, 0)), 0.0


@_inner
def _forward(tape: TapeTable, memory: _Memory) -> int:
    """Fill in the registers' values. Return 1 if a kernel fails, and 0 otherwise."""
    value = doubles(memory.values)
    slope_a = doubles(memory.slopes_a)
    slope_b = doubles(memory.slopes_b)
    for number in range(tape.n_instructions):
        line = _instruction_at(tape.program + _INSTRUCTION_BYTES * number)
        code = line.code
        first = line.first
        a = words(line.a)
        b = words(line.b)
        if code == Code.ADD:
            for i in range(line.size):
                value[first + i] = value[a[i]] + value[b[i]]
        elif code == Code.SUB:
            for i in range(line.size):
                value[first + i] = value[a[i]] - value[b[i]]
        elif code == Code.MUL:
            for i in range(line.size):
                value[first + i] = value[a[i]] * value[b[i]]
        elif code == Code.COPY:
            for i in range(line.size):
                value[first + i] = value[a[i]]
        elif code == Code.SUM:
            for i in range(line.size):
                total = 0.0
                for j in range(i * line.n_terms, (i + 1) * line.n_terms):
                    total += value[a[j]]
                value[first + i] = total
        elif code == Code.KERNEL:
            x = memory.values + WORD * line.first_argument
            out = memory.values + WORD * first
            if call_address(words(line.kernel)[CODE_ADDRESS], (x, out, line.kernel)):
                return 1
        else:
            special = tape.special
            for i in range(line.size):
                k = first + i
                value[k], slope_a[k], slope_b[k] = _apply(code, value[a[i]], value[b[i]], special)
    return 0


@_inner
def _backward(tape: TapeTable, memory: _Memory) -> int:
    """Pass the adjoints back to ``x``. Return 1 if a kernel fails, and 0 otherwise.

    An adjoint of zero passes nothing on, so a NaN in a branch that was not taken does no harm.
    """
    value = doubles(memory.values)
    adjoint = doubles(memory.adjoints)
    slope_a = doubles(memory.slopes_a)
    slope_b = doubles(memory.slopes_b)
    for number in range(tape.n_instructions - 1, -1, -1):
        line = _instruction_at(tape.program + _INSTRUCTION_BYTES * number)
        code = line.code
        first = line.first
        a = words(line.a)
        b = words(line.b)
        if code == Code.KERNEL:
            if line.pullback:
                # A pullback takes the kernel's arguments and then its results' adjoints. The
                # results lie right after the arguments, so their adjoints are put in their place.
                for i in range(line.size):
                    value[first + i] = adjoint[first + i]
                x = memory.values + WORD * line.first_argument
                out = memory.adjoints + WORD * line.first_argument
                if call_address(words(line.pullback)[CODE_ADDRESS], (x, out, line.pullback)):
                    return 1
            elif adjoint[first]:  # a log density has left its gradient right after its value
                gradient = first + 1
                for i in range(line.n_arguments):
                    adjoint[line.first_argument + i] = adjoint[first] * value[gradient + i]
        elif code == Code.SUM:
            for i in range(line.size):
                for j in range(i * line.n_terms, (i + 1) * line.n_terms):
                    adjoint[a[j]] += adjoint[first + i]
        else:
            for i in range(line.size):
                incoming = adjoint[first + i]
                if incoming == 0:
                    continue
                if code == Code.MUL:
                    to_a = incoming * value[b[i]]
                    to_b = incoming * value[a[i]]
                elif code == Code.ADD:
                    to_a = incoming
                    to_b = incoming
                elif code == Code.SUB:
                    to_a = incoming
                    to_b = -incoming
                elif code == Code.COPY:
                    to_a = incoming
                    to_b = 0.0
                else:
                    to_a = incoming * slope_a[first + i]
                    to_b = incoming * slope_b[first + i]
                if line.a_varies:
                    adjoint[a[i]] += to_a
                if line.b_varies:
                    adjoint[b[i]] += to_b
    return 0


def _entry(x: int, out: int, table: int) -> int:
    """Run the tape that ``table`` describes. Each call has its own memory, as threads share it."""
    tape = _table_at(table)
    array_bytes = WORD * (tape.n_constants + tape.n_registers)
    block = allocate(_ARRAYS_IN_MEMORY * array_bytes + WORD)
    if not block:
        return 1
    origin = block + WORD * tape.n_constants
    memory = _Memory(
        values=origin,
        adjoints=origin + array_bytes,
        slopes_a=origin + 2 * array_bytes,
        slopes_b=origin + 3 * array_bytes,
    )
    value = doubles(memory.values)
    adjoint = doubles(memory.adjoints)
    results = words(tape.results)
    for i in range(tape.n_constants):
        value[-1 - i] = doubles(tape.constants)[i]
    for i in range(tape.n_inputs):
        value[i] = doubles(x)[i]
    status = _forward(tape, memory)
    for i in range(tape.n_results):
        doubles(out)[i] = value[results[i]]
    if tape.gradient and not status:
        for i in range(-tape.n_constants, tape.n_registers):
            adjoint[i] = 0.0
        adjoint[results[0]] = 1.0
        status = _backward(tape, memory)
        gradient = doubles(out + WORD * tape.n_results)
        for i in range(tape.n_inputs):
            gradient[i] = adjoint[i]
    free(block)
    return status


@cache
def machine() -> Any:
    """Return the machine as a C function, which is compiled or loaded on first use."""
    return c_function(_entry, SIGNATURE)
