"""The morning report: one page with no script, so that it mails and prints."""

import time
from collections.abc import Collection
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from jinja2 import Environment, StrictUndefined

from rangerisk.books.explain import Explanation
from rangerisk.books.records import Component
from rangerisk.books.stress import StressResult
from rangerisk.errors import InputError
from rangerisk.market.calendars import Calendars
from rangerisk.money import money
from rangerisk.policy import Policy
from rangerisk.records import Alert
from rangerisk.symbols.state import SymbolState
from rangerisk.times import iso_day, iso_time
from rangerisk_connectors.books.questions import LoadedBook
from rangerisk_connectors.books.rows import closing_pnls
from rangerisk_connectors.books.standing import Standing, current_standings
from rangerisk_connectors.books.stressing import Stresser
from rangerisk_connectors.reports.page import write_page
from rangerisk_connectors.reports.pnl_chart import PnlChart, pnl_chart
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import find_states, past_alerts

_LARGEST = 10  # positions of each book
_DAYS = 60
_BREACHES = ("limit_breach", "limit_warning", "var_breach")
_MOST_ROWS = 200  # of a list about symbols


class BookPage(NamedTuple):
    standing: Standing
    largest: list[Component]
    gains: dict[str, float]
    explanation: Explanation | str  # or why there is none
    stress: list[StressResult]
    not_run: list[str]
    chart: PnlChart | None


def write_report(path: Path, database: Database, policy: Policy, names: Collection[str]) -> None:
    """With named books, the lists keep to those books and their symbols."""
    standings, stresser = current_standings(database, policy, names), Stresser(database)
    holders: dict[str, list[str]] = {}
    for record, _ in standings:
        for symbol in {
            *record.rates,
            *(own.symbol for own in record.components),
            *(own.symbol for own in record.incomplete),
        }:
            holders.setdefault(symbol, []).append(record.book)
    states = [
        own for own in find_states(database) if not own.retired and (not names or own.symbol in holders)
    ]
    states.sort(key=lambda state: state.symbol not in holders)
    priced = [state for state in states if state.bar_count]
    sessions = [own.record.session for own in standings if own.record.session]
    sessions = sessions or [state.record.session for state in priced if state.record]
    closed = [own.record.as_of for own in standings if own.record.as_of]
    since = min(closed or [iso_day(max((state.last_day for state in priced), default=0))])

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"money": _money, "share": _share, "count": lambda value: f"{value:,.12g}"}
    template = environment.from_string(
        files(__package__).joinpath("morning.html").read_text(encoding="utf-8")
    )
    page = template.render(
        session=max(sessions, default="no session"),
        since=since,
        made_at=iso_time(time.time_ns())[:16].replace("T", " "),
        books=[_book_page(database, policy, stresser, standing) for standing in standings],
        breaches=_breaches(database, since, {*names, *holders} if names else ()),
        doubts=[
            (own.symbol, iso_day(doubt.day), doubt.message) for own in states for doubt in own.open_doubts
        ],
        releases=_releases(priced, policy),
        holders=holders,
        most=_MOST_ROWS,
    )
    write_page(path, page)


def _book_page(database: Database, policy: Policy, stresser: Stresser, standing: Standing) -> BookPage:
    record, pnl = standing
    explanation: Explanation | str
    try:
        explanation = LoadedBook(database, policy, record.book).explain()
    except InputError as error:
        explanation = str(error)
    with database.reading() as connection:
        closes = closing_pnls(connection, record.book, _DAYS)
    largest = sorted(record.components, key=lambda own: -abs(own.es))[:_LARGEST]
    gains = {own.symbol: own.pnl for own in pnl.components} if pnl else {}
    return BookPage(standing, largest, gains, explanation, *stresser.usual(record, policy), pnl_chart(closes))


def _breaches(database: Database, since: str, subjects: Collection[str]) -> list[Alert]:
    """The books' first."""
    found = (
        msgspec.json.decode(data, type=Alert)
        for kind in _BREACHES
        for data in past_alerts(database, (), kind, since)
    )
    kept = (alert for alert in found if not subjects or (alert.book or alert.symbol) in subjects)
    return sorted(kept, key=lambda alert: (alert.book is None, alert.ts))


def _releases(states: list[SymbolState], policy: Policy) -> list[tuple[str, str, bool]]:
    """Those that can move each symbol's next session: one dated on its last may have come after the close."""
    calendars, found = Calendars(policy.calendars), []
    for state in (state for state in states if state.releases):
        session = calendars.get(state.calendar).after(state.last_day).day
        found += [
            (state.symbol, iso_day(day), day == state.last_day)
            for day in state.releases
            if state.last_day <= day <= session
        ]
    return found


def _money(value: Any, signed: bool = False) -> str:
    return "–" if value is None else ("+" * (signed and round(value, 2) > 0) + money(value)).replace("-", "−")


def _share(value: float | None) -> str:
    return "–" if value is None else f"{value:z.0%}".replace("-", "−")
