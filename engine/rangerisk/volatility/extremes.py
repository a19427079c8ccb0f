"""Days beyond ten usual moves. A likelihood gives such a day more weight than all the others together.

So the parameters see it as three usual moves, the tails as five and the recursion as ten. The rest of
it is added to the forecast as EWMA would add it.
"""

import math
from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.jit import kernel
from rangerisk.volatility.decay import ABREAST, accumulate
from rangerisk.volatility.inputs import Inputs
from rangerisk.volatility.model import Model

EXTREME = 10.0  # usual moves
_LARGE, IN_TAIL = 3.0, 5.0
EWMA_DECAY = 0.94
_MEMORY = 0.97
_DECAYS = np.full(ABREAST, _MEMORY)
_LEAST_SHARE = 0.1  # of the window's variance, so that a still spell does not make every move extreme


def usual_moves(returns: Floats) -> Floats:
    """The volatility that the days before each day show, (rows, days). No one day can raise it much."""
    return np.sqrt(usual_variances(returns))


def usual_variances(returns: Floats) -> Floats:
    variances = np.empty(returns.shape)
    _usual_variances(np.ascontiguousarray(returns)[:, None], _DECAYS, variances)
    return variances


class Extremes(NamedTuple):
    """The extreme days among some inputs."""

    model: Model
    given: Inputs
    days: Bools  # (rows, days)
    usual: Floats  # each day's usual variance
    found: Bools  # (rows,) whether there are any

    @classmethod
    def find(cls, model: Model, inputs: Inputs) -> "Extremes":
        series = np.ascontiguousarray(inputs.series)
        usual, days = np.empty(inputs.partial.shape), np.zeros(inputs.partial.shape, np.bool_)
        found = np.zeros(len(series), np.bool_)
        _find_extremes(series, _own_columns(model), model.measure_power, _DECAYS, usual, days, found)
        return cls(model, Inputs(series, inputs.partial), days, usual, found)

    def rows(self, index: Ints) -> "Extremes":
        return Extremes(
            self.model, self.given.rows(index), self.days[index], self.usual[index], self.found[index]
        )

    def for_parameters(self) -> Inputs:
        return self.bounded(_LARGE)

    def for_tails(self, standardized: Floats) -> Floats:
        """At ten, one such day would raise a 99% VaR by a sixth for as long as the window holds it."""
        if not self.found.any():
            return standardized
        standardized, places = standardized.copy(), self._places()
        standardized[places] = np.clip(standardized[places], -IN_TAIL, IN_TAIL)
        return standardized

    def bounded(self, moves: float = EXTREME) -> Inputs:
        """The inputs with each extreme day cut to so many usual moves."""
        if not self.found.any():
            return self.given
        series, (row, day) = self.given.series.copy(), self._places()
        for column in np.flatnonzero(_own_columns(self.model)):
            limit = (moves**2 * self.usual[row, day]) ** (self.model.measure_power if column else 0.5)
            series[row, column, day] = np.clip(series[row, column, day], -limit, limit)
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


@kernel(_nrt=False)
def _fold(values: Floats) -> float:
    """The sum, by halves: in one order whatever the vectors' width. The values are lost."""
    count = len(values)
    while count > 1:
        half = count // 2
        kept, added = values[:half], values[count - half : count]
        for n in range(half):
            kept[n] += added[n]
        count -= half
    return values[0]


@kernel(_nrt=False)
def _window_variance(returns: Floats, scratch: Floats) -> float:
    for day in range(len(returns)):
        scratch[day] = abs(returns[day])
    most = (5 * _fold(scratch) / len(returns)) ** 2
    for day in range(len(returns)):
        square = returns[day] * returns[day]
        scratch[day] = square if square < most else most
    return _fold(scratch) / len(returns)


@kernel(_nrt=False)
def _follow(series: Floats, decays: Floats, variances: Floats) -> None:
    """The usual variances of up to ABREAST rows, whose returns are the first column of `series`."""
    if not variances.size:
        return
    for row in range(len(series)):
        returns, news = series[row, 0], variances[row, 1:]
        variances[row, 0] = _window_variance(returns, variances[row])
        for day in range(len(news)):
            news[day] = (1 - _MEMORY) * (returns[day] * returns[day])
    accumulate(variances, decays)  # without the bound, which few rows need and which is slow
    for row in range(len(series)):
        returns, usual, level, beyond = series[row, 0], variances[row], variances[row, 0], 0
        least = _LEAST_SHARE * level
        for day in range(len(usual)):
            usual[day] = least if least > usual[day] else usual[day]
            beyond += not returns[day] * returns[day] <= EXTREME**2 * usual[day]
        for day in range(len(usual) if beyond else 0):
            usual[day] = max(level, least)
            level = _MEMORY * level + (1 - _MEMORY) * min(
                returns[day] * returns[day], EXTREME**2 * usual[day]
            )


@kernel(_nrt=False)
def _usual_variances(series: Floats, decays: Floats, variances: Floats) -> None:
    for first in range(0, len(series), ABREAST):
        _follow(series[first : first + ABREAST], decays, variances[first : first + ABREAST])


@kernel(_nrt=False)
def _find_extremes(
    series: Floats, own: Bools, power: float, decays: Floats, variances: Floats, extreme: Bools, found: Bools
) -> None:
    for row in range(len(series)):
        if row % ABREAST == 0:
            _follow(series[row : row + ABREAST], decays, variances[row : row + ABREAST])
        usual, marks = variances[row], extreme[row]
        for column in range(series.shape[1]):
            values, squared, count = series[row, column], column == 0 or power != 1, 0
            for day in range(len(values) if own[column] else 0):  # counting is much faster than marking
                count += _is_extreme(values[day], squared, usual[day])
            for day in range(len(values) if count else 0):
                marks[day] |= _is_extreme(values[day], squared, usual[day])
            found[row] |= count > 0


@kernel(inline="always")
def _is_extreme(value: float, squared: bool, usual: float) -> bool:
    size = value * value if squared else value
    return (size > EXTREME**2 * usual) & (size < math.inf)
