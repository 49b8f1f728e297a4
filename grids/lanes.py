"""A number type for kernels that holds sixteen floats, one for each of as many lines, in the processor's vectors.

The compiler's own vectorising needs long loops, and our lines are short. Code that is written for floats runs on
`Lanes` unchanged, and LLVM cuts them to whatever vectors the processor has. Offsets count floats from the start of a
contiguous array, and nothing is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

_intrinsic: Callable[..., Any] = extending.intrinsic  # callers leave out its first argument

LANES = 16
ALIGNING = LANES  # the floats that `as_lanes` may skip
_DOUBLE, _INDEX, _POSITION = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_VECTOR, _MASK = ir.VectorType(_DOUBLE, LANES), ir.VectorType(ir.IntType(1), LANES)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None


_LANES = Lanes()
_OPERANDS = ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES))
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, one: Any, other: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(_POSITION, len(picks)), picks))


def _in_every_lane(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), None), value, _POSITION(0))
    return _shuffle(builder, one, one, [0] * LANES)


lower_cast(types.float64, Lanes)(lambda context, builder, source, target, value: _in_every_lane(builder, value))


def _define(instruction: str, *operations: Callable[..., Any]) -> None:
    """By numba's low-level interface, since overloading an operator would slow the compiling of every kernel."""

    class Arithmetic(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return _LANES(*kinds) if tuple(kinds) in _OPERANDS else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_in_every_lane(builder, a) for a in arguments), flags=["contract"])

    for operation in operations:
        infer_global(operation)(Arithmetic)
        for kinds in _OPERANDS:
            lower_builtin(operation, *kinds)(emit)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@_intrinsic
def where_small(typing: Any, value: Any, limit: Any, small: Any, large: Any) -> Any:
    """`small` where the size of a float or of `Lanes` is at most `limit`, and `large` elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given, most = arguments[:2]
        within = builder.fcmp_ordered("<=", given, most), builder.fcmp_ordered("<=", builder.fneg(given), most)
        return builder.select(builder.and_(*within), *arguments[2:])

    return value(value, value, value, value), emit


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, pointee: Any) -> Any:
    floats = builder.bitcast(context.make_array(kind)(context, builder, array).data, _DOUBLE.as_pointer())
    return builder.bitcast(builder.gep(floats, [offset]), pointee.as_pointer())


@_intrinsic
def as_lanes(typing: Any, scratch: Any, skip: Any, rows: Any, columns: Any) -> Any:
    """A table of `Lanes` in the memory of `scratch`, after `skip` others. It does not keep that memory alive."""
    kind, size = types.Array(_LANES, 2, "C"), _INDEX(8 * LANES)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _address(context, builder, scratch, arguments[0], _INDEX(ALIGNING - 1), _DOUBLE)
        aligned = builder.and_(builder.ptrtoint(place, _INDEX), builder.neg(size))
        data = builder.gep(builder.inttoptr(aligned, _VECTOR.as_pointer()), [arguments[1]])
        table = context.make_array(kind)(context, builder)
        strides = [builder.mul(arguments[3], size), size]
        context.populate_array(table, data=data, shape=arguments[2:], strides=strides, itemsize=size, meminfo=None)
        return table._getvalue()

    return kind(scratch, types.int64, types.int64, types.int64), emit


def _load_first(builder: Any, count: Any, place: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(_POSITION, LANES), list(range(LANES)))
    mask = builder.icmp_signed("<", lanes, _in_every_lane(builder, builder.trunc(count, _POSITION)))
    given = [place, _POSITION(8), mask, ir.Constant(_VECTOR, None)]
    declared = ir.FunctionType(_VECTOR, [argument.type for argument in given])
    name = f"llvm.masked.load.v{LANES}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, declared, name), given)


@_intrinsic
def load(typing: Any, array: Any, offset: Any, count: Any) -> Any:
    """Up to `LANES` neighbouring floats, and zeros after them."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _address(context, builder, array, arguments[0], arguments[1], _VECTOR)
        return _load_first(builder, arguments[2], place)

    return _LANES(array, types.int64, types.int64), emit


@_intrinsic
def spread(typing: Any, array: Any, offset: Any) -> Any:
    """One float, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(
            builder, builder.load(_address(context, builder, array, arguments[0], arguments[1], _DOUBLE))
        )

    return _LANES(array, types.int64), emit


@_intrinsic
def as_exponent(typing: Any, value: Any) -> Any:
    """Floats whose exponents are the last bits of these."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.VectorType(_INDEX, LANES))
        return builder.bitcast(builder.shl(bits, _in_every_lane(builder, _INDEX(52))), _VECTOR)

    return _LANES(_LANES), emit


def _store_first(builder: Any, count: Any, value: Any, place: Any) -> None:
    """In pieces, one for each binary digit of the count, since some processors store through a mask slowly."""
    with builder.if_else(builder.icmp_signed("==", count, _INDEX(LANES))) as (whole, part):
        with whole:
            builder.store(value, builder.bitcast(place, value.type.as_pointer()), align=8)
        with part:
            for size in (8, 4, 2, 1):
                low, high = (_shuffle(builder, value, value, list(range(k, k + size))) for k in (0, size))
                digit = builder.and_(count, _INDEX(size))
                before = builder.block
                with builder.if_then(builder.icmp_signed("!=", digit, _INDEX(0))):
                    builder.store(low, builder.bitcast(place, low.type.as_pointer()), align=8)
                    after = builder.block
                value = builder.phi(low.type)
                value.add_incoming(low, before)
                value.add_incoming(high, after)
                place = builder.gep(place, [digit])


@_intrinsic
def store(typing: Any, array: Any, offset: Any, count: Any, value: Any) -> Any:
    """Write the first `count` lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _address(context, builder, array, arguments[0], arguments[1], _DOUBLE)
        _store_first(builder, arguments[2], arguments[3], place)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, _LANES), emit


@_intrinsic
def copy_float(typing: Any, source: Any, first: Any, target: Any, place: Any) -> Any:
    """Copy one float between arrays of floats or of `Lanes`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, source, arguments[0], arguments[1], _DOUBLE))
        builder.store(value, _address(context, builder, target, arguments[2], arguments[3], _DOUBLE))
        return context.get_dummy_value()

    return types.none(source, types.int64, target, types.int64), emit


@_intrinsic
def turn_tile(typing: Any, source: Any, first: Any, stride: Any, target: Any, place: Any, spacing: Any) -> Any:
    """Transpose four rows of four floats, `stride` apart, into rows `spacing` apart."""
    row, index = ir.VectorType(_DOUBLE, 4), types.int64

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def rows(kind: Any, array: Any, offset: Any, gap: Any) -> list[Any]:
            offsets = (builder.add(offset, builder.mul(gap, _INDEX(k))) for k in range(4))
            return [_address(context, builder, kind, array, each, row) for each in offsets]

        a, b, c, d = (builder.load(each, align=8) for each in rows(source, *arguments[:3]))
        pairs = [[_shuffle(builder, p, q, [k, k + 4, k + 2, k + 6]) for p, q in ((a, b), (c, d))] for k in (0, 1)]
        turned = [_shuffle(builder, p, q, [k, k + 1, k + 4, k + 5]) for k in (0, 2) for p, q in pairs]
        for value, each in zip(turned, rows(target, *arguments[3:]), strict=True):
            builder.store(value, each, align=8)
        return context.get_dummy_value()

    return types.none(source, index, index, target, index, index), emit
