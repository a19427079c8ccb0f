"""Input that may not be what it seems holds its symbol in review, until it no longer matters."""

import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import rangerisk
from rangerisk.market.bars import make_bars
from rangerisk.policy import SymbolPolicy
from rangerisk.symbols.estimate import Task, estimate
from support.cli import cli
from support.data import market_data
from support.market import PRICES, daily, session, var99

CLEAN = daily(days=500)
LAST, NEXT = "2024-03-01", "2024-03-04"


def scaled(factor, age=20):
    """With a gap of that factor into the day so many bars from the end."""
    frame = CLEAN.copy()
    frame.loc[: len(frame) - age - 1, PRICES] /= factor
    return frame


def edited(age=1, **factors):
    frame = CLEAN.copy()
    for name, factor in factors.items():
        frame.loc[len(frame) - age, name] *= factor
    return frame


def day_of(age):
    return CLEAN["date"].iloc[-age]


def refitted(app, frame, flags=()):
    app.load(frame, flags=flags)("refit")
    return app.latest()


def kinds(record):
    return [(doubt["kind"], doubt["date"]) for doubt in record["doubts"]]


def var_of(frame):
    return rangerisk.forecast(frame).level().var


@pytest.mark.parametrize("factor", [0.57, 18, 1 / 132, 1.22, 0.84])
def test_a_gap_of_any_ratio_is_settled_by_the_command_that_review_gives(app, factor):
    record = refitted(app, scaled(factor), ["--adjusted", "all"])
    assert (record["status"], kinds(record)) == ("review", [("gap", day_of(20))])
    (listed,) = app("review", "--json").rows
    assert listed["var"] == pytest.approx(var99(record)["var"])
    assert listed["other_var"] == pytest.approx(var_of(CLEAN), rel=1e-3)
    app(*shlex.split(listed["settle"][1])[1:])
    assert (app.latest()["status"], app.latest()["doubts"], app("review", "--json").rows) == ("ok", [], [])
    assert var99(app.latest())["var"] == pytest.approx(var_of(CLEAN), rel=1e-3)
    assert len(app.alerts("data_quality")) == 1


@pytest.mark.parametrize(("age", "status"), [(20, "ok"), (21, "ok"), (22, "review"), (19, "review")])
def test_a_known_release_explains_a_gap(age, status):
    with warnings.catch_warnings(action="ignore"):
        assert rangerisk.forecast(scaled(0.8), model="argarch-har", events=[day_of(age)]).status == status


def test_the_close_does_not_say_ok_before_its_refit_says_review(app):
    app.load(CLEAN).replay(session(NEXT, price=78))
    assert [(r["stage"], r["status"]) for r in app.records()[1:]] == [
        ("close", "review"),
        ("refit", "review"),
    ]
    assert sorted(alert["kind"] for alert in app.alerts()) == ["data_quality", "var_breach"]


@pytest.mark.parametrize("factor", [4.5, 1.0])
def test_a_reused_ticker_starts_its_history_anew(app, other, factor):
    new = daily("NEW", days=40, close=100 * factor).assign(symbol="ABC")
    new[PRICES] = new["open"][0] * (new[PRICES] / new["open"][0]) ** 3
    record = refitted(app, pd.concat([daily(until="2023-08-31", days=400), new]))
    assert (record["status"], kinds(record)) == ("review", [("gap", new["date"][0])])
    app("actions", "settle", "ABC", "--new-listing")
    assert (app.latest()["status"], app.latest()["levels"]) == ("warmup", refitted(other, new)["levels"])
    assert len(app.bars()) == 440


def test_a_new_listing_with_too_few_bars_stays_in_review(app):
    refitted(app, scaled(4.5, age=5))
    app("actions", "settle", "ABC", "--new-listing")
    assert app.latest()["status"] == "review" and "too few bars" in app.latest()["reason"]


@pytest.mark.parametrize(
    "slip", [{"low": 0.6}, {"high": 1.4}, {"low": 0.92}, {"open": 0.8, "low": 0.8}, {"low": 0.7, "high": 1.3}]
)
def test_a_lone_high_or_low_is_in_doubt_until_it_is_corrected(app, slip):
    record = refitted(app, edited(2, **slip))
    assert (record["status"], kinds(record)) == ("review", [("spike", day_of(2))])
    assert app.bars()[day_of(2)]["low"] == pytest.approx(edited(2, **slip)["low"].iloc[-2])
    app.load(CLEAN[-2:])
    assert (app.latest()["status"], var99(app.latest())["var"]) == ("ok", pytest.approx(var_of(CLEAN)))


