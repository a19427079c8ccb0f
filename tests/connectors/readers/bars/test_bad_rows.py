"""A bad daily row is repaired or skipped by its rule and reported with its line."""

from datetime import date, timedelta

import numpy as np
import pytest

from rangerisk.errors import InputError
from rangerisk_connectors.readers.tables import text
from support.samples import BARS, HEADER, clean_bars, daily, lines_of, listed, table

DAY, LINE, LAST_CLOSE = BARS[3][0], 5, BARS[2][4]


def with_row(row):
    return [HEADER, *lines_of(BARS[:3]), row, *lines_of(BARS[4:])]


def only_note(result):
    (note,) = result.notes
    assert f"{note.action} 1: {note.rule} (line {note.line})" in result.summary()
    return note


@pytest.mark.parametrize(
    ("row", "rule"),
    [
        (f"{DAY},null,null,null,null", "close is missing"),
        (f"{DAY},1203,1215,1200,0", "close is missing"),
        (f"{DAY},1203,1215,1200,-1213", "close is missing"),
        (f"{DAY},1203,1215,1200,inf", "close is missing"),
        (f"{DAY},1203,1215,1200,12l3", "close is missing"),
        (f"{DAY},1203,1215,1200,121.3", "more than 10% outside"),
        (f"{DAY},1203,1190,1200,1213", "high is below the low"),
        (f"{DAY}" + f",{LAST_CLOSE}" * 4, "nothing traded"),
        (f"{DAY}" + f",{LAST_CLOSE / 2}" * 4, "no comparable close"),
        (f"{DAY},0.24 Dividend", "2 cells, not 5"),
        (f"{DAY},1,203,1215,1200,1213", "6 cells, not 5"),
        (f'{DAY},"1203,1215,1200,1213', "2 cells, not 5"),
        ("2024-02-30,1203,1215,1200,1213", "date is missing"),
        (",1203,1215,1200,1213", "date is missing"),
    ],
)
def test_skipped(write, row, rule):
    result = daily(write(with_row(row)))
    note = only_note(result)
    assert (note.line, note.action) == (LINE, "skipped") and rule in note.rule
    assert listed(result.bars["ACME"]) == BARS[:3] + BARS[4:]


@pytest.mark.parametrize(
    ("prices", "repaired", "rule"),
    [
        ("1203,1215,0,1213", (1203, 1215, 1203, 1213), "low was missing"),
        ("1203,,1200,1213", (1203, 1213, 1200, 1213), "high was missing"),
        ("1203,12150,1200,1213", (1203, 1213, 1200, 1213), "five times"),
        ("1203,1215,120,1213", (1203, 1215, 1203, 1213), "five times"),
        ("1203,1215,1200,1217", (1203, 1217, 1200, 1217), "widened"),
        ("1198,1215,1200,1213", (1198, 1215, 1198, 1213), "widened"),
        ("1203,1200,1215,1213", (1203, 1215, 1200, 1213), "swapped"),
        ("0,1215,1200,1213", (LAST_CLOSE, 1215, 1200, 1213), "open was missing"),
        ("1213,1213,1213,1213", (LAST_CLOSE, 1213, LAST_CLOSE, 1213), "high equalled the low"),
    ],
)
def test_repaired(write, prices, repaired, rule):
    result = daily(write(with_row(f"{DAY},{prices}")))
    note = only_note(result)
    assert (note.line, note.action, note.symbol) == (LINE, "repaired", "ACME") and rule in note.rule
    assert listed(result.bars["ACME"]) == [*BARS[:3], (DAY, *repaired), *BARS[4:]]


@pytest.mark.parametrize(("close", "rule"), [(BARS[3][4], "same prices"), (1210, "later row is kept")])
def test_a_date_twice(write, close, rule):
    again = (*BARS[3][:4], close)
    result = daily(write(table(bars=[*BARS, again])))
    assert only_note(result).line == LINE and rule in result.notes[0].rule
    assert listed(result.bars["ACME"]) == [*BARS[:3], again, *BARS[4:]]


def test_a_repeat_with_no_prices_does_not_displace_the_good_row(write):
    assert listed(daily(write(table() + f"{DAY},null,null,null,null")).bars["ACME"]) == BARS


def test_a_true_crash_is_kept(write):
    bars = [*BARS, (date(2024, 1, 19), 590.0, 640.0, 210.0, 300.0)]
    assert clean_bars(write(table(bars=bars))) == bars


def test_an_open_that_is_the_last_close_is_kept(write):
    bars = [(day, before[4], *rest) for before, (day, _, *rest) in zip(BARS, BARS[1:], strict=False)]
    assert clean_bars(write(table(bars=bars))) == bars


def test_lines_count_titles_blanks_and_cells_that_span_lines(write):
    first, second = lines_of(BARS[:2])
    content = f'ACME\r\n\r\n{HEADER},Remark\r\n{first},"a\r\nb"\r\n\r\n{DAY},,,,,\r\n{second},\r\n'
    assert [note.line for note in daily(write(content)).notes] == [7]


def test_a_symbol_never_borrows_the_close_of_another(write):
    result = daily(
        write(["Symbol," + HEADER, *(f"A,{line}" for line in lines_of()), f"B,{DAY}" + ",1210" * 4])
    )
    assert [bar[1:] for bar in listed(result.bars["B"])] == [(1210,) * 4]
    assert result.notes == []


