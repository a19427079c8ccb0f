"""Where a tick file keeps its times, symbols and prices."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice

from rangerisk.errors import InputError
from rangerisk.market.bars import PRICES
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.table import Table
from rangerisk_connectors.readers.ticks.headerless import first_rows, unknown_order
from rangerisk_connectors.readers.ticks.layouts import FileLayout, file_layouts
from rangerisk_connectors.readers.ticks.marks import KIND_FIELDS
from rangerisk_connectors.readers.ticks.names import find_own
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import looks_like_date
from rangerisk_connectors.readers.vocabulary import field_of, fold

_IN_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+] ?\d)", re.IGNORECASE)
_NUMBER = r"\d*\.?\d+(e[-+]?\d+)?"
_PROBE_ROWS = 20
_QUOTED = ("price", "bid", "ask")
_LAST_PRICES = frozenset(("price", "tradeprice", "last", "lastprice", "ltp"))
_BY_NAMES = FileLayout("columns found by their names")


@dataclass(frozen=True)
class Filter:
    entry: str | None  # of `[only]`; None for a layout's own
    column: int | None  # None if the file lacks it, so that no row passes
    wanted: tuple[str, ...]


@dataclass(frozen=True)
class TickColumns:
    stamp: list[int]  # one column, or a date and a time
    fields: dict[str, int]
    timezone: str | None
    layout: FileLayout
    filters: list[Filter]
    price_scale: float | None
    met: frozenset[str]  # the entries of `[fields]` whose columns are here

    @property
    def known(self) -> bool:
        return self.layout is not _BY_NAMES

    @property
    def holds_bars(self) -> bool:
        return "high" in self.fields


def find_tick_columns(table: Table, options: ReadOptions, sizes: bool) -> TickColumns:
    own, layout = Columns(table, options).mapped, _find_layout(table, options)
    columns = _with_layout(table, options, own, layout)
    if not any(columns.names) and not columns.mapped:
        raise unknown_order(table)
    quoted = "price" not in columns.mapped and {"bid", "ask"} <= columns.mapped.keys()
    ranged = {"high", "low"} <= {*map(field_of, columns.names), *columns.mapped}
    # Beside a last price, these are the day's figures so far and the day before's close.
    ranged &= "close" in columns.mapped or not (
        "close" in map(field_of, columns.names) and not _LAST_PRICES.isdisjoint(map(fold, columns.names))
    )
    found = {"symbol": columns.find("symbol")}
    if ranged and "price" not in {*columns.mapped, *columns.names} and columns.find("bid") is None:
        found |= {name: columns.require(name, *["price"] * (name == "close")) for name in PRICES}
    else:
        found |= {name: columns.find(name) for name in ("bid", "ask")}
        if None in (found["bid"], found["ask"]):
            found["bid"] = found["ask"] = None
        found["price"] = None if quoted else columns.find("price")
        found |= _find_marks(columns, options, sizes, layout)
    stamp = _find_stamp(table, columns)
    lacking = ["ts"] * (not stamp) + ["price"] * all(found.get(name) is None for name in (*_QUOTED, "high"))
    if lacking:
        raise columns.missing(lacking)
    timezone = "UTC" if _IN_UTC.search(columns.names[stamp[-1]]) else options.timezone or layout.timezone
    fields = {name: index for name, index in found.items() if index is not None}
    filters = [Filter(path, _locate(table, path), values) for path, values in options.only.items()]
    # Settings whose price is not in the file were written for another feed.
    foreign = bool(options.fields.keys() & _QUOTED) and not own.keys() & _QUOTED
    foreign &= all(one.column is None for one in filters)
    filters = [] if foreign else filters
    for path, values in layout.only.items():
        if _locate(table, path) not in [one.column for one in filters]:
            filters.append(Filter(None, _locate(table, path), tuple(values)))
    scale = None if foreign else options.price_scale
    return TickColumns(stamp, fields, timezone, layout, filters, scale, frozenset(own))


def _find_layout(table: Table, options: ReadOptions) -> FileLayout:
    names = set(map(_folded, table.header.names))
    rows = [] if any(table.header.names) else list(map(_as_row, first_rows(table)))
    # `feed` is often set for the live feed alone, and must not hide another vendor's scale or filter.
    for layout in file_layouts().values() if options.feed != "plain" else ():
        if layout.has and names.issuperset(map(_folded, layout.has)):
            return layout
        if layout.row:
            fits = re.compile(layout.row.replace("N", _NUMBER), re.IGNORECASE).fullmatch
            if sum(bool(fits(row)) for row in rows) > len(rows) / 2:
                return layout
    return _BY_NAMES


def _folded(name: str) -> str:
    return "<" * name.startswith("<") + fold(name)  # the brackets are all that marks MetaTrader's names


def _as_row(cells: tuple[str, ...]) -> str:
    return ",".join(cell.strip().replace(",", ".") for cell in cells).rstrip(",")


def _with_layout(table: Table, options: ReadOptions, own: Mapping[str, int], layout: FileLayout) -> Columns:
    """The user's columns, and the layout's for whatever they leave unsaid."""
    said = set(own)
    for group in ({"ts", "date", "time"}, {*_QUOTED, *PRICES}):
        said |= group if own.keys() & group else set()
    places = {name: _locate(table, column) for name, column in layout.fields.items() if name not in said}
    places = {name: n for name, n in places.items() if n is not None and n not in own.values()}
    columns = Columns(table, replace(options, fields={}, columns={}))
    columns.mapped = {**{name: n for name, n in places.items() if n is not None}, **own}
    return columns


def _locate(table: Table, column: str) -> int | None:
    return Columns(table, ReadOptions(fields={"id": column})).mapped.get("id")


def _find_marks(
    columns: Columns, options: ReadOptions, sizes: bool, layout: FileLayout
) -> dict[str, int | None]:
    found = {name: columns.mapped.get(name) for name in ("venue", "suffix")}
    free = ["" if n in columns.mapped.values() else name for n, name in enumerate(columns.names)]
    for name in ("id", "cancel", "correction", *(KIND_FIELDS if layout is _BY_NAMES else ())):
        found[name] = columns.mapped.get(name, find_own(free, name))
    if options.exclude_conditions or options.closing_conditions:
        found["condition"] = columns.find("condition")
    if sizes:
        found["size"] = columns.find("size")
    return found


def _find_stamp(table: Table, columns: Columns) -> list[int]:
    if "ts" in columns.mapped:
        return [columns.mapped["ts"]]
    time = columns.find("time", "ts")
    if "time" not in columns.mapped and "ts" in columns.names:
        time = columns.names.index("ts")
    date = columns.find("date")
    if date is None or time is None or date == time:
        lone = columns.find("ts", "time", "date")
        if lone is None and any(columns.names) and "" in columns.names:  # the index of a pandas frame
            lone = columns.names.index("")
        return [] if lone is None else [lone]
    # Beside a date, a column called time may hold the time of day alone, or the whole stamp.
    for chunk in islice(table.chunks([date, time]), 1):
        dates, times = (chunk.columns[index].slice(0, _PROBE_ROWS) for index in (date, time))
        if not _has_dates(arrow.joined(dates, times)):
            return [time] if _has_dates(times) else [date, time]
    return [date, time]


def _has_dates(column: arrow.Column) -> bool:
    return any(map(looks_like_date, arrow.as_text(column).to_pylist()))


def no_intraday_bars(table: Table) -> InputError:
    return InputError(
        f"{table.path} holds bars, not ticks, and they are longer than an hour. "
        "Daily bars go to `history import`"
    )
