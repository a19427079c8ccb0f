"""The kernel that reads records of plain ticks, and leaves any record that it is not sure of."""

import numpy as np

from rangerisk.arrays import Bools, Ints, Rows
from rangerisk.jit import kernel
from rangerisk.market.ticks import NO_ID
from rangerisk_connectors.readers.ticks.ids import ZERO
from rangerisk_connectors.readers.ticks.plain.values import (
    MINUS,
    QUOTE,
    UNSURE,
    byte_at,
    decimal,
    epoch,
    iso_time,
    value_kernel,
    whole_number,
)

# The symbol, and an id that is text, are spans of the content.
SCANNED = np.dtype(
    [
        *((name, "f8") for name in ("price", "size")),
        *((name, "i8") for name in ("ts", "id", "id_at", "symbol_at")),
        *((name, "i4") for name in ("id_length", "symbol_length", "record")),
    ],
    align=True,
)
SHORTEST_TICK = len('{"symbol":"A","ts":315532800,"price":1}')
HAS_SIZE, HAS_ID, HAS_TEXT_ID = 1, 2, 4

_HAS_SYMBOL, _HAS_TS, _HAS_PRICE = 8, 16, 32
_NEEDED = _HAS_SYMBOL | _HAS_TS | _HAS_PRICE
_OPEN, _CLOSE, _COLON, _COMMA, _SPACE, _NEWLINE, _RETURN, _BACKSLASH = b"{}:, \n\r\\"
# A key's bytes, after a 1, make one number.
_SYMBOL, _TS, _PRICE, _SIZE, _ID = (
    int.from_bytes(b"\1" + key) for key in (b"symbol", b"ts", b"price", b"size", b"id")
)
_LONGEST_KEY, _LONGEST_TEXT = 6, 128


@kernel(_nrt=False)
def scan(text: Ints, starts: Ints, stops: Ints, longest: int, ticks: Rows, sure: Bools) -> tuple[int, int]:
    """Gives the number of ticks, and the HAS_ bits of any. `ticks` needs room for one that is refused."""
    count = seen = 0
    for record in range(len(starts)):
        at, stop, first = starts[record], stops[record], count
        while stop > at and _is_blank(byte_at(text, stop - 1)):
            stop -= 1
        if stop <= at or stops[record] - at > longest or byte_at(text, stop - 1) != _CLOSE:
            at = UNSURE
        while UNSURE < at < stop:
            ticks[count].record = record
            at, has = _read_tick(text, at, stop, ticks[count])
            count, seen = count + 1, seen | has
            if UNSURE < at < stop:
                at += byte_at(text, at) == _RETURN
                at = at + 1 if byte_at(text, at) == _NEWLINE else UNSURE
        sure[record] = at != UNSURE
        if at == UNSURE:
            count = first
    return count, seen


@value_kernel
def _is_blank(byte: int) -> bool:
    return byte in (_SPACE, _NEWLINE, _RETURN)


@value_kernel
def _past_spaces(text: Ints, at: int) -> int:
    while byte_at(text, at) == _SPACE:
        at += 1
    return at


@value_kernel
def _end_of_text(text: Ints, at: int, stop: int, highest: int) -> int:
    """Where the closing quote is, for text with no escapes and no byte above `highest`."""
    while at < stop:
        byte = byte_at(text, at)
        if byte == QUOTE:
            return at
        if byte == _BACKSLASH or not _SPACE <= byte <= highest:
            break
        at += 1
    return UNSURE


@value_kernel
def _read_tick(text: Ints, at: int, stop: int, tick: Rows) -> tuple[int, int]:
    tick.size, tick.id, tick.id_length = np.nan, NO_ID, 0
    if byte_at(text, at) != _OPEN:
        return UNSURE, 0
    has = 0
    while True:
        at = _past_spaces(text, at + 1)
        if byte_at(text, at) != QUOTE:
            return UNSURE, 0
        key, at, last = 1, at + 1, min(at + 1 + _LONGEST_KEY, stop - 1)
        while at < last and byte_at(text, at) != QUOTE:
            key, at = key << 8 | byte_at(text, at), at + 1
        if byte_at(text, at) != QUOTE or byte_at(text, at + 1) != _COLON:
            return UNSURE, 0
        at, found = _read_value(text, _past_spaces(text, at + 2), stop, key, tick)
        if at == UNSURE or has & found:
            return UNSURE, 0
        at, has = _past_spaces(text, at), has | found
        if byte_at(text, at) != _COMMA:
            return (at + 1 if byte_at(text, at) == _CLOSE and has & _NEEDED == _NEEDED else UNSURE), has


@value_kernel
def _read_value(text: Ints, at: int, stop: int, key: int, tick: Rows) -> tuple[int, int]:
    quoted = byte_at(text, at) == QUOTE
    at += quoted
    if key == _SYMBOL and quoted:
        after, found = _end_of_text(text, at, min(stop, at + _LONGEST_TEXT), 255), _HAS_SYMBOL
        tick.symbol_at, tick.symbol_length = at, after - at
    elif key == _TS:
        after, tick.ts = iso_time(text, at) if quoted else epoch(text, at)
        found = _HAS_TS
    elif key == _PRICE:
        after, tick.price = decimal(text, at)
        after, found = after if tick.price > 0 else UNSURE, _HAS_PRICE
    elif key == _SIZE:
        after, tick.size = decimal(text, at)
        found = HAS_SIZE
    elif key == _ID and quoted:
        after, found = _end_of_text(text, at, min(stop, at + _LONGEST_TEXT), 126), HAS_ID | HAS_TEXT_ID
        tick.id_at, tick.id_length = at, after - at
    elif key == _ID:
        negative = byte_at(text, at) == MINUS
        after, number = whole_number(text, at + negative)
        tick.id, found = ZERO if number == 0 else -number if negative else number, HAS_ID
    else:
        return UNSURE, 0
    if quoted and after != UNSURE:
        after = after + 1 if byte_at(text, after) == QUOTE else UNSURE
    return after, found
