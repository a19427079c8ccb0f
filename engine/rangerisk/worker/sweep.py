"""Ends the sessions that no later tick will end, by the wall clock."""

from collections.abc import Iterable

import numpy as np

from rangerisk.market.bars import NO_DAY
from rangerisk.stream.intake import topic_of
from rangerisk.stream.pipeline import Desk
from rangerisk.symbols.publish import carry_over
from rangerisk.symbols.state import Account
from rangerisk.times import nanos

_CURRENT = 15  # days; the wall clock says nothing about a symbol whose bars end before that


def sweep(desk: Desk, owner: str, caught_up_at: int) -> list[Account]:
    """Close what is over among the quiet symbols of a partition that had nothing unread at that moment.

    Gives their accounts.
    """
    roster, ledger, sessions = desk.roster, desk.ledger, desk.book.sessions
    quiet_since = caught_up_at - nanos(ledger.policy.idle_close)
    for symbol, added_at in list(desk.backfill.waiting.items()):
        if added_at <= quiet_since and symbol in roster.owned[owner]:
            desk.backfill.complete(ledger.accounts[symbol])
    rows = roster.rows_of(owner)
    rows = rows[sessions["arrived"][rows] <= quiet_since]
    busy = rows[(sessions["day"][rows] != NO_DAY) | (desk.book.queue_lengths(rows) > 0)]
    numbers = roster.seats["calendar"][busy]
    for number in np.unique(numbers).tolist():
        own = busy[numbers == number]
        calendar = ledger.calendar(roster.accounts(own[:1])[0])
        desk.flush(own, calendar.last_finished(caught_up_at - nanos(ledger.policy.grace)).day)
    return roster.accounts(rows)


def mark_stale(desk: Desk, accounts: Iterable[Account], topic: str, now: int, watching_since: int) -> None:
    """Carry over the records of symbols that had no ticks in a finished session.

    A session counts if other symbols on the topic traded in it, or if it ended while the topic was read.
    """
    ledger, traded = desk.ledger, dict[str, int]()
    idle = [a for a in accounts if a.record and a.open_day == NO_DAY and not a.due and not a.retired]
    if not idle:
        return
    for account in ledger.accounts.values():
        if (
            account.traded_day > traded.get(account.calendar, NO_DAY)
            and topic_of(account.owner or "") == topic
        ):
            traded[account.calendar] = account.traded_day
    cutoff = now - nanos(ledger.policy.grace)
    finished = {name: ledger.calendars.get(name).last_finished(cutoff) for name in {a.calendar for a in idle}}
    silent = []
    for account in idle:
        session, last = finished[account.calendar], max(account.last_day, account.silent_through)
        watched = session.close > watching_since and session.day - last <= _CURRENT
        through = session.day if watched else min(session.day, traded.get(account.calendar, NO_DAY))
        if through > last and account.symbol not in desk.parked:
            silent.append((account, through))
    carry_over(ledger, silent)
