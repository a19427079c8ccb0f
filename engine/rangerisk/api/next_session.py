"""The next session's forecast for each of some symbols, by the nightly refit's own code."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rangerisk.api.results import Forecast
from rangerisk.arrays import Rows
from rangerisk.errors import InputError
from rangerisk.evaluation.history import History
from rangerisk.policy import AlertPolicy, SymbolPolicy
from rangerisk.risk.limits import levels_of
from rangerisk.spec import ModelSpec
from rangerisk.symbols.bar_checks import is_split_like
from rangerisk.symbols.doubts import notes_of
from rangerisk.symbols.estimate import Outcome, Task, estimate
from rangerisk.symbols.inputs import stack_forecasts
from rangerisk.symbols.publish import NO_SHARE
from rangerisk.symbols.state import Doubt
from rangerisk.times import iso_day
from rangerisk.volatility.dates import Schedule

Answer = tuple[Forecast | InputError, list[str]]  # with what the user should be warned of


class Subject(NamedTuple):
    bars: Rows
    true_moves: tuple[int, ...]
    schedule: Schedule | None
    notes: list[str]  # from reading it
    doubts: tuple[Doubt, ...]  # likewise


def forecast_each(
    spec: ModelSpec, var_budget: float, index: Rows | None, subjects: Sequence[Subject]
) -> list[Answer]:
    policy, external = SymbolPolicy(spec), b"" if index is None else index.tobytes()
    tasks = [
        Task(
            policy,
            bars.tobytes(),
            False,
            (),
            true_moves,
            external,
            None,
            tuple(d for d in doubts if d.day not in true_moves),
            schedule=schedule,
        )
        for bars, true_moves, schedule, _, doubts in subjects
    ]
    answers: list[Answer] = []
    for subject, outcome in zip(subjects, estimate(tasks), strict=True):
        found, warnings = _answer(spec, var_budget, subject.bars, outcome)
        answers.append((found, subject.notes + warnings))
    return answers


def _answer(spec: ModelSpec, var_budget: float, bars: Rows, outcome: Outcome) -> Answer:
    if not (found := outcome.forecast):
        return InputError(f"no forecast can be made: {outcome.problem}"), []
    forecasts, close = stack_forecasts([found]), float(bars["close"][-1])
    (levels,) = levels_of(found.spec, forecasts.quantiles(), np.array([close]), [var_budget])
    if levels is None:
        return InputError("no forecast can be made: it is not a finite number"), []

    doubts = [
        d.message + ": adjust the prices, or name the day in true_moves" * is_split_like(d)
        for d in found.doubts
    ]
    doubts += [NO_SHARE] * (close <= 0) + ([found.failure] if found.failure else [])
    early = [f"only {len(bars)} bars: EWMA stands in until there are enough to fit"] * found.warmup
    # The default model does not see the gap, so its VaR can look calm on the morning after a crash.
    usual = min(
        levels, key=lambda level: (level.horizon, abs(level.confidence - AlertPolicy.breach_confidence))
    )
    gap = math.expm1(found.jump)
    breach = [f"the overnight gap of {gap:+.1%} on {iso_day(found.as_of)} breached the VaR"]
    remarks = [*forecasts.notes(), *breach * (not -usual.var <= gap <= usual.var_short)]
    breaks = History.from_bars("", bars[-spec.window - 1 :]).break_warnings(slice(None))
    result = Forecast(
        as_of=iso_day(found.as_of),
        status="review" if doubts else "warmup" if early else "ok",
        reason="; ".join(filter(None, [*doubts, *early, *remarks])) or None,
        model=found.spec.model,
        tail=spec.tail,
        close=close,
        variance=float(forecasts.variance[0]),
        params=forecasts.params()[0],
        fitted_through=iso_day(found.fitted_through),
        levels=levels,
        doubts=notes_of(found.doubts),
    )
    return result, doubts + early + breaks
