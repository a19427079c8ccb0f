"""Seeded properties of the way from ticks to bars and forecasts."""

import numpy as np
import pandas as pd
import pytest

from support.market import App, at, daily, in_order, ohlc, prices_of, session, wander
from support.trades import replay_in_batches, with_resends_and_cancels

DAYS = ("2024-03-04", "2024-03-05", "2024-03-06")


def irregular(rng, day, symbol="ABC", count=1500):
    """Stamps on a 5-second grid, so that many tie, and some fall on a mark or the bell."""
    seconds = np.sort([0, 23_400, *rng.integers(0, 4681, count) * 5])
    return wander(at(f"{day} 09:30") + pd.to_timedelta(seconds, "s"), symbol)


def shuffled_nearby(rng, ticks, reach):
    return ticks.iloc[np.argsort(np.arange(len(ticks)) + rng.uniform(0, reach, len(ticks)))]


def plain_measures(ticks, day):
    ordered = ticks.sort_values("ts", kind="stable")
    marks = pd.date_range(at(f"{day} 09:35"), at(f"{day} 16:00"), freq="5min")
    last = ordered["price"].to_numpy()[ordered["ts"].searchsorted(marks, side="right") - 1]
    returns = np.abs(np.diff(np.log([ordered["price"].iloc[0], *last])))
    return (returns**2).sum(), np.pi / 2 * (returns[1:] * returns[:-1]).sum()


@pytest.mark.parametrize("reach", [0, 10, 300, 10_000])
@pytest.mark.parametrize("screen", ["true", "false"])
def test_a_bar_equals_plain_pandas_however_disordered_its_ticks(app, settings, reach, screen):
    settings(f"[screen]\nenabled = {screen}")
    rng = np.random.default_rng(reach)
    ticks = shuffled_nearby(rng, irregular(rng, DAYS[0]), reach)
    app.load().replay(ticks)
    bar = app.bars()[DAYS[0]]
    assert (bar["ticks"], prices_of(bar)) == (len(ticks), ohlc(ticks))
    assert (bar["realized_variance"], bar["bipower_variation"]) == pytest.approx(
        plain_measures(ticks, DAYS[0])
    )


def messy_market(rng):
    """Bad prints, jumps, stray and late stamps, an outage and after-hours trades."""
    parts = []
    for symbol in ("ABC", "DEF", "NEW"):
        ticks = pd.concat([irregular(rng, day, symbol, 400) for day in DAYS], ignore_index=True)
        ticks["arrival"] = ticks["ts"] + pd.to_timedelta(rng.exponential(20, len(ticks)), "s")
        ticks.loc[rng.integers(len(ticks)) :, "price"] *= 1.05
        ticks.loc[rng.integers(0, len(ticks), 15), "price"] *= 1.03
        for hours in (2, 7, 24, 24 * 365, -24):
            ticks.loc[rng.integers(len(ticks)), "ts"] += pd.Timedelta(hours=hours)
        start = rng.integers(len(ticks))
        ticks.loc[start : start + 100, "arrival"] += pd.Timedelta(hours=rng.choice([0, 26]))
        parts.append(ticks)
    return pd.concat(parts).sort_values("arrival", kind="stable").drop(columns="arrival")


def outcome(app):
    status = app.status()
    return {
        "bars": [app.bars(symbol) for symbol in ("ABC", "DEF", "NEW")],
        "records": app.records(),
        "alerts": sorted(app.alerts(), key=lambda alert: alert["id"]),
        "counts": [status[name] for name in ("ticks", "accepted", "rejects")],
    }


