"""GARCH with an outside term (Molnár 2012, eq. 22): v' = omega + alpha e² + delta x + beta v."""

from rangerisk.arrays import Floats, Ints
from rangerisk.spec import ModelSpec
from rangerisk.volatility.linear import LinearModel, Term
from rangerisk.volatility.model import HIGH_FLOOR, Model
from rangerisk.volatility.step import FIRST_MEASURE, RAISED, SQUARE, VARIANCE, Step


@Step
def _step(theta: Floats, state: Floats, day: Floats, layout: Ints) -> float:
    # Alpha may be negative, as the weight on the squared return is in Garman and Klass's estimator. A crash
    # overnight, with a large return and a small x, would then take the variance to nothing when it matters
    # most. So news may take away at most half of what the day would leave without any.
    without_news = theta[0] + theta[3] * day[VARIANCE]
    news = theta[1] * day[SQUARE] + theta[2] * day[FIRST_MEASURE]
    day[RAISED] = news < -without_news / 2
    state[0] = without_news + max(news, -without_news / 2)
    return state[0]


def build(spec: ModelSpec) -> Model:
    proxy = spec.proxy or "parkinson"
    terms = Term("alpha", SQUARE, lower=-1.0), Term("delta", FIRST_MEASURE)
    return LinearModel.of(*terms, step=_step, measures=(proxy,), proxy=proxy, floor=HIGH_FLOOR)
