"""Puts snapshots of positions into the store, and takes books out."""

from collections.abc import Collection, Mapping
from datetime import date, datetime
from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection, select

from rangerisk.books.holdings import Member, Position, Snapshot
from rangerisk.books.terms import terms_of
from rangerisk.errors import InputError
from rangerisk.market.bars import unpack
from rangerisk.market.calendars import Calendars
from rangerisk.policy import DEFAULT_CALENDAR, Policy
from rangerisk.symbols.state import SymbolState
from rangerisk.times import DAY, MINUTE, day_of, iso_day, iso_time, nanos_of
from rangerisk_connectors.books.inputs import read_member, read_states
from rangerisk_connectors.books.rows import BookRow, book_versions, read_lives, read_row, withdraw, write_book
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import states_since
from rangerisk_connectors.store.tables import books, books_now, snapshots, trades

AsOf = datetime | date | None  # an instant, each symbol's close on a day, or its last stored close
LONG_AFTER = 30  # days from the last close: a slip in the date
_FRESH_PRICE = 5 * MINUTE
_LATEST = 10**5  # a day after any snapshot


class Change(Struct):
    symbol: str
    before: float
    after: float


class Replaced(Struct):
    """What an import does to one book's positions, against its last snapshot."""

    book: str
    positions: int
    added: int
    changed: int
    removed: int
    as_of: str | None = None
    changes: list[Change] = []
    warnings: list[str] = []


class _Plan(NamedTuple):
    row: BookRow
    snapshot: Snapshot | None  # None removes the book
    outdated: list[int]  # the versions of the snapshots that it replaces
    outcome: Replaced


def replace_positions(
    database: Database,
    policy: Policy,
    wanted: Mapping[str, Mapping[str, Position | float]],
    prune: bool = False,
    as_of: AsOf = None,
) -> list[Replaced]:
    """Give each named book its snapshot, in one transaction. One with no positions or trades is removed."""
    with database.writing() as (connection, version):
        plans = _plans(connection, policy, wanted, prune, as_of)
        for row, snapshot, outdated, _ in plans:
            if snapshot:
                own = snapshots.c.book == row.name
                connection.execute(snapshots.delete().where(own, snapshots.c.version.in_(outdated)))
                body = msgspec.msgpack.encode(replace(snapshot, version=version))
                columns = {"version": version, "ts": snapshot.ts, "time_given": snapshot.time_given}
                connection.execute(snapshots.insert(), {"book": row.name, "body": body, **columns})
                mark_changed(
                    database,
                    connection,
                    row._replace(state=replace(row.state, counted_on={})),
                    policy,
                    version,
                )
            elif row.version:
                _remove(connection, row.name, version)
    return [plan.outcome for plan in plans]


def preview_positions(
    database: Database, policy: Policy, wanted: Mapping[str, Mapping[str, Position]], prune: bool, as_of: AsOf
) -> list[Replaced]:
    with database.reading() as connection:
        return [plan.outcome for plan in _plans(connection, policy, wanted, prune, as_of)]


def mark_changed(
    database: Database, connection: Connection, row: BookRow, policy: Policy, version: int
) -> None:
    """Its positions have changed, so it and the books that include it are owed a review."""
    state = replace(row.state, terms=terms_of(policy, row.name) or row.state.terms)
    write_book(database, connection, row.name, version, state=state, changed=version)


def remove_books(database: Database, policy: Policy, names: Collection[str]) -> None:
    with database.writing() as (connection, version):
        for name in sorted(set(names)):
            if name in policy.books and policy.books[name].includes:
                raise InputError(f"the settings make {name!r} of other books: take out its `includes` first")
            if read_row(connection, name) is None:
                raise InputError(f"the store has no book {name!r}")
            _remove(connection, name, version)


def _remove(connection: Connection, name: str, version: int) -> None:
    for table in (snapshots, trades, books_now, books):
        connection.execute(table.delete().where(table.c.book == name))
    withdraw(connection, name, version)


def _plans(
    connection: Connection,
    policy: Policy,
    wanted: Mapping[str, Mapping[str, Position | float]],
    prune: bool,
    as_of: AsOf,
) -> list[_Plan]:
    plans, calendars = [], Calendars(policy.calendars)
    for name in sorted({*wanted, *(book_versions(connection) if prune else ())}):
        row = read_row(connection, name) or BookRow(name)
        if name not in wanted and row.state.terms.includes:
            continue
        member = read_member(connection, row, _LATEST, row.changed)
        given = {
            s: own if isinstance(own, Position) else Position(own) for s, own in wanted.get(name, {}).items()
        }
        after = {symbol: position for symbol, position in given.items() if position.quantity}
        outcome = _compare(name, member.snapshots[-1].positions if member.snapshots else {}, after)
        if not after and not (name in wanted and (member.trades or row.state.terms.includes)):
            plans.append(_Plan(row, None, [], outcome))
            continue
        symbols = {*after, *(c.symbol for c in outcome.changes), *(trade.symbol for trade in member.trades)}
        states = read_states(connection, symbols)
        snapshot = _timed(connection, after, as_of, states, calendars, policy)
        priced = (state for state in states.values() if state.bar_count and state.symbol in after)
        closes = {a.symbol: (a.last_day, float(unpack(a.last_bar)["close"][0])) for a in priced}
        snapshot = replace(snapshot, closes=closes)
        outcome.as_of = iso_time(snapshot.ts) if snapshot.ts else None
        outcome.warnings += _cautions(snapshot, member, outcome, states)
        plans.append(_Plan(row, snapshot, _outdated(connection, name, snapshot), outcome))
    return plans


