"""A row of trades for each symbol whose feed has ids, and what closed sessions leave in it."""

from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Ints, Rows
from rangerisk.intraday.queue import Ticks
from rangerisk.intraday.repeats import find_repeats
from rangerisk.intraday.trade_state import EARLIEST, HIGHEST, LATEST, LOWEST, REMEMBERED, TRADES
from rangerisk.market.bars import PRICES
from rangerisk.market.ticks import NO_ID

_LASTING_BYTES = TRADES.fields["begun"][1]  # type: ignore[index]
_AS_A_BAR = EARLIEST, HIGHEST, LOWEST, LATEST


class Restated(NamedTuple):
    """A closed session without its cancelled trades."""

    day: int
    price: float  # the trade's
    before: tuple[float, ...]  # the open, high, low and close that it closed with
    after: tuple[float, ...]  # empty where too many are cancelled to tell


class TradeTable:
    """`slots` gives each session row its place in `trades`. Place 0 is no row's, and stays blank."""

    def __init__(self) -> None:
        self.trades, self.slots = np.zeros(1, TRADES), np.zeros(0, np.int64)
        self._free: list[int] = []

    def grow(self, extra: int) -> None:
        self.slots = np.pad(self.slots, (0, extra))

    def track(self, rows: Ints) -> None:
        rows = rows[self.slots[rows] == 0]
        if len(rows) > len(self._free):
            size = len(self.trades)
            old, self.trades = self._bytes, np.zeros(size + max(len(rows), size // 4), TRADES)
            self._bytes[:size] = old
            self._free += range(size, len(self.trades))
        self.slots[rows] = [self._free.pop() for _ in rows]

    def tracked(self, rows: Ints) -> Bools:
        return self.slots[rows] > 0

    def taken_out(self, rows: Ints) -> Ints:
        return self.trades["taken_out"][self.slots[rows]]

    def remove(self, row: int) -> None:
        if slot := int(self.slots[row]):
            self._bytes[slot] = self.slots[row] = 0
            self._free.append(slot)

    def save(self, row: int) -> bytes | None:
        """The row's bytes, less the zeros at the end; none for a symbol without ids."""
        if not (slot := self.slots[row]):
            return None
        words = self._bytes[slot].view(np.int64)
        return words[: len(words) - (words[::-1] != 0).argmax()].tobytes().rstrip(b"\0").ljust(1, b"\0")

    def restore(self, row: int, saved: bytes) -> None:
        self.track(np.array([row]))
        self._bytes[self.slots[row], : len(saved)] = np.frombuffer(saved, np.uint8)

    def repeats(self, rows: Ints, ticks: Ticks) -> Bools:
        """Which ticks have come before, given each one's row. The others are remembered."""
        with_ids = np.bincount(rows[ticks.tags["id"] != NO_ID], minlength=len(self.slots))
        self.track(np.flatnonzero(with_ids))
        return find_repeats(self.trades, self.slots[rows], *ticks)

    def in_doubt(self, row: int, session: Rows) -> bool:
        """Whether one of the session's four prices may be that of a cancelled trade."""
        own = self.trades[self.slots[row]]
        prices = session["high"], session["low"], session["open"], session["close"]
        return bool(((own["in_doubt"] != 0) & (own["settled"]["price"] == prices)).any())

    def finish(self, rows: Ints, sessions: Rows) -> None:
        """Keep of these sessions only what a cancel could change in their bars."""
        for row in rows[self.tracked(rows)].tolist():
            if sessions["ticks"][row]:
                _remember(self.trades[self.slots[row]], sessions[row])
            self._bytes[self.slots[row], _LASTING_BYTES:] = 0

    def cancel_closed(self, row: int, id: int) -> Restated | None:
        """Take a trade out of a closed session. None where no remembered bar depends on that trade."""
        sessions = self.trades[self.slots[row]]["closed"]
        found = (sessions["ids"] == id) & (sessions["prices"] > 0)
        if id == NO_ID or not found.any():
            return None
        newest = found.any(axis=(1, 2)).argmax()
        closed, prices = sessions[newest], sessions["prices"][newest]
        price, prices[found[newest]] = float(prices[found[newest]][0]), 0
        best = tuple(float(prices[rank][np.argmax(prices[rank] > 0)]) for rank in _AS_A_BAR)
        return Restated(int(closed["day"]), price, tuple(closed["bar"].tolist()), best if all(best) else ())

    def knows_closed(self, row: int, bar: Rows) -> bool:
        """Whether the trades that made the last bar are known by their ids. A backfill's are not."""
        closed = self.trades[self.slots[row]]["closed"][0]
        same = closed["day"] == bar["day"] and closed["bar"][1:3].tolist() == [bar["high"], bar["low"]]
        return bool(same and closed["ids"][:, 0].all())

    @property
    def _bytes(self) -> Rows:
        return self.trades.view(np.uint8).reshape(len(self.trades), TRADES.itemsize)


def _remember(own: Rows, session: Rows) -> None:
    kept = np.concatenate([own["recent"], own["ranked"].ravel()])
    kept = kept[kept["id"] != NO_ID]
    own["closed"][1:] = own["closed"][:-1].copy()
    closed = own["closed"][0]
    closed["day"], closed["ids"], closed["prices"] = session["day"], 0, 0
    closed["bar"] = session[list(PRICES)].item()
    for rank in range(4):
        trades = np.append(kept, own["settled"][rank]) if own["settled_ticks"] else kept
        keys = {
            HIGHEST: (trades["order"], -trades["price"]),
            LOWEST: (trades["order"], trades["price"]),
            EARLIEST: (trades["order"], trades["ts"]),
            LATEST: (-trades["order"], -trades["ts"], trades["id"] != (own["official_id"] or -1)),
        }
        order = np.lexsort(keys[rank])[:REMEMBERED]
        settled = np.flatnonzero(order == len(kept))  # what ranks behind that trade is not known
        best = trades[order[: settled[0] + 1] if len(settled) else order]
        closed["ids"][rank, : len(best)] = best["id"]
        closed["prices"][rank, : len(best)] = best["price"]
