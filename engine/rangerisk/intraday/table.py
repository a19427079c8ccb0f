"""The session table: a row of state and a queue of undecided ticks for each symbol."""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints, Rows
from rangerisk.intraday.outside import FEWEST
from rangerisk.intraday.queue import TickQueue, Ticks
from rangerisk.intraday.router import IDLE, route
from rangerisk.intraday.state import CANCEL_DAY, CONTEXT, EVENT, HELD, MARK, MARK_BYTES, MARKS_AT, SESSION
from rangerisk.intraday.trade_table import TradeTable
from rangerisk.market.calendars import Session
from rangerisk.market.ticks import CANCEL
from rangerisk.policy import Policy
from rangerisk.times import DAY, NO_DAY, nanos

_LASTING_BYTES = SESSION.fields["official"][1]  # type: ignore[index]
_PENDING = np.dtype(
    [
        ("flush", "i8"),  # no more ticks are expected for days up to this one
        ("unsaved", "?"),
        ("unshown", "?"),  # it has traded since its live record was made
    ],
    align=True,
)
_PLAUSIBLE = 5 * DAY  # beyond all other ticks


class Progress(NamedTuple):
    needs: Ints  # for each row: IDLE, or one of the router's NEEDS
    events: Rows
    accepted: int
    outside: int


