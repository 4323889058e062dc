"""The machine that runs a `Tape`, forwards for its values and backwards for a gradient.

It is compiled once and serves every model. Each register holds one number, with its slope in each
of its two operands. An instruction fills a run of registers by one operation.
"""

import math
from enum import IntEnum
from functools import cache
from typing import Any

from custom_steps.compiler.cache import c_function, inner
from custom_steps.compiler.pointers import (
    SIGNATURE,
    allocate,
    call_address,
    call_special,
    doubles,
    free,
    words,
)

Code = IntEnum(  # type: ignore[misc]
    "Code",
    "ADD SUB MUL DIV POW MAX LESS EQUAL KEEP DROP COPY SQRT EXP EXPM1 LOG LOG1P SIGMOID SOFTPLUS "
    "ERF ERFC ERFCX ERFCINV GAMMALN SUM KERNEL",
)
ADD, SUB, MUL, DIV, POW, MAX, LESS, EQUAL, KEEP, DROP, COPY, SQRT, EXP, EXPM1, LOG, *_rest = map(
    int, Code
)
LOG1P, SIGMOID, SOFTPLUS, ERF, ERFC, ERFCX, ERFCINV, GAMMALN, SUM, KERNEL = _rest
FIELDS = 7  # of an instruction: code, first register, count, and four whose meaning goes by code
_SLOPE_OF_ERF = 2 / math.sqrt(math.pi)
_inner = inner(error_model="numpy")


@_inner
def _apply(code: int, a: float, b: float, special: Any) -> tuple[float, float, float]:
    """An operation's value, and its slopes in ``a`` and ``b``."""
    if code == DIV:
        inverse = 1 / b
        return a / b, inverse, -a * inverse * inverse
    if code == POW:
        y = a**b
        return y, b * a ** (b - 1) if b else 0.0, y * math.log(a) if y else 0.0
    if code == MAX:
        return (a, 1.0, 0.0) if a >= b or a != a else (b, 0.0, 1.0)
    if code == LESS:
        return 1.0 if a < b else 0.0, 0.0, 0.0
    if code == EQUAL:
        return 1.0 if a == b else 0.0, 0.0, 0.0
    if code == KEEP:
        return (a, 1.0, 0.0) if b else (0.0, 0.0, 0.0)
    if code == DROP:
        return (0.0, 0.0, 0.0) if b else (a, 1.0, 0.0)
    if code == SQRT:
        y = math.sqrt(a)
        return y, 0.5 / y, 0.0
    if code == EXP:
        y = math.exp(a)
        return y, y, 0.0
    if code == EXPM1:
        return math.expm1(a), math.exp(a), 0.0
    if code == LOG:
        return math.log(a), 1 / a, 0.0
    if code == LOG1P:
        return math.log1p(a), 1 / (1 + a), 0.0
    if code == SIGMOID:
        odds = math.exp(-abs(a))
        return (1.0 if a > 0 else odds) / (1 + odds), odds / (1 + odds) / (1 + odds), 0.0
    if code == SOFTPLUS:
        odds = math.exp(-abs(a))
        return math.log1p(odds) + (a if a > 0 else 0.0), (1.0 if a > 0 else odds) / (1 + odds), 0.0
    if code == ERF:
        return math.erf(a), _SLOPE_OF_ERF * math.exp(-a * a), 0.0
    if code == ERFC:
        return math.erfc(a), -_SLOPE_OF_ERF * math.exp(-a * a), 0.0
    if code == ERFCX:
        y = call_special(special[0], (a, 0))
        return y, 2 * a * y - _SLOPE_OF_ERF, 0.0
    if code == ERFCINV:
        y = call_special(special[1], (a, 0))
        return y, -math.exp(y * y) / _SLOPE_OF_ERF, 0.0
    return math.lgamma(a), call_special(special[2], (a, 0)), 0.0


