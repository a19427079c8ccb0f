"""A simulated market, sent through Kafka bit by bit, and what an undisturbed run makes of it."""

import json
import re
import threading
from contextlib import closing, contextmanager
from functools import cache
from itertools import pairwise

import numpy as np

from rangerisk.evaluation.simulation import Shock, simulate_bars, simulate_ticks, simulate_volatility
from rangerisk.market.ticks import TickBatch
from rangerisk.times import DAY, MINUTE, iso_day, iso_time
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.sender import Sender
from rangerisk_connectors.settings import Settings
from support.cli import cli
from support.results import alerts, all_records, bars, status
from support.workers import worker

SYMBOLS = ["ASH", "BAY", "ELM", "FIG", "OAK", "YEW"]
FIRST_DAY, DAYS = 19_800, 6  # round the clock, from 2024-03-18
_HISTORY, _TICKS_A_DAY = 300, 1440
_BRIEFLY_HELD = 15 * MINUTE  # by the screen, which may be waiting for the next ticks

# The sessions are long over by the wall clock, so a pause in the sending would otherwise close them.
KEEP_OPEN = {"RANGERISK_IDLE_CLOSE": "3600"}
NO_ROUTINE_CHECKPOINTS = {"RANGERISK_CHECKPOINT_INTERVAL": "3600"}


def session(day):
    return iso_day(FIRST_DAY + day)


def moment(day):
    """Times are in days since the first open: 1.5 is noon of the second session."""
    return FIRST_DAY * DAY + int(day * DAY)


class Market:
    def __init__(self, folder):
        self._folder, rng = folder, np.random.default_rng(3)
        sigma = simulate_volatility(rng, len(SYMBOLS), _HISTORY + DAYS)
        history = simulate_bars(rng, sigma[:, :_HISTORY], np.arange(FIRST_DAY - _HISTORY, FIRST_DAY))
        days, last = [], history["close"][:, -1].copy()
        for day in range(DAYS):
            hours, shock = (moment(day), moment(day + 1)), Shock(SYMBOLS[day], 8, 0.55, 0.7)
            ticks = simulate_ticks(rng, SYMBOLS, sigma[:, _HISTORY + day], last, *hours, _TICKS_A_DAY, shock)
            last[ticks.symbol] = ticks.price
            ticks.price[rng.choice(np.arange(100, len(ticks) - 100), 5)] *= 1.2  # off-market prints
            days.append(ticks)
        self._columns = [
            np.concatenate([getattr(t, name) for t in days]) for name in ("symbol", "ts", "price")
        ]
        self.history_file = folder / "history.csv"
        rows = (
            f"{symbol},{iso_day(day)},{','.join(map(repr, prices))}\n"
            for symbol, own in zip(SYMBOLS, history, strict=True)
            for day, *prices in own[["day", "open", "high", "low", "close"]].tolist()
        )
        self.history_file.write_text("symbol,date,open,high,low,close\n" + "".join(rows))
        self.replayed, self.undisturbed = cache(self._replay), cache(self._outcome)

    def between(self, start, end):
        chosen = slice(*self._columns[1].searchsorted([moment(start), moment(end)]))
        return TickBatch(SYMBOLS, *(column[chosen] for column in self._columns))

    def write(self, path, start, end):
        ticks = self.between(start, end)
        rows = zip(ticks.symbol.tolist(), ticks.ts.tolist(), ticks.price.tolist(), strict=True)
        path.write_text(
            "symbol,ts,price\n" + "".join(f"{SYMBOLS[n]},{ts},{price!r}\n" for n, ts, price in rows)
        )
        return path

    def seed(self, store):
        cli("history", "import", self.history_file, "--calendar", "24/7", "--store", store)
        cli("refit", "--store", store)
        return store

    def _replay(self, keep_open):
        store = self.seed(self._folder / f"undisturbed-{keep_open}.db")
        ticks = self.write(self._folder / "ticks.csv", 0, DAYS)
        cli("replay", ticks, "--store", store, *["--keep-open"] * keep_open)
        return store

    def _outcome(self, keep_open):
        found = outcome(self.replayed(keep_open))
        # Or the comparisons would prove little.
        assert found["accepted"] > 50_000 and found["rejects"]["off_market"] >= 20
        assert {"vol_spike", "var_breach"} <= {alert["kind"] for alert in found["alerts"]}
        assert len(found["records"]) == len(SYMBOLS) * (1 + 2 * (DAYS - keep_open))
        return found


def outcome(store):
    """Everything that a disturbance must not change."""
    state = status(store)
    return {
        **{name: state[name] for name in ("ticks", "accepted", "rejects", "gaps", "open_sessions")},
        "bars": {symbol: bars(store, symbol)[_HISTORY:] for symbol in SYMBOLS},
        "records": all_records(store),
        "alerts": sorted(alerts(store), key=lambda alert: alert["id"]),
    }


