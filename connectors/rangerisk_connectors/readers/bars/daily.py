"""Reads a file of daily bars."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.errors import InputError
from rangerisk.market.bars import IMPORTED, ONE_PRICE, PARTIAL, PRICES, make_bars
from rangerisk.market.contradictions import Contradiction
from rangerisk.times import iso_day
from rangerisk.wording import counted
from rangerisk_connectors.readers.bars.adjustment import Adjustment, find_adjustment
from rangerisk_connectors.readers.bars.columns import BarColumns, find_bar_columns
from rangerisk_connectors.readers.bars.days import assign_days, refuse_doubtful_dates, refuse_other_periods
from rangerisk_connectors.readers.bars.notes import Note, describe
from rangerisk_connectors.readers.bars.rules import DailyRows, Unusable, apply_rules
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import (
    UNDECODED,
    chosen_symbol,
    name_in_cell,
    sole_symbol,
    symbol_fault,
)
from rangerisk_connectors.readers.tables.columns import refuse_changed_header
from rangerisk_connectors.readers.tables.date_order import FileStamps
from rangerisk_connectors.readers.tables.decimal_mark import FileNumbers
from rangerisk_connectors.readers.tables.formats import open_table
from rangerisk_connectors.readers.tables.table import BrokenRow, Chunk, Table
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.numbers import is_missing, parse_numbers
from rangerisk_connectors.readers.values.stamps import DATE, INSTANT
from rangerisk_connectors.readers.vocabulary import fold

_EXTRA = "extra:"
_MANY_ROWS = 10**6
_YES = r"(?i)^\s*(true|yes|1)\s*$"
_MARKERS = {"partial": _YES, "one_price": _YES, "source": r"(?i)^\s*(ticks?|stream|live)\s*$"}


@dataclass(frozen=True)
class DailyFile:
    path: Path
    bars: dict[str, Rows]
    extras: dict[str, dict[str, Floats]]  # by symbol, then by the file's name for the column
    rows_read: int  # a wide file's row counts once for each symbol
    notes: list[Note]  # in order of line
    adjusted: Adjustment | None
    unit: str = "line"
    unusable: dict[str, Unusable] = field(default_factory=dict)
    unmoved: dict[str, int] = field(default_factory=dict)
    splits: dict[str, dict[int, float]] = field(default_factory=dict)  # that its own column names, by day
    contradictions: dict[str, list[Contradiction]] = field(default_factory=dict)

    def summary(self) -> str:
        every = self.bars.values()
        whose = next(iter(self.bars)) if len(self.bars) == 1 else counted(len(self.bars), "symbol")
        first, last = min(bars["day"][0] for bars in every), max(bars["day"][-1] for bars in every)
        head = (
            f"{self.path}: read {counted(self.rows_read, 'row')}, giving "
            f"{counted(sum(map(len, every)), 'bar')} of {whose} from {iso_day(first)} to {iso_day(last)}"
        )
        spellings = defaultdict[str, list[str]](list)
        for symbol in self.bars:
            spellings[fold(symbol)].append(symbol)
        alike = [" and ".join(group) for group in spellings.values() if len(group) > 1]
        lines = [head, *describe(self.notes, self.unit)]
        if alike:
            lines.append(f"these look alike, but were read as different symbols: {'; '.join(alike[:8])}")
        return "\n  ".join([*lines, str(self.adjusted)] if self.adjusted else lines)


def read_daily(path: Path, options: ReadOptions) -> DailyFile:
    table = open_table(Path(path), options)
    chunks = table.chunks(range(len(table.header.names)))
    opening = []
    for chunk in chunks:
        opening.append(chunk)
        if len(chunk):
            break
    else:
        broken = next((row for chunk in opening for row in chunk.broken), None)
        raise InputError(
            f"{table.place(broken.line)}: {broken.fault}" if broken else f"{path} has a header but no rows"
        )
    layout = find_bar_columns(table, opening[-1], options)
    collector = _Collector(table, layout, options)
    for chunk in chain(opening, chunks):
        collector.add(chunk)
    rows, rows_read = collector.rows(), collector.rows_read

    _choose_symbol(rows, table, options)
    assign_days(rows, options.timezone)
    rows.sort()
    refuse_other_periods(rows)
    refuse_doubtful_dates(rows)
    del rows.columns["clock"]
    apply_rules(rows)
    measures = _measures(rows)
    notes = sorted(rows.notes, key=lambda note: note.line)
    if not len(rows):
        raise InputError("\n  ".join([f"{path} has no usable bars", *describe(notes, table.unit)]))
    adjusted = find_adjustment(rows, table.header.names, layout.series[0].adjusted)
    unusable = rows.unusable | _cut_short(rows, collector.last_broken)
    bars, extras = _by_symbol(rows, measures)
    return DailyFile(
        table.path,
        bars,
        extras,
        rows_read,
        notes,
        adjusted,
        table.unit,
        unusable,
        rows.unmoved,
        _splits(rows),
        rows.contradictions,
    )


class _Collector:
    """Parses chunks into long columns, whichever way the file lays its symbols out."""

    def __init__(self, table: Table, layout: BarColumns, options: ReadOptions) -> None:
        self._table, self._layout, self._options = table, layout, options
        prices = [series.fields[name] for series in layout.series for name in PRICES]
        self._numbers = FileNumbers(table, prices, options.decimal)
        self._stamps = FileStamps(table, layout.stamp, DateFormat.parse(options.date_format).with_serials())
        self._codes: dict[str, int] = {}
        self._cell_codes: dict[str, int] = {}
        self._pieces: list[dict[str, NDArray[Any]]] = []
        self._not_numeric: set[int] = set()
        self._notes: list[Note] = []
        self._undated: str | None = None
        self.rows_read = 0
        self.last_broken: BrokenRow | None = None

    def add(self, chunk: Chunk) -> None:
        self._notes += [Note(row.line, "skipped", row.fault) for row in chunk.broken]
        self.rows_read += len(chunk) * len(self._layout.series) + len(chunk.broken)
        self.last_broken = chunk.broken[-1] if chunk.broken else self.last_broken
        if not len(chunk):
            return
        column = self._stamps.column(chunk)
        stamps = self._stamps.parse(column)
        dated = stamps.kind >= DATE
        if not dated.all():
            undated = np.flatnonzero(~dated)
            self._undated = self._undated or arrow.cell_text(column, undated[0])
            refuse_changed_header(self._table, chunk, undated)
        common = {
            "line": chunk.lines,
            "dated": dated,
            "clock": stamps.clock,
            "in_utc": (stamps.kind == INSTANT) & (stamps.offset == 0),
        }
        for series in self._layout.series:
            piece = {name: self._field(chunk, name, index) for name, index in series.fields.items()}
            for name, index in series.others.items():
                if (values := self._extra(chunk, index)) is not None:
                    piece[_EXTRA + name] = values
            self._pieces.append(common | piece | {"symbol": self._symbols(chunk, series.symbol, dated)})

    def rows(self) -> DailyRows:
        dropped = {
            _EXTRA + n for s in self._layout.series for n, i in s.others.items() if i in self._not_numeric
        }
        names = dict.fromkeys(name for piece in self._pieces for name in piece if name not in dropped)
        sizes = [len(piece["line"]) for piece in self._pieces]
        columns = {
            name: np.concatenate(
                [
                    p.pop(name) if name in p else np.full(n, np.nan)
                    for p, n in zip(self._pieces, sizes, strict=True)
                ]
            )
            for name in names
        }
        if sum(sizes) > _MANY_ROWS:
            pa.default_memory_pool().release_unused()
        rows = DailyRows(str(self._table.path), list(self._codes), columns, self._notes)
        undated = ~columns.pop("dated")
        if undated.sum() > max(len(rows) / 2, min(len(rows) - 1, 3)):
            raise InputError(
                f"{self._table.place(rows['line'][undated][0])}: {self._undated!r:.60} and most other "
                "dates cannot be read. Give their pattern with --date-format, or --columns date=COLUMN"
            )
        rows.skip(undated, "the date is missing or cannot be read")
        if not any(map(str.strip, self._cell_codes)):  # a column of symbols with nothing in it
            rows.symbols, rows["symbol"][:] = [sole_symbol(self._table.path, self._options)], 0
        rows.skip(rows["symbol"] < 0, "the symbol is missing, too long or not printable")
        return rows

    def _field(self, chunk: Chunk, name: str, index: int) -> NDArray[Any]:
        if name in _MARKERS:
            return arrow.matches(arrow.as_text(chunk.columns[index]), _MARKERS[name])
        return self._numbers.parse(chunk, index)

    def _extra(self, chunk: Chunk, index: int) -> Floats | None:
        """A column is numeric if next to none of its cells say otherwise."""
        if index in self._not_numeric:
            return None
        values = parse_numbers(chunk.columns[index], self._numbers.decimal or ".")
        unread = np.flatnonzero(~np.isfinite(values))
        if len(unread):
            wrong = (~is_missing(arrow.take(chunk.columns[index], unread))).sum()
            if wrong > 0.05 * (len(values) - len(unread) + wrong):
                self._not_numeric.add(index)
            values = np.where(np.isfinite(values), values, np.nan)
        return values

    def _symbols(self, chunk: Chunk, over_columns: str | None, dated: NDArray[np.bool_]) -> Ints:
        if self._layout.symbol is None:
            symbol = over_columns or sole_symbol(self._table.path, self._options)
            return np.full(len(chunk), self._code(symbol, self._table.header.height), np.int32)
        cells, cell_of = arrow.distinct(chunk.columns[self._layout.symbol])
        # Totals and footnotes have no date, and whatever they hold in this column is no symbol.
        lines = np.zeros(len(cells), np.int64)
        lines[cell_of[dated][::-1]] = chunk.lines[dated][::-1]
        codes = [
            self._code(cell, line) if line else -1 for cell, line in zip(cells, lines.tolist(), strict=True)
        ]
        return np.array(codes, np.int32)[cell_of]

    def _code(self, cell: str, line: int) -> int:
        if cell not in self._cell_codes:
            symbol = name_in_cell(cell)
            fault = symbol_fault(symbol, self._options.limits)
            # One stray cell costs its row; a wrong encoding would cost a symbol its whole history.
            if fault and (UNDECODED in fault or self._layout.symbol is None):
                raise InputError(f"{self._table.place(line)}: {symbol[:80]!r} cannot be used, as {fault}")
            self._cell_codes[cell] = -1 if fault else self._codes.setdefault(symbol, len(self._codes))
        return self._cell_codes[cell]


def _choose_symbol(rows: DailyRows, table: Table, options: ReadOptions) -> None:
    if options.symbol is not None:
        wanted = sole_symbol(table.path, options)
        code = rows.symbols.index(chosen_symbol(table.path, rows.symbols, wanted))
        rows.skip(rows["symbol"] != code, "the row is for another symbol than --symbol")
        rows.symbols[code] = wanted


def _cut_short(rows: DailyRows, broken: BrokenRow | None) -> dict[str, Unusable]:
    """A download that stopped in its last row. A footer is a broken row too, but it starts with no date."""
    last = int(rows["line"].argmax())
    if broken is None or broken.line < rows["line"][last] or rows["day"][last] < rows["day"].max():
        return {}
    cells = re.split(r'[,;\t|"]+', broken.text)
    if not any(re.fullmatch(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}[-\d T:+Z]*|\d{8}", cell) for cell in cells[:3]):
        return {}
    named = rows.symbols if len(rows.symbols) == 1 else set(rows.symbols) & set(cells)
    return dict.fromkeys(named, Unusable(None, broken.fault))


def _splits(rows: DailyRows) -> dict[str, dict[int, float]]:
    found: dict[str, dict[int, float]] = defaultdict(dict)
    if "split" in rows.columns:
        for row in np.flatnonzero((rows["split"] > 0) & (rows["split"] != 1)).tolist():
            found[rows.symbols[rows["symbol"][row]]][int(rows["day"][row])] = float(rows["split"][row])
    return dict(found)


def _by_symbol(
    rows: DailyRows, measures: dict[str, NDArray[Any]]
) -> tuple[dict[str, Rows], dict[str, dict[str, Floats]]]:
    ends = np.flatnonzero(~rows.same_as_next("symbol")) + 1
    extra_names = [
        name for name in rows.columns if name.startswith(_EXTRA) and not np.isnan(rows[name]).all()
    ]
    bars, extras = {}, {}
    for start, end in zip([0, *ends[:-1].tolist()], ends.tolist(), strict=True):
        symbol = rows.symbols[rows["symbol"][start]]
        bars[symbol] = make_bars(*(rows[name][start:end] for name in ("day", *PRICES)))
        for name, values in measures.items():
            bars[symbol][name] = values[start:end]
        extras[symbol] = {name.removeprefix(_EXTRA): rows[name][start:end] for name in extra_names}
    return bars, extras


def _measures(rows: DailyRows) -> dict[str, NDArray[Any]]:
    """The parts of a bar beyond its prices, which our own export carries."""
    measures = {}
    for name, most, otherwise in (
        ("realized_variance", np.finfo(float).max, np.nan),
        ("bipower_variation", np.finfo(float).max, np.nan),
        ("ticks", 2**32 - 1, 0),
        ("coverage", 1, 1),
    ):
        if name in rows.columns:
            usable = (rows[name] >= 0) & (rows[name] <= most)
            rows.note(
                ~usable & ~np.isnan(rows[name]), "repaired", f"{name} was out of range, so it was left out"
            )
            measures[name] = np.where(usable, rows[name], otherwise)
    if "source" in rows.columns:
        measures["flags"] = ~rows["source"] * IMPORTED | rows["partial"] * PARTIAL
    if "one_price" in rows.columns:
        measures["flags"] = measures.get("flags", IMPORTED) | rows["one_price"] * ONE_PRICE
    return measures
