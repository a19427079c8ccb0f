"""Real market data, which may not be shipped: tests that need it skip where it is absent."""

import os
from pathlib import Path

import pytest

from support import quick

ROOT = Path(__file__).resolve().parents[2]
MARKET_DATA = Path(os.environ.get("MARKET_DATA", ROOT.parent / "shared" / "data"))


def market_data(name):
    quick.leave_out("reads real market data")
    path = MARKET_DATA / name
    if not path.exists():
        pytest.skip(f"real market data is not here: set MARKET_DATA to a folder that holds {name}")
    return path
