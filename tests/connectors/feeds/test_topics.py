"""What can be in a topic, and what can happen to one."""

import json
from contextlib import closing
from itertools import cycle

from kafka import KafkaProducer, TopicPartition
from rangerisk_connectors.readers.ticks.messages import encode_ticks
from support.cli import cli
from support.feeds import on_both_clients, partition_of
from support.results import alerts, bars, final_records, latest, status
from support.trial import DAYS, SYMBOLS, held, moment, outcome, session


def producer(trial, **options):
    return closing(KafkaProducer(bootstrap_servers=trial.kafka.address, max_request_size=2**24, **options))


def send(client, trial, records):
    for sent in [client.send(trial.topic, value, key) for key, value in records]:
        sent.get(60)


def partial_days(trial, symbol):
    return {bar["date"] for bar in bars(trial.store, symbol) if bar["partial"]}


@on_both_clients
def test_a_compressed_backlog_of_days_closes_in_order(trial):
    for day, codec in zip(range(1, DAYS + 1), cycle(["gzip", "snappy", "lz4", "zstd", None])):
        with producer(trial, compression_type=codec) as client:
            send(client, trial, encode_ticks(trial.take(day), 50))
    run = trial.start(RANGERISK_IDLE_CLOSE="1")  # the last day has no tick to end it
    trial.wait_until_stored(run, open_sessions=0)
    run.wait_for(lambda: trial.committed_offsets() == trial.offsets(), "offsets for the lag tools")
    assert run.metric("rangerisk_consumer_lag") == 0
    trial.finish(run, keep_open=False)
    state = held(trial.redis, "session", "24/7")
    assert (state["session"], state["final"], state["complete"]) == (session(DAYS), len(SYMBOLS), True)


@on_both_clients
def test_only_committed_transactions_count_and_an_open_one_holds_back_the_close(trial):
    trial.kafka.require("run transactions")
    with producer(trial, transactional_id=trial.topic, transaction_timeout_ms=600_000) as client:
        client.init_transactions()
        for day in (2.5, 5.5):
            false_ticks = trial.market.between(trial.reached, day)
            false_ticks.price = false_ticks.price * 1.001
            for ticks, end in (
                (false_ticks, client.abort_transaction),
                (trial.take(day), client.commit_transaction),
            ):
                client.begin_transaction()
                send(client, trial, encode_ticks(ticks, 200))
                end()
        client.begin_transaction()
        committed = trial.sent
        send(client, trial, encode_ticks(trial.take(DAYS), 200))
        run = trial.start(RANGERISK_IDLE_CLOSE="0")
        trial.wait_until_stored(run, ticks=committed)
        rounds = run.metric("rangerisk_checkpoints_total")
        run.wait_for(lambda: run.metric("rangerisk_checkpoints_total") > rounds + 5, "chances to close")
        assert status(trial.store)["open_sessions"] == len(SYMBOLS)
        assert run.metric("rangerisk_consumer_lag") > 0
        client.commit_transaction()
    trial.wait_until_stored(run, open_sessions=0, lag=0)
    trial.finish(run, keep_open=False)


@on_both_clients
def test_bad_records_are_counted_and_kept_and_change_nothing(trial):
    trial.topic = trial.kafka.new_topic(4, configs={"max.message.bytes": str(2**24)})
    tick = {"symbol": "ASH", "ts": moment(1.5), "price": 100}
    bad = {
        "malformed": [None, b"", b'{"symbol": "ASH", "ts"', b"\xff\xfe\x00", b"[" * 100_000],
        "bad_price": [json.dumps(tick | {"price": price}).encode() for price in (0, -1, "NaN")],
        "bad_timestamp": [json.dumps(tick | {"ts": None}).encode()],
        "bad_symbol": [json.dumps(tick | {"symbol": "A" * 65}).encode()],
        "too_large": [json.dumps(tick | {"note": "x" * 5 * 2**20}).encode()],
    }
    run = trial.start()
    trial.send(1.5)
    with producer(trial) as client:
        send(client, trial, [(b"ASH", value) for values in bad.values() for value in values])
    trial.send(DAYS)
    trial.wait_until_stored(run)
    for reason, values in bad.items():
        assert run.metric("rangerisk_rejects_total", reason=reason) == len(values)
        kept = cli("rejects", "--reason", reason, "--store", trial.store, "--json").rows
        assert [row["origin"].partition("@")[0] for row in kept] == [
            f"{trial.topic}:{partition_of('ASH', 4)}"
        ] * len(values)
    assert run.terminate() == 0
    expected = trial.market.undisturbed(True)
    counts = {reason: len(values) for reason, values in bad.items()}
    assert outcome(trial.store) == expected | {"rejects": expected["rejects"] | counts}