@pytest.mark.parametrize(
    ("age", "slip"),
    [(1, {"close": 10, "high": 10}), (1, {"close": 0.7, "low": 0.7}), (2, {"close": 0.88, "low": 0.88})],
)
def test_a_wrong_close_that_the_range_was_widened_to_hold_is_in_doubt(app, age, slip):
    assert ("spike", day_of(age)) in kinds(refitted(app, edited(age, **slip)))
    (listed,) = [row for row in app("review", "--json").rows if row["kind"] == "spike"]
    assert listed["other_var"] == pytest.approx(var_of(CLEAN), rel=0.2)


def test_a_crash_that_the_next_open_bears_out_is_no_doubt(app):
    frame = edited(2, close=0.7, low=0.7)
    frame.loc[len(frame) - 1, PRICES] *= 0.7
    assert refitted(app, frame[:-1])["status"] == "review"
    assert refitted(app, frame[-1:])["status"] == "ok"


@pytest.mark.parametrize(("width", "status"), [(0.0, "ok"), (0.004, "review")])
def test_a_gap_into_a_quiet_day_is_not_taken_for_a_locked_limit(app, width, status):
    price = 0.8 * CLEAN["close"].iloc[-2]
    frame = CLEAN.copy()
    frame.loc[len(frame) - 1, PRICES] = price, price * (1 + width), price, price
    assert refitted(app, frame)["status"] == status


@pytest.mark.parametrize("age", [1, 5])
def test_a_funds_split_keeps_its_row_and_can_be_settled(app, age):
    fund = CLEAN.assign(**dict.fromkeys(PRICES, CLEAN["close"]))
    split = fund.assign(**dict.fromkeys(PRICES, scaled(0.5, age)["close"]))
    assert kinds(refitted(app, split)) == [("gap", day_of(age))]
    app("actions", "settle", "ABC", "--split", 2)
    assert (app.latest()["status"], app.latest()["as_of"], len(app.bars())) == ("ok", LAST, len(CLEAN))
    with pytest.warns(UserWarning, match="spans the move"):
        assert var99(app.latest())["var"] == pytest.approx(var_of(fund), rel=1e-3)


def test_an_accepted_doubt_does_not_come_back_on_another_basis(app):
    before = refitted(app, edited(low=0.7))
    assert "are about" in app("review", "accept", "ABC", "--date", "2020-01-02", ok=False).err
    app("review", "accept", "ABC")
    assert (app.latest()["status"], app.latest()["levels"]) == ("ok", before["levels"])
    frame = edited(low=0.7)
    frame[PRICES] *= 0.98
    assert refitted(app, frame)["status"] == "ok"
    assert "no doubt" in app("review", "accept", "ABC", ok=False).err
    assert refitted(app, edited(low=0.5))["status"] == "review", "another slip on that day is another doubt"


def test_a_doubt_ends_for_good_once_it_no_longer_matters(app):
    frame, statuses = edited(120, low=0.85), []
    for end in range(381, 500, 17):
        statuses.append(refitted(app, frame[:end])["status"])
    assert statuses == sorted(statuses, reverse=True) and set(statuses) == {"review", "ok"}
    assert len(app.alerts("data_quality")) == 1


@pytest.mark.parametrize("row", [",,,", "100,101,99,0", "100,101,0,100", "100,101,99,150", "100,10"])
def test_a_newest_row_that_cannot_be_used_is_a_doubt(app, row):
    refitted(app, CLEAN)
    app("history", "import", app.file(CLEAN[-3:].to_csv(index=False) + f"ABC,{NEXT},{row}\n"))
    assert (app.latest()["status"], kinds(app.latest())) == ("review", [("unusable_row", NEXT)])
    app("history", "import", app.file(f"symbol,date,open,high,low,close\nABC,{NEXT},100,101,99,100.5"))
    assert app("refit", "--json").rows[0]["status"] == "ok"


def test_a_corrected_row_that_equals_the_repaired_one_ends_the_doubt(app):
    refitted(app, CLEAN)
    for high, status in ((1005, "review"), (1005, "review"), (100.5, "ok")):
        app("history", "import", app.file(f"symbol,date,open,high,low,close\nABC,{NEXT},100,{high},99,100.5"))
        assert app.latest()["status"] == status


