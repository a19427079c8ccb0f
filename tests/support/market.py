"""Small hand-made markets, and a store to run them through as a user would."""

import csv
import itertools
import zlib

import exchange_calendars
import numpy as np
import pandas as pd

from rangerisk.evaluation.simulation import simulate_bars, simulate_volatility
from support import results
from support.cli import cli

PRICES = ["open", "high", "low", "close"]
NEW_YORK = "America/New_York"


def _rng(*keys):
    return np.random.default_rng(zlib.crc32(repr(keys).encode()))


def daily(symbol="ABC", until="2024-03-01", days=300, close=100.0, calendar="XNYS"):
    """Daily bars with about 1% volatility, ending on that date at that close."""
    if calendar in ("FX", "24/7"):
        dates = pd.date_range(end=until, periods=days, freq="B" if calendar == "FX" else "D")
    else:
        dates = exchange_calendars.get_calendar(calendar, start="2015-01-01").sessions
        dates = dates[dates <= until][-days:]
    rng = _rng(symbol, "daily")
    bars = simulate_bars(rng, simulate_volatility(rng, 1, days, 0.01, 0.02), np.arange(days))[0]
    prices = {name: bars[name] / bars["close"][-1] * close for name in PRICES}
    return pd.DataFrame({"symbol": symbol, "date": dates.strftime("%Y-%m-%d"), **prices})


def session(
    day="2024-03-04", symbol="ABC", price=100.0, hours=("09:30", "16:00"), zone=NEW_YORK, every="30s"
):
    """A calm day that opens at the price and ends there: ticks up to, but not at, the bell."""
    times = pd.date_range(f"{day} {hours[0]}", f"{day} {hours[1]}", freq=every, tz=zone, inclusive="left")
    return wander(times, symbol, price)


def wander(times, symbol="ABC", price=100.0):
    walk = np.cumsum(_rng(symbol, str(times[0])).normal(0, 0.006 / len(times) ** 0.5, len(times)))
    walk -= np.linspace(walk[0], walk[-1], len(times))
    return pd.DataFrame({"symbol": symbol, "ts": times.tz_convert("UTC"), "price": price * np.exp(walk)})


def at(moment, zone=NEW_YORK):
    return pd.Timestamp(moment, tz=zone).tz_convert("UTC")


def tick(moment, price, symbol="ABC"):
    return pd.DataFrame({"symbol": [symbol], "ts": [at(moment)], "price": [float(price)]})


def in_order(*frames):
    return pd.concat(frames).sort_values("ts", kind="stable", ignore_index=True)


def ohlc(ticks):
    prices = ticks.sort_values("ts", kind="stable")["price"]
    return [prices.iloc[0], prices.max(), prices.min(), prices.iloc[-1]]


def prices_of(bar):
    return [bar[name] for name in PRICES]


class App:
    """A store in a folder, with the commands that use it."""

    def __init__(self, folder, name="risk"):
        self.folder, self.name, self.store = folder, name, folder / f"{name}.db"
        self._numbers = itertools.count()

    def __call__(self, *args, ok=True):
        return cli(*args, "--store", self.store, ok=ok)

    def file(self, content, suffix="csv"):
        path = self.folder / f"{self.name}-{next(self._numbers)}.{suffix}"
        if isinstance(content, str):
            path.write_text(content)
        else:
            content.to_csv(path, index=False, quoting=csv.QUOTE_MINIMAL)
        return path

    def load(self, *frames, flags=()):
        self("history", "import", self.file(pd.concat(frames or [daily()])), *flags)
        return self

    def replay(self, *frames, flags=()):
        """The frames one after another, in one file."""
        return self("replay", self.file(pd.concat(frames)), *flags)

    def actions(self, *rows):
        return self("actions", "import", self.file("\n".join(["symbol,date,split,dividend", *rows])))

    def bars(self, symbol="ABC"):
        return {bar["date"]: bar for bar in results.bars(self.store, symbol)}

    def latest(self, symbol="ABC"):
        return results.without_times(results.latest(self.store, symbol))

    def records(self, *symbols):
        return results.all_records(self.store, *symbols)

    def alerts(self, kind=None):
        return results.alerts(self.store, kind)

    def status(self):
        return results.status(self.store)

    def rejects(self):
        return self.status()["rejects"]


def var99(record):
    return next(level for level in record["levels"] if (level["confidence"], level["horizon"]) == (0.99, 1))
