"""Opens a file, unpacks it, and tells by its content what it is."""

import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Literal

import zstandard

from rangerisk.errors import InputError
from rangerisk_connectors.readers.tables.unpacking import UNPACKERS, bounded, refuse_swollen_workbook

READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, zstandard.ZstdError)

_ZIP = b"PK\x03\x04"
_UNSUPPORTED = {
    b"%PDF": "a PDF document, not a table of data",
    b"\x89PNG": "a picture, not a table of data",
    b"\xff\xd8\xff": "a picture, not a table of data",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook: save it as plain .xlsx or CSV",
    b"SQLite format": "an SQLite database: export its table as CSV",
    b"ARROW1": "an Arrow (Feather) file: save it as Parquet",
    **{
        b"DBN" + bytes([version]): "in Databento's binary encoding: download it as CSV"
        for version in (1, 2, 3)
    },
    b"version https://git-lfs": "a Git LFS pointer, not the data: run `git lfs pull`",
}


def unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, OSError) and error.strerror:
        return InputError(f"cannot read {path}: {error.strerror}")
    return InputError(f"{path} is damaged or cut short: {error}")


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, unpacked if it is compressed."""
    with ExitStack() as stack:
        try:
            if path.exists() and not (path.is_file() or path.is_dir()):
                raise InputError(
                    f"{path} is a pipe or a device, which cannot be read twice: save it to a file"
                )
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            start = stream.read(8)
            stream.seek(0)
            if start.startswith(_ZIP):
                stream = _only_member(path, stream, stack)
            for magic, unpack in UNPACKERS.items():
                if start.startswith(magic):
                    stream = bounded(path, stack.enter_context(unpack(stream)))
            yield stream
        except READ_ERRORS as error:
            raise unreadable(path, error) from None


@contextmanager
def open_seekable(path: Path) -> Iterator[IO[bytes]]:
    """The same for formats that are read out of order, which a decompressor would make very slow."""
    with open_bytes(path) as stream:
        if stream.seekable():
            yield stream
            return
        with tempfile.TemporaryFile() as unpacked:
            shutil.copyfileobj(stream, unpacked)
            unpacked.seek(0)
            yield unpacked


def container_of(path: Path) -> Literal["parquet", "workbook", "text"]:
    with open_bytes(path) as stream:
        start = stream.read(32)
    for magic, what in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise InputError(f"{path} is {what}")
    return "parquet" if start.startswith(b"PAR1") else "workbook" if start.startswith(_ZIP) else "text"


def refuse_if_not_data(path: Path, start: str) -> None:
    """Stop at text that no reader could make a table of."""
    if not start.strip():
        raise InputError(f"{path} is empty")
    if re.match(
        r"\s*<(!doctype|!--|\?xml|(html|head|body|title|table|div|script|meta|h1|error)\b)", start, re.I
    ):
        raise InputError(f"{path} is an HTML or XML page, not data: the download probably failed")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start[:4096])) > 0.05 * len(start[:4096]) + 2:
        raise InputError(f"{path} is a binary file, not CSV, JSON, Parquet or xlsx")


def _only_member(path: Path, stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    archive = stack.enter_context(zipfile.ZipFile(stream))
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if "[Content_Types].xml" in names:  # a workbook is itself an archive
        refuse_swollen_workbook(path, archive)
        stream.seek(0)
        return stream
    if len(names) != 1:
        raise InputError(f"{path} is an archive of {len(names)} files: unpack it and give the folder")
    try:
        return bounded(path, stack.enter_context(archive.open(names[0])))
    except RuntimeError as error:  # encrypted, or packed by a method that Python lacks
        raise InputError(f"cannot unpack {path}: {error}") from None
