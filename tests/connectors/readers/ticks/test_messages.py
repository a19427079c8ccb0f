"""Kafka records to ticks and back."""

import json

import numpy as np
import pytest

from rangerisk.market.ticks import TickBatch
from rangerisk.policy import Limits
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.messages import DECODE_REASONS, TickDecoder, encode_ticks
from support.samples import OPENING, record, tick_rows

GOOD = ("IBM", OPENING, 181.5)
STRICT = {"exclude_conditions": ("Z", "37"), "limits": Limits(record_bytes=5000)}
BAD = {
    "malformed": [None, b"", b" ", b"\xff\xfe", b"[1]", b"null", record()[:-1], record() * 2, b'{"a":' * 900],
    "bad_price": [
        *(record(price=p) for p in (0, -1, np.nan, np.inf, None, ..., "", "abc", "NaN", True, [1], 10**400)),
        record(price=..., bid=181),
        record(price=..., bid=0, ask=181),
        record(price=0, bid=181, ask=182),
    ],
    "bad_timestamp": [
        record(ts=ts)
        for ts in (
            *(..., None, "", "soon", 0, -1705415400, 10**30, np.nan, True, {}, 202401161430),
            *("2024-01-16", "2024-01-16T14:30:00", "2024-02-30T14:30:00Z", "2608-08-06T14:30:00Z"),
        )
    ],
    "bad_symbol": [record(symbol=symbol) for symbol in (..., None, "", " ", "A\nB", "X" * 65, [], "\ud800")],
    "crossed_quote": [record(price=..., bid=182, ask=181)],
    "excluded_condition": [record(condition=c) for c in ("Z", "@FZ", "@ Z", 37, [12, 37], ["@", "Z"])],
    "too_large": [record(note="x" * 5000)],
}


def decode(values, keys=None, **options):
    return TickDecoder(ReadOptions(**options)).decode(values, "record {}".format, keys)


def test_the_reasons_are_the_published_ones():
    assert set(BAD) == set(DECODE_REASONS)


@pytest.mark.parametrize("reason", BAD)
def test_a_bad_record_is_kept_with_its_reason_and_its_neighbours_pass(reason):
    for value in BAD[reason]:
        for before in (0, 2):
            batch = decode([*[record()] * before, value, record()], **STRICT)
            assert tick_rows(batch) == [GOOD] * (before + 1), value
            (reject,) = batch.rejects
            assert (reject.reason, reject.origin) == (reason, f"record {before}"), value
            assert reject.raw == (value or b"").strip()[:500].decode(errors="replace")
            assert (reject.raw + reject.detail).encode()


@pytest.mark.parametrize(
    ("ts", "after"),
    [
        ("2024-01-16T14:30:00.123Z", 123_000_000),
        ("2024-01-16 09:30:00.123456789-05:00", 123_456_789),
        ("2024-01-16T20:00:00+0530", 0),
        ("20240116T143000Z", 0),
        (1705415400, 0),
        (1705415400.123, 123_000_000),
        ("1705415400.25", 250_000_000),
        (1705415400123, 123_000_000),
        (1705415400123.5, 123_500_000),
        (1705415400123456, 123_456_000),
        (1705415400123456789, 123_456_789),
        ("1705415400123456789", 123_456_789),
    ],
)
def test_a_time_reads_the_same_whatever_shares_its_poll(ts, after):
    for others in ([], [record()], [record(ts=1705415400)], [record(ts=1705415400.5)], [b"{"]):
        assert decode([record(ts=ts), *others]).ts[0] == OPENING + after
        assert decode([*others, record(ts=ts)]).ts[-1] == OPENING + after


@pytest.mark.parametrize(
    "value",
    [
        record(price="181.5"),
        record(price=..., bid=181, ask=182),
        record(price=..., bid=181.5, ask=181.5),
        record(bid=183, ask=182),
        record(venue={"id": [1]}, size="many"),
        record(symbol=" IBM "),
        record(condition="@F"),
        record(condition=137),
        b"\xef\xbb\xbf" + record() + b"\r\n",
        json.dumps(json.loads(record()), indent=2).encode(),
    ],
)
def test_accepted_forms(value):
    batch = decode([value], **STRICT)
    assert (tick_rows(batch), batch.rejects) == ([GOOD], [])


