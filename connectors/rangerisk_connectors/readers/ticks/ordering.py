"""Gives a file's ticks in order of time where the file does not."""

from collections.abc import Callable, Iterator

from rangerisk.errors import InputError
from rangerisk.market.tick_order import is_disordered, sort_by_time
from rangerisk.market.ticks import TickBatch

_READ_AHEAD = 2**19  # ticks and rejects; disorder that begins later is left to the engine's backfill
_BATCH = 2**17


def oldest_first(batches: Iterator[TickBatch], on_sort: Callable[[], None]) -> Iterator[TickBatch]:
    """A file that is out of order is read whole, and sorted in memory. Any other passes through as it is."""
    read, count, disordered, fault = [], 0, None, None
    try:
        for batch in batches:
            read.append(batch)
            count += len(batch) + len(batch.rejects)
            if disordered is None and count >= _READ_AHEAD and not (disordered := is_disordered(read)):
                break
    except InputError as error:  # the ticks before it are used
        fault = error
    if disordered or (disordered is None and is_disordered(read)):
        on_sort()
        whole = sort_by_time(read)
        starts = range(0, len(whole), _BATCH)
        read = [
            whole.select(slice(start, start + _BATCH), None if start else whole.rejects) for start in starts
        ]
    while read:
        yield read.pop(0)
    if fault:
        raise fault
    yield from batches
