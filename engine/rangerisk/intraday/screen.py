"""The tick screen: a price far from the last one is held until later ticks follow it or leave it behind."""

from rangerisk.arrays import Rows
from rangerisk.intraday.accept import (
    WIGGLES,
    accept,
    admit,
    admit_held,
    distance,
    drop_held,
    hold,
    record,
    refuse_held,
)
from rangerisk.intraday.state import (
    HELD,
    MARK,
    OFF_MARKET,
    PRICE,
    UNCONFIRMED,
    inlined_tick_kernel,
    mark_of,
    merged_tick_kernel,
    since_open,
    tick_kernel,
)
from rangerisk.intraday.steps import carries_sweep_on, doubt_run, note_jump, take_sweep
from rangerisk.times import MINUTE, SECOND

_DIFFUSION = 4.0  # standard deviations that a price may drift between sparse ticks
_PERSISTENCE = SECOND  # one off-market block can print several times in an instant
_COPIES, _COPY_DELAY = 3, SECOND // 4  # a print that is stamped on arrival comes later by each other route
_AUCTION_MOVE, _AUCTION_SIGMAS = 0.12, 6.0  # an auction's print further off than both may be a bad one
_AUCTION_FILLS = 4  # so many prints at the very bell are an auction, with no window set
CLOSING_TIME = 30 * MINUTE  # before the bell; a closing print any earlier is only a trade


