"""Forecasts for many symbols at once: what the live engine, the backtests and the Python API all call."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.market.bars import unpack
from rangerisk.risk.tails import SCHEDULED_SHAPE, SYMBOL_SHAPE, fit_tails
from rangerisk.spec import MIN_DAYS, ModelSpec
from rangerisk.volatility.dates import Dates, Schedule
from rangerisk.volatility.days import Days
from rangerisk.volatility.extremes import IN_TAIL, Extremes
from rangerisk.volatility.factors.overlay import Overlay, overlay_width
from rangerisk.volatility.fitted import EVENT, VALUE, Fitted, fitted_width
from rangerisk.volatility.fitting.windows import Fit, fit_windows, refilter
from rangerisk.volatility.inputs import CONTEXT_DAYS, Inputs, read_inputs
from rangerisk.volatility.model import model_for
from rangerisk.volatility.recursion import FLOORED, MEASURE_MISSING, RETURN_MISSING
from rangerisk.volatility.usual import EXTREME, usual_moves

__all__ = [
    "CONTEXT_DAYS",
    "MIN_DAYS",
    "NOTES",
    "Forecasts",
    "calibrate",
    "calibrate_inputs",
    "standardized_returns",
    "warm_up",
    "width",
]

_INPUTS_AT_ONCE = 800_000  # a batch has a fixed cost, and a larger one leaves the processor's cache
# glibc reuses freed blocks up to the largest that it has seen. Else each batch's arrays would be new pages.
np.empty(30 * 2**20, np.uint8)
NOTES = {
    FLOORED: "the variance is held at its floor",
    MEASURE_MISSING: "the proxy had no value on the last day, so its expected value was used",
    RETURN_MISSING: "the last day had no return, so the variance was carried over",
}


def width(spec: ModelSpec) -> int:
    """How many numbers one symbol's row holds."""
    return fitted_width(spec) + len(spec.horizons) * len(spec.confidences) * 4 + overlay_width(spec)


