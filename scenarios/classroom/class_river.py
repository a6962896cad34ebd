"""The river that a class plays on. Each owner has one plant, which its plant agent plans."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailrace.agents.messages import Proposal, WaterPrice
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.market.model import Negotiation
from tailrace.river.case.schema import Case, check_negotiable, place
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.scenarios.unsupported import ALL_FEATURES, refuse_features

MAX_STEPS = 12
MAX_OWNERS = 6
FLOW_TOLERANCE_M3S = 1e-6
_MAX_GRID_STEPS = 1e9  # in a release that a student types
_CACHE_SIZE = 50_000

StepValues = tuple[float, ...]
"""One number for each step. Unlike an array, it can be compared, hashed and stored as JSON."""


class Delivery(NamedTuple):
    """The `Water` that a plant gets from above, in a form that can be the key of a cache."""

    arriving_m3s: StepValues
    travelling_m3: float

    def water(self) -> Water:
        """Return the delivery in the form that the agents take."""
        return Water(np.array(self.arriving_m3s), self.travelling_m3)


class Operation(NamedTuple):
    """The water that a plant gets, what it releases, and what it earns before payments."""

    delivery: Delivery
    release_m3s: StepValues
    revenue: float


Operations = dict[str, Operation]
"""Each owner's operation, from upstream down."""


class CannotRunError(InputError):
    """One owner's plant has no feasible schedule under the releases that were asked for."""

    def __init__(self, owner: str, delivery: Delivery) -> None:
        super().__init__(f"{owner}'s plant could not keep its limits.")
        self.owner = owner
        self.delivery = delivery


