"""One symbol's lines for the dashboard's charts."""

from typing import Any

import numpy as np

from rangerisk.intraday.profile import minutes_in_buckets
from rangerisk.intraday.state import LAST, MARK, PRICE
from rangerisk.intraday.table import restored
from rangerisk.market.bars import unpack
from rangerisk.symbols.inputs import days_of
from rangerisk.symbols.state import SymbolState
from rangerisk.times import MINUTE, NO_DAY, iso_day, iso_time
from rangerisk.volatility.estimators import daily_variance
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.published import judging_records
from rangerisk_connectors.store.sql_store import SqlStore

_SHOWN_DAYS = 250


def todays_path(database: Database, state: SymbolState) -> dict[str, Any] | None:
    """The open session at its 5-minute marks. None between sessions."""
    saved = SqlStore(database).read_sessions([state.symbol])
    session = restored(saved[0].state) if saved else None
    if session is None or session["day"] == NO_DAY or not session["ticks"]:
        return None
    start, bell = int(session["start"]), int(session["bell"])
    marks = session["marks"][session["marks"][:, PRICE] > 0]
    times = np.r_[session["open_ts"], start + marks[:, LAST].astype(np.int64)]
    prices = np.r_[session["open"], marks[:, PRICE]]
    grid = np.r_[np.arange(start, bell, MARK), bell]
    # No variance is expected on the closed days between a Friday's night and its Monday.
    night_over = session["day_open"] - session["skipped"]
    grid = grid[(grid <= night_over) | (grid >= session["day_open"])]
    paused = np.clip(grid, session["break_start"], session["break_end"]) - session["break_start"]
    paused += session["skipped"] * (grid > night_over)
    expected = (session["expected"] * minutes_in_buckets((grid - start - paused) / MINUTE)).sum(axis=1)
    return {
        "times": [*map(iso_time, times.tolist())],
        "prices": prices.tolist(),
        "realized": np.r_[0, np.cumsum(np.diff(np.log(prices)) ** 2)].tolist(),
        "grid": [*map(iso_time, grid.tolist())],
        "expected": expected.tolist(),
    }


def past_days(database: Database, state: SymbolState, confidence: float) -> list[dict[str, Any]]:
    """The last year's days, each with the VaR that was published before it, where one was."""
    packed = SqlStore(database).read_bars([state.symbol], state.last_day - 2 * _SHOWN_DAYS)
    bars = unpack(packed.get(state.symbol, b""))[-_SHOWN_DAYS - 1 :]
    if len(bars) < 2:
        return []
    dates = [*map(iso_day, bars["day"].tolist())]
    days = days_of(bars[None], [state.actions])
    records = judging_records(database, state.symbol, dates[0])
    parts = {"open": np.zeros(days.shape), "high": days.high, "low": days.low, "close": days.close}
    columns = {name: np.expm1(days.jump + part)[0].tolist() for name, part in parts.items()}
    # Where there were no ticks, the range stands in for the realized variance.
    session = np.where(np.isnan(days.realized), daily_variance("parkinson", days), days.realized)
    columns["realized"] = (session + days.jump**2)[0].tolist()
    found = []
    for index, (before, day) in enumerate(zip(dates, dates[1:], strict=False)):
        found.append({"date": day, **{name: column[index] for name, column in columns.items()}})
        if record := records.get(before):
            level = record.level(confidence)
            found[-1] |= {"var": level.var, "varShort": level.var_short, "expected": record.variance}
    return found
