"""Late ticks complete a partial bar, or make the bar of a day that has none. They change no other."""

import math

import numpy as np

from rangerisk.alerts.var_breach import breach_alert
from rangerisk.arrays import Rows
from rangerisk.intraday.measures import unseen
from rangerisk.intraday.queue import Ticks
from rangerisk.intraday.state import ABOVE_CAP, BELOW_FLOOR, REJECTED
from rangerisk.intraday.table import Progress, SessionTable
from rangerisk.market.bars import IMPORTED, PARTIAL, PRICES
from rangerisk.market.ticks import CLOSING
from rangerisk.stream.finished import FEWEST_MOMENTS, doubt_sessions, finished_bars
from rangerisk.stream.rejects import count_outside, refuse_own
from rangerisk.stream.standing import standing_trades
from rangerisk.stream.stored_bars import bar_of
from rangerisk.symbols.doubts import end_doubts, leave_doubt
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.state import CALENDAR, Doubt, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import iso_day

KEPT_PARTIALS = 30  # a symbol's latest partial sessions can be completed
LATE = "late_ticks"  # a kind of doubt
_MANY = 10  # stamps; so many late ticks are no stragglers or bad prints
_LEAST_COVERAGE = 0.5  # for late ticks to make a bar by themselves
_NO_PRICES = math.inf, -math.inf
_ROW = np.zeros(1, np.int64)  # the first of a new table


