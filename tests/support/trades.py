"""Ticks with ids and flags, taken into a store as batches."""

import numpy as np
import pandas as pd

from rangerisk.market.ticks import CANCEL, CLOSING, TickBatch
from rangerisk.worker.replay import Input
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import load_settings


def with_ids(ticks, first=1):
    return ticks.assign(id=first + np.arange(len(ticks)), flags=0)


def cancels(trades, when=None):
    return trades.assign(price=np.nan, flags=CANCEL, ts=trades["ts"] if when is None else when)


def with_resends_and_cancels(rng, ticks):
    """With ids, runs sent again, closing prints, and cancels and corrections that come soon or days later."""
    ticks = with_ids(ticks.reset_index(drop=True))
    ticks["place"] = np.arange(len(ticks), dtype=float)
    last = ticks.groupby(["symbol", ticks["ts"].dt.date])["ts"].idxmax()
    ticks.loc[last[rng.random(len(last)) < 0.4], "flags"] = CLOSING
    extremes = ticks.groupby(["symbol", ticks["ts"].dt.date])["price"].idxmax()
    undone = ticks.loc[[*extremes, *rng.integers(0, len(ticks), 20)]]
    undone = undone.assign(
        place=undone["place"] + 0.1 + np.floor(len(ticks) ** rng.uniform(0, 0.9, len(undone)))
    )
    corrected = undone[::3].assign(price=undone["price"][::3] * 1.0002)
    starts = rng.integers(0, len(ticks), 6)
    resent = [ticks[start : start + 40].assign(place=start + 40.5) for start in starts]
    stream = pd.concat([ticks, cancels(undone), corrected, *resent]).sort_values("place", kind="stable")
    if "arrival" in stream:
        stream["arrival"] = stream["arrival"].cummax()
    return stream.drop(columns="place").reset_index(drop=True)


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
