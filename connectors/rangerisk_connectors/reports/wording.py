"""Results as tables and plain sentences, for the terminal and the page alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from rangerisk.evaluation.coverage import BASEL_DAYS, FEWEST_FOR_A_LIGHT, LEAST_ES_BREACHES
from rangerisk.evaluation.scores import BacktestResult

if TYPE_CHECKING:
    from rangerisk.evaluation.comparison import Entry

SIGNIFICANCE = 0.05
_FEWEST_EXPECTED = 2.5  # breaches in a Basel year; with fewer, passing a test says next to nothing


class Table(NamedTuple):
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


class Finding(NamedTuple):
    verdict: str  # pass, fail, watch or note
    text: str


def figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else figure(value, ".3f")


def model_name(model: str, proxy: str | None) -> str:
    return f"{model}:{proxy}" if proxy else model


def subject(results: Sequence[BacktestResult]) -> str:
    tails = " or ".join(sorted({result.tail for result in results}))  # a store's symbols can differ in it
    return f"{results[0].horizon}-day {results[0].confidence * 100:g}% VaR with the {tails} tail"


def coverage_table(results: Sequence[BacktestResult]) -> Table:
    unit = "days" if results[0].horizon == 1 else "periods"
    return Table(
        ("symbol", "model", unit, "breaches", "rate", "Kupiec p", "Christoffersen p", "Basel", "ES p"),
        [
            (
                *(r.symbol, model_name(r.model, r.proxy), f"{r.days:,}", f"{r.breaches:,}"),
                *(f"{r.breach_rate:.2%}", p_value(r.kupiec_p), p_value(r.christoffersen_p)),
                *(r.traffic_light or "-", p_value(r.es_p)),
            )
            for r in results
        ],
    )


def loss_table(results: Sequence[BacktestResult]) -> Table:
    return Table(
        ("symbol", "quantile loss", "QLIKE", "MSE", "RMSE", "MAE", "LL", "log-likelihood"),
        [
            (
                *(r.symbol, f"{r.quantile_loss:.3e}", figure(r.qlike, ".4f")),
                *(figure(error, ".3e") for error in (r.mse, r.rmse, r.mae)),
                *(figure(r.ll, ".3f"), f"{r.predictive_loglik:.4f}"),
            )
            for r in results
        ],
    )


def ranking_table(entries: Sequence["Entry"]) -> Table:
    tests = "DM p", "RV p", "SPA p", "MCS p"
    return Table(
        ("model", entries[0].standing.loss, "gain", *tests, "slope", "slope p", "breaches", "Kupiec p"),
        [
            (
                s.label + " *" * s.in_mcs,
                f"{s.mean_loss:.4f}" if abs(s.mean_loss) > 0.1 else f"{s.mean_loss:.3e}",
                figure(None if s.gain_percent is None else s.gain_percent / 100, "+.1%"),
                *map(p_value, (s.diebold_mariano_p, s.rivers_vuong_p, s.spa_p, s.mcs_p)),
                *(figure(s.regression_slope, ".3g"), p_value(s.regression_p)),
                *(f"{r.breach_rate:.2%}", p_value(r.kupiec_p)),
            )
            for s, r in ((entry.standing, entry.result) for entry in entries)
        ],
    )


def backtest_findings(result: BacktestResult) -> list[Finding]:
    unit, expected = "days" if result.horizon == 1 else "periods", result.days * (1 - result.confidence)
    found = [_rate_finding("Losses", result.breaches, expected, result.kupiec_p)]
    if result.short_breaches is not None and result.short_kupiec_p is not None:
        found.append(
            _rate_finding("A short position's losses", result.short_breaches, expected, result.short_kupiec_p)
        )
    found.append(
        _tested(
            result.independence_p,
            "Nothing shows that one breach depends on the one before",
            "Breaches are not independent, as when the VaR reacts too slowly",
            "Christoffersen's independence",
        )
    )
    if result.es_p is None or result.es_ratio is None:
        found.append(Finding("note", f"The ES cannot be tested on fewer than {LEAST_ES_BREACHES} breaches."))
    else:
        size = f"Losses beyond the VaR averaged {result.es_ratio:.2f} times the ES"
        found.append(
            _tested(
                result.es_p,
                f"{size}, which does not show it to be too low",
                f"{size}, so it is too low",
                "McNeil-Frey",
            )
        )
    if result.traffic_light is None:
        found.append(
            Finding("note", f"There is no Basel traffic light on fewer than {FEWEST_FOR_A_LIGHT} {unit}.")
        )
    else:
        found.append(
            Finding(
                {"green": "pass", "yellow": "watch", "red": "fail"}[result.traffic_light],
                f"The Basel traffic light is {result.traffic_light}: {result.recent_breaches} of the last "
                f"{min(result.days, BASEL_DAYS)} {unit} breached.",
            )
        )
    if expected < _FEWEST_EXPECTED:
        found.append(Finding("watch", f"On only {result.days} {unit}, a poor VaR can pass these tests too."))
    return found


def ranking_findings(entries: Sequence["Entry"]) -> list[Finding]:
    standings = [entry.standing for entry in entries]
    best = standings[0]

    def named(test: str) -> str:
        passing = (s.label for s in standings if (p := getattr(s, test)) is not None and p < SIGNIFICANCE)
        return ", ".join(passing) or "none"

    gain = f", {best.gain_percent:.1f}% below that of garch" if best.gain_percent else ""
    kept = ", ".join(standing.label for standing in standings if standing.in_mcs)
    sentences = (
        f"{best.label} has the lowest {best.loss} loss{gain}.",
        f"Cannot be told from the best (90% model confidence set, MCS): {kept}.",
        f"Forecast better than garch (Diebold-Mariano, DM): {named('diebold_mariano_p')}.",
        f"Fit these days better than garch in sample (Rivers-Vuong, RV): {named('rivers_vuong_p')}.",
        f"Beaten by at least one other model (superior predictive ability, SPA): {named('spa_p')}.",
        f"Largest gains over garch vary with the last day's variance (slope): {named('regression_p')}.",
    )
    return [Finding("note", sentence) for sentence in sentences]


def _rate_finding(whose: str, breaches: int, expected: float, p: float) -> Finding:
    count = (
        f"{whose} passed the VaR {breaches:,} time{'s' * (breaches != 1)} against {expected:,.1f} expected"
    )
    fault = "low" if breaches > expected else "high"
    return _tested(p, f"{count}, which chance can explain", f"{count}, so it is too {fault}", "Kupiec")


def _tested(p: float, passed: str, failed: str, test: str) -> Finding:
    verdict, text = ("pass", passed) if p >= SIGNIFICANCE else ("fail", failed)
    return Finding(verdict, f"{text} ({test} p {p_value(p)}).")
