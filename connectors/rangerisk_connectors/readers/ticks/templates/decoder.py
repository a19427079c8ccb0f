"""Ticks by the kernel, merged with the general decoder's for all other records, which teach it templates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rangerisk.arrays import Bools, Ints
from rangerisk.market.ticks import NO_ID, TickBatch
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.messages import Decoded, TickDecoder, Values
from rangerisk_connectors.readers.ticks.packed import Packed
from rangerisk_connectors.readers.ticks.tally import Tally
from rangerisk_connectors.readers.ticks.templates.scan import FLAGGED, ID, SCANNED, SIZE, scan
from rangerisk_connectors.readers.ticks.templates.symbol_table import SymbolTable
from rangerisk_connectors.readers.ticks.templates.table import StepTable
from rangerisk_connectors.readers.ticks.templates.template import templates_of
from rangerisk_connectors.readers.values.date_layouts import DateFormat

General = Callable[[Values, Callable[[int], str], Values | None], Decoded]

_BYTES_A_TICK = 32  # of text, at least; a poll with shorter trades leaves its last to the general decoder
_TRIED = 4  # records of a poll that are learned from
_LONGEST_WAIT = 200_000  # ticks, between tries that teach nothing


class TemplateDecoder:
    def __init__(self, options: ReadOptions, tally: Tally, general: General, sizes: bool = True) -> None:
        self._options, self._tally, self._general, self._sizes = options, tally, general, sizes
        self._applies = not DateFormat.parse(options.date_format).patterns
        self._table, self._symbols = StepTable(), SymbolTable(options.limits)
        self._scanned = np.empty(0, SCANNED)
        self._wait = self._missed = 0

    def decode(self, values: Values, origin: Callable[[int], str], keys: Values | None = None) -> TickBatch:
        if not len(self._table.starts):
            return self._read_generally(list(values), origin, keys).batch
        packed = Packed.of(values)
        batch, records, sure = self._read(packed)
        if not len(batch):
            return self._read_generally(list(values), origin, keys).batch
        if sure.all():
            self._tally.count(batch)
            return batch
        left = np.flatnonzero(~sure)
        own_keys = keys and [keys[index] for index in left.tolist()]
        rest = self._read_generally(list(packed[left]), lambda index: origin(int(left[index])), own_keys)
        self._tally.count(batch)
        if not len(rest.batch):
            batch.rejects = rest.batch.rejects
            return batch
        order = np.argsort(np.concatenate([records, left[rest.records()]]), kind="stable")
        return self._joined(batch, rest.batch).select(order, rest.batch.rejects)

    def _read_generally(self, values: Values, origin: Callable[[int], str], keys: Values | None) -> Decoded:
        decoded = self._general(values, origin, keys)
        self._missed += len(decoded.batch)
        if self._applies and self._missed > self._wait:
            records = decoded.records()
            tried = dict.fromkeys(records[:: -(-len(records) // _TRIED)].tolist())
            self._learn([values[record] or b"" for record in tried])
        return decoded

    def _learn(self, records: list[bytes]) -> None:
        lines = [record.partition(b"\n")[0].strip() for record in records]
        new = [
            self._table.add(own) for line in lines for own in templates_of(line, self._options, self._sizes)
        ]
        self._missed, self._wait = 0, 0 if any(new) else min(4 * self._wait + 100, _LONGEST_WAIT)
        if self._table.is_full:
            self._table, self._wait = StepTable(), _LONGEST_WAIT

    def _read(self, packed: Packed) -> tuple[TickBatch, Ints, Bools]:
        """The kernel's ticks, the record of each, and which records it was sure of."""
        if len(self._scanned) < (room := len(packed.content) // _BYTES_A_TICK + 1):
            self._scanned = np.empty(2 * room, SCANNED)
        text, sure = np.frombuffer(packed.content, np.uint8), np.empty(len(packed), np.bool_)
        longest, table = self._options.limits.record_bytes, self._table
        count, has = scan(
            text, packed.starts, packed.stops, longest, table.steps, table.starts, self._scanned, sure
        )
        ticks = self._scanned[:count]
        codes = self._symbols.codes(packed.content, ticks)
        if count and codes.min() < 0:
            sure[ticks["record"][codes < 0]] = False
            kept = sure[ticks["record"]]
            ticks, codes = ticks[kept], codes[kept]
        batch = TickBatch(self._symbols.names, codes, ticks["ts"].copy(), ticks["price"].copy())
        batch.size = ticks["size"].copy() if has & SIZE else None
        batch.ids = ticks["id"].copy() if has & ID else None
        batch.flags = ticks["flags"].astype(np.uint8) if has & FLAGGED else None
        return batch, ticks["record"], sure

    def _joined(self, scanned: TickBatch, rest: TickBatch) -> TickBatch:
        def column(name: str, blank: Any) -> Any:
            parts = [(getattr(own, name), len(own)) for own in (scanned, rest)]
            if all(part is None for part, _ in parts):
                return None
            return np.concatenate([np.full(count, blank) if part is None else part for part, count in parts])

        symbol = np.concatenate([scanned.symbol, self._symbols.codes_of(rest.names)[rest.symbol]])
        batch = TickBatch(scanned.names, symbol, column("ts", None), column("price", None))
        batch.size, batch.ids = column("size", np.nan), column("ids", NO_ID)
        batch.flags = column("flags", np.uint8(0))
        return batch


def compile_kernels() -> None:
    """Ahead of the first tick, which should not wait for the compiler."""
    general = TickDecoder(ReadOptions())
    decoder = TemplateDecoder(ReadOptions(), general.tally, general.read)
    for _ in range(2):
        decoder.decode([b'{"symbol":"A","ts":1700000000,"price":1}'], str)
