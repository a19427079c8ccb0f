"""Brings a book from its last record to the present, one session at a time."""

from collections.abc import Mapping
from typing import NamedTuple

from rangerisk.books.alerts import loss_alerts, record_alerts
from rangerisk.books.assess import Holding, assess
from rangerisk.books.market import Market
from rangerisk.books.pnl import judge
from rangerisk.books.records import BookRecord, Pnl
from rangerisk.books.state import BookState
from rangerisk.books.terms import conversions
from rangerisk.policy import Policy
from rangerisk.records import Alert

_LONGEST_CATCH_UP = 1000  # sessions


class Review(NamedTuple):
    records: list[BookRecord]  # oldest first; the last is the current one
    closes: list[Pnl]
    alerts: list[Alert]
    state: BookState


def review(
    book: str, quantities: Mapping[str, float], state: BookState, market: Market, policy: Policy
) -> Review:
    """Every session since the last review gets its record and is judged, however many have passed."""
    symbols = conversions(state.terms, sorted(quantities)).symbols
    states = market.states
    counted = {s: max(a.last_day, a.open_day) for s in quantities if (a := states.get(s)) and a.bar_count}
    counted |= state.counted_on
    holdings = {symbol: Holding(quantity, counted.get(symbol)) for symbol, quantity in quantities.items()}
    span = market.sessions(symbols or quantities)
    if span is None:
        return Review([assess(book, holdings, state.terms, market, None)], [], [], state)

    unfinished, current = span
    past: set[int] = set()
    if state.session is not None and state.unfinished is not None:
        current = max(current, state.session)
        past = market.traded_days(symbols, state.session, current)
        if unfinished > state.unfinished:  # a symbol that was left behind has caught up
            past |= market.traded_days(symbols, state.unfinished, unfinished)
    records, closes, alerts = [], [], []
    episodes, escalation = state.episodes, policy.alerts.escalation
    for session in [*sorted(day for day in past if day < current)[-_LONGEST_CATCH_UP:], current]:
        record = assess(book, holdings, state.terms, market, session)
        records.append(record)
        # A refit that follows at once may bring the VaR back under its limit.
        if session >= (state.session or session) and (record.stage != "close" or policy.refit_delay):
            factors = market.factors(symbols or quantities, session)
            ts = max((market.close_time(symbol, own.as_of) for symbol, own in factors.items()), default=0)
            raised, episodes = record_alerts(record, episodes, ts, escalation)
            alerts += raised
        if session < current:
            moves = market.moves({*record.rates, *(c.symbol for c in record.components)}, session)
            if verdict := judge(record, moves, closed=True):
                closes.append(verdict.pnl)
                alerts += loss_alerts(record, verdict, escalation)
    return Review(records, closes, alerts, BookState(state.terms, episodes, counted, unfinished, current))
