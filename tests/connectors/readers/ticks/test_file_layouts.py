"""Tick files in vendors' layouts, minute bars, and files that must not be guessed at."""

import json
import os
import subprocess

import numpy as np
import pandas as pd
import pytest

from rangerisk.errors import InputError
from rangerisk.market.ticks import CANCEL, CLOSING
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables import text
from rangerisk_connectors.readers.ticks.files import read_ticks
from rangerisk_connectors.readers.ticks.inputs import replay_inputs
from support.cli import EXECUTABLE, cli
from support.results import bars
from support.samples import OPENING, record, ticks_in

GOOD = ("IBM", OPENING, 181.5)
TAQ = "Time|Symbol|Sale Condition|Trade Price|Trade Correction Indicator"
DATABENTO = "ts_event,rtype,publisher_id,action,price,symbol"
FILES = {
    "IBM_2024-01-16_message_1.csv": ["34200.0,4,1,50,1815000,1", "34200.5,1,2,50,1900000,-1"],
    "EQY_US_ALL_TRADE_20240116": [
        TAQ,
        "093000000000000|IBM|@|181.5|00",
        "093001000000000|IBM|@|99|08",
        "END|20240116|2",
    ],
    "renamed.txt": [TAQ, "93000000000000|IBM|@|181.5|01", "END|20240116|1||"],
    "mbo.csv": [DATABENTO, f"{OPENING},160,1,A,9,IBM", f"{OPENING},160,1,T,181500000000,IBM"],
    "pretty.csv": [DATABENTO, f"{OPENING},160,1,T,181.500000000,IBM"],
    "IBM-trades-2024-01-16.csv": [f"1705415399,181.5,2.0,363.0,{OPENING // 10**3},True,True"],
    "IBM-aggTrades-2024-01-16.csv": [f"7;1,815E+2;2,0;8;9;{OPENING // 10**6};true;"],
    "only.csv": ["symbol,ts,price,cancel", "IBM,1705415400,181.5,false"],
}


@pytest.mark.parametrize("name", FILES)
def test_known_layouts_need_no_flag(write, name):
    assert ticks_in(write(FILES[name], name)) == ([GOOD], [])


def test_a_lobster_file_without_its_name_is_refused(write):
    with pytest.raises(InputError, match="LOBSTER.*no date"):
        ticks_in(write(FILES["IBM_2024-01-16_message_1.csv"]))


def test_a_blank_side_is_unchanged_across_chunks(write, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 50)
    quotes = ["181.0\t182.0", "\t183.0", "182.0\t", "\t184.0"]
    rows = ["<Date>\t<Time>\t<BID>\t<ASK>\t<LAST>", *(f"2024.01.16\t14:30:00\t{q}\t0.0" for q in quotes)]
    assert [tick[2] for tick in ticks_in(write(rows), timezone="UTC")[0]] == [181.5, 182, 182.5, 183]


def test_correction_codes(write):
    rows = ["1,0,", "2,8,", "2,10,", "1,11,", "3,1,6", "3,12,", "4,99,"]
    path = write(["symbol,ts,price,id,correction,cond", *(f"IBM,1705415400,181.5,{row}" for row in rows)])
    (batch,) = read_ticks(path, ReadOptions(closing_conditions=("6",)))
    assert (batch.ids.tolist(), batch.flags.tolist()) == ([1, 1, 3], [0, CANCEL, CLOSING])
    assert ["correction code" in reject.detail for reject in batch.rejects] == [True]


@pytest.mark.parametrize(
    ("rows", "order"),
    [
        (["1705415400,181.5,3", "1705415401,181.6,100"], "ts,price,size"),
        (["1705415400,3,181.5", "1705415401,100,181.6"], "ts,-,price"),
        (
            ["IBM,2024-01-16,09:30:00,181.5,181.6", "IBM,2024-01-16,09:30:01,181.4,181.6"],
            "symbol,date,time,bid,ask",
        ),
    ],
)
def test_a_file_with_no_header_is_refused_with_the_flag_to_give(write, rows, order):
    with pytest.raises(InputError, match=f"--columns {order} "):
        ticks_in(write(rows))


@pytest.mark.parametrize("as_json", [False, True])
def test_mixtures_are_refused(write, as_json):
    def saved(**columns):
        frame = pd.DataFrame({"ts": 1705415400, "price": [181.5, 33.1] * 5, **columns})
        return write(frame.to_json(orient="records", lines=True) if as_json else frame.to_csv(index=False))

    with pytest.raises(InputError, match="--columns symbol=n"):
        ticks_in(saved(n=["IBM", "BAC"] * 5))
    orders = saved(symbol="IBM", type=["trade", "add"] * 5)
    with pytest.raises(InputError, match=r'\[only\] type = \["trade"\]'):
        ticks_in(orders)
    assert ticks_in(orders, only={"type": ("trade",)}) == ([GOOD] * 5, [])


