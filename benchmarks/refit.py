"""`refit` of many symbols, from the store to Redis, beside arch's cost for as many fits."""

import json
import tempfile
from pathlib import Path

import numpy as np

from harness import RANGERISK, measure, peer, require, store_with_history, symbol_names
from rows import show_ratio
from support.servers import RedisServer

LAST_DAY = 19783  # 2024-03-01
SAMPLE = 200


def run(folder, count):
    store, sample = folder / f"{count}.db", symbol_names(SAMPLE)
    bars = store_with_history(store, count, LAST_DAY)
    np.save(folder / "returns.npy", np.diff(np.log(bars["close"][:SAMPLE])))
    _, arch = peer("arch_fits.py", folder / "returns.npy")
    records = measure(RANGERISK, "refit", *sample, "--store", store, "--model", "garch", "--json").output
    ours = np.array([json.loads(line)["variance"] for line in records.splitlines()])
    require(np.median(np.abs(ours / arch["variances"] - 1)) < 1e-3, "the GARCH forecasts differ from arch's")

    with RedisServer() as redis:
        cost = measure(RANGERISK, "refit", "--store", store, "--redis", redis.url)
        require(len(redis.client.keys("rangerisk:var:*")) == count, "records are missing from Redis")
    details = f"{cost.cpu:.1f} s of CPU, {cost.wall:.1f} s of wall time, {cost.megabytes:.0f} MB"
    details += f"; arch takes {arch['seconds_a_fit'] * 1000:.1f} ms a fit"
    return arch["seconds_a_fit"] * count / cost.cpu, details, store


def main():
    with tempfile.TemporaryDirectory() as folder:
        print(f"refit of 1,000 symbols: {run(Path(folder), 1000)[1]}")
        ratio, details, store = run(Path(folder), 10_000)
        show_ratio("refit of 10,000 symbols against arch", ratio, 10, details)
        for command in (["--help"], ["var", "S00001", "--store", store], ["var", "--store", store]):
            print(
                f"{' '.join(command[: -2 or None]) or command[0]}: {measure(RANGERISK, *command).wall:.2f} s"
            )


if __name__ == "__main__":
    main()
