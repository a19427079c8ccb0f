"""Models whose recursion is linear: v' = omega + (a coefficient times each term) + beta v."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from rangerisk.arrays import Bools, Floats
from rangerisk.volatility.fitting.scoring import fit_linear
from rangerisk.volatility.model import LEAST_OMEGA, MOST_BETA, Model, Parameter, Units
from rangerisk.volatility.step import FIRST_MEASURE, SQUARE, SQUARE_IF_DOWN, SQUARE_IF_UP, VARIANCE, Step

_MOST_COEFFICIENT = 10.0
# Where a file's opens are nearly the closes before them, the tiny gaps could earn a weight of 50 or more.
# The first real gap would then blow the variance up.
_MOST_ON_A_GAP = 2.0


class Term(NamedTuple):
    name: str
    column: int  # of the step's `day`
    lower: float = 0.0

    @property
    def mean(self) -> float:
        """As a multiple of the day's variance."""
        return 0.5 if self.column in (SQUARE_IF_DOWN, SQUARE_IF_UP) else 1.0


@Step
def first_order_step(theta: Floats, state: Floats, day: Floats, layout: Floats) -> float:
    terms = layout[0]
    total = theta[0]
    for term in range(terms):
        total += theta[1 + term] * day[layout[1 + term]]
    state[0] = total + theta[1 + terms] * day[VARIANCE]
    return state[0]


@dataclass(frozen=True, kw_only=True)
class LinearModel(Model):
    terms: tuple[Term, ...]
    target: int = SQUARE  # the column whose conditional mean the recursion is

    @classmethod
    def of(cls, *terms: Term, extra: tuple[Parameter, ...] = (), **settings: Any) -> Self:
        parameters = (
            Parameter("omega", LEAST_OMEGA, 100.0),
            *(Parameter(term.name, term.lower, _MOST_COEFFICIENT) for term in terms),
            Parameter("beta", 0.0, MOST_BETA),
            *extra,
        )
        layout = (len(terms), *(term.column for term in terms))
        defaults: dict[str, Any] = {"parameters": parameters, "step": first_order_step, "layout": layout}
        return cls(terms=terms, **(defaults | settings))

    @property
    def starts_at_optimum(self) -> bool:
        return True

    def upper_bounds(self, units: Units) -> Floats:
        upper = super().upper_bounds(units)
        for place, term in enumerate(self.terms, 1):
            measure = term.column - FIRST_MEASURE
            if measure >= 0 and self.measures[measure] == "overnight":
                most = _MOST_ON_A_GAP * units.means[:, measure] / units.variance
                upper[:, place] = np.minimum(upper[:, place], most)
        return upper

    def starts(self, scaled: Floats, upper: Floats) -> tuple[Floats, Bools]:
        wanted = [term.column for term in self.terms]
        if wanted[0] != self.target:
            wanted.insert(0, self.target)
        columns = np.empty((len(scaled), len(wanted), scaled.shape[-1]))
        for place, column in enumerate(wanted):
            _fill(columns[:, place], scaled, column)
        lower = np.array([LEAST_OMEGA, *(term.lower for term in self.terms), 0.0])
        upper = np.column_stack([upper[:, : len(self.terms) + 1], np.full(len(upper), MOST_BETA)])
        shares = np.array([term.lower >= 0 for term in self.terms]) / sum(
            term.mean for term in self.terms if term.lower >= 0
        )
        theta, converged = fit_linear(columns, shares, lower, upper, self.floor)
        if len(self.terms) > 1:  # the likelihood cannot see the weight on a term that is always zero
            theta[:, 1:-1] *= columns[:, -len(self.terms) :].any(axis=2)
        return theta[:, None], converged

    def report(self, theta: Floats, units: Units) -> dict[str, Floats]:
        named = {"omega": theta[:, 0] * units.variance * units.gain}
        for place, term in enumerate(self.terms, 1):
            named[term.name] = theta[:, place] * coefficient_unit(term.column, units)
        return named | {"beta": theta[:, len(self.terms) + 1]}

    def persistence(self, theta: Floats) -> Floats:
        weights = (*(term.mean for term in self.terms), 1.0)
        return np.sum([weight * theta[:, place] for place, weight in enumerate(weights, 1)], axis=0)

    def long_run(self, theta: Floats) -> Floats:
        return theta[:, 0] / (1 - self.persistence(theta))

    def outlook(self, theta: Floats, state: Floats, days: int) -> Floats:
        persistence = self.persistence(theta)
        path = [np.maximum(state[:, 0], self.floor)]
        for _ in range(days - 1):
            path.append(np.maximum(theta[:, 0] + persistence * path[-1], self.floor))
        return np.stack(path, axis=1)


def coefficient_unit(column: int, units: Units) -> Floats:
    """What a scaled coefficient on this column is multiplied by for decimal returns."""
    if column < FIRST_MEASURE:
        return units.gain
    mean = units.means[:, column - FIRST_MEASURE]
    # A measure that is always zero, such as the jump of a market that never closes, has no effect.
    return np.divide(units.gain * units.variance, mean, out=np.zeros(len(mean)), where=mean != 0)


def _fill(out: Floats, scaled: Floats, column: int) -> None:
    if column >= FIRST_MEASURE:
        out[:] = scaled[:, 1 + column - FIRST_MEASURE]
    elif column == SQUARE:
        np.square(scaled[:, 0], out=out)
    else:
        side = np.minimum if column == SQUARE_IF_DOWN else np.maximum
        np.square(side(scaled[:, 0], 0.0, out=out), out=out)