@pytest.mark.parametrize(("seed", "ids"), [(seed, seed >= 12) for seed in range(18)])
@pytest.mark.slow
def test_any_cutting_into_batches_gives_the_same_result(tmp_path, seed, ids):
    rng = np.random.default_rng(seed)
    ticks = with_resends_and_cancels(rng, messy_market(rng)) if ids else messy_market(rng)
    ways = {
        "whole": (ticks, []),
        "few": (ticks, np.sort(rng.integers(0, len(ticks), 10))),
        "many": (ticks, np.sort(rng.integers(0, len(ticks), len(ticks) // (1 + seed)))),
        "by_symbol": (ticks.sort_values("symbol", kind="stable"), np.sort(rng.integers(0, len(ticks), 10))),
    }
    outcomes = []
    for name, (ordered, cuts) in ways.items():
        app = App(tmp_path, name).load(daily("ABC"), daily("DEF"))
        replay_in_batches(app, ordered, cuts)
        outcomes.append(outcome(app))
    assert outcomes[1:] == outcomes[:1] * 3
    total, accepted, rejects = outcomes[0]["counts"]
    assert total == len(ticks) == accepted + sum(rejects.values())
    assert rejects["off_market"] > 0
    assert not ids or {"repeat", "cancelled", "unmatched_cancel"} <= rejects.keys()


def test_a_streamed_close_equals_the_recursion_with_the_same_parameters(app):
    app.load().replay(*(session(day, price=100 + n) for n, day in enumerate(DAYS)))
    bars, records = list(app.bars().values())[-3:], app.records()
    assert [record["stage"] for record in records] == ["refit", *["close", "refit"] * 3]
    for bar, fitted, closed in zip(bars, records[::2], records[1::2], strict=False):
        parkinson = np.log(bar["high"] / bar["low"]) ** 2 / (4 * np.log(2))
        omega, alpha, beta = (fitted["params"][name] for name in ("omega", "alpha", "beta"))
        assert closed["params"] == fitted["params"]
        assert closed["variance"] == pytest.approx(
            omega + alpha * parkinson + beta * fitted["variance"], rel=1e-12
        )


def test_a_forecast_depends_only_on_the_bars(app, other):
    app.load().replay(*map(session, DAYS))
    other("history", "import", other.file(app("history", "export", "ABC").out), "--symbol", "ABC")
    other("refit")
    assert other.latest() == app.latest() | {"revision": 1}


@pytest.mark.slow
def test_files_give_the_same_result_however_they_are_divided(tmp_path):
    ticks = {(symbol, day): session(day, symbol) for symbol in ("ABC", "DEF") for day in DAYS}
    everything = in_order(*ticks.values())
    divisions = {
        "by_time": [everything],
        "by_symbol": [pd.concat(ticks.values())],
        "a_file_a_symbol": [own for _, own in everything.groupby("symbol")],
        "a_file_a_day_newest_first": [own for _, own in everything.groupby(everything["ts"].dt.date)][::-1],
    }
    found = []
    for name, frames in divisions.items():
        app = App(tmp_path, name).load(daily("ABC"), daily("DEF"))
        app("replay", *map(app.file, frames))
        found.append((app.records(), app.bars("ABC"), app.bars("DEF"), app.rejects()))
    assert found[1:] == found[:1] * 3
    assert found[0][3] == {}


@pytest.mark.parametrize("flags", [(), ("--keep-open",)])
def test_replaying_a_file_twice_changes_nothing(app, other, flags):
    ticks = in_order(*map(session, DAYS))
    for store, times in ((app, 1), (other, 2)):
        store.load()
        for _ in range(times):
            store.replay(ticks, flags=flags)
        store.replay(ticks)
    assert (other.records(), other.bars(), other.rejects()) == (app.records(), app.bars(), {})
    assert app.bars()[DAYS[-1]]["ticks"] == 780


def test_ticks_sent_again_in_another_file_are_late(app):
    ticks = in_order(*map(session, DAYS))
    app.load().replay(ticks)
    before = app.records(), app.bars()
    app.replay(ticks.iloc[5:])
    assert (app.records(), app.bars()) == before
    assert app.rejects() == {"late": len(ticks) - 5}


def test_a_session_kept_open_carries_on_in_the_next_replay(app, other):
    ticks = session()
    app.load().replay(ticks.iloc[:300], flags=["--keep-open"])
    assert (app.latest()["session"], app.status()["open_sessions"]) == (DAYS[0], 1)
    app.replay(ticks.iloc[300:])
    other.load().replay(ticks)
    assert (app.records(), app.bars()) == (other.records(), other.bars())
