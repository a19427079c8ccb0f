"""Turns rows of Python values, from a workbook or from JSON, into chunks of text."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from rangerisk_connectors.readers.tables.table import BrokenRow, Chunk
from rangerisk_connectors.readers.values import arrow

_CHUNK_ROWS = 2**15


def spell(value: Any) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        # A fourth decimal keeps a true number from looking like text with a thousands mark.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, list):
        return " ".join(map(str, value))
    return "" if value is None else str(value)


def chunks_of(rows: Iterable[tuple[int, Sequence[Any]] | BrokenRow], width: int) -> Iterator[Chunk]:
    remaining = iter(rows)
    while piece := list(islice(remaining, _CHUNK_ROWS)):
        whole = (row for row in piece if not isinstance(row, BrokenRow))
        spelled = ((line, [*map(spell, values), *[""] * (width - len(values))]) for line, values in whole)
        filled = [(line, cells) for line, cells in spelled if any(map(str.strip, cells))]
        yield Chunk(
            {n: arrow.from_strings([cells[n] for _, cells in filled]) for n in range(width)},
            np.array([line for line, _ in filled], np.int64),
            [row for row in piece if isinstance(row, BrokenRow)],
        )
