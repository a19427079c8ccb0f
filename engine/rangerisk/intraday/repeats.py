"""Finds the ticks that a feed has sent before: the same id, time and price."""

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints, Rows
from rangerisk.intraday.state import REPLACES, entry_kernel
from rangerisk.intraday.trade_state import SEEN
from rangerisk.market.ticks import CANCEL, NO_ID

_MIX = 0x2545F4914F6CDD1D  # odd, so that multiplying by it loses nothing


def find_repeats(trades: Rows, slots: Ints, ts: Ints, price: Floats, tags: Rows) -> Bools:
    """Which ticks are repeats, given each one's row of `trades`. Flags the corrections among the others."""
    cancels = tags["flags"] & CANCEL != 0
    hashes = np.where(cancels, -1, price.view(np.int64))
    for column in (ts, tags["id"]):
        hashes = (hashes ^ (hashes >> 29)) * _MIX + column
    repeats = np.zeros(len(ts), bool)
    _find(trades, slots, hashes, ts.copy(), tags, repeats)
    return repeats


@entry_kernel
def _find(trades: Rows, slots: Ints, hashes: Ints, ts: Ints, tags: Rows, repeats: Bools) -> None:
    for index in range(len(slots)):
        tag = tags[index]
        if tag.id == NO_ID:
            continue
        own, wanted, found = trades[slots[index]], hashes[index], 0
        if ts[index] <= own.seen_ts and tag.id <= own.seen_id:
            for place in range(SEEN):
                found += own.seen[place] == wanted
        own.seen_ts, own.seen_id = max(own.seen_ts, ts[index]), max(own.seen_id, tag.id)
        if tag.flags & CANCEL:
            own.cancel_id, own.cancel_ts, own.cancel_repeated = tag.id, ts[index], found
        else:
            if tag.id == own.cancel_id:
                if not own.cancel_repeated and ts[index] == own.cancel_ts:
                    found = 0  # a correction that leaves the time and price as they were
                tag.flags |= REPLACES  # a second correction's cancel looks like a repeat of the first's
            own.cancel_id = NO_ID
        repeats[index] = found > 0
        if not found:
            own.seen[own.seen_count % SEEN] = wanted
            own.seen_count += 1
