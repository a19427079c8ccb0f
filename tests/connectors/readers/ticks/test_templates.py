"""The kernel gives exactly what the general decoder gives, whatever the bytes."""

import json
import os
import random
import re
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from math import nextafter

import numpy as np
import pytest

from rangerisk.policy import Limits
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.files import read_ticks
from rangerisk_connectors.readers.ticks.messages import TickDecoder
from rangerisk_connectors.readers.ticks.packed import Packed
from rangerisk_connectors.readers.ticks.templates.decoder import TemplateDecoder

pytestmark = pytest.mark.slow
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 150))
ODD = {
    "symbol": [
        '""',
        '" A"',
        '"Ａ"',
        '"a\\u0041"',
        '"e\u0301"',
        '"A\x7f"',
        f'"{"A" * 65}"',
        "7",
        "null",
        '"}"',
    ],
    "ts": [
        *("0", "315532799", "315532800", "4102444799", "4102444800", "201310070930", "20131007093000"),
        *(
            "-1700000000",
            "1.7e9",
            "1700000000123.5",
            "01700000000",
            "9" * 19,
            "9" * 30,
            *(
                f'"{text}"'
                for text in ("1700000000", "1700000000.123456789", "1700000000123.5", "2013100709")
            ),
            "null",
        ),
        *(
            f'"{day}T00:00:00Z"'
            for day in ("2023-02-29", "2024-02-29", "2024-00-01", "2024-04-31", "1979-12-31")
        ),
        *(f'"2024-03-01T{time}"' for time in ("24:00:00Z", "23:59:60Z", "10:00:00", "10:00:00.Z", "10:00Z")),
        *(f'"2024-03-01T10:00:00{end}"' for end in (".1234567891Z", "+0100", "+14:59", "-00:00", "+24:00")),
    ],
    "price": ["0", "0.0", "-1", "1e2", "1.", ".5", "01", "NaN", '"1,5"', '" 1"', '""', "true", "9" * 19],
    "size": ["0", "-1", "null", '"x"', "1e400", "0." + "0" * 25 + "1"],
    "other": [
        "1e-05",
        "-0.0",
        "1e999",
        "00",
        "-",
        "tru",
        "[1,]",
        "[1 ,2]",
        "[[1]]",
        "{}",
        '"\\""',
        '"\\"',
        '"\t"',
    ],
    "id": ["0", "-0", '"0"', '""', '" a "', '"007"', '"é"', "1.5", str(2**63), str(-(2**63)), "null", "[1]"],
    **{key: ["true", "false"] for key in ("cancel", "closing", "trusted", "plain", "correction")},
    "status": ['"ok"', '"busted"', '"corrected"'],
    **{key: ['"N"', "101.5"] for key in ("exchange", "bid", "Price", "symbols", "type", "time", "\0ts")},
}

LAYOUTS = {
    "binance": (
        '{"stream":"x@trade","data":{"e":"(trade|aggTrade|aggTrade|markPriceUpdate)","E":<n>,"a":<id>,"t":<n>,'
        '"s":<symbol>,"p":<price>,"q":<size>,"T":<ts>,"m":(true|false)}}',
        {},
    ),
    "polygon": (
        '[~{"ev":"T","sym":<symbol>,"i":<id>,"x":<n>,"p":<price>,(|"c":[<n>],|"c":[<n>, <n>],)"t":<ts>}~]',
        {},
    ),
    "alpaca": (
        '[~{"T":"(t|t|t|t|t|t|t|t|t|t|x|q)","S":<symbol>,"i":1<n>,"x":"(D|N)","p":<price>,"t":170000000<n>}~]',
        {"date_format": "dmy"},
    ),
    "conditions": (
        '{"data":[~{"c":(["@"]|["@","6"]|null|[]|["@"]|["@"]|["Z"]),"p":<price>,"s":<symbol>,"t":<ts>}~],"type":"trade"}',
        {"exclude_conditions": ("Z",), "closing_conditions": ("6",)},
    ),
    "kraken": ('[<n>,[~[<price>,<size>,<ts>,"s",""]~],"(trade|trade|spread)",<symbol>]', {}),
    "coinbase": (
        '{"channel":"ticker","sequence_num":<n>,"events":[{"tickers":[~{"product_id":<symbol>,"price":<price>}~]}],'
        '"timestamp":<ts>}',
        {},
    ),
    "iex": ('{"symbol":<symbol>,"lastSalePrice":<price>,"lastSaleTime":<ts>}', {}),
    "debezium": (
        '{"before":null,"after":{"id":<id>,"symbol":<symbol>,"ts":<ts>,"price":<price>},"op":"(c|r|u)","ts_ms":<n>}',
        {},
    ),
    "paths": (
        '{"n":<symbol>,"in":{"data":[~{"kind":"(fill|fill|fill|fill|order)","at":<ts>,"f":{"px":<price>}(|,"id":<id>)}~]}}',
        {
            "fields": {"symbol": "n", "ts": "in.data[].at", "price": "in.data[].f.px", "id": "in.data[].id"},
            "only": {"in.data[].kind": ("fill",)},
            "price_scale": 1e-4,
        },
    ),
    "quotes": (
        '{"symbol":<symbol>,"ts":<ts>,"b":[[<price>,<n>]],"a":[[<price>,<n>]](||,"plain":true|,"plain":false)}',
        {"fields": {"bid": "b.0.0", "ask": "a.0.0"}, "price_scale": 0.3},
    ),
}


