"""Daily bars: one structured array for each symbol, oldest first, each day once."""

import struct

import numpy as np
from numpy.typing import ArrayLike

from rangerisk.arrays import Bools, Floats, Rows
from rangerisk.times import NO_DAY

# The store keeps bars in exactly this layout, so a change to it needs a migration.
BAR = np.dtype(
    [
        ("day", "<i4"),  # the session's date, in days since 1970-01-01
        ("flags", "<u4"),
        ("open", "<f8"),
        ("high", "<f8"),
        ("low", "<f8"),
        ("close", "<f8"),
        ("realized_variance", "<f8"),  # NaN where there were no ticks
        ("bipower_variation", "<f8"),
        ("ticks", "<u4"),
        ("coverage", "<f4"),  # the share of the session that the feed saw
        # Actions up to these days are already in the prices; AS_TRADED where none are.
        ("splits_through", "<i4"),
        ("dividends_through", "<i4"),
    ]
)
IMPORTED = 1
PARTIAL = 2
SHORT_MEASURES = 4  # official prices over a partial day's ticks: the realized measures still miss part of it

ONE_PRICE = 8  # it was given with no range, and spans the move from the close before
AS_TRADED = NO_DAY
PRICES = ("open", "high", "low", "close")
_BAR_BYTES, _read_day = BAR.itemsize, struct.Struct("<i").unpack_from


def make_bars(day: ArrayLike, open: ArrayLike, high: ArrayLike, low: ArrayLike, close: ArrayLike) -> Rows:
    """Complete, imported, unadjusted bars with no realized measures."""
    bars = np.zeros(np.shape(day), BAR)
    bars["day"], bars["open"], bars["high"], bars["low"], bars["close"] = day, open, high, low, close
    bars["realized_variance"] = bars["bipower_variation"] = np.nan
    bars["splits_through"] = bars["dividends_through"] = AS_TRADED
    bars["flags"], bars["coverage"] = IMPORTED, 1
    return bars


def unpack(packed: bytes) -> Rows:
    """Read-only bars over their bytes. Bytes join and slice many times faster than structured arrays do."""
    return np.frombuffer(packed, BAR)


def day_at(packed: bytes, index: int) -> int:
    day: int = _read_day(packed, index * _BAR_BYTES)[0]
    return day


def overlay(old: bytes, new: bytes) -> bytes:
    """Both runs of packed bars in order of day; where a day is in both, the new bar."""
    if not old or not new or day_at(new, 0) > day_at(old, -1):
        return old + new
    both = unpack(new + old)
    return both[np.unique(both["day"], return_index=True)[1]].tobytes()


def floored(bars: Rows) -> Rows:
    """Bars that have logarithms: a day that reached zero stays at a tenth of the last close above it."""
    sound = bars["low"] > 0
    if sound.all():
        return bars
    latest = np.maximum.accumulate(np.where(sound, np.arange(bars.shape[-1]), -1), axis=-1)
    base = np.take_along_axis(
        bars["close"], np.where(latest < 0, sound.argmax(axis=-1)[..., None], latest), -1
    )
    floor, bars = np.where(base > 0, base / 10, 1), bars.copy()
    for name in PRICES:
        bars[name] = np.where(sound, bars[name], np.maximum(bars[name], floor))
    return bars


def below_zero(open: Floats, high: Floats, low: Floats, close: Floats) -> Bools:
    """The days that truly traded below zero.

    Zeros, one repeated figure, or a negative low on a calm day are how vendors write "none".
    """
    inside = (low <= np.minimum(open, close)) & (np.maximum(open, close) <= high)
    return (
        inside & (low < 0) & (low < high) & (np.minimum(open, close) < 0.9 * high) & np.isfinite(high - low)
    )
