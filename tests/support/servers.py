"""Real servers for the tests and benchmarks, each on a free loopback port."""

import fcntl
import glob
import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from base64 import urlsafe_b64encode
from contextlib import closing, contextmanager, suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

import psycopg
import pytest
import redis
from kafka.admin import UserScramCredentialUpsertion
from redis.backoff import NoBackoff
from redis.retry import Retry

from kafka import KafkaAdminClient
from support.data import ROOT

LOOPBACK = "127.0.0.1"
_PORTS = range(12_000, 32_000)  # below those that the system lends to outgoing connections
_reservations = []


def free_port():
    """A port that no other test takes, even while its server is down. A UDP socket holds the number."""
    for port in random.SystemRandom().sample(_PORTS, 200):
        reservation = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            reservation.bind((LOOPBACK, port))
            socket.create_server((LOOPBACK, port)).close()
        except OSError:
            reservation.close()
        else:
            _reservations.append(reservation)
            return port
    raise AssertionError("no free port")


def wait_for(condition, what, timeout=90):
    """The condition's first true value. The limit only ends a test that would hang: it measures nothing."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.05)
    return value


def find_program(name, *other_places):
    found = shutil.which(name) or next((path for place in other_places for path in glob.glob(place)), None)
    assert found, f"the tests need {name}: .ci/run lists the system packages"
    return found


class Certificates:
    """An authority, with a certificate for the loopback address and one for a client."""

    key_password = "phrase-of-the-client-key"

    def __init__(self, folder):
        self.folder = Path(folder)
        self.ca, self.server, self.server_key, self.client, self.client_key, self.locked_client_key = (
            self.folder / name
            for name in ("ca.crt", "server.crt", "server.key", "client.crt", "client.key", "locked.key")
        )
        self._issue("ca", "-addext", "keyUsage=critical,keyCertSign")
        signed = "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"
        self._issue("server", *signed, "-addext", f"subjectAltName=IP:{LOOPBACK}")
        self._issue("client", *signed)
        lock = "-aes256", "-passout", f"pass:{self.key_password}"
        self._openssl("pkey", "-in", "client.key", "-out", "locked.key", *lock)

    def _issue(self, name, *options):
        key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"
        self._openssl("req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.crt", *options)

    def _openssl(self, *arguments):
        subprocess.run(
            [find_program("openssl"), *arguments], cwd=self.folder, check=True, capture_output=True
        )


class Server:
    """Subclasses give `command` and `answers`. It may be stopped and started again on the same port."""

    user = None

    def __init__(self):
        self.folder, self.port, self.process = Path(tempfile.mkdtemp(prefix="rangerisk-")), free_port(), None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")[-3000:]

    def start(self):
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(
                self.command(), stdout=log, stderr=log, cwd=self.folder, user=self.user
            )
        wait_for(self._is_up, lambda: f"{type(self).__name__} to start:\n{self.log}")
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    @contextmanager
    def down(self):
        """Killed for the length of a `with`, and back afterwards for the tests that share it."""
        self.kill()
        try:
            yield
        finally:
            self.start()

    def _is_up(self):
        assert self.process.poll() is None, f"{type(self).__name__} exited:\n{self.log}"
        try:
            socket.create_connection((LOOPBACK, self.port), 1).close()
            return self.answers()
        except Exception:
            return False


class RedisServer(Server):
    """It keeps nothing on disk, so it comes back empty."""

    def __init__(self, *options, password=None):
        super().__init__()
        self.options = (*options, "--requirepass", password) if password else options
        self.url = f"redis://{LOOPBACK}:{self.port}/0"
        self.client = redis.Redis(
            LOOPBACK, self.port, password=password, retry=Retry(NoBackoff(), 1), decode_responses=True
        )

    def command(self):
        where = "--bind", LOOPBACK, "--port", str(self.port), "--save", ""
        return [find_program("redis-server"), *where, *map(str, self.options)]

    def answers(self):
        try:
            return self.client.ping()
        except redis.AuthenticationError:
            return True


class NoApacheKafka(Exception):
    pass


@cache
def kafka_classpath():
    pom = ROOT / "tests" / "kafka" / "pom.xml"
    listing = pom.with_name("target") / "classpath"
    if missing := [name for name in ("java", "mvn") if not shutil.which(name)]:
        raise NoApacheKafka(f"{missing[0]} is not installed")
    with open(pom) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two Mavens at once can corrupt each other's downloads
        current = listing.exists() and listing.stat().st_mtime >= pom.stat().st_mtime
        if not (current and all(map(os.path.isfile, listing.read_text().split(os.pathsep)))):
            listing.unlink(missing_ok=True)
            command = ["mvn", "-q", "-B", "-f", pom, "dependency:build-classpath"]
            done = subprocess.run([*command, f"-Dmdep.outputFile={listing}"], capture_output=True, text=True)
            if done.returncode:
                said = " ".join((done.stdout + done.stderr).split())
                raise NoApacheKafka(f"Maven could not resolve it: {said[:300]}")
        return listing.read_text()


class Broker(Server):
    session_timeout = 4  # seconds; short, so that a dead worker's partitions soon move

    def __init__(self):
        super().__init__()
        self.address = f"{LOOPBACK}:{self.port}"

    def require(self, ability):
        """Called by a test that only Apache Kafka can serve."""

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address, bootstrap_timeout_ms=30_000))

    def answers(self):
        with self.admin():  # which connects only once the cluster lists a broker
            return True

    def new_topic(self, partitions=2, name=None, configs=None):
        name = name or f"ticks-{uuid.uuid4().hex[:8]}"
        with self.admin() as admin:
            wanted = {"num_partitions": partitions, "configs": configs or {}}
            admin.create_topics({name: wanted}, wait_for_metadata=True)
        return name


class KafkaServer(Broker):
    """Apache Kafka in KRaft mode. `listeners` adds names and protocols, whose ports are then in `ports`."""

    def __init__(self, listeners=None, properties=None):
        jar = next(Path(jar) for jar in kafka_classpath().split(os.pathsep) if "kafka_2." in jar)
        super().__init__()
        self.description = f"Apache Kafka {jar.parent.name}"
        protocols = {"PLAINTEXT": "PLAINTEXT", **(listeners or {}), "CONTROLLER": "PLAINTEXT"}
        self.ports = {name: free_port() for name in protocols} | {"PLAINTEXT": self.port}
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{LOOPBACK}:{self.ports['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "listeners": ",".join(f"{name}://{LOOPBACK}:{port}" for name, port in self.ports.items()),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "log.dirs": self.folder / "data",
            "log.cleaner.enable": "false",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.session.timeout.ms": 6000,
            "broker.heartbeat.interval.ms": 500,
            **(properties or {}),
        }
        self.properties = self.folder / "server.properties"
        self.properties.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        cluster = urlsafe_b64encode(bytes(1) + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        storage = self._java("kafka.tools.StorageTool", "format", "-t", cluster, "-c", self.properties)
        done = subprocess.run(storage, capture_output=True, text=True)
        assert done.returncode == 0, f"Kafka refuses its settings:\n{done.stdout}{done.stderr}"

    def _java(self, *arguments):
        options = "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
        return [find_program("java"), *options, quiet, "-cp", kafka_classpath(), *map(str, arguments)]

    def command(self):
        return self._java("kafka.Kafka", self.properties)


class SecuredKafkaServer(KafkaServer):
    """Beside the open port, `ports` has SSL, which wants a client's certificate, and the two SASL ones."""

    username, password = "app", "p@ss/w0rd-of-the-broker"

    def __init__(self, certificates):
        keystore = certificates.folder / "broker.pem"
        keystore.write_text(certificates.server_key.read_text() + certificates.server.read_text())
        modules, user = "org.apache.kafka.common.security", f'user_{self.username}="{self.password}"'
        logins = {
            "plain": f"{modules}.plain.PlainLoginModule required {user};",
            "scram-sha-256": f"{modules}.scram.ScramLoginModule required;",
            "scram-sha-512": f"{modules}.scram.ScramLoginModule required;",
        }
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": certificates.ca,
            "listener.name.ssl.ssl.client.auth": "required",
            "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "SCRAM-SHA-256",
            "sasl.enabled.mechanisms": ",".join(logins).upper(),
        }
        for listener in ("sasl_ssl", "sasl_plaintext"):
            for mechanism, login in logins.items():
                properties[f"listener.name.{listener}.{mechanism}.sasl.jaas.config"] = login
        super().__init__({name: name for name in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}, properties)

    def __enter__(self):
        super().__enter__()
        try:
            with self.admin() as admin:
                for mechanism in ("SCRAM-SHA-256", "SCRAM-SHA-512"):
                    user = UserScramCredentialUpsertion(self.username, mechanism, self.password)
                    admin.alter_user_scram_credentials([user])
        except BaseException:
            self.__exit__()
            raise
        return self


