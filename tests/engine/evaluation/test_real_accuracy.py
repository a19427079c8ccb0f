"""The figures of the validation page, on the real series."""

import numpy as np
import pandas as pd
import pytest

from support.cli import cli
from support.data import market_data


@pytest.mark.slow
def test_argarch_har_with_release_dates_and_vix_beats_arch_and_has_an_honest_es():
    peer = pd.read_csv(market_data("reference/arch_var99.tsv"), sep="\t").query("model == 'gjr_skewt'")
    files = [market_data(f"daily/{symbol}.csv") for symbol in peer["symbol"]]
    known = (
        "--events",
        market_data("reference/earnings_dates.csv"),
        "--external",
        market_data("daily/VIX.csv"),
    )
    ours = pd.DataFrame(
        cli("backtest", *files, "--model", "argarch-har", *known, "--refit-every", 20, "--json").rows
    )
    assert ours["symbol"].tolist() == peer["symbol"].tolist()
    assert np.mean(ours["quantile_loss"] / peer["quantile_loss"].to_numpy()) <= 0.905
    assert (ours["kupiec_p"] > 0.05).sum() >= 30
    assert 0.97 <= ours["es_ratio"].mean() <= 1.03
