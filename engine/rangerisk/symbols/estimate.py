"""A forecast from a symbol's bars and settings. Pure, so that it can run on any thread."""

import math
from dataclasses import dataclass
from dataclasses import replace as respecify

import numpy as np
from msgspec.structs import replace

from rangerisk.arrays import Rows
from rangerisk.grouping import grouped
from rangerisk.market.bars import BAR, PARTIAL, day_at
from rangerisk.market.calendars import Calendar
from rangerisk.policy import SymbolPolicy
from rangerisk.risk.forecast import CONTEXT_DAYS, MIN_DAYS, calibrate
from rangerisk.spec import ModelSpec
from rangerisk.symbols.bar_checks import find_doubts
from rangerisk.symbols.doubts import is_settled
from rangerisk.symbols.inputs import (
    days_of,
    schedule_of,
    sessions_needed,
    since_listing,
    stack_bars,
    stack_forecasts,
)
from rangerisk.symbols.materiality import CONFIDENCE, weigh
from rangerisk.symbols.publish import WARMUP_BARS, floor_of
from rangerisk.symbols.shapes import SHAPES
from rangerisk.symbols.state import Action, Doubt, Forecast, Settled, SymbolState
from rangerisk.times import NO_DAY, iso_day
from rangerisk.volatility.dates import Schedule
from rangerisk.volatility.days import Days


@dataclass(slots=True)
class Task:
    policy: SymbolPolicy
    bars: bytes  # at least one more than the window, where the symbol has so many
    has_older: bool
    actions: tuple[Action, ...]
    true_moves: tuple[int, ...]
    external: bytes
    previous: Forecast | None
    doubts: tuple[Doubt, ...] = ()  # those that were left
    settled: tuple[Settled, ...] = ()
    schedule: Schedule | None = None  # for a model that reads the calendar

    @classmethod
    def of(
        cls,
        state: SymbolState,
        policy: SymbolPolicy,
        calendar: Calendar,
        bars: bytes,
        external: bytes,
        has_older: bool = False,
    ) -> "Task":
        """For these bars, which need not be the symbol's latest."""
        own, last = since_listing(bars, state.listed_on), day_at(bars, -1) if bars else NO_DAY
        # A doubt about a later day counts only while that day has no bar and no open session.
        later = last == state.last_day
        # A fit that fails falls back on the last forecast, whose model may be another.
        count = max(
            sessions_needed(policy.spec), sessions_needed(state.forecast.spec) if state.forecast else 0
        )
        return cls(
            policy=policy,
            bars=own,
            has_older=has_older and len(own) == len(bars),
            actions=state.actions,
            true_moves=state.true_moves,
            external=external,
            previous=state.forecast if state.forecast and state.forecast.as_of <= last else None,
            doubts=tuple(d for d in state.doubts if d.day <= last or (later and d.day != state.open_day)),
            settled=state.settled,
            schedule=schedule_of(state, calendar, last, count, policy.external) if count and bars else None,
        )

    def days_in(self, bars: Rows) -> Days:
        """Of some of the symbol's bars, up to its last, shaped (1, days)."""
        return days_of(bars[None], [self.actions], self.external, [self.schedule])


@dataclass(slots=True)
class Outcome:
    forecast: Forecast | None = None
    problem: str | None = None  # why there is none
    failed: bool = False
    needs_older: bool = False  # ask again with all of the symbol's bars
    lapsed: tuple[Doubt, ...] = ()  # the doubts that are not material


def warmup_spec(spec: ModelSpec) -> ModelSpec:
    return respecify(spec, model="ewma", proxy=None, p=1, q=1, distribution="normal")


def estimate(tasks: list[Task]) -> list[Outcome]:
    outcomes = [Outcome()] * len(tasks)
    windows = [task.bars[-(task.policy.spec.window + 1) * BAR.itemsize :] for task in tasks]
    for (policy, size), members in grouped(
        range(len(tasks)), lambda n: (tasks[n].policy, len(windows[n]))
    ).items():
        group = [tasks[index] for index in members]
        count = size // BAR.itemsize
        if count <= MIN_DAYS:
            found = [Outcome(problem=f"only {count} of the {MIN_DAYS + 1} bars that a forecast needs")] * len(
                group
            )
        else:
            found = _estimate_alike(policy.spec, group, stack_bars([windows[index] for index in members]))
        for index, outcome in zip(members, found, strict=True):
            outcomes[index] = outcome
    return outcomes


def _estimate_alike(spec: ModelSpec, tasks: list[Task], bars: Rows) -> list[Outcome]:
    days = days_of(
        bars, [task.actions for task in tasks], tasks[0].external, [task.schedule for task in tasks]
    )
    outcomes = []
    columns = tasks, _fit(spec, bars, days), find_doubts(bars, days), days.partial[:, -1]
    for row, (task, fitted, found, partial) in enumerate(zip(*columns, strict=True)):
        if isinstance(fitted, Forecast) and not partial:
            outcome = Outcome(fitted)
        else:
            outcome = Outcome(needs_older=True) if task.has_older else _estimate_with_care(task)
        if outcome.forecast and (found or task.doubts or outcome.forecast.doubts):
            material, outcome.lapsed = _sort_doubts(task, bars[row], found)
            outcome.forecast = replace(outcome.forecast, doubts=material)
        elif shapes := [doubt.message for doubt in found if outcome.problem and doubt.kind in SHAPES]:
            outcome.problem = f"{outcome.problem}; {shapes[0]}"
        outcomes.append(outcome)
    return outcomes


