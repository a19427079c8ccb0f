"""`events`: scheduled releases, such as earnings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from rangerisk.errors import InputError
from rangerisk.times import iso_day, parse_day
from rangerisk_connectors.cli.actions import store_decision
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import Config, Json, Redis, Store
from rangerisk_connectors.cli.output import print_json, print_table
from rangerisk_connectors.cli.queries import Symbols, open_store
from rangerisk_connectors.cli.read_options import DatedFlags

if TYPE_CHECKING:
    from rangerisk.symbols.unit_of_work import UnitOfWork

app = Typer(help="Scheduled releases, such as earnings, for argarch-har.", no_args_is_help=True)


@app.command("import")
@with_shared_flags
def import_events(
    file: Annotated[Path, Argument(metavar="FILE", help="symbol,date, or a vendor's earnings calendar.")],
    replace: Annotated[
        bool, Option("--replace", help="Drop these symbols' coming dates that the file does not have.")
    ] = False,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
    *,
    reading: DatedFlags,
) -> None:
    """Add release dates, past and coming, and publish the records that they change."""
    from rangerisk_connectors.readers.releases import read_releases
    from rangerisk_connectors.settings import load_settings

    settings = load_settings(config, store=store, redis=redis)
    found, notes = read_releases(file, reading.options(settings))
    if None in found:
        raise InputError(f"{file} names no symbol: give --symbol, or its column with --columns symbol=COLUMN")
    dates = {symbol: days for symbol, days in found.items() if symbol}

    def record(unit: "UnitOfWork") -> list[str]:
        summary, *remarks = _record(unit, dates, replace)
        return [f"{file}: {summary}", *notes, *remarks]

    store_decision(settings, list(dates), record, as_json, create=True)


def _record(unit: "UnitOfWork", dates: dict[str, tuple[int, ...]], replace: bool) -> list[str]:
    """A summary, then remarks."""
    from rangerisk.symbols.releases import close_pairs, reads_releases, set_releases
    from rangerisk.wording import some

    added, dropped, unknown, unread, moved = 0, 0, [], [], []
    for symbol, days in dates.items():
        state = unit.state(symbol)
        before = set(state.releases)
        new = set(days) - before
        set_releases(unit, state, [*days, *(day for day in before if day <= state.last_day or not replace)])
        added, dropped = added + len(new), dropped + len(before - set(state.releases))
        if not state.bar_count:
            unknown.append(symbol)
        elif not reads_releases((state.policy or unit.policy.for_symbol(symbol)).spec):
            unread.append(symbol)
        moved += [
            f"{symbol} now has releases on {iso_day(one)} and {iso_day(other)}: "
            "if one of them has moved, import with --replace or use `events remove`"
            for one, other in close_pairs(state, new)
            if not {one, other} <= set(days)
        ]
    total = sum(map(len, dates.values()))
    return [
        f"{total:,} release dates, of which {added:,} are new"
        + f"; {dropped:,} were dropped" * bool(dropped),
        *[f"no bars yet for {some(unknown)}: the dates are kept for when there are"] * bool(unknown),
        *[f'the model of {some(unread)} does not read them: set model = "argarch-har" and refit']
        * bool(unread),
        *moved,
    ]


@app.command("remove")
def remove_events(
    symbol: Annotated[str, Argument(metavar="SYMBOL")],
    dates: Annotated[list[str], Argument(metavar="DATE...")],
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Take back dates that were wrong."""
    from rangerisk.symbols.releases import set_releases
    from rangerisk_connectors.settings import load_settings

    days = {day for date in dates if (day := parse_day("DATE", date)) is not None}

    def remove(unit: "UnitOfWork") -> list[str]:
        state = unit.existing(symbol)
        if absent := days - set(state.releases):
            raise InputError(f"{symbol} has no release on {iso_day(min(absent))}: see `events list`")
        set_releases(unit, state, set(state.releases) - days)
        return [f"{symbol} has {len(state.releases):,} release dates left"]

    store_decision(load_settings(config, store=store, redis=redis), [symbol], remove, as_json)


@app.command("list")
def list_events(
    symbols: Symbols = None, store: Store = None, config: Config = None, as_json: Json = False
) -> None:
    """The recorded release dates."""
    from rangerisk_connectors.store.queries import find_states

    with open_store(config, store) as database:
        states = find_states(database, symbols or ())
    rows = [(state.symbol, iso_day(day)) for state in states for day in state.releases]
    if as_json:
        print_json({"symbol": symbol, "date": date} for symbol, date in rows)
    else:
        print_table(("symbol", "date"), rows, (0, 1))
