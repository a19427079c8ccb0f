"""The verdict on a track of forecasts."""

import math

import numpy as np
from msgspec import Struct

from rangerisk.evaluation import coverage
from rangerisk.evaluation.losses import LOSSES, mean_of, predictive_loglik, quantile_loss
from rangerisk.evaluation.track import Track
from rangerisk.times import iso_day


class BacktestResult(Struct, frozen=True, kw_only=True):
    """Breaches are of a long position's VaR unless named otherwise. None marks what cannot be computed."""

    symbol: str
    model: str
    proxy: str | None
    tail: str
    confidence: float
    horizon: int
    start: str
    end: str
    days: int  # periods that do not overlap, where the horizon is longer than a day
    breaches: int
    breach_rate: float
    kupiec_p: float
    independence_p: float
    christoffersen_p: float
    traffic_light: str | None  # None on too few days
    recent_breaches: int  # in the last 250 days, which set the traffic light
    es_ratio: float | None  # the mean loss on days of a breach, as a multiple of the ES
    es_p: float | None
    short_breaches: int | None
    short_kupiec_p: float | None
    quantile_loss: float
    against: str
    against_days: int  # those on which the benchmark has a value
    qlike: float | None
    mse: float | None
    rmse: float | None
    mae: float | None
    ll: float | None
    predictive_loglik: float
    failed_fits: int
    warnings: tuple[str, ...]


def score(track: Track) -> BacktestResult:
    breached, chance = track.breached, track.chance
    recent = breached[-coverage.BASEL_DAYS :]
    losses, forecast = -track.returns[breached], -track.tail_mean[breached]
    short = None if track.upper_quantile is None else track.returns > track.upper_quantile
    light = coverage.traffic_light(int(recent.sum()), len(recent), chance)
    mean = {name: mean_of(loss(track)) for name, loss in LOSSES.items()}
    return BacktestResult(
        symbol=track.symbol,
        model=track.model,
        proxy=track.proxy,
        tail=track.tail,
        confidence=track.confidence,
        horizon=track.horizon,
        start=iso_day(track.day[0]),
        end=iso_day(track.day[-1]),
        days=len(breached),
        breaches=int(breached.sum()),
        breach_rate=float(breached.mean()),
        kupiec_p=coverage.kupiec_p(breached, chance),
        independence_p=coverage.independence_p(breached),
        christoffersen_p=coverage.christoffersen_p(breached, chance),
        traffic_light=light if len(recent) >= coverage.FEWEST_FOR_A_LIGHT else None,
        recent_breaches=int(recent.sum()),
        es_ratio=mean_of(losses / forecast),
        es_p=coverage.shortfall_p((losses - forecast) / np.sqrt(track.variance[breached])),
        short_breaches=None if short is None else int(short.sum()),
        short_kupiec_p=None if short is None else coverage.kupiec_p(short, chance),
        quantile_loss=float(quantile_loss(track).mean()),
        against=track.against,
        against_days=int(np.isfinite(track.observed).sum()),
        qlike=mean["qlike"],
        mse=mean["mse"],
        rmse=None if mean["mse"] is None else math.sqrt(mean["mse"]),
        mae=mean["mae"],
        ll=mean["ll"],
        predictive_loglik=float(predictive_loglik(track).mean()),
        failed_fits=track.failed_fits,
        warnings=track.warnings,
    )
