"""The compose file's own commands and settings, as plain processes, with only the addresses changed."""

import json
import re
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, closing
from urllib.parse import urlencode

import pytest
import redis
import yaml

from deploy.files import DEPLOY, check, compose_services, dashboard, read_yaml, rules
from rangerisk.evaluation.demo_market import SYMBOLS
from support.cli import EXECUTABLE, cli
from support.data import ROOT
from support.results import all_records, status
from support.servers import LOOPBACK, RedisServer, Server, find_program, free_port, wait_for
from support.workers import Process, http_get


class Monitor(Server):
    """Prometheus or Alertmanager."""

    def __init__(self, program, *flags):
        super().__init__()
        self.address, self._command = f"{LOOPBACK}:{self.port}", [find_program(program), *flags]

    def command(self):
        return [*self._command, f"--web.listen-address={self.address}"]

    def answers(self):
        return http_get(f"http://{self.address}/-/ready")[0] == 200

    def api(self, path, **query):
        code, text = http_get(f"http://{self.address}/api/{path}?{urlencode(query)}")
        assert code == 200, text
        return json.loads(text)


class Stack:
    def __init__(self, exits, folder, kafka, postgres):
        self._exits, self.services = exits, compose_services(postgres.password)
        self.redis = exits.enter_context(RedisServer())
        self._places = {
            "kafka:19092": kafka.address,
            "ticks": f"ticks-{uuid.uuid4().hex}",  # other tests share the broker
            "redis:6379": f"{LOOPBACK}:{self.redis.port}",
            "rangerisk@postgres:5432/rangerisk": "risk@" + postgres.new_store().partition("@")[2],
            "/var/lib/rangerisk": str(folder),
        }
        self._scraped = {}
        self.seeded = [self.seed(name) for name in ("seed", "postgres-seed")]
        self.engine = self._serve("engine")
        self.workers = [self._serve("worker") for _ in range(self.services["worker"]["deploy"]["replicas"])]
        self.alertmanager = self._alertmanager()
        self.prometheus = self._prometheus(folder)
        self.feed = exits.enter_context(subprocess.Popen([EXECUTABLE, *self._command("feed")]))
        exits.callback(self.feed.kill)

    def seed(self, name):
        with pytest.MonkeyPatch.context() as patch:
            for variable, value in self.environment(name).items():
                patch.setenv(variable, value)
            return cli(*self._command(name))

    def environment(self, name):
        return {key: self._here(value) for key, value in self.services[name].get("environment", {}).items()}

    def _here(self, text):
        for there, here in self._places.items():
            text = text.replace(there, here)
        return text

    def _command(self, name):
        return [self._here(word) for word in self.services[name]["command"]]

    def _serve(self, name):
        env = self.environment(name)
        port = env.pop("RANGERISK_HTTP").removeprefix("0.0.0.0:")
        process = self._exits.enter_context(Process(*self._command(name), env=env, quick=False))
        process.health_check = [
            word.replace(f"{LOOPBACK}:{port}", process.address)
            for word in self.services[name]["healthcheck"]["test"][2:]
        ]
        self._scraped.setdefault(f"{name}:{port}", []).append(process.address)
        return process

    def _alertmanager(self):
        flags = (flag.replace("=/etc/alertmanager", f"={DEPLOY}") for flag in self._command("alertmanager"))
        flags = [flag.replace("=/alertmanager", "=data") for flag in flags]
        assert "--cluster.listen-address=" in flags  # or it would gossip on every interface
        return self._exits.enter_context(Monitor("prometheus-alertmanager", *flags))

    def _prometheus(self, folder):
        config = read_yaml("prometheus/prometheus.yml")
        config["global"] = dict.fromkeys(config["global"], "1s")
        config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [self.alertmanager.address]}]
        for job in config["scrape_configs"]:
            names = [
                f"{name}:{dns['port']}" for dns in job.pop("dns_sd_configs", []) for name in dns["names"]
            ]
            names += [name for group in job.get("static_configs", []) for name in group["targets"]]
            job["static_configs"] = [{"targets": self._scraped[name]} for name in names]
        path = shutil.copytree(DEPLOY / "prometheus", folder / "prometheus") / "prometheus.yml"
        path.write_text(yaml.safe_dump(config))
        return self._exits.enter_context(
            Monitor("prometheus", f"--config.file={path}", "--storage.tsdb.path=data")
        )

    def query(self, expression):
        return self.prometheus.api("v1/query", query=expression)["data"]["result"]


