"""Reads a file of ticks, a batch at a time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rangerisk.arrays import Ints
from rangerisk.errors import InputError
from rangerisk.market.ticks import Reject, TickBatch
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import UNDECODED, chosen_symbol, name_in_cell, sole_symbol
from rangerisk_connectors.readers.tables.columns import refuse_changed_header
from rangerisk_connectors.readers.tables.date_order import FileStamps
from rangerisk_connectors.readers.tables.decimal_mark import FileNumbers
from rangerisk_connectors.readers.tables.formats import open_table
from rangerisk_connectors.readers.tables.json_table import JsonTable
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.ticks.columns import TickColumns, find_tick_columns
from rangerisk_connectors.readers.ticks.messages import TickDecoder
from rangerisk_connectors.readers.ticks.rules import (
    Candidates,
    SymbolCodes,
    Symbols,
    excluded_rows,
    judge,
    make_reject,
)
from rangerisk_connectors.readers.ticks.times import NO_TIME, NO_ZONE, UNREAD, TickTimes
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.numbers import parse_numbers

BATCH_ROWS = 2**17

_JSON_BLOCK_BYTES = 2**20
_PROBE_LINES = 100
_JUDGED_TOGETHER = 10  # fewer rows than this say nothing about how a file is written


def read_ticks(
    path: Path, options: ReadOptions, batch_rows: int = BATCH_ROWS, sizes: bool = True
) -> Iterator[TickBatch]:
    """The file's ticks in its own order, at most `batch_rows` at a time. Arrays may be read-only."""
    table = open_table(Path(path), options)
    layout = find_tick_columns(table, options, sizes)
    batches = _batches(table, layout, options)
    if options.symbol is not None and "symbol" in layout.fields:
        # Whether the flag renames or picks depends on the whole file.
        named = {b.names[n] for b in _batches(table, layout, options) for n in np.unique(b.symbol).tolist()}
        wanted = sole_symbol(table.path, options)
        chosen = chosen_symbol(table.path, named, wanted)
        batches = (_only(batch, chosen, wanted) for batch in batches)
    for batch in batches:
        _refuse_wrong_encoding(batch)
        if not sizes:
            batch.size = None
        if len(batch) <= batch_rows:
            yield batch
            continue
        for start in range(0, len(batch), batch_rows):
            yield _part(batch, slice(start, start + batch_rows), [] if start else batch.rejects)


def _refuse_wrong_encoding(batch: TickBatch) -> None:
    """One garbled symbol is a damaged line. Several are a code page, which would cost whole symbols."""
    garbled = [reject for reject in batch.rejects if UNDECODED in reject.detail]
    if len(garbled) > max(2, len(batch) / 1000):
        raise InputError(f"{garbled[0].origin}: {garbled[0].detail}")


def _part(batch: TickBatch, rows: slice | Ints, rejects: list[Reject]) -> TickBatch:
    size = None if batch.size is None else batch.size[rows]
    return TickBatch(batch.names, batch.symbol[rows], batch.ts[rows], batch.price[rows], size, rejects)


def _only(batch: TickBatch, chosen: str, name: str) -> TickBatch:
    code = batch.names.index(chosen) if chosen in batch.names else -1
    rejects = [replace(r, symbol=r.symbol and name) for r in batch.rejects if r.symbol in (None, chosen)]
    part = _part(batch, np.flatnonzero(batch.symbol == code), rejects)
    return replace(part, names=[name], symbol=np.zeros(len(part), np.int32))


def _batches(table: Table, layout: TickColumns, options: ReadOptions) -> Iterator[TickBatch]:
    if isinstance(table, JsonTable) and (decoder := _decoder_for(table, layout, options)):
        yield from _decoded(table, decoder)
        return
    reader = _ChunkReader(table, layout, options)
    repetitive = [layout.fields[name] for name in ("symbol", "condition") if name in layout.fields]
    for chunk in table.chunks(sorted({*layout.stamp, *layout.fields.values()}), repetitive):
        yield reader.read(chunk)


def _decoder_for(table: JsonTable, layout: TickColumns, options: ReadOptions) -> TickDecoder | None:
    """Kafka's decoder, if the lines are plain enough for it: it is several times faster than a table."""
    if not table.by_line or len(layout.stamp) > 1 or "symbol" not in layout.fields:
        return None
    keys = {name: table.header.names[n] for name, n in (layout.fields | {"ts": layout.stamp[0]}).items()}
    decoder = TickDecoder(replace(options, symbol=None, columns=keys, fields={}, timezone=layout.timezone))
    probe = decoder.decode([line.encode() for line in table.text.first_lines(_PROBE_LINES)], str)
    unread = sum(reject.reason in ("bad_timestamp", "bad_price") for reject in probe.rejects)
    return decoder if unread == 0 and len(probe) else None