class Backfill:
    def __init__(self, unit: UnitOfWork) -> None:
        self._unit = unit
        self.waiting: dict[str, int] = {}  # when each symbol with a backfill under way last added to it
        self._ranges: dict[str, tuple[int, int, tuple[float, float]]] = {}  # the last, with edition and day

    def watch(self, state: SymbolState) -> None:
        if state.backfill_days:
            self.waiting[state.symbol] = self._unit.clock()

    def forget(self, symbol: str) -> None:
        self.waiting.pop(symbol, None)
        self._ranges.pop(symbol, None)

    def remember(self, state: SymbolState, day: int, session: bytes) -> None:
        idle = [old for old in state.partial_days if old not in state.backfill_days]
        for old in idle[: max(0, len(state.partial_days) + 1 - KEPT_PARTIALS)]:
            self._unit.forget_partial(state, old)
        self._unit.keep_partial(state, day, session)

    def may_remake(self, state: SymbolState, day: int) -> bool:
        return day in state.partial_days or day in state.other_calendar_days

    def harmless_range(self, state: SymbolState, day: int) -> tuple[float, float]:
        """The prices at which a late tick can neither change the day's bar nor cast doubt on it."""
        if self.may_remake(state, day):
            return _NO_PRICES
        edition, known_day, bounds = self._ranges.get(state.symbol, (-1, day, _NO_PRICES))
        if (edition, known_day) != (state.edition, day):
            bounds = _NO_PRICES
            for flags, low, high in bar_of(self._unit, state, day)[["flags", "low", "high"]].tolist():
                bounds = (-math.inf, math.inf) if flags & IMPORTED else (low, high)
            self._ranges[state.symbol] = state.edition, day, bounds
        return bounds

    def take(self, state: SymbolState, day: int, ticks: Ticks) -> None:
        """Keep those of a closed day's trades that are not harmless."""
        low, high = self.harmless_range(state, day)
        harmless = (ticks.price >= low) & (ticks.price <= high)
        self._refuse(state, ticks.select(harmless))
        if not harmless.all():
            if day not in (*state.partial_days, *state.backfill_days):
                self._unit.forget_partial(state, day)  # so that none is looked for in the store
            self._unit.extend_partial(state, day, ticks.select(~harmless).pack())
            self.watch(state)

    def cancel(self, state: SymbolState, cancels: Ticks) -> None:
        """These may be for trades that wait here."""
        for day in state.backfill_days:
            self._unit.extend_partial(state, day, cancels.pack())

    def complete(self, state: SymbolState) -> None:
        """Run the waiting ticks into their sessions, and restate the bars."""
        if state.due == "restated":  # that record comes first, or timing would decide whether there is one
            return
        self.forget(state.symbol)
        for day in state.backfill_days:
            pieces, partial = self._unit.read_partial(state, day), day in state.partial_days
            self._unit.forget_partial(state, day)
            ticks = standing_trades(self._unit, state.symbol, Ticks.unpack(*pieces[partial:]))
            if partial:
                self._complete_partial(state, day, pieces[0], ticks)
            elif day not in state.other_calendar_days and len(bar := bar_of(self._unit, state, day)):
                self._doubt_bar(state, bar[0], ticks)
            else:
                self._make_bar(state, day, ticks)

    def _complete_partial(self, state: SymbolState, day: int, saved: bytes, ticks: Ticks) -> None:
        unit, table = self._unit, SessionTable(self._unit.policy)
        row = int(table.add()[0])
        table.restore(row, saved)
        session = table.sessions[row]
        before, floor, cap = int(session["ticks"]), float(session["floor"]), float(session["cap"])
        new = (ticks.ts >= session["start"]) & (ticks.ts <= session["end"])
        new[new] = (
            unseen(session, ticks.ts[new]) | (ticks.flagged(CLOSING) & (ticks.price != session["close"]))[new]
        )
        self._refuse(state, ticks.select(~new))
        table.reopen(row)
        progress = _run(table, day, ticks.select(new))
        self._count(state, progress)
        for kind, limit in ((BELOW_FLOOR, floor), (ABOVE_CAP, cap)):
            for event in progress.events[progress.events["kind"] == kind]:
                confidence = unit.policy.alerts.breach_confidence
                unit.alert(breach_alert(state.symbol, day, event["ts"], event["value"], limit, confidence))
        if session["ticks"] == before:
            self.remember(state, day, saved)
        else:
            self._store(state, table, finished_bars(unit, [state], table.sessions, _ROW))

    def _make_bar(self, state: SymbolState, day: int, ticks: Ticks) -> None:
        unit, table, calendar = self._unit, SessionTable(self._unit.policy), self._unit.calendar(state)
        hours = calendar.session(day)
        if hours is None or len(np.unique(ticks.ts)) < FEWEST_MOMENTS:
            self._refuse(state, ticks)
            return
        table.add()
        sigma = state.sigma or unit.policy.screen.default_volatility
        table.begin(_ROW, [hours], [calendar.auction], np.array([sigma]))
        progress = _run(table, day, ticks)
        bars, old = finished_bars(unit, [state], table.sessions, _ROW), bar_of(unit, state, day)
        if bars["coverage"][0] >= _LEAST_COVERAGE or (bars["ticks"] >= old["ticks"]).any():
            self._count(state, progress)
            state.other_calendar_days = tuple(other for other in state.other_calendar_days if other != day)
            end_doubts(state, {CALENDAR, LATE}, day)
            self._store(state, table, bars)
            return
        self._refuse(state, ticks)
        if bars["ticks"][0] >= _MANY:
            message = f"{len(ticks.ts):,} late ticks cover too little of {iso_day(day)} to make its bar"
            leave_doubt(unit, state, Doubt(LATE, day, message, bars[list(PRICES)][0].item()))

    def _doubt_bar(self, state: SymbolState, bar: Rows, ticks: Ticks) -> None:
        self._refuse(state, ticks)
        if len(np.unique(ticks.ts)) >= _MANY and not bar["flags"] & IMPORTED:
            first, high, low, close = bar[list(PRICES)].item()
            prices, day = np.sort(ticks.price).tolist(), int(bar["day"])
            message = f"{len(prices):,} ticks beyond the range of {iso_day(day)} came after its close"
            other = first, max(high, prices[-3]), min(low, prices[2]), close  # a bad print or two aside
            leave_doubt(self._unit, state, Doubt(LATE, day, message, other))

    def _store(self, state: SymbolState, table: SessionTable, bars: Rows) -> None:
        doubt_sessions(self._unit, [state], table, _ROW)
        merge_bars(self._unit, state, bars)
        if bars["flags"][0] & PARTIAL:
            self.remember(state, int(bars["day"][0]), table.save(_ROW)[0])

    def _count(self, state: SymbolState, progress: Progress) -> None:
        self._unit.count("accepted", progress.accepted)
        count_outside(self._unit, progress.outside)
        for kind, reason in REJECTED.items():
            own = progress.events[progress.events["kind"] == kind]
            refuse_own(self._unit, reason, state.symbol, own["ts"], own["value"])

    def _refuse(self, state: SymbolState, ticks: Ticks) -> None:
        refuse_own(self._unit, "late", state.symbol, ticks.ts, ticks.price)


def _run(table: SessionTable, day: int, ticks: Ticks) -> Progress:
    """Take the ticks into the table's one session, and close it."""
    count = len(ticks.ts)
    table.enqueue(_ROW, np.zeros(count, np.int32), ticks, np.full(count, day, np.int32))
    table.expect_no_more(_ROW, day)
    return table.advance(_ROW)
