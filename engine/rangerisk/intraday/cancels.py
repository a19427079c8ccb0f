"""Takes a cancelled trade out of the open session."""

from rangerisk.arrays import Rows
from rangerisk.intraday.accept import drop_held
from rangerisk.intraday.state import FIRST, LAST, OFF_MARKET, PRICE, mark_of, report, tick_kernel
from rangerisk.intraday.trade_state import EARLIEST, HIGHEST, LATEST, LOWEST, ORDER, RANKED, RECENT
from rangerisk.intraday.trades import drop_undecided, find_weakest, outranks
from rangerisk.market.ticks import NO_ID

_KEPT = RECENT + 3 * RANKED


@tick_kernel
def cancel(own: Rows, session: Rows, id: int, context: Rows, events: Rows) -> float:
    """Gives the trade's price, or 0 where it is not among those that can be taken out."""
    if id == own.official_id:
        session.official = 0.0
    for place in range(own.undecided):
        trade = own.undecided_trades[place]
        if trade.id == id:
            ts, price = trade.ts, trade.price
            drop_undecided(own, place)
            _unhold(session, ts, price)
            report(context, events, OFF_MARKET, ts, price, session.day)
            return price
    for place in range(_KEPT):
        trade = _kept(own, place)
        if trade.id == id:
            trade.id = NO_ID
            if place >= RECENT:
                find_weakest(own, (place - RECENT) // RANKED)
            _restate(own, session, trade.ts, trade.price)
            return trade.price
    for place in range(len(own.refused_trades)):
        trade = own.refused_trades[place]
        if trade.id == id:
            trade.id = NO_ID
            if trade.price == session.doubted_high:
                session.doubted_high = 0.0
            if trade.price == session.doubted_low:
                session.doubted_low = 0.0
            return trade.price
    return 0.0


@tick_kernel
def note_unmatched(own: Rows, id: int) -> None:
    """The trade is settled, or of another session, or still to come."""
    for rank in range(4):
        if own.settled_ticks and (own.settled[rank].id == id or own.settled[rank].id == NO_ID):
            own.in_doubt[rank] = 1
    was_cancelled(own, id)  # so that it is listed once
    own.early_cancels[own.early_count % len(own.early_cancels)] = id
    own.early_count += 1


@tick_kernel
def was_cancelled(own: Rows, id: int) -> bool:
    """Whether a cancel came before this trade. It counts for one trade only."""
    for place in range(min(own.early_count, len(own.early_cancels))):
        if own.early_cancels[place] == id:
            own.early_cancels[place] = NO_ID
            return True
    return False


@tick_kernel
def _kept(own: Rows, place: int) -> Rows:
    if place < RECENT:
        return own.recent[place]
    return own.ranked[(place - RECENT) // RANKED, (place - RECENT) % RANKED]


@tick_kernel
def _unhold(session: Rows, ts: int, price: float) -> None:
    for index in range(session.held):
        if session.held_ts[index] == ts and session.held_price[index] == price:
            if session.held_copies[index]:
                session.held_copies[index] -= 1
            else:
                drop_held(session, index, 1)
            return


@tick_kernel
def _restate(own: Rows, session: Rows, ts: int, price: float) -> None:
    """Make the bar again, without the trade of that time and price."""
    session.ticks -= 1
    own.taken_out += 1
    session.moments = min(session.moments, session.ticks)
    session.high_ts, session.high = _best(own, HIGHEST)
    session.low_ts, session.low = _best(own, LOWEST)
    session.open_ts, session.open = _best(own, EARLIEST)
    session.close_ts, session.close = _best(own, LATEST)
    if session.reference == price or session.ticks == 0:
        session.reference, session.reference_ts = session.close, session.close_ts
        session.watched, session.sweep_step = session.close, 0.0

    mark = mark_of(session, ts)
    first, last = own.marks[mark, FIRST], own.marks[mark, LAST]
    close, order = own.marks[mark, PRICE], own.marks[mark, ORDER]
    for place in range(_KEPT):
        trade = _kept(own, place)
        if trade.id != NO_ID and mark_of(session, trade.ts) == mark:
            offset = float(trade.ts - session.start)
            first = offset if close == 0 else min(first, offset)
            if close == 0 or offset > last or (offset == last and trade.order > order):
                last, close, order = offset, trade.price, float(trade.order)
    session.marks[mark, FIRST], session.marks[mark, LAST], session.marks[mark, PRICE] = first, last, close


@tick_kernel
def _best(own: Rows, rank: int) -> tuple[int, float]:
    best, found = own.settled[rank], own.settled_ticks > 0
    for place in range(_KEPT):
        trade = _kept(own, place)
        if trade.id != NO_ID and (not found or outranks(rank, trade.ts, trade.price, trade.order, best)):
            best, found = trade, True
    return (best.ts, best.price) if found else (0, 0.0)
