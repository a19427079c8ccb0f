"""Stored prices on one basis. They are used as they are, not as log returns: a price can be below zero."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.books.market import Market
from rangerisk.books.pnl import Move
from rangerisk.symbols.adjustment import jump_adjustments
from rangerisk.symbols.state import Action

_LONGEST_BREAK = 10  # days for which a close stands, over a market's holidays


class Closes(NamedTuple):
    """One symbol's history, with splits and dividends taken out."""

    days: Ints
    prices: Floats

    def returns_on(self, days: Ints) -> Floats:
        """Simple returns from each of the days to the next. NaN from no price, or one not above zero."""
        index = self.days.searchsorted(days, side="right") - 1
        known = (index >= 0) & (days <= self.days[-1]) & (days - self.days[index] <= _LONGEST_BREAK)
        prices = np.where(known, self.prices[index], np.nan)
        return prices[1:] / np.where(prices[:-1] > 0, prices[:-1], np.nan) - 1

    def move(self, start: int, end: int) -> float | None:
        """From the close before the first day to the close of the last. None if the history lacks either."""
        if end > self.days[-1] and not np.busday_count(*np.array([self.days[-1] + 1, end + 1], "M8[D]")):
            end = int(self.days[-1])  # it ends on a weekend
        move = float(self.returns_on(np.array([start - 1, end]))[0]) if start <= end else math.nan
        return move if math.isfinite(move) else None

    def traded(self, start: int, end: int) -> bool:
        return bool(self.days.searchsorted(start) < self.days.searchsorted(end, side="right"))


def closes_of(bars: Rows, actions: Sequence[Action]) -> Closes:
    growth = (
        np.exp(np.r_[0, np.cumsum(jump_adjustments(bars, actions))]) if actions and len(bars) > 1 else 1.0
    )
    return Closes(bars["day"].copy(), bars["close"] * growth)


def session_moves(
    market: Market, symbols: Iterable[str], before: Mapping[str, float], session: int
) -> dict[str, Move]:
    """A finished session's prices, on the basis of those `before` it.

    A symbol that should have a bar for the session and has none is left out.
    """
    found = {}
    for symbol in symbols:
        bars, price = market.bars(symbol), before[symbol]
        index = int(bars["day"].searchsorted(session))
        if 0 < index < len(bars) and bars["day"][index] == session:
            basis, pair = 1.0, bars[index - 1 : index + 1]
            if (actions := market.states[symbol].actions) and pair["close"][0] > 0:
                basis = price / pair["close"][0] * math.exp(jump_adjustments(pair, actions)[0])
            close, low, high = (float(pair[name][1] * basis) for name in ("close", "low", "high"))
            found[symbol] = Move(close, low, high, market.close_time(symbol, session), closed=True)
        elif market.calendar(symbol).session(session) is None:
            found[symbol] = Move(price, price, price, 0, closed=True)
    return found
