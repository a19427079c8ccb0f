"""Skoczylas's log-volatility enhanced Range-GARCH."""

from rangerisk.spec import ModelSpec
from rangerisk.volatility.log_volatility import enhanced
from rangerisk.volatility.model import Model


def build(spec: ModelSpec) -> Model:
    proxy = spec.proxy or "garman-klass"
    return enhanced(proxy, proxy)
