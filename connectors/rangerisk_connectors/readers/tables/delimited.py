"""Tables in CSV and its relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.header import SAMPLE_ROWS, STAMP_FIELDS, find_header, name_scores
from rangerisk_connectors.readers.tables.table import BrokenRow, Chunk, Table
from rangerisk_connectors.readers.tables.text import OVERLONG, TextFile
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import looks_like_date
from rangerisk_connectors.readers.vocabulary import field_of

_DELIMITERS = "\t;|, "  # the earlier wins a tie: commas and spaces also occur inside cells
_CELL_LINES = 20  # the most that one quoted cell may span
_PROBE_ROWS = 12


class DelimitedTable(Table):
    unit = "line"
    delimiter: str

    def __init__(self, text: TextFile, options: ReadOptions) -> None:
        self._text = text
        lines = text.first_lines(SAMPLE_ROWS)
        self.delimiter = _find_delimiter(lines, options)
        # Arrow takes a quote for a quote only at the very start of a cell, and knows no runs of spaces.
        self._irregular = self.delimiter == " " or any(f'{self.delimiter} "' in line for line in lines)
        rows = [_split(line, self.delimiter) for line in lines]
        header = find_header(text.path, rows, options)
        super().__init__(text.path, replace(header, names=self._fit(header.names, rows, header.height)))

    def _fit(self, names: list[str], rows: list[list[str]], height: int) -> list[str]:
        """The names, padded or cut where the header plainly lacks a column or has one to spare."""
        body = [row for row in rows[height:] if any(map(str.strip, row))]
        width = Counter(map(len, body)).most_common(1)[0][0] if body else len(names)
        if width == len(names):
            return names
        usual = [row for row in body if len(row) == width]
        spare = names[width:] + [cell for row in usual for cell in row[len(names) :]]
        if not any(names) or not any(map(str.strip, spare)):
            return (names + [""] * width)[:width]
        if width == len(names) + 1 and all(looks_like_date(row[0]) for row in usual):
            if not set(map(field_of, names)) & set(STAMP_FIELDS):  # R gives its row names no heading
                return ["", *names]
            if field_of(names[0]) in STAMP_FIELDS and self.delimiter not in ", ":  # which numbers may hold
                return [*names, ""]
        if len(usual) < max(3, 0.9 * len(body)):  # the rows that do not fit are refused one by one
            return names
        raise InputError(
            f"{self._text.path}: the header has {len(names)} columns, but line "
            f"{rows.index(usual[0], height) + 1} and most others have {width}. "
            f"A cell that holds {self.delimiter!r} must be in quotes"
        )

    def chunks(self, wanted: Sequence[int], repetitive: Sequence[int] = ()) -> Iterator[Chunk]:
        line = 1
        for block in self._text.blocks():
            while block and line <= self.header.height:
                block, line = block[block.index(b"\n") + 1 :], line + 1
            if block:
                count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
                chunk = None if self._irregular else self._parse_at_once(block, line, count)
                yield _without_blank_rows(self._parse_by_line(block, line) if chunk is None else chunk)
                line += count

    def _parse_at_once(self, block: bytes, first: int, count: int) -> Chunk | None:
        """None unless each line is exactly one row, which is what makes line numbers certain."""
        reading, converting = _as_text(len(self.header.names))
        ragged: list[Any] = []

        def set_aside(row: Any) -> str:
            ragged.append(row)
            return "skip"

        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                reading,
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter, ignore_empty_lines=False, invalid_row_handler=set_aside
                ),
                converting,
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows + len(ragged) != count or not table.num_rows:
            return None
        lines = np.arange(first, first + count)
        if ragged:
            lines = np.delete(lines, [row.number - 1 for row in ragged])
        broken = [
            self._broken(first + row.number - 1, row.actual_columns, row.text)
            for row in ragged
            if not self._is_blank(row.text)
        ]
        return Chunk(
            {n: column.chunk(0) for n, column in enumerate(table.combine_chunks().columns)}, lines, broken
        )

    def _parse_by_line(self, block: bytes, first: int) -> Chunk:
        texts, width = block.decode()[:-1].split("\n"), len(self.header.names)
        rows, lines, broken = [], [], []
        at = 0
        while at < len(texts):
            text, span = texts[at], self._span(texts, at)
            cells = _split("\n".join(texts[at : at + span]), self.delimiter)
            if len(cells) == width:
                rows.append(cells)
                lines.append(first + at)
            elif not self._is_blank(text):
                broken.append(self._broken(first + at, len(cells), text))
            at += span
        columns = {n: arrow.from_strings([row[n] for row in rows]) for n in range(width)}
        return Chunk(columns, np.array(lines, np.int64), broken)

    def _span(self, texts: list[str], at: int) -> int:
        """How many lines a row takes. A stray quote must not swallow the whole rows that follow it."""
        if texts[at].count('"') % 2:
            width = len(self.header.names)
            for end in range(at + 1, min(at + _CELL_LINES, len(texts))):
                if all(texts[n].count(self.delimiter) >= width - 1 for n in (at, end)):
                    break
                if texts[end].count('"') % 2:
                    whole = len(_split("\n".join(texts[at : end + 1]), self.delimiter)) == width
                    return end + 1 - at if whole else 1
                if texts[end].count(self.delimiter) >= width - 1:
                    break
        return 1

    def _is_blank(self, text: str) -> bool:
        return not text.replace(self.delimiter, "").strip().strip('"`')

    def _broken(self, line: int, cells: int, text: str) -> BrokenRow:
        if text == OVERLONG.decode():
            return BrokenRow(line, f"the line is longer than {self._text.longest_line} bytes", "")
        return BrokenRow(line, f"the row has {cells} cells, not {len(self.header.names)}", text)


@lru_cache(maxsize=16)
def _as_text(width: int) -> tuple[Any, Any]:
    """Arrow's options for reading a block in one piece, with every cell left as it is."""
    names = [str(n) for n in range(width)]
    return (
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**30),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = text.strip()
    if '"' in text:
        try:
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a cell too large to be data
            return [text]
    return text.split(None if delimiter == " " else delimiter)


def _find_delimiter(lines: list[str], options: ReadOptions) -> str:
    if declared := re.fullmatch(r'"?sep=([\t;|,])"?', lines[0], re.IGNORECASE):
        return declared[1]
    present = [mark for mark in _DELIMITERS if any(mark in line for line in lines)] or [","]
    last = [line for line in lines if line.strip()][-_PROBE_ROWS:]

    def evidence(delimiter: str) -> tuple[bool, bool, int, bool]:
        rows = [_split(line, delimiter) for line in last]
        width, agreeing = Counter(map(len, rows)).most_common(1)[0]
        steady = width > 1 and agreeing * 2 >= len(rows)
        named = max(name_scores((_split(line, delimiter) for line in lines), options))
        dated = any(looks_like_date(cell) for row in rows for cell in row[:4])
        return delimiter != " " and named > 1, steady, named, dated

    return present[0] if len(present) == 1 else max(present, key=evidence)


def _without_blank_rows(chunk: Chunk) -> Chunk:
    blank = np.ones(len(chunk), np.bool_)
    for column in chunk.columns.values():
        blank &= (np.diff(arrow.bytes_of(column)[0]) == 0) | arrow.truths(pc.ascii_is_space(column))
        if not blank.any():
            return chunk
    kept = np.flatnonzero(~blank)
    return Chunk({n: arrow.take(c, kept) for n, c in chunk.columns.items()}, chunk.lines[kept], chunk.broken)
