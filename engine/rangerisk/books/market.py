"""Symbols as they stood before a session, from their stored bars and their models."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.books.sources import policy_of, reach
from rangerisk.grouping import grouped
from rangerisk.market.bars import BAR, PARTIAL, day_at, unpack
from rangerisk.market.calendars import Calendar, Calendars
from rangerisk.policy import DEFAULT_CALENDAR, Policy, SymbolPolicy
from rangerisk.risk.forecast import standardized_returns
from rangerisk.symbols.adjustment import reference_price
from rangerisk.symbols.doubts import explain
from rangerisk.symbols.estimate import Task, estimate
from rangerisk.symbols.inputs import (
    days_of,
    schedule_of,
    sessions_needed,
    since_listing,
    stack_bars,
    stack_forecasts,
)
from rangerisk.symbols.publish import WARMUP_BARS
from rangerisk.symbols.state import Forecast, SymbolState
from rangerisk.times import DAY, NO_DAY, iso_day
from rangerisk.volatility.days import Days
from rangerisk.volatility.inputs import read_inputs

STAND_IN_VOLATILITY = 0.05  # a day, for a symbol with too few bars for any forecast
_OLDEST_PRICE = 7  # days from the first session missed
_RECENT = 20  # bars
_SESSIONS_KEPT = 3  # at a close, every book asks about the same two or three


@dataclass
class Factor:
    """One symbol before a session."""

    as_of: int
    price: float
    sigma: float = STAND_IN_VOLATILITY
    days: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    shocks: Floats = field(default_factory=lambda: np.zeros(0))  # standardized returns on those days
    fault: str | None = None  # why it cannot be simulated with the others
    findings: list[tuple[str, str]] = field(default_factory=list)  # a status and its reason
    awaits_refit: bool = False
    forecast: Forecast | None = None
    swing: float = 0.0  # where the price is not above zero: its largest recent change in a day


class Dynamics(NamedTuple):
    """How a symbol's variance moves under its model."""

    past: Floats  # on each of the factor's days, and the day after
    outlook: Floats  # expected on each coming day, over that of the first


