"""Writes a report: one HTML file that needs no network."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rangerisk.errors import InputError
from rangerisk.evaluation.losses import LOSSES
from rangerisk.evaluation.scores import BacktestResult
from rangerisk.evaluation.track import Track
from rangerisk_connectors.reports import charts, wording
from rangerisk_connectors.reports.charts import Chart
from rangerisk_connectors.reports.wording import Finding, Table

if TYPE_CHECKING:
    from rangerisk.evaluation.comparison import Entry


class Section(NamedTuple):
    symbol: str
    result: BacktestResult
    findings: list[Finding]
    tables: list[Table]
    charts: list[Chart]


def check_destination(path: Path | None, flag: str = "--report") -> None:
    """Before a long run. The suffix keeps a slip of the hand from overwriting a file of bars."""
    if path is None:
        return
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{flag} takes the name of an .html file, not {path}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")


def write_backtests(
    path: Path, tracks: Sequence[Track], results: Sequence[BacktestResult], failures: Sequence[str]
) -> None:
    sections = []
    for track, result in zip(tracks, results, strict=True):
        drawn = [charts.band_chart(track), charts.volatility_chart({"forecast": track})]
        drawn += [charts.parameter_chart(track)] if track.params else []
        findings = wording.backtest_findings(result) + _cautions(result.warnings)
        sections.append(Section(result.symbol, result, findings, [], drawn))
    _write(
        path, "Backtest", [wording.coverage_table(results), wording.loss_table(results)], sections, failures
    )


def write_comparisons(
    path: Path, rankings: Sequence[tuple[list["Entry"], list[str]]], failures: Sequence[str]
) -> None:
    from rangerisk.evaluation.comparison import BASELINE

    sections = []
    for entries, left_out in rankings:
        best, tracks = entries[0], {entry.standing.label: entry.track for entry in entries}
        loss, label = LOSSES[best.standing.loss], best.standing.label
        gains = {name: loss(tracks[BASELINE]) - loss(one) for name, one in tracks.items()}
        drawn = [
            charts.gain_chart(best.track.day, gains),
            charts.volatility_chart(tracks),
            charts.band_chart(best.track, f"Returns against the VaR of {label}"),
            charts.parameter_chart(best.track, f"Parameters of {label} over time"),
        ]
        findings = wording.ranking_findings(entries)
        findings += [
            Finding(verdict, f"{label}: {text}") for verdict, text in wording.backtest_findings(best.result)
        ]
        findings += _cautions([*(text for entry in entries for text in entry.result.warnings), *left_out])
        sections.append(
            Section(best.result.symbol, best.result, findings, [wording.ranking_table(entries)], drawn)
        )
    _write(path, "Model comparison", [], sections, failures)


def _cautions(warnings: Sequence[str]) -> list[Finding]:
    return [Finding("watch", f"Caution: {warning}.") for warning in dict.fromkeys(warnings)]


def _write(
    path: Path, title: str, tables: list[Table], sections: list[Section], failures: Sequence[str]
) -> None:
    from jinja2 import Environment, StrictUndefined
    from plotly.offline import get_plotlyjs

    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(source)
    page = template.render(
        title=title,
        subject=wording.subject([section.result for section in sections]),
        tables=tables,
        sections=sections,
        failures=failures,
        plotly=get_plotlyjs(),
    )
    write_page(path, page)


def write_page(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