def _sort_doubts(
    task: Task, bars: Rows, found: tuple[Doubt, ...]
) -> tuple[tuple[Doubt, ...], tuple[Doubt, ...]]:
    """Those that are material, and those that are not."""
    # A doubt about the whole history keeps the date on which it was first seen.
    since = {old.kind: old.day for old in task.previous.doubts if old.kind in SHAPES} if task.previous else {}
    doubts = [
        replace(doubt, day=since.get(doubt.kind, doubt.day))
        for doubt in found
        if not is_settled(doubt, task.settled, task.true_moves)
    ]
    doubts += [doubt for doubt in task.doubts if doubt.day > bars["day"][0]]
    spec = respecify(task.policy.spec, confidences=(CONFIDENCE,), horizons=(1,))

    def var_of(days: Days) -> float | None:
        warmup = days.shape[1] + 1 < min(WARMUP_BARS, spec.window)
        forecasts, (failure,) = calibrate(warmup_spec(spec) if warmup else spec, days)
        return None if failure else -math.expm1(forecasts.quantiles()[0, 0, 0, 0])

    material = weigh(doubts, bars, task.days_in, var_of) if doubts else ()
    kept = {(doubt.kind, doubt.day) for doubt in material}
    return material, tuple(d for d in dict.fromkeys((*doubts, *task.doubts)) if (d.kind, d.day) not in kept)


def _fit(spec: ModelSpec, bars: Rows, days: Days) -> list[Forecast | str]:
    """For each symbol its forecast, or why the fit failed."""
    warmup = bars.shape[1] < min(WARMUP_BARS, spec.window)
    forecasts, failures = calibrate(warmup_spec(spec) if warmup else spec, days)
    columns = forecasts.matrix, failures, bars["day"][:, -1].tolist(), days.jump[:, -1].tolist()
    return [
        failure
        or Forecast(
            spec=forecasts.spec, row=row.tobytes(), as_of=day, fitted_through=day, jump=jump, warmup=warmup
        )
        for row, failure, day, jump in zip(*columns, strict=True)
    ]


def _estimate_with_care(task: Task) -> Outcome:
    """The rare cases, one symbol at a time: partial last days, and a fit that fails."""
    bars = stack_bars([task.bars])
    days = task.days_in(bars[0])
    forecast = _fit_last_window(task, bars, days)
    failed = isinstance(forecast, str)
    if isinstance(forecast, str):
        fallback = _fall_back(task, bars, days, forecast)
        if fallback is None:
            return Outcome(problem=f"the fit failed: {forecast}", failed=True)
        forecast = fallback
    floor = forecast.floor
    whole = np.flatnonzero(bars["flags"][0] & PARTIAL == 0)
    if not days.partial[0, -1]:
        floor = b""
    elif not failed and len(whole) and whole[-1] >= MIN_DAYS:
        earlier = _fit_last_window(task, bars[:, : whole[-1] + 1], days[:, : whole[-1]])
        floor = floor_of(stack_forecasts([earlier]))[0] if isinstance(earlier, Forecast) else b""
    return Outcome(replace(forecast, floor=floor), failed=failed)


def _fit_last_window(task: Task, bars: Rows, days: Days) -> Forecast | str:
    window = task.policy.spec.window
    return _fit(task.policy.spec, bars[:, -window - 1 :], days[:, -window:])[0]


def _fall_back(task: Task, bars: Rows, days: Days, failure: str) -> Forecast | None:
    if task.previous:
        last_good = iso_day(task.previous.fitted_through)
        kept = f"the fit failed ({failure}), so the parameters of {last_good} are kept"
        return replace(_run_forward(task.previous, bars, days), failure=kept)
    window = task.policy.spec.window
    simple = _fit(warmup_spec(task.policy.spec), bars[:, -window - 1 :], days[:, -window:])[0]
    if isinstance(simple, str):
        return None
    return replace(
        simple, failure=f"the fit failed ({failure}) and there is no earlier one, so EWMA stands in"
    )


def _run_forward(forecast: Forecast, bars: Rows, days: Days) -> Forecast:
    steps = min(int((bars["day"][0] > forecast.as_of).sum()), days.shape[1])
    if steps:
        moved = stack_forecasts([forecast]).advance(days[:, -(steps + CONTEXT_DAYS) :], steps)
        if 0 < moved.variance[0] < np.inf:
            forecast = replace(forecast, row=moved.matrix[0].tobytes())
    return replace(forecast, as_of=int(bars["day"][0, -1]), jump=float(days.jump[0, -1]))
