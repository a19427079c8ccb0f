"""Live records as rows of numbers, which become JSON only when someone is to read them."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from rangerisk.arrays import Rows
from rangerisk.encoding import JSON, encode_each
from rangerisk.records import Live
from rangerisk.times import iso_day

# `figures` are a `Live`'s, from `open` to `var_if_closed`. A change to this layout needs a migration.
LIVE = np.dtype(
    [
        ("day", "<i4"),
        ("closed", "<i4"),
        ("cancelled", "<i8"),
        ("ticks", "<i8"),
        ("ts", "<i8"),
        ("figures", "<f8", 10),
    ]
)


def encode_lives(symbols: Sequence[str], lives: Rows) -> dict[str, bytes]:
    records = map(
        Live,
        symbols,
        map(iso_day, lives["day"].tolist()),
        lives["ticks"].tolist(),
        (lives["closed"] != 0).tolist(),
        np.datetime_as_string(lives["ts"].astype("datetime64[ns]"), "ms", "UTC").tolist(),
        *lives["figures"].T.tolist(),
        repeat(1),
        lives["cancelled"].tolist(),
    )
    return dict(zip(symbols, encode_each(JSON, records), strict=True))  # NaN becomes null
