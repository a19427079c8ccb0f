"""The same bars, however a file is encoded, packed and laid out."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from rangerisk.errors import InputError
from support.samples import BARS, HEADER, clean_bars, daily, lines_of, listed, table

GERMAN = "Datum,Eröffnung,Hoch,Tief,Schluss"
DOUBLED = [(day, *(2 * price for price in prices)) for day, *prices in BARS]


def frame(bars=BARS):
    return pd.DataFrame(bars, columns=HEADER.split(",")).astype({"Date": "M8[ns]"}).set_index("Date")


def by_symbol(path, **options):
    return {symbol: listed(bars) for symbol, bars in daily(path, **options).bars.items()}


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("bars.csv", content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        *((GERMAN, name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        (GERMAN, "cp1252"),
        ("DATE,OPEN,HIGH,LOW,CLOSE", "ascii"),
        ("<DTYYYYMMDD>,<OPEN>,<HIGH>,<LOW>,<CLOSE>", "ascii"),
        ("timestamp,1. open,2. high,3. low,4. close", "ascii"),
        ("Trade Date, Open Price ,High (USD),Low (USD),Close*", "ascii"),
        ("Date,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST", "ascii"),
        ("Date,Ouverture,Plus Haut,Plus Bas,Clôture", "cp1252"),
        ("Fecha,Apertura,Máximo,Mínimo,Último", "cp1252"),
        ("Data,Apertura,Massimo,Minimo,Chiusura", "ascii"),
        ("Data,Abertura,Máxima,Mínima,Fechamento", "utf-8"),
        ("Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie", "cp1250"),
        ("Дата,Откр.,Макс.,Мин.,Цена", "cp1251"),
        ("日期,开盘价,最高价,最低价,收盘价", "gb18030"),
        ("日付,始値,高値,安値,終値", "cp932"),
        ("날짜,시가,고가,저가,종가", "cp949"),
    ],
)
def test_names_and_encodings(write, header, encoding):
    assert clean_bars(write(table(header).encode(encoding))) == BARS


@pytest.mark.parametrize("sep", [",", ";", "\t", "|", " ", ", "])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_delimiters_and_line_ends(write, sep, newline):
    assert clean_bars(write(table(sep=sep).replace("\n", newline))) == BARS


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packing_is_told_by_content(write, pack):
    assert clean_bars(write(pack(table().encode()))) == BARS


LAYOUTS = {
    "title rows": "Price history, ACME Corp\nFrom 2024-01-09 to 2024-01-18\n\n" + table(),
    "declared delimiter": "sep=;\n" + table(sep=";"),
    "newest first": table(bars=BARS[::-1]),
    "blank rows": table().replace("\n", "\n\n,,,,\n"),
    "no last newline": table().rstrip(),
    "trailing delimiters": [HEADER, *(line + "," for line in lines_of())],
    "all quoted": table().replace(",", '","').replace("\n", '"\n"').join('"\n')[:-2],
    "a remark over two lines": [HEADER + ",Remark", *(line + ',"one,\ntwo"' for line in lines_of())],
    "another order": ["Close,Low,Date,High,Open", *(f"{c},{lo},{d},{h},{o}" for d, o, h, lo, c in BARS)],
    "no header": lines_of(),
    "no header, newest first": lines_of(BARS[::-1]),
    "no header, with symbol and time": lines_of(day=lambda day: f"ACME,{day:%Y.%m.%d},00:00"),
    "close beside last": [HEADER + ",Last,Prev Close", *(line + ",1200,1200" for line in lines_of())],
    "json lines": [json.dumps(dict(zip(HEADER.split(","), bar, strict=True)), default=str) for bar in BARS],
    "json array": frame().reset_index().to_json(orient="records", indent=2, date_format="iso"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(write, name):
    assert clean_bars(write(LAYOUTS[name])) == BARS


@pytest.mark.parametrize("zone", [None, "America/New_York", "Asia/Tokyo", "UTC"])
def test_parquet_keeps_the_date_of_its_own_zone(write, zone):
    assert clean_bars(write(frame().tz_localize(zone).to_parquet())) == BARS


def test_parquet_with_dates_and_gzip(write):
    content = pd.DataFrame(BARS, columns=HEADER.split(",")).to_parquet()
    assert clean_bars(write(content)) == clean_bars(write(gzip.compress(content))) == BARS


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Exported for the risk app"])
    for title, bars in sheets.items():
        sheet = book.create_sheet(title)
        for row in [["Prices"], [], HEADER.split(",")]:
            sheet.append(row)
        for day, *prices in bars:
            sheet.append([datetime(day.year, day.month, day.day), *prices])
    book.save(saved)
    return saved.getvalue()


def test_workbook_with_a_cover_sheet(write):
    assert by_symbol(write(workbook(Prices=BARS), "ACME.xlsx")) == {"ACME": BARS}


def test_one_of_several_sheets_must_be_chosen(write):
    path = write(workbook(ACME=BARS, BOLT=DOUBLED), "two.xlsx")
    with pytest.raises(InputError, match="several sheets.*--symbol"):
        daily(path)
    assert by_symbol(path, symbol="BOLT") == {"BOLT": DOUBLED}


@pytest.mark.parametrize("symbols", [("ACME", "BRK.B"), ("C", "LOW"), ("NA", "0700")])
@pytest.mark.parametrize("form", ["long", "by field", "by symbol", "flat", "parquet", "xlsx"])
def test_many_symbols_in_one_file(write, symbols, form):
    expected = dict(zip(symbols, (BARS, DOUBLED), strict=True))
    frames = {symbol: frame(bars) for symbol, bars in expected.items()}
    grouped = pd.concat(frames, axis=1, names=["Ticker", "Price"])
    wide, sheet = grouped.swaplevel(axis=1).sort_index(axis=1), io.BytesIO()
    wide.to_excel(sheet)
    content = {
        "long": pd.concat(frames, names=["Ticker"]).sort_index(level="Date").to_csv(),
        "by field": wide.to_csv(),
        "by symbol": grouped.to_csv(),
        "flat": wide.set_axis(["_".join(pair) for pair in wide.columns], axis=1).to_csv(),
        "parquet": wide.to_parquet(),
        "xlsx": sheet.getvalue(),
    }[form]
    assert by_symbol(write(content)) == expected


def test_a_wide_file_whose_symbols_start_on_different_days(write):
    wide = pd.concat({"OLD": frame(), "NEW": frame(BARS[3:])}, axis=1, names=["Ticker", "Price"])
    assert by_symbol(write(wide.to_csv())) == {"OLD": BARS, "NEW": BARS[3:]}


def test_symbol_comes_from_the_flag_then_a_column_then_the_name(write):
    assert list(daily(write(table(), "BRK.B.csv")).bars) == ["BRK.B"]
    assert list(daily(write(table(), "symbol=EUR%2FUSD/part-0.csv")).bars) == ["EUR/USD"]
    named = write(table("Symbol," + HEADER, day=lambda day: f"IBM,{day}"))
    assert list(daily(named).bars) == ["IBM"]
    assert list(daily(named, symbol="BLUE").bars) == ["BLUE"]


def test_the_symbol_flag_picks_one_of_several_and_never_merges_them(write):
    path = write(pd.concat({"A": frame(), "B": frame(DOUBLED)}, names=["Symbol"]).to_csv())
    assert by_symbol(path, symbol="B") == {"B": DOUBLED}
    with pytest.raises(InputError, match="holds 2 symbols"):
        daily(path, symbol="Z")


def test_unknown_names_need_the_columns_flag(write):
    path = write(table("When,Start,Top,Bottom,End"))
    with pytest.raises(InputError, match="'Top'.*--columns"):
        daily(path)
    columns = {"date": "when", "open": "Start", "high": "3", "low": "Bottom", "close": "End"}
    assert clean_bars(path, columns=columns) == BARS


@pytest.mark.parametrize("order", [(0, 4, 2, 3, 1), (0, 1, 3, 2, 4), (0, 1, 4, 2, 3)])
def test_no_header_and_an_unusual_order_is_not_guessed(write, order):
    path = write(lines_of([[bar[n] for n in order] for bar in BARS]))
    with pytest.raises(InputError, match="no header.*--columns"):
        daily(path)
    columns = {HEADER.lower().split(",")[n]: str(place) for place, n in enumerate(order, 1)}
    assert clean_bars(path, columns=columns) == BARS


def test_two_columns_of_one_name_are_not_guessed(write):
    with pytest.raises(InputError, match="could each be the close"):
        daily(write([HEADER + ",Close", *(line + ",1205" for line in lines_of())]))


def test_joined_files_may_repeat_their_header_but_not_reorder_it(write):
    assert by_symbol(write(table(bars=BARS[:4]) + table(bars=BARS[4:]))) == {"ACME": BARS}
    with pytest.raises(InputError, match="line 6: a second header"):
        daily(write(table(bars=BARS[:4]) + table("Date,Close,High,Low,Open", bars=BARS[4:])))


def test_other_numeric_columns_travel_with_their_days(write):
    rows = [f"{line},{n},good" for n, line in enumerate(lines_of())]
    extras = daily(write([HEADER + ",VIX,Mood", *rows[::-1]])).extras["ACME"]
    assert {name: values.tolist() for name, values in extras.items()} == {"VIX": list(range(8))}
