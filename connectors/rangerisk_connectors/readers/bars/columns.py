"""Where a daily file keeps its dates, symbols and prices."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from rangerisk.errors import InputError
from rangerisk.market.bars import PRICES
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.date_order import FileStamps
from rangerisk_connectors.readers.tables.decimal_mark import FileNumbers
from rangerisk_connectors.readers.tables.header import split_name
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat, looks_like_date
from rangerisk_connectors.readers.values.numbers import CURRENCIES, is_missing, parse_numbers
from rangerisk_connectors.readers.vocabulary import field_of

_OPTIONAL = ("adj_close", "split", "realized_variance", "bipower_variation")
_OUR_EXPORT = ("ticks", "coverage", "partial", "source")
_NOT_A_SYMBOL = re.compile(rf"(?i:bid|ask|mid|adj\w*|price|index|value|index value)|{CURRENCIES}|[a-z_ ]+")
_ADJUSTED = re.compile(r"adj\w*", re.IGNORECASE)
_PROBE_ROWS = 200


@dataclass
class Series:
    """One set of bars' columns. A wide file has a set for each symbol."""

    symbol: str | None
    fields: dict[str, int]
    others: dict[str, int] = field(default_factory=dict)  # by the file's own names
    adjusted: bool = False


@dataclass
class BarColumns:
    stamp: list[int]  # the date, and the time where that is apart
    symbol: int | None
    series: list[Series]


def find_bar_columns(table: Table, first: Chunk, options: ReadOptions) -> BarColumns:
    if not any(table.header.names) and not options.columns:
        options = replace(options, columns=_by_convention(table, first, options))
    columns = Columns(table, options)
    stamp, symbol = _find_stamp(columns, first), columns.find("symbol")
    groups = {} if "close" in columns.mapped else _group_by_symbol(table)
    series = [_series(table, options, name, members) for name, members in groups.items()]
    if not series:
        series = [_long_series(columns, [*stamp, symbol])]
    return BarColumns(stamp, None if series[0].symbol else symbol, series)


def _find_stamp(columns: Columns, first: Chunk) -> list[int]:
    date = columns.find("date", "ts", "time")
    if date is None:
        unnamed = [n for n, name in enumerate(columns.names) if name in ("", "index", "Index", "Unnamed: 0")]
        date = next((n for n in unnamed if _share(first, n, looks_like_date) > 0.5), None)
    if date is None:
        dated = [n for n in first.columns if _share(first, n, _is_plainly_a_date) > 0.5]
        date = dated[0] if len(dated) == 1 else None
    if date is None:
        raise columns.missing(["date", *(name for name in PRICES if columns.find(name) is None)])
    time = columns.find("time")
    if time is None or time == date:
        return [date]
    together = Chunk(
        {0: arrow.joined(*(first.columns[n].slice(0, _PROBE_ROWS) for n in (date, time)))}, first.lines
    )
    return [date, time] if _share(together, 0, looks_like_date) == 1 else [date]


def _is_plainly_a_date(cell: str) -> bool:
    """Bare digits might as well be a volume."""
    return looks_like_date(cell) and not re.fullmatch(r"-?\d+([.,]\d+)?", cell.strip())


def _share(chunk: Chunk, index: int, test: Callable[[str], object]) -> float:
    cells = arrow.as_text(chunk.columns[index].slice(0, _PROBE_ROWS)).to_pylist()
    return sum(bool(test(cell)) for cell in cells) / len(cells)


def _long_series(columns: Columns, taken: list[int | None]) -> Series:
    series = _prices(columns)
    for name in _OPTIONAL:
        if (index := columns.find(name)) is not None:
            series.fields[name] = index
    if {*_OUR_EXPORT, "realized_variance"} <= set(columns.names):
        series.fields |= {
            name: columns.names.index(name) for name in (*_OUR_EXPORT, "one_price") if name in columns.names
        }
    used = {*taken, *(index for name, index in series.fields.items() if name not in ("adj_close", "split"))}
    series.others = {
        name: n
        for n, name in enumerate(columns.names)
        if name and n not in used and field_of(name) not in ("date", "ts", "time", "symbol")
    }
    return series


