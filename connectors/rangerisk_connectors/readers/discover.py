"""From the paths that a user gives to the files that they mean."""

import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from rangerisk.errors import InputError

_PACKINGS = (".gz", ".bz2", ".xz", ".zip", ".zst")
_FORMATS = (".csv", ".tsv", ".txt", ".dat", ".prn", ".json", ".jsonl", ".ndjson", ".parquet", ".pq", ".xlsx")
_UNSUPPORTED = (".xls", ".ods", ".feather")  # data all the same, so refused aloud by the reader


def expand_paths(paths: Iterable[Path | str]) -> list[Path]:
    """Files in the order given, each once; a folder stands for the data files under it, sorted."""
    found: dict[str, Path] = {}
    for path in map(Path, paths):
        try:
            path.stat()
            files = _files_under(path) if path.is_dir() else [path]
        except FileNotFoundError:
            raise InputError(f"{path}: no such file or folder") from None
        except OSError as error:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        if not files:
            raise InputError(f"the folder {path} holds no data files ({' '.join(_FORMATS)})")
        for file in files:
            found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def symbol_in_path(path: Path) -> str:
    """The file's name without its extensions, or the value in a partition folder like symbol=IBM."""
    for folder in reversed(path.parts[:-1]):
        key, equals, value = folder.partition("=")
        if equals and key.lower() in ("symbol", "ticker"):
            return unquote(value)
    for suffixes in (_PACKINGS, _FORMATS):
        if path.suffix.lower() in suffixes:
            path = path.with_suffix("")
    return path.name


def _files_under(folder: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise error

    files = []
    for parent, folders, names in os.walk(folder, onerror=fail):
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        files += [Path(parent, name) for name in names if _is_data(name.lower())]
    return sorted(files, key=lambda file: file.parts)


def _is_data(name: str) -> bool:
    beside_the_data = name.startswith((".", "~$", "readme.", "license."))
    return name.endswith(_FORMATS + _PACKINGS + _UNSUPPORTED) and not beside_the_data
