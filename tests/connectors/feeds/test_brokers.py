"""Brokers that ration requests, lose a partition's leader, say nothing, or compact the topic."""

import socket
import uuid
from contextlib import closing

import pytest
from kafka.protocol.admin import AlterClientQuotasRequest

from rangerisk.errors import RangeRiskError
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.probe import Probe
from rangerisk_connectors.feeds.kafka.sender import ensure_topic
from rangerisk_connectors.settings import Settings
from support.cli import cli
from support.feeds import CLIENTS, joined, on_both_clients, partition_of, read, send_prices
from support.results import alerts, status
from support.servers import LOOPBACK, free_port
from support.servers.kafka import SecondKafkaServer
from support.trial import SYMBOLS


@pytest.fixture
def set_quota(kafka):
    """Sets the percentage of a broker's thread that rangerisk's clients may use."""
    kafka.require("keep a quota")
    entry = AlterClientQuotasRequest.EntryData
    entity = [entry.EntityData(entity_type="client-id", entity_name="rangerisk")]

    def alter(percentage):
        change = entry.OpData(key="request_percentage", value=percentage or 0.0, remove=not percentage)
        request = AlterClientQuotasRequest(entries=[entry(entity=entity, ops=[change])], validate_only=False)

        async def send():
            return await admin._manager.send(request)

        with kafka.admin() as admin:
            assert admin._manager.run(send).entries[0].error_code == 0

    yield alter
    alter(None)


@on_both_clients
def test_sessions_close_by_the_clock_under_a_request_quota(trial, set_quota):
    run = trial.start(RANGERISK_IDLE_CLOSE="6", RANGERISK_SESSION_TIMEOUT="30")
    trial.send(0.99)
    trial.wait_until_stored(run)
    set_quota(0.001)  # so little that every answer is held back
    assert status(trial.store)["open_sessions"] == len(SYMBOLS)
    trial.wait_until_stored(run, open_sessions=0)
    assert "request quota" in run.log and run.readiness()["kafka"] == "ok"


def test_a_new_topics_leaders_are_given_time_to_answer(kafka):
    """The brokers name them before they have opened their logs, which takes longer for many."""
    kafka.require("take time over a new topic")
    cluster = Cluster(Settings(kafka=kafka.address, topic=f"new-{uuid.uuid4().hex}"))
    ensure_topic(cluster, 150)
    with closing(Probe(cluster)) as probe:
        assert probe.ask().ends == dict.fromkeys(range(150), 0)
    with kafka.admin() as admin:
        admin.delete_topics([cluster.topic])


def test_a_partition_with_no_leader_holds_up_only_its_own_symbols(trial):
    kafka, lost = trial.kafka, partition_of("ASH", 2)
    kafka.require("have a second broker")
    others = [symbol for symbol in SYMBOLS if partition_of(symbol, 2) != lost]
    trial.committed_offsets()  # so that the groups' own topic is on the first broker
    with SecondKafkaServer(kafka) as second:
        trial.topic += "-split"
        with kafka.admin() as admin:
            places = {"assignments": {lost: [2], 1 - lost: [1]}}
            admin.create_topics({trial.topic: places}, wait_for_metadata=True)
        trial.send(0.99)
        second.stop()
        cluster = Cluster(Settings(kafka=kafka.address, topic=trial.topic))
        with closing(Probe(cluster)) as probe, pytest.raises(RangeRiskError, match=f"{trial.topic}:{lost}"):
            probe.ask()  # as `inspect` and `relay` do, which must not pass over a partition

        run = trial.start(RANGERISK_KAFKA_CLIENT=CLIENTS[0], RANGERISK_IDLE_CLOSE="1")
        run.wait_for(lambda: run.metric("rangerisk_closes_total") == len(others), "the others' close")
        assert run.ready().fault("partitions", f"{trial.topic}:{lost}")
        records = {record["symbol"]: record for record in cli("var", "--store", trial.store, "--json").rows}
        assert {records[symbol]["status"] for symbol in SYMBOLS if symbol not in others} == {"ok"}

        other = Cluster(Settings(kafka=kafka.address, topic=trial.topic, kafka_client=CLIENTS[1]))
        with joined(other, group="other") as feed:
            feed.seek(dict.fromkeys(feed.assignment().partitions))
            reached = len(read(feed, status(trial.store)["ticks"]))
            assert feed.ends().unreached == (f"{trial.topic}:{lost}",)
            second.start()
            assert reached + len(read(feed, trial.sent - reached)) == trial.sent
        trial.wait_until_stored(run, open_sessions=0)
        assert "partitions" not in run.readiness()
        with kafka.admin() as admin:
            admin.delete_topics([trial.topic])
        second.stop()  # or new topics could be put on it until it is missed


@on_both_clients
def test_silent_and_absent_brokers_in_the_list_are_passed_over(kafka, kafka_client):
    with socket.create_server((LOOPBACK, free_port())) as silent:
        listed = f"{LOOPBACK}:{silent.getsockname()[1]},{LOOPBACK}:{free_port()},{kafka.address}"
        cluster = Cluster(Settings(kafka=listed, topic=kafka.new_topic(1)))
        for price in range(8):  # a client that picked one at random would hardly get through them all
            send_prices(cluster, [price + 1])
        with joined(cluster) as feed:
            feed.seek({f"{cluster.topic}:0": None})
            assert read(feed, 8) == list(range(1, 9)) and not feed.errors


def test_a_refusal_is_reported_before_a_broker_that_is_down(kafka):
    kafka.require("speak TLS or SASL")
    listed = f"{LOOPBACK}:{free_port()},{LOOPBACK}:{kafka.ports['SASL_PLAINTEXT']}"
    security = {"protocol": "SASL_PLAINTEXT", "mechanism": "SCRAM-SHA-256", "username": "a", "password": "b"}
    with pytest.raises(RangeRiskError, match="refuses the user"):
        send_prices(Cluster(Settings(kafka=listed, topic="ticks", kafka_security=security)), [1])


@on_both_clients
def test_the_feed_knows_a_compacted_topic(kafka, kafka_client):
    kafka.require("describe a topic's settings")
    for policy in ("delete", "compact", "delete,compact"):
        topic = kafka.new_topic(1, configs={"cleanup.policy": policy})
        with joined(Cluster(Settings(kafka=kafka.address, topic=topic))) as feed:
            assert feed.ends().compacted == (policy != "delete")


def test_a_compacted_topic_raises_one_alert(trial):
    trial.kafka.require("describe a topic's settings")
    trial.topic = trial.kafka.new_topic(2, configs={"cleanup.policy": "compact"})
    run = trial.start()
    trial.send(0.3)
    trial.wait_until_stored(run)
    run.wait_for(lambda: alerts(trial.store, "data_quality"), "the alert")
    assert run.terminate() == 0
    (alert,) = alerts(trial.store, "data_quality")
    assert "compaction" in alert["message"] and run.log.count(alert["message"]) == 1
