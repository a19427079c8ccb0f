import os

import pytest

from support.servers import LOOPBACK, Certificates, PostgresServer, RedisServer, best_broker

pytest.register_assert_rewrite("support.trial")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if broker := (getattr(item, "funcargs", None) or {}).get("kafka"):
        report.broker = broker.description  # reports are what xdist's workers send home
    return report


def pytest_terminal_summary(terminalreporter):
    reports = (report for group in terminalreporter.stats.values() for report in group)
    for broker in sorted({report.broker for report in reports if hasattr(report, "broker")}):
        terminalreporter.write_line(f"The broker was {broker}.")


@pytest.fixture(autouse=True, scope="session")
def _no_outside_settings():
    """No test or fixture may reach a store, Redis or webhook that the developer has configured."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("RANGERISK_", "PG")):
                patch.delenv(name)
        patch.setenv("no_proxy", f"{LOOPBACK},localhost,{os.environ.get('no_proxy', '')}")
        yield


@pytest.fixture(autouse=True, scope="session")
def _away_from_the_checkout(tmp_path_factory):
    """Where a rangerisk.toml may lie. This covers the fixtures that outlive a test."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("session"))
        yield


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def kafka(certificates):
    with best_broker(certificates) as server:
        yield server


@pytest.fixture(scope="session")
def postgres(certificates):
    with PostgresServer(certificates=certificates) as server:
        yield server


@pytest.fixture
def redis_server():
    with RedisServer() as server:
        yield server
