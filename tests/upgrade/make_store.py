"""Keeps a store of the current schema, with a little of everything in it, for later versions to open."""

import json
import lzma
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

from rangerisk.volatility.models import MODELS
from rangerisk_connectors.store.tables import SCHEMA
from support.market import PRICES, App, at, daily, session, tick
from support.servers import RedisServer
from support.trades import cancels, with_ids
from upgrade.kept import ENDED_AT, STOPPED_AT, STORES, answers, work

FIRST, SECOND, BEGUN_AT = "2024-03-04", "2024-03-05", "2024-03-04 09:00"
TRADED = (*MODELS, "SPLIT", "PARTIAL", "JUMPY", "YOUNG")
SETTINGS = (
    "horizons = [1, 10]\n\n[books.desk]\nlimit = 1000\n\n[books.firm]\nincludes = ['desk', 'futures']\n"
    + "".join(f'\n[symbols.{model}]\nmodel = "{model}"\n' for model in MODELS)
)


def make_ticks():
    calm = pd.concat([session(FIRST, every="2min"), session(SECOND, every="2min")])
    ticks = pd.concat([calm.assign(symbol=symbol) for symbol in TRADED], ignore_index=True)
    ticks.loc[(ticks["symbol"] == "SPLIT") & (ticks["ts"] > at(SECOND)), "price"] /= 2
    ticks.loc[(ticks["symbol"] == "JUMPY") & (ticks["ts"] >= at(f"{SECOND} 12:00")), "price"] *= 0.9
    ticks = pd.concat([ticks, tick(f"{FIRST} 11:01", 150, "JUMPY")], ignore_index=True)
    # Half of one day comes after the stop, and a stray stamp waits in the queue across it.
    missed = (ticks["symbol"] == "PARTIAL") & ticks["ts"].between(at(f"{FIRST} 12:00"), at(SECOND))
    ticks["arrival"] = ticks["ts"].mask(missed, at(f"{SECOND} 13:00:30"))
    stray = tick(f"{SECOND} 15:00", 100, "YOUNG").assign(arrival=at(f"{SECOND} 11:59"))
    # One symbol has ids, and a trade from before the stop is cancelled after it.
    tagged = with_ids(calm.assign(symbol="IDS").reset_index(drop=True)).assign(arrival=lambda own: own["ts"])
    busted = cancels(tagged[tagged["ts"] == at(f"{SECOND} 11:00")]).assign(arrival=at(f"{SECOND} 14:00"))
    ticks = pd.concat([ticks, stray, tagged, busted], ignore_index=True).round({"price": 4})
    return ticks.assign(partition=ticks["symbol"].str.isupper().astype(int))


def fill(app, config):
    history, flags = daily(days=260).round(4), ("--config", config)
    whole = [history.assign(symbol=symbol) for symbol in (*TRADED[:-1], "IDS", "RETIRED")]
    halved = history.assign(symbol="GAP")
    halved.loc[halved.index[-5:], PRICES] /= 2
    app.load(*whole, halved, history.tail(40).assign(symbol="YOUNG"))
    app.actions(f"SPLIT,{SECOND},2,", "SPLIT,2024-02-01,,0.5")
    app("events", "import", app.file(f"symbol,date\nargarch-har,2023-12-05\nargarch-har,{SECOND}"), *flags)
    app("refit", *flags)
    app.load(history.tail(1).assign(symbol="JUMPY", high=103.0), flags=flags)
    app("retire", "RETIRED")
    app.load(daily("FILED", days=30)).replay(session(FIRST, "FILED", every="2min"))
    app("positions", "import", app.file("book,symbol,quantity\ndesk,rgarch,100\ndesk,JUMPY,-50"), *flags)
    future = "book,symbol,quantity,multiplier\nfutures,garch,2,50"
    app("positions", "import", app.file(future), *flags)
    trade = f"id,book,symbol,ts,quantity,price\nt1,desk,IDS,{FIRST}T15:00:00Z,30,100"
    app("trades", "import", app.file(trade), *flags)


def keep(path, data):
    path.write_bytes(lzma.compress(data, preset=9))


def main():
    folder = STORES / SCHEMA
    folder.mkdir(parents=True)  # a kept store is never made again
    (folder / "settings.toml").write_text(SETTINGS)
    make_ticks().to_csv(folder / "ticks.csv.xz", index=False)
    with tempfile.TemporaryDirectory() as scratch, RedisServer() as redis:
        app = App(Path(scratch))
        fill(app, folder / "settings.toml")
        undisturbed = shutil.copy(app.store, Path(scratch, "undisturbed.db"))
        with patch("rangerisk.stream.checkpoints.FEWEST_WHOLE", 2):  # so that it holds patches too
            work(app.store, folder, redis.url, BEGUN_AT, STOPPED_AT)
        app("refit", "FILED", "--config", folder / "settings.toml")  # which also publishes the book
        with closing(sqlite3.connect(app.store)) as connection:
            connection.execute("VACUUM INTO ?", [f"{scratch}/kept.db"])
        keep(folder / "store.db.xz", Path(scratch, "kept.db").read_bytes())
        redis.client.flushall()
        work(undisturbed, folder, redis.url, BEGUN_AT, ENDED_AT)
        expected = {"stored": answers(app.store, folder), "ended": answers(undisturbed, folder)}
        keep(folder / "expected.json.xz", json.dumps(expected).encode())


if __name__ == "__main__":
    main()
