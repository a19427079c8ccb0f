"""Where the parts of a date lie in its text.

A column holds few shapes, a shape being the text with every digit turned to 0. Each shape is understood
once, here, and the digits of all its rows are then read by position.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from rangerisk.errors import InputError
from rangerisk_connectors.readers.vocabulary import fold

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = [
    [fold(name) for name in names.split()]
    for names in (
        "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia ocak января январь",
        "february februar février febrero febbraio fevereiro februari luty lutego şubat февраля февраль",
        "march märz mrz mars marzo março maart mrt marzec marca mart марта",
        "april avril abril aprile kwiecień kwietnia nisan апреля апрель",
        "may mai mayo maggio maio mei maja mayıs мая май",
        "june juni juin junio giugno junho czerwiec czerwca haziran июня июнь",
        "july juli juillet julio luglio julho lipiec lipca temmuz июля июль",
        "august août agosto augustus augusti sierpień sierpnia ağustos августа",
        "september septembre septiembre settembre setembro wrzesień września eylül сентября сентябрь",
        "october oktober octobre octubre ottobre outubro październik października ekim октября октябрь",
        "november novembre noviembre novembro listopada kasım ноября ноябрь",
        "december dezember décembre diciembre dicembre dezembro grudzień grudnia aralık декабря декабрь",
    )
]

_WORD = r"[^\W\d_]"
_NAME = rf"(?P<name>{_WORD}{{3,}})\.?"
_YEAR = "(?P<year>0000|00)"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_GAP = r"(?:[-/ ]| de )?"
_WEEKDAY = rf"(?:{_WORD}{{2,12}}\.?,? )??"
_OFFSET = r"(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?"
_ZONE = rf" ?(?P<utc>Z|UTC|GMT)?(?:{_OFFSET})?(?: UTC|\[[\w/]+\]| \([\w ]+\)| (?-i:[A-Z]{{1,4}}T))?"
_CLOCK = r"(?P<hour>00?)(?::(?P<minute>00)(?::(?P<second>00)(?:[.,:](?P<fraction>0+))?)?)"
_PACKED_CLOCK = r"(?P<hour>00)(?:(?P<minute>00)(?:(?P<second>00)(?:[. ]?(?P<fraction>0{3,9}))?)?)?"
_TIMES = (
    rf"(?:(?:[TD_-]|,? +){_CLOCK}(?: ?(?P<half>[AP])\.?M\.?)?{_ZONE})?",
    rf"[T _-]{_PACKED_CLOCK}{_ZONE}",
)
_YEAR_FIRST = r"(?P<year>0000) ?[-/.年년] ?(?P<month>00?) ?[-/.月월] ?(?P<day>00?)[日일.]?"
_PACKED = "(?P<year>0000)(?P<month>00)(?P<day>00)"
_DATES = (
    _YEAR_FIRST,
    _PACKED + r"(?:\.0)?",
    rf"{_WEEKDAY}(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)\.?",
    "(?P<a>00)(?P<b>00)(?P<c>00)",
    rf"{_WEEKDAY}{_DAY}{_GAP}{_NAME},?{_GAP}{_YEAR}",
    rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}(?:, ?|[-/ ]){_YEAR}",
    rf"(?P<year>0000){_GAP}{_NAME}{_GAP}{_DAY}",
)
_PACKED_STAMP = _PACKED + "(?P<hour>00)(?P<minute>00)(?P<second>00)(?P<fraction>000)?"
_EPOCH = r"(?P<minus>-)?(?P<epoch>0{9,19}|(?<=-)0{8})(?:[.,](?P<fraction>0+))?"
_SERIAL = r"(?P<serial>00000)(?:[.,](?P<fraction>0+))?"

_DIRECTIVES = {
    "Y": "(?P<year>0000)",
    "y": "(?P<year>00)",
    "m": "(?P<month>00?)",
    "d": "(?P<day>00?)",
    "b": _NAME,
    "B": _NAME,
    "a": f"{_WORD}+",
    "A": f"{_WORD}+",
    "H": "(?P<hour>00?)",
    "I": "(?P<hour>00?)",
    "M": "(?P<minute>00)",
    "S": "(?P<second>00)",
    "f": "(?P<fraction>0+)",
    "p": "(?P<half>[AP])M",
    "z": rf"(?:(?P<utc>Z)|{_OFFSET})",
}
_SPELLED = {"YYYY": "%Y", "YY": "%y", "MMM": "%b", "MM": "%m", "DD": "%d"}


@dataclass(frozen=True)
class DateFormat:
    """What --date-format says."""

    order: str | None = None  # of dates like 01/02/03
    patterns: tuple[str, ...] = ()
    serials: bool = False  # five digits are a spreadsheet's count of days

    @classmethod
    def parse(cls, text: str | None) -> "DateFormat":
        if not text:
            return cls()
        if text.lower() in ORDERS:
            return cls(order=text.lower())
        if text.lower() == "excel":
            return cls(serials=True)
        spelled = text if "%" in text else re.sub("|".join(_SPELLED), lambda m: _SPELLED[m[0]], text.upper())
        parts = re.findall("%.|.", spelled)
        pattern = "".join(_DIRECTIVES.get(part[1:]) or re.escape(re.sub(r"\d", "0", part)) for part in parts)
        try:
            groups = set(re.compile(pattern).groupindex)
        except re.error:  # a part given twice
            groups = set()
        known = all(len(part) == 1 or part[1] in _DIRECTIVES for part in parts)
        if not (known and {"year", "day"} <= groups and groups & {"month", "name"}):
            raise InputError(
                f"--date-format {text!r} is not understood: give dmy, mdy, ymd, excel, or a pattern with a "
                f"year, a month and a day, made of {' '.join('%' + letter for letter in _DIRECTIVES)}"
            )
        if "hour" in groups:
            return cls(patterns=(pattern if "sign" in groups else pattern + _ZONE,))
        return cls(patterns=tuple(pattern + time for time in _TIMES))

    def with_serials(self) -> "DateFormat":
        """For columns of dates. In a column of times, five digits are as likely to be seconds of the day."""
        return replace(self, serials=True)


@dataclass(frozen=True)
class Layout:
    spans: dict[str, tuple[int, int]]  # the bytes that hold each part's digits
    month: int | None  # where it is written as a word
    half: str | None  # "A" or "P" on a twelve-hour clock
    zoned: bool
    negative: bool  # of the offset from UTC, or of an epoch


@lru_cache(maxsize=4096)
def layout_of(shape: str, date_format: DateFormat) -> Layout | None:
    if len(shape) > 80:
        return None
    for pattern in _patterns(date_format):
        found = pattern.fullmatch(shape)
        if found is None:
            continue
        parts = {name: text for name, text in found.groupdict().items() if text}
        month = _month_named(parts["name"]) if "name" in parts else None
        if "name" in parts and month is None:
            continue
        spans = {
            name: (len(shape[: found.start(name)].encode()), len(shape[: found.end(name)].encode()))
            for name, text in parts.items()
            if text[0] == "0"
        }
        zoned = "utc" in parts or "sign" in parts
        negative = "minus" in parts or parts.get("sign") == "-"
        return Layout(spans, month, parts.get("half", "").upper() or None, zoned, negative)
    return None


def looks_like_date(cell: str) -> bool:
    return layout_of(re.sub(r"[0-9]", "0", cell.strip()), DateFormat()) is not None


@lru_cache(maxsize=16)
def _patterns(date_format: DateFormat) -> list[re.Pattern[str]]:
    # One setting serves daily files and ticks alike, so forms with a single reading pass under any pattern.
    dates = (_YEAR_FIRST,) if date_format.patterns else _DATES
    patterns = [*date_format.patterns, *(date + time for date in dates for time in _TIMES)]
    patterns += [_PACKED_STAMP, _EPOCH, *([_SERIAL] if date_format.serials else [])]
    return [re.compile(rf"\s*{pattern}\s*", re.IGNORECASE) for pattern in patterns]


def _month_named(word: str) -> int | None:
    start = fold(word)
    months = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(start) for name in names)]
    return months[0] if len(months) == 1 else None
