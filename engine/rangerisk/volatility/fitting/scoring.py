"""The fast fitter, for the Gaussian quasi-likelihood of a linear recursion.

The likelihood can have several peaks, and they differ mainly in beta. So a survey first finds roughly the
best fit at each of eight betas. Bounded Newton steps then climb from every promising one.
"""

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.jit import kernel
from rangerisk.volatility.fitting.bounded import bounded_step, clamp, room_for_step
from rangerisk.volatility.fitting.lanes import (
    CLIMB_LANES,
    SCORE,
    SURVEY_LANES,
    SURVEY_STARTS,
    SURVEY_WINDOWS,
    climb_pass,
    height_of,
    survey_pass,
    unpack_sums,
)

_BETAS = np.array([0.05, 0.45, 0.7, 0.85, 0.93, 0.972, 0.991, 0.9985])
_NEWS = np.array([0.15, 0.14, 0.15, 0.11, 0.058, 0.023, 0.006, 0.0007])
_SURVEY_PASSES = 8
_CLIMB_PASSES = 300
# Heights and gains are in twice the log-likelihood.
_SURVEY_TOLERANCE = 0.5
_PEAK_MARGIN = 6.0  # a peak this far below the best may still pass it between two betas
_SLOPE_MARGIN = 0.5  # so close to the best, the survey cannot tell which peak a beta belongs to
_NEWTON_TOLERANCE = 1e-5  # the last step is still taken, and squares the error
_TOLERANCE = 1e-8
_CONVERGED = 1e-3


def fit_linear(
    columns: Floats, shares: Floats, lower: Floats, upper: Floats, floor: float
) -> tuple[Floats, Bools]:
    """Omega, each term's coefficient and beta for every row, and whether it converged.

    `columns` is (rows, any, days): the target unless it is the first term, then the terms, with means near 1.
    `shares` divides the starts' weight on news among the terms. `upper` has a row for each row.
    """
    rows, width, days = columns.shape
    size = len(lower)
    starts = np.column_stack([1 - _NEWS - _BETAS, _NEWS[:, None] * shares, _BETAS])
    points = np.minimum(starts.ravel(), np.tile(upper, SURVEY_STARTS)).reshape(rows, SURVEY_STARTS, size)
    heights, gains = np.full((2, rows, SURVEY_STARTS), -np.inf)
    least, windows = tuple(lower.tolist()), np.ones((width, days, SURVEY_WINDOWS), np.float32)
    _survey(columns, points, heights, least[:-1], upper, floor, windows, *_scratch(size, True))

    jobs = np.empty(heights.size, np.int64)
    jobs = jobs[: _choose(heights, jobs)]
    heights[:] = -np.inf
    flat = points.reshape(-1, size), heights.ravel(), gains.ravel()
    _climb(columns, jobs, *flat, least, upper, floor, *_scratch(size, False))

    best = np.arange(rows), heights.argmax(axis=1)
    return points[best], np.isfinite(heights[best]) & (gains[best] < _CONVERGED)


def _scratch(size: int, survey: bool) -> tuple[np.ndarray, ...]:
    lanes, kind, free = (SURVEY_LANES, np.float32, size - 1) if survey else (CLIMB_LANES, np.float64, size)
    trial, sums = np.full((size, lanes), 0.1, kind), np.empty((SCORE + size * (size + 2), lanes), kind)
    running = np.full((3, SURVEY_WINDOWS if survey else lanes), -1)
    return running, trial, sums, np.empty((lanes, free + 1))


