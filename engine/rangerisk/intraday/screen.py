"""The tick screen: a price far from the last one is held until later ticks follow it or leave it behind."""

from rangerisk.arrays import Rows
from rangerisk.intraday.monitor import watch
from rangerisk.intraday.state import (
    FIRST,
    HELD,
    LAST,
    MARK,
    OFF_MARKET,
    PRICE,
    UNCONFIRMED,
    inlined_tick_kernel,
    mark_of,
    report,
    tick_kernel,
)
from rangerisk.times import MINUTE, SECOND

_DIFFUSION = 4.0  # standard deviations that a price may drift between sparse ticks
_WIGGLES = 4.0  # and how many recent price changes it may move at once, for fast markets and coarse ticks
_WIGGLE_MEMORY = 0.1
_PERSISTENCE = SECOND  # one off-market block can print several times in an instant


@inlined_tick_kernel
def screen(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
    """Take one of the session's ticks."""
    near = abs(price - session.reference) <= context.threshold * session.sigma * session.reference
    if (near and session.held == 0 and ts >= session.close_ts) or not context.screening:
        _accept(session, ts, price, context, events)
    else:
        _examine(session, ts, price, context, events)


@tick_kernel
def settle(session: Rows, context: Rows, events: Rows) -> None:
    """Decide the ticks held at the close: two that agree stand, one alone only if it is nearly in line."""
    if session.held > 1:
        _confirm(session, context, events)
    if session.held == 1:
        ts, price = session.held_ts[0], session.held_price[0]
        session.held = 0
        allowed = 2 * _tolerance(session, ts - session.reference_ts, context)
        if session.ticks == 0 or _distance(price, session.reference) <= allowed:
            _admit(session, ts, price, context, events)
        else:
            _refuse(session, UNCONFIRMED, ts, price, context, events)


@inlined_tick_kernel
def _distance(price: float, other: float) -> float:
    return abs(price - other) / min(price, other)


@tick_kernel
def _tolerance(session: Rows, apart: int, context: Rows) -> float:
    drift = _DIFFUSION * (abs(apart) / (session.bell - session.start)) ** 0.5
    return max(session.sigma * max(context.threshold, drift), _WIGGLES * session.wiggle)


@tick_kernel
def _examine(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
    if session.ticks > 0:
        apart = ts - session.reference_ts
        then = session.marks[mark_of(session, ts), PRICE]
        if ts < session.close_ts - MINUTE and then > 0:  # a delayed tick is judged by the price of its time
            apart = MARK
            if _distance(price, then) <= _tolerance(session, apart, context):
                _record(session, ts, price, context)
                return
        allowed = _tolerance(session, apart, context)
        if _distance(price, session.reference) <= allowed:
            _release(session, price, allowed, context, events)
            _admit(session, ts, price, context, events)
            return
        if session.held and (price > session.reference) != (session.held_price[0] > session.reference):
            _release(session, session.reference, 0.0, context, events)
    # The open is held in the same way. It needs no previous close, so no gap or split can mislead it.
    session.held_ts[session.held], session.held_price[session.held] = ts, price
    session.held += 1
    lasted = abs(ts - session.held_ts[0]) >= _PERSISTENCE
    if session.held == HELD or (session.held >= context.confirmations and lasted):
        _confirm(session, context, events)


@tick_kernel
def _release(session: Rows, price: float, allowed: float, context: Rows, events: Rows) -> None:
    """The market trades at this price: held ticks near it stand, and the rest were off the market."""
    count, session.held = session.held, 0
    for index in range(count):
        if _distance(session.held_price[index], price) <= allowed:
            _admit(session, session.held_ts[index], session.held_price[index], context, events)
        else:
            _refuse(session, OFF_MARKET, session.held_ts[index], session.held_price[index], context, events)


@tick_kernel
def _confirm(session: Rows, context: Rows, events: Rows) -> None:
    """The move is real: accept the held ticks, but for any far from all the others."""
    count, before = session.held, session.reference
    session.held = 0
    middle, spread = _middle_and_spread(session, count, before)
    apart = (session.held_ts[count - 1] - session.held_ts[0]) // max(count - 1, 1)
    allowed = max(2 * _tolerance(session, apart, context), 3 * spread)
    if before > 0:
        allowed = max(allowed, _distance(middle, before) / 2)
    for index in range(count):
        ts, price = session.held_ts[index], session.held_price[index]
        on_the_way = before > 0 and min(before, middle) <= price <= max(before, middle)
        if on_the_way or _distance(price, middle) <= allowed:
            _admit(session, ts, price, context, events)
        elif index == count - 1:  # the move may be going on
            session.held_ts[0], session.held_price[0], session.held = ts, price, 1
        else:
            _refuse(session, OFF_MARKET, ts, price, context, events)


@tick_kernel
def _middle_and_spread(session: Rows, count: int, before: float) -> tuple[float, float]:
    """The held price with half of the others closest to it, and how close those are."""
    middle, spread, best = 0.0, 0.0, float("inf")
    for index in range(count):
        price, total, radius = session.held_price[index], 0.0, float("inf")
        for other in range(count):
            reach = _distance(price, session.held_price[other])
            total += reach
            within = 0
            for third in range(count):
                within += _distance(price, session.held_price[third]) <= reach
            if 2 * within > count:
                radius = min(radius, reach)
        if total < best or (total == best and abs(price - before) < abs(middle - before)):
            middle, spread, best = price, radius, total
    # Two ticks show nothing about which of them is out of line, unless there is a price before them.
    return middle, 0.0 if count == 2 and before > 0 else spread


@tick_kernel
def _refuse(session: Rows, kind: int, ts: int, price: float, context: Rows, events: Rows) -> None:
    session.screened += 1
    report(context, events, kind, ts, price, session.day)


@tick_kernel
def _admit(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
    """`_accept` for the rare paths, compiled once instead of into each."""
    _accept(session, ts, price, context, events)


@inlined_tick_kernel
def _accept(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
    if price != session.reference and session.reference > 0:
        # One jump, however large, opens the screen only a little.
        change = min(_distance(price, session.reference), session.sigma + _WIGGLES * session.wiggle)
        session.wiggle += _WIGGLE_MEMORY * (change - session.wiggle)
    session.reference, session.reference_ts = price, ts
    _record(session, ts, price, context)
    watch(session, ts, price, context, events)


@inlined_tick_kernel
def _record(session: Rows, ts: int, price: float, context: Rows) -> None:
    first = session.ticks == 0
    if first or ts < session.open_ts:
        session.open, session.open_ts = price, ts
    if first or price > session.high:
        session.high, session.high_ts = price, ts
    if first or price < session.low:
        session.low, session.low_ts = price, ts
    session.moments += ts != session.close_ts
    if ts >= session.close_ts:
        session.close, session.close_ts = price, ts
    session.ticks += 1
    context.accepted += 1

    mark, offset = mark_of(session, ts), float(ts - session.start)
    if session.marks[mark, PRICE] == 0 or offset < session.marks[mark, FIRST]:
        session.marks[mark, FIRST] = offset
    if offset >= session.marks[mark, LAST]:
        session.marks[mark, LAST], session.marks[mark, PRICE] = offset, price
