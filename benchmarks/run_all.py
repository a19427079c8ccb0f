"""`make bench`. The first two need daily bars: set MARKET_DATA to a folder with a `daily` folder in it."""

import os
import subprocess
import sys
import tempfile

import books
import latency
import layouts
import refit
import replay
import rows
import scale
import side_by_side
import streaming
from harness import HERE
from support.data import MARKET_DATA

daily = [MARKET_DATA / "daily"] if (MARKET_DATA / "daily").exists() else []
with tempfile.NamedTemporaryFile() as log:
    os.environ[rows.LOG] = log.name
    for script in ("fitting.py", "backtest.py"):
        subprocess.run([sys.executable, HERE / script, *daily], check=True)
    subprocess.run([sys.executable, HERE / "year.py"], check=True)
    for benchmark in (refit, replay, layouts, books, side_by_side, scale, streaming, latency):
        benchmark.main()
    rows.show_table()
