"""The factor from a volatility index: its recent rise, and how far it stands above the model's variance."""

import math

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.jit import kernel
from rangerisk.volatility.dates import INDEX_LIFE
from rangerisk.volatility.factors.factor import Evidence, Factor, decay

_D2, _D20, _D250 = map(decay, (2, 20, 250))
_MISSING = 6  # after three weights and three weighted sums


class VolatilityIndex(Factor):
    width = _MISSING + 1

    def run(self, state: Floats, evidence: Evidence, variances: Floats) -> None:
        state[:, _MISSING] = 0
        if evidence.indexed:
            logs = np.empty(variances.shape)
            _follow(state, evidence.timeline.level, np.log(evidence.variance), logs)
            variances *= np.exp(logs, out=logs)

    def cautions(self, state: Floats) -> dict[int, str]:
        caution = f"the volatility index has no close in the last {INDEX_LIFE} days, so it is left out"
        return dict.fromkeys(np.flatnonzero(state[:, _MISSING] == 1).tolist(), caution)


@kernel()
def _follow(state: Floats, level: Floats, log_variance: Floats, logs: Floats) -> None:
    days = log_variance.shape[1] - 1
    for row in range(len(state)):
        w2, w20, w250, x2, x20, d250 = state[row, :_MISSING]
        for t in range(days + 1):
            x, known = level[row, t], not math.isnan(level[row, t])
            if t == days:  # the day forecast counts in its own means, but is not yet taken in
                for place, value in enumerate((w2, w20, w250, x2, x20, d250, 1.0 - known)):
                    state[row, place] = value
            w2, w20, w250 = _D2 * w2 + known, _D20 * w20 + known, _D250 * w250 + known
            x2, x20, d250, logs[row, t] = _D2 * x2, _D20 * x20, _D250 * d250, 0.0
            if known:
                d = 2 * x - log_variance[row, t]
                x2, x20, d250 = x2 + x, x20 + x, d250 + d
                logs[row, t] = 0.7 * (x - x2 / w2) + 0.3 * (x - x20 / w20) + 0.15 * (d - d250 / w250)
        logs[row, days + 1 :] = logs[row, days]
