"""Whether a file writes 1.5 or 1,5: settled by its own numbers."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rangerisk.arrays import Bools, Floats
from rangerisk.errors import InputError
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.numbers import (
    PROBE_ROWS,
    is_typed,
    mark_votes,
    parse_numbers,
    undecorated,
)

_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SURELY_POINT = re.compile(r"\d+\.(\d\d?|\d{4,})")
_STRAY_SHARE = 0.05


class FileNumbers:
    """Parses one file's numbers. The decimal mark is settled by the first of its key columns to show one."""

    def __init__(self, table: Table, key_columns: Sequence[int], decimal: str | None) -> None:
        self._table, self._key_columns = table, key_columns
        self.decimal = decimal

    def parse(self, chunk: Chunk, index: int) -> Floats:
        self.decimal = self.decimal or self._find_mark(chunk)
        return parse_numbers(chunk.columns[index], self.decimal or ".")

    def _find_mark(self, chunk: Chunk) -> str | None:
        texts = [arrow.as_text(chunk.columns[n]) for n in self._key_columns if not is_typed(chunk.columns[n])]
        if not texts:
            return "."
        text = pa.concat_arrays(texts)
        has_commas, has_points = (bool((arrow.bytes_of(text)[1] == ord(mark)).any()) for mark in ",.")
        if not has_commas and not has_points:
            return None
        if not has_commas and any(map(_SURELY_POINT.fullmatch, text.slice(0, PROBE_ROWS).to_pylist())):
            return "."

        def example(found: Bools) -> str:
            row = int(np.argmax(found))
            return f"{arrow.cell_text(text, row)!r} on {self._table.unit} {chunk.lines[row % len(chunk)]}"

        votes = mark_votes(text)
        fewer, more = sorted(votes, key=lambda mark: votes[mark].sum())
        if votes[fewer].sum() > _STRAY_SHARE * votes[more].sum():
            raise InputError(
                f"{self._table.path}: {example(votes[more])} and {example(votes[fewer])} use different "
                "decimal marks. Correct the file, or give --decimal point or --decimal comma"
            )
        if votes[more].any():
            return more
        doubtful = arrow.matches(undecorated(text), _EITHER)
        if not doubtful.any():
            return None
        if mark := self._mark_from_context(chunk, has_commas):
            return mark
        raise InputError(
            f"{self._table.path}: the mark in {example(doubtful)} could set off decimals or thousands, and "
            "no other number shows which. Give --decimal point or --decimal comma"
        )

    def _mark_from_context(self, chunk: Chunk, has_commas: bool) -> str | None:
        """For key columns that are all like 1.234 or 1,234: what the rest of the file suggests."""
        others = [c for n, c in chunk.columns.items() if n not in self._key_columns and not is_typed(c)]
        text = pa.concat_arrays([arrow.from_strings([]), *map(arrow.as_text, others)])
        text = pc.utf8_rtrim(text, "%KMB")
        shown = [mark for mark, found in mark_votes(text).items() if found.any()]
        if shown == ["."] or (shown == [","] and pc.any(pc.match_substring(text, ",")).as_py()):
            return shown[0]
        # Points alone are decimals where commas part the fields, or where large numbers go ungrouped.
        conventional = self._table.delimiter in (",", None) or arrow.matches(text, r"^\d{4,7}$").any()
        return "." if conventional and not shown and not has_commas else None
