"""Pump within the room that the pond below has, where it cannot spare all that a pump would take.

A pond's quote is for one step by itself. A pump that answers it takes water in every cheap step at
once, which the pond may not have. A pump of fixed speed has no smaller move to fall back on. So the
pond says how far its volume could fall and rise at each moment, and the pump replans within that.
"""

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.messages import Room
from tailrace.agents.search.descent import Descent
from tailrace.core.arrays import Floats

MOST_PASSES = 6
_PARTS_OF_ROOM = (1.0, 0.7, 0.4, 0.2)  # water comes back late, so the whole room may be too much


def pump_within_room(descent: Descent) -> None:
    """Let each pump borrow its pond's water and give it back, for as long as that gains."""
    cascade = descent.cascade
    for name in cascade.pumping:
        for _ in range(MOST_PASSES if cascade.below[name] else 0):
            before = descent.best
            _borrow(descent, name)
            if descent.best is before or cascade.exchange.out_of_time():
                break


def _borrow(descent: Descent, name: str) -> None:
    cascade, exchange = descent.cascade, descent.cascade.exchange
    position, radius = descent.best.position, descent.radii[0]
    source, pond = exchange.river.source[name], str(cascade.below[name])
    bids = cascade.bids(position, radius, name, lone=True)
    # As a price, the bid also allows what the pond can bear only if the water comes back.
    terms = cascade.terms_for(source, bids | descent.as_prices(source, position, bids))
    room = exchange.room(pond, position[pond])
    for part in _PARTS_OF_ROOM:
        bands = Bands(within=_volume_changes_m3(room, part))
        answer = cascade.replan(source, position[source].water, terms, position, bands)
        if answer is None or answer is position[source]:
            return
        moved = cascade.after_move(position, source, answer, bids, radius)
        if moved:
            (after,) = descent.appraise((moved, name, radius))
            if after is descent.best:
                return


def _volume_changes_m3(room: Room, part: float) -> Floats:
    """Return how far the pump's volume may fall and rise: by what the pond can take and give."""
    return part * np.array([-room.free_m3, room.spare_m3])