@dataclass(frozen=True)
class Forecasts:
    """A row is one symbol's fitted model, its standardized tails and any overlay; all NaN if it failed."""

    spec: ModelSpec
    matrix: Floats

    def __post_init__(self) -> None:
        if self.matrix.ndim != 2 or self.matrix.shape[1] != width(self.spec):
            raise ValueError(f"these settings need rows of {width(self.spec)}, not {self.matrix.shape}")

    def __len__(self) -> int:
        return len(self.matrix)

    @property
    def fitted(self) -> Fitted:
        return Fitted(self.spec, self.matrix[:, : fitted_width(self.spec)])

    @property
    def tails(self) -> Floats:
        """The figures of `quantiles`, in standard deviations of each horizon's return."""
        shape = len(self), len(self.spec.horizons), len(self.spec.confidences), 4
        first = fitted_width(self.spec)
        return self.matrix[:, first : first + shape[1] * shape[2] * 4].reshape(shape)

    @property
    def overlay(self) -> Overlay | None:
        size = overlay_width(self.spec)
        return Overlay(self.spec, self.matrix[:, -size:]) if size else None

    @property
    def variance(self) -> Floats:
        """Of the next day's decimal log return."""
        return overlay.outlook[:, 0] if (overlay := self.overlay) else self.fitted.variance

    def outlook(self) -> Floats:
        """The expected variance of each day up to the longest horizon."""
        return overlay.outlook if (overlay := self.overlay) else self.fitted.outlook(max(self.spec.horizons))

    def quantiles(self) -> Floats:
        """(rows, horizons, confidences, 4) log returns: lower quantile and tail mean, then the upper ones."""
        # A fitted mean only centres the residuals, as in Skoczylas (2015, eq. 24). It is mostly luck, and
        # a past rally must not lower a long position's VaR.
        return _horizon_volatility(self.fitted, self.overlay)[:, :, None, None] * self.tails

    def params(self) -> list[dict[str, float]]:
        named = self.fitted.params()
        rows: list[dict[str, float]] = [{} for _ in range(len(self))]
        for name, column in named.items():
            for row, value in zip(rows, column.tolist(), strict=True):
                row[name] = value
        return rows

    def notes(self) -> list[str | None]:
        """What each row's record should say: why it is raised, and what it lacks."""
        notes = [NOTES.get(event) for event in self.matrix[:, EVENT].tolist()]
        for by_row in [*overlay.remarks(), *overlay.cautions()] if (overlay := self.overlay) else []:
            for row, text in by_row.items():
                notes[row] = f"{notes[row]}; {text}" if notes[row] else text
        return notes

    def cautions(self) -> list[str]:
        """What the rows lack, once for each row that does."""
        found = [NOTES[event] for event in self.matrix[:, EVENT].tolist() if event in NOTES]
        by_factor = overlay.cautions() if (overlay := self.overlay) else []
        return found + [text for by_row in by_factor for text in by_row.values()]

    def advance(self, days: Days, steps: int = 1) -> "Forecasts":
        """Take in the last `steps` of the days, (rows, days), with the same parameters and tails."""
        if days.shape[0] != len(self) or not 0 <= steps <= days.shape[1]:
            raise ValueError(f"cannot advance {len(self)} rows {steps} steps with days of shape {days.shape}")
        if steps == 0:
            return self
        inputs = read_inputs(self.spec, model_for(self.spec), days[:, -(steps + CONTEXT_DAYS) :])
        fitted, overlay, inputs = self.fitted, self.overlay, inputs.last(steps)
        if overlay is None:
            return self._with(fitted.advance(inputs), None)
        for step in range(1, steps + 1):
            day, dates = inputs.first(step).last(1), days.dated[:, : days.shape[1] - steps + step]
            before, fitted = fitted.variance[:, None], fitted.advance(day)
            overlay = overlay.advance(fitted, day, dates, before)
        return self._with(fitted, overlay)

    def postponed(self, days: Days) -> "Forecasts":
        """For the sessions that the days' schedule now has next, when those before passed with no bar."""
        if (overlay := self.overlay) is None:
            return self
        return self._with(self.fitted, overlay.aimed(self.fitted, days.dated, max(self.spec.horizons)))

    def outlook_after(self, days: Days, sessions: int) -> Floats:
        """The expected variance of so many of the sessions that follow the days, whatever the horizons."""
        if (overlay := self.overlay) is None:
            return self.fitted.outlook(sessions)
        return overlay.aimed(self.fitted, days.dated, sessions).outlook

    def _with(self, fitted: Fitted, overlay: Overlay | None) -> "Forecasts":
        matrix = self.matrix.copy()
        matrix[:, : fitted_width(self.spec)] = fitted.matrix
        if overlay:
            matrix[:, -overlay_width(self.spec) :] = overlay.matrix
        return Forecasts(self.spec, matrix)


def calibrate(spec: ModelSpec, days: Days) -> tuple[Forecasts, list[str | None]]:
    """Fit every row on all its days, (rows, days). The list gives each row's reason for failure, or None."""
    model = model_for(spec)
    dates = days.dated if model.factors else None
    return _calibrate(spec, days.shape, lambda rows: read_inputs(spec, model, days[rows]), dates)


def calibrate_inputs(
    spec: ModelSpec, inputs: Inputs, dates: Dates | None = None
) -> tuple[Forecasts, list[str | None]]:
    """`calibrate`, for inputs already read: overlapping windows can then share one series."""
    return _calibrate(spec, inputs.partial.shape, inputs.rows, dates)


