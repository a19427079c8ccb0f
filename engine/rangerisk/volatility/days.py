"""Daily bars as the models see them: logarithms of price ratios, so that no unit or split is left."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rangerisk.arrays import Bools, Floats, Rows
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
        bars = floored(bars)
        today = bars[..., 1:]
        flags = np.ascontiguousarray(today["flags"])
        opens, highs, lows, closes = (
            np.ascontiguousarray(today["open"]),
            today["high"],
            today["low"],
            today["close"],
        )
        if (one_price := flags & ONE_PRICE != 0).any():  # as given, whatever has become of the bar before
            opens, highs, lows = (np.where(one_price, closes, prices) for prices in (opens, highs, lows))
        return cls(
            jump=np.log(opens / bars["close"][..., :-1]) + adjustment,
            high=np.log(highs / opens),
            low=np.log(lows / opens),
            close=np.log(closes / opens),
            realized=today["realized_variance"],
            bipower=today["bipower_variation"],
            external=np.broadcast_to(np.nan, opens.shape) if external is None else external,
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
