"""Turns what the kernels report into rejects and alerts."""

import math

import numpy as np
from msgspec.structs import replace

from rangerisk.arrays import Rows
from rangerisk.intraday.state import BELOW_FLOOR, LATE, REJECTED, SPIKE, UNCONFIRMED
from rangerisk.market.splits import looks_like_split
from rangerisk.records import Alert, symbol_alert
from rangerisk.stream.backfill import Backfill
from rangerisk.stream.index import Roster
from rangerisk.stream.rejects import refuse
from rangerisk.symbols.judge import breach_alert, limits_for, report_gap
from rangerisk.symbols.state import Account, Gap
from rangerisk.times import iso_time


def report_events(roster: Roster, backfill: Backfill, events: Rows) -> None:
    ledger, kinds = roster.ledger, events["kind"]
    for kind, reason in REJECTED.items():
        own = events[kinds == kind]
        refuse(ledger.changes, reason, roster.symbols.__getitem__, own["row"], own["ts"], own["value"])
    if (kinds == LATE).any():
        _report_late(roster, backfill, events[kinds == LATE])
    for kind, row, ts, value, detail in events[(kinds >= BELOW_FLOOR) | (kinds == UNCONFIRMED)].tolist():
        account, session = ledger.accounts[roster.symbols[row]], roster.book.sessions[row]
        if kind == SPIKE:
            ledger.changes.alerts.append(
                _spike_alert(roster, account, int(session["day"]), ts, value, detail)
            )
        elif kind == UNCONFIRMED:
            ledger.changes.alerts.append(_last_tick_alert(account, session, ts, value))
        else:
            _report_breach(roster, account, session, ts, value, kind == BELOW_FLOOR)


def _report_late(roster: Roster, backfill: Backfill, late: Rows) -> None:
    accounts, hopeless = roster.accounts(rows := np.unique(late["row"])), np.ones(len(late), bool)
    for row, account in zip(rows.tolist(), accounts, strict=True):
        for day in account.partial_days:
            own = (late["row"] == row) & (late["detail"] == day)
            if own.any():
                backfill.take(account, day, late["ts"][own], late["value"][own])
                hopeless &= ~own
    rest = late[hopeless]
    refuse(roster.ledger.changes, "late", roster.symbols.__getitem__, rest["row"], rest["ts"], rest["value"])


def _report_breach(
    roster: Roster, account: Account, session: Rows, ts: int, price: float, below: bool
) -> None:
    ledger, day = roster.ledger, int(session["day"])
    level = limits_for(ledger, account, day)
    if level and account.record:
        limit = level.price_floor if below else level.price_cap
        ledger.changes.alerts.append(breach_alert(account.symbol, day, ts, price, limit, level.confidence))
        jump = math.log(session["open"] / account.record.reference_price)
        if looks_like_split(np.array([jump]))[0]:
            report_gap(ledger, account, Gap(day, jump))


def _spike_alert(roster: Roster, account: Account, day: int, ts: int, ratio: float, began: int) -> Alert:
    policy = roster.ledger.policy.alerts
    level = 1 + max(0, int(math.log(ratio / policy.spike_ratio, policy.escalation) + 1e-9))
    alert = symbol_alert(
        *("vol_spike", account.symbol, day, began),
        ts=began,
        value=ratio,
        threshold=policy.spike_ratio * policy.escalation ** (level - 1),
        message=f"{account.symbol}'s volatility over {policy.spike_window / 60:g} minutes is {ratio:.1f} "
        "times what its forecast expects for this time of day",
    )
    return replace(alert, level=level, escalated_at=iso_time(ts) if ts != began else None)


def _last_tick_alert(account: Account, session: Rows, ts: int, price: float) -> Alert:
    close = float(session["close"])
    return symbol_alert(
        *("data_quality", account.symbol, int(session["day"]), "close"),
        ts=ts,
        value=price,
        threshold=close,
        message=f"{account.symbol}'s last tick, at {price:.6g}, stood alone: the close is {close:.6g}",
    )