def _calibrate(
    spec: ModelSpec, shape: tuple[int, ...], read: Callable[[slice], Inputs], dates: Dates | None
) -> tuple[Forecasts, list[str | None]]:
    rows, days = shape
    matrix = np.full((rows, width(spec)), np.nan)
    if days < MIN_DAYS:
        return Forecasts(spec, matrix), [f"only {days} days of returns; a forecast needs {MIN_DAYS}"] * rows
    reasons: list[str | None] = []
    model = model_for(spec)
    batch = max(_INPUTS_AT_ONCE // (days * (1 + len(model.measures))), 1)
    for first in range(0, rows, batch):
        extremes = Extremes.find(model, read(slice(first, first + batch)))
        with extremes.for_parameters() as inputs:
            fit, faults = fit_windows(spec, inputs)
        good = np.flatnonzero([fault is None for fault in faults]) if any(faults) else np.arange(len(faults))
        if len(good):
            own = extremes if len(good) == len(faults) else extremes.rows(good)
            matrix[first + good] = _rows_of(fit, own, dates and dates[first + good])
        reasons += faults
    return Forecasts(spec, matrix), reasons


def standardized_returns(forecasts: Forecasts, days: Days) -> Floats:
    """Each day's return over the volatility that the rows' parameters give it from the days before.

    A position is held overnight, so the gap counts even where the model is of open-to-close returns.
    """
    model, returns = model_for(forecasts.spec), days.jump + days.close
    extremes, fitted = Extremes.find(model, read_inputs(forecasts.spec, model, days)), forecasts.fitted
    variances = fitted.filter(extremes.bounded())[:, :-1]
    if overlay := forecasts.overlay:
        return _in_deviations(returns, overlay.filter(fitted, extremes.given, days.dated, variances))
    most = EXTREME * usual_moves(returns)
    return extremes.for_tails(np.clip(returns, -most, most) / np.sqrt(variances))


def warm_up(spec: ModelSpec) -> None:
    """Compile all that forecasts with these settings need, so that no close has to wait for it."""
    close = np.random.default_rng(0).normal(0, 0.01, (1, 300))
    high, low, measure = np.maximum(close, 0) + 0.002, np.minimum(close, 0) - 0.002, close**2 + 1e-5
    partial = np.arange(300)[None] == 10  # such a day takes a kernel of its own
    days = Days(close[:, ::-1] / 3, high, low, close, measure, measure, measure, partial)
    schedule = Schedule(tuple(range(301, 301 + max(spec.horizons))), indexed=True)
    days = replace(days, dates=Dates.of(np.arange(301)[None], [schedule], unpack(b"")))
    calibrate(spec, days)[0].advance(days).quantiles()


def _in_deviations(returns: Floats, variances: Floats) -> Floats:
    """Under an overlay a day is extreme by its own variance, which allows for a release."""
    deviations = returns / np.sqrt(variances)
    return np.where(np.abs(deviations) > EXTREME, np.copysign(IN_TAIL, deviations), deviations)


def _rows_of(fit: Fit, extremes: Extremes, dates: Dates | None) -> Floats:
    fitted, spec, rows = fit.fitted, fit.fitted.spec, np.flatnonzero(extremes.found)
    if len(rows):
        found = extremes.rows(rows)
        bounded = refilter(fit, rows, found.bounded())
    if not fitted.model.factors:
        # The normal tail reads only how many days there are.
        standardized = fit.values if spec.tail == "normal" else extremes.for_tails(fit.standardized())
        tails = _fit_horizons(fit, fit_tails(spec.tail, standardized, spec.confidences), None)
    if len(rows):
        path = bounded.fitted.to_variance(np.column_stack([bounded.values, bounded.fitted.matrix[:, VALUE]]))
        bounded.fitted.raise_variance(found.variance_after(path))
        fitted.matrix[rows] = bounded.fitted.matrix
    if not fitted.model.factors:
        return np.hstack([fitted.matrix, tails])

    assert dates
    overlay, variances = Overlay.fit(fitted, extremes.given, dates, fitted.to_variance(fit.values))
    standardized = _in_deviations(extremes.given.series[:, 0] - fitted.mean[:, None], variances)
    prior = np.where(overlay.scheduled, SCHEDULED_SHAPE, SYMBOL_SHAPE)
    if spec.horizons != (1,):  # paths draw days that are standardized by the whole model
        fit = fit.with_variances(variances)
    tails = _fit_horizons(fit, fit_tails(spec.tail, standardized, spec.confidences, prior), overlay)
    return np.hstack([fitted.matrix, tails, overlay.matrix])


def _horizon_volatility(fitted: Fitted, overlay: Overlay | None) -> Floats:
    horizons = fitted.spec.horizons
    if horizons == (1,) and not overlay:
        return np.sqrt(fitted.variance)[:, None]
    outlook = overlay.outlook if overlay else fitted.bounded_outlook(max(horizons))
    return np.sqrt(np.cumsum(outlook, axis=1)[:, np.array(horizons) - 1])


def _fit_horizons(fit: Fit, one_day: Floats, overlay: Overlay | None) -> Floats:
    """Each row's tails at all its horizons, flat."""
    fitted = fit.fitted
    if fitted.spec.horizons == (1,):
        return one_day.reshape(len(one_day), -1)
    from rangerisk.risk.bootstrap import bootstrap_tails

    factors = overlay.outlook / fitted.bounded_outlook(max(fitted.spec.horizons)) if overlay else None
    return bootstrap_tails(fit, one_day, _horizon_volatility(fitted, overlay), factors).reshape(
        len(one_day), -1
    )