class ClassRiver:
    """Plans and values releases for all the groups of a class. Use it from one thread at a time.

    Attributes
    ----------
    case : Case
        It has a `flow_step`, so that all plants share one grid of flows.
    model : RiverModel
    owners : list of str
        From upstream down.
    sites : dict of str to Site
        Each owner's plant.
    above, directly_above, below : dict of str to list of str
        For each owner, from upstream down: the owners whose water reaches it, those who release
        straight to it, and those whom its own water reaches.
    alone : dict of str to Operation
        Each owner's best plan when nobody pays.
    best_operation, nearest_operation : callable
        Cached versions of the private methods, since all groups ask much the same questions.
    """

    def __init__(self, case: Case) -> None:
        check_playable(case)
        check_negotiable(case)
        self.flow_step_m3s = case.compile().grid.step_m3s
        self.case = case.replace(flow_step=self.flow_step_m3s)
        self.model = self.case.compile()
        self._negotiation = Negotiation(self.model)

        network = self.model.river
        self.owners = network.owners
        self.sites = {site.owner: site for site in self.model.sites.values()}
        self.above: dict[str, list[str]] = {}
        self.directly_above: dict[str, list[str]] = {}
        self.below: dict[str, list[str]] = {}
        for owner, site in self.sites.items():
            self.above[owner] = self._owners_of(network.all_above(site.name))
            self.directly_above[owner] = self._owners_of(network.above[site.name])
            self.below[owner] = self._owners_of(network.all_below(site.name))

        self.best_operation = lru_cache(_CACHE_SIZE)(self._best_operation)
        self.nearest_operation = lru_cache(_CACHE_SIZE)(self._nearest_operation)
        self._delivery = lru_cache(_CACHE_SIZE)(self._route)
        self.alone = self.operate(self.best_operation)

    def delay_hours(self, owner: str) -> float:
        """Return the mean time that an owner's release takes to reach the next plant."""
        return self.model.river.mean_delay_hours(self.sites[owner].name)

    def operate(self, choose: Callable[[str, Delivery], Operation | None]) -> Operations:
        """Go down the river, and let `choose` operate each owner's plant on the water it gets.

        Raises `CannotRunError` where `choose` returns None.
        """
        operations: Operations = {}
        for owner in self.owners:
            above = [operations[other] for other in self.directly_above[owner]]
            delivery = self._delivery(owner, *above)
            chosen = choose(owner, delivery)
            if chosen is None:
                raise CannotRunError(owner, delivery)
            operations[owner] = chosen
        return operations

    def operate_with_fixed(self, releases_m3s: Mapping[str, StepValues]) -> Operations:
        """Operate the river with some owners' releases fixed. The others plan their best."""

        def choose(owner: str, delivery: Delivery) -> Operation | None:
            if owner in releases_m3s:
                return self.exact_operation(owner, delivery, releases_m3s[owner])
            return self.best_operation(owner, delivery)

        return self.operate(choose)

    def exact_operation(
        self, owner: str, delivery: Delivery, release_m3s: StepValues
    ) -> Operation | None:
        """Return the operation with exactly these releases, or None if they break a limit."""
        nearest = self.nearest_operation(owner, delivery, release_m3s)
        return nearest if nearest and nearest.release_m3s == release_m3s else None

    def schedule(self, owner: str, operation: Operation) -> Schedule:
        """Return the volumes, power and spill of an operation."""
        proposal = Proposal(operation.delivery.water(), np.array(operation.release_m3s))
        return self._negotiation.plants[self.sites[owner].name].schedule(proposal)

    def checked_releases(self, release_m3s: Sequence[float]) -> StepValues:
        """Return the releases that a student typed, or refuse them if they are off the grid."""
        steps = self.model.time.steps
        if len(release_m3s) != steps:
            raise InputError(f"Give one release for each of the {steps} steps.")
        for flow_m3s in release_m3s:
            multiple = flow_m3s / self.flow_step_m3s
            if not (0 <= multiple < _MAX_GRID_STEPS and abs(multiple - round(multiple)) < 1e-6):
                raise InputError(
                    f"A plant cannot release {flow_m3s:g} m³/s. "
                    f"Use 0 or a positive multiple of {self.flow_step_m3s:g} m³/s."
                )
        return _rounded(np.array(release_m3s))

    def shifted_releases(self, release_m3s: StepValues) -> Iterator[StepValues]:
        """Yield the releases that move water from one step to another.

        The amount that moves is one grid step, or a quarter, a half or all of that step's release.
        """
        for source, flow_m3s in enumerate(release_m3s):
            grid_steps = round(flow_m3s / self.flow_step_m3s)
            amounts = {min(grid_steps, 1), grid_steps // 4, grid_steps // 2, grid_steps} - {0}
            targets = [step for step in range(len(release_m3s)) if step != source]
            for amount in sorted(amounts):
                for target in targets:
                    shifted_m3s = np.array(release_m3s)
                    shifted_m3s[source] -= amount * self.flow_step_m3s
                    shifted_m3s[target] += amount * self.flow_step_m3s
                    yield _rounded(shifted_m3s)

    def _owners_of(self, plants: list[str]) -> list[str]:
        return [owner for owner, site in self.sites.items() if site.name in plants]

    def _route(self, owner: str, *above: Operation) -> Delivery:
        """Return the water that an owner gets from the operations directly above it."""
        sent = {
            self.sites[other].name: (np.array(each.release_m3s), each.delivery.travelling_m3)
            for other, each in zip(self.directly_above[owner], above, strict=True)
        }
        water = self.model.river.arriving(self.sites[owner].name, lambda plant: sent[plant])
        return Delivery(tuple(water.arriving_m3s.tolist()), water.travelling_m3)

    def _best_operation(
        self, owner: str, delivery: Delivery, price: StepValues | None = None
    ) -> Operation | None:
        """Return the operation that earns most, counting any `price` for each m³/s released."""
        if price is None:
            return self._plan(owner, delivery, None)
        seconds = self.model.time.seconds
        terms = WaterPrice(seconds, np.zeros(len(price)), np.array(price) / seconds)
        return self._plan(owner, delivery, terms)

    def _nearest_operation(
        self, owner: str, delivery: Delivery, wanted_m3s: StepValues
    ) -> Operation | None:
        """Return the feasible operation whose releases differ least from those wanted.

        The plant plans under a penalty by which one grid step of difference outweighs any revenue.
        """
        time = self.model.time
        penalty = 10 * (1 + sum(abs(each.revenue) for each in self.alone.values()))
        damping = penalty / (self.flow_step_m3s * time.seconds) ** 2
        terms = WaterPrice(
            time.seconds, np.array(wanted_m3s), np.zeros(time.steps), damping=damping
        )
        return self._plan(owner, delivery, terms)

    def _plan(self, owner: str, delivery: Delivery, terms: WaterPrice | None) -> Operation | None:
        plant = self.sites[owner].name
        proposal = self._negotiation.broker.plan(plant, delivery.water(), terms)
        if proposal is None:
            return None
        revenue = self._negotiation.plants[plant].revenue(proposal, final=True)
        return Operation(delivery, _rounded(proposal.release_m3s), revenue)


def check_playable(case: Case) -> None:
    """Refuse a river that is too long to type on a phone, or leaves an owner out of the game."""
    refuse_features(
        case,
        ALL_FEATURES,
        "a class cannot play on a river with {feature}, since each student types one release "
        "for one plant of their own. Remove that from a copy of the case.",
    )
    river = case.network()
    plants = len(river.order)
    owners = len(river.owners)
    basins = len(river.basins())
    faults = []
    if river.steps > MAX_STEPS:
        faults.append(
            f"It has {river.steps} steps, and a class can play at most {MAX_STEPS}: "
            "use fewer prices, and a larger step_minutes."
        )
    if not 2 <= owners <= MAX_OWNERS:
        faults.append(f"A class needs 2 to {MAX_OWNERS} owners, and it has {owners}.")
    if plants > max(owners, MAX_OWNERS):
        faults.append(f"It has {plants} plants: keep at most {MAX_OWNERS}, one for each owner.")
    elif plants > owners:
        faults.append(f"Its {plants} plants share owners: give each plant its own owner.")
    if basins > 1:
        faults.append(
            f"Its plants lie on {basins} separate rivers: give all but the last a downstream."
        )
    if faults:
        raise InputError(f"{place(case)}this river does not suit a class. {' '.join(faults)}")


def _rounded(flow_m3s: Floats) -> StepValues:
    """Round off floating-point noise, so that equal releases compare equal."""
    return tuple((flow_m3s.round(9) + 0.0).tolist())  # adding 0.0 turns -0.0 into 0.0
