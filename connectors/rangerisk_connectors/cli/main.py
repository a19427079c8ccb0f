"""The `rangerisk` command."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from rangerisk.errors import RangeRiskError
from rangerisk_connectors.cli import (
    actions,
    demo,
    events,
    history,
    init,
    inspect,
    prune,
    queries,
    refit,
    relay,
    replay,
    review,
    run,
    serve,
)
from rangerisk_connectors.cli.books import imports, portfolio, questions
from rangerisk_connectors.cli.output import log_as_a_command, say
from rangerisk_connectors.cli.research import commands as research
from rangerisk_connectors.cli.research import simulate

app = typer.Typer(
    help="Streaming Range-GARCH Value-at-Risk.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


command: Callable[..., None]
for command in (
    init.init,
    demo.demo,
    refit.refit,
    replay.replay,
    run.run,
    serve.serve,
    replay.produce,
    demo.demo_feed,
):
    app.command()(command)
for command in (inspect.inspect, relay.relay):
    app.command()(command)
for command in (queries.var, queries.alerts, queries.rejects, queries.status, actions.retire, prune.prune):
    app.command()(command)
for command in (research.fit, research.backtest, research.compare, simulate.simulate):
    app.command()(command)
app.add_typer(history.app, name="history")
app.add_typer(actions.app, name="actions")
app.add_typer(events.app, name="events")
app.add_typer(review.app, name="review")
app.add_typer(imports.positions_app, name="positions")
app.add_typer(imports.trades_app, name="trades")
for command in (portfolio.portfolio, questions.stress, questions.explain, questions.report):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("rangerisk"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    log_as_a_command()


def main() -> None:
    try:
        app()
    except RangeRiskError as error:
        say(f"error: {error}")
        sys.exit(1)


if __name__ == "__main__":
    main()
