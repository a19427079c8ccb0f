import re
from pathlib import Path

import numpy as np
import pytest

from rangerisk.market.bars import make_bars
from rangerisk.market.calendars import Calendar
from rangerisk.policy import CalendarRule
from rangerisk.times import iso_day
from support.cli import cli

LAST_DAY = 19_790  # Friday 2024-03-08


class App:
    """A user with daily files and the default store. Each symbol is a factor's returns plus its own."""

    def __init__(self):
        self.days = np.array(
            [s.day for s in Calendar("XNYS", CalendarRule()).sessions_between(18_500, LAST_DAY)]
        )
        self.rng = np.random.default_rng(7)
        self.factor = self.rng.standard_t(6, len(self.days)) * 0.008
        self.closes = {}

    def returns(self, beta=1.0, own=0.005):
        return beta * self.factor + own * self.rng.standard_t(6, len(self.days))

    def history(self, symbol, returns, *flags, price=100.0, days=None):
        days = self.days[-len(returns) :] if days is None else days
        close = price * np.exp(np.cumsum(returns) - returns.sum())
        first = close * np.exp(-returns)
        high, low = np.maximum(first, close) * 1.003, np.minimum(first, close) / 1.003
        self.bars(symbol, make_bars(days, first, high, low, close), *flags)

    def bars(self, symbol, bars, *flags):
        rows = bars[["day", "open", "high", "low", "close"]].tolist()
        lines = [",".join([iso_day(day), *map(repr, prices)]) for day, *prices in rows]
        Path("bars.csv").write_text("\n".join(["date,open,high,low,close", *lines]))
        cli("history", "import", "bars.csv", "--symbol", symbol, "--adjusted", "none", *flags)
        self.closes[symbol] = rows[-1][-1]

    def bar(self, offset, price):
        return make_bars([LAST_DAY + offset], price, price * 1.005, price / 1.005, price)

    def day(self, offset, **changes):
        """One more bar for each symbol, so many days after the last Friday, with a plain change of price."""
        for symbol, change in changes.items():
            first, close = self.closes[symbol], self.closes[symbol] * (1 + change)
            high, low = max(first, close) * 1.001, min(first, close) / 1.001
            self.bars(symbol, make_bars([LAST_DAY + offset], first, high, low, close))

    def hold(self, *flags, **books):
        lines = [f"{book},{symbol},{held}" for book, own in books.items() for symbol, held in own.items()]
        Path("positions.csv").write_text("\n".join(["book,symbol,quantity", *lines]))
        return cli("positions", "import", "positions.csv", *flags)

    def snapshot(self, text, *flags, ok=True):
        Path("positions.csv").write_text(text)
        return cli("positions", "import", "positions.csv", *flags, ok=ok)

    def trade(self, *rows):
        """Each is id,book,symbol,ts,quantity,price, with the time as DDTHH:MM of March 2024 in UTC."""
        lines = [re.sub(r",(\d\dT\d\d:\d\d),", r",2024-03-\1:00Z,", row) for row in rows]
        Path("trades.csv").write_text("\n".join(["id,book,symbol,ts,quantity,price", *lines]))
        return cli("trades", "import", "trades.csv")

    def settings(self, text):
        Path("rangerisk.toml").write_text(text)

    def book(self, name, *flags):
        return cli("portfolio", name, "--json", *flags).rows[-1]

    def alerts(self, kind):
        return [alert for alert in cli("alerts", "--kind", kind, "--json").rows if alert["book"]]


@pytest.fixture
def app():
    return App()
