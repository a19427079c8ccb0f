"""A store at noon on a trading day, with one symbol or book for each thing that a page must show."""

import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd

from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.web.server import Server
from rangerisk_connectors.web.viewer import viewer_app
from support.market import App, at, daily, in_order, session
from support.servers import LOOPBACK

YESTERDAY, TODAY = "2024-03-04", "2024-03-05"
MARKUP = "<img src=x onerror=alert(1)>"
ODD_NAMES = [MARKUP, "EUR/USD", "a\"b\\c'd,{e}", "日本株é📈", "..", "50%2F#?&=+", "=1+1", "__proto__"]
TRADING = ["CALM", "FALL", "PAST", *ODD_NAMES]
# HALT stops at ten, LATE has yet to open, OLD's history ends in February, and NEW has none.
SYMBOLS = [*TRADING, "HALT", "LATE", "OLD", "NEW"]
BOOKS = {
    "Macro": {"FALL": 10_000, "CALM": -2_000},
    "Halted": {"CALM": 100, "HALT": 100},
    "Holes": {"CALM": 100, "MISSING": 100},
    **{name: {name: 100} for name in ODD_NAMES},
}
MACRO_LIMIT = 10_000


def sliding(ticks, change):
    """The same ticks, whose price changes by that share over the last twenty of them."""
    done = np.clip(np.arange(len(ticks)) - (len(ticks) - 21), 0, None) / 20
    return ticks.assign(price=ticks["price"] * (1 + change * done))


def build(folder):
    app, config = App(folder), folder / "limits.toml"
    config.write_text(f'[books.Macro]\nlimit = {MACRO_LIMIT}\ncurrency = "USD"')
    fed = [*TRADING, "HALT", "LATE"]
    app.load(*map(daily, fed), daily("OLD", until="2024-02-01"))
    app("refit")
    rows = [(book, *position) for book, held in BOOKS.items() for position in held.items()]
    positions = app.file(pd.DataFrame(rows, columns=["book", "symbol", "quantity"]))
    app("positions", "import", positions, "--config", config)
    app.replay(in_order(*(sliding(session(YESTERDAY, s), -0.06 * (s == "PAST")) for s in fed)))
    morning = [
        sliding(session(TODAY, s, 94 if s == "PAST" else 100, ("09:30", "12:00")), -0.05 * (s == "FALL"))
        for s in (*TRADING, "NEW")
    ]
    app.replay(in_order(*morning, session(TODAY, "HALT", hours=("09:30", "10:00"))), flags=["--keep-open"])
    return app


def copy_store(source, target):
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)


class Site:
    """What `serve` runs, on a clock that the test sets."""

    url = None

    def __init__(self):
        self.set_time(f"{TODAY} 12:00")

    def set_time(self, *moment):
        self.now = at(*moment).value


@contextmanager
def serving(store):
    site = Site()
    with (
        Database(str(store), create=False) as database,
        Server(viewer_app(database, Settings().policy(), lambda: site.now), f"{LOOPBACK}:0") as server,
    ):
        site.url = server.url
        yield site
