"""Cold GARCH(1,1) fits of real 750-day windows on one core, beside the arch package; and `argarch-har`.

Usage: python benchmarks/fitting.py [FILE_OR_FOLDER...] [--windows N]
With no files, the S&P 500 and NASDAQ series that arch ships are used.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would count against arch's CPU time

import argparse
import sys
import warnings
from dataclasses import replace

import numpy as np
from arch import arch_model
from arch.data import nasdaq, sp500
from scipy.signal import lfilter

from harness import cpu_time
from rangerisk.api.frames import bars_of
from rangerisk.market.bars import make_bars
from rangerisk.risk.forecast import calibrate, warm_up
from rangerisk.spec import ModelSpec
from rangerisk.volatility.dates import Dates, Schedule
from rangerisk.volatility.days import Days
from rangerisk.volatility.extremes import Extremes
from rangerisk.volatility.fitting.windows import fit_windows
from rangerisk.volatility.inputs import read_inputs
from rangerisk.volatility.model import model_for
from rangerisk_connectors.readers.bars.daily import read_daily
from rangerisk_connectors.readers.discover import expand_paths
from rangerisk_connectors.readers.options import ReadOptions
from rows import show_ratio, show_row

WINDOW = ModelSpec.window
TOLERANCE = 0.05
TARGET = 600
LONG_MEMORY_TARGET = 3
ROUNDS = 10
NOT_LINEAR = ("egarch", "component", "lve-garch", "lve-rgarch")


def read_bars(paths):
    """By symbol."""
    if not paths:
        return {"SP500": bars_of(sp500.load())[0], "NASDAQ": bars_of(nasdaq.load())[0]}
    files = [read_daily(path, ReadOptions()) for path in expand_paths(paths)]
    return {symbol: bars for file in files for symbol, bars in file.bars.items()}


def fit_with_arch(returns):
    """Omega, alpha and beta for decimal returns."""
    percent = 100 * returns
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = arch_model(percent, mean="Zero", rescale=False).fit(
            disp="off", backcast=float(np.mean(percent**2)), show_warning=False
        )
    return fit.params.to_numpy() * [1e-4, 1, 1]


def variances(returns, omega, alpha, beta):
    """Of each day and the day after, from the mean squared return."""
    return lfilter([1], [1, -beta], np.append(np.mean(returns**2), omega + alpha * returns**2))


def loglik(returns, params):
    variance = variances(returns, *params)[:-1]
    return -0.5 * np.sum(np.log(2 * np.pi * variance) + returns**2 / variance)


def spread_windows(histories, count):
    every = [bars[first : first + WINDOW + 1] for bars in histories for first in range(len(bars) - WINDOW)]
    days = Days.from_bars(np.stack([every[n] for n in np.linspace(0, len(every) - 1, count).astype(int)]))
    return days.map(np.ascontiguousarray)


def long_memory_cost(days):
    """`argarch-har`'s fit and forecast over `argarch`'s, with all its factors at work."""
    rows, count = days.shape
    day = np.busday_offset("2010-01-04", np.arange(count + 2)).astype(np.int64)
    index = make_bars(day, *[20 + np.sin(day)] * 4)
    seconds = dict.fromkeys(("argarch", "argarch-har"), 0.0)
    # Half of the rows have release dates, and half follow the rule for none.
    schedules = [Schedule((day[-1],), tuple(day[::63].tolist()) * (row % 2), True) for row in range(rows)]

    def forecast(model):
        dates = Dates.of(np.tile(day[:-1], (rows, 1)), schedules, index) if model == "argarch-har" else None
        return calibrate(ModelSpec(model=model), replace(days, dates=dates))[0].quantiles()

    for model in seconds:
        forecast(model)
    for model in [*seconds] * ROUNDS:
        seconds[model] += cpu_time(lambda model=model: forecast(model))[0] / ROUNDS
    short, long = (total / rows * 1e6 for total in seconds.values())
    figure, target = (
        f"{long / short:.2f} times, {long:.0f} µs to {short:.0f}",
        f"under {LONG_MEMORY_TARGET} times",
    )
    show_row(
        "an argarch-har fit and forecast, over argarch's", figure, target, long / short < LONG_MEMORY_TARGET
    )


def other_costs(days):
    """Of the models that are not linear, and of windows whose every bar is partial."""
    cases = {name: (ModelSpec(model=name), days) for name in NOT_LINEAR}
    cases["rgarch"] = ModelSpec(), days
    cases["rgarch, all bars partial"] = ModelSpec(), replace(days, partial=np.ones_like(days.partial))
    for name, (spec, own) in cases.items():
        calibrate(spec, own[:1])
        seconds = cpu_time(lambda spec=spec, own=own: calibrate(spec, own))[0]
        print(f"  {name}: {seconds / own.shape[0] * 1e6:,.0f} µs of CPU a fit")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*")
    parser.add_argument("--windows", type=int, default=1000)
    options = parser.parse_args()
    days = spread_windows(read_bars(options.paths).values(), options.windows)
    returns, spec = days.jump + days.close, ModelSpec(model="garch", tail="normal")
    warm_up(spec)
    fit_with_arch(returns[0])

    # The two take turns, so that a change in the machine's load falls on both.
    ours, theirs, peer = 0.0, 0.0, []
    for part in np.array_split(returns, ROUNDS):
        seconds, (forecasts, failures) = cpu_time(lambda: calibrate(spec, days))
        ours += seconds / ROUNDS
        seconds, fits = cpu_time(lambda part=part: [fit_with_arch(row) for row in part])
        theirs, peer = theirs + seconds, peer + fits
    if any(failures):
        sys.exit(f"{sum(map(bool, failures))} fits failed")
    # A forecast bounds an extreme day on purpose and arch does not, so there the plain fit is scored.
    model = model_for(spec)
    inputs = read_inputs(spec, model, days)
    extreme, params = Extremes.find(model, inputs).found, [list(p.values()) for p in forecasts.params()]
    plain = np.column_stack(list(fit_windows(spec, inputs)[0].fitted.params().values()))
    params = np.where(extreme[:, None], plain, params)
    # Both sets of parameters are scored by one plain recursion, from one starting variance.
    lead = np.array(
        [loglik(row, a) - loglik(row, b) for row, a, b in zip(returns, params, peer, strict=True)]
    )
    print(f"{len(returns):,} windows of {WINDOW} days, {extreme.sum():,} of them with an extreme day")
    print(f"log-likelihood less arch's: least {lead.min():+.4f}, median {np.median(lead):+.4f}, ", end="")
    print(f"higher by over {TOLERANCE} in {(lead > TOLERANCE).sum()}")
    if lead.min() < -TOLERANCE:
        sys.exit("arch found a better fit, so the times are not comparable")
    details = f"{ours / len(returns) * 1e6:.1f} µs of CPU, all starts included; "
    details += f"arch {theirs / len(returns) * 1e3:.1f} ms"
    show_ratio("a cold 750-day fit, against arch", theirs / ours, TARGET, details)
    long_memory_cost(days)
    other_costs(days[::5])


if __name__ == "__main__":
    main()
