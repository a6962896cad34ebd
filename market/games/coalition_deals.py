"""The deals that coalitions have found, and the best of them that each coalition can have.

Every coalition searches for itself, and some are luckier than others. Left at that, an owner would
seem to add to a coalition, or to take from it, by the luck of two searches. So a deal is open to
every coalition that has all the owners whose plants it needs.
"""

from collections.abc import Mapping
from math import fsum
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.market.games.game import Coalition
from tailrace.river.model import RiverModel
from tailrace.river.schedule import CENT, Outcome


class CoalitionDeal(NamedTuple):
    """What one coalition's negotiation ends in.

    Attributes
    ----------
    gain : float
        Of its members together, by their own reports.
    revenues : dict of str to float
        Every owner's true revenue, before payments.
    releases_m3s : mapping of str to numpy.ndarray, optional
    exact : bool
        Whether every schedule was tried.
    """

    gain: float
    revenues: dict[str, float]
    releases_m3s: Mapping[str, Floats] | None = None
    exact: bool = False


class CoalitionDeals:
    """The deals so far. They are `shared` only among owners whose reports are their true gains.

    Attributes
    ----------
    own : dict of frozenset to CoalitionDeal
        What each coalition found by itself.
    """

    def __init__(self, river_model: RiverModel, alone: Outcome, shared: bool) -> None:
        self._river_model = river_model
        self._alone = alone
        self.shared = shared
        self.own: dict[Coalition, CoalitionDeal] = {}
        self._needs: dict[Coalition, Coalition] = {}

    def add(self, members: Coalition, deal: CoalitionDeal) -> None:
        """Keep the deal that a coalition has found."""
        self.own[members] = deal
        if self.shared:
            self._needs[members] = self._needed_for(members, deal)

    def best_for(self, members: Coalition) -> CoalitionDeal:
        """Return the best deal that is open to a coalition which has negotiated."""
        best = self.own[members]
        if best.exact:
            return best
        for finder, needed in self._needs.items():
            if needed <= members:
                deal = self.own[finder]
                gain = fsum(deal.revenues[owner] - self._alone.owners[owner] for owner in members)
                if gain > best.gain + CENT / 100:
                    best = deal._replace(gain=gain, exact=False)
        return best

    def _needed_for(self, members: Coalition, deal: CoalitionDeal) -> Coalition:
        """Return the members who may have run a reservoir for another's sake, or let it pump."""
        river = self._river_model.river

        def differs(plant: str) -> bool:
            if deal.releases_m3s is None:
                return True
            alone_m3s = self._alone.plants[plant].net_release_m3s
            return not np.array_equal(deal.releases_m3s[plant], alone_m3s)

        needed = set()
        for name, site in self._river_model.sites.items():
            owner, outlets = river.owner[name], river.outlets[name]
            reached = (*outlets, *river.all_below(*outlets))
            served = {each for plant in reached for each in river.holders(plant)} & members - {
                owner
            }
            chooses = site.stores or len(outlets) > 1
            if chooses and served and any(map(differs, [*outlets, *river.above[name]])):
                needed.add(owner)
            if any(above in river.pump_m3s and differs(above) for above in river.above[name]):
                needed.add(owner)
        return members & needed
