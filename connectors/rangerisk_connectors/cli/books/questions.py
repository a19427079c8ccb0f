"""`stress`, `explain` and `report`."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rangerisk.errors import InputError
from rangerisk.policy import Scenario
from rangerisk_connectors.cli.books.portfolio import Books, chosen_books
from rangerisk_connectors.cli.books.tables import amount
from rangerisk_connectors.cli.options import Config, Json, Store
from rangerisk_connectors.cli.output import print_json, print_table, say
from rangerisk_connectors.cli.tables import say_some

if TYPE_CHECKING:
    from rangerisk.books.explain import Explanation
    from rangerisk.books.stress import StressResult

_MOST_POSITIONS = 30


def _date(text: str) -> Any:
    return Option(formats=["%Y-%m-%d"], metavar="DATE", help=text)


def stress(
    books: Books = None,
    start: Annotated[datetime | None, _date("Replay the moves from the close before this day.")] = None,
    end: Annotated[datetime | None, _date("To the close of this day.")] = None,
    shock: Annotated[
        list[str] | None,
        Option(metavar="SYMBOL=-10%", help="Move this symbol or pattern; others follow by their betas."),
    ] = None,
    scenario: Annotated[
        list[str] | None, Option(metavar="NAME", help="An episode, or a scenario of the settings.")
    ] = None,
    store: Store = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """What each book would make or lose. Default: the named scenarios and its worst stored days."""
    from rangerisk.books.stress import asked_scenario
    from rangerisk_connectors.books.standing import current_standings
    from rangerisk_connectors.books.stressing import Stresser, named_scenarios
    from rangerisk_connectors.cli.books.tables import say_reasons
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database

    settings = load_settings(config, store=store)
    policy = settings.policy()
    scenarios: dict[str, Scenario] = named_scenarios(policy, scenario) if scenario else {}
    scenarios |= asked_scenario(start and start.date(), end and end.date(), shock or ())
    with Database(settings.store_url(), create=False) as database:
        stresser = Stresser(database)
        for standing in current_standings(database, policy, chosen_books(database, settings, books)):
            record = standing.record
            results, skipped = (
                (stresser.run(record, scenarios), []) if scenarios else stresser.usual(record, policy)
            )
            if as_json:
                print_json(results)
            elif results:
                _print_stress(results, in_detail=len(scenarios) == 1)
            say_some([f"{record.book}: not run, {why}" for why in skipped])
            say_reasons([standing])


def explain(books: Books = None, store: Store = None, config: Config = None, as_json: Json = False) -> None:
    """Why each book's VaR changed since the previous session."""
    from rangerisk_connectors.books.questions import LoadedBook
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database

    settings, faults = load_settings(config, store=store), []
    with Database(settings.store_url(), create=False) as database:
        for name in chosen_books(database, settings, books):
            try:
                book = LoadedBook(database, settings.policy(), name)
                found = book.explain()
            except InputError as error:
                faults.append(str(error))
                continue
            if as_json:
                print_json([found])
            else:
                _print_explanation(found)
            say_some([f"{name}: {note}" for note in (*found.notes, book.record.reason) if note])
    if faults:
        raise InputError("; ".join(faults))


def report(
    books: Books = None,
    output: Annotated[Path, Option(metavar="FILE.html", help="Where to write it.")] = Path("report.html"),
    store: Store = None,
    config: Config = None,
) -> None:
    """The morning report: one page that works offline and prints."""
    from rangerisk_connectors.reports.morning import write_report
    from rangerisk_connectors.reports.page import check_destination
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database

    check_destination(output, "--output")
    settings = load_settings(config, store=store)
    with Database(settings.store_url(), create=False) as database:
        write_report(output, database, settings.policy(), books or ())
    say(f"wrote {output}")


def _print_stress(results: "Sequence[StressResult]", in_detail: bool) -> None:
    rows = []
    for own in results:
        worst = own.positions[0] if own.positions and own.positions[0].pnl < 0 else None
        loser = f"{worst.symbol} {amount(worst.pnl)}" if worst else "-"
        rows.append([own.scenario, own.described, amount(own.pnl, signed=True), loser, own.caveat])
    first = results[0]
    print_table(
        [first.book, "moves", f"P&L {first.currency or ''}".strip(), "largest loss", ""],
        rows,
        left=(0, 1, 3, 4),
    )
    if in_detail:
        largest = sorted(first.positions, key=lambda own: -abs(own.pnl))[:_MOST_POSITIONS]
        rows = [
            [
                own.symbol,
                amount(own.value),
                f"{own.move:+.2%}",
                amount(own.pnl, signed=True),
                own.note or own.source,
            ]
            for own in sorted(largest, key=lambda own: own.pnl)
        ]
        rows += [[symbol, "unknown", "-", "-", "left out"] for symbol in first.left_out]
        print()
        print_table(["symbol", "value", "move", "P&L", "from"], rows, left=(0, 4))
        if rest := len(first.positions) - len(largest):
            print(f"and {rest:,} more: --json lists them all")
    print()


def _print_explanation(found: "Explanation") -> None:
    rows = [[f"VaR for {found.session_before}", amount(found.var_before)]]
    rows += [[f"  {cause}", amount(part, signed=True)] for cause, part in found.parts.items()]
    print_table([found.book, found.currency or ""], [*rows, [f"VaR for {found.session}", amount(found.var)]])
    if found.movers:
        print()
        print_table(
            ["symbol", "quantity before", "quantity", "part of ES before", "part of ES"],
            [
                [
                    m.symbol,
                    f"{m.quantity_before:,.12g}",
                    f"{m.quantity:,.12g}",
                    amount(m.es_before),
                    amount(m.es),
                ]
                for m in found.movers
            ],
        )
    print()
