"""`init`: the recommended settings, as a file to edit."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from rangerisk.errors import InputError
from rangerisk_connectors.cli.output import say

RECOMMENDED = """\
# rangerisk's settings. Flags beat RANGERISK_* variables, which beat this file.

# The most accurate model. It reads earnings dates too: `rangerisk events import FILE`.
model = "argarch-har"

# external = "VIX"      # a volatility index to lean on; import its history like any symbol's
# horizons = [1, 10]    # in sessions
# calendar = "XNYS"     # another exchange's code, FX or 24/7
# store = "rangerisk.db"
# redis = "redis://127.0.0.1:6379"

# Settings for all symbols go above the first [table].

# [symbols."BTC*"]      # for a symbol or a pattern
# calendar = "24/7"

# [books.Main]
# limit = 100_000       # on the one-day 99% VaR, in money
"""


def init(
    config: Annotated[
        Path | None, Option("--config", help="The file to write (default: ./rangerisk.toml).")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace a file that is there.")] = False,
) -> None:
    """Write a short settings file with the recommended choices."""
    path = config or Path(os.environ.get("RANGERISK_CONFIG") or "rangerisk.toml")
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(RECOMMENDED)
    except FileExistsError:
        raise InputError(
            f'{path} exists and is left as it is: add model = "argarch-har" at its top, or give --force'
        ) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    say(f"wrote {path}")
