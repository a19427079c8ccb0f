"""The flags that say how a file is written, for when detection cannot tell."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rangerisk.errors import InputError
from rangerisk_connectors.cli.options import Symbol
from rangerisk_connectors.readers.options import ReadOptions

if TYPE_CHECKING:
    from rangerisk_connectors.settings import Settings

Columns = Annotated[
    str | None,
    Option(
        "--columns",
        metavar="FIELD=COLUMN,...",
        help="Columns by name or position (date=Day,close=5), or the fields in the file's order.",
    ),
]
DateFormat = Annotated[
    str | None, Option("--date-format", help="dmy, mdy, ymd, excel, or a pattern such as %d/%m/%Y.")
]
Timezone = Annotated[
    str | None, Option("--timezone", help="Zone of times that name none, such as America/New_York.")
]
Decimal = Annotated[str | None, Option("--decimal", metavar="point|comma", help="The decimal mark.")]
Encoding = Annotated[str | None, Option("--encoding", help="Text encoding, such as cp1252.")]
Feed = Annotated[
    str | None, Option("--feed", help="A known layout, such as binance. Left out, it is recognised.")
]
BarStamp = Annotated[
    str | None, Option("--bar-stamp", metavar="start|end", help="Which end of a minute bar its time is.")
]

_MARKS = {"point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class TableFlags:
    columns: Columns = None
    decimal: Decimal = None
    encoding: Encoding = None

    def options(self, settings: "Settings") -> ReadOptions:
        """The flags, over the settings."""
        flags = vars(self)
        return ReadOptions(
            symbol=flags.get("symbol"),
            columns=_parse_columns(self.columns) if self.columns else {},
            fields=settings.fields,
            date_format=flags.get("date_format") or settings.date_format,
            timezone=flags.get("timezone") or settings.timezone,
            decimal=_MARKS.get(self.decimal.lower(), self.decimal) if self.decimal else None,
            encoding=self.encoding,
            exclude_conditions=settings.exclude_conditions,
            limits=settings.limits,
            closing_conditions=settings.closing_conditions,
            feed=flags.get("feed") or settings.feed,
            price_scale=settings.price_scale,
            only=settings.only,
            bar_stamp=flags.get("bar_stamp"),
        )


@dataclass(frozen=True)
class DatedFlags(TableFlags):
    """For a file of dated rows that may be of one symbol."""

    symbol: Symbol = None
    date_format: DateFormat = None


@dataclass(frozen=True)
class ReadFlags(DatedFlags):
    """For a file whose rows may have times too."""

    timezone: Timezone = None


@dataclass(frozen=True)
class TickFlags(ReadFlags):
    feed: Feed = None
    bar_stamp: BarStamp = None


def _parse_columns(text: str) -> dict[str, str]:
    columns: dict[str, str] = {}
    for position, item in enumerate(text.split(","), 1):
        name, equals, column = (part.strip() for part in item.partition("="))
        if not equals and name in ("", "-", "_"):
            continue
        if "=" in text and not (name and column):
            raise InputError(f"--columns takes FIELD=COLUMN pairs, such as close=Last; {item!r} is not one")
        if name.lower() in columns:
            raise InputError(f"--columns names {name} twice")
        columns[name.lower()] = column or str(position)
    return columns
