"""`backtest --store`: the records that a store published, as tracks to be judged."""

from collections.abc import Iterator, Sequence

import numpy as np

from rangerisk.errors import InputError
from rangerisk.evaluation.backtest import Plan
from rangerisk.evaluation.history import History, span_between
from rangerisk.evaluation.track import Track, observed_variance
from rangerisk.spec import ModelSpec
from rangerisk.volatility.inputs import returns_of
from rangerisk_connectors.cli.research.batch import Batch
from rangerisk_connectors.cli.research.options import Study, Trial
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.published import Published, published_forecasts
from rangerisk_connectors.store.queries import find_states

_MODEL_FLAGS = (
    *("model", "proxy", "tail", "mean", "returns", "distribution", "p", "q"),
    *("window", "refit_every", "external", "events", "realized"),
)


def refuse_model_flags(
    model: str | None, study: Study, trial: Trial, why: str = "--store judges records as they were published"
) -> None:
    flags = {"model": model, **vars(study), **vars(trial)}
    for name in _MODEL_FLAGS:
        if flags[name] is not None:
            raise InputError(f"{why}: drop --{name.replace('_', '-')}")
    if trial.horizon != 1:
        raise InputError("--store judges the one-day level only: drop --horizon")


def published_tracks(store_url: str, symbols: Sequence[str], plan: Plan, batch: Batch) -> Iterator[Track]:
    def read(wanted: list[str]) -> list[Published]:
        return list(published_forecasts(store_url, wanted, plan.confidence))

    with Database(store_url, create=False) as database:
        # A record does not say which return it is for, but the forecast behind it does.
        specs = {one.symbol: one.forecast.spec for one in find_states(database, []) if one.forecast}
    # Named symbols are read one by one, so that a wrong name does not cost the others.
    found = [one for name in symbols for one in batch.attempt(read, [name]) or []] if symbols else read([])
    if not found and not symbols:
        raise InputError("no session in the store has followed a published record yet")
    for published in found:
        if track := batch.attempt(_track, published, specs.get(published.symbol, ModelSpec()), plan):
            yield track


def _track(published: Published, spec: ModelSpec, plan: Plan) -> Track:
    try:
        span = span_between(published.day, plan.start, plan.end)
        days = published.days[span]
        returns = returns_of(spec, days)
        observed = observed_variance(plan.against, days, returns)
    except InputError as error:
        raise InputError(f"{published.symbol}: {error}") from None
    day = published.day[span]
    # Sessions that no record judged leave holes here, which are no breaks in the bars.
    history = History(published.symbol, day, days, elapsed=np.ones(len(day), np.int64))
    return Track(
        symbol=published.symbol,
        model=published.model,
        tail=published.tail,
        confidence=plan.confidence,
        against=plan.against,
        day=day,
        returns=returns,
        observed=observed,
        mean=np.zeros(len(day)),
        variance=published.variance[span],
        quantile=published.quantile[span],
        tail_mean=published.tail_mean[span],
        warnings=tuple(history.warnings(ModelSpec(), slice(None))),
    )
