"""Vendors' layouts, which are data: `messages.toml` and `files.toml` have an entry for each."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Literal

import msgspec

from rangerisk.errors import InputError


class Kind(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    """One kind of a vendor's messages. A message that is of two kinds gives the ticks of both, in order."""

    fields: dict[str, str] = {}
    when: dict[str, list[str]] = {}
    nonzero: str | None = None  # the path of a value that is 0 until there has been a trade
    cancels: bool = False
    inside: str | None = None  # the key of a wrapped message, which is recognised in its turn


class MessageLayout(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    title: str
    has: list[str]  # paths that mark a message as this vendor's, trade or not; `a|b` is either
    kinds: list[Kind]
    fields: dict[str, str] = {}  # shared by the kinds


class FileLayout(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    title: str
    has: list[str] = []  # the columns that mark a file with a header
    row: str | None = None  # what each row looks like in a file with none, with commas between the cells
    fields: dict[str, str] = {}
    only: dict[str, list[str]] = {}
    name: str | None = None  # where the file's name holds the `symbol` or the `date`
    time_of_day: Literal["packed", "seconds"] | None = None  # rows hold no date
    trailer: str | None = None  # starts the last row, whose second cell is the date
    timezone: str | None = None
    integer_scale: float | None = None  # applies if the prices are written as whole numbers
    blank_is_unchanged: bool = False
    bar_stamp: Literal["start", "end"] | None = None


@cache
def message_layouts() -> dict[str, MessageLayout]:
    return msgspec.convert(_load("messages.toml"), dict[str, MessageLayout])


@cache
def file_layouts() -> dict[str, FileLayout]:
    return msgspec.convert(_load("files.toml"), dict[str, FileLayout])


def is_of_feed(name: str, feed: str | None) -> bool:
    """`feed = "kraken"` stands for `kraken-v1` and `kraken-v2`."""
    return feed is None or name == feed or name.startswith(f"{feed}-")


def check_feed(feed: str | None) -> None:
    names = ["plain", *message_layouts(), *file_layouts()]
    if not any(is_of_feed(name, feed) for name in names):
        vendors = ", ".join(sorted({name.partition("-")[0] for name in names}))
        raise InputError(f"there is no feed {feed!r}; the known ones are {vendors}. Others need [fields]")


def _load(name: str) -> dict[str, object]:
    return tomllib.loads(files(__name__).joinpath(name).read_text(encoding="utf-8"))
