"""Avro, Protobuf and JSON Schema records, with a registry on loopback."""

import base64
import io
import json
import struct
import sys
from datetime import UTC, datetime
from decimal import Decimal

import fastavro
import numpy as np
import pytest
from google.protobuf import descriptor_pb2

from kafka import KafkaProducer
from rangerisk.errors import InputError
from rangerisk_connectors.feeds.decoding import DecoderWaiting
from rangerisk_connectors.feeds.live_decoder import LiveDecoder
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.settings import Settings
from support.results import status
from support.samples import OPENING, record, tick_rows
from support.servers import wait_for
from support.sockets import Registry
from support.trial import KEEP_OPEN
from support.workers import worker

GOOD = ("IBM", OPENING, 181.5)
AVRO = {
    "type": "record",
    "name": "Trade",
    "fields": [
        {"name": "symbol", "type": ["null", "string"]},
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}},
    ],
}
PROTO = """syntax = "proto3"; package desk;
import "google/protobuf/timestamp.proto"; import "kinds.proto";
message Other { int32 n = 1; }
message Outer { message Trade {
    string symbol = 1; google.protobuf.Timestamp ts = 2; double price = 3; Kind kind = 4; } }"""
KINDS = 'syntax = "proto3"; package desk; enum Kind { FILL = 0; ORDER = 1; }'
# By hand, from the encoding guide: field 1 "IBM", field 2 {1: 1705415400}, field 3 the double.
PROTO_TRADE = b"\x0a\x03IBM\x12\x06\x08\xe8\xa5\x9a\xad\x06\x19" + struct.pack("<d", 181.5)


def avro(symbol="IBM", schema=AVRO, value=None):
    stream, ts = io.BytesIO(), datetime(2024, 1, 16, 14, 30, tzinfo=UTC)
    fastavro.schemaless_writer(
        stream, schema, value or {"symbol": symbol, "ts": ts, "price": Decimal("181.50")}
    )
    return stream.getvalue()


@pytest.fixture
def registry():
    with Registry() as server:
        yield server


def decoder(url, **options):
    return LiveDecoder(Settings(schema_registry=url), ReadOptions(**options))


def test_three_formats_and_plain_json_share_a_topic(registry):
    in_proto = registry.add(PROTO, "PROTOBUF", **{"kinds.proto": KINDS}) + b"\x04\x02\x00"
    in_avro, in_json, key = (
        registry.add(json.dumps(AVRO)),
        registry.add("{}", "JSON"),
        registry.add('"string"'),
    )
    values = [in_avro + avro(None), in_proto + PROTO_TRADE, in_json + record(), record()]
    batch = decoder(registry.url).decode(values, str, [key + avro(schema="string", value="IBM")] * 4)
    assert (tick_rows(batch), batch.rejects) == ([GOOD] * 4, [])
    fills = decoder(registry.url, only={"kind": ("FILL",)})  # the first of an enum is never sent
    assert tick_rows(fills.decode([in_proto + PROTO_TRADE, in_proto + PROTO_TRADE + b"\x20\x01"], str)) == [
        GOOD
    ]


def test_a_schema_that_was_registered_as_a_descriptor(registry):
    file = descriptor_pb2.FileDescriptorProto(syntax="proto3", dependency=["google/protobuf/timestamp.proto"])
    fields = file.message_type.add(name="Trade").field
    fields.add(name="symbol", number=1, label=1, type=9)
    fields.add(name="ts", number=2, label=1, type=11, type_name=".google.protobuf.Timestamp")
    fields.add(name="price", number=3, label=1, type=1)
    frame = registry.add(base64.b64encode(file.SerializeToString()).decode(), "PROTOBUF")
    assert tick_rows(decoder(registry.url).decode([frame + b"\0" + PROTO_TRADE], str)) == [GOOD]


def test_what_waiting_cannot_mend_is_rejected(registry):
    endless = {"type": "record", "name": "Link", "fields": [{"name": "next", "type": ["null", "Link"]}]}
    frame = registry.add(json.dumps(AVRO))
    bad = {
        "does not have it": b"\0\0\0\1\0" + avro(),
        "does not fit": frame + avro()[:-1],
        "left over": frame + avro() + b"x",
        "contains itself": registry.add(json.dumps(endless)) + b"\2" * 100_000,
        "empty values": registry.add('{"type": "array", "items": "null"}') + b"\xfe" * 8 + b"\x01",
        "Expected": registry.add("message {", "PROTOBUF") + b"\0",
        "no file's name": registry.add(PROTO, "PROTOBUF", **{"../kinds.proto": KINDS}) + b"\0",
    }
    batch = decoder(registry.url).decode([*bad.values(), frame + avro()], str)
    assert tick_rows(batch) == [GOOD]
    assert [words in reject.detail for words, reject in zip(bad, batch.rejects, strict=True)] == [True] * 7


def test_damaged_records_never_raise(registry):
    random, frame = np.random.default_rng(1), registry.add(json.dumps(AVRO))
    values = [frame + random.bytes(random.integers(30)) for _ in range(2000)]
    batch = decoder(registry.url).decode(values, str)
    assert (len(batch), len(batch.rejects)) == (0, 2000)


@pytest.mark.parametrize("code", [401, 404, 503])
def test_a_registry_that_fails_makes_records_wait(registry, code):
    value, registry.status = registry.add(json.dumps(AVRO)) + avro(), code
    own = decoder(registry.url.replace("//", "//me:p%40ss@"))
    with pytest.raises(DecoderWaiting, match=str(code)):
        own.decode([record(), value], str)
    assert "p%40ss" not in own.needs()["schema_registry"] and own.tally.ticks == 0
    assert registry.logins == ["Basic " + base64.b64encode(b"me:p@ss").decode()]


def test_the_missing_extra_and_the_missing_setting_are_named(monkeypatch):
    (reject,) = decoder(None).decode([b"\0\0\0\0\1" + avro()], str).rejects
    assert "schema_registry" in reject.detail
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(InputError, match=r"rangerisk\[feeds\]"):
        decoder("http://localhost:1")


def test_the_service_waits_for_the_registry_and_loses_nothing(kafka, registry, tmp_path):
    frame, topic, store = registry.add(json.dumps(AVRO)), kafka.new_topic(1), tmp_path / "risk.db"
    registry.status, producer = 503, KafkaProducer(bootstrap_servers=kafka.address)
    for _ in range(100):
        producer.send(topic, frame + avro())
    producer.close()
    with worker(kafka, topic, store, env=KEEP_OPEN | {"RANGERISK_SCHEMA_REGISTRY": registry.url}) as process:
        process.fault("schema_registry", "answers 503")
        wait_for(lambda: len(registry.logins) > 1, "another try")
        assert process.get("/readyz")[0] == 503 and status(store)["ticks"] == 0
        registry.status = 200
        process.ready().wait_for(lambda: status(store)["ticks"] >= 100, "the ticks")
        assert process.terminate() == 0
    assert status(store)["ticks"] == 100 and not any(status(store)["rejects"].values())