@merged_tick_kernel
def screen(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
    """Take one of the session's ticks."""
    if passes(session, ts, price, context):
        accept(session, ts, price, context, events)
    else:
        examine(session, ts, price, context, events)


@inlined_tick_kernel
def passes(session: Rows, ts: int, price: float, context: Rows) -> bool:
    """Whether the tick is plainly in line, as nearly all are."""
    near = abs(price - session.reference) <= context.threshold * session.sigma * session.reference
    return bool((near and session.held == 0 and ts >= session.close_ts) or not context.screening)


@tick_kernel
def trust(session: Rows, ts: int, price: float, closing: bool, context: Rows, events: Rows) -> None:
    """Take a tick that needs no screening."""
    allowed = _tolerance(session, ts - session.reference_ts, context)
    if session.held and (
        session.ticks == 0 or (session.held > 1 and distance(price, session.reference) > allowed)
    ):
        _confirm(session, context, events)
    if session.held:
        _release(session, price, _tolerance(session, ts - session.held_ts[0], context), context, events)
    admit(session, ts, price, context, events)
    if closing and ts >= session.bell - CLOSING_TIME:
        session.official = price


@tick_kernel
def settle(session: Rows, context: Rows, events: Rows) -> None:
    """Decide the ticks held at the close: two that agree stand, one alone only if it is nearly in line."""
    while session.held > 1 and not _may_be_one_print(session):
        _confirm(session, context, events)
    if session.held:
        ts, price = session.held_ts[0], session.held_price[0]
        count, session.held = session.held, 0
        allowed = 2 * _tolerance(session, ts - session.reference_ts, context)
        stands = (
            session.ticks == 0 or distance(price, session.reference) <= allowed or _is_auction(session, 0)
        )
        for index in range(count):
            if stands:
                admit_held(session, index, context, events)
            elif session.official or ts < session.close_ts:  # it is not the last word
                refuse_held(session, index, OFF_MARKET, context, events)
            else:
                refuse_held(session, index, UNCONFIRMED, context, events)
                session.unconfirmed = price
    if session.official:
        session.close = session.official


@tick_kernel
def _may_be_one_print(session: Rows) -> bool:
    """Of the held ticks. Those with one stamp are held apart only where their ids differ."""
    for index in range(1, session.held):
        delay = abs(session.held_ts[index] - session.held_ts[0])
        if session.held_price[index] != session.held_price[0] or not 0 < delay <= _COPY_DELAY:
            return False
    return bool(session.held <= _COPIES and session.held_ts[0] < session.bell)


@tick_kernel
def _is_auction(session: Rows, index: int) -> bool:
    expected = session.end > session.bell or 1 + session.held_copies[index] >= _AUCTION_FILLS
    near = distance(session.held_price[index], session.reference) <= max(
        _AUCTION_MOVE, _AUCTION_SIGMAS * session.sigma
    )
    return expected and near and session.held_ts[index] >= session.bell and not session.official


@tick_kernel
def _tolerance(session: Rows, apart: int, context: Rows) -> float:
    drift = _DIFFUSION * (abs(apart) / since_open(session, session.bell)) ** 0.5
    return max(session.sigma * max(context.threshold, drift), WIGGLES * session.wiggle)


@tick_kernel
def examine(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
    if session.ticks > 0:
        apart = ts - session.reference_ts
        then = session.marks[mark_of(session, ts), PRICE]
        if ts < session.close_ts - MINUTE and then > 0:  # a delayed tick is judged by the price of its time
            apart = MARK
            if distance(price, then) <= _tolerance(session, apart, context):
                record(session, ts, price, context, events)
                return
        allowed = _tolerance(session, apart, context)
        if carries_sweep_on(session, ts, price) or distance(price, session.reference) <= allowed:
            if session.held == 1 and ts < session.bell and _is_auction(session, 0):
                admit(session, ts, price, context, events)  # a straggler says nothing against the auction
                return
            _release(session, price, allowed, context, events)
            admit(session, ts, price, context, events)
            return
        if session.held and (price > session.reference) != (session.held_price[0] > session.reference):
            _release(session, session.reference, 0.0, context, events)
    # The open is held in the same way. It needs no previous close, so no gap or split can mislead it.
    hold(session, ts, price, context.has_id)
    lasted = abs(ts - session.held_ts[0]) >= _PERSISTENCE
    if session.held == HELD or (session.held >= context.confirmations and lasted):
        _confirm(session, context, events)


@tick_kernel
def _release(session: Rows, price: float, allowed: float, context: Rows, events: Rows) -> None:
    """The market trades at this price: a sweep and held ticks near it stand, and the rest were off it."""
    if not take_sweep(session, context, events):
        doubt_run(session)
    count, session.held = session.held, 0
    for index in range(count):
        if distance(session.held_price[index], price) <= allowed:
            admit_held(session, index, context, events)
        else:
            refuse_held(session, index, OFF_MARKET, context, events)


@tick_kernel
def _confirm(session: Rows, context: Rows, events: Rows) -> None:
    """The move is real: accept the held ticks, but for any far from all the others."""
    if take_sweep(session, context, events):
        return
    count, before = session.held, session.reference
    middle, spread = _middle_and_spread(session, count, before)
    note_jump(session, middle)
    apart = (session.held_ts[count - 1] - session.held_ts[0]) // max(count - 1, 1)
    allowed = max(2 * _tolerance(session, apart, context), 3 * spread)
    if before > 0:
        allowed = max(allowed, distance(middle, before) / 2)
    decided = count
    for index in range(count):
        price = session.held_price[index]
        on_the_way = before > 0 and min(before, middle) <= price <= max(before, middle)
        if on_the_way or distance(price, middle) <= allowed:
            admit_held(session, index, context, events)
        elif index == count - 1:  # the move may be going on
            decided -= 1
        else:
            refuse_held(session, index, OFF_MARKET, context, events)
    drop_held(session, 0, decided)


@tick_kernel
def _middle_and_spread(session: Rows, count: int, before: float) -> tuple[float, float]:
    """The held price with half of the others closest to it, and how close those are."""
    middle, spread, best = 0.0, 0.0, float("inf")
    for index in range(count):
        price, total, radius = session.held_price[index], 0.0, float("inf")
        for other in range(count):
            reach = distance(price, session.held_price[other])
            total += reach
            within = 0
            for third in range(count):
                within += distance(price, session.held_price[third]) <= reach
            if 2 * within > count:
                radius = min(radius, reach)
        if total < best or (total == best and abs(price - before) < abs(middle - before)):
            middle, spread, best = price, radius, total
    # Two ticks show nothing about which of them is out of line, unless there is a price before them.
    return middle, 0.0 if count == 2 and before > 0 else spread
