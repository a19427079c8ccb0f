"""What the store knows about a symbol, besides its bars. Stored by field name: add fields with defaults."""

from statistics import median_low

from msgspec import Struct

from rangerisk.policy import DEFAULT_CALENDAR, AlertPolicy, SymbolPolicy
from rangerisk.records import VarRecord
from rangerisk.spec import ModelSpec
from rangerisk.times import NO_DAY

FILES = "files"  # the owner of the symbols that `replay` feeds; no partition can have this name
CALENDAR = "calendar"  # the kind of doubt left by ticks that do not fit it


class Action(Struct, frozen=True, order=True, gc=False):
    day: int  # the ex-date
    split: float = 1.0  # new shares for each old one
    dividend: float = 0.0  # cash for each share held on the ex-date, after any split that day
    in_prices: bool = False  # it was settled from a gap, so the stored prices do not allow for it


class Doubt(Struct, frozen=True, omit_defaults=True, gc=False):
    """A day whose input may not be what it seems."""

    kind: str
    day: int
    message: str
    other: tuple[float, ...] = ()  # that day's open, high, low and close on the other reading, if known
    size: float = 0.0  # of a doubt found in the bars: the logarithm of the move in question
    var: float | None = None  # once it is weighed: the one-day 99% VaR as given, and on the other reading
    other_var: float | None = None


class Settled(Struct, frozen=True, gc=False):
    """A doubt that has ended. The size tells it from a later one about the same day, on any price basis."""

    kind: str
    day: int
    size: float = 0.0


class NonPositive(Struct, frozen=True, gc=False):
    """A session's ticks at or below zero, until it is over."""

    day: int
    count: int = 0
    negative: int = 0
    lowest: float = 0.0
    last_ts: int = 0


class Forecast(Struct, frozen=True, kw_only=True, gc=False):
    spec: ModelSpec
    row: bytes  # of a `Forecasts` matrix
    as_of: int
    fitted_through: int
    jump: float  # the last bar's
    warmup: bool = False
    failure: str | None = None
    doubts: tuple[Doubt, ...] = ()  # the material ones, newest first
    floor: bytes = b""  # after partial bars: the variance and quantiles from before them


class SymbolState(Struct, omit_defaults=True, gc=False):
    symbol: str
    calendar: str = DEFAULT_CALENDAR
    calendar_pinned: bool = False  # chosen for this symbol with --calendar
    retired: bool = False
    owner: str | None = None  # the partition whose ticks count
    open_day: int = NO_DAY  # the session that the owner has open

    bar_count: int = 0
    last_day: int = NO_DAY
    last_bar: bytes = b""
    traded_day: int = NO_DAY  # the last session with ticks
    silent_through: int = NO_DAY  # the last session that passed with none
    partial_days: tuple[int, ...] = ()  # the bars that late ticks can still complete
    backfill_days: tuple[int, ...] = ()  # and those of them with such ticks waiting
    split_feed_days: tuple[int, ...] = ()  # sessions with ticks on another partition too
    other_calendar_days: tuple[int, ...] = ()  # bars made from ticks before the calendar was changed
    nonpositive: tuple[NonPositive, ...] = ()
    actions: tuple[Action, ...] = ()
    releases: tuple[int, ...] = ()  # scheduled ones, such as earnings, in order
    true_moves: tuple[int, ...] = ()  # days whose gap a person has confirmed
    doubts: tuple[Doubt, ...] = ()  # left by whatever read its input; the bars' own are found at each refit
    settled: tuple[Settled, ...] = ()
    listed_on: int = NO_DAY  # earlier bars are another listing's: they are kept, and not used
    edition: int = 0  # counts changes to the above that alter a forecast

    due: str | None = None  # the stage of the refit that is owed
    policy: SymbolPolicy | None = None  # the settings of the last refit
    forecast: Forecast | None = None
    record: VarRecord | None = None
    problem: str | None = None  # why no record could be made
    gap_breach_day: int = NO_DAY

    sigma: float = 0.0  # recent daily volatility, from the bars alone, for the tick screen
    usual_gap: float = 0.0  # seconds between ticks in the last whole session
    silences: tuple[float, ...] = ()  # the longest, in seconds, of each of the last whole sessions
    profile: bytes = b""
    profile_days: int = 0

    @property
    def only_scheduled(self) -> bool:
        """A vendor's calendar names thousands of symbols that nobody here follows."""
        return bool(self.releases) and not (self.bar_count or self.actions or self.owner or self.doubts)

    @property
    def open_doubts(self) -> tuple[Doubt, ...]:
        """The material ones. With no forecast to weigh them by, all that were left."""
        return self.forecast.doubts if self.forecast else self.doubts

    def expected_gap(self, policy: AlertPolicy) -> float:
        """Seconds between ticks. A market with quiet hours is allowed twice the silence of most sessions."""
        lull = median_low(self.silences) if len(self.silences) > 1 else 0.0
        return max(self.usual_gap, 2 * lull / policy.stale_gaps)