def stream(client, name):
    return [json.loads(fields["data"]) for _, fields in client.xrange(f"rangerisk:{name}")]


def held(client, kind, key):
    return json.loads(client.get(f"rangerisk:{kind}:{key}") or "{}")


class Trial:
    """One topic, store and Redis. Workers that it starts end with the test."""

    def __init__(self, market, kafka, redis_server, store, exits):
        self.market, self.kafka, self.store, self._exits = market, kafka, store, exits
        self.redis_server, self.redis = redis_server, redis_server.client
        self.topic, self.reached, self.sent = kafka.new_topic(4), 0, 0

    def start(self, **env):
        process = worker(
            self.kafka, self.topic, self.store, "--redis", self.redis_server.url, env=KEEP_OPEN | env
        )
        return self._exits.enter_context(process)

    def take(self, until):
        """The next ticks, for the caller to send."""
        batch = self.market.between(self.reached, until)
        self.reached, self.sent = until, self.sent + len(batch)
        return batch

    def send(self, until):
        with closing(Sender(Cluster(Settings(kafka=self.kafka.address, topic=self.topic)), 20)) as sender:
            sender.send(self.take(until))

    def wait_until_shown(self, process):
        """Redis has the refits and the live records of what was sent. The last ticks may not be stored."""
        recent = moment(self.reached) - _BRIEFLY_HELD

        def is_shown(symbol):
            live, record = (held(self.redis, kind, symbol) for kind in ("live", "var"))
            refitted = record.get("session", "") >= iso_day(recent // DAY) and record["stage"] != "close"
            return refitted and live.get("ts", "") >= iso_time(recent)

        process.wait_for(
            lambda: all(map(is_shown, SYMBOLS)),
            lambda: f"{iso_time(recent)} in {[held(self.redis, 'live', symbol) for symbol in SYMBOLS]}",
        )

    def wait_until_stored(self, process, **wanted):
        wanted = {"ticks": self.sent, "refits_due": 0, **wanted}
        process.wait_for(
            lambda: wanted.items() <= status(self.store).items(), lambda: f"{wanted} in {status(self.store)}"
        )

    def offsets(self):
        return {row["partition"]: row["offset"] for row in status(self.store)["partitions"] if row["offset"]}

    def committed_offsets(self):
        with self.kafka.admin() as admin:
            committed = admin.list_group_offsets(self.topic)[self.topic]
        return {
            f"{p.topic}:{p.partition}": found.offset for p, found in committed.items() if found.offset > 0
        }

    def finish(self, process, keep_open=True):
        """Send the rest, stop the worker, and compare the store and Redis with the undisturbed run."""
        if self.reached < DAYS:
            self.send(DAYS)
        self.wait_until_shown(process)
        assert process.terminate() == 0, process.log
        assert "Traceback" not in process.log
        found = outcome(self.store)
        for name, expected in self.market.undisturbed(keep_open).items():
            assert found[name] == expected, name
        check_redis(self.redis, self.store)


def check_redis(client, store):
    """It has the latest records, and its streams have every record and alert once, in order."""
    for record in cli("var", "--store", store, "--json").rows:
        assert held(client, "var", record["symbol"]) == record
    streamed = sorted(stream(client, "feed"), key=lambda record: record["symbol"])
    assert streamed == cli("var", "--all", "--store", store, "--json").rows
    raised = stream(client, "alerts")
    assert len({(alert["id"], alert["level"]) for alert in raised}) == len(raised)
    assert {alert["id"]: alert for alert in raised} == {a["id"]: a for a in alerts(store)}


@contextmanager
def redis_never_going_back(client):
    """Sees every write that Redis carries out, and fails if one gave a key an older value."""
    writes, last_words = {}, "ECHO enough"

    def watch(monitor):
        while (command := monitor.next_command()["command"]) != last_words:
            if found := re.fullmatch(r"SET (rangerisk:(?:var|live):\S+) (.*)", command):
                value = json.loads(found[2])
                age = value["session"], value.get("revision"), value.get("ticks"), value.get("closed")
                writes.setdefault(found[1], []).append(age)

    with client.monitor() as monitor:
        monitor.connection._sock.settimeout(None)
        watcher = threading.Thread(target=watch, args=(monitor,), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            client.execute_command(*last_words.split())
            watcher.join(30)
    assert len(writes) == 2 * len(SYMBOLS)
    assert [(key, pair) for key, ages in writes.items() for pair in pairwise(ages) if pair[0] > pair[1]] == []
