"""Histories that no market makes. Their ranges and returns do not measure risk, so no fit can mend them."""

import math

import numpy as np

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.jit import kernel
from rangerisk.market.bars import IMPORTED, ONE_PRICE
from rangerisk.spec import MIN_DAYS
from rangerisk.symbols.state import Doubt
from rangerisk.volatility.days import Days, in_rows

SHAPES = "coarse_prices", "unmoved_close", "open_is_close", "repeated_bar", "no_range"
COARSE, UNMOVED, OPEN_IS_CLOSE, REPEATED, NO_RANGE = SHAPES
_RECENT = 60  # days; a fault that began lately is not to be lost among the older days
_SLIVER = 0.05  # of the range; a real close ends this near its open on about one day in twenty
_FEW_STEPS = 2.1
_LONGEST_HOLE = 10  # weekdays; a longer one is a break in the history
_LATEST = 10  # days
_CHANCE = 1e-6
_LEAST_LIMIT = 0.045
_WEEKENDS = 0.2  # of the days; holidays are far fewer
# Faults that show in a few days: the least share of days that have each by chance, and what to say of it.
_NEW_FAULTS = (
    (REPEATED, 0.001, "the four prices repeat those of the day before", "the rows may be stale"),
    (OPEN_IS_CLOSE, 0.05, "the close repeats the open", "it may not be the true close"),
    (NO_RANGE, 0.01, "the high and low are only the open and close", "the true range may be missing"),
)


def shape_doubts(bars: Rows, days: Days) -> list[tuple[Doubt, ...]]:
    """At most one for each row, dated its last day."""
    found: list[tuple[Doubt, ...]] = [()] * len(bars)
    if days.shape[1] < MIN_DAYS:
        return found
    shares, bars = np.zeros((len(bars), 3)), in_rows(bars)
    _coarse_shares(bars, shares)
    jump, high, low, close = map(np.ascontiguousarray, (days.jump, days.high, days.low, days.close))
    _still_shares(bars, jump, high, low, close, shares)
    counts = np.zeros((len(bars), len(_NEW_FAULTS)), np.int64)
    _count_faults(bars[:, -_LATEST - 1 :].copy(), counts)
    for row in np.flatnonzero((counts > 1).any(axis=1)).tolist():
        found[row] = _new_fault(bars[row], counts[row].tolist())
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


def _new_fault(bars: Rows, counts: list[int]) -> tuple[Doubt, ...]:
    """One that the latest days have far too often, going by the first third of the window."""
    third, before = len(bars) // 3, np.zeros((1, len(counts)), np.int64)
    _count_faults(bars[None, : third + 1].copy(), before)
    if counts[0] and (share := before[0, 0] / third) > _WEEKENDS:
        message = f"the bar repeats the one before on {share:.0%} of the days: weekends may have been filled"
        return (Doubt(REPEATED, int(bars["day"][-1]), message),)
    for (kind, least, what, cause), count, earlier in zip(_NEW_FAULTS, counts, before[0], strict=True):
        if math.comb(_LATEST, count) * max(least, earlier / third) ** count < _CHANCE:
            message = f"{what} on {count} of the last {_LATEST} days: {cause}"
            return (Doubt(kind, int(bars["day"][-1]), message),)
    return ()


@kernel(_nrt=False)
def _count_faults(bars: Rows, counts: Ints) -> None:
    """In the order of `_NEW_FAULTS`, among each row's imported bars that have a range, but for its first."""
    for row in range(len(bars)):
        for t in range(1, bars.shape[1]):
            bar, before = bars[row, t], bars[row, t - 1]
            first, high, low, close = bar["open"], bar["high"], bar["low"], bar["close"]
            if bar["flags"] & (IMPORTED | ONE_PRICE) != IMPORTED or high - low <= 0.1 * abs(
                first - before["close"]
            ):
                continue
            same_range = high == before["high"] and low == before["low"]
            counts[row, 0] += same_range and first == before["open"] and close == before["close"]
            counts[row, 1] += abs(close - first) < _SLIVER * (high - low)
            # A market that runs to its limit has no more range than that either.
            counts[row, 2] += high - low == abs(close - first) < _LEAST_LIMIT * abs(first)


@kernel(_nrt=False)
def _coarse_shares(bars: Rows, shares: Floats) -> None:
    for row in range(len(bars)):
        recent, step, narrow = bars[row, -_RECENT:], np.inf, 0
        for t, bar in enumerate(recent):
            first, high, low, last = bar["open"], bar["high"], bar["low"], bar["close"]
            before = recent[max(t - 1, 0)]["close"]
            for apart in (high - low, high - last, last - low, high - first, first - low, abs(last - before)):
                if apart > 1e-9 * abs(high):
                    step = min(step, apart)
        for t, bar in enumerate(recent):
            width = max(bar["high"] - bar["low"], abs(bar["close"] - recent[max(t - 1, 0)]["close"]))
            narrow += width <= _FEW_STEPS * step < np.inf
        shares[row, 0] = narrow / len(recent)


@kernel(_nrt=False)
def _still_shares(
    bars: Rows, jumps: Floats, highs: Floats, lows: Floats, closes: Floats, shares: Floats
) -> None:
    """The larger share, among all days or the recent ones. An import leaves out a day with no move at all."""
    for row in range(len(jumps)):
        for first in (0, max(jumps.shape[1] - _RECENT, 0)):
            jump, high, low, close = (
                jumps[row, first:],
                highs[row, first:],
                lows[row, first:],
                closes[row, first:],
            )
            unmoved = repeated = 0
            for t in range(len(jump)):
                unmoved += abs(jump[t] + close[t]) < 1e-12
                width = high[t] - low[t]
                repeated += (abs(close[t]) < _SLIVER * width) & (width >= 0.1 * abs(jump[t]))
            count, missing = len(jump), _missing_weekdays(bars[row, first:])
            shares[row, 1] = max(shares[row, 1], (unmoved + missing) / (count + missing))
            shares[row, 2] = max(shares[row, 2], repeated / count)


@kernel(_nrt=False)
def _missing_weekdays(bars: Rows) -> int:
    missing = 0
    if bars[-1]["day"] - bars[0]["day"] > 1.6 * len(bars):  # else too few are missing to matter
        for t in range(1, len(bars)):
            hole = _weekdays_before(bars[t]["day"]) - _weekdays_before(bars[t - 1]["day"] + 1)
            missing += hole if hole <= _LONGEST_HOLE else 0
    return missing


@kernel(inline="always")
def _weekdays_before(day: int) -> int:
    return 5 * ((day + 3) // 7) + min((day + 3) % 7, 5)
