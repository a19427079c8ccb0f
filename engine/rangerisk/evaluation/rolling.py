"""Forecasts out of sample, day after day, by the calls that the live engine makes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rangerisk.arrays import Floats, Ints
from rangerisk.risk.forecast import CONTEXT_DAYS, Forecasts, calibrate, calibrate_inputs
from rangerisk.spec import ModelSpec
from rangerisk.volatility.days import Days
from rangerisk.volatility.inputs import Inputs, looks_back, read_inputs
from rangerisk.volatility.model import model_for

# Like `map`, in order. A caller may run the jobs on threads, and count them to show progress.
Runner = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_FITS_IN_A_JOB = 128


@dataclass(frozen=True)
class Rolled:
    """Each day's forecast, made from earlier days only. All NaN until a fit first succeeds."""

    forecasts: Forecasts
    failures: dict[int, str]  # why a refit failed, by the place of the day that it was for


def roll(spec: ModelSpec, days: Days, judged: slice, refit_every: int, run: Runner = map) -> Rolled:
    """Refit on the window before every so many of the judged days, and advance the variance in between."""
    first, count = judged.start, judged.stop - judged.start
    refits = np.arange(0, count, refit_every)
    fit = _window_fitter(spec, days[first - spec.window : judged.stop - 1], refit_every)
    jobs = [slice(row, row + _FITS_IN_A_JOB) for row in range(0, len(refits), _FITS_IN_A_JOB)]
    fits = list(run(fit, jobs))
    reasons = (reason for _, some in fits for reason in some)
    failures = {place: reason for place, reason in zip(refits.tolist(), reasons, strict=True) if reason}

    matrix = np.full((count, fits[0][0].matrix.shape[1]), np.nan)
    matrix[refits] = np.concatenate([forecasts.matrix for forecasts, _ in fits])
    known = ~np.isnan(matrix[:, 0])
    waiting = np.append(~known, False)
    # A day with no fit of its own, be it between refits or after a failed one, follows from the day before.
    places = np.flatnonzero(known & waiting[1:])
    while len(places):
        recent = days[_up_to(first + places, min(CONTEXT_DAYS + 1, spec.window))]
        matrix[places + 1] = Forecasts(spec, matrix[places]).advance(recent).matrix
        places = places[waiting[places + 2]] + 1
    return Rolled(Forecasts(spec, matrix), failures)


def _up_to(last: Ints, length: int) -> Ints:
    return last[:, None] + np.arange(1 - length, 1)


def _window_fitter(
    spec: ModelSpec, days: Days, step: int
) -> Callable[[slice], tuple[Forecasts, list[str | None]]]:
    def windows(values: Floats) -> Any:
        return np.moveaxis(sliding_window_view(values, spec.window, axis=-1), -2, 0)[::step]

    model = model_for(spec)
    if looks_back(model, days):
        stacked = days.map(windows)
        return lambda rows: calibrate(spec, stacked[rows])
    # Each day's inputs are then the same in any window, so they are read once.
    whole = read_inputs(spec, model, days[None])
    shared = Inputs(windows(whole.series[0]), windows(whole.partial[0]))
    dates = days.dates and days.dates.map(windows)
    return lambda rows: calibrate_inputs(spec, shared.rows(rows), dates and dates[rows])
