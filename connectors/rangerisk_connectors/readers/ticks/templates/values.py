"""Kernels that read one JSON value. Each gives the position after it, or UNSURE.

Few check for the end of the text: the caller knows that a `}` or `]` comes first, and none moves past one.
"""

from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from rangerisk.arrays import Ints
from rangerisk.intraday.state import inlined_tick_kernel
from rangerisk.times import DAY, MINUTE, SECOND
from rangerisk_connectors.readers.ticks.ids import LONG, MIXER, ZERO
from rangerisk_connectors.readers.values.stamps import LAST_EPOCH

UNSURE = -1
ASCII = 126  # the highest byte of such text

_ZERO, _POINT, _COLON, _PLUS, _MINUS, _T, _Z, _E = b"0.:+-TZe"
_QUOTE, _BACKSLASH, _SPACE, _COMMA, _OPEN, _CLOSE = b'"\\ ,[]'
_TRUE, _FALSE = (int.from_bytes(word, "little") for word in (b"true", b"false"))
_EACH_BYTE = 0x0101010101010101
_HIGH_BITS = 128 * _EACH_BYTE - 2**64
_TENS = 10 ** np.arange(9)
_BEFORE_OVERFLOW = (2**63 - 1) // _TENS
_FIRST, _LAST = 315_532_800 * SECOND, LAST_EPOCH * SECOND  # 1980 and 2100
_POWERS = np.array([float(10**n) for n in range(23)])  # all that a double holds exactly
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE = _MONTH_DAYS.cumsum() - _MONTH_DAYS

value_kernel = inlined_tick_kernel


@value_kernel
def byte_at(text: Ints, at: int) -> int:
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]  # unsigned, or numba tests its sign


