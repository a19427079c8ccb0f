"""What became of one input besides its ticks: its layout, what was skipped, and unmatched settings."""

from collections import Counter
from collections.abc import Callable

from rangerisk.market.ticks import TickBatch
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.marks import KIND_FIELDS

SKIP_REASONS = {
    "control": "an ack, a heartbeat or a status message",
    "feed_error": "the feed reports an error",
    "not_a_trade": "another kind of message or row than a trade",
    "only": "left out by [only]",
    "cancelled": "marked as cancelled or superseded",
}
_TICK_FIELDS = ("symbol", "ts", "time", "price", "bid", "ask", "id", "cancel", "correction", "venue")
_MOST_NOTES = 100


class Tally:
    def __init__(self, options: ReadOptions, announce: Callable[[str], None] = lambda _: None) -> None:
        self.ticks = self.rejected = 0
        self.skipped: Counter[str] = Counter()
        self.samples: dict[str, str] = {}  # of what was skipped, the latest by reason
        self.layouts: dict[str, dict[str, str]] = {}  # by title, where each field was found
        self.notes: list[str] = []
        self.bars: tuple[int, int] | None = (
            None  # their length, and how far their stamps are from their starts
        )
        self._announce = announce
        wanted = {
            *_TICK_FIELDS,
            *["condition"] * bool(options.exclude_conditions or options.closing_conditions),
        }
        self._unmet = {
            ("fields", name): f'[fields] {name} = "{path}"'
            for name, path in options.fields.items()
            if name in wanted and name not in options.columns
        } | {("only", path): f"[only] {path} = {list(values)}" for path, values in options.only.items()}

    def count(self, batch: TickBatch) -> None:
        self.ticks += len(batch)
        self.rejected += len(batch.rejects)

    def skip(self, reason: str, count: int, sample: str) -> None:
        self.skipped[reason] += count
        self.samples[reason] = sample

    def found(self, title: str, fields: dict[str, str], announced: bool) -> None:
        shown = {name: place for name, place in fields.items() if name not in KIND_FIELDS}
        self.layouts[title] = shown | self.layouts.get(title, {})
        if announced:
            self.note(f"read as {title}")

    def note(self, text: str) -> None:
        if text not in self.notes and len(self.notes) < _MOST_NOTES:
            self.notes.append(text)
            self._announce(text)

    def meet(self, section: str, entry: str) -> None:
        """That entry of the settings has matched something."""
        self._unmet.pop((section, entry), None)
        if (section, entry) == ("fields", "ts"):
            self._unmet.pop((section, "time"), None)

    def is_unmet(self, section: str, entry: str) -> bool:
        return (section, entry) in self._unmet

    def unmet(self) -> str | None:
        entries = list(self._unmet.values())
        return f"{', '.join(entries)} {'match' if entries[1:] else 'matches'} nothing" if entries else None

    def skipped_in_words(self) -> str:
        return ", ".join(f"{reason} {count:,}" for reason, count in sorted(self.skipped.items()))
