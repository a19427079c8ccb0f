"""Unpacks compressed files, up to a size that no real data reaches."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path
from typing import IO, Any

import zstandard

from rangerisk.errors import InputError

ALWAYS_UNPACKED = 256 * 2**20  # bytes; past this, a file may grow only to MOST_GROWTH times its own size
MOST_GROWTH = 200  # ticks pack ten to fifty times
WORKBOOK_BYTES = 2 * 2**30
WORKBOOK_HELD_BYTES = 64 * 2**20  # of any part but a sheet, since those are read whole

_ZSTD_STEP = 1024  # packed bytes at a time, which unpack to 32 MiB at the very most


class _Zstd(io.RawIOBase):
    """The library's own stream takes a file that is cut short for a whole one."""

    def __init__(self, packed: IO[bytes]) -> None:
        self._packed, self._rest = packed, b""
        self._frame: Any = None
        self._ready = memoryview(b"")

    def read1(self, size: int) -> bytes:
        while not self._ready:
            if not (piece := self._rest or self._packed.read(_ZSTD_STEP)):
                if self._frame:
                    raise EOFError("the zstd stream ends early")
                return b""
            self._frame = self._frame or zstandard.ZstdDecompressor().decompressobj()
            self._ready, self._rest = memoryview(self._frame.decompress(piece)), b""
            if self._frame.eof:
                self._rest, self._frame = self._frame.unused_data, None
        part, self._ready = self._ready[:size], self._ready[size:]
        return bytes(part)


UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _Zstd,
    b"\x50\x2a\x4d\x18": _Zstd,  # pzstd starts with a frame that is skipped
}


class _Bounded(io.BufferedIOBase):
    def __init__(self, path: Path, stream: Any) -> None:
        self._path, self._stream = path, stream
        self._left = max(ALWAYS_UNPACKED, MOST_GROWTH * path.stat().st_size)

    def read1(self, size: int = -1) -> bytes:
        part: bytes = self._stream.read1(size if size > 0 else io.DEFAULT_BUFFER_SIZE)
        self._left -= len(part)
        if self._left < 0:
            raise InputError(
                f"{self._path} unpacks to over {ALWAYS_UNPACKED // 2**20} MiB and {MOST_GROWTH} times its "
                "size, which market data does not. If it is genuine, unpack it first"
            )
        return part

    def read(self, size: int | None = -1) -> bytes:
        content, wanted = bytearray(), size if size is not None and size >= 0 else 2**62
        while len(content) < wanted and (part := self.read1(min(wanted - len(content), 2**20))):
            content += part
        return bytes(content)


def bounded(path: Path, stream: Any) -> Any:
    """The unpacked content as a stream that cannot seek."""
    return _Bounded(path, stream)


def refuse_swollen_workbook(path: Path, archive: zipfile.ZipFile) -> None:
    parts = archive.infolist()
    held = [
        part.file_size for part in parts if "/worksheets/" not in part.filename and ".xml" in part.filename
    ]
    most = min(WORKBOOK_BYTES, max(ALWAYS_UNPACKED, MOST_GROWTH * path.stat().st_size))
    if sum(part.file_size for part in parts) > most or max(held, default=0) > WORKBOOK_HELD_BYTES:
        raise InputError(f"{path} unpacks to more than a workbook that can be read: save its table as CSV")
