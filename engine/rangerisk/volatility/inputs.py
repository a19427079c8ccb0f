"""The series that a model reads, with the rules for days that are short or missing."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.spec import ModelSpec
from rangerisk.volatility.days import Days
from rangerisk.volatility.estimators import daily_variance
from rangerisk.volatility.model import Measure, Model

CONTEXT_DAYS = 20  # no rule here looks further back
EXTERNAL_CARRY_DAYS = 5
_NOT_FROM_THE_SESSION = ("overnight", "external")


@dataclass(frozen=True)
class Inputs:
    series: Floats  # (rows, 1 + measures, days): the return, then the model's measures
    partial: Bools  # (rows, days)

    def rows(self, index: slice | Ints) -> "Inputs":
        return Inputs(self.series[index], self.partial[index])

    def first(self, days: int) -> "Inputs":
        return Inputs(self.series[..., :days], self.partial[..., :days])

    def last(self, days: int) -> "Inputs":
        return Inputs(self.series[..., -days:], self.partial[..., -days:])


def returns_of(spec: ModelSpec, days: Days, out: Floats | None = None) -> Floats:
    return (
        np.positive(days.close, out)
        if spec.returns == "open-to-close"
        else np.add(days.jump, days.close, out)
    )


def read_inputs(spec: ModelSpec, model: Model, days: Days) -> Inputs:
    """From days shaped (rows, days). Each value depends on its own day and earlier ones only."""
    series = _series(spec, model, days)
    if _reads_ranges(spec, model):
        rangeless = days.rangeless
        if len(rows := np.flatnonzero(rangeless.any(axis=1))):
            series[rows] = _series(spec, model, _with_moves_as_ranges(days[rows], rangeless[rows]))
    return Inputs(series, days.partial)


def _series(spec: ModelSpec, model: Model, days: Days) -> Floats:
    series = np.empty((days.shape[0], 1 + len(model.measures), days.shape[1]))
    with np.errstate(invalid="ignore", over="ignore"):
        returns_of(spec, days, series[:, 0])
        for column, measure in enumerate(model.measures, 1):
            series[:, column] = _measure(measure, spec, days)
    return series


def _reads_ranges(spec: ModelSpec, model: Model) -> bool:
    """Whether the model reads more of a bar than its close."""
    return bool(model.measures) or spec.returns == "open-to-close"


def looks_back(model: Model, days: Days) -> bool:
    """Whether any input of these days depends on the days before it."""
    return bool(days.partial.any()) or not {"yang-zhang", "external"}.isdisjoint(model.measures)


def _with_moves_as_ranges(days: Days, rangeless: Bools) -> Days:
    """A day locked at its limit, or a fund's one price, has a move and no range to show it.

    It gets the range for which Parkinson's and Garman and Klass's estimates are its squared return.
    """
    move = days.jump + days.close
    wick = (math.sqrt(4 * math.log(2)) - 1) / 2 * np.abs(move)
    shown: dict[str, Any] = {
        "jump": 0.0,
        "high": np.maximum(move, 0) + wick,
        "low": np.minimum(move, 0) - wick,
        "close": move,
        "realized": np.nan,
        "bipower": np.nan,
    }
    changed: dict[str, Any] = {
        name: np.where(rangeless, new, getattr(days, name)) for name, new in shown.items()
    }
    return replace(days, **changed)


def _measure(measure: Measure, spec: ModelSpec, days: Days) -> Floats:
    values = daily_variance(measure, days) if isinstance(measure, str) else measure(spec, days)
    if measure == "external":
        return _carry_forward(values)
    if measure not in _NOT_FROM_THE_SESSION and days.partial.any():
        return _raise_to_trailing_mean(values, days.partial)
    return values


def _carry_forward(values: Floats) -> Floats:
    """Bridge the outside series' own holidays."""
    filled = values.copy()
    for lag in range(1, EXTERNAL_CARRY_DAYS + 1):
        np.copyto(filled[:, lag:], values[:, :-lag], where=np.isnan(filled[:, lag:]))
    return filled


def _raise_to_trailing_mean(values: Floats, partial: Bools) -> Floats:
    """A day that the feed only partly saw counts for at least the mean of the whole days before it."""
    row, day = np.nonzero(partial)
    total, count = np.zeros(len(row)), np.zeros(len(row))
    for lag in range(1, CONTEXT_DAYS + 1):
        before = np.maximum(day - lag, 0)
        whole = (day >= lag) & ~partial[row, before]
        total += np.where(whole, values[row, before], 0.0)
        count += whole
    raised = values.copy()
    raised[row, day] = np.maximum(values[row, day], total / np.maximum(count, 1))
    return raised
