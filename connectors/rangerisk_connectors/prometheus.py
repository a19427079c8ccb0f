"""The metrics, read from the engine's state at each scrape, so that a symbol that leaves takes its series."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import attrgetter

import msgspec
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from rangerisk.books.records import BOOK_STATUSES
from rangerisk.errors import StoreError
from rangerisk.market.calendars import Calendars
from rangerisk.policy import Policy
from rangerisk.records import ALERT_KINDS, STATUSES, VarRecord
from rangerisk.stream.rejects import DETAILS, OUTSIDE
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.store import Partition
from rangerisk.times import NO_DAY, SECOND, iso_day
from rangerisk_connectors.books.standing import Standing, published_standings
from rangerisk_connectors.readers.positions.trades import BAD_TRADE
from rangerisk_connectors.readers.ticks.messages import DECODE_REASONS
from rangerisk_connectors.readers.ticks.tally import SKIP_REASONS
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import Count

_REASONS = (*DECODE_REASONS, *DETAILS, OUTSIDE, BAD_TRADE)
_COUNTERS = {
    "ticks": ("ticks_total", "Well-formed ticks read."),
    "accepted": ("accepted_ticks_total", "Ticks that went into a bar."),
    "closes": ("closes_total", "Sessions closed, one for each symbol."),
    "fits": ("fits_total", "Fits tried."),
    "fit_failures": ("fit_failures_total", "Fits that failed."),
    "gaps": ("gaps_total", "Times that records were gone from Kafka before they were read."),
    "checkpoints": ("checkpoints_total", "Checkpoints written."),
    "conflicts": ("conflicts_total", "Checkpoints given up because another writer came first."),
    "fenced": ("fenced_total", "Writes refused because another worker had taken the partition."),
    "store_errors": ("store_errors_total", "Failed reads and writes of the store."),
    "kafka_errors": ("kafka_errors_total", "Failed requests to Kafka, or connections to the websocket."),
    "webhook_dropped": ("webhook_dropped_total", "Alerts that the webhook kept refusing."),
}
_BOOK_FIGURES = {
    "value": "Net value of the positions, in the book's currency.",
    "var": "One-day 99% VaR, in the book's currency.",
    "es": "One-day 99% ES, in the book's currency.",
    "limit": "The limit on the book's VaR.",
}
_RECORD_FIGURES = {
    "volatility": "Forecast daily standard deviation of the log return.",
    "var": "One-day VaR, as a share of a long position.",
    "es": "One-day ES, as a share of a long position.",
}
_LIVE_FIGURES = {
    "var_used": "Today's move over its VaR.",
    "spike_ratio": "Recent volatility over what was expected.",
}
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})

Sample = tuple[str, float | None]  # labels as they are written, and the value


class _Lines(msgspec.Struct, gc=False):
    """A symbol's, kept while its record stands: a scrape shares the interpreter with the ticks."""

    record: VarRecord | None
    tag: str
    volatility: str = ""
    var: str = ""
    es: str = ""


class _LiveFigures(msgspec.Struct, gc=False):
    closed: bool = True
    var_used: float | None = None
    spike_ratio: float | None = None


_decode_live = msgspec.json.Decoder(_LiveFigures).decode


@dataclass
class Readings:
    """What one process has to show."""

    now: int
    counts: Mapping[str, int]
    totals: Mapping[str, Count]  # the store's, over all processes
    states: Iterable[SymbolState]
    lives: Mapping[str, bytes]
    partitions: Iterable[Partition] = ()
    skipped: Mapping[str, int] = field(default_factory=dict)  # by reason
    up: Mapping[str, bool] = field(default_factory=dict)  # by service
    publish_errors: Mapping[str, int] = field(default_factory=dict)  # by output
    checkpoint_took: int = 0


def labels(**values: str) -> str:
    return "{" + ",".join(f'{name}="{value.translate(_ESCAPES)}"' for name, value in values.items()) + "}"


def family(name: str, description: str, samples: Iterable[Sample]) -> str:
    """One metric as text. Written here because the client library takes a second over 100,000 samples."""
    kind, name = "counter" if name.endswith("_total") else "gauge", f"rangerisk_{name}"
    lines = [f"{name}{tags} {value!r}\n" for tags, value in samples if value is not None]
    return f"# HELP {name} {description}\n# TYPE {name} {kind}\n{''.join(lines)}"


