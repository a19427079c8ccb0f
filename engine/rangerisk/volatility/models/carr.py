"""Chou's conditional autoregressive range (Fałdziński et al. 2023, eq. 6 to 10).

The expected range follows l' = omega + alpha range + beta l, and the volatility is `scale` times l.
"""

import math

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.spec import ModelSpec
from rangerisk.volatility.days import Days
from rangerisk.volatility.linear import LinearModel, Term
from rangerisk.volatility.model import Model, Units
from rangerisk.volatility.step import FIRST_MEASURE, Step


def _range(spec: ModelSpec, days: Days) -> Floats:
    return days.high - days.low


@Step
def _step(theta: Floats, state: Floats, day: Floats, layout: Ints) -> float:
    state[0] = theta[0] + theta[1] * day[FIRST_MEASURE] + theta[2] * state[0]
    return state[0] * state[0]


@Step
def _evidence(theta: Floats, state: Floats, day: Floats, layout: Ints) -> float:
    # The exponential likelihood is twice the fast fitter's, with the range in place of the squared return.
    return -(math.log(state[0]) + day[FIRST_MEASURE] / state[0])


class Carr(LinearModel):
    def gain(self, residuals: Floats, values: Floats) -> Floats:
        return 1 / np.sqrt(values).mean(axis=1) ** 2

    def gain_influence(self, standardized: Floats) -> Floats:
        return np.full(len(standardized), np.nan)  # it rests on two means of strongly dependent days

    def report(self, theta: Floats, units: Units) -> dict[str, Floats]:
        mean_range = units.means[:, 0]
        scale = np.sqrt(units.variance * units.gain) / mean_range
        return {"omega": theta[:, 0] * mean_range, "alpha": theta[:, 1], "beta": theta[:, 2], "scale": scale}

    def long_run(self, theta: Floats) -> Floats:
        return super().long_run(theta) ** 2

    def outlook(self, theta: Floats, state: Floats, days: int) -> Floats:
        return super().outlook(theta, state, days) ** 2


def build(spec: ModelSpec) -> Model:
    return Carr.of(
        Term("alpha", FIRST_MEASURE),
        step=_step,
        measures=(_range,),
        measure_power=0.5,
        state_power=0.5,
        target=FIRST_MEASURE,
        evidence=_evidence,
        fits_returns=False,
    )
