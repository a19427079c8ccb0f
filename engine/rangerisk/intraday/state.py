"""One symbol's open session, as a row that the kernels update in place."""

import numpy as np

from rangerisk.arrays import Rows
from rangerisk.jit import kernel
from rangerisk.policy import LONGEST_WINDOW, MOST_CONFIRMATIONS
from rangerisk.times import MINUTE, NO_DAY

MARK = 5 * MINUTE
MARKS = 300  # 25 hours
FIRST, LAST, PRICE = (
    0,
    1,
    2,
)  # of a mark; its times count from the session's start, so floats hold them exactly
HELD = MOST_CONFIRMATIONS
BUCKET_MINUTES = 30
BUCKETS = 50

# Checkpoints keep rows in exactly this layout, so a change to it needs a migration.
SESSION = np.dtype(
    [
        # What outlasts a session.
        ("closed_through", "<i8"),  # the last day with a bar
        ("next_day", "<i8"),  # the session after that one
        ("clock", "<i8"),  # the latest trusted stamp
        ("seen", "<i8"),  # ticks taken from the queue
        ("seen_at_gap", "<i8"),  # `seen` when records were last lost
        ("arrived", "<i8"),  # wall time of the last tick
        ("day", "<i8"),  # NO_DAY between sessions
        # Ticks outside the sessions, since they were last reviewed.
        ("outside_ticks", "<i8"),
        ("far_ticks", "<i8"),  # those of them beyond any extended hours
        ("outside_first", "<i8"),
        ("far_last", "<i8"),
        ("closed_day_ticks", "<i8"),  # and those in the usual hours of a day with no session
        ("closed_day_first", "<i8"),
        ("closed_day_last", "<i8"),
        ("closed_day_prices", "<f4", 4),  # open, high, low and close, which make no bar
        # The last prints, and sweeps through the book.
        ("official", "<f8"),  # the closing print's price
        ("unconfirmed", "<f8"),  # that of a last tick that was refused
        ("doubted_high", "<f8"),  # the ends of refused runs that stepped one way
        ("doubted_low", "<f8"),
        ("leap_from", "<f8"),  # the first accepted jump of a size that markets hardly make
        ("leap_to", "<f8"),
        ("sweep_step", "<f8"),  # the largest of the last accepted run, with its sign
        ("sweep_price", "<f8"),
        ("sweep_ts", "<i8"),
        ("held_copies", "<u4", HELD),  # further ticks with a held one's time and price
        # The session's hours. The first three are 0 where it has no night.
        ("night_end", "<i8"),
        ("day_open", "<i8"),
        ("skipped", "<i8"),
        ("start", "<i8"),
        ("bell", "<i8"),
        ("end", "<i8"),
        ("break_start", "<i8"),
        ("break_end", "<i8"),
        ("beyond", "<i8"),  # ticks in a row stamped past the grace period
        ("closing", "<i8"),
        ("lost_records", "<i8"),
        # The bar.
        ("open", "<f8"),
        ("high", "<f8"),
        ("low", "<f8"),
        ("close", "<f8"),
        ("open_ts", "<i8"),
        ("high_ts", "<i8"),
        ("low_ts", "<i8"),
        ("close_ts", "<i8"),
        ("ticks", "<i8"),
        ("moments", "<i8"),  # distinct stamps
        # The screen.
        ("sigma", "<f8"),
        ("reference", "<f8"),
        ("reference_ts", "<i8"),
        ("wiggle", "<f8"),  # the recent size of a price change
        ("screened", "<i8"),
        ("held", "<i8"),
        ("held_ts", "<i8", HELD),
        ("held_price", "<f8", HELD),
        # The monitor.
        ("floor", "<f8"),
        ("cap", "<f8"),
        ("minute", "<i8"),
        ("minute_end", "<i8"),
        ("minute_base", "<f8"),
        ("minute_weight", "<f8"),
        ("watched", "<f8"),
        ("earlier_minutes", "<f8"),
        ("window_realized", "<f8"),
        ("window_expected", "<f8"),
        ("trigger", "<f8"),
        ("level", "<i8"),
        ("episode_ts", "<i8"),
        ("hot_ts", "<i8"),
        ("minutes", "<f4", LONGEST_WINDOW),
        ("expected", "<f4", BUCKETS),  # variance a minute
        ("observed", "<f4", BUCKETS),  # variance in the bucket
        ("marks", "<f8", (MARKS, 3)),  # last, so that a checkpoint can leave out the unused ones
    ]
)
MARKS_AT = SESSION.fields["marks"][1]  # type: ignore[index]
MARK_BYTES = SESSION["marks"].itemsize // MARKS