def sound_fields(rng):
    seconds = rng.randrange(400_000_000, 4_000_000_000)
    zone = rng.choice([UTC, timezone(timedelta(minutes=15 * rng.randrange(-48, 57)))])
    iso = datetime.fromtimestamp(seconds, zone).isoformat().replace("+00:00", rng.choice(["Z", "+00:00"]))
    fraction = f".{rng.randrange(10**9):09}"[: rng.choice([0, 2, 4, 7, 10])]
    unit, price = rng.choice([1, 10**3, 10**6, 10**9]), 10 ** rng.uniform(-2, 7)
    stamps = [seconds * unit + rng.randrange(unit), seconds + rng.random(), iso[:19] + fraction + iso[19:]]
    fields = {
        "symbol": rng.choice(
            ["IBM", "BRK.B", "Ünï", "EUR/USD", f"{'S' * rng.choice([1, 7, 16])}{rng.randrange(300)}"]
        ),
        "ts": rng.choice(stamps),
        "price": rng.choice([price, round(price, 2), f"{price:.4f}", int(price) + 1]),
    }
    if rng.random() < 0.5:
        fields["size"] = rng.choice([rng.randrange(1000), 1 + rng.random()])
    if rng.random() < 0.3:
        fields["id"] = rng.choice(
            [
                rng.randrange(-9 * 10**18, 9 * 10**18),
                str(rng.randrange(99)),
                f"a{seconds}-{price}"[: rng.randrange(1, 30)],
            ]
        )
    return [(key, json.dumps(value, ensure_ascii=False)) for key, value in fields.items()]


def record(rng, odd):
    lines = []
    for _ in range(rng.choice([1, 1, 1, 3])):
        fields = sound_fields(rng)
        if rng.random() < odd:
            key = rng.choice([*ODD, *["symbol", "ts", "ts", "price", "id"] * 3])
            fields = [own for own in fields if own[0] != key or rng.random() < 0.1]
            fields += [(key, rng.choice(ODD[key]))] * (rng.random() < 0.9)
        if rng.random() < odd:
            rng.shuffle(fields)
        gap = rng.choice(["", " "])
        lines.append("{" + f",{gap}".join(f'"{key}":{gap}{value}' for key, value in fields) + "}")
    return damaged(rng, odd, lines)


def damaged(rng, odd, lines):
    value = bytearray((rng.choice(["\n", "\r\n"]).join(lines) + rng.choice(["", "", "\n"])).encode())
    while rng.random() < odd:
        at = rng.randrange(len(value) + 1)
        value[at : at + rng.choice([0, 1, 1, 999])] = rng.choices(
            b'{}[]":, \n\r\t\\.-+eE0019TZ\0\xff', k=at % 2
        )
    return None if rng.random() < odd / 20 else bytes(value)


def nested(rng, odd, layout):
    """`<ts>` stands for a value, `(a|b)` for a choice, and what is between two `~` comes once or more."""

    def value(match):
        name, sound = match[1], dict(sound_fields(rng))
        if rng.random() < odd / 4:
            return rng.choice(ODD[rng.choice([name, name, "other"]) if name in ODD else "other"])
        if name == "ts" and rng.random() < 0.3:
            return json.dumps(f"{rng.uniform(1e9, 2e9):.{rng.choice([0, 3, 6])}f}")
        if name == "id":
            return rng.choice([str(rng.randrange(10**9)), f'"{rng.randrange(10**9)}"', f'"x{rng.random()}"'])
        return sound.get(name) or str(rng.randrange(20))

    parts = layout.split("~")
    parts[1::2] = (",".join([part] * rng.choice([1, 1, 2, 5, int(not odd)])) for part in parts[1::2])
    text = re.sub(r"\((.*?)\)", lambda match: rng.choice(match[1].split("|")), "".join(parts))
    return damaged(rng, odd, [re.sub(r"<(\w+)>", value, text)])


class Both:
    """The kernel's records are read again by a general decoder, and merged by hand with the rest."""

    def __init__(self, sizes=True, **options):
        self._options, self._sizes, self.left = ReadOptions(**options), sizes, 0
        self._behind = TickDecoder(self._options, sizes=sizes)
        self._fast = TemplateDecoder(self._options, self._behind.tally, self._read, sizes)

    def _read(self, values, origin, keys):
        self._left = [int(origin(index)) for index in range(len(values))]
        assert list(zip(keys, values, strict=True)) == [self._records[n] for n in self._left]
        self._rest = self._behind.read(values, origin, keys)
        return self._rest

    def check(self, values):
        keys, self._left = [b"KEY%d" % n for n in range(len(values))], []
        self._records, counted = list(zip(keys, values, strict=True)), self._behind.tally.ticks
        found = self._fast.decode(Packed.of(values), str, keys)
        sure = sorted(set(range(len(values))) - set(self._left))
        fresh = TickDecoder(self._options, sizes=self._sizes)
        again = fresh.read([values[n] for n in sure], str)
        assert not (again.batch.rejects or fresh.tally.skipped)
        parts = [(sure, again), (self._left, self._rest)] if self._left else [(sure, again)]
        placed = [
            (places[n], row)
            for places, own in parts
            for n, row in zip(own.records(), rows(own.batch), strict=True)
        ]
        assert rows(found) == [row for _, row in sorted(placed, key=lambda pair: pair[0])]
        assert found.rejects == (self._rest.batch.rejects if self._left else [])
        assert self._behind.tally.ticks == counted + len(found)
        self.left += len(self._left)
        return found


