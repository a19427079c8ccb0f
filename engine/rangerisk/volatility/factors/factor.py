"""What every factor on the variance provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from rangerisk.arrays import Bools, Floats
from rangerisk.volatility.dates import Timeline


class Evidence(NamedTuple):
    """Some days to take in, and the sessions after them. Variances are those before any factor."""

    surprise: Floats  # (rows, days): the squared return over its variance
    gap: Floats  # (rows, days): the size of the opening jump, in usual moves
    variance: Floats  # (rows, days + 1)
    timeline: Timeline  # (rows, days + sessions ahead)
    scheduled: Bools  # (rows,): whether the symbol's release dates are current
    indexed: bool


class Factor(ABC):
    width: int  # of a row's state, which starts as zeros. Rows are stored, so a change needs a migration

    @abstractmethod
    def run(self, state: Floats, evidence: Evidence, variances: Floats) -> None:
        """Take the days into the state, and multiply the variance of each entry of the timeline."""

    def remarks(self, state: Floats) -> dict[int, str]:
        """By row, why the forecast is higher than usual."""
        return {}

    def cautions(self, state: Floats) -> dict[int, str]:
        """By row, what the factor lacks."""
        return {}


def decay(half_life: float) -> float:
    return 0.5 ** (1 / half_life)
