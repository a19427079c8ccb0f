"""Counts what was not used, and keeps it with its reason."""

from collections.abc import Callable, Iterable

import msgspec
import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.market.ticks import Reject
from rangerisk.symbols.store import Changes
from rangerisk.times import iso_time

OUTSIDE = "outside_session"  # counted, but too ordinary to keep
DETAILS = {
    "late": "its session had closed",
    "future": "its time is far ahead of the ticks around it, or of the clock",
    "off_market": "the ticks after it did not follow its price",
    "unconfirmed": "it was the session's last tick, and too far from the one before to stand alone",
    "wrong_partition": "the symbol's ticks belong on another partition",
    "retired": "the symbol is retired",
    "too_many_symbols": "the store is at limits.symbols",
}
KEPT_AT_ONCE = 10_000  # of one reason in one transaction, so that a flood cannot stall the stream


def keep(changes: Changes, rejects: Iterable[Reject]) -> None:
    for reject in rejects:
        changes.counts[f"reject:{reject.reason}"] += 1
        kept = changes.rejects.setdefault(reject.reason, [])
        if len(kept) < KEPT_AT_ONCE:
            kept.append(reject)


def count_outside(changes: Changes, count: int) -> None:
    if count:
        changes.counts[f"reject:{OUTSIDE}"] += count


def refuse(
    changes: Changes, reason: str, name_of: Callable[[int], str], symbol: Ints, ts: Ints, price: Floats
) -> None:
    """Reject well-formed ticks, and keep each as the JSON that would send it again."""
    if not len(ts):
        return
    changes.counts[f"reject:{reason}"] += len(ts)
    kept = changes.rejects.setdefault(reason, [])
    room = slice(KEPT_AT_ONCE - len(kept))
    for index, stamp, value in zip(
        symbol[room].tolist(), ts[room].tolist(), price[room].tolist(), strict=True
    ):
        name = name_of(index)
        raw = msgspec.json.encode({"symbol": name, "ts": iso_time(stamp), "price": value}).decode()
        kept.append(Reject(reason, DETAILS[reason], raw, name))


def refuse_own(changes: Changes, reason: str, symbol: str, ts: Ints, price: Floats) -> None:
    """`refuse` for the ticks of one symbol."""
    refuse(changes, reason, lambda _: symbol, np.zeros(len(ts), np.int32), ts, price)
