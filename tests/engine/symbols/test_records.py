"""The end-of-day feed: imports, refits, statuses and restatement."""

import json
import math
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from scipy import stats

from rangerisk.volatility.models import MODELS
from support.market import PRICES, daily, prices_of, session, var99

DAY = "2024-03-04"


def official(day=DAY, prices=(100.1, 101.5, 98.7, 100.3)):
    return pd.DataFrame([["ABC", day, *prices]], columns=daily().columns)


def test_daily_files_alone_give_an_end_of_day_feed(desk, redis_server):
    history = daily()
    desk.load(history.iloc[:-1])("refit", "--redis", redis_server.url)
    desk.load(history.iloc[-5:])
    assert "out of date" in desk("var").err
    desk("refit", "--redis", redis_server.url)
    record = desk("var", "--json").rows[0]
    assert json.loads(redis_server.client.get("rangerisk:var:ABC")) == record
    assert redis_server.client.xlen("rangerisk:feed") == 2
    wanted = {
        "schema": 1,
        "session": DAY,
        "as_of": "2024-03-01",
        "fitted_through": "2024-03-01",
        "revision": 1,
    }
    wanted |= {"stage": "refit", "status": "ok", "reason": None, "model": "rgarch", "tail": "evt"}
    assert wanted.items() <= record.items()
    assert [level["confidence"] for level in record["levels"]] == [0.95, 0.975, 0.99]


def test_levels_follow_from_the_variance(desk, settings):
    settings("var_budget = 25000")
    record = desk.load()("refit", "--tail", "normal", "--json").rows[0]
    sigma = math.sqrt(record["variance"])
    for level in record["levels"]:
        z = stats.norm.ppf(level["confidence"])
        edge, beyond = z * sigma, sigma * stats.norm.pdf(z) / (1 - level["confidence"])
        var, short = 1 - math.exp(-edge), math.exp(edge) - 1
        expected = {
            "var": var,
            "es": 1 - math.exp(-beyond),
            "var_short": short,
            "es_short": math.exp(beyond) - 1,
        }
        expected |= {"price_floor": 100 * (1 - var), "price_cap": 100 * (1 + short)}
        expected |= {"max_notional": int(25000 / var), "max_notional_short": int(25000 / short)}
        assert {name: level[name] for name in expected} == pytest.approx(expected, rel=1e-8)


def test_only_the_last_750_days_count(desk, other):
    history = daily(days=900)
    desk.load(history)("refit")
    other.load(history.iloc[-751:])("refit")
    assert desk.latest() == other.latest()


def test_a_refit_with_nothing_new_publishes_nothing_and_one_with_new_settings_does(desk):
    desk.load()("refit")
    desk.load()("refit")
    desk("refit", "--model", "garch")
    assert [(record["revision"], record["model"]) for record in desk.records()] == [
        (1, "rgarch"),
        (2, "garch"),
    ]


def test_each_symbol_has_its_own_model(desk, settings):
    models = {f"S{number}": model for number, model in enumerate(MODELS)}
    settings("horizons = [10]\n" + "".join(f'[symbols.{s}]\nmodel = "{m}"\n' for s, m in models.items()))
    desk.load(*map(daily, models)).replay(*(session(symbol=symbol) for symbol in models))
    for symbol, model in models.items():
        records = desk.records(symbol)
        assert [(r["model"], r["stage"], r["status"]) for r in records] == [
            (model, stage, "ok") for stage in ("refit", "close", "refit")
        ]
        ten_days = records[-1]["levels"][-1]
        assert ten_days["horizon"] == 10
        assert 2 < ten_days["var"] / var99(records[-1])["var"] < 5.5


def test_a_short_history_warms_up_and_a_very_short_one_has_no_record(desk):
    desk.load(daily("NEW", days=20), daily("YOUNG", days=249), daily("OLD", days=250))
    records = desk("refit", "--json").rows
    assert {r["symbol"]: (r["status"], r["model"]) for r in records} == {
        "YOUNG": ("warmup", "ewma"),
        "OLD": ("ok", "rgarch"),
    }
    assert "only 20 of the 21 bars" in desk("var", "NEW", ok=False).err
    desk.replay(session(symbol="NEW"))
    assert desk.latest("NEW")["status"] == "warmup"


