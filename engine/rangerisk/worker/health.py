"""What a worker tells its probes and metrics. Other threads read it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from rangerisk.records import Alert
from rangerisk.symbols.state import Account
from rangerisk.symbols.store import Changes, Partition


@dataclass
class Health:
    counts: Counter[str] = field(default_factory=Counter)  # of what this process has committed
    accounts: Mapping[str, Account] = field(default_factory=dict)
    partitions: Mapping[str, Partition] = field(default_factory=dict)  # those that it holds
    store_error: str | None = None
    joined: bool = False
    stepped_at: int = 0
    saved_at: int = 0
    save_took: int = 0

    def committed(self, changes: Changes, alerts: Iterable[Alert], now: int, took: int) -> None:
        self.counts.update(changes.counts)
        self.counts["checkpoints"] += 1
        self.alerted(alerts)
        self.saved_at, self.save_took, self.store_error = now, took, None

    def alerted(self, alerts: Iterable[Alert]) -> None:
        self.counts.update(f"alert:{alert.kind}" for alert in alerts)
