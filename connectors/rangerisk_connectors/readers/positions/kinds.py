"""What kind of instrument a row is in. Exports say so in many ways, and some say it wrongly."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache

from rangerisk.books.currencies import cash_named
from rangerisk.books.holdings import BOND, CASH, FUTURE, OPTION, OTHER, SHARE

_OPTION_SYMBOL = re.compile(
    r"-?[A-Z.]{1,6}\d? *\d{6}[CP]\d+(\.\d+)?"  # AAPL  240119C00150000
    r"|\S+ +(\d\d?/\d\d?/\d{2,4}|\d\d?[A-Z]{3}\d\d) +\$?[\d.]+ +[CP]"  # AAPL 01/19/2024 150.00 C
    r"|(?i:.*\d.* (call|put)( .*)?)"
)
_OPTION_NAME = re.compile(
    r"(?i:(put|call) .*\d.*|.*\d +(put|call)s?( +@\w+)?|(put|call) options? on .*)"
    r"|.* \d\d?/\d\d?/\d{2,4} +[CP][\d.]+( \w+)?"  # XOM US 04/19/24 C110
)
_COUPON_AND_TERM = re.compile(r"(?i).*\d ?%.*(\d[/-]\d\d?[/-]\d|\b(due|mat\w*) .*\d\d|\b20\d\d$).*")
_BOND_NAME = re.compile(r"(?i)\b(bill|bills|note|notes|bond|bonds|cpn|due|treas\w*|gilt)\b|\d ?%")
_SECURITY_NUMBER = re.compile(r"\d{3}[0-9A-Z]{5}\d|[A-Z]{2}[0-9A-Z]{9}\d")
_CASH_NAME = re.compile(r"(?i)\b(cash|money market|pending activity|sweep|us dollar)\b")
_TYPES = (  # the first that matches
    (OPTION, r"options?|optn?|op|fop|calls?|puts?|warrants?|war"),
    (SHARE, r"cash equit(y|ies)"),
    (CASH, r"cash|money market"),
    (SHARE, r"etfs?|etns?|funds?"),
    (FUTURE, r"futures?|fut"),
    (OTHER, r"swaps?|forwards?|fwd|derivatives?|structured"),
    (BOND, r"bonds?|fixed income|fi|bills?|notes?|treasury|treasuries|gilts?|debt|cds?|govt|corp|prn"),
    (BOND, r"convertibles?(?! pre)|debentures?|munis?"),
    (SHARE, r"equity|equities|eq|stocks?|stk|shares?|sh|common|preferred|adr|reit"),
)
_PLAIN = re.compile(r"(?i)crypto\w*|index|forex|fx|currency|commodity|cfd|spot|margin|long|short|financing")
_FUND_NAME = re.compile(r"(?i)\b(etf|etn|fund|ucits)\b")
_NAMES_KINDS = ("product", "class", "category", "instrument", "type", "subtype", "subcategory")
_WORD_START = re.compile(r"_|(?<=[a-z])(?=[A-Z])")
_LONGEST_NAME = 200
_NEAR_PAR = 0.02  # a money fund's price


@lru_cache(maxsize=1024)
def kind_in_words(text: str) -> str | None:
    text = _WORD_START.sub(" ", text)
    return next((kind for kind, words in _TYPES if re.search(rf"(?i)\b({words})\b", text)), None)


def is_unknown_kind(text: str) -> bool:
    return not (kind_in_words(text) or _PLAIN.fullmatch(text))


def are_kinds(texts: Collection[str], folded_name: str) -> bool:
    """Whether a column's cells say of some rows that they are no shares."""
    if any(len(text.split()) > 3 for text in texts) or len(texts) > 20:
        return False
    kinds = set(map(kind_in_words, texts))
    spelled_out = None not in kinds and max(map(len, texts)) > 3  # FI is a country too, and WAR an exchange
    return bool(kinds - {None, SHARE, CASH}) and (spelled_out or folded_name in _NAMES_KINDS)


def kind_of(
    texts: Mapping[str, str], quantity: float | None, price: float | None, value: float | None
) -> str | None:
    """From a row's filled cells, by field. None where nothing says."""
    symbol, name = texts.get("symbol", ""), texts.get("description", "")[:_LONGEST_NAME]
    stated = " ".join(texts[field] for field in ("kind", "subkind") if field in texts)
    terms = texts.get("strike", "").strip("0.,") or re.fullmatch(r"(?i)c|p|call|put", texts.get("right", ""))
    if terms or _OPTION_NAME.fullmatch(name) or _OPTION_SYMBOL.fullmatch(symbol) or _is_contract(name):
        return OPTION
    if " " in symbol and _CASH_NAME.search(symbol):
        return CASH
    at_par = price == 1 or bool(quantity and value and abs(value / quantity - 1) < 1e-6)
    if _CASH_NAME.search(name) and (at_par or quantity is None or not symbol):
        return CASH
    if cash_named(symbol)[0] and (quantity is None or stated.lower() in ("forex", "fx", "currency")):
        return CASH
    kind = kind_in_words(stated)
    if kind == CASH:
        # A pair such as EUR.USD or a fund of bills has a price, whatever its broker calls it.
        priced = price and abs(price - 1) > _NEAR_PAR and quantity is not None and not at_par
        named = cash_named(symbol)[0] or _CASH_NAME.search(name) and not _FUND_NAME.search(name)
        return None if (priced and not named) or re.fullmatch(r"[A-Z]{3}[./][A-Z]{3}", symbol) else CASH
    if kind == BOND and symbol and _FUND_NAME.search(name):
        return SHARE
    if kind:
        return kind
    if "coupon" in texts or ((not symbol or _SECURITY_NUMBER.fullmatch(symbol)) and _BOND_NAME.search(name)):
        return BOND
    if "expiry" in texts:
        return FUTURE
    if ("maturity" in texts or _COUPON_AND_TERM.fullmatch(name)) and not _FUND_NAME.search(name):
        return FUTURE if "multiplier" in texts and "%" not in name else BOND
    return CASH if at_par and not symbol else None


def _is_contract(name: str) -> bool:
    """Whether a description is an option's symbol. The words put and call are not enough: funds use them."""
    return bool(_OPTION_SYMBOL.fullmatch(name)) and not re.search("(?i)call|put", name)
