"""A model's one-day step, compiled by itself and called by address.

Filtering, fitting and simulating are thus compiled once for all models, and stay in numba's disk cache.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from rangerisk.arrays import Floats
from rangerisk.jit import kernel
from rangerisk.volatility.vectors import VECTOR

# What a step finds in `day`. Returns are in units of the window's standard deviation, and each
# measure is in units of its own mean over the window. A step that applies a floor of its own sets RAISED.
RESIDUAL, SQUARE, SQUARE_IF_DOWN, SQUARE_IF_UP, VARIANCE, RAISED, FIRST_MEASURE = range(7)


class Step:
    """Decorates `function(theta, state, day, layout) -> float`, whose arguments are bare pointers.

    One that keeps to the arithmetic of `vectors`, with no `if` on its numbers, is fitted much faster.
    """

    def __init__(self, function: Callable[..., float]) -> None:
        # numba's cache only notices edits to the step's own file, but constants from others are compiled in.
        used = [function.__globals__.get(name) for name in function.__code__.co_names]
        constants = [value for value in used if isinstance(value, int | float)]
        function.__qualname__ += f"_{zlib.crc32(repr(constants).encode()):08x}"
        self.function = function
        self._compiled: dict[Any, list[Any]] = defaultdict(list)

    @property
    def address(self) -> int:
        return self._address(types.float64)

    @cached_property
    def vector_address(self) -> int:
        """Of the same code on vectors; 0 if it does what they cannot."""
        try:
            return self._address(VECTOR)
        except NumbaError:
            return 0

    def _address(self, number: Any) -> int:
        # Threads may race to compile. Every copy is kept, so that no address in use is ever freed.
        if not self._compiled[number]:
            signature = number(*[types.CPointer(number)] * 3, types.CPointer(types.int64))
            try:
                compiled = numba.cfunc(signature, cache=True, error_model="numpy")(self.function)
            except RuntimeError:  # a read-only install has no cache folder
                compiled = numba.cfunc(signature, error_model="numpy")(self.function)
            self._compiled[number].append(compiled)
        return self._compiled[number][0].address


@intrinsic
def call_step(_: Any, address: Any, theta: Any, state: Any, day: Any, layout: Any) -> Any:
    """Inside a kernel: call the step at `address` on four contiguous arrays."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = zip(signature.args[1:], values[1:], strict=True)
        pointers = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        function = ir.FunctionType(ir.DoubleType(), [pointer.type for pointer in pointers])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)

    return types.float64(types.int64, theta, state, day, layout), emit


@kernel(inline="always")
def set_residual(day: Floats, residual: float, variance: float) -> None:
    square = residual * residual
    down = square * (residual < 0)
    day[RESIDUAL] = residual
    day[SQUARE] = square
    day[SQUARE_IF_DOWN] = down
    day[SQUARE_IF_UP] = square - down
    day[VARIANCE] = variance
    day[RAISED] = 0.0
