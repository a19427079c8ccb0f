"""Runs the command line as a user would."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

import typer.main

from rangerisk_connectors.cli.main import main

EXECUTABLE = str(Path(sys.executable).with_name("rangerisk"))
# Typer builds every command anew at each call, which would be a third of the time of a short one.
_built_once = cache(typer.main.get_command)


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return [json.loads(line) for line in self.out.splitlines()]


def cli(*args, ok=True):
    """Run a command in this process, which spares the start-up. An uncaught error fails the test.

    With `ok=None` it may succeed or refuse.
    """
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        patch.object(sys, "argv", ["rangerisk", *map(str, args)]),
        patch.object(typer.main, "get_command", _built_once),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    assert ok in (None, code == 0), f"exit {code}: {err.getvalue()}"
    return Result(code, out.getvalue(), err.getvalue())
