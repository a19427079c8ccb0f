"""What is kept for a symbol whose trades have ids. Symbols without ids have no such row."""

import numpy as np

from rangerisk.intraday.state import HELD, MARKS

SEEN = 256  # ticks among which a repeat is noticed
RECENT = 200  # accepted trades that can be cancelled, whatever their price
RANKED = 32  # and as many of the highest, the lowest and the earliest: 16, and room for cancels among them
HIGHEST, LOWEST, EARLIEST, LATEST = range(4)
REMEMBERED = 17  # of each rank, after the close
CLOSED_SESSIONS = 5
_OTHERS = 32

# `order` counts arrivals, for ties in time. An empty place has the id 0.
TRADE = np.dtype([("id", "<i8"), ("ts", "<i8"), ("price", "<f8"), ("order", "<i8")])

# A closed session: the ids and prices that could be its high, low, open and close.
CLOSED = np.dtype(
    [
        ("day", "<i8"),
        ("bar", "<f8", 4),  # open, high, low and close, as it closed
        ("ids", "<i8", (4, REMEMBERED)),
        ("prices", "<f8", (4, REMEMBERED)),  # 0 once cancelled
    ]
)

# Checkpoints keep rows in exactly this layout, so a change to it needs a migration.
TRADES = np.dtype(
    [
        # Repeats.
        ("seen", "<i8", SEEN),  # hashes of id, time and price
        ("seen_count", "<i8"),
        ("seen_ts", "<i8"),  # the latest time and the highest id: what is past either is no repeat
        ("seen_id", "<i8"),
        ("cancel_id", "<i8"),  # of the symbol's last message, if that was a cancel
        ("cancel_ts", "<i8"),
        ("cancel_repeated", "<i8"),
        ("closed", CLOSED, CLOSED_SESSIONS),  # the newest first
        # The open session. Its bar is always the settled part with the trades that can still be cancelled.
        ("begun", "<i8"),
        ("order", "<i8"),
        ("taken_out", "<i8"),  # trades that were in the bar, and are cancelled
        ("official_id", "<i8"),
        ("undecided", "<i8"),
        ("undecided_trades", TRADE, HELD + 1),  # in the screen
        ("refused_count", "<i8"),
        ("refused_trades", TRADE, _OTHERS),
        ("early_count", "<i8"),
        ("early_cancels", "<i8", _OTHERS),  # ids that were cancelled before any trade had them
        ("recent_count", "<i8"),
        ("recent", TRADE, RECENT),
        ("ranked", TRADE, (3, RANKED)),
        ("weakest", "<i8", 3),  # the place in each rank that is given up next
        ("settled_ticks", "<i8"),
        ("settled", TRADE, 4),  # the settled part's trade of each rank
        ("in_doubt", "<i8", 4),  # a cancel may have been for that trade
        ("marks", "<f8", (MARKS, 4)),  # as a session's, and the last trade's order
    ]
)
ORDER = 3
