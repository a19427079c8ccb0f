"""What brokers and funds call the columns of positions and trades, and which unused ones would matter."""

import re
from collections.abc import Collection, Mapping, Sequence

from rangerisk.books.currencies import cash_named
from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.kinds import are_kinds
from rangerisk_connectors.readers.positions.sides import are_sides, may_be_sides, sign_of
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.table import Table
from rangerisk_connectors.readers.vocabulary import fold, meaning

BLANKS = ("", "-", "--", "—", "–", "n/a", "null", "none", "nan")

# The surest name first.
_NAMES = {
    "book": """book bookname portfolio portfolioname accountnumber accountno accountid clientaccountid
        account acct desk fund depot konto accountname""",
    "quantity": """quantity qty netquantity shares sharesheld numberofshares noofshares sharespar position
        netposition netqty quantityheld ownedquantity units unitsheld contracts lots holding nominal anzahl
        stück menge bestand quantité cantidad longquantity longqty long""",
    "short": "shortquantity shortqty short",
    "side": "side longshort direction buysell bs ls richtung sens",
    "multiplier": """multiplier mult contractmultiplier pricemultiplier contractsize pointvalue bigpointvalue
        multiplikator kontraktgröße multiplicateur multiplicador""",
    "currency": """marketcurrency tradingcurrency pricecurrency quotecurrency instrumentcurrency
        securitycurrency listingcurrency localcurrency localccy currency currencyprimary currencycode ccy curr
        crncy währung devise""",
    "kind": """kind securitytype sectype instrumenttype assettype assetclass assetcategory producttype shprn
        type""",
    "price": """price tradeprice fillprice executionprice execprice tprice px markprice lastprice
        shareprice closeprice currentprice marketprice""",
    "value": "marketvalue mktval currentvalue positionvalue totalvalue value",
    "notional": "notionalvalue notional",
    "description": "description securitydescription investmentname securityname name company",
    "identifier": "isin cusip sedol identifier",
    "strike": "strike strikeprice strikepx exerciseprice",
    "right": "putcall callput optiontype right cp pc",
    "expiry": "expiry expiration expirationdate expirydate expdate",
    "maturity": "maturity maturitydate",
    "as_of": "asof asofdate reportdate positiondate valuationdate businessdate snapshotdate cobdate date",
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
_CURRENCY = {"currency", "ccy", "curr", "cur", "fx"}
_SIDE = {"side", "direction", "long", "short", "sign", "action", "transaction"}
# A lot's holding period is long or short too, and an analyst says buy or sell.
_NO_SIDE = {"term", "period", "duration", "tax", "gain", "rating", "recommendation", "consensus", "signal"}
_VOID = re.compile(r"(?i)cancell?ed|cancel|tradecancel|busted|rejected|void(ed)?|deleted|reversed|closed")
_UNITS = re.compile(r"(?i)thousands?|millions?|'?000s?|lots?")
_PENCE = re.compile(r"[(\[ ](GBp|GBX|(?i:pence)|p)[)\]]?$")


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
    if not fold(names[fields["quantity"]]).startswith("long"):
        fields.pop("short", None)  # it is the other half of a column of longs, or else in doubt
    if _SCALED.search(name := names[fields["quantity"]]) and "quantity" not in columns.mapped:
        raise InputError(
            f"{table.path}: the column {name!r} does not look like a plain count of shares or contracts"
        )
    return fields


def currency_in_header(table: Table, fields: Mapping[str, int]) -> str | None:
    """Pence, where the price's column is named for them and no column gives a currency."""
    named = (
        "price" in fields and "currency" not in fields and _PENCE.search(table.header.names[fields["price"]])
    )
    return "GBp" if named else None


def account_for_others(
    table: Table, fields: dict[str, int], cells: Mapping[int, set[str]], ignored: Collection[str]
) -> tuple[list[str], list[str]]:
    """Give the names of the unused columns, once none of them can change an amount, and some notes.

    `cells` has each column's texts. A column of sides or of kinds is known by them, and joins `fields`.
    """
    unused, notes = [], []
    for index, name in enumerate(table.header.names):
        texts = {text for text in cells[index] if text.lower() not in BLANKS}
        words = {word.lower() for word in _WORD.findall(name)}
        sides = "side" not in fields and not words & _NO_SIDE and may_be_sides(texts)
        if index in fields.values() and not (sides and fields.get("kind") == index) or not texts:
            continue
        if fold(name) not in map(fold, ignored):
            named = "side" not in fields and words & _SIDE - {"long", "short"} and all(map(sign_of, texts))
            if named or (sides and are_sides(texts)):
                fields["side"] = index
                notes.append(f"the column {name!r} is taken as the side")
                continue
            if "subkind" not in fields and are_kinds(texts, fold(name)):
                fields["subkind"] = index
                notes.append(f"the column {name!r} is taken as the kind of instrument")
                continue
            void = next((text for text in sorted(texts) if _VOID.fullmatch(text)), None)
            if void and words & {"status", "state", "type", "action"}:
                raise InputError(
                    f"{table.path}: the column {name!r} marks rows as {void!r}. Give those a quantity of 0, "
                    f"and leave the column out with --ignore-column {name!r}"
                )
            if guess := "side" if sides else _suspicion(name, words, texts, fields):
                raise InputError(
                    f"{table.path}: the column {name!r} looks as if it changes the amounts. Say what it is, "
                    f"as with --columns {guess}={index + 1}, or leave it out with --ignore-column {name!r}"
                )
        unused.append(name or f"column {index + 1}")
    return unused, notes


def _suspicion(name: str, words: set[str], texts: set[str], fields: Collection[str]) -> str | None:
    """The field that an unused column may be."""
    neutral = all(re.fullmatch(r"(?i)1([.,]0+)?|long|no|false", text) for text in texts)
    if "currency" not in fields and (
        (words & _CURRENCY and not neutral) or all(cash_named(text.upper())[1] for text in texts)
    ):
        return "currency"
    if words & _HARMLESS or neutral:
        return None
    if words & {"filled", "executed"} and words & {"qty", "quantity", "shares"}:
        return "quantity"
    if words & {"action", "transaction"} and "side" in fields:
        return None
    if words & _SIDE or {"dr", "cr"} <= words:
        return "side"
    per_point = re.search(
        "(point|tick|contract)val|perpoint|percontract|contractunit|lotsize|multipl", fold(name)
    )
    in_units = words & {"unit", "units", "uom"} and any(map(_UNITS.fullmatch, texts))
    return "multiplier" if per_point or in_units or words & _CHANGES_AMOUNT else None
