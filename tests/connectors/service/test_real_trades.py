"""Five days of unfiltered IBM and BAC trades: from a file, and from Kafka to Redis."""

import csv
import json
import math
import subprocess

import pytest

from support.cli import cli
from support.data import market_data
from support.results import bars, final_records, without_times
from support.servers import find_program
from support.workers import worker

SYMBOLS = ("BAC", "IBM")


def store_with_history(path):
    cli("history", "import", market_data("ticks/us_history.csv"), "--store", path)
    return path


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    store = store_with_history(tmp_path_factory.mktemp("replayed") / "risk.db")
    cli("replay", market_data("ticks/us_trades_2013-10.csv.gz"), "--store", store)
    return store


def range_errors(store):
    with open(market_data("ticks/us_official_bars.csv")) as file:
        official = list(csv.DictReader(file))
    ours = {(symbol, bar["date"]): bar for symbol in SYMBOLS for bar in bars(store, symbol)}
    for row in official:
        bar = ours[row["symbol"], row["date"]]
        log_range = math.log(bar["high"] / bar["low"]) / math.log(float(row["high"]) / float(row["low"]))
        yield abs(log_range - 1), abs(bar["close"] / float(row["close"]) - 1)


def test_screened_bars_agree_with_the_official_ones(replayed):
    ranges, closes = zip(*range_errors(replayed), strict=True)
    assert len(ranges) == 10
    assert max(ranges) < 0.10
    assert max(closes) < 0.002
    assert [record["status"] for record in final_records(replayed).values()] == ["ok"] * 12


def test_without_the_screen_they_do_not(tmp_path, monkeypatch):
    monkeypatch.setenv("RANGERISK_SCREEN__ENABLED", "false")
    store = store_with_history(tmp_path / "risk.db")
    cli("replay", market_data("ticks/us_trades_2013-10.csv.gz"), "--store", store)
    assert max(error for error, _ in range_errors(store)) > 0.8


def test_the_same_trades_through_kafka_reach_redis(replayed, kafka, redis_server, tmp_path):
    store, topic, redis = store_with_history(tmp_path / "risk.db"), "real-trades", redis_server.client
    trades = market_data("ticks/us_trades_2013-10.csv.gz")
    cli("produce", trades, "--kafka", kafka.address, "--topic", topic, "--partitions", 3)

    def feed_is_complete():
        state = json.loads(redis.get("rangerisk:session:XNYS") or "{}")
        return state.get("session") == "2013-10-14" and state["complete"]

    with worker(kafka, topic, store, "--redis", redis_server.url) as run:
        run.wait_for(feed_is_complete, "the last refit")
        assert run.metric("rangerisk_ticks_total") == 700_015
        assert run.metric("rangerisk_rejects_total", reason="off_market") > 0
        assert run.metric("rangerisk_consumer_lag") == 0
        assert run.metric("rangerisk_last_close_timestamp_seconds") > 0
        shown = run.metric("rangerisk_var", symbol="IBM")
        metrics = run.get("/metrics")[1]
        assert run.terminate() == 0

    assert final_records(store) == final_records(replayed)
    for symbol in SYMBOLS:
        assert bars(store, symbol) == bars(replayed, symbol)
        published = json.loads(redis.get(f"rangerisk:var:{symbol}"))
        assert [published] == cli("var", symbol, "--store", store, "--json").rows
        assert without_times(published) == final_records(replayed)[symbol, "2013-10-14"]
        assert json.loads(redis.get(f"rangerisk:live:{symbol}"))["close"] == published["close"]
    assert shown == published["levels"][-1]["var"]
    streamed = [json.loads(fields["data"]) for _, fields in redis.xrange("rangerisk:feed")]
    assert sorted(map(str, streamed)) == sorted(
        map(str, cli("var", "--all", "--store", store, "--json").rows)
    )
    # Last, so that all the rest is checked on a machine without promtool.
    subprocess.run([find_program("promtool"), "check", "metrics"], input=metrics, text=True, check=True)
