"""`prune`."""

from typing import Annotated

from typer import Option

from rangerisk.errors import InputError
from rangerisk.times import parse_day
from rangerisk_connectors.cli.options import Config, Json, Store
from rangerisk_connectors.cli.output import print_json, say
from rangerisk_connectors.cli.queries import open_store


def prune(
    before: Annotated[str, Option(metavar="DATE", help="The first session to keep.")],
    dry_run: Annotated[bool, Option("--dry-run", help="Only count.")] = False,
    store: Store = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Drop old records, alerts and rejects. Bars, actions, trades, P&L and the latest records stay."""
    from rangerisk_connectors.service import retention

    if (day := parse_day("--before", before)) is None:
        raise InputError("--before takes a date such as 2024-05-31")
    with open_store(config, store) as database:
        pruned = retention.prune(database, day, dry_run)
    if as_json:
        print_json([{**pruned._asdict(), "dry_run": dry_run}])
        return
    print(f"{'would drop' if dry_run else 'dropped'} {pruned}")
    if pruned.alerts_kept:
        say(f"older alerts that stay, being still in force or undelivered: {pruned.alerts_kept:,}")
    for name in pruned.receivers_forgotten:
        say(f"{'would forget' if dry_run else 'forgot'} {name}, which no process has used for 30 days")
