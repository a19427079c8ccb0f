"""Finds the rows of a batch's symbols, looking each name up once for all the batches that share its list."""

from collections.abc import Mapping

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.market.ticks import TickBatch


class RowLookup:
    """For one owner's rows. It notices when some are released; make a new one when any is assigned."""

    def __init__(self, owned: Mapping[str, int]) -> None:
        self._owned, self._size = owned, len(owned)
        self._names: list[str] = []
        self._row_of = np.zeros(0, np.int64)

    def rows(self, batch: TickBatch) -> tuple[Ints, Ints]:
        """The row of each of its names that has a tick, or -1; and which of those names have none."""
        names, owned = batch.names, self._owned
        if names is not self._names or len(owned) != self._size:
            self._names, self._size, self._row_of = names, len(owned), self._row_of[:0]
        if len(self._row_of) < len(names):
            self._row_of = np.concatenate([self._row_of, np.full(len(names) - len(self._row_of), -1)])
        row_of = self._row_of
        missing = batch.symbol[row_of.take(batch.symbol) < 0]
        if len(missing):
            missing = np.flatnonzero(np.bincount(missing))
            row_of[missing] = [owned.get(names[number], -1) for number in missing.tolist()]
        return row_of, missing[row_of[missing] < 0]
