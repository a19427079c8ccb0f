"""A text file as blocks of whole lines, in UTF-8 with plain line ends."""

import codecs
import io
import re
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.source import READ_ERRORS, open_bytes, refuse_if_not_data
from rangerisk_connectors.readers.vocabulary import field_of

BLOCK_BYTES = 4 * 2**20
OVERLONG = b"\x00overlong line"  # stands for a line that was too long to hold

_SAMPLE_BYTES = 2**16
_SMALL_BYTES = 2**18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949", "cp950")


class TextFile:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.longest_line = options.limits.record_bytes
        with open_bytes(path) as stream:
            reads = _reads(stream, _SMALL_BYTES)
            head = next(reads, b"")
            # A folder may hold thousands of small files, which are then opened and unpacked only once.
            self._whole = head if len(head) < _SMALL_BYTES and _ends_cleanly(reads) else None
            if self._whole is None and not stream.seekable() and _is_monotonous(head):
                with suppress(
                    *READ_ERRORS
                ):  # a file that swells past the limit is refused before it is parsed
                    deque(reads, maxlen=0)
        start = head[:_SAMPLE_BYTES]
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        self.encoding = codecs.lookup(marked or options.encoding or _detect(start)).name
        self.start = start.decode(self.encoding, "replace").lstrip("\ufeff")
        refuse_if_not_data(path, self.start)

    def first_lines(self, count: int) -> list[str]:
        lines: list[bytes] = []
        for block in self.blocks(_SAMPLE_BYTES):
            lines += block[:-1].split(b"\n", count)[:count]
            if len(lines) >= count or sum(map(len, lines)) > BLOCK_BYTES:
                break
        return [line.decode() for line in lines[:count]]

    def blocks(self, size: int | None = None, cells: bool = True) -> Iterator[bytes]:
        """Each block ends with a newline. Bytes that the encoding lacks become U+FFFD.

        With `cells`, a quoted cell may hold newlines.
        """
        rest, overlong = b"", False
        for piece in self.pieces(size or BLOCK_BYTES):
            if overlong:
                _, newline, piece = piece.partition(b"\n")
                if not newline:
                    continue
                piece, overlong = OVERLONG + newline + piece, False
            piece = rest + piece
            end = _record_end(piece) if cells else piece.rfind(b"\n") + 1
            if end:
                yield piece[:end]
            rest = piece[end:]
            if len(rest) > self.longest_line and b"\n" not in rest:
                rest, overlong = b"", True
        if rest := OVERLONG if overlong else rest.rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z
            yield rest.removesuffix(b"\n") + b"\n"

    def pieces(self, size: int) -> Iterator[bytes]:
        """The same text, cut anywhere."""
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        after_return = False
        with open_bytes(self.path) if self._whole is None else io.BytesIO(self._whole) as stream:
            for piece in _reads(stream, size):
                if not (self.encoding == "utf-8" and piece.isascii() and not decoder.getstate()[0]):
                    piece = decoder.decode(piece).replace("\ufeff", "").encode(errors="replace")
                if after_return:
                    piece = piece.removeprefix(b"\n")
                after_return = piece.endswith(b"\r")
                yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in piece else piece
        yield decoder.decode(b"", final=True).encode()


def _reads(stream: Any, size: int) -> Iterator[bytes]:
    """Pieces of about this size. What could be read before a fault comes out ahead of the error."""
    parts, held = [], 0
    try:
        while part := stream.read1(size - held):
            parts.append(part)
            held += len(part)
            if held >= size:
                yield b"".join(parts)
                parts, held = [], 0
    except READ_ERRORS:
        if parts:
            yield b"".join(parts)
        raise
    if parts:
        yield b"".join(parts)


def _is_monotonous(head: bytes) -> bool:
    return 50 * len(zlib.compress(head, 1)) < len(head)


def _ends_cleanly(reads: Iterator[bytes]) -> bool:
    try:
        return next(reads, None) is None
    except READ_ERRORS:  # raised again, in its place, when the rows are read
        return False


def _record_end(piece: bytes) -> int:
    """Just past the last newline, or a little earlier if that one is inside a quoted cell."""
    last = end = piece.rfind(b"\n") + 1
    quotes = piece.count(b'"', 0, end) if b'"' in piece else 0
    for _ in range(20):
        if quotes % 2 == 0:
            return end
        start = piece.rfind(b"\n", 0, max(end - 1, 0)) + 1
        quotes, end = quotes - piece.count(b'"', start, end), start
    return last


def _detect(start: bytes) -> str:
    """A code page is taken only on proof: that it turns the header into column names that we know."""
    if start.isascii() and 0 not in start:
        return "utf-8"
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) // 3 and start.count(0) < 0.6 * len(start):
            return name
    if "\ufffd" not in start.decode(errors="replace")[:-1]:
        return "utf-8"

    def known_names(encoding: str) -> int:
        cells = re.split(r'[,;\t|\r\n"]', start[:4096].decode(encoding, "replace"))
        return len({field_of(cell) for cell in cells if "\ufffd" not in cell and len(cell) > 1} - {None})

    return max(("utf-8", *_CODE_PAGES), key=known_names)
