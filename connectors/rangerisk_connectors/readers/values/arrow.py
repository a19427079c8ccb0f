"""Between Arrow, numpy and Python.

pyarrow's own `array`, `scalar` and `to_numpy` import pandas, which takes longer than reading most files.
"""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from rangerisk.arrays import Bools, Ints

Column = Any  # a pyarrow Array


def view(column: Column, dtype: DTypeLike) -> NDArray[Any]:
    """The values of a fixed-width column, not copied. What lies under a null is arbitrary."""
    if not len(column):
        return np.empty(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * np.dtype(dtype).itemsize)


def truths(column: Column) -> Bools:
    """A boolean column that has no nulls."""
    return view(column.cast(pa.uint8()), np.bool_)


def nulls(column: Column) -> Bools:
    return truths(column.is_null())


def matches(text: Column, pattern: str) -> Bools:
    return truths(pc.match_substring_regex(text, pattern))


def from_numpy(values: NDArray[Any]) -> Column:
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def take(column: Column, rows: Ints) -> Column:
    return column.take(from_numpy(rows))


def from_bytes(offsets: Ints, content: Any) -> Column:
    return pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(content))


def from_strings(cells: Sequence[str]) -> Column:
    joined = "".join(cells)
    pieces: Sequence[str] | Sequence[bytes] = cells
    if not joined.isascii():
        pieces = [cell.encode(errors="replace") for cell in cells]
    offsets = np.zeros(len(cells) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, pieces), np.int32, len(cells)), out=offsets[1:])
    return from_bytes(offsets, joined.encode(errors="replace"))


def bytes_of(text: Column) -> tuple[Ints, NDArray[np.uint8]]:
    """Where each cell starts (and the last ends), and all the cells' bytes."""
    if not len(text):
        return np.zeros(1, np.int32), np.empty(0, np.uint8)
    _, starts, content = text.buffers()
    offsets = np.frombuffer(starts, np.int32, len(text) + 1, text.offset * 4)
    return offsets - offsets[0], np.frombuffer(content or b"", np.uint8)[offsets[0] : offsets[-1]]


def as_text(column: Column) -> Column:
    """Any column as plain strings, with nulls empty."""
    if column.type != pa.string():
        try:
            column = column.cast(pa.string())
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
            return from_strings([_spell(cell) for cell in column.to_pylist()])
    return pc.coalesce(column, from_strings([""])[0]) if column.null_count else column


def _spell(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, list):
        return " ".join(map(_spell, cell))
    return "" if cell is None else str(cell)


def narrowed(text: Column) -> Column:
    """Text with full-width digits and special spaces turned to their plain forms."""
    if bytes_of(text)[1].max(initial=0) < 128:
        return text
    return from_strings([unicodedata.normalize("NFKC", cell) for cell in text.to_pylist()])


def distinct(column: Column) -> tuple[list[str], Ints]:
    """A column's different texts, and which of them each row holds."""
    if not pa.types.is_dictionary(column.type) or column.null_count:
        column = as_text(column).dictionary_encode()
    return as_text(column.dictionary).to_pylist(), view(column.indices.cast(pa.int32()), np.int32)


def cell_text(column: Column, row: int) -> str:
    return str(as_text(column.slice(int(row), 1))[0].as_py())


def joined(left: Column, right: Column) -> Column:
    """Two columns as one text, with a space between."""
    sides = (pc.utf8_trim_whitespace(as_text(side)) for side in (left, right))
    return pc.binary_join_element_wise(*sides, from_strings([" "])[0])
