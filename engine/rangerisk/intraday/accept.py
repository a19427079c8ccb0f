"""What becomes of a tick once the screen has decided: into the bar, or into the rejects."""

from rangerisk.arrays import Rows
from rangerisk.intraday.monitor import watch
from rangerisk.intraday.state import (
    FIRST,
    LAST,
    PRICE,
    TAKEN,
    inlined_tick_kernel,
    mark_of,
    report,
    tick_kernel,
)

WIGGLES = 4.0  # how many recent price changes a price may move at once, for fast markets and coarse ticks
_WIGGLE_MEMORY = 0.1


@inlined_tick_kernel
def distance(price: float, other: float) -> float:
    return abs(price - other) / min(price, other)


@tick_kernel
def hold(session: Rows, ts: int, price: float, has_id: bool) -> None:
    """Without an id, a tick with a held one's time and price may be that one again, so it adds no weight."""
    for index in range(0 if has_id else session.held):
        if session.held_ts[index] == ts and session.held_price[index] == price:
            session.held_copies[index] += 1
            return
    session.held_ts[session.held], session.held_price[session.held] = ts, price
    session.held_copies[session.held] = 0
    session.held += 1


@tick_kernel
def drop_held(session: Rows, first: int, count: int) -> None:
    """Forget so many held ticks, from that place on."""
    session.held -= count
    for index in range(first, session.held):
        session.held_ts[index] = session.held_ts[index + count]
        session.held_price[index] = session.held_price[index + count]
        session.held_copies[index] = session.held_copies[index + count]


@tick_kernel
def admit_held(session: Rows, index: int, context: Rows, events: Rows) -> None:
    for _ in range(1 + session.held_copies[index]):
        admit(session, session.held_ts[index], session.held_price[index], context, events)


@tick_kernel
def refuse_held(session: Rows, index: int, kind: int, context: Rows, events: Rows) -> None:
    for _ in range(1 + session.held_copies[index]):
        session.screened += 1
        report(context, events, kind, session.held_ts[index], session.held_price[index], session.day)


@tick_kernel
def admit(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
    """`accept` for the rare paths, compiled once instead of into each."""
    accept(session, ts, price, context, events)


@inlined_tick_kernel
def accept(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
    if price != session.reference and session.reference > 0:
        # One jump, however large, opens the screen only a little.
        change = min(distance(price, session.reference), session.sigma + WIGGLES * session.wiggle)
        session.wiggle += _WIGGLE_MEMORY * (change - session.wiggle)
    session.reference, session.reference_ts = price, ts
    record(session, ts, price, context, events)
    watch(session, ts, price, context, events)


@inlined_tick_kernel
def record(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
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
    if context.tracked:
        report(context, events, TAKEN, ts, price, 0)

    mark, offset = mark_of(session, ts), float(ts - session.start)
    if session.marks[mark, PRICE] == 0 or offset < session.marks[mark, FIRST]:
        session.marks[mark, FIRST] = offset
    if offset >= session.marks[mark, LAST]:
        session.marks[mark, LAST], session.marks[mark, PRICE] = offset, price
