"""Finding files, the reading flags, and writing CSV."""

import csv
import io
import math

import pytest

from rangerisk.errors import InputError
from rangerisk_connectors.cli.read_options import ReadFlags
from rangerisk_connectors.readers.discover import expand_paths
from rangerisk_connectors.readers.export import write_csv
from rangerisk_connectors.settings import Settings
from support.samples import BARS, daily, listed


def written(header, rows):
    stream = io.StringIO()
    write_csv(stream, header, rows)
    return stream.getvalue()


def test_a_folder_stands_for_its_data_files_each_once(write, tmp_path):
    data = [write("x", name) for name in ("A.CSV", "B.csv.gz", "more/C.parquet")]
    for clutter in (".hidden.csv", "~$open.xlsx", "README.txt", "chart.png", ".git/D.csv"):
        write("x", clutter)
    (tmp_path / "more" / "link.csv").symlink_to(data[0])
    assert expand_paths([tmp_path]) == data
    assert expand_paths([data[2], tmp_path, tmp_path / "more" / ".." / "A.CSV"]) == [data[2], *data[:2]]


def test_paths_with_nothing_to_read(tmp_path):
    with pytest.raises(InputError, match="holds no data files"):
        expand_paths([tmp_path])
    with pytest.raises(InputError, match="gone.csv: no such file"):
        expand_paths([tmp_path / "gone.csv"])


def test_flags_beat_settings():
    settings = Settings(timezone="UTC", date_format="dmy", fields={"price": "p", "ts": "t"})
    options = ReadFlags(columns="Price=Last", timezone="+02:00", decimal="comma").options(settings)
    assert options.mapping == {"price": "Last", "ts": "t"}
    assert (options.timezone, options.date_format, options.decimal) == ("+02:00", "dmy", ",")
    assert ReadFlags(columns="date,-,close").options(settings).columns == {"date": "1", "close": "3"}


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("columns", "colse=5", "no field 'colse'"),
        ("columns", "close=", "FIELD=COLUMN"),
        ("columns", "close=4,close=5", "twice"),
        ("date_format", "%d/%m", "--date-format"),
        ("timezone", "Mars/Olympus", "--timezone"),
        ("timezone", "America", "--timezone"),
        ("decimal", "semicolon", "--decimal"),
        ("encoding", "base64", "--encoding"),
    ],
)
def test_bad_flags(flag, value, cause):
    with pytest.raises(InputError, match=cause):
        ReadFlags(**{flag: value}).options(Settings())


@pytest.mark.parametrize("text", ["=1+1", "+A", "-A", "@SUM(A1)", "\t=1", " =1"])
def test_text_is_never_a_formula(text):
    assert list(csv.reader(io.StringIO(written([text], [[text]])))) == [["'" + text]] * 2


def test_numbers_stay_numbers():
    assert written("abcde", [[-1.5, 0.1 + 0.2, math.nan, None, True]]).endswith(
        "-1.5,0.30000000000000004,,,true\n"
    )


@pytest.mark.parametrize("symbol", ["=A", "'=A", "'A", 'A,"B"', "Zürich"])
def test_what_is_written_reads_back(write, symbol):
    content = written(["symbol", "date", "open", "high", "low", "close"], [(symbol, *bar) for bar in BARS])
    assert listed(daily(write(content)).bars[symbol]) == BARS
