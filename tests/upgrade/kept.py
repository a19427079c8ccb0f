"""A kept store: its files, what it shows, and a worker that takes it through its ticks."""

import lzma
import random
from pathlib import Path

import pandas as pd

from rangerisk.times import SECOND
from rangerisk_connectors.settings import load_settings
from rangerisk_connectors.store.database import Database
from support.cli import cli
from support.market import at
from support.world import World, partition_logs

STORES = Path(__file__).with_name("stores")
STOPPED_AT, ENDED_AT = "2024-03-05 12:00:10", "2024-03-05 16:10"
_QUESTIONS = ("var", "var --all", "alerts", "rejects", "actions list", "portfolio")


def unpacked(path):
    return lzma.decompress(path.read_bytes())


def answers(store, folder):
    """What each command prints, by command."""

    def ask(*command):
        return cli(*command, "--store", store, "--config", folder / "settings.toml", "--json").rows

    found = {question: ask(*question.split()) for question in _QUESTIONS}
    for symbol in sorted({record["symbol"] for record in found["var --all"]}):
        found[f"history export {symbol}"] = ask("history", "export", symbol)
    state = ask("status")[0]
    return found | {"counts": {name: state[name] for name in ("symbols", "ticks", "rejects")}}


def work(store, folder, redis_url, start, stop):
    """Run a worker on the folder's ticks, from one time of the wall clock to another."""
    ticks = pd.read_csv(folder / "ticks.csv.xz")
    for name in ("ts", "arrival"):
        ticks[name] = pd.to_datetime(ticks[name], format="ISO8601")
    symbols = list(ticks["symbol"].unique())
    logs = partition_logs(ticks, symbols, ticks["partition"])
    policy = load_settings(folder / "settings.toml").policy()
    with Database(str(store)) as database:
        world = World(database, redis_url, policy, symbols, logs, at(start).value, random.Random(0))
        member = world.start()
        while world.now < at(stop).value:
            world.now = min(world.now + 300 * SECOND, at(stop).value)
            for _ in range(8):
                member.worker.step()
        member.worker.stop()
        member.publisher.flush()
