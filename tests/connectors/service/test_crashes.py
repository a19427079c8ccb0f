"""Workers die, stop, join, freeze and leave. The results stay those of an undisturbed run."""

import os
import re
import signal

import pytest

from rangerisk_connectors.store.database import Database
from support.feeds import CLIENTS, on_both_clients
from support.results import status
from support.trial import DAYS, NO_ROUTINE_CHECKPOINTS, redis_never_going_back, stream


def holders(trial):
    return {int(row["worker"].rpartition(":")[2]) for row in status(trial.store)["partitions"]}


@on_both_clients
def test_kill_9_loses_nothing_and_sigterm_drains(trial):
    trial.kafka.require("evict a killed consumer")
    with redis_never_going_back(trial.redis):
        first = trial.start(**NO_ROUTINE_CHECKPOINTS)
        for day in (1.1, 1.8):  # a close, which is stored, and then a shock, whose alerts alone are
            trial.send(day)
            trial.wait_until_shown(first)
        assert 0 < status(trial.store)["ticks"] < trial.sent
        first.kill()

        trial.send(DAYS - 0.5)
        published = trial.redis.xinfo_stream("rangerisk:feed")["last-generated-id"]
        second = trial.start()
        second.wait_for(lambda: trial.redis.xread({"rangerisk:feed": published}, block=1000), "a close")
        second.kill()  # in the thick of the backlog's closes and refits

        third = trial.start(**NO_ROUTINE_CHECKPOINTS)
        trial.wait_until_shown(third)
        trial.send(DAYS)
        trial.wait_until_shown(third)
        assert status(trial.store)["ticks"] < trial.sent  # so only the drain can store the rest
        trial.finish(third)
    assert trial.committed_offsets() == trial.offsets()


@pytest.mark.parametrize(
    ("empty_store", "kafka_client", "other_client"),
    [("sqlite", *CLIENTS), ("postgres", *CLIENTS[::-1])],
    indirect=["empty_store", "kafka_client"],
)
def test_workers_join_freeze_and_leave(trial, receiver, other_client):
    """Each client takes each part once, in a group with the other."""
    trial.kafka.require("evict a frozen consumer")
    hook = {"RANGERISK_WEBHOOK": receiver.url}

    def all_alerts_posted():
        return receiver.accepted == stream(trial.redis, "alerts")

    with redis_never_going_back(trial.redis):
        first = trial.start(**hook, **NO_ROUTINE_CHECKPOINTS)
        trial.send(0.8)
        trial.wait_until_shown(first)
        second = trial.start(**hook, RANGERISK_KAFKA_CLIENT=other_client)
        both = {first.process.pid, second.process.pid}
        second.wait_for(lambda: holders(trial) == both, "a share of the partitions")
        for day in (2.1, 2.4):
            trial.send(day)
            trial.wait_until_shown(first)
        first.wait_for(all_alerts_posted, "the webhook")
        assert first.metric("rangerisk_ticks_total") and second.metric("rangerisk_ticks_total")

        # On SQLite a process frozen inside a write would hold up the other, so this holds the lock.
        with Database(trial.store) as database, database.writing():
            assert status(trial.store)["ticks"] < trial.sent  # it freezes with ticks that it has not stored
            first.process.send_signal(signal.SIGSTOP)
            os.waitpid(first.process.pid, os.WUNTRACED)
        trial.send(3.5)
        trial.wait_until_stored(second)
        assert holders(trial) == {second.process.pid}

        stored, logged = status(trial.store), len(first.log)
        first.process.send_signal(signal.SIGCONT)
        first.wait_for(lambda: holders(trial) == both, "its return to the group")
        assert re.search("has taken|next owner was quicker", first.log[logged:])  # so it did try to write
        for name in ("ticks", "accepted", "rejects", "alerts", "last_close", "last_refit", "feeds"):
            assert status(trial.store)[name] == stored[name]

        trial.send(4.6)
        trial.wait_until_shown(second)
        assert second.terminate() == 0
        trial.send(DAYS)
        trial.wait_until_shown(first)
        first.wait_for(all_alerts_posted, lambda: f"each alert once, not {receiver.accepted}")
        trial.finish(first)
