"""Days beyond ten usual moves. A likelihood gives such a day more weight than all the others together.

So the parameters see it as three usual moves, the tails as five and the recursion as ten. The rest of
it is added to the forecast as EWMA would add it.
"""

import math
from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.jit import kernel
from rangerisk.volatility.inputs import Inputs
from rangerisk.volatility.model import Model

EXTREME = 10.0  # usual moves
_LARGE, _IN_TAIL = 3.0, 5.0
EWMA_DECAY = 0.94
_MEMORY = 0.97
_LEAST_SHARE = 0.1  # of the window's variance, so that a still spell does not make every move extreme


def usual_moves(returns: Floats) -> Floats:
    """The volatility that the days before each day show, (rows, days). No one day can raise it much."""
    variances = np.empty(returns.shape)
    _usual_variances(np.ascontiguousarray(returns), variances)
    return np.sqrt(variances, out=variances)


class Extremes(NamedTuple):
    """The extreme days among some inputs."""

    model: Model
    given: Inputs
    days: Bools  # (rows, days)
    usual: Floats  # each day's usual variance

    @classmethod
    def find(cls, model: Model, inputs: Inputs) -> "Extremes":
        series = np.ascontiguousarray(inputs.series)
        usual, days = np.empty(inputs.partial.shape), np.zeros(inputs.partial.shape, np.bool_)
        _find_extremes(series, _own_columns(model), model.measure_power, usual, days)
        return cls(model, Inputs(series, inputs.partial), days, usual)

    def rows(self, index: Ints) -> "Extremes":
        return Extremes(self.model, self.given.rows(index), self.days[index], self.usual[index])

    def for_parameters(self) -> Inputs:
        return self.bounded(_LARGE)

    def for_tails(self, standardized: Floats) -> Floats:
        """At ten, one such day would raise a 99% VaR by a sixth for as long as the window holds it."""
        if not self.days.any():
            return standardized
        return np.where(self.days, np.clip(standardized, -_IN_TAIL, _IN_TAIL), standardized)

    def bounded(self, moves: float = EXTREME) -> Inputs:
        """The inputs with each extreme day cut to so many usual moves."""
        if not self.days.any():
            return self.given
        series, (row, day) = self.given.series.copy(), np.nonzero(self.days)
        for column in np.flatnonzero(_own_columns(self.model)):
            limit = (moves**2 * self.usual[row, day]) ** (self.model.measure_power if column else 0.5)
            series[row, column, day] = np.clip(series[row, column, day], -limit, limit)
        return Inputs(series, self.given.partial)

    def variance_after(self, path: Floats) -> Floats:
        """The next day's variance. `path` is the model's on the bounded inputs, (rows, days + 1)."""
        series, own = self.given.series, _own_columns(self.model)
        squares = series[:, 0] ** 2
        measured = (series[:, own][:, 1:] ** (1 / self.model.measure_power)).max(axis=1, initial=0)
        sizes = np.fmax(squares, (squares + measured) / 2)  # a range may show more than the return does
        left_out = self.days * (1 - EWMA_DECAY) * np.maximum(sizes - EXTREME**2 * self.usual, 0)
        earlier = (left_out[:, :-1] * EWMA_DECAY ** np.arange(sizes.shape[1] - 1)[::-1]).sum(axis=1)
        after = path[:, -1] + EWMA_DECAY * earlier + left_out[:, -1]
        return np.maximum(after, self.days[:, -1] * ewma_step(path[:, -2] + earlier, series[:, 0, -1]))


def _own_columns(model: Model) -> Bools:
    """Which of the inputs come from the symbol's own prices."""
    return np.array([True, *(measure != "external" for measure in model.measures)])


def ewma_step(variance: Floats, returns: Floats) -> Floats:
    return EWMA_DECAY * variance + (1 - EWMA_DECAY) * returns**2


@kernel(fastmath={"reassoc"})
def _window_variance(returns: Floats) -> float:
    size = 0.0
    for day in range(len(returns)):
        size += abs(returns[day])
    most, total = (5 * size / len(returns)) ** 2, 0.0
    for day in range(len(returns)):
        square = returns[day] * returns[day]
        total += square if square < most else most
    return total / len(returns)


@kernel()
def _follow(returns: Floats, variances: Floats) -> None:
    start = _window_variance(returns)
    least, level, plain = _LEAST_SHARE * start, start, True
    for day in range(len(returns)):  # without the bound this loop is four times as fast
        square = returns[day] * returns[day]
        variances[day] = usual = max(level, least)
        plain &= square <= EXTREME**2 * usual
        level = _MEMORY * level + (1 - _MEMORY) * square
    level = start
    for day in range(0 if plain else len(returns)):
        variances[day] = usual = max(level, least)
        level = _MEMORY * level + (1 - _MEMORY) * min(returns[day] * returns[day], EXTREME**2 * usual)


@kernel()
def _usual_variances(returns: Floats, variances: Floats) -> None:
    for row in range(len(returns)):
        _follow(returns[row], variances[row])


@kernel()
def _find_extremes(series: Floats, own: Bools, power: float, variances: Floats, extreme: Bools) -> None:
    for row in range(len(series)):
        usual, marks = variances[row], extreme[row]
        _follow(series[row, 0], usual)
        for column in range(series.shape[1]):
            values, squared = series[row, column], column == 0 or power != 1
            for day in range(len(values) if own[column] else 0):
                size = values[day] * values[day] if squared else values[day]
                marks[day] |= (size > EXTREME**2 * usual[day]) & (size < math.inf)
