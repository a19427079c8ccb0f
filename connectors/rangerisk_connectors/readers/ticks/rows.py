"""Ticks from the rows of a table, a chunk at a time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.errors import InputError
from rangerisk.market.ticks import TickBatch
from rangerisk.times import SECOND
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import name_in_cell, sole_symbol
from rangerisk_connectors.readers.tables.columns import refuse_changed_header
from rangerisk_connectors.readers.tables.date_order import FileStamps
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.ticks import minute_bars
from rangerisk_connectors.readers.ticks.columns import TickColumns, no_intraday_bars
from rangerisk_connectors.readers.ticks.file_names import FileDay, in_name
from rangerisk_connectors.readers.ticks.ids import ids_of_column, on_venues
from rangerisk_connectors.readers.ticks.marks import KIND_FIELDS, MARK_FIELDS, MarkReader, says_cancel
from rangerisk_connectors.readers.ticks.mixtures import SAMPLE_ROWS, refuse_mixed_symbols, refuse_orders
from rangerisk_connectors.readers.ticks.prices import RowPrices
from rangerisk_connectors.readers.ticks.rules import Candidates, SymbolCodes, Symbols, judge, make_reject
from rangerisk_connectors.readers.ticks.tally import Tally
from rangerisk_connectors.readers.ticks.times import NO_TIME, NO_ZONE, UNREAD, TickTimes
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat

_JUDGED_TOGETHER = 10  # fewer rows than this say nothing about how a file is written
_CHUNKS_JUDGED = 16


class RowReader:
    def __init__(self, table: Table, columns: TickColumns, options: ReadOptions, tally: Tally) -> None:
        self._table, self._columns, self._options, self._tally = table, columns, options, tally
        self._fields, layout = columns.fields, columns.layout
        date_format = DateFormat.parse(options.date_format)
        self._stamps = FileStamps(table, columns.stamp, date_format)
        self._day = FileDay(table, layout) if layout.time_of_day and len(columns.stamp) == 1 else None
        self._times = TickTimes(date_format, columns.timezone, self._stamps.parse)
        self._prices, self._marks = RowPrices(table, columns, options, tally), MarkReader(options)
        self._index = SymbolCodes(options.limits, name_in_cell)
        self._sole = None
        if "symbol" not in columns.fields:
            symbol = in_name(table, layout, "symbol") if options.symbol is None else options.symbol
            self._sole = [sole_symbol(table.path, replace(options, symbol=symbol))]
        self._dictionary: arrow.Column = None
        self._spellings: Symbols | None = None
        self._started = False
        self._bars: tuple[int, int] | None = None

    def batches(self) -> Iterator[TickBatch]:
        columns, fields = self._columns, self._fields
        names = [name or str(n) for n, name in enumerate(self._table.header.names, 1)]
        places = (
            dict(zip(("date", "time") if columns.stamp[1:] else ("ts",), columns.stamp, strict=True)) | fields
        )
        self._tally.found(columns.layout.title, {name: names[n] for name, n in places.items()}, columns.known)
        if columns.layout.timezone not in (None, columns.timezone):
            self._tally.note(
                f"times are read in {columns.timezone}, as told, not in {columns.layout.timezone}"
            )
        for name in columns.met:
            self._tally.meet("fields", name)
        filtered = [own.column for own in columns.filters if own.column is not None]
        repetitive = [fields[name] for name in ("symbol", "condition") if name in fields]
        for chunk in self._table.chunks(sorted({*places.values(), *filtered}), repetitive):
            batch = self._read(self._wanted(chunk))
            self._tally.count(batch)
            yield batch

    def _read(self, chunk: Chunk) -> TickBatch:
        fields, stamps = self._fields, self._stamps.column(chunk)
        times = self._times.convert(self._day.stamps(stamps) if self._day else stamps)
        if times.faults is not None and len(chunk):
            self._refuse_if_misread(chunk, times.faults)
        price, quote, bars = self._prices.read(chunk)
        if not self._started and len(chunk) and not self._columns.known:
            self._refuse_mixtures(chunk, price if price is not None or quote is None else quote[0])
        self._started |= len(chunk) > 0
        ids = ids_of_column(chunk.columns[fields["id"]]) if "id" in fields else None
        if ids is not None and "venue" in fields:
            ids = on_venues(ids, ids_of_column(chunk.columns[fields["venue"]]))
        texts = {name: arrow.distinct(chunk.columns[fields[name]]) for name in MARK_FIELDS if name in fields}
        marks = self._marks.read(texts, ids)
        self._skip("cancelled", chunk, marks.withdrawn)
        ticks = Candidates(self._symbols(chunk), times, price, quote, self._prices.sizes(chunk), ids, marks)
        if bars:
            fault = "bad_price", "the bar lacks a price, or its high and low do not fit its open and close"
            ticks.refused = dict.fromkeys(np.flatnonzero(minute_bars.contradictory(bars)).tolist(), fault)

        def sources(rows: Ints) -> list[tuple[str, str]]:
            places = map(self._table.place, chunk.lines[rows].tolist())
            return list(zip(self._texts(chunk, rows), places, strict=True))

        batch, kept = judge(ticks, sources)
        for row in chunk.broken:
            reason = "malformed" if row.text else "too_large"
            batch.rejects.append(make_reject(reason, row.fault, row.text, None, self._table.place(row.line)))
        if bars and len(batch):
            self._bars = self._tally.bars = self._bars or self._measure_bars(batch)
            return minute_bars.as_ticks(
                batch, [own if kept is None else own[kept] for own in bars], *self._bars
            )
        return batch

    def _wanted(self, chunk: Chunk) -> Chunk:
        """The chunk without the rows that are no trades."""
        trailer = self._columns.layout.trailer
        if trailer:
            ends = [row for row in chunk.broken if row.text.startswith(trailer)]
            for row in ends:
                self._tally.skip("control", 1, row.text)
            chunk = replace(chunk, broken=[row for row in chunk.broken if row not in ends])
            stamps = arrow.as_text(chunk.columns[self._columns.stamp[0]])
            chunk = self._without("control", chunk, arrow.truths(pc.starts_with(stamps, trailer)))
        for own in self._columns.filters:
            wanted = np.zeros(len(chunk), np.bool_)
            if own.column is not None:
                texts, text_of = arrow.distinct(chunk.columns[own.column])
                wanted = np.array([text.strip() in own.wanted for text in texts], np.bool_)[text_of]
                if own.entry and wanted.any():
                    self._tally.meet("only", own.entry)
                if "cancel" in self._fields and "" in texts:  # a cancel need not repeat its trade's kind
                    words, word_of = arrow.distinct(chunk.columns[self._fields["cancel"]])
                    cancels = np.array([says_cancel(word.strip().lower()) for word in words], np.bool_)
                    wanted |= cancels[word_of] & (text_of == texts.index(""))
            chunk = self._without("only" if own.entry else "not_a_trade", chunk, ~wanted)
        return chunk

    def _without(self, reason: str, chunk: Chunk, unwanted: Bools) -> Chunk:
        if not unwanted.any():
            return chunk
        self._skip(reason, chunk, unwanted)
        rows = np.flatnonzero(~unwanted)
        return Chunk(
            {n: arrow.take(own, rows) for n, own in chunk.columns.items()}, chunk.lines[rows], chunk.broken
        )

    def _skip(self, reason: str, chunk: Chunk, rows: Bools | None) -> None:
        if rows is not None and rows.any():
            self._tally.skip(reason, int(rows.sum()), self._texts(chunk, np.flatnonzero(rows)[-1:])[0])

    def _texts(self, chunk: Chunk, rows: Ints) -> list[str]:
        return list(map((self._table.delimiter or ",").join, chunk.cells(rows)))

    def _measure_bars(self, closes: TickBatch) -> tuple[int, int]:
        length = minute_bars.bar_length(closes.ts, closes.symbol)
        if length > minute_bars.LONGEST_BAR:
            raise no_intraday_bars(self._table)
        stamp = (
            self._options.bar_stamp
            or self._columns.layout.bar_stamp
            or minute_bars.stamp_by_name(self._table.header.names[self._columns.stamp[-1]])
            or minute_bars.stamp_by_hours(self._early_stamps(), length)
        )
        unsure = "" if stamp else " (nothing shows which: if it is their end, give --bar-stamp end)"
        self._tally.note(f"read as bars of {length // SECOND} s, stamped at their {stamp or 'start'}{unsure}")
        return length, length * (stamp == "end")

    def _early_stamps(self) -> Ints:
        """From several chunks, since the end of one is not the end of a run of bars."""
        chunks = islice(self._table.chunks(sorted(self._columns.stamp)), _CHUNKS_JUDGED)
        times = (self._times.convert(self._stamps.column(chunk)) for chunk in chunks)
        return np.concatenate([own.ts if own.faults is None else own.ts[own.faults == 0] for own in times])

    def _refuse_mixtures(self, chunk: Chunk, price: Floats | None) -> None:
        used = {*self._columns.stamp, *(own.column for own in self._columns.filters)}
        used |= {n for name, n in self._fields.items() if name not in KIND_FIELDS}
        names, path = self._table.header.names, self._table.path
        unused = {
            names[n] or str(n + 1): column.slice(0, SAMPLE_ROWS)
            for n, column in chunk.columns.items()
            if n not in used
        }
        if not self._columns.filters and "condition" not in self._columns.met:
            refuse_orders(path, unused)
        if self._sole and self._options.symbol is None and price is not None:
            refuse_mixed_symbols(path, unused, price[:SAMPLE_ROWS])

    def _symbols(self, chunk: Chunk) -> Symbols:
        if self._sole:
            return Symbols(self._sole, np.zeros(len(chunk), np.int32))
        column = chunk.columns[self._fields["symbol"]]
        if "suffix" in self._fields:
            joined = pc.utf8_rtrim(arrow.joined(column, chunk.columns[self._fields["suffix"]]), " ")
            spellings, spelling_of = arrow.distinct(joined)
            return self._index.resolve([spelling.replace(" ", ".") for spelling in spellings], spelling_of)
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
        if self._columns.holds_bars and (faults == NO_TIME).mean() > 0.5:
            raise no_intraday_bars(self._table)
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
