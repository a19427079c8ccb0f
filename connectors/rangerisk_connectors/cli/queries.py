"""`var`, `alerts`, `rejects` and `status`: the commands that only read the store."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from typer import Argument, Option

from rangerisk.errors import InputError
from rangerisk.records import ALERT_KINDS, Alert, VarRecord
from rangerisk.times import iso_day, parse_day
from rangerisk_connectors.cli.options import Config, Json, Store
from rangerisk_connectors.cli.output import print_json, print_table, say
from rangerisk_connectors.cli.tables import print_alerts, print_records, say_some

if TYPE_CHECKING:
    from rangerisk_connectors.store.database import Database

Symbols = Annotated[list[str] | None, Argument(metavar="[SYMBOL]...", help="Default: all.")]
Last = Annotated[int | None, Option("--last", min=1, help="Only so many of the latest.")]
_decode_record = msgspec.json.Decoder(VarRecord).decode


def open_store(config: Path | None, store: str | None) -> "Database":
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database

    return Database(load_settings(config, store=store).store_url(), create=False)


def var(
    symbols: Symbols = None,
    every: Annotated[bool, Option("--all", help="Every session and revision.")] = False,
    confidence: Annotated[float, Option(help="The level that the table shows; --json has them all.")] = 0.99,
    output: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write every level to a .csv, .xlsx or .parquet file instead."),
    ] = None,
    store: Store = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """The latest VaR record of each symbol."""
    from rangerisk_connectors.store.queries import find_states, record_history
    from rangerisk_connectors.store.status import attention_needed

    with open_store(config, store) as database:
        states = find_states(database, symbols or ())
        if every:
            stored = (data for state in states for data in record_history(database, state.symbol))
            records: Any = stored if as_json and not output else list(map(_decode_record, stored))
        else:
            records = [state.record for state in states if state.record and not state.retired]
        if as_json:
            print_json(records)
        elif records and not output:
            print_records(records, confidence, every)
    missing, outdated = [], []
    for state in states:
        if state.retired:
            missing += [f"{state.symbol} is retired: --all shows its records"] * bool(symbols and not every)
        elif state.only_scheduled and not symbols:
            continue
        elif state.record is None and (found := attention_needed(state)):
            missing.append(f"{state.symbol} has no record: {found[1]}")
        elif state.problem or state.record and state.record.as_of != iso_day(state.last_day):
            outdated.append(
                f"{state.symbol}'s record is out of date: {state.problem or 'run `rangerisk refit`'}"
            )
    say_some(outdated)
    if symbols and missing:
        raise InputError("\n".join(missing))
    say_some(missing if states else ["the store has no symbols yet"])
    if output:
        from rangerisk_connectors.reports.feed_file import write_feed

        say(f"wrote {write_feed(output, records):,} rows to {output}")


def alerts(
    subjects: Annotated[list[str] | None, Argument(metavar="[SYMBOL|BOOK]...", help="Default: all.")] = None,
    kind: Annotated[str | None, Option(help=", ".join(ALERT_KINDS))] = None,
    start: Annotated[str | None, Option(metavar="DATE", help="From this session on.")] = None,
    last: Last = None,
    store: Store = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Past alerts, oldest first."""
    from rangerisk_connectors.store.queries import past_alerts

    if kind not in (None, *ALERT_KINDS):
        raise InputError(f"unknown kind {kind!r}: choose from {', '.join(ALERT_KINDS)}")
    since = "" if (first := parse_day("--start", start)) is None else iso_day(first)
    with open_store(config, store) as database:
        stored = past_alerts(database, subjects or (), kind, since, last)
    if as_json:
        print_json(stored)
    elif stored:
        print_alerts(sorted(map(msgspec.json.Decoder(Alert).decode, stored), key=lambda alert: alert.ts))
    else:
        say("no alerts")


def rejects(
    reason: Annotated[str | None, Option(help="Only this one; `status` counts each.")] = None,
    last: Last = None,
    store: Store = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Input that was not used, with the reason. The table shows the last 50 unless told otherwise."""
    from rangerisk_connectors.store.queries import kept_rejects

    with open_store(config, store) as database:
        kept = list(kept_rejects(database, reason, last or (None if as_json else 50)))
    if as_json:
        print_json(kept)
    elif kept:
        names = ("reason", "origin", "raw", "detail")
        print_table(
            names, ([str(reject[name] or "")[:120] for name in names] for reject in kept), left=range(4)
        )
    else:
        say("no rejects are kept")


def status(store: Store = None, config: Config = None, as_json: Json = False) -> None:
    """Health, lag, and rejects by reason."""
    from rangerisk_connectors.store.queries import find_states
    from rangerisk_connectors.store.status import store_status

    with open_store(config, store) as database:
        state = store_status(database, find_states(database), time.time_ns())
    if as_json:
        print_json([state])
        return
    tables = {name: state.pop(name) for name in ("feeds", "partitions", "receivers", "attention")}
    print_table(
        ["item", "value"], ([name.replace("_", " "), _cell(value)] for name, value in state.items()), (0, 1)
    )
    for rows in filter(None, tables.values()):
        names = [name for name in rows[0] if name != "schema"]
        print()
        print_table(names, ([_cell(row[name]) for name in names] for row in rows), left=range(len(names)))


def _cell(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {count:,}" for name, count in value.items()) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value or "-")
