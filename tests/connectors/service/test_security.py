"""TLS and passwords, against servers that insist on them. No secret is ever shown."""

import json
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from support.cli import cli
from support.servers import LOOPBACK, Certificates, PostgresServer, RedisServer, SecuredKafkaServer, free_port
from support.trial import KEEP_OPEN, Trial
from support.workers import Process

REDIS_PASSWORD, WRONG, HOOK_TOKEN = "p@ss/w0rd-of-the-cache", "wr@ng/w0rd-of-the-user", "t0ken-of-the-hook"
assert all("w0rd-of-the" in word for word in (SecuredKafkaServer.password, PostgresServer.password))


def free_of_secrets(text):
    for part in ("w0rd-of-the", Certificates.key_password, HOOK_TOKEN, "Traceback"):
        assert part not in text
    return text


def error_of(*args):
    result = cli(*args, ok=False)
    free_of_secrets(result.out + result.err)
    return result.err.splitlines()[-1]


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    """An authority that none of the servers knows."""
    return Certificates(tmp_path_factory.mktemp("stranger"))


@pytest.fixture
def secured(certificates, kafka):
    kafka.require("speak TLS or SASL")
    return kafka


@pytest.fixture
def locked_redis(certificates):
    """`url` is its TLS port, which wants a password and a client's certificate."""
    port, own = free_port(), certificates
    tls = "--tls-cert-file", own.server, "--tls-key-file", own.server_key, "--tls-ca-cert-file", own.ca
    with RedisServer("--tls-port", port, *tls, password=REDIS_PASSWORD) as server:
        files = f"ssl_ca_certs={own.ca}&ssl_certfile={own.client}&ssl_keyfile={own.client_key}"
        server.tls_address, server.url = f"{LOOPBACK}:{port}", f"rediss://{LOOPBACK}:{port}/0?{files}"
        yield server


def verified(url, ca):
    return f"{url}?sslmode=verify-full&sslrootcert={ca}"


def without_password(url):
    return url.replace(f":{quote(PostgresServer.password, safe='')}@", "@")


def test_a_worker_with_everything_secured(
    market, secured, postgres, locked_redis, certificates, receiver, tmp_path
):
    postgres.require_tls()
    store = market.seed(postgres.new_store())
    (config := tmp_path / "secure.toml").write_text(f"""
        kafka = "{LOOPBACK}:{secured.ports["SASL_SSL"]}"
        store = "{verified(without_password(store), certificates.ca)}"
        redis = "{locked_redis.url}"
        redis_password = "{REDIS_PASSWORD}"
        webhook = "{receiver.url}?token={HOOK_TOKEN}"
        [kafka_security]
        protocol = "SASL_SSL"
        mechanism = "SCRAM-SHA-512"
        username = "{secured.username}"
        ca_file = "{certificates.ca}"
    """)

    def everything_shown(process):
        pages = (process.get(path)[1] for path in ("/", "/readyz", "/healthz", "/metrics", "/api/v1/status"))
        return process.log + "".join(pages)

    with ExitStack() as exits:
        trial = Trial(market, secured, locked_redis, store, exits)

        def start(**env):
            env = KEEP_OPEN | {"RANGERISK_STORE_PASSWORD": postgres.password} | env
            return exits.enter_context(Process("run", "--config", config, "--topic", trial.topic, env=env))

        refused = start(RANGERISK_KAFKA_SECURITY__PASSWORD=WRONG, RANGERISK_REDIS_PASSWORD=WRONG)
        run = start(RANGERISK_KAFKA_SECURITY__PASSWORD=secured.password)
        assert refused.fault("kafka", f"refuses the user {secured.username!r}") in refused.log
        assert refused.fault("redis", "refuses the password") in refused.log
        free_of_secrets(everything_shown(refused))
        assert refused.terminate() == 0

        run.ready()
        receiver.answers += [503]
        trial.send(2)
        run.wait_for(lambda: receiver.accepted, "an alert")
        assert "answered 503" in free_of_secrets(everything_shown(run))
        sessions = "pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'rangerisk'"
        assert postgres.execute(f"SELECT bool_and(ssl) FROM {sessions}") == [(True,)]
        trial.finish(run)
    for flags in ([], ["--json"]):
        assert LOOPBACK in free_of_secrets(cli("status", "--store", store, *flags).out)


@pytest.fixture
def produce(secured, certificates, stranger, tmp_path, monkeypatch):
    """The arguments that send a tick to a listener, with security settings put in the environment."""
    (path := tmp_path / "tick.csv").write_text("symbol,ts,price\nIBM,2024-03-18T14:00:00Z,100\n")

    def arguments(listener, choices):
        settings = {"protocol": listener} | choices
        if settings["protocol"].endswith("SSL"):
            settings = {"ca_file": "{own.ca}"} | settings
        if settings["protocol"].startswith("SASL"):
            settings = {"username": secured.username, "password": secured.password} | settings
        for name, value in settings.items():
            value = value.format(own=certificates, stranger=stranger)
            monkeypatch.setenv(f"RANGERISK_KAFKA_SECURITY__{name.upper()}", value)
        return (
            "produce",
            path,
            "--kafka",
            f"{LOOPBACK}:{secured.ports[listener]}",
            "--topic",
            "secured",
            "--json",
        )

    return arguments