@on_both_clients
def test_expired_offsets_and_a_recreated_topic_are_loud_gaps(trial):
    trial.kafka.require("delete records")
    first = trial.start()
    trial.send(1.5)
    trial.wait_until_stored(first)
    assert first.terminate() == 0

    # Too few ticks to dent a bar's coverage: only the offsets can tell.
    trial.send(1.51)
    lost, hit = partition_of("ASH", 4), [s for s in SYMBOLS if partition_of(s, 4) == partition_of("ASH", 4)]
    with trial.kafka.admin() as admin:
        admin.delete_records({TopicPartition(trial.topic, lost): -1})
    gone = trial.market.between(1.5, 1.51)
    trial.sent -= sum(SYMBOLS[index] in hit for index in gone.symbol)
    trial.send(3.5)
    run = trial.start()
    trial.wait_until_stored(run, gaps=1)
    assert run.metric("rangerisk_gaps_total") == 1
    (alert,) = alerts(trial.store, "data_quality")
    assert f"{trial.topic}:{lost} lost records" in alert["message"] and "expired" in alert["message"]
    assert alert["message"] in run.log
    undisturbed, records = trial.market.undisturbed(True), final_records(trial.store)
    for symbol in SYMBOLS:
        assert partial_days(trial, symbol) == ({session(1)} if symbol in hit else set())
        assert records[symbol, session(2)]["status"] == ("partial" if symbol in hit else "ok")
        assert symbol in hit or bars(trial.store, symbol)[-3:] == undisturbed["bars"][symbol][:3]

    used = len(trial.offsets())
    with trial.kafka.admin() as admin:
        admin.delete_topics([trial.topic])
    run.fault("kafka", "has no topic")
    trial.kafka.new_topic(4, trial.topic)
    trial.send(4.5)
    trial.wait_until_stored(run, gaps=1 + used)
    assert sum("deleted and made again" in a["message"] for a in alerts(trial.store, "data_quality")) == used
    for symbol in SYMBOLS:
        assert session(3) in partial_days(trial, symbol)
    assert run.terminate() == 0


def test_added_partitions_are_harmless_between_sessions_and_loud_within_one(trial):
    trial.kafka.require("add partitions")

    def grow(partitions):
        with trial.kafka.admin() as admin:
            admin.create_partitions({trial.topic: partitions})
        run.wait_for(lambda: len(status(trial.store)["partitions"]) == partitions, "the new partitions")
        return [s for s in SYMBOLS if partition_of(s, partitions) != partition_of(s, partitions - 1)]

    run = trial.start()
    trial.send(2)
    trial.wait_until_stored(run)
    assert grow(5)
    trial.send(3.5)
    trial.wait_until_stored(run)
    undisturbed = trial.market.undisturbed(True)["bars"]
    for symbol in SYMBOLS:
        assert bars(trial.store, symbol)[-3:] == undisturbed[symbol][:3]
    assert alerts(trial.store, "data_quality") == []

    moved = grow(6)
    trial.send(4.5)
    trial.wait_until_stored(run)
    assert moved and sorted(a["symbol"] for a in alerts(trial.store, "data_quality")) == moved
    for symbol in SYMBOLS:
        assert partial_days(trial, symbol) == ({session(3)} if symbol in moved else set())
        assert latest(trial.store, symbol)["status"] == ("partial" if symbol in moved else "ok")
    assert run.terminate() == 0
