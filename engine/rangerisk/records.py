"""What is published. The JSON of these is the same in Redis, over HTTP and from `--json`."""

from msgspec import Struct

STATUSES = ("ok", "warmup", "stale", "partial", "review")
ALERT_KINDS = ("vol_spike", "var_breach", "limit_breach", "limit_warning", "stale_feed", "data_quality")
WHOLE_FEED = "*"  # the symbol of an alert that concerns them all


class Level(Struct, gc=False):
    confidence: float
    horizon: int
    var: float
    es: float
    var_short: float
    es_short: float
    price_floor: float
    price_cap: float
    max_notional: int | None  # None where the VaR is not a loss
    max_notional_short: int | None


class DoubtNote(Struct, frozen=True, gc=False):
    kind: str
    date: str
    message: str


class VarRecord(Struct, kw_only=True, gc=False):
    schema: int = 1
    symbol: str
    session: str
    as_of: str
    revision: int
    stage: str
    published_at: str
    reason: str | None
    status: str
    model: str
    tail: str
    calendar: str
    close: float
    reference_price: float  # the close, moved by any split or dividend due by the session
    variance: float
    params: dict[str, float]
    fitted_through: str
    levels: list[Level]
    doubts: list[DoubtNote] = []  # the material ones

    def level(self, confidence: float) -> Level:
        """The one-day level nearest to the confidence."""
        for level in self.levels:
            if level.confidence == confidence and level.horizon == 1:
                return level
        nearest = self.levels[0]
        for level in self.levels:
            if level.horizon == 1 and abs(level.confidence - confidence) < abs(
                nearest.confidence - confidence
            ):
                nearest = level
        return nearest


class Live(Struct, gc=False):
    """A session so far. What needs a forecast is None for a symbol that has none."""

    symbol: str
    session: str
    ticks: int
    closed: bool
    ts: str
    open: float
    high: float
    low: float
    close: float
    realized_variance: float
    expected_variance: float | None
    log_return: float | None
    var_used: float | None
    spike_ratio: float | None
    var_if_closed: float | None
    schema: int = 1
    cancelled: int = 0


class Alert(Struct, kw_only=True, gc=False):
    schema: int = 1
    id: str
    kind: str
    symbol: str | None
    book: str | None = None
    session: str
    ts: str
    value: float
    threshold: float
    message: str
    level: int = 1  # an episode that worsens is sent again under its id, with a higher level
    escalated_at: str | None = None
