"""Daily bars as the models see them: logarithms of price ratios, so that no unit or split is left."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rangerisk.arrays import Bools, Floats, Rows
from rangerisk.jit import kernel
from rangerisk.market.bars import ONE_PRICE, PARTIAL, floored
from rangerisk.volatility.dates import Dates

_SLIVER = 0.1


@dataclass(frozen=True)
class Days:
    """Arrays of one shape, with time along the last axis: (days,) or (symbols, days)."""

    jump: Floats  # ln(open / previous close)
    high: Floats  # ln(high / open)
    low: Floats  # ln(low / open)
    close: Floats  # ln(close / open)
    realized: Floats  # NaN on days without ticks
    bipower: Floats
    external: Floats  # an outside series in daily variance units; NaN where there is none
    partial: Bools  # the feed missed part of the day, so its range is too short
    dates: Dates | None = None  # for the models that read the calendar

    @classmethod
    def from_bars(
        cls, bars: Rows, adjustment: Floats | float = 0.0, external: Floats | None = None
    ) -> "Days":
        """One day for each bar but the first, which only lends its close.

        `adjustment` is added to the jumps to take corporate actions out of them.
        """
        ratios, flags, sound = _ratios_of(bars)
        if not sound:
            ratios = _ratios_of(floored(bars))[0]
        jump, high, low, close = np.log(ratios, out=ratios)
        jump += adjustment
        today = bars[..., 1:]
        return cls(
            jump=jump,
            high=high,
            low=low,
            close=close,
            realized=today["realized_variance"],
            bipower=today["bipower_variation"],
            external=np.broadcast_to(np.nan, jump.shape) if external is None else external,
            partial=flags & PARTIAL != 0,
        )

    @property
    def rangeless(self) -> Bools:
        """The days that traded, in full view, within a sliver of their move from the close before."""
        return (self.high - self.low < _SLIVER * np.abs(self.jump)) & ~self.partial

    @property
    def dated(self) -> Dates:
        if self.dates is None:
            raise ValueError("this model reads the calendar, so its days need a schedule")
        return self.dates

    def __getitem__(self, index: Any) -> "Days":
        return self.map(lambda values: values[index])

    def map(self, change: Callable[[Any], Any]) -> "Days":
        """With each array rearranged in the same way."""
        arrays: list[Any] = [change(getattr(self, column.name)) for column in fields(self)[:-1]]
        arrays.append(self.dates and self.dates.map(change))
        return Days(*arrays)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.jump.shape


def in_rows(bars: Rows) -> Rows:
    """As (symbols, bars), contiguous and read-only, so that a kernel is compiled for one kind of array."""
    rows = np.ascontiguousarray(bars).reshape(math.prod(bars.shape[:-1]), bars.shape[-1])
    rows.flags.writeable = False
    return rows


def _ratios_of(bars: Rows) -> tuple[Floats, Rows, bool]:
    """The four ratios and the flags of each day, and whether every low is above zero."""
    rows, shape = in_rows(bars), bars[..., 1:].shape
    ratios, flags = np.empty((4, len(rows), shape[-1])), np.empty((len(rows), shape[-1]), np.uint32)
    sound = _divide(rows, ratios, flags, np.empty(shape[-1]))
    return ratios.reshape(4, *shape), flags.reshape(shape), sound


@kernel(_nrt=False)
def _divide(bars: Rows, ratios: Floats, flags: Rows, before: Floats) -> bool:
    """One pass over the bars, whose fields lie too far apart for numpy to read them quickly."""
    sound = True
    for row in range(len(bars) if bars.size else 0):
        opens, highs, lows, closes = ratios[0, row], ratios[1, row], ratios[2, row], ratios[3, row]
        own, later, last = flags[row], bars[row, 1:], bars[row, 0]["close"]
        sound &= bars[row, 0]["low"] > 0
        for t in range(len(later)):
            bar = later[t]
            first, high, low, close, own[t] = bar["open"], bar["high"], bar["low"], bar["close"], bar["flags"]
            sound &= low > 0
            if own[t] & ONE_PRICE:  # as given, whatever has become of the bar before
                first = high = low = close
            before[t], opens[t], highs[t], lows[t], closes[t], last = last, first, high, low, close, close
        for prices in (highs, lows, closes):
            for t in range(len(opens)):
                prices[t] /= opens[t]
        for t in range(len(opens)):
            opens[t] /= before[t]
    return sound
