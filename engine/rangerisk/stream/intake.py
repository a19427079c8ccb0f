"""Lets ticks into the book. A symbol's ticks count on one partition at a time, so no bar is half a bar."""

from itertools import repeat

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.errors import RangeRiskError
from rangerisk.market.bars import IMPORTED, NO_DAY, PARTIAL, iso_day, unpack
from rangerisk.market.ticks import TickBatch
from rangerisk.records import symbol_alert
from rangerisk.stream.backfill import KEPT_PARTIALS, Backfill
from rangerisk.stream.index import Roster
from rangerisk.stream.rejects import count_outside, keep, refuse, refuse_own
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.state import FILES, Account

_NO_ROWS = np.zeros(0, np.int64)


def topic_of(owner: str) -> str:
    return owner.rpartition(":")[0]


class Intake:
    def __init__(self, roster: Roster, backfill: Backfill, calendar: str | None = None) -> None:
        self._roster, self._ledger, self._backfill = roster, roster.ledger, backfill
        self._calendar = calendar  # chosen by a flag, for every symbol that has ticks

    def admit(self, owner: str, accounts: list[Account]) -> dict[str, bytes]:
        """Seat the accounts, and put them on this process's settings. Gives their last live records."""
        ledger = self._ledger
        for account in accounts:
            ledger.choose_calendar(account, self._calendar)
            if account.policy and account.policy != ledger.policy.for_symbol(account.symbol):
                ledger.owe_refit(account)
            self._backfill.watch(account)
        return self._roster.seat(owner, accounts)

    def take(self, owner: str, batch: TickBatch, latest: int | None = None) -> Ints:
        """Queue the batch, less any ticks stamped after `latest`. Gives the rows that got ticks."""
        roster, changes = self._roster, self._ledger.changes
        keep(changes, batch.rejects)
        if not len(batch):
            return _NO_ROWS
        changes.counts["ticks"] += len(batch)
        if latest is not None and batch.ts.max() > latest:
            batch = self._without(batch, batch.ts > latest, "future")
        row_of = self._rows(owner, batch)
        if row_of.min() < 0:
            batch = self._meet_strangers(owner, batch, row_of < 0)
            row_of = self._rows(owner, batch)
        if not len(batch):
            return _NO_ROWS
        days = roster.timetable.days(roster.seats["calendar"][row_of], batch.symbol, batch.ts)
        rows = roster.book.enqueue(row_of, batch.symbol, batch.ts, batch.price, days)
        seats = roster.seats
        seats["unsaved"][rows] = seats["unshown"][rows] = True
        seats["flush"][rows] = NO_DAY
        return rows

    def _rows(self, owner: str, batch: TickBatch) -> Ints:
        return np.fromiter(
            map(self._roster.owned[owner].get, batch.names, repeat(-1)), np.int64, len(batch.names)
        )

    def _without(self, batch: TickBatch, unwanted: Bools, reason: str | None = None) -> TickBatch:
        if not unwanted.any():
            return batch
        if reason:
            columns = batch.symbol[unwanted], batch.ts[unwanted], batch.price[unwanted]
            refuse(self._ledger.changes, reason, batch.names.__getitem__, *columns)
        return TickBatch(batch.names, batch.symbol[~unwanted], batch.ts[~unwanted], batch.price[~unwanted])

    def _meet_strangers(self, owner: str, batch: TickBatch, unseated: Bools) -> TickBatch:
        """Seat the symbols that this owner may take. Gives the batch less the ticks that it may not."""
        ledger, newcomers, foreign = self._ledger, [], {}
        refused = {reason: np.zeros(len(batch.names), bool) for reason in ("retired", "too_many_symbols")}
        for index in np.flatnonzero(
            unseated & (np.bincount(batch.symbol, minlength=len(unseated)) > 0)
        ).tolist():
            if batch.names[index] not in ledger.accounts and ledger.is_full:
                refused["too_many_symbols"][index] = True
            elif (account := ledger.account(batch.names[index])).retired:
                refused["retired"][index] = True
            elif account.owner in (None, FILES):
                newcomers.append(account)
            else:
                foreign[index] = account
        for reason, symbols in refused.items():
            if symbols.any():
                batch = self._without(batch, symbols[batch.symbol], reason)
        if foreign:
            order = np.argsort(batch.symbol, kind="stable")
            bounds = batch.symbol[order].searchsorted(np.arange(len(batch.names) + 1))
            unwanted = np.zeros(len(batch), bool)
            for index, account in foreign.items():
                own = order[bounds[index] : bounds[index + 1]]
                turned_away = self._turn_away(owner, account, batch.ts[own], batch.price[own])
                unwanted[own[:turned_away]] = True
                if turned_away < len(own):
                    newcomers.append(account)
            batch = self._without(batch, unwanted)
        if newcomers:
            self.admit(owner, newcomers)
        return batch

    def _turn_away(self, owner: str, account: Account, ts: Ints, price: Floats) -> int:
        """Another partition's symbol moves here with its next session. Gives how many ticks came first."""
        roster, changes = self._roster, self._ledger.changes
        days = roster.timetable.days(
            np.array([roster.calendar_number(account)]), np.zeros(len(ts), np.int32), ts
        )
        if owner == FILES and account.open_day != NO_DAY and days.max() > account.last_day:
            raise RangeRiskError(
                f"{account.symbol} has its session of {iso_day(account.open_day)} open on {account.owner}: "
                "let `rangerisk run` close it, or send these ticks there with `rangerisk produce`"
            )
        later = np.flatnonzero(days > max(account.open_day, account.last_day))
        count = int(later[0]) if len(later) else len(ts)
        days, ts, price = days[:count], ts[:count], price[:count]
        count_outside(changes, int((days == NO_DAY).sum()))
        for day in np.unique(days[days != NO_DAY]).tolist():
            own = days == day
            if day <= account.last_day and topic_of(owner) != topic_of(account.owner or ""):
                self._backfill.take(account, day, ts[own], price[own])
            else:
                refuse_own(changes, "wrong_partition", account.symbol, ts[own], price[own])
                self._mark_split_feed(owner, account, day, int(ts[own][0]))
        return count

    def _mark_split_feed(self, owner: str, account: Account, day: int, ts: int) -> None:
        if day in account.split_feed_days:
            return
        ledger = self._ledger
        account.split_feed_days = (*account.split_feed_days, day)[-KEPT_PARTIALS:]
        ledger.touch(account)
        message = (
            f"{account.symbol} has ticks on {owner} and on {account.owner}, and only the latter count: "
            "its bar is partial. Key records by symbol, and add partitions between sessions"
        )
        alert = symbol_alert("data_quality", account.symbol, day, "partition", ts, 2, 1, message)
        ledger.changes.alerts.append(alert)
        if day <= account.last_day:
            bars = unpack(ledger.history([account])[0])
            stored = bars[(bars["day"] == day) & (bars["flags"] & (IMPORTED | PARTIAL) == 0)]
            if len(stored):
                stored["flags"] |= PARTIAL
                merge_bars(ledger, account, stored)
