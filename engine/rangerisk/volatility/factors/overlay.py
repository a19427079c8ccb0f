"""A recursion's variance, averaged with the long-memory forecast and multiplied by its model's factors."""

from dataclasses import dataclass, replace

import numpy as np

from rangerisk.arrays import Bools, Floats
from rangerisk.jit import kernel
from rangerisk.spec import ModelSpec
from rangerisk.volatility.dates import Dates
from rangerisk.volatility.extremes import EWMA_DECAY, IN_TAIL
from rangerisk.volatility.factors import long_memory
from rangerisk.volatility.factors.factor import Evidence, Factor
from rangerisk.volatility.factors.releases import are_current
from rangerisk.volatility.fitted import Fitted
from rangerisk.volatility.inputs import Inputs
from rangerisk.volatility.model import model_for
from rangerisk.volatility.usual import EXTREME

# A row holds these, then the long memory's state, each factor's, and the variance of each coming session.
# Rows are stored, so a change to this layout needs a migration.
_GAIN, _LEAST, _SCHEDULED, _MEMORY = range(4)
_FACTORS = _MEMORY + long_memory.WIDTH
_MOST_SURPRISE = EXTREME**2
_LEAST_SHARE = 0.1  # of the window's variance, so that a still spell does not make every move extreme


def overlay_width(spec: ModelSpec) -> int:
    factors = model_for(spec).factors
    return _FACTORS + sum(factor.width for factor in factors) + max(spec.horizons) if factors else 0


@dataclass(frozen=True)
class Overlay:
    spec: ModelSpec
    matrix: Floats  # (rows, overlay_width)

    @classmethod
    def fit(cls, fitted: Fitted, inputs: Inputs, dates: Dates, path: Floats) -> tuple["Overlay", Floats]:
        """From a window's first day. Also gives each day's variance; `path` is the recursion's."""
        overlay = cls(fitted.spec, np.zeros((len(path), overlay_width(fitted.spec))))
        return overlay, overlay._run(fitted, inputs, dates, path)

    @property
    def outlook(self) -> Floats:
        """The variance of each coming session, (rows, longest horizon)."""
        return self.matrix[:, -max(self.spec.horizons) :]

    @property
    def scheduled(self) -> Bools:
        """Which rows follow the rule for release dates."""
        return self.matrix[:, _SCHEDULED] == 1

    def filter(self, fitted: Fitted, inputs: Inputs, dates: Dates, path: Floats) -> Floats:
        """Each day's variance from the usual start, at the scale that was fitted."""
        fresh = Overlay(self.spec, np.zeros(self.matrix.shape))
        fresh.matrix[:, _GAIN] = self.matrix[:, _GAIN]
        return fresh._run(fitted, inputs, dates, path)

    def advance(self, fitted: Fitted, inputs: Inputs, dates: Dates, path: Floats) -> "Overlay":
        """After taking in these days, which are the last of `dates`."""
        after = Overlay(self.spec, self.matrix.copy())
        after._run(fitted, inputs, dates, path)
        return after

    def aimed(self, fitted: Fitted, dates: Dates, sessions: int) -> "Overlay":
        """With no day taken in, for so many of the sessions that follow `dates`."""
        rows, state = len(self.matrix), self.matrix[:, : -max(self.spec.horizons)]
        after = Overlay(
            replace(self.spec, horizons=(sessions,)), np.hstack([state, np.empty((rows, sessions))])
        )
        none = Inputs(np.empty((rows, 1 + len(fitted.model.measures), 0)), np.empty((rows, 0), np.bool_))
        after._run(fitted, none, dates, np.empty((rows, 0)))
        return after

    def remarks(self) -> list[dict[int, str]]:
        return [factor.remarks(self.matrix[:, own]) for factor, own in self._factors()]

    def cautions(self) -> list[dict[int, str]]:
        return [factor.cautions(self.matrix[:, own]) for factor, own in self._factors()]

    def _factors(self) -> list[tuple[Factor, slice]]:
        factors = model_for(self.spec).factors
        ends = (_FACTORS + np.cumsum([factor.width for factor in factors])).tolist()
        return [(factor, slice(end - factor.width, end)) for factor, end in zip(factors, ends, strict=True)]

    def _run(self, fitted: Fitted, inputs: Inputs, dates: Dates, path: Floats) -> Floats:
        """`fitted` has taken in the days, and `path` holds its variance of each. Gives theirs."""
        matrix, (rows, days), ahead = self.matrix, path.shape, max(self.spec.horizons)
        returns, session, night, gap = _bounded_moves(fitted, inputs, path)
        memory = matrix[:, _MEMORY:_FACTORS].copy()
        plain, usual = long_memory.long_memory(memory, returns, session, night)
        matrix[:, _MEMORY:_FACTORS] = memory
        plain[:, :days] *= path
        plain[:, days] *= fitted.variance
        np.sqrt(plain, out=plain)

        variances = np.empty((rows, days + ahead))
        variances[:, : days + 1] = plain
        if ahead > 1:
            recursion = fitted.bounded_outlook(ahead)
            variances[:, days + 1 :] = plain[:, -1:] * (recursion[:, 1:] / recursion[:, :1])
        squares, timeline = returns * returns, dates.span(days, ahead)
        scheduled = are_current(timeline.newest[:, days], timeline.day[:, days])
        surprise = np.minimum(squares / plain[:, :days], _MOST_SURPRISE)
        evidence = Evidence(
            surprise, np.divide(gap, usual, out=gap), plain, timeline, scheduled, dates.indexed
        )
        for factor, own in self._factors():
            state = matrix[:, own].copy()  # kernels are compiled once, for contiguous arrays
            factor.run(state, evidence, variances)
            matrix[:, own] = state

        if not matrix[:, _GAIN].all():
            ratios = squares / variances[:, :days]
            ratios[ratios > _MOST_SURPRISE] = IN_TAIL**2
            matrix[:, _GAIN] = ratios.mean(axis=1)
        gain, least = matrix[:, _GAIN].copy(), matrix[:, _LEAST].copy()
        variances *= gain[:, None]
        _keep_above_least(least, gain, squares, plain, np.array(inputs.partial, order="C"), variances)
        matrix[:, _LEAST], matrix[:, _SCHEDULED], self.outlook[:] = least, scheduled, variances[:, days:]
        return variances[:, :days]