def _compare(name: str, before: Mapping[str, Position], after: Mapping[str, Position]) -> Replaced:
    none = Position(0)
    changes = [
        Change(symbol, before.get(symbol, none).quantity, after.get(symbol, none).quantity)
        for symbol in sorted({*before, *after})
        if before.get(symbol) != after.get(symbol)
    ]
    added, removed = len(after.keys() - before), len(before.keys() - after)
    outcome = Replaced(name, len(after), added, len(changes) - added - removed, removed, changes=changes)
    if 2 * removed > len(before):
        outcome.warnings.append(
            f"most of the book vanishes: {removed:,} of its {len(before):,} positions are not in the file"
        )
    for what in ("multiplier", "currency"):
        if lost := [
            s
            for s in after
            if getattr(before.get(s, none), what) not in (None, 1) and not getattr(after[s], what)
        ]:
            outcome.warnings.append(
                f"the last snapshot gave a {what} for {_some(lost)}, and this one does not"
            )
    return outcome


def _timed(
    connection: Connection,
    positions: dict[str, Position],
    as_of: AsOf,
    states: Mapping[str, SymbolState],
    calendars: Calendars,
    policy: Policy,
) -> Snapshot:
    def close(calendar: str, day: int) -> int:
        return calendars.get(calendar).sessions_between(day - 30, day)[-1].close

    if isinstance(as_of, datetime):
        ts, lives = nanos_of(as_of), read_lives(connection, states)
        ages = {symbol: ts - nanos_of(datetime.fromisoformat(live.ts)) for symbol, live in lives.items()}
        prices = {symbol: lives[symbol].close for symbol, age in ages.items() if abs(age) <= _FRESH_PRICE}
        return Snapshot(positions, ts, time_given=True, marks=prices)
    priced = [state for state in states.values() if state.bar_count]
    if as_of:
        used = {state.calendar for state in priced} or {policy.calendar or DEFAULT_CALENDAR}
        return Snapshot(
            positions, max(close(name, day_of(as_of)) for name in used), day_of(as_of), time_given=True
        )
    ends = {(a.calendar, a.last_day) for a in priced or states_since(connection, 0) if a.bar_count}
    if not ends:
        return Snapshot(positions, 0)
    newest = max(day for _, day in ends)
    return Snapshot(
        positions,
        max(close(*end) for end in ends),
        newest,
        {state.symbol: state.last_day for state in priced if state.last_day != newest},
        counted_on={a.symbol: max(a.last_day, a.open_day) for a in priced if a.symbol in positions},
    )


def _outdated(connection: Connection, name: str, new: Snapshot) -> list[int]:
    """The last import stands, but for a later one where both were given their times."""
    found = []
    for body in connection.scalars(
        select(snapshots.c.body).where(snapshots.c.book == name, snapshots.c.ts >= new.ts)
    ):
        old = msgspec.msgpack.decode(body, type=Snapshot)
        if old.ts > new.ts:
            kept = old.time_given and new.time_given
        else:  # it still tells the opening positions of symbols that have closed since
            kept = any(day < new.days.get(symbol, new.day or day) for symbol, day in old.days.items())
        found += [] if kept else [old.version]
    return found


def _cautions(
    snapshot: Snapshot, member: Member, outcome: Replaced, states: Mapping[str, SymbolState]
) -> list[str]:
    found = []
    if any(old.ts > snapshot.ts and old.time_given for old in member.snapshots) and snapshot.time_given:
        found.append("a snapshot with a later time stands, so this one tells only what was held before it")
    newest = max((day for day, _ in snapshot.closes.values()), default=None)
    if newest is not None and snapshot.ts // DAY > newest + LONG_AFTER:
        found.append(
            f"its time is long after the last stored close, of {iso_day(newest)}: "
            "it is taken to include every trade until then"
        )
    if snapshot.time_given:
        return found
    if later := sum(trade.ts > snapshot.ts and trade.quantity != 0 for trade in member.trades):
        found.append(
            f"{later:,} stored trade{'s' * (later > 1)} after its time will be added to it: "
            "if the file includes them, give --as-of"
        )
    trading = [c.symbol for c in outcome.changes if (a := states.get(c.symbol)) and a.open_day > a.last_day]
    if trading and member.snapshots:
        found.append(
            f"a session is open for {_some(trading)}, and the P&L counts the change as held since "
            "the last close: give today's trades with `trades import`, or this file's time with --as-of"
        )
    return found


def _some(symbols: list[str]) -> str:
    return ", ".join(symbols[:5]) + (f" and {len(symbols) - 5:,} more" if len(symbols) > 5 else "")
