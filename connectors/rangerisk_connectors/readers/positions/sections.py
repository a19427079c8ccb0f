"""The tables in an export, which may have titles, footers, and several accounts or reports in one file."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.columns import is_header
from rangerisk_connectors.readers.tables.cells import chunks_of, spell
from rangerisk_connectors.readers.tables.formats import open_table
from rangerisk_connectors.readers.tables.json_table import is_json
from rangerisk_connectors.readers.tables.source import container_of
from rangerisk_connectors.readers.tables.table import BrokenRow, Chunk, Header, Table
from rangerisk_connectors.readers.tables.text import TextFile
from rangerisk_connectors.readers.values import arrow

Line = tuple[int, list[str]]
_SPACES = str.maketrans(dict.fromkeys("\xa0\u2007\u2009\u202f", " ") | {"\u200b": None})
_NUMBER = re.compile(r"\W{0,3}\d[\d.,' ]*\W{0,2}")
_PROBE_LINES = 2000


class Section(Table):
    """One header and the rows under it, but for blank ones."""

    def __init__(
        self, path: Path, names: list[str], unit: str, delimiter: str | None, title: str = ""
    ) -> None:
        super().__init__(path, Header(names))
        self.unit, self.delimiter = unit, delimiter
        self.title = title  # the line above the header, or in a statement the name that starts each row
        self.rows: list[Line] = []
        self.broken: list[BrokenRow] = []

    def chunks(self, wanted: Sequence[int], repetitive: Sequence[int] = ()) -> Iterator[Chunk]:
        return chunks_of(self.rows, len(self.header.names))


def read_sections(path: Path, options: ReadOptions) -> tuple[list[Section], int]:
    """Those that name a symbol and a quantity, and how many lines lie outside them."""
    container = container_of(path)
    if container == "workbook":
        from rangerisk_connectors.readers.tables.workbook import sheet_rows

        sheets = {
            title: _split(path, _tidied(rows), "row", None, options) for title, rows in sheet_rows(path)
        }
        filled = {title: found for title, found in sheets.items() if found[0]}
        if len(filled) > 1:
            raise InputError(
                f"{path} has tables on several sheets ({', '.join(filled)}). Save each as a file of its own"
            )
        if filled:
            return next(iter(filled.values()))
    elif container == "text" and not is_json(text := TextFile(path, options)):
        content = _content(text, options)
        start = content.split("\n", _PROBE_LINES)[:_PROBE_LINES]
        for delimiter in "\t;|,":
            if any(is_header(_cells(line, delimiter), options) for line in start if delimiter in line):
                found = _split(path, _lines(path, content, delimiter), "line", delimiter, options)
                if found[0]:
                    return found
    return [_plain(open_table(path, options))], 0


def _content(text: TextFile, options: ReadOptions) -> str:
    content = b"".join(text.blocks()).decode()
    if "\ufffd" in content and not options.encoding and text.encoding == "utf-8":
        # The code page is not known, but all of them have the no-break space in one place.
        bytewise = b"".join(TextFile(text.path, replace(options, encoding="latin-1")).blocks()).decode()
        if all(char.isascii() or char == "\ufffd" for char in content):
            return re.sub(r"[^\x00-\x7f\xa0]", "\ufffd", bytewise)
    return content


def _plain(table: Table) -> Section:
    names = table.header.names
    section = Section(table.path, names, table.unit, table.delimiter)
    for chunk in table.chunks(range(len(names))):
        columns = (arrow.as_text(chunk.columns[n]).to_pylist() for n in range(len(names)))
        rows = ([_tidy(cell or "") for cell in row] for row in zip(*columns, strict=True))
        section.rows += zip(chunk.lines.tolist(), rows, strict=True)
        section.broken += chunk.broken
    return section


def _tidy(cell: str) -> str:
    return cell.translate(_SPACES).strip()


def _tidied(rows: Sequence[Sequence[object]]) -> list[Line]:
    return [(line, [_tidy(spell(cell)) for cell in row]) for line, row in enumerate(rows, 1)]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [*map(_tidy, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))]
    except csv.Error:
        return []


def _lines(path: Path, content: str, delimiter: str) -> list[Line]:
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    found: list[Line] = []
    line = 1
    try:
        for cells in reader:
            for inner in (text for cell in cells for text in cell.split("\n")[1:]):
                parts = _cells(inner, delimiter)
                if len(parts) > 1 and any(map(_NUMBER.fullmatch, parts)) and max(map(len, parts)) < 60:
                    raise InputError(
                        f"{path}, line {line}: a quote is not closed, and takes in the rows after it"
                    )
            found.append((line, [*map(_tidy, cells)]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line} cannot be read: {error}") from None
    return found


def _split(
    path: Path, lines: list[Line], unit: str, delimiter: str | None, options: ReadOptions
) -> tuple[list[Section], int]:
    sections: list[Section] = []
    current, outside = None, 0
    filled = [(line, cells) for line, cells in lines if any(cells)]
    # In a statement, each row starts with the name of its report and what the row is.
    statement = any(cells[1:2] == ["Header"] for _, cells in filled)
    for place, (line, cells) in enumerate(filled):
        if not any(map(_NUMBER.fullmatch, cells)) and is_header(cells, options):
            above = [cell for cell in filled[place - 1][1] if cell] if place else []
            title = cells[0] if statement else above[0] if len(above) == 1 else ""
            sections.append(current := Section(path, cells, unit, delimiter, title))
        elif statement and (cells[1:2] == ["Header"] or (current and cells[0] != current.title)):
            current, outside = None, outside + 1
        elif current is None or (statement and cells[1:2] != ["Data"]):
            outside += 1
        else:
            current.rows.append((line, cells))
    first = next((line for section in sections for line, _ in section.rows), 0)
    for line, cells in filled if sections and not statement else ():
        names = sections[0].header.names
        full = line < first and sum(map(bool, cells)) >= max(sum(map(bool, names)), 3)
        if full and any(map(_NUMBER.fullmatch, cells)):
            raise InputError(f"{path}: {unit} {line} holds data, yet the column names come later")
    return sections, outside
