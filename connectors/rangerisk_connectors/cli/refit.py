"""`refit`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rangerisk.errors import InputError
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import (
    Calendar,
    Config,
    Json,
    ModelFlags,
    Redis,
    Store,
)
from rangerisk_connectors.cli.output import print_json, say
from rangerisk_connectors.cli.progress import Progress
from rangerisk_connectors.cli.tables import print_records, say_some

if TYPE_CHECKING:
    from rangerisk.symbols.state import SymbolState
    from rangerisk.symbols.unit_of_work import UnitOfWork

_MOST_ROWS = 50


@with_shared_flags
def refit(
    symbols: Annotated[list[str] | None, Argument(metavar="[SYMBOL]...", help="Default: all.")] = None,
    calendar: Calendar = None,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
    *,
    choices: ModelFlags,
) -> None:
    """The nightly job: estimate, forecast and publish. A record that has not changed is not sent again."""
    from rangerisk_connectors.service.runtime import Runtime
    from rangerisk_connectors.settings import load_settings

    settings = load_settings(config, store=store, redis=redis, calendar=calendar, **vars(choices))

    def choose(unit: "UnitOfWork") -> "list[SymbolState]":
        if symbols:
            return list(map(unit.existing, set(symbols)))
        return [state for state in unit.states.values() if not state.only_scheduled]

    with Runtime(settings, create=False) as runtime:
        with Progress() as progress, runtime.outputs:
            pin = calendar if symbols else None
            states = runtime.refit(choose, pin, lambda done, total: progress(f"fitted {done:,} of {total:,}"))
        if not states:
            raise InputError("there is no symbol to refit: load bars with `rangerisk history import`")
        show_states(states, as_json)
        runtime.outputs.flush()


def show_states(states: "list[SymbolState]", as_json: bool) -> None:
    """The records that a command has left, and the symbols that have none."""
    records = [state.record for state in states if state.record and not state.retired]
    if as_json:
        print_json(records)
    elif len(records) > _MOST_ROWS:
        say(f"{len(records):,} symbols have a record: `rangerisk var` lists them")
        say_some([f"{record.symbol}: {record.reason}" for record in records if record.status != "ok"])
    elif records:
        print_records(records)
    say_some([f"{state.symbol} has no new record: {state.problem}" for state in states if state.problem])
