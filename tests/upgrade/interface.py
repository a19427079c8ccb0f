"""What programs can depend on, one item a line. Run it to keep a new release's: interface.py VERSION."""

import inspect
import json
import re
import sys
import tempfile
import typing
import urllib.request
from dataclasses import is_dataclass
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

import typer.main
from pydantic import BaseModel

import rangerisk
from rangerisk_connectors.cli.main import app
from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.web.viewer import viewer_app
from support.cli import cli
from support.scene import build, serving
from support.servers import RedisServer

INTERFACES = Path(__file__).with_name("interfaces")
_QUESTIONS = ("var", "alerts", "status", "portfolio", "portfolio --pnl", "history export CALM")
_KEYED_BY_DATA = ("statuses", "rejects", "alerts", "rates")


def commands(command=None, path="rangerisk"):
    command = command or typer.main.get_command(app)
    yield f"command {path}"
    for parameter in command.params:
        if parameter.param_type_name == "option":
            yield from (f"flag {path} {flag}" for flag in parameter.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def settings(kind=Settings, prefix=""):
    is_model = issubclass(kind, BaseModel)
    hints = (
        {n: f.annotation for n, f in kind.model_fields.items()} if is_model else typing.get_type_hints(kind)
    )
    for name, hint in hints.items():
        yield f"setting {prefix}{name}"
        inner, infix = (typing.get_args(hint)[1], ".*.") if typing.get_origin(hint) is dict else (hint, ".")
        if is_dataclass(inner) or (isinstance(inner, type) and issubclass(inner, BaseModel)):
            yield from settings(inner, prefix + name + infix)


def python_api():
    for name in rangerisk.__all__:
        thing = getattr(rangerisk, name)
        yield f"python {name}"
        if inspect.isfunction(thing):
            yield from _arguments(name, thing)
            continue
        yield from (f"python {name}.{field}" for field in getattr(thing, "__struct_fields__", ()))
        for method, function in inspect.getmembers(thing, inspect.isfunction):
            if not method.startswith("_"):
                yield from _arguments(f"{name}.{method}", function)


def _arguments(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind is one.VAR_KEYWORD:
            (choices,) = typing.get_args(one.annotation)
            yield from (f"python {name}({choice}=)" for choice in choices.__annotations__)
            continue
        yield f"python {name}({one.name}=)"
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            yield f"python {name}({one.name} at {place})"
        if one.default is not one.empty:
            yield f"python {name}({one.name} defaults to {one.default!r})"


def published(folder, redis):
    """Routes, metrics, Redis keys and record fields, as a store in the middle of a day gives them."""
    store = build(folder).store
    cli("refit", "--store", store, "--redis", redis.url)
    for question in _QUESTIONS:
        yield from _fields(f"`{question}`", cli(*question.split(), "--store", store, "--json").rows)
    for key in redis.client.scan_iter():
        kind, *name = key.split(":", 2)[1:]
        if kind in ("cursor", "epochs", "withdrawn"):  # documented as private
            continue
        pattern = f"rangerisk:{kind}{':*' * len(name)}"
        values = [redis.client.get(key)] if name else [v["data"] for _, v in redis.client.xrange(key)]
        yield f"redis {pattern}"
        yield from _fields(pattern, list(map(json.loads, values)))
    with Database(str(store)) as database:
        yield from _routes(viewer_app(database, Settings().policy()).routes)
    with serving(store) as site, urllib.request.urlopen(f"{site.url}/metrics") as reply:
        metrics = reply.read().decode()
    yield from (
        f"metric {name} {kind}" for name, kind in re.findall(r"# TYPE (rangerisk_\w+) (\w+)", metrics)
    )
    for name, labels in re.findall(r"^(rangerisk_\w+)\{(.*)\}", metrics, re.MULTILINE):
        yield from (f"label {name} {label}" for label in re.findall(r'(\w+)="(?:[^"\\]|\\.)*"', labels))


def _routes(routes, prefix=""):
    for route in routes:
        if route.path == "/api/v1":
            yield from _routes(route.routes, route.path)
        elif route.path not in ("/view", "/static", "/plotly.min.js"):  # the dashboard's own
            yield f"route {prefix}{route.path}"


def _fields(source, value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _fields(source, item, path)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield f"field {source} {path}{name}"
            if name not in _KEYED_BY_DATA:
                yield from _fields(source, item, f"{path}{name}.")


def interface(folder, redis):
    return {*commands(), *settings(), *python_api(), *published(folder, redis)}


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        RedisServer() as server,
        (INTERFACES / f"{sys.argv[1]}.txt").open("x") as listing,
    ):
        listing.writelines(f"{item}\n" for item in sorted(interface(Path(scratch), server)))
