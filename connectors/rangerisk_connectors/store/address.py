"""Where a store is: a file's path, or a PostgreSQL URL with one host or several."""

import re
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from rangerisk.errors import InputError

_MEANT_AS_URL = re.compile(r"^postgres\w*:|:[^/\\]*@|\b(password|dbname)\s*=")
_SEVERAL_HOSTS = re.compile(r"(postgres[\w+]*://(?:[^@]*@)?)([^/?@]*,[^/?@]*)((?:[/?][^@]*)?)")
_HOST_AND_PORT = re.compile(r"(\[[^\]]+\]|[^:\[\]]+)(?::([0-9]{1,5}))?")


def parse_store(store: str) -> URL:
    """A path or URL as SQLAlchemy's. Messages leave the text out: it may hold a password."""
    if "://" not in store:
        if _MEANT_AS_URL.search(store):
            raise InputError("write the store as a file's path, or as postgresql://USER@HOST:PORT/DATABASE")
        return URL.create("sqlite", database=str(Path(store).expanduser()))
    try:
        url = _read_url(store)
    except (ArgumentError, ValueError):
        raise InputError("the store's URL cannot be read; percent-encode any @ : / in its password") from None
    if url.drivername.startswith("postgres"):
        if "@" in f"{url.host}{url.database}" or "password=" in (url.password or ""):
            raise InputError("the store's URL has an @ out of place; write it as %40 in a password")
        return url.set(drivername="postgresql+psycopg")
    if url.drivername.startswith("sqlite") and url.database not in (None, "", ":memory:"):
        return URL.create("sqlite", database=url.database)
    raise InputError("the store is a file's path or a postgresql:// URL")


def listed_hosts(url: URL) -> list[str]:
    """The hosts that the URL's query names."""
    return [host for hosts in url.normalized_query.get("host", ()) for host in hosts.split(",")]


def store_name(url: URL) -> str:
    """For messages: without the password and the options."""
    if url.drivername == "sqlite":
        return str(url.database)
    shown = url.set(drivername="postgresql", query={})
    if len(hosts := listed_hosts(url)) > 1:
        shown = shown.set(host=",".join(hosts))
    return shown.render_as_string()


def _read_url(store: str) -> URL:
    """libpq lists hosts as `a:5432,b:5433`, and SQLAlchemy wants them in the query."""
    several = _SEVERAL_HOSTS.fullmatch(store)
    if several is None:
        return make_url(store)
    before, listed, after = several.groups()
    hosts, ports = [], []
    for place in listed.split(","):
        if not (found := _HOST_AND_PORT.fullmatch(place)):
            raise ValueError
        hosts.append(found[1].strip("[]"))
        ports.append(found[2] or "")
    url = make_url(before + after).update_query_dict({"host": ",".join(hosts)})
    return url.update_query_dict({"port": ",".join(ports)}) if any(ports) else url