@pytest.fixture(scope="module")
def stack(request, tmp_path_factory):
    for program in ("docker-compose", "prometheus", "prometheus-alertmanager"):  # before anything is started
        find_program(program)
    kafka, postgres = map(request.getfixturevalue, ("kafka", "postgres"))
    # The market trades by the real clock, and a close in the middle would change what is compared.
    wait_for(lambda: time.time() % 86_400 < 86_400 - 120, "midnight, UTC, to pass", 180)
    with ExitStack() as exits:
        stack = Stack(exits, tmp_path_factory.mktemp("stack"), kafka, postgres)
        for process in (stack.engine, *stack.workers):
            process.ready()
        yield stack


def test_both_engines_follow_the_market_and_agree(stack):
    records = []
    for name in ("engine", "worker"):
        with closing(redis.Redis.from_url(stack.environment(name)["RANGERISK_REDIS"])) as client:

            def values(kind, client=client):
                return [
                    json.loads(text or "{}") for text in client.mget(f"rangerisk:{kind}:{s}" for s in SYMBOLS)
                ]

            stack.engine.wait_for(
                lambda: all(live.get("closed") is False for live in values("live")), "ticks"
            )
            records.append(
                [(record["session"], record["status"], record["levels"]) for record in values("var")]
            )
    assert records[0] == records[1]
    assert {state for _, state, _ in records[0]} == {"ok"}
    for process in (stack.engine, *stack.workers):
        process.wait_for(
            lambda process=process: process.metric("rangerisk_accepted_ticks_total"), "its share"
        )
    assert stack.feed.poll() is None


def test_the_health_check_tells_ready_from_not(stack):
    check(sys.executable, *stack.engine.ready().health_check)
    elsewhere = [
        word.replace(stack.engine.address, f"{LOOPBACK}:{free_port()}") for word in stack.engine.health_check
    ]
    assert subprocess.run([sys.executable, *elsewhere], capture_output=True).returncode


def test_seeding_again_changes_nothing(stack):
    store = stack.environment("engine")["RANGERISK_STORE"]
    before = all_records(store)
    assert "closes" in stack.seeded[0].err and "closes" not in stack.seed("seed").err
    assert all_records(store) == before
    assert status(store)["rejects"].get("late", 0) == 0


def test_every_metric_that_is_named_exists_and_is_documented(stack):
    page = stack.engine.get("/metrics")[1]
    check("promtool", "check", "metrics", input=page)
    exported = set(re.findall(r"^# TYPE (\S+)", page, re.MULTILINE))
    named = set(re.findall(r"\b(?:rangerisk|process)_\w+", json.dumps([dashboard(), rules()])))
    assert len(named) > 15 and named - exported == set()
    manual = (ROOT / "docs" / "reference" / "metrics.md").read_text()
    own = {name.removeprefix("rangerisk_") for name in exported if name.startswith("rangerisk_")}
    assert {name for name in own | {rule["alert"] for rule in rules()} if f"`{name}" not in manual} == set()


@pytest.mark.parametrize("job", ["rangerisk", "rangerisk-postgres"])
def test_every_panel_gets_data_from_prometheus(stack, job):
    for panel in dashboard()["panels"]:
        (target,) = panel["targets"]
        query = target["expr"].replace("$job", job).replace("$__rate_interval", "1m")
        if "spike_ratio" in query and not stack.engine.metric("rangerisk_spike_ratio"):
            stack.query(query)  # just after midnight, UTC, the session is too young to have one
            continue
        found = wait_for(lambda query=query: stack.query(query), query)
        assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= found[0]["metric"].keys(), (
            query
        )


def test_a_book_over_its_limit_reaches_alertmanager(stack, tmp_path):
    (positions := tmp_path / "positions.csv").write_text("book,symbol,quantity\nreckless,OAK,1000000\n")
    (config := tmp_path / "books.toml").write_text("[books.reckless]\nlimit = 1\n")
    store = stack.environment("engine")["RANGERISK_STORE"]
    cli("positions", "import", positions, "--store", store, "--config", config)
    wanted = {"alertname": "RangeriskBookOverLimit", "book": "reckless", "job": "rangerisk"}
    wait_for(
        lambda: any(wanted.items() <= a["labels"].items() for a in stack.alertmanager.api("v2/alerts")),
        wanted,
    )
    loaded = [rule for group in stack.prometheus.api("v1/rules")["data"]["groups"] for rule in group["rules"]]
    assert len(loaded) == len(rules()) and [rule for rule in loaded if rule["health"] == "err"] == []