CLIENT = {"cert_file": "{own.client}", "key_file": "{own.locked_client_key}"}


@pytest.mark.parametrize(
    ("listener", "settings"),
    [
        ("SSL", CLIENT | {"key_password": Certificates.key_password}),
        ("SASL_SSL", {"mechanism": "PLAIN"}),
        ("SASL_PLAINTEXT", {"mechanism": "SCRAM-SHA-256"}),
    ],
)
def test_kafka_lets_the_right_credentials_in(produce, listener, settings):
    assert cli(*produce(listener, settings)).rows[0]["ticks"] == 1


@pytest.mark.parametrize(
    ("listener", "settings", "words"),
    [
        ("SASL_SSL", {"password": WRONG}, "refuses the user 'app'"),
        ("SASL_SSL", {"username": "nobody", "mechanism": "SCRAM-SHA-256"}, "refuses the user 'nobody'"),
        ("SASL_SSL", {"password": ""}, "needs kafka_security.username and kafka_security.password"),
        ("SASL_SSL", {"ca_file": "{stranger.ca}"}, "a certificate that is not trusted"),
        ("SASL_SSL", {"ca_file": "absent.crt"}, "cannot read kafka_security.ca_file, absent.crt"),
        ("SASL_SSL", {"ca_file": "{own.server_key}"}, "has no PEM certificate"),
        ("SASL_SSL", {"protocol": "SSL"}, "kafka_security.protocol"),
        ("SASL_SSL", {"protocol": "PLAINTEXT"}, "kafka_security.protocol"),
        ("SASL_PLAINTEXT", {"mechanism": "PLAIN"}, "does not offer PLAIN"),
        ("PLAINTEXT", {"protocol": "SSL"}, "kafka_security.protocol"),
        ("PLAINTEXT", {"protocol": "SASL_PLAINTEXT"}, "kafka_security.protocol"),
        ("PLAINTEXT", {"password": WRONG}, "a Kafka user needs kafka_security.protocol"),
        ("SSL", {}, "kafka_security.cert_file"),
        ("SSL", {"cert_file": "{stranger.client}", "key_file": "{stranger.client_key}"}, "cert_file"),
        ("SSL", CLIENT | {"key_password": WRONG}, "the right key_password"),
        ("SSL", CLIENT, "the right key_password"),
    ],
)
def test_kafka_says_what_is_wrong(produce, listener, settings, words):
    assert words in error_of(*produce(listener, settings))


def test_redis_says_what_is_wrong(locked_redis, store, certificates, stranger):
    def signed(url, password=REDIS_PASSWORD):
        return url.replace("://", f"://:{quote(password, safe='')}@")

    url, address = locked_redis.url, locked_redis.tls_address
    for wrong, words in {
        url: "it wants a password",
        signed(url, WRONG): "it refuses the password",
        signed(url).replace(str(certificates.ca), str(stranger.ca)): "certificate verify failed",
        signed(url).replace(str(certificates.ca), "absent.crt"): "cannot read absent.crt",
        signed(url).partition("&")[0]: address,  # no certificate of our own
        signed(f"redis://{address}"): "if it takes only TLS, write rediss://",
        f"redis://:{WRONG}@{address}": "percent-encode",
    }.items():
        assert words in error_of("refit", "--store", store, "--redis", wrong)
    assert locked_redis.client.dbsize() == 0
    record = cli("refit", "ASH", "--store", store, "--redis", signed(url), "--json").rows[0]
    assert json.loads(locked_redis.client.get("rangerisk:var:ASH")) == record


def test_postgres_says_what_is_wrong(postgres, certificates, stranger):
    postgres.require_tls()
    url = postgres.new_store()
    bare, address = without_password(url), f"{LOOPBACK}:{postgres.port}"
    for wrong, words in {
        bare: "no password supplied",
        bare.replace("@", f":{quote(WRONG, safe='')}@"): "password authentication failed",
        f"{bare}?password={quote(WRONG, safe='')}": "password authentication failed",
        verified(url, stranger.ca): "certificate verify failed",
        verified(url, "absent.crt"): "absent.crt",
        f"{url}?sslmod=require": "sslmod",
        bare.replace("@", f":{WRONG}@"): "write it as %40",
        f"postgresql://{address}/risk?password={WRONG}": "write it as %40",
        url.replace("://", ":/"): "postgresql://USER@HOST:PORT/DATABASE",
        f"host={LOOPBACK} password={WRONG}": "postgresql://USER@HOST:PORT/DATABASE",
    }.items():
        assert words in error_of("status", "--store", wrong)


def test_run_does_not_wait_for_a_store_that_refuses_its_password(postgres):
    where = "--kafka", f"{LOOPBACK}:{free_port()}", "--topic", "ticks"
    store, env = without_password(postgres.new_store()), {"RANGERISK_STORE_PASSWORD": WRONG}
    with Process("run", *where, "--store", store, env=env) as run:
        assert run.process.wait(90) == 1
        (line,) = free_of_secrets(run.log).splitlines()
    assert "password authentication failed" in line
