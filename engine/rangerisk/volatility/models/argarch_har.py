"""`argarch`, averaged with a long-memory forecast, then raised for scheduled news and a volatility index."""

from dataclasses import replace

from rangerisk.spec import ModelSpec
from rangerisk.volatility.factors.anniversaries import Anniversaries
from rangerisk.volatility.factors.index import VolatilityIndex
from rangerisk.volatility.factors.releases import Releases
from rangerisk.volatility.model import Model
from rangerisk.volatility.models import argarch


def build(spec: ModelSpec) -> Model:
    model = argarch.build(spec)
    # The long memory reads Garman and Klass's estimate, whatever the recursion's proxy is.
    extra = () if "garman-klass" in model.measures else ("garman-klass",)
    factors = Releases(), Anniversaries(), VolatilityIndex()
    return replace(model, measures=(*model.measures, *extra), factors=factors)
