"""The services around a worker are missing, go down and come back. The worker says so and loses nothing."""

import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing, contextmanager

import pytest

from support.feeds import on_both_clients
from support.results import status
from support.trial import SYMBOLS, check_redis, held


def shows_as_down(run, service, counter, **labels):
    assert run.get("/healthz")[0] == 200
    assert run.metric("rangerisk_service_up", service=service) == 0
    before = run.metric(counter, **labels)
    run.wait_for(lambda: run.metric(counter, **labels) > before, f"another try at {service}")


@pytest.mark.parametrize("empty_store", ["postgres"], indirect=True)
def test_run_waits_for_its_database_broker_and_topic(trial, postgres):
    kafka, database, trial.topic = trial.kafka, trial.store.rpartition("/")[2], f"{trial.topic}-later"
    postgres.execute(f"ALTER DATABASE {database} RENAME TO {database}_hidden")
    with kafka.down():
        with postgres.down():
            run = trial.start()
            run.fault("store", "refused")
            assert [run.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
            assert run.metric("rangerisk_service_up", service="store") == 0
        run.fault("store", f'database "{database}" does not exist')
        postgres.execute(f"ALTER DATABASE {database}_hidden RENAME TO {database}")
        run.fault("kafka", f"Kafka at {kafka.address} does not answer")
        # Redis gets the stored forecasts without Kafka.
        run.wait_for(lambda: all(held(trial.redis, "var", symbol) for symbol in SYMBOLS), "the records")
    run.fault("kafka", f"has no topic {trial.topic!r} yet")
    assert run.get("/readyz")[0] == 503
    kafka.new_topic(4, trial.topic)
    run.ready()
    trial.finish(run)


@pytest.mark.parametrize("empty_store", ["postgres"], indirect=True)
@on_both_clients
def test_outages_of_redis_the_store_and_the_broker(trial, postgres):
    trial.kafka.require("be restarted under a consumer group")
    run = trial.start()
    trial.send(0.6)
    trial.wait_until_stored(run)

    with trial.redis_server.down():
        trial.send(2.3)
        trial.wait_until_stored(run)
        run.fault("redis", "cannot publish to Redis")
        shows_as_down(run, "redis", "rangerisk_publish_errors_total", output="redis")
        run.ready()  # ticks are still processed
    trial.wait_until_shown(run)
    run.wait_for(lambda: run.readiness()["redis"] == "ok", "Redis to be filled")
    check_redis(trial.redis, trial.store)

    with postgres.down():
        trial.send(3.6)
        run.fault("store", "is not available")
        assert run.get("/readyz")[0] == 503
        shows_as_down(run, "store", "rangerisk_store_errors_total")
        assert run.metric("rangerisk_ticks_total") < trial.sent
    trial.wait_until_stored(run)
    run.ready()

    trial.send(4.5)  # the broker dies with these on their way
    with trial.kafka.down():
        run.fault("kafka", "does not answer")
        assert run.get("/readyz")[0] == 503
        shows_as_down(run, "kafka", "rangerisk_kafka_errors_total")
    trial.send(5.2)
    trial.wait_until_stored(run)
    run.ready()
    services = run.readiness().keys() - {"ready"}
    run.wait_for(lambda: run.metric("rangerisk_service_up") == len(services), "all of them to be up")
    assert postgres.password not in run.log
    trial.finish(run)


class SmallDisk:
    """A real filesystem of 16 MB where one can be mounted, and elsewhere a limit on the size of files."""

    def __init__(self, folder):
        self.folder = folder
        mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder]
        self.mounted = shutil.which("mount") and subprocess.run(mount, capture_output=True).returncode == 0

    @contextmanager
    def full(self, process):
        ballast, pid = self.folder / "ballast", process.process.pid
        limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        with closing(sqlite3.connect(self.folder / "risk.db")) as store:
            store.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # or writes could go on in the log's used space
        if self.mounted:
            with open(ballast, "wb", buffering=0) as file, pytest.raises(OSError, match="No space"):
                while file.write(bytes(4096)):
                    pass
        else:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (2**14, limits[1]))
        yield
        ballast.unlink(missing_ok=True)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)


class TestFullDisk:
    @pytest.fixture
    def disk(self, tmp_path_factory):
        disk = SmallDisk(tmp_path_factory.mktemp("disk"))
        yield disk
        if disk.mounted:
            subprocess.run(["umount", "--lazy", disk.folder], check=True)

    @pytest.fixture
    def empty_store(self, disk):
        return str(disk.folder / "risk.db")

    def test_it_stops_consumption_and_loses_nothing(self, trial, disk):
        run = trial.start()
        trial.send(0.6)
        trial.wait_until_stored(run)
        with disk.full(run):
            run.fault("store", "is full")
            stored, published = status(trial.store), trial.redis.xlen("rangerisk:feed")
            trial.send(3.2)
            for _ in range(2):
                shows_as_down(run, "store", "rangerisk_store_errors_total")
            assert run.get("/readyz")[0] == 503
            assert "consumption stops" in run.log
            assert status(trial.store)["ticks"] == stored["ticks"]
            assert trial.redis.xlen("rangerisk:feed") == published
            assert trial.committed_offsets() == trial.offsets()
        trial.wait_until_stored(run)
        run.ready()
        trial.finish(run)
