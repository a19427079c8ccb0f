"""When a book raises its alerts. An episode keeps one id, so raising it again changes nothing."""

from msgspec import Struct
from msgspec.structs import replace

from rangerisk.alerts.data_quality import incomplete_book
from rangerisk.alerts.limit_breach import limit_alert
from rangerisk.alerts.var_breach import loss_alert
from rangerisk.books.pnl import Verdict
from rangerisk.books.records import BookRecord
from rangerisk.money import money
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
        found.append(limit_alert(record.book, began, when, var, limit, record.currency, escalation))
    elif limit is None or (record.utilization is not None and record.utilization < _CLEAR):
        episodes = replace(episodes, over_limit=None)
    lacking = frozenset(short.symbol for short in record.incomplete)
    if lacking - episodes.lacking:
        episodes = replace(episodes, count=episodes.count + 1)
        began = record.session, episodes.count
        found.append(incomplete_book(record.book, began, when, len(lacking), record.reason))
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
    return [loss_alert(record.book, pnl.session, pnl.ts, loss, pnl.var, message, escalation)]
