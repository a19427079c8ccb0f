"""A live session that ends during the run: time to alert, time to close, pauses and memory.

Usage: python benchmarks/latency.py [SYMBOLS TICKS_A_SECOND]
"""

import json
import sys
import tempfile
import threading
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlencode

import numpy as np

from harness import (
    HERE,
    PEER_PYTHON,
    VOLATILITY,
    Child,
    require,
    run_flags,
    symbol_names,
)
from rangerisk.evaluation.simulation import simulate_ticks
from rangerisk.times import SECOND
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.sender import Sender
from rangerisk_connectors.settings import Settings
from rows import show_row
from scale import make_store
from support.servers import LOOPBACK, KafkaServer, RedisServer, free_port, wait_for
from support.workers import http_get

START_UP, STEADY, SCRAPED, SCRAPE_EVERY = 20, 18, 12, 5  # seconds
SESSION = 23_400  # seconds, as in New York: a checkpoint grows with the session
GRACE = 2  # also the idle time, so that the close is due this long after the bell
ALERTS = 400
LOADS = (1000, 20_000), (10_000, 20_000)  # symbols, and ticks a second
ROWS_IN_VIEW, PRICES_EVERY = 46, 0.25  # as on the dashboard


def clock_time(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%H:%M:%S")


def cpu_ticks():
    """The machine's CPU time so far: all of it, and what a hypervisor gave to others."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]
    return np.array([sum(ticks), ticks[-1]])


def watch(redis, stream, arrivals, done):
    """Note when each entry of a stream can first be read."""
    position = "0"  # "$" would miss an entry that comes between two reads
    while not done.is_set():
        for _, entries in redis.client.xread({stream: position}, block=100):
            now, position = time.time(), entries[-1][0]
            arrivals += [(now, json.loads(fields["data"])) for _, fields in entries]


def price_ages(address, count, until):
    """Ask as the dashboard does. Gives the age of its oldest price each time that it is replaced."""
    names = urlencode([("name", name) for name in symbol_names(count)[-ROWS_IN_VIEW:]])
    ages, shown = [], None
    while time.time() < until:
        prices = json.loads(http_get(f"http://{address}/view/prices?{names}")[1])
        require(len(prices) == ROWS_IN_VIEW, "the dashboard lacks prices")
        ages += [time.time() - shown] if shown else []
        shown = min(datetime.fromisoformat(own["ts"]).timestamp() for own in prices)
        time.sleep(PRICES_EVERY)
    return ages


def run(kafka, redis, folder, count, rate):
    wait_for(lambda: time.time() % 86400 < 86000, "a bell on the same UTC day", 600)
    today, store, topic = int(time.time() // 86400), folder / f"{count}.db", kafka.new_topic(partitions=4)
    make_store(store, count, today - 1, "24/7")
    redis.client.flushall()

    begin = int(time.time()) + START_UP
    scrapes_from, bell = begin + STEADY, begin + STEADY + SCRAPED
    hours = f'{{ open = "{clock_time(bell - SESSION)}", close = "{clock_time(bell)}" }}'
    settings = f"grace = {GRACE}\nidle_close = {GRACE}\n"
    settings += f'[calendars."24/7".hours]\n{datetime.now(UTC).date()} = {hours}'
    (folder / "settings.toml").write_text(settings)
    rng, earlier = np.random.default_rng(4), ((bell - SESSION) * SECOND, time.time_ns())
    with closing(Sender(Cluster(Settings(kafka=kafka.address, topic=topic)), 500)) as sender:
        sender.send(simulate_ticks(rng, symbol_names(count), VOLATILITY / 100, 100, *earlier, 160))

    address, alerts, done = f"{LOOPBACK}:{free_port()}", [], threading.Event()
    where = run_flags(kafka, redis, topic, store)
    observed = sys.executable, HERE / "observed_run.py", "run", *where, "--http", address
    load = PEER_PYTHON, HERE / "peers" / "load.py", kafka.address, topic, count, rate, begin, bell, ALERTS
    with Child(*observed, "--config", folder / "settings.toml") as worker, Child(*load) as producer:
        threading.Thread(target=watch, args=(redis, "rangerisk:alerts", alerts, done), daemon=True).start()
        time.sleep(max(0, begin - 5 - time.time()))
        http_get(f"http://{address}/view/prices")  # so that what it imports is loaded
        time.sleep(max(0, begin - time.time()))
        before = cpu_ticks()
        time.sleep(3)
        ages = price_ages(address, count, scrapes_from)
        while time.time() < bell - SCRAPE_EVERY:
            require("rangerisk_var{" in http_get(f"http://{address}/metrics")[1], "the scrape has no VaR")
            time.sleep(SCRAPE_EVERY)
        sent = json.loads(producer.finish().output)

        def is_complete():
            state = json.loads(redis.client.get("rangerisk:session:24/7"))
            return state["complete"] and state["session"] > str(datetime.now(UTC).date())

        wait_for(is_complete, "the close and the refit")
        elapsed, stolen = cpu_ticks() - before
        done.set()
        worker.process.terminate()
        cost = worker.finish()

    delays = [at - sent[alert["symbol"]] for at, alert in alerts if alert["kind"] == "var_breach"]
    require(len(delays) == len(sent), f"{len(delays)} of {len(sent)} breaches were reported")
    feed = [
        (int(key.partition("-")[0]) / 1000, json.loads(entry["data"]))
        for key, entry in redis.client.xrange("rangerisk:feed")
    ]
    due = bell + GRACE
    stages = {
        stage: [at - due for at, record in feed if record["stage"] == stage and at > bell]
        for stage in ("close", "refit")
    }
    require(all(len(times) == count for times in stages.values()), "records are missing from Redis")
    require({record["status"] for _, record in feed} == {"ok"}, "the sessions were not whole")
    closed, refitted = max(stages["close"]), max(stages["refit"])
    pauses = np.array(json.loads(cost.output))

    def longest(start, end):
        wall, cpu = pauses[(start <= pauses[:, 0]) & (pauses[:, 0] < end), 1:].max(axis=0) * 1000
        return f"{wall:.0f} ms ({cpu:.0f} of CPU)"

    p50, p99 = np.percentile(delays, [50, 99]) * 1000
    print(f"{count:,} symbols at {rate:,} ticks a second, one a record")
    size = f"{count:,} symbols"
    show_row(
        f"tick to alert in Redis, {size}", f"p50 {p50:.0f} ms, p99 {p99:.0f} ms", "p99 100 ms", p99 < 100
    )
    figure = f"{closed:.2f} s; with the refit, {refitted:.2f} s"
    show_row(f"close to the last record in Redis, {size}", figure, "1 s", closed < 1)
    figure = f"{np.median(ages):.2f} s in the median, {max(ages):.2f} s at most"
    show_row(f"age of the dashboard's oldest price in view, {size}", figure, "2 s", max(ages) < 2)
    print(f"  longest pause between polls: {longest(begin + 2, scrapes_from)} with checkpoints,", end=" ")
    print(
        f"{longest(scrapes_from, bell)} with scrapes too, {longest(bell, due + closed)} in the close,",
        end=" ",
    )
    print(f"{longest(due + closed - 0.2, due + refitted + 0.2)} in the refit")
    print(f"  CPU time taken by the host, which lengthens all of these: {stolen / elapsed:.0%}")
    print(f"  peak memory: {cost.megabytes:.0f} MB", flush=True)


def main(loads=LOADS):
    with tempfile.TemporaryDirectory() as folder, KafkaServer() as kafka, RedisServer() as redis:
        for count, rate in loads:
            run(kafka, redis, Path(folder), count, rate)


if __name__ == "__main__":
    main([(int(sys.argv[1]), int(sys.argv[2]))] if sys.argv[1:] else LOADS)
