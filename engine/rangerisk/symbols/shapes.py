"""Histories that no market makes. Their ranges and returns do not measure risk, so no fit can mend them."""

import numpy as np

from rangerisk.arrays import Floats, Rows
from rangerisk.jit import kernel
from rangerisk.market.bars import PRICES
from rangerisk.spec import MIN_DAYS
from rangerisk.symbols.state import Doubt
from rangerisk.volatility.days import Days

COARSE, UNMOVED, OPEN_IS_CLOSE = SHAPES = "coarse_prices", "unmoved_close", "open_is_close"
_RECENT = 60  # days; a fault that began lately is not to be lost among the older days
_SLIVER = 0.05  # of the range; a real close ends this near its open on about one day in twenty
_FEW_STEPS = 2.1
_LONGEST_HOLE = 10  # weekdays; a longer one is a break in the history


def shape_doubts(bars: Rows, days: Days) -> list[tuple[Doubt, ...]]:
    """At most one for each row, dated its last day."""
    found: list[tuple[Doubt, ...]] = [()] * len(bars)
    if days.shape[1] < MIN_DAYS:
        return found
    shares = np.zeros((len(bars), 3))
    recent = bars[:, -_RECENT:]
    opens, highs, lows, closes = (np.ascontiguousarray(recent[name]) for name in PRICES)
    _coarse_shares(opens, highs, lows, closes, shares)
    jump, high, low, close = map(np.ascontiguousarray, (days.jump, days.high, days.low, days.close))
    _still_shares(np.ascontiguousarray(bars["day"]), jump, high, low, close, shares)
    for row in np.flatnonzero((shares > 0.5).any(axis=1)).tolist():
        coarse, unmoved, repeated = shares[row].tolist()
        if coarse > 0.5:
            kind = COARSE
            message = (
                f"the price step is as large as a day's range: on {coarse:.0%} of recent days the range "
                "is two steps or less. The prices may be rounded too coarsely"
            )
        elif unmoved > 0.5:
            kind = UNMOVED
            message = f"the close does not move on {unmoved:.0%} of the days: the prices may be stale"
        else:
            kind = OPEN_IS_CLOSE
            message = (
                f"the close repeats the open on {repeated:.0%} of the days: it may not be the true close"
            )
        found[row] = (Doubt(kind, int(bars["day"][row, -1]), message),)
    return found


@kernel(_nrt=False)
def _coarse_shares(opens: Floats, highs: Floats, lows: Floats, closes: Floats, shares: Floats) -> None:
    for row in range(len(opens)):
        step, narrow = np.inf, 0
        for t in range(opens.shape[1]):
            first, high, low, last = opens[row, t], highs[row, t], lows[row, t], closes[row, t]
            before = closes[row, max(t - 1, 0)]
            for apart in (high - low, high - last, last - low, high - first, first - low, abs(last - before)):
                if apart > 1e-9 * abs(high):
                    step = min(step, apart)
        for t in range(opens.shape[1]):
            width = max(highs[row, t] - lows[row, t], abs(closes[row, t] - closes[row, max(t - 1, 0)]))
            narrow += width <= _FEW_STEPS * step < np.inf
        shares[row, 0] = narrow / opens.shape[1]


@kernel(_nrt=False)
def _still_shares(
    dates: Rows, jump: Floats, high: Floats, low: Floats, close: Floats, shares: Floats
) -> None:
    """The larger share, among all days or the recent ones. An import leaves out a day with no move at all."""
    for row in range(len(jump)):
        for first in (0, max(jump.shape[1] - _RECENT, 0)):
            unmoved = repeated = 0
            for t in range(first, jump.shape[1]):
                unmoved += abs(jump[row, t] + close[row, t]) < 1e-12
                width = high[row, t] - low[row, t]
                repeated += (abs(close[row, t]) < _SLIVER * width) & (width >= 0.1 * abs(jump[row, t]))
            count, missing = jump.shape[1] - first, _missing_weekdays(dates[row, first:])
            shares[row, 1] = max(shares[row, 1], (unmoved + missing) / (count + missing))
            shares[row, 2] = max(shares[row, 2], repeated / count)


@kernel(_nrt=False)
def _missing_weekdays(dates: Rows) -> int:
    missing = 0
    if dates[-1] - dates[0] > 1.6 * len(dates):  # else too few are missing to matter
        for t in range(1, len(dates)):
            hole = _weekdays_before(dates[t]) - _weekdays_before(dates[t - 1] + 1)
            missing += hole if hole <= _LONGEST_HOLE else 0
    return missing


@kernel(inline="always")
def _weekdays_before(day: int) -> int:
    return 5 * ((day + 3) // 7) + min((day + 3) % 7, 5)
