"""The doubts that daily bars raise by themselves. Whether one matters is for `materiality` to say."""

import math
from collections.abc import Sequence

import numpy as np

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.jit import kernel
from rangerisk.market.bars import IMPORTED, ONE_PRICE
from rangerisk.market.contradictions import Contradiction
from rangerisk.market.splits import SMALLEST_SPLIT, looks_like_split, nearest_split
from rangerisk.symbols.shapes import shape_doubts
from rangerisk.symbols.state import Doubt
from rangerisk.times import iso_day
from rangerisk.volatility.days import Days, in_rows
from rangerisk.volatility.usual import usual_moves

GAP, SPIKE, NOT_POSITIVE, CONTRADICTION = "gap", "spike", "not_positive", "contradiction"
_MOST_CONTRADICTIONS = 4
FAR_GAP = 10.0  # usual moves
QUIET_GAP = 7.0  # into a day with an ordinary range, which true news seldom leaves
FAR_SPIKE = 4.5
SECOND_SPIKE = 3.0  # on the other side of a day that has one
_FAR_CLOSE = 6.0
LONG_BREAK = 14  # calendar days; longer than any exchange's holidays
_SILENCE = 60  # calendar days, after which a ticker may be another company's
_WIDEST_LIMIT = 0.25  # a day with one price that moves less may be locked at its limit, whatever is usual
_LEAST_GAP = 0.02


def find_doubts(bars: Rows, days: Days) -> list[tuple[Doubt, ...]]:
    """For each row of bars, (symbols, bars), and its days."""
    usual, marks = usual_moves(days.jump + days.close), np.zeros(days.shape, np.bool_)
    jump, high, low, close = map(np.ascontiguousarray, (days.jump, days.high, days.low, days.close))
    _mark(in_rows(bars), jump, high, low, close, usual, marks)
    dates, lows = bars["day"], bars["low"]
    found = shape_doubts(bars, days)
    for place in np.flatnonzero(marks).tolist():
        row, column = divmod(place, marks.shape[1])
        bar = bars[row, column + 1]
        if lows[row, column + 1] <= 0:
            found[row] += (_not_positive(bar),)
        elif not lows[row, column] <= 0:
            moves, own = days[row, column], max(float(usual[row, column]), 1e-9)
            night = float(jump[row, column + 1]) if column + 1 < jump.shape[1] else None
            found[row] += _of_day(bar, moves, own, int(dates[row, column])) or _of_close(
                bar, moves, own, night
            )
    return found


def contradicted(rows: Sequence[Contradiction]) -> tuple[Doubt, ...]:
    """The latest few, for it is those that a forecast rests on."""
    return tuple(
        Doubt(CONTRADICTION, day, f"the row for {iso_day(day)} may hold a wrong price: {why}", other)
        for day, why, other in sorted(rows)[-_MOST_CONTRADICTIONS:]
    )


def is_split_like(doubt: Doubt) -> bool:
    return doubt.kind == GAP and bool(looks_like_split(np.array([doubt.size]))[0])


def is_release(doubt: Doubt, bars: Rows, releases: Sequence[int]) -> bool:
    """Whether a scheduled release explains the gap: it came in one of the two sessions from its date."""
    if doubt.kind != GAP or not releases or abs(doubt.size) >= SMALLEST_SPLIT:
        return False
    before = bars["day"][max(int(bars["day"].searchsorted(doubt.day)) - 2, 0)]
    return any(max(before, doubt.day - LONG_BREAK) < release <= doubt.day for release in releases)


def split_like_gap(day: int, jump: float) -> Doubt:
    split = nearest_split(jump)
    ratio = f"{split:g}-for-1" if split > 1 else f"1-for-{1 / split:g}"
    return Doubt(
        GAP, day, f"{_gap(day, jump)} looks like a split, and no {ratio} split is recorded", size=jump
    )


def split_like_gaps(day: Ints, jumps: Floats) -> tuple[Doubt, ...]:
    return tuple(
        split_like_gap(int(day[n]), float(jumps[n])) for n in np.flatnonzero(looks_like_split(jumps))
    )


def _gap(day: int, jump: float) -> str:
    return f"the overnight gap of {math.expm1(jump):+,.1%} on {iso_day(day)}"


def _not_positive(bar: Rows) -> Doubt:
    day = int(bar["day"])
    message = (
        f"the price fell to {bar['low']:.6g} on {iso_day(day)}, and a VaR that is a share of the price "
        "cannot cover a fall through zero"
    )
    return Doubt(NOT_POSITIVE, day, message)


