"""A variance forecast from moves over four time scales, with weights that all symbols share."""

import math

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.jit import kernel
from rangerisk.volatility.factors.factor import decay

# A row's state: the weights of five half-lives, then nine weighted sums.
WIDTH = 14
_D1, _D5, _D20, _D250, _D320 = map(decay, (1, 5, 20, 250, 320))
_POWERS = (0.77, 0.30, 0.66, 0.27)  # of the mean move at half-lives of 1, 5, 20 and 320 days
_LEAST_MOVE = 1e-8


def long_memory(state: Floats, returns: Floats, session: Floats, night: Floats) -> tuple[Floats, Floats]:
    """Take in days of returns, Garman-Klass variances and squared jumps.

    Gives the variance of each day and of the next, (rows, days + 1), and each day's usual move.
    """
    rows, days = returns.shape
    moves, level, usual = np.empty((4, rows, days + 1)), np.empty((rows, days + 1)), np.empty((rows, days))
    _follow(state, returns, session, night, moves, level, usual)
    # numpy takes several logarithms at once, and a kernel only one.
    for power, logs in zip(_POWERS, np.log(moves, out=moves), strict=True):
        level += np.multiply(logs, power, out=logs)
    return np.exp(level, out=level), usual


@kernel()
def _follow(
    state: Floats,
    returns: Floats,
    session: Floats,
    night: Floats,
    moves: Floats,
    signs: Floats,
    usual: Floats,
) -> None:
    days = returns.shape[1]
    for row in range(len(state)):
        w1, w5, w20, w250, w320, a20, a250, b1, b5, b20, b320, z1, z5, size5 = state[row]
        fresh = w1 == 0
        for t in range(days + 1):
            per1, per5, per20 = 1 / w1, 1 / w5, 1 / w20
            moves[0, row, t], moves[1, row, t] = b1 * per1, b5 * per5
            moves[2, row, t], moves[3, row, t] = b20 * per20, b320 / w320
            signs[row, t] = -0.09 * z1 * per1 + (0.42 * size5 - 0.25 * z5) * per5
            if t == days:
                break
            a = math.sqrt(session[row, t] + night[row, t])
            move = max(max(a20 * per20, 0.05 * a250 / w250) if w1 else a, _LEAST_MOVE)
            b = max(math.sqrt(session[row, t] + min(night[row, t], 4 * move * move)), 0.1 * move)
            z = min(max(returns[row, t] / move, -4.0), 4.0)
            usual[row, t] = move
            w1, w5, w20 = _D1 * w1 + 1, _D5 * w5 + 1, _D20 * w20 + 1
            w250, w320 = _D250 * w250 + 1, _D320 * w320 + 1
            a20, a250 = _D20 * a20 + a, _D250 * a250 + a
            b1, b5, b20, b320 = _D1 * b1 + b, _D5 * b5 + b, _D20 * b20 + b, _D320 * b320 + b
            z1, z5, size5 = _D1 * z1 + z, _D5 * z5 + z, _D5 * size5 + abs(z)
        if fresh and days:  # nothing comes before a window's first day, so it takes the second's forecast
            signs[row, 0] = signs[row, 1]
            for scale in range(4):
                moves[scale, row, 0] = moves[scale, row, 1]
        for place, value in enumerate((w1, w5, w20, w250, w320, a20, a250, b1, b5, b20, b320, z1, z5, size5)):
            state[row, place] = value
