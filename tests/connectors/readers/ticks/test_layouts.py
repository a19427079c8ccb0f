"""Messages in other layouts than the plain tick's: paths, filters, ids, cancels and what is skipped."""

import json

import numpy as np
import pytest

from rangerisk.errors import InputError
from rangerisk.market.ticks import CANCEL, CLOSING, TRUSTED
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.encoding import encode_ticks
from rangerisk_connectors.readers.ticks.files import read_ticks
from rangerisk_connectors.readers.ticks.ids import ids_of_column, ids_of_values
from rangerisk_connectors.readers.ticks.messages import TickDecoder
from rangerisk_connectors.readers.ticks.tally import Tally
from rangerisk_connectors.readers.values import arrow
from support.samples import OPENING, record, tick_rows

MS, GOOD = OPENING // 10**6, ("IBM", OPENING, 181.5)
PLAIN = {"symbol": "IBM", "ts": MS, "price": 181.5}
DEEP = {"symbol": "params.data[].name", "ts": "params.data[].at", "price": "params.data[].fill.px"}
FILL = {"name": "IBM", "at": MS, "fill": {"px": "181.5"}, "kind": "fill"}
BYBIT = {"T": MS, "s": "IBM", "p": "181.5"}


def decode(*messages, **options):
    decoder = TickDecoder(ReadOptions(**options))
    values = [own if own is None or type(own) is bytes else json.dumps(own).encode() for own in messages]
    return decoder.decode(values, str), decoder.tally


def flags(batch):
    return [0] * len(batch) if batch.flags is None else batch.flags.tolist()


@pytest.mark.parametrize(
    ("fields", "message", "count"),
    [
        (DEEP, {"method": "subscription", "params": {"data": [FILL, FILL]}}, 2),
        (DEEP, {"params": {"data": FILL}}, 1),
        ({"symbol": "d.0", "ts": "d.2", "price": "d.1"}, {"d": ["IBM", 181.5, MS]}, 1),
        ({"symbol": "d.0", "ts": "d[2]", "price": "d.1"}, {"d": {"0": "IBM", "1": 181.5, "2": MS}}, 1),
        ({"symbol": "0", "ts": "1", "price": "3"}, ["IBM", MS, None, 181.5], 1),
        ({"symbol": "[].0", "ts": "[].1", "price": "[].2"}, [["IBM", MS, 181.5]] * 3, 3),
        ({"symbol": "[].n", "ts": "[].w", "price": "[].x"}, [{"n": "IBM", "w": MS, "x": 181.5}] * 2, 2),
        ({"symbol": "n", "ts": "w", "price": "xs[]"}, {"n": "IBM", "w": MS, "xs": [181.5, 181.5]}, 2),
        (
            {"symbol": "a[].n", "ts": "w", "price": "a[].b[].x"},
            {"w": MS, "a": [{"n": "NONE", "b": []}, {"n": "IBM", "b": [{"x": 181.5}] * 2}]},
            2,
        ),
        ({"price": "a.b"}, PLAIN | {"price": 1, "a.b": 181.5, "a": {"b": 2}}, 1),
        ({"price": "price.value"}, PLAIN | {"price": {"value": 181.5}}, 1),
        ({"price": 'the "px"'}, {"symbol": "IBM", "ts": MS, 'the "px"': 181.5}, 1),
        ({"bid": "b.0.0", "ask": "a.0.0"}, {"symbol": "IBM", "ts": MS, "b": [[181, 9]], "a": [[182, 9]]}, 1),
        (
            {"price": "payload.x"},
            {"schema": {"type": "struct"}, "payload": {"symbol": "IBM", "ts": MS, "x": 181.5}},
            1,
        ),
        (
            {"bid": "b", "ask": "a"},
            {"e": "bookTicker", "E": 1, "symbol": "IBM", "ts": MS, "b": 181, "a": 182},
            1,
        ),
        ({}, {"Ticker": "IBM", "Date": "2024-01-16", "Time": "14:30:00Z", "Last": 181.5}, 1),
        ({}, [PLAIN, PLAIN], 2),
        ({"ts": "hd.at"}, {"hd": {"at": MS, "instrument_id": 5}, "symbol": "IBM", "price": 181.5}, 1),
        ({"price": "fill.px"}, {"symbol": "IBM", "ts": MS, "fill": {"px": 181.5, "name": "Big Blue"}}, 1),
    ],
)
def test_paths_read_the_same_live_and_from_files(write, fields, message, count):
    ack = {"jsonrpc": "2.0", "id": 1, "result": ["trades"]}
    batch, tally = decode(ack, message, PLAIN, message, fields=fields)
    assert (tick_rows(batch), batch.rejects) == ([GOOD] * (2 * count + 1), [])
    assert (tally.skipped, tally.unmet()) == ({"control": 1}, None)
    for indent in (None, 2):
        path = write([json.dumps(own, indent=indent) for own in (ack, message, message)])
        rows = [row for own in read_ticks(path, ReadOptions(fields=fields)) for row in tick_rows(own)]
        assert rows == [GOOD] * 2 * count