def _of_day(bar: Rows, moves: Days, usual: float, day_before: int) -> tuple[Doubt, ...]:
    day, jump, width = int(bar["day"]), float(moves.jump), float(moves.high - moves.low)
    if looks_like_split(np.array([jump]))[0]:
        return (split_like_gap(day, jump),)
    locked = moves.rangeless and width < usual / 4
    quiet = usual / 2 < width < abs(jump) / 4 and not moves.partial
    least = max((QUIET_GAP if quiet else FAR_GAP) * usual, _WIDEST_LIMIT if locked else _LEAST_GAP)
    if day - day_before > LONG_BREAK and (abs(jump) > least or day - day_before > _SILENCE):
        message = f"{_gap(day, jump)} follows {day - day_before} days with no bar: it may be a new listing"
        return (Doubt(GAP, day, message, size=jump),)
    size = _spike(jump, float(moves.high), float(moves.low), float(moves.close), usual)
    if abs(size) > FAR_SPIKE * usual and _is_unscreened(bar):
        which = "high" if size > 0 else "low"
        message = (
            f"the {which} of {bar[which]:.6g} on {iso_day(day)} is {abs(size) / usual:,.0f} usual moves "
            f"{'above' if size > 0 else 'below'} both that close and the one before: it may be mistyped"
        )
        return (Doubt(SPIKE, day, message, size=size),)
    if abs(jump) > least:
        message = (
            f"{_gap(day, jump)} is {abs(jump) / usual:,.0f} times the usual move: "
            "it may be a split, a spin-off or a wrong price"
        )
        return (Doubt(GAP, day, message, size=jump),)
    return ()


def _of_close(bar: Rows, moves: Days, usual: float, night: float | None) -> tuple[Doubt, ...]:
    """A vendor widens the range to hold a wrong close, so only the next open, `night`, can tell."""
    day, move = int(bar["day"]), float(moves.close)
    far = min(abs(move), abs(move + float(moves.jump)))
    if night is None:
        at_extreme = min(float(moves.high) - move, move - float(moves.low)) < abs(move) / 5
        if far <= max(FAR_GAP * usual, _WIDEST_LIMIT) or not at_extreme or not _is_unscreened(bar):
            return ()
        close, why = float(bar["open"]), "no later price bears it out"
    elif far > _FAR_CLOSE * usual and abs(move + night) < abs(move) / 3:
        close, why = float(bar["close"]) * math.exp(night), "the next open is back"
    else:
        return ()
    first, high, low = (float(bar[name]) for name in ("open", "high", "low"))
    high, low = (first * math.exp(usual / 2), low) if move > 0 else (high, first * math.exp(-usual / 2))
    message = (
        f"the close of {bar['close']:.6g} on {iso_day(day)} is {abs(move) / usual:,.0f} usual moves from "
        f"the open, and {why}: it may be a wrong price"
    )
    return (Doubt(SPIKE, day, message, (first, max(high, close), min(low, close), close), move),)


def _is_unscreened(bar: Rows) -> bool:
    """The screen has seen other ticks confirm the prices of a bar that was made from ticks."""
    return bool(bar["flags"] & (IMPORTED | ONE_PRICE) == IMPORTED)


@kernel(inline="always")
def _reach(jump: float, high: float, low: float, close: float) -> tuple[float, float]:
    """How far the high and the low lie beyond both closes. The open proves nothing: it may be the slip."""
    move = jump + close
    return jump + high - max(move, 0.0), min(move, 0.0) - jump - low


@kernel()
def _spike(jump: float, high: float, low: float, close: float, usual: float) -> float:
    """That reach, signed, where it is over twice all else that the day shows, a second spike aside; or 0."""
    above, below = _reach(jump, high, low, close)
    other = min(above, below)
    if max(above, below) <= 2 * max(other * (other <= SECOND_SPIKE * usual), abs(jump + close)):
        return 0.0
    return above if above > below else -below


@kernel(_nrt=False)
def _mark(
    bars: Rows, jumps: Floats, highs: Floats, lows: Floats, closes: Floats, usuals: Floats, marks: Rows
) -> None:
    """The few days that are worth a closer look."""
    for row in range(len(jumps)):
        jump, high, low, close, usual, own = (
            jumps[row],
            highs[row],
            lows[row],
            closes[row],
            usuals[row],
            marks[row],
        )
        for t in range(len(own)):
            above, below = _reach(jump[t], high[t], low[t], close[t])
            far = abs(jump[t]) > min(QUIET_GAP * usual[t], SMALLEST_SPLIT)
            far |= abs(close[t]) > _FAR_CLOSE * usual[t]
            own[t] = far | (max(above, below) > FAR_SPIKE * usual[t])
        earlier, later, t = bars[row], bars[row, 1:], 0
        while t < len(own):  # a plain loop would be compiled to vector gathers, which are ten times slower
            while t < len(own) and not _breaks(earlier[t], later[t]):
                t += 1
            own[t : t + 1], t = True, t + 1


@kernel(inline="always")
def _breaks(before: Rows, bar: Rows) -> bool:
    return bool(bar["day"] - before["day"] > _SILENCE or bar["low"] <= 0)