def _prices(columns: Columns) -> Series:
    """All four prices as traded, or all four adjusted, but never some of each."""
    plain = {name: columns.find(name) for name in PRICES}
    if plain["close"] is None:
        plain["close"] = columns.find("price")
    adjusted = {name: columns.find(f"adj_{name}") for name in PRICES}
    for found in (plain, adjusted):
        if None not in found.values():
            fields = {name: index for name, index in found.items() if index is not None}
            kinds = {str(field_of(columns.names[index])).startswith("adj_") for index in fields.values()}
            if len(kinds) > 1:
                break
            return Series(None, fields, adjusted=kinds.pop())
    lacking = [name for name, index in plain.items() if index is None]
    if not lacking or (lacking == ["close"] and adjusted["close"] is not None):
        raise InputError(
            f"{columns.path}: adjusted and unadjusted prices (Adj Close and High) cannot make one bar. "
            "Export the file with an open, high, low and close of the same kind"
        )
    if lacking == ["open", "high", "low"]:
        raise InputError(
            f"{columns.missing(lacking)}. A range model needs daily highs and lows; ticks go to `replay`"
        )
    raise columns.missing(lacking)


def _group_by_symbol(table: Table) -> dict[str, dict[int, str]]:
    """For a wide file: each symbol's columns, named without the symbol."""
    names, groups = table.header.names, defaultdict[str, dict[int, str]](dict)
    if table.header.symbols:
        for index, symbol in enumerate(table.header.symbols):
            if symbol:
                groups[symbol][index] = names[index]
        return groups
    if any(field_of(name) in ("high", "adj_high") for name in names):
        return {}
    for index, name in enumerate(names):
        meant, symbol = split_name(name)
        if meant and symbol:
            groups[symbol][index] = meant
    return {symbol: members for symbol, members in groups.items() if {"high", "low"} <= set(members.values())}


def _series(table: Table, options: ReadOptions, symbol: str, members: dict[int, str]) -> Series:
    series = _long_series(Columns(table, replace(options, columns={}, fields={}), members), [])
    if not table.header.symbols and _ADJUSTED.fullmatch(symbol):
        series.adjusted = True
    if table.header.symbols or not _NOT_A_SYMBOL.fullmatch(symbol):
        series.symbol = symbol
    elif len(_group_by_symbol(table)) > 1:
        raise InputError(
            f"{table.path} has several sets of prices ({', '.join(_group_by_symbol(table))}). "
            "Choose one with --columns open=COLUMN,high=COLUMN,low=COLUMN,close=COLUMN"
        )
    return series


def _by_convention(table: Table, first: Chunk, options: ReadOptions) -> dict[str, str]:
    """With no header: [symbol,] date, [time,] open, high, low, close, if the numbers bear that out."""
    width = len(first.columns)
    refusal = InputError(
        f"{table.path} has no header, and its {width} columns are not plainly date, open, high, low, close. "
        "Name them in order, with - for one to leave out: --columns date,open,high,low,close"
    )
    date = next((n for n in range(min(width, 3)) if _share(first, n, looks_like_date) > 0.5), None)
    if date is None or date + 5 > width:
        raise refusal
    timed = _share(first, date + 1, re.compile(r"\s*(\d\d?:\d\d.*|0\d{3}|0\d{5})").fullmatch) > 0.5
    start = date + 1 + timed
    if start + 4 > width:
        raise refusal
    numbers = FileNumbers(table, range(start, start + 4), options.decimal)
    prices = np.array([numbers.parse(first, start + n) for n in range(4)])
    whole = np.isfinite(prices).all(axis=0)
    first_price, high, low, last_price = prices = prices[:, whole]
    if not whole.any() or np.mean((high == prices.max(axis=0)) & (low == prices.min(axis=0))) < 0.8:
        raise refusal
    # An open lies near the close before it. Close, high, low, open would pass the test above too.
    forward, backward = np.abs(first_price[1:] - last_price[:-1]), np.abs(last_price[1:] - first_price[:-1])
    days = FileStamps(table, [date], DateFormat.parse(options.date_format).with_serials())
    if np.sum(np.sign(np.diff(days.parse(days.column(first)).clock[whole]))) < 0:
        forward, backward = backward, forward
    if len(forward) >= 5 and np.median(backward) < np.median(forward) * 0.8:
        raise refusal
    found = {"date": date} | {name: start + n for n, name in enumerate(PRICES)}
    if timed:
        found["time"] = date + 1
    if (
        date
        and np.isnan(parse_numbers(first.columns[0], ".")).all()
        and not is_missing(first.columns[0]).all()
    ):
        found["symbol"] = 0
    elif date and options.symbol is None:  # a row number or a numeric ticker?
        raise refusal
    return {name: str(index + 1) for name, index in found.items()}
