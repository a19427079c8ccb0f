"""How far a symbol moves when others do, from the daily returns that they share."""

from collections.abc import Mapping, Sequence

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.books.prices import Closes

FEWEST_DAYS = 20
AVERAGE = "the average of the stored symbols"
_WINDOW = 750  # days
_ALIKE = 1e-2  # directions that the drivers barely span, as two index funds leave, carry no beta


class Betas:
    """To a fixed set of drivers."""

    def __init__(self, drivers: Mapping[str, Closes]) -> None:
        self.names, self._drivers = list(drivers), list(drivers.values())
        self._tables: dict[bytes, Floats] = {}  # most symbols share their days

    def joint(self, own: Closes) -> Floats | None:
        """The least-squares betas to all the drivers together. None with too few shared days."""
        returns, table = self._returns(own)
        known = np.isfinite(returns) & np.isfinite(table).all(axis=0)
        if known.sum() < FEWEST_DAYS + len(table):
            return None
        x, y = (values - values.mean(axis=0) for values in (table[:, known].T, returns[known]))
        sizes = np.where(x.any(axis=0), x.std(axis=0), 1)
        return np.linalg.lstsq(x / sizes, y, rcond=_ALIKE)[0] / sizes

    def closest(self, own: Closes, moves: Sequence[float]) -> tuple[str, float, float] | None:
        """The driver, or their average, that it follows best, with its beta to that and that one's move."""
        returns, table = self._returns(own)
        names, moved = self.names, list(moves)
        whole = np.isfinite(table).all(axis=1)
        if whole.sum() > 1:
            table = np.vstack([table, table[whole].mean(axis=0)])
            names, moved = [*names, AVERAGE], [*moved, float(np.mean(np.array(moves)[whole]))]
        known = np.isfinite(table) & np.isfinite(returns)
        counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
        x, y = (np.where(known, values, 0.0) for values in (table, returns))
        x, y = (known * (values - values.sum(axis=1, keepdims=True) / counts) for values in (x, y))
        xy, xx, yy = (x * y).sum(axis=1), (x * x).sum(axis=1), (y * y).sum(axis=1)
        usable = (counts[:, 0] >= FEWEST_DAYS) & (xx > 0) & (yy > 0)
        if not usable.any():
            return None
        # Weighted by the days behind it, or a short overlap could win by luck.
        fit = np.divide(xy * xy * counts[:, 0], xx * yy, out=np.full(len(xx), -1.0), where=usable)
        best = int(np.argmax(fit))
        return names[best], float(xy[best] / xx[best]), moved[best]

    def _returns(self, own: Closes) -> tuple[Floats, Floats]:
        days: Ints = own.days[-_WINDOW - 1 :]
        if (key := days.tobytes()) not in self._tables:
            rows = [driver.returns_on(days) for driver in self._drivers]
            self._tables[key] = np.array(rows).reshape(len(rows), len(days) - 1)
        return own.returns_on(days), self._tables[key]
