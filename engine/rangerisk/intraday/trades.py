"""Keeps a session's latest and most extreme trades apart, so that its bar can do without any of them."""

from rangerisk.arrays import Rows
from rangerisk.intraday.state import (
    FIRST,
    LAST,
    MARKS,
    OFF_MARKET,
    PRICE,
    TAKEN,
    UNCONFIRMED,
    inlined_tick_kernel,
    mark_of,
    tick_kernel,
)
from rangerisk.intraday.trade_state import EARLIEST, HIGHEST, LATEST, LOWEST, ORDER, RANKED, RECENT
from rangerisk.market.ticks import NO_ID


@inlined_tick_kernel
def put(trade: Rows, id: int, ts: int, price: float, order: int) -> None:
    trade.id, trade.ts, trade.price, trade.order = id, ts, price, order


@inlined_tick_kernel
def outranks(rank: int, ts: int, price: float, order: int, other: Rows) -> bool:
    """Ties go as they do in the bar: the first to arrive is the high, low or open, and the last the close."""
    if rank == LATEST:
        return ts > other.ts or (ts == other.ts and order > other.order)
    if rank == EARLIEST:
        return ts < other.ts or (ts == other.ts and order < other.order)
    if price == other.price:
        return order < other.order
    return (price > other.price) == (rank == HIGHEST)


@tick_kernel
def begin(own: Rows, session: Rows) -> None:
    """What the session holds so far came without ids, so it is settled."""
    own.begun, own.settled_ticks = 1, session.ticks
    if session.ticks:
        put(own.settled[HIGHEST], NO_ID, session.high_ts, session.high, 0)
        put(own.settled[LOWEST], NO_ID, session.low_ts, session.low, 0)
        put(own.settled[EARLIEST], NO_ID, session.open_ts, session.open, 0)
        put(own.settled[LATEST], NO_ID, session.close_ts, session.close, 0)
        for mark in range(MARKS):
            for part in (FIRST, LAST, PRICE):
                own.marks[mark, part] = session.marks[mark, part]


@tick_kernel
def expect(own: Rows, id: int, ts: int, price: float) -> None:
    """A trade goes to the screen, which knows it by its time and price alone."""
    put(own.undecided_trades[own.undecided], id, ts, price, 0)
    own.undecided += 1


@tick_kernel
def drop_undecided(own: Rows, place: int) -> None:
    own.undecided -= 1
    for index in range(place, own.undecided):
        later = own.undecided_trades[index + 1]
        put(own.undecided_trades[index], later.id, later.ts, later.price, 0)


@tick_kernel
def follow_screen(own: Rows, session: Rows, first: int, context: Rows, events: Rows) -> None:
    """Learn what the screen decided from its events since the first, and take those of kind TAKEN out."""
    kept = first
    for index in range(first, context.events):
        kind, ts, price = events[index].kind, events[index].ts, events[index].value
        if kind == TAKEN:
            _keep(own, session, _identify(own, ts, price), ts, price)
            continue
        if kind in (OFF_MARKET, UNCONFIRMED):
            place = own.refused_count % len(own.refused_trades)
            put(own.refused_trades[place], _identify(own, ts, price), ts, price, 0)
            own.refused_count += 1
        event, detail = events[kept], events[index].detail
        event.kind, event.row, event.ts, event.value, event.detail = kind, context.row, ts, price, detail
        kept += 1
    context.events = kept


@tick_kernel
def _identify(own: Rows, ts: int, price: float) -> int:
    for place in range(own.undecided):
        trade = own.undecided_trades[place]
        if trade.ts == ts and trade.price == price:
            id = trade.id
            drop_undecided(own, place)
            return id
    return NO_ID


@tick_kernel
def _keep(own: Rows, session: Rows, id: int, ts: int, price: float) -> None:
    """Put the trade among the recent ones. The one that leaves them takes a rank, or is settled."""
    own.order += 1
    order = own.order
    if id != NO_ID:
        id, ts, price, order = _swap(own.recent[own.recent_count % RECENT], id, ts, price, order)
        own.recent_count += 1
        for rank in (HIGHEST, LOWEST, EARLIEST):
            if id == NO_ID:
                return
            weakest = own.ranked[rank, own.weakest[rank]]
            if weakest.id == NO_ID or outranks(rank, ts, price, order, weakest):
                id, ts, price, order = _swap(weakest, id, ts, price, order)
                find_weakest(own, rank)
        if id == NO_ID:
            return
    for rank in range(4):
        if own.settled_ticks == 0 or outranks(rank, ts, price, order, own.settled[rank]):
            put(own.settled[rank], id, ts, price, order)
            own.in_doubt[rank] = 0
    own.settled_ticks += 1
    add_to_marks(own.marks, session, ts, price, order)


@inlined_tick_kernel
def _swap(trade: Rows, id: int, ts: int, price: float, order: int) -> tuple[int, int, float, int]:
    old = trade.id, trade.ts, trade.price, trade.order
    put(trade, id, ts, price, order)
    return old


@tick_kernel
def find_weakest(own: Rows, rank: int) -> None:
    weakest = 0
    for place in range(RANKED):
        trade, other = own.ranked[rank, place], own.ranked[rank, weakest]
        if trade.id == NO_ID:
            weakest = place
            break
        if outranks(rank, other.ts, other.price, other.order, trade):
            weakest = place
    own.weakest[rank] = weakest


@tick_kernel
def add_to_marks(marks: Rows, session: Rows, ts: int, price: float, order: int) -> None:
    mark, offset = mark_of(session, ts), float(ts - session.start)
    empty = marks[mark, PRICE] == 0
    if empty or offset < marks[mark, FIRST]:
        marks[mark, FIRST] = offset
    if empty or offset > marks[mark, LAST] or (offset == marks[mark, LAST] and order > marks[mark, ORDER]):
        marks[mark, LAST], marks[mark, PRICE], marks[mark, ORDER] = offset, price, order
