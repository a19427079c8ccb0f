"""Lets ticks into the table. A symbol's ticks count on one partition at a time, so no bar is half a bar."""

import numpy as np

from rangerisk.alerts.data_quality import two_partitions
from rangerisk.arrays import Bools, Ints
from rangerisk.errors import RangeRiskError
from rangerisk.grouping import grouped
from rangerisk.intraday.queue import Ticks
from rangerisk.market.bars import IMPORTED, PARTIAL, unpack
from rangerisk.market.ticks import CANCEL, Reject, TickBatch
from rangerisk.stream import nonpositive
from rangerisk.stream.backfill import KEPT_PARTIALS, Backfill
from rangerisk.stream.index import SymbolIndex
from rangerisk.stream.lookup import RowLookup
from rangerisk.stream.rejects import REPEAT, count_outside, keep, refuse, refuse_own
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.state import FILES, SymbolState
from rangerisk.times import NO_DAY, iso_day

_NO_ROWS = np.zeros(0, np.int64)


def topic_of(owner: str) -> str:
    return owner.rpartition(":")[0]


class Intake:
    def __init__(self, index: SymbolIndex, backfill: Backfill, calendar: str | None = None) -> None:
        self._index, self._unit, self._backfill = index, index.unit, backfill
        self._calendar = calendar  # chosen by a flag, for every symbol that has ticks
        self._lookups: dict[str, RowLookup] = {}

    def admit(self, owner: str, states: list[SymbolState]) -> dict[str, bytes]:
        """Give the symbols rows, and put them on this process's settings. Gives their last live records."""
        unit = self._unit
        for state in states:
            unit.choose_calendar(state, self._calendar)
            if state.policy and state.policy != unit.policy.for_symbol(state.symbol):
                unit.owe_refit(state)
            self._backfill.watch(state)
        self._lookups.clear()
        return self._index.assign(owner, states)

    def take(self, owner: str, batch: TickBatch, latest: int | None = None) -> Ints:
        """Queue the batch, less any ticks stamped after `latest`. Gives the rows that got ticks."""
        index, unit = self._index, self._unit
        keep(unit, batch.rejects)
        self._tally_nonpositive(owner, batch.rejects)
        if not len(batch):
            return _NO_ROWS
        unit.count("ticks", len(batch))
        if latest is not None and batch.ts.max() > latest:
            batch = self._without(batch, batch.ts > latest, "future")
        row_of, unknown = self._rows(owner, batch)
        if len(unknown):
            batch = self._admit_unknown(owner, batch, unknown)
            row_of, _ = self._rows(owner, batch)
        if not len(batch):
            return _NO_ROWS
        symbol, ticks = batch.symbol, Ticks.of(batch)
        if len(row_of) > len(symbol):  # a few ticks of a large market should not cost its size
            row_of, symbol = row_of[symbol], np.arange(len(symbol), dtype=np.int32)
        if batch.ids is not None:
            repeats = index.table.find_repeats(row_of[symbol], ticks)
            if repeats.any():
                unit.reject(REPEAT, int(repeats.sum()))
                symbol, ticks = symbol[~repeats], ticks.select(~repeats)
        places = index.timetable.places(index.calendar_numbers(row_of), symbol, ticks.ts)
        return index.table.enqueue(row_of, symbol, ticks, places)

    def _tally_nonpositive(self, owner: str, rejects: list[Reject]) -> None:
        priced = (reject for reject in rejects if reject.ts is not None and reject.price is not None)
        for symbol, own in grouped(priced, lambda reject: reject.symbol or "").items():
            if not symbol or (symbol not in self._unit.states and self._unit.is_full):
                continue
            state = self._unit.state(symbol)
            if state.owner in (None, FILES) and not state.retired and symbol not in self._index.owned[owner]:
                self.admit(owner, [state])
            if symbol in self._index.owned[owner]:
                nonpositive.tally(self._index, state, own)

    def _rows(self, owner: str, batch: TickBatch) -> tuple[Ints, Ints]:
        if owner not in self._lookups:
            self._lookups[owner] = RowLookup(self._index.owned[owner])
        return self._lookups[owner].rows(batch)

    def _without(self, batch: TickBatch, unwanted: Bools, reason: str | None = None) -> TickBatch:
        if not unwanted.any():
            return batch
        if reason:
            columns = batch.symbol[unwanted], batch.ts[unwanted], batch.price[unwanted]
            refuse(self._unit, reason, batch.names.__getitem__, *columns)
        return batch.select(~unwanted)

    def _admit_unknown(self, owner: str, batch: TickBatch, unknown: Ints) -> TickBatch:
        """Admit the symbols that this owner may take. Gives the batch less the ticks that it may not."""
        unit, admitted, foreign = self._unit, [], {}
        refused = {reason: np.zeros(len(batch.names), bool) for reason in ("retired", "too_many_symbols")}
        for number in unknown.tolist():
            if batch.names[number] not in unit.states and unit.is_full:
                refused["too_many_symbols"][number] = True
            elif (state := unit.state(batch.names[number])).retired:
                refused["retired"][number] = True
            elif state.owner in (None, FILES):
                admitted.append(state)
            else:
                foreign[number] = state
        for reason, symbols in refused.items():
            if symbols.any():
                batch = self._without(batch, symbols[batch.symbol], reason)
        if foreign:
            order = np.argsort(batch.symbol, kind="stable")
            bounds = batch.symbol[order].searchsorted(np.arange(len(batch.names) + 1))
            unwanted = np.zeros(len(batch), bool)
            for number, state in foreign.items():
                own = order[bounds[number] : bounds[number + 1]]
                early = self._refuse_until_next_session(owner, state, Ticks.of(batch.select(own)))
                unwanted[own[:early]] = True
                if early < len(own):
                    admitted.append(state)
            batch = self._without(batch, unwanted)
        if admitted:
            self.admit(owner, admitted)
        return batch

    def _refuse_until_next_session(self, owner: str, state: SymbolState, ticks: Ticks) -> int:
        """Another partition's symbol moves here with its next session. Gives how many ticks came first."""
        index, unit, ts = self._index, self._unit, ticks.ts
        days = index.timetable.days(np.array([index.calendar_number(state)]), np.zeros(len(ts), np.int32), ts)
        if owner == FILES and state.open_day != NO_DAY and days.max() > state.last_day:
            raise RangeRiskError(
                f"{state.symbol} has its session of {iso_day(state.open_day)} open on {state.owner}: "
                "let `rangerisk run` close it, or send these ticks there with `rangerisk produce`"
            )
        later = np.flatnonzero(days > max(state.open_day, state.last_day))
        count = int(later[0]) if len(later) else len(ts)
        ticks = ticks.select(slice(count))
        cancels = ticks.flagged(CANCEL)
        refuse_own(unit, "unmatched_cancel", state.symbol, ticks.ts[cancels], ticks.price[cancels])
        days, trades = days[:count][~cancels], ticks.select(~cancels)
        ts, price = trades.ts, trades.price
        count_outside(unit, int((days == NO_DAY).sum()))
        for day in np.unique(days[days != NO_DAY]).tolist():
            own = days == day
            if day <= state.last_day and topic_of(owner) != topic_of(state.owner or ""):
                self._backfill.take(state, day, trades.select(own))
            else:
                refuse_own(unit, "wrong_partition", state.symbol, ts[own], price[own])
                self._mark_split_feed(owner, state, day, int(ts[own][0]))
        if cancels.any():
            self._backfill.cancel(state, ticks.select(cancels))
        return count

    def _mark_split_feed(self, owner: str, state: SymbolState, day: int, ts: int) -> None:
        if day in state.split_feed_days:
            return
        unit = self._unit
        state.split_feed_days = (*state.split_feed_days, day)[-KEPT_PARTIALS:]
        unit.touch(state)
        unit.alert(two_partitions(state.symbol, day, ts, owner, state.owner))
        if day <= state.last_day:
            bars = unpack(unit.history([state])[0])
            stored = bars[(bars["day"] == day) & (bars["flags"] & (IMPORTED | PARTIAL) == 0)]
            if len(stored):
                stored["flags"] |= PARTIAL
                merge_bars(unit, state, stored)
