"""Where the brokers are, and how to sign in to them."""

import re
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from kafka.errors import KafkaError

from kafka import KafkaConsumer, errors
from rangerisk.errors import InputError, MissingExtra, RangeRiskError
from rangerisk_connectors.feeds.kafka.connections import SETUP_TIMEOUT, start_client
from rangerisk_connectors.feeds.kafka.tokens import Tokens
from rangerisk_connectors.settings import KafkaSecurity, Settings, secret

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})")
_TOPIC = re.compile(r"(?!\.\.?$)[a-zA-Z0-9._-]{1,249}")
_LIBRARY_WORDS = re.compile(r"KafkaConnectionError: |\[Error -?\d+\] | \(_ssl\.c:\d+\)")


class Cluster:
    def __init__(self, settings: Settings) -> None:
        if not settings.kafka or not settings.topic:
            raise InputError("name the brokers and the topic: --kafka HOST:PORT --topic TOPIC")
        servers = [server.strip() for server in settings.kafka.split(",")]
        if not all((found := _ADDRESS.fullmatch(server)) and 0 < int(found[2]) < 2**16 for server in servers):
            raise InputError("--kafka takes HOST:PORT, or several with commas between them")
        if not _TOPIC.fullmatch(settings.topic):
            raise InputError(f"{settings.topic!r} cannot be a topic's name: use letters, digits and . _ -")
        self.name, self.topic = ",".join(servers), settings.topic
        self._security, self._chosen_reader = settings.kafka_security, settings.kafka_client
        self.options: dict[str, Any] = {
            "bootstrap_servers": servers,
            "client_id": "rangerisk",
            "reconnect_backoff_max_ms": 2000,
            **_security_options(settings.kafka_security),
        }
        self._tokens: Tokens | None = self.options.get("sasl_oauth_token_provider")

    @property
    def reader(self) -> str:
        """The library that a worker reads with."""
        installed = find_spec("confluent_kafka") is not None
        if self._chosen_reader == "confluent-kafka" and not installed:
            raise MissingExtra('kafka_client = "confluent-kafka"', "fast")
        return self._chosen_reader or ("confluent-kafka" if installed else "kafka-python")

    def client(self, kind: Callable[..., Any], **options: Any) -> Any:
        """A connected consumer, producer or admin client."""
        if self._tokens:
            self._tokens.current()  # inside the client, its failure would pass for the broker's
        return start_client(kind, **self.options, **options)

    def consumer(self, group: str | None, **options: Any) -> Any:
        """One that reads committed records, and only from the offsets that it is given."""
        return self.client(
            KafkaConsumer,
            group_id=group,
            enable_auto_commit=False,
            auto_offset_reset="none",
            allow_auto_create_topics=False,
            isolation_level="read_committed",
            metrics_enabled=False,
            **options,
        )

    def librdkafka_options(self) -> dict[str, Any]:
        """The same brokers and security, for confluent-kafka."""
        security, system = self._security, ssl.get_default_verify_paths()
        options: dict[str, Any] = {
            "bootstrap.servers": self.name,
            "client.id": self.options["client_id"],
            "reconnect.backoff.max.ms": self.options["reconnect_backoff_max_ms"],
            "socket.connection.setup.timeout.ms": 1000 * SETUP_TIMEOUT,
            "socket.keepalive.enable": True,
            "security.protocol": security.protocol,
        }
        if self._tokens:
            self._tokens.current()
            options |= {"sasl.mechanism": security.mechanism, "oauth_cb": self._tokens.for_librdkafka}
        elif security.protocol.startswith("SASL"):
            options["sasl.mechanism"], options["sasl.username"] = security.mechanism, security.username
            options["sasl.password"] = secret(security.password)
        if security.protocol.endswith("SSL"):
            given = {
                "ssl.endpoint.identification.algorithm": "https",
                "ssl.ca.location": security.ca_file or system.cafile or system.capath,
                "ssl.certificate.location": security.cert_file,
                "ssl.key.location": security.key_file or security.cert_file,
                "ssl.key.password": secret(security.key_password),
            }
            options |= {name: str(value) for name, value in given.items() if value}
        return options

    @contextmanager
    def errors_explained(self) -> Iterator[None]:
        try:
            yield
        except (KafkaError, OSError) as error:
            raise RangeRiskError(self.explain(error)) from None

    def explain(self, error: Exception) -> str:
        if isinstance(error, RangeRiskError):
            return str(error)
        text = _LIBRARY_WORDS.sub("", str(error))[:300].strip(": ") or type(error).__name__
        user, protocol = self._security.username, self._security.protocol
        if isinstance(error, errors.SaslAuthenticationFailedError) and self._tokens:
            fault = "refuses the token: check its issuer, audience and scope, and kafka_security.extensions"
        elif isinstance(error, errors.SaslAuthenticationFailedError):
            fault = f"refuses the user {user!r}: check kafka_security.username, password and mechanism"
        elif isinstance(error, errors.UnsupportedSaslMechanismError):
            fault = f"does not offer {self._security.mechanism}: check kafka_security.mechanism"
        elif isinstance(error, errors.IllegalSaslStateError | errors.InvalidReceiveError):
            fault = f"does not take {protocol} on that port: check kafka_security.protocol"
        elif isinstance(error, errors.AuthorizationError) or "AuthorizationFailed" in text:
            fault = f"does not let this user do that ({text}): check the ACLs of the topic and the group"
        elif isinstance(error, errors.LeaderNotAvailableError):
            fault = f"has no leader for any partition of {self.topic}"
        elif isinstance(error, errors.InvalidSessionTimeoutError):
            fault = "refuses the session_timeout: it must be within the broker's group.*.session.timeout.ms"
        elif isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
            fault = f"refuses records this large for {self.topic}: lower --ticks-per-record"
        elif found := re.search("certificate verify failed: (.*?)\\.?$", text):
            fault = f"has a certificate that is not trusted ({found[1]}): check kafka_security.ca_file"
        elif re.search("ALERT_(BAD_CERT|CERT|UNKNOWN_CA)", text):
            fault = "refuses this client's certificate, or wants one: check kafka_security.cert_file"
        elif "DNS Resolution" in text:
            fault = "cannot be found: check the host's name, and the one that the broker advertises"
        elif isinstance(error, errors.KafkaTimeoutError) or re.search("ECONNREFUSED|timed out", text):
            fault = "does not answer: check the address, and that the broker is running"
        elif isinstance(error, errors.KafkaConnectionError):
            fault = (
                f"closed the connection ({text}): "
                f"unless it is restarting, check that it takes {protocol} (kafka_security.protocol)"
            )
            if protocol.endswith("SSL"):  # a hang-up can overtake the alert that gives its reason
                fault += " and this client's certificate, if it wants one (kafka_security.cert_file)"
        else:
            fault = f"reports {text}"
        return f"Kafka at {self.name} {fault}"


