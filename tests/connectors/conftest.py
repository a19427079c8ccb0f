from contextlib import ExitStack

import pytest

from support.receiver import Receiver
from support.trial import Market, Trial


@pytest.fixture(scope="session")
def market(tmp_path_factory):
    return Market(tmp_path_factory.mktemp("market"))


@pytest.fixture
def empty_store(request, tmp_path):
    """SQLite, unless the test is parametrized with "postgres"."""
    if getattr(request, "param", "sqlite") == "postgres":
        return request.getfixturevalue("postgres").new_store()
    return str(tmp_path / "risk.db")


@pytest.fixture
def store(market, empty_store):
    return market.seed(empty_store)


@pytest.fixture
def kafka_client(request, monkeypatch):
    """The one that is used by default, unless the test is parametrized with another."""
    if name := getattr(request, "param", None):
        monkeypatch.setenv("RANGERISK_KAFKA_CLIENT", name)
    return name


@pytest.fixture
def trial(market, kafka, kafka_client, redis_server, store):
    with ExitStack() as exits:
        yield Trial(market, kafka, redis_server, store, exits)


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server
