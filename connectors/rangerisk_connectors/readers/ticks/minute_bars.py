"""Intraday bars as ticks: the open, the nearer extreme, the other and the close, spread over the bar."""

import re

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.market.ticks import TRUSTED, TickBatch
from rangerisk.times import MINUTE, SECOND
from rangerisk_connectors.readers.vocabulary import fold

TICKS_A_BAR = 4
LONGEST_BAR = 60 * MINUTE
INSET = SECOND // 10**6  # keeps a bar that starts at the bell out of the session that ends there

_GRID = 15 * MINUTE  # markets open, pause and close on these
_PAUSE = 30 * MINUTE
_WILD = 5  # as for daily bars, a high or low that is this many times off is a slip
_ROUNDING = 1e-9


def bar_length(ts: Ints, symbol: Ints) -> int:
    """The commonest step from one of a symbol's bars to the next. Quiet minutes often have no bar."""
    order = np.lexsort((ts, symbol))
    steps = np.diff(ts[order])[np.diff(symbol[order]) == 0]
    lengths, counts = np.unique(np.rint(steps[steps >= SECOND // 2] / SECOND), return_counts=True)
    if not len(lengths):
        return MINUTE
    return int(lengths[counts >= counts.max() / 4].min()) * SECOND


def stamp_by_name(name: str) -> str | None:
    words = fold(name)
    if re.search("open|start|begin", words):
        return "start"
    return "end" if re.search("clos|(?<!cal)(?<!s)end", words) else None


def stamp_by_hours(ts: Ints, length: int) -> str | None:
    """Which end the stamps are at, going by where runs of bars begin and end. None if that shows nothing."""
    stamps = np.unique(-(-ts // SECOND) * SECOND)
    if (ts % SECOND > 0.99 * SECOND).all():  # 09:30:59.999
        return "end"
    if length >= _GRID or not len(stamps):
        return None
    pauses = np.flatnonzero(np.diff(stamps) >= _PAUSE)
    firsts, lasts = stamps[[0, *(pauses + 1)]] % _GRID, stamps[[*pauses, -1]] % _GRID
    starts = (firsts == 0).sum() + (lasts == _GRID - length).sum()
    ends = (firsts == length).sum() + (lasts == 0).sum()
    # A bar that starts at the bell holds the closing auction, so ends are believed only if runs begin so too.
    return "end" if ends > starts and (firsts == length).any() else "start" if (firsts == 0).any() else None


def contradictory(bars: list[Floats]) -> Bools:
    first, high, low, close = bars
    with np.errstate(over="ignore", invalid="ignore"):
        top, bottom = np.maximum(first, close), np.minimum(first, close)
        inside = (high >= top * (1 - _ROUNDING)) & (low <= bottom * (1 + _ROUNDING))
        return ~(inside & (low > 0) & (high < _WILD * top) & (low * _WILD > bottom))


def as_ticks(closes: TickBatch, bars: list[Floats], length: int, shift: int) -> TickBatch:
    """`closes` has a tick for each bar, at its stamp, which is `shift` after its start."""
    first, high, low, close = bars
    rose = close >= first
    prices = np.column_stack([first, np.where(rose, low, high), np.where(rose, high, low), close]).ravel()
    starts = -(-closes.ts // SECOND) * SECOND - shift if shift else closes.ts
    ts = (starts[:, None] + np.array([INSET, length // 3, 2 * length // 3, length - INSET])).ravel()
    flags = np.full(len(ts), TRUSTED, np.uint8)
    return TickBatch(
        closes.names, np.repeat(closes.symbol, TICKS_A_BAR), ts, prices, None, closes.rejects, None, flags
    )
