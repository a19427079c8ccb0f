"""The kernel's reading of a fetch, against kafka-python's own."""

import os
import random
import struct

import pytest
from crc32c import crc32c
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords, MemoryRecordsBuilder
from kafka.record.default_records import DefaultRecordBatchBuilder

from kafka import IsolationLevel, TopicPartition
from rangerisk_connectors.feeds.kafka.batches import read_fetch
from rangerisk_connectors.feeds.kafka.consumer import FETCH_BYTES
from rangerisk_connectors.feeds.kafka.python_consumer import _WholeFetch

pytestmark = pytest.mark.slow
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 300))


class Aborted:
    def __init__(self, first_offset, producer_id):
        self.first_offset, self.producer_id = first_offset, producer_id


def sealed(batch):
    struct.pack_into(">I", batch, 17, crc32c(batch[21:]))
    return batch


def batch_of(first, records, last_delta, codec=0, producer=-1, control=False):
    """`records` are offsets from `first`, keys, values and headers."""
    sequence = 0 if producer >= 0 else -1
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, sequence, sequence, 2**30)
    for delta, key, value, headers in records:
        builder.append(delta, 1_700_000_000_000 + 7**delta % 10**9 - 10**8, key, value, headers)
    batch = bytearray(builder.build())
    struct.pack_into(">q", batch, 0, first)
    struct.pack_into(">i", batch, 12, first % 5)  # the leader's epoch
    struct.pack_into(">i", batch, 23, last_delta)
    batch[22] |= 0x20 * control
    return sealed(batch)


def log_of(rng):
    """Batches with every codec, the holes that compaction leaves, and transactions that overlap."""

    def data():
        return rng.choice([None, b"", rng.randbytes(rng.randrange(9)), b"tick" * rng.randrange(99)])

    batches, aborted, begun, offset = [], [], {}, rng.choice([0, 2**33])
    for _ in range(rng.randrange(1, 9)):
        producer, span = rng.choice([-1, 1, 2]), rng.choice([1, 3, 80])
        if producer in begun and rng.random() < 0.6:
            first, abort, span = begun.pop(producer), rng.random() < 0.6, 1
            aborted += [Aborted(first, producer)] * abort
            marker = 0, struct.pack(">hh", 0, not abort), bytes(6), []
            batches.append(batch_of(offset, [marker], 0, 0, producer, control=True))
        else:
            kept = [delta for delta in range(span) if rng.random() < 0.8]
            records = [(delta, data(), data(), [("h", data())] * rng.choice([0, 0, 2])) for delta in kept]
            batches.append(batch_of(offset, records, span - 1, rng.randrange(5) if kept else 0, producer))
            if producer >= 0:
                begun.setdefault(producer, offset)
        offset += span + rng.choice([0, 0, 5])
    return batches, aborted


def taken(kind, data, offset, aborted=()):
    """The records, and where the next fetch starts."""
    options = {"isolation_level": IsolationLevel.READ_COMMITTED, "aborted_transactions": aborted}
    part = kind(offset, TopicPartition("ticks", 0), MemoryRecords(bytes(data)), **options)
    if kind is _WholeFetch:
        found = [record for own in part.take() for record in zip(*own, strict=True)]
    else:
        found = [(record.value, record.key, record.offset) for record in part.take()]
    if part:
        part.take()  # which raises what was held back
    assert not part
    return found, part.next_fetch_offset, part.leader_epoch


def test_it_reads_what_the_client_reads():
    rng, total = random.Random(1), 0
    for _ in range(ROUNDS):
        batches, aborted = log_of(rng)
        first, last_delta = struct.unpack_from(">q15xi", batches[0])
        data, offset = b"".join(batches), first + rng.randint(0, last_delta)
        data = data[: rng.choice([len(data), rng.randint(len(batches[0]), len(data))])]
        found = taken(_WholeFetch, data, offset, aborted)
        assert found == taken(Fetcher.PartitionRecords, data, offset, aborted)
        total += len(found[0])
    assert total > 20 * ROUNDS


def test_any_changed_byte_under_the_checksum_is_refused():
    batch = batch_of(0, [(0, b"A", b"tick", [])], 0)
    for at in range(16, len(batch)):
        damaged = batch.copy()
        damaged[at] ^= 0x44
        with pytest.raises(CorruptRecordError):
            read_fetch(bytes(damaged), 0, [])


def test_damage_behind_a_sound_checksum_is_refused_or_read_as_the_client_reads_it():
    rng, refused = random.Random(2), 0
    for _ in range(10 * ROUNDS):
        batch = batch_of(0, [(n, b"A", b"tick" * 20 * n, [("h", b"v")] * n) for n in range(3)], 2)
        for _ in range(rng.choice([1, 1, 3])):
            at = rng.choice([rng.randrange(57, 85), rng.randrange(57, len(batch))])
            change = rng.choice([bytes([rng.randrange(256)]), b"\xff" * rng.randrange(12), b"\1", b"\0"])
            batch[at : at + len(change)] = change[: len(batch) - at]
        try:
            found = taken(_WholeFetch, sealed(batch), 0)[0]
        except CorruptRecordError:
            refused += 1
            continue
        try:
            expected = taken(Fetcher.PartitionRecords, batch, -(2**62))[0]
        except (CorruptRecordError, UnicodeDecodeError):  # at a header's name, which nothing here reads
            continue
        assert found == [record for record in expected if record[2] >= 0]
    assert ROUNDS < refused < 9 * ROUNDS


def test_a_fetch_that_unpacks_to_a_great_deal_is_taken_in_parts():
    data = b"".join(batch_of(n, [(0, None, bytes(FETCH_BYTES // 2), [])], 0, codec=4) for n in range(9))
    records, next_offset, _ = read_fetch(data, 0, [])
    assert (list(records.offsets), next_offset) == ([0, 1], 2)


def test_the_format_before_kafka_0_11_is_left_to_the_client():
    builder = MemoryRecordsBuilder(1, 0, 2**20)
    for value in (b"a", b"b", b"c"):
        builder.append(1, b"A", value)
    builder.close()
    assert taken(_WholeFetch, builder.buffer(), 1)[:2] == ([(b"b", b"A", 1), (b"c", b"A", 2)], 3)
