"""A forecast from a symbol's bars and settings. Pure, so that it can run on any thread."""

from dataclasses import dataclass
from dataclasses import replace as respecify

import numpy as np
from msgspec.structs import replace

from rangerisk.arrays import Rows
from rangerisk.grouping import grouped
from rangerisk.market.bars import BAR, PARTIAL
from rangerisk.policy import SymbolPolicy
from rangerisk.risk.forecast import CONTEXT_DAYS, MIN_DAYS, calibrate
from rangerisk.spec import ModelSpec
from rangerisk.symbols.inputs import days_of, stack_bars, stack_forecasts, unsettled_gaps
from rangerisk.symbols.publish import WARMUP_BARS, floor_of
from rangerisk.symbols.state import Action, Forecast
from rangerisk.times import iso_day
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


@dataclass(slots=True)
class Outcome:
    forecast: Forecast | None = None
    problem: str | None = None  # why there is none
    failed: bool = False
    needs_older: bool = False  # ask again with all of the symbol's bars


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
    days = days_of(bars, [task.actions for task in tasks], tasks[0].external)
    gaps = unsettled_gaps(bars, days, [task.true_moves for task in tasks])
    outcomes = []
    for task, fitted, own_gaps, partial in zip(
        tasks, _fit(spec, bars, days), gaps, days.partial[:, -1], strict=True
    ):
        if isinstance(fitted, Forecast) and not own_gaps and not partial:
            outcomes.append(Outcome(fitted))
        else:
            outcomes.append(Outcome(needs_older=True) if task.has_older else _estimate_with_care(task))
    return outcomes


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
    """The rare cases, one symbol at a time: a gap under review, partial last days, a fit that fails."""
    spec, bars = task.policy.spec, stack_bars([task.bars])
    days = days_of(bars, [task.actions], task.external)
    forecast = _fit_before_gaps(task, bars, days)
    failed = isinstance(forecast, str)
    if isinstance(forecast, str):
        fallback = _fall_back(task, bars, days, forecast)
        if fallback is None:
            return Outcome(problem=f"the fit failed: {forecast}", failed=True)
        forecast = fallback
    recent = slice(-spec.window, None)
    gaps = unsettled_gaps(bars[:, -spec.window - 1 :], days[:, recent], [task.true_moves])[0]
    floor = forecast.floor
    whole = np.flatnonzero(bars["flags"][0] & PARTIAL == 0)
    if not days.partial[0, -1]:
        floor = b""
    elif not failed and len(whole) and whole[-1] >= MIN_DAYS:
        earlier = _fit_before_gaps(task, bars[:, : whole[-1] + 1], days[:, : whole[-1]])
        floor = floor_of(stack_forecasts([earlier]))[0] if isinstance(earlier, Forecast) else b""
    return Outcome(replace(forecast, gaps=gaps, floor=floor), failed=failed)


def _fit_before_gaps(task: Task, bars: Rows, days: Days) -> Forecast | str:
    """Parameters from before the window's first unsettled gap, run forward over every day since."""
    window, end = task.policy.spec.window, bars.shape[1]
    gaps = unsettled_gaps(bars[:, -window - 1 :], days[:, -window:], [task.true_moves])[0]
    if gaps and (first := int(bars["day"][0].searchsorted(gaps[0].day))) > MIN_DAYS:
        end = first
    start = max(0, end - window - 1)
    fitted = _fit(task.policy.spec, bars[:, start:end], days[:, start : end - 1])[0]
    return _run_forward(fitted, bars, days) if isinstance(fitted, Forecast) else fitted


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
