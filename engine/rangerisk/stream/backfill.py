"""Late ticks change nothing, unless their bar is partial and they fall in time that it has no ticks for."""

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints, Rows
from rangerisk.intraday.measures import bars_of, unseen
from rangerisk.intraday.state import ABOVE_CAP, BELOW_FLOOR, REJECTED
from rangerisk.intraday.table import QUEUED, Book
from rangerisk.market.bars import PARTIAL
from rangerisk.stream.rejects import refuse_own
from rangerisk.symbols.history import forget_partial, merge_bars
from rangerisk.symbols.judge import breach_alert
from rangerisk.symbols.state import Account
from rangerisk.symbols.unit_of_work import Ledger

KEPT_PARTIALS = 30  # a symbol's latest partial sessions can be completed


def finished_bars(ledger: Ledger, accounts: list[Account], sessions: Rows, rows: Ints) -> Rows:
    """The rows' bars, marked partial wherever the range may be too short."""
    bars = bars_of(sessions, rows)
    split: Bools = np.array(
        [day in a.split_feed_days for a, day in zip(accounts, bars["day"].tolist(), strict=True)], bool
    )
    short = (bars["coverage"] < np.float32(ledger.policy.min_coverage)) | (bars["high"] == bars["low"])
    bars["flags"] = PARTIAL * (short | split | (sessions["lost_records"][rows] != 0))
    return bars


class Backfill:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.waiting: dict[str, int] = {}  # when each symbol with a backfill under way last added to it

    def watch(self, account: Account) -> None:
        if account.backfill_days:
            self.waiting[account.symbol] = self._ledger.clock()

    def remember(self, account: Account, day: int, state: bytes) -> None:
        """Keep a partial session's state, so that late ticks can carry on from it."""
        if len(account.partial_days) >= KEPT_PARTIALS:
            forget_partial(self._ledger, account, account.partial_days[0])
        account.partial_days += (day,)
        self._ledger.changes.dropped_partials.add((account.symbol, day))  # so that the store's are not read
        self._ledger.changes.partials[account.symbol, day] = [state]

    def take(self, account: Account, day: int, ts: Ints, price: Floats) -> None:
        ledger = self._ledger
        if day not in account.partial_days:
            refuse_own(ledger.changes, "late", account.symbol, ts, price)
            return
        ticks = np.empty(len(ts), QUEUED)
        ticks["ts"], ticks["price"] = ts, price
        ledger.changes.partials.setdefault((account.symbol, day), []).append(ticks.tobytes())
        account.backfill_days = tuple(sorted({*account.backfill_days, day}))
        ledger.touch(account)
        self.watch(account)

    def complete(self, account: Account) -> None:
        """Run the waiting ticks into their sessions, and restate the bars."""
        self.waiting.pop(account.symbol, None)
        for day in account.backfill_days:
            self._complete_day(account, day)

    def _complete_day(self, account: Account, day: int) -> None:
        ledger, key = self._ledger, (account.symbol, day)
        changes = ledger.changes
        stored = [] if key in changes.dropped_partials else ledger.store.read_partial(*key)
        state, *runs = stored + changes.partials.get(key, [])
        forget_partial(ledger, account, day)

        book = Book(ledger.policy)
        rows = np.array([book.add(state)])
        session = book.sessions[rows[0]]
        before, floor, cap = int(session["ticks"]), float(session["floor"]), float(session["cap"])
        ticks = np.frombuffer(b"".join(runs), QUEUED)
        new = (
            unseen(session, ticks["ts"]) & (ticks["ts"] >= session["start"]) & (ticks["ts"] <= session["end"])
        )
        refuse_own(changes, "late", account.symbol, ticks["ts"][~new], ticks["price"][~new])
        session["closing"] = session["beyond"] = 0
        count = int(new.sum())
        book.enqueue(
            rows,
            np.zeros(count, np.int32),
            ticks["ts"][new],
            ticks["price"][new],
            np.full(count, day, np.int32),
        )
        progress = book.advance(rows, np.array([day]))
        changes.counts["accepted"] += progress.accepted
        events = progress.events
        for kind, reason in REJECTED.items():
            own = events[events["kind"] == kind]
            refuse_own(changes, reason, account.symbol, own["ts"], own["value"])
        for kind, limit in ((BELOW_FLOOR, floor), (ABOVE_CAP, cap)):
            for event in events[events["kind"] == kind]:
                confidence = ledger.policy.alerts.breach_confidence
                changes.alerts.append(
                    breach_alert(account.symbol, day, event["ts"], event["value"], limit, confidence)
                )

        if session["ticks"] == before:
            self.remember(account, day, state)
            return
        session["lost_records"] = 0  # from here on the coverage decides
        bars = finished_bars(ledger, [account], book.sessions, rows)
        merge_bars(ledger, account, bars)
        if bars["flags"][0] & PARTIAL:
            self.remember(account, day, book.save(rows)[0])
