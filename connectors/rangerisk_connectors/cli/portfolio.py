"""`positions` and `portfolio`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from rangerisk.books.records import BookRecord
from rangerisk.errors import InputError
from rangerisk.money import money
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import Config, Json, Redis, Store
from rangerisk_connectors.cli.output import print_json, print_table, say
from rangerisk_connectors.cli.read_options import (
    TableFlags,
)
from rangerisk_connectors.cli.tables import say_some

if TYPE_CHECKING:
    from rangerisk_connectors.books.positions import Replaced
    from rangerisk_connectors.books.standing import Standing

app = Typer(help="The positions of each book.", no_args_is_help=True)

_LARGEST_SHOWN = 10  # positions of each book, unless it is named


@app.command("import")
@with_shared_flags
def import_positions(
    file: Annotated[Path, Argument(metavar="FILE", help="book,symbol,quantity; a short is negative.")],
    prune: Annotated[bool, Option("--prune", help="Remove the books that the file does not name.")] = False,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
    *,
    reading: TableFlags,
) -> None:
    """Replace the positions of each book in the file, and publish its risk. All of it goes in, or none."""
    from rangerisk_connectors.books.positions import replace_positions
    from rangerisk_connectors.books.rows import book_records
    from rangerisk_connectors.readers.positions.files import read_positions
    from rangerisk_connectors.service.outputs import Outputs
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database

    settings = load_settings(config, store=store, redis=redis)
    wanted: dict[str, dict[str, float]] = {}
    for row in read_positions(file, reading.options(settings)):
        wanted.setdefault(row.book, {})[row.symbol] = row.quantity
    with Database(settings.store_url()) as database:
        outputs = Outputs(database, settings)
        outputs.books.flush()  # sessions that have finished are judged by the positions held in them
        outcomes = replace_positions(database, settings.policy(), wanted, prune)
        if as_json:
            print_json(outcomes)
        say_some([_describe(outcome) for outcome in outcomes])
        outputs.flush()
        with database.reading() as connection:
            _say_reasons([record for record in book_records(connection) if record.book in wanted])


@app.command("remove")
def remove(
    books: Annotated[list[str], Argument(metavar="BOOK...")],
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
) -> None:
    """Take books out of the store, Redis and the metrics. Their past records and alerts stay."""
    from rangerisk_connectors.books.positions import remove_books
    from rangerisk_connectors.service.outputs import Outputs
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database

    settings = load_settings(config, store=store, redis=redis)
    with Database(settings.store_url(), create=False) as database:
        remove_books(database, books)
        say_some([f"{book} is removed" for book in books])
        Outputs(database, settings).flush()


def portfolio(
    books: Annotated[list[str] | None, Argument(metavar="[BOOK]...", help="Default: all.")] = None,
    pnl: Annotated[bool, Option("--pnl", help="With --json: each book's profit and loss instead.")] = False,
    every: Annotated[bool, Option("--all", help="Every session and revision.")] = False,
    store: Store = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Each book's one-day 99% VaR and ES, the use of its limit, and its profit and loss."""
    import msgspec

    from rangerisk_connectors.books.standing import Standing, current_standings
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database
    from rangerisk_connectors.store.queries import record_history

    if pnl and every:
        raise InputError("give either --pnl or --all")
    settings = load_settings(config, store=store)
    with Database(settings.store_url(), create=False) as database:
        standings = current_standings(database, settings.policy(), books or ())
        latest = [own.record for own in standings]
        if every:
            past = (data for record in latest for data in record_history(database, record.book, "book"))
            standings = [Standing(msgspec.json.decode(data, type=BookRecord), None) for data in past]
    if as_json:
        print_json(filter(None, (own.pnl if pnl else own.record for own in standings)))
    elif standings:
        print_books(standings)
        for record in latest * (not every):
            _print_components(record, None if books else _LARGEST_SHOWN)
    if not latest:
        say("the store has no books yet: load some with `rangerisk positions import`")
    _say_reasons(latest)
    unpublished = (record.book for record in latest if not record.revision)
    say_some(
        [f"{name}: these figures are not published yet; `rangerisk refit` does that" for name in unpublished]
    )
    if not books:
        unknown = sorted(settings.books.keys() - {record.book for record in latest})
        say_some([f"the settings name a book {name!r} that has no positions" for name in unknown])


def print_books(standings: "Sequence[Standing]") -> None:
    headers = [
        "book",
        "session",
        "status",
        "currency",
        "value",
        "VaR 99%",
        "ES 99%",
        "limit",
        "used",
        "P&L",
        "P&L as of",
    ]
    rows = []
    for record, pnl in standings:
        amounts = map(_amount, (record.value, record.var, record.es, record.limit))
        used = "-" if record.utilization is None else f"{record.utilization:.0%}"
        when = (
            "-"
            if pnl is None
            else f"{pnl.session} close"
            if pnl.closed
            else f"{pnl.ts[:19].replace('T', ' ')}Z"
        )
        row = [record.book, record.session or "-", record.status, record.currency or "-", *amounts, used]
        rows.append([*row, _amount(pnl.pnl if pnl else None), when])
    print_table(headers, rows, left=(0, 1, 2, 3, 10))


def _print_components(record: BookRecord, most: int | None) -> None:
    largest = sorted(record.components, key=lambda component: -abs(component.es))[:most]
    rows = [
        [c.symbol, f"{c.quantity:,.10g}", *map(_amount, (c.value, c.own_var, c.es))]
        + [f"{c.es / record.es:.0%}" if record.es else "-"]
        for c in largest
    ]
    rows += [
        [s.symbol, f"{s.quantity:,.10g}", *["unknown"] * 3, "-"] for s in record.incomplete if not s.charged
    ]
    print()
    print_table([record.book, "quantity", "value", "VaR alone", "part of ES", "share"], rows)
    if rest := len(record.components) - len(largest):
        print(f"and {rest:,} more: name the book to list them all")


def _amount(value: float | None) -> str:
    return "-" if value is None else money(value)


def _say_reasons(records: Sequence[BookRecord]) -> None:
    say_some([f"{record.book} ({record.status}): {record.reason}" for record in records if record.reason])


def _describe(outcome: "Replaced") -> str:
    if not outcome.positions:
        return f"{outcome.book}: removed" if outcome.removed else f"{outcome.book}: no positions, so no book"
    held = f"{outcome.positions:,} position{'s' * (outcome.positions > 1)}"
    counts = (f"{n:,} {what}" for what in ("added", "changed", "removed") if (n := getattr(outcome, what)))
    return f"{outcome.book}: {held} ({', '.join(counts) or 'as before'})"
