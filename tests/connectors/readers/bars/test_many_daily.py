"""A folder gives the same files in the same order on one core as on several."""

import os

import pytest

from rangerisk.errors import InputError
from rangerisk_connectors.readers.bars import many_daily
from rangerisk_connectors.readers.options import ReadOptions
from support.samples import BARS, listed, table


@pytest.mark.parametrize("cores", [1, 2])
def test_each_file_succeeds_or_fails_in_its_place(write, monkeypatch, cores):
    monkeypatch.setattr(os, "cpu_count", lambda: cores)
    monkeypatch.setattr(many_daily, "_FILES_PER_WORKER", 2)
    monkeypatch.setattr(many_daily, "_FILES_AT_ONCE", 2)
    paths = [write("" if n == 3 else table(bars=BARS[n:]), f"S{n}.csv") for n in range(7)]
    results = list(many_daily.read_each_daily(paths, ReadOptions()))
    failure = results.pop(3)
    assert isinstance(failure, InputError) and "S3.csv is empty" in str(failure)
    assert [{symbol: listed(bars) for symbol, bars in result.bars.items()} for result in results] == [
        {f"S{n}": BARS[n:]} for n in range(7) if n != 3
    ]
