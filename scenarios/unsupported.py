"""Refuse a river that has a feature which a study cannot handle, by the plant and the key."""

from collections.abc import Collection, Iterator

from tailrace.core.errors import InputError
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, place

FORKS = "several outlets to a reservoir"
NO_SPILL = "turbines that cannot spill"
PUMPS = "pumps"
SHARES = "shared plants"
ALL_FEATURES = (FORKS, NO_SPILL, PUMPS, SHARES)


def refuse_features(
    case: Case, features: Collection[str], reason: str, among: Collection[str] | None = None
) -> None:
    """Refuse the first plant that has one of some features, of all or `among` some.

    The `reason` names the feature as ``{feature}``.
    """
    for plant in case.plants:
        if among is not None and plant.name not in among:
            continue
        for key, feature in _features_of(plant, case):
            if feature in features:
                raise InputError(
                    f"{place(case, plant.name)}{key}: {reason.replace('{feature}', feature)}"
                )


def _features_of(plant: Plant, case: Case) -> Iterator[tuple[str, str]]:
    """Yield each feature of a plant, after the key that its case most likely has for it."""
    if not plant.spills:
        source = plant.intake or plant.name
        spillway = f"{plant.name} spillway"  # as `spill_to` is written out
        if any(other.name == spillway and other.intake == source for other in case.plants):
            yield "spill_to", FORKS
        yield "spills = false", NO_SPILL
    if plant.intake:
        yield "intake", FORKS
    if plant.pumps:
        yield "pumps", PUMPS
    if plant.revenue_shares.keys() != {plant.owner_name}:
        yield "shares", SHARES
