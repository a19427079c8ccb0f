"""Tables in JSON: one object a line, or one array of objects."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from rangerisk.errors import InputError
from rangerisk_connectors.readers.tables.cells import chunks_of
from rangerisk_connectors.readers.tables.table import BrokenRow, Chunk, Header, Table
from rangerisk_connectors.readers.tables.text import BLOCK_BYTES, TextFile
from rangerisk_connectors.readers.vocabulary import field_of

_SAMPLE_OBJECTS = 1000
_REPLY_KEY = re.compile("error|^(message|msg|detail|note|information)$", re.IGNORECASE)
_DOCUMENT_BYTES = 64 * 2**20  # a document, unlike lines, has to be held whole
_DOCUMENT_VALUES = 10**7  # with an object or a list as three, for the memory that it takes
_MOST_KEYS = 5000


def is_json(text: TextFile) -> bool:
    if re.match(r'\s*(\[\s*[{\]]|\{\s*["}])', text.start):
        return True
    return "{" in text.start and _object_lines(text) > 0.5


def _object_lines(text: TextFile) -> float:
    """The share of the first lines that look like whole JSON objects."""
    lines = [line.strip() for line in text.start.lstrip().split("\n", 100)[:100] if line.strip()]
    return sum(line.startswith("{") and line.endswith("}") for line in lines) / len(lines)


def whole_document(text: TextFile) -> bytearray:
    content, values = bytearray(), 0
    for block in text.pieces(BLOCK_BYTES):
        content += block
        values += block.count(b",") + 3 * (block.count(b"{") + block.count(b"["))
        if len(content) > _DOCUMENT_BYTES or values > _DOCUMENT_VALUES:
            raise InputError(f"{text.path} is one large JSON document: write it as JSON Lines instead")
    return content


class JsonTable(Table):
    def __init__(self, text: TextFile) -> None:
        self.text, self.path = text, text.path
        self._document = self._read_document()
        self.by_line = self._document is None
        self.unit = "line" if self.by_line else "item"
        sample = (
            row[1] for row in islice(self._objects(), _SAMPLE_OBJECTS) if not isinstance(row, BrokenRow)
        )
        names = list(dict.fromkeys(name for item in sample for name in item))
        if not names:
            raise InputError(f"{self.path} holds no JSON objects: it starts with {text.start[:120]!r}")
        if len(names) > _MOST_KEYS:
            raise InputError(f"{self.path} is no table: its objects have over {_MOST_KEYS:,} different keys")
        super().__init__(text.path, Header(names))

    def chunks(self, wanted: Sequence[int], repetitive: Sequence[int] = ()) -> Iterator[Chunk]:
        names = self.header.names
        rows = (
            row if isinstance(row, BrokenRow) else (row[0], [row[1].get(name) for name in names])
            for row in self._objects()
        )
        return chunks_of(rows, len(names))

    def _read_document(self) -> list[Any] | None:
        """The items of a file that is one array, bare or in a wrapper. None for JSON Lines."""
        start = self.text.start.strip()
        spread = start.startswith("[") or start.splitlines()[0].rstrip().endswith(("{", "["))
        if "\n" in start and (not spread or _object_lines(self.text) > 0.5):
            return None
        content = whole_document(self.text)
        try:
            document = json.loads(content)
        except (ValueError, RecursionError) as error:
            if not spread:
                return None
            raise InputError(f"{self.path} is not valid JSON: {error}") from None
        if isinstance(document, list):
            return document
        lists = [v for v in document.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
        if len(lists) != 1:
            if sum(field_of(key) is not None for key in document) < 3 and any(
                map(_REPLY_KEY.search, document)
            ):
                raise InputError(
                    f"{self.path} holds a server's message, not data: {' '.join(start.split()):.200}"
                )
            return [document]
        # What the wrapper says once, such as the symbol, holds for every item.
        shared = {name: value for name, value in document.items() if isinstance(value, str)}
        return [shared | item if isinstance(item, dict) else item for item in lists[0]]

    def _objects(self) -> Iterator[tuple[int, dict[str, Any]] | BrokenRow]:
        for place, item in enumerate(self._document, 1) if self._document is not None else self._lines():
            yield (
                (place, item) if isinstance(item, dict) else BrokenRow(place, "not a JSON object", str(item))
            )

    def _lines(self) -> Iterator[tuple[int, Any]]:
        lines = (line for block in self.text.blocks() for line in block[:-1].split(b"\n"))
        for number, line in enumerate(lines, 1):
            if line.strip():
                try:
                    yield number, json.loads(line)
                except (ValueError, RecursionError):
                    yield number, line.decode()
