"""Currency codes: those that are hundredths of another, and the names that stand for cash."""

import re

_HUNDREDTHS = {
    "GBp": "GBP",
    "GBX": "GBP",
    "ZAc": "ZAR",
    "ZAC": "ZAR",
    "ILA": "ILS",
    "USX": "USD",
    "USd": "USD",
}
_CODES = """AED AUD BRL CAD CHF CLP CNH CNY COP CZK DKK EUR GBP HKD HUF IDR ILS INR JPY KRW MXN MYR NOK NZD
    PHP PLN RON RUB SAR SEK SGD THB TRY TWD USD ZAR""".split()  # noqa: SIM905
_CODE = "|".join(_CODES)
_CASH = re.compile(rf"({_CODE})(?:[ _.:-]?(?i:cash))?|\$?(?i:cash)(?:[ _.:(-]*({_CODE})\)?)?")


def whole_currency(code: str) -> tuple[str, float]:
    """The currency that a code is a unit of, and the unit's worth in it."""
    whole = _HUNDREDTHS.get(code) or _HUNDREDTHS.get(code.upper())
    if whole:
        return whole, 0.01
    return code.upper() if code.upper() in _CODES else code, 1.0


def cash_named(symbol: str) -> tuple[bool, str | None]:
    """Whether a name such as CASH, EUR or EUR.CASH can stand for cash, and the currency that it gives."""
    found = _CASH.fullmatch(symbol)
    return (True, found[1] or found[2]) if found else (False, None)
