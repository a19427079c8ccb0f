"""Brings each scenario from the correlation of its own day to today's."""

from functools import lru_cache

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.jit import kernel

_SLOW, _FAST = 0.998, 0.94
_SLOW_SHARE = 1 / 3
_CLIP = 4.0
_LEAST_SCALE, _MOST_SCALE = 0.5, 2.0
_HEDGED = 1e-9  # of the variance with no correlation
_NARROW = 48  # series; up to so many, the matrices themselves are the quicker way
_DIGITS = 9  # the last digits of a matrix product vary with the number of threads


def correlation_scales(shocks: Floats, exposures: Floats) -> Floats:
    """For standardized returns (series, days) and each series' exposure times its volatility."""
    if np.count_nonzero(exposures) < 2:
        return np.ones(shocks.shape[1])
    z, a = np.clip(shocks, -_CLIP, _CLIP), exposures / np.abs(exposures).max()
    forms = _by_recursion(np.ascontiguousarray(z.T), a) if len(z) <= _NARROW else _by_products(z, a)
    usable = forms > _HEDGED * np.square(a).sum()
    ratios = np.divide(forms[-1], forms[:-1], out=np.ones(len(forms) - 1), where=usable[:-1] & usable[-1])
    return np.clip(ratios**0.25, _LEAST_SCALE, _MOST_SCALE).round(_DIGITS)


@kernel()
def _by_recursion(z: Floats, a: Floats) -> Floats:
    """a'Ca before each day of (days, series), and after the last."""
    days, count = z.shape
    slow = np.zeros((count, count))
    for day in range(days):
        for i in range(count):
            for j in range(i + 1):
                slow[i, j] += z[day, i] * z[day, j] / days
    fast, b, forms = slow.copy(), np.empty(count), np.zeros(days + 1)
    for day in range(days + 1):
        for i in range(count):
            own = _SLOW_SHARE * slow[i, i] + (1 - _SLOW_SHARE) * fast[i, i]
            b[i] = a[i] / np.sqrt(own) if own > 0 else 0.0
            for j in range(i + 1):
                q = _SLOW_SHARE * slow[i, j] + (1 - _SLOW_SHARE) * fast[i, j]
                forms[day] += (1 if i == j else 2) * b[i] * b[j] * q
                if day < days:
                    product = z[day, i] * z[day, j]
                    slow[i, j] += (1 - _SLOW) * (product - slow[i, j])
                    fast[i, j] += (1 - _FAST) * (product - fast[i, j])
    return forms


def _by_products(z: Floats, a: Floats) -> Floats:
    """The same with no matrix for any day: Q is a weighted sum of zz', so b'Qb is one of (b'z)²."""
    squares = np.square(z.T, order="C")
    b = _over_deviations(squares, a)
    return np.einsum("st,st->s", _weights(z.shape[1]), np.square(b @ z))


@kernel()
def _over_deviations(squares: Floats, a: Floats) -> Floats:
    """(days + 1, series): a over the root of Q's diagonal."""
    days, count = squares.shape
    slow = squares.sum(axis=0) / days
    fast, b = slow.copy(), np.empty((days + 1, count))
    for day in range(days + 1):
        for i in range(count):
            own = _SLOW_SHARE * slow[i] + (1 - _SLOW_SHARE) * fast[i]
            b[day, i] = a[i] / np.sqrt(own) if own > 0 else 0.0
            if day < days:
                slow[i] += (1 - _SLOW) * (squares[day, i] - slow[i])
                fast[i] += (1 - _FAST) * (squares[day, i] - fast[i])
    return b


@lru_cache(maxsize=2)
def _weights(days: int) -> Floats:
    """(days + 1, days): the weight of each day in Q before each day. Every day has a part in Q's start."""
    steps = np.arange(days + 1)[:, None]
    age = steps - 1 - np.arange(days)
    return sum(  # type: ignore[return-value]
        share
        * (decay**steps / days + (1 - decay) * (age >= 0) * (decay ** np.arange(days))[np.maximum(age, 0)])
        for share, decay in ((_SLOW_SHARE, _SLOW), (1 - _SLOW_SHARE, _FAST))
    )
