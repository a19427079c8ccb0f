"""What is published about a book. Amounts are money in the book's currency."""

from collections.abc import Mapping

from msgspec import Struct

from rangerisk.books.holdings import CASH

CONFIDENCE = 0.99
BOOK_STATUSES = ("incomplete", "review", "stale", "partial", "ok")  # gravest first


class Leg(Struct, frozen=True, gc=False):
    """One step of a conversion: multiply by the symbol's price to this power."""

    symbol: str
    power: int


class Component(Struct, gc=False):
    symbol: str
    quantity: float
    price: float  # in the symbol's own currency
    value: float
    es: float  # its part of the book's; negative for a hedge
    own_var: float  # if it were held alone
    fx: tuple[Leg, ...] = ()
    multiplier: float = 1.0
    scale: float = 1.0  # 0.01 for a price in pence in a book of pounds
    currency: str | None = None  # of the price; None where it is taken to be the book's
    kind: str | None = None

    @property
    def legs(self) -> tuple[Leg, ...]:
        """All the prices that its value moves with."""
        return self.fx if self.kind == CASH else (Leg(self.symbol, 1), *self.fx)

    def point_value(self, prices: Mapping[str, float]) -> float:
        """What it gains when its price rises by 1."""
        worth = self.quantity * self.multiplier * self.scale
        for leg in self.fx:
            worth *= prices[leg.symbol] ** leg.power
        return worth

    def value_at(self, prices: Mapping[str, float]) -> float:
        return self.point_value(prices) * (1.0 if self.kind == CASH else prices[self.symbol])


class Shortfall(Struct, gc=False):
    """A position that the simulation lacks."""

    symbol: str
    quantity: float
    reason: str
    charged: bool  # it has a price, so its own VaR and ES are added to the book's


class BookRecord(Struct, kw_only=True, gc=False):
    schema: int = 1
    book: str
    session: str | None = None  # None until a position has a price
    as_of: str | None = None
    revision: int = 0  # 0 until it is published
    stage: str = "refit"
    published_at: str | None = None
    status: str
    reason: str | None
    currency: str | None
    confidence: float = CONFIDENCE
    horizon: int = 1
    value: float | None = None
    gross: float | None = None
    var: float | None = None
    es: float | None = None
    limit: float | None
    utilization: float | None = None
    limit_status: str | None = None  # within, warning or breach
    includes: tuple[str, ...] = ()
    scenarios: int = 0
    components: list[Component] = []
    incomplete: list[Shortfall] = []
    rates: dict[str, float] = {}  # the price of each FX symbol used


class Gain(Struct, gc=False):
    """One position's part of the P&L."""

    symbol: str
    price: float  # the latest
    pnl: float
    hypothetical_pnl: float


class Pnl(Struct, kw_only=True, gc=False):
    """A book's profit or loss in one session, from the prices in that session's record."""

    schema: int = 1
    book: str
    session: str
    closed: bool
    ts: str  # of the latest price
    pnl: float  # with the session's trades
    hypothetical_pnl: float | None = None  # of the opening positions alone
    var: float  # of the opening positions
    var_used: float | None  # their loss over their VaR: 0 for a gain, None where the VaR is 0
    var_now: float | None = None  # of what is held now, at the latest prices
    limit: float | None = None
    utilization: float | None = None
    limit_status: str | None = None
    priced: int  # positions that have a price in the session
    positions: int
    trades: int = 0
    left_out: list[str] = []  # symbols with a position or a change of it that has no price
    components: list[Gain] = []

    def __post_init__(self) -> None:
        if self.hypothetical_pnl is None:  # stored before trades were known
            self.hypothetical_pnl = self.pnl


def limit_use(record: BookRecord, var: float | None, warning: float) -> tuple[float | None, str | None]:
    """The share of the book's limit that a VaR uses, and its `limit_status`."""
    if not record.limit or var is None:
        return None, None
    used = var / record.limit
    if used > 1:
        return used, "breach"
    status = "warning" if used >= warning else "within"
    # With a position left out, nobody can say that there is room under the limit.
    if all(short.charged for short in record.incomplete):
        return used, status
    return None, status if status == "warning" else None
