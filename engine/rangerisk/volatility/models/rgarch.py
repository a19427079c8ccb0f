"""Range-GARCH (Molnár 2012, eq. 10 and 11): v' = omega + alpha proxy + beta v."""

from rangerisk.spec import ModelSpec
from rangerisk.volatility.model import Model
from rangerisk.volatility.orders import with_orders
from rangerisk.volatility.step import FIRST_MEASURE


def build(spec: ModelSpec) -> Model:
    proxy = spec.proxy or "parkinson"
    return with_orders(FIRST_MEASURE, spec.p, spec.q, measures=(proxy,), proxy=proxy)
