"""The research commands' results at the terminal."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rangerisk.evaluation.scores import BacktestResult
from rangerisk_connectors.cli.output import plain, print_table
from rangerisk_connectors.reports.wording import (
    coverage_table,
    figure,
    loss_table,
    model_name,
    p_value,
    ranking_table,
    subject,
)

if TYPE_CHECKING:
    from rangerisk.evaluation.comparison import Entry
    from rangerisk.evaluation.summary import FitResult


def print_fit(fit: "FitResult") -> None:
    print(
        f"{plain(fit.symbol)}: {model_name(fit.model, fit.proxy)}, {fit.distribution} likelihood, "
        f"{fit.nobs:,} days from {fit.start} to {fit.end}\n"
    )
    print_table(
        ("parameter", "estimate", "robust error", "p"),
        [
            (name, figure(value, ".5g"), figure(fit.std_errors[name], ".3g"), p_value(fit.p_values[name]))
            for name, value in fit.params.items()
        ],
    )
    joint = [] if fit.joint_loglik is None else [("joint log-likelihood", f"{fit.joint_loglik:.2f}", "")]
    print()
    print_table(
        ("figure", "value", ""),
        [
            ("log-likelihood", f"{fit.loglik:.2f}", ""),
            *joint,
            ("AIC", f"{fit.aic:.2f}", ""),
            ("persistence", f"{fit.persistence:.4f}", ""),
            ("unconditional variance", *_variance(fit.unconditional_variance)),
            *((f"variance on day {day}", *_variance(value)) for day, value in fit.variance_forecasts.items()),
            ("Ljung-Box of squares", f"{fit.ljung_box:.2f}", f"p {p_value(fit.ljung_box_p)}"),
            ("Jarque-Bera", f"{fit.jarque_bera:.2f}", f"p {p_value(fit.jarque_bera_p)}"),
        ],
        left=(0, 2),
    )
    print()


def _variance(value: float | None) -> tuple[str, str]:
    return ("-", "none exists") if value is None else (f"{value:.3e}", f"volatility {math.sqrt(value):.2%}")


def print_backtests(results: Sequence[BacktestResult]) -> None:
    print(f"{subject(results)}\n")
    print_table(*coverage_table(results), left=(0, 1))
    print(f"\nLosses, with variances scored against {plain(results[0].against)}\n")
    print_table(*loss_table(results))


def print_ranking(entries: Sequence["Entry"]) -> None:
    first = entries[0].result
    print(
        f"{plain(first.symbol)}: {first.days:,} periods from {first.start} to {first.end}. "
        f"{subject([entry.result for entry in entries])}; variances scored against {plain(first.against)}\n"
    )
    print_table(*ranking_table(entries))
    print("\n* in the 90% model confidence set. Gain, DM, RV and slope are against garch.\n")
