"""Ticks with ids and flags, taken into a store as batches."""

import numpy as np
import pandas as pd

from rangerisk.market.ticks import CANCEL, TickBatch
from rangerisk.worker.replay import Input
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import load_settings


def with_ids(ticks, first=1):
    return ticks.assign(id=first + np.arange(len(ticks)), flags=0)


def cancels(trades, when=None):
    return trades.assign(price=np.nan, flags=CANCEL, ts=trades["ts"] if when is None else when)


def batch_of(ticks):
    symbol, names = pd.factorize(ticks["symbol"])
    ids, flags = (
        ticks[name].fillna(0).to_numpy(kind, copy=True) if name in ticks else None
        for name, kind in (("id", np.int64), ("flags", np.uint8))
    )
    stamps = ticks["ts"].dt.as_unit("ns").astype(int).to_numpy(copy=True)
    prices = ticks["price"].to_numpy(copy=True)
    return TickBatch(list(names), symbol.astype(np.int32), stamps, prices, ids=ids, flags=flags)


def replay_in_batches(app, ticks, cuts=(), restarts=()):
    """The store is closed and opened again at each of the restarts, with its sessions left open."""
    whole, stops = batch_of(ticks), [*restarts, len(ticks)]
    for start, stop in zip([0, *restarts], stops, strict=True):
        ends = [start, *(cut for cut in cuts if start < cut < stop), stop]
        batches = [whole.select(slice(*pair)) for pair in zip(ends, ends[1:], strict=False)]
        key = f"{start}:{stop}:{whole.ts.sum()}"
        with Runtime(load_settings(store=str(app.store))) as runtime:
            runtime.replay([Input(key, key, batches.__iter__)], keep_open=stop < len(ticks))
    return app
