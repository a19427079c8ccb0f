"""Judges each finished session, and learns from the whole ones."""

import numpy as np

from rangerisk.alerts.data_quality import many_refused
from rangerisk.arrays import Ints, Rows
from rangerisk.intraday import profile
from rangerisk.market.bars import PARTIAL
from rangerisk.stream import nonpositive
from rangerisk.stream.silence import learn_pace
from rangerisk.symbols.judge import judge_bar
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork

_FEWEST_SCREENED = 10  # for a data_quality alert


def review_sessions(
    unit: UnitOfWork, states: list[SymbolState], sessions: Rows, rows: Ints, bars: Rows
) -> None:
    first, high, low = (bars[name] for name in ("open", "high", "low"))
    floor, cap = sessions["floor"][rows], sessions["cap"][rows]
    inside = (floor > 0) & (floor <= low) & (high <= cap) & (cap < np.inf)  # a breach takes its limit away
    for index in np.flatnonzero(~inside).tolist():
        session, prices = sessions[rows[index]], (float(first[index]), float(high[index]), float(low[index]))
        stamps = int(session["high_ts"]), int(session["low_ts"])
        judge_bar(unit, states[index], int(session["day"]), prices, stamps)
    names, most = ("day", "close_ts", "ticks", "screened"), unit.policy.alerts.reject_share
    columns = (sessions[name][rows].tolist() for name in names)
    for state, day, ts, ticks, screened in zip(states, *columns, strict=True):
        state.traded_day = day
        if state.nonpositive:
            nonpositive.review(unit, state, day, ticks, ts)
        if screened >= _FEWEST_SCREENED and (share := screened / (ticks + screened)) > most:
            unit.alert(many_refused(state.symbol, day, ts, share, most))
    whole = bars["flags"] & PARTIAL == 0
    if complete := [state for state, keep in zip(states, whole.tolist(), strict=True) if keep]:
        _learn_profiles(complete, sessions, rows[whole])
        learn_pace(complete, sessions, rows[whole])


def _learn_profiles(states: list[SymbolState], sessions: Rows, rows: Ints) -> None:
    seen = np.array([state.profile_days for state in states])
    learned = profile.learn([state.profile for state in states], seen, sessions, rows)
    for state, own in zip(states, learned, strict=True):
        if own:
            state.profile, state.profile_days = own, state.profile_days + 1
