"""Turns what the kernels report into rejects and alerts."""

import math

import numpy as np

from rangerisk.alerts.data_quality import lone_last_tick
from rangerisk.alerts.var_breach import breach_alert
from rangerisk.alerts.vol_spike import spike_alert
from rangerisk.arrays import Rows
from rangerisk.intraday.queue import Ticks
from rangerisk.intraday.state import ABOVE_CAP, BELOW_FLOOR, LATE, REJECTED, SPIKE, UNCONFIRMED
from rangerisk.stream.backfill import Backfill
from rangerisk.stream.index import SymbolIndex
from rangerisk.stream.rejects import refuse
from rangerisk.symbols.bar_checks import split_like_gaps
from rangerisk.symbols.doubts import report
from rangerisk.symbols.judge import limits_for
from rangerisk.symbols.state import SymbolState

_ALERTING = UNCONFIRMED, BELOW_FLOOR, ABOVE_CAP, SPIKE


def report_events(index: SymbolIndex, backfill: Backfill, events: Rows) -> None:
    unit, kinds = index.unit, events["kind"]
    for kind, reason in REJECTED.items():
        own = events[kinds == kind]
        refuse(unit, reason, index.symbols.__getitem__, own["row"], own["ts"], own["value"])
    if (kinds == LATE).any():
        _report_late(index, backfill, events[kinds == LATE])
    for kind, row, ts, value, detail in events[np.isin(kinds, _ALERTING)][
        ["kind", "row", "ts", "value", "detail"]
    ].tolist():
        state, session = unit.states[index.symbols[row]], index.table.sessions[row]
        if kind == SPIKE:
            unit.alert(spike_alert(unit.policy.alerts, state.symbol, int(session["day"]), ts, value, detail))
        elif kind == UNCONFIRMED:
            unit.alert(lone_last_tick(state.symbol, int(session["day"]), ts, value, float(session["close"])))
        else:
            _report_breach(index, state, session, ts, value, kind == BELOW_FLOOR)


def _report_late(index: SymbolIndex, backfill: Backfill, late: Rows) -> None:
    late = late[np.lexsort((late["detail"], late["row"]))]
    starts = np.flatnonzero(np.diff(late["row"], prepend=-1) | np.diff(late["detail"], prepend=0))
    sessions = list(zip(index.states(late["row"][starts]), late["detail"][starts].tolist(), strict=True))
    # A feed that sends old days again is all late, so the harmless ticks are refused together.
    session_of = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(late)))
    low, high = np.array([backfill.harmless_range(*session) for session in sessions])[session_of].T
    harmless = (late["value"] >= low) & (late["value"] <= high)
    refused, late, session_of = late[harmless], late[~harmless], session_of[~harmless]
    refuse(index.unit, "late", index.symbols.__getitem__, refused["row"], refused["ts"], refused["value"])
    numbers, starts = np.unique(session_of, return_index=True)
    for number, own in zip(numbers.tolist(), np.split(late, starts)[1:], strict=True):
        state, day = sessions[number]
        backfill.take(state, day, Ticks.tagged(own["ts"], own["value"], own["id"], own["flags"]))


def _report_breach(
    index: SymbolIndex, state: SymbolState, session: Rows, ts: int, price: float, below: bool
) -> None:
    unit, day = index.unit, int(session["day"])
    level = limits_for(unit, state, day)
    if level and state.record:
        limit = level.price_floor if below else level.price_cap
        unit.alert(breach_alert(state.symbol, day, ts, price, limit, level.confidence))
        if state.record.reference_price > 0:  # a split is worth knowing of long before the close
            jump = math.log(session["open"] / state.record.reference_price)
            report(unit, state, split_like_gaps(np.array([day]), np.array([jump])))
