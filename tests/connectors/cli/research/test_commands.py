import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rangerisk.volatility.models import MODELS
from support.cli import cli
from support.data import market_data
from support.histories import frame_of, gapped_bars
from support.recursions import parkinson

PRICES = frame_of(gapped_bars(50, 401))
SHORT = "--window", 300, "--refit-every", 50


@pytest.fixture(autouse=True)
def _bars(_in_a_folder_of_its_own):
    PRICES.to_csv("A.csv")


def test_fit_uses_the_whole_span_unless_a_window_is_given():
    (whole,), (last,) = (cli("fit", "A.csv", "--json", *more).rows for more in ((), ("--window", 300)))
    assert (whole["symbol"], whole["model"], whole["nobs"], whole["converged"]) == ("A", "rgarch", 400, True)
    assert (last["nobs"], last["end"]) == (300, whole["end"])
    table = cli("fit", "A.csv").out
    assert f"{whole['params']['beta']:.5g}" in table and f"{whole['loglik']:.2f}" in table


def test_fit_reproduces_a_published_row_from_the_command_line():
    span = "--start", "2008-01-01", "--end", "2014-12-31"
    flags = "--mean", "constant", "--proxy", "garman-klass", "--json"
    (row,) = cli("fit", market_data("daily/DAX.csv"), *span, *flags).rows
    # Skoczylas (2015), Table 2, which also gives the p-values.
    assert (row["params"]["alpha"], row["params"]["beta"]) == pytest.approx((0.4422, 0.6765), abs=0.002)
    assert (row["p_values"]["mu"], row["p_values"]["omega"]) == pytest.approx((0.707, 0.028), abs=0.002)


@pytest.mark.parametrize("distribution", ["normal", "student-t", "ged"])
@pytest.mark.parametrize("model", MODELS)
def test_every_model_and_likelihood_can_be_fitted_and_printed(model, distribution):
    flags = "--model", model, "--distribution", distribution, "--mean", "constant"
    (row,) = cli("fit", "A.csv", *flags, "--json").rows
    assert row["params"].keys() == row["std_errors"].keys() == row["p_values"].keys()
    assert ("shape" in row["params"]) == (distribution != "normal")
    assert row["loglik"] > cli("fit", "A.csv", "--model", "ewma", "--json").rows[0]["loglik"] - 5
    assert "nan" not in cli("fit", "A.csv", *flags).out


@pytest.mark.slow
def test_compare_ranks_every_model_by_the_figures_that_backtest_gives():
    rows = cli("compare", "A.csv", *SHORT, "--model", "all", "--loss", "quantile", "--json").rows
    assert sorted(row["model"] for row in rows) == list(MODELS)
    assert [row["rank"] for row in rows] == list(range(1, len(MODELS) + 1))
    assert [row["mean_loss"] for row in rows] == sorted(row["mean_loss"] for row in rows)
    for row in rows:
        (alone,) = cli("backtest", "A.csv", *SHORT, "--model", row["model"], "--json").rows
        assert alone == {name: row[name] for name in alone}
        assert row["mean_loss"] == pytest.approx(alone["quantile_loss"])


def test_compare_takes_proxies_and_an_outside_column():
    PRICES.assign(VIX=1000 * np.log(PRICES.high / PRICES.low) + 5).to_csv("B.csv")
    rivals = "--model", "rgarch,rgarch:meilijson", "--model", "garch-x:external", "--external", "vix"
    rows = cli("compare", "B.csv", *SHORT, *rivals, "--json").rows
    assert {row["label"]: row["proxy"] for row in rows} == {
        "garch": None,
        "rgarch": "parkinson",
        "rgarch:meilijson": "meilijson",
        "garch-x:external": "external",
    }


def test_compare_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "rangerisk.evaluation.comparison", raising=False)
    monkeypatch.setitem(sys.modules, "arch.bootstrap", None)
    assert "`research` extra" in cli("compare", "A.csv", ok=False).err


@pytest.mark.parametrize("command", [("fit",), ("backtest", *SHORT), ("compare", *SHORT, "--model", "ewma")])
def test_one_bad_file_does_not_sink_the_rest(command):
    Path("page.csv").write_text("<html><body>Too many requests</body></html>")
    PRICES[:10].to_csv("short.csv")
    result = cli(*command, "page.csv", "absent.csv", "short.csv", "A.csv", "--json", ok=False)
    assert {row["symbol"] for row in result.rows} == {"A"}
    errors = [line for line in result.err.splitlines() if line.startswith("error:")]
    assert len(errors) == 3 and all(name in result.err for name in ("page.csv", "absent.csv", "short.csv"))


@pytest.mark.parametrize("command", [("fit",), ("backtest", *SHORT)])
def test_a_gap_like_a_split_gets_a_warning_and_costs_no_day(command):
    frame = PRICES.copy()
    frame.iloc[350:] /= 4
    frame.to_csv("B.csv")
    result = cli(*command, "A.csv", "B.csv", "--json")
    assert "warning: B: an overnight gap looks like a split" in result.err
    assert len({row.get("nobs") or row["days"] for row in result.rows}) == 1


