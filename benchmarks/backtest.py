"""`rangerisk backtest --refit-every 1` as a whole process, beside arch's cost a fit times the fits.

Usage: python benchmarks/backtest.py [FILE_OR_FOLDER...]
With no files, the S&P 500 and NASDAQ series that arch ships are used; start-up then dominates.
"""

import fitting  # isort: skip  # first, as it limits the threads of numpy's linear algebra

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import NormalDist

import numpy as np
from arch.data import nasdaq, sp500

from rangerisk.times import iso_day
from rows import show_ratio

TARGET = 120
CHECKED_DAYS = 250
TIMED_FITS = 300


def backtest(*arguments):
    """Its rows, and its CPU and wall seconds."""
    command = [Path(sys.executable).with_name("rangerisk"), "backtest", "--refit-every", "1", "--json"]
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run([*command, *arguments], capture_output=True, text=True)
    after, wall = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - start
    if done.returncode:
        sys.exit(done.stderr)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return [json.loads(line) for line in done.stdout.splitlines()], cpu, wall


def check_against_arch(path):
    """The last days of one series under a model that both have, refitted daily by each."""
    symbol, bars = next(iter(fitting.read_bars([path]).items()))
    returns, quantiles = np.diff(np.log(bars["close"])), []
    for day in range(len(returns) - CHECKED_DAYS, len(returns)):
        window = returns[day - fitting.WINDOW : day]
        variance = fitting.variances(window, *fitting.fit_with_arch(window))[-1]
        quantiles.append(NormalDist().inv_cdf(0.01) * np.sqrt(variance))
    miss = returns[-CHECKED_DAYS:] - quantiles
    breaches, loss = (miss < 0).sum(), np.mean((0.01 - (miss < 0)) * miss)
    start = iso_day(bars["day"][-CHECKED_DAYS])
    ours = backtest(path, "--model", "garch", "--tail", "normal", "--start", start)[0][0]
    print(
        f"{symbol}, GARCH, last {ours['days']} days: {ours['breaches']} breaches, arch {breaches}; ", end=""
    )
    print(f"quantile loss {ours['quantile_loss']:.4e}, arch {loss:.4e}")
    if abs(ours["breaches"] - breaches) > 1 or abs(ours["quantile_loss"] / loss - 1) > 0.02:
        sys.exit("the two backtests disagree, so the times are not comparable")


def measure(paths):
    files = fitting.expand_paths(paths)
    check_against_arch(files[0])
    backtest(files[0])  # numba compiles once for each install
    days = fitting.spread_windows(fitting.read_bars(files).values(), TIMED_FITS)
    returns = days.jump + days.close
    # Half of arch's fits come before and half after, so that a change in the machine's load falls on both.
    before = fitting.cpu_time(lambda: list(map(fitting.fit_with_arch, returns[::2])))[0]
    rows, cpu, wall = backtest(*files)
    after = fitting.cpu_time(lambda: list(map(fitting.fit_with_arch, returns[1::2])))[0]
    fits, each = sum(row["days"] for row in rows), (before + after) / TIMED_FITS
    print(f"{len(rows)} series, {fits:,} fits of {rows[0]['model']} with the {rows[0]['tail']} tail")
    details = f"{cpu:.1f} s of CPU ({wall:.1f} s on the clock), start-up and reading included; "
    details += f"arch {each * fits:.0f} s, at {each * 1e3:.1f} ms a fit"
    show_ratio("a backtest with daily refits, against arch", each * fits / cpu, TARGET, details)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name, source in (("SP500", sp500), ("NASDAQ", nasdaq)):
            source.load().to_csv(Path(folder, f"{name}.csv"))
        measure(sys.argv[1:] or [folder])


if __name__ == "__main__":
    main()
