"""Reads an input only to tell how it would be read."""

import json
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from rangerisk.errors import InputError
from rangerisk.market.calendars import Calendars
from rangerisk.market.ticks import Reject, TickBatch
from rangerisk.times import DAY, MINUTE
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.files import open_messages, read_ticks
from rangerisk_connectors.readers.ticks.hints import likely_fields
from rangerisk_connectors.readers.ticks.layouts import message_layouts
from rangerisk_connectors.readers.ticks.lines import FAILURES, parse
from rangerisk_connectors.readers.ticks.summary import Summary
from rangerisk_connectors.readers.ticks.tally import Tally
from rangerisk_connectors.service.likely_calendar import likely_calendar, share_inside
from rangerisk_connectors.settings import Settings

_MOST_NOTES = 20


class Inspection:
    def __init__(self, settings: Settings, options: ReadOptions) -> None:
        self._settings, self._options = settings, options
        self.summary = Summary()
        self.layouts: dict[str, dict[str, str]] = {}
        self.notes: list[str] = []
        self.faults: list[str] = []
        self.skipped: dict[str, tuple[int, str]] = {}  # a count and a sample, by reason
        self.rejected: dict[str, tuple[int, Reject]] = {}
        self._unread: bytes | None = None  # a message to guess paths from

    def read_file(self, path: Path) -> None:
        tally = Tally(self._options)
        try:
            for batch in read_ticks(path, self._options, sizes=True, tally=tally):
                self._take(batch, tally)
        except InputError as error:
            self.faults.append(str(error))
        if not tally.ticks:
            with suppress(InputError):
                if messages := open_messages(path, self._options):
                    self._unread = max(messages.first_lines, key=len, default=None)
        self._sum_up(tally)

    def read_topic(self, most: int) -> None:
        from rangerisk_connectors.feeds.kafka.cluster import Cluster
        from rangerisk_connectors.feeds.kafka.probe import Probe
        from rangerisk_connectors.feeds.kafka.reader import TopicReader
        from rangerisk_connectors.feeds.live_decoder import LiveDecoder

        cluster, decoder = Cluster(self._settings), LiveDecoder(self._settings, self._options, quiet=True)
        with closing(Probe(cluster)) as probe:
            extent = probe.ask()
        starts = {n: max(start, extent.ends[n] - most) for n, start in extent.starts.items()}
        if starts != extent.starts:
            self.notes.append(f"only each partition's newest {most:,} records were read (--records)")
        homes: dict[str, set[int]] = {}
        with closing(TopicReader(cluster)) as reader:
            for partition, run in groupby(
                reader.read_to_end(starts, threading.Event()), lambda r: r.partition
            ):
                records = list(run)
                origins = [f"{cluster.topic}:{partition}@{record.offset}" for record in records]
                batch = decoder.decode(
                    [r.value for r in records], origins.__getitem__, [r.key for r in records]
                )
                self._take(batch, decoder.tally)
                for code in np.unique(batch.symbol).tolist():
                    homes.setdefault(batch.names[code], set()).add(partition)
        if spread := sorted(symbol for symbol, own in homes.items() if len(own) > 1):
            self.notes.append(
                f"the topic is not keyed by symbol: {spread[0]}'s ticks are on {len(homes[spread[0]])} "
                "partitions. Pass it through `rangerisk relay`"
            )
        if unmet := decoder.tally.unmet():
            self.notes.append(unmet)
        self._unread = None if decoder.tally.ticks else decoder.unread
        self._sum_up(decoder.tally)

    def advice(self) -> Iterator[str]:
        """A likely calendar, and settings to paste."""
        options, lines = self._options, []
        if self.summary.minutes:
            calendars = Calendars(self._settings.policy().calendars)
            minutes, counts = (np.array(own) for own in zip(*self.summary.minutes.items(), strict=True))
            stamps, chosen = minutes * MINUTE, self._settings.calendar
            symbols = [row.symbol for row in self.summary.rows()]
            likely = likely_calendar(calendars, stamps, counts, symbols, list(self.layouts))
            for name in dict.fromkeys(filter(None, (likely, chosen))):
                share = share_inside(calendars.get(name), stamps, counts)
                which = "likely" if name == likely else "chosen"
                yield f"{which} calendar: {name}, open for {share:.0%} of the ticks"
            if np.ptp(stamps) < DAY:
                yield "  less than a day of ticks fits many calendars: check it"
            lines.append(f"calendar = {_quoted(chosen or likely)}")
        names = [name for name, layout in message_layouts().items() if layout.title in self.layouts]
        feed = options.feed or (names[0] if len(names) == len(self.layouts) == 1 else None)
        given = {"feed": feed, "timezone": options.timezone, "date_format": options.date_format}
        lines += [f"{name} = {_quoted(value)}" for name, value in given.items() if value]
        lines += [f"price_scale = {options.price_scale:g}"] if options.price_scale else []
        fields = options.mapping
        if self._unread:
            with suppress(*FAILURES):
                fields = likely_fields(parse(self._unread))
                lines += ["# A guess from the names in a message. It needs symbol, ts and price."] * bool(
                    fields
                )
        lines += (
            ["[fields]", *(f"{name} = {_quoted(path)}" for name, path in fields.items())] if fields else []
        )
        if options.only:
            lines += ["[only]", *(f"{_quoted(path)} = {_quoted(own)}" for path, own in options.only.items())]
        if lines:
            yield from ("", "settings for rangerisk.toml:", *lines)

    def _take(self, batch: TickBatch, tally: Tally) -> None:
        self.summary.add(batch, tally.bars)
        for reject in batch.rejects:
            count, sample = self.rejected.get(reject.reason, (0, reject))
            self.rejected[reject.reason] = count + 1, sample

    def _sum_up(self, tally: Tally) -> None:
        self.layouts |= tally.layouts
        announced = {f"read as {title}" for title in tally.layouts}
        self.notes = list(dict.fromkeys(self.notes + [n for n in tally.notes if n not in announced]))[
            :_MOST_NOTES
        ]
        for reason, count in tally.skipped.items():
            self.skipped[reason] = self.skipped.get(reason, (0, ""))[0] + count, tally.samples[reason]


def _quoted(value: object) -> str:
    """JSON's strings and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False)
