"""What a relay tells its log about the input that it does not pass on."""

import logging
import time
from collections import Counter

from rangerisk.market.ticks import TickBatch
from rangerisk.worker.readability import Readability

log = logging.getLogger(__name__)

_EXAMPLES = 5  # of each reason in each period
_PERIOD = 60  # seconds


class RejectLog:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._recent: Counter[str] = Counter()
        self._since = time.monotonic()
        self._readability, self._loud = Readability(), False

    def note(self, batch: TickBatch) -> None:
        if time.monotonic() > self._since + _PERIOD:
            if self._recent:
                log.warning("not sent so far: %s", self.in_words())
            self._recent, self._since = Counter(), time.monotonic()
        for reject in batch.rejects:
            self.counts[reject.reason] += 1
            self._recent[reject.reason] += 1
            if self._recent[reject.reason] <= _EXAMPLES:
                log.warning("%s: not sent, %s: %s", reject.origin, reject.detail, reject.raw[:200])
        self._readability.note(batch, time.time_ns())
        finding = self._readability.finding(time.time_ns())
        if finding and not self._loud:
            log.error("%.0f%% of the feed cannot be read: %s", 100 * finding.share, finding.sample.detail)
        self._loud = finding is not None

    def in_words(self) -> str:
        return ", ".join(f"{reason} {count:,}" for reason, count in sorted(self.counts.items()))
