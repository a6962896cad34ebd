"""A river as a class plays it: one plant for each owner, planned by the owners' own agents."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from tailrace.agents.messages import Proposal, WaterPrice
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.market.model import Negotiation
from tailrace.river.case.schema import Case, place
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule

MOST_STEPS, MOST_OWNERS = 12, 6
_KEPT_PLANS = 50_000

Series = tuple[float, ...]
"""A number for each step."""


class Delivery(NamedTuple):
    """The `Water` that a plant gets from above, as a value that can key a cache."""

    arriving_m3s: Series
    travelling_m3: float

    def water(self) -> Water:
        """Return it as the agents take it."""
        return Water(np.array(self.arriving_m3s), self.travelling_m3)


class Operation(NamedTuple):
    """What a plant gets, what it releases, and what it earns before payments."""

    delivery: Delivery
    release_m3s: Series
    revenue: float


Operations = dict[str, Operation]
"""By owner, from upstream down."""


class CannotRunError(InputError):
    """Under some releases, one owner's plant has no feasible schedule."""

    def __init__(self, owner: str) -> None:
        super().__init__(f"{owner}'s plant could not keep its limits. Ask for a smaller change.")
        self.owner = owner


class ClassRiver:
    """Values the releases of every group in a class. Its agents serve one thread at a time.

    Attributes
    ----------
    case : Case
        With a `flow_step`, so that all plants share one grid.
    owners : list of str
        From upstream down.
    sites : dict of str to Site
        By owner.
    alone : dict of str to Operation
        Each owner's best plan when nobody pays.
    above, best, nearest : callable
        The private methods of those names, cached, since all groups ask much the same.
    """

    def __init__(self, case: Case) -> None:
        check_playable(case)
        self.flow_step_m3s = case.compile().grid.step_m3s
        self.case = case.replace(flow_step=self.flow_step_m3s)
        model = Negotiation(self.case)
        self._broker, self.network = model.broker, model.broker.river
        self.owners = self.network.owners
        self.plant = {owner: name for name, owner in self.network.owner.items()}
        self.sites = {site.owner: site for site in model.river_model.sites.values()}
        self._agents = {owner: model.plants[name] for owner, name in self.plant.items()}
        self.best = lru_cache(_KEPT_PLANS)(self._best)
        self.nearest = lru_cache(_KEPT_PLANS)(self._nearest)
        self._delivery = lru_cache(_KEPT_PLANS)(self._routed)
        self.above = cache(self._above)
        self.alone = self.operate(self.best)

    def delay_hours(self, owner: str) -> float:
        """Return the mean time that an owner's release takes to reach the next plant."""
        return self.case.plant(self.sites[owner].name).mean_delay_hours

    def below(self, owner: str) -> list[str]:
        """Return the owners whom this one's water reaches, the nearest first."""
        return [other for other in self.owners if owner in self.above(other)]

    def operate(self, choose: Callable[[str, Delivery], Operation | None]) -> Operations:
        """Run the river from upstream down, with each owner's choice for the water that it gets."""
        operations: Operations = {}
        for owner in self.owners:
            above = [operations[other] for other in self.above(owner, neighbours_only=True)]
            chosen = choose(owner, self._delivery(owner, *above))
            if chosen is None:
                raise CannotRunError(owner)
            operations[owner] = chosen
        return operations

    def exactly(self, owner: str, delivery: Delivery, release_m3s: Series) -> Operation | None:
        """Return the operation with just these releases, or None if they break a limit."""
        nearest = self.nearest(owner, delivery, release_m3s)
        return nearest if nearest and nearest.release_m3s == release_m3s else None

    def keeping(self, releases_m3s: Mapping[str, Series]) -> Operations:
        """Run the river with some owners' releases fixed, and the others planning their best."""
        return self.operate(
            lambda owner, delivery: (
                self.exactly(owner, delivery, releases_m3s[owner])
                if owner in releases_m3s
                else self.best(owner, delivery)
            )
        )

    def schedule(self, owner: str, operation: Operation) -> Schedule:
        """Spell an operation out, with its volumes, power and spill."""
        proposal = Proposal(operation.delivery.water(), np.array(operation.release_m3s))
        return self._agents[owner].schedule(proposal)

    def on_grid(self, release_m3s: Sequence[float]) -> Series:
        """Return typed releases as the plans have them, or say what is wrong with them."""
        if len(release_m3s) != self.case.steps:
            raise InputError(f"Give one release for each of the {self.case.steps} steps.")
        for flow_m3s in release_m3s:
            multiple = flow_m3s / self.flow_step_m3s
            if not (0 <= multiple < 1e9 and abs(multiple - round(multiple)) < 1e-6):
                raise InputError(
                    f"A plant cannot release {flow_m3s:g} m³/s. "
                    f"Use 0 or a positive multiple of {self.flow_step_m3s:g} m³/s."
                )
        return _series(np.array(release_m3s))

    def shifts(self, release_m3s: Series) -> Iterator[Series]:
        """Yield the releases that move a part of one step's water, or all of it, to another."""
        for source, flow_m3s in enumerate(release_m3s):
            held = round(flow_m3s / self.flow_step_m3s)
            for moved in sorted({min(held, 1), held // 4, held // 2, held} - {0}):
                for target in (step for step in range(self.case.steps) if step != source):
                    shifted = np.array(release_m3s)
                    shifted[[source, target]] += np.array([-moved, moved]) * self.flow_step_m3s
                    yield _series(shifted)

    def _above(self, owner: str, neighbours_only: bool = False) -> list[str]:
        """Return the owners whose water reaches this one, from upstream down."""
        name = self.plant[owner]
        plants = self.network.above[name] if neighbours_only else self.network.all_above(name)
        return [other for other in self.owners if self.plant[other] in plants]

    def _routed(self, owner: str, *above: Operation) -> Delivery:
        plants = (self.plant[other] for other in self.above(owner, neighbours_only=True))
        sent = {
            plant: (np.array(each.release_m3s), each.delivery.travelling_m3)
            for plant, each in zip(plants, above, strict=True)
        }
        water = self.network.arriving(self.plant[owner], sent.__getitem__)
        return Delivery(tuple(water.arriving_m3s.tolist()), water.travelling_m3)

    def _best(
        self, owner: str, delivery: Delivery, price: Series | None = None
    ) -> Operation | None:
        """Return the most revenue, plus any `price` for each m³/s that is released in a step."""
        seconds, terms = self.network.step_seconds, None
        if price is not None:
            terms = WaterPrice(seconds, np.zeros(len(price)), np.array(price) / seconds)
        return self._planned(owner, delivery, terms)

    def _nearest(self, owner: str, delivery: Delivery, wanted_m3s: Series) -> Operation | None:
        """Return the feasible releases that differ least from those wanted."""
        site, wanted = self.sites[owner], np.array(wanted_m3s)
        above_any_revenue = 10 * (1 + sum(abs(each.revenue) for each in self.alone.values()))
        damping = above_any_revenue / (self.flow_step_m3s * site.seconds) ** 2
        terms = WaterPrice(site.seconds, wanted, np.zeros(site.steps), damping=damping)
        return self._planned(owner, delivery, terms)

    def _planned(
        self, owner: str, delivery: Delivery, terms: WaterPrice | None
    ) -> Operation | None:
        proposal = self._broker.plan(self.plant[owner], delivery.water(), terms)
        if proposal is None:
            return None
        revenue = self._agents[owner].revenue(proposal, final=True)
        return Operation(delivery, _series(proposal.release_m3s), revenue)


def check_playable(case: Case) -> None:
    """Refuse a river that is too long to type on a phone, or leaves an owner out of the game."""
    river, faults = case.network(), []
    plants, owners, basins = len(river.order), len(river.owners), len(river.basins())
    if case.steps > MOST_STEPS:
        faults.append(
            f"It has {case.steps} steps, and a class can play at most {MOST_STEPS}: "
            "use fewer prices, and a larger step_minutes."
        )
    if not 2 <= owners <= MOST_OWNERS:
        faults.append(f"A class needs 2 to {MOST_OWNERS} owners, and it has {owners}.")
    if plants > max(owners, MOST_OWNERS):
        faults.append(f"It has {plants} plants: keep at most {MOST_OWNERS}, one for each owner.")
    elif plants > owners:
        faults.append(f"Its {plants} plants share owners: give each plant its own owner.")
    if basins > 1:
        faults.append(
            f"Its plants lie on {basins} separate rivers: give all but the last a downstream."
        )
    if faults:
        raise InputError(f"{place(case)}this river does not suit a class. {' '.join(faults)}")


def _series(flow_m3s: Floats) -> Series:
    """Round away the last bits, so that equal releases compare equal."""
    return tuple((flow_m3s.round(9) + 0.0).tolist())