def _security_options(security: KafkaSecurity) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": security.protocol}
    if security.mechanism == "OAUTHBEARER":
        if not security.protocol.startswith("SASL"):
            raise InputError("OAUTHBEARER needs kafka_security.protocol to be SASL_SSL or SASL_PLAINTEXT")
        options["sasl_mechanism"], options["sasl_oauth_token_provider"] = security.mechanism, Tokens(security)
    elif security.token_url or security.token_file or security.scope or security.extensions:
        raise InputError("a token needs kafka_security.mechanism to be OAUTHBEARER")
    elif security.protocol.startswith("SASL"):
        if not (security.username and security.password):
            raise InputError(f"{security.protocol} needs kafka_security.username and kafka_security.password")
        options["sasl_mechanism"], options["sasl_plain_username"] = security.mechanism, security.username
        options["sasl_plain_password"] = secret(security.password)
    elif security.username or security.password:
        raise InputError("a Kafka user needs kafka_security.protocol to be SASL_SSL or SASL_PLAINTEXT")
    if security.protocol.endswith("SSL"):
        options["ssl_context"] = _tls_context(security)
    elif security.ca_file or security.cert_file or security.key_file:
        raise InputError("certificates need kafka_security.protocol to be SSL or SASL_SSL")
    return options


def _tls_context(security: KafkaSecurity) -> ssl.SSLContext:
    if security.key_file and not security.cert_file:
        raise InputError("kafka_security.key_file needs kafka_security.cert_file")
    for name in ("ca_file", "cert_file", "key_file"):
        try:
            if path := getattr(security, name):
                path.open().close()
        except OSError as error:
            raise InputError(f"cannot read kafka_security.{name}, {path}: {error.strerror}") from None
    try:
        context = ssl.create_default_context(cafile=security.ca_file)
    except ssl.SSLError:
        raise InputError(f"kafka_security.ca_file, {security.ca_file}, has no PEM certificate") from None
    try:
        if security.cert_file:  # with no password at all, OpenSSL would ask the terminal for one
            context.load_cert_chain(
                security.cert_file, security.key_file, secret(security.key_password) or ""
            )
    except ssl.SSLError:
        raise InputError(
            "cannot load kafka_security.cert_file and key_file: they must be a PEM certificate and its key, "
            "with the right key_password if the key is encrypted"
        ) from None
    return context
