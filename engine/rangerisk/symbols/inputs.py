"""From stored bars to the days that the models read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rangerisk.arrays import Floats, Rows
from rangerisk.market.bars import BAR, PARTIAL, SHORT_MEASURES, floored, unpack
from rangerisk.risk.forecast import Forecasts
from rangerisk.symbols.adjustment import jump_adjustments
from rangerisk.symbols.state import Action, Forecast
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY
from rangerisk.volatility.days import Days
from rangerisk.volatility.estimators import implied_variance

SCREEN_DAYS = 20
_EXTERNAL_LIFE = 7  # days for which an outside series' last value stands in for a missing one


def stack_bars(histories: Sequence[bytes]) -> Rows:
    """Histories of one length as a (symbols, bars) array."""
    return unpack(b"".join(histories)).reshape(len(histories), -1)


def stack_forecasts(forecasts: Sequence[Forecast]) -> Forecasts:
    """Forecasts of one spec as a batch."""
    matrix = np.frombuffer(bytearray().join([forecast.row for forecast in forecasts]))
    return Forecasts(forecasts[0].spec, matrix.reshape(len(forecasts), -1))


def external_bars(unit: UnitOfWork, symbol: str | None) -> bytes:
    state = unit.states.get(symbol) if symbol else None
    return unit.history([state])[0] if state else b""


def since_listing(packed: bytes, listed_on: int) -> bytes:
    if listed_on == NO_DAY:
        return packed
    return packed[int(unpack(packed)["day"].searchsorted(listed_on)) * BAR.itemsize :]


def days_of(bars: Rows, actions: Sequence[Sequence[Action]], external: bytes = b"") -> Days:
    """The days of (symbols, bars), with each symbol's actions taken out."""
    adjustment: Floats | float = 0.0
    if any(actions):
        adjustment = np.zeros((len(bars), bars.shape[1] - 1))
        for index, own in enumerate(actions):
            if own:
                adjustment[index] = jump_adjustments(bars[index], own)
    days = Days.from_bars(
        bars, adjustment, _aligned(unpack(external), bars["day"][:, 1:]) if external else None
    )
    short = bars["flags"][:, 1:] & SHORT_MEASURES != 0
    if short.any():
        realized, bipower = (np.where(short, np.nan, values) for values in (days.realized, days.bipower))
        return replace(days, realized=realized, bipower=bipower)
    return days


def screen_sigmas(bars: Rows) -> Floats:
    """The Parkinson volatility of each symbol's last whole days; 0 where there are none."""
    recent = floored(bars[:, -SCREEN_DAYS:])
    whole = (recent["flags"] & PARTIAL == 0) & (recent["high"] > recent["low"])
    squares = np.log(recent["high"] / recent["low"]) ** 2 / (4 * np.log(2))
    return np.sqrt(np.cumsum(squares * whole, axis=1)[:, -1] / np.maximum(whole.sum(axis=1), 1))


def _aligned(series: Rows, days: Rows) -> Floats:
    index = np.maximum(series["day"].searchsorted(days, side="right") - 1, 0)
    age = days - series["day"][index]
    return np.where((age >= 0) & (age <= _EXTERNAL_LIFE), implied_variance(series["close"])[index], np.nan)
