"""Nelson's exponential GARCH: ln v' = omega + alpha (|z| - sqrt(2/pi)) + gamma z + beta ln v."""

import math

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.spec import ModelSpec
from rangerisk.volatility.model import HIGH_FLOOR, MOST_BETA, Model, Parameter, Units
from rangerisk.volatility.step import RAISED, RESIDUAL, VARIANCE, Step

_MEAN_SIZE = math.sqrt(2 / math.pi)
_STARTS = ((0.0, 0.3, 0.0, 0.4), (0.0, 0.15, -0.05, 0.93), (0.0, 0.04, -0.02, 0.99))
# Where alpha + gamma < 0, a rise lowers the variance, which makes the next rise a larger shock: in a long
# rally the variance would spiral to nothing. So it has a floor, and a day's news can at most halve it.
_LEAST_LOG, _LEAST_NEWS = math.log(HIGH_FLOOR), math.log(0.5)
# One huge shock after a calm day would otherwise be raised to a power, and take months to fade.
_MOST_LOG = math.log(1e4)
_LONG_RUN_DAYS = 2000


@Step
def _step(theta: Floats, state: Floats, day: Floats, layout: Ints) -> float:
    z = day[RESIDUAL] / math.sqrt(day[VARIANCE])
    news = theta[1] * (abs(z) - _MEAN_SIZE) + theta[2] * z
    level = theta[0] + max(news, _LEAST_NEWS) + theta[3] * state[0]
    day[RAISED] = (news < _LEAST_NEWS) | (level < _LEAST_LOG)
    state[0] = min(max(level, _LEAST_LOG), _MOST_LOG)
    return math.exp(state[0])


def _log_mean_effect(theta: Floats, days: int) -> Floats:
    """ln E exp(beta^i news) for normal shocks that are i = 0, 1, ... days old, (rows, days)."""
    from scipy.special import log_ndtr

    fading = theta[:, 3:] ** np.arange(days)
    alpha, gamma = theta[:, 1:2] * fading, theta[:, 2:3] * fading
    up, down = alpha + gamma, alpha - gamma
    return np.logaddexp(up**2 / 2 + log_ndtr(up), down**2 / 2 + log_ndtr(down)) - alpha * _MEAN_SIZE


class Egarch(Model):
    def starts(self, scaled: Floats, upper: Floats) -> tuple[Floats, Bools]:
        return np.tile(_STARTS, (len(scaled), 1, 1)), np.ones(len(scaled), np.bool_)

    def state_for(self, state: Floats, values: Floats) -> Floats:
        return np.log(values)[:, None]

    def report(self, theta: Floats, units: Units) -> dict[str, Floats]:
        omega = theta[:, 0] + (1 - theta[:, 3]) * np.log(units.variance)
        return {"omega": omega, "alpha": theta[:, 1], "gamma": theta[:, 2], "beta": theta[:, 3]}

    def persistence(self, theta: Floats) -> Floats:
        return theta[:, 3]

    def long_run(self, theta: Floats) -> Floats:
        return np.exp(theta[:, 0] / (1 - theta[:, 3]) + _log_mean_effect(theta, _LONG_RUN_DAYS).sum(axis=1))

    def outlook(self, theta: Floats, state: Floats, days: int) -> Floats:
        levels = [state[:, 0]]
        for _ in range(days - 1):
            levels.append(theta[:, 0] + theta[:, 3] * levels[-1])
        path = np.stack(levels, axis=1)
        path[:, 1:] += np.cumsum(_log_mean_effect(theta, days - 1), axis=1)
        return np.exp(np.minimum(path, _MOST_LOG))


def build(spec: ModelSpec) -> Model:
    parameters = (
        Parameter("omega", -5.0, 5.0),
        Parameter("alpha", 0.0, 3.0),
        Parameter("gamma", -2.0, 2.0),
        Parameter("beta", 0.0, MOST_BETA),
    )
    return Egarch(parameters=parameters, step=_step, state=(0.0,))
