from pathlib import Path

import pytest

from rangerisk.errors import InputError
from rangerisk.times import iso_day
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.releases import read_releases


def read(text, **options):
    Path("events.csv").write_text(text)
    dates, notes = read_releases(Path("events.csv"), ReadOptions(**options))
    return {symbol: list(map(iso_day, days)) for symbol, days in dates.items()}, " ".join(notes)


@pytest.mark.parametrize(
    "text",
    [
        "symbol,date\nIBM,2024-04-24\n",
        "IBM,2024-04-24\n",
        "symbol,name,reportDate,fiscalDateEnding,estimate\nIBM,Big Blue,2024-04-24,2024-03-31,1.6\n",
        "code,report_date,date,before_after_market\nIBM,2024-04-24,2024-03-31,AfterMarket\n",
        "gvkey,datadate,tic,rdq\n6066,20240331,IBM,20240424\n",
        "Ticker;Earnings Date;EPS\nIBM;24.04.2024;1,68\n",
        "Symbol,Earnings Date\nIBM,2024-04-24 20:08:00-04:00\n",
        'Symbol,Company,Earnings Date,EPS Estimate\nIBM,Big Blue,"Apr 24, 2024, 4 PMEDT",1.6\n',
        '[{"date": "2024-04-24", "symbol": "IBM", "time": "amc", "fiscalDateEnding": "2024-03-31"}]',
        '{"earningsCalendar": [{"date": "2024-04-24", "hour": "amc", "quarter": 1, "symbol": "IBM"}]}',
    ],
)
def test_vendors_layouts(text):
    assert read(text) == ({"IBM": ["2024-04-24"]}, "")


def test_repeats_and_rows_with_no_date_are_counted():
    dates, notes = read("symbol,date\nA,2024-04-24\nA,2024-01-24\nA,2024-04-24\nB,TBD\nB,\n")
    assert dates == {"A": ["2024-01-24", "2024-04-24"]}
    assert "2 rows with no date, from line 5" in notes and "1 row that gave" in notes


def test_a_file_of_dates_alone_takes_the_symbol_given():
    assert read("Earnings Date,EPS\n2024-04-24,1.6\n", symbol="A")[0] == {"A": ["2024-04-24"]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("symbol,date\nA,2024-04-24\nA,soon\n", "line 3: the date 'soon'"),
        ("symbol,eps\nA,1\n", "no column for date"),
        ("symbol,date\nA,2023-03-31\nA,2023-06-30\nA,2023-09-30\nA,2023-12-31\n", "fiscal periods"),
    ],
)
def test_bad_input_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("name", ["date\n", "Earnings Date\n", ""])
def test_a_column_of_dates_alone_is_read(tmp_path, name):
    path = tmp_path / "dates.csv"
    path.write_text(f"{name}1970-01-03\n1970-04-11\n")
    assert read_releases(path, ReadOptions()).dates == {None: (2, 100)}
