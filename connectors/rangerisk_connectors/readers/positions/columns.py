"""What brokers and funds call the columns of positions and trades, and which unused ones would matter."""

import re
from collections.abc import Collection, Mapping, Sequence

from rangerisk.books.currencies import cash_named
from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.table import Table
from rangerisk_connectors.readers.vocabulary import fold, meaning

BLANKS = ("", "-", "--", "—", "–", "n/a", "null", "none", "nan")
LONG = (
    "long",
    "l",
    "buy",
    "b",
    "bot",
    "bought",
    "purchase",
    "buy to open",
    "buy to close",
    "buy to cover",
    "cover",
)
SHORT = (
    "short",
    "s",
    "sell",
    "sld",
    "sold",
    "sale",
    "sell short",
    "short sell",
    "sell to open",
    "sell to close",
)
ACCOUNT_TYPES = ("cash", "margin", "short", "financing")  # what one broker's `Type` column holds

# The surest name first.
_NAMES = {
    "book": """book bookname portfolio portfolioname accountnumber accountno accountid clientaccountid
        account acct desk fund depot konto accountname""",
    "quantity": """quantity qty netquantity shares sharesheld numberofshares noofshares sharespar position
        netposition units contracts lots holding nominal anzahl stück menge bestand quantité cantidad""",
    "side": "side longshort direction buysell bs ls",
    "multiplier": "multiplier mult contractmultiplier pricemultiplier contractsize pointvalue bigpointvalue",
    "currency": """marketcurrency tradingcurrency pricecurrency quotecurrency localcurrency localccy currency
        currencyprimary currencycode ccy curr währung devise""",
    "kind": "kind securitytype sectype instrumenttype assettype assetclass assetcategory producttype type",
    "price": """price tradeprice fillprice executionprice execprice tprice px markprice lastprice
        shareprice closeprice""",
    "value": "marketvalue mktval currentvalue positionvalue totalvalue value",
    "notional": "notionalvalue notional",
    "description": "description securitydescription investmentname securityname name company",
    "identifier": "isin cusip sedol identifier",
    "strike": "strike strikeprice putcall callput optiontype right",
    "expiry": "expiry expiration expirationdate expirydate",
    "coupon": "coupon couponrate",
    "detail": "levelofdetail datadiscriminator",
    "id": "id tradeid execid executionid fillid transactionid dealid traderef reference ref",
}
_RANKS = {
    fold(word): (field, rank) for field, words in _NAMES.items() for rank, word in enumerate(words.split())
}
_REMARK = re.compile(r"\(.*?\)|\[.*?\]")
_SCALED = re.compile(r"(?i)000|thousand|million|\((k|m|mn|mm|lots?)\)|%")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_CHANGES_AMOUNT = set(
    """multiplier mult factor scale leverage delta side direction sign long short action transaction size
    denomination cancel cancelled canceled""".split()  # noqa: SIM905
)
_HARMLESS = set("name term description gain interest id date time bid ask fee fees cost".split())  # noqa: SIM905
_CURRENCY = {"currency", "ccy", "curr", "cur"}


def field_of(name: str) -> tuple[str, int] | None:
    return _RANKS.get(fold(name)) or _RANKS.get(fold(_REMARK.sub("", name)))


def is_header(cells: Sequence[str], options: ReadOptions) -> bool:
    """Whether the row names a symbol and a quantity."""
    if len(cells) > 500 or any(len(cell) > 80 for cell in cells):
        return False
    mapped = {fold(column): field for field, column in options.mapping.items()}
    named = {mapped.get(fold(cell)) for cell in cells} | {(field_of(cell) or ("",))[0] for cell in cells}
    return "quantity" in named and (
        "symbol" in named or any((meaning(c) or ("",))[0] == "symbol" for c in cells)
    )


def find_fields(
    table: Table, options: ReadOptions, wanted: Collection[str], ignored: Collection[str]
) -> dict[str, int]:
    """Each field's column. The user's mapping comes before any name."""
    columns, names = Columns(table, options), table.header.names
    fields = {field: index for field, index in columns.mapped.items() if field in wanted}
    fields["symbol"] = columns.require("symbol")
    free = (
        n for n, name in enumerate(names) if n not in fields.values() and fold(name) not in map(fold, ignored)
    )
    known = sorted((found, n) for n in free if (found := field_of(names[n])))
    for place, ((field, rank), index) in enumerate(known):
        if field in wanted and field not in fields:
            if twins := [n for found, n in known[place + 1 :] if found == (field, rank)]:
                raise InputError(
                    f"{table.path}: columns {index + 1} and {twins[0] + 1} could each be the {field}. "
                    f"Choose with --columns {field}={index + 1}"
                )
            fields[field] = index
    if "quantity" not in fields:
        raise columns.missing(["quantity"])
    if _SCALED.search(name := names[fields["quantity"]]) and "quantity" not in columns.mapped:
        raise InputError(
            f"{table.path}: the column {name!r} does not look like a plain count of shares or contracts"
        )
    return fields


def account_for_others(
    table: Table, fields: dict[str, int], cells: Mapping[int, set[str]], ignored: Collection[str]
) -> list[str]:
    """Give the names of the unused columns, once none of them can change an amount.

    `cells` has each column's texts. A column of sides is known by them, and joins `fields`.
    """
    unused = []
    for index, name in enumerate(table.header.names):
        texts = {text for text in cells[index] if text.lower() not in BLANKS}
        lowered = {text.lower() for text in texts}
        sides = bool(lowered & set(SHORT)) and lowered <= {*LONG, *SHORT, *ACCOUNT_TYPES}
        if index in fields.values() and not (sides and fields.get("kind") == index) or not texts:
            continue
        if fold(name) not in map(fold, ignored):
            if sides and "side" not in fields and all(len(text) > 1 for text in texts):
                fields["side"] = index
                continue
            if guess := _suspicion(name, texts, sides and "side" not in fields, "currency" in fields):
                raise InputError(
                    f"{table.path}: the column {name!r} looks as if it changes the amounts. Say what it is, "
                    f"as with --columns {guess}={index + 1}, or leave it out with --ignore-column {name!r}"
                )
        unused.append(name or f"column {index + 1}")
    return unused


def _suspicion(name: str, texts: set[str], sides: bool, has_currency: bool) -> str | None:
    """The field that an unused column may be."""
    words = {word.lower() for word in _WORD.findall(name)}
    if sides:
        return "side"
    if not has_currency and (words & _CURRENCY or all(cash_named(text.upper())[1] for text in texts)):
        return "currency"
    if words & _HARMLESS or {text.lower() for text in texts} <= {"1", "1.0", "1.00", "long", "no", "false"}:
        return None
    if words & {"side", "direction", "long", "short", "sign", "action", "transaction"}:
        return "side"
    per_point = re.search(
        "(point|tick|contract)val|perpoint|percontract|contractunit|lotsize|multipl", fold(name)
    )
    return "multiplier" if per_point or words & _CHANGES_AMOUNT else None