def test_a_fit_that_fails_keeps_the_last_good_parameters_and_fails_alone(desk, settings):
    settings("window = 250")
    history = daily(days=600)
    good = desk.load(history.iloc[:300])("refit", "--json").rows[0]
    history.loc[300:, PRICES] = good["close"] * pd.Series([1, 1.01, 0.99, 1], PRICES).to_numpy()
    assert "fit failed" in desk.load(history, daily("DEF"))("refit").err
    kept = desk.latest()
    assert (kept["status"], kept["params"], kept["as_of"]) == ("review", good["params"], "2024-03-01")
    assert kept["fitted_through"] == good["as_of"] in kept["reason"]
    assert (desk.latest("DEF")["status"], desk.status()["fit_failures"]) == ("ok", 1)


def test_official_bars_restate_history_and_keep_the_realized_measures(desk, other):
    desk.load().replay(session())
    from_ticks, published = desk.bars()[DAY], desk("var", "--all", "--json").rows
    for _ in range(2):
        desk.load(official())
    bar = desk.bars()[DAY]
    assert (prices_of(bar), bar["source"]) == ([100.1, 101.5, 98.7, 100.3], "import")
    assert all(bar[name] == from_ticks[name] for name in ("realized_variance", "bipower_variation", "ticks"))
    assert desk("var", "--all", "--json").rows[:-1] == published
    other.load(daily(), official())("refit")
    assert desk.latest() == other.latest() | {"stage": "restated", "revision": 3}


def test_official_bars_imported_during_the_session_beat_its_ticks(desk):
    desk.load().replay(session().iloc[:400], flags=["--keep-open"])
    desk.load(official()).replay(session().iloc[400:])
    assert (desk.bars()[DAY]["high"], desk.bars()[DAY]["ticks"]) == (101.5, 780)
    assert (desk.latest()["close"], desk.latest()["status"]) == (100.3, "ok")


def test_official_bars_settle_a_partial_day(desk):
    desk.load().replay(session().iloc[:100])
    assert (desk.latest()["status"], desk.load(official()).latest()["status"]) == ("partial", "ok")


def test_a_retired_symbol_leaves_redis_and_keeps_its_history(desk, redis_server, monkeypatch):
    monkeypatch.setenv("RANGERISK_REDIS", redis_server.url)
    desk.load(daily(), daily("DEF")).replay(session())
    assert sorted(redis_server.client.keys("rangerisk:*:ABC")) == ["rangerisk:live:ABC", "rangerisk:var:ABC"]
    before = desk.bars(), desk.records("ABC")
    desk("retire", "ABC")
    desk.replay(session("2024-03-05"))
    for _ in range(2):  # the second time into an empty Redis
        assert [record["symbol"] for record in desk("refit", "--json").rows] == ["DEF"]
        assert redis_server.client.keys("rangerisk:*:ABC") == []
        redis_server.client.flushall()
    assert (desk.bars(), desk.records("ABC"), desk.rejects()) == (*before, {"retired": 780})
    desk("retire", "ABC", "--undo")
    assert json.loads(redis_server.client.get("rangerisk:var:ABC"))["levels"] == before[1][-1]["levels"]


def test_an_import_is_atomic(desk):
    desk.load()
    before = desk.bars()
    result = desk("history", "import", desk.file(official()), desk.file("<html>Not found</html>"), ok=False)
    assert "nothing was imported" in result.err
    assert desk.bars() == before


def test_a_dry_run_reports_and_changes_nothing(desk):
    file = desk.file(daily())
    assert desk("history", "import", file, "--dry-run", "--json").rows[0]["added"] == 300
    assert not desk.store.exists()
    desk.load(daily().iloc[:-1], official("2024-03-01"))
    (outcome,) = desk("history", "import", file, "--dry-run", "--json").rows
    assert (outcome["added"], outcome["changed"], outcome["unchanged"]) == (0, 1, 299)
    assert desk.bars()["2024-03-01"]["high"] == 101.5


def test_a_bar_of_a_session_that_is_still_trading_is_skipped(desk):
    today = datetime.now(UTC).date()
    result = desk(
        "history", "import", desk.file(daily(until=str(today), calendar="24/7")), "--calendar", "24/7"
    )
    if datetime.now(UTC).date() == today:
        assert "is not over" in result.err
        assert list(desk.bars())[-1] == str(today - timedelta(1))


def test_a_mistyped_year_is_refused(desk):
    mistyped = desk.file(pd.concat([daily(), official("2094-03-04")]))
    assert "2094-03-04" in desk("history", "import", mistyped, ok=False).err
