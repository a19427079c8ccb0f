"""The Newton step inside a box, which both fitters take."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rangerisk.arrays import Floats
from rangerisk.jit import kernel

Bounds = Floats | tuple[float, ...]


@intrinsic
def room_for_step(_: Any, lower: Any) -> Any:
    """A score, curvature and work on the calling kernel's stack, which lets them stay in registers."""
    size = len(lower)
    shapes = (size,), (size, size), (size + 2, size)
    kinds = types.Tuple([types.Array(types.float64, len(shape), "C") for shape in shapes])

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        arrays = [context.make_array(kind)(context, builder) for kind in kinds]
        for array, shape in zip(arrays, shapes, strict=True):
            data = cgutils.alloca_once(builder, context.get_data_type(types.float64), math.prod(shape))
            lengths, strides = ([cgutils.intp_t(n) for n in own] for own in (shape, np.empty(shape).strides))
            context.populate_array(array, data=data, shape=lengths, strides=strides, itemsize=8, meminfo=None)
        return context.make_tuple(builder, kinds, [array._getvalue() for array in arrays])

    return kinds(lower), emit


@kernel(_nrt=False, forceinline=True)
def bounded_step(
    point: Floats, score: Floats, curvature: Floats, lower: Bounds, upper: Floats, step: Floats, work: Floats
) -> tuple[float, bool]:
    """Set `step` to maximise score's - s'Cs/2 inside the bounds, by active sets.

    Returns that gain, and whether the curvature was positive wherever the step was free to move.
    `work` is scratch space of (size + 2, size). A tuple for `lower` lets the compiler unroll the loops.
    """
    size, positive = len(lower), True
    held, move = size, size + 1  # rows of `work`; those before hold the factorisation
    for i in range(size):
        step[i] = 0.0
        work[held, i] = (point[i] <= lower[i] and score[i] <= 0) or (point[i] >= upper[i] and score[i] >= 0)
    for _ in range(3 * size):
        # Solve for the free parameters by LDL'. A direction that the data cannot see is left alone.
        for i in range(size):
            pivot, pull = curvature[i, i], score[i]
            for j in range(size):
                pull -= curvature[i, j] * step[j]
            for j in range(i):
                entry = curvature[i, j]
                for k in range(j):
                    entry -= work[k, i] * work[j, k]
                work[j, i] = entry
                work[i, j] = entry * work[j, j]
                pivot -= entry * work[i, j]
                pull -= work[i, j] * work[move, j]
            seen = pivot > 1e-13 * abs(curvature[i, i])
            positive &= seen or work[held, i] != 0 or curvature[i, i] == 0
            work[i, i] = 1 / pivot if seen and not work[held, i] else 0.0
            work[move, i] = pull
        for i in range(size - 1, -1, -1):
            value = work[move, i] * work[i, i]
            for j in range(i + 1, size):
                value -= work[j, i] * work[move, j]
            work[move, i] = value

        share, blocker = 1.0, -1
        for i in range(size):
            room = (lower[i] if work[move, i] < 0 else upper[i]) - point[i] - step[i]
            if abs(room) < share * abs(work[move, i]):
                share, blocker = abs(room / work[move, i]), i
        for i in range(size):
            step[i] += share * work[move, i]
        if blocker >= 0:
            work[held, blocker] = 1.0
            continue
        freed = False
        for i in range(size):
            if work[held, i] and not freed and lower[i] < upper[i]:
                pull = score[i]
                for j in range(size):
                    pull -= curvature[i, j] * step[j]
                at_lower = point[i] + step[i] - lower[i] < upper[i] - point[i] - step[i]
                if pull > 0 if at_lower else pull < 0:
                    work[held, i], freed = 0.0, True
        if not freed:
            break

    gain = 0.0
    for i in range(size):
        pull = score[i]
        for j in range(size):
            pull -= 0.5 * curvature[i, j] * step[j]
        gain += pull * step[i]
    return gain, positive


@kernel(inline="always")
def clamp(value: float, lower: float, upper: float) -> float:
    """Inside the bounds, and exactly on one that only rounding keeps it from."""
    if value < lower + 1e-14:
        return lower
    return upper if value > upper - 1e-14 else value
