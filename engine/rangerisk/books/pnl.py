"""A book's profit and loss in a session, against the record that was made before it."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from rangerisk.books.records import BookRecord, Component, Pnl
from rangerisk.records import Live
from rangerisk.times import MINUTE, iso_time, nanos_of

_TRADING_DAY = 390 * MINUTE
_ROUNDING = 1e-9  # of the gross value


class Move(NamedTuple):
    """One symbol's log returns from the record's price: to its latest price, its low and its high."""

    last: float
    low: float
    high: float
    ts: int
    closed: bool


class Verdict(NamedTuple):
    pnl: Pnl
    breach: float | None  # a loss beyond the VaR that the prices prove


_UNSEEN = Move(0, 0, 0, 0, closed=False)


def live_moves(record: BookRecord, lives: Mapping[str, Live]) -> dict[str, Move]:
    prices = record.rates | {component.symbol: component.price for component in record.components}
    found = {}
    for symbol, price in prices.items():
        if (live := lives.get(symbol)) and live.session == record.session:
            last, low, high = (math.log(own / price) for own in (live.close, live.low, live.high))
            found[symbol] = Move(last, low, high, nanos_of(datetime.fromisoformat(live.ts)), live.closed)
    return found


def judge(record: BookRecord, moves: Mapping[str, Move], closed: bool) -> Verdict | None:
    """None where nothing has traded in the session, or the book has no VaR."""
    newest = max((move.ts for move in moves.values()), default=0)
    if not newest or record.var is None or record.session is None:
        return None
    gains, worst, best = zip(*(_gains(component, moves) for component in record.components), strict=True)
    total = math.fsum(gains)
    pnl = Pnl(
        book=record.book,
        session=record.session,
        closed=closed,
        ts=iso_time(newest),
        pnl=total,
        var=record.var,
        var_used=max(0.0, -total) / record.var if record.var else None,
        priced=sum(moves.get(component.symbol, _UNSEEN).ts > 0 for component in record.components),
        positions=len(record.components) + sum(not short.charged for short in record.incomplete),
    )
    # When any one position stood at its worst, the others were at best at their best.
    trough = math.fsum(best) + min(low - high for low, high in zip(worst, best, strict=True))
    bar = record.var + _doubt(record, moves, gains, newest) + _ROUNDING * (record.gross or 0)
    loss = -min(total, trough)
    return Verdict(pnl, loss if loss > bar else None)


def _gains(component: Component, moves: Mapping[str, Move]) -> tuple[float, float, float]:
    """A position's gain now, a gain that it is known to have fallen to, and one that it never passed."""
    own = moves.get(component.symbol, _UNSEEN)
    last, side = own.last, math.copysign(1, component.value)
    worst, best = sorted((side * own.low, side * own.high))
    best = max(best, 0)  # before its first trade
    for leg in component.fx:
        rate = moves.get(leg.symbol, _UNSEEN)
        kindest = max(0, side * leg.power * rate.low, side * leg.power * rate.high)
        last, worst, best = last + leg.power * rate.last, worst + kindest, best + kindest
    value = component.value
    return value * math.expm1(last), value * math.expm1(side * worst), value * math.expm1(side * best)


def _doubt(record: BookRecord, moves: Mapping[str, Move], gains: tuple[float, ...], newest: int) -> float:
    """What hedges with older prices may have gained since, or a pair would alert on its first tick."""
    longs = sum(gain if c.value > 0 else -gain for c, gain in zip(record.components, gains, strict=True))
    doubt = 0.0
    for component in record.components:
        move = moves.get(component.symbol, _UNSEEN)
        if not move.closed and (component.value > 0) == (longs > 0):
            doubt += component.own_var * math.sqrt(min(1, (newest - move.ts) / _TRADING_DAY))
    return doubt
