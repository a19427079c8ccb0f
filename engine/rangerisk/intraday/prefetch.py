"""Asks the processor for a session's row ahead of its use: a large market's table outgrows the caches."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rangerisk.arrays import Rows
from rangerisk.intraday.state import MARK_BYTES, MARKS_AT, inlined_tick_kernel

_LINE = 64  # bytes
_FOR_WRITING, _KEPT_NEAR, _DATA = (ir.IntType(32)(option) for option in (1, 3, 1))


@intrinsic
def _prefetch(_: Any, record: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(builder.bitcast(arguments[0], cgutils.voidptr_t), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[_DATA.type] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _FOR_WRITING, _KEPT_NEAR, _DATA])
        return context.get_dummy_value()

    return types.none(record, types.int64), generate


@inlined_tick_kernel
def prefetch(session: Rows, mark: int) -> None:
    """All but its marks, and those from that one on that a batch is likely to reach."""
    for offset in range(0, MARKS_AT, _LINE):
        _prefetch(session, offset)
    for offset in range(0, 2 * _LINE, _LINE):
        _prefetch(session, MARKS_AT + mark * MARK_BYTES + offset)
