"""Brokers' and funds' exports, and files of trades."""

import csv
import re

import pytest

from rangerisk.books.holdings import Position
from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.files import read_positions
from rangerisk_connectors.readers.positions.trades import read_trades, trades_in_message
from support.data import market_data

NOON = 1_710_158_400 * 10**9
UNPRICED = {
    "schwab.csv": ["193845XM2"],
    "schwab_b.csv": ["SMAL 04/01/2020 32.00 P"],
    "vanguard.csv": ["U S TREASURY BILL CPN 0.00000 % MTD 2017-04-10 DTD 2017-08-14"],
    "ibkr_flex.csv": ["CLNE  230915C00010000", "ONCT  230721C00005000"],
}


def held(path, *ignored):
    return read_positions(path, ReadOptions(), "x", ignored).books["x"]


def test_real_exports_are_read_as_they_are():
    with market_data("feeds/expected.tsv").open() as file:
        samples = [
            row for row in csv.DictReader(file, delimiter="\t") if row["file"].startswith("positions/")
        ]
    assert len(samples) >= 10
    for sample in samples:
        found = held(path := market_data(f"feeds/{sample['file']}"))
        count, quantities = sample["expected"].split(" symbols; ")
        for symbol, quantity in re.findall(r"(\w+)=([\d.]+)", quantities):
            assert found[symbol].quantity == float(quantity), path.name
        unpriced = [symbol for symbol, own in found.items() if own.kind in ("option", "bond")]
        shares = [own for own in found.values() if own.quantity and own.kind in (None, "share")]
        assert unpriced == UNPRICED.get(path.name, [])
        # Some samples count their cash fund, bond or options, and others do not.
        assert 0 <= int(count) - len(shares) <= len(unpriced) + ("VMFXX" in found), path.name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_titles_totals_lots_cash_and_footers_in_any_style(write, encoding):
    lines = [
        "Depot of 8 March",
        "\xa0",
        "Ticker;Name;Quantity;Price;Market Value;Currency;Contract Size",
        "SAP;SAP SE;1\xa0200,5;170,10;204.205,05;EUR;",
        "SAP\xa0;SAP SE;-200,5;170,10;-34.105,05;EUR;",
        "TTE;Total SE;10;60,00;600,00;EUR;",
        "Short positions",
        "FDAX;Dax future;2;17.800,00;0,00;EUR;25",
        "Long positions",
        "Cash balance;;;;1.500,25;CHF;",
        "Total;;1.012;;172.200,25;;",
        "",
        "Prices are indicative, and past returns say nothing of those to come.",
    ]
    assert held(write("\r\n".join(lines).encode(encoding))) == {
        "SAP": Position(1000, None, "EUR"),
        "TTE": Position(10, None, "EUR"),
        "FDAX": Position(-2, 25, "EUR"),
        "Cash balance": Position(1500.25, None, "CHF", "cash"),
    }


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Lot Size", "100"),
        ("Scale Factor", "0.01"),
        ("Short Qty", "5"),
        ("Denominated", "EUR"),
        ("Flag", "S"),
        ("Dr/Cr", "C"),
        ("FX Rate", "1.09"),
        ("Unit", "thousands"),
        ("Filled Qty", "4"),
        ("Status", "Cancelled"),
    ],
)
def test_a_column_that_may_change_the_amount_is_refused_until_it_is_settled(write, name, cell):
    path = write([f"symbol,quantity,{name}", f"A,10,{cell}"])
    with pytest.raises(InputError, match=f"{name}.*--ignore-column"):
        held(path)
    assert held(path, name) == {"A": Position(10)}


