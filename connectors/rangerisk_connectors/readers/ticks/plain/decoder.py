"""Plain ticks by the kernel, with the general decoder's ticks for all other records merged in."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from rangerisk.arrays import Bools, Ints, Rows
from rangerisk.market.ticks import NO_ID, TickBatch
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.ids import ids_of_column
from rangerisk_connectors.readers.ticks.messages import Decoded, Values
from rangerisk_connectors.readers.ticks.packed import Packed
from rangerisk_connectors.readers.ticks.plain.scan import (
    HAS_ID,
    HAS_SIZE,
    HAS_TEXT_ID,
    SCANNED,
    SHORTEST_TICK,
    scan,
)
from rangerisk_connectors.readers.ticks.plain.symbol_table import SymbolTable
from rangerisk_connectors.readers.ticks.tally import Tally

General = Callable[[Values, Callable[[int], str], Values | None], Decoded]


class PlainDecoder:
    def __init__(self, options: ReadOptions, tally: Tally, general: General) -> None:
        self._tally, self._general, self._longest = tally, general, options.limits.record_bytes
        changed = options.mapping or options.only or options.price_scale or options.date_format
        self._applies = not changed and options.feed in (None, "plain")
        self._symbols = SymbolTable(options.limits)
        self._scanned = np.empty(0, SCANNED)

    def decode(self, values: Values, origin: Callable[[int], str], keys: Values | None = None) -> TickBatch:
        if not self._applies:
            return self._general(list(values), origin, keys).batch
        packed = Packed.of(values)
        batch, records, sure = self._read(packed)
        if not len(batch):
            return self._general(list(values), origin, keys).batch
        self._tally.count(batch)
        if sure.all():
            return batch
        left = np.flatnonzero(~sure)
        own_keys = keys and [keys[index] for index in left.tolist()]
        rest = self._general(list(packed[left]), lambda index: origin(int(left[index])), own_keys)
        if not len(rest.batch):
            batch.rejects = rest.batch.rejects
            return batch
        order = np.argsort(np.concatenate([records, left[rest.records()]]), kind="stable")
        return self._joined(batch, rest.batch).select(order, rest.batch.rejects)

    def _read(self, packed: Packed) -> tuple[TickBatch, Ints, Bools]:
        """The kernel's ticks, the record of each, and which records it was sure of."""
        if len(self._scanned) < (room := len(packed.content) // SHORTEST_TICK + 1):
            self._scanned = np.empty(2 * room, SCANNED)
        text, sure = np.frombuffer(packed.content, np.uint8), np.empty(len(packed), np.bool_)
        count, has = scan(text, packed.starts, packed.stops, self._longest, self._scanned, sure)
        ticks = self._scanned[:count]
        codes = self._symbols.codes(packed.content, ticks)
        if count and codes.min() < 0:
            sure[ticks["record"][codes < 0]] = False
            kept = sure[ticks["record"]]
            ticks, codes = ticks[kept], codes[kept]
        batch = TickBatch(self._symbols.names, codes, ticks["ts"].copy(), ticks["price"].copy())
        if has & HAS_SIZE:
            batch.size = ticks["size"].copy()
        if has & HAS_ID:
            batch.ids = ticks["id"] | _text_ids(text, ticks) if has & HAS_TEXT_ID else ticks["id"].copy()
        return batch, ticks["record"], sure

    def _joined(self, plain: TickBatch, rest: TickBatch) -> TickBatch:
        def column(name: str, blank: Any) -> Any:
            parts = [(getattr(own, name), len(own)) for own in (plain, rest)]
            if all(part is None for part, _ in parts):
                return None
            return np.concatenate([np.full(count, blank) if part is None else part for part, count in parts])

        symbol = np.concatenate([plain.symbol, self._symbols.codes_of(rest.names)[rest.symbol]])
        batch = TickBatch(plain.names, symbol, column("ts", None), column("price", None))
        batch.size, batch.ids = column("size", np.nan), column("ids", NO_ID)
        batch.flags = column("flags", np.uint8(0))
        return batch


def compile_kernels() -> None:
    """Ahead of the first tick, which should not wait for the compiler."""
    options, tick = ReadOptions(), b'{"symbol":"A","ts":1700000000,"price":1}'
    PlainDecoder(options, Tally(options), None).decode([tick], str)  # type: ignore[arg-type]


def _text_ids(text: Ints, ticks: Rows) -> Ints:
    """NO_ID, which is 0, where a tick has none."""
    lengths = ticks["id_length"]
    bounds = np.concatenate([[0], lengths.cumsum()]).astype(np.int32)
    content = text[np.repeat(ticks["id_at"] - bounds[:-1], lengths) + np.arange(bounds[-1])]
    return ids_of_column(pa.StringArray.from_buffers(len(ticks), pa.py_buffer(bounds), pa.py_buffer(content)))
