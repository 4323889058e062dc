"""`WIDTH` numbers that compiled code treats as one, and keeps in the processor's vector registers.

Numba vectorises a loop over an array, but then stores each partial sum to memory. With lanes, the
formula for one row is worked out for `WIDTH` sets of parameters at once, and nothing is stored.
They take ``+``, ``-``, ``*`` and ``/``, with each other or with a number.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 32  # enough independent work to hide the latency of each operation
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_ALIGNMENT = 8  # that of a double, so that any position in an array will do
LINE = 64  # bytes in a line of the cache

type Lanes = Any


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _LanesType) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """The value itself, or a number in every lane."""
    if numba_type == _LANES:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    index = ir.IntType(32)
    first = builder.insert_element(_DOUBLES(None), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))


def _lane_by_lane(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """A compiled function of two lanes or numbers, from one that emits its instructions."""

    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            typed = zip(arguments, signature.args)
            return emit(builder, *(_as_lanes(context, builder, *each) for each in typed))

        return _LANES(left, right), generate

    return apply


def _define_operator(symbol: Callable, instruction: str) -> None:
    apply = _lane_by_lane(
        lambda builder, left, right: getattr(builder, instruction)(left, right, flags=["contract"])
    )

    @overload(symbol)
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the annotations
        if _LANES in (left, right):
            return lambda left, right: apply(left, right)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

# The larger of two. A NaN in the second passes through.
maximum = _lane_by_lane(
    lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right)
)
# The smaller of two, likewise.
minimum = _lane_by_lane(
    lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), left, right)
)


@intrinsic
def filled(typing_context: Any, number: Any) -> Any:
    """The number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_lanes(context, builder, arguments[0], signature.args[0])

    return _LANES(number), generate


@intrinsic
def power_of_two(typing_context: Any, rounded: Any) -> Any:
    """2ᵏ, given a number whose low bits are the integer k, which it moves into the exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.bitcast(arguments[0], _WORDS), _WORDS([1023] * WIDTH))
        return builder.bitcast(builder.shl(biased, _WORDS([52] * WIDTH)), _DOUBLES)

    return _LANES(_LANES), generate


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.gep(table.data, [builder.mul(row, row.type(WIDTH))])
    return builder.bitcast(first, _DOUBLES.as_pointer())


@intrinsic
def load(typing_context: Any, table: Any, row: Any) -> Any:
    """A row of a contiguous table of doubles that has `WIDTH` columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=_ALIGNMENT)

    return _LANES(table, row), generate


@intrinsic
def store(typing_context: Any, table: Any, row: Any, values: Any) -> Any:
    """Write a row of such a table."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, arguments)
        builder.store(arguments[2], pointer, align=_ALIGNMENT)
        return context.get_dummy_value()

    return types.none(table, row, _LANES), generate


def _pointer_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    typed = zip(arguments[1:3], signature.args[1:3])
    indices = [context.cast(builder, *each, types.intp) for each in typed]
    first = cgutils.get_item_pointer(context, builder, signature.args[0], table, indices)
    return builder.bitcast(first, _DOUBLES.as_pointer())


@intrinsic
def load_at(typing_context: Any, table: Any, row: Any, column: Any) -> Any:
    """``table[row, column : column + WIDTH]`` of a wider contiguous table. No bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer_at(context, builder, signature, arguments), align=_ALIGNMENT)

    return _LANES(table, row, column), generate


@intrinsic
def store_at(typing_context: Any, table: Any, row: Any, column: Any, values: Any) -> Any:
    """Write what `load_at` reads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer_at(context, builder, signature, arguments)
        builder.store(arguments[3], pointer, align=_ALIGNMENT)
        return context.get_dummy_value()

    return types.none(table, row, column, _LANES), generate


@intrinsic
def prefetch(typing_context: Any, table: Any, row: Any, column: Any) -> Any:
    """Start to bring into the second-level cache what `load_at` would read. Any place will do."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        pointer = _pointer_at(context, builder, signature, arguments)
        first = builder.bitcast(pointer, cgutils.voidptr_t)
        for offset in range(0, 8 * WIDTH, LINE):
            line = builder.gep(first, [word(offset)])
            builder.call(function, [line, word(0), word(2), word(1)])  # to read, level 2, data
        return context.get_dummy_value()

    return types.none(table, row, column), generate


@intrinsic
def bits_above(typing_context: Any, values: Any, limit: Any) -> Any:
    """A bit for each lane, from the lowest, which is set if it lies above the limit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        limits = _as_lanes(context, builder, arguments[1], signature.args[1])
        bits = builder.bitcast(builder.fcmp_ordered(">", arguments[0], limits), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_LANES, limit), generate


@intrinsic
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate


@intrinsic
def set_bits(typing_context: Any, bits: Any) -> Any:
    """How many bits are set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate
