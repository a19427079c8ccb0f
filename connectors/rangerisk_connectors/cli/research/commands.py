"""`fit`, `backtest` and `compare`: research on daily files, with no store needed."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rangerisk.errors import InputError
from rangerisk.spec import MODELS_WITH_ORDERS, ModelSpec, check_choice
from rangerisk.volatility.models import MODELS
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import Model
from rangerisk_connectors.cli.output import print_json, say
from rangerisk_connectors.cli.research.options import Study, Trial

if TYPE_CHECKING:
    from rangerisk_connectors.settings import Settings

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Daily bars: files, or folders of them.")]

USUAL_RIVALS = ("rgarch", "argarch", "garch-x", "carr", "gjr", "egarch", "ewma")
_COMPARE_REFIT = 20


@with_shared_flags
def fit(files: Files, model: Model = None, *, study: Study) -> None:
    """Estimate a model on daily bars, with standard errors and diagnostics."""
    from rangerisk.evaluation.summary import summarize
    from rangerisk_connectors.cli.research.batch import Batch, warn
    from rangerisk_connectors.cli.research.tables import print_fit

    settings = study.settings(model=model)
    spec, (start, end), batch = _spec(study, settings), study.dates, Batch(study, settings)
    for result in batch.each(files, lambda days: summarize(spec, days, start, end, study.window is None)):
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
    *,
    trial: Trial,
    study: Study,
) -> None:
    """Judge a model's VaR and variance out of sample, or those that a store published."""
    from rangerisk.evaluation.backtest import run_backtest
    from rangerisk.evaluation.scores import score
    from rangerisk_connectors.cli.research.batch import Batch, warn
    from rangerisk_connectors.cli.research.tables import print_backtests
    from rangerisk_connectors.reports.page import check_destination, write_backtests

    settings, plan = study.settings(model=model, tail=trial.tail, store=store), trial.plan(study, 1)
    check_destination(trial.report)
    batch = Batch(study, settings, plan.against)
    if store:
        from rangerisk_connectors.cli.research.published import published_tracks, refuse_model_flags

        refuse_model_flags(model, study, trial)
        tracks = published_tracks(settings.store_url(), names or [], plan, batch)
    elif names:
        spec = _spec(study, settings)
        tracks = batch.each(list(map(Path, names)), lambda days: run_backtest(spec, days, plan, batch.run))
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
    from rangerisk_connectors.cli.research.tables import print_ranking
    from rangerisk_connectors.reports.page import check_destination, write_comparisons

    check_choice("loss", loss, tuple(LOSSES))
    settings, plan = study.settings(model="rgarch", tail=trial.tail), trial.plan(study, _COMPARE_REFIT)
    check_destination(trial.report)
    specs, batch = _rivals(models, study, settings.spec), Batch(study, settings, plan.against)
    rankings = []
    for entries, left_out in batch.each(
        files, lambda days: compare_models(specs, days, plan, loss, batch.run)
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


def _spec(study: Study, settings: "Settings") -> ModelSpec:
    from rangerisk.evaluation.history import with_external
    from rangerisk.volatility.model import model_for

    (spec,) = with_external([settings.spec], study.external is not None)
    if study.proxy and model_for(spec).proxy is None:
        say(f"warning: {spec.model} takes no proxy, so --proxy has no effect")
    return spec


def _rivals(chosen: list[str] | None, study: Study, base: ModelSpec) -> dict[str, ModelSpec]:
    """By label. The proxy and the orders in `base` go to the rivals that can take them."""
    from rangerisk.evaluation.comparison import BASELINE
    from rangerisk.evaluation.history import with_external
    from rangerisk.volatility.model import model_for

    usual = (*USUAL_RIVALS, *["garch-x:external"] * bool(study.external))
    labels = [label.strip() for text in chosen or usual for label in text.split(",") if label.strip()]
    specs = {}
    for label in [BASELINE, *(one for word in labels for one in (MODELS if word == "all" else [word]))]:
        name, _, proxy = label.partition(":")
        p, q = (base.p, base.q) if name in MODELS_WITH_ORDERS else (1, 1)
        specs[label] = replace(base, model=name, proxy=proxy or base.proxy, p=p, q=q)
        if proxy and model_for(specs[label]).proxy is None:
            raise InputError(f"{name} takes no proxy, so there is no {label}")
    return dict(zip(specs, with_external(list(specs.values()), study.external is not None), strict=True))
