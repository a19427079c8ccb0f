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
        (["symbol,quantity,multiplier", "A,1,0"], "multiplier must be above zero"),
        (["symbol,quantity", "A,1", "B", "C,1"], "line 3: the quantity is missing"),
        (["symbol,quantity", "A,1", '"B,2', "C,3", "D,4"], "line 3: a quote is not closed"),
        (["symbol,Quantity (000s)", "A,1"], "not look like a plain count"),
    ],
)
def test_what_would_lose_or_change_a_position_refuses_the_file(write, lines, cause):
    with pytest.raises(InputError, match=cause):
        held(write(lines))


def test_trades_read_the_same_from_a_blotter_and_a_message(write):
    path = write(
        [
            "Trade ID;Account;Ticker;Date;Time;Buy/Sell;Qty;Price;Fee",
            "7;x;A;11.03.2024;13:00:00;SELL;1.200;95,5;1,5",
        ]
    )
    (trade,), notes = read_trades(path, ReadOptions(timezone="Europe/Paris", date_format="dmy"))
    assert (trade.id, trade.ts, trade.quantity, trade.price, notes) == (
        "7",
        NOON,
        -1200,
        95.5,
        ["columns not used: Fee"],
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