def _bounded_moves(fitted: Fitted, inputs: Inputs, path: Floats) -> Floats:
    """Residuals; Garman-Klass variances and squared jumps, none beyond an extreme day's; sizes of jumps."""
    columns = (1 + fitted.model.measures.index(name) for name in ("garman-klass", "overnight"))
    moves, least = np.empty((4, *path.shape)), _LEAST_SHARE * fitted.units.variance
    series, path = np.ascontiguousarray(inputs.series), np.ascontiguousarray(path)
    _bound(series, next(columns), next(columns), fitted.mean.copy(), least, path, moves)
    return moves


@kernel()
def _bound(
    series: Floats, session: int, night: int, mean: Floats, least: Floats, path: Floats, moves: Floats
) -> None:
    for row in range(len(series)):
        for t in range(series.shape[2]):
            most = _MOST_SURPRISE * max(path[row, t], least[row])
            moves[0, row, t] = series[row, 0, t] - mean[row]
            moves[1, row, t] = min(series[row, session, t], most)
            moves[2, row, t] = min(series[row, night, t], most)
            moves[3, row, t] = np.sqrt(series[row, night, t])


@kernel()
def _keep_above_least(
    leasts: Floats, gain: Floats, squares: Floats, plain: Floats, partial: Bools, variances: Floats
) -> None:
    """An extreme day adds at least EWMA's step, and one seen in part lowers nothing. Both then fade."""
    days = squares.shape[1]
    for row in range(len(leasts)):
        least = leasts[row]
        for t in range(days):
            variance = max(variances[row, t], least)
            if squares[row, t] > _MOST_SURPRISE * variance:
                least = EWMA_DECAY * variance + (1 - EWMA_DECAY) * squares[row, t]
            elif partial[row, t]:
                least = max(least, min(variance, gain[row] * plain[row, t]))
            elif least:
                least *= EWMA_DECAY
        leasts[row] = least
        for t in range(days, variances.shape[1]):
            variances[row, t] = max(variances[row, t], least)
            least *= EWMA_DECAY
