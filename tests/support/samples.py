"""A few invented bars and ticks, and ways to write them down."""

import json
from datetime import UTC, date, datetime

from rangerisk.market.bars import PRICES
from rangerisk.times import date_of, nanos_of
from rangerisk_connectors.readers.bars.daily import read_daily
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.files import read_ticks

HEADER = "Date,Open,High,Low,Close"
BARS = [
    (date(2024, 1, 9), 1201.5, 1210.25, 1195.75, 1208.1),
    (date(2024, 1, 10), 1208.6, 1222.0, 1204.3, 1219.45),
    (date(2024, 1, 11), 1218.9, 1221.7, 1199.05, 1202.2),
    (date(2024, 1, 12), 1203.0, 1215.55, 1200.8, 1213.35),
    (date(2024, 1, 15), 1214.1, 1230.4, 1211.15, 1228.0),
    (date(2024, 1, 16), 1227.25, 1229.9, 1209.6, 1211.85),
    (date(2024, 1, 17), 1212.4, 1218.65, 1190.2, 1193.7),
    (date(2024, 1, 18), 1194.3, 1207.95, 1192.5, 1205.05),
]
OPENING = nanos_of(datetime(2024, 1, 16, 14, 30, tzinfo=UTC))


def lines_of(bars=BARS, day=str, number=str, sep=","):
    return [sep.join([day(bar[0]), *map(number, bar[1:])]) for bar in bars]


def table(header=HEADER, **how):
    """The bars as text, under a header that is given with commas."""
    return "\n".join([header.replace(",", how.get("sep", ",")), *lines_of(**how)]) + "\n"


def listed(bars):
    return [(date_of(day), *prices) for day, *prices in bars[["day", *PRICES]].tolist()]


def daily(path, **options):
    return read_daily(path, ReadOptions(**options))


def clean_bars(path, **options):
    """The bars of a file that holds one symbol and needs no repair."""
    result = daily(path, **options)
    assert result.notes == []
    (bars,) = result.bars.values()
    return listed(bars)


def tick_rows(batch):
    symbols = [batch.names[code] for code in batch.symbol]
    return list(zip(symbols, batch.ts.tolist(), batch.price.tolist(), strict=True))


def ticks_in(path, **options):
    """All of a file's ticks, and its rejects."""
    batches = list(read_ticks(path, ReadOptions(**options)))
    return [t for batch in batches for t in tick_rows(batch)], [r for batch in batches for r in batch.rejects]


def record(**changes):
    """A JSON tick. A field that is given as `...` is left out."""
    fields = {"symbol": "IBM", "ts": "2024-01-16T14:30:00Z", "price": 181.5} | changes
    return json.dumps({name: value for name, value in fields.items() if value is not ...}).encode()
