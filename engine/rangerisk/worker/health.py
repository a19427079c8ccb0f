"""What a worker tells its probes and metrics. Other threads read it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from rangerisk.records import Alert
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.store import Partition, Receipt


@dataclass
class Health:
    counts: Counter[str] = field(default_factory=Counter)  # of what this process has committed
    states: Mapping[str, SymbolState] = field(default_factory=dict)
    partitions: Mapping[str, Partition] = field(default_factory=dict)  # those that it holds
    store_error: str | None = None
    unreadable: str | None = None  # why most of the feed cannot be read
    joined: bool = False
    stepped_at: int = 0
    saved_at: int = 0
    save_took: int = 0

    def stepped(self, now: int) -> None:
        self.stepped_at = now

    def assigned(self, joined: bool, idle: bool) -> None:
        """The group has changed. An idle member has no partition, and so no store to fail."""
        self.joined, self.partitions, self.unreadable = joined, {}, None
        if idle:
            self.states, self.store_error = {}, None

    def holds(self, states: Mapping[str, SymbolState], partitions: Mapping[str, Partition]) -> None:
        self.states, self.partitions = states, partitions

    def count(self, name: str) -> None:
        self.counts[name] += 1

    def feed_judged(self, unreadable: str | None) -> None:
        self.unreadable = unreadable

    def store_failed(self, error: str) -> None:
        self.count("store_errors")
        self.store_error = error

    def committed(self, receipt: Receipt, now: int, took: int) -> None:
        self.counts.update(receipt.counts)
        self.counts["checkpoints"] += 1
        self.alerted(receipt.alerts)
        self.saved_at, self.save_took, self.store_error = now, took, None

    def alerted(self, alerts: Iterable[Alert]) -> None:
        self.counts.update(f"alert:{alert.kind}" for alert in alerts)
