"""What a tick costs in Binance's and Polygon's layouts, against the plain tick, in `replay` and in `run`."""

import json
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from harness import RANGERISK, VOLATILITY, measure, require, store_with_history, stored_bars
from rangerisk.evaluation.simulation import simulate_ticks
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.sender import Sender
from rangerisk_connectors.settings import Settings
from streaming import LAST_DAY, SESSION, SYMBOLS, consume
from support.servers import KafkaServer, RedisServer

REPLAYED, STREAMED, FEW = 2_000_000, 300_000, 20_000
ROUNDS = 3


def plain(symbol, ms, price, number):
    return {"symbol": symbol, "ts": ms, "price": price, "size": 100}


def plain_with_id(symbol, ms, price, number):
    return plain(symbol, ms, price, number) | {"id": number}


def binance(symbol, ms, price, number):
    trade = {"e": "aggTrade", "E": ms + 3, "a": number, "s": symbol, "p": f"{price:.4f}", "q": "100.000"}
    return {
        "stream": f"{symbol.lower()}@aggTrade",
        "data": trade | {"f": number, "l": number, "T": ms, "m": True},
    }


def polygon(symbol, ms, price, number):
    trade = {"ev": "T", "sym": symbol, "i": str(number), "x": 4 + number % 9, "p": price, "s": 100}
    return [trade | {"c": [14, 41], "t": ms, "q": number, "z": 3}]


def messages(layout, total):
    """Keys and values, a trade in each."""
    rng = np.random.default_rng(3)
    ticks = simulate_ticks(rng, SYMBOLS, VOLATILITY, 100, SESSION.open, SESSION.close, total // len(SYMBOLS))
    rows = zip(
        ticks.symbol.tolist(), (ticks.ts // 10**6).tolist(), ticks.price.round(4).tolist(), strict=True
    )
    for number, (code, ms, price) in enumerate(rows, 10**7):
        message = layout(SYMBOLS[code], ms, price, number)
        yield SYMBOLS[code].encode(), json.dumps(message, separators=(",", ":")).encode()


def replayed(folder, layout):
    """Seconds of CPU a tick, without start-up and the close; and the bars."""
    costs = []
    for total in (FEW, REPLAYED):
        with open(folder / "ticks.jsonl", "wb") as file:
            file.writelines(value + b"\n" for _, value in messages(layout, total))
        rounds = []
        for _ in range(ROUNDS):
            store = shutil.copy(folder / "history.db", folder / "replayed.db")
            rounds.append(measure(RANGERISK, "replay", folder / "ticks.jsonl", "--store", store).cpu)
        costs.append(min(rounds))
    return (costs[1] - costs[0]) / (REPLAYED - FEW), stored_bars(store, SYMBOLS, SESSION.day)[:, 0]


def streamed(folder, layout, kafka, redis):
    topic = kafka.new_topic(partitions=4)
    with closing(Sender(Cluster(Settings(kafka=kafka.address, topic=topic)), 1)) as sender:
        sender.send_records(((key, value, []) for key, value in messages(layout, STREAMED)), STREAMED)
    rate, bars = consume(kafka, redis, folder, topic, STREAMED)
    return 1 / rate, bars


def compare(command, cost_of):
    base, expected = cost_of(plain)
    print(f"{command}, the plain tick: {base * 1e6:.2f} µs of CPU", flush=True)
    for layout in (plain_with_id, binance, polygon):
        cost, bars = cost_of(layout)
        same = all((bars[name] == expected[name]).all() for name in ("open", "high", "low", "close", "ticks"))
        require(same, f"the bars from {layout.__name__} differ from the plain ticks'")
        print(
            f"{command}, {layout.__name__}: {cost * 1e6:.2f} µs, {cost / base:.2f} times (target: 2)",
            flush=True,
        )


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store_with_history(folder / "history.db", len(SYMBOLS), LAST_DAY)
        compare("replay of JSON Lines", lambda layout: replayed(folder, layout))
        with KafkaServer() as kafka, RedisServer() as redis:
            compare("run", lambda layout: streamed(folder, layout, kafka, redis))


if __name__ == "__main__":
    main()
