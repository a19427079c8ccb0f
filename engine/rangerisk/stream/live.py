"""The live record of a session."""

import numpy as np

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.intraday.measures import bars_of
from rangerisk.intraday.profile import minutes_in_buckets
from rangerisk.stream.index import SymbolIndex
from rangerisk.symbols.inputs import days_to_step, stack_bars, stack_forecasts
from rangerisk.symbols.live_rows import LIVE
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import MINUTE


def live_records(index: SymbolIndex, rows: Ints, closed: bool = False) -> tuple[list[str], Rows]:
    """The symbols and LIVE rows of those that have a price. The next checkpoint keeps them."""
    unit, sessions = index.unit, index.table.sessions
    rows = rows[sessions["ticks"][rows] > 0]
    if not len(rows):
        return [], np.zeros(0, LIVE)
    states, bars = index.states(rows), bars_of(sessions, rows)
    reference, var, var_short, specs = index.judging(rows)
    change = bars["close"] / reference - 1
    last = sessions["close_ts"][rows]
    paused = np.maximum(0, np.minimum(last, sessions["break_end"][rows]) - sessions["break_start"][rows])
    paused += sessions["skipped"][rows] * (last >= sessions["day_open"][rows] - sessions["skipped"][rows])
    minutes = (np.minimum(last, sessions["bell"][rows]) - sessions["start"][rows] - paused) / MINUTE
    lives = np.empty(len(rows), LIVE)
    lives["day"], lives["closed"], lives["ticks"], lives["ts"] = bars["day"], closed, bars["ticks"], last
    lives["cancelled"] = index.table.trades.taken_out(rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        lives["figures"] = np.column_stack(
            [
                *(bars[name] for name in ("open", "high", "low", "close", "realized_variance")),
                np.where(
                    var > 0, (sessions["expected"][rows] * minutes_in_buckets(minutes)).sum(axis=1), np.nan
                ),
                np.log1p(change),
                np.where(change < 0, -change / var, change / var_short),
                np.sqrt(sessions["window_realized"][rows] / sessions["window_expected"][rows]),
                _var_if_closed(unit, states, bars, specs, unit.policy.alerts.breach_confidence),
            ]
        )
    index.checkpoints.note_lives(rows, lives)
    return [state.symbol for state in states], lives


def _var_if_closed(
    unit: UnitOfWork, states: list[SymbolState], bars: Rows, specs: Ints, confidence: float
) -> Floats:
    var = np.full(len(bars), np.nan)
    for number in np.unique(specs[specs >= 0]).tolist():
        members = np.flatnonzero(specs == number)
        own = states if len(members) == len(states) else [states[index] for index in members.tolist()]
        two_days = np.hstack([stack_bars([state.last_bar for state in own]), bars.take(members)[:, None]])
        forecasts = stack_forecasts([state.forecast for state in own if state.forecast])
        stepped = forecasts.advance(days_to_step(unit, own, two_days, bars["day"][members].tolist()))
        nearest = int(np.argmin(np.abs(np.array(forecasts.spec.confidences) - confidence)))
        var[members] = -np.expm1(stepped.quantiles()[:, 0, nearest, 0])
    return var
