"""Each symbol's first, highest, lowest and last price in an input, unscreened, in bounded memory."""

from dataclasses import dataclass, field

import msgspec
import numpy as np

from rangerisk.arrays import Ints, Rows
from rangerisk.market.ticks import CANCEL, NO_ID, TickBatch
from rangerisk.times import MINUTE
from rangerisk_connectors.readers.ticks.minute_bars import INSET, TICKS_A_BAR

_TRADE = np.dtype([("ts", "i8"), ("price", "f8"), ("id", "i8")])
_RECENT, _EXTREMES = 200, 16  # trades of a symbol that a cancel can still take out, as in a session
_SHOWN = 5


class SymbolSummary(msgspec.Struct):
    symbol: str
    ticks: int
    first: float
    high: float
    low: float
    last: float
    first_ts: str
    last_ts: str


@dataclass
class _Symbol:
    ticks: int = 0
    kept: Rows = field(default_factory=lambda: np.zeros(0, _TRADE))  # in order of arrival


class Summary:
    def __init__(self) -> None:
        self.ticks = self.cancels = self.repeats = 0
        self.first_ticks: list[tuple[str, str, float]] = []
        self.minutes: dict[int, int] = {}  # how many ticks each has
        self._symbols: dict[str, _Symbol] = {}

    def add(self, batch: TickBatch, bars: tuple[int, int] | None = None) -> None:
        """The ticks of a bar count as one, at the bar's own stamp."""
        trades = np.zeros(len(batch), _TRADE)
        trades["ts"], trades["price"], trades["id"] = (
            batch.ts,
            batch.price,
            NO_ID if batch.ids is None else batch.ids,
        )
        if bars:
            trades["ts"] = np.repeat(batch.ts[::TICKS_A_BAR] - INSET + bars[1], TICKS_A_BAR)
        cancels = np.zeros(len(batch), np.bool_) if batch.flags is None else batch.flags & CANCEL > 0
        self.ticks += int((~cancels).sum())
        for minute, count in zip(*np.unique(batch.ts // MINUTE, return_counts=True), strict=True):
            self.minutes[int(minute)] = self.minutes.get(int(minute), 0) + int(count)
        for row in np.flatnonzero(~cancels)[: _SHOWN - len(self.first_ticks)].tolist():
            self.first_ticks.append(
                (batch.names[batch.symbol[row]], _iso(batch.ts[row]), float(batch.price[row]))
            )
        order = np.argsort(batch.symbol, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(batch.symbol[order])) + 1) if len(batch) else ():
            own = self._symbols.setdefault(batch.names[batch.symbol[rows[0]]], _Symbol())
            before = len(own.kept)
            standing = self._standing(
                np.concatenate([own.kept, trades[rows]]), before + np.flatnonzero(cancels[rows])
            )
            own.ticks += (len(standing) - before) // (TICKS_A_BAR if bars else 1)
            own.kept = standing[_telling(standing)]

    def rows(self) -> list[SymbolSummary]:
        rows = []
        for symbol, own in sorted(self._symbols.items()):
            if len(own.kept):
                first, last = own.kept[np.argsort(own.kept["ts"], kind="stable")[[0, -1]]]
                prices = first["price"], own.kept["price"].max(), own.kept["price"].min(), last["price"]
                opening, high, low, close = map(float, prices)
                rows.append(
                    SymbolSummary(
                        symbol, own.ticks, opening, high, low, close, _iso(first["ts"]), _iso(last["ts"])
                    )
                )
        return rows

    def _standing(self, trades: Rows, cancels: Ints) -> Rows:
        """Without the cancels, what they take out, and repeats."""
        ids, stands = trades["id"], np.ones(len(trades), np.bool_)
        for row in cancels.tolist():
            stands[: row + 1] &= ids[: row + 1] != ids[row]
        self.cancels += len(cancels)
        trades = trades[stands]
        if trades["id"].any():
            order = np.lexsort((trades["price"], trades["ts"], trades["id"]))
            repeats = order[1:][
                (trades[order[1:]] == trades[order[:-1]]) & (trades["id"][order[1:]] != NO_ID)
            ]
            self.repeats += len(repeats)
            trades = np.delete(trades, repeats)
        return trades


def _telling(trades: Rows) -> Ints:
    """The trades that give the figures, or might once others are cancelled."""
    ends = _EXTREMES if trades["id"].any() else 1
    by_time, by_price = np.argsort(trades["ts"], kind="stable"), np.argsort(trades["price"])
    recent = np.arange(len(trades))[-_RECENT if ends > 1 else -1 :]
    return np.unique(
        np.concatenate([by_time[:ends], by_time[-ends:], by_price[:ends], by_price[-ends:], recent])
    )


def _iso(ts: int) -> str:
    whole, fraction = str(np.datetime64(int(ts), "ns")).split(".")
    return f"{whole}.{fraction.removesuffix('000').removesuffix('000')}Z"
