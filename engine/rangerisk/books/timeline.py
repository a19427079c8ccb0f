"""What a book held at any time: the last snapshot before it, and the trades since."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from rangerisk.books.currencies import cash_named, whole_currency
from rangerisk.books.holdings import CASH, FUTURE, SHARE, Holding, Member, Position, Snapshot, Trade
from rangerisk.books.market import Market
from rangerisk.books.terms import Terms
from rangerisk.grouping import grouped
from rangerisk.times import DAY, MINUTE, iso_day

END_OF_TIME = 2**63
_ROUNDING = 1e-12  # of the quantities that were added up
_BEFORE_THE_OPEN = 8 * 60 * MINUTE  # from when shares trade on a session's split basis
_SMALLEST_SPLIT = 1.24  # just under five for four

Cell = TypeVar("Cell", str, float)


class Dealt(NamedTuple):
    """A change of a position within a session."""

    holding: Holding  # by how much
    price: float | None  # None where a snapshot differs from the trades, and its price is not known
    ts: int


class Timeline:
    def __init__(
        self, members: Sequence[Member], missing: Sequence[str], terms: Terms, market: Market
    ) -> None:
        """The first member is the book itself. `missing` names included books that the store lacks."""
        self._market, self._missing, self._terms = market, missing, terms
        self._closes: dict[tuple[str, int], int] = {}
        self._positions = [
            _Position(self, member, symbol, trades.get(symbol, []), terms, market, included=number > 0)
            for number, member in enumerate(members)
            for trades in [grouped(member.trades, lambda trade: trade.symbol)]
            for symbol in sorted({*trades, *(s for own in member.snapshots for s in own.positions)})
        ]

    @property
    def symbols(self) -> set[str]:
        return {position.symbol for position in self._positions}

    def close_of(self, symbol: str, day: int) -> int:
        """When the symbol's last session up to that day ended, with its auction."""
        calendar = self._market.calendar(symbol)
        if (calendar.name, day) not in self._closes:
            last = day
            while (session := calendar.session(last)) is None:
                last -= 1
            self._closes[calendar.name, day] = session.close + calendar.auction
        return self._closes[calendar.name, day]

    def session_of(self, symbol: str, ts: int) -> int:
        """The first session that ends at or after the time."""
        calendar = self._market.calendar(symbol)
        session = calendar.after(ts // DAY - 2)
        while session.close + calendar.auction < ts:
            session = calendar.after(session.day)
        return session.day

    def opening(self, session: int) -> dict[str, Holding]:
        return self._held(lambda symbol: self.close_of(symbol, session - 1), session)

    def closing(self, session: int) -> dict[str, Holding]:
        return self._held(lambda symbol: self.close_of(symbol, session), session)

    def at(self, ts: int, session: int | None) -> dict[str, Holding]:
        """In the shares of that session; with None, of the latest."""
        return self._held(lambda _: ts, session)

    def like(self, symbol: str) -> Holding:
        """None of the symbol, as this book would hold it."""
        own = next((position for position in self._positions if position.symbol == symbol), None)
        own = own or _Position(
            self, Member("", None, [], [], {}), symbol, [], self._terms, self._market, False
        )
        return own.holding(0, None)._replace(quantity=0.0, split=1.0)

    def dealt(self, session: int) -> dict[str, list[Dealt]]:
        found: dict[str, list[Dealt]] = {}
        for position in self._positions:
            if changes := position.dealt(session):
                found.setdefault(position.symbol, []).extend(changes)
        return found

    def _held(self, time_of: Callable[[str], int], session: int | None) -> dict[str, Holding]:
        lots = ((own.symbol, own.holding(time_of(own.symbol), session)) for own in self._positions)
        held = netted((symbol, lot) for symbol, lot in lots if lot.quantity)
        fault = "it is included, and the store has no such book"
        return held | {f"book {name}": Holding(0, fault=fault) for name in self._missing}


def netted(lots: Iterable[tuple[str, Holding]]) -> dict[str, Holding]:
    """One holding for each symbol, and none for one whose lots cancel."""
    found = {}
    for symbol, group in grouped(lots, lambda lot: lot[0]).items():
        own = [lot for _, lot in group]
        if len(own) == 1:
            found[symbol] = own[0]
            continue
        by_currency = grouped(own, lambda lot: lot.currency or lot.home)
        if len(by_currency) > 1 and all(lot.kind == CASH for lot in own):
            found |= {f"{symbol} {code or ''}".strip(): _sum(some) for code, some in by_currency.items()}
        else:
            found[symbol] = _sum(own)
    return {symbol: holding for symbol, holding in found.items() if holding.quantity or holding.fault}


def _sum(lots: list[Holding]) -> Holding:
    currencies = {lot.currency for lot in lots} - {None}
    homes, kinds = {lot.home for lot in lots} - {None}, {lot.kind for lot in lots} - {None}
    multipliers = {lot.multiplier for lot in lots} - {None}
    fault = next((lot.fault for lot in lots if lot.fault), None)
    for what, values in (("currency", currencies), ("kind", kinds)):
        if len(values) > 1:
            fault = f"its {what} is given as both {' and '.join(sorted(map(str, values)))}"
    if multipliers - {1} and any(lot.multiplier is None for lot in lots):
        fault = "one book gives it a multiplier, and another none"
    # Contracts of different sizes add up as units of the underlying.
    mixed = len(multipliers) > 1
    return Holding(
        _total([lot.quantity * (lot.multiplier or 1) if mixed else lot.quantity for lot in lots]),
        1.0 if mixed else next(iter(multipliers), None),
        next(iter(currencies), None),
        next(iter(kinds), None),
        "/".join(sorted(map(str, homes))) or None,
        fault=fault,
        doubt=next((lot.doubt for lot in lots if lot.doubt), None),
    )


def _total(quantities: list[float]) -> float:
    total = quantities[0] if len(quantities) == 1 else sum(quantities)
    return 0.0 if abs(total) < _ROUNDING * max(map(abs, quantities)) else total


def _instrument(
    symbol: str, listed: list[Position], trades: list[Trade], terms: Terms, priced: bool
) -> Holding:
    """What one unit is: as the last snapshot or the settings have it, or else as the newest trade that says.

    A trade in another size, or in pounds for pence, is converted. It never changes what is held already.
    """
    lots: list[Position | Trade] = [*listed, *reversed(trades)]

    def settled(cells: list[Cell | None], setting: Cell | None) -> Cell | None:
        filled = [cell for cell in cells if cell]
        if not filled or (listed and cells[0]) or len(filled) == len(cells):
            return next(iter(filled), None)
        return setting or filled[0]

    kind = settled([lot.kind for lot in lots], None)
    is_cash, code = cash_named(symbol) if kind is None and not priced else (kind == CASH, None)
    if is_cash:  # USD and CASH are also tickers
        kind, size, usual = CASH, None, code
    else:
        size, usual = terms.multiplier_of(symbol), terms.currency_of(symbol) if trades else None
    multiplier = settled([lot.multiplier for lot in lots], size) or size
    currency = settled([lot.currency for lot in lots], usual) or code
    fault = None
    if trades:
        wholes = {whole_currency(own)[0] for own in (currency, *(lot.currency for lot in lots)) if own}
        kinds = {lot.kind for lot in lots if lot.kind}
        if len(wholes) > 1:
            fault = f"it is traded in both {' and '.join(sorted(wholes))}"
        elif len(kinds) > 1 and kinds - {SHARE, FUTURE}:
            fault = f"its kind is given as both {' and '.join(sorted(kinds))}"
        elif listed and not (listed[0].multiplier or size) and multiplier not in (None, 1):
            fault = "a trade gives it a multiplier, and the snapshot none"
    return Holding(0, multiplier, currency, kind, fault=fault)


class _Position:
    """One symbol in one book, over time."""

    def __init__(
        self,
        timeline: Timeline,
        member: Member,
        symbol: str,
        trades: list[Trade],
        terms: Terms,
        market: Market,
        included: bool,
    ) -> None:
        self.symbol, self._timeline, self._member, self._market = symbol, timeline, member, market
        self._trades = [trade for trade in trades if trade.quantity]
        self._times = [trade.ts for trade in self._trades]
        self._taken = [self._time_of(snapshot) for snapshot in member.snapshots]
        state = market.states.get(symbol)
        self._splits = [action for action in state.actions if action.split != 1] if state else []
        listed = [one.positions[symbol] for one in member.snapshots if symbol in one.positions][-1:]
        like = _instrument(symbol, listed, self._trades, terms, priced=bool(state and state.bar_count))
        self._like = like._replace(home=member.currency if included else None)
        self._doubts = [self._rescaled(snapshot) for snapshot in member.snapshots]

    def holding(self, ts: int, session: int | None) -> Holding:
        base, split, since, doubt = 0.0, 1.0, -END_OF_TIME, None
        if self._taken:
            number = max((n for n, taken in enumerate(self._taken) if taken <= ts), default=0)
            snapshot, since = self._member.snapshots[number], self._taken[number]
            if position := snapshot.positions.get(self.symbol):
                split = self._split(self._counted_on(snapshot), session) if self._splits else 1.0
                base, doubt = self._contracts(position) * split, self._doubts[number]
        if self._trades:
            # Before the first snapshot, trades are taken back out of it.
            first, last = sorted(bisect_right(self._times, time) for time in (since, ts))
            sign = 1 if since <= ts else -1
            base = _total([base, *(sign * self._traded(t, session) for t in self._trades[first:last])])
        like = self._like
        return Holding(base, like.multiplier, like.currency, like.kind, like.home, split, like.fault, doubt)

    def dealt(self, session: int) -> list[Dealt]:
        start, end = (self._timeline.close_of(self.symbol, day) for day in (session - 1, session))
        found = []
        for trade in self._trades[bisect_right(self._times, start) : bisect_right(self._times, end)]:
            quantity = self._traded(trade, session)
            price = trade.price * self._contracts(trade) / quantity
            if trade.currency and self._like.currency:
                price *= whole_currency(trade.currency)[1] / whole_currency(self._like.currency)[1]
            found.append(Dealt(self._like._replace(quantity=quantity), price, trade.ts))
        for snapshot, taken in zip(self._member.snapshots[1:], self._taken[1:], strict=True):
            if start < taken < end and not any(d.ts == taken and d.price is None for d in found):
                traded = [self._traded(t, session) for t in self._trades if t.ts == taken]
                after, before = (self.holding(ts, session).quantity for ts in (taken, taken - 1))
                if change := _total([after, -before, *(-quantity for quantity in traded)]):
                    found.append(
                        Dealt(self._like._replace(quantity=change), snapshot.marks.get(self.symbol), taken)
                    )
        return found

    def _rescaled(self, snapshot: Snapshot) -> str | None:
        """A download that is adjusted for a split changes old prices, and may not name the split."""
        day, then = snapshot.closes.get(self.symbol, (0, 0.0))
        if then <= 0 or any(action.day > day for action in self._splits):
            return None
        bars = self._market.bars(self.symbol)
        index = bisect_left(bars["day"], day)  # numpy's own search would copy the column
        now = float(bars["close"][index]) if index < len(bars) and bars["day"][index] == day else then
        if 1 / _SMALLEST_SPLIT < now / then < _SMALLEST_SPLIT:
            return None
        return (
            f"its close of {iso_day(day)} has gone from {then:g} to {now:g} since the positions were "
            "imported, as after a split: record that, or import them again"
        )

    def _time_of(self, snapshot: Snapshot) -> int:
        day = snapshot.days.get(self.symbol, snapshot.day)
        return snapshot.ts if day is None else self._timeline.close_of(self.symbol, day)

    def _contracts(self, lot: Position | Trade) -> float:
        own, usual = lot.multiplier, self._like.multiplier
        return lot.quantity * own / usual if own and usual and own != usual else lot.quantity

    def _traded(self, trade: Trade, session: int | None) -> float:
        split = self._split(self._basis_day(trade.ts), session) if self._splits else 1.0
        return self._contracts(trade) * split

    def _counted_on(self, snapshot: Snapshot) -> int:
        if snapshot.time_given:
            return self._basis_day(self._time_of(snapshot))
        state = self._market.states[self.symbol]
        fallback = self._member.counted_on.get(self.symbol, max(state.last_day, state.open_day))
        return snapshot.counted_on.get(self.symbol, fallback)

    def _basis_day(self, ts: int) -> int:
        session = self._market.calendar(self.symbol).after(self._timeline.session_of(self.symbol, ts) - 1)
        return session.day - (ts < session.open - _BEFORE_THE_OPEN)

    def _split(self, since: int, session: int | None) -> float:
        day = END_OF_TIME if session is None else session
        return math.prod(a.split ** ((a.day <= day) - (a.day <= since)) for a in self._splits)
