"""Brings a book from its last record to the present, one session at a time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from rangerisk.books.alerts import incomplete_alerts, limit_alerts, loss_alerts
from rangerisk.books.assess import assess, value
from rangerisk.books.figures import var_at
from rangerisk.books.holdings import CASH, Member, Snapshot
from rangerisk.books.judged import KEPT_DAYS, Judged
from rangerisk.books.market import Market
from rangerisk.books.pnl import Move, judge, live_moves, marks, reference_prices
from rangerisk.books.prices import session_moves
from rangerisk.books.records import BookRecord, Pnl
from rangerisk.books.state import BookState
from rangerisk.books.terms import conversions
from rangerisk.books.timeline import END_OF_TIME, Timeline
from rangerisk.books.trading import trading_in, vars_after
from rangerisk.grouping import grouped
from rangerisk.policy import Policy
from rangerisk.records import Alert, Live

_LONGEST_CATCH_UP = 1000  # sessions


class Review(NamedTuple):
    records: list[BookRecord]  # oldest first; the last is the current one
    closes: list[Pnl]
    alerts: list[Alert]
    state: BookState
    timeline: Timeline


def review(
    book: str,
    members: Sequence[Member],
    missing: Sequence[str],
    state: BookState,
    market: Market,
    policy: Policy,
    lives: Mapping[str, Live],
) -> Review:
    """Every session since the last review, or that new trades fall in, gets its record and is judged.

    The current record is of what is held now. A finished session's is of its opening positions.
    """
    return _Reviewer(
        book, members, Timeline(members, missing, state.terms, market), state, market, policy
    ).run(lives)


class _Reviewer:
    def __init__(
        self,
        book: str,
        members: Sequence[Member],
        timeline: Timeline,
        state: BookState,
        market: Market,
        policy: Policy,
    ) -> None:
        self._book, self._members, self._timeline, self._state = book, members, timeline, state
        self._terms, self._market, self._policy = state.terms, market, policy
        self._episodes = state.episodes
        self._alerts: list[Alert] = []
        self._trades = [t for member in members for t in member.trades if t.version > state.seen]
        self._snapshots = [s for member in members for s in member.snapshots if s.version > state.seen]
        self._symbols = self._awaited()

    def run(self, lives: Mapping[str, Live]) -> Review:
        state, timeline = self._state, self._timeline
        seen = max([state.seen, *(s.version for s in self._snapshots), *(t.version for t in self._trades)])
        if (span := self._market.sessions(self._symbols)) is None:
            record = assess(self._book, timeline.at(END_OF_TIME, None), self._terms, self._market, None)
            return Review([record], [], [], replace(state, trading=None), timeline)

        unfinished, current = span
        if state.session is not None and not self._snapshots:  # other positions may be of an earlier session
            current = max(current, state.session)
        first = min(current, self._first_session(), current if state.first is None else state.first)
        changes = grouped(self._changes(), lambda change: min(change[0], current))
        past = self._past_sessions(unfinished, current, first)
        records, closes = [], []
        for session in past:
            record, pnl = self._close(session, sorted({ts for _, ts in changes.get(session, ())}))
            records.append(record)
            closes += [pnl] if pnl else []

        held, opening = timeline.at(END_OF_TIME, current), timeline.opening(current)
        record = assess(self._book, held, self._terms, self._market, current)
        at_open = (
            record if held == opening else assess(self._book, opening, self._terms, self._market, current)
        )
        trading = trading_in(current, at_open, timeline, self._terms, self._market)
        times = sorted({ts for _, ts in changes.get(current, ())})
        self._watch(current, record, at_open, times, live_moves(record, trading, lives))
        changed = held != opening or trading.fills or trading.left_out
        judged = sorted(day for day in {*state.judged.sessions, *past} if 0 < current - day <= KEPT_DAYS)
        state = BookState(
            self._terms,
            self._episodes,
            self._counted_on(),
            unfinished,
            current,
            first=first,
            seen=seen,
            trading=trading if changed else None,
            changed_at=max(self._opened_at(current), trading.ts, *times[-1:]),
            judged=Judged.of(self._market, self._symbols | timeline.symbols, judged),
        )
        return Review([*records, record], closes, self._alerts, state, timeline)

    def _awaited(self) -> set[str]:
        """The symbols whose closes end the book's session: those held, and those traded since their last."""
        timeline, states = self._timeline, self._market.states
        held = timeline.at(END_OF_TIME, None)
        symbols = conversions(self._terms, held).symbols or set(held)
        symbols -= {symbol for symbol, holding in held.items() if holding.kind == CASH}
        last = {t.symbol: t.ts for member in self._members for t in member.trades if t.quantity}
        priced = {s for s in timeline.symbols if s in states and states[s].bar_count}
        symbols |= {s for s in priced & last.keys() if last[s] > timeline.close_of(s, states[s].last_day)}
        return symbols if any(s in states and states[s].bar_count for s in symbols) else priced

    def _session_after(self, snapshot: Snapshot) -> int:
        """The first that ends after it was taken."""
        calendars = {self._market.calendar(symbol).name: symbol for symbol in self._symbols}
        if snapshot.day is not None:
            return min(self._market.calendar(symbol).after(snapshot.day).day for symbol in calendars.values())
        return min(self._timeline.session_of(symbol, snapshot.ts + 1) for symbol in calendars.values())

    def _first_session(self) -> int:
        """The first that the book's own times say it was held in."""
        starts = [END_OF_TIME]
        for member in self._members:
            starts += [self._session_after(s) for s in member.snapshots if s.time_given][:1]
            if member.trades and not member.snapshots:
                starts.append(self._timeline.session_of(member.trades[0].symbol, member.trades[0].ts))
        return min(starts)

    def _changes(self) -> list[tuple[int, int]]:
        """The session and the time of each change of the positions that is new to this book."""
        found = [(self._timeline.session_of(trade.symbol, trade.ts), trade.ts) for trade in self._trades]
        return found + [(self._session_after(s), s.ts) for s in self._snapshots if s.time_given]

    def _past_sessions(self, unfinished: int, current: int, first: int) -> list[int]:
        state, market, symbols = self._state, self._market, self._symbols | self._timeline.symbols
        past = state.judged.outdated(market)
        if state.session is not None and state.unfinished is not None:
            past |= market.traded_days(self._symbols, state.session, current)
            if unfinished > state.unfinished:  # a symbol that was left behind has caught up
                past |= market.traded_days(self._symbols, max(state.unfinished, state.first or 0), unfinished)
        starts = [self._timeline.session_of(trade.symbol, trade.earliest) for trade in self._trades]
        starts += [self._session_after(snapshot) for snapshot in self._snapshots if snapshot.time_given]
        if starts:
            past |= market.traded_days(symbols, max(min(starts), first), current)
        return sorted(day for day in past if day < current)[-_LONGEST_CATCH_UP:]

    def _close(self, session: int, times: list[int]) -> tuple[BookRecord, Pnl | None]:
        timeline, terms, market = self._timeline, self._terms, self._market
        record = assess(self._book, timeline.opening(session), terms, market, session)
        trading = trading_in(session, record, timeline, terms, market)
        before = reference_prices(record, trading)
        moves = session_moves(market, before, before, session)
        self._watch(session, record, record, times, moves)
        components, unpriced, factors, _ = value(timeline.closing(session), terms, market, session)
        var_now = var_at(components, factors, marks(trading, moves)) if components or not unpriced else None
        verdict = judge(record, trading, moves, var_now, terms.warning, closed=True)
        self._alerts += loss_alerts(record, verdict, self._policy.alerts.escalation)
        return record, verdict.pnl if verdict else None

    def _watch(
        self,
        session: int,
        record: BookRecord,
        opening: BookRecord,
        times: list[int],
        moves: Mapping[str, Move],
    ) -> None:
        """Follow the limit's use from the session's start through its new trades."""
        # A refit that follows at once may bring the VaR back under its limit.
        settled = record.stage != "close" or self._policy.refit_delay
        if settled and (session >= (self._state.session or session) or self._snapshots):
            start = self._opened_at(session)
            raised, self._episodes = incomplete_alerts(record, start, self._episodes)
            self._alerts += raised
            if start >= self._episodes.changed_at:
                self._observe(start, opening, opening.var)
        if times and self._terms.limit:
            for ts, then, var in vars_after(
                times, session, record, self._timeline, self._terms, self._market, moves
            ):
                # What is known of a later time stands, but a breach that it did not show is still raised.
                if ts >= self._episodes.changed_at or not self._state.episodes.over_limit:
                    self._observe(ts, then, var)

    def _observe(self, ts: int, record: BookRecord, var: float | None) -> None:
        levels = self._terms.warning, self._policy.alerts.escalation
        raised, self._episodes = limit_alerts(record, var, ts, self._episodes, *levels)
        self._alerts += raised

    def _opened_at(self, session: int) -> int:
        """The last close before the session."""
        factors = self._market.factors(self._symbols, session)
        closes = {(self._market.states[s].calendar, factor.as_of): s for s, factor in factors.items()}
        return max((self._market.close_time(symbol, day) for (_, day), symbol in closes.items()), default=0)

    def _counted_on(self) -> dict[str, int]:
        """A quantity that was imported before its symbol had bars is in the shares of the first ones."""
        own, states = self._members[0], self._market.states
        later = (s for one in own.snapshots[-1:] for s in one.positions if s not in one.counted_on)
        found = {s: max(a.last_day, a.open_day) for s in later if (a := states.get(s)) and a.bar_count}
        return found | own.counted_on
