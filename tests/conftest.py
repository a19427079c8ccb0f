import os

import pytest

from support import quick
from support.programs import locate
from support.servers import LOOPBACK, Certificates, PostgresServer, RedisServer, best_broker

pytest.register_assert_rewrite("support.trial")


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
def _certificates_if_possible(request):
    """The shared servers also serve the many tests that need no TLS."""
    quick.leave_out("needs a server")
    return request.getfixturevalue("certificates") if locate("openssl") else None


@pytest.fixture(scope="session")
def kafka(_certificates_if_possible):
    with best_broker(_certificates_if_possible) as server:
        yield server


@pytest.fixture(scope="session")
def postgres(_certificates_if_possible):
    with PostgresServer(certificates=_certificates_if_possible) as server:
        yield server


@pytest.fixture
def redis_server():
    with RedisServer() as server:
        yield server
