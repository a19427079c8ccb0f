"""Damaged and oversized input: no crash, no invented tick, and a quick refusal past the limits."""

import gzip
import json
import random
import tracemalloc
import zipfile

import pytest
import zstandard

from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables import unpacking
from rangerisk_connectors.readers.ticks.lines import DEEPEST, LONGEST_LIST
from rangerisk_connectors.readers.ticks.messages import TickDecoder
from support.samples import OPENING, record, tick_rows, ticks_in

LAYOUTS = {
    "plain": lambda s, t, p, i: {"symbol": s, "ts": t, "price": p},
    "binance": lambda s, t, p, i: {
        "stream": "x",
        "data": {"e": "trade", "E": 1, "s": s, "T": t, "p": str(p), "t": i},
    },
    "polygon": lambda s, t, p, i: [
        {"ev": "T", "sym": s, "t": t, "p": p, "i": str(i), "x": 4},
        {"ev": "Q", "sym": s},
    ],
    "kraken": lambda s, t, p, i: [7, [[str(p), "1", str(t)]], "trade", s],
    "okx": lambda s, t, p, i: {
        "arg": {"channel": "trades"},
        "data": [{"instId": s, "ts": str(t), "px": str(p)}],
    },
    "debezium": lambda s, t, p, i: {
        "op": "c",
        "ts_ms": 1,
        "after": {"symbol": s, "ts": t, "price": p, "id": i},
    },
    "own": lambda s, t, p, i: {"n": s, "d": [{"k": "fill", "f": [t, p]}, {"k": "order", "f": [t, 7.0]}]},
}
OWN = {"fields": {"symbol": "n", "ts": "d[].f.0", "price": "d[].f.1"}, "only": {"d[].k": ("fill",)}}
JUNK = [None, True, 0, -1, "", "?", [], {}, [[]], [{}], {"": None}, [None], float("nan"), 10**400, "\ud800"]


def damaged(value, rng):
    """With one of its parts, or all of it, replaced, wrapped or left out."""
    if type(value) in (dict, list) and value and rng.random() < 0.85:
        value, key = value.copy(), rng.choice(list(value) if type(value) is dict else range(len(value)))
        if type(value) is dict and rng.random() < 0.2:
            del value[key]
        else:
            value[key] = damaged(value[key], rng)
        return value
    return rng.choice([*JUNK, [value], {"x": value}])


def unused(decoder):
    return decoder.tally.rejected + decoder.tally.skipped.total()


def decode(values, **options):
    return TickDecoder(ReadOptions(**options)).decode(values, str)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_damage_invents_no_tick_and_polls_change_nothing(layout, seed):
    rng, options, values, sent = random.Random(seed), OWN if layout == "own" else {}, [], []
    for n in range(200):
        symbol, ms, price = f"S{n % 7}", OPENING // 10**6 + n, 100.125 + n
        message = LAYOUTS[layout](symbol, ms, price, n)
        value = json.dumps(damaged(message, rng) if n % 3 else message).encode()
        values.append(value[: rng.randrange(len(value))] if n % 30 == 1 else value)
        sent.append((symbol, ms * 10**6, price))
    decoders = [TickDecoder(ReadOptions(**options)) for _ in values]
    apart = [decoder.decode([value], str) for decoder, value in zip(decoders, values, strict=True)]
    for n, batch in enumerate(apart):
        # Junk may be a fair symbol.
        rows = [(sent[n][0] if row[0] in ("?", "0", "-1") else row[0], *row[1:]) for row in tick_rows(batch)]
        assert rows in ([sent[n]], []) and (rows or n % 3), values[n]
    for size in (7, 200):
        decoder = TickDecoder(ReadOptions(**options))
        polls = [decoder.decode(values[at : at + size], str) for at in range(0, 200, size)]
        assert [r for b in polls for r in tick_rows(b)] == [r for b in apart for r in tick_rows(b)], layout
        assert unused(decoder) == sum(map(unused, decoders))


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (record(x=[])[:-3] + b"[" * DEEPEST + b"]" * DEEPEST + b"}", "nested"),
        (b"[" * 10**6 + b"]" * 10**6, "nested"),
        (b'{"a":' * 10**5 + b"1" + b"}" * 10**5, "nested"),
        (b"[" + b"{}," * 10**6 + b"{}]", "objects and lists"),
        (b'{"n":"S","d":[' + b"1," * LONGEST_LIST + b"1]}", "list of more"),
    ],
    ids=range(5),
)
def test_the_limits_of_a_message(value, words):
    tracemalloc.start()
    batch = decode([record(), value, record()], **OWN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (reject,) = batch.rejects
    assert (len(batch), reject.reason) == (2, "too_large") and words in reject.detail and peak < 2**26


def test_what_is_within_the_limits_is_read():
    deep = record(x=[], note="[" * 999)[:-1] + b',"y":' + b"[" * (DEEPEST - 1) + b"]" * (DEEPEST - 1) + b"}"
    assert len(decode([deep, b"[" + b",".join([record()] * 50_000) + b"]"])) == 50_001


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress])
def test_a_file_that_unpacks_without_end_is_refused(write, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "ALWAYS_UNPACKED", 2**20)
    with pytest.raises(InputError, match="unpacks to over"):
        ticks_in(write(pack(b"symbol,ts,price\n" + b"IBM,1705415400,181.5\n" * 200 + b"x" * 2**23)))


def test_a_swollen_workbook_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "WORKBOOK_HELD_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("[Content_Types].xml", "")
        book.writestr("xl/sharedStrings.xml", "x" * 2**21)
    with pytest.raises(InputError, match="save its table as CSV"):
        ticks_in(tmp_path / "a.xlsx")


def test_zstd_in_several_frames_and_cut_short(write):
    rows = [f"IBM,{1705415400 + n},181.5\n".encode() for n in range(5000)]
    packed = zstandard.compress(b"symbol,ts,price\n") + zstandard.compress(b"".join(rows))
    assert len(ticks_in(write(packed))[0]) == 5000
    with pytest.raises(InputError, match="cut short"):
        ticks_in(write(packed[:-9]))
