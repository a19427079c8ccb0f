"""`actions` and `retire`: what a person decides about a symbol."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from rangerisk.errors import InputError
from rangerisk.times import day_of, iso_day, parse_day
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import Config, Json, Redis, Store
from rangerisk_connectors.cli.output import print_json, print_table
from rangerisk_connectors.cli.queries import Symbols, open_store
from rangerisk_connectors.cli.read_options import (
    DatedFlags,
)
from rangerisk_connectors.cli.refit import show_states
from rangerisk_connectors.cli.tables import say_some

if TYPE_CHECKING:
    from rangerisk.symbols.state import SymbolState
    from rangerisk.symbols.unit_of_work import UnitOfWork
    from rangerisk_connectors.settings import Settings

app = Typer(help="Splits and cash dividends.", no_args_is_help=True)


@app.command("import")
@with_shared_flags
def import_actions(
    file: Annotated[
        Path, Argument(metavar="FILE", help="symbol,date,split,dividend; split 2 is two new for one.")
    ],
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
    *,
    reading: DatedFlags,
) -> None:
    """Record actions, before or after their ex-dates. A row replaces any for its symbol and date."""
    from rangerisk.grouping import grouped
    from rangerisk.symbols.decisions import record_actions
    from rangerisk.symbols.state import Action
    from rangerisk_connectors.readers.actions import read_actions
    from rangerisk_connectors.settings import load_settings

    settings = load_settings(config, store=store, redis=redis)
    rows = read_actions(file, reading.options(settings))
    by_symbol = grouped(rows, lambda row: row.symbol)

    def record(unit: "UnitOfWork") -> list[str]:
        total, remarks = 0, []
        for name, own in by_symbol.items():
            state = unit.state(name)
            actions = [Action(day_of(row.date), row.split, row.dividend) for row in own]
            changed, said = record_actions(unit, state, actions)
            total += changed
            remarks += said + [f"{name} has no bars yet: its actions are kept for when it has"] * (
                not state.bar_count
            )
        return [f"{file}: {len(rows):,} actions, of which {total:,} are new or changed", *remarks]

    store_decision(settings, list(by_symbol), record, as_json, create=True)


@app.command("settle")
def settle(
    symbol: Annotated[str, Argument(metavar="SYMBOL")],
    split: Annotated[
        float | None, Option(help="It was a split of so many new shares for each old one.")
    ] = None,
    true_move: Annotated[bool, Option("--true-move", help="The price really moved.")] = False,
    new_listing: Annotated[
        bool, Option("--new-listing", help="The ticker is now another's, whose history starts there.")
    ] = False,
    day: Annotated[
        str | None, Option("--date", metavar="DATE", help="Which gap, if there are several.")
    ] = None,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Say what an overnight gap under review was."""
    from rangerisk.symbols.decisions import settle_new_listing, settle_split, settle_true_move
    from rangerisk_connectors.settings import load_settings

    if (split is not None) + true_move + new_listing != 1:
        raise InputError("give either --split N or --true-move, or else --new-listing")
    if split is not None and not 0 < split < math.inf:
        raise InputError("--split is new shares for each old one: 2 for two-for-one, 0.1 for one-for-ten")
    when = parse_day("--date", day)

    def decide(unit: "UnitOfWork") -> list[str]:
        state = unit.existing(symbol)
        if split:
            gap, verdict = settle_split(unit, state, when, split), f"a split of {split:g}"
        elif true_move:
            gap, verdict = settle_true_move(unit, state, when), "a true move"
        else:
            gap, verdict = settle_new_listing(unit, state, when), "the start of a new listing"
        return [f"{symbol}'s gap on {iso_day(gap.day)} is now {verdict}"]

    store_decision(load_settings(config, store=store, redis=redis), [symbol], decide, as_json)


@app.command("list")
def list_actions(
    symbols: Symbols = None, store: Store = None, config: Config = None, as_json: Json = False
) -> None:
    """The recorded actions."""
    from rangerisk_connectors.store.queries import find_states

    with open_store(config, store) as database:
        states = find_states(database, symbols or ())
    names = ("symbol", "date", "split", "dividend")
    rows = [(a.symbol, iso_day(one.day), one.split, one.dividend) for a in states for one in a.actions]
    if as_json:
        print_json(dict(zip(names, row, strict=True)) for row in rows)
    else:
        print_table(
            names, ([name, day, f"{split:g}", f"{cash:g}"] for name, day, split, cash in rows), (0, 1)
        )


def retire(
    symbols: Annotated[list[str], Argument(metavar="SYMBOL...")],
    undo: Annotated[bool, Option("--undo", help="Bring them back.")] = False,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Take symbols out of Redis and the metrics, and refuse their ticks. Their history stays."""
    from rangerisk.symbols import decisions
    from rangerisk_connectors.settings import load_settings

    def decide(unit: "UnitOfWork") -> list[str]:
        for state in map(unit.existing, symbols):
            (decisions.reinstate if undo else decisions.retire)(unit, state)
        return [f"{symbol} is {'back' if undo else 'retired'}" for symbol in symbols]

    store_decision(load_settings(config, store=store, redis=redis), symbols, decide, as_json)


def store_decision(
    settings: "Settings",
    symbols: list[str],
    decide: "Callable[[UnitOfWork], list[str]]",
    as_json: bool,
    create: bool = False,
) -> None:
    """Store a decision together with the records that it changes."""
    from rangerisk_connectors.service.runtime import Runtime

    with Runtime(settings, create) as runtime:

        def work(unit: "UnitOfWork") -> "tuple[list[str], list[SymbolState]]":
            return decide(unit), runtime.restate(unit, symbols)

        remarks, restated = runtime.transact(work)
        say_some(remarks)
        show_states(restated, as_json)
        runtime.outputs.flush()
