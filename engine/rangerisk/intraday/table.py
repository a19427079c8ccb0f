"""The session book: a row of state and a queue of undecided ticks for each symbol."""

from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.intraday.router import route
from rangerisk.intraday.state import CONTEXT, EVENT, HELD, MARK, SESSION
from rangerisk.jit import kernel
from rangerisk.market.bars import NO_DAY
from rangerisk.market.calendars import Session
from rangerisk.policy import Policy
from rangerisk.times import DAY, nanos

QUEUED = np.dtype([("ts", "<i8"), ("price", "<f8")])  # as checkpoints keep waiting ticks
_LASTING_BYTES = SESSION.fields["start"][1]  # type: ignore[index]
_MARKS_AT = SESSION.fields["marks"][1]  # type: ignore[index]
_MARK_BYTES = 3 * 8
_PLAUSIBLE = 5 * DAY  # beyond all other ticks


class Progress(NamedTuple):
    needs: Ints  # for each row: IDLE, NEEDS_OPEN or NEEDS_CLOSE
    events: Rows
    accepted: int
    outside: int


class Book:
    def __init__(self, policy: Policy) -> None:
        self.sessions = np.zeros(0, SESSION)
        self._free: list[int] = []
        self._heads = np.zeros(0, np.int64)
        self._stops = np.zeros(0, np.int64)
        self._ts, self._price, self._day = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int32)
        self._events = np.zeros(0, EVENT)
        self._context = context = np.zeros(1, CONTEXT)
        screen, alerts = policy.screen, policy.alerts
        context["grace"], context["cooldown"] = nanos(policy.grace), nanos(alerts.cooldown)
        context["screening"], context["threshold"] = screen.enabled, screen.threshold
        context["confirmations"], context["window"] = screen.confirmations, round(alerts.spike_window / 60)
        context["spike_ratio"], context["spike_reset"] = (
            alerts.spike_ratio,
            min(alerts.spike_reset, alerts.spike_ratio),
        )
        context["escalation"] = alerts.escalation

    def reserve(self, count: int) -> None:
        """Make room for more rows at once, which spares copying the book for each."""
        size = len(self.sessions)
        if count > len(self._free):
            extra = max(count - len(self._free), size // 4, 8)
            grown = np.zeros(size + extra, SESSION)
            _as_bytes(grown)[:size] = _as_bytes(self.sessions)
            grown["day"][size:] = NO_DAY
            self.sessions = grown
            self._heads, self._stops = (np.pad(ends, (0, extra)) for ends in (self._heads, self._stops))
            self._free[:0] = range(size + extra - 1, size - 1, -1)

    def add(self, saved: bytes = b"") -> int:
        """A new row, blank or as `save` left it."""
        self.reserve(1)
        row = self._free.pop()
        if saved:
            _as_bytes(self.sessions)[row, : len(saved)] = np.frombuffer(saved, np.uint8)
        else:
            self.sessions["seen_at_gap"][row] = -1
        return row

    def remove(self, row: int) -> None:
        _as_bytes(self.sessions)[row] = 0
        self.sessions["day"][row] = NO_DAY
        self._heads[row] = self._stops[row]
        self._free.append(row)

    def save(self, rows: Ints) -> list[bytes]:
        """The rows' bytes, less the zeros at the end of each."""
        sessions, raw = self.sessions, _as_bytes(self.sessions)
        marks = np.maximum(
            np.minimum(sessions["close_ts"][rows], sessions["bell"][rows]) - sessions["start"][rows], 0
        )
        sizes = np.where(
            sessions["day"][rows] == NO_DAY, _LASTING_BYTES, _MARKS_AT + (marks // MARK + 1) * _MARK_BYTES
        )
        return [raw[row, :size].tobytes() for row, size in zip(rows.tolist(), sizes.tolist(), strict=True)]

    def begin(self, rows: Ints, hours: list[Session], auctions: list[int], sigmas: Floats) -> None:
        sessions = self.sessions
        for name, column in zip(
            ("day", "start", "bell", "break_start", "break_end"), np.array(hours).T, strict=True
        ):
            sessions[name][rows] = column
        sessions["end"][rows] = sessions["bell"][rows] + auctions
        sessions["clock"][rows] = sessions["start"][rows]
        sessions["sigma"][rows] = sigmas
        sessions["cap"][rows] = np.inf
        sessions["lost_records"][rows] = sessions["seen"][rows] == sessions["seen_at_gap"][rows]

    def finish(self, rows: Ints) -> None:
        _as_bytes(self.sessions)[rows, _LASTING_BYTES:] = 0
        self.sessions["day"][rows] = NO_DAY

    def enqueue(self, row_of: Ints, symbol: Ints, ts: Ints, price: Floats, day: Ints) -> Ints:
        """Queue ticks behind those that wait; a negative `row_of` drops them. Gives the rows that got any."""
        counts = np.zeros(len(self.sessions), np.int64)
        _count(row_of, symbol, counts)
        total = self.waiting + int(counts.sum())
        queue = np.empty(total, np.int64), np.empty(total), np.empty(total, np.int32)
        _move_waiting(self._heads, self._stops, counts, self._ts, self._price, self._day, *queue)
        _append(self._stops, row_of, symbol, ts, price, day, *queue)
        self._ts, self._price, self._day = queue
        return np.flatnonzero(counts)

    def advance(self, rows: Ints, flush_through: Ints) -> Progress:
        # A tick makes at most two events, and a row's held ticks and limits a few more.
        room = 2 * int((self._stops[rows] - self._heads[rows]).sum() + (HELD + 2) * len(rows))
        if not room <= len(self._events) <= max(8 * room, 2**20):
            self._events = np.empty(room, EVENT)
        context, needs = self._context, np.zeros(len(rows), np.int64)
        context["events"] = context["accepted"] = context["outside"] = 0
        if (flush_through != NO_DAY).any():
            context["horizon"] = self.sessions["clock"].max() + _PLAUSIBLE
        queue = self._heads, self._stops, self._ts, self._price, self._day
        route(self.sessions, rows, flush_through, *queue, needs, context, self._events)
        tally = context[0]
        return Progress(
            needs, self._events[: tally["events"]].copy(), int(tally["accepted"]), int(tally["outside"])
        )

    @property
    def waiting(self) -> int:
        return int((self._stops - self._heads).sum())

    def queue_lengths(self, rows: Ints) -> Ints:
        return self._stops[rows] - self._heads[rows]

    def first_queued(self, rows: Ints) -> tuple[Ints, Ints]:
        """The stamp and day at the head of each row's queue."""
        return self._ts[self._heads[rows]], self._day[self._heads[rows]]

    def queued(self, row: int) -> Rows:
        part = slice(self._heads[row], self._stops[row])
        ticks = np.empty(part.stop - part.start, QUEUED)
        ticks["ts"], ticks["price"] = self._ts[part], self._price[part]
        return ticks

    def drop_first(self, row: int) -> None:
        self._heads[row] += 1
        self.sessions["seen"][row] += 1


def restored(saved: bytes) -> Rows:
    """A saved row, to read outside any book."""
    return np.frombuffer(saved.ljust(SESSION.itemsize, b"\0"), SESSION)[0]


def _as_bytes(sessions: Rows) -> Rows:
    return sessions.view(np.uint8).reshape(len(sessions), SESSION.itemsize)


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
    day: Ints,
    to_ts: Ints,
    to_price: Floats,
    to_day: Ints,
) -> None:
    position = 0
    for row in range(len(heads)):
        head, heads[row] = heads[row], position
        for index in range(head, stops[row]):
            to_ts[position], to_price[position], to_day[position] = ts[index], price[index], day[index]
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
    day: Ints,
    to_ts: Ints,
    to_price: Floats,
    to_day: Ints,
) -> None:
    for index in range(len(ts)):
        row = row_of[symbol[index]]
        if row >= 0:
            position = stops[row]
            to_ts[position], to_price[position], to_day[position] = ts[index], price[index], day[index]
            stops[row] = position + 1
