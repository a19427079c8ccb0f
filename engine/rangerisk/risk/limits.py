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
    labels = list(product(spec.horizons, spec.confidences))
    return [
        [
            Level(
                confidence,
                horizon,
                var,
                es,
                short,
                es_short,
                floor,
                cap,
                _most(budget, var),
                _most(budget, short),
            )
            for (horizon, confidence), (var, es, short, es_short, floor, cap) in zip(
                labels, rows, strict=True
            )
        ]
        if finite
        else None
        for rows, budget, finite in zip(
            table.tolist(), budgets, np.isfinite(table).all(axis=(1, 2)), strict=True
        )
    ]


def _moved(prices: Floats, log_returns: Floats) -> Floats:
    """Below zero too, a floor lies under the price and a cap over it."""
    growth = np.exp(log_returns)
    return prices * np.where(prices < 0, 2 - growth, growth)


def _most(budget: float, var: float) -> int | None:
    return min(int(budget / var), 2**53) if var > _LEAST_VAR else None
