"""Release dates and the index on the one path: the store, the close, books and the Python API."""

import msgspec
import pandas as pd
import pytest

import rangerisk
from support.cli import cli
from support.market import daily, session, var99

PAST = ["2023-03-07", "2023-06-06", "2023-09-05", "2023-12-05"]
MONDAY, TUESDAY, WEDNESDAY = "2024-03-04", "2024-03-05", "2024-03-06"


@pytest.fixture
def app(app, settings):
    settings('model = "argarch-har"\nexternal = "VIX"\nhorizons = [1, 3]')
    app.load(daily(), daily("VIX", until=WEDNESDAY, close=20))("refit", "ABC")
    return app


def events(app, *dates, symbol="ABC", flags=()):
    rows = (f"{symbol},{date}" for date in dates)
    return app("events", "import", app.file("\n".join(["symbol,date", *rows])), "--json", *flags)


def frame(app, symbol="ABC"):
    return pd.DataFrame(app.bars(symbol).values())[["date", "open", "high", "low", "close"]]


def index(app):
    return frame(app, "VIX").set_index("date")["close"]


def test_an_import_republishes_only_what_it_changes(app):
    (calm,) = events(app, *PAST).rows
    assert (calm["stage"], calm["reason"], calm["tail"]) == ("restated", None, "evt-pooled")
    assert events(app, *PAST).rows == events(app, "2024-06-04").rows == []
    (later,) = events(app, WEDNESDAY).rows
    assert var99(later) == var99(calm) and later["levels"][-1]["var"] > calm["levels"][-1]["var"]
    moved = events(app, MONDAY)
    assert "if one of them has moved" in moved.err
    (raised,) = moved.rows
    rise = (raised["variance"] / calm["variance"]) ** 0.5 - 1
    assert (raised["status"], raised["reason"]) == ("ok", f"a scheduled release raises the VaR by {rise:.0%}")
    events(app, "2024-06-05", flags=["--replace"])
    assert app.latest()["levels"] == calm["levels"]
    app("events", "remove", "ABC", PAST[0])
    assert [row["date"] for row in app("events", "list", "--json").rows] == [*PAST[1:], "2024-06-05"]


def test_the_close_the_refit_the_backtest_and_the_api_agree(app):
    events(app, *PAST, TUESDAY)
    app.replay(session(MONDAY), session(TUESDAY))
    stepped, refitted = (record for record in app.records("ABC") if record["session"] == TUESDAY)
    options = {"model": "argarch-har", "events": [*PAST, TUESDAY], "external": index(app)}
    ours = rangerisk.forecast(frame(app)[:-1], horizons=(1, 3), **options)
    assert msgspec.to_builtins(ours.levels) == refitted["levels"]
    assert ours.reason == refitted["reason"] and "release" in stepped["reason"]
    # The history is shorter than the usual window, so this one is the first refit's.
    judged = rangerisk.backtest(frame(app), window=299, refit_every=5, **options).to_frame().loc[TUESDAY]
    assert (judged["variance"], judged["var"]) == pytest.approx((stepped["variance"], var99(stepped)["var"]))


def test_a_book_rises_with_its_symbols_release(app):
    app("positions", "import", app.file("book,symbol,quantity\nMain,ABC,10"))
    found = []
    for dates in (PAST, [WEDNESDAY], [MONDAY]):
        (record,) = events(app, *dates).rows
        books = [app("portfolio", "Main", "--json", "--horizon", days).rows[-1]["var"] for days in (1, 3)]
        assert books == pytest.approx(
            [1000 * var99(record)["var"], 1000 * record["levels"][-1]["var"]], rel=0.1
        )
        found.append(books)
    calm, later, now = found
    assert calm[0] == later[0] < now[0] and calm[1] < later[1] < now[1]


def test_what_is_missing_is_said(app, settings):
    assert "ran out" in events(app, PAST[0]).rows[0]["reason"]
    settings('model = "argarch-har"\nexternal = "VXN"')
    assert "index has no close" in app("refit", "ABC", "--json").rows[0]["reason"]
    app("refit", "--model", "argarch")
    assert "does not read them" in events(app, MONDAY).err


def test_symbols_that_only_a_calendar_names_stay_out_of_sight_until_they_have_bars(app):
    assert "no bars yet for NEW" in events(app, *PAST, MONDAY, symbol="NEW").err
    assert "NEW" not in app("refit").err + app("var").err + app("status").out
    app.load(daily("NEW"))("refit")
    assert "release raises" in app.latest("NEW")["reason"]


def test_a_change_of_model_is_said_with_the_setting_that_would_keep_it(other):
    assert "MODEL" not in other.load()("refit", "--model", "argarch").err
    said = other("refit").err
    assert "from argarch to rgarch for ABC" in said and 'model = "argarch"' in said
    assert "MODEL" not in other("refit").err


def test_init_writes_the_recommended_settings_and_overwrites_nothing(other):
    cli("init")
    record = other.load()("refit", "--json").rows[0]
    assert (record["model"], record["tail"]) == ("argarch-har", "evt-pooled")
    assert "exists" in cli("init", ok=False).err
