"""Each client reads under each kind of security, tokens included."""

import json
import ssl
import threading
import time
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

import pytest

from rangerisk.errors import RangeRiskError
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.confluent_consumer import ConfluentConsumer
from rangerisk_connectors.settings import Settings
from support.feeds import joined, on_both_clients, poll_until, read, send_prices
from support.servers import LOOPBACK, Certificates, free_port, wait_for

SECRET = "s3cret: of+the/client"


def unsigned_token(life, scope="ticks"):
    parts = {"alg": "none"}, {"sub": "app", "scope": scope, "exp": time.time() + life}
    return "".join(urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


class _Grant(BaseHTTPRequestHandler):
    def do_POST(self):
        server, form = self.server, parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = list(map(unquote_plus, b64decode(self.headers["Authorization"][6:]).decode().split(":")))
        known = login == ["app", SECRET] and form["grant_type"] == ["client_credentials"]
        server.asked += 1
        self.send_response(server.status if known else 401)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        answer = {"access_token": unsigned_token(server.life, form["scope"][0]), "expires_in": server.life}
        self.wfile.write(server.body or json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def issuer(certificates):
    with ThreadingHTTPServer((LOOPBACK, free_port()), _Grant) as server:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificates.server, certificates.server_key)
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.life, server.status, server.body, server.asked = 600, 200, None, 0
        url = f"https://{LOOPBACK}:{server.server_port}/token"
        server.grant = {"token_url": url, "username": "app", "password": SECRET, "scope": "ticks"}
        server.grant["mechanism"] = "OAUTHBEARER"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def cluster_on(kafka, kafka_client, certificates):
    kafka.require("speak TLS or SASL")
    topic = kafka.new_topic(1)

    def cluster(listener, **security):
        trust = {"ca_file": certificates.ca} if listener.endswith("SSL") else {}
        address, security = f"{LOOPBACK}:{kafka.ports[listener]}", {"protocol": listener} | trust | security
        return Cluster(Settings(kafka=address, topic=topic, kafka_security=security))

    return cluster


@on_both_clients
def test_passwords_certificates_and_a_token_file(cluster_on, kafka, certificates, tmp_path):
    user, own = {"username": kafka.username, "password": kafka.password}, certificates
    (both := tmp_path / "both.pem").write_text(own.client.read_text() + own.client_key.read_text())
    (token := tmp_path / "token").write_text(unsigned_token(600) + "\n")
    send_prices(cluster_on("PLAINTEXT"), [7])
    for cluster in (
        cluster_on(
            "SSL", cert_file=own.client, key_file=own.locked_client_key, key_password=own.key_password
        ),
        cluster_on("SSL", cert_file=both),
        cluster_on("SASL_SSL", mechanism="PLAIN", **user),
        cluster_on("SASL_SSL", mechanism="SCRAM-SHA-512", **user),
        cluster_on("SASL_PLAINTEXT", mechanism="SCRAM-SHA-256", **user),
        cluster_on("SASL_SSL", mechanism="OAUTHBEARER", token_file=token, extensions={"pool": "a-1"}),
    ):
        with joined(cluster) as feed:
            feed.seek({f"{cluster.topic}:0": None})
            assert read(feed, 1) == [7]


def test_confluent_kafka_checks_the_broker_and_says_why_it_is_refused(cluster_on, kafka, issuer, tmp_path):
    """By itself: in a worker, the probe on kafka-python is refused first."""
    user = {"username": kafka.username, "password": kafka.password}
    (folder := tmp_path / "stranger").mkdir()
    for security, words in (
        (user | {"password": SECRET}, "refuses the user 'app'"),
        (user | {"ca_file": Certificates(folder).ca}, "not trusted"),
        (user | {"ca_file": None}, "not trusted"),
        (issuer.grant | {"scope": "other"}, "refuses the token"),
    ):
        consumer = ConfluentConsumer(cluster_on("SASL_SSL", **security), "group", 10)
        with pytest.raises(RangeRiskError, match=words) as refusal:
            wait_for(lambda consumer=consumer: not consumer.poll(0.2), "a refusal", 20)
        consumer.close()
        assert SECRET not in str(refusal.value)


@on_both_clients
def test_reading_outlasts_a_token_and_an_outage_of_its_server(cluster_on, issuer):
    issuer.life, plain = 6, cluster_on("PLAINTEXT")
    with joined(cluster := cluster_on("SASL_SSL", **issuer.grant)) as feed:
        feed.seek({f"{cluster.topic}:0": None})
        member, until = feed.assignment(), time.time() + issuer.life + 1
        poll_until(feed, lambda: time.time() > until, "the first token's end")
        # Only a client that is polled renews its token.
        threading.Thread(target=send_prices, args=(plain, [1])).start()
        assert read(feed, 1) == [1]
        assert feed.assignment() == member and 2 <= issuer.asked <= 8

        issuer.status = 503
        poll_until(feed, lambda: "answered 503" in (feed.problem or ""), "the last token's end")
        issuer.status, issuer.life = 200, 600
        send_prices(plain, [2])

        def reads_on():
            nonlocal member
            if (assignment := feed.assignment()) and assignment != member:
                member = assignment
                feed.seek({f"{cluster.topic}:0": 1})
            return [delivery.batch.price.tolist() for delivery in feed.poll(0.2)] == [[2]]

        wait_for(reads_on, lambda: f"the next tick: {feed.problem}")


def test_each_fault_of_a_token_is_named(cluster_on, issuer, tmp_path):
    def fault(**changes):
        with pytest.raises(RangeRiskError) as refusal:
            send_prices(cluster_on("SASL_SSL", **issuer.grant | changes), [1])
        assert SECRET not in str(refusal.value) and "eyJ" not in str(refusal.value)
        return str(refusal.value)

    def file_fault(text):
        (path := tmp_path / "token").write_text(text)
        return fault(token_url=None, username=None, password=None, scope=None, token_file=path)

    assert "answered 401: check kafka_security.username" in fault(password="wrong")
    assert "refuses the token" in fault(scope="other")
    assert "does not answer" in fault(token_url=f"http://{LOOPBACK}:{free_port()}/token")
    assert "certificate verify failed" in fault(ca_file=None)
    assert "must be like https://" in fault(token_url=str(tmp_path))
    assert "either" in fault(token_url=None)
    assert "id and secret" in fault(password=None)
    assert "to be OAUTHBEARER" in fault(mechanism="PLAIN")
    assert "SASL_SSL or SASL_PLAINTEXT" in fault(protocol="SSL")
    assert "letters alone" in fault(extensions={"auth": "x"})
    assert "has expired" in file_fault(unsigned_token(-5))
    assert "gives no bearer token" in file_fault("")
    issuer.body = b"<html>Sign in</html>"
    assert "gives no bearer token" in fault()
    issuer.status = 302
    assert "answered 302" in fault()
