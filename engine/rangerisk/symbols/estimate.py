"""A forecast from a symbol's bars and settings. Pure, so that it can run on any thread."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from dataclasses import replace as respecify
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from rangerisk.arrays import Rows
from rangerisk.grouping import grouped
from rangerisk.market.bars import BAR, PARTIAL, day_at, unpack
from rangerisk.market.calendars import Calendar
from rangerisk.policy import SymbolPolicy
from rangerisk.risk.forecast import CONTEXT_DAYS, MIN_DAYS, calibrate
from rangerisk.spec import ModelSpec
from rangerisk.symbols.bar_checks import find_doubts, is_release
from rangerisk.symbols.doubts import is_settled
from rangerisk.symbols.index_checks import index_slips
from rangerisk.symbols.inputs import (
    days_of,
    schedule_of,
    sessions_needed,
    since_listing,
    stack_bars,
    stack_forecasts,
)
from rangerisk.symbols.materiality import CONFIDENCE, VarOf, differ, weigh
from rangerisk.symbols.publish import WARMUP_BARS, floor_of
from rangerisk.symbols.shapes import SHAPES
from rangerisk.symbols.state import Action, Doubt, Forecast, Settled, SymbolState
from rangerisk.times import NO_DAY, iso_day
from rangerisk.volatility.dates import Schedule
from rangerisk.volatility.days import Days

Shape = TypeVar("Shape", bound=Hashable)
_SPARE_BARS = 10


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
        """Of a run of the symbol's bars, or another reading of them, shaped (1, days)."""
        if schedule := self.schedule:
            own = unpack(self.bars)["day"]
            later = own[own > bars["day"][-1]].tolist()
            schedule = schedule._replace(sessions=(*later, *schedule.sessions)[: len(schedule.sessions)])
        return days_of(bars[None], [self.actions], self.external, [schedule])


@dataclass(slots=True)
class Outcome:
    forecast: Forecast | None = None
    problem: str | None = None  # why there is none
    failed: bool = False
    needs_older: bool = False  # ask again with all of the symbol's bars
    lapsed: tuple[Doubt, ...] = ()  # the doubts that are not material


def bars_wanted(state: SymbolState, policy: SymbolPolicy) -> int:
    """As many as nearly always do. After partial bars, the window that ends before them is fitted too."""
    partial = state.last_bar and unpack(state.last_bar)["flags"][0] & PARTIAL
    return policy.spec.window + 1 + (_SPARE_BARS if partial else 0)


def warmup_spec(spec: ModelSpec) -> ModelSpec:
    return respecify(spec, model="ewma", proxy=None, p=1, q=1, distribution="normal")


def estimate(tasks: list[Task]) -> list[Outcome]:
    outcomes = [Outcome()] * len(tasks)
    windows = [task.bars[-(task.policy.spec.window + 1) * BAR.itemsize :] for task in tasks]
    for (policy, size), members in _alike(tasks, [len(window) for window in windows]).items():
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


def _alike(tasks: list[Task], shapes: Sequence[Shape]) -> dict[tuple[SymbolPolicy, Shape], list[int]]:
    """The places of the tasks that can be fitted together. Most share one policy, which is slow to hash."""
    groups: dict[tuple[SymbolPolicy, Shape], list[int]] = {}
    for (_, shape), members in grouped(range(len(tasks)), lambda n: (id(tasks[n].policy), shapes[n])).items():
        groups.setdefault((tasks[members[0]].policy, shape), []).extend(members)
    return groups


def _days_of(tasks: list[Task], bars: Rows) -> Days:
    return days_of(
        bars, [task.actions for task in tasks], tasks[0].external, [task.schedule for task in tasks]
    )