@_inner
def _forward(program: int, length: int, memory: int, size: int, special: Any) -> int:
    value, slope_a, slope_b = (
        doubles(memory),
        doubles(memory + 16 * size),
        doubles(memory + 24 * size),
    )
    for line in range(length):
        row = words(program + 8 * FIELDS * line)
        code, first, count, a, b = row[0], row[1], row[2], words(row[3]), words(row[4])
        if code == ADD:
            for i in range(count):
                value[first + i] = value[a[i]] + value[b[i]]
        elif code == SUB:
            for i in range(count):
                value[first + i] = value[a[i]] - value[b[i]]
        elif code == MUL:
            for i in range(count):
                value[first + i] = value[a[i]] * value[b[i]]
        elif code == COPY:
            for i in range(count):
                value[first + i] = value[a[i]]
        elif code == SUM:
            for i in range(count):
                total = 0.0
                for j in range(i * row[4], (i + 1) * row[4]):
                    total += value[a[j]]
                value[first + i] = total
        elif code == KERNEL:  # a is its table, and its arguments start at register row[5]
            if call_address(a[0], (memory + 8 * row[5], memory + 8 * first, row[3])):
                return 1
        else:
            for i in range(count):
                k = first + i
                value[k], slope_a[k], slope_b[k] = _apply(code, value[a[i]], value[b[i]], special)
    return 0


@_inner
def _backward(program: int, length: int, memory: int, size: int) -> int:
    """A weight of zero passes nothing on, so a NaN in a branch that was not taken does no harm."""
    value, weight = doubles(memory), doubles(memory + 8 * size)
    slope_a, slope_b = doubles(memory + 16 * size), doubles(memory + 24 * size)
    for line in range(length - 1, -1, -1):
        row = words(program + 8 * FIELDS * line)
        code, first, count, a, b = row[0], row[1], row[2], words(row[3]), words(row[4])
        if code == KERNEL:
            arguments, width = row[5], row[6]
            if row[4]:  # b is a pullback's table. It takes the arguments, and then these weights.
                for i in range(count):
                    value[first + i] = weight[first + i]
                start = memory + 8 * arguments
                if call_address(b[0], (start, start + 8 * size, row[4])):
                    return 1
            elif weight[first]:  # the gradient follows the value
                for i in range(width):
                    weight[arguments + i] = weight[first] * value[first + 1 + i]
        elif code == SUM:
            for i in range(count):
                for j in range(i * row[4], (i + 1) * row[4]):
                    weight[a[j]] += weight[first + i]
        else:
            for i in range(count):
                w = weight[first + i]
                if w == 0:
                    continue
                if code == MUL:
                    to_a, to_b = w * value[b[i]], w * value[a[i]]
                elif code == ADD:
                    to_a, to_b = w, w
                elif code == SUB:
                    to_a, to_b = w, -w
                elif code == COPY:
                    to_a, to_b = w, 0.0
                else:
                    to_a, to_b = w * slope_a[first + i], w * slope_b[first + i]
                if row[5]:
                    weight[a[i]] += to_a
                if row[6]:
                    weight[b[i]] += to_b
    return 0


def _entry(x: int, out: int, table_address: int) -> int:
    """Registers below 0 are constants, and those from 0 start with ``x``."""
    table = words(table_address)
    inputs, constants, registers, program, length = table[2], table[3], table[4], table[5], table[6]
    given, results, outputs, gradient = doubles(table[7]), words(table[8]), table[9], table[10]
    size = constants + registers
    block = allocate(32 * size + 8)
    if not block:
        return 1
    memory = block + 8 * constants
    value, weight, written = doubles(memory), doubles(memory + 8 * size), doubles(out)
    for i in range(constants):
        value[-1 - i] = given[i]
    for i in range(inputs):
        value[i] = doubles(x)[i]
    status = _forward(program, length, memory, size, words(table_address + 8 * 11))
    for i in range(outputs):
        written[i] = value[results[i]]
    if gradient and not status:
        for i in range(-constants, registers):
            weight[i] = 0.0
        weight[results[0]] = 1.0
        status = _backward(program, length, memory, size)
        for i in range(inputs):
            written[1 + i] = weight[i]
    free(block)
    return status


@cache
def machine() -> Any:
    return c_function(_entry, SIGNATURE)
