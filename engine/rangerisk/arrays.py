"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
# A structured array, or one element of it inside a kernel.
Rows = Any


def bytes_of_rows(matrix: NDArray[Any]) -> list[bytes]:
    whole = np.ascontiguousarray(matrix)
    rows: list[bytes] = whole.view(f"V{whole.shape[1] * whole.itemsize}")[:, 0].tolist()
    return rows
