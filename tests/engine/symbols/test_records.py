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


def test_daily_files_alone_give_an_end_of_day_feed(app, redis_server):
    history = daily()
    app.load(history.iloc[:-1])("refit", "--redis", redis_server.url)
    app.load(history.iloc[-5:])
    assert "out of date" in app("var").err
    app("refit", "--redis", redis_server.url)
    record = app("var", "--json").rows[0]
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


def test_levels_follow_from_the_variance(app, settings):
    settings("var_budget = 25000")
    record = app.load()("refit", "--tail", "normal", "--json").rows[0]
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


def test_only_the_last_750_days_count(app, other):
    history = daily(days=900)
    app.load(history)("refit")
    other.load(history.iloc[-751:])("refit")
    assert app.latest() == other.latest()


def test_a_refit_with_nothing_new_publishes_nothing_and_one_with_new_settings_does(app):
    app.load()("refit")
    app.load()("refit")
    app("refit", "--model", "garch")
    assert [(record["revision"], record["model"]) for record in app.records()] == [
        (1, "rgarch"),
        (2, "garch"),
    ]


def test_each_symbol_has_its_own_model(app, settings):
    models = {f"S{number}": model for number, model in enumerate(MODELS)}
    settings("horizons = [10]\n" + "".join(f'[symbols.{s}]\nmodel = "{m}"\n' for s, m in models.items()))
    app.load(*map(daily, models)).replay(*(session(symbol=symbol) for symbol in models))
    for symbol, model in models.items():
        records = app.records(symbol)
        assert [(r["model"], r["stage"], r["status"]) for r in records] == [
            (model, stage, "ok") for stage in ("refit", "close", "refit")
        ]
        ten_days = records[-1]["levels"][-1]
        assert ten_days["horizon"] == 10
        assert 2 < ten_days["var"] / var99(records[-1])["var"] < 5.5


def test_a_short_history_warms_up_and_a_very_short_one_has_no_record(app):
    app.load(daily("NEW", days=20), daily("YOUNG", days=249), daily("OLD", days=250))
    records = app("refit", "--json").rows
    assert {r["symbol"]: (r["status"], r["model"]) for r in records} == {
        "YOUNG": ("warmup", "ewma"),
        "OLD": ("ok", "rgarch"),
    }
    assert "only 20 of the 21 bars" in app("var", "NEW", ok=False).err
    app.replay(session(symbol="NEW"))
    assert app.latest("NEW")["status"] == "warmup"


def test_a_fit_that_fails_keeps_the_last_good_parameters_and_fails_alone(app, settings):
    settings("window = 250")
    history = daily(days=600)
    good = app.load(history.iloc[:300])("refit", "--json").rows[0]
    history.loc[300:, PRICES] = good["close"] * pd.Series([1, 1.01, 0.99, 1], PRICES).to_numpy()
    assert "fit failed" in app.load(history, daily("DEF"))("refit").err
    kept = app.latest()
    assert (kept["status"], kept["params"], kept["as_of"]) == ("review", good["params"], "2024-03-01")
    assert kept["fitted_through"] == good["as_of"] in kept["reason"]
    assert (app.latest("DEF")["status"], app.status()["fit_failures"]) == ("ok", 1)


def test_official_bars_restate_history_and_keep_the_realized_measures(app, other):
    app.load().replay(session())
    from_ticks, published = app.bars()[DAY], app("var", "--all", "--json").rows
    for _ in range(2):
        app.load(official())
    bar = app.bars()[DAY]
    assert (prices_of(bar), bar["source"]) == ([100.1, 101.5, 98.7, 100.3], "import")
    assert all(bar[name] == from_ticks[name] for name in ("realized_variance", "bipower_variation", "ticks"))
    assert app("var", "--all", "--json").rows[:-1] == published
    other.load(daily(), official())("refit")
    assert app.latest() == other.latest() | {"stage": "restated", "revision": 3}


def test_official_bars_imported_during_the_session_beat_its_ticks(app):
    app.load().replay(session().iloc[:400], flags=["--keep-open"])
    app.load(official()).replay(session().iloc[400:])
    assert (app.bars()[DAY]["high"], app.bars()[DAY]["ticks"]) == (101.5, 780)
    assert (app.latest()["close"], app.latest()["status"]) == (100.3, "ok")


def test_official_bars_settle_a_partial_day(app):
    app.load().replay(session().iloc[:100])
    assert (app.latest()["status"], app.load(official()).latest()["status"]) == ("partial", "ok")


def test_a_retired_symbol_leaves_redis_and_keeps_its_history(app, redis_server, monkeypatch):
    monkeypatch.setenv("RANGERISK_REDIS", redis_server.url)
    app.load(daily(), daily("DEF")).replay(session())
    assert sorted(redis_server.client.keys("rangerisk:*:ABC")) == ["rangerisk:live:ABC", "rangerisk:var:ABC"]
    before = app.bars(), app.records("ABC")
    app("retire", "ABC")
    app.replay(session("2024-03-05"))
    for _ in range(2):  # the second time into an empty Redis
        assert [record["symbol"] for record in app("refit", "--json").rows] == ["DEF"]
        assert redis_server.client.keys("rangerisk:*:ABC") == []
        redis_server.client.flushall()
    assert (app.bars(), app.records("ABC"), app.rejects()) == (*before, {"retired": 780})
    app("retire", "ABC", "--undo")
    assert json.loads(redis_server.client.get("rangerisk:var:ABC"))["levels"] == before[1][-1]["levels"]


def test_an_import_is_atomic(app):
    app.load()
    before = app.bars()
    result = app("history", "import", app.file(official()), app.file("<html>Not found</html>"), ok=False)
    assert "nothing was imported" in result.err
    assert app.bars() == before


def test_a_dry_run_reports_and_changes_nothing(app):
    file = app.file(daily())
    assert app("history", "import", file, "--dry-run", "--json").rows[0]["added"] == 300
    assert not app.store.exists()
    app.load(daily().iloc[:-1], official("2024-03-01"))
    (outcome,) = app("history", "import", file, "--dry-run", "--json").rows
    assert (outcome["added"], outcome["changed"], outcome["unchanged"]) == (0, 1, 299)
    assert app.bars()["2024-03-01"]["high"] == 101.5


def test_a_bar_of_a_session_that_is_still_trading_is_skipped(app):
    today = datetime.now(UTC).date()
    result = app(
        "history", "import", app.file(daily(until=str(today), calendar="24/7")), "--calendar", "24/7"
    )
    if datetime.now(UTC).date() == today:
        assert "is not over" in result.err
        assert list(app.bars())[-1] == str(today - timedelta(1))


def test_a_mistyped_year_is_refused(app):
    mistyped = app.file(pd.concat([daily(), official("2094-03-04")]))
    assert "2094-03-04" in app("history", "import", mistyped, ok=False).err