def rows(batch):
    def listed(column, blank):
        return [blank] * len(batch) if column is None else column.tolist()

    assert len(set(batch.names)) == len(batch.names)
    assert (batch.symbol.dtype, batch.ts.dtype) == (np.int32, np.int64)
    columns = batch.ts.tolist(), batch.price.tolist(), listed(batch.size, np.nan), listed(batch.ids, 0)
    names = [batch.names[code] for code in batch.symbol]
    return list(map(repr, zip(names, *columns, listed(batch.flags, 0), strict=True)))


def learned(both, make, rounds):
    """The share of records that still reach the general decoder, once it has seen many like them."""
    for _ in range(rounds):
        before = both.left
        both.check([make() for _ in range(60)])
        if both.left == before:
            break
    before = both.left
    both.check([make() for _ in range(500)])
    return (both.left - before) / 500


def test_sound_ticks_soon_stop_reaching_the_general_decoder():
    rng = random.Random(1)
    assert learned(Both(), lambda: record(rng, 0), 150) < 0.1


@pytest.mark.parametrize("name", LAYOUTS)
def test_nested_layouts_whether_sound_odd_or_damaged(name):
    rng, (layout, options) = random.Random(name), LAYOUTS[name]
    both = Both(sizes=len(name) % 2, **options)
    learned(both, lambda: nested(rng, 0, layout), 15)
    before = both.left
    for _ in range(ROUNDS // 15):
        both.check([nested(rng, 0.2, layout) for _ in range(100)])
    assert 0.1 < (both.left - before) / (ROUNDS // 15 * 100) < 0.9


def test_a_long_file_is_read_as_its_lines_are(write):
    rng = random.Random(5)
    lines = [nested(rng, 0, LAYOUTS["polygon"][0]).strip() for _ in range(500)] * 50
    lines[20_000], lines[-2] = b"{", b" "
    batches = list(read_ticks(write(b"\n".join(lines)), ReadOptions(), sizes=False))
    assert [row for own in batches for row in rows(own)] == rows(
        TickDecoder(ReadOptions(), sizes=False).decode(lines, str)
    )
    assert [reject.origin[-10:] for own in batches for reject in own.rejects] == ["line 20001"]


@pytest.mark.parametrize("limits", [Limits(), Limits(symbols=20, symbol_length=3, record_bytes=200)])
def test_odd_and_damaged_records(limits):
    rng, both, total = random.Random(2), Both(limits=limits), 0
    for _ in range(ROUNDS):
        values = [record(rng, 0.3) for _ in range(rng.choice([1, 2, 100]))]
        both.check(values)
        total += len(values)
    assert 0.3 * total < both.left < 0.9 * total


@pytest.mark.parametrize(
    "options",
    [
        {"fields": {"price": "size"}},
        {"only": {"symbol": ("IBM",)}},
        {"price_scale": 0.01},
        {"date_format": "%Y%m%d%H"},
        {"feed": "binance"},
        {"feed": "plain", "timezone": "Asia/Tokyo", "exclude_conditions": ("Z",), "symbol": "X"},
    ],
)
def test_settings_apply_as_they_do_without_it(options):
    rng = random.Random(3)
    both = Both(**options)
    for _ in range(5):
        both.check([record(rng, 0.05) for _ in range(100)])


def test_prices_next_to_a_tie_round_as_python_rounds_them():
    rng, texts = random.Random(4), []
    for _ in range(20 * ROUNDS):
        price = 10 ** rng.uniform(-3, 17)
        tie = (Decimal(price) + Decimal(nextafter(price, np.inf))) / 2
        texts += [format(Decimal(f"{tie:.{digits}e}"), "f") for digits in (15, 16, 17, 18)]
    both = Both()
    both.check([b'{"symbol":"A","ts":1700000000,"price":1}'])
    batch = both.check([b'{"symbol":"A","ts":1700000000,"price":%s}' % text.encode() for text in texts])
    assert batch.price.tolist() == list(map(float, texts))
    assert both.left < len(texts) / 4


def test_packed_values_are_the_values():
    values = [None, b"ab", b"", None, b"c"]
    packed = Packed.of(values)
    assert list(packed) == [packed[n] for n in range(5)] == values
    assert list(packed[np.array([3, 4])]) == [None, b"c"]
