"""The close: store each day's bar and advance the variance by one step, with unchanged parameters."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from rangerisk.arrays import Rows
from rangerisk.grouping import grouped
from rangerisk.market.bars import BAR, PARTIAL
from rangerisk.risk.forecast import CONTEXT_DAYS
from rangerisk.symbols.inputs import (
    days_of,
    external_bars,
    screen_sigmas,
    stack_bars,
    stack_forecasts,
    unsettled_gaps,
)
from rangerisk.symbols.judge import report_gap
from rangerisk.symbols.publish import floor_of, publish
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork


def close_sessions(unit: UnitOfWork, states: Sequence[SymbolState], bars: Rows) -> None:
    """Append one bar to each symbol, publish the stepped forecasts, and leave their refits due."""
    packed, size = bars.tobytes(), BAR.itemsize
    earlier = unit.history(states, CONTEXT_DAYS + 1)
    closing = [(state, earlier[n] + packed[n * size : (n + 1) * size]) for n, state in enumerate(states)]

    def kind(pair: tuple[SymbolState, bytes]) -> tuple[object, ...]:
        state, forecast = pair[0], pair[0].forecast
        current = forecast and forecast.as_of == state.last_day and forecast.spec
        return len(pair[1]), current, state.policy and state.policy.external

    for (_, current, _), group in grouped(closing, kind).items():
        members, history = [state for state, _ in group], stack_bars([bars for _, bars in group])
        for (state, own), sigma in zip(group, screen_sigmas(history).tolist(), strict=True):
            unit.write_bars(state, own[-size:], added=1)
            unit.owe_refit(state)
            state.sigma = sigma
        if history.shape[1] > 1:
            _step(unit, members, history, bool(current))
    publish(unit, states, "close")


def _step(unit: UnitOfWork, states: list[SymbolState], bars: Rows, has_forecast: bool) -> None:
    policy = states[0].policy
    days = days_of(
        bars,
        [state.actions for state in states],
        external_bars(unit, policy.external if policy else None),
    )
    gaps = unsettled_gaps(bars[:, -2:], days[:, -1:], [state.true_moves for state in states])
    for state, own in zip(states, gaps, strict=True):
        for gap in own:
            report_gap(unit, state, gap)
    if not has_forecast:
        return
    previous = [state.forecast for state in states if state.forecast]
    before = stack_forecasts(previous)
    after = before.advance(days)
    partial = bars["flags"][:, -1] & PARTIAL != 0
    floors = floor_of(before) if partial.any() else []
    sound = np.isfinite(after.variance) & (after.variance > 0)
    jumps = days.jump[:, -1].tolist()
    for index, (state, forecast) in enumerate(zip(states, previous, strict=True)):
        state.forecast = replace(
            forecast,
            row=after.matrix[index].tobytes() if sound[index] else forecast.row,
            failure=forecast.failure
            if sound[index]
            else "the last bar gave no usable variance, so it was left out",
            as_of=state.last_day,
            jump=jumps[index],
            gaps=forecast.gaps + gaps[index],
            floor=(forecast.floor or floors[index]) if partial[index] else b"",
        )
