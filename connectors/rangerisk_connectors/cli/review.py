"""`review`: the material doubts, and a person's word that the input is true."""

import math
import shlex
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer
from typer.core import TyperGroup

from rangerisk.times import iso_day, parse_day
from rangerisk_connectors.cli.actions import store_decision
from rangerisk_connectors.cli.options import Config, Json, Redis, Store
from rangerisk_connectors.cli.output import plain, print_json, print_table, say
from rangerisk_connectors.cli.queries import Symbols, open_store

if TYPE_CHECKING:
    from rangerisk.symbols.state import Doubt
    from rangerisk.symbols.unit_of_work import UnitOfWork


class _ListsByDefault(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, args if args[:1] in (["accept"], ["--help"]) else ["list", *args])


app = Typer(
    cls=_ListsByDefault,
    help="The doubts that hold symbols in review. `review [SYMBOL]... [--store S] [--json]` lists them.",
)


@app.command("list", hidden=True)
def list_doubts(
    symbols: Symbols = None, store: Store = None, config: Config = None, as_json: Json = False
) -> None:
    """Each material doubt, with the one-day 99% VaR on both readings and the commands that settle it."""
    from rangerisk_connectors.store.queries import find_states

    with open_store(config, store) as database:
        states = [state for state in find_states(database, symbols or ()) if not state.retired]
    rows = [_row(state.symbol, doubt) for state in states for doubt in state.open_doubts]
    if as_json:
        print_json(rows)
    elif rows:
        print_table(
            ("symbol", "date", "kind", "VaR as given", "other reading"),
            ([r["symbol"], r["date"], r["kind"], _share(r["var"]), _share(r["other_var"])] for r in rows),
            left=(0, 1, 2),
        )
        for row in rows:
            print("\n" + "\n  ".join(map(plain, [f"{row['symbol']}: {row['message']}", *row["settle"]])))
    else:
        say("no doubt is open")
    if waiting := sum(state.due is not None for state in states):
        say(f"{waiting:,} of the symbols await `rangerisk refit`, which weighs their doubts")


@app.command("accept")
def accept(
    symbol: Annotated[str, Argument(metavar="SYMBOL")],
    day: Annotated[str | None, Option("--date", metavar="DATE", help="Only that day's doubts.")] = None,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Say that the input is true as it stands. The doubt does not come back."""
    from rangerisk.symbols.decisions import accept_doubts
    from rangerisk_connectors.settings import load_settings

    when = parse_day("--date", day)

    def decide(unit: "UnitOfWork") -> list[str]:
        return [
            f"accepted for {symbol}: {d.message}" for d in accept_doubts(unit, unit.existing(symbol), when)
        ]

    store_decision(load_settings(config, store=store, redis=redis), [symbol], decide, as_json)


def _row(symbol: str, doubt: "Doubt") -> dict[str, Any]:
    from rangerisk.market.splits import nearest_split
    from rangerisk.symbols.bar_checks import GAP, is_split_like

    def command(words: str, *flags: str) -> str:
        options = ["--date", iso_day(doubt.day), *flags]
        rest = [*options, "--", symbol] if symbol.startswith("-") else [symbol, *options]
        return f"rangerisk {words} {shlex.join(rest)}"

    commands = [command("review accept")]
    if doubt.kind == GAP:
        split = nearest_split(doubt.size) if is_split_like(doubt) else math.exp(-doubt.size)
        commands += [
            command("actions settle", "--split", f"{split:.6g}"),
            command("actions settle", "--new-listing"),
        ]
    return {
        "symbol": symbol,
        "kind": doubt.kind,
        "date": iso_day(doubt.day),
        "message": doubt.message,
        "var": doubt.var,
        "other_var": doubt.other_var,
        "settle": commands,
    }


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.2%}"
