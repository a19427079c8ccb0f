"""Turns symbols' forecasts into numbered records."""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np
from msgspec.structs import replace

from rangerisk.grouping import grouped
from rangerisk.market.bars import PARTIAL
from rangerisk.records import VarRecord
from rangerisk.risk.forecast import Forecasts
from rangerisk.risk.limits import levels_of, widest
from rangerisk.symbols.adjustment import reference_price
from rangerisk.symbols.doubts import explain, notes_of
from rangerisk.symbols.inputs import days_to_step, stack_bars, stack_forecasts
from rangerisk.symbols.state import Forecast, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY, day_of, iso_day, iso_time

WARMUP_BARS = 250
NO_SHARE = "the close is not above zero, so no share of it bounds a loss"
LONGEST_CARRY = 10  # stale records written at once; a longer silence skips the earlier ones


def floor_of(forecasts: Forecasts) -> list[bytes]:
    """Each forecast as a lower bound for later ones."""
    flat = forecasts.quantiles().reshape(len(forecasts.variance), -1)
    return [row.tobytes() for row in np.column_stack([forecasts.variance, flat])]


def next_session(unit: UnitOfWork, state: SymbolState) -> int:
    """The session that the symbol's next record is for. It never goes back, or Redis would refuse it."""
    last = state.last_day if state.last_day > state.silent_through else state.silent_through
    day = unit.calendar(state).after(last).day
    if state.record and state.record.session > iso_day(day):
        return day_of(date.fromisoformat(state.record.session))
    return day


def publish(
    unit: UnitOfWork, states: Sequence[SymbolState], stage: str, only_if_changed: bool = False
) -> None:
    """Issue a record for each symbol whose forecast has all its bars in it."""
    current = [a for a in states if a.forecast and a.forecast.as_of == a.last_day]
    for group in grouped(current, lambda state: state.forecast and state.forecast.spec).values():
        for state, record in zip(group, _records(unit, group, stage), strict=True):
            previous = state.record
            if record is None:
                state.problem = "the forecast is not a finite number"
                unit.touch(state)
            elif not (only_if_changed and previous and _says_the_same(record, previous)):
                unit.issue(state, record)


def carry_over(unit: UnitOfWork, silent: Sequence[tuple[SymbolState, int]]) -> None:
    """Move each symbol's record past its sessions up to the given day, in which it had no ticks."""
    missed = []
    for state, through in silent:
        last = max(state.last_day, state.silent_through)
        if state.record and unit.calendar(state).after(last).day <= through:
            missed.append((state, unit.calendar(state).sessions_between(last + 1, through)[-LONGEST_CARRY:]))
    for step in range(max((len(sessions) for _, sessions in missed), default=0)):
        moving = [(state, sessions[step]) for state, sessions in missed if step < len(sessions)]
        for state, session in moving:
            state.silent_through = session.day
            unit.touch(state)
        publish(unit, [state for state, _ in moving], "close")


