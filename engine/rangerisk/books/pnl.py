"""A book's profit and loss in a session, against the record of its opening positions."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from msgspec import Struct

from rangerisk.books.holdings import CASH
from rangerisk.books.records import BookRecord, Component, Gain, Pnl, limit_use
from rangerisk.records import Live
from rangerisk.times import MINUTE, iso_time, nanos_of

_TRADING_DAY = 390 * MINUTE
_ROUNDING = 1e-9  # of the gross value


class Move(NamedTuple):
    """One symbol's prices in a session."""

    last: float
    low: float
    high: float
    ts: int  # 0 on its holiday
    closed: bool


class Fills(Struct, frozen=True, gc=False):
    """One symbol's trades in a session."""

    unit: Component  # one share or contract of it
    quantity: float
    cost: float  # the sum of quantity times price
    price: float  # of the last one
    ts: int
    count: int


class Trading(Struct, frozen=True):
    """How what is held now came from the session's opening positions."""

    opening: BookRecord
    fills: list[Fills] = []
    rates: dict[str, float] = {}  # the FX prices from before the session that convert the fills
    left_out: list[str] = []  # symbols with a change that has no price
    ts: int = 0  # of the last change


class Verdict(NamedTuple):
    pnl: Pnl
    breach: float | None  # a loss beyond the VaR that the prices prove


def reference_prices(record: BookRecord, trading: Trading | None) -> dict[str, float]:
    """Of every symbol that the book has held in the session, from before it."""
    components, rates = record.components, record.rates
    if trading:
        components = [*components, *trading.opening.components, *(fills.unit for fills in trading.fills)]
        rates = rates | trading.opening.rates | trading.rates
    return rates | {component.symbol: component.price for component in components if component.kind != CASH}


def live_moves(record: BookRecord, trading: Trading | None, lives: Mapping[str, Live]) -> dict[str, Move]:
    return {
        symbol: Move(live.close, live.low, live.high, nanos_of(datetime.fromisoformat(live.ts)), live.closed)
        for symbol in reference_prices(record, trading)
        if (live := lives.get(symbol)) and live.session == record.session
    }


def marks(trading: Trading | None, moves: Mapping[str, Move]) -> dict[str, float]:
    """The session's latest prices. Until a symbol has a tick, the book's own last trade gives one."""
    traded = {fills.unit.symbol: fills.price for fills in trading.fills} if trading else {}
    return traded | {symbol: move.last for symbol, move in moves.items()}


def judge(
    record: BookRecord,
    trading: Trading | None,
    moves: Mapping[str, Move],
    var_now: float | None,
    warning: float,
    closed: bool,
) -> Verdict | None:
    """None where nothing has traded in the session, or the book has no VaR."""
    opening, fills = (trading.opening, trading.fills) if trading else (record, [])
    newest = max((move.ts for move in moves.values()), default=0)
    latest = max([newest, *(own.ts for own in fills)])
    if not latest or record.session is None or (opening.var is None and not fills):
        return None
    before, var = reference_prices(record, trading), opening.var or 0.0
    ranges = [_gains(component, before, moves) for component in opening.components]
    gains = [gain for gain, _, _ in ranges]
    hypothetical, parts = math.fsum(gains), _parts(opening, gains, fills, before | marks(trading, moves))
    traded = {symbol for symbol, move in moves.items() if move.ts}
    unpriced = {short.symbol for own in (opening, record) for short in own.incomplete if not short.charged}
    cash = {component.symbol for component in opening.components if component.kind == CASH}
    pnl = Pnl(
        book=record.book,
        session=record.session,
        closed=closed,
        ts=iso_time(latest),
        pnl=math.fsum(part.pnl for part in parts),
        hypothetical_pnl=hypothetical,
        var=var,
        var_used=max(0.0, -hypothetical) / var if var else None,
        var_now=var_now,
        limit=record.limit,
        priced=sum(part.symbol in traded or part.symbol in cash for part in parts),
        positions=len(parts) + len(unpriced),
        trades=sum(own.count for own in fills),
        left_out=sorted({*unpriced, *(trading.left_out if trading else ())}),
        components=parts,
    )
    pnl.utilization, pnl.limit_status = limit_use(record, var_now, warning)
    # When any one position stood at its worst, the others were at best at their best.
    trough = math.fsum(best for *_, best in ranges) + min((low - high for _, low, high in ranges), default=0)
    bar = var + _allowance(opening, moves, gains, newest) + _ROUNDING * (opening.gross or 0)
    loss = -min(hypothetical, trough)
    return Verdict(pnl, loss if loss > bar else None)


def _parts(
    opening: BookRecord, gains: list[float], fills: list[Fills], prices: Mapping[str, float]
) -> list[Gain]:
    found = {
        own.symbol: Gain(own.symbol, own.price if own.kind == CASH else prices[own.symbol], gain, gain)
        for own, gain in zip(opening.components, gains, strict=True)
    }
    held = {component.symbol: component for component in opening.components}
    for own in fills:
        symbol = own.unit.symbol
        part = found.setdefault(symbol, Gain(symbol, prices[symbol], 0.0, 0.0))
        part.pnl = (own.quantity * part.price - own.cost) * own.unit.point_value(prices)
        if symbol in held:
            part.pnl += held[symbol].value_at(prices) - held[symbol].value
    return sorted(found.values(), key=lambda part: part.pnl)


def _gains(
    component: Component, before: Mapping[str, float], moves: Mapping[str, Move]
) -> tuple[float, float, float]:
    """A position's gain now, a gain that it is known to have fallen to, and one that it never passed."""
    point = component.quantity * component.multiplier * component.scale
    now = least = most = point
    for leg in component.fx:
        start = before[leg.symbol]
        rate = moves.get(leg.symbol)
        seen = [start, *((rate.last, rate.low, rate.high) if rate and rate.low > 0 else (start,))]
        powers = [price**leg.power for price in seen]
        now, least, most = now * powers[1], least * min(powers), most * max(powers)
    last = low = high = component.price
    if component.kind != CASH and (own := moves.get(component.symbol)):
        last, low, high = own.last, own.low, own.high
    worst, best = (low, high) if point > 0 else (high, low)
    # Rates are taken at their kindest, and the best may have been before the first trade.
    kindest = [max(price * least, price * most) for price in (worst, best, component.price)]
    start_value = component.value_at(before)
    gain = 0.0 if (last, now) == (component.price, least) == (last, most) else last * now - start_value
    return gain, kindest[0] - start_value, max(kindest[1:]) - start_value


def _allowance(record: BookRecord, moves: Mapping[str, Move], gains: list[float], newest: int) -> float:
    """What hedges with older prices may have gained since, or a pair would alert on its first tick."""
    longs = sum(gain if c.value > 0 else -gain for c, gain in zip(record.components, gains, strict=True))
    allowance = 0.0
    for component in record.components:
        move = moves.get(component.legs[0].symbol) if component.legs else None
        if not (move and move.closed) and (component.value > 0) == (longs > 0):
            age = newest - (move.ts if move else 0)
            allowance += component.own_var * math.sqrt(min(1, age / _TRADING_DAY))
    return allowance