class Metrics:
    def __init__(self, database: Database, policy: Policy, read: Callable[[], Readings]) -> None:
        self._database, self._policy, self._read = database, policy, read
        self._calendars = Calendars(policy.calendars)
        self._lines: dict[str, _Lines] = {}
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        readings = self._read()
        states = [state for state in readings.states if not (state.retired or state.only_scheduled)]
        families = (
            *_process_families(readings),
            *self._market_families(states, readings.now),
            *self._symbol_families(states, readings.lives),
            *_book_families(self._standings() if readings.up.get("store", True) else []),
        )
        return generate_latest(self._registry) + "".join(families).encode()

    def _standings(self) -> list[Standing]:
        try:
            with self._database.reading() as connection:
                return published_standings(connection)
        except StoreError:  # the scrape must still say that the store is down
            return []

    def _market_families(self, states: list[SymbolState], now: int) -> Iterator[str]:
        statuses = dict.fromkeys((*STATUSES, "no_record"), 0)
        oldest_open: dict[str, int] = {}
        sessions: dict[str, dict[str, int]] = {}
        for state in states:
            statuses[state.record.status if state.record else "no_record"] += 1
            if state.open_day != NO_DAY:
                oldest_open[state.calendar] = min(state.open_day, oldest_open.get(state.calendar, 2**30))
            if state.record:
                own = sessions.setdefault(state.calendar, {})
                own[state.record.session] = own.get(state.record.session, 0) + 1
        overdue, outdated = [], []
        for name in sorted({state.calendar for state in states}):
            calendar = self._calendars.get(name)
            session = calendar.session(oldest_open[name]) if name in oldest_open else None
            late = now - session.close - calendar.auction if session else 0
            overdue.append((labels(calendar=name), max(0, late) / SECOND))
            finished = iso_day(calendar.last_finished(now).day)
            behind = sum(count for day, count in sessions.get(name, {}).items() if day <= finished)
            outdated.append((labels(calendar=name), behind))
        yield family("symbols", "Symbols by status.", ((labels(status=s), n) for s, n in statuses.items()))
        yield family("refits_due", "Symbols that await a refit.", [("", sum(bool(a.due) for a in states))])
        yield family("close_overdue_seconds", "How long ago the oldest open session ended.", overdue)
        yield family("outdated_records", "Symbols whose latest VaR is for a session that is over.", outdated)

    def _symbol_families(self, states: list[SymbolState], lives: Mapping[str, bytes]) -> Iterator[str]:
        known, confidence = self._lines, self._policy.alerts.breach_confidence
        lines = [
            own if (own := known.get(a.symbol)) and own.record is a.record else _lines_of(a, confidence)
            for a in states
        ]
        self._lines = {state.symbol: own for state, own in zip(states, lines, strict=True)}
        for name, description in _RECORD_FIGURES.items():
            yield family(name, description, ()) + "".join(map(attrgetter(name), lines))
        today = list(map(_decode_live, [lives.get(state.symbol, b"{}") for state in states]))
        for name, description in _LIVE_FIGURES.items():
            figures = zip(lines, today, map(attrgetter(name), today), strict=True)
            yield family(name, description, ((a.tag, x) for a, live, x in figures if not live.closed))


def _lines_of(state: SymbolState, confidence: float) -> _Lines:
    tag = labels(symbol=state.symbol)
    if (record := state.record) is None:
        return _Lines(None, tag)
    level = record.level(confidence)
    with_level = f'{tag[:-1]},confidence="{level.confidence}"}}'
    return _Lines(
        record,
        tag,
        f"rangerisk_volatility{tag} {math.sqrt(record.variance)!r}\n",
        f"rangerisk_var{with_level} {level.var!r}\n",
        f"rangerisk_es{with_level} {level.es!r}\n",
    )


def _book_families(standings: list[Standing]) -> Iterator[str]:
    """Books belong to no worker, so every process shows them all."""
    records = [(labels(book=record.book), record) for record, _ in standings]
    for name, description in _BOOK_FIGURES.items():
        yield family(f"book_{name}", description, ((tag, getattr(own, name)) for tag, own in records))
    nows = [(labels(book=own.record.book), own.now) for own in standings]
    yield family("book_var_now", "The VaR at the latest prices.", ((tag, now.var) for tag, now in nows))
    yield family("book_utilization", "That VaR over the limit.", ((t, now.utilization) for t, now in nows))
    statuses = (
        (labels(book=own.book, status=status), int(own.status == status))
        for _, own in records
        for status in BOOK_STATUSES
    )
    yield family("book_status", "1 for the status of the book's record.", statuses)
    limits = (
        (labels(book=own.record.book, status=status), int(own.now.status == status))
        for own in standings
        for status in ("within", "warning", "breach")
        if own.now.status
    )
    yield family("book_limit_status", "1 for where the VaR now stands against the limit.", limits)
    today = [(labels(book=pnl.book), pnl) for _, pnl in standings if pnl and not pnl.closed]
    yield family("book_pnl", "Profit or loss in the open session.", ((tag, own.pnl) for tag, own in today))
    yield family(
        "book_var_used", "The open session's loss over the VaR.", ((t, own.var_used) for t, own in today)
    )


def _process_families(readings: Readings) -> Iterator[str]:
    counts = readings.counts
    for key, (name, description) in _COUNTERS.items():
        yield family(name, description, [("", counts.get(key, 0))])
    rejects = ((labels(reason=reason), counts.get(f"reject:{reason}", 0)) for reason in _REASONS)
    yield family("rejects_total", "Input that was not used.", rejects)
    skipped = ((labels(reason=reason), readings.skipped.get(reason, 0)) for reason in SKIP_REASONS)
    yield family("skipped_total", "Messages that hold no trade, or none that is wanted.", skipped)
    alerts = ((labels(kind=kind), counts.get(f"alert:{kind}", 0)) for kind in ALERT_KINDS)
    yield family("alerts_total", "Alerts raised or escalated.", alerts)
    failures = {"redis": 0, "webhook": 0, "books": 0, **readings.publish_errors}
    errors = ((labels(output=name), count) for name, count in failures.items())
    yield family("publish_errors_total", "Failed tries to publish.", errors)
    services = ((labels(service=name), int(up)) for name, up in readings.up.items())
    yield family("service_up", "Whether a service that this process needs is working.", services)
    lags = ((labels(partition=partition.name), partition.lag) for partition in readings.partitions)
    yield family("consumer_lag", "Records not yet read.", lags)
    yield family("checkpoint_duration_seconds", "Of the last one.", [("", readings.checkpoint_took / SECOND)])
    for name, key in (("close", "closes"), ("refit", "fits")):
        at = readings.totals[key].raised_at if key in readings.totals else 0
        yield family(
            f"last_{name}_timestamp_seconds", f"When the last {name} was stored, or 0.", [("", at / SECOND)]
        )