class SessionTable:
    """Anyone may read `sessions`. Only these methods and their kernels write to it."""

    def __init__(self, policy: Policy, expected: int = 0) -> None:
        # Room takes no memory until it is used, and spares copying the table as it grows.
        self._room = np.zeros(expected, SESSION)
        self.sessions = self._room[:0]
        self._free: list[int] = []
        self._pending = np.zeros(0, _PENDING)
        self._queue = TickQueue()
        self.trades = TradeTable()
        self._events = np.zeros(0, EVENT)
        self._next_shown = 0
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

    def add(self, count: int = 1) -> Ints:
        """New rows, blank."""
        if count > len(self._free):
            self._grow(count - len(self._free))
        rows = np.array([self._free.pop() for _ in range(count)], np.int64)
        self._pending[rows] = NO_DAY, False, False
        self.sessions["seen_at_gap"][rows] = -1
        return rows

    def restore(self, row: int, saved: bytes, trades: bytes | None = None) -> None:
        """Make a new row as `save` left it."""
        _as_bytes(self.sessions)[row, : len(saved)] = np.frombuffer(saved, np.uint8)
        self._pending["unshown"][row] = True
        if trades:
            self.trades.restore(row, trades)

    def _grow(self, least: int) -> None:
        size = len(self.sessions)
        if size + least > len(self._room):
            self._room = np.zeros(2 * size + least, SESSION)
            _as_bytes(self._room)[:size] = _as_bytes(self.sessions)
        self.sessions = self._room[: size + max(least, size // 16)]
        self.sessions["day"][size:] = NO_DAY
        extra = len(self.sessions) - size
        self._pending = np.concatenate([self._pending, np.zeros(extra, _PENDING)])
        self._queue.grow(extra)
        self.trades.grow(extra)
        self._free[:0] = range(size + extra - 1, size - 1, -1)

    def remove(self, row: int) -> None:
        _as_bytes(self.sessions)[row] = 0
        self.sessions["day"][row] = NO_DAY
        self._queue.drop(row, len(self.queued(row).ts))
        self.trades.remove(row)
        self._pending[row] = NO_DAY, False, False
        self._free.append(row)

    def mark_unsaved(self, rows: Ints | list[int]) -> None:
        self._pending["unsaved"][rows] = True

    def is_unsaved(self, row: int) -> bool:
        return bool(self._pending["unsaved"][row])

    def take_unsaved(self) -> Ints:
        """The rows that have changed since the last call."""
        rows = np.flatnonzero(self._pending["unsaved"])
        self._pending["unsaved"] = False
        return rows

    def take_unshown(self, share: float) -> Ints:
        """Of that share of the rows, carrying on from the last call, those that have traded since."""
        unshown = self._pending["unshown"]
        turn = (self._next_shown + np.arange(math.ceil(share * len(unshown)))) % max(len(unshown), 1)
        self._next_shown += len(turn)
        rows = turn[unshown[turn]]
        unshown[rows] = False
        return rows

    def save(self, rows: Ints) -> list[bytes]:
        """The rows' bytes, less the zeros at the end of each."""
        raw, sizes = _as_bytes(self.sessions), self.saved_sizes(rows)
        return [raw[row, :size].tobytes() for row, size in zip(rows.tolist(), sizes.tolist(), strict=True)]

    def saved_sizes(self, rows: Ints) -> Ints:
        return self._sizes_at(rows, self.sessions["close_ts"][rows])

    def final_sizes(self, rows: Ints) -> Ints:
        """What `saved_sizes` will be at the bell."""
        return self._sizes_at(rows, self.sessions["bell"][rows])

    def _sizes_at(self, rows: Ints, ts: Ints) -> Ints:
        sessions = self.sessions
        bell, skipped = sessions["bell"][rows], sessions["skipped"][rows]
        last = np.where(skipped, bell - skipped, np.minimum(ts, bell))
        marks = np.maximum(last - sessions["start"][rows], 0)
        return np.where(
            sessions["day"][rows] == NO_DAY, _LASTING_BYTES, MARKS_AT + (marks // MARK + 1) * MARK_BYTES
        )

    def begin(self, rows: Ints, hours: list[Session], auctions: list[int], sigmas: Floats) -> None:
        sessions, columns = self.sessions, np.fromiter(chain(*hours), np.int64).reshape(len(hours), -1).T
        for name, column in zip(("day", "start", "bell", *Session._fields[3:]), columns, strict=True):
            sessions[name][rows] = column
        sessions["end"][rows] = sessions["bell"][rows] + auctions
        sessions["clock"][rows] = sessions["start"][rows]
        sessions["sigma"][rows] = sigmas
        sessions["cap"][rows] = np.inf
        sessions["lost_records"][rows] = sessions["seen"][rows] == sessions["seen_at_gap"][rows]

    def set_history(self, rows: Ints, last_days: list[int], next_days: list[int]) -> None:
        """Each row's last day with a bar, and the session after that."""
        self.sessions["closed_through"][rows], self.sessions["next_day"][rows] = last_days, next_days

    def move_bell(self, row: int, bell: int, auction: int) -> None:
        self.sessions["bell"][row], self.sessions["end"][row] = bell, bell + auction

    def set_limits(self, rows: Ints, floors: Floats, caps: Floats, expected: Floats) -> None:
        """What the monitor watches for: prices, and the variance of a minute in each bucket."""
        sessions = self.sessions
        sessions["floor"][rows], sessions["cap"][rows], sessions["expected"][rows] = floors, caps, expected

    def note_arrival(self, rows: Ints, now: int) -> None:
        self.sessions["arrived"][rows] = now

    def note_lost_records(self, rows: Ints) -> None:
        """The open sessions are partial, and so is any that the very next tick opens."""
        sessions = self.sessions
        sessions["lost_records"][rows[sessions["day"][rows] != NO_DAY]] = 1
        sessions["seen_at_gap"][rows] = sessions["seen"][rows] + self.queue_lengths(rows)
        self.mark_unsaved(rows)

    def reopen(self, row: int) -> None:
        """Let a closed session take late ticks. From here on its coverage decides whether it is partial."""
        session = self.sessions[row]
        session["closing"] = session["beyond"] = session["lost_records"] = 0
        session["unconfirmed"] = session["closed_day_ticks"] = 0

    def expect_no_more(self, rows: Ints, through: int) -> None:
        """Until their next tick, the rows' sessions up to that day may close."""
        self._pending["flush"][rows] = through

    def forget_outside(self, rows: Ints) -> None:
        """The rows' ticks outside their hours have been reviewed."""
        self.sessions["outside_ticks"][rows] = self.sessions["far_ticks"][rows] = 0
        self.mark_unsaved(rows)

    def forget_closed_day(self, rows: Ints) -> None:
        self.sessions["closed_day_ticks"][rows] = 0
        self.mark_unsaved(rows)

    def finish(self, rows: Ints) -> None:
        self.trades.finish(rows, self.sessions)
        self.forget_outside(rows)
        _as_bytes(self.sessions)[rows, _LASTING_BYTES:] = 0
        self.sessions["day"][rows] = NO_DAY

    def find_repeats(self, rows: Ints, ticks: Ticks) -> Bools:
        """Which ticks have come before, given each one's row. Ticks with ids pass here before `enqueue`."""
        return self.trades.repeats(rows, ticks)

    def enqueue(self, row_of: Ints, symbol: Ints, ticks: Ticks, day: Ints) -> Ints:
        """Queue ticks behind those that wait; a negative `row_of` drops them. Gives the rows that got any."""
        if len(ticks.tags):
            day = np.where(ticks.flagged(CANCEL), np.int32(CANCEL_DAY), day)
        rows = self._queue.append(row_of, symbol, ticks, day)
        self._pending[rows] = NO_DAY, True, True
        return rows

    def advance(self, rows: Ints) -> Progress:
        flush_through, seen = self._pending["flush"][rows], self.sessions["seen"][rows]
        queue, trades = self._queue, self.trades
        # A tick makes at most three events, and a row's held ticks and limits a few more.
        copies = self.sessions["held_copies"][rows[self.sessions["held"][rows] > 0]].sum()
        room = 3 * int(queue.lengths(rows).sum() + int(copies) + (HELD + 2) * len(rows))
        if not room <= len(self._events) <= max(8 * room, 2**20):
            self._events = np.empty(room, EVENT)
        context, needs = self._context, np.zeros(len(rows), np.int64)
        context["events"] = context["accepted"] = context["outside"] = 0
        if (flush_through != NO_DAY).any():
            context["horizon"] = self.sessions["clock"].max() + _PLAUSIBLE
        ticks = queue.heads, queue.stops, queue.ticks.ts, queue.ticks.price, queue.day, queue.ticks.tags
        route(
            self.sessions,
            trades.trades,
            trades.slots,
            rows,
            flush_through,
            *ticks,
            needs,
            context,
            self._events,
        )
        moved = rows[(needs != IDLE) | (self.sessions["seen"][rows] != seen)]
        self._pending["unsaved"][moved] = self._pending["unshown"][moved] = True
        tally = context[0]
        return Progress(
            needs, self._events[: tally["events"]].copy(), int(tally["accepted"]), int(tally["outside"])
        )

    @property
    def waiting(self) -> int:
        return self._queue.waiting

    def queue_lengths(self, rows: Ints) -> Ints:
        return self._queue.lengths(rows)

    def is_busy(self, rows: Ints) -> Bools:
        """Which rows have something left to decide, should no more ticks come."""
        sessions = self.sessions
        outside = np.maximum(sessions["far_ticks"][rows], sessions["closed_day_ticks"][rows])
        return (sessions["day"][rows] != NO_DAY) | (self.queue_lengths(rows) > 0) | (outside >= FEWEST)

    def first_queued(self, rows: Ints) -> tuple[Ints, Ints]:
        """The stamp and day at the head of each row's queue."""
        return self._queue.first(rows)

    def queued(self, row: int) -> Ticks:
        return self._queue.of_row(row)

    def drop_first(self, row: int) -> None:
        self._queue.drop(row, 1)
        self.sessions["seen"][row] += 1
        self.mark_unsaved([row])


def restored(saved: bytes) -> Rows:
    """A saved row, to read outside any table."""
    return np.frombuffer(saved.ljust(SESSION.itemsize, b"\0"), SESSION)[0]


def _as_bytes(sessions: Rows) -> Rows:
    return sessions.view(np.uint8).reshape(len(sessions), SESSION.itemsize)
