"""Overnight gaps that look like a split or a change of unit."""

import numpy as np

from rangerisk.arrays import Bools, Floats

_RATIOS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 35, 40, 50, 100, 200, 1000])
# The price also moves by itself that night. True crashes of about a third are far more common than
# three-for-two splits, so the fractional ratios must be met closely.
_TOLERANCES = np.where(_RATIOS % 1 == 0, 0.08, 0.03)
SMALLEST_SPLIT = float(np.min(np.log(_RATIOS) - _TOLERANCES))


def looks_like_split(jumps: Floats) -> Bools:
    """Which of the opening jumps, ln(open / previous close), lie close to a split ratio."""
    size = np.abs(jumps)
    suspect = size >= SMALLEST_SPLIT
    if suspect.any():
        suspect[suspect] = (np.abs(size[suspect, None] - np.log(_RATIOS)) <= _TOLERANCES).any(axis=1)
    return suspect


def nearest_split(jump: float) -> float:
    """New shares for each old one in the split that would best explain the jump."""
    ratio = float(_RATIOS[np.argmin(np.abs(abs(jump) - np.log(_RATIOS)))])
    return ratio if jump < 0 else 1 / ratio
