"""/view: the same facts in the shapes that the dashboard draws. Not an interface: they change with it."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any

from msgspec.structs import replace
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from rangerisk.books.records import BookRecord
from rangerisk.market.bars import unpack
from rangerisk.market.calendars import Calendars
from rangerisk.policy import Policy
from rangerisk.symbols.state import SymbolState
from rangerisk.times import SECOND, iso_day, iso_time
from rangerisk_connectors.books.rows import closing_pnls
from rangerisk_connectors.store.status import attention_needed
from rangerisk_connectors.web.api import standings_in
from rangerisk_connectors.web.mirror import Mirror
from rangerisk_connectors.web.replies import NotFound, name_in, reply

_COLUMNS = (
    "symbol", "status", "reason", "calendar", "patience",
    "session", "asOf", "close", "volatility", "var", "es",
    "liveSession", "closed", "ts", "price", "logReturn", "used", "spike", "varIfClosed",
)  # fmt: skip
_BOOK_DAYS = 250


class Views:
    def __init__(self, mirror: Mirror, policy: Policy, now: Callable[[], int]) -> None:
        self._now = now
        self._mirror, self._policy, self._calendars = mirror, policy, Calendars(policy.calendars)
        self._slow_cells: dict[str, tuple[SymbolState, tuple[Any, ...]]] = {}

    def routes(self) -> list[Route]:
        pages = (
            self.clock,
            self.board,
            self.prices,
            self.doubts,
            self.books,
            self.book,
            self.symbol,
            self.history,
        )
        return [Route(f"/{page.__name__}", page) for page in pages]

    def clock(self, _: Request) -> Response:
        """The server's time, so that a browser with a wrong clock still tells stale from fresh."""
        mirror = self._mirror
        names = mirror.answer("calendars", lambda: {state.calendar for state in mirror.states.values()})
        now = self._now()
        return JSONResponse(
            {"now": iso_time(now), "markets": {name: self._market(name, now) for name in names}}
        )

    def board(self, request: Request) -> Response:
        def build() -> dict[str, Any]:
            rows = [
                self._row(state)
                for state in self._mirror.states.values()
                if not (state.retired or state.only_scheduled)
            ]
            return self._table(rows)

        return reply(self._mirror, request, build)

    def prices(self, request: Request) -> Response:
        from rangerisk_connectors.web.prices import newest_prices

        names, confidence = request.query_params.getlist("name"), self._policy.alerts.breach_confidence
        return JSONResponse(newest_prices(self._mirror.database, names, confidence))

    def doubts(self, request: Request) -> Response:
        def build() -> list[dict[str, Any]]:
            states = (state for state in self._mirror.states.values() if not state.retired)
            found = [(state.symbol, doubt) for state in states for doubt in state.open_doubts]
            return [
                {
                    "symbol": s,
                    "date": iso_day(d.day),
                    "message": d.message,
                    "var": d.var,
                    "otherVar": d.other_var,
                }
                for s, d in sorted(found, key=lambda pair: (-pair[1].day, pair[0]))
            ]

        return reply(self._mirror, request, build)

    def books(self, request: Request) -> Response:
        def build() -> list[dict[str, Any]]:
            return [
                {
                    "record": replace(own.record, components=[]),
                    "pnl": own.pnl and replace(own.pnl, components=[]),
                    "now": own.now._asdict(),
                    **self._sources(own.record),
                }
                for own in standings_in(self._mirror).values()
            ]

        return reply(self._mirror, request, build)

    def book(self, request: Request) -> Response:
        def build() -> dict[str, Any]:
            name = name_in(request) or ""
            if not (own := standings_in(self._mirror).get(name)):
                raise NotFound(f"There is no book {name}")
            with self._mirror.database.reading() as connection:
                closes = closing_pnls(connection, name, _BOOK_DAYS)
            shown = {"now": own.now._asdict(), "reason": own.reason, "closes": closes}
            return own._asdict() | self._sources(own.record) | shown

        return reply(self._mirror, request, build)

    def symbol(self, request: Request) -> Response:
        from rangerisk_connectors.web.series import todays_path

        def build() -> dict[str, Any]:
            state = self._state(request)
            return {
                **self._table([self._row(state)]),
                "record": state.record,
                "live": self._mirror.lives.get(state.symbol),
                "edition": state.edition,
                "path": todays_path(self._mirror.database, state),
            }

        return reply(self._mirror, request, build)

    def history(self, request: Request) -> Response:
        from rangerisk_connectors.web.series import past_days

        database, confidence = self._mirror.database, self._policy.alerts.breach_confidence
        return reply(self._mirror, request, lambda: past_days(database, self._state(request), confidence))

    def _state(self, request: Request) -> SymbolState:
        name = name_in(request) or ""
        state = self._mirror.states.get(name)
        if state is None or state.retired:
            raise NotFound(f"{name} is retired" if state else f"There is no symbol {name}")
        return state

    def _market(self, name: str, now: int) -> dict[str, Any]:
        """The last session that is over, and the hours of the next in milliseconds."""
        calendar = self._calendars.get(name)
        finished = calendar.last_finished(now).day
        coming = calendar.after(finished)
        hours = {"opens": coming.open, "pauses": coming.break_start, "resumes": coming.break_end}
        return {"finished": iso_day(finished), **{name: ts * 1000 // SECOND for name, ts in hours.items()}}

    def _sources(self, record: BookRecord) -> dict[str, Any]:
        """A book's calendars, and those of its prices that will be the first to count as silent.

        The time of its P&L is that of its newest price, which would hide a position whose feed has stopped.
        """
        states, lives = self._mirror.states, self._mirror.lives
        symbols = *(part.symbol for part in record.components), *record.rates
        held = [states[symbol] for symbol in symbols if symbol in states]
        first: dict[tuple[str, bool], tuple[float, str]] = {}
        for state in held:
            if live := lives.get(state.symbol):
                heard = 0 if live.closed else datetime.fromisoformat(live.ts).timestamp()
                group, due = (
                    (state.calendar, live.closed),
                    (heard + self._patience(state), state.symbol),
                )
                first[group] = min(due, first.get(group, due))
        return {
            "calendars": sorted({state.calendar for state in held}),
            "quietest": self._table([self._row(states[symbol]) for _, symbol in first.values()]),
        }

    def _patience(self, state: SymbolState) -> int:
        """Seconds without a tick after which the symbol's price looks stale."""
        alerts = self._policy.alerts
        return round(max(alerts.stale_after, alerts.stale_gaps * state.expected_gap(alerts)))

    def _table(self, rows: list[tuple[Any, ...]]) -> dict[str, Any]:
        alerts = self._policy.alerts
        return {
            "confidence": alerts.breach_confidence,
            "spikeRatio": alerts.spike_ratio,
            "columns": _COLUMNS,
            "rows": rows,
        }

    def _row(self, state: SymbolState) -> tuple[Any, ...]:
        made_from, cells = self._slow_cells.get(state.symbol, (None, ()))
        if made_from is not state:
            cells = self._state_cells(state)
            self._slow_cells[state.symbol] = state, cells
        if (live := self._mirror.lives.get(state.symbol)) is None:
            return cells
        figures = live.close, live.log_return, live.var_used, live.spike_ratio, live.var_if_closed
        return (*cells, live.session, live.closed, live.ts, *figures)

    def _state_cells(self, state: SymbolState) -> tuple[Any, ...]:
        alerts, record = self._policy.alerts, state.record
        status, reason = attention_needed(state) or ("ok", record and record.reason)
        cells = state.symbol, status, reason, state.calendar, self._patience(state)
        if record is None:
            close = float(unpack(state.last_bar)["close"][0]) if state.bar_count else None
            return (*cells, None, None, close, None, None, None)
        level = record.level(alerts.breach_confidence)
        shares = (round(share, 7) for share in (math.sqrt(record.variance), level.var, level.es))
        return (*cells, record.session, record.as_of, record.close, *shares)
