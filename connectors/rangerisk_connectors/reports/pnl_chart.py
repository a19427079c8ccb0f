"""A book's daily P&L against its VaR, as the coordinates of a small drawing."""

from collections.abc import Sequence
from typing import NamedTuple

from rangerisk_connectors.books.rows import Close

WIDTH, HEIGHT = 600, 120
_FEWEST_SLOTS = 20  # so that a few days do not make wide bars


class Bar(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    breached: bool


class PnlChart(NamedTuple):
    bars: list[Bar]
    var_line: str  # the points of a polyline
    zero: float
    top: float  # in money
    bottom: float
    closes: Sequence[Close]
    width: int = WIDTH
    height: int = HEIGHT


def pnl_chart(closes: Sequence[Close]) -> PnlChart | None:
    """Of the hypothetical P&L, which is what the VaR is for. None with fewer than two days."""
    gains = [day.hypothetical_pnl for day in closes]
    top, bottom = max([0, *gains]), min([0, *gains, *(-day.var for day in closes)])
    if len(closes) < 2 or top == bottom:
        return None
    slot = WIDTH / max(len(closes), _FEWEST_SLOTS)

    def y(amount: float) -> float:
        return round(2 + (top - amount) / (top - bottom) * (HEIGHT - 4), 1)

    bars = [
        Bar(
            round((n + 0.15) * slot, 1),
            min(y(gain), y(0)),
            round(0.7 * slot, 1),
            round(abs(y(gain) - y(0)), 1),
            -gain > day.var,
        )
        for n, (gain, day) in enumerate(zip(gains, closes, strict=True))
    ]
    line = " ".join(f"{(n + end) * slot:.1f},{y(-day.var)}" for n, day in enumerate(closes) for end in (0, 1))
    return PnlChart(bars, line, y(0), top, bottom, closes)
