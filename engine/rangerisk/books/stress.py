"""What a book's positions would make or lose in a past episode, or under given moves."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from rangerisk.books.betas import Betas
from rangerisk.books.holdings import CASH
from rangerisk.books.prices import Closes
from rangerisk.books.records import BookRecord, Component
from rangerisk.errors import InputError
from rangerisk.policy import Scenario
from rangerisk.times import date_of, day_of

# Each is a fall of the S&P 500, up to the day of its lowest close.
EPISODES = {
    "2008": Scenario(date(2008, 9, 15), date(2008, 11, 20)),
    "August 2011": Scenario(date(2011, 7, 25), date(2011, 8, 8)),
    "February 2018": Scenario(date(2018, 2, 2), date(2018, 2, 8)),
    "March 2020": Scenario(date(2020, 2, 20), date(2020, 3, 23)),
    "2022": Scenario(date(2022, 1, 4), date(2022, 10, 12)),
}


class NoHistory(InputError):
    """The store lacks what a scenario is made from."""


class Shift(NamedTuple):
    move: float  # a share of the price
    source: str  # history, shock or beta
    note: str | None = None


class Stressed(Struct, gc=False):
    symbol: str
    quantity: float
    value: float
    move: float  # of its own price
    pnl: float  # with the move of its currency
    source: str  # history, shock, beta or cash; beta also where that is how its currency moves
    note: str | None


class StressResult(Struct, kw_only=True):
    schema: int = 1
    book: str
    scenario: str
    start: date | None
    end: date | None
    shocks: dict[str, float]
    session: str | None
    currency: str | None
    status: str
    pnl: float | None  # None where no position could be moved
    by_beta: int  # how many positions
    left_out: list[str]  # positions with no price, or too little history for a beta
    positions: list[Stressed]  # the largest loss first

    @property
    def described(self) -> str:
        dates = [" to ".join(dict.fromkeys(map(str, (self.start, self.end))))] if self.start else []
        shocks = [f"{symbol} {move * 100:+g}%" for symbol, move in self.shocks.items()]
        return ", ".join(dates + (shocks if len(shocks) <= 3 else [f"{len(shocks):,} shocks"]))

    @property
    def caveat(self) -> str:
        counts = (self.by_beta, "by beta"), (len(self.left_out), "left out")
        return ", ".join(f"{count:,} {what}" for count, what in counts if count)


def asked_scenario(start: date | None, end: date | None, shocks: Sequence[str]) -> dict[str, Scenario]:
    """By name, the one that these dates and SYMBOL=MOVE texts make, if there are any."""
    moves: dict[str, str | float] = {}
    for text in shocks:
        symbol, _, move = (part.strip() for part in text.rpartition("="))
        if not (symbol and symbol.isprintable()):
            raise InputError(f"write a shock as SYMBOL=MOVE, such as SPX=-10%, not {text!r}")
        if moves.setdefault(symbol, move) != move:
            raise InputError(f"{symbol} is given two shocks")
    return {"dates" if start else "shocks": Scenario(start, end, moves)} if start or end or moves else {}


class Stress:
    def __init__(
        self, record: BookRecord, closes: Mapping[str, Closes], proxies: Callable[[], Mapping[str, Closes]]
    ) -> None:
        """`closes` has the book's symbols and the shocked ones. `proxies` gives others, if any are needed."""
        self._record, self._closes, self._proxies = record, closes, proxies
        self._symbols = sorted({leg.symbol for own in record.components for leg in own.legs})

    def run(self, name: str, scenario: Scenario) -> StressResult:
        shocks = self._shocks(scenario)
        if scenario.start and scenario.end:
            shifts = self._replayed(scenario.start, scenario.end)
        else:
            shifts = self._followed(shocks)
        shifts |= {symbol: Shift(move, "shock") for symbol, move in shocks.items()}
        record = self._record
        moved = {own.symbol: _stressed(own, shifts) for own in record.components}
        positions = sorted(filter(None, moved.values()), key=lambda own: own.pnl)
        left_out = [short.symbol for short in record.incomplete if not short.charged]
        left_out += [symbol for symbol, own in moved.items() if own is None]
        return StressResult(
            book=record.book,
            scenario=name,
            start=scenario.start,
            end=scenario.end,
            shocks=shocks,
            session=record.session,
            currency=record.currency,
            status="incomplete" if left_out else record.status,
            pnl=math.fsum(own.pnl for own in positions) if positions or not left_out else None,
            by_beta=sum(own.source == "beta" for own in positions),
            left_out=sorted(left_out),
            positions=positions,
        )

    def worst_days(self, count: int) -> list[StressResult]:
        """The stored days on which these positions would have lost most, found from those with history."""
        if not self._symbols:
            return []
        days = np.unique(np.concatenate([self._closes[symbol].days for symbol in self._symbols]))
        gains = np.zeros(len(days) - 1)
        for own in self._record.components:
            growths = [(1 + self._closes[leg.symbol].returns_on(days)) ** leg.power for leg in own.legs]
            gains += np.nan_to_num(own.value * (math.prod(growths) - 1)) if own.price > 0 else 0
        worst = [date_of(days[n + 1]) for n in np.argsort(gains, kind="stable")[:count] if gains[n] < 0]
        results = sorted((self.run("", Scenario(day, day)) for day in worst), key=lambda own: own.pnl or 0)
        for rank, result in enumerate(results, 1):
            result.scenario = f"worst day {rank}"
        return results

    def _shocks(self, scenario: Scenario) -> dict[str, float]:
        """By symbol. A symbol's own name beats a pattern."""
        found = {}
        for pattern, move in sorted(scenario.moves().items(), key=lambda item: item[0] in self._closes):
            named = (
                [pattern]
                if pattern in self._closes
                else [s for s in self._symbols if fnmatchcase(s, pattern)]
            )
            if not named:
                raise NoHistory(
                    f"{pattern!r} is no stored symbol, and matches none that {self._record.book} holds"
                )
            found.update(dict.fromkeys(named, move))
        return found

    def _followed(self, shocks: Mapping[str, float]) -> dict[str, Shift]:
        betas, moves = Betas({symbol: self._closes[symbol] for symbol in shocks}), list(shocks.values())
        found = {}
        for symbol in self._symbols:
            if symbol not in shocks and (own := betas.joint(self._closes[symbol])) is not None:
                named = sorted(zip(own.tolist(), shocks, strict=True), key=lambda pair: -abs(pair[0]))[:3]
                note = "beta " + ", ".join(f"{beta:.2f} to {driver}" for beta, driver in named)
                found[symbol] = Shift(max(float(own @ moves), -1.0), "beta", note)
        return found

    def _replayed(self, start: date, end: date) -> dict[str, Shift]:
        def covered(closes: Mapping[str, Closes]) -> dict[str, float]:
            moves = {symbol: own.move(day_of(start), day_of(end)) for symbol, own in closes.items()}
            return {symbol: move for symbol, move in moves.items() if move is not None}

        closes = {symbol: self._closes[symbol] for symbol in self._symbols}
        moves = covered(closes)
        found = {symbol: Shift(move, "history") for symbol, move in moves.items()}
        if lacking := [symbol for symbol in self._symbols if symbol not in found]:
            closes |= self._proxies()
            moves = covered(closes)
        if self._symbols and not any(closes[symbol].traded(day_of(start), day_of(end)) for symbol in moves):
            raise NoHistory(f"no stored symbol has closes from before {start} through {end}")
        betas = Betas({symbol: closes[symbol] for symbol in moves})
        for symbol in lacking:
            if best := betas.closest(closes[symbol], list(moves.values())):
                driver, beta, move = best
                found[symbol] = Shift(
                    max(beta * move, -1.0), "beta", f"no history: beta {beta:.2f} to {driver}"
                )
        return found


def _stressed(own: Component, shifts: Mapping[str, Shift]) -> Stressed | None:
    # A share of a price at or below zero says nothing.
    if own.price <= 0 or any(leg.symbol not in shifts for leg in own.legs):
        return None
    if any(shifts[leg.symbol].move <= -1 for leg in own.fx):
        return None
    growth = math.prod((1 + shifts[leg.symbol].move) ** leg.power for leg in own.legs)
    move, source, note = Shift(0.0, CASH) if own.kind == CASH else shifts[own.symbol]
    for leg in own.fx:
        if shifts[leg.symbol].source == "beta" and source not in ("beta", "shock"):
            source, note = "beta", f"{leg.symbol}, {shifts[leg.symbol].note}"
    return Stressed(own.symbol, own.quantity, own.value, move, own.value * (growth - 1), source, note)