@pytest.mark.parametrize("row", [",,,", "100,100,100,100"])
def test_such_a_row_on_a_holiday_is_everyday(app, row):
    text = daily(until="2024-02-16").to_csv(index=False) + f"ABC,2024-02-19,{row}\n"
    app("history", "import", app.file(text))
    assert (app("refit", "--json").rows[0]["status"], app.alerts()) == ("ok", [])


def test_a_session_with_no_trade_is_stale(app):
    refitted(app, CLEAN)
    record = refitted(
        app, pd.DataFrame([["ABC", NEXT, *[CLEAN["close"].iloc[-1]] * 4]], columns=CLEAN.columns)
    )
    assert (record["status"], record["session"], record["as_of"]) == ("stale", "2024-03-05", LAST)


def test_a_close_well_outside_its_range_is_a_doubt(app):
    assert kinds(refitted(app, edited(close=1.07))) == [("contradiction", LAST)]


def test_prices_below_zero_are_stored_as_given(app):
    refitted(app, CLEAN)
    for date, prices in ((NEXT, [98, 99, -40, -37]), ("2024-03-05", [-14, 13.9, -16.7, 10])):
        record = refitted(app, pd.DataFrame([["ABC", date, *prices]], columns=CLEAN.columns))
        assert [app.bars()[date][name] for name in PRICES] == prices
        assert (record["status"], record["close"], kinds(record)[0]) == (
            "review",
            prices[3],
            ("not_positive", date),
        )
        assert var99(record)["price_floor"] < prices[3] < var99(record)["price_cap"]
    assert app.alerts("var_breach")[0]["value"] == -40
    assert "review" in app("var").out


def test_a_close_below_zero_cannot_be_accepted_into_ok(app):
    refitted(app, pd.concat([CLEAN, pd.DataFrame([["ABC", NEXT, 98, 99, -40, -37]], columns=CLEAN.columns)]))
    app("review", "accept", "ABC")
    assert app.latest()["status"] == "review" and "not above zero" in app.latest()["reason"]


def lately(frame, days):
    return pd.concat([CLEAN[:-days], frame[-days:]])


def held(frame, flat):
    """The close moves on one day in three."""
    close = frame["close"].where(frame.index % 3 == 0).ffill()
    width = 0 if flat else np.random.default_rng(0).uniform(0.002, 0.01, (3, len(frame)))
    width = np.broadcast_to(width, (3, len(frame)))
    return frame.assign(
        open=close * (1 + width[0] / 5), high=close * (1 + width[1]), low=close * (1 - width[2]), close=close
    )


WEEKENDS_FILLED = CLEAN.set_index(pd.to_datetime(CLEAN["date"])).asfreq("D").ffill()
WEEKENDS_FILLED = WEEKENDS_FILLED.assign(date=WEEKENDS_FILLED.index.date).reset_index(drop=True)
BODY = CLEAN[["open", "close"]]
SHAPES = [
    (CLEAN.assign(close=CLEAN["open"]), "open_is_close"),
    (lately(CLEAN.assign(close=CLEAN["open"]), 45), "open_is_close"),
    (CLEAN.assign(**{name: (CLEAN[name] / 150).round(2) for name in PRICES}), "coarse_prices"),
    (held(CLEAN, flat=False), "unmoved_close"),
    (held(CLEAN, flat=True), "unmoved_close"),
    (lately(CLEAN.assign(close=CLEAN["open"]), 15), "open_is_close"),
    (WEEKENDS_FILLED, "repeated_bar"),
    (lately(CLEAN.assign(**CLEAN[PRICES].iloc[-11]), 10), "repeated_bar"),
    (lately(CLEAN.assign(high=BODY.max(axis=1), low=BODY.min(axis=1)), 12), "no_range"),
]


@pytest.mark.parametrize(("frame", "kind"), SHAPES)
def test_a_history_that_no_market_makes_is_one_doubt_that_names_the_cause(app, frame, kind):
    first = refitted(app, frame[:-6])
    assert [doubt["kind"] for doubt in first["doubts"]] == [kind]
    assert kinds(refitted(app, frame)) == kinds(first)
    assert len(app.alerts("data_quality")) == 1
    app("review", "accept", "ABC")
    assert app.latest()["doubts"] == []


def test_a_history_that_never_had_a_range_beyond_its_open_and_close_is_no_doubt(app):
    assert refitted(app, CLEAN.assign(high=BODY.max(axis=1), low=BODY.min(axis=1)))["status"] == "ok"


