"""The river as one owner knows it: its own plants, and a stand-in for each of a neighbour's.

A stand-in has only what the plant's neighbours can see: its name and owners, where its water goes
and how long that takes, its local inflow, and its release before the case begins. It stores
nothing and earns nothing. Where a case lacks the neighbours, the terms say where they lie.
"""

import warnings
from collections.abc import Collection, Iterable
from typing import Any

from tailrace.core.errors import InputError, TailraceWarning, suggest
from tailrace.market.terms.keys import ReleaseTerms
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, place
from tailrace.river.network import River
from tailrace.river.tailwater import at_rest

Keys = dict[str, Any]
_PUBLIC = ("name", "owner", "shares", "downstream", "delay_hours", "intake", "inflow")


def run_by(river: River, owner: str) -> list[str]:
    """Return the plants that an owner operates, from upstream down."""
    return [name for name in river.order if river.owner[name] == owner]


def feeders(river: River, owner: str) -> list[str]:
    """Return the neighbours' plants that release straight to one of an owner's."""
    own = run_by(river, owner)
    return [name for name in river.order if name not in own and river.below[name] in own]


def lies_below_owner(river: River, plant: str, owner: str) -> bool:
    """Return whether some of the water that reaches a plant has passed one of an owner's."""
    return any(river.owner[name] == owner for name in river.all_above(plant))


def own_river(
    case: Case, terms: StandingTerms, owner: str, noticed: Collection[str]
) -> tuple[Case, list[str]]:
    """Return an owner's view of a case, and notes on the neighbours that had to be added to it.

    `noticed` names the plants of which the owner has notices.
    """
    river = case.network()
    if not run_by(river, owner):
        hint = suggest(owner, list(dict.fromkeys(river.owner.values())))
        raise InputError(f"{place(case)}`owner`: {owner!r} runs none of its plants. {hint}")
    held = river.held_by(owner)
    plants = {
        plant.name: _own(case, plant, held)
        if plant.name in held
        else _stand_in(river, plant, owner)
        for plant in case.plants
    }
    neighbours = _MissingNeighbours(case, owner, plants)
    neighbours.add(terms, noticed)
    with warnings.catch_warnings(action="ignore", category=TailraceWarning):  # given once already
        return case.replace(plants=list(plants.values())), neighbours.notes


def _given_keys(plant: Plant, names: Iterable[str]) -> Keys:
    given = {name: getattr(plant, name) for name in names if name in plant.model_fields_set}
    return {name: value for name, value in given.items() if value is not None}


def _own(case: Case, plant: Plant, held: Collection[str]) -> Keys:
    """Return the keys of one of the owner's plants.

    Above a neighbour's pond, it has that pond's tailwater at rest, and no pumps.
    """
    names = plant.model_fields_set - {"written"}
    if plant.downstream is None or plant.downstream in held:
        return _given_keys(plant, names)
    return _given_keys(at_rest(case.plants, plant), (names | {"head"}) - {"pumps"})


def _stand_in(river: River, plant: Plant, owner: str) -> Keys:
    keys = _given_keys(plant, _PUBLIC) | {"owner": river.owner[plant.name]}
    keys["season"] = plant.season.replace(min_release=None)
    if plant.release.earlier_m3s:
        keys["release"] = {"initial": plant.release.initial, "history": plant.release.history}
    passed = [plant.name, *river.all_below(plant.name)]
    above_owner = [name for name in passed if not lies_below_owner(river, name, owner)]
    forks = (name for name in above_owner if len(river.outlets[name]) > 1)
    if any(river.owner[name] != owner for name in forks):
        # Only its owner knows how a fork divides the water, so each outlet begins a river.
        return {name: keys[name] for name in keys.keys() - {"intake", "inflow", "season"}}
    return keys


class _MissingNeighbours:
    """Adds stand-ins to the `plants` of a case, for the parties to the terms that it leaves out."""

    def __init__(self, case: Case, owner: str, plants: dict[str, Keys]) -> None:
        self._case, self._river, self._owner, self._plants = case, case.network(), owner, plants
        self.notes: list[str] = []

    def add(self, terms: StandingTerms, noticed: Collection[str]) -> None:
        """Put each buyer below what it buys, and each seller above the owner's plants."""
        bought = [
            each
            for each in terms.releases
            if each.buyer == self._owner and each.plant not in self._plants
        ]
        named = {*self._plants, *(each.plant for each in terms.releases)}
        unplaced = [name for name in noticed if name not in named]
        sales = [each for each in terms.releases if self._lacks_buyer(each)]
        # These pass a neighbour, and come back to another of the owner's plants.
        gaps = [sale for sale in sales if self._river.below[sale.plant]]
        for sale in sales:
            if sale not in gaps:
                sink = self._add(self._name_for(sale.buyer), sale.buyer, None, 0)
                self._plants[sale.plant] |= {"downstream": sink, "delay_hours": sale.travel_hours}
                continue
            back = [each for each in bought if each.seller == sale.buyer]
            names = [each.plant for each in back] or unplaced
            if len(names) > 1 or (names and len(gaps) > 1):
                raise self._unplaced(names[0])
            name = names[0] if names else self._name_for(sale.buyer)
            self._add_between(sale, name, back[0].travel_hours if back else 0.0)
        for purchase in bought:
            if purchase.plant not in self._plants:
                self._add_above(purchase)
        for name in unplaced:
            if name not in self._plants:
                raise self._unplaced(name)

    def _lacks_buyer(self, release: ReleaseTerms) -> bool:
        river, plant = self._river, release.plant
        if release.seller != self._owner or river.owner.get(plant) != self._owner:
            return False
        below = river.below[plant]
        is_below = river.held_by(release.buyer, river.all_below(plant))
        return not is_below and (below is None or river.owner[below] == self._owner)

    def _add_between(self, sale: ReleaseTerms, name: str, last_hours: float) -> None:
        """Cut the reach between two of the owner's plants, and keep its whole travel time."""
        upper = self._case.plant(sale.plant)
        last_hours = min(last_hours, upper.travel_times[0][0])
        hours, shares = zip(*upper.travel_times, strict=True)
        first = {"hours": [each - last_hours for each in hours], "share": list(shares)}
        self._add(name, sale.buyer, upper.downstream, last_hours)
        self._plants[sale.plant] |= {"downstream": name, "delay_hours": first}

    def _add_above(self, purchase: ReleaseTerms) -> None:
        river = self._river
        tops = [n for n in run_by(river, self._owner) if not river.above[river.source[n]]]
        reservoirs = {river.source[name] for name in tops}
        if len(reservoirs) != 1:
            raise self._unplaced(purchase.plant)
        self._add(purchase.plant, purchase.seller, reservoirs.pop(), purchase.travel_hours)

    def _add(self, name: str, owner: str, below: str | None, hours: float) -> str:
        self._plants[name] = {"name": name, "owner": owner}
        if below:
            self._plants[name] |= {"downstream": below, "delay_hours": hours}
            self.notes.append(
                f"The case lacks {name}, whose water is taken to reach {below} in {hours:g} h."
            )
        return name

    def _name_for(self, buyer: str) -> str:
        name = f"{buyer}'s plant"
        while name in self._plants:
            name = f"another of {name}s"
        return name

    def _unplaced(self, plant: str) -> InputError:
        return InputError(
            f"{place(self._case)}it is not clear where the water of {plant!r} reaches those of "
            f"{self._owner}. Add a [[plants]] table for it, with only its name, owner, downstream "
            "and delay_hours, and make it the downstream of any plant that releases to it."
        )