# What the kernels report.
EVENT = np.dtype(
    [
        *(("kind", "i2"), ("flags", "u2"), ("row", "i4"), ("ts", "i8"), ("value", "f8"), ("detail", "i8")),
        ("id", "i8"),  # this and the flags are set for LATE
    ]
)
LATE, FUTURE, OFF_MARKET, UNCONFIRMED, BELOW_FLOOR, ABOVE_CAP, SPIKE = range(7)
CANCELLED = 7
TAKEN = 8  # went into the bar. Only `trades` sees these
REJECTED = {FUTURE: "future", OFF_MARKET: "off_market", UNCONFIRMED: "unconfirmed", CANCELLED: "cancelled"}

# The settings that the kernels read, and their running tallies for one call.
CONTEXT = np.dtype(
    [
        ("grace", "i8"),
        ("horizon", "i8"),  # a lone tick stamped after this opens no session
        ("screening", "i8"),
        ("threshold", "f8"),
        ("confirmations", "i8"),
        ("window", "i8"),
        ("spike_ratio", "f8"),
        ("spike_reset", "f8"),
        ("escalation", "f8"),
        ("cooldown", "i8"),
        ("row", "i8"),
        ("tracked", "i8"),  # the row's trades can be cancelled
        ("has_id", "i8"),  # the tick in the screen has one
        ("events", "i8"),
        ("accepted", "i8"),
        ("outside", "i8"),
    ]
)

# What a queued tick has besides its time and price, where its feed gives any of it.
TAG = np.dtype([("id", "<i8"), ("flags", "<u2")], align=True)
REPLACES = 0x80  # a flag of our own: first take out the trade with this id
CANCEL_DAY = NO_DAY + 3  # a cancel's place in the queue does not depend on its time

# These kernels allocate nothing, and counting references to their arguments would double the cost of a tick.
entry_kernel = kernel(_nrt=False)
# These are for other kernels to call, never Python. They compile far faster without wrappers for it, and
# are cached as a part of their callers.
_INNER = {"_nrt": False, "cache": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
tick_kernel = kernel(**_INNER)
inlined_tick_kernel = kernel(**_INNER, forceinline=True)
# For one with a single caller, of which it becomes a part: otherwise all that it calls is optimized twice.
merged_tick_kernel = kernel(**_INNER, inline="always")


@tick_kernel
def report(context: Rows, events: Rows, kind: int, ts: int, value: float, detail: int) -> None:
    event = events[context.events]
    event.kind, event.row, event.ts, event.value, event.detail = kind, context.row, ts, value, detail
    context.events += 1


@tick_kernel
def report_tagged(
    context: Rows, events: Rows, kind: int, ts: int, value: float, detail: int, id: int, flags: int
) -> None:
    events[context.events].id, events[context.events].flags = id, flags
    report(context, events, kind, ts, value, detail)


@inlined_tick_kernel
def since_open(session: Rows, ts: int) -> int:
    """Time from the open to the bell at most, less the closed days between a night and its day."""
    offset = min(ts, session.bell) - session.start
    if session.skipped and offset >= session.day_open - session.start - session.skipped:
        return max(offset - session.skipped, 0)
    return offset


@inlined_tick_kernel
def mark_of(session: Rows, ts: int) -> int:
    """The first 5-minute mark at or after the time. The auction belongs to the last one."""
    return max(since_open(session, ts) - 1, 0) // MARK


@inlined_tick_kernel
def elapsed(session: Rows, ts: int) -> int:
    """Trading time from the open."""
    paused = max(0, min(ts, session.break_end) - session.break_start)
    return since_open(session, ts) - paused
