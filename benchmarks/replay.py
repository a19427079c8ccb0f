"""`replay` of a Parquet file, beside pandas making the same bars and realized variance."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from harness import (
    RANGERISK,
    VOLATILITY,
    measure,
    peer,
    require,
    store_with_history,
    stored_bars,
    symbol_names,
)
from rangerisk.evaluation.simulation import simulate_ticks
from rangerisk.market.calendars import Calendars
from rows import show_ratio

LAST_DAY = 19783  # 2024-03-01
SYMBOLS, SESSIONS = symbol_names(100), 10
COLUMNS = ("open", "high", "low", "close", "realized_variance")


def write_ticks(path, total):
    rng, price = np.random.default_rng(2), np.full(len(SYMBOLS), 100.0)
    schema = pa.schema({"symbol": pa.string(), "ts": pa.timestamp("ns", "UTC"), "price": pa.float64()})
    with pq.ParquetWriter(path, schema) as writer:
        for session in Calendars({}).get("XNYS").sessions_between(LAST_DAY + 1, LAST_DAY + 20)[:SESSIONS]:
            each = total // SESSIONS // len(SYMBOLS)
            ticks = simulate_ticks(rng, SYMBOLS, VOLATILITY, price, session.open, session.close, each)
            price[ticks.symbol] = ticks.price
            writer.write_table(
                pa.table([pa.array(SYMBOLS).take(ticks.symbol), ticks.ts, ticks.price.round(4)], schema)
            )


def run(folder, total):
    ticks, store = folder / "ticks.parquet", shutil.copy(folder / "history.db", folder / "replayed.db")
    write_ticks(ticks, total)
    ours, (theirs, table) = (
        measure(RANGERISK, "replay", ticks, "--store", store),
        peer("pandas_bars.py", ticks),
    )
    bars = stored_bars(store, SYMBOLS, LAST_DAY + 1)
    for name in COLUMNS:
        require(
            np.allclose(bars[name].ravel(), table[name], rtol=1e-9, atol=0),
            f"the {name} differs from pandas's",
        )
    return ours, theirs


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store_with_history(folder / "history.db", len(SYMBOLS), LAST_DAY)
        run(folder, 200_000)  # fills numba's cache
        small, _ = run(folder, 2_000_000)
        ours, theirs = run(folder, 20_000_000)
    print(f"replay of 2 million ticks: {small.cpu:.1f} s of CPU, {small.megabytes:.0f} MB")
    details = f"{ours.cpu:.1f} s of CPU against {theirs.cpu:.1f} s"
    show_ratio("replay of 20 million ticks against pandas", theirs.cpu / ours.cpu, 2, details)
    details = f"{ours.megabytes:.0f} MB against {theirs.megabytes:.0f} MB"
    show_ratio("pandas's memory over replay's", theirs.megabytes / ours.megabytes, 4, details)


if __name__ == "__main__":
    main()
