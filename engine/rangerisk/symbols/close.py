"""The close: store each day's bar and advance the variance by one step, with unchanged parameters."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from rangerisk.arrays import Rows, bytes_of_rows
from rangerisk.grouping import grouped
from rangerisk.market.bars import BAR, PARTIAL
from rangerisk.market.splits import SMALLEST_SPLIT, looks_like_split
from rangerisk.risk.forecast import CONTEXT_DAYS
from rangerisk.symbols.bar_checks import LONG_BREAK, QUIET_GAP, split_like_gaps
from rangerisk.symbols.doubts import report
from rangerisk.symbols.estimate import Task, estimate
from rangerisk.symbols.index_checks import index_slips
from rangerisk.symbols.inputs import (
    days_to_step,
    external_bars,
    screen_sigmas,
    stack_bars,
    stack_forecasts,
)
from rangerisk.symbols.publish import floor_of, publish
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY

_NO_VARIANCE = "the last bar gave no usable variance, so it was left out"


def prepare_closes(unit: UnitOfWork, states: Iterable[SymbolState]) -> None:
    """Read what the close will need."""
    unit.read_ahead(states, CONTEXT_DAYS + 1)


def close_sessions(unit: UnitOfWork, states: Sequence[SymbolState], bars: Rows) -> None:
    """Append one bar to each symbol, publish the stepped forecasts, and leave their refits due."""
    packed, size = bars.tobytes(), BAR.itemsize
    earlier = unit.history(states, CONTEXT_DAYS + 1)

    def kind(number: int) -> tuple[object, ...]:
        state = states[number]
        current = state.forecast and state.forecast.as_of == state.last_day and state.forecast.spec
        return len(earlier[number]), current, state.policy and state.policy.external

    for (_, current, _), numbers in grouped(range(len(states)), kind).items():
        members, own = [states[n] for n in numbers], [packed[n * size : (n + 1) * size] for n in numbers]
        history = stack_bars([earlier[n] + bar for n, bar in zip(numbers, own, strict=True)])
        for state, bar, sigma in zip(members, own, screen_sigmas(history).tolist(), strict=True):
            unit.write_bars(state, bar, added=1)
            unit.owe_refit(state)
            state.sigma, state.open_day = sigma, NO_DAY
        if history.shape[1] > 1:
            _step(unit, members, history, bool(current))
    publish(unit, states, "close")


def _step(unit: UnitOfWork, states: list[SymbolState], bars: Rows, has_forecast: bool) -> None:
    days = days_to_step(unit, states, bars, [state.last_day for state in states])
    for row in np.flatnonzero(looks_like_split(days.jump[:, -1])).tolist():
        report(unit, states[row], split_like_gaps(bars["day"][row, -1:], days.jump[row, -1:]))
    if not has_forecast:
        return
    previous = [state.forecast for state in states if state.forecast]
    before = stack_forecasts(previous)
    after = before.advance(days)
    partial = bars["flags"][:, -1] & PARTIAL != 0
    floors = floor_of(before) if partial.any() else []
    sound = np.isfinite(after.variance) & (after.variance > 0)
    rows, jumps = bytes_of_rows(after.matrix), days.jump[:, -1].tolist()
    columns = zip(states, previous, rows, jumps, sound.tolist(), partial.tolist(), strict=True)
    for index, (state, forecast, row, jump, is_sound, is_partial) in enumerate(columns):
        state.forecast = replace(
            forecast,
            row=row if is_sound else forecast.row,
            failure=forecast.failure if is_sound else _NO_VARIANCE,
            as_of=state.last_day,
            jump=jump,
            floor=(forecast.floor or floors[index]) if is_partial else b"",
        )
    # The forecast and the usual move can differ, so this errs toward looking.
    far = np.abs(days.jump[:, -1]) > np.minimum(QUIET_GAP / 2 * np.sqrt(before.variance), SMALLEST_SPLIT)
    far |= bars["day"][:, -1] - bars["day"][:, -2] > LONG_BREAK
    if name := states[0].policy and states[0].policy.external:
        slips = index_slips(external_bars(unit, name, int(bars["day"].min()))).doubts
        far |= any(slip.day >= bars["day"][:, -2].min() for slip in slips)
    _weigh_doubts(unit, [state for state, look in zip(states, far, strict=True) if look or state.doubts])


def _weigh_doubts(unit: UnitOfWork, states: list[SymbolState]) -> None:
    """Now, and as the refit will, so that the close's own record is not `ok` meanwhile."""
    tasks = []
    for state, bars in zip(states, unit.history(states), strict=True):
        policy = state.policy or unit.policy.for_symbol(state.symbol)
        tasks.append(Task.of(state, policy, unit.calendar(state), bars, external_bars(unit, policy.external)))
    for state, outcome in zip(states, estimate(tasks), strict=True):
        if state.forecast and outcome.forecast:
            state.forecast = replace(state.forecast, doubts=outcome.forecast.doubts)
            report(unit, state, outcome.forecast.doubts)