def test_realized_variances_from_another_file_drive_and_judge():
    realized = (np.log(PRICES.high / PRICES.low) ** 2 / 2.5).rename("rv5")
    realized[:-30].to_csv("rv.csv")
    PRICES.assign(realized_variance=realized[:-30]).to_csv("B.csv")
    flags = *SHORT, "--proxy", "realized", "--against", "realized", "--returns", "open-to-close", "--json"
    result = cli("backtest", "A.csv", "--realized", "rv.csv", *flags)
    assert (result.rows[0]["days"], result.rows[0]["against_days"]) == (100, 70)
    assert "no value on 30 of 400 days" in result.err
    assert result.rows == cli("backtest", "B.csv", "--symbol", "A", *flags).rows
    (1e4 * realized).to_csv("percent.csv")
    assert "variance of decimal returns" in cli("fit", "A.csv", "--realized", "percent.csv", ok=False).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit A.csv --model figarch", "unknown model"),
        ("fit A.csv --start 2030-01-01", "no days from 2030-01-01"),
        ("fit A.csv --start yesterday", "--start"),
        ("fit A.csv --proxy external", "needs an outside series"),
        ("fit A.csv --external vix.csv", "neither a file"),
        ("fit A.csv --realized A.csv", "two columns"),
        ("fit A.csv --realized absent.csv", "absent.csv"),
        ("backtest", "give files"),
        ("backtest A.csv", "shorter window"),
        ("backtest A.csv --confidence 99", "such as 0.99"),
        ("backtest A.csv --against range", "neither an estimator"),
        ("backtest A.csv --report A.csv", ".html"),
        ("backtest A.csv --report no/page.html", "no folder"),
        ("backtest --store absent.db", "absent.db"),
        ("backtest --store absent.db --model garch", "drop --model"),
        ("compare A.csv --loss mape", "unknown loss"),
        ("compare A.csv --model gjr:parkinson", "takes no proxy"),
        ("compare A.csv --window 390 --model ewma", "needs 50"),
        ("simulate --volatility nan", "--volatility"),
        ("simulate --start 2099-01-01", "do not fit"),
        ("simulate --days 5 --bars no/bars.csv", "cannot write"),
    ],
)
def test_a_mistake_gets_one_clear_message(arguments, cause):
    result = cli(*arguments.split(), ok=False)
    assert cause in result.err and not result.out


def test_simulate_is_seeded_and_its_true_variance_is_true():
    first, again, other = (cli("simulate", "--symbols", 3, "--seed", seed).out for seed in (1, 1, 2))
    assert first == again != other
    table = pd.read_csv(io.StringIO(first))
    ranges = pd.DataFrame({"high": np.log(table.high), "low": np.log(table.low)})
    assert np.mean(parkinson(ranges) / table.true_variance) == pytest.approx(1, abs=0.03)
    Path("sim.csv").write_text(first)
    rows = cli("backtest", "sim.csv", "--against", "true_variance", "--refit-every", 50, "--json").rows
    assert [row["symbol"] for row in rows] == ["SIM1", "SIM2", "SIM3"]
    assert all(row["ll"] < 0.15 for row in rows)


@pytest.mark.parametrize("returns", ["close-to-close", "open-to-close"])
def test_what_a_store_published_is_what_a_backtest_of_its_bars_gives(returns):
    sizes = "--symbols", 2, "--days", 320, "--tick-days", 12, "--ticks-per-day", 1000, "--calendar", "24/7"
    cli("simulate", "--bars", "bars.csv", "--ticks", "ticks.parquet", *sizes)
    ticks = pd.read_parquet("ticks.parquet")
    nights = ticks.ts // 86_400_000_000_000 % 2
    ticks.assign(price=ticks.price * (1 + 0.005 * nights)).to_parquet("ticks.parquet")
    Path("own.toml").write_text(
        f"window = 300\nconfidences = [0.6]\ncalendar = '24/7'\nreturns = '{returns}'"
    )
    cli("history", "import", "bars.csv", "--config", "own.toml")
    cli("replay", "ticks.parquet", "--config", "own.toml")
    Path("SIM2.csv").write_text(cli("history", "export", "SIM2").out)
    flags = "--confidence", 0.6, "--against", "realized", "--json"
    stored = cli("backtest", "--store", "rangerisk.db", *flags).rows
    assert [(row["symbol"], row["days"]) for row in stored] == [("SIM1", 12), ("SIM2", 12)]
    (rolled,) = cli(
        "backtest", "SIM2.csv", "--start", stored[1]["start"], "--config", "own.toml", *flags
    ).rows
    assert rolled["breaches"] > 0
    for name in ("days", "breaches", "quantile_loss", "qlike", "es_ratio"):
        assert stored[1][name] == pytest.approx(rolled[name], rel=1e-9)
    named = cli("backtest", "--store", "rangerisk.db", "NONE", "SIM2", *flags, ok=False)
    assert named.rows == stored[1:] and "NONE" in named.err
