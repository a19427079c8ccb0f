"""Filtered historical simulation: each past day's shocks, all symbols together, at today's volatilities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.books.records import CONFIDENCE
from rangerisk.grouping import grouped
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
    deviation: float  # of the book's result


def align(days: Sequence[Ints], shocks: Sequence[Floats], exposures: Floats) -> Floats:
    return align_dated(days, shocks, exposures)[1]


def align_dated(days: Sequence[Ints], shocks: Sequence[Floats], exposures: Floats) -> tuple[Ints, Floats]:
    """The shared dates, over the span that all cover, and each series' standardized returns on them.

    Moves on the dates between are added to the next shared one, so a holiday in one market loses no move
    and breaks no hedge. Each series is then scaled back to its own daily size.
    """
    alike = list(grouped(range(len(days)), lambda row: days[row].tobytes()).values())
    if len(alike) == 1:
        return days[0], np.array(shocks)
    first = max(days[rows[0]][0] for rows in alike)
    dates = np.unique(np.concatenate([days[rows[0]] for rows in alike]))
    dates = dates[dates >= first]
    traded = np.zeros(len(dates))
    for rows in alike:
        own = days[rows[0]]
        traded[dates.searchsorted(own[own >= first])] += exposures[rows].sum()
    for quorum in _QUORUMS:
        shared = dates[traded >= quorum * exposures.sum()]
        if len(shared) >= _ENOUGH_DATES:
            break
    table = np.zeros((len(days), len(shared)))
    for rows in alike:
        own = days[rows[0]]
        start, stop = own.searchsorted(first), own.searchsorted(shared[-1], side="right")
        if start < stop:
            values = np.array([shocks[row] for row in rows])[:, start:]
            columns, firsts = np.unique(shared.searchsorted(own[start:stop]), return_index=True)
            summed = np.add.reduceat(values[:, : stop - start], firsts, axis=1)
            size, now = np.square(values).mean(axis=1), np.square(summed).sum(axis=1) / len(shared)
            ratio = np.divide(size, now, out=np.ones(len(now)), where=now > 0)
            table[np.array(rows)[:, None], columns] = summed * np.sqrt(ratio)[:, None]
    return shared, table


def simulate(
    values: Floats,
    log_returns: Floats,
    scales: Floats | float = 1.0,
    confidence: float = CONFIDENCE,
    in_detail: bool = True,
    pareto: bool = True,
) -> Risk:
    """The risk of positions with these values, given their returns as (positions, scenarios).

    `scales` multiplies the book's result in each scenario. The positions' own figures come `in_detail`.
    """
    losses = np.expm1(log_returns)
    losses *= -values[:, None]
    total = losses.sum(axis=0) * scales
    # A single holding has no diversification to lighten its tail, and must agree with its symbol.
    prior = BOOK_SHAPE if np.count_nonzero(values) > 1 else SYMBOL_SHAPE
    var, es, deviation = 0.0, 0.0, float(np.sqrt(np.square(total).mean()))
    if not np.abs(total).max() <= _ROUNDING * np.abs(values).sum():
        var, es = _var_and_es(total[None], confidence, prior, pareto)[0].tolist()
    if not in_detail:
        return Risk(var, es, np.zeros(0), np.zeros(0), deviation)

    # Each position's mean loss on the book's worst days; the last of them counts in part.
    count = (1 - confidence) * len(total)
    worst = np.argsort(-total, kind="stable")[: int(count) + 1]
    weights = np.clip(count - np.arange(len(worst)), 0, 1) / count
    parts = (losses[:, worst] * (weights * np.broadcast_to(scales, len(total))[worst])).sum(axis=1)
    # The fitted tail's mean is not quite the sample's: the difference is shared out by size.
    sizes = np.abs(parts) if parts.any() else np.abs(values)
    own_vars = _var_and_es(losses, confidence, SYMBOL_SHAPE, pareto)[:, 0]
    return Risk(var, es, parts + (es - parts.sum()) * sizes / sizes.sum(), own_vars, deviation)


def unmodelled(value: float, sigma: float, confidence: float = CONFIDENCE) -> tuple[float, float]:
    """VaR and ES of a position held alone, with the heavy tail that any short history gets."""
    tails = heavy_tails(confidence)
    var, es = (-value * np.expm1(sigma * (-tails if value > 0 else tails))).tolist()
    return var, es


def heavy_tails(confidence: float) -> Floats:
    """That tail's quantile and mean beyond it, in standard deviations."""
    return prudent_tails(np.zeros((1, 4)), (confidence,), 0)[0, 2:]


def _var_and_es(losses: Floats, confidence: float, prior: float, pareto: bool) -> Floats:
    """(rows, 2), by the Pareto tail that symbols use: a sample's few worst days alone are too noisy."""
    scale = np.sqrt(np.einsum("ij,ij->i", losses, losses) / losses.shape[1])[:, None]
    unit = np.where(scale > 0, scale, 1)
    reach = sample_reach(losses, (confidence,), pareto=pareto, prior=prior) / unit[:, None]
    return prudent_tails(reach, (confidence,), SHORT_SAMPLE)[:, 0, 2:] * scale
