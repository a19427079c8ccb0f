"""The `rangerisk` command."""

import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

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

# Every command, under the task that `--help` lists it by.
_TASKS: dict[str, dict[str, Callable[..., None] | typer.Typer]] = {
    "Start": {"demo": demo.demo, "init": init.init, "simulate": simulate.simulate},
    "Daily files to a VaR": {
        "history": history.app,
        "events": events.app,
        "refit": refit.refit,
        "var": queries.var,
    },
    "Correct the input": {"review": review.app, "actions": actions.app, "retire": actions.retire},
    "Ticks": {
        "inspect": inspect.inspect,
        "replay": replay.replay,
        "run": run.run,
        "produce": replay.produce,
        "relay": relay.relay,
        "demo-feed": demo.demo_feed,
    },
    "Books": {
        "positions": imports.positions_app,
        "trades": imports.trades_app,
        "portfolio": portfolio.portfolio,
        "stress": questions.stress,
        "explain": questions.explain,
        "report": questions.report,
    },
    "Watch and maintain": {
        "status": queries.status,
        "alerts": queries.alerts,
        "rejects": queries.rejects,
        "serve": serve.serve,
        "prune": prune.prune,
    },
    "Research": {"fit": research.fit, "backtest": research.backtest, "compare": research.compare},
}


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        widest = max(map(len, self.commands))
        for task, names in _TASKS.items():
            rows = [(name.ljust(widest), self.commands[name].get_short_help_str(200)) for name in names]
            with formatter.section(task):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_ByTask,
    help="Streaming Range-GARCH Value-at-Risk.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in _TASKS.values():
    for name, command in commands.items():
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)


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
