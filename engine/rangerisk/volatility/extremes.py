"""Days beyond ten usual moves. A likelihood gives such a day more weight than all the others together.

So the parameters see it as three usual moves, the tails as five and the recursion as ten. The rest of
it is added to the forecast as EWMA would add it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.volatility.inputs import Inputs
from rangerisk.volatility.model import Model
from rangerisk.volatility.usual import EXTREME, find_extremes

_LARGE, IN_TAIL = 3.0, 5.0
EWMA_DECAY = 0.94


class Extremes(NamedTuple):
    """The extreme days among some inputs."""

    model: Model
    given: Inputs
    days: Bools  # (rows, days)
    usual: Floats  # each day's usual variance, in the rows that have any
    found: Bools  # (rows,) whether there are any

    @classmethod
    def find(cls, model: Model, inputs: Inputs) -> "Extremes":
        series = np.require(inputs.series, requirements=["C", "W", "O"])  # `for_parameters` writes in it
        found = find_extremes(series, _own_columns(model), model.measure_power)
        return cls(model, Inputs(series, inputs.partial), *found)

    def rows(self, index: Ints) -> "Extremes":
        return Extremes(
            self.model, self.given.rows(index), self.days[index], self.usual[index], self.found[index]
        )

    @contextmanager
    def for_parameters(self) -> Iterator[Inputs]:
        """The given inputs themselves, cut for a while: a copy would cost more than finding the days did."""
        series, (row, day) = self.given.series, self._places()
        whole = series[row, :, day]
        self._cut(series, row, day, _LARGE)
        try:
            yield self.given
        finally:
            series[row, :, day] = whole

    def for_tails(self, standardized: Floats) -> Floats:
        """At ten, one such day would raise a 99% VaR by a sixth for as long as the window holds it."""
        if not self.found.any():
            return standardized
        standardized, places = standardized.copy(), self._places()
        standardized[places] = np.clip(standardized[places], -IN_TAIL, IN_TAIL)
        return standardized

    def bounded(self) -> Inputs:
        """The inputs as the recursion sees them."""
        if not self.found.any():
            return self.given
        self._cut(series := self.given.series.copy(), *self._places(), EXTREME)
        return Inputs(series, self.given.partial)

    def variance_after(self, path: Floats) -> Floats:
        """The next day's variance. `path` is the model's on the bounded inputs, (rows, days + 1)."""
        series, own, (row, day) = self.given.series, _own_columns(self.model), self._places()
        squares, last = series[row, 0, day] ** 2, series.shape[2] - 1
        measured = (series[row, :, day][:, own][:, 1:] ** (1 / self.model.measure_power)).max(
            axis=1, initial=0
        )
        sizes = np.fmax(squares, (squares + measured) / 2)  # a range may show more than the return does
        left_out = (1 - EWMA_DECAY) * np.maximum(sizes - EXTREME**2 * self.usual[row, day], 0)
        earlier = np.bincount(
            row, np.where(day < last, left_out * EWMA_DECAY ** (last - 1 - day), 0), len(path)
        )
        after = (
            path[:, -1]
            + EWMA_DECAY * earlier
            + np.bincount(row, np.where(day < last, 0, left_out), len(path))
        )
        return np.maximum(after, self.days[:, -1] * ewma_step(path[:, -2] + earlier, series[:, 0, -1]))

    def _cut(self, series: Floats, row: Ints, day: Ints, moves: float) -> None:
        for column in np.flatnonzero(_own_columns(self.model)):
            limit = (moves**2 * self.usual[row, day]) ** (self.model.measure_power if column else 0.5)
            series[row, column, day] = np.maximum(np.minimum(series[row, column, day], limit), -limit)

    def _places(self) -> tuple[Ints, Ints]:
        """The row and the day of each."""
        rows = np.flatnonzero(self.found)
        row, day = np.divmod(np.flatnonzero(self.days[rows]), self.days.shape[1])
        return rows[row], day


def _own_columns(model: Model) -> Bools:
    """Which of the inputs come from the symbol's own prices."""
    return np.array([True, *(measure != "external" for measure in model.measures)])


def ewma_step(variance: Floats, returns: Floats) -> Floats:
    return EWMA_DECAY * variance + (1 - EWMA_DECAY) * returns**2
