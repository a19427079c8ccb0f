"""What kind of instrument a row is in. Exports say so in many ways, and some say it wrongly."""

import re
from collections.abc import Mapping

from rangerisk.books.currencies import cash_named
from rangerisk.books.holdings import BOND, CASH, FUTURE, OPTION, OTHER, SHARE

_OPTION_SYMBOL = re.compile(
    r"-?[A-Z.]{1,6}\d? *\d{6}[CP]\d+(\.\d+)?"  # AAPL  240119C00150000
    r"|\S+ +(\d\d?/\d\d?/\d{2,4}|\d\d?[A-Z]{3}\d\d) +\$?[\d.]+ +[CP]"  # AAPL 01/19/2024 150.00 C
    r"|(?i:.*\d.* (call|put)( .*)?)"
)
_OPTION_NAME = re.compile(r"(?i)(put|call) .*\d.*|.*\d +(put|call)")
_BOND_NAME = re.compile(r"(?i)\b(bill|bills|note|notes|bond|bonds|cpn|due|treas\w*|gilt)\b|\d ?%")
_SECURITY_NUMBER = re.compile(r"\d{3}[0-9A-Z]{5}\d|[A-Z]{2}[0-9A-Z]{9}\d")
_CASH_NAME = re.compile(r"(?i)\b(cash|money market|pending activity|sweep|us dollar)\b")
_TYPES = (  # the first that matches
    (OPTION, r"options?|opt|fop|calls?|puts?|warrants?|war"),
    (CASH, r"cash|money market"),
    (SHARE, r"etfs?|etns?|funds?"),
    (FUTURE, r"futures?|fut"),
    (OTHER, r"swaps?|forwards?|fwd|derivatives?|structured"),
    (BOND, r"bonds?|fixed income|bills?|notes?|treasury|treasuries|gilts?|debt|cds?|govt|corp"),
    (SHARE, r"equity|equities|stocks?|stk|shares?|common|adr|reit"),
)


def kind_in_words(text: str) -> str | None:
    return next((kind for kind, words in _TYPES if re.search(rf"(?i)\b({words})\b", text)), None)


def kind_of(
    texts: Mapping[str, str], quantity: float | None, price: float | None, value: float | None
) -> str | None:
    """From a row's filled cells, by field. None where nothing says."""
    symbol, name, stated = (texts.get(field, "") for field in ("symbol", "description", "kind"))
    strike = texts.get("strike", "").strip("0.,")
    if strike or _OPTION_SYMBOL.fullmatch(symbol) or _OPTION_NAME.fullmatch(name):
        return OPTION
    if " " in symbol and _CASH_NAME.search(symbol):
        return CASH
    at_par = price == 1 or bool(quantity and value and abs(value / quantity - 1) < 1e-6)
    if _CASH_NAME.search(name) and (at_par or quantity is None or not symbol):
        return CASH
    if cash_named(symbol)[0] and (quantity is None or stated.lower() in ("forex", "fx", "currency")):
        return CASH
    if kind := kind_in_words(stated):
        # A pair such as EUR.USD is a position with a price, whatever its broker calls it.
        return None if kind == CASH and re.fullmatch(r"[A-Z]{3}[./][A-Z]{3}", symbol) else kind
    if "coupon" in texts or ((not symbol or _SECURITY_NUMBER.fullmatch(symbol)) and _BOND_NAME.search(name)):
        return BOND
    if "expiry" in texts:
        return FUTURE
    return CASH if at_par and not symbol else None
