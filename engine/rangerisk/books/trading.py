"""A session's trades: what they cost, and the VaR after each."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from msgspec.structs import replace

from rangerisk.books.assess import value
from rangerisk.books.figures import var_at
from rangerisk.books.holdings import CASH
from rangerisk.books.market import Market
from rangerisk.books.pnl import Fills, Move, Trading
from rangerisk.books.records import BookRecord, limit_use
from rangerisk.books.terms import Terms
from rangerisk.books.timeline import Timeline
from rangerisk.times import MINUTE

_MOST_WORK = 5000  # positions times the trades after which the VaR is worked out
_FEWEST_CHECKS = 4
_ABOUT_THEN = MINUTE


def trading_in(
    session: int, opening: BookRecord, timeline: Timeline, terms: Terms, market: Market
) -> Trading:
    dealt = {s: own for s, own in timeline.dealt(session).items() if own[0].holding.kind != CASH}
    if not dealt:
        return Trading(opening)
    # Valued beside the other positions, so that they share a currency.
    held = timeline.opening(session) | timeline.closing(session)
    units = held | {s: held.get(s, own[0].holding)._replace(quantity=1.0) for s, own in dealt.items()}
    components, _, factors, _ = value(units, terms, market, session)
    fills, left_out = [], set(dealt)
    for unit in (component for component in components if component.symbol in dealt):
        priced = sorted(
            (
                one.ts,
                one.holding.quantity * (one.holding.multiplier or unit.multiplier) / unit.multiplier,
                one.price,
            )
            for one in dealt[unit.symbol]
            if one.price is not None
        )
        if len(priced) == len(dealt[unit.symbol]):
            left_out.remove(unit.symbol)
        if priced:
            quantity, cost = (
                math.fsum(q for _, q, _ in priced),
                math.fsum(q * price for _, q, price in priced),
            )
            fills.append(Fills(unit, quantity, cost, priced[-1][2], priced[-1][0], len(priced)))
    rates = {leg.symbol: factors[leg.symbol].price for own in fills for leg in own.unit.fx}
    last = max(one.ts for own in dealt.values() for one in own)
    return Trading(opening, fills, rates, sorted(left_out), last)


def vars_after(
    times: Sequence[int],
    session: int,
    record: BookRecord,
    timeline: Timeline,
    terms: Terms,
    market: Market,
    moves: Mapping[str, Move],
) -> Iterator[tuple[int, BookRecord, float | None]]:
    """The VaR just after each of the times, at the prices that are known of then, with what it lacks.

    Of very many times only some are tried, and between two of them the one at which a level is crossed.
    """
    dealt = {
        s: sorted((one.ts, one.price) for one in own if one.price)
        for s, own in timeline.dealt(session).items()
    }

    @cache
    def after(index: int) -> tuple[int, BookRecord, float | None]:
        ts = times[index]
        prices = {s: own[n - 1][1] for s, own in dealt.items() if (n := bisect_left(own, (ts + 1,)))}
        prices |= {symbol: move.last for symbol, move in moves.items() if move.ts <= ts + _ABOUT_THEN}
        components, unpriced, factors, _ = value(timeline.at(ts, session), terms, market, session)
        return ts, replace(record, incomplete=unpriced), var_at(components, factors, prices)

    def status(index: int) -> str | None:
        return limit_use(*after(index)[1:], terms.warning)[1]

    checks = max(_FEWEST_CHECKS, _MOST_WORK // max(len(record.components), 10))
    step, last = -(-len(times) // checks), 0
    yield after(0)
    while last < len(times) - 1:
        between, was = range(last + 1, min(last + step, len(times) - 1) + 1), status(last)
        last = between[-1]
        if status(last) != was:
            last = between[bisect_left(between, True, key=lambda index: status(index) != was)]
        yield after(last)