@intrinsic
def _load_word(_: Any, text: Any, at: Any) -> Any:
    """Eight bytes at any alignment, for which numba has no spelling."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        word = context.get_value_type(types.int64).as_pointer()
        return builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), word), align=1)

    return types.int64(text, types.int64), generate


@value_kernel
def word_at(text: Ints, at: int) -> int:
    """Eight bytes, the first lowest. Those past the end of the text, which has eight at least, are 0."""
    if at + 8 <= len(text):
        return _load_word(text, at)
    left = len(text) - at
    return _load_word(text, len(text) - 8) >> 64 - 8 * left & (1 << 8 * left) - 1 if left > 0 else 0


@value_kernel
def word_before(text: Ints, at: int, stop: int) -> int:
    """The same, with 0 from `stop` on."""
    return word_at(text, at) & (-1 if at + 8 <= stop else (1 << 8 * (stop - at)) - 1)


@value_kernel
def _count_digits(word: int) -> int:
    """How many of its bytes are digits, before any that is not."""
    own = word ^ _ZERO * _EACH_BYTE
    return trailing_zeros((own + (127 - 9) * _EACH_BYTE | own) & _HIGH_BITS) >> 3


@value_kernel
def _digits(text: Ints, start: int, number: int) -> tuple[int, int]:
    """Carries `number` on through one digit or more, eight at a time."""
    at, count = start, 8
    while count == 8:
        word = word_at(text, at)
        count = _count_digits(word)
        if count == 0:
            break
        if number >= _BEFORE_OVERFLOW[count]:
            return UNSURE, 0
        word = (word & 15 * _EACH_BYTE) << 64 - 8 * count
        word = word * (10 << 8 | 1) >> 8 & 0x00FF00FF00FF00FF
        word = word * (100 << 16 | 1) >> 16 & 0x0000FFFF0000FFFF
        number, at = number * _TENS[count] + (word * (10_000 << 32 | 1) >> 32), at + count
    return (at if at > start else UNSURE), number


@value_kernel
def _whole_number(text: Ints, at: int) -> tuple[int, int]:
    after, number = _digits(text, at, 0)
    return (UNSURE if byte_at(text, at) == _ZERO and after > at + 1 else after), number


@value_kernel
def decimal(text: Ints, at: int) -> tuple[int, float]:
    """A number with no sign or exponent, correctly rounded."""
    at, digits = _whole_number(text, at)
    after, places = at, 0
    if at != UNSURE and byte_at(text, at) == _POINT:
        after, digits = _digits(text, at + 1, digits)
        places = after - at - 1
    if after == UNSURE or places >= len(_POWERS) or digits > 2**62:
        return UNSURE, 0.0
    power = _POWERS[places]
    quotient = digits / power
    if digits <= 2**53:  # both are exact, so the division rounds once (Clinger, 1990)
        return after, quotient
    rounded = float(digits)
    product = quotient * power
    remainder = (rounded - product) - _product_error(quotient, power) + (digits - int(rounded))
    low, high = quotient + remainder / power * (1 - 1e-9), quotient + remainder / power * (1 + 1e-9)
    return (after if low == high else UNSURE), low


@value_kernel
def _product_error(a: float, b: float) -> float:
    """What rounding takes from a * b, exactly (Dekker, 1971)."""
    a_high, b_high = 134217729.0 * a, 134217729.0 * b
    a_high, b_high = a_high - (a_high - a), b_high - (b_high - b)
    a_low, b_low = a - a_high, b - b_high
    return a_high * b_high - a * b + a_high * b_low + a_low * b_high + a_low * b_low


@value_kernel
def epoch(text: Ints, at: int) -> tuple[int, int]:
    """A count of seconds, milli-, micro- or nanoseconds, in nanoseconds. Only seconds may have a fraction."""
    after, count = _whole_number(text, at)
    if after == UNSURE:
        return UNSURE, 0
    if byte_at(text, after) == _POINT:
        after, seconds = decimal(text, at)
        if not _FIRST // SECOND <= count < _LAST // SECOND - 1:
            return UNSURE, 0
        return after, count * SECOND + 1000 * int(np.rint((seconds - count) * 1e6))
    for unit in (1, 10**3, 10**6, SECOND):
        if _FIRST // unit <= count < _LAST // unit:
            return after, count * unit
    return UNSURE, 0


@value_kernel
def _field(text: Ints, at: int, mark: int, most: int) -> tuple[int, int]:
    """That mark, and two digits up to `most`."""
    if at == UNSURE or byte_at(text, at) != mark:
        return UNSURE, 0
    word = word_at(text, at + 1)
    number = 10 * (word & 15) + (word >> 8 & 15)
    return (at + 3 if _count_digits(word) == 2 and number <= most else UNSURE), number


@value_kernel
def iso_time(text: Ints, start: int) -> tuple[int, int]:
    """2013-10-07T13:30:00.123Z, or with an offset such as -04:00."""
    at, year = _digits(text, start, 0)
    if at != start + 4 or not 1980 < year < 2099:
        return UNSURE, 0
    at, month = _field(text, at, _MINUS, 12)
    at, day = _field(text, at, _MINUS, 31)
    at, hour = _field(text, at, _T, 23)
    at, minute = _field(text, at, _COLON, 59)
    at, second = _field(text, at, _COLON, 59)
    leap = year % 4 == 0
    if at == UNSURE or month == 0 or not 0 < day <= _MONTH_DAYS[month - 1] + (leap and month == 2):
        return UNSURE, 0
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1
    ts = days * DAY + (60 * hour + minute) * MINUTE + second * SECOND
    if byte_at(text, at) == _POINT:
        after, fraction = _digits(text, at + 1, 0)
        if after == UNSURE or after > at + 10:
            return UNSURE, 0
        at, ts = after, ts + fraction * int(_POWERS[at + 10 - after])
    sign = byte_at(text, at)
    if sign == _Z:
        return at + 1, ts
    at, hour = _field(text, at, _MINUS if sign == _MINUS else _PLUS, 14)
    at, minute = _field(text, at, _COLON, 59)
    return at, ts + (60 * hour + minute) * (MINUTE if sign == _MINUS else -MINUTE)


@value_kernel
def end_of_text(text: Ints, at: int, stop: int, highest: int) -> int:
    """Where the closing quote is, for text with no escapes and no byte above `highest`."""
    while at < stop:
        byte = byte_at(text, at)
        if byte == _QUOTE:
            return at
        if byte == _BACKSLASH or not _SPACE <= byte <= highest:
            break
        at += 1
    return UNSURE


@value_kernel
def _past_digits(text: Ints, start: int, most: int) -> int:
    at, count = start, 8
    while count == 8:
        count = _count_digits(word_at(text, at))
        at += count
    return at if start < at <= start + most else UNSURE


@value_kernel
def past_number(text: Ints, start: int) -> int:
    start += byte_at(text, start) == _MINUS
    at = _past_digits(text, start, 1 if byte_at(text, start) == _ZERO else 30)
    if at != UNSURE and byte_at(text, at) == _POINT:
        at = _past_digits(text, at + 1, 30)
    if at != UNSURE and byte_at(text, at) | 32 == _E:
        at = _past_digits(text, at + 1 + (byte_at(text, at + 1) in (_PLUS, _MINUS)), 2)
    return at


@value_kernel
def past_truth(text: Ints, at: int) -> int:
    word = word_at(text, at)
    return at + 4 if word & 2**32 - 1 == _TRUE else at + 5 if word & 2**40 - 1 == _FALSE else UNSURE


@value_kernel
def past_list(text: Ints, at: int, stop: int) -> int:
    """One of numbers and texts."""
    if byte_at(text, at) != _OPEN:
        return UNSURE
    if byte_at(text, at + 1) == _CLOSE:
        return at + 2
    while True:
        at += 1 + (byte_at(text, at + 1) == _SPACE)
        quoted = byte_at(text, at) == _QUOTE
        at = end_of_text(text, at + 1, stop, ASCII) if quoted else past_number(text, at)
        if at == UNSURE:
            return UNSURE
        at += quoted
        if byte_at(text, at) != _COMMA:
            return at + 1 if byte_at(text, at) == _CLOSE else UNSURE


@value_kernel
def number_id(text: Ints, at: int) -> tuple[int, int]:
    negative = byte_at(text, at) == _MINUS
    after, number = _whole_number(text, at + negative)
    return after, ZERO if number == 0 else -number if negative else number


@value_kernel
def text_id(text: Ints, at: int, stop: int) -> tuple[int, int]:
    """The number that `ids` makes of it."""
    after, number = number_id(text, at)
    if after != UNSURE and byte_at(text, after) == _QUOTE:
        return after, number
    after = end_of_text(text, at, min(stop, at + LONG), ASCII)
    if after <= at or _SPACE in (byte_at(text, at), byte_at(text, after - 1)):
        return UNSURE, 0
    if _past_digits(text, at + (byte_at(text, at) == _MINUS), 19) == after:  # such as 007
        return UNSURE, 0
    state = (after - at) * MIXER
    for place in range(at, after, 8):
        state = (state ^ word_before(text, place, after)) * MIXER
        state ^= state >> 32 & 2**32 - 1
    return after, state * MIXER or ZERO


@value_kernel
def text_time(text: Ints, at: int) -> tuple[int, int]:
    after, ts = iso_time(text, at)
    if after != UNSURE:
        return after, ts
    after, ts = epoch(text, at)
    whole = _past_digits(text, at, 19)
    return (after if after <= whole + 7 else UNSURE), ts  # text keeps the nanoseconds that a double loses
