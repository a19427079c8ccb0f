"""Real exports, read with no options."""

import csv

import numpy as np

from rangerisk.times import iso_day
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.files import read_ticks
from support.data import market_data
from support.samples import daily


def test_every_vendor_file_agrees_with_its_expected_figures():
    folder = market_data("vendor")
    with (folder / "expected.tsv").open() as stream:
        expected = {row["file"]: row for row in csv.DictReader(stream, delimiter="\t")}
    assert set(expected) == {path.name for path in folder.iterdir()} - {"expected.tsv"}
    for name, row in expected.items():
        result = daily(folder / name, symbol="X")
        bars = result.bars["X"]
        skipped = [note.rule for note in result.notes if note.action == "skipped"]
        unpriced = sum("is missing" in rule for rule in skipped)
        assert len(bars) + len(skipped) == result.rows_read, name
        assert result.rows_read - unpriced == int(row["priced_rows"]), name
        assert len(bars) >= int(row["priced_rows"]) - 1, name
        assert (iso_day(bars["day"][0]), iso_day(bars["day"][-1])) == (row["first"], row["last"]), name
        assert bars["close"][-1] == float(row["last_close"]), name


def test_real_ticks_equal_what_pandas_reads():
    import pandas as pd

    path = market_data("ticks/us_trades_2013-10.csv.gz")
    frame, batches = pd.read_csv(path), list(read_ticks(path, ReadOptions()))
    ts = pd.to_datetime(frame["ts"], format="ISO8601").dt.as_unit("ns").astype("int64")
    assert np.array_equal(np.concatenate([batch.ts for batch in batches]), ts)
    assert np.array_equal(np.concatenate([batch.price for batch in batches]), frame["price"])
    assert np.array_equal(np.concatenate([np.array(b.names)[b.symbol] for b in batches]), frame["symbol"])
