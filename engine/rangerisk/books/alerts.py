"""When a book raises its alerts. An episode keeps one id, so raising it again changes nothing."""

from msgspec import Struct
from msgspec.structs import replace

from rangerisk.alerts.data_quality import incomplete_book
from rangerisk.alerts.limit_breach import limit_alert
from rangerisk.alerts.limit_warning import warning_alert
from rangerisk.alerts.var_breach import loss_alert
from rangerisk.books.pnl import Verdict
from rangerisk.books.records import BookRecord, limit_use
from rangerisk.money import money
from rangerisk.records import Alert
from rangerisk.times import iso_time

_CLEAR = 0.95  # of the level; a VaR that hovers around it is one episode


class Episodes(Struct, frozen=True):
    """A book's troubles that outlast a session."""

    count: int = 0
    over_limit: tuple[str, int] | None = None  # the session in which it began, and its number
    lacking: frozenset[str] = frozenset()  # the positions already reported
    warned: bool = False  # it has been over the warning level, and not fallen back
    changed_at: int = 0  # when the VaR last crossed either level


def limit_alerts(
    record: BookRecord, var: float | None, ts: int, episodes: Episodes, warning: float, escalation: float
) -> tuple[list[Alert], Episodes]:
    """Take in the VaR at one time of the record's session."""
    limit, (used, status) = record.limit, limit_use(record, var, warning)
    if record.session is None:
        return [], episodes
    if limit is None:
        return [], replace(episodes, over_limit=None, warned=False)
    found, after, when, episode = [], episodes, iso_time(ts), (record.session, episodes.count + 1)
    if var is not None and status == "breach":
        began = episodes.over_limit or episode
        after = replace(episodes, count=max(episodes.count, began[1]), over_limit=began, warned=True)
        found.append(limit_alert(record.book, began, when, var, limit, record.currency, escalation))
    elif var is not None and status == "warning" and not episodes.warned:
        after = replace(episodes, count=episode[1], warned=True)
        found.append(warning_alert(record.book, episode, when, var, limit, warning, record.currency))
    if used is not None and used < _CLEAR:
        after = replace(after, over_limit=None, warned=after.warned and used >= _CLEAR * warning)
    return found, after if after == episodes else replace(after, changed_at=max(ts, episodes.changed_at))


def incomplete_alerts(record: BookRecord, ts: int, episodes: Episodes) -> tuple[list[Alert], Episodes]:
    if record.session is None:
        return [], episodes
    found, lacking = [], frozenset(short.symbol for short in record.incomplete)
    if lacking - episodes.lacking:
        episodes = replace(episodes, count=episodes.count + 1)
        began = record.session, episodes.count
        found.append(incomplete_book(record.book, began, iso_time(ts), len(lacking), record.reason))
    return found, replace(episodes, lacking=lacking)


def loss_alerts(record: BookRecord, verdict: Verdict | None, escalation: float) -> list[Alert]:
    if verdict is None or verdict.breach is None:
        return []
    pnl, loss = verdict.pnl, verdict.breach
    whole = loss <= -(pnl.hypothetical_pnl or 0.0)
    message = (
        f"{'lost' if whole else 'was down at least'} {money(loss, record.currency)}"
        f"{' on its opening positions' * bool(pnl.trades)}, "
        f"beyond its {record.confidence:.0%} VaR of {money(pnl.var, record.currency)}"
    )
    if not whole:
        message += f"; its P&L is {money(pnl.pnl, record.currency)}"
    if pnl.priced < pnl.positions:
        message += f" ({pnl.priced} of its {pnl.positions} positions have traded)"
    return [loss_alert(record.book, pnl.session, pnl.ts, loss, pnl.var, message, escalation)]
