"""What a book's last few sessions were judged by, so that a corrected bar or a late split restates them."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from rangerisk.arrays import Floats
from rangerisk.symbols.adjustment import jump_adjustments

if TYPE_CHECKING:
    from rangerisk.books.market import Market

KEPT_DAYS = 10  # a review is given the positions of little more
_SAME = 1e-6  # a history that is only rescaled has the same moves


class Judged(Struct, frozen=True):
    sessions: tuple[int, ...] = ()
    moves: dict[str, bytes] = {}  # by symbol, a number for each session

    @classmethod
    def of(cls, market: "Market", symbols: Iterable[str], sessions: Sequence[int]) -> "Judged":
        moves = {s: _moves(market, s, sessions).tobytes() for s in sorted(symbols) if sessions}
        return cls(tuple(sessions), moves)

    def outdated(self, market: "Market") -> set[int]:
        """The sessions in which some symbol's stored move is no longer the same."""
        symbols = [symbol for symbol in self.moves if symbol in market.states]
        if not symbols:
            return set()
        then = np.array([np.frombuffer(self.moves[symbol]) for symbol in symbols])
        now = np.array([_moves(market, symbol, self.sessions) for symbol in symbols])
        changed = (np.abs(now - then) > _SAME).any(axis=0)
        return {self.sessions[index] for index in np.flatnonzero(changed)}


def _moves(market: "Market", symbol: str, sessions: Sequence[int]) -> Floats:
    """Each session's return, plus the logarithm of the splits up to it, which multiply what was held."""
    bars, state = market.bars(symbol), market.states.get(symbol)
    bars = bars[max(bisect_left(bars["day"], sessions[0]) - 1, 0) :]
    actions = state.actions if state else ()
    closes = bars["close"].tolist()
    growths = np.exp(jump_adjustments(bars, actions)).tolist() if actions and closes else [1.0] * len(closes)
    returns = {
        day: (close * growth - before) / (abs(before) or 1)
        for day, before, close, growth in zip(
            bars["day"][1:].tolist(), closes, closes[1:], growths, strict=False
        )
    }
    moves = np.array([returns.get(session, 0.0) for session in sessions])
    for action in actions:
        if action.split != 1:
            moves += math.log(action.split) * (np.array(sessions) >= action.day)
    return moves
