"""Repeats and cancels among late ticks, which wait together and so need no bounded state."""

import numpy as np

from rangerisk.intraday.queue import Ticks
from rangerisk.market.ticks import CANCEL, CLOSING, NO_ID, TRUSTED
from rangerisk.stream.rejects import REPEAT, refuse_own
from rangerisk.symbols.unit_of_work import UnitOfWork


def standing_trades(unit: UnitOfWork, symbol: str, ticks: Ticks) -> Ticks:
    """The trades that were not cancelled, each once."""
    if not len(ticks.tags):
        return ticks
    cancels, ids = ticks.flagged(CANCEL), ticks.tags["id"]
    cancelled, repeats, places = np.zeros(len(ids), bool), np.zeros(len(ids), bool), dict[int, int]()
    for place in np.flatnonzero(ids != NO_ID).tolist():
        earlier = places.pop(ids[place], None)
        if earlier is not None and cancels[place]:
            cancelled[earlier] = True
        elif earlier is not None:
            repeats[earlier] = (ticks.ts[earlier], ticks.price[earlier]) == (
                ticks.ts[place],
                ticks.price[place],
            )
        if not cancels[place]:
            places[ids[place]] = place
    unit.reject(REPEAT, int(repeats.sum()))
    refuse_own(unit, "cancelled", symbol, ticks.ts[cancelled], ticks.price[cancelled])
    ticks = ticks.select(~(cancels | cancelled | repeats))
    return Ticks.tagged(ticks.ts, ticks.price, None, ticks.tags["flags"] & (CLOSING | TRUSTED))
