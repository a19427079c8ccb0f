"""Relays a topic, however it is keyed."""

import logging
import threading
import time
from contextlib import closing, suppress
from typing import Any

import msgspec
import numpy as np

from rangerisk_connectors.feeds.decoding import DecoderWaiting
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.probe import Extent, Probe
from rangerisk_connectors.feeds.kafka.reader import TopicReader
from rangerisk_connectors.feeds.live_decoder import LiveDecoder
from rangerisk_connectors.feeds.relay.merge import Merge, Ticks
from rangerisk_connectors.feeds.relay.progress import TICK_BITS, Checkpoint, Progress, places_of
from rangerisk_connectors.feeds.relay.target import Target

log = logging.getLogger(__name__)

_POLL, _COMMIT_EVERY, _SURVEY_EVERY = 0.1, 2.0, 5.0  # seconds
_MOST_WAITING = 50_000  # ticks of a partition that is ahead; past this it is not read
_NOTE_BYTES = 4000  # brokers take 4,096 by default


class TopicRelay:
    """After any failure, make a new one: it finds its place as it would after a crash."""

    def __init__(self, source: Cluster, decoder: LiveDecoder, target: Target) -> None:
        self._cluster, self._decoder, self._target = source, decoder, target
        self._merge = Merge()
        self._offsets: dict[int, int] = {}  # of the next record to decode
        self._starts: dict[int, int] = {}

    def run(self, stopping: threading.Event) -> None:
        group = f"rangerisk-relay.{self._cluster.topic}.{self._target.cluster.topic}"
        with (
            closing(Probe(self._cluster)) as probe,
            closing(TopicReader(self._cluster, group)) as self._reader,
        ):
            with closing(Probe(self._target.cluster)) as other:
                written = other.ask()
            extent = probe.ask()
            self._resume(extent, written, stopping)
            commit_at, survey_at = 0.0, time.monotonic() + _SURVEY_EVERY
            while not stopping.is_set():
                self._step()
                if time.monotonic() > commit_at:
                    self._commit()
                    commit_at = time.monotonic() + _COMMIT_EVERY
                if time.monotonic() > survey_at:
                    now, survey_at = probe.ask(), time.monotonic() + _SURVEY_EVERY
                    if (now.topic_id, now.ends.keys()) != (extent.topic_id, extent.ends.keys()):
                        log.info("%s has changed its partitions", self._cluster.topic)
                        return
            self._commit()

    def _resume(self, source: Extent, target: Extent, stopping: threading.Event) -> None:
        self._source_name = f"{self._cluster.topic}:{source.topic_id or ''}"
        self._target_name = target.topic_id or ""
        self._progress, notes = Progress(self._source_name), {}
        for partition in source.ends:
            with suppress(msgspec.DecodeError):
                note = msgspec.json.decode(self._reader.committed_note(partition), type=Checkpoint)
                if (note.source, note.target) == (self._source_name, self._target_name):
                    notes[partition] = note
        starts = dict(target.starts)
        for n in starts if notes else ():
            starts[n] = max(starts[n], min(own.ends[n] if n < len(own.ends) else 0 for own in notes.values()))
        for record in self._target.reader.read_to_end(starts, stopping):
            self._progress.recall(record.key, record.headers)
        for partition, start in source.starts.items():
            place = self._starts[partition] = notes[partition].place if partition in notes else 0
            self._progress.start_at(partition, place)
            self._offsets[partition] = max(place >> TICK_BITS, start)
            if partition in notes and place >> TICK_BITS < start:
                cause = f"records of {self._cluster.topic}:{partition} expired before the relay read them"
                log.error("%s", cause)
                self._target.announce_outage(cause)
        self._reader.start_at(self._offsets)
        log.info("relaying %s to %s", self._cluster.topic, self._target.cluster.topic)

    def _step(self) -> None:
        for partition, records in self._reader.poll(_POLL).items():
            try:
                self._take(partition, records)
            except DecoderWaiting:
                self._reader.seek(partition, records[0].offset)
                time.sleep(_POLL)
        # Asked after the poll, so that whatever was written before the ticks in hand shows as unread.
        ends, merge = self._reader.ends(), self._merge
        self._offsets = {n: max(offset, self._reader.position(n)) for n, offset in self._offsets.items()}
        behind = [n for n, offset in self._offsets.items() if offset < ends[n]]
        if ticks := merge.take(behind):
            target = self._target
            target.send(self._progress.records(ticks, target.ticks_per_record, target.exempt), len(ticks))
        slowest = min(behind, key=merge.reached, default=None)
        self._reader.pause_only(
            [n for n in self._offsets if n != slowest and merge.waiting(n) > _MOST_WAITING]
        )

    def _take(self, partition: int, records: list[Any]) -> None:
        name = f"{self._cluster.topic}:{partition}"
        values, keys = [record.value for record in records], [record.key for record in records]
        decoded = self._decoder.read(values, lambda index: f"{name}@{records[index].offset}", keys)
        places = places_of(np.array([record.offset for record in records]), decoded.records())
        ticks = Ticks(decoded.batch, np.full(len(places), partition), places, decoded.labels())
        self._merge.add(partition, self._progress.unwritten(partition, ticks))
        self._target.not_sent(decoded.batch)
        self._offsets[partition] = records[-1].offset + 1

    def _commit(self) -> None:
        places = {}
        for partition, offset in self._offsets.items():
            waiting = self._merge.first_place(partition)
            places[partition] = max(
                offset << TICK_BITS if waiting is None else waiting, self._starts[partition]
            )
        # Until then, the marks that an earlier relay left before today's ends are still needed.
        if not all(self._progress.has_passed(*own) for own in places.items()):
            return
        ends = [end for _, end in sorted(self._target.reader.ends().items())]
        while len(msgspec.json.encode(ends)) > _NOTE_BYTES - 500:
            ends.pop()
        notes = {
            n: Checkpoint(self._source_name, place, self._target_name, ends) for n, place in places.items()
        }
        self._reader.commit(
            {n: (own.place >> TICK_BITS, msgspec.json.encode(own).decode()) for n, own in notes.items()}
        )