class StandInBroker(Broker):
    """noida-db, which speaks enough of Kafka's protocol for the plain cases."""

    session_timeout = 6  # the least that it takes

    def __init__(self, reason):
        self._program = Path(str(files("noida_db") / "noida-db"))
        super().__init__()
        self.description = f"the stand-in noida-db, not Apache Kafka ({reason})"

    def require(self, ability):
        pytest.skip(f"the stand-in broker cannot {ability}")

    def command(self):
        with suppress(OSError):
            self._program.chmod(0o755)
        where = "--host", LOOPBACK, "--kafka-port", str(self.port), "--data-dir", self.folder / "data"
        return [self._program, "start", "--only", "kafka", *where]


def best_broker(certificates):
    try:
        return SecuredKafkaServer(certificates)
    except NoApacheKafka as reason:
        assert not os.environ.get("REQUIRE_APACHE_KAFKA"), f"Apache Kafka is required, but {reason}"
        pytest.importorskip("noida_db", reason=f"no broker: {reason}, and noida-db is not installed")
        return StandInBroker(reason)


class PostgresServer(Server):
    """With `certificates` it also offers TLS."""

    password = "p@ss/w0rd-of-the-store"

    def __init__(self, *options, certificates=None):
        super().__init__()
        self.options = options
        self.programs = Path(find_program("initdb", "/usr/lib/postgresql/*/bin/initdb")).resolve().parent
        (self.folder / "password").write_text(self.password)
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            self.user = "nobody"
            shutil.chown(self.folder, self.user)
        create = [self.programs / "initdb", "-D", "data", "-U", "risk", "-E", "UTF8", "--no-sync"]
        access = ["--auth=scram-sha-256", "--pwfile=password"]
        subprocess.run(create + access, check=True, capture_output=True, cwd=self.folder, user=self.user)
        if certificates:
            self.options += ("-c", "ssl=on")
            for path in (certificates.server, certificates.server_key):
                shutil.chown(shutil.copy(path, self.folder / "data"), self.user or os.geteuid())

    def command(self):
        where = "-h", LOOPBACK, "-p", str(self.port), "-k", str(self.folder)
        return [self.programs / "postgres", "-D", "data", *where, "-F", *map(str, self.options)]

    def url(self, database):
        return f"postgresql://risk:{quote(self.password, safe='')}@{LOOPBACK}:{self.port}/{database}"

    def answers(self):
        psycopg.connect(self.url("postgres")).close()
        return True

    def execute(self, statement, url=None):
        with psycopg.connect(url or self.url("postgres"), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def new_store(self):
        name = f"store_{uuid.uuid4().hex[:8]}"
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def stop(self):
        """Without waiting for clients to leave, and taking its child processes with it."""
        if self.process:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait(60)

    kill = stop
