"""The newest prices of a few symbols, straight from their checkpoints. The mirror lags on a large market."""

from collections.abc import Collection
from typing import Any

from rangerisk.errors import InputError
from rangerisk.intraday.table import restored
from rangerisk.times import iso_day, iso_time
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.saved_sessions import read_sessions
from rangerisk_connectors.store.sql_store import states_named

_MOST_SYMBOLS = 200


def newest_prices(database: Database, symbols: Collection[str], confidence: float) -> list[dict[str, Any]]:
    """For those with an open session. The move and the VaR used are as in a live record."""
    if len(symbols) > _MOST_SYMBOLS or any("\0" in symbol for symbol in symbols):
        raise InputError(f"ask for at most {_MOST_SYMBOLS} symbols, with no NUL in their names")
    with database.reading() as connection:
        saved = read_sessions(connection, symbols)
        states = {state.symbol: state for state in states_named(connection, symbols)}
    found = []
    for own in saved:
        session, state = restored(own.state), states[own.symbol]
        if not session["ticks"]:
            continue
        price, move, used = float(session["close"]), None, None
        if (record := state.record) and state.forecast and state.forecast.as_of < session["day"]:
            level = record.level(confidence)
            move = price / record.reference_price - 1 if record.reference_price > 0 else None
            var = level.var if move and move < 0 else level.var_short
            used = abs(move) / var if move is not None and var else None
        when = {"liveSession": iso_day(int(session["day"])), "ts": iso_time(session["close_ts"])}
        found.append({"symbol": own.symbol, "price": price, "move": move, "used": used, **when})
    return found
