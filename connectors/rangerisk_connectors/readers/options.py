"""What the user has said about their input. Whatever is left out is detected."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field

from rangerisk.errors import InputError
from rangerisk.policy import Limits
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.zone_names import find_zone
from rangerisk_connectors.readers.vocabulary import FIELDS as SHARED_FIELDS

FIELDS = tuple(dict.fromkeys((*SHARED_FIELDS, "id", "cancel", "correction", "venue", "suffix")))


@dataclass(frozen=True)
class ReadOptions:
    symbol: str | None = None
    # Our field -> the file's column, by name or by position from 1. A column that is absent is an error.
    columns: Mapping[str, str] = field(default_factory=dict)
    # The same from the settings, which serve every file: these apply only where the column exists.
    fields: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    exclude_conditions: tuple[str, ...] = ()
    limits: Limits = field(default_factory=Limits)
    # For ticks alone.
    closing_conditions: tuple[str, ...] = ()
    feed: str | None = None  # a known layout
    price_scale: float | None = None
    only: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # a column or path -> the wanted values
    bar_stamp: str | None = None  # which end of an intraday bar its time is: "start" or "end"

    def __post_init__(self) -> None:
        for name in self.mapping:
            if name not in FIELDS:
                raise InputError(f"there is no field {name!r} to map; the fields are {', '.join(FIELDS)}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is point or comma, not {self.decimal!r}")
        if self.bar_stamp not in (None, "start", "end"):
            raise InputError(f"--bar-stamp is start or end, not {self.bar_stamp!r}")
        if self.encoding:
            try:
                codecs.getincrementaldecoder(self.encoding)
                "".encode(self.encoding)  # refuses codecs that are not for text
            except LookupError:
                raise InputError(f"--encoding {self.encoding} is not known; try utf-8 or cp1252") from None
        if self.timezone:
            find_zone(self.timezone)
        DateFormat.parse(self.date_format)

    @property
    def mapping(self) -> dict[str, str]:
        return {**self.fields, **self.columns}