def test_a_bad_line_costs_a_record_only_that_line():
    batch = decode([record(), b"\n".join([record(), b"{oops", b"", record(price=0), record()])])
    assert tick_rows(batch) == [GOOD] * 3
    assert [(r.reason, r.origin) for r in batch.rejects] == [
        ("malformed", "record 1"),
        ("bad_price", "record 1"),
    ]


def test_two_broken_records_never_join_into_a_tick():
    batch = decode([record()[:-1] + b', "x": {}', b"}", record() + record()])
    assert (len(batch), len(batch.rejects)) == (0, 3)


def test_the_key_stands_for_a_missing_symbol():
    batch = decode([record(symbol=...), record(), record(symbol=7203)], [b"BAC", b"other", None])
    assert [row[0] for row in tick_rows(batch)] == ["BAC", "IBM", "7203"]


def test_mapped_fields_work_beside_the_standard_ones():
    theirs = b'{"s": "IBM", "T": "2024-01-16 09:30:00", "p": "181.5"}'
    fields = {"symbol": "s", "ts": "T", "price": "p"}
    assert tick_rows(decode([theirs, record()], fields=fields, timezone="America/New_York")) == [GOOD] * 2


@pytest.mark.parametrize("ends", [(b"\n", b"\n"), (b"", b"\r\n"), (b"\n", b"")])
def test_records_may_end_with_a_newline(ends):
    batch = decode([record() + ends[0], record() + b"\n" + record() + ends[1], record(price=0)])
    assert (tick_rows(batch), [r.origin for r in batch.rejects]) == ([GOOD] * 3, ["record 2"])


def test_an_empty_poll():
    batch = decode([])
    assert (len(batch), batch.rejects) == (0, [])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_a_poll_gives_what_its_records_give_one_by_one(seed):
    random, values = np.random.default_rng(seed), []
    for n in range(120):
        ts = [f"2024-01-16T14:30:{n % 60:02d}.5Z", 1705415400000 + n][seed % 2]
        value = bytearray(record(symbol=f"S{n % 7}", ts=ts, price=100 + n / 8))
        if random.random() < seed / 12:
            value[random.integers(len(value))] = random.choice(list(b'{}[]",:\n\\ 09-+.eZT\x00\xff'))
        values.append(bytes(value))
    whole, apart = decode(values), [decode([value]) for value in values]
    assert tick_rows(whole) == [row for batch in apart for row in tick_rows(batch)]
    assert [r.reason for r in whole.rejects] == [r.reason for batch in apart for r in batch.rejects]
    assert all(len(batch) + len(batch.rejects) for batch in apart)


@pytest.mark.parametrize("per_record", [1, 7, 500])
def test_encoding_keeps_each_symbols_ticks_in_order(per_record):
    random = np.random.default_rng(per_record)
    codes, ts = random.integers(3, size=200).astype(np.int32), OPENING + random.integers(10**12, size=200)
    sizes = np.where(random.random(200) < 0.2, np.nan, 100.0)
    sent = TickBatch(["IBM", 'Zürich "B"', "7203"], codes, ts, random.lognormal(size=200), sizes)
    keys, values = zip(*encode_ticks(sent, per_record), strict=True)
    for key, value in zip(keys, values, strict=True):
        assert decode([value]).names == [key.decode()] and len(decode([value])) <= per_record

    def by_symbol(batch):
        rows = zip(tick_rows(batch), np.nan_to_num(batch.size, nan=-1), strict=True)
        return sorted(rows, key=lambda row: row[0][0])

    assert by_symbol(decode(values)) == by_symbol(sent)
    assert list(encode_ticks(TickBatch.empty(), per_record)) == []
