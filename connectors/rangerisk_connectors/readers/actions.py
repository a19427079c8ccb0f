"""Lists of splits and dividends."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from rangerisk.times import date_of
from rangerisk_connectors.readers.listing import BLANKS, BadRow, Row, read_listing
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import sole_symbol
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.formats import open_table

_RATIO = re.compile(r"(\d+(?:\.\d+)?) ?(?::|/|-?for-?) ?(\d+(?:\.\d+)?)", re.IGNORECASE)


@dataclass(frozen=True)
class ActionRow:
    symbol: str
    date: date  # the ex-date
    split: float  # new shares for each old one; 1 where there is no split
    dividend: float  # cash for each share; 0 where there is none
    line: int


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

    def action(row: Row) -> ActionRow:
        symbol = row.name("symbol") if "symbol" in fields else sole_symbol(table.path, options)
        day, split, dividend = row.number("date"), _split(row), row.number("dividend", blank=0.0)
        if dividend < 0:
            raise BadRow("the dividend is negative")
        # An explicit split of 1 may cancel an earlier one; a blank with no dividend says nothing.
        if not dividend and row.texts.get("split", "").strip().lower() in BLANKS:
            raise BadRow("there is neither a split nor a dividend")
        return ActionRow(symbol, date_of(int(day)), split, dividend, row.line)

    return read_listing(table, fields, options, action, lambda row: f"{row.symbol} on {row.date}")


def _ex_date(columns: Columns) -> int:
    index = columns.find("ex_date")
    return columns.require("date", "ts") if index is None else index


def _split(row: Row) -> float:
    if ratio := _RATIO.fullmatch(row.texts.get("split", "").strip()):
        if not float(ratio[1]) or not float(ratio[2]):
            raise BadRow(f"the split {ratio[0]!r} has a zero in it")
        return float(ratio[1]) / float(ratio[2])
    split = row.number("split", blank=1.0)
    if split == 0 and row.number("dividend", blank=0.0) > 0:  # how Yahoo writes "no split"
        return 1.0
    if split <= 0:
        raise BadRow("the split must be above zero")
    return split