def test_one_symbol_with_mixed_prices_is_not_repaired_into_a_history(write):
    mixed = [(*bar[:4], round(bar[4] * 0.97, 2)) for bar in BARS]
    rows = [f"{name},{line}" for name in "ABCDE" for line in lines_of(mixed if name == "C" else BARS)]
    result = daily(write(["Symbol," + HEADER, *rows]))
    assert list(result.bars) == list("ABDE")
    assert [(note.action, note.symbol) for note in result.notes] == [("skipped", "C")] * len(BARS)


@pytest.mark.parametrize("seed", range(15))
def test_damage_leaves_sound_bars_with_every_change_noted(write, monkeypatch, seed):
    random = np.random.default_rng(seed)
    bars = [(date(2020, 1, 1) + timedelta(n), *BARS[n % 8][1:]) for n in range(120)]
    rows = [line.split(",") for line in lines_of(bars)]
    for row in random.choice(120, 25, replace=False):
        junk = ["", "null", "0", "-5", "1e400", "1e300", "1e-300", "1210", '"', "1,2", "é", "\0", "99999"]
        rows[row][random.integers(5)] = junk[random.integers(len(junk))]
    path = write([HEADER, *map(",".join, rows)])
    result = daily(path)
    kept = listed(result.bars["ACME"])
    assert all(200 < low <= min(o, c) <= max(o, c) <= high < 7000 for _, o, high, low, c in kept)
    assert len(kept) + sum(note.action == "skipped" for note in result.notes) == result.rows_read == 120
    noted = {note.line - 2 for note in result.notes}
    for n in set(range(120)) - noted:
        assert (bars[n][0], *map(float, rows[n][1:])) in kept

    monkeypatch.setattr(text, "BLOCK_BYTES", int(random.integers(200, 2000)))
    assert listed(daily(path).bars["ACME"]) == kept


def test_adjusted_close_is_never_the_close(write):
    rows = [f"{line},{bar[4] * 0.99}" for line, bar in zip(lines_of(), BARS, strict=True)]
    result = daily(write([HEADER + ",Adj Close", *rows]))
    assert listed(result.bars["ACME"]) == BARS
    assert (result.adjusted.splits, result.adjusted.dividends) == (True, False)


@pytest.mark.parametrize("columns", [{}, {"close": "Adj Close"}])
def test_adjusted_close_alone_is_refused(write, columns):
    with pytest.raises(InputError, match="adjusted and unadjusted"):
        daily(write(table("Date,Open,High,Low,Adj Close")), columns=columns)


def test_an_adjusted_close_under_a_plain_name_is_refused(write):
    with pytest.raises(InputError, match="adjusted and unadjusted prices are mixed"):
        daily(write(table(bars=[(*bar[:4], bar[4] * 0.95) for bar in BARS])))


def test_four_adjusted_prices_are_read_and_known_as_such(write):
    result = daily(write(table("Date,Adj Open,Adj High,Adj Low,Adj Close")))
    assert listed(result.bars["ACME"]) == BARS
    assert (result.adjusted.splits, result.adjusted.dividends) == (True, True)


def test_a_step_in_the_adjusted_close_shows_prices_as_traded(write):
    rows = [f"{line},{bar[4]}" for line, bar in zip(lines_of(halved_after_four_days()), BARS, strict=True)]
    assert daily(write([HEADER + ",Adj Close", *rows])).adjusted.splits is False
    assert daily(write(table())).adjusted is None


def test_two_instruments_under_one_symbol_are_not_spliced(write):
    rows = [f"{name},{line}" for name in "ABCDE" for line in lines_of()]
    other = lines_of([(day, *(price + 1 for price in prices)) for day, *prices in BARS])
    result = daily(write(["Symbol," + HEADER, *rows, *(f"C,{line}" for line in other)]))
    assert list(result.bars) == list("ABDE")
    assert "skipped 16: the symbol has several prices" in result.summary()


def test_symbols_that_look_alike_are_pointed_out(write):
    rows = [f"{name},{line}" for name, line in zip(["ibm", "ＩＢＭ", *["IBM"] * 6], lines_of(), strict=True)]
    result = daily(write(["Symbol," + HEADER, *rows]))
    assert listed(result.bars["IBM"]) == BARS[1:]
    assert "different symbols: ibm and IBM" in result.summary()


def halved_after_four_days():
    return [(day, *(2 * price for price in prices)) for day, *prices in BARS[:4]] + BARS[4:]


def test_one_crash_among_many_symbols_does_not_cast_doubt_on_the_adjustment(write):
    def splits(**series):
        rows = [(name, *bar, bar[4] * 0.99) for name, bars in series.items() for bar in bars]
        return daily(write([f"Symbol,{HEADER},Adj Close", *lines_of(rows)])).adjusted.splits

    assert splits(A=halved_after_four_days()) is None
    assert splits(A=halved_after_four_days(), B=BARS, C=BARS) is True


@pytest.mark.parametrize("adjusted", [True, False])
@pytest.mark.parametrize("last", ["Adj Close", "Volume"])
def test_a_column_of_splits_shows_whether_they_are_in_the_prices(write, adjusted, last):
    bars = BARS if adjusted else halved_after_four_days()
    spin_off = [0.7] * 6 + [1] * 2
    rows = [(*bar, 2 * (n == 4), BARS[n][4] * spin_off[n]) for n, bar in enumerate(bars)]
    assert daily(write([f"{HEADER},Stock Splits,{last}", *lines_of(rows)])).adjusted.splits is adjusted
