"""`positions` and `trades`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from rangerisk.errors import InputError
from rangerisk_connectors.cli.books.tables import say_reasons
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import Config, Json, Redis, Store
from rangerisk_connectors.cli.output import print_json, say
from rangerisk_connectors.cli.read_options import DateFormat, TableFlags, Timezone
from rangerisk_connectors.cli.tables import say_some

if TYPE_CHECKING:
    from rangerisk_connectors.books.positions import Replaced
    from rangerisk_connectors.books.trades import Booked
    from rangerisk_connectors.store.database import Database

positions_app = Typer(help="The positions of each book.", no_args_is_help=True)
trades_app = Typer(help="Trades, which add to a book's last snapshot of positions.", no_args_is_help=True)

DryRun = Annotated[bool, Option("--dry-run", help="Print what would change, and write nothing.")]
_CHANGES_SHOWN = 10  # for each book
_FAR = 20.0  # times the stored close: another unit, not a market's move


@dataclass(frozen=True)
class ExportFlags(TableFlags):
    ignored: Annotated[
        list[str] | None,
        Option("--ignore-column", metavar="NAME", help="Leave this column out. May be repeated."),
    ] = None
    timezone: Timezone = None


@positions_app.command("import")
@with_shared_flags
def import_positions(
    file: Annotated[
        Path, Argument(metavar="FILE", help="book,symbol,quantity, or a broker's or fund's export.")
    ],
    book: Annotated[str | None, Option(metavar="NAME", help="The book to put all of the file in.")] = None,
    as_of: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="When it was taken; a date means its close. Default: each symbol's last stored close.",
        ),
    ] = None,
    dry_run: DryRun = False,
    prune: Annotated[bool, Option("--prune", help="Remove the books that the file does not name.")] = False,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
    *,
    reading: ExportFlags,
) -> None:
    """Replace the positions of each book in the file, and publish its risk. All of it goes in, or none."""
    from rangerisk_connectors.books.positions import preview_positions, replace_positions
    from rangerisk_connectors.readers.positions.files import read_positions
    from rangerisk_connectors.service.outputs import Outputs
    from rangerisk_connectors.settings import load_settings

    settings = load_settings(config, store=store, redis=redis)
    options = reading.options(settings)
    when = _parse_time(as_of, options.timezone) if as_of else None
    listing = read_positions(file, options, book, reading.ignored or ())
    say_some(listing.notes)
    with _opened(settings.store_url(), dry_run) as database:
        outputs = Outputs(database, settings)
        if not dry_run:
            outputs.books.flush()  # sessions that have finished are judged by the positions held in them
        apply = preview_positions if dry_run else replace_positions
        outcomes = apply(database, settings.policy(), listing.books, prune, when)
        if as_json:
            print_json(outcomes)
        for outcome in outcomes:
            _describe_snapshot(outcome, listed=len(outcomes) <= _CHANGES_SHOWN)
        say_some(_price_warnings(database, listing.prices))
        if dry_run:
            say("this was a dry run: nothing was written")
        else:
            outputs.flush()
            _say_standing(database, listing.books)


@positions_app.command("remove")
def remove(
    books: Annotated[list[str], Argument(metavar="BOOK...")],
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
) -> None:
    """Take books and their trades out of the store, Redis and the metrics. Past records and alerts stay."""
    from rangerisk_connectors.books.positions import remove_books
    from rangerisk_connectors.service.outputs import Outputs
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database

    settings = load_settings(config, store=store, redis=redis)
    with Database(settings.store_url(), create=False) as database:
        remove_books(database, settings.policy(), books)
        say_some([f"{book} is removed" for book in books])
        Outputs(database, settings).flush()


@dataclass(frozen=True)
class TradeFlags(ExportFlags):
    date_format: DateFormat = None


@trades_app.command("import")
@with_shared_flags
def import_trades(
    file: Annotated[
        Path, Argument(metavar="FILE", help="id,book,symbol,ts,quantity,price; a sale is negative.")
    ],
    book: Annotated[
        str | None, Option(metavar="NAME", help="The book, where the file does not name it.")
    ] = None,
    dry_run: DryRun = False,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
    *,
    reading: TradeFlags,
) -> None:
    """Add trades, or correct those with the same id, and restate the sessions that they fall in."""
    from rangerisk_connectors.books.trades import book_trades, preview_trades
    from rangerisk_connectors.readers.positions.trades import read_trades
    from rangerisk_connectors.service.outputs import Outputs
    from rangerisk_connectors.settings import load_settings

    settings = load_settings(config, store=store, redis=redis)
    trades, notes = read_trades(file, reading.options(settings), book, reading.ignored or ())
    say_some(notes)
    with _opened(settings.store_url(), dry_run) as database:
        if dry_run:
            with database.reading() as connection:
                outcomes = preview_trades(connection, trades)
        else:
            with database.writing() as (connection, version):
                outcomes = book_trades(database, connection, version, settings.policy(), trades)
        if as_json:
            print_json(outcomes)
        for outcome in outcomes:
            _describe_trades(outcome)
        if dry_run:
            say("this was a dry run: nothing was written")
        else:
            Outputs(database, settings).flush()
            _say_standing(database, {trade.book for trade in trades})


def _opened(store: str, dry_run: bool) -> "Database":
    """A dry run makes no store, and with none it compares with an empty one."""
    import atexit
    from tempfile import TemporaryDirectory

    from rangerisk_connectors.store.database import Database, NoStore

    try:
        return Database(store, create=not dry_run)
    except NoStore:
        folder = TemporaryDirectory()
        atexit.register(folder.cleanup)
        return Database(f"{folder.name}/empty.db")


def _parse_time(text: str, timezone: str | None) -> datetime | date:
    from rangerisk_connectors.readers.values.zone_names import find_zone

    try:
        when = datetime.fromisoformat(text) if ":" in text else date.fromisoformat(text)
    except ValueError:
        when = date.min
    if not 1980 <= when.year < 2100:
        raise InputError(f"--as-of takes a date or a time such as 2024-03-08T14:00-05:00, not {text!r}")
    if isinstance(when, datetime) and when.tzinfo is None:
        if timezone is None:
            raise InputError(f"--as-of {text} has no zone: end it with Z or an offset, or give --timezone")
        return when.replace(tzinfo=find_zone(timezone))
    return when


def _describe_snapshot(outcome: "Replaced", listed: bool) -> None:
    if not outcome.positions and not outcome.as_of:
        lines = [
            f"{outcome.book}: removed" if outcome.removed else f"{outcome.book}: no positions, so no book"
        ]
    else:
        held = f"{outcome.positions:,} position{'s' * (outcome.positions != 1)}"
        counts = (
            f"{n:,} {what}" for what in ("added", "changed", "removed") if (n := getattr(outcome, what))
        )
        when = (
            f"as of {outcome.as_of[:19].replace('T', ' ')}Z"
            if outcome.as_of
            else "from before any stored bar"
        )
        lines = [f"{outcome.book}: {held} ({', '.join(counts) or 'as before'}), {when}"]
    if listed:
        lines += [
            f"  {c.symbol}: {c.before:,.12g} -> {c.after:,.12g}" for c in outcome.changes[:_CHANGES_SHOWN]
        ]
        if len(outcome.changes) > _CHANGES_SHOWN:
            lines.append(f"  and {len(outcome.changes) - _CHANGES_SHOWN:,} more: --json lists them all")
    say("\n".join([*lines, *(f"warning: {outcome.book}: {text}" for text in outcome.warnings)]))


def _describe_trades(outcome: "Booked") -> None:
    counts = (
        f"{n:,} {what}" for what in ("added", "corrected", "unchanged") if (n := getattr(outcome, what))
    )
    total = outcome.added + outcome.corrected + outcome.unchanged
    say(f"{outcome.book}: {total:,} trade{'s' * (total != 1)} ({', '.join(counts)})")
    say_some([f"warning: {outcome.book}: {text}" for text in outcome.warnings])


def _price_warnings(database: "Database", prices: Mapping[str, float]) -> Sequence[str]:
    from rangerisk.market.bars import unpack
    from rangerisk_connectors.books.inputs import read_states

    with database.reading() as connection:
        states = read_states(connection, prices)
    closes = {s: float(unpack(state.last_bar)["close"][0]) for s, state in states.items() if state.bar_count}
    return [
        f"warning: the file prices {symbol} at {prices[symbol]:g} and the store at {close:g}, "
        "which is what counts: check its currency and multiplier"
        for symbol, close in sorted(closes.items())
        if close > 0 and not 1 / _FAR < prices[symbol] / close < _FAR
    ]


def _say_standing(database: "Database", names: Collection[str]) -> None:
    from rangerisk_connectors.books.standing import published_standings

    with database.reading() as connection:
        standings = published_standings(connection)
    say_reasons([own for own in standings if own.record.book in names or own.record.includes])
