"""The end-of-day feed as a file: a row for each record and level, under the records' own field names."""

import io
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from rangerisk.errors import InputError
from rangerisk.records import VarRecord
from rangerisk_connectors.readers.export import write_csv

Rows = list[list[Any]]

_FIRST = {"symbol": "string", "session": "string", "status": "string"}
_LEVEL = {
    "confidence": "float64",
    "horizon": "int64",
    **dict.fromkeys(("var", "es", "var_short", "es_short", "price_floor", "price_cap"), "float64"),
    **dict.fromkeys(("max_notional", "max_notional_short"), "int64"),
}
_LAST = {
    **dict.fromkeys(("close", "reference_price", "variance"), "float64"),
    **dict.fromkeys(("as_of", "reason", "model", "tail", "calendar", "fitted_through", "stage"), "string"),
    "revision": "int64",
    "published_at": "string",
}
_COLUMNS = _FIRST | _LEVEL | _LAST
_SHEET_ROWS = 2**20 - 1


def write_feed(path: Path, records: Iterable[VarRecord]) -> int:
    """Gives the number of rows. A reader of the path finds the old file or the new one, never a part."""
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"cannot tell the format of {path}: end its name in {', '.join(_WRITERS)}")
    rows = [
        [getattr(level if name in _LEVEL else record, name) for name in _COLUMNS]
        for record in records
        for level in record.levels
    ]
    if not rows:
        raise InputError(f"there are no records, so {path} was not written")
    try:
        with _replacing(Path(os.path.realpath(path))) as file:
            write(file, rows)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    return len(rows)


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")  # which no pattern for the feed's files matches
    try:
        with open(draft, "xb") as file:
            if path.is_file():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _csv(file: BinaryIO, rows: Rows) -> None:
    text = io.StringIO()
    write_csv(text, list(_COLUMNS), rows)
    file.write(text.getvalue().encode())


def _parquet(file: BinaryIO, rows: Rows) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    columns = zip(*rows, strict=True)
    arrays = [pa.array(own, kind) for own, kind in zip(columns, _COLUMNS.values(), strict=True)]
    parquet.write_table(pa.table(arrays, list(_COLUMNS)), file)


def _xlsx(file: BinaryIO, rows: Rows) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(rows) > _SHEET_ROWS:
        raise InputError(f"a sheet cannot hold {len(rows):,} rows: write .csv or .parquet")
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("VaR")
    sheet.freeze_panes = "B2"

    def text(value: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda found: ascii(found[0])[1:-1], value))
        cell.data_type = "s"  # openpyxl takes "=1+1" for a formula, and "#N/A" for an error
        return cell

    for row in (_COLUMNS, *rows):
        sheet.append([text(value) if isinstance(value, str) else value for value in row])
    content = io.BytesIO()  # or a failed write would leave openpyxl's archive open on a closed file
    workbook.save(content)
    file.write(content.getvalue())


_WRITERS: dict[str, Callable[[BinaryIO, Rows], None]] = {".csv": _csv, ".xlsx": _xlsx, ".parquet": _parquet}
