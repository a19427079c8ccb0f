"""Tables in Excel workbooks."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils.exceptions import InvalidFileException

from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.cells import chunks_of, spell
from rangerisk_connectors.readers.tables.header import SAMPLE_ROWS, find_header, name_scores
from rangerisk_connectors.readers.tables.source import open_seekable, unreadable
from rangerisk_connectors.readers.tables.table import Chunk, Table

# What openpyxl and its XML parser raise at a damaged workbook.
_DAMAGE = (InvalidFileException, KeyError, IndexError, ValueError, TypeError, SyntaxError)


class WorkbookTable(Table):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        with _opened(self.path) as book:
            samples = {sheet.title: _sample(sheet) for sheet in book.worksheets}
        scores = {title: max(name_scores(rows, options)) for title, rows in samples.items() if rows}
        if not scores:
            raise InputError(f"{path} is empty")
        titles = [title for title, score in scores.items() if score >= min(max(scores.values()), 3)]
        if options.symbol in titles:
            titles = [options.symbol]
        if len(titles) > 1:
            raise InputError(
                f"{path} has tables on several sheets ({', '.join(titles)}). Save each as a file of its own, "
                "or give --symbol with the name of a sheet"
            )
        self._sheet = titles[0]
        header = find_header(path, samples[self._sheet], options)
        super().__init__(path, header)

    def chunks(self, wanted: Sequence[int], repetitive: Sequence[int] = ()) -> Iterator[Chunk]:
        with _opened(self.path) as book:
            rows = islice(enumerate(_rows(book[self._sheet]), 1), self.header.height, None)
            yield from chunks_of(rows, len(self.header.names))


def sheet_rows(path: Path) -> list[tuple[str, list[Sequence[Any]]]]:
    """Each sheet's title and all its rows, for a file whose tables its reader must find."""
    with _opened(path) as book:
        return [(sheet.title, list(_rows(sheet))) for sheet in book.worksheets]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with open_seekable(path) as stream:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles, which are of no concern here
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            with closing(book):
                yield book
        except _DAMAGE as error:
            raise unreadable(path, error) from None


def _rows(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some writers state a size that would cut the table short
    yield from sheet.iter_rows(values_only=True)


def _sample(sheet: Any) -> list[list[str]]:
    rows = [list(map(spell, row)) for row in islice(_rows(sheet), SAMPLE_ROWS)]
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows] if any(map(any, rows)) else []
