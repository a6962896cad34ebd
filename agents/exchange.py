"""Put questions to plants through their owners, knowing no more than the public river."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import fsum
from typing import Any

from tailrace.agents.dp.dynamic_program import FREE, SAME_RELEASES, Bands
from tailrace.agents.messages import Bid, Introduction, Position, Probes, Proposal, Quote, Terms
from tailrace.agents.questions import (
    PassOn,
    PriceProbes,
    PriceWater,
    ProposeSchedule,
    Question,
    Reckon,
)
from tailrace.core.arrays import Floats
from tailrace.river.network import River
from tailrace.river.routing import Water


class Exchange:
    """A search's way to the plants. The broker has one to all owners, and each owner one to itself.

    Attributes
    ----------
    river : River
        Names, owners and travel times.
    flow_step_m3s, step_seconds : float
    ask : callable
        Takes an owner's name and a sequence of questions, and returns its answers.
    stores : dict of str to bool
        Which plants have a reservoir.
    flow_steps_m3s : dict of str to float
        Each plant's grid. It is the river's `flow_step_m3s`, unless that would be too coarse.
    negligible : float
        An amount of money so small that it may be only the rounding of the owners' sums.
    """

    def __init__(
        self,
        river: River,
        flow_step_m3s: float,
        ask: Callable[[str, Sequence[Question]], list[Any]],
        introductions: Sequence[Introduction],
    ) -> None:
        self.river = river
        self.flow_step_m3s = flow_step_m3s
        self.step_seconds = river.step_seconds
        self.ask = ask
        self.negligible = fsum(each.negligible for each in introductions)
        self.stores: dict[str, bool] = {}
        self.flow_steps_m3s: dict[str, float] = {}
        for introduction in introductions:
            self.stores |= introduction.stores
            self.flow_steps_m3s |= introduction.flow_steps_m3s

    def out_of_time(self) -> bool:
        """Return whether a search should stop, and offer the best that it has."""
        return False

    def water(self, plant: str, position: Position) -> Water:
        """Return what the river would bring a plant from the releases just above it."""
        return self.river.arriving(
            plant, lambda above: (position[above].release_m3s, position[above].water.travelling_m3)
        )

    def water_changed(self, plants: Sequence[str], position: Position) -> bool:
        """Return whether any of these plants would get other water than its proposal is for."""
        return not all(self.water(name, position).equals(position[name].water) for name in plants)

    def plan(self, plant: str, water: Water, bid: Terms = None) -> Proposal | None:
        """Return a plant's best schedule for this water and bid, or None if none is feasible."""
        return self._ask_plant(ProposeSchedule(plant, water, bid))

    def replan(
        self, plant: str, water: Water, bid: Bid | None, around: Proposal, bands: Bands = FREE
    ) -> Proposal | None:
        """Return a plant's best schedule within `bands` of an earlier one, if it has one."""
        return self._ask_plant(ProposeSchedule(plant, water, bid, around, bands))

    def quote(
        self, plant: str, held: Proposal, bid: Bid | None, max_grid_steps: int, bands: Bands
    ) -> Quote:
        """Return what up to `max_grid_steps` more or less water are worth to a plant."""
        return self._ask_plant(PriceWater(plant, held, bid, max_grid_steps, bands))

    def probes(self, plant: str, held: Proposal, bid: Bid | None, bands: Bands) -> Probes:
        """Return what a plant says that it would lose by each one-step change of release."""
        return self._ask_plant(PriceProbes(plant, held, bid, bands))

    def reckon(self, plants: Sequence[str], before: Position, after: Position) -> float:
        """Return how much more some plants of one owner would earn, by that owner's own count."""
        own_before = {name: before[name] for name in plants}
        own_after = {name: after[name] for name in plants}
        return self.ask(self.river.owner[plants[0]], [Reckon(own_before, own_after)])[0]

    def pass_on(self, plant: str, water: Water) -> Proposal:
        """Return what would leave a plant if it held nothing back, whether or not it may."""
        return self.ask(self.river.owner[plant], [PassOn(plant, water)])[0]

    def position_of(
        self, releases_m3s: Mapping[str, Floats], above: Position | None = None
    ) -> Position | None:
        """Return the position in which some plants make exactly these releases, if they all can.

        `above` has the proposals of the other plants that release to them.
        """
        position = dict(above or {})
        for name in self.river.order:
            if name not in releases_m3s:
                continue
            water = self.water(name, position)
            wanted = Proposal(water, releases_m3s[name])
            proposal = self.replan(name, water, None, wanted, SAME_RELEASES)
            if proposal is None:
                return None
            position[name] = proposal
        return position

    def _ask_plant(self, question: Any) -> Any:
        """Ask a plant's owner. A bid that names no grid is given the river's."""
        bid = question.bid
        if isinstance(bid, Bid) and bid.flow_step_m3s is None:
            question = question._replace(bid=replace(bid, flow_step_m3s=self.flow_step_m3s))
        return self.ask(self.river.owner[question.plant], (question,))[0]
