"""Lists of corporate actions and of positions. One bad row refuses the whole list."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TypeVar

from rangerisk.errors import InputError
from rangerisk.market.bars import date_of
from rangerisk.times import DAY
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import name_fault, name_in_cell, sole_symbol
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.date_order import FileStamps
from rangerisk_connectors.readers.tables.formats import open_table
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.numbers import FileNumbers
from rangerisk_connectors.readers.values.stamps import DATE

_FAULTS_SHOWN = 10
_RATIO = re.compile(r"(\d+(?:\.\d+)?) ?(?::|/|-?for-?) ?(\d+(?:\.\d+)?)", re.IGNORECASE)
_BLANKS = ("", "-", "null", "none", "nan", "na", "n/a")


@dataclass(frozen=True)
class ActionRow:
    symbol: str
    date: date  # the ex-date
    split: float  # new shares for each old one; 1 where there is no split
    dividend: float  # cash for each share; 0 where there is none
    line: int


@dataclass(frozen=True)
class PositionRow:
    book: str
    symbol: str
    quantity: float  # negative when short
    line: int


Listed = TypeVar("Listed", ActionRow, PositionRow)


class _BadRow(Exception):
    pass


@dataclass
class _Row:
    """One row's cells by field, as text and as what they were read as."""

    line: int
    texts: dict[str, str]
    values: dict[str, float]
    options: ReadOptions

    def name(self, field: str) -> str:
        name = name_in_cell(self.texts[field])
        if fault := name_fault(name, self.options.limits):
            raise _BadRow(f"the {field} {fault}")
        return name

    def number(self, field: str, blank: float | None = None) -> float:
        text = self.texts.get(field, "").strip()
        if blank is not None and text.lower() in _BLANKS:
            return blank
        if not math.isfinite(self.values[field]):
            what = "a date" if field == "date" else "a number"
            raise _BadRow(f"the {field} {text[:40]!r} is not {what}" if text else f"the {field} is missing")
        return self.values[field]


def read_actions(path: Path, options: ReadOptions) -> list[ActionRow]:
    table = open_table(Path(path), options)
    columns = Columns(table, options)
    found = {field: columns.find(field) for field in ("symbol", "split", "dividend")}
    fields = {field: index for field, index in found.items() if index is not None}
    fields["date"] = columns.mapped["date"] if "date" in columns.mapped else _ex_date(columns)
    if not fields.keys() & {"split", "dividend"}:
        raise columns.missing(["split", "dividend"])
    if "symbol" not in fields and options.symbol is None:
        raise columns.missing(["symbol"])

    def action(row: _Row) -> ActionRow:
        symbol = row.name("symbol") if "symbol" in fields else sole_symbol(table.path, options)
        day, split, dividend = row.number("date"), _split(row), row.number("dividend", blank=0.0)
        if dividend < 0:
            raise _BadRow("the dividend is negative")
        # An explicit split of 1 may cancel an earlier one; a blank with no dividend says nothing.
        if not dividend and row.texts.get("split", "").strip().lower() in _BLANKS:
            raise _BadRow("there is neither a split nor a dividend")
        return ActionRow(symbol, date_of(int(day)), split, dividend, row.line)

    return _read(table, fields, options, action, lambda row: f"{row.symbol} on {row.date}")


def read_positions(path: Path, options: ReadOptions) -> list[PositionRow]:
    table = open_table(Path(path), options)
    columns = Columns(table, options)
    fields = {field: columns.require(field) for field in ("book", "symbol", "quantity")}
    if (side := columns.find("side")) is not None:
        fields["side"] = side

    def position(row: _Row) -> PositionRow:
        return PositionRow(row.name("book"), row.name("symbol"), _signed_quantity(row), row.line)

    return _read(table, fields, options, position, lambda row: f"{row.symbol} in {row.book}")


def _signed_quantity(row: _Row) -> float:
    quantity, side = row.number("quantity"), row.texts.get("side", "").strip()
    if side.lower() in ("short", "s", "sell"):
        return -abs(quantity)
    if side.lower() not in ("", "long", "l", "buy", "b"):
        raise _BadRow(f"the side {side[:40]!r} is neither long nor short")
    if side and quantity < 0:
        raise _BadRow(f"the side is {side!r}, yet the quantity is negative")
    return quantity


def _ex_date(columns: Columns) -> int:
    index = columns.find("ex_date")
    return columns.require("date", "ts") if index is None else index


def _split(row: _Row) -> float:
    if ratio := _RATIO.fullmatch(row.texts.get("split", "").strip()):
        if not float(ratio[1]) or not float(ratio[2]):
            raise _BadRow(f"the split {ratio[0]!r} has a zero in it")
        return float(ratio[1]) / float(ratio[2])
    split = row.number("split", blank=1.0)
    if split == 0 and row.number("dividend", blank=0.0) > 0:  # how Yahoo writes "no split"
        return 1.0
    if split <= 0:
        raise _BadRow("the split must be above zero")
    return split


def _read(
    table: Table,
    fields: dict[str, int],
    options: ReadOptions,
    build: Callable[[_Row], Listed],
    identity: Callable[[Listed], str],
) -> list[Listed]:
    chunks = list(table.chunks(list(fields.values())))
    faults = [(row.line, row.fault) for chunk in chunks for row in chunk.broken]
    listed: dict[str, Listed] = {}
    for row in _rows(table, chunks, fields, options):
        try:
            item = build(row)
            first = listed.setdefault(identity(item), item)
            if first is not item:
                raise _BadRow(
                    f"{identity(item)} is already on {table.unit} {first.line}; keep one row for it"
                )
        except _BadRow as error:
            faults.append((row.line, str(error)))
    if faults:
        shown: list[str] = [
            f"  {table.unit} {line}: {fault}" for line, fault in sorted(faults)[:_FAULTS_SHOWN]
        ]
        if len(faults) > _FAULTS_SHOWN:
            shown.append(f"  and {len(faults) - _FAULTS_SHOWN} more")
        raise InputError("\n".join([f"{table.path} has bad rows, so none of it was used:", *shown]))
    if not listed:
        raise InputError(f"{table.path} has a header but no rows")
    return list(listed.values())


def _rows(
    table: Table, chunks: Sequence[Chunk], fields: dict[str, int], options: ReadOptions
) -> Iterator[_Row]:
    numeric = {field: n for field, n in fields.items() if field in ("split", "dividend", "quantity")}
    numbers = FileNumbers(table, list(numeric.values()), options.decimal)
    date_format = DateFormat.parse(options.date_format).with_serials()
    dates = FileStamps(table, [fields.get("date", 0)], date_format, in_sequence=False)
    for chunk in chunks:
        texts = {field: arrow.as_text(chunk.columns[index]).to_pylist() for field, index in fields.items()}
        values = {field: numbers.parse(chunk, index).tolist() for field, index in numeric.items()}
        if "date" in fields:
            stamps = dates.parse(dates.column(chunk))
            pairs = zip(stamps.kind.tolist(), stamps.clock.tolist(), strict=True)
            values["date"] = [clock // DAY if kind >= DATE else math.nan for kind, clock in pairs]
        for n, line in enumerate(chunk.lines.tolist()):
            yield _Row(
                line,
                {field: cells[n] for field, cells in texts.items()},
                {field: cells[n] for field, cells in values.items()},
                options,
            )
