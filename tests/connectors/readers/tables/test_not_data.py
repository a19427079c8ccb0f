"""What cannot be read gets one message that says why."""

import gzip
import io
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from rangerisk.errors import InputError
from rangerisk_connectors.readers.actions import read_actions
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.files import read_positions
from support.samples import BARS, HEADER, daily, record, table, ticks_in

READERS = {
    "daily": daily,
    "ticks": ticks_in,
    "actions": lambda path: read_actions(path, ReadOptions()),
    "positions": lambda path: read_positions(path, ReadOptions()),
}
NOT_DATA = {
    "is empty": b"",
    "empty$": b"\xef\xbb\xbf \r\n\n",
    "HTML": b"\n<!DOCTYPE html><html><body>403 Forbidden</body></html>",
    "Too Many Requests": b"Too Many Requests\n",
    "PDF": b"%PDF-1.7\n",
    "Excel": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "Git LFS": b"version https://git-lfs.github.com/spec/v1\n",
    "binary": bytes(range(256)) * 8,
    "cut short": gzip.compress(table().encode())[:-12],
    "damaged": b"PAR1 and no more",
    "Invalid API key": b'{"status": "error", "message": "Invalid API key"}',
}


def stamped(start, step):
    return table(bars=[(start + n * step, *BARS[n % 8][1:]) for n in range(24)])


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("cause", NOT_DATA)
def test_every_reader_names_the_file_and_the_cause(write, reader, cause):
    with pytest.raises(InputError, match=f"ACME.csv.*{cause}"):
        READERS[reader](write(NOT_DATA[cause]))


@pytest.mark.parametrize("reader", READERS)
def test_a_missing_file(tmp_path, reader):
    with pytest.raises(InputError, match="cannot read .*gone.csv"):
        READERS[reader](tmp_path / "gone.csv")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEADER + "\n", "header but no rows"),
        (table(number=lambda _: "null"), "no usable bars"),
        (stamped(datetime(2024, 1, 9), timedelta(hours=1)), "intraday rows .hourly."),
        (stamped(datetime(2024, 1, 9), timedelta(hours=12)), "intraday"),
        (stamped(date(2024, 1, 9), timedelta(0)), "intraday bars, not daily ones, or several"),
        (stamped(date(2024, 1, 9), timedelta(7)), "weekly bars"),
        (stamped(date(2020, 1, 9), timedelta(30)), "monthly bars"),
        ("Date,Close\n2024-01-09,12.5\n", "needs daily highs and lows"),
        (table("Date,Open,Low,High,Close"), "mislabelled"),
    ],
    ids=lambda value: value[:25],
)
def test_not_daily_bars(write, content, cause):
    with pytest.raises(InputError, match=cause):
        daily(write(content))


def test_bars_are_not_ticks(write):
    with pytest.raises(InputError, match="holds bars, not ticks"):
        ticks_in(write(table()))


def sound_files():
    frame, sheet = pd.DataFrame(BARS, columns=HEADER.split(",")), io.BytesIO()
    frame.to_excel(sheet, index=False)
    ticks = pd.DataFrame({"symbol": "IBM", "ts": 1705415400 + np.arange(20), "price": 181.5})
    return {
        "csv": ("daily", table().encode()),
        "gzip": ("daily", gzip.compress(table().encode(), mtime=0)),
        "parquet": ("daily", frame.to_parquet()),
        "xlsx": ("daily", sheet.getvalue()),
        "json": ("daily", frame.to_json(orient="records", date_format="iso").encode()),
        "tick csv": ("ticks", ticks.to_csv(index=False).encode()),
        "tick parquet": ("ticks", ticks.to_parquet()),
        "tick lines": ("ticks", b"\n".join([record()] * 5)),
        "actions": ("actions", b"symbol,date,split,dividend\nA,2024-01-16,2:1,\nB,2024-02-16,,0.5\n"),
        "positions": ("positions", b"book,symbol,quantity\nX,A,100\nX,B,-2.5\n"),
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", sound_files())
def test_damage_anywhere_raises_nothing_but_an_input_error(write, kind):
    (reader, sound), random, refused = sound_files()[kind], np.random.default_rng(3), 0
    assert READERS[reader](write(sound))
    for _ in range(80):
        content, at = bytearray(sound), int(random.integers(len(sound)))
        if random.random() < 0.7:
            content[at : at + 1] = (
                random.bytes(1) if random.random() < 0.5 else random.choice(list('",\n0')).encode()
            )
        else:
            del content[at : at + int(random.integers(len(sound)))]
        try:
            READERS[reader](write(content))
        except InputError as error:
            assert "ACME.csv" in str(error)
            refused += 1
    assert refused
