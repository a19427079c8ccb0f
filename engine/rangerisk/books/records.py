"""What is published about a book. Amounts are money in the book's currency."""

from msgspec import Struct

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
    value: float | None = None
    gross: float | None = None
    var: float | None = None
    es: float | None = None
    limit: float | None
    utilization: float | None = None
    scenarios: int = 0
    components: list[Component] = []
    incomplete: list[Shortfall] = []
    rates: dict[str, float] = {}  # the price of each FX symbol used


class Pnl(Struct, kw_only=True, gc=False):
    """A book's profit or loss in one session, from the prices in that session's record."""

    schema: int = 1
    book: str
    session: str
    closed: bool
    ts: str  # of the latest price
    pnl: float
    var: float
    var_used: float | None  # the loss over the VaR: 0 for a gain, None where the VaR is 0
    priced: int  # positions that have a price in the session
    positions: int
