"""`portfolio`: where the books stand, and what if."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rangerisk.books.records import CONFIDENCE, BookRecord
from rangerisk.books.what_if import WhatIf, parse_additions
from rangerisk.errors import InputError
from rangerisk_connectors.cli.books.tables import (
    amount,
    measure_of,
    print_books,
    print_components,
    say_reasons,
    share,
)
from rangerisk_connectors.cli.options import Config, Json, Store
from rangerisk_connectors.cli.output import print_json, print_table, say
from rangerisk_connectors.cli.tables import say_some

if TYPE_CHECKING:
    from rangerisk_connectors.settings import Settings
    from rangerisk_connectors.store.database import Database

Books = Annotated[list[str] | None, Argument(metavar="[BOOK]...", help="Default: all.")]
NO_BOOKS = "the store has no books yet: load some with `rangerisk positions import`"
_LARGEST_SHOWN = 10  # positions of each book, unless it is named


def portfolio(
    books: Books = None,
    add: Annotated[
        list[str] | None,
        Option(metavar="SYMBOL=QUANTITY", help="What if this were bought, or if negative sold."),
    ] = None,
    confidence: Annotated[float, Option(help="Of the VaR and ES.")] = CONFIDENCE,
    horizon: Annotated[int, Option(metavar="DAYS", help="Of the VaR and ES.")] = 1,
    pnl: Annotated[bool, Option("--pnl", help="With --json: each book's profit and loss instead.")] = False,
    every: Annotated[bool, Option("--all", help="Every session and revision.")] = False,
    store: Store = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Each book's VaR and ES, the use of its limit, and its profit and loss. Writes nothing."""
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database

    asked = bool(add) or (confidence, horizon) != (CONFIDENCE, 1)
    if pnl and every:
        raise InputError("give either --pnl or --all")
    if asked and (pnl or every):
        raise InputError("--add, --confidence and --horizon do not go with --pnl or --all")
    if add and len(books or ()) != 1:
        raise InputError("--add needs the name of one book")
    settings = load_settings(config, store=store)
    with Database(settings.store_url(), create=False) as database:
        if asked:
            _what_if(database, settings, books, parse_additions(add or ()), confidence, horizon, as_json)
        else:
            _standings(database, settings, books, pnl, every, as_json)


def chosen_books(database: "Database", settings: "Settings", books: list[str] | None) -> list[str]:
    from rangerisk_connectors.books.inputs import book_names
    from rangerisk_connectors.books.rows import book_versions

    with database.reading() as connection:
        if names := sorted(set(books or book_names(book_versions(connection), settings.policy()))):
            return names
    raise InputError(NO_BOOKS)


def _standings(
    database: "Database", settings: "Settings", books: list[str] | None, pnl: bool, every: bool, as_json: bool
) -> None:
    import msgspec

    from rangerisk_connectors.books.standing import Standing, current_standings
    from rangerisk_connectors.store.queries import record_history

    shown = latest = current_standings(database, settings.policy(), books or ())
    if every:
        past = (data for own in latest for data in record_history(database, own.record.book, "book"))
        shown = [Standing(msgspec.json.decode(data, type=BookRecord), None) for data in past]
    if as_json:
        print_json(filter(None, (own.pnl if pnl else own.record for own in shown)))
    elif shown:
        print_books(shown)
        for own in latest * (not every):
            print_components(*own, None if books else _LARGEST_SHOWN)
    if not latest:
        say(NO_BOOKS)
    say_reasons(latest)
    unpublished = (record.book for record, _ in latest if not record.revision)
    say_some(
        [f"{name}: these figures are not published yet; `rangerisk refit` does that" for name in unpublished]
    )
    if not books:
        unknown = sorted(settings.books.keys() - {record.book for record, _ in latest})
        say_some([f"the settings name a book {name!r} that has no positions" for name in unknown])


def _what_if(
    database: "Database",
    settings: "Settings",
    books: list[str] | None,
    added: dict[str, float],
    confidence: float,
    horizon: int,
    as_json: bool,
) -> None:
    from rangerisk_connectors.books.questions import LoadedBook
    from rangerisk_connectors.books.standing import Standing

    for name in chosen_books(database, settings, books):
        result = LoadedBook(database, settings.policy(), name).what_if(added, confidence, horizon)
        if as_json:
            print_json([result.published_form()])
        else:
            _print_change(result, bool(added))
            print_components(result.after, None, None if books else _LARGEST_SHOWN)
            print()
        say_reasons([Standing(result.after, None)])


def _print_change(result: WhatIf, traded: bool) -> None:
    after, change = result.after, result.change()
    labels = {
        "value": "value",
        "gross": "gross",
        "var": f"VaR {measure_of(after)}",
        "es": f"ES {measure_of(after)}",
    }
    rows = [
        [label, *(amount(getattr(record, name)) for record in result), amount(change[name], signed=True)]
        for name, label in labels.items()
    ]
    if after.limit:
        moved = "-" if change["utilization"] is None else f"{change['utilization']:+.0%}"
        rows.append(
            [f"use of {amount(after.limit)}", *(share(record.utilization) for record in result), moved]
        )
    title = " ".join(filter(None, (after.book, after.session, after.currency)))
    if traded:
        print_table([title, "before", "after", "change"], rows)
    else:
        print_table([title, ""], [row[:2] for row in rows])
