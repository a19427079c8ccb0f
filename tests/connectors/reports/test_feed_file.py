"""`var --output`."""

import resource
import shutil

import openpyxl
import pandas as pd
import pytest

from rangerisk.errors import InputError
from rangerisk_connectors.reports.feed_file import write_feed
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import find_states
from support.cli import cli
from support.market import daily

READERS = {
    "csv": pd.read_csv,
    "xlsx": pd.read_excel,
    "parquet": pd.read_parquet,
}


@pytest.fixture
def store(market, tmp_path):
    return shutil.copy(market.replayed(True), tmp_path / "risk.db")


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("flags", [(), ("--all",)])
def test_a_row_for_each_record_and_level(store, tmp_path, suffix, flags):
    path = tmp_path / f"feed.{suffix}"
    assert cli("var", *flags, "--output", path, "--store", store).out == ""
    records = cli("var", *flags, "--json", "--store", store).rows
    expected = pd.DataFrame([record | level for record in records for level in record["levels"]])
    found = READERS[suffix](path).drop(columns="reason")
    assert {"symbol", "session", "status", *records[0]["levels"][0]} <= set(found)
    pd.testing.assert_frame_equal(found, expected[found.columns], check_dtype=False, rtol=1e-12, atol=0)


def test_a_symbol_stays_text(app, tmp_path):
    app.load(daily("=1+1"), daily("007"))
    app("refit")
    for suffix in READERS:
        app("var", "--output", tmp_path / f"feed.{suffix}")
    cells = openpyxl.load_workbook(tmp_path / "feed.xlsx").active["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {("=1+1", "s"), ("007", "s")}
    assert set(pd.read_csv(tmp_path / "feed.csv")["symbol"]) == {"'=1+1", "007"}
    assert set(pd.read_parquet(tmp_path / "feed.parquet")["symbol"]) == {"=1+1", "007"}


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_write_that_fails_leaves_the_old_file(store, tmp_path, suffix):
    (folder := tmp_path / "out").mkdir()
    (path := folder / f"feed.{suffix}").write_text("yesterday's")
    path.chmod(0o640)
    with Database(str(store)) as database:
        records = [state.record for state in find_states(database)]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(InputError, match="cannot write .*too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            write_feed(path, records)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (list(folder.iterdir()), path.read_text()) == ([path], "yesterday's")
    write_feed(path, records)
    assert (list(folder.iterdir()), path.stat().st_mode & 0o777) == ([path], 0o640)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--output", "feed.txt"], "end its name in .csv, .xlsx, .parquet"),
        (["--output", "nowhere/feed.csv"], "cannot write nowhere/feed.csv: No such file"),
        (["NOBODY", "--output", "feed.csv"], "has no symbol 'NOBODY'"),
    ],
)
def test_refusals_write_nothing(store, tmp_path, arguments, words):
    assert words in cli("var", *arguments, "--store", store, ok=False).err
    assert not list(tmp_path.glob("feed*"))
