"""What commands print: results on stdout, everything else on stderr. Users' text stays text."""

import io
import logging
import sys
import time
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import msgspec

_encode = msgspec.json.Encoder().encode


def print_json(rows: Iterable[Any]) -> None:
    """One JSON line for each row; bytes are taken to be JSON already."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # as JSON is, whatever the locale
    for row in rows:
        sys.stdout.write((row if isinstance(row, bytes) else _encode(row)).decode() + "\n")


def plain(text: str) -> str:
    """Text with its control characters spelled out, so that it cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") else char for char in text)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    """A table whose cells are never cut or wrapped. Columns are right-aligned, but for those in `left`."""
    from rich.cells import cell_len

    lines = [[plain(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(cell_len(line[column]) for line in lines) for column in range(len(headers))]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        pads = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = (
            cell + pad if n in left else pad + cell
            for n, (cell, pad) in enumerate(zip(line, pads, strict=True))
        )
        print("  ".join(cells).rstrip())


def say(message: str) -> None:
    """A note for the person at the terminal."""
    print("\n".join(plain(line) for line in message.split("\n")), file=sys.stderr)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # the log may be on the very disk that is full
            say(self.format(record))


class _Notes(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + super().format(record)


def log_as_a_command() -> None:
    """Warnings only, as plain notes. A person who waits at a terminal also hears of the compiler."""
    _log_to_stderr(logging.WARNING, _Notes())
    logging.getLogger("rangerisk.jit").setLevel(logging.INFO if sys.stderr.isatty() else logging.NOTSET)


def log_as_a_service() -> None:
    formatter = logging.Formatter("%(asctime)sZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
    formatter.converter = time.gmtime
    _log_to_stderr(logging.INFO, formatter)


def _log_to_stderr(level: int, formatter: logging.Formatter) -> None:
    handler = _LogLines()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("rangerisk", "rangerisk_connectors"):
        logging.getLogger(package).setLevel(level)
    # These log every retry, with details of the connection. Their failures are reported in our own words.
    for library in ("kafka", "sqlalchemy.pool", "psycopg"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
