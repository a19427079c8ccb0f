"""Each way to write a date or a number is read right, or the flag that settles it is named."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from rangerisk.errors import InputError
from rangerisk_connectors.readers.tables import text
from support.samples import BARS, HEADER, clean_bars, daily, lines_of, table

COMMA_FOR_POINT = str.maketrans(",.", ".,")
PATTERNS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y年%m月%d日"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%m/%d/%y", "%y%m%d"),
    *("%d-%b-%Y", "%d-%b-%y", '"%b %d, %Y"', "%d %B %Y", '"%A, %B %d, %Y"', "%d%b%Y"),
    *("%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT00:00:00+09:00", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 4:00:00 PM"),
]


def midnight(day, zone=UTC):
    return int(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())


def on_days(days):
    return [(day, *BARS[n % len(BARS)][1:]) for n, day in enumerate(days)]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_any_run_of_weekdays_is_read_right_or_refused(write, pattern):
    random, read = np.random.default_rng(7), 0
    for _ in range(12):
        start = np.datetime64("1985-01-01") + random.integers(15_000)
        bars = on_days(np.busday_offset(start, np.arange(random.integers(2, 40)), "forward").tolist())
        try:
            assert clean_bars(write(table(bars=bars, day=lambda day: day.strftime(pattern)))) == bars
            read += 1
        except InputError as error:
            assert "--date-format" in str(error)
            assert len(bars) < 12
    assert read >= 9


@pytest.mark.parametrize("month", ["janv.", "Januar", "ene", "gen", "sty", "янв."])
def test_months_in_other_languages(write, month):
    assert clean_bars(write(table(day=lambda day: f"{day.day} {month} {day.year}"))) == BARS


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9, 1.0])
def test_epochs(write, scale):
    assert clean_bars(write(table(day=lambda day: str(midnight(day) * scale)))) == BARS


def test_spreadsheet_day_counts(write):
    assert clean_bars(write(table(day=lambda day: str((day - date(1899, 12, 30)).days)))) == BARS


def test_an_epoch_whose_date_depends_on_the_market_needs_a_zone(write):
    path = write(table(day=lambda day: str(midnight(day, ZoneInfo("Asia/Tokyo")))))
    with pytest.raises(InputError, match="--timezone"):
        daily(path)
    assert clean_bars(path, timezone="Asia/Tokyo") == BARS


def test_dates_that_fit_both_orders_need_the_flag(write):
    path = write(table(bars=BARS[:4], day=lambda day: f"{day:%d/%m/%Y}"))
    with pytest.raises(InputError, match="line 2.*--date-format dmy or --date-format mdy"):
        daily(path)
    for spelling in ("dmy", "%d/%m/%Y", "DD/MM/YYYY"):
        assert clean_bars(path, date_format=spelling) == BARS[:4]


def test_the_order_may_be_settled_in_a_later_block(write, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    assert clean_bars(write(table(day=lambda day: f"{day:%d/%m/%Y}"))) == BARS


def test_both_orders_in_one_file_are_refused(write):
    lines = lines_of(BARS[:6], day=lambda day: f"{day:%d/%m/%Y}")
    with pytest.raises(InputError, match="different orders"):
        daily(write([HEADER, *lines, *lines_of(BARS[6:], day=lambda day: f"{day:%m/%d/%Y}")]))


def test_an_unknown_date_form_needs_its_pattern(write):
    path = write(table(day=lambda day: f"{day:%d~%Y~%m}"))
    with pytest.raises(InputError, match="--date-format"):
        daily(path)
    assert clean_bars(path, date_format="%d~%Y~%m") == BARS


def test_weekends_and_holidays_keep_their_dates(write):
    bars = on_days(date(2023, 12, 22) + timedelta(n) for n in range(12))
    assert clean_bars(write(table(bars=bars))) == bars


@pytest.mark.parametrize(
    "number",
    [
        lambda x: f"${x:,.2f}",
        lambda x: f"£ {x}",
        lambda x: f"USD {x}",
        lambda x: f"{x}".replace(".", ","),
        lambda x: f"{x:,.2f}".translate(COMMA_FOR_POINT) + " €",
        lambda x: f"{x:,.2f}".replace(",", "\u202f").replace(".", ","),
        lambda x: f"{x:,.2f}".replace(",", "'"),
        lambda x: f"{x:.6E}",
        lambda x: f"  {x} ",
    ],
)
@pytest.mark.parametrize("sep", [",", ";"])
def test_numbers(write, number, sep):
    assert clean_bars(write(table(number=lambda x: f'"{number(x)}"', sep=sep))) == BARS


@pytest.mark.parametrize(("mark", "thousands", "decimals"), [(",", ".", ","), (".", ",", ".")])
def test_a_mark_before_three_digits_needs_the_flag(write, mark, thousands, decimals):
    path = write(table(number=lambda x: f"{round(x):,}".replace(",", mark), sep=";"))
    with pytest.raises(InputError, match="--decimal"):
        daily(path)
    assert clean_bars(path, decimal=thousands)[0][4] == 1208
    assert clean_bars(path, decimal=decimals)[0][4] == 1.208


def test_two_decimal_marks_in_one_file_are_refused(write):
    commas = lines_of(BARS[4:], number=lambda x: str(x).replace(".", ","), sep=";")
    with pytest.raises(InputError, match="different decimal marks"):
        daily(write(table(bars=BARS[:4], sep=";") + "\n".join(commas)))


def test_unquoted_commas_inside_numbers_are_refused(write):
    with pytest.raises(InputError, match="must be in quotes"):
        daily(write(table(number=lambda x: f"{x:,.2f}")))
