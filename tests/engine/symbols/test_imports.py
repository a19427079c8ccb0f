"""Daily rows are read against the stored history."""

import pandas as pd
import pytest

from support.market import PRICES, daily, session, var99

TRUE = daily(days=400)


def shares(record):
    return [level[name] for level in record["levels"] for name in ("var", "es", "var_short")]


def times(frame, factor):
    return frame.assign(**{name: frame[name] * factor for name in PRICES})


def locked(price, count, symbol="ABC", width=0.0):
    dates = pd.bdate_range("2024-03-04", periods=count).strftime("%Y-%m-%d")
    prices = [price**step * 100 for step in range(1, count + 1)]
    return pd.DataFrame(
        [[symbol, d, p, p + width, p, p] for d, p in zip(dates, prices, strict=True)], columns=TRUE.columns
    )


@pytest.mark.parametrize("limit", [0.9, 1.2])
def test_a_locked_day_counts_the_same_from_one_file_a_nightly_row_or_ticks(app, limit):
    names = "FILE", "CENT", "NIGHTLY", "TICKS"
    app.load(
        *(TRUE.assign(symbol=name) for name in names),
        locked(limit, 2, "FILE"),
        locked(limit, 2, "CENT", 0.01),
    )
    app("refit")
    for _, row in locked(limit, 2, "NIGHTLY").iterrows():
        app.load(row.to_frame().T)("refit")
        app.replay(session(row["date"], "TICKS").assign(price=row["close"]))
    records = [app.latest(name) for name in names]
    assert [record["status"] for record in records] == ["ok"] * 4
    assert var99(records[0])["var"] > 0.1
    for record in records[1:]:
        assert shares(record) == pytest.approx(shares(records[0]), rel=1e-6)
    assert app.bars("NIGHTLY") == app.bars("FILE")


def test_an_export_keeps_which_bars_had_one_price(app, other):
    app.load(TRUE, locked(0.9, 2))("refit")
    other("history", "import", other.file(app("history", "export", "ABC").out), "--symbol", "ABC")
    assert other("refit", "--json").rows[0]["levels"] == app.latest()["levels"]


@pytest.mark.parametrize("factor", [1.25, 0.1, 1.004, 3.3])
@pytest.mark.parametrize("overlap", [9, 2])
def test_a_download_on_another_basis_is_joined_with_no_gap_or_breach(app, other, factor, overlap):
    app.load(times(TRUE[:-1], factor))("refit")
    said = app("history", "import", app.file(TRUE[-overlap - 1 :])).err
    assert "another basis" in said
    assert (app.latest()["status"], app.alerts()) == ("ok", [])
    assert shares(app.latest()) == pytest.approx(
        shares(other.load(TRUE)("refit", "--json").rows[0]), rel=1e-6
    )


def test_one_shared_day_shows_a_dividends_basis(app, other):
    app.load(times(TRUE[:-1], 1.03))("refit")
    assert "another basis" in app("history", "import", app.file(TRUE[-2:])).err
    assert shares(app.latest()) == pytest.approx(
        shares(other.load(TRUE)("refit", "--json").rows[0]), rel=1e-6
    )


def test_one_corrected_day_leaves_the_earlier_ones_alone(app, other):
    app.load(TRUE[:-2], times(TRUE[-2:-1], 1.03)).load(TRUE[-2:])
    assert app.bars() == other.load(TRUE).bars()


def test_a_split_that_the_download_names_is_recorded_and_applied_once(app, other):
    def yahoo(frame, splits):
        return frame.assign(**{"Dividends": 0, "Stock Splits": splits})

    app.load(yahoo(times(TRUE[:-1], 1.25), 0))("refit")
    app.load(yahoo(TRUE[-10:], [0] * 9 + [1.25]))
    assert [(row["date"], row["split"]) for row in app("actions", "list", "--json").rows] == [
        ("2024-03-01", 1.25)
    ]
    assert app.alerts() == []
    assert shares(app.latest()) == pytest.approx(
        shares(other.load(TRUE)("refit", "--json").rows[0]), rel=1e-6
    )


def test_a_split_recorded_after_the_join_and_one_from_long_before_count_once(app, other):
    app.load(times(TRUE[:100], 2 * 1.1), times(TRUE[100:-1], 1.1))
    app.actions(f"ABC,{TRUE['date'][100]},2,0")
    app.load(TRUE[-10:], flags=["--adjusted", "splits"])
    app.actions("ABC,2024-03-01,1.1,0")
    expected = shares(other.load(TRUE)("refit", "--json").rows[0])
    assert shares(app("refit", "--json").rows[0]) == pytest.approx(expected, rel=1e-6)


def test_an_older_download_is_brought_onto_the_stored_basis(app, other):
    app.load(TRUE[200:]).load(times(TRUE[:210], 1.3))
    expected = shares(other.load(TRUE)("refit", "--json").rows[0])
    assert shares(app("refit", "--json").rows[0]) == pytest.approx(expected, rel=1e-6)
    assert app.bars()["2024-03-01"]["close"] == pytest.approx(100)


def test_corrected_prices_are_not_taken_for_another_basis(app, other):
    app.load(TRUE[:-8], times(TRUE[-8:-1], 100))("refit")
    app.load(TRUE[-8:])
    assert app.bars() == other.load(TRUE).bars()


def test_a_true_breach_survives_the_join(app):
    app.load(times(TRUE, 2))("refit")
    app.load(TRUE[-5:], pd.DataFrame([["ABC", "2024-03-04", 100, 100, 94, 95]], columns=TRUE.columns))
    (alert,) = app.alerts()
    assert (alert["kind"], alert["value"]) == ("var_breach", pytest.approx(188))


def test_missing_sessions_and_unrecorded_splits_are_said(app):
    app.load(TRUE[:-5])
    assert "no bars between 2024-02-23 and 2024-02-28" in app("history", "import", app.file(TRUE[-3:])).err
    as_traded = pd.concat([times(TRUE[:-1], 1.25), TRUE[-1:]]).assign(symbol="D", split=[1] * 399 + [1.25])
    assert "names a split of 1.25 on 2024-03-01" in app("history", "import", app.file(as_traded)).err


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('model = "garch"\nproxy = "parkinson"', "garch takes no proxy"),
        ('external = "VIX"', "`external` has no effect"),
        ("confidences = [0.95]", "judged at 0.95"),
        ("[symbols.ABD]\nwindow = 500", "no symbol in the store matches"),
        ('[symbols.ABC]\nwindow = 300\n[symbols."A*"]\nmodel = "gjr"', "lacks the model"),
        ("[calendars.XLON]\nauction = 300", "no symbol trades on"),
    ],
)
def test_a_setting_with_no_effect_is_said(app, settings, text, said):
    assert app.load(TRUE)("refit").err == ""
    settings(text)
    assert said in app("refit").err


def test_so_is_a_variable(app, monkeypatch):
    monkeypatch.setenv("RANGERISK_MODLE", "gjr")
    assert "RANGERISK_MODLE is no setting" in app.load(TRUE)("refit").err
