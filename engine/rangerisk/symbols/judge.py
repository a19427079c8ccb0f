"""Holds a session's prices against the record that was made before it."""

import math

from rangerisk.market.bars import iso_day
from rangerisk.market.splits import nearest_split
from rangerisk.records import Alert, Level, symbol_alert
from rangerisk.symbols.state import Account, Gap
from rangerisk.symbols.unit_of_work import Ledger
from rangerisk.times import DAY


def limits_for(ledger: Ledger, account: Account, day: int) -> Level | None:
    """The level that judges the session, if the account has a record made from earlier bars only."""
    if account.record and account.forecast and account.forecast.as_of < day:
        return account.record.level(ledger.policy.alerts.breach_confidence)
    return None


def breach_alert(symbol: str, day: int, ts: int, price: float, limit: float, confidence: float) -> Alert:
    side, way = ("floor", "below") if price < limit else ("cap", "above")
    message = f"{symbol} traded at {price:.6g}, {way} its {confidence * 100:g}% VaR {side} of {limit:.6g}"
    return symbol_alert("var_breach", symbol, day, side, ts, price, limit, message)


def judge_bar(
    ledger: Ledger, account: Account, day: int, prices: tuple[float, ...], stamps: tuple[int, int]
) -> None:
    """Report what the day's open, high and low breached. `stamps` are the times of the high and the low."""
    level = limits_for(ledger, account, day)
    if level is None:
        return
    first, high, low = prices
    if low < level.price_floor:
        ledger.changes.alerts.append(
            breach_alert(account.symbol, day, stamps[1], low, level.price_floor, level.confidence)
        )
    if high > level.price_cap:
        ledger.changes.alerts.append(
            breach_alert(account.symbol, day, stamps[0], high, level.price_cap, level.confidence)
        )
    if not level.price_floor <= first <= level.price_cap:
        account.gap_breach_day = day


def describe_gap(gap: Gap) -> str:
    split = nearest_split(gap.jump)
    ratio = f"{split:g}-for-1" if split > 1 else f"1-for-{1 / split:g}"
    return (
        f"the overnight gap of {math.expm1(gap.jump):+.1%} on {iso_day(gap.day)} looks like a {ratio} split, "
        "and none is recorded; decide with `rangerisk actions settle`"
    )


def report_gap(ledger: Ledger, account: Account, gap: Gap) -> None:
    session = ledger.calendar(account).session(gap.day)
    alert = symbol_alert(
        *("data_quality", account.symbol, gap.day, "gap"),
        ts=session.open if session else gap.day * DAY,
        value=math.exp(gap.jump),
        threshold=1 / nearest_split(gap.jump),
        message=f"{account.symbol}: {describe_gap(gap)}",
    )
    ledger.changes.alerts.append(alert)
