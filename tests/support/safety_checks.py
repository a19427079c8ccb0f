"""Takes out each safety check in turn, and counts the fault schedules that then fail.

Usage, from tests: python -m support.safety_checks [SCHEDULES [ENOUGH_FAILURES [NAME...]]]
"""

import inspect
import logging
import sys
import tempfile
import textwrap
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from rangerisk.stream.checkpoints import Checkpoints
from rangerisk.symbols import drafts
from rangerisk.symbols.refit import Refits
from rangerisk.symbols.store import Changes
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.worker.partition_run import PartitionRun
from rangerisk_connectors.redis import connection
from rangerisk_connectors.store import journal, saved_sessions, sql_store
from rangerisk_connectors.store.sql_store import SqlStore
from support.schedules import Schedules, impatient
from support.servers import PostgresServer, RedisServer


class Check(NamedTuple):
    place: object  # a function, or the name of a Redis script
    text: str
    without: str
    on_postgres: bool = False


CHECKS = {
    "epoch at a commit": Check(SqlStore.commit, "checks.check_epochs(stored, epochs)", "pass"),
    "holder at an alert": Check(SqlStore.add_alerts, "checks.check_held(", "slice("),
    "epoch at a reload": Check(PartitionRun.__init__, "partition.epoch != epochs[name]", "False"),
    "lost checkpoint": Check(SqlStore.commit, "checks.check_last_saved(", "slice("),
    "changed state": Check(sql_store._write_states, "accounts.version <= ?", "0 <= ?"),
    "moved symbol": Check(SqlStore.commit, "checks.check_owners(", "slice("),
    "adopted session": Check(SqlStore.commit, "checks.check_adopted(", "slice("),
    "alert raised before": Check(journal.append_alerts, "(alert.id, alert.level) not in known", "True"),
    "outdated refit": Check(Refits._finish, "state is not asked or state.edition != edition or ", ""),
    "outdated patch": Check(saved_sessions._older_than, "copy[2] < version", "True"),
    "inherited patch": Check(Checkpoints.loaded, "kept.patched", "False"),
    "changed meanwhile": Check(UnitOfWork.commit, "state.symbol in self.changes.states", "False"),
    "states as they were": Check(UnitOfWork.commit, "changes.encode()", "pass"),
    "read after the write": Check(UnitOfWork.store.fget, "self._writing.result()", "pass"),
    "state of a draft": Check(
        drafts.close_by_drafts, "draft.before == state", "draft.before.last_day == state.last_day"
    ),
    "bar of a draft": Check(drafts.close_by_drafts, "draft.after.last_bar == bar", "True"),
    "encoding of a draft": Check(Changes.encode, "own.state == self.states[s]", "True"),
    "numbering in turn": Check(SqlStore.commit, "_number(", "slice(", on_postgres=True),
    "Redis's cursor": Check("publish", "~= ARGV[1] then", "== false then"),
    "Redis's order": Check("guards", "if held and is_older(", "if false and is_older("),
    "Redis's epoch": Check("show", "held > tonumber(ARGV[2])", "false"),
}


@contextmanager
def removed(check):
    if isinstance(check.place, str):
        read = Path.read_text
        assert check.text in Path(connection.__file__).with_name(f"{check.place}.lua").read_text()
        with patch.object(
            Path, "read_text", lambda *a, **k: read(*a, **k).replace(check.text, check.without)
        ):
            yield
        return
    function, names = check.place, {}
    source, code = textwrap.dedent(inspect.getsource(function)), function.__code__
    assert source.count(check.text) == 1
    exec(source.replace(check.text, check.without), function.__globals__, names)
    made = names[function.__name__]
    function.__code__ = getattr(made, "fget", made).__code__
    try:
        yield
    finally:
        function.__code__ = code


def failures(schedules, check, most, enough):
    """The seeds that fail without the check and pass with it, and how many were tried."""
    failed = []
    for seed in range(most):
        try:
            with removed(check):
                schedules.check(seed)
        except Exception:
            schedules.check(seed)
            failed.append(seed)
            if len(failed) == enough:
                break
    return failed, seed + 1


def main(most=200, enough=3, *names):
    logging.disable()
    unnoticed = []
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        RedisServer() as redis,
        PostgresServer() as postgres,
    ):
        stores = {False: "run.db", True: impatient(postgres)}
        made = {}
        for name in names or CHECKS:
            where = CHECKS[name].on_postgres
            if where not in made:
                made[where] = Schedules(Path(tempfile.mkdtemp(dir=folder)), redis, stores[where])
            failed, tried = failures(made[where], CHECKS[name], int(most), int(enough))
            print(f"{name}: {len(failed)} of the first {tried} schedules fail without it", flush=True)
            unnoticed += [] if failed else [name]
    sys.exit(f"not noticed: {', '.join(unnoticed)}" if unnoticed else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