def test_only_and_the_scale():
    whole = FILL | {"fill": {"px": 1815000}}
    trades = {"params": {"data": [whole, whole | {"kind": "order"}, {"kind": "order"}]}}
    options = {"fields": DEEP, "only": {"params.data[].kind": ("fill",)}, "price_scale": 1e-4}
    batch, tally = decode(trades, {"other": [1.5, 2.5]}, PLAIN, trades, **options)
    assert (tick_rows(batch), batch.rejects, tally.skipped) == ([GOOD] * 3, [], {"only": 5})


def test_written_ticks_are_not_scaled_or_filtered_again():
    options = {"only": {"kind": ("fill",)}, "price_scale": 0.01}
    theirs = PLAIN | {"price": 18150, "kind": "fill"}
    ((_, ours),) = encode_ticks(decode(theirs, **options)[0], 10, exempt=True)
    for messages in ((theirs, ours, theirs), (ours, theirs, ours)):
        assert tick_rows(decode(*messages, **options)[0]) == [GOOD] * 3


@pytest.mark.parametrize("content", [record() + b"\n" + record(), b"symbol,ts,price\nIBM,1705415400,181.5"])
def test_a_setting_that_matches_nothing(write, content):
    options = ReadOptions(fields=DEEP, only={"kind": ("fill",)}, price_scale=1e-4)  # all for another feed
    tally = Tally(options)
    assert {row for own in read_ticks(write(content), options, tally=tally) for row in tick_rows(own)} == {
        GOOD
    }
    assert 'price = "params.data[].fill.px"' in tally.notes[-1] and "[only] kind" in tally.notes[-1]
    with pytest.raises(InputError, match=r"gives no ticks: \[only\] knid"):
        list(read_ticks(write(content), ReadOptions(only={"knid": ("fill",)})))


def test_a_wrong_path_that_leaves_no_ticks_is_named(write):
    path = write([json.dumps({"params": {"data": [FILL]}})] * 3)
    for name in DEEP:
        with pytest.raises(InputError, match=rf'{name} = "params.data\[\].typo" matches nothing'):
            list(read_ticks(path, ReadOptions(fields=DEEP | {name: "params.data[].typo"})))
    with pytest.raises(InputError, match="side by side"):
        decode(fields={"bid": "bids[].px", "ask": "asks[].px"})


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"pong", "control"),
        ({"type": "heartbeat", "product_id": "X", "sequence": 9, "last_trade_id": 2, "time": MS}, "control"),
        ({"hello": "there", "at": MS}, "control"),
        ({"status": "ok", "seq": 5, "clients": 9, "at": MS}, "control"),
        ({"channel": "spot.pong", "n": 5, "m": 9}, "control"),
        ([17, "hb"], "control"),
        ([], "control"),
        ([{"T": "error", "code": 402, "msg": "auth failed"}], "feed_error"),
        ({"type": "open", "product_id": "X", "sequence": 9, "price": "1.5", "time": MS}, "not_a_trade"),
        ({"e": "markPriceUpdate", "E": MS, "s": "X", "p": "1.5", "T": MS}, "not_a_trade"),
        ([{"ev": "Q", "sym": "X", "bp": 1.5, "ap": 1.6, "t": MS}], "not_a_trade"),
        ({"symbol": "X", "lastSalePrice": 0, "lastSaleTime": 0}, "not_a_trade"),
        ({"topic": "kline.1.X", "type": "snapshot", "ts": MS, "data": [{"close": "1.5"}]}, "not_a_trade"),
        ({"topic": "allLiquidation.X", "type": "snapshot", "ts": MS, "data": [BYBIT]}, "not_a_trade"),
        (
            {"stream": "x@bookTicker", "data": {"u": 4, "s": "X", "b": 1, "B": 2, "a": 3, "A": 4}},
            "not_a_trade",
        ),
        ({"lastUpdateId": 160, "bids": [["1.5", "10"]], "asks": [["1.6", "10"]]}, "not_a_trade"),
        ({"type": "tick-tock", "at": MS}, "control"),
        (PLAIN | {"correction": 8}, "cancelled"),
        (PLAIN | {"status": "CANCELLED"}, "cancelled"),
    ],
)
def test_what_is_no_trade_is_skipped_and_counted(message, reason):
    batch, tally = decode(PLAIN, message, PLAIN)
    assert (tick_rows(batch), batch.rejects, tally.skipped) == ([GOOD] * 2, [], {reason: 1})


