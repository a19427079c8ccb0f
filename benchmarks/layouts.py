"""What a tick costs in Binance's and Polygon's layouts, against the plain tick, in `replay` and in `run`."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from confluent_kafka import Producer

from harness import VOLATILITY, cpu_time, require, stored_bars, symbol_names
from rangerisk.evaluation.simulation import simulate_ticks
from rangerisk.market.bars import PRICES
from rows import show_row
from streaming import CLIENTS, FEW, ROUNDS, SESSION, Topic, run_rate, seeded_store
from support.cli import cli
from support.servers import KafkaServer, RedisServer

SYMBOLS = symbol_names(FEW)
TICKS, SHORT = 2_000_000, 100_000
MOST = 2  # times the plain tick's cost


def plain(symbol, ms, price, number):
    return f'{{"symbol":"{symbol}","ts":{ms},"price":{price},"size":100}}'


def plain_with_id(symbol, ms, price, number):
    return f'{{"symbol":"{symbol}","ts":{ms},"price":{price},"size":100,"id":{number}}}'


def binance(symbol, ms, price, number):
    return (
        f'{{"stream":"{symbol.lower()}@aggTrade","data":{{"e":"aggTrade","E":{ms + 3},"a":{number},'
        f'"s":"{symbol}","p":"{price:.4f}","q":"100.000","f":{number},"l":{number},"T":{ms},"m":true}}}}'
    )


def polygon(symbol, ms, price, number):
    return (
        f'[{{"ev":"T","sym":"{symbol}","i":"{number}","x":{4 + number % 9},"p":{price},"s":100,'
        f'"c":[14,41],"t":{ms},"q":{number},"z":3}}]'
    )


LAYOUTS = {"plain": plain, "plain with an id": plain_with_id, "Binance": binance, "Polygon": polygon}


def simulated():
    ticks = simulate_ticks(
        np.random.default_rng(3), SYMBOLS, VOLATILITY, 100, SESSION.open, SESSION.close, TICKS // FEW
    )
    ticks.price = ticks.price.round(4)
    prices = ticks.price[np.argsort(ticks.symbol, kind="stable")].reshape(FEW, -1)
    bars = np.column_stack([prices[:, 0], prices.max(axis=1), prices.min(axis=1), prices[:, -1]])
    names = np.array(SYMBOLS, object)[ticks.symbol].tolist()
    return (names, (ticks.ts // 10**6).tolist(), ticks.price.tolist(), range(10**7, 10**7 + TICKS)), bars


def replayed(folder, seed, messages, bars):
    """Seconds of CPU a tick, beyond a thinned session's. In this process, as start-up varies by more."""
    costs = [], []
    for _ in range(ROUNDS):
        for own, taken in zip((messages[:: TICKS // SHORT], messages), costs, strict=True):
            (folder / "ticks.jsonl").write_bytes(b"\n".join(own))
            store = shutil.copy(seed, folder / "replayed.db")
            taken.append(cpu_time(partial(cli, "replay", folder / "ticks.jsonl", "--store", store))[0])
    stored = stored_bars(store, SYMBOLS, SESSION.day)[:, 0]
    require((np.column_stack([stored[name] for name in PRICES]) == bars).all(), "the replayed bars differ")
    require(min(costs[1]) > min(costs[0]), "the machine's speed varies by more than the ticks cost")
    return (min(costs[1]) - min(costs[0])) / (TICKS - SHORT)


def streamed(kafka, redis, seed, symbols, messages, bars):
    topic = Topic(kafka.new_topic(partitions=4), SYMBOLS, TICKS, bars.tolist())
    options = {"linger.ms": 100, "batch.size": 2**18, "enable.idempotence": True}
    producer = Producer({"bootstrap.servers": kafka.address, "queue.buffering.max.messages": 0, **options})
    for symbol, message in zip(symbols, messages, strict=True):
        producer.produce(topic.name, message, symbol)
    require(producer.flush(120) == 0, "the broker did not take the ticks")
    return 1 / run_rate(kafka, redis, seed, topic, CLIENTS[0])


def show(command, costs):
    base, with_id = costs["plain"], costs["plain with an id"]
    print(f"{command}, plain: {base * 1e9:.0f} ns of CPU a tick; with an id, {with_id * 1e9:.0f} ns")
    for name in ("Binance", "Polygon"):
        ratio, what = costs[name] / base, f"{command}, a tick of {name}'s over a plain one"
        show_row(what, f"{ratio:.2f} times", f"at most {MOST} times", ratio <= MOST)
        print(f"  {costs[name] * 1e9:.0f} ns, which is {costs[name] / with_id:.2f} times one with an id")


def main():
    (columns, bars), in_replay, in_run = simulated(), {}, {}
    with tempfile.TemporaryDirectory() as place, KafkaServer() as kafka, RedisServer() as redis:
        seed = seeded_store(folder := Path(place), FEW)
        for name, layout in LAYOUTS.items():
            messages = list(map(str.encode, map(layout, *columns)))
            in_replay[name] = replayed(folder, seed, messages, bars)
            in_run[name] = streamed(kafka, redis, seed, columns[0], messages, bars)
    show("replay of JSON Lines", in_replay)
    show(f"run on {CLIENTS[0]}", in_run)


if __name__ == "__main__":
    main()