def _estimate_alike(spec: ModelSpec, tasks: list[Task], bars: Rows) -> list[Outcome]:
    days, outcomes = _days_of(tasks, bars), []
    fits, partial = _fit(spec, bars, days), days.partial[:, -1].tolist()
    short = [row for row, fitted in enumerate(fits) if partial[row] and isinstance(fitted, Forecast)]
    floors = dict(zip(short, _floors([tasks[row] for row in short]), strict=True))
    slips = index_slips(tasks[0].external).doubts
    for row, (task, fitted, found) in enumerate(zip(tasks, fits, find_doubts(bars, days), strict=True)):
        if isinstance(fitted, str):
            outcome = Outcome(needs_older=True) if task.has_older else _after_failure(task, fitted)
        elif (floor := floors.get(row, b"")) is None:
            outcome = Outcome(needs_older=True)
        else:
            outcome = Outcome(replace(fitted, floor=floor) if floor else fitted)
        if outcome.forecast and (found or slips or task.doubts or outcome.forecast.doubts):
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
    releases = task.schedule.releases if task.schedule else ()
    # A doubt about the whole history keeps the date on which it was first seen.
    since = {old.kind: old.day for old in task.previous.doubts if old.kind in SHAPES} if task.previous else {}
    doubts = [
        replace(doubt, day=since.get(doubt.kind, doubt.day))
        for doubt in found
        if not is_settled(doubt, task.settled, task.true_moves) and not is_release(doubt, bars, releases)
    ]
    doubts += [doubt for doubt in task.doubts if doubt.day > bars["day"][0]]
    spec = respecify(task.policy.spec, confidences=(CONFIDENCE,), horizons=(1,))

    def var_of(days: Days) -> float | None:
        warmup = days.shape[1] + 1 < min(WARMUP_BARS, spec.window)
        forecasts, (failure,) = calibrate(warmup_spec(spec) if warmup else spec, days)
        return None if failure else -math.expm1(forecasts.quantiles()[0, 0, 0, 0])

    material = weigh(doubts, bars, task.days_in, var_of) if doubts else ()
    kept = {(doubt.kind, doubt.day) for doubt in material}
    lapsed = tuple(d for d in dict.fromkeys((*doubts, *task.doubts)) if (d.kind, d.day) not in kept)
    of_index, ended = _sort_index_doubts(task, bars, var_of)
    return material + of_index, lapsed + ended


def _sort_index_doubts(task: Task, bars: Rows, var_of: VarOf) -> tuple[tuple[Doubt, ...], tuple[Doubt, ...]]:
    """The same for the volatility index's, which are weighed as one."""
    slips, (first, last) = index_slips(task.external), bars["day"][[0, -1]]
    doubts = [d for d in slips.doubts[::-1] if first < d.day <= last and not is_settled(d, task.settled)]
    if not doubts:
        return (), ()
    given, other = (var_of(own.days_in(bars)) for own in (task, respecify(task, external=slips.mended)))
    if differ(given, other):
        return tuple(replace(doubt, var=given, other_var=other) for doubt in doubts), ()
    return (), tuple(doubt for doubt in doubts if doubt.day < last)  # a model may read the last a day later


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


def _floors(tasks: list[Task]) -> list[bytes | None]:
    """The forecast from before each one's last, partial bars; None if that takes older bars than it has."""
    floors: list[bytes | None] = [b""] * len(tasks)
    spans = [_span_of_floor(task) for task in tasks]
    for (policy, (whole, partial)), members in _alike(tasks, spans).items():
        if whole > MIN_DAYS:
            group = [tasks[index] for index in members]
            bars = stack_bars([task.bars[-(whole + partial) * BAR.itemsize :] for task in group])
            fits = _fit(policy.spec, bars[:, :whole], _days_of(group, bars)[:, : whole - 1])
            good = {n: fit for n, fit in zip(members, fits, strict=True) if isinstance(fit, Forecast)}
            for index, floor in zip(
                good, floor_of(stack_forecasts([*good.values()])) if good else (), strict=True
            ):
                floors[index] = floor
    return [
        None if task.has_older and whole <= task.policy.spec.window else floor
        for task, (whole, _), floor in zip(tasks, spans, floors, strict=True)
    ]


def _span_of_floor(task: Task) -> tuple[int, int]:
    """How many bars the window up to the last whole one holds, and how many partial ones follow it."""
    flags = unpack(task.bars)["flags"]
    end = len(flags)
    while end and flags[end - 1] & PARTIAL:
        end -= 1
    return min(end, task.policy.spec.window + 1), len(flags) - end


def _after_failure(task: Task, failure: str) -> Outcome:
    bars = stack_bars([task.bars])
    days = task.days_in(bars[0])
    if (forecast := _fall_back(task, bars, days, failure)) is None:
        return Outcome(problem=f"the fit failed: {failure}", failed=True)
    return Outcome(forecast if days.partial[0, -1] else replace(forecast, floor=b""), failed=True)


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
