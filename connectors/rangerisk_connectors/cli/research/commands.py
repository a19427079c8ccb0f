"""`fit`, `backtest` and `compare`: research on daily files, with no store needed."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rangerisk.errors import InputError
from rangerisk.spec import check_choice
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import Model
from rangerisk_connectors.cli.output import print_json, say
from rangerisk_connectors.cli.research.options import USUAL_RIVALS, Study, Trial

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Daily bars: files, or folders of them.")]

_COMPARE_REFIT = 20


@with_shared_flags
def fit(files: Files, model: Model = None, *, study: Study) -> None:
    """Estimate a model on daily bars, with standard errors and diagnostics."""
    from rangerisk.evaluation.summary import summarize
    from rangerisk_connectors.cli.research.batch import Batch, warn
    from rangerisk_connectors.cli.research.choices import Choices
    from rangerisk_connectors.cli.research.tables import print_fit

    settings = study.settings(model=model)
    choices, (start, end), batch = Choices(study, settings, model, None), study.dates, Batch(study, settings)
    choices.check(choices.spec)
    for result in batch.each(
        files,
        lambda days: summarize(choices.spec(days.symbol), days, start, end, study.window is None),
        choices.coming_sessions,
    ):
        warn(result.symbol, result.warnings)
        if study.as_json:
            print_json([result])
        else:
            print_fit(result)
    batch.finish()


@with_shared_flags
def backtest(
    names: Annotated[
        list[str] | None,
        Argument(metavar="FILE...", help="Daily bars; with --store, symbols (default: all)."),
    ] = None,
    model: Model = None,
    store: Annotated[
        str | None, Option(metavar="PATH|URL", help="Judge what this store published, in place of files.")
    ] = None,
    book: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Judge this stored book's present exposures over history."),
    ] = None,
    *,
    trial: Trial,
    study: Study,
) -> None:
    """Judge a model's VaR and variance out of sample, those that a store published, or a book's."""
    from rangerisk.evaluation.backtest import run_backtest
    from rangerisk.evaluation.scores import score
    from rangerisk_connectors.cli.research.batch import Batch, warn
    from rangerisk_connectors.cli.research.choices import Choices
    from rangerisk_connectors.cli.research.tables import print_backtests
    from rangerisk_connectors.reports.page import check_destination, write_backtests

    settings, plan = study.settings(model=model, tail=trial.tail, store=store), trial.plan(study, 1)
    check_destination(trial.report)
    batch = Batch(study, settings, plan.against)
    if book:
        from rangerisk_connectors.cli.research.books import book_tracks
        from rangerisk_connectors.cli.research.published import refuse_model_flags

        refuse_model_flags(
            model, study, replace(trial, horizon=1), "--book uses the symbols' own models, refitted daily"
        )
        if names:
            raise InputError("give either --book, or files or symbols")
        tracks = book_tracks(settings, book, plan, batch)
    elif store:
        from rangerisk_connectors.cli.research.published import published_tracks, refuse_model_flags

        refuse_model_flags(model, study, trial)
        tracks = published_tracks(settings.store_url(), names or [], plan, batch)
    elif names:
        choices = Choices(study, settings, model, trial.tail)
        choices.check(choices.spec)
        tracks = batch.each(
            list(map(Path, names)),
            lambda days: run_backtest(choices.spec(days.symbol), days, plan, batch.run),
        )
    else:
        raise InputError("give files of daily bars, or --store to judge what a store published")
    results, drawn = [], []
    for track in tracks:
        warn(track.symbol, track.warnings)
        results.append(score(track))
        if trial.report:
            drawn.append(track)
        if study.as_json:
            print_json(results[-1:])
    if results and not study.as_json:
        print_backtests(results)
    if trial.report and results:
        write_backtests(trial.report, drawn, results, batch.failures)
        say(f"wrote {trial.report}")
    batch.finish()


@with_shared_flags
def compare(
    files: Files,
    models: Annotated[
        list[str] | None,
        Option(
            "--model",
            "--models",
            metavar="NAME[:PROXY],...",
            help=f"The rivals of garch, or all (default: {', '.join(USUAL_RIVALS)}).",
        ),
    ] = None,
    loss: Annotated[str, Option(help="What to rank by: qlike, quantile, mse, mae or ll.")] = "qlike",
    *,
    trial: Trial,
    study: Study,
) -> None:
    """Rank models out of sample, and test whether their differences are more than luck."""
    from msgspec.structs import asdict

    from rangerisk.evaluation.comparison import compare_models
    from rangerisk.evaluation.losses import LOSSES
    from rangerisk_connectors.cli.research.batch import Batch, warn
    from rangerisk_connectors.cli.research.choices import Choices
    from rangerisk_connectors.cli.research.tables import print_ranking
    from rangerisk_connectors.reports.page import check_destination, write_comparisons

    check_choice("loss", loss, tuple(LOSSES))
    settings, plan = study.settings(model="rgarch", tail=trial.tail), trial.plan(study, _COMPARE_REFIT)
    check_destination(trial.report)
    choices, batch = Choices(study, settings, None, trial.tail), Batch(study, settings, plan.against)
    choices.check(lambda symbol: choices.rivals(models, symbol))
    rankings = []
    for entries, left_out in batch.each(
        files, lambda days: compare_models(choices.rivals(models, days.symbol), days, plan, loss, batch.run)
    ):
        if trial.report:
            rankings.append((entries, left_out))
        warn(entries[0].result.symbol, [*(text for e in entries for text in e.result.warnings), *left_out])
        if study.as_json:
            print_json(asdict(entry.result) | asdict(entry.standing) for entry in entries)
        else:
            print_ranking(entries)
    if trial.report and rankings:
        write_comparisons(trial.report, rankings, batch.failures)
        say(f"wrote {trial.report}")
    batch.finish()