@pytest.mark.parametrize("frame", [scaled(0.57), edited(3, high=1.3), SHAPES[0][0], edited(close=1.07)])
def test_python_and_the_research_commands_report_the_same(app, frame):
    (doubt,) = refitted(app, frame)["doubts"]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        ours = rangerisk.forecast(frame)
    assert (ours.status, [(d.kind, d.date, d.message) for d in ours.doubts]) == (
        "review",
        [(*doubt.values(),)],
    )
    assert any(doubt["message"] in str(warning.message) for warning in said)
    for command in ("fit", "backtest"):
        assert doubt["message"] in cli(command, app.file(frame), "--window", 300).err


def index_with(factor, rows):
    close = 18 * np.exp(0.05 * np.random.default_rng(1).standard_normal(len(CLEAN)))
    close[rows] *= factor
    return CLEAN.assign(symbol="VIX", **dict.fromkeys(PRICES, close)).assign(high=close * 1.02)


@pytest.mark.parametrize("ending", ["corrected", "accepted"])
@pytest.mark.parametrize(("factor", "rows", "age"), [(0.1, -2, 2), (100, slice(-9, None), 9)])
def test_a_wrong_close_of_the_index_is_a_doubt_of_those_that_lean_on_it(
    app, settings, factor, rows, age, ending
):
    settings('[symbols.ABC]\nmodel = "argarch-har"\nexternal = "VIX"')
    app.load(CLEAN, index_with(factor, rows))("refit")
    assert app.latest()["status"] == "review" and ("index", day_of(age)) in kinds(app.latest())
    other = app("review", "ABC", "--json").rows[0]["other_var"]
    if ending == "corrected":
        app.load(index_with(1, rows))("refit")
        assert var99(app.latest())["var"] == pytest.approx(other, rel=0.1)
    else:
        app("review", "accept", "ABC")
        app("refit")
    assert app.latest()["status"] == "ok"


def corrupt(frame, random):
    """One slip, most often in the days that matter most."""
    frame, row = frame.copy(), len(frame) - int(np.exp(random.uniform(0, np.log(len(frame) - 1))))
    factor = np.exp(random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.01), np.log(6))))
    name = random.choice(PRICES)
    match random.integers(8):
        case 0 | 1 | 2:
            frame.loc[row, name] *= factor
        case 3:
            frame.loc[row, name] *= random.choice([0, -1, np.nan])
        case 4:
            frame.loc[row, PRICES] *= factor
        case 5:
            frame.loc[: row - 1, PRICES] *= factor
        case 6:
            pair = list(random.choice(PRICES, 2, replace=False))
            frame.loc[row, pair] = frame.loc[row, pair[::-1]].to_numpy()
        case 7:
            frame = pd.concat(
                [frame, frame[row : row + 1].assign(**{n: frame[n][row] * factor for n in PRICES})]
            )
    return frame


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4])
def test_one_slip_leaves_the_var_within_a_factor_of_two_or_the_status_not_ok(app, seed):
    """Two, because a slip of up to 4.5 usual moves cannot be told from a busy day."""
    random, clean = np.random.default_rng(seed), daily(f"S{seed}", days=500)
    app.load(*(corrupt(clean, random).assign(symbol=f"S{n}") for n in range(300)))
    records = app("refit", "--json").rows
    ratios = np.array(
        [var99(record)["var"] / var_of(clean) for record in records if record["status"] == "ok"]
    )
    assert len(records) == 300 and 100 < len(ratios) < 270
    assert 0.8 < ratios.min() < ratios.max() < 2


@pytest.mark.slow
def test_at_most_one_real_history_in_fifty_is_in_doubt():
    flagged = []
    for path in sorted(market_data("daily").glob("*.csv")):
        frame = pd.read_csv(path).rename(columns=str.lower)
        day = pd.to_datetime(frame["date"]).to_numpy("M8[D]").astype(int)
        bars = make_bars(day, *(frame[name] for name in PRICES))
        ends = range(751, len(bars), 20) if path.stem != "VIX" else ()
        tasks = [
            Task(SymbolPolicy(), bars[end - 751 : end].tobytes(), False, (), (), b"", None) for end in ends
        ]
        flagged += [bool(one.forecast.doubts or one.forecast.failure) for one in estimate(tasks)]
    assert len(flagged) > 7000 and 0 < np.mean(flagged) <= 0.02
