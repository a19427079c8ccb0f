"""Late ticks change nothing, unless their bar is partial and they fall in time that it has no ticks for."""

import numpy as np

from rangerisk.alerts.var_breach import breach_alert
from rangerisk.arrays import Bools, Floats, Ints, Rows
from rangerisk.intraday.measures import bars_of, unseen
from rangerisk.intraday.state import ABOVE_CAP, BELOW_FLOOR, REJECTED
from rangerisk.intraday.table import QUEUED, SessionTable
from rangerisk.market.bars import PARTIAL
from rangerisk.stream.rejects import refuse_own
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork

KEPT_PARTIALS = 30  # a symbol's latest partial sessions can be completed


def finished_bars(unit: UnitOfWork, states: list[SymbolState], sessions: Rows, rows: Ints) -> Rows:
    """The rows' bars, marked partial wherever the range may be too short."""
    bars = bars_of(sessions, rows)
    split: Bools = np.array(
        [day in a.split_feed_days for a, day in zip(states, bars["day"].tolist(), strict=True)], bool
    )
    short = (bars["coverage"] < np.float32(unit.policy.min_coverage)) | (bars["high"] == bars["low"])
    bars["flags"] = PARTIAL * (short | split | (sessions["lost_records"][rows] != 0))
    return bars


class Backfill:
    def __init__(self, unit: UnitOfWork) -> None:
        self._unit = unit
        self.waiting: dict[str, int] = {}  # when each symbol with a backfill under way last added to it

    def watch(self, state: SymbolState) -> None:
        if state.backfill_days:
            self.waiting[state.symbol] = self._unit.clock()

    def forget(self, symbol: str) -> None:
        self.waiting.pop(symbol, None)

    def remember(self, state: SymbolState, day: int, session: bytes) -> None:
        if len(state.partial_days) >= KEPT_PARTIALS:
            self._unit.forget_partial(state, state.partial_days[0])
        self._unit.keep_partial(state, day, session)

    def take(self, state: SymbolState, day: int, ts: Ints, price: Floats) -> None:
        unit = self._unit
        if day not in state.partial_days:
            refuse_own(unit, "late", state.symbol, ts, price)
            return
        ticks = np.empty(len(ts), QUEUED)
        ticks["ts"], ticks["price"] = ts, price
        unit.extend_partial(state, day, ticks.tobytes())
        self.watch(state)

    def complete(self, state: SymbolState) -> None:
        """Run the waiting ticks into their sessions, and restate the bars."""
        self.forget(state.symbol)
        for day in state.backfill_days:
            self._complete_day(state, day)

    def _complete_day(self, state: SymbolState, day: int) -> None:
        unit = self._unit
        saved, *runs = unit.read_partial(state, day)
        unit.forget_partial(state, day)

        table = SessionTable(unit.policy)
        rows = np.array([table.add(saved)])
        session = table.sessions[rows[0]]
        before, floor, cap = int(session["ticks"]), float(session["floor"]), float(session["cap"])
        ticks = np.frombuffer(b"".join(runs), QUEUED)
        new = (
            unseen(session, ticks["ts"]) & (ticks["ts"] >= session["start"]) & (ticks["ts"] <= session["end"])
        )
        refuse_own(unit, "late", state.symbol, ticks["ts"][~new], ticks["price"][~new])
        table.reopen(rows[0])
        count = int(new.sum())
        table.enqueue(
            rows,
            np.zeros(count, np.int32),
            ticks["ts"][new],
            ticks["price"][new],
            np.full(count, day, np.int32),
        )
        table.expect_no_more(rows, day)
        progress = table.advance(rows)
        unit.count("accepted", progress.accepted)
        events = progress.events
        for kind, reason in REJECTED.items():
            own = events[events["kind"] == kind]
            refuse_own(unit, reason, state.symbol, own["ts"], own["value"])
        for kind, limit in ((BELOW_FLOOR, floor), (ABOVE_CAP, cap)):
            for event in events[events["kind"] == kind]:
                confidence = unit.policy.alerts.breach_confidence
                unit.alert(breach_alert(state.symbol, day, event["ts"], event["value"], limit, confidence))

        if session["ticks"] == before:
            self.remember(state, day, saved)
            return
        bars = finished_bars(unit, [state], table.sessions, rows)
        merge_bars(unit, state, bars)
        if bars["flags"][0] & PARTIAL:
            self.remember(state, day, table.save(rows)[0])
