"""Asks the processor for a session's row ahead of its use: a large market's table outgrows the caches."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rangerisk.arrays import Rows
from rangerisk.intraday.state import (
    BUCKET_MINUTES,
    BUCKETS,
    MARK,
    MARK_BYTES,
    MARKS,
    MARKS_AT,
    SESSION,
    inlined_tick_kernel,
)
from rangerisk.policy import LONGEST_WINDOW
from rangerisk.times import MINUTE

_LINE, _SINGLE = 64, 4  # bytes
_MINUTES_A_LINE = _LINE // _SINGLE
_AT = {name: field[1] for name, field in (SESSION.fields or {}).items()}
_CLOCK, _MINUTES, _EXPECTED, _OBSERVED = (_AT[name] for name in ("clock", "minutes", "expected", "observed"))
_EVERY_TICK = (
    *range(_AT["skipped"], _AT["held_ts"] + _LINE, _LINE),
    *range(_AT["floor"], _MINUTES + _LINE, _LINE),
)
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
def prefetch(session: Rows, minute: int, window: int) -> None:
    """The parts that plain ticks reach, from that minute of the session on."""
    _prefetch(session, _CLOCK)
    for offset in _EVERY_TICK:
        _prefetch(session, offset)
    for past in range(minute - window, minute + _MINUTES_A_LINE, _MINUTES_A_LINE):
        _prefetch(session, _MINUTES + past % LONGEST_WINDOW * _SINGLE)
    bucket, mark = minute // BUCKET_MINUTES % BUCKETS, minute * MINUTE // MARK % MARKS
    _prefetch(session, _EXPECTED + bucket * _SINGLE)
    _prefetch(session, _OBSERVED + bucket * _SINGLE)
    _prefetch(session, MARKS_AT + mark * MARK_BYTES)
    _prefetch(session, MARKS_AT + mark * MARK_BYTES + _LINE)
