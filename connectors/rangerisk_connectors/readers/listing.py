"""Lists that are read row by row. One bad row refuses the whole list."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from rangerisk.errors import InputError
from rangerisk.times import DAY
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import name_fault, name_in_cell
from rangerisk_connectors.readers.tables.date_order import FileStamps
from rangerisk_connectors.readers.tables.decimal_mark import FileNumbers
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.stamps import DATE

_FAULTS_SHOWN = 10
BLANKS = ("", "-", "null", "none", "nan", "na", "n/a")


Listed = TypeVar("Listed")


class BadRow(Exception):
    pass


@dataclass
class Row:
    """One row's cells by field, as text and as what they were read as."""

    line: int
    texts: dict[str, str]
    values: dict[str, float]
    options: ReadOptions

    def name(self, field: str) -> str:
        name = name_in_cell(self.texts[field])
        if fault := name_fault(name, self.options.limits):
            raise BadRow(f"the {field} {fault}")
        return name

    def number(self, field: str, blank: float | None = None) -> float:
        text = self.texts.get(field, "").strip()
        if blank is not None and text.lower() in BLANKS:
            return blank
        if not math.isfinite(self.values[field]):
            what = "a date" if field == "date" else "a number"
            raise BadRow(f"the {field} {text[:40]!r} is not {what}" if text else f"the {field} is missing")
        return self.values[field]


def read_listing(
    table: Table,
    fields: dict[str, int],
    options: ReadOptions,
    build: Callable[[Row], Listed],
    identity: Callable[[Listed], str],
) -> list[Listed]:
    chunks = list(table.chunks(list(fields.values())))
    faults = [(row.line, row.fault) for chunk in chunks for row in chunk.broken]
    listed: dict[str, tuple[int, Listed]] = {}
    for row in _rows(table, chunks, fields, options):
        try:
            item = build(row)
            line, first = listed.setdefault(identity(item), (row.line, item))
            if first is not item:
                raise BadRow(f"{identity(item)} is already on {table.unit} {line}; keep one row for it")
        except BadRow as error:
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
    return [item for _, item in listed.values()]


def _rows(
    table: Table, chunks: Sequence[Chunk], fields: dict[str, int], options: ReadOptions
) -> Iterator[Row]:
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
            yield Row(
                line,
                {field: cells[n] for field, cells in texts.items()},
                {field: cells[n] for field, cells in values.items()},
                options,
            )
