"""`history import` and `history export`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from rangerisk.errors import InputError
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import Calendar, Config, Json, Redis, Store
from rangerisk_connectors.cli.output import print_json, say
from rangerisk_connectors.cli.progress import Progress
from rangerisk_connectors.cli.read_options import (
    ReadFlags,
)
from rangerisk_connectors.cli.tables import say_some

app = Typer(help="Daily bars in and out of the store.", no_args_is_help=True)

_MOST_DESCRIBED = 50  # files; of more, only those with a repair or a skipped row
_EXPORTED = ("open", "high", "low", "close", "realized_variance", "bipower_variation", "ticks")


@app.command("import")
@with_shared_flags
def import_history(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Daily bars: files, or folders of them.")],
    calendar: Calendar = None,
    adjusted: Annotated[
        str | None,
        Option(
            metavar="none|splits|dividends|all", help="What the prices already allow for (default: detected)."
        ),
    ] = None,
    adjusted_through: Annotated[
        str | None,
        Option(metavar="DATE", help="The last action that they allow for (default: the last bar)."),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Report what would change, and change nothing.")
    ] = False,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
    *,
    reading: ReadFlags,
) -> None:
    """Load daily bars. Either all of the files go in, or none."""
    from rangerisk_connectors.readers.bars.many_daily import read_each_daily
    from rangerisk_connectors.readers.discover import expand_paths
    from rangerisk_connectors.service.importer import Adjusted, import_files
    from rangerisk_connectors.settings import load_settings

    settings = load_settings(config, store=store, redis=redis, calendar=calendar)
    options = reading.options(settings)
    claim, paths = Adjusted.parse(adjusted, adjusted_through), expand_paths(files)
    read, faults = [], []
    with Progress() as progress:
        for number, file in enumerate(read_each_daily(paths, options), 1):
            progress(f"read {number:,} of {len(paths):,} files")
            if isinstance(file, InputError):
                faults.append(str(file))
            else:
                read.append(file)
    if faults:
        raise InputError("\n".join([*faults, "nothing was imported"]))
    for file in read:
        if file.notes or len(read) <= _MOST_DESCRIBED:
            say(file.summary())

    with import_files(settings, read, claim, calendar, dry_run) as outcomes:
        if as_json:
            print_json(outcomes)
        say_some([f"{outcome.symbol}: {remark}" for outcome in outcomes for remark in outcome.remarks])
        added, changed, same = (
            sum(getattr(o, name) for o in outcomes) for name in ("added", "changed", "unchanged")
        )
        verb = "would store" if dry_run else "stored"
        say(f"{verb} {added:,} new bars and {changed:,} changed; {same:,} were there already")
        if not dry_run and (restated := sum(outcome.restated for outcome in outcomes)):
            say(f"published a restated record for {restated:,} of the symbols")
        if not dry_run and any(outcome.added and not outcome.restated for outcome in outcomes):
            say("next: `rangerisk refit` publishes their VaR")


@app.command("export")
def export_history(
    symbol: Annotated[str, Argument(metavar="SYMBOL")],
    store: Store = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Print a symbol's stored bars as CSV."""
    from rangerisk.market.bars import IMPORTED, ONE_PRICE, PARTIAL, unpack
    from rangerisk.times import iso_day
    from rangerisk_connectors.readers.export import write_csv
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database
    from rangerisk_connectors.store.queries import find_states
    from rangerisk_connectors.store.sql_store import SqlStore

    with Database(load_settings(config, store=store).store_url(), create=False) as database:
        find_states(database, [symbol])
        bars = unpack(SqlStore(database).read_bars([symbol]).get(symbol, b""))
    table = {
        "date": map(iso_day, bars["day"].tolist()),
        **{name: bars[name].tolist() for name in _EXPORTED},
        "coverage": [round(share, 4) for share in bars["coverage"].tolist()],
        "partial": (bars["flags"] & PARTIAL != 0).tolist(),
        "source": ["import" if flags & IMPORTED else "ticks" for flags in bars["flags"].tolist()],
        "one_price": (bars["flags"] & ONE_PRICE != 0).tolist(),
    }
    rows = zip(*table.values(), strict=True)
    if as_json:
        print_json(dict(zip(table, row, strict=True)) for row in rows)
    else:
        write_csv(sys.stdout, list(table), rows)
