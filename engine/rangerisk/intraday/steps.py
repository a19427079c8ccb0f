"""Held ticks that step one way through several prices, as an order does that sweeps the book."""

from rangerisk.arrays import Rows
from rangerisk.intraday.accept import admit_held, distance, drop_held
from rangerisk.intraday.state import tick_kernel
from rangerisk.times import SECOND

_FEWEST_STEPS = 3
_LARGEST_STEP = 0.6  # of the whole move; a larger one is a jump, and a bad print makes those too
_LEAST_LEAP, _LEAP_SIGMAS = 0.08, 8.0
_PAUSE = 2 * SECOND  # a sweep that has been quiet for longer is over
_GROWTH = 3.0  # a book thins out, so the next step may be this many times the largest so far


@tick_kernel
def _run(session: Rows) -> tuple[int, int, int, float]:
    """Of the held ticks that lead one way from the last price: how many there are, their steps, how many of
    them make a sweep, and the largest step."""
    start = session.reference or session.held_price[0]  # the open is held too
    previous, steps, swept, largest, latest = start, 0, 0, 0.0, 0.0
    direction = 1.0 if session.held_price[0 if session.reference else session.held - 1] > start else -1.0
    for index in range(session.held):
        price = session.held_price[index]
        step = direction * (price - previous)
        if steps > 1 and -latest / 2 < step < 0:  # another venue's fill, a little behind
            continue
        if step < 0:
            return index, steps, swept, direction * largest
        previous, steps, largest = price, steps + (step > 0), max(largest, step)
        latest = step or latest
        if steps >= _FEWEST_STEPS and largest <= _LARGEST_STEP * abs(price - start):
            swept = index + 1
    return session.held, steps, swept, direction * largest


@tick_kernel
def take_sweep(session: Rows, context: Rows, events: Rows) -> bool:
    """Accept the first held ticks if they are a sweep. Any others stay held."""
    if session.held < _FEWEST_STEPS or session.reference == 0:
        return False
    _, _, swept, step = _run(session)
    if swept:
        for index in range(swept):
            admit_held(session, index, context, events)
        drop_held(session, 0, swept)
        session.sweep_step, session.sweep_price, session.sweep_ts = (
            step,
            session.reference,
            session.reference_ts,
        )
    return swept > 0


@tick_kernel
def note_jump(session: Rows, middle: float) -> None:
    """The held ticks around that price are about to be accepted: as the start of a sweep, or as a leap."""
    length, steps, _, step = _run(session)
    last, before = session.held - 1, session.reference
    back_from_sweep = before == session.sweep_price and (middle - before) * session.sweep_step < 0
    if length == session.held and steps > 1:  # many fills at few prices
        session.sweep_step, session.sweep_price = step, session.held_price[last]
        session.sweep_ts = session.held_ts[last]
    if before == 0:
        return
    first = session.held_price[0]
    if steps > 1 and abs(first - before) <= _LARGEST_STEP * abs(session.held_price[length - 1] - before):
        return
    least = max(_LEAST_LEAP, _LEAP_SIGMAS * session.sigma)
    if session.leap_to:
        least = 2 * distance(session.leap_from, session.leap_to)
    if not back_from_sweep and distance(middle, before) > least:
        session.leap_from, session.leap_to = before, middle


@tick_kernel
def carries_sweep_on(session: Rows, ts: int, price: float) -> bool:
    if session.held or session.sweep_step == 0 or abs(ts - session.sweep_ts) > _PAUSE:
        return False
    growth = (price - session.sweep_price) / session.sweep_step
    if not 0 <= growth <= _GROWTH:
        return False
    session.sweep_step *= max(growth, 1.0)
    session.sweep_price, session.sweep_ts = price, ts
    return True


@tick_kernel
def doubt_run(session: Rows) -> None:
    """The held ticks are about to be refused. Note how far they went, if they stepped one way."""
    if session.held < _FEWEST_STEPS or session.reference == 0:
        return
    length, steps, _, step = _run(session)
    if steps >= _FEWEST_STEPS:
        for index in range(length):
            price = session.held_price[index]
            if step > 0:
                session.doubted_high = max(session.doubted_high, price)
            elif session.doubted_low == 0 or price < session.doubted_low:
                session.doubted_low = price
