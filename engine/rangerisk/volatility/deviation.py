"""Taylor's recursion in the standard deviation (Molnár 2012, eq. 14 and 15, with absolute returns).

s' = omega + alpha |e| + gamma |e| [e < 0] + beta s. Forecasts beyond a day take normal shocks.
"""

import math
from dataclasses import dataclass

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.volatility.model import LEAST_OMEGA, MOST_BETA, Model, Parameter, Units
from rangerisk.volatility.step import RESIDUAL, Step

_MEAN_SIZE = math.sqrt(2 / math.pi)
_STARTS = ((0.25, 0.3), (0.12, 0.85), (0.03, 0.97))  # the weight on news, and beta


@Step
def _step(theta: Floats, state: Floats, day: Floats, layout: Ints) -> float:
    # Theta is omega, the weight on a rise, that on a fall if it differs, and beta.
    weights, residual = layout[0], day[RESIDUAL]
    news = theta[1] * max(residual, 0.0) - theta[weights] * min(residual, 0.0)
    state[0] = theta[0] + news + theta[weights + 1] * state[0]
    return state[0] * state[0]


@dataclass(frozen=True, kw_only=True)
class DeviationModel(Model):
    def starts(self, scaled: Floats, upper: Floats) -> tuple[Floats, Bools]:
        starts = [(1 - _MEAN_SIZE * news - beta, *[news] * self.layout[0], beta) for news, beta in _STARTS]
        return np.tile(starts, (len(scaled), 1, 1)), np.ones(len(scaled), np.bool_)

    def report(self, theta: Floats, units: Units) -> dict[str, Floats]:
        named = {"omega": theta[:, 0] * np.sqrt(units.variance), "alpha": theta[:, 1]}
        if self.layout[0] == 2:
            named["gamma"] = theta[:, 2] - theta[:, 1]
        return named | {"beta": theta[:, -1]}

    def persistence(self, theta: Floats) -> Floats:
        return _MEAN_SIZE * (theta[:, 1] + theta[:, -2]) / 2 + theta[:, -1]

    def _square_persistence(self, theta: Floats) -> Floats:
        beta = theta[:, -1]
        return (theta[:, 1] ** 2 + theta[:, -2] ** 2) / 2 + beta * (2 * self.persistence(theta) - beta)

    def long_run(self, theta: Floats) -> Floats:
        omega, persistence = theta[:, 0], self.persistence(theta)
        return omega**2 * (1 + persistence) / (1 - persistence) / (1 - self._square_persistence(theta))

    def outlook(self, theta: Floats, state: Floats, days: int) -> Floats:
        omega, first, second = theta[:, 0], self.persistence(theta), self._square_persistence(theta)
        deviation, path = state[:, 0], [state[:, 0] ** 2]
        for _ in range(days - 1):
            path.append(omega**2 + 2 * omega * first * deviation + second * path[-1])
            deviation = omega + first * deviation
        return np.stack(path, axis=1)


def deviation_model(*weights: str) -> Model:
    parameters = (
        Parameter("omega", LEAST_OMEGA, 10.0),
        *(Parameter(name, 0.0, 3.0) for name in weights),
        Parameter("beta", 0.0, MOST_BETA),
    )
    return DeviationModel(parameters=parameters, step=_step, layout=(len(weights),), state_power=0.5)