# These kernels allocate nothing, so they can do without numba's reference counting, which would
# otherwise cost as much as the passes.
@kernel(_nrt=False)
def _survey(
    columns: Floats,
    points: Floats,
    heights: Floats,
    lower: tuple[float, ...],
    uppers: Floats,
    floor: float,
    windows: np.ndarray,
    running: Ints,
    trial: Floats,
    sums: Floats,
    steps: Floats,
) -> None:
    """Fisher scoring at fixed betas. Leaves each start's expected height, and the point that has it."""
    free, taken, finished = len(lower), 0, 0  # a lane's step is followed by the gain that it promises
    row_of, passes, shown = running[0], running[1], running[2]
    score, curvature, work = room_for_step(lower)
    while finished < len(columns):
        for slot in range(SURVEY_WINDOWS):
            if row_of[slot] < 0 and taken < len(columns):
                row_of[slot], passes[slot] = taken, 0
                for column in range(columns.shape[1]):
                    source, window = columns[taken, column], windows[column]
                    for day in range(len(source)):
                        window[day, slot] = source[day]
                for start in range(SURVEY_STARTS):
                    lane = start * SURVEY_WINDOWS + slot
                    for i in range(free + 1):
                        trial[i, lane], steps[lane, i] = points[taken, start, i], 0.0
                taken += 1
        survey_pass(windows, shown, trial, lower, floor, sums)
        for slot in range(SURVEY_WINDOWS):
            row, top = row_of[slot], -np.inf
            if row < 0:
                continue
            upper, reached = uppers[row], heights[row]
            for start in range(SURVEY_STARTS):
                lane = start * SURVEY_WINDOWS + slot
                point, step, height = points[row, start], steps[lane], height_of(sums, lane)
                if height > reached[start]:
                    reached[start] = height
                    for i in range(free):
                        point[i] = clamp(trial[i, lane], lower[i], upper[i])
                    unpack_sums(sums, lane, free, 0.0, score, curvature)
                    step[free] = bounded_step(point, score, curvature, lower, upper, step, work)[0]
                else:
                    for i in range(free + 1):
                        step[i] *= 0.4
                for i in range(free):
                    trial[i, lane] = clamp(point[i] + step[i], lower[i], upper[i])
                top = max(top, reached[start])
            settled = True
            for start in range(SURVEY_STARTS):
                gain = steps[start * SURVEY_WINDOWS + slot, free]
                settled &= gain < _SURVEY_TOLERANCE or reached[start] + 3 * gain < top - _PEAK_MARGIN
            passes[slot] += 1
            if settled or passes[slot] == _SURVEY_PASSES:
                row_of[slot], finished = -1, finished + 1
                for start in range(SURVEY_STARTS):
                    point, step = points[row, start], steps[start * SURVEY_WINDOWS + slot]
                    if step[free] < _SURVEY_TOLERANCE:
                        reached[start] += step[free]
                        for i in range(free):
                            point[i] = clamp(point[i] + step[i], lower[i], upper[i])


@kernel(_nrt=False)
def _choose(heights: Floats, jobs: Ints) -> int:
    """List the survey's points that are worth a climb, and count them."""
    count, last = 0, SURVEY_STARTS - 1
    for row in range(len(heights)):
        own, top = heights[row], -np.inf
        for height in own:
            top = max(top, height)
        for start in range(SURVEY_STARTS):
            gap = top - own[start]
            peak = own[start] >= own[max(start - 1, 0)] and own[start] >= own[min(start + 1, last)]
            if (peak and gap < _PEAK_MARGIN) or not gap > _SLOPE_MARGIN:
                jobs[count], count = row * SURVEY_STARTS + start, count + 1
    return count


@kernel(_nrt=False)
def _climb(
    columns: Floats,
    jobs: Ints,
    points: Floats,
    heights: Floats,
    gains: Floats,
    lower: tuple[float, ...],
    uppers: Floats,
    floor: float,
    running: Ints,
    trial: Floats,
    sums: Floats,
    steps: Floats,
) -> None:
    """Take each job, an index into the survey's points, to its peak. A lane that is done takes the next."""
    size, taken, finished = len(lower), 0, 0
    job_of, passes, shown = running[0], running[1], running[2]
    score, curvature, work = room_for_step(lower)
    while finished < len(jobs):
        for lane in range(CLIMB_LANES):
            if job_of[lane] < 0 and taken < len(jobs):
                job = job_of[lane] = jobs[taken]
                taken, passes[lane], gains[job] = taken + 1, 0, np.inf
                for i in range(size):
                    trial[i, lane], steps[lane, i] = points[job, i], 0.0
            shown[lane] = max(job_of[lane], 0) // SURVEY_STARTS
        climb_pass(columns, shown, trial, lower, floor, sums)
        for lane in range(CLIMB_LANES):
            job = job_of[lane]
            if job < 0:
                continue
            point, step, height, tolerance = points[job], steps[lane], height_of(sums, lane), _TOLERANCE
            upper = uppers[shown[lane]]
            if height > heights[job]:
                heights[job] = height
                for i in range(size):
                    point[i] = trial[i, lane]
                # Away from a peak, the observed curvature can be negative.
                for observed in (1.0, 0.8, 0.4, 0.0):
                    unpack_sums(sums, lane, size, observed, score, curvature)
                    gains[job], positive = bounded_step(point, score, curvature, lower, upper, step, work)
                    if positive:
                        tolerance = _NEWTON_TOLERANCE if observed == 1 else _TOLERANCE
                        break
            else:
                gains[job] *= 0.4
                for i in range(size):
                    step[i] *= 0.4
            for i in range(size):
                trial[i, lane] = clamp(point[i] + step[i], lower[i], upper[i])
            passes[lane] += 1
            if gains[job] < tolerance:
                heights[job] += gains[job]
                for i in range(size):
                    point[i] = trial[i, lane]
            if gains[job] < tolerance or passes[lane] == _CLIMB_PASSES:
                job_of[lane], finished = -1, finished + 1
