"""Files of ticks."""

import gzip
import subprocess
import sys
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rangerisk.errors import InputError
from rangerisk.policy import Limits
from rangerisk.times import SECOND
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables import text
from rangerisk_connectors.readers.ticks.files import read_ticks
from support.samples import OPENING, record, table, tick_rows, ticks_in

TICKS = [(("IBM", "NA", "0700")[n % 3], OPENING + n // 2 * SECOND // 4, 181.5 + n / 8) for n in range(30)]
HEADER, ROW, GOOD = "symbol,ts,price", "IBM,2024-01-16T14:30:00Z,181.5", ("IBM", OPENING, 181.5)


def frame():
    ticks = pd.DataFrame(TICKS, columns=HEADER.split(","))
    return ticks.assign(ts=pd.to_datetime(ticks["ts"], utc=True))


def as_lines(ticks):
    return ticks.to_json(orient="records", lines=True, date_format="iso")


FORMATS = {
    "csv": lambda t: t.to_csv(index=False),
    "gzip": lambda t: gzip.compress(t.to_csv(index=False).encode()),
    "european": lambda t: t.to_csv(index=False, sep=";", decimal=",").encode("utf-16"),
    "other names": lambda t: t.set_axis(["Ticker", "Timestamp", "Last"], axis=1).to_csv(),
    "json lines": as_lines,
    "json lines, gzip": lambda t: gzip.compress(as_lines(t).encode()),
    "json array": lambda t: t.to_json(orient="records", date_format="iso"),
    "parquet": lambda t: t.to_parquet(row_group_size=7),
    "parquet, categories": lambda t: t.astype({"symbol": "category", "price": "f4"}).to_parquet(),
    "parquet, index": lambda t: t.set_index("ts").tz_convert("Asia/Tokyo").to_parquet(),
    "parquet, decimals": lambda t: t.assign(
        price=[Decimal(f"{p:.3f}") for p in t.price], size="1,5"
    ).to_parquet(),
    "parquet, epoch ms": lambda t: t.assign(ts=[tick[1] // 10**6 for tick in TICKS]).to_parquet(),
    "quotes": lambda t: t.assign(bid=t.price - 0.25, ask=t.price + 0.25).drop(columns="price").to_parquet(),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats(write, name):
    path = write(FORMATS[name](frame()))
    assert ticks_in(path) == (TICKS, [])
    small = list(read_ticks(path, ReadOptions(), batch_rows=4))
    assert max(map(len, small)) == 4 and [row for batch in small for row in tick_rows(batch)] == TICKS


@pytest.mark.parametrize("name", ["csv", "json lines", "parquet"])
@pytest.mark.parametrize("zone", ["America/New_York", "UTC"])
def test_times_with_no_zone_need_the_flag(write, name, zone):
    local = frame().assign(ts=lambda t: t.ts.dt.tz_convert(zone).dt.tz_localize(None))
    path = write(FORMATS[name](local))
    with pytest.raises(InputError, match="no time zone.*--timezone"):
        ticks_in(path)
    assert ticks_in(path, timezone=zone) == (TICKS, [])


def test_a_written_zone_beats_the_flag(write):
    for lines in ([HEADER, ROW], ["symbol,Time (UTC),price", "IBM,2024-01-16 14:30:00,181.5"]):
        assert ticks_in(write(lines), timezone="Asia/Tokyo") == ([GOOD], [])


def test_date_and_time_apart_with_the_symbol_in_the_name(write):
    path = write(["Date,Time,Price", "01/16/2024,09:30:00,181.5"], "IBM.txt")
    assert ticks_in(path, timezone="America/New_York") == ([GOOD], [])


def test_local_times_that_a_clock_change_skips_or_repeats_are_rejected(write):
    times = ["2024-03-08 16:00", "2024-03-10 02:30", "2024-03-11 16:00", "2024-11-03 01:30"]
    ticks, rejects = ticks_in(write(["ts,price", *(f"{t},1.5" for t in times)]), timezone="America/New_York")
    assert [pd.Timestamp(ts).hour for _, ts, _ in ticks] == [21, 20]
    assert ["clock change" in reject.detail for reject in rejects] == [True, True]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        *((f"IBM,2024-01-16T14:30:00Z,{p}", "bad_price") for p in ("0", "-1", "NaN", "inf", "", "x")),
        *((f"IBM,{ts},181.5", "bad_timestamp") for ts in ("", "0", "noon", "2024-01-16T14:30:00")),
        (",2024-01-16T14:30:00Z,181.5", "bad_symbol"),
        ("IBM,2024-01-16T14:3", "malformed"),
        ('IBM,"2024-01-16T14:30:00Z,181.5', "malformed"),
        (ROW + ",5", "malformed"),
    ],
)
def test_a_bad_row_is_kept_with_its_reason_and_line(write, row, reason):
    path = write([HEADER, ROW, "", ROW, row, ROW, ROW])
    ticks, rejects = ticks_in(path)
    assert ticks == [GOOD] * 4
    assert [(r.reason, r.raw, r.origin) for r in rejects] == [(reason, row, f"{path}, line 5")]


@pytest.mark.parametrize("first", [record(), b'{"symbol": "IB', b"oops"])
def test_bad_json_lines(write, first):
    path = write(b"\n".join([first, record(), b"", record(price=np.nan), record(ts=...), record()]))
    ticks, rejects = ticks_in(path)
    expected = [("malformed", "1")] * (first != record()) + [("bad_price", "4"), ("bad_timestamp", "5")]
    assert ticks == [GOOD] * (5 - len(expected))
    assert sorted((r.reason, r.origin[-1]) for r in rejects) == sorted(expected)


def test_nulls_in_parquet(write):
    holed = frame()
    holed.loc[3, "symbol"], holed.loc[4, "ts"], holed.loc[5, "price"] = None, pd.NaT, None
    ticks, rejects = ticks_in(write(holed.to_parquet()))
    assert ticks == TICKS[:3] + TICKS[6:]
    assert [(r.reason, r.origin[-5:]) for r in rejects] == [
        ("bad_symbol", "row 4"),
        ("bad_timestamp", "row 5"),
        ("bad_price", "row 6"),
    ]


@pytest.mark.parametrize("name", ["csv", "json lines", "parquet"])
def test_crossed_quotes_and_excluded_conditions(write, name):
    quotes = frame().assign(bid=lambda t: t.price, ask=lambda t: t.price, conditions="@F")
    quotes.loc[2, "bid"] += 0.125
    quotes.loc[3, "conditions"] = "@FZ"
    path = write(FORMATS[name](quotes.drop(columns="price")))
    ticks, rejects = ticks_in(path, exclude_conditions=("Z",))
    assert ticks == TICKS[:2] + TICKS[4:]
    assert [(r.reason, r.symbol) for r in rejects] == [
        ("crossed_quote", "0700"),
        ("excluded_condition", "IBM"),
    ]
    assert len(ticks_in(path)[0]) == len(TICKS) - 1


def test_a_key_that_first_appears_late_in_json_lines_is_read(write):
    late = [record(price=..., bid=181, ask=182), record(condition="Z")]
    ticks, rejects = ticks_in(write(b"\n".join([record()] * 1200 + late)), exclude_conditions=("Z",))
    assert (ticks, [r.reason for r in rejects]) == ([GOOD] * 1201, ["excluded_condition"])


def test_the_symbol_flag_picks_or_renames(write):
    assert ticks_in(write(frame().to_parquet()), symbol="NA")[0] == TICKS[1::3]
    assert ticks_in(write([HEADER, ROW]), symbol="BLUE")[0] == [("BLUE", *GOOD[1:])]


def test_a_symbol_in_a_code_page_needs_the_flag(write):
    path = write("\n".join([HEADER, *[ROW.replace("IBM", "Société")] * 5]).encode("cp1252"))
    with pytest.raises(InputError, match="--encoding"):
        ticks_in(path)
    assert ticks_in(path, encoding="cp1252")[0] == [("Société", *GOOD[1:])] * 5


def test_an_endless_line_is_rejected_without_being_held(write, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    ticks, rejects = ticks_in(write([HEADER, ROW, "x" * 9000, ROW]), limits=Limits(record_bytes=500))
    assert (ticks, [r.reason for r in rejects]) == ([GOOD] * 2, ["too_large"])


def test_ticks_before_a_cut_in_a_gzip_file_come_out_ahead_of_the_error(write):
    rows = [HEADER, *(f"IBM,{1705415400 + n},181.5" for n in range(20_000))]
    packed, read = gzip.compress("\n".join(rows).encode()), []
    with pytest.raises(InputError, match="cut short"):
        for batch in read_ticks(write(packed[: len(packed) // 2]), ReadOptions()):
            read += tick_rows(batch)
    assert len(read) > 9000 and read == [("IBM", OPENING + n * SECOND, 181.5) for n in range(len(read))]


@pytest.mark.parametrize("name", ["csv", "parquet"])
def test_memory_does_not_grow_with_the_file(write, monkeypatch, name):
    monkeypatch.setattr(text, "BLOCK_BYTES", 2**18)

    def peak(count):
        ticks = pd.DataFrame({"ts": OPENING + np.arange(count), "price": 181.5})
        path, most = write(ticks.to_csv(index=False) if name == "csv" else ticks.to_parquet()), 0
        before = pa.total_allocated_bytes()
        tracemalloc.start()
        for _ in read_ticks(path, ReadOptions()):
            most = max(most, pa.total_allocated_bytes() - before + tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        return most

    count = 30_000 if name == "csv" else 300_000
    assert peak(5 * count) < 1.5 * peak(count)


def test_reading_loads_neither_pandas_nor_numba(write):
    holed = frame()
    holed.loc[4, "price"] = 0
    paths = [write(FORMATS[name](holed), name) for name in ("csv", "json lines", "parquet", "european")]
    script = """
import sys
from rangerisk_connectors.readers.bars.daily import read_daily
from rangerisk_connectors.readers.ticks.files import ReadOptions, read_ticks
print(len(read_daily(sys.argv[1], ReadOptions()).bars))
print(sum(len(batch) for path in sys.argv[2:] for batch in read_ticks(path, ReadOptions())))
print(*{"pandas", "numba"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script, write(table()), *paths], capture_output=True, text=True
    )
    assert done.stdout.split() == ["1", "116"], done.stderr


@pytest.mark.parametrize("name", ["SYM_ROOT", "trading_symbol", "Bloomberg Ticker", "instrument_name"])
def test_a_column_of_symbols_is_noticed_under_other_names(write, name):
    assert ticks_in(write(frame().rename(columns={"symbol": name}).to_csv(index=False))) == (TICKS, [])


def test_a_lone_tick_with_a_note_is_no_server_message(write):
    assert ticks_in(write(record(price=..., bid=181, ask=182, note="late"))) == ([GOOD], [])
