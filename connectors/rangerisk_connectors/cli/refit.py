"""`refit`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rangerisk.errors import InputError
from rangerisk_connectors.cli.options import (
    Calendar,
    Config,
    Json,
    Mean,
    Model,
    Proxy,
    Redis,
    Returns,
    Store,
    Tail,
    Window,
    model_choices,
)
from rangerisk_connectors.cli.output import print_json, say
from rangerisk_connectors.cli.progress import Progress
from rangerisk_connectors.cli.tables import print_records, say_some

if TYPE_CHECKING:
    from rangerisk.symbols.state import Account
    from rangerisk.symbols.unit_of_work import Ledger

_MOST_ROWS = 50


def refit(
    symbols: Annotated[list[str] | None, Argument(metavar="[SYMBOL]...", help="Default: all.")] = None,
    model: Model = None,
    proxy: Proxy = None,
    tail: Tail = None,
    mean: Mean = None,
    returns: Returns = None,
    window: Window = None,
    calendar: Calendar = None,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """The nightly job: estimate, forecast and publish. A record that has not changed is not sent again."""
    from rangerisk_connectors.service.runtime import Runtime
    from rangerisk_connectors.settings import load_settings

    choices = model_choices(model, proxy, tail, mean, returns, window)
    settings = load_settings(config, store=store, redis=redis, calendar=calendar, **choices)

    def choose(ledger: "Ledger") -> "list[Account]":
        return list(map(ledger.existing, set(symbols)) if symbols else ledger.accounts.values())

    with Runtime(settings, create=False) as runtime:
        with Progress() as progress, runtime.outputs:
            pin = calendar if symbols else None
            accounts = runtime.refit(
                choose, pin, lambda done, total: progress(f"fitted {done:,} of {total:,}")
            )
        if not accounts:
            raise InputError("there is no symbol to refit: load bars with `rangerisk history import`")
        show_accounts(accounts, as_json)
        runtime.outputs.flush()


def show_accounts(accounts: "list[Account]", as_json: bool) -> None:
    """The records that a command has left, and the symbols that have none."""
    records = [account.record for account in accounts if account.record and not account.retired]
    if as_json:
        print_json(records)
    elif len(records) > _MOST_ROWS:
        say(f"{len(records):,} symbols have a record: `rangerisk var` lists them")
        say_some([f"{record.symbol}: {record.reason}" for record in records if record.status != "ok"])
    elif records:
        print_records(records)
    say_some(
        [f"{account.symbol} has no new record: {account.problem}" for account in accounts if account.problem]
    )
