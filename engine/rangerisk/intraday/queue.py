"""The ticks that wait for a decision, row after row in shared columns; and how they are saved."""

from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints, Rows
from rangerisk.intraday.state import TAG
from rangerisk.jit import kernel
from rangerisk.market.ticks import TickBatch

# As checkpoints keep ticks. Those with tags follow one marking byte, so their length is odd.
QUEUED = np.dtype([("ts", "<i8"), ("price", "<f8")])
TAGGED = np.dtype([*QUEUED.descr, ("id", "<i8"), ("flags", "<u2")])
NO_TAGS = np.zeros(0, TAG)


class Ticks(NamedTuple):
    ts: Ints
    price: Floats
    tags: Rows = NO_TAGS  # empty where no tick has an id or a flag

    @classmethod
    def of(cls, batch: TickBatch) -> "Ticks":
        if batch.ids is None and batch.flags is None:
            return cls(batch.ts, batch.price)
        return cls.tagged(batch.ts, batch.price, batch.ids, batch.flags)

    @classmethod
    def tagged(cls, ts: Ints, price: Floats, ids: Ints | None, flags: Ints | None) -> "Ticks":
        tags = np.zeros(len(ts), TAG)
        tags["id"], tags["flags"] = 0 if ids is None else ids, 0 if flags is None else flags
        return cls(ts, price, tags)

    @classmethod
    def unpack(cls, *runs: bytes) -> "Ticks":
        """The ticks of packed runs, one after another."""
        ticks = np.zeros(sum(map(count_packed, runs)), TAGGED)
        start = 0
        for run in runs:
            own = np.frombuffer(run, TAGGED, offset=1) if len(run) % 2 else np.frombuffer(run, QUEUED)
            ticks[list(own.dtype.names or ())][start : start + len(own)] = own
            start += len(own)
        ts, price = ticks["ts"].copy(), ticks["price"].copy()
        if any(len(run) % 2 for run in runs):
            return cls.tagged(ts, price, ticks["id"], ticks["flags"])
        return cls(ts, price)

    def pack(self) -> bytes:
        tagged = self.tags["id"].any() or self.tags["flags"].any()
        ticks = np.empty(len(self.ts), TAGGED if tagged else QUEUED)
        ticks["ts"], ticks["price"] = self.ts, self.price
        if not tagged:
            return ticks.tobytes()
        ticks["id"], ticks["flags"] = self.tags["id"], self.tags["flags"]
        return b"T" + ticks.tobytes()

    def select(self, rows: Bools | Ints | slice) -> "Ticks":
        return Ticks(self.ts[rows], self.price[rows], self.tags[rows] if len(self.tags) else NO_TAGS)

    def flagged(self, flags: int) -> Bools:
        return self.tags["flags"] & flags != 0 if len(self.tags) else np.zeros(len(self.ts), bool)


def count_packed(run: bytes) -> int:
    return len(run) // (TAGGED if len(run) % 2 else QUEUED).itemsize


class TickQueue:
    """A row's ticks lie from its head to its stop. The router moves the heads."""

    def __init__(self) -> None:
        self.heads, self.stops = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.ticks, self.day = Ticks(np.zeros(0, np.int64), np.zeros(0)), np.zeros(0, np.int32)

    def grow(self, extra: int) -> None:
        self.heads, self.stops = (np.pad(ends, (0, extra)) for ends in (self.heads, self.stops))

    def append(self, row_of: Ints, symbol: Ints, ticks: Ticks, day: Ints) -> Ints:
        """Put ticks behind those that wait; a negative `row_of` drops them. Gives the rows that got any."""
        counts = np.zeros(len(self.heads), np.int64)
        _count(row_of, symbol, counts)
        waiting = self.waiting
        total = waiting + int(counts.sum())
        tags = np.zeros(total, TAG) if len(ticks.tags) or (waiting and len(self.ticks.tags)) else NO_TAGS
        fresh, days = Ticks(np.empty(total, np.int64), np.empty(total), tags), np.empty(total, np.int32)
        _move_waiting(self.heads, self.stops, counts, *self.ticks, self.day, *fresh, days)
        _append(self.stops, row_of, symbol, *ticks, day, *fresh, days)
        self.ticks, self.day = fresh, days
        return np.flatnonzero(counts)

    @property
    def waiting(self) -> int:
        return int((self.stops - self.heads).sum())

    def lengths(self, rows: Ints) -> Ints:
        return self.stops[rows] - self.heads[rows]

    def first(self, rows: Ints) -> tuple[Ints, Ints]:
        return self.ticks.ts[self.heads[rows]], self.day[self.heads[rows]]

    def of_row(self, row: int) -> Ticks:
        return self.ticks.select(slice(self.heads[row], self.stops[row]))

    def drop(self, row: int, count: int) -> None:
        self.heads[row] += count


@kernel(_nrt=False)
def _count(row_of: Ints, symbol: Ints, counts: Ints) -> None:
    for index in range(len(symbol)):
        if row_of[symbol[index]] >= 0:
            counts[row_of[symbol[index]]] += 1


@kernel(_nrt=False)
def _move_waiting(
    heads: Ints,
    stops: Ints,
    counts: Ints,
    ts: Ints,
    price: Floats,
    tags: Rows,
    day: Ints,
    to_ts: Ints,
    to_price: Floats,
    to_tags: Rows,
    to_day: Ints,
) -> None:
    position = 0
    for row in range(len(heads)):
        head, heads[row] = heads[row], position
        for index in range(head, stops[row]):
            to_ts[position], to_price[position], to_day[position] = ts[index], price[index], day[index]
            if len(tags):
                to_tags[position].id, to_tags[position].flags = tags[index].id, tags[index].flags
            position += 1
        stops[row] = position
        position += counts[row]


@kernel(_nrt=False)
def _append(
    stops: Ints,
    row_of: Ints,
    symbol: Ints,
    ts: Ints,
    price: Floats,
    tags: Rows,
    day: Ints,
    to_ts: Ints,
    to_price: Floats,
    to_tags: Rows,
    to_day: Ints,
) -> None:
    for index in range(len(ts)):
        row = row_of[symbol[index]]
        if row >= 0:
            position = stops[row]
            to_ts[position], to_price[position], to_day[position] = ts[index], price[index], day[index]
            if len(tags):
                to_tags[position].id, to_tags[position].flags = tags[index].id, tags[index].flags
            stops[row] = position + 1
