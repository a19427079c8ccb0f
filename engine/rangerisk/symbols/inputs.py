"""From stored bars to the days that the models read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rangerisk.arrays import Floats, Rows
from rangerisk.market.bars import BAR, PARTIAL, SHORT_MEASURES, floored, unpack
from rangerisk.market.calendars import Calendar
from rangerisk.market.coming import sessions_after
from rangerisk.risk.forecast import Forecasts
from rangerisk.spec import ModelSpec
from rangerisk.symbols.adjustment import jump_adjustments
from rangerisk.symbols.state import Action, Forecast, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY
from rangerisk.volatility.dates import INDEX_LIFE, Dates, Schedule
from rangerisk.volatility.days import Days
from rangerisk.volatility.estimators import implied_variance
from rangerisk.volatility.model import model_for

SCREEN_DAYS = 20


def stack_bars(histories: Sequence[bytes]) -> Rows:
    """Histories of one length as a (symbols, bars) array."""
    return unpack(b"".join(histories)).reshape(len(histories), -1)


def stack_forecasts(forecasts: Sequence[Forecast]) -> Forecasts:
    """Forecasts of one spec as a batch."""
    matrix = np.frombuffer(bytearray().join([forecast.row for forecast in forecasts]))
    return Forecasts(forecasts[0].spec, matrix.reshape(len(forecasts), -1))


def external_bars(unit: UnitOfWork, symbol: str | None, since: int | None = None) -> bytes:
    """All of them, or at least those that the days from `since` on can need."""
    if (state := unit.states.get(symbol) if symbol else None) is None:
        return b""
    count = None if since is None else max(state.last_day - since, 0) + 2
    return unit.history([state], count)[0]


def since_listing(packed: bytes, listed_on: int) -> bytes:
    if listed_on == NO_DAY:
        return packed
    return packed[int(unpack(packed)["day"].searchsorted(listed_on)) * BAR.itemsize :]


def schedule_of(
    state: SymbolState, calendar: Calendar, day: int, sessions: int, external: str | None
) -> Schedule:
    """For a forecast of so many sessions after the day."""
    return Schedule(sessions_after(calendar, day, sessions), state.releases, external is not None)


def sessions_needed(spec: ModelSpec) -> int:
    """How many coming sessions the model must know the dates of; none if it does not read the calendar."""
    return max(spec.horizons) if model_for(spec).factors else 0


def days_to_step(unit: UnitOfWork, states: Sequence[SymbolState], bars: Rows, after: Sequence[int]) -> Days:
    """The last days of symbols whose forecasts have one spec, for the sessions that follow those `after`."""
    forecast, actions = states[0].forecast, [state.actions for state in states]
    name = states[0].policy.external if states[0].policy else None
    count = sessions_needed(forecast.spec) if forecast else 0
    schedules = [
        schedule_of(state, unit.calendar(state), day, count, name)
        for state, day in zip(states, after, strict=True)
        if count
    ]
    return days_of(bars, actions, external_bars(unit, name, int(bars["day"].min())), schedules)


def days_of(
    bars: Rows,
    actions: Sequence[Sequence[Action]],
    external: bytes = b"",
    schedules: Sequence[Schedule | None] = (),
) -> Days:
    """The days of (symbols, bars), with each symbol's actions taken out; and dated, given their schedules."""
    adjustment: Floats | float = 0.0
    if any(actions):
        adjustment = np.zeros((len(bars), bars.shape[1] - 1))
        for index, own in enumerate(actions):
            if own:
                adjustment[index] = jump_adjustments(bars[index], own)
    days = Days.from_bars(
        bars, adjustment, _aligned(unpack(external), bars["day"][:, 1:]) if external else None
    )
    if len(known := [schedule for schedule in schedules if schedule]) == len(bars):
        days = replace(days, dates=Dates.of(bars["day"], known, unpack(external)))
    short = bars["flags"][:, 1:] & SHORT_MEASURES != 0
    if short.any():
        realized, bipower = (np.where(short, np.nan, values) for values in (days.realized, days.bipower))
        return replace(days, realized=realized, bipower=bipower)
    return days


def screen_sigmas(bars: Rows) -> Floats:
    """The Parkinson volatility of each symbol's last whole days; 0 where there are none."""
    recent = floored(bars[:, -SCREEN_DAYS:])
    whole = (recent["flags"] & PARTIAL == 0) & (recent["high"] > recent["low"])
    squares = np.log(recent["high"] / recent["low"]) ** 2 / (4 * np.log(2))
    return np.sqrt(np.cumsum(squares * whole, axis=1)[:, -1] / np.maximum(whole.sum(axis=1), 1))


def _aligned(series: Rows, days: Rows) -> Floats:
    index = np.maximum(series["day"].searchsorted(days, side="right") - 1, 0)
    age = days - series["day"][index]
    return np.where((age >= 0) & (age <= INDEX_LIFE), implied_variance(series["close"])[index], np.nan)