def _records(unit: UnitOfWork, states: list[SymbolState], stage: str) -> list[VarRecord | None]:
    own = [state.forecast for state in states if state.forecast]
    forecasts, last_bars = stack_forecasts(own), stack_bars([state.last_bar for state in states])[:, 0]
    sessions = [next_session(unit, state) for state in states]
    if forecasts.overlay:
        _postpone(unit, states, sessions, forecasts)
    spec, variances, quantiles = forecasts.spec, forecasts.variance.copy(), forecasts.quantiles().copy()
    prices = last_bars["close"].copy()
    for index, (state, forecast) in enumerate(zip(states, own, strict=True)):
        if forecast.floor:
            floor = np.frombuffer(forecast.floor)
            variances[index] = max(variances[index], floor[0])
            quantiles[index] = widest(quantiles[index], floor[1:].reshape(quantiles.shape[1:]))
        if state.actions:
            prices[index] = reference_price(state, sessions[index])
    budgets = [(state.policy or unit.policy.default).var_budget for state in states]
    coverages = np.where(last_bars["flags"] & PARTIAL, last_bars["coverage"], np.nan)
    columns = zip(
        *(states, own, map(iso_day, sessions)),
        *(levels_of(spec, quantiles, prices, budgets), forecasts.params(), forecasts.notes()),
        *(variances.tolist(), last_bars["close"].tolist(), prices.tolist(), coverages.tolist()),
        strict=True,
    )
    now, confidence = iso_time(unit.clock()), unit.policy.alerts.breach_confidence
    records = list[VarRecord | None]()
    for state, forecast, session, levels, params, note, variance, close, price, coverage in columns:
        if levels is None or not 0 < variance < math.inf or not math.isfinite(sum(params.values())):
            records.append(None)
            continue
        previous = state.record
        record = VarRecord(
            symbol=state.symbol,
            session=session,
            as_of=iso_day(forecast.as_of),
            revision=previous.revision + 1 if previous and previous.session == session else 1,
            stage=stage,
            published_at=now,
            reason=None,
            status="ok",
            model=spec.model,
            tail=spec.tail,
            calendar=state.calendar,
            close=close,
            reference_price=price,
            variance=variance,
            params=params,
            fitted_through=iso_day(forecast.fitted_through),
            levels=levels,
            doubts=notes_of(forecast.doubts) if forecast.doubts else [],
        )
        level, gap = record.level(confidence), math.expm1(forecast.jump)
        breached = state.gap_breach_day == forecast.as_of or not -level.var <= gap <= level.var_short
        if (findings := _findings(state, forecast, close, coverage)) or note or breached:
            remarks = [reason for _, reason in findings] + ([note] if note else [])
            if breached:
                remarks.append(f"the overnight gap of {gap:+.1%} on {record.as_of} breached the VaR")
            record.status, record.reason = findings[0][0] if findings else "ok", "; ".join(remarks) or None
        records.append(record)
    return records


def _postpone(unit: UnitOfWork, states: list[SymbolState], sessions: list[int], forecasts: Forecasts) -> None:
    """A forecast that is carried over must allow for the releases up to its new session."""
    late = [row for row, a in enumerate(states) if sessions[row] > unit.calendar(a).after(a.last_day).day]
    for rows in grouped(late, lambda row: states[row].policy).values():
        own = [states[row] for row in rows]
        bars = stack_bars([state.last_bar * 2 for state in own])  # only the date of the last one is read
        days = days_to_step(unit, own, bars, [sessions[row] - 1 for row in rows])
        forecasts.matrix[rows] = Forecasts(forecasts.spec, forecasts.matrix[rows]).postponed(days).matrix


def _findings(state: SymbolState, forecast: Forecast, close: float, coverage: float) -> list[tuple[str, str]]:
    """Every status that applies, with its reason, gravest first. `coverage` is NaN for a whole last bar."""
    found = [("review", explain(doubt)) for doubt in forecast.doubts[:3]] if forecast.doubts else []
    if close <= 0:
        found.append(("review", NO_SHARE))
    if forecast.failure:
        found.append(("review", forecast.failure))
    if state.silent_through > state.last_day:
        found.append(("stale", f"no ticks since {iso_day(state.last_day)}: the forecast is carried over"))
    if not math.isnan(coverage):
        seen = f"the feed saw {coverage:.0%} of" if coverage < 0.995 else "ticks are missing from"
        found.append(("partial", f"{seen} {iso_day(state.last_day)}, so that day cannot lower the forecast"))
    if forecast.warmup:
        listed = state.listed_on != NO_DAY
        count = f"the bars since {iso_day(state.listed_on)}" if listed else f"{state.bar_count} bars"
        found.append(("warmup", f"only {count}: EWMA stands in until there are enough to fit"))
    return found


def _says_the_same(record: VarRecord, previous: VarRecord) -> bool:
    return (
        replace(record, revision=previous.revision, stage=previous.stage, published_at=previous.published_at)
        == previous
    )
