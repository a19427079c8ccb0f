"""The manual's backup and restore."""

import sqlite3
import subprocess
from contextlib import closing

import pytest

from support.cli import cli
from support.trial import DAYS, outcome


def test_a_backup_taken_under_a_worker_leads_to_the_same_numbers(trial, tmp_path):
    backup, first = tmp_path / "backup.db", trial.start()
    trial.send(1.5)
    trial.wait_until_stored(first)
    with closing(sqlite3.connect(trial.store)) as connection:
        connection.execute(f"VACUUM INTO '{backup}'")
    trial.send(4.5)
    trial.wait_until_stored(first)
    assert first.terminate() == 0

    trial.store = backup
    trial.redis.flushdb()
    trial.finish(trial.start())
    with closing(sqlite3.connect(backup)) as connection:  # in the copy's own mode, readers block writers
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)


@pytest.mark.parametrize("empty_store", ["postgres"], indirect=True)
def test_a_dump_of_postgres_carries_on_from_mid_session(market, postgres, store, tmp_path):
    dump, restored = tmp_path / "backup.dump", postgres.new_store()
    cli("replay", market.write(tmp_path / "first.csv", 0, 1.5), "--keep-open", "--store", store)
    subprocess.run([postgres.programs / "pg_dump", "--format=custom", f"--file={dump}", store], check=True)
    subprocess.run([postgres.programs / "pg_restore", "--dbname", restored, dump], check=True)
    cli("replay", market.write(tmp_path / "rest.csv", 1.5, DAYS), "--keep-open", "--store", restored)
    assert outcome(restored) == market.undisturbed(True)
