"""Daily series for the tests of the models: simulated, shipped with arch, and real."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from rangerisk.evaluation.history import History
from rangerisk.evaluation.simulation import simulate_bars, simulate_volatility
from rangerisk.market.bars import PRICES
from rangerisk.volatility.dates import Dates, Schedule
from rangerisk.volatility.days import Days
from rangerisk_connectors.readers.bars.daily import read_daily
from rangerisk_connectors.readers.options import ReadOptions
from support.data import market_data


def gapped_bars(seed, count):
    """The simulated market on weekdays, with a fat-tailed gap added to each night."""
    rng = np.random.default_rng(seed)
    sigma = simulate_volatility(rng, 1, count)
    day = np.busday_offset("2010-01-04", np.arange(count)).astype(np.int64)
    bars = simulate_bars(rng, sigma, day)[0]
    shift = np.exp(np.cumsum(0.3 * sigma[0] * rng.standard_t(5, count)))
    for name in PRICES:
        bars[name] *= shift
    return bars


def gapped_days(seed, count, rows=1):
    """(rows, count), with realized measures on most days, an outside series, and releases on odd rows."""
    bars = np.stack([gapped_bars([seed, row], count + 1) for row in range(rows)])
    last = int(bars["day"][0, -1])
    quarterly = [tuple(range(int(bars["day"][0, row]), last + 91, 91)) * (row % 2) for row in range(rows)]
    schedules = [Schedule(tuple(range(last + 1, last + 251)), releases, True) for releases in quarterly]
    days = replace(Days.from_bars(bars), dates=Dates.of(bars["day"], schedules, gapped_bars(seed, count + 1)))
    noise = np.random.default_rng(seed).lognormal(0, 0.3, (3, rows, count))
    realized, bipower, external = noise * (days.high - days.low) ** 2 / 2.77
    realized[:, ::7] = np.nan
    return replace(days, realized=realized, bipower=bipower, external=external)


def copied(days):
    return days.map(np.array)


def frame_of(bars):
    index = pd.DatetimeIndex(bars["day"].astype("M8[D]"), name="date")
    return pd.DataFrame({name: bars[name] for name in PRICES}, index)


@cache
def shipped(name):
    """arch's `sp500` or `nasdaq`, 1999 to 2018."""
    from importlib import import_module

    from rangerisk.api.frames import bars_of

    return History.from_bars(name, bars_of(import_module(f"arch.data.{name}").load())[0])


@cache
def real(symbol):
    (bars,) = read_daily(market_data(f"daily/{symbol}.csv"), ReadOptions()).bars.values()
    return History.from_bars(symbol, bars)
