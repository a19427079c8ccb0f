"""The VaR and ES of valued positions."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rangerisk.books.correlation import correlation_scales
from rangerisk.books.holdings import CASH
from rangerisk.books.horizon import horizon_shocks
from rangerisk.books.market import Dynamics, Factor
from rangerisk.books.records import CONFIDENCE, Component
from rangerisk.books.simulation import Risk, align_dated, heavy_tails, simulate, unmodelled


class Measure(NamedTuple):
    confidence: float = CONFIDENCE
    horizon: int = 1
    dynamics: Callable[[str], Dynamics] | None = None  # needed beyond one day


class Figures(NamedTuple):
    var: float
    es: float
    deviation: float
    scenarios: int
    parts: dict[str, tuple[float, float]]  # in detail: each position's own VaR, and its part of the ES


ONE_DAY = Measure()


def fault_of(component: Component, factors: Mapping[str, Factor]) -> str | None:
    """Why the position cannot be simulated with the others."""
    if component.kind != CASH and (fault := factors[component.symbol].fault):
        return fault
    for leg in component.fx:
        if fault := factors[leg.symbol].fault:
            return f"of its FX symbol {leg.symbol}, {fault}"
    return None


def figures_of(
    components: Sequence[Component],
    factors: Mapping[str, Factor],
    measure: Measure = ONE_DAY,
    in_detail: bool = False,
) -> Figures:
    """A position that cannot be simulated adds its own figures, with no diversification."""
    simulated, parts = [], {}
    for component in components:
        if fault_of(component, factors):
            parts[component.symbol] = _charge(component, factors, measure)
        elif component.kind != CASH or component.fx:
            simulated.append(component)
    var, es = (math.fsum(own[n] for own in parts.values()) for n in (0, 1))
    deviation = var / heavy_tails(measure.confidence)[0]
    if not simulated:
        return Figures(var, es, deviation, 0, parts)
    with np.errstate(over="ignore", invalid="ignore"):
        risk, scenarios = _simulate(simulated, factors, measure, in_detail)
    if in_detail:
        own = zip(risk.own_vars.tolist(), risk.contributions.tolist(), strict=True)
        parts.update(zip((component.symbol for component in simulated), own, strict=True))
    return Figures(var + risk.var, es + risk.es, deviation + risk.deviation, scenarios, parts)


def var_at(
    components: Sequence[Component], factors: Mapping[str, Factor], prices: Mapping[str, float]
) -> float | None:
    """The one-day VaR at other prices. None where one has fallen to zero, and returns mean nothing."""
    used = {leg.symbol for component in components for leg in component.legs}
    if any(prices[symbol] <= 0 < factors[symbol].price for symbol in used & prices.keys()):
        return None
    now = {symbol: prices.get(symbol, factors[symbol].price) for symbol in used}
    var = figures_of([replace(own, value=own.value_at(now)) for own in components], factors).var
    return var if math.isfinite(var) else None


def _charge(component: Component, factors: Mapping[str, Factor], measure: Measure) -> tuple[float, float]:
    root = math.sqrt(measure.horizon)
    sigma = sum(factors[leg.symbol].sigma for leg in component.legs) * root
    if component.kind == CASH or not (swing := factors[component.symbol].swing):
        return unmodelled(component.value, sigma, measure.confidence)
    # Its largest recent change stands for the one-day 99% VaR.
    rates = {leg.symbol: factors[leg.symbol].price for leg in component.fx}
    loss = abs(component.value_at(rates | {component.symbol: swing})) * root
    var, es = (loss * heavy_tails(measure.confidence) / heavy_tails(CONFIDENCE)[0]).tolist()
    return var, es


def _simulate(
    components: list[Component], factors: Mapping[str, Factor], measure: Measure, in_detail: bool
) -> tuple[Risk, int]:
    rows: dict[str, int] = {}
    legs = [[(rows.setdefault(leg.symbol, len(rows)), leg.power) for leg in c.legs] for c in components]
    values = np.array([component.value for component in components])
    holders = np.repeat(np.arange(len(legs)), [len(own) for own in legs])
    series, powers = np.array([leg for own in legs for leg in own]).T
    used = [factors[symbol] for symbol in rows]
    days, sigmas = [factor.days for factor in used], np.array([factor.sigma for factor in used])
    dates, shocks = align_dated(
        days, [f.shocks for f in used], np.bincount(series, np.abs(values[holders])).astype(float)
    )
    scales = correlation_scales(shocks, np.bincount(series, values[holders] * powers) * sigmas)
    if measure.dynamics and measure.horizon > 1:
        dynamics = [measure.dynamics(symbol) for symbol in rows]
        shocks, draws = horizon_shocks(shocks, dates, days, dynamics, measure.horizon)
        scales = np.sqrt(np.square(scales)[draws].mean(axis=0))
    returns = shocks[series]
    returns *= (sigmas[series] * powers)[:, None]
    if len(series) > len(legs):
        returns = np.add.reduceat(returns, holders.searchsorted(np.arange(len(legs))))
    # Paths are many enough to be read as they are.
    return simulate(values, returns, scales, measure.confidence, in_detail, measure.horizon == 1), len(dates)
