"""Kernels that read one JSON value. Each gives the position after it, or UNSURE.

None checks for the end of the text: the caller knows that a `}` comes first, and none moves past one.
"""

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.jit import kernel
from rangerisk.times import DAY, MINUTE, SECOND
from rangerisk_connectors.readers.values.stamps import LAST_EPOCH

UNSURE = -1
QUOTE, MINUS = ord('"'), ord("-")

_ZERO, _POINT, _COLON, _PLUS, _T, _Z = b"0.:+TZ"
_LARGEST = 2**63 - 1
_FIRST, _LAST = 315_532_800 * SECOND, LAST_EPOCH * SECOND  # 1980 and 2100
_POWERS = np.array([float(10**n) for n in range(23)])  # all that a double holds exactly
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE = _MONTH_DAYS.cumsum() - _MONTH_DAYS

value_kernel = kernel(_nrt=False, forceinline=True)


@value_kernel
def byte_at(text: Ints, at: int) -> int:
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]  # unsigned, or numba tests its sign


@value_kernel
def _digits(text: Ints, at: int, number: int) -> tuple[int, int]:
    """Carries `number` on through one digit or more."""
    start = at
    while _ZERO <= byte_at(text, at) <= _ZERO + 9:
        digit = byte_at(text, at) - _ZERO
        if number >= _LARGEST // 10 and (number > _LARGEST // 10 or digit > _LARGEST % 10):
            return UNSURE, 0
        number, at = 10 * number + digit, at + 1
    return (at if at > start else UNSURE), number


@value_kernel
def whole_number(text: Ints, at: int) -> tuple[int, int]:
    after, number = _digits(text, at, 0)
    return (UNSURE if byte_at(text, at) == _ZERO and after > at + 1 else after), number


@value_kernel
def decimal(text: Ints, at: int) -> tuple[int, float]:
    """A number with no sign or exponent, correctly rounded."""
    at, digits = whole_number(text, at)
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
    after, count = whole_number(text, at)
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
    after, number = _digits(text, at + 1, 0)
    return (after if after == at + 3 and number <= most else UNSURE), number


@value_kernel
def iso_time(text: Ints, start: int) -> tuple[int, int]:
    """2013-10-07T13:30:00.123Z, or with an offset such as -04:00."""
    at, year = _digits(text, start, 0)
    if at != start + 4 or not 1980 < year < 2099:
        return UNSURE, 0
    at, month = _field(text, at, MINUS, 12)
    at, day = _field(text, at, MINUS, 31)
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
    at, hour = _field(text, at, MINUS if sign == MINUS else _PLUS, 14)
    at, minute = _field(text, at, _COLON, 59)
    return at, ts + (60 * hour + minute) * (MINUTE if sign == MINUS else -MINUTE)
