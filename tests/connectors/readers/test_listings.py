"""Lists of corporate actions and positions."""

from dataclasses import astuple
from datetime import date

import pytest

from rangerisk.errors import InputError
from rangerisk_connectors.readers.actions import read_actions
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.files import read_positions

ACTIONS, POSITIONS, DAY = "symbol,date,split,dividend", "book,symbol,quantity", date(2024, 1, 16)


def read(reader, path, **options):
    return [astuple(row) for row in reader(path, ReadOptions(**options))]


def held(path, **options):
    books = read_positions(path, ReadOptions(**options)).books
    return [(book, symbol, own.quantity) for book in books for symbol, own in books[book].items()]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("2,", (2, 0)),
        ("3:2,", (1.5, 0)),
        ("1-for-10,0", (0.1, 0)),
        (",$0.24", (1, 0.24)),
        ("0,1.125", (1, 1.125)),
        ("1,", (1, 0)),
    ],
)
def test_actions(write, cells, expected):
    assert read(read_actions, write([ACTIONS, f"IBM,{DAY},{cells}"])) == [("IBM", DAY, *expected, 2)]


def test_the_ex_date_beats_other_dates(write):
    path = write(["Date;Ex-Date;Dividend", "01.02.2024;16.01.2024;0,24"])
    assert read(read_actions, path, symbol="SAP") == [("SAP", DAY, 1, 0.24, 2)]


def test_positions(write):
    path = write(["Portfolio,Ticker,Qty", 'Zürich,0700,"1,200.5"', "Zürich,NA,(300)", "'=B,NA,0"])
    assert held(path) == [("Zürich", "0700", 1200.5), ("Zürich", "NA", -300), ("=B", "NA", 0)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"BAC,{DAY},-2,", "split must be above zero"),
        (f"BAC,{DAY},2:0,", "zero in it"),
        (f"BAC,{DAY},two,", "not a number"),
        (f"BAC,{DAY},,-1", "dividend is negative"),
        (f"BAC,{DAY},,", "neither"),
        ("BAC,2024-02-30,2,", "not a date"),
        (f",{DAY},2,", "symbol is missing"),
        (f"IBM,{DAY},2,", "already on line 2"),
    ],
)
def test_one_bad_action_refuses_the_list(write, row, cause):
    with pytest.raises(InputError, match=f"none of it was used:\n  line 3: .*{cause}"):
        read(read_actions, write([ACTIONS, f"IBM,{DAY},2,", row]))


def test_all_bad_positions_are_listed_at_once(write):
    with pytest.raises(InputError) as caught:
        held(write([POSITIONS, "A,IBM,5", "A,IBM,six", "A,BAC,", ",BAC,1", "B,BAC,1,000"]))
    assert [line.split(":")[0].strip() for line in str(caught.value).splitlines()[1:]] == [
        f"line {n}" for n in (3, 4, 5, 6)
    ]


def test_doubtful_dates_and_quantities_need_their_flags(write):
    with pytest.raises(InputError, match="--date-format"):
        read(read_actions, write([ACTIONS, "IBM,01/02/2024,2,"]))
    path = write(["book;symbol;quantity", "A;SAP;1.500"])
    with pytest.raises(InputError, match="--decimal"):
        held(path)
    assert held(path, decimal=",") == [("A", "SAP", 1500)]


def test_a_side_column_is_not_ignored(write):
    path = write([POSITIONS + ",Side", "A,IBM,100,Long", "A,BAC,200,Short", "A,SAP,-300,S", "A,BP,-5,"])
    assert [row[2] for row in held(path)] == [100, -200, -300, -5]
    with pytest.raises(InputError, match="line 2: .*negative\n.*line 3: .*neither long nor short"):
        held(write([POSITIONS + ",Side", "A,IBM,-100,Long", "A,BAC,200,Hedge"]))
