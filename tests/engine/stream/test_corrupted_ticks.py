"""With one thing corrupted in a tick file, the VaR stays near the clean one, or the status is not `ok`."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

from support.cli import cli
from support.market import App, at, session, var99

MARGIN = 1.15
SEEDS = int(os.environ.get("CORRUPTIONS", 3))
DAYS = ("2024-03-04", "2024-03-05", "2024-03-06")


def factor(rng):
    return rng.choice([1.02, 1.05, 1.3, 2, 10, 100]) ** rng.choice([-1, 1])


def stretch(rng, ticks, longest):
    """Rows of the last day, a third of the time at its very start or end."""
    length, first = rng.integers(1, longest + 1), len(ticks) * 2 // 3
    start = rng.choice([first, len(ticks) - length, *rng.integers(first, len(ticks) - length, 4)])
    return ticks.index[start : start + length]


def scaled(ticks, rows, by):
    return ticks.assign(price=ticks["price"] * np.where(ticks.index.isin(rows), by, 1))


def shifted(ticks, rows, hours):
    return ticks.assign(ts=ticks["ts"] + pd.to_timedelta(ticks.index.isin(rows) * hours, "h"))


def bad_print_repeated(rng, ticks):
    row = stretch(rng, ticks, 1)
    ticks = scaled(ticks, row, factor(rng))
    return pd.concat([ticks, *[ticks.loc[row]] * rng.integers(1, 20)]).sort_index(kind="stable")


def block_moved(rng, ticks):
    rows = stretch(rng, ticks, 700) - rng.choice([0, len(ticks) // 3])
    parts = [ticks.drop(rows), ticks.loc[rows]]
    return pd.concat(parts[:: rng.choice([-1, 1])])


CORRUPTIONS = {
    "a bad print": lambda rng, ticks: scaled(ticks, stretch(rng, ticks, 1), factor(rng)),
    "a bad print, repeated": bad_print_repeated,
    "a run in other units": lambda rng, ticks: scaled(
        ticks, stretch(rng, ticks, 300), rng.choice([0.01, 0.1, 10, 100])
    ),
    "a day in other units": lambda rng, ticks: scaled(
        ticks, ticks.index[len(ticks) * 2 // 3 :], rng.choice([0.01, 0.1, 10, 100])
    ),
    "a second series": lambda rng, ticks: scaled(
        ticks, ticks.index[len(ticks) * 2 // 3 :: rng.integers(2, 9)], factor(rng)
    ),
    "prices at or below zero": lambda rng, ticks: scaled(
        ticks, stretch(rng, ticks, 300), rng.choice([0, -1])
    ),
    "an outage": lambda rng, ticks: ticks.drop(stretch(rng, ticks, 700)),
    "stray stamps": lambda rng, ticks: shifted(
        ticks, stretch(rng, ticks, 2), rng.choice([-24, -2, 2, 24, 8760])
    ),
    "a run of wrong stamps": lambda rng, ticks: shifted(
        ticks, stretch(rng, ticks, 300), rng.choice([-24, -5, 5, 24])
    ),
    "the wrong time zone": lambda rng, ticks: shifted(ticks, ticks.index, rng.choice([-8, -5, -1, 1, 5, 13])),
    "a run sent twice": lambda rng, ticks: pd.concat([ticks, ticks.loc[stretch(rng, ticks, 700)]]),
    "a run out of place": block_moved,
    "newest first": lambda rng, ticks: pd.concat(
        [ticks[: (cut := rng.choice([0, 780, 1560]))], ticks[cut:][::-1]]
    ),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A fitted store, three days of ticks of which the last is wild, and the VaR that they give."""
    folder = tmp_path_factory.mktemp("clean")
    fitted, replayed = App(folder, "fitted").load(), App(folder, "replayed")
    fitted("refit")
    days = [session(day) for day in DAYS]
    days[-1]["price"] *= 1 + 0.02 * np.sin(np.linspace(0, 2 * np.pi, len(days[-1])))
    ticks = pd.concat(days, ignore_index=True)
    shutil.copy(fitted.store, replayed.store)
    replayed.replay(ticks)
    assert replayed.latest()["status"] == "ok"
    return fitted.store, ticks, var99(replayed.latest())["var"]


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("kind", CORRUPTIONS)
def test_an_ok_var_is_near_the_clean_one(app, clean, kind, seed):
    store, ticks, right = clean
    shutil.copy(store, app.store)
    corrupted = CORRUPTIONS[kind](np.random.default_rng([seed, len(kind)]), ticks)
    cli("replay", app.file(corrupted), "--store", app.store, ok=None)
    record = app.latest()
    assert record["status"] != "ok" or 1 / MARGIN < var99(record)["var"] / right < MARGIN


@pytest.mark.parametrize(
    ("since", "at_the_high", "kinds"),
    [("11:00", False, ["frozen"]), ("15:00", False, []), ("11:00", True, [])],
)
def test_a_feed_that_repeats_one_price_to_the_close(tmp_path, since, at_the_high, kinds):
    ticks = session()
    later = ticks["ts"] >= at(f"{DAYS[0]} {since}")
    before = ticks.loc[~later, "price"]
    ticks.loc[later, "price"] = before.max() if at_the_high else before.median()
    app = App(tmp_path).load()
    app.replay(ticks)
    assert [doubt["kind"] for doubt in app.latest()["doubts"]] == kinds
    assert app.latest()["status"] == ("review" if kinds else "ok")
