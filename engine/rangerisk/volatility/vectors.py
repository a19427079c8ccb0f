"""A numba type that holds eight numbers and acts as one, so that a step's own code runs eight points at once.

A comparison gives 1 or 0 in each lane. Nothing is fused or reordered, so every processor gives the same bits.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from rangerisk.arrays import Floats
from rangerisk.jit import checksum, kernel

LANES = 8
_REALS, _INTEGERS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_NUMBERS = (types.Float, types.Integer, types.Boolean)
_FRACTION_BITS = 52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # whole multiples of the first are exact
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS  # adding it leaves the nearest whole number in the lowest bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


class _VectorType(types.Type):
    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _NUMBERS) else None


VECTOR = _VectorType(f"vector_{checksum([__name__])}")  # so that no cache outlives an edit of this file
VECTORS = types.CPointer(VECTOR)
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REALS))


def vector_rows(*shape: int) -> Floats:
    """Zeros shaped (*shape, LANES), aligned as `vectors` needs."""
    size = math.prod(shape) * LANES
    room = np.zeros(size + LANES)
    return room[-room.ctypes.data // 8 % LANES :][:size].reshape(*shape, LANES)


@intrinsic
def vectors(_: Any, array: Any) -> Any:
    """Inside a kernel: a bare pointer to the rows of an array from `vector_rows`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.bitcast(data, _REALS.as_pointer())

    return VECTORS(array), emit


@intrinsic
def lane_of(_: Any, vector: Any, lane: Any) -> Any:
    return types.float64(VECTOR, types.int64), lambda _, builder, __, values: builder.extract_element(*values)


@kernel(inline="always")
def within(value: Any, least: float, most: float) -> Any:
    """A NaN becomes the most."""
    return min(most, max(value, least))


def _spread(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    first = builder.insert_element(
        _REALS(None), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _real(value: float) -> Any:
    return _REALS([float(value)] * LANES)


def _whole(value: int) -> Any:
    return _INTEGERS([value] * LANES)


def _native(name: str) -> Callable[[Any, Any], Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_REALS, [_REALS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value]
        )

    return emit


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), _real(1), _real(0))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """By Estrin's scheme, whose chain of waits is short. The constant comes first."""
    terms = [_real(value) for value in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [builder.fadd(low, builder.fmul(high, x)) for low, high in pairs] + terms[len(terms) & ~1 :]
        x = builder.fmul(x, x)
    return terms[0]


def _log(builder: Any, x: Any) -> Any:
    """For x above zero: x = m 2^k with m near 1, and ln m = 2 atanh((m - 1) / (m + 1))."""
    bits, shift = builder.bitcast(x, _INTEGERS), _whole(_FRACTION_BITS)
    power = builder.ashr(builder.sub(bits, _whole(_SQRT_HALF_BITS)), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), _REALS)
    k = builder.bitcast(builder.add(power, builder.bitcast(_real(_ROUNDER), _INTEGERS)), _REALS)
    s = builder.fdiv(builder.fsub(m, _real(1)), builder.fadd(m, _real(1)))
    near = builder.fmul(s, _polynomial(builder, builder.fmul(s, s), [2 / (2 * n + 1) for n in range(10)]))
    log = builder.fadd(builder.fmul(builder.fsub(k, _real(_ROUNDER)), _real(math.log(2))), near)
    log = builder.select(builder.fcmp_ordered("<", x, _real(math.inf)), log, x)
    return builder.select(builder.fcmp_ordered("<", x, _real(0)), _real(math.nan), log)


def _exp(builder: Any, x: Any) -> Any:
    """As 2^k e^r with r small. Beyond ±708 it stays at its value there."""
    x = _smaller(builder, _larger(builder, x, _real(-708)), _real(708))
    rounded = builder.fadd(builder.fmul(x, _real(1 / math.log(2))), _real(_ROUNDER))
    k = builder.fsub(rounded, _real(_ROUNDER))
    for part in (_LN2_HIGH, _LN2_LOW):
        x = builder.fsub(x, builder.fmul(k, _real(part)))
    exponent = builder.add(builder.bitcast(rounded, _INTEGERS), _whole(1023))
    scale = builder.bitcast(builder.shl(exponent, _whole(_FRACTION_BITS)), _REALS)
    return builder.fmul(_polynomial(builder, x, [1 / math.factorial(n) for n in range(14)]), scale)


def _define(function: Any, count: int, emit: Callable[..., Any]) -> None:
    def one(a: Any) -> Any:
        return VECTOR(VECTOR) if a == VECTOR else None

    def two(a: Any, b: Any) -> Any:
        return VECTOR(VECTOR, VECTOR) if VECTOR in (a, b) else None

    type_callable(function)(lambda _: one if count == 1 else two)
    lower_builtin(function, *[_VectorType] * count)(lambda _, builder, __, values: emit(builder, *values))


_UNARY: dict[Any, Callable[..., Any]] = {
    operator.neg: ir.IRBuilder.fneg,
    abs: _native("fabs"),
    math.sqrt: _native("sqrt"),
    math.log: _log,
    math.exp: _exp,
}
_BINARY: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((operator.add, operator.iadd), ir.IRBuilder.fadd),
    **dict.fromkeys((operator.sub, operator.isub), ir.IRBuilder.fsub),
    **dict.fromkeys((operator.mul, operator.imul), ir.IRBuilder.fmul),
    **dict.fromkeys((operator.truediv, operator.itruediv), ir.IRBuilder.fdiv),
    operator.pow: lambda builder, a, b: _exp(builder, builder.fmul(b, _log(builder, a))),
    operator.lt: _comparison("<"),
    operator.gt: _comparison(">"),
    operator.or_: _larger,
    max: _larger,
    min: _smaller,
}
for _kind in _NUMBERS:
    lower_cast(_kind, _VectorType)(_spread)
for _count, _table in enumerate((_UNARY, _BINARY), 1):
    for _function, _emit in _table.items():
        _define(_function, _count, _emit)
