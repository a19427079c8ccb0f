"""What a book held at any time: the last snapshot before it, and the trades since."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rangerisk.books.currencies import cash_named, whole_currency
from rangerisk.books.holdings import CASH, Holding, Member, Position, Snapshot, Trade
from rangerisk.books.market import Market
from rangerisk.books.terms import Terms
from rangerisk.grouping import grouped
from rangerisk.times import DAY, MINUTE

END_OF_TIME = 2**63
_ROUNDING = 1e-12  # of the quantities that were added up
_BEFORE_THE_OPEN = 8 * 60 * MINUTE  # from when shares trade on a session's split basis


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
    )


def _total(quantities: list[float]) -> float:
    total = quantities[0] if len(quantities) == 1 else sum(quantities)
    return 0.0 if abs(total) < _ROUNDING * max(map(abs, quantities)) else total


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
        # A trade that does not say what it is in takes that from the latest snapshot, or from other trades.
        given: list[Position | Trade] = [
            s.positions[symbol] for s in member.snapshots if symbol in s.positions
        ]
        given = [*given[-1:], *reversed(self._trades)]
        multiplier = currency = kind = None
        for lot in given:
            multiplier, currency, kind = (
                multiplier or lot.multiplier,
                currency or lot.currency,
                kind or lot.kind,
            )
        if kind is None and not (state and state.bar_count):  # USD and CASH are also tickers
            is_cash, code = cash_named(symbol)
            kind, currency = (CASH, currency or code) if is_cash else (None, currency)
        if kind != CASH:
            multiplier = multiplier or terms.multiplier_of(symbol)
        self._like = Holding(0, multiplier, currency, kind, member.currency if included else None)
        if len(wholes := {whole_currency(lot.currency)[0] for lot in given if lot.currency}) > 1:
            self._like = self._like._replace(fault=f"it is traded in both {' and '.join(sorted(wholes))}")

    def holding(self, ts: int, session: int | None) -> Holding:
        base, split, since = 0.0, 1.0, -END_OF_TIME
        if self._taken:
            number = max((n for n, taken in enumerate(self._taken) if taken <= ts), default=0)
            snapshot, since = self._member.snapshots[number], self._taken[number]
            if position := snapshot.positions.get(self.symbol):
                split = self._split(self._counted_on(snapshot), session) if self._splits else 1.0
                base = self._contracts(position) * split
        if self._trades:
            # Before the first snapshot, trades are taken back out of it.
            first, last = sorted(bisect_right(self._times, time) for time in (since, ts))
            sign = 1 if since <= ts else -1
            base = _total([base, *(sign * self._traded(t, session) for t in self._trades[first:last])])
        like = self._like
        return Holding(base, like.multiplier, like.currency, like.kind, like.home, split, like.fault)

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