class Market:
    """`bars` holds each symbol's packed bars, from at least its `reach` before any session asked about."""

    def __init__(self, states: Mapping[str, SymbolState], bars: Mapping[str, bytes], policy: Policy) -> None:
        self.states, self._bars, self._policy = states, bars, policy
        self._calendars = Calendars(policy.calendars)
        self._factors: dict[int, dict[str, Factor | None]] = {}  # by session, the last asked for last

    def sessions(self, symbols: Iterable[str]) -> tuple[int, int] | None:
        """The first session that some symbol has yet to finish, and the session that their book is for.

        The book waits for its slowest symbol, until another has finished a later session too.
        """
        priced = [self.states[symbol] for symbol in symbols if self._bars.get(symbol)]
        active = [state for state in priced if not state.retired] or priced
        if not active:
            return None
        newest = max(state.last_day for state in active)
        coming = [(self._after(a, max(a.last_day, a.silent_through)), a.open_day != NO_DAY) for a in active]
        awaited = (day for day, trading in coming if day + _OLDEST_PRICE * trading >= newest)
        return min(coming)[0], min(awaited)

    def traded_days(self, symbols: Iterable[str], first: int, last: int) -> set[int]:
        found: set[int] = set()
        for symbol in symbols:
            days = unpack(self._bars.get(symbol, b""))["day"]
            found.update(days[(days >= first) & (days <= last)].tolist())
        return found

    def bars(self, symbol: str) -> Rows:
        return unpack(self._bars.get(symbol, b""))

    def policy_of(self, symbol: str) -> SymbolPolicy:
        return policy_of(self.states[symbol], self._policy)

    def calendar(self, symbol: str) -> Calendar:
        state = self.states.get(symbol)
        return self._calendars.get(state.calendar if state else self._policy.calendar or DEFAULT_CALENDAR)

    def close_time(self, symbol: str, day: int) -> int:
        session = self.calendar(symbol).session(day)
        return session.close if session else (day + 1) * DAY

    def factors(self, symbols: Iterable[str], session: int) -> dict[str, Factor]:
        """Those of the symbols that have a bar before the session."""
        known = self._factors[session] = self._factors.pop(session, {})
        if len(self._factors) > _SESSIONS_KEPT:
            del self._factors[next(iter(self._factors))]
        symbols = sorted(symbols)
        new = [symbol for symbol in symbols if symbol not in known]
        histories = {symbol: own for symbol in new if (own := self._before(symbol, session))}
        forecasts = self._forecasts(histories)
        made = {s: self._factor(self.states[s], own, forecasts[s], session) for s, own in histories.items()}
        self._standardize(
            [(s, made[s], histories[s], forecast) for s, forecast in forecasts.items() if forecast], session
        )
        known.update(dict.fromkeys(new) | made)
        return {symbol: factor for symbol in symbols if (factor := known[symbol])}

    def dynamics(self, symbol: str, session: int, horizon: int) -> Dynamics:
        """For a symbol that can be simulated."""
        factor = self.factors([symbol], session)[symbol]
        assert factor.forecast
        bars = stack_bars([self._before(symbol, session)[-(len(factor.days) + 1) * BAR.itemsize :]])
        forecasts = stack_forecasts([factor.forecast])
        fitted, days = forecasts.fitted, self._days([symbol], bars, session, horizon)
        past = fitted.filter(read_inputs(factor.forecast.spec, fitted.model, days))[0]
        with np.errstate(over="ignore"):
            outlook = forecasts.outlook_after(days, horizon)[0]
        return Dynamics(past, outlook / outlook[0])

    def _after(self, state: SymbolState, day: int) -> int:
        return self._calendars.get(state.calendar).after(day).day

    def _before(self, symbol: str, session: int) -> bytes:
        packed, state = self._bars.get(symbol, b""), self.states.get(symbol)
        if state and state.listed_on < session:
            packed = since_listing(packed, state.listed_on)
        days = unpack(packed)["day"]
        if not (end := int(days.searchsorted(session))):
            return b""
        start = int(days.searchsorted(days[end - 1] - reach(self.states[symbol], self._policy)))
        return packed[start * BAR.itemsize : end * BAR.itemsize]

    def _external(self, symbol: str) -> bytes:
        return self._bars.get(policy_of(self.states[symbol], self._policy).external or "", b"")

    def _days(self, symbols: Sequence[str], bars: Rows, session: int, count: int) -> Days:
        """Of symbols with one outside series, dated for so many of their sessions from this one on."""
        states = [self.states[symbol] for symbol in symbols]
        schedules = [
            schedule_of(a, self.calendar(a.symbol), session - 1, count, policy_of(a, self._policy).external)
            for a in states
            if count
        ]
        return days_of(bars, [state.actions for state in states], self._external(symbols[0]), schedules)

    def _forecasts(self, histories: Mapping[str, bytes]) -> dict[str, Forecast | None]:
        """The stored forecast where it is made from just these bars; otherwise what a refit on them gives."""
        found: dict[str, Forecast | None] = {}
        tasks = {}
        for symbol, bars in histories.items():
            state, last = self.states[symbol], day_at(bars, -1)
            stored = state.forecast
            if stored and stored.as_of == last and (state.due is None or _just_closed(state, last)):
                found[symbol] = stored
            else:
                own, external = policy_of(state, self._policy), self._external(symbol)
                tasks[symbol] = Task.of(state, own, self.calendar(symbol), bars, external)
        outcomes = estimate(list(tasks.values()))
        return found | {symbol: outcome.forecast for symbol, outcome in zip(tasks, outcomes, strict=True)}

    def _factor(self, state: SymbolState, bars: bytes, forecast: Forecast | None, session: int) -> Factor:
        last_bar, as_of, count = bars[-BAR.itemsize :], day_at(bars, -1), len(bars) // BAR.itemsize
        last: Rows = unpack(last_bar)[0]
        price = last["close"]
        if state.actions and price > 0:
            price = reference_price(replace(state, last_bar=last_bar), session)
        factor = Factor(as_of, float(price), awaits_refit=_just_closed(state, as_of), forecast=forecast)
        missed = self._after(state, as_of)
        if price <= 0:
            factor.swing = float(np.abs(np.diff(unpack(bars)["close"][-_RECENT:])).max(initial=-price))
            factor.fault = f"its price is {price:g}, where no model of returns applies"
        elif state.retired:
            factor.fault = "it is retired"
        elif session - missed > _OLDEST_PRICE:
            factor.fault = f"its last price is from {iso_day(as_of)}"
        elif count < WARMUP_BARS:
            factor.fault = f"it has too little history, {count} of the {WARMUP_BARS} bars needed"
        elif forecast is None:
            factor.fault = "no forecast can be made from its bars"
        if forecast:
            factor.findings += [("review", explain(doubt)) for doubt in forecast.doubts[:1]]
            factor.findings += [("review", forecast.failure)] if forecast.failure else []
        if missed < session and not factor.fault:
            factor.findings.append(("stale", f"its last price is from {iso_day(as_of)}"))
        if last["flags"] & PARTIAL:
            factor.findings.append(("partial", f"the feed missed part of {iso_day(as_of)}"))
        return factor

    def _standardize(self, members: list[tuple[str, Factor, bytes, Forecast]], session: int) -> None:
        windows = [
            (symbol, factor, bars[-(max(forecast.spec.window, WARMUP_BARS) + 1) * BAR.itemsize :], forecast)
            for symbol, factor, bars, forecast in members
        ]
        for (spec, _, _), group in grouped(
            windows, lambda one: (one[3].spec, len(one[2]), self._external(one[0]))
        ).items():
            symbols, factors, histories, forecasts = zip(*group, strict=True)
            bars, stacked = stack_bars(histories), stack_forecasts(forecasts)
            days = self._days(symbols, bars, session, sessions_needed(spec))
            shocks = standardized_returns(stacked, days)
            for row, (factor, forecast, variance) in enumerate(
                zip(factors, forecasts, stacked.postponed(days).variance, strict=True)
            ):
                floor = np.frombuffer(forecast.floor)[0] if forecast.floor else 0.0
                if 0 < variance < math.inf and np.isfinite(shocks[row]).all():
                    factor.sigma = math.sqrt(max(variance, floor))
                    factor.days, factor.shocks = bars["day"][row, 1:].copy(), shocks[row].copy()
                else:
                    factor.fault = factor.fault or "its forecast is not a finite number"


def _just_closed(state: SymbolState, day: int) -> bool:
    """Whether the close of that day has stepped the forecast, and its refit is still to come."""
    record = state.record
    return bool(state.due == "refit" and record and record.stage == "close" and record.as_of == iso_day(day))