def test_sides_are_known_by_their_cells_and_an_account_type_is_not_an_asset(write):
    assert held(write(["symbol,quantity,Stance", "A,10,Short", "B,5,Long"])) == {
        "A": Position(-10),
        "B": Position(5),
    }
    assert held(write(["symbol,quantity,Type", "A,10,Cash", "B,5,Short"])) == {
        "A": Position(10),
        "B": Position(-5),
    }


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["symbol,quantity,multiplier", "A,1,50", "A,1,5"], "line 3: A has the multiplier 5"),
        (["symbol,quantity,multiplier", "A,1,50", "A,100,"], "line 3: A has no multiplier"),
        (["date,symbol,quantity", "2024-03-07,A,1", "2024-03-08,A,2"], "line 3: A is listed for 2024-03-08"),
        (["symbol,quantity,price,value", "A,10,5,-50"], "the value is that of a short"),
        (["symbol,quantity,type", "A,1,Sell", "A,1,Dividend"], "'type' looks as if it changes"),
        (["symbol,quantity", "A,1", "BOND", "C,1"], "line 3: the quantity is missing"),
        (["symbol,quantity,multiplier", "A,1,0"], "multiplier must be above zero"),
        (["symbol,quantity", "A,1", "B", "C,1"], "line 3: the quantity is missing"),
        (["symbol,quantity", "A,1", '"B,2', "C,3", "D,4"], "line 3: a quote is not closed"),
        (["symbol,Quantity (000s)", "A,1"], "not look like a plain count"),
    ],
)
def test_what_would_lose_or_change_a_position_refuses_the_file(write, lines, cause):
    with pytest.raises(InputError, match=cause):
        held(write(lines))


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("Symbol,Qty,Holding Period|A,10,Short|A,5,Long", {"A": 15}),
        ("Symbol,Qty,Rating|A,10,Sell|B,5,Buy", {"A": 10, "B": 5}),
        ("Symbol,Qty,Exchange|A,10,STO", {"A": 10}),
        ("Symbol,Qty,Action|A,10,Buy", {"A": 10}),
        ("Symbol;Menge;Art|A;10;Verkauf|B;5;Kauf", {"A": -10, "B": 5}),
        ("Symbol,Qty,Side|A,10,SELL_SHORT|B,5,SS", {"A": -10, "B": -5}),
        ("Symbol,Long Qty,Short Qty|A,10,|B,,5|C,7,3", {"A": 10, "B": -5, "C": 4}),
        ("Symbol,Qty|A,10|Securities sold short|B,5|Short-term investments|C,1", {"A": 10, "B": -5, "C": 1}),
        ("Symbol,Qty|Short positions|Stocks|A,10|ETFs|B,5|Long positions|C,1", {"A": -10, "B": -5, "C": 1}),
        ("Symbol,Lot,Qty|A,1,10|A,2,5|A,Total,15|B,Total,3", {"A": 15, "B": 3}),
        ("Account,Symbol,Qty|a,A,10|b,A,5|Total,A,15", {"A": 15}),
        ("Symbol,Qty,Currency|CASH,10,USD|CASH,5,EUR", {"CASH USD": 10, "CASH EUR": 5}),
    ],
)
def test_quantities_in_other_styles(write, text, right):
    assert {symbol: own.quantity for symbol, own in held(write(text.split("|"))).items()} == right


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("Symbol,Qty,Product|A,10,Stock|A,1,Call|A,-1,Call|A,500,Corporate Bond", "option option bond"),
        ("Symbol,Qty,C/P,Strike Px|A,10,,|A,1,C,50|A,-1,P,50", "option option"),
        ("Symbol,Qty,Name|A,10,A Inc|A,1,A 19APR24 50 C|A,-1,A 19APR24 60 C", "option option"),
        ("Symbol,Qty,Name|A,10,A Covered Call ETF|B,500,B CO 4.3% 12/08/2026", "bond"),
        ("Symbol,Qty,Maturity|A,10,|B,500,2030-05-15", "bond"),
        ("Symbol,Qty,Type,Multiplier|A,10,STK,1|B,500,BOND,1|C,1,StockOption,1", "bond option"),
        ("Symbol,Qty|A,10|Corporate bonds|A,500|Equity options|A,1", "bond option"),
        ("Symbol,Qty,Asset Class,Name|A,10,Fixed Income,Long Bond ETF", ""),
        ("Symbol,Qty,Asset Class,Price|A,10,Cash Equivalents,91.5|M,5,Money Market,1.0003", "cash"),
        ("Symbol,Qty,Type|A,10,Cash Equity", ""),
        ("Symbol,Qty,Country|A,10,FI", ""),
    ],
)
def test_only_shares_are_taken_for_shares(write, text, kinds):
    found = held(write(text.split("|")))
    share = found.pop("A")
    assert (share.quantity, share.kind or "share") == (10, "share")
    assert [own.kind for own in found.values() if own.quantity] == kinds.split()
    assert not any(own.multiplier for own in found.values() if own.kind == "bond")


def test_pence_are_read_from_the_header_and_doubts_are_said(write):
    assert held(write(["Symbol,Units held,Price (pence)", "V,1000,70.5"])) == {
        "V": Position(1000, None, "GBp")
    }
    path = write(["Symbol,Qty,Price,Value,Type", "V,1000,70,700,Stock", "R,1,2,2,Rights"])
    notes = " ".join(read_positions(path, ReadOptions()).notes)
    assert "values V at 0.01 times" in notes and "'Rights' is not known" in notes


def test_trades_read_the_same_from_a_blotter_and_a_message(write):
    path = write(
        [
            "Trade ID;Account;Ticker;Date;Time;Buy/Sell;Qty;Price;Fee",
            "7;x;A;11.03.2024;13:00:00;SELL;1.200;95,5;1,5",
            "Total;;;;;;1.200;95,5;1,5",
        ]
    )
    (trade,), notes = read_trades(path, ReadOptions(timezone="Europe/Paris", date_format="dmy"))
    assert (trade.id, trade.ts, trade.quantity, trade.price, notes) == (
        "7",
        NOON,
        -1200,
        95.5,
        ["left out: totals (1)", "columns not used: Fee"],
    )
    message = b'{"id": 7, "book": "x", "symbol": "A", "ts": %d, "quantity": -1200, "price": 95.5}' % (
        NOON // 10**6
    )
    assert trades_in_message(message, ReadOptions()) == [trade]
    with pytest.raises(InputError, match="line 2: the time has no zone"):
        read_trades(path, ReadOptions(date_format="dmy"))
    for bad in b"", b"[1]", b"{}", message.replace(b"95.5", b"null"), message.replace(b'"A"', b'"\\u0000"'):
        with pytest.raises(InputError):
            trades_in_message(bad, ReadOptions())