@pytest.mark.parametrize(
    ("calendar", "first", "count", "late"),
    [
        ("XNYS", "09:00", 450, 0),
        ("XNYS", "09:00", 450, 1),
        ("24/7", "19:00", 1440, 0),
        ("24/7", "19:00", 1440, 1),
    ],
)
def test_minute_bars_give_the_days_bar_whichever_end_they_are_stamped_at(
    tmp_path, calendar, first, count, late
):
    rng = np.random.default_rng(4)
    path = 100 * np.exp(rng.normal(0, 2e-4, count * 20).cumsum()).reshape(count, 20)
    starts = pd.date_range(f"2024-01-16 {first}", periods=count, freq="min", tz="America/New_York")
    frame = pd.DataFrame({"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]})
    frame.set_axis(starts + pd.Timedelta(minutes=late)).rename_axis("time").to_csv(tmp_path / "A.csv")
    said = cli("replay", tmp_path / "A.csv", "--calendar", calendar, "--store", tmp_path / "risk.db").err
    assert f"stamped at their {'end' if late else 'start'}" in said
    day = frame[30:420] if calendar == "XNYS" else frame
    (bar,) = bars(tmp_path / "risk.db", "A")
    expected = day["open"].iloc[0], day["high"].max(), day["low"].min(), day["close"].iloc[-1], False
    assert tuple(bar[name] for name in ("open", "high", "low", "close", "partial")) == pytest.approx(expected)


def test_a_bar_that_contradicts_itself_is_rejected_and_daily_bars_are_refused(write):
    rows = ["ts,open,high,low,close", "1705415400,5,6,4,5", "1705415460,5,4,6,5", "1705415520,5,6,0.1,5"]
    ticks, rejects = ticks_in(write(rows))
    assert ([tick[2] for tick in ticks], len(rejects)) == ([5, 4, 6, 5], 2)
    with pytest.raises(InputError, match="history import"):
        ticks_in(write([rows[0], rows[1], "1705501800,5,6,4,5"]))


def test_inspect_gives_settings_that_work(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trade = {"instrument_name": "IBM", "timestamp": 1705415400000, "price": 181.5, "trade_id": "a"}
    path = write([json.dumps({"params": {"data": [trade]}})] * 2, "feed.jsonl")
    write(cli("inspect", path, ok=False).out.partition("rangerisk.toml:")[2], "rangerisk.toml")
    shown = cli("inspect", path).out
    assert "price = params.data[].price" in shown and "calendar: XNYS" in shown and "repeats: 1" in shown
    assert sorted(own.name for own in tmp_path.iterdir()) == ["feed.jsonl", "rangerisk.toml"]


def test_the_keys_of_files_that_the_first_release_read_have_not_changed(write):
    contents = [b"symbol,ts,price\nIBM,1705415400,181.5\n", b"ts,price\n1705415400,181.5\n", record()]
    contents.append(b'{"type":"trade","data":[{"s":"IBM","p":181.5,"t":1705415400000}]}')
    keys = [replay_inputs([write(own)], ReadOptions(), "", print)[0].key for own in contents]
    assert keys == [
        "37:e816edd2:b6eb97f7:",
        "26:ac453e99:c5876283:",
        "63:210abe73:b6eb97f7:",
        "65:3ce34e9c:c5876283:",
    ]


@pytest.mark.parametrize(("encoding", "flags"), [("ascii", []), ("cp1252", ["--json"])])
def test_any_symbol_can_be_shown_in_any_locale(write, encoding, flags):
    command = [EXECUTABLE, "inspect", write(record(symbol="トヨタ")), *flags]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": encoding})
    assert done.returncode == 0 and "トヨタ" in done.stdout.decode(), done.stderr


def test_a_named_feed_refuses_another_vendors_messages_but_not_its_files(write):
    assert ticks_in(write(FILES["mbo.csv"]), feed="binance") == ([GOOD], [])
    match = record(type="match", product_id="IBM", sequence=1, time=1705415400, symbol=..., ts=...)
    assert (
        ticks_in(write(match), feed="coinbase") == ticks_in(write(record()), feed="binance") == ([GOOD], [])
    )
    with pytest.raises(InputError, match="Coinbase Exchange's, but the feed is set to binance"):
        ticks_in(write(match), feed="binance")


def test_a_file_of_other_messages_than_trades_is_an_error(write):
    with pytest.raises(InputError, match="gives no ticks.*not_a_trade 2.*depthUpdate"):
        ticks_in(write(['{"e":"depthUpdate","E":1705415400000,"s":"X","b":[]}'] * 2))


def test_bars_stamped_at_their_end_in_a_file_with_no_last_newline(write):
    rows = [f"{OPENING // 10**9 + 60 * minute},100,101,99,100" for minute in range(1, 391)]
    path = write("\n".join(["ts,open,high,low,close", *rows]).encode())
    stamps = [ts for batch in read_ticks(path, ReadOptions()) for ts in batch.ts.tolist()]
    assert OPENING < min(stamps) < max(stamps) < OPENING + 390 * 60 * 10**9
