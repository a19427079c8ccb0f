"""A book within its session: its P&L, and the VaR of what it holds at the latest prices."""

import hashlib
from collections.abc import Mapping
from typing import TYPE_CHECKING

import msgspec

from rangerisk.books.pnl import Verdict, judge, live_moves, marks
from rangerisk.books.records import BookRecord
from rangerisk.books.state import BookState
from rangerisk.records import Live
from rangerisk_connectors.books.rows import Now

if TYPE_CHECKING:
    from rangerisk.books.market import Factor


class Intraday:
    def __init__(
        self, record: BookRecord, state: BookState, lives: Mapping[str, Live], stored: Now | None
    ) -> None:
        self.record, self._state = record, state
        self._moves = live_moves(record, state.trading, lives)
        self._prices = marks(state.trading, self._moves) if record.var is not None else {}
        self._name = f"{record.session}:{record.revision}"
        self._now = stored if stored and record.revision and stored.record == self._name else None

    @property
    def ts(self) -> int:
        """Of the latest price or change of positions."""
        return max([self._state.changed_at, *(move.ts for move in self._moves.values())])

    @property
    def var_now(self) -> float | None:
        """As last worked out; until then, the record's."""
        return self._now.var if self._now and self._prices else self.record.var

    @property
    def symbols(self) -> set[str]:
        return {leg.symbol for component in self.record.components for leg in component.legs}

    def is_behind(self) -> bool:
        """Whether prices have moved since `var_now` was worked out."""
        return bool(self._prices) and (self._now is None or self._now.prices != self._digest())

    def catch_up(self, factors: "Mapping[str, Factor]") -> Now:
        from rangerisk.books.figures import var_at

        self._now = Now(self._name, self._digest(), var_at(self.record.components, factors, self._prices))
        return self._now

    def verdict(self) -> Verdict | None:
        state = self._state
        return judge(self.record, state.trading, self._moves, self.var_now, state.terms.warning, closed=False)

    def _digest(self) -> bytes:
        return hashlib.blake2b(msgspec.msgpack.encode(sorted(self._prices.items())), digest_size=16).digest()
