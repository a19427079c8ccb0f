"""Filtered historical simulation: each past day's shocks, all symbols together, at today's volatilities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.books.records import CONFIDENCE
from rangerisk.risk.tails import BOOK_SHAPE, SHORT_SAMPLE, SYMBOL_SHAPE, prudent_tails, sample_reach

# A date is a scenario if this share of the exposure traded on it. Later shares are for sparse histories.
_QUORUMS = (0.9, 0.5, 0.0)
_ENOUGH_DATES = 150
_ROUNDING = 1e-12  # of the gross value


class Risk(NamedTuple):
    var: float
    es: float
    contributions: Floats  # they add up to `es`
    own_vars: Floats


def align(days: Sequence[Ints], shocks: Sequence[Floats], exposures: Floats) -> Floats:
    """Each series' standardized returns on shared dates, (series, dates), over the span that all cover.

    Moves on the dates between are added to the next shared one, so a holiday in one market loses no move
    and breaks no hedge. Each series is then scaled back to its own daily size.
    """
    first = max(own[0] for own in days)
    dates = np.unique(np.concatenate(days))
    dates = dates[dates >= first]
    table, traded = np.zeros((len(days), len(dates))), np.zeros(len(dates))
    sizes = np.zeros(len(days))
    for row, (own, values) in enumerate(zip(days, shocks, strict=True)):
        columns, values = dates.searchsorted(own[own >= first]), values[own >= first]
        table[row, columns] = values
        traded[columns] += exposures[row]
        sizes[row] = np.square(values).sum() / max(len(values), 1)
    for quorum in _QUORUMS:
        shared = np.flatnonzero(traded >= quorum * exposures.sum())
        if len(shared) >= _ENOUGH_DATES:
            break
    summed = np.add.reduceat(table[:, : shared[-1] + 1], np.r_[0, shared[:-1] + 1], axis=1)
    now = np.square(summed).mean(axis=1)
    return summed * np.sqrt(np.divide(sizes, now, out=np.ones(len(now)), where=now > 0))[:, None]


def simulate(values: Floats, log_returns: Floats) -> Risk:
    """The risk of positions with these values, given their returns as (positions, scenarios)."""
    losses = -values[:, None] * np.expm1(log_returns)
    total = losses.sum(axis=0)
    # A single holding has no diversification to lighten its tail, and must agree with its symbol.
    prior = BOOK_SHAPE if np.count_nonzero(values) > 1 else SYMBOL_SHAPE
    figures = _var_and_es(np.vstack([total, losses]), prior)
    var, es = figures[0].tolist() if np.abs(total).max() > _ROUNDING * np.abs(values).sum() else (0.0, 0.0)

    # Each position's mean loss on the book's worst days; the last of them counts in part.
    count = (1 - CONFIDENCE) * len(total)
    weights = np.clip(count - np.arange(len(total)), 0, 1) / count
    parts = (losses[:, np.argsort(-total, kind="stable")] * weights).sum(axis=1)
    # The fitted tail's mean is not quite the sample's: the difference is shared out by size.
    sizes = np.abs(parts) if parts.any() else np.abs(values)
    return Risk(var, es, parts + (es - parts.sum()) * sizes / sizes.sum(), figures[1:, 0])


def unmodelled(value: float, sigma: float) -> tuple[float, float]:
    """VaR and ES of a position held alone, with the heavy tail that any short history gets."""
    tails = prudent_tails(np.zeros((1, 4)), (CONFIDENCE,), 0)[0]
    var, es = (-value * np.expm1(sigma * (tails[:2] if value > 0 else tails[2:]))).tolist()
    return var, es


def _var_and_es(losses: Floats, prior: float) -> Floats:
    """(rows, 2), by the Pareto tail that symbols use: a sample's few worst days alone are too noisy."""
    scale = np.sqrt(np.square(losses).mean(axis=1, keepdims=True))
    reach = sample_reach(losses / np.where(scale > 0, scale, 1), (CONFIDENCE,), pareto=True, prior=prior)
    return prudent_tails(reach, (CONFIDENCE,), SHORT_SAMPLE)[:, 0, 2:] * scale
