"""Run as a script too: in the tests' own process, other tests have compiled the kernels already."""

import gc
import os
import random
import subprocess
import sys

from numba.core.registry import CPUDispatcher

from rangerisk.times import SECOND
from rangerisk.worker.warmup import compile_kernels
from rangerisk_connectors.store.database import Database
from support.data import ROOT
from support.schedules import END, POLICY, START, SYMBOLS, market, seeded_store
from support.world import World


def test_nothing_is_compiled_at_the_bell(tmp_path, redis_server):
    command = [sys.executable, __file__, seeded_store(tmp_path), redis_server.url]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    )
    assert done.returncode == 0, done.stderr


def compiled():
    kernels = (thing for thing in gc.get_objects() if type(thing) is CPUDispatcher)
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}


if __name__ == "__main__":
    compile_kernels(POLICY)
    before = compiled()
    with Database(sys.argv[1]) as database:
        world = World(database, sys.argv[2], POLICY, SYMBOLS, market(), START, random.Random(0))
        member = world.start()
        while world.now < END:
            world.now += 3600 * SECOND
            member.worker.step()
        world.settle(SECOND)
    assert member.worker.health.counts["closes"] == 16
    assert compiled() == before != set(), [name for name, _ in compiled() - before]
