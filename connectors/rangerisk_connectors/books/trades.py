"""Puts trades into the store. An id counts once in its book, so a trade that comes again replaces itself."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import asdict, replace
from sqlalchemy import Connection, func, select

from rangerisk.books.holdings import Trade
from rangerisk.grouping import grouped
from rangerisk.market.bars import unpack
from rangerisk.policy import Policy
from rangerisk.times import DAY, iso_day
from rangerisk_connectors.books.inputs import read_states
from rangerisk_connectors.books.positions import LONG_AFTER, mark_changed
from rangerisk_connectors.books.rows import BookRow, read_row
from rangerisk_connectors.store.database import Database, in_batches
from rangerisk_connectors.store.tables import snapshots, trades

_FAR = 3.0  # times the last close: a slip of the decimal mark, or pounds for pence
_RECENT = 30  # days


class Booked(Struct):
    """What an import does to one book's trades."""

    book: str
    added: int = 0
    corrected: int = 0
    unchanged: int = 0
    warnings: list[str] = []


def book_trades(
    database: Database, connection: Connection, version: int, policy: Policy, given: Sequence[Trade]
) -> list[Booked]:
    """Within a write. Of several with one id, the last stands."""
    outcomes = []
    for outcome, row, fresh in _plans(connection, given):
        if fresh:
            database.upsert(connection, trades, [asdict(trade) | {"version": version} for trade in fresh])
            mark_changed(database, connection, row, policy, version)
        outcomes.append(outcome)
    return outcomes


def preview_trades(connection: Connection, given: Sequence[Trade]) -> list[Booked]:
    return [outcome for outcome, _, _ in _plans(connection, given)]


def _plans(connection: Connection, given: Sequence[Trade]) -> list[tuple[Booked, BookRow, list[Trade]]]:
    plans = []
    for name, own in sorted(grouped(given, lambda trade: trade.book).items()):
        latest = {trade.id: trade for trade in own}
        query = select(*(trades.c[field] for field in Trade.__struct_fields__)).where(trades.c.book == name)
        found = (connection.execute(query.where(trades.c.id.in_(batch))) for batch in in_batches(latest))
        stored = {one.id: Trade(*one) for some in found for one in some}
        outcome, fresh = Booked(name), []
        for trade in latest.values():
            old = stored.get(trade.id)
            if old and replace(old, version=0, earliest=0) == trade:
                outcome.unchanged += 1
            else:
                outcome.added, outcome.corrected = (
                    outcome.added + (old is None),
                    outcome.corrected + bool(old),
                )
                fresh.append(replace(trade, earliest=min(trade.ts, old.earliest if old else trade.ts)))
        row = read_row(connection, name) or BookRow(name)
        if repeats := len(own) - len(latest):
            outcome.warnings.append(f"{repeats:,} of its ids come again, and the last row of each stands")
        outcome.warnings += _cautions(connection, row, fresh) if fresh else []
        plans.append((outcome, row, fresh))
    return plans


def _cautions(connection: Connection, row: BookRow, fresh: list[Trade]) -> list[str]:
    found = [] if row.version else ["the store has no such book, so it starts with no positions"]
    taken = connection.scalar(select(func.max(snapshots.c.ts)).where(snapshots.c.book == row.name)) or 0
    if early := sum(trade.ts <= taken for trade in fresh):
        found.append(
            f"{early:,} of the trades are no later than its snapshot, which is taken to include them"
        )
    states, far = read_states(connection, {trade.symbol for trade in fresh}), []
    ahead = []
    for trade in fresh:
        if (state := states.get(trade.symbol)) and state.bar_count and trade.quantity:
            close = float(unpack(state.last_bar)["close"][0])
            recent = abs(trade.ts // DAY - state.last_day) < _RECENT
            if recent and close > 0 and not 1 / _FAR < trade.price / close < _FAR:
                far.append(
                    f"trade {trade.id} is at {trade.price:g}, and {trade.symbol} last closed at {close:g}"
                )
            if trade.ts // DAY > state.last_day + LONG_AFTER:
                ahead.append(trade)
    if ahead:
        found.append(
            f"{len(ahead):,} of the trades are dated long after the last stored close, as {ahead[0].id} is "
            f"on {iso_day(ahead[0].ts // DAY)}: they are held now, and in no P&L until then"
        )
    return found + far
