"""Running a model's recursion over days. Live closes, fits and backtests all come through here."""

import math
from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.jit import kernel
from rangerisk.volatility.decay import ABREAST, accumulate
from rangerisk.volatility.linear import first_order_step
from rangerisk.volatility.model import Model
from rangerisk.volatility.step import FIRST_MEASURE, RAISED, SQUARE, SQUARE_IF_DOWN, call_step, set_residual

# What happened on the last day taken in.
PLAIN, FLOORED, MEASURE_MISSING, RETURN_MISSING = range(4)
CEILING = 1e12  # of the window's variance; keeps an exploding recursion finite


class Rule(NamedTuple):
    """A model as the kernels see it."""

    step: int
    layout: Ints
    floor: float
    measure_power: float


def rule_of(model: Model) -> Rule:
    return Rule(model.step.address, np.array(model.layout, np.int64), model.floor, model.measure_power)


def run_recursion(
    model: Model, theta: Floats, state: Floats, first: Floats, scaled: Floats, partial: Bools
) -> tuple[Floats, Floats, Floats]:
    """From each row's state and the value `first` that it gives the first day, take in all the days.

    Returns the values, (rows, days + 1), the last state, and what happened on the last day.
    """
    rows, columns, days = scaled.shape
    values, state, events = np.empty((rows, days + 1)), np.array(state, order="C"), np.empty(rows)
    values[:, 0] = first
    scratch = np.empty(FIRST_MEASURE + columns - 1), np.empty(state.shape[1])
    theta, partial = np.array(theta, order="C"), np.array(partial, order="C")
    rule, scaled, waiting = rule_of(model), np.ascontiguousarray(scaled), np.ones(rows, np.bool_)
    if model.step is first_order_step:
        betas = theta[:, 1 + model.layout[0]].copy()
        _run_plain(rule, theta, betas, state, scaled, partial, values, events, waiting)
    if waiting.any():
        _run(rule, theta, state, scaled, partial, values, events, waiting, *scratch)
    return values, state, events


def run_from_start(
    model: Model, theta: Floats, scaled: Floats, partial: Bools
) -> tuple[Floats, Floats, Floats]:
    state = np.broadcast_to(model.state, (len(theta), len(model.state)))
    return run_recursion(model, theta, state, np.ones(len(theta)), scaled, partial)


@kernel(inline="always")
def bounded(value: float, floor: float) -> float:
    if value < floor:
        return floor
    return value if value < CEILING else CEILING


@kernel(_nrt=False)
def _run(
    rule: Rule,
    thetas: Floats,
    states: Floats,
    scaled: Floats,
    partial: Bools,
    values: Floats,
    events: Floats,
    waiting: Bools,
    day: Floats,
    before: Floats,
) -> None:
    step, layout, floor, power = rule
    for row in range(len(thetas)):
        if not waiting[row]:
            continue
        theta, state, value, event = thetas[row], states[row], values[row, 0], PLAIN
        for t in range(scaled.shape[2]):
            residual, event = scaled[row, 0, t], PLAIN
            if not math.isfinite(residual):
                values[row, t + 1], event = value, RETURN_MISSING
                continue
            set_residual(day, residual, value)
            for column in range(1, scaled.shape[1]):
                measure = scaled[row, column, t]
                if not math.isfinite(measure):  # its expectation stands in
                    measure, event = value**power, MEASURE_MISSING
                day[FIRST_MEASURE + column - 1] = measure
            if partial[row, t]:
                for i in range(len(state)):
                    before[i] = state[i]
            following = call_step(step, theta, state, day, layout)
            if partial[row, t] and following < value:  # a day seen in part never lowers the forecast
                for i in range(len(state)):
                    state[i] = before[i]
            elif floor <= following < CEILING and not day[RAISED]:
                value = following
            else:
                value, event = bounded(following, floor), FLOORED if following < CEILING else event
            values[row, t + 1] = value
        events[row] = event


@kernel(_nrt=False)
def _run_plain(
    rule: Rule,
    thetas: Floats,
    betas: Floats,
    states: Floats,
    scaled: Floats,
    partial: Bools,
    values: Floats,
    events: Floats,
    waiting: Bools,
) -> None:
    """`first_order_step`, to the bit and many times faster. Rows that need a rule of `_run` are left."""
    for first in range(0, len(thetas), ABREAST):
        last = min(first + ABREAST, len(thetas))
        for row in range(first, last):
            _add_news(rule.layout, thetas[row], scaled[row], values[row, 1:])
        accumulate(values[first:last], betas[first:last])
        for row in range(first, last):
            path, in_part, odd = values[row, 1:], partial[row], 0
            for t in range(len(path)):
                odd += in_part[t] | (not rule.floor <= path[t]) | (path[t] >= CEILING)
            if not odd:
                states[row, 0], events[row], waiting[row] = values[row, -1], PLAIN, False


@kernel(_nrt=False)
def _add_news(layout: Ints, theta: Floats, scaled: Floats, news: Floats) -> None:
    """Omega and the terms of each day; NaN on a day with anything missing."""
    omega, source = theta[0], scaled[0]
    for t in range(len(news)):
        news[t] = omega + 0.0 * source[t]
    for column in range(1, len(scaled)):
        source = scaled[column]
        for t in range(len(news)):
            news[t] += 0.0 * source[t]
    for term in range(1, 1 + layout[0]):
        weight, column = theta[term], layout[term]
        source = scaled[max(1 + column - FIRST_MEASURE, 0)]
        for t in range(len(news)):
            x = source[t]
            counts = (column == SQUARE) | ((x < 0) == (column == SQUARE_IF_DOWN))
            news[t] += weight * (x if column >= FIRST_MEASURE else x * x if counts else 0.0)