def test_an_unknown_layout_is_rejected_with_its_paths():
    (reject,) = decode({"params": {"data": [FILL]}})[0].rejects
    assert len(decode({"a": "IBM", "b": MS, "c": 1815000})[0].rejects) == 1
    assert "[fields]" in reject.detail and "params.data[].fill.px" in reject.detail


def test_trades_that_a_feed_calls_a_subscription_are_not_skipped_as_acks():
    batch, tally = decode({"method": "subscription", "params": {"data": [PLAIN]}})
    assert ([reject.reason for reject in batch.rejects], tally.skipped) == (["malformed"], {})


def test_a_liquidation_among_bybits_trades_is_no_trade():
    liquidation = {"topic": "t", "type": "snapshot", "ts": MS, "data": [BYBIT]}
    trade = liquidation | {"data": [BYBIT | {"i": "a"}]}
    batch, tally = decode(trade, liquidation, trade)
    assert (tick_rows(batch), tally.skipped) == ([GOOD] * 2, {"not_a_trade": 1})


@pytest.mark.parametrize(
    ("undoing", "expected"),
    [
        ({"type": "cancel"}, [CANCEL]),
        ({"status": "BUSTED"}, [CANCEL]),
        ({"event": "trade_cancel"}, [CANCEL]),
        ({"correction": "cancelled"}, [CANCEL]),
        ({"correction": True}, [CANCEL, 0]),
        ({"action": "correct"}, [CANCEL, 0]),
        ({"type": "buy"}, [0]),
    ],
)
def test_words_for_cancels_and_corrections(write, undoing, expected):
    trades = [PLAIN | {"id": 6}, PLAIN | {"id": 7}, PLAIN | {"id": 7, "price": 181.6} | undoing]
    nested = [FILL | {"fill": {"px": own["price"], "id": own["id"]}} for own in trades]
    nested[-1] |= undoing
    names = list(trades[-1])
    table = [",".join(names), *(",".join(str(own.get(name, "")) for name in names) for own in trades)]
    for batch in (
        decode(*trades)[0],
        decode({"params": {"data": nested}}, fields=DEEP)[0],
        *read_ticks(write(table), ReadOptions()),
    ):
        assert (flags(batch), batch.rejects) == ([0, 0, *expected], [])
        assert batch.ids.tolist() == [6, 7, *[7] * len(expected)]
        assert expected == [CANCEL] or batch.price[-1] == 181.6


def test_only_keeps_a_cancel_that_has_no_kind(write):
    only, cancel = {"kind": ("fill",)}, {"symbol": "IBM", "ts": MS, "id": 7, "cancel": True}
    assert flags(decode(PLAIN | {"kind": "fill"}, cancel, cancel | {"kind": "order"}, only=only)[0]) == [
        0,
        CANCEL,
    ]
    rows = [
        "symbol,ts,price,id,kind,cancel",
        *(f"IBM,{MS},{end}" for end in ("1,7,fill,", ",7,,1", ",8,order,1")),
    ]
    assert flags(*read_ticks(write(rows), ReadOptions(only=only))) == [0, CANCEL]


@pytest.mark.parametrize(
    ("other", "advice"),
    [
        ({"kind": "change"}, r'\[only\] "params.data\[\].kind" = \["fill"\]'),
        ({"coin": "ETH", "fill": {"px": 184}}, r"symbol=params.data\[\].coin"),
    ],
)
def test_nested_mixtures_are_refused(write, other, advice):
    trade = {"coin": "BTC", "at": MS, "fill": {"px": 181.5}, "kind": "fill"}
    path = write([json.dumps({"params": {"data": [trade, trade | other]}})] * 5)
    with pytest.raises(InputError, match=advice):
        list(read_ticks(path, ReadOptions(fields={"ts": DEEP["ts"], "price": DEEP["price"]})))


