"""Each symbol is studied with its own settings, release dates and index."""

from pathlib import Path

import msgspec
import pytest

import rangerisk
from support.cli import cli
from support.histories import frame_of, gapped_bars

PRICES = frame_of(gapped_bars(50, 401))
SHORT = "--window", 300, "--refit-every", 50


@pytest.fixture(autouse=True)
def _bars(_in_a_folder_of_its_own):
    for name in "ABC":
        PRICES.to_csv(f"{name}.csv")


def chosen(*command):
    return [
        (row["model"], row["tail"], row["days"]) for row in cli(*command, "--refit-every", 50, "--json").rows
    ]


def test_a_symbols_own_settings_apply_and_a_flag_beats_them():
    sections = '[symbols.B]\nmodel = "gjr"\nwindow = 350\n[symbols."C*"]\ntail = "normal"'
    Path("rangerisk.toml").write_text(f'model = "argarch-har"\nwindow = 300\n{sections}')
    files = "A.csv", "B.csv", "C.csv"
    own = [("argarch-har", "evt-pooled", 100), ("gjr", "evt", 50), ("argarch-har", "normal", 100)]
    assert chosen("backtest", *files) == own
    assert [row["model"] for row in cli("fit", *files, "--json").rows] == [model for model, *_ in own]
    flagged = [("ewma", "evt", 100), ("ewma", "evt", 50), ("ewma", "normal", 100)]
    assert chosen("backtest", *files, "--model", "ewma") == flagged
    rivals = {("garch", "evt", 50), ("argarch-har", "evt-pooled", 50)}
    assert set(chosen("compare", "B.csv", "--model", "argarch-har")) == rivals


def test_events_and_an_index_give_what_they_do_in_python():
    dates, index = PRICES.index[10::63], frame_of(gapped_bars(51, 401))["close"]
    Path("events.csv").write_text("symbol,date\n" + "".join(f"A,{day.date()}\n" for day in dates))
    index.to_csv("index.csv")
    flags = "--model", "argarch-har", "--events", "events.csv", "--external", "index.csv", "--json"
    done = cli("backtest", "A.csv", "B.csv", *SHORT, *flags)
    options = {"model": "argarch-har", "window": 300, "refit_every": 50, "external": index}
    ours = rangerisk.backtest(PRICES, symbol="A", events=dates, **options)
    assert done.rows[0] == msgspec.json.decode(msgspec.json.encode(ours)) and ours.proxy == "garman-klass"
    assert done.rows[1]["qlike"] != ours.qlike and "B: --events has no date" in done.err
    assert "no effect on rgarch" in cli("fit", "A.csv", "--events", "events.csv").err
