"""A likelihood and its forward differences in one pass: lane 0 is the point, and the others nudge it."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rangerisk.arrays import Floats, Ints
from rangerisk.jit import kernel
from rangerisk.volatility.densities import density_constants, log_density
from rangerisk.volatility.fitting.likelihood import (
    INVERSE_SHAPE,
    NO_DENSITY,
    SHIFT,
    SKEW,
    Likelihood,
    daily_likelihood,
)
from rangerisk.volatility.model import Model
from rangerisk.volatility.recursion import CEILING
from rangerisk.volatility.step import FIRST_MEASURE, set_residual
from rangerisk.volatility.vectors import LANES, VECTOR, VECTORS, lane_of, vector_rows, vectors, within

_NUDGED = LANES - 1


class Slopes(NamedTuple):
    """The steps as compiled for vectors, and scratch. Over seven free parameters take turns."""

    step: int  # 0 if they cannot be compiled so
    evidence: int
    places: Ints  # of each parameter among the turns' lanes; 0 if it is fixed
    nudges: Floats  # (1, LANES)
    points: Floats  # (size, LANES)
    constants: Floats
    state: Floats
    day: Floats
    scores: Floats  # (turns, days, LANES): each day's score
    totals: Floats  # (1, LANES)
    point: Floats
    daily: Floats


def slopes_for(likelihood: Likelihood, model: Model | None, size: int, days: int) -> Slopes:
    """With no model, the lanes are taken one by one."""
    steps = [step.vector_address for step in (model.step, model.evidence) if step] if model else [0]
    return Slopes(
        steps[0] if all(steps) else 0,
        sum(steps[1:]),
        np.zeros(size, np.int64),
        vector_rows(1),
        vector_rows(size),
        vector_rows(3),
        vector_rows(len(likelihood.state)),
        vector_rows(len(likelihood.day)),
        vector_rows(math.ceil(size / _NUDGED), days),
        vector_rows(1),
        np.empty(size),
        np.empty(days),
    )


@kernel(_nrt=False)
def height_and_score(
    likelihood: Likelihood,
    slopes: Slopes,
    scaled: Floats,
    point: Floats,
    lower: Floats,
    upper: Floats,
    score: Floats,
) -> float:
    places, nudges, points, size = slopes.places, slopes.nudges[0], slopes.points, len(point)
    free, height = 0, 0.0
    for i in range(size):
        places[i], score[i] = 0, 0.0
        if lower[i] < upper[i]:
            places[i], free = free // _NUDGED * LANES + 1 + free % _NUDGED, free + 1
    for turn in range(max(free - 1, 0) // _NUDGED + 1):
        nudges[:] = 1.0
        for i in range(size):
            points[i, :] = point[i]
            if places[i] and places[i] // LANES == turn:
                lane, nudge = places[i] % LANES, 1e-7 * max(abs(point[i]), 0.1)
                nudges[lane] = -nudge if point[i] + nudge > upper[i] else nudge
                points[i, lane] += nudges[lane]
        if slopes.step:
            height = _in_lanes(likelihood, slopes, scaled, slopes.scores[turn])
        else:
            height = _lane_by_lane(likelihood, slopes, scaled, slopes.scores[turn], free - turn * _NUDGED)
        for i in range(size):
            if places[i] and places[i] // LANES == turn:
                score[i] = slopes.totals[0, places[i] % LANES]
    return height


@kernel(_nrt=False)
def outer_product(slopes: Slopes, curvature: Floats) -> None:
    """The curvature of Berndt, Hall, Hall and Hausman (1974), where the score was last taken."""
    places, scores = slopes.places, slopes.scores
    for i in range(len(places)):
        own, turn, total = scores[places[i] // LANES, :, places[i] % LANES], -1, vectors(slopes.totals)
        for j in range(i + 1):
            curvature[i, j] = curvature[j, i] = 0.0
            if not (places[i] and places[j]):
                continue
            if turn != places[j] // LANES:
                turn = places[j] // LANES
                others, products = vectors(scores[turn]), 0.0
                for t in range(len(own)):
                    products += others[t] * own[t]
                total[0] = products
            curvature[i, j] = curvature[j, i] = slopes.totals[0, places[j] % LANES]


@intrinsic
def _call(_: Any, address: Any, theta: Any, state: Any, day: Any, layout: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [*values[1:4], context.make_array(layout)(context, builder, values[4]).data]
        function = ir.FunctionType(context.get_value_type(VECTOR), [pointer.type for pointer in pointers])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)

    return VECTOR(types.int64, VECTORS, VECTORS, VECTORS, layout), emit


@kernel(_nrt=False)
def _in_lanes(likelihood: Likelihood, slopes: Slopes, scaled: Floats, out: Floats) -> float:
    """`daily_likelihood` at all the points. Returns the first one's sum."""
    points, size, density, layout = slopes.points, len(slopes.points), likelihood.density, likelihood.layout
    for lane in range(LANES):
        own = density_constants(density, 1 / points[INVERSE_SHAPE, lane], points[SKEW, lane])
        slopes.constants[0, lane], slopes.constants[1, lane], slopes.constants[2, lane] = own
    theta, state, day, scores = vectors(points), vectors(slopes.state), vectors(slopes.day), vectors(out)
    shift, shape, skew = theta[size + SHIFT], 1 / theta[size + INVERSE_SHAPE], theta[size + SKEW]
    known = vectors(slopes.constants)
    constants = known[0], known[1], known[2]
    for i in range(len(likelihood.first_state)):
        state[i] = likelihood.first_state[i]
    nothing, inverse = 0 * shift, 1 / vectors(slopes.nudges)[0]
    value, total, height = nothing + 1, nothing, 0.0
    for t in range(scaled.shape[1]):
        term = nothing
        if not math.isnan(scaled[0, t]):
            residual = scaled[0, t] - shift
            set_residual(day, residual, value)
            for column in range(1, len(scaled)):
                day[FIRST_MEASURE + column - 1] = scaled[column, t]
            if slopes.evidence:
                term = _call(slopes.evidence, theta, state, day, layout)
            following = _call(slopes.step, theta, state, day, layout)
            if density != NO_DENSITY:
                term += log_density(residual / math.sqrt(value), density, shape, skew, constants)
                term -= 0.5 * math.log(value)
            value = within(following, likelihood.floor, CEILING)
        scores[t] = score = (term - lane_of(term, 0)) * inverse
        total, height = total + score, height + lane_of(term, 0)
    vectors(slopes.totals)[0] = total
    return height


@kernel(_nrt=False)
def _lane_by_lane(likelihood: Likelihood, slopes: Slopes, scaled: Floats, out: Floats, nudged: int) -> float:
    """The same without vectors, for a step that branches on its numbers."""
    point, daily, height = slopes.point, slopes.daily, 0.0
    for lane in range(min(1 + nudged, LANES)):
        for i in range(len(point)):
            point[i] = slopes.points[i, lane]
        reached = daily_likelihood(likelihood, point, scaled, daily)
        height, slopes.totals[0, lane] = height if lane else reached, 0.0
        for t in range(len(daily)):
            out[t, lane] = (daily[t] - out[t, 0]) / slopes.nudges[0, lane] if lane else daily[t]
            slopes.totals[0, lane] += out[t, lane]
    return height
