"""The demo: a simulated market's past for a store, and its present as a live feed."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from rangerisk.errors import InputError
from rangerisk.evaluation.demo_market import BOOKS, CALENDAR, SYMBOLS, DemoMarket
from rangerisk.evaluation.simulation import Shock
from rangerisk.market.ticks import TickBatch
from rangerisk.policy import BookPolicy
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import DAY, MINUTE, SECOND
from rangerisk.worker.ports import Assignment, Delivery, Ends
from rangerisk.worker.replay import Input, Report
from rangerisk_connectors.books.positions import replace_positions
from rangerisk_connectors.service.runtime import Runtime

HISTORY_DAYS, REPLAYED_DAYS = 800, 30
_TICKS_A_DAY, LIVE_TICKS_A_DAY = 1440, 43_200
PAST_SHOCK, LIVE_SHOCK = "CEDAR", "MAPLE"
_SHOCK_AFTER, _SHOCK_LASTS, _SHOCK_FACTOR = 10 * SECOND, 2 * MINUTE, 30


def play_the_past(runtime: Runtime, market: DemoMarket) -> Report | None:
    """Import history, then replay the last days, the very last with a shock. None if that was done before."""
    today = time.time_ns() // DAY
    days = range(today - REPLAYED_DAYS, today)

    history = market.history(days[0], HISTORY_DAYS)

    def seed(unit: UnitOfWork) -> bool:
        if unit.states.keys() - set(SYMBOLS):
            raise InputError("the store holds real symbols: give the demo one of its own")
        if any(state.owner for state in unit.states.values()):
            return False
        for symbol, bars in history.items():
            unit.choose_calendar(unit.state(symbol), CALENDAR)
            merge_bars(unit, unit.state(symbol), bars)
        return True

    def batches(day: int) -> Iterator[TickBatch]:
        yield market.ticks(day, _TICKS_A_DAY, Shock(PAST_SHOCK) if day == days[-1] else None)

    if not runtime.transact(seed):
        return None
    quantities = {
        book: {symbol: round(money / history[symbol]["close"][-1]) for symbol, money in held.items()}
        for book, (_, held) in BOOKS.items()
    }
    limits = {book: BookPolicy(limit, "USD") for book, (limit, _) in BOOKS.items()}
    replace_positions(runtime.database, replace(runtime.policy, books=limits), quantities)
    runtime.outputs.books.flush()
    return runtime.replay([Input("demo", f"demo:{day}", partial(batches, day)) for day in days])


def live_shock(started: int) -> Shock:
    begins = (started + _SHOCK_AFTER) % DAY
    return Shock(LIVE_SHOCK, _SHOCK_FACTOR, begins / DAY, (begins + _SHOCK_LASTS) / DAY)


class LiveMarket:
    """The market's ticks as the wall clock reaches them. A shock comes soon after the start, and daily."""

    def __init__(self, market: DemoMarket) -> None:
        self._market, self._day, self._ticks = market, 0, TickBatch.empty()
        self._shock: Shock | None = None

    def after(self, ts: int) -> tuple[TickBatch, int]:
        """Ticks from that time on, up to now or the end of that day; and the time reached."""
        self._shock = self._shock or live_shock(time.time_ns())
        if ts // DAY != self._day:
            self._day = ts // DAY
            self._ticks = self._market.ticks(self._day, LIVE_TICKS_A_DAY, self._shock)
        ticks, until = self._ticks, max(ts, min(time.time_ns(), (self._day + 1) * DAY))
        due = slice(*ticks.ts.searchsorted([ts, until]))
        return TickBatch(ticks.names, ticks.symbol[due], ticks.ts[due], ticks.price[due]), until


class DemoFeed:
    """A `Feed` with one partition, whose offsets are times."""

    service, problem, errors = "simulation", None, 0
    _PARTITION = "demo:0"

    def __init__(self, market: DemoMarket) -> None:
        self._live = LiveMarket(market)
        self._position: int | None = None

    def assignment(self) -> Assignment:
        return Assignment(1, (self._PARTITION,))

    def seek(self, offsets: Mapping[str, int | None]) -> None:
        self._position = (offsets[self._PARTITION] or time.time_ns() // DAY * DAY) if offsets else None

    def poll(self, timeout: float) -> list[Delivery]:
        time.sleep(timeout)
        if self._position is None:
            return []
        batch, self._position = self._live.after(self._position)
        return [Delivery(self._PARTITION, batch, self._position)]

    def ends(self) -> Ends | None:
        return Ends(self._position, {self._PARTITION: self._position}) if self._position else None

    def refresh_ends(self) -> None:
        """They are always fresh."""

    def commit(self, offsets: Mapping[str, int]) -> None:
        """There is no broker to tell."""

    def rejoin(self) -> None:
        raise InputError("another demo has taken over this store")
