"""Doubts about who owns a plant. Any name makes an owner, so a slip makes one too many."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from difflib import SequenceMatcher

from tailrace.river.case.keys.share_keys import shares_in_text
from tailrace.river.case.plant import Plant

_PER_CENT = re.compile(r"(\d+(?:[.,]\d+)?)\s*%")
_RATIO = re.compile(r"(?<![\d/:])\d\d?(?:\s*[/:]\s*\d\d?)+(?![\d/:])")  # as in 60/40
_NUMBERING = re.compile(r"\d+|\b\w{1,2}\b")  # what tells Fund A from Fund B
_ALIKE = 0.8  # of the letters of two names


def doubts_about_owners(plant: Plant, plants: Mapping[str, Plant]) -> Iterator[str]:
    """Yield what suggests that a plant's revenue goes to someone other than was meant."""
    if plant.owner and _names_several(plant.owner):
        yield (
            f"owner: {plant.owner!r} is taken as the name of one owner. If several share the "
            f"plant, name the one that runs it as owner, and add {_as_shares_key(plant.owner)}."
        )
    if plant.shares and not (plant.owner or plant.intake or plant.name in plant.shares):
        largest = max(plant.shares, key=plant.shares.__getitem__)
        yield (
            f"owner: there is none, so the plant is run by an owner named {plant.name!r}, which "
            f"has no share in it. Name its operator, as in owner = {_quoted(largest)}."
        )
    if plant.shares:
        yield from _doubts_about_shareholders(plant.shares, plants)


def _doubts_about_shareholders(
    shares: Collection[str], plants: Mapping[str, Plant]
) -> Iterator[str]:
    owners = {plant.owner_name for plant in plants.values() if plant.owner or not plant.intake}
    for name in shares:
        if name in owners:
            continue
        meant = next((owner for owner in sorted(owners) if _is_slip_for(name, owner)), None)
        if name in plants and plants[name].owner:
            meant = plants[name].owner
        if meant and meant not in shares:
            yield (
                f"shares: {name!r} runs no plant, and so is a further owner. Did you mean "
                f"{meant!r}?"
            )


def _is_slip_for(name: str, known: str) -> bool:
    first, second = name.casefold(), known.casefold()
    if first.split() == second.split():
        return True
    if _NUMBERING.findall(first) != _NUMBERING.findall(second):
        return False
    return SequenceMatcher(None, first, second).ratio() >= _ALIKE


def _names_several(owner: str) -> bool:
    """Return whether an owner's name reads as owners with their parts."""
    parts = list(_PER_CENT.finditer(owner))
    if len(parts) > 1:
        return True
    if parts:  # a firm's name may begin with a percentage
        return parts[0].start() > 0 and float(parts[0][1].replace(",", ".")) < 100
    ratio = _RATIO.search(owner)
    if ratio:
        return sum(map(int, re.findall(r"\d+", ratio[0]))) == 100
    shares = shares_in_text(owner) or {}
    return len(shares) > 1 and round(sum(map(float, shares.values())), 6) in (1, 100)


def _as_shares_key(text: str) -> str:
    """Return the key `shares` as some text means it, or else an example of it."""
    shares = shares_in_text(text) or {}
    if len(shares) < 2:
        shares = {"North": "60 %", "South": "40 %"}
    parts = {
        owner: part if isinstance(part, str) or part <= 1 else f"{part:g} %"
        for owner, part in shares.items()
    }
    pairs = (f"{_quoted(owner)} = {json.dumps(part)}" for owner, part in parts.items())
    return f"shares = {{ {', '.join(pairs)} }}"


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)
