"""Counts what was not used, and keeps it with its reason."""

from collections.abc import Callable, Iterable, Iterator

import msgspec
import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.market.ticks import Reject
from rangerisk.symbols.unit_of_work import KEPT_AT_ONCE, UnitOfWork
from rangerisk.times import iso_time

OUTSIDE = "outside_session"  # counted, but too ordinary to keep
REPEAT = "repeat"  # likewise
DETAILS = {
    "late": "its session had closed",
    "future": "its time is far ahead of the ticks around it, or of the clock",
    "off_market": "the ticks after it did not follow its price",
    "unconfirmed": "it was the session's last tick, and too far from the one before to stand alone",
    "cancelled": "the feed cancelled the trade",
    "unmatched_cancel": "the trade that it cancels is not among those that can be taken out",
    "wrong_partition": "the symbol's ticks belong on another partition",
    "retired": "the symbol is retired",
    "too_many_symbols": "the store is at limits.symbols",
}


def keep(unit: UnitOfWork, rejects: Iterable[Reject]) -> None:
    for reject in rejects:
        unit.reject(reject.reason, 1, [reject])


def count_outside(unit: UnitOfWork, count: int) -> None:
    unit.reject(OUTSIDE, count)


def refuse(
    unit: UnitOfWork, reason: str, name_of: Callable[[int], str], symbol: Ints, ts: Ints, price: Floats
) -> None:
    """Reject well-formed ticks, and keep each as the JSON that would send it again."""

    def samples() -> Iterator[Reject]:
        columns = (column[:KEPT_AT_ONCE].tolist() for column in (symbol, ts, price))
        for number, stamp, value in zip(*columns, strict=True):
            name = name_of(number)
            raw = msgspec.json.encode({"symbol": name, "ts": iso_time(stamp), "price": value}).decode()
            yield Reject(reason, DETAILS[reason], raw, name)

    unit.reject(reason, len(ts), samples())


def refuse_own(unit: UnitOfWork, reason: str, symbol: str, ts: Ints, price: Floats) -> None:
    """`refuse` for the ticks of one symbol."""
    refuse(unit, reason, lambda _: symbol, np.zeros(len(ts), np.int32), ts, price)
