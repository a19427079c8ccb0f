"""Each day's usual move, and the days that go far beyond it."""

import math

import numpy as np

from rangerisk.arrays import Bools, Floats
from rangerisk.jit import kernel
from rangerisk.volatility.decay import ABREAST, accumulate

EXTREME = 10.0  # usual moves
_MEMORY = 0.97
_DECAYS = np.full(ABREAST, _MEMORY)
_LEAST_SHARE = 0.1  # of the window's variance, so that a still spell does not make every move extreme
_LOUDEST = 5  # mean absolute returns; no day adds more to the window's variance
_WEIGHTS = (1 - _MEMORY) * _MEMORY ** np.arange(64)[::-1]  # of the days just before
_SURELY_WITHIN = 0.999 * EXTREME**2  # with room for rounding
_RUN = 64  # days, a bit for each


def usual_moves(returns: Floats) -> Floats:
    """The volatility that the days before each day show, (rows, days). No one day can raise it much."""
    return np.sqrt(usual_variances(returns))


def usual_variances(returns: Floats) -> Floats:
    variances = np.empty(returns.shape)
    _usual_variances(np.ascontiguousarray(returns)[:, None], _DECAYS, variances)
    return variances


def find_extremes(series: Floats, own: Bools, power: float) -> tuple[Bools, Floats, Bools]:
    """Of (rows, columns, days), in the `own` columns; those after the first are variances to that power.

    Gives the extreme days, the usual variances of the rows that have any, and which rows those are.
    """
    shape = len(series), series.shape[2]
    days, usual, found = np.zeros(shape, np.bool_), np.empty(shape), np.zeros(len(series), np.bool_)
    _find_suspects(series, own, power, _WEIGHTS, found)
    if len(rows := np.flatnonzero(found)):
        marks, variances, any_marks = (
            days[rows],
            np.empty((len(rows), shape[1])),
            np.zeros(len(rows), np.bool_),
        )
        _mark_extremes(series[rows], own, power, _DECAYS, variances, marks, any_marks)
        days[rows], usual[rows], found[rows] = marks, variances, any_marks
    return days, usual, found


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
    most = (_LOUDEST * _fold(scratch) / len(returns)) ** 2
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
def _mark_extremes(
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


@kernel(_nrt=False)
def _find_suspects(series: Floats, own: Bools, power: float, weights: Floats, suspects: Bools) -> None:
    """Clears most rows cheaply, by a lower bound on the usual variance of their large days.

    The bound holds up to a row's first extreme return, which is enough.
    """
    for row in range(len(series)):
        returns = series[row, 0]
        level = _rough_window_variance(returns)
        least, suspect = _SURELY_WITHIN * _LEAST_SHARE * level, not level < math.inf
        for column in range(series.shape[1]):
            values, squared = series[row, column], column == 0 or power != 1
            limit = math.sqrt(least) if squared else least
            for first in range(0, len(values) if own[column] else 0, _RUN):
                run = values[first : first + _RUN]
                large = _places_beyond(run, limit)
                while large:
                    day, large = first + math.frexp(large & -large)[1] - 1, large & (large - 1)  # its lowest
                    size = values[day] ** 2 if squared else values[day]
                    suspect |= size > _SURELY_WITHIN * _least_usual(returns, day, level, weights)
        suspects[row] = suspect


@kernel(_nrt=False)
def _places_beyond(values: Floats, limit: float) -> int:
    """As bits, so that the loop has no branch."""
    places = 0
    for day in range(len(values)):
        places |= (abs(values[day]) > limit) << day
    return places


@kernel(_nrt=False, fastmath={"reassoc"})
def _rough_window_variance(returns: Floats) -> float:
    """`_window_variance`, summed in any order. NaN if any return is."""
    total = 0.0
    for day in range(len(returns)):
        total += abs(returns[day])
    most, total = (_LOUDEST * total / len(returns)) ** 2, 0.0
    for day in range(len(returns)):
        square = returns[day] * returns[day]
        total += square if square < most else most
    return total / len(returns)


@kernel(_nrt=False, fastmath={"reassoc"})
def _least_usual(returns: Floats, day: int, level: float, weights: Floats) -> float:
    count = min(day, len(weights))
    before, own, total = returns[day - count : day], weights[len(weights) - count :], 0.0
    for lag in range(count):
        total += own[lag] * before[lag] * before[lag]
    return total + (level * _MEMORY**day if day < len(weights) else 0.0)
