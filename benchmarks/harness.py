"""What the engine's benchmarks share: a simulated market, measured processes, and how figures are shown."""

import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rangerisk.evaluation.simulation import simulate_bars, simulate_volatility
from rangerisk.market.bars import unpack
from rangerisk.market.calendars import Calendars
from rangerisk.symbols.history import merge_bars
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import flags_only

HERE = Path(__file__).resolve().parent
PEER_PYTHON = HERE.parent / ".venv-peers" / "bin" / "python"
RANGERISK = Path(sys.executable).with_name("rangerisk")
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("RANGERISK_")}
VOLATILITY = 0.01

sys.path.append(str(HERE.parent / "tests"))  # for the servers that the tests use


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float
    output: str


class Child:
    """A process, run away from any rangerisk.toml."""

    def __init__(self, *command):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = (Path(self._folder.name, name) for name in ("out", "err"))
        self._started = time.perf_counter()
        with self._out.open("w") as out, self._err.open("w") as err:
            options = {"stdout": out, "stderr": err, "cwd": self._folder.name, "env": ENVIRONMENT}
            self.process = subprocess.Popen(list(map(str, command)), **options)
        self._peak = 0.0

    @property
    def log(self):
        return self._err.read_text()

    @property
    def cpu(self):
        """Seconds so far."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def finish(self):
        # The kernel's own tally of peak memory would include this process's, from before the exec.
        while not (ended := os.wait4(self.process.pid, os.WNOHANG))[0]:
            status = Path(f"/proc/{self.process.pid}/status").read_text()
            self._peak = max(
                [
                    self._peak,
                    *(int(line.split()[1]) / 1024 for line in status.splitlines() if "VmHWM" in line),
                ]
            )
            time.sleep(0.01)
        wall, (_, code, usage) = time.perf_counter() - self._started, ended
        self.process.returncode = os.waitstatus_to_exitcode(code)
        require(self.process.returncode == 0, f"{self.process.args} failed:\n{self.log}")
        return Cost(wall, usage.ru_utime + usage.ru_stime, self._peak, self._out.read_text())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self._folder.cleanup()


def measure(*command):
    with Child(*command) as child:
        return child.finish()


def cpu_time(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def peer(script, *arguments):
    """A peer's cost, and the JSON that it prints."""
    cost = measure(PEER_PYTHON, HERE / "peers" / script, *arguments)
    return cost, json.loads(cost.output)


def run_flags(kafka, redis, topic, store):
    group = uuid.uuid4().hex  # a topic may be read again into a new store
    flags = {"kafka": kafka.address, "topic": topic, "group": group, "store": store, "redis": redis.url}
    return [f"--{name}={value}" for name, value in flags.items()]


def require(condition, complaint):
    if not condition:
        sys.exit(f"the benchmark is void: {complaint}")


def symbol_names(count):
    return [f"S{number:05}" for number in range(count)]


def store_with_history(path, count, last_day, calendar="XNYS"):
    """Store 751 simulated bars for each symbol, ending at a price of 100. Gives the first symbols' bars."""
    rng, names = np.random.default_rng(1), symbol_names(count)
    days = [
        session.day for session in Calendars({}).get(calendar).sessions_between(last_day - 1200, last_day)
    ][-751:]
    with Runtime(flags_only(str(path), None, None)) as runtime:
        unit = runtime.unit_of_work()
        for start in reversed(range(0, count, 1000)):
            own = names[start : start + 1000]
            bars = simulate_bars(rng, simulate_volatility(rng, len(own), len(days), VOLATILITY), days)
            scale = 100 / bars["close"][:, -1:]
            for name in ("open", "high", "low", "close"):
                bars[name] *= scale
            for symbol, history in zip(own, bars, strict=True):
                unit.choose_calendar(unit.state(symbol), calendar)
                merge_bars(unit, unit.state(symbol), history, b"")
            unit.commit()
    return bars


def stored_bars(path, symbols, first_day):
    """A (symbols, days) array."""
    with Runtime(flags_only(str(path), None, None)) as runtime:
        packed = runtime.store.read_bars(symbols, first_day)
    return np.stack(
        [bars[bars["day"] >= first_day] for bars in (unpack(packed[symbol]) for symbol in symbols)]
    )
