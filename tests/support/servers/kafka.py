"""Apache Kafka, fetched by Maven, and a stand-in for machines without Java."""

import fcntl
import os
import subprocess
import uuid
from base64 import urlsafe_b64encode
from contextlib import closing
from functools import cache
from pathlib import Path

from kafka.admin import UserScramCredentialUpsertion

from kafka import KafkaAdminClient
from support.data import ROOT
from support.programs import all_required, find_program, locate, unavailable
from support.servers.base import LOOPBACK, Server, free_port


class NoApacheKafka(Exception):
    pass


@cache
def kafka_classpath():
    pom = ROOT / "tests" / "kafka" / "pom.xml"
    listing = pom.with_name("target") / "classpath"
    if missing := [name for name in ("java", "mvn") if not locate(name)]:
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
        self.cluster = urlsafe_b64encode(bytes(1) + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        self._format(settings)

    def _format(self, settings):
        self.settings, self.properties = settings, self.folder / "server.properties"
        self.properties.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        storage = self._java("kafka.tools.StorageTool", "format", "-t", self.cluster, "-c", self.properties)
        done = subprocess.run(storage, capture_output=True, text=True)
        assert done.returncode == 0, f"Kafka refuses its settings:\n{done.stdout}{done.stderr}"

    def _java(self, *arguments):
        options = "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
        return [find_program("java"), *options, quiet, "-cp", kafka_classpath(), *map(str, arguments)]

    def command(self):
        return self._java("kafka.Kafka", self.properties)


class SecondKafkaServer(KafkaServer):
    """Broker 2 of a running server's cluster, with an open port alone."""

    def __init__(self, first):
        Broker.__init__(self)
        self.cluster = first.cluster
        own = {"process.roles": "broker", "node.id": 2, "listeners": f"PLAINTEXT://{self.address}"}
        self._format(first.settings | own | {"log.dirs": self.folder / "data"})

    def answers(self):
        with self.admin() as admin:
            return len(admin.describe_cluster()["brokers"]) == 2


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
            # It takes unsigned tokens that are unexpired and have this scope.
            "oauthbearer": f"{modules}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="ticks";',
        }
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": certificates.ca,
            "listener.name.ssl.ssl.client.auth": "required",
            "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "SCRAM-SHA-256",
            "sasl.enabled.mechanisms": ",".join(logins).upper(),
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,  # or at a token's end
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
        self._program = Path(find_program("noida-db"))
        super().__init__()
        self.description = f"the stand-in noida-db, not Apache Kafka ({reason})"

    def require(self, ability):
        unavailable(f"the stand-in broker cannot {ability}")

    def command(self):
        where = "--host", LOOPBACK, "--kafka-port", str(self.port), "--data-dir", self.folder / "data"
        return [self._program, "start", "--only", "kafka", *where]


def best_broker(certificates):
    """Apache Kafka, with TLS and SASL if there are `certificates`, or else the stand-in."""
    try:
        return SecuredKafkaServer(certificates) if certificates else KafkaServer()
    except NoApacheKafka as reason:
        assert not all_required(), f"Apache Kafka is required, but {reason}"
        return StandInBroker(reason)
