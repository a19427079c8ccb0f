"""Tables in Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rangerisk_connectors.readers.tables.source import open_seekable, unreadable
from rangerisk_connectors.readers.tables.table import Chunk, Header, Table

_CHUNK_ROWS = 2**17
_BUFFER_BYTES = 2**20  # without a buffer, Arrow loads each column of a row group whole


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            self._names = file.schema_arrow.names
        unnamed = "__index_level_0__"  # what pandas calls an index with no name
        super().__init__(path, Header(["" if name == unnamed else name for name in self._names]))

    def chunks(self, wanted: Sequence[int], repetitive: Sequence[int] = ()) -> Iterator[Chunk]:
        names = {index: self._names[index] for index in wanted}
        with self._open(read_dictionary=[self._names[index] for index in repetitive]) as file:
            row = 1
            # One row group at a time: across groups, Arrow holds on to what it has read.
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(_CHUNK_ROWS, [group], list(names.values()), use_threads=False):
                    columns = {index: batch.column(name) for index, name in names.items()}
                    yield Chunk(columns, np.arange(row, row + len(batch)))
                    row += len(batch)

    @contextmanager
    def _open(self, **how: Any) -> Iterator[Any]:
        with open_seekable(self.path) as stream:
            try:
                yield pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False, **how)
            except (pa.ArrowException, KeyError, UnicodeDecodeError) as error:
                raise unreadable(self.path, error) from None
