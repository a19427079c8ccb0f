"""Which symbol has which row of the book, for which partition; and how rows are saved and restored."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.intraday.profile import expected_rates, session_minutes
from rangerisk.intraday.table import QUEUED, Book
from rangerisk.market.bars import NO_DAY
from rangerisk.market.timetable import Timetable
from rangerisk.spec import ModelSpec
from rangerisk.symbols.judge import limits_for
from rangerisk.symbols.state import Account
from rangerisk.symbols.store import SavedSession
from rangerisk.symbols.unit_of_work import Ledger

_SEAT = np.dtype(
    [
        ("calendar", "i8"),  # its number in the timetable
        ("flush", "i8"),  # no more ticks are expected for days up to this one
        ("unsaved", "?"),
        ("unshown", "?"),  # it has traded since its live record was made
        # From the record that judges the open session, for its live records. NaN where there is none.
        ("reference", "f8"),
        ("var", "f8"),
        ("var_short", "f8"),
        ("spec", "i8"),  # the forecast's, as a number that equal ones share
    ],
    align=True,
)
_UNJUDGED = (math.nan, math.nan, math.nan, -1)


class Roster:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.book = Book(ledger.policy)
        self.timetable = Timetable()
        self.rows: dict[str, int] = {}
        self.symbols: dict[int, str] = {}
        self.owned: dict[str, dict[str, int]] = defaultdict(dict)  # each owner's rows, by symbol
        self.seats = np.zeros(0, _SEAT)
        self._owners: dict[int, str] = {}
        self._specs: dict[ModelSpec, int] = defaultdict(count().__next__)

    def accounts(self, rows: Ints) -> list[Account]:
        accounts, symbols = self.ledger.accounts, self.symbols
        return [accounts[symbols[row]] for row in rows.tolist()]

    def rows_of(self, owner: str | None = None) -> Ints:
        rows = self.rows if owner is None else self.owned[owner]
        return np.fromiter(rows.values(), np.int64, len(rows))

    def owner_of(self, row: int) -> str:
        return self._owners[row]

    def calendar_number(self, account: Account) -> int:
        return self.timetable.number(self.ledger.calendar(account))

    def seat(self, owner: str, accounts: Sequence[Account]) -> dict[str, bytes]:
        """Give the accounts rows under the owner, as the store left them. Gives their last live records."""
        ledger, book = self.ledger, self.book
        absent = [account for account in accounts if account.symbol not in self.rows]
        saved = {
            kept.symbol: kept for kept in ledger.store.read_sessions([a.symbol for a in absent if a.owner])
        }
        book.reserve(len(absent))
        self.seats = np.concatenate([self.seats, np.zeros(len(book.sessions) - len(self.seats), _SEAT)])
        for account in absent:
            kept = saved.get(account.symbol)
            row = self.rows[account.symbol] = book.add(kept.state if kept else b"")
            self.symbols[row], self.seats[row] = account.symbol, (0, NO_DAY, False, bool(kept), *_UNJUDGED)
            if kept and kept.owner != owner:
                ledger.changes.adopted[account.symbol] = kept.version
        for account in accounts:
            row = self.rows[account.symbol]
            if row in self._owners:
                del self.owned[self._owners[row]][account.symbol]
            self.owned[owner][account.symbol], self._owners[row] = row, owner
            if account.owner != owner:
                account.owner, self.seats["unsaved"][row] = owner, True
                ledger.touch(account)
        self.follow(absent)
        self._requeue([kept for kept in saved.values() if kept.queue])
        return {kept.symbol: kept.live for kept in saved.values() if kept.live}

    def unseat(self, symbol: str) -> None:
        row = self.rows.pop(symbol)
        del self.symbols[row], self.owned[self._owners.pop(row)][symbol]
        self.seats[row] = 0, NO_DAY, False, False, *_UNJUDGED
        self.book.remove(row)

    def follow(self, accounts: Sequence[Account]) -> None:
        """Bring the rows of these accounts into line with their calendars, last bars and records."""
        ledger, sessions = self.ledger, self.book.sessions
        seated = [account for account in accounts if account.symbol in self.rows]
        rows = np.array([self.rows[account.symbol] for account in seated], np.int64)
        self.seats["calendar"][rows] = [self.calendar_number(account) for account in seated]
        sessions["closed_through"][rows] = [account.last_day for account in seated]
        sessions["next_day"][rows] = [
            ledger.calendar(a).after(a.last_day).day if a.bar_count else NO_DAY for a in seated
        ]
        trading = rows[sessions["day"][rows] != NO_DAY]
        for row, account in zip(trading.tolist(), self.accounts(trading), strict=True):
            calendar = ledger.calendar(account)
            hours = calendar.session(int(sessions["day"][row]))
            if hours and hours.open == sessions["start"][row]:  # the settings may have moved today's close
                sessions["bell"][row], sessions["end"][row] = hours.close, hours.close + calendar.auction
        self.arm(trading)

    def arm(self, rows: Ints) -> None:
        """Set open sessions' price limits and expected variance from their records."""
        if not len(rows):
            return
        sessions, accounts = self.book.sessions, self.accounts(rows)
        levels = [
            limits_for(self.ledger, a, day)
            for a, day in zip(accounts, sessions["day"][rows].tolist(), strict=True)
        ]
        sessions["floor"][rows] = [level.price_floor if level else 0.0 for level in levels]
        sessions["cap"][rows] = [level.price_cap if level else np.inf for level in levels]
        self.seats[["reference", "var", "var_short", "spec"]][rows] = [
            (a.record.reference_price, level.var, level.var_short, self._specs[a.forecast.spec])
            if level and a.record and a.forecast
            else _UNJUDGED
            for a, level in zip(accounts, levels, strict=True)
        ]
        variances = [
            a.record.variance if level and a.record else 0.0
            for a, level in zip(accounts, levels, strict=True)
        ]
        sessions["expected"][rows] = expected_rates(
            accounts, session_minutes(sessions, rows), np.array(variances)
        )

    def save(self, lives: dict[str, bytes]) -> list[SavedSession]:
        """The rows that changed since the last call, each with its live record if that is new."""
        self.seats["unsaved"][[self.rows[symbol] for symbol in lives if symbol in self.rows]] = True
        rows = np.flatnonzero(self.seats["unsaved"])
        self.seats["unsaved"] = False
        saved = []
        for row, state, waiting in zip(
            rows.tolist(), self.book.save(rows), self.book.queue_lengths(rows).tolist(), strict=True
        ):
            symbol, queue = self.symbols[row], self.book.queued(row).tobytes() if waiting else b""
            saved.append(SavedSession(symbol, self._owners[row], state, queue, lives.get(symbol)))
        return saved

    def _requeue(self, saved: list[SavedSession]) -> None:
        if saved:
            ticks = np.frombuffer(b"".join(kept.queue for kept in saved), QUEUED)
            rows = np.array([self.rows[kept.symbol] for kept in saved])
            counts = [len(kept.queue) // QUEUED.itemsize for kept in saved]
            symbol = np.repeat(np.arange(len(saved), dtype=np.int32), counts)
            ts, price = ticks["ts"].copy(), ticks["price"].copy()
            self.book.enqueue(
                rows, symbol, ts, price, self.timetable.days(self.seats["calendar"][rows], symbol, ts)
            )
