"""Ticks as the plain JSON that `produce` and `relay` write."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, repeat
from typing import Any

import msgspec
import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.errors import InputError
from rangerisk.market.ticks import CANCEL, CLOSING, NO_ID, TRUSTED, Reject, TickBatch
from rangerisk.worker.ports import OUTAGE
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.ids import ZERO


class _Written(msgspec.Struct, gc=False, omit_defaults=True):
    symbol: str
    ts: int
    price: float | None = None
    size: float | None = None
    id: int | str | None = None
    cancel: bool = False
    closing: bool = False
    trusted: bool = False
    plain: bool = False


def needs_exemption(options: ReadOptions) -> bool:
    """Whether a reader with the same settings would scale or filter the written ticks a second time."""
    return bool(options.price_scale or options.only)


def encode_ticks(batch: TickBatch, per_record: int, exempt: bool = False) -> Iterator[tuple[bytes, bytes]]:
    """Keys and values, each record with up to `per_record` ticks of one symbol, in order of their first."""
    return ((key, value) for key, value, _ in encode_records(batch, per_record, exempt))


def encode_records(
    batch: TickBatch, per_record: int, exempt: bool = False, labels: Sequence[Any] | None = None
) -> Iterator[tuple[bytes, bytes, Ints]]:
    """The same, with the rows that each record holds. `labels` are ids as the feed wrote them."""
    if per_record < 1:
        raise InputError("a record must hold at least one tick")
    order = np.argsort(batch.symbol, kind="stable")
    own = batch.select(order)
    symbols = [batch.names[code] for code in own.symbol.tolist()]
    ids: Any = repeat(None)
    if own.ids is not None:
        ids = [None if id == NO_ID else 0 if id == ZERO else id for id in own.ids.tolist()]
        if labels is not None:
            ids = [labels[row] or id for row, id in zip(order.tolist(), ids, strict=True)]
    flags = [
        repeat(False) if own.flags is None else (own.flags & bit > 0).tolist()
        for bit in (CANCEL, CLOSING, TRUSTED)
    ]
    columns = symbols, own.ts.tolist(), _listed(own.price), _listed(own.size), ids, *flags, repeat(exempt)
    ticks = list(map(_Written, *columns))
    records: list[tuple[int, int, int, int]] = []
    for first, end in pairwise([*np.flatnonzero(np.diff(own.symbol, prepend=-1)).tolist(), len(batch)]):
        starts = np.arange(first, end, per_record)
        due = np.maximum.accumulate(
            own.ts[starts]
        )  # a tick that is out of order must not overtake its symbol's
        ends = np.minimum(starts + per_record, end)
        records += zip(due.tolist(), order[starts].tolist(), starts.tolist(), ends.tolist(), strict=True)
    encode = msgspec.json.Encoder().encode_lines
    for _, _, start, end in sorted(records):
        yield symbols[start].encode(), encode(ticks[start:end])[:-1], order[start:end]


def encode_unpriced(rejects: Sequence[Reject], exempt: bool) -> Iterator[tuple[bytes, bytes]]:
    """Those that are well-formed ticks but for a price at or below zero."""
    for own in rejects:
        if own.symbol and own.ts is not None and own.price is not None:
            yield (
                own.symbol.encode(),
                msgspec.json.encode(_Written(own.symbol, own.ts, own.price, plain=exempt)),
            )


def encode_outage(cause: str, resumed_at: int) -> bytes:
    return msgspec.json.encode({"resumed_at": resumed_at, OUTAGE: cause})


def read_outage(notice: Reject) -> Reject:
    found = re.search(r'"resumed_at": ?([1-3]\d{18})\b', notice.raw)
    return replace(notice, ts=int(found[1]) if found else None)


def _listed(numbers: Floats | None) -> Any:
    if numbers is None:
        return repeat(None)
    return [n if n == n else None for n in numbers.tolist()] if np.isnan(numbers).any() else numbers.tolist()
