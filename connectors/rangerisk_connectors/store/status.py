"""The engine's health as the store shows it, whichever processes did the work."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import msgspec

from rangerisk.records import STATUSES
from rangerisk.symbols.state import SymbolState
from rangerisk.times import NO_DAY, SECOND, iso_time
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import all_counts, feed_states
from rangerisk_connectors.store.receivers import receiver_states
from rangerisk_connectors.store.sql_store import SqlStore
from rangerisk_connectors.store.tables import SCHEMA

_SILENT_WORKER = 60 * SECOND
_MOST_LISTED = 100


def attention_needed(state: SymbolState) -> tuple[str, str] | None:
    """A status and its reason, for a symbol whose latest record is not simply good."""
    if state.problem:
        return "review" if state.record else "no_record", state.problem
    if state.record is None:
        return "no_record", "it awaits `rangerisk refit`" if state.bar_count else "it has no bars yet"
    return None if state.record.status == "ok" else (state.record.status, state.record.reason or "")


def store_status(database: Database, states: Iterable[SymbolState], now: int) -> dict[str, Any]:
    everyone = [state for state in states if not state.only_scheduled]
    active = [state for state in everyone if not state.retired]
    counts = all_counts(database)
    with database.reading() as connection:
        feeds, receivers = feed_states(connection), receiver_states(connection)
    partitions = sorted(SqlStore(database).read_partitions(), key=lambda p: (len(p.name), p.name))
    troubled = sorted(
        (found[0] != "review", a.symbol, *found) for a in active if (found := attention_needed(a))
    )
    lags = [partition.lag for partition in partitions]
    statuses = Counter(status for _, _, status, _ in troubled)
    statuses["ok"] = len(active) - len(troubled)

    def total(name: str) -> int:
        return counts[name].value if name in counts else 0

    def group(prefix: str) -> dict[str, int]:
        return {
            name.removeprefix(prefix): counts[name].value
            for name in sorted(counts)
            if name.startswith(prefix)
        }

    return {
        "store": database.name,
        "store_schema": SCHEMA,
        "symbols": len(active),
        "retired": len(everyone) - len(active),
        "statuses": {status: statuses[status] for status in (*STATUSES, "no_record") if statuses[status]},
        "open_sessions": sum(state.open_day != NO_DAY for state in active),
        "refits_due": sum(state.due is not None for state in active),
        "ticks": total("ticks"),
        "accepted": total("accepted"),
        "rejects": group("reject:"),
        "alerts": group("alert:"),
        "gaps": total("gaps"),
        "fit_failures": total("fit_failures"),
        "last_close": iso_time(counts["closes"].raised_at) if "closes" in counts else None,
        "last_refit": iso_time(counts["fits"].raised_at) if "fits" in counts else None,
        "feeds": msgspec.to_builtins(feeds),
        "receivers": receivers,
        "lag": None if None in lags else sum(filter(None, lags)),
        "partitions": [
            {
                "partition": partition.name,
                "worker": partition.worker,
                "offset": partition.offset,
                "lag": partition.lag,
                "checkpoint": iso_time(partition.saved_at),
                "last_tick": iso_time(partition.last_tick_at) if partition.last_tick_at else None,
                "alive": now - partition.saved_at < _SILENT_WORKER,
            }
            for partition in partitions
        ],
        "attention": [
            {"symbol": s, "status": status, "reason": why} for _, s, status, why in troubled[:_MOST_LISTED]
        ],
    }
