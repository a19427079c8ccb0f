"""What a store really published, beside what then happened."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.errors import InputError
from rangerisk.market.bars import unpack
from rangerisk.records import VarRecord
from rangerisk.symbols.inputs import days_of
from rangerisk.symbols.state import SymbolState
from rangerisk.times import iso_day
from rangerisk.volatility.days import Days
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import find_states, record_history
from rangerisk_connectors.store.sql_store import SqlStore

_decode = msgspec.json.Decoder(VarRecord).decode


class Published(NamedTuple):
    """Aligned arrays, an entry for each judged session. The quantile and tail mean are log returns."""

    symbol: str
    model: str
    tail: str
    days: Days
    variance: Floats
    quantile: Floats
    tail_mean: Floats
    day: Ints


def judging_records(database: Database, symbol: str, since: str = "") -> dict[str, VarRecord]:
    """By `as_of`: the first record after the close's own, which is what judges the bar that follows."""
    chosen: dict[str, VarRecord] = {}
    for record in map(_decode, record_history(database, symbol, since=since)):
        earlier = chosen.get(record.as_of)
        if earlier is None or (earlier.stage == "close" and record.stage != "close"):
            chosen[record.as_of] = record
    return chosen


def published_forecasts(store_url: str, symbols: Sequence[str], confidence: float) -> Iterator[Published]:
    """For the named symbols, or for all that have a judged session."""
    with Database(store_url, create=False) as database:
        for state in find_states(database, symbols):
            if published := _published(database, state, confidence):
                yield published
            elif symbols:
                raise InputError(f"no session of {state.symbol!r} has followed a published record yet")


def _published(database: Database, state: SymbolState, confidence: float) -> Published | None:
    records = judging_records(database, state.symbol)
    bars = unpack(SqlStore(database).read_bars([state.symbol]).get(state.symbol, b""))
    judged = [
        (n, records[day]) for n, day in enumerate(map(iso_day, bars["day"][:-1].tolist())) if day in records
    ]
    if not judged:
        return None
    matching = [
        (n, record, level)
        for n, record in judged
        if (level := record.level(confidence)).confidence == confidence
    ]
    if not matching:
        offered = ", ".join(sorted({f"{level.confidence:g}" for level in judged[-1][1].levels}))
        raise InputError(f"{state.symbol} was published at confidence {offered}, not {confidence:g}")
    index, last = np.array([n for n, _, _ in matching]), matching[-1][1]
    figures = [(r.variance, math.log1p(-level.var), math.log1p(-level.es)) for _, r, level in matching]
    variance, quantile, tail_mean = np.array(figures).T
    days = days_of(bars[None], [state.actions])[0][index]
    return Published(
        state.symbol, last.model, last.tail, days, variance, quantile, tail_mean, bars["day"][index + 1]
    )
