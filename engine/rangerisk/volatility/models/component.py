"""Engle and Lee's component GARCH, in which the variance reverts to a level m that moves slowly itself.

m' = omega + rho (m - omega) + phi (e² - v), then v' = m' + alpha (e² - m) + beta (v - m).
"""

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.spec import ModelSpec
from rangerisk.volatility.linear import LinearModel, Term
from rangerisk.volatility.model import HIGH_FLOOR, MOST_BETA, Model, Parameter, Units
from rangerisk.volatility.step import SQUARE, VARIANCE, Step


@Step
def _step(theta: Floats, state: Floats, day: Floats, layout: Ints) -> float:
    omega, alpha, beta, rho, phi = theta[0], theta[1], theta[2], theta[3], theta[4]
    square, variance, level = day[SQUARE], day[VARIANCE], state[1]
    state[1] = omega + rho * (level - omega) + phi * (square - variance)
    state[0] = state[1] + alpha * (square - level) + beta * (variance - level)
    return state[0]


class Component(Model):
    def starts(self, scaled: Floats, upper: Floats) -> tuple[Floats, Bools]:
        """A usual point, and the GARCH fit as all of either component."""
        garch, found = LinearModel.of(Term("alpha", SQUARE)).starts(scaled, upper)
        omega, alpha, beta = garch[:, 0].T
        persistence = np.minimum(alpha + beta, 0.999)
        starts = np.tile([1.0, 0.06, 0.7, 0.99, 0.02], (len(scaled), 3, 1))
        starts[:, 1:, 0] = (omega / (1 - persistence))[:, None]
        starts[:, 1, 1], starts[:, 1, 2], starts[:, 1, 4] = alpha, beta, 0.0
        starts[:, 2, 1], starts[:, 2, 3], starts[:, 2, 4] = 0.0, persistence, alpha
        return starts, found

    def report(self, theta: Floats, units: Units) -> dict[str, Floats]:
        named = {parameter.name: values for parameter, values in zip(self.parameters, theta.T, strict=True)}
        return named | {"omega": theta[:, 0] * units.variance}

    def persistence(self, theta: Floats) -> Floats:
        return np.maximum(theta[:, 3], theta[:, 1] + theta[:, 2])

    def long_run(self, theta: Floats) -> Floats:
        return theta[:, 0]

    def outlook(self, theta: Floats, state: Floats, days: int) -> Floats:
        omega, alpha, beta, rho, _ = theta.T
        path, level = [np.maximum(state[:, 0], self.floor)], state[:, 1]
        for _ in range(days - 1):
            passing, level = path[-1] - level, omega + rho * (level - omega)
            path.append(level + (alpha + beta) * passing)
        return np.stack(path, axis=1)


def build(spec: ModelSpec) -> Model:
    parameters = (
        Parameter("omega", 0.01, 100.0),
        Parameter("alpha", 0.0, 1.0),
        Parameter("beta", 0.0, MOST_BETA),
        Parameter("rho", 0.8, MOST_BETA),
        Parameter("phi", 0.0, 1.0),
    )
    # Phi takes the variance away as well as adding the squared return, so v' can turn negative.
    return Component(parameters=parameters, step=_step, state=(1.0, 1.0), floor=HIGH_FLOOR)
