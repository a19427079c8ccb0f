"""A book's alerts. An episode keeps one id, so raising it again changes nothing."""

import math

from msgspec import Struct
from msgspec.structs import replace

from rangerisk.books.pnl import Verdict
from rangerisk.books.records import BookRecord
from rangerisk.records import Alert
from rangerisk.times import iso_time

_CLEAR = 0.95  # of the limit; a VaR that hovers around it is one episode


class Episodes(Struct, frozen=True):
    """A book's troubles that outlast a session."""

    count: int = 0
    over_limit: tuple[str, int] | None = None  # the session in which it began, and its number
    lacking: frozenset[str] = frozenset()  # the positions already reported


def record_alerts(
    record: BookRecord, episodes: Episodes, ts: int, escalation: float
) -> tuple[list[Alert], Episodes]:
    if record.session is None:
        return [], episodes
    found, when, var, limit = [], iso_time(ts), record.var, record.limit
    if var is not None and limit is not None and var > limit:
        began = episodes.over_limit or (record.session, episodes.count + 1)
        episodes = replace(episodes, count=max(episodes.count, began[1]), over_limit=began)
        amounts = money(var, record.currency), money(limit, record.currency)
        message = "has a VaR of {}, over its limit of {}".format(*amounts)
        alert = _alert("limit_breach", record.book, began, when, var, limit, message)
        found.append(_graded(alert, escalation))
    elif limit is None or (record.utilization is not None and record.utilization < _CLEAR):
        episodes = replace(episodes, over_limit=None)
    lacking = frozenset(short.symbol for short in record.incomplete)
    if lacking - episodes.lacking:
        episodes = replace(episodes, count=episodes.count + 1)
        began, message = (record.session, episodes.count), f"is incomplete. {record.reason}"
        found.append(_alert("data_quality", record.book, began, when, len(lacking), 0, message))
    return found, replace(episodes, lacking=lacking)


def loss_alerts(record: BookRecord, verdict: Verdict | None, escalation: float) -> list[Alert]:
    if verdict is None or verdict.breach is None:
        return []
    pnl, loss = verdict.pnl, verdict.breach
    message = (
        f"{'lost' if loss <= -pnl.pnl else 'was down at least'} {money(loss, record.currency)}, "
        f"beyond its {record.confidence:.0%} VaR of {money(pnl.var, record.currency)}"
    )
    if pnl.priced < pnl.positions:
        message += f" ({pnl.priced} of its {pnl.positions} positions have traded)"
    alert = _alert("var_breach", record.book, (pnl.session, 0), pnl.ts, loss, pnl.var, message)
    return [_graded(alert, escalation)]


def money(amount: float, currency: str | None = None) -> str:
    digits = f"{amount:z,.0f}" if abs(amount) >= 1000 else f"{amount:z,.2f}"
    return f"{digits} {currency}" if currency else digits


def _graded(alert: Alert, escalation: float) -> Alert:
    steps = int(math.log(alert.value / alert.threshold, escalation)) if alert.threshold else 0
    return replace(alert, level=1 + steps)


def _alert(
    kind: str, book: str, episode: tuple[str, int], ts: str, value: float, threshold: float, message: str
) -> Alert:
    session, number = episode
    return Alert(
        id=f"{kind}:{book}:{session}:book{number or ''}",
        kind=kind,
        symbol=None,
        book=book,
        session=session,
        ts=ts,
        value=float(value),
        threshold=float(threshold),
        message=f"book {book} {message}",
    )
