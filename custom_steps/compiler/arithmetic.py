"""PyTensor's scalar Ops, in terms of the machine's few operations."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps

from custom_steps.compiler.machine import Code
from custom_steps.compiler.tape import Registers, Tape, Unsupported

_UNARY = [ps.Sqrt, ps.Exp, ps.Expm1, ps.Log, ps.Log1p, ps.Sigmoid, ps.Softplus]
_SPECIAL = [ps.Erf, ps.Erfc, ps.Erfcx, ps.Erfcinv, ps.GammaLn]
# The Ops for which the machine has an operation of its own.
_DIRECT = {ps.Sub: Code.SUB, ps.TrueDiv: Code.DIV, ps.LT: Code.LESS, ps.EQ: Code.EQUAL}
_DIRECT |= {kind: Code[kind.__name__.upper()] for kind in _UNARY + _SPECIAL}
# The Ops that take any number of operands, which are combined two at a time.
_FOLDED = {ps.Add: Code.ADD, ps.Mul: Code.MUL, ps.Maximum: Code.MAX}
_LOGICAL = {ps.AND: Code.MUL, ps.OR: Code.MAX}  # true and false are 1 and 0


def _is_constant(registers: Registers) -> bool:
    return bool((registers < 0).all())


def scalar_rule(tape: Tape, op: Any, dtype: str) -> Callable[..., Registers]:
    """Return the function that writes this Op on the tape, for a result of this type.

    That function takes and returns registers. An Op that has no rule raises `Unsupported`.
    """
    kind = type(op)
    do = tape.apply
    number = tape.constant
    if kind in _DIRECT:
        return partial(do, _DIRECT[kind])
    if code := _FOLDED.get(kind) or (dtype == "bool" and _LOGICAL.get(kind)):
        # Constants go last, where the tape sees that a 0 or a 1 changes nothing.
        return lambda *terms: reduce(partial(do, code), sorted(terms, key=_is_constant))

    def negative(a: Registers) -> Registers:
        return do(Code.MUL, a, number(-1))

    def logical_not(a: Registers) -> Registers:
        return do(Code.EQUAL, a, number(0))

    def at_most(a: Registers, b: Registers) -> Registers:
        return do(Code.MAX, do(Code.LESS, a, b), do(Code.EQUAL, a, b))

    def minimum(*terms: Registers) -> Registers:
        return negative(reduce(partial(do, Code.MAX), map(negative, terms)))

    def absolute(a: Registers) -> Registers:
        return do(Code.MAX, a, negative(a))

    def switch(test: Registers, a: Registers, b: Registers) -> Registers:
        return do(Code.ADD, do(Code.KEEP, a, test), do(Code.DROP, b, test))

    def sign(a: Registers) -> Registers:
        known = do(Code.SUB, do(Code.LESS, number(0), a), do(Code.LESS, a, number(0)))
        return switch(do(Code.EQUAL, a, a), known, a)  # the sign of NaN is NaN

    def log1mexp(a: Registers) -> Registers:
        """``log(1 − exp(a))``, by whichever of two forms is accurate on this side of log ½."""
        far = do(Code.LOG1P, negative(do(Code.EXP, a)))
        near = do(Code.LOG, negative(do(Code.EXPM1, a)))
        return switch(do(Code.LESS, a, number(np.log(0.5))), far, near)

    def power(a: Registers, b: Registers) -> Registers:
        if np.all(b == number(2)):
            base, _ = np.broadcast_arrays(a, b)
            return do(Code.MUL, base, base)
        return do(Code.POW, a, b)

    rules: dict[type, Callable[..., Registers]] = {
        ps.Neg: negative,
        ps.Abs: absolute,
        ps.Sign: sign,
        ps.Log1mexp: log1mexp,
        ps.Minimum: minimum,
        ps.Switch: switch,
        ps.Pow: power,
        ps.LE: at_most,
        ps.GE: lambda a, b: at_most(b, a),
        ps.GT: lambda a, b: do(Code.LESS, b, a),
        ps.NEQ: lambda a, b: logical_not(do(Code.EQUAL, a, b)),
        ps.IsNan: lambda a: logical_not(do(Code.EQUAL, a, a)),
        ps.IsInf: lambda a: do(Code.EQUAL, absolute(a), number(np.inf)),
        ps.Clip: lambda a, low, high: switch(do(Code.LESS, a, low), low, minimum(a, high)),
        ps.Sqr: lambda a: do(Code.MUL, a, a),
        ps.Reciprocal: lambda a: do(Code.DIV, number(1), a),
        ps.Second: lambda a, b: np.broadcast_arrays(a, b)[1],
        ps.Identity: lambda a: a,
    }
    if dtype == "bool":
        rules[ps.Invert] = logical_not
    if dtype == "float64":
        rules[ps.Cast] = lambda a: a
    if kind not in rules:
        raise Unsupported
    return rules[kind]
