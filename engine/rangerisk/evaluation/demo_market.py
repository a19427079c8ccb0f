"""The demo's market. It trades round the clock, and any process can work out any of its days."""

import numpy as np

from rangerisk.arrays import Floats, Rows
from rangerisk.evaluation.simulation import Shock, simulate_bars, simulate_ticks, simulate_volatility
from rangerisk.market.ticks import TickBatch
from rangerisk.times import DAY

CALENDAR = "24/7"
# Each symbol's usual daily volatility, and its price on the first day.
_LISTED = {
    "ALDER": (0.009, 140), "BIRCH": (0.012, 62), "CEDAR": (0.016, 215), "ELM": (0.007, 98),
    "FIR": (0.021, 35), "HAZEL": (0.011, 410), "LARCH": (0.014, 77), "MAPLE": (0.010, 185),
    "OAK": (0.006, 520), "ROWAN": (0.018, 48), "SPRUCE": (0.013, 122), "WILLOW": (0.024, 27),
}  # fmt: skip
SYMBOLS = list(_LISTED)
# Each book's VaR limit, and the money in each of its positions.
BOOKS = {
    "Growth": (90_000, {"MAPLE": 1_600_000, "CEDAR": 700_000, "ROWAN": 300_000, "FIR": 200_000}),
    "Long-short": (80_000, {
        "ALDER": 900_000, "HAZEL": 600_000, "OAK": 800_000, "SPRUCE": 400_000,
        "BIRCH": -700_000, "ELM": -1_000_000, "LARCH": -500_000, "WILLOW": -200_000,
    }),
}  # fmt: skip
_SHOCK_DEPTH = 5  # daily standard deviations below the open
_FIRST_DAY, _DAYS = 19_000, 16_000  # from 2022 to 2065
_SEED = 2012


class DemoMarket:
    def __init__(self) -> None:
        rng, (volatility, price) = np.random.default_rng(_SEED), np.array(list(_LISTED.values())).T
        self._sigma = simulate_volatility(rng, len(SYMBOLS), _DAYS, volatility)
        self._bars = simulate_bars(rng, self._sigma, _FIRST_DAY + np.arange(_DAYS), price)

    def history(self, before: int, days: int) -> dict[str, Rows]:
        end = before - _FIRST_DAY
        return dict(zip(SYMBOLS, self._bars[:, end - days : end], strict=True))

    def ticks(self, day: int, count: int, shock: Shock | None = None) -> TickBatch:
        """A day's ticks in time order, `count` for each symbol, from that day's open to its close."""
        bars, sigma = self._bars[:, day - _FIRST_DAY], self._sigma[:, day - _FIRST_DAY]
        rng, start = np.random.default_rng([_SEED, day]), day * DAY
        ticks = simulate_ticks(rng, SYMBOLS, sigma, bars["open"], start, start + DAY, count)
        last = np.empty(len(SYMBOLS))
        last[ticks.symbol] = ticks.price
        ticks.price *= (bars["close"] / last)[ticks.symbol] ** ((ticks.ts - start) / DAY)
        if shock:
            row = SYMBOLS.index(shock.symbol)
            own = ticks.symbol == row
            path = np.log(ticks.price[own] / bars["open"][row]) / sigma[row]
            ticks.price[own] *= np.exp(sigma[row] * _slump(rng, (ticks.ts[own] - start) / DAY, path, shock))
        return ticks


def _slump(rng: np.random.Generator, moments: Floats, path: Floats, shock: Shock) -> Floats:
    """What a shock adds to a path: nothing before it, a rough fall, and a recovery by the close."""
    end = min(shock.end, (1 + shock.start) / 2)
    during = np.clip(moments, shock.start, end) - shock.start
    noise = shock.factor * np.cumsum(rng.standard_normal(len(path)) * np.sqrt(np.diff(during, prepend=0)))
    fall = _SHOCK_DEPTH + np.interp(end, moments, path) + noise[-1]
    return (noise - fall * during / (end - shock.start)) * np.minimum(1, (1 - moments) / (1 - end))
