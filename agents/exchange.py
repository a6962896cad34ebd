"""Put questions to plants through their owners, knowing no more than the public river."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import fsum
from typing import Any

from tailrace.agents.dp.dynamic_program import FREE, SAME_RELEASES, Bands
from tailrace.agents.messages import (
    Bid,
    Introduction,
    Mandate,
    Position,
    Probes,
    Proposal,
    Quote,
    Room,
    Terms,
)
from tailrace.agents.questions import (
    MeasureRoom,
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
    chooses : dict of str to bool
        Which have a choice of release: those with a reservoir, and every outlet of a fork.
    takes_mandate : set of str
        The plants for which a bid does not say enough: those at forks, or with pumps or shares.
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
        at_forks = {name for name in self.stores if len(river.outlets[name]) > 1}
        self.chooses = {name: stores or name in at_forks for name, stores in self.stores.items()}
        self.takes_mandate = at_forks | {*river.pump_m3s, *filter(river.is_shared, self.stores)}

    def out_of_time(self) -> bool:
        """Return whether a search should stop, and offer the best that it has."""
        return False

    def water(self, plant: str, position: Position) -> Water:
        """Return the `Water` that the river would bring a plant from the releases just above it.

        A further outlet gets what its reservoir's plant proposes to give it.

        Parameters
        ----------
        plant : str
            The plant's name.
        position : mapping of str to Proposal
            Proposals, which include those of the plants just above.
        """
        if plant in self.river.intake:
            return position[self.river.intake[plant]].branches[plant]
        return self.river.arriving(
            plant, lambda above: (position[above].release_m3s, position[above].water.travelling_m3)
        )

    def water_changed(self, plants: Sequence[str], position: Position) -> bool:
        """Return whether any of these plants would get other water than its proposal is for.

        :meta private:
        """
        return not all(self.water(name, position).equals(position[name].water) for name in plants)

    def terms_for(self, plant: str, mandate: Mandate) -> Any:
        """Return a plant's part of a mandate. For most plants that is only their own terms.

        :meta private:
        """
        if plant not in self.takes_mandate:
            return mandate.terms.get(plant)
        terms = {name: mandate.terms.get(name) for name in self.river.outlets[plant]}
        return Mandate(terms, mandate.side, mandate.granted)

    def with_best_plan(self, plant: str, position: Position, mandate: Mandate) -> Position | None:
        """Return the position once a reservoir has planned freely, or None if it has no plan.

        :meta private:
        """
        position = dict(position)
        for name in self.river.outlets[plant]:
            terms = self.terms_for(name, mandate) if name not in self.river.intake else None
            proposal = self.plan(name, self.water(name, position), terms)
            if proposal is None:
                return None
            position[name] = proposal
        return position

    def plan(self, plant: str, water: Water, bid: Terms = None) -> Proposal | None:
        """Ask a plant for its best schedule.

        Parameters
        ----------
        plant : str
            The plant's name.
        water : Water
            What it would get from above.
        bid : Bid, optional
            What it would be paid for its release.

        Returns
        -------
        Proposal or None
            The releases with the most revenue plus payment, or None if none are feasible.
        """
        return self._ask_plant(ProposeSchedule(plant, water, bid))

    def replan(
        self, plant: str, water: Water, bid: Terms, around: Proposal, bands: Bands = FREE
    ) -> Proposal | None:
        """Ask a plant for its best schedule near an earlier one, which is faster than `plan`.

        Parameters
        ----------
        plant, water, bid
            As for `plan`.
        around : Proposal
            The earlier schedule.
        bands : Bands
            How far the new one may stray from it. By default there is no limit.

        Returns
        -------
        Proposal or None
            The best schedule within the bands, or None if none is feasible.
        """
        return self._ask_plant(ProposeSchedule(plant, water, bid, around, bands))

    def quote(
        self,
        plant: str,
        held: Proposal,
        bid: Bid | Mandate | None,
        max_grid_steps: int,
        bands: Bands,
    ) -> Quote:
        """Ask a plant what more or less water in each step would be worth to it.

        Parameters
        ----------
        plant : str
            The plant's name.
        held : Proposal
            Its schedule, from which the changes are measured.
        bid : Bid or None
            What it is paid for its own release.
        max_grid_steps : int
            The largest change to price, either way, in steps of the plant's flow grid.
        bands : Bands
            How far it may replan for each change.

        Returns
        -------
        Quote
            The change in its revenue plus payment.
        """
        return self._ask_plant(PriceWater(plant, held, bid, max_grid_steps, bands))

    def probes(self, plant: str, held: Proposal, bid: Bid | None, bands: Bands) -> Probes:
        """Ask a plant what it would lose by releasing one grid step more, or less, in each step.

        Parameters
        ----------
        plant, held, bid, bands
            As for `quote`.

        Returns
        -------
        Probes
            By step and direction (up, down): the ``loss`` of revenue plus payment, which is ``inf``
            where the change is infeasible, and the whole ``release_m3s`` that it would then keep.
        """
        return self._ask_plant(PriceProbes(plant, held, bid, bands))

    def room(self, plant: str, held: Proposal) -> Room:
        """Return how much water a plant's pond could lend to a pump, and take from it.

        :meta private:
        """
        return self.ask(self.river.owner[plant], [MeasureRoom(plant, held)])[0]

    def reckon(self, owner: str, plants: Iterable[str], before: Position, after: Position) -> float:
        """Return how much more an owner's shares of some plants would earn, by its own count.

        :meta private:
        """
        held = self.river.held_by(owner, plants)
        own_before = {name: before[name] for name in held}
        own_after = {name: after[name] for name in held}
        return self.ask(owner, [Reckon(own_before, own_after)])[0]

    def pass_on(self, plant: str, water: Water) -> Proposal:
        """Return what would leave a plant if it held nothing back, whether or not it may.

        :meta private:
        """
        return self.ask(self.river.owner[plant], [PassOn(plant, water)])[0]

    def position_of(
        self, releases_m3s: Mapping[str, Floats], above: Position | None = None
    ) -> Position | None:
        """Return the position in which some plants make exactly these releases, if they all can.

        `above` has the proposals of the other plants that release to them.

        :meta private:
        """
        position = dict(above or {})
        for name in self.river.order:
            if name not in releases_m3s:
                continue
            water = self.water(name, position)
            wanted = self.wanted(name, water, releases_m3s)
            proposal = self.replan(name, water, None, wanted, SAME_RELEASES)
            if proposal is None:
                return None
            position[name] = proposal
        return position

    def wanted(self, plant: str, water: Water, releases_m3s: Mapping[str, Floats]) -> Proposal:
        """Return some releases as a proposal that a plant did not make, with those of its fork.

        :meta private:
        """
        further = [] if plant in self.river.intake else self.river.outlets[plant][1:]
        branches = {name: Water(releases_m3s[name]) for name in further}
        return Proposal(water, releases_m3s[plant], branches=branches)

    def _ask_plant(self, question: Any) -> Any:
        """Ask a plant's owner. A bid that names no grid is given the river's."""
        bid = question.bid
        if isinstance(bid, Bid) and bid.flow_step_m3s is None:
            question = question._replace(bid=replace(bid, flow_step_m3s=self.flow_step_m3s))
        return self.ask(self.river.owner[question.plant], (question,))[0]
