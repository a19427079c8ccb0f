"""Real feeds and tick files in vendors' layouts, each against its known reading."""

import csv
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.files import read_ticks
from rangerisk_connectors.readers.ticks.messages import TickDecoder
from support.cli import cli
from support.data import market_data
from support.samples import tick_rows


def samples(kinds):
    folder = market_data("feeds")
    with (folder / "expected.tsv").open() as stream:
        rows = [row for row in csv.DictReader(stream, delimiter="\t") if row["file"].startswith(kinds)]
    return [(folder / row["file"], row) for row in rows]


def test_every_sample_is_read_rightly():
    refused, everything = [], samples(("ticks/", "messages/"))
    for path, row in everything:
        flags = shlex.split(row["flags"].partition("(")[0])
        if path.name.startswith(("kibot", "kraken_trades")):
            refused.append(path.name)
            flags += re.search(r"--columns \S+", cli("inspect", path, *flags, ok=False).err)[0].split()
        result = cli("inspect", path, *flags, "--json")
        expected = dict(pair.split("=") for pair in row["expected"].split("; "))
        (own,) = [line for line in result.rows if line["symbol"] == expected["symbol"]]
        assert own["ticks"] == int(expected["rows"]), path.name
        for name in ("first", "high", "low", "last"):
            assert own[name] == pytest.approx(float(expected[name]), rel=1e-12), (path.name, name)
        assert pd.Timestamp(own["first_ts"]) == pd.Timestamp(expected["first_ts"]), path.name
        assert len(result.rows) == int(expected["all_symbols"]), path.name
        assert sum(line["ticks"] for line in result.rows) == int(expected["all_rows"]), path.name
        assert "rejected" not in result.err, path.name
    assert (len(everything), len(refused)) == (59, 3)


@pytest.mark.parametrize("poll", [1, 7, 1000])
def test_a_live_feed_reads_what_its_file_does(poll):
    for path, _ in samples("messages/"):
        lines, decoder = path.read_bytes().splitlines(), TickDecoder(ReadOptions())
        live = [decoder.decode(lines[at : at + poll], str) for at in range(0, len(lines), poll)]
        assert _columns(live) == _columns(list(read_ticks(path, ReadOptions()))), path.name


def _columns(batches):
    def listed(name):
        own = [np.zeros(len(b)) if getattr(b, name) is None else getattr(b, name) for b in batches]
        return [int(value) for values in own for value in values]

    return repr([row for batch in batches for row in tick_rows(batch)]), listed("ids"), listed("flags")