def _decoded(table: JsonTable, decoder: TickDecoder) -> Iterator[TickBatch]:
    first = 1
    for block in table.text.blocks(_JSON_BLOCK_BYTES):
        lines: list[bytes | None] = list(block[:-1].split(b"\n"))
        numbers = [n for n, line in enumerate(lines, first) if line and not line.isspace()]
        filled = lines if len(numbers) == len(lines) else [lines[n - first] for n in numbers]
        yield decoder.decode(filled, partial(_place, table, numbers))
        first += len(lines)


def _place(table: Table, lines: list[int], row: int) -> str:
    return table.place(lines[row])


class _ChunkReader:
    def __init__(self, table: Table, layout: TickColumns, options: ReadOptions) -> None:
        self._table, self._fields, self._options = table, layout.fields, options
        date_format = DateFormat.parse(options.date_format)
        self._stamps = FileStamps(table, layout.stamp, date_format)
        self._times = TickTimes(date_format, layout.timezone, self._stamps.parse)
        prices = [index for name, index in layout.fields.items() if name in ("price", "bid", "ask")]
        self._numbers = FileNumbers(table, prices, options.decimal)
        self._index = SymbolCodes(options.limits, name_in_cell)
        self._sole = None if "symbol" in layout.fields else [sole_symbol(table.path, options)]
        self._dictionary: arrow.Column = None
        self._spellings: Symbols | None = None
        self._started = False

    def read(self, chunk: Chunk) -> TickBatch:
        fields = self._fields
        times = self._times.convert(self._stamps.column(chunk))
        if times.faults is not None:
            self._refuse_if_misread(chunk, times.faults)
        self._started |= len(chunk) > 0
        price, bid, ask = (
            self._numbers.parse(chunk, fields[name]) if name in fields else None
            for name in ("price", "bid", "ask")
        )
        size = excluded = None
        if "size" in fields:
            size = parse_numbers(chunk.columns[fields["size"]], self._numbers.decimal or ".")
        if "condition" in fields:
            conditions = arrow.distinct(chunk.columns[fields["condition"]])
            excluded = excluded_rows(*conditions, self._options.exclude_conditions)
        quote = None if bid is None or ask is None else (bid, ask)

        def sources(rows: Ints) -> list[tuple[str, str]]:
            texts = map((self._table.delimiter or ",").join, chunk.cells(rows))
            return list(zip(texts, map(self._table.place, chunk.lines[rows].tolist()), strict=True))

        batch = judge(Candidates(self._symbols(chunk), times, price, quote, size, excluded), sources)
        batch.rejects += [
            make_reject(
                "malformed" if row.text else "too_large",
                row.fault,
                row.text,
                None,
                self._table.place(row.line),
            )
            for row in chunk.broken
        ]
        return batch

    def _symbols(self, chunk: Chunk) -> Symbols:
        if self._sole:
            return Symbols(self._sole, np.zeros(len(chunk), np.int32))
        column = chunk.columns[self._fields["symbol"]]
        if not pa.types.is_dictionary(column.type) or column.null_count:
            return self._index.resolve(*arrow.distinct(column))
        # Parquet repeats a row group's dictionary with every batch, and it may hold thousands of symbols.
        if self._spellings is None or not column.dictionary.equals(self._dictionary):
            self._dictionary = column.dictionary
            spellings = arrow.as_text(column.dictionary).to_pylist()
            self._spellings = self._index.resolve(spellings, np.arange(len(spellings), dtype=np.int32))
        known, codes = self._spellings, arrow.view(column.indices.cast(pa.int32()), np.int32)
        return replace(known, codes=codes if len(known.names) == len(known.codes) else known.codes[codes])

    def _refuse_if_misread(self, chunk: Chunk, faults: Ints) -> None:
        """A fault that most of the first rows share lies in how the file is read, not in its ticks."""
        refuse_changed_header(self._table, chunk, np.flatnonzero(faults == UNREAD))
        if self._started:
            return
        readable = (faults != UNREAD).sum()
        for fault, common, advice in (
            (
                NO_ZONE,
                readable / 2,
                "has no time zone. Give the zone with --timezone, such as America/New_York",
            ),
            (NO_TIME, readable / 2, "has no time of day. If a column holds it, give --columns time=COLUMN"),
            (
                UNREAD,
                max(0.9 * len(faults), _JUDGED_TOGETHER),
                "cannot be read as a time. Give its pattern with --date-format, or --columns ts=COLUMN",
            ),
        ):
            rows = np.flatnonzero(faults == fault)
            if len(rows) > common:
                stamp = arrow.cell_text(self._stamps.column(chunk), rows[0])
                raise InputError(
                    f"{self._table.place(chunk.lines[rows[0]])}: {stamp[:60]!r}, like most others, {advice}"
                )
