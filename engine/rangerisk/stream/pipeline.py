"""The one path that ticks take, live or replayed: into the book, and through each open and close."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rangerisk.arrays import Ints, Rows
from rangerisk.intraday import profile
from rangerisk.intraday.router import IDLE, NEEDS_CLOSE, NEEDS_OPEN
from rangerisk.market.bars import NO_DAY, PARTIAL, iso_day
from rangerisk.records import symbol_alert
from rangerisk.stream.backfill import Backfill, finished_bars
from rangerisk.stream.events import report_events
from rangerisk.stream.index import Roster
from rangerisk.stream.intake import Intake
from rangerisk.stream.live import live_records
from rangerisk.stream.rejects import count_outside
from rangerisk.stream.silence import learn_pace
from rangerisk.symbols.close import close_sessions
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.judge import judge_bar
from rangerisk.symbols.publish import LONGEST_CARRY, carry_over
from rangerisk.symbols.state import Account
from rangerisk.symbols.store import Receipt
from rangerisk.symbols.unit_of_work import Ledger

_FEWEST_SCREENED = 10  # for a data_quality alert


class Desk:
    """A symbol whose refit is owed is parked at its next open or close until `refitted` names it.

    `refit_may_wait` lets a session open without that. `on_close` sees the rows of sessions as they end.
    """

    def __init__(
        self,
        ledger: Ledger,
        calendar: str | None = None,
        refit_may_wait: Callable[[Account], bool] = lambda _: False,
        on_close: Callable[[Ints], None] = lambda _: None,
    ) -> None:
        self.ledger = ledger
        self.roster = Roster(ledger)
        self.book = self.roster.book
        self.backfill = Backfill(ledger)
        self.intake = Intake(self.roster, self.backfill, calendar)
        self.parked: set[str] = set()
        self.unshown_lives: dict[str, bytes] = {}
        self._unsaved_lives: dict[str, bytes] = {}
        self._next_live = 0
        self._refit_may_wait, self._on_close = refit_may_wait, on_close

    def advance(self, rows: Ints) -> None:
        """Take the rows' queued ticks as far as they can go."""
        roster, book = self.roster, self.book
        if self.parked:
            rows = rows[[roster.symbols[row] not in self.parked for row in rows.tolist()]]
        while len(rows):
            seen = book.sessions["seen"][rows]
            progress = book.advance(rows, roster.seats["flush"][rows])
            moved = rows[(progress.needs != IDLE) | (book.sessions["seen"][rows] != seen)]
            roster.seats["unsaved"][moved] = roster.seats["unshown"][moved] = True
            self.ledger.changes.counts["accepted"] += progress.accepted
            count_outside(self.ledger.changes, progress.outside)
            if len(progress.events):
                report_events(roster, self.backfill, progress.events)
            if not progress.needs.any():
                return
            closing = self._unless_parked(rows[progress.needs == NEEDS_CLOSE], opening=False)
            opening = self._unless_parked(rows[progress.needs == NEEDS_OPEN], opening=True)
            if len(closing):
                self._close(closing)
            if len(opening):
                self._open(opening)
            rows = np.concatenate([closing, opening])

    def flush(self, rows: Ints, through: int) -> None:
        """No more ticks will come for days up to that one: close the rows' sessions."""
        self.roster.seats["flush"][rows] = through
        self.advance(rows)

    def refitted(self, accounts: Sequence[Account]) -> None:
        """Put new records to work, and let the symbols that waited for them go on."""
        self.roster.follow(accounts)
        ready = sorted(self.parked - self.ledger.due)
        self.parked.difference_update(ready)
        self.advance(np.array([self.roster.rows[symbol] for symbol in ready], np.int64))

    def refresh_lives(self, share: float = 1.0) -> None:
        """Make the live records of that share of the rows, carrying on from the last call."""
        unshown = self.roster.seats["unshown"]
        turn = (self._next_live + np.arange(math.ceil(share * len(unshown)))) % max(len(unshown), 1)
        self._next_live += len(turn)
        rows = turn[unshown[turn]]
        unshown[rows] = False
        self._note_lives(rows, closed=False)

    def commit(self) -> Receipt:
        """Store the ledger's changes with their rows, and take in what others have changed."""
        roster = self.roster
        self.ledger.changes.sessions = roster.save(self._unsaved_lives)
        self._unsaved_lives = {}
        receipt = self.ledger.commit()
        for account in receipt.changed:
            if account.symbol in roster.rows and account.owner != roster.owner_of(
                roster.rows[account.symbol]
            ):
                roster.unseat(account.symbol)
                self.parked.discard(account.symbol)
                self.unshown_lives.pop(account.symbol, None)
                self.backfill.waiting.pop(account.symbol, None)
        if receipt.changed:
            self.refitted(receipt.changed)
        return receipt

    def _note_lives(self, rows: Ints, closed: bool) -> None:
        lives = live_records(self.roster, rows, closed)
        self.unshown_lives.update(lives)
        self._unsaved_lives.update(lives)

    def _unless_parked(self, rows: Ints, opening: bool) -> Ints:
        ready = []
        for row, account in zip(rows.tolist(), self.roster.accounts(rows), strict=True):
            if account.backfill_days:
                self.backfill.complete(account)
            if account.due and not (opening and self._refit_may_wait(account)):
                self.parked.add(account.symbol)
            else:
                ready.append(row)
        return np.array(ready, np.int64)

    def _open(self, rows: Ints) -> None:
        ledger, book = self.ledger, self.book
        opened, hours, accounts = [], [], []
        stamps, days = book.first_queued(rows)
        for row, account, ts, day in zip(
            rows.tolist(), self.roster.accounts(rows), stamps.tolist(), days.tolist(), strict=True
        ):
            session = ledger.calendar(account).session(day)
            if session is None:  # the symbol has changed calendar since the tick was queued
                book.drop_first(row)
                count_outside(ledger.changes, 1)
                continue
            opened.append(row)
            hours.append(session)
            accounts.append(account)
            account.open_day = day
            ledger.touch(account)
            self._check_continuity(account, day, ts)
        if opened:
            carry_over(ledger, [(account, account.open_day - 1) for account in accounts])
            sigmas = np.array(
                [account.sigma or ledger.policy.screen.default_volatility for account in accounts]
            )
            book.begin(
                np.array(opened), hours, [ledger.calendar(account).auction for account in accounts], sigmas
            )
            self.roster.arm(np.array(opened))

    def _check_continuity(self, account: Account, day: int, ts: int) -> None:
        if account.bar_count and day - account.last_day > LONGEST_CARRY:
            missed = len(self.ledger.calendar(account).sessions_between(account.last_day + 1, day - 1))
            if missed > LONGEST_CARRY:
                message = (
                    f"{account.symbol} lacks the {missed} sessions after {iso_day(account.last_day)}, "
                    "so their whole move counts as one overnight gap: import them"
                )
                self.ledger.changes.alerts.append(
                    symbol_alert(
                        "data_quality", account.symbol, day, "history", ts, missed, LONGEST_CARRY, message
                    )
                )

    def _close(self, all_rows: Ints) -> None:
        ledger, book, everyone = self.ledger, self.book, self.roster.accounts(all_rows)
        rows = all_rows[book.sessions["ticks"][all_rows] > 0]
        if len(rows):
            self._note_lives(rows, closed=True)
            self._on_close(rows)
            accounts = self.roster.accounts(rows)
            bars = finished_bars(ledger, accounts, book.sessions, rows)
            self._review(accounts, rows, bars)
            # Official bars may have been imported while the session was open.
            newest = np.array([account.last_day for account in accounts]) < bars["day"]
            for index in np.flatnonzero(~newest).tolist():
                merge_bars(ledger, accounts[index], bars[index : index + 1])
            partial = np.flatnonzero(newest & (bars["flags"] & PARTIAL != 0))
            for index, state in zip(partial.tolist(), book.save(rows[partial]), strict=True):
                self.backfill.remember(accounts[index], int(bars["day"][index]), state)
            close_sessions(ledger, [a for a, new in zip(accounts, newest, strict=True) if new], bars[newest])
            ledger.changes.counts["closes"] += len(rows)
        for account in everyone:
            account.open_day = NO_DAY
            ledger.touch(account)
        book.finish(all_rows)
        self.roster.follow(everyone)

    def _review(self, accounts: list[Account], rows: Ints, bars: Rows) -> None:
        """Judge each finished session, and learn from the whole ones."""
        ledger, sessions = self.ledger, self.book.sessions
        whole = bars["flags"] & PARTIAL == 0
        names = ("day", "open", "high", "low", "high_ts", "low_ts", "close_ts", "ticks", "screened")
        columns = zip(accounts, *(sessions[name][rows].tolist() for name in names), strict=True)
        most = ledger.policy.alerts.reject_share
        for account, day, first, high, low, high_ts, low_ts, ts, ticks, screened in columns:
            judge_bar(ledger, account, day, (first, high, low), (high_ts, low_ts))
            account.traded_day = day
            if screened >= _FEWEST_SCREENED and (share := screened / (ticks + screened)) > most:
                message = f"the screen refused {share:.0%} of {account.symbol}'s ticks as off the market"
                alert = symbol_alert("data_quality", account.symbol, day, "screen", ts, share, most, message)
                ledger.changes.alerts.append(alert)
        if teachers := [account for account, keep in zip(accounts, whole, strict=True) if keep]:
            profile.learn(teachers, sessions, rows[whole])
            learn_pace(teachers, sessions, rows[whole])
