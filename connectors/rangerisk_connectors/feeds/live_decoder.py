"""The decoder of a live feed: with the registry, with keys kept out of what it reports, and with a health."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from rangerisk.market.ticks import TickBatch
from rangerisk_connectors.feeds.decoding import Values
from rangerisk_connectors.feeds.registry.client import RegistryClient
from rangerisk_connectors.feeds.registry.records import RegistryRecords
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.control import ERROR
from rangerisk_connectors.readers.ticks.messages import Decoded, TickDecoder
from rangerisk_connectors.readers.ticks.tally import Tally
from rangerisk_connectors.readers.ticks.templates.decoder import TemplateDecoder
from rangerisk_connectors.settings import Settings, secret

log = logging.getLogger(__name__)

_ENOUGH = 20  # messages, to say that a setting matches nothing


class LiveDecoder:
    def __init__(
        self,
        settings: Settings,
        options: ReadOptions,
        redact: Callable[[str], str] = str,
        quiet: bool = False,
        sizes: bool = True,
    ) -> None:
        self._redact, self._quiet = redact, quiet
        self.tally = Tally(options, lambda note: self._say(logging.INFO, f"feed: {note}"))
        self._decoder = TickDecoder(options, self.tally, sizes)
        self._templates = TemplateDecoder(options, self.tally, self.read, sizes)
        self._registry = None
        if url := secret(settings.schema_registry):
            client = RegistryClient(url, settings.kafka_security.ca_file)
            self._registry = RegistryRecords(client, options.limits.record_bytes)
        self._said: set[str] = set()
        self._fault: str | None = None
        self.unread: bytes | None = None  # a message of the latest poll that gave no tick, as JSON

    def needs(self) -> Mapping[str, str | None]:
        """What keeps ticks from coming, by its name in the probes. Other threads ask."""
        return {"layout": self._fault} | (
            {"schema_registry": self._registry.problem} if self._registry else {}
        )

    def skipped(self) -> Mapping[str, int]:
        return dict(self.tally.skipped)

    def fruitless(self) -> str | None:
        """For a feed that has ended: why it gave no ticks, if it had anything to give."""
        tally = self.tally
        if tally.ticks or not tally.rejected + tally.skipped["only"]:
            return None
        return f"the feed gave no ticks: {tally.unmet() or 'try `rangerisk inspect` on a sample of it'}"

    def decode(self, values: Values, origin: Callable[[int], str], keys: Values | None = None) -> TickBatch:
        return self._templates.decode(values, origin, keys)

    def read(self, values: Values, origin: Callable[[int], str], keys: Values | None = None) -> Decoded:
        faults: dict[int, tuple[str, str]] = {}
        if self._registry:
            (values, faults), keys = self._registry.as_json(values), keys and self._registry.keys(keys)
        decoded = self._decoder.read(values, origin, keys, faults)
        batch, redact = decoded.batch, self._redact
        if redact is not str:
            batch.rejects = [
                replace(own, raw=redact(own.raw), detail=redact(own.detail)) for own in batch.rejects
            ]
        if batch.rejects and not len(batch):
            self.unread = max(filter(None, values), key=len, default=None)
        self._review()
        return decoded

    def _review(self) -> None:
        tally, fault = self.tally, None
        if ERROR in tally.samples:
            fault = self._redact(f"the feed reports an error: {tally.samples[ERROR]}")
            self._say(logging.ERROR, fault)
        seen = tally.ticks + tally.rejected + tally.skipped["only"] + tally.skipped["not_a_trade"]
        if seen >= _ENOUGH and (unmet := tally.unmet()):
            fault = f"{unmet} in the feed so far"
            self._say(logging.WARNING if tally.ticks else logging.ERROR, fault)
        elif seen >= _ENOUGH and not (tally.ticks or tally.rejected):
            self._say(logging.WARNING, "the feed has sent no trades so far, only other kinds of message")
        self._fault = None if tally.ticks else fault

    def _say(self, level: int, text: str) -> None:
        if not self._quiet and text not in self._said and len(self._said) < 1000:
            self._said.add(text)
            log.log(level, "%s", text)
