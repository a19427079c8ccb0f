"""Seeded schedules of faults, each compared with the undisturbed run. One in eight is on PostgreSQL."""

import os

import pytest

from support.safety_checks import CHECKS, failures, removed
from support.schedules import Schedules, impatient
from support.servers import RedisServer

SCHEDULES = int(os.environ.get("SCHEDULES", 160))
ON_POSTGRES = SCHEDULES // 8


@pytest.fixture(scope="module")
def redis():
    with RedisServer() as server:
        yield server


@pytest.fixture(scope="module")
def schedules(tmp_path_factory, redis):
    folder = tmp_path_factory.mktemp("simulation")
    made = Schedules(folder, redis, str(folder / "run.db"))
    with made.database:
        yield made


@pytest.fixture(scope="module")
def on_postgres(tmp_path_factory, redis, postgres):
    made = Schedules(tmp_path_factory.mktemp("simulation"), redis, impatient(postgres))
    with made.database:
        yield made


@pytest.mark.parametrize("kind", ["backlog", "live"])
def test_the_undisturbed_run_meets_every_case(schedules, kind):
    outcome = schedules.undisturbed[kind]
    assert {f"reject:{name}" for name in ("off_market", "future", "repeat", "cancelled")} <= outcome[
        "counts"
    ].keys()
    assert outcome["counts"]["closes"] == 16
    assert {record["stage"] for record in outcome["records"]} == {"close", "refit", "restated"}
    assert {alert["kind"] for alert in outcome["alerts"]} == {"vol_spike", "var_breach", "data_quality"}
    statuses = {value["symbol"]: value["status"] for value in outcome["redis"].values() if "symbol" in value}
    assert statuses == {
        "ABC": "ok",
        "BTC": "ok",
        "GAPPY": "ok",
        "HALT": "stale",
        "IDLE": "stale",
        "SPLIT": "review",
    }


@pytest.mark.parametrize("seed", range(ON_POSTGRES, SCHEDULES))
def test_faults_change_nothing(schedules, seed):
    schedules.check(seed)


@pytest.mark.parametrize("seed", range(ON_POSTGRES))
def test_faults_change_nothing_on_postgres(on_postgres, seed):
    on_postgres.check(seed)


@pytest.mark.slow
def test_many_schedules_would_catch_a_store_without_fencing(schedules):
    failed, _ = failures(schedules, CHECKS["epoch at a commit"], most=20, enough=2)
    assert len(failed) == 2


@pytest.mark.parametrize("name", CHECKS)
def test_each_safety_check_is_where_the_script_looks_for_it(name):
    with removed(CHECKS[name]):  # which asserts that it finds the text
        pass
