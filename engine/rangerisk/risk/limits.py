"""From quantiles of the log return to the levels that a desk sets limits by."""

from itertools import product

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.records import Level
from rangerisk.spec import ModelSpec

_SIDES = np.array([-1.0, -1.0, 1.0, 1.0])
_LEAST_VAR = 1e-9


def widest(quantiles: Floats, others: Floats) -> Floats:
    """Quantile by quantile, the one further out in its tail."""
    return np.maximum(quantiles * _SIDES, others * _SIDES) * _SIDES


def levels_of(
    spec: ModelSpec, quantiles: Floats, prices: Floats, budgets: list[float]
) -> list[list[Level] | None]:
    """Each symbol's levels, shortest horizon first; None for a symbol with any figure that is not finite."""
    flat = quantiles.reshape(len(prices), -1, 4)
    with np.errstate(over="ignore", invalid="ignore"):
        table = np.concatenate(
            [np.expm1(flat) * _SIDES, _moved(prices[:, None, None], flat[..., ::2])], axis=2
        )
    horizons, confidences = zip(*product(spec.horizons, spec.confidences), strict=True)
    count, each = len(prices), len(horizons)
    most = (_most(np.array(budgets)[:, None], table[..., side]) for side in (0, 2))
    levels = list(map(Level, confidences * count, horizons * count, *table.reshape(-1, 6).T.tolist(), *most))
    return [
        levels[row * each : (row + 1) * each] if finite else None
        for row, finite in enumerate(np.isfinite(table).all(axis=(1, 2)).tolist())
    ]


def _moved(prices: Floats, log_returns: Floats) -> Floats:
    """Below zero too, a floor lies under the price and a cap over it."""
    growth = np.exp(log_returns)
    return prices * np.where(prices < 0, 2 - growth, growth)


def _most(budgets: Floats, var: Floats) -> list[int | None]:
    loses = var > _LEAST_VAR
    sizes = np.minimum(budgets / np.where(loses, var, 1), 2**53).astype(np.int64)
    most: list[int | None] = [*sizes.ravel().tolist()]
    for index in np.flatnonzero(~loses).tolist():
        most[index] = None
    return most