def test_ticks_that_carry_the_days_figures_are_no_bars(write):
    path = write(["symbol,ts,last,open,high,low,close", f"IBM,{MS},181.5,180,183,179,182"])
    assert tick_rows(*read_ticks(path, ReadOptions())) == [GOOD]


def test_ids_are_the_same_however_they_are_written():
    values = [
        17,
        "17",
        17.0,
        0,
        "0",
        "a7",
        "a8",
        "é" * 9,
        "x" * 200,
        2**63 - 1,
        2**70,
        str(2**70),
        -3,
        None,
        "",
    ]
    ids = ids_of_values(values).tolist()
    assert ids == [ids_of_values([value])[0] for value in values]
    assert ids[:3] == [17] * 3 and ids[3] == ids[4] != 0 and ids[10] == ids[11] and ids[-2:] == [0, 0]
    assert len(set(ids)) == 10
    assert ids_of_column(arrow.from_strings(["a7", " 17"])).tolist() == [ids[5], 17]
    assert ids[5] == -3653046584121825465  # stores keep them
    many = [f"{n:x}-{n * 7919 % 1000}" for n in range(100_000)]
    assert len(np.unique(ids_of_values(many))) == len(many)
    assert decode(PLAIN)[0].ids is None


def test_cancels_and_flags_survive_being_written():
    cancel = {"symbol": "IBM", "ts": MS, "id": "a7", "cancel": True}
    ticks = PLAIN | {"id": "a7"}, cancel, PLAIN | {"id": 0, "conditions": "6"}, PLAIN | {"trusted": True}
    batch, _ = decode(*ticks, cancel | {"id": None}, cancel | {"cancel": "maybe"}, closing_conditions=("6",))
    assert flags(batch) == [0, CANCEL, CLOSING, TRUSTED] and batch.ids[0] == batch.ids[1]
    assert [reject.detail[:8] for reject in batch.rejects] == ["a cancel", "`cancel`"]
    again, _ = decode(*(value for _, value in encode_ticks(batch, 3)))
    assert (flags(again), again.ids.tolist()) == (flags(batch), batch.ids.tolist())


def test_alpacas_cancels_and_corrections():
    trade = {"T": "t", "S": "IBM", "i": 1, "x": "D", "p": 181.5, "t": MS}
    correction = {"T": "c", "S": "IBM", "x": "D", "oi": 1, "op": 181.5, "ci": 2, "cp": 181.6, "t": MS}
    batch, _ = decode([trade, trade | {"x": "N"}, correction], [trade | {"T": "x", "i": 2}])
    assert flags(batch) == [0, 0, CANCEL, 0, CANCEL] and batch.price[3] == 181.6
    first, elsewhere, wrong, corrected, cancelled = batch.ids
    assert first == wrong != elsewhere and corrected == cancelled


@pytest.mark.parametrize("wrapped", [False, True])
def test_debeziums_updates_and_deletes(wrapped):
    row = PLAIN | {"id": 5}
    changes = [("c", None, row), ("u", row, row | {"price": 181.6}), ("u", None, row), ("d", row, None)]
    messages = [{"op": op, "before": old, "after": new, "ts_ms": MS} for op, old, new in changes]
    if wrapped:
        messages = [{"schema": {"type": "struct"}, "payload": own} for own in messages]
    batch, tally = decode(*messages, None)
    assert flags(batch) == [0, CANCEL, 0, CANCEL, 0, CANCEL] and set(batch.ids) == {5}
    assert (batch.price[2], batch.rejects, tally.skipped) == (181.6, [], {"control": 1})


def test_a_price_at_or_below_zero_keeps_its_time():
    below, unread = decode(PLAIN | {"price": -37.6}, PLAIN | {"price": "x"})[0].rejects
    assert (below.ts, below.price, unread.ts, unread.price) == (OPENING, -37.6, None, None)


def test_a_key_beats_a_field_that_only_might_be_the_symbol():
    values = [record(symbol=..., name="Big Blue")] * 2 + [record(symbol=..., ticker="BAC")]
    batch = TickDecoder(ReadOptions()).decode(values, str, [b"IBM", None, b"trades"])
    assert [row[0] for row in tick_rows(batch)] == ["IBM", "Big Blue", "BAC"]
