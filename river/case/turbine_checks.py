"""Mistakes in a plant's turbines that show only beside its head. Each raises ``ValueError``."""

import warnings
from math import comb, prod

import numpy as np

from tailrace.core.errors import TailraceWarning
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.case.plant import Plant
from tailrace.river.turbines.concave_curves import concave_hull
from tailrace.river.turbines.load_bands import Runner, bands_of, windows_mw
from tailrace.river.turbines.power_surfaces import stated_power_mw
from tailrace.river.turbines.unit_groups import (
    Heads,
    blocks_of,
    groups_of,
    heads_of,
    junction_heads,
    kinds_of,
)

MAX_COMBINATIONS = 20_000
MAX_SHARED_WAYS = 200
LARGEST_DENT = 0.02  # of the curve's largest power
_UNSEEN_DENT = 5e-5  # what rounding a power to five digits can leave
_ROUNDING = 1e-9


def check_powerhouse(plant: Plant, heads: Heads | None = None) -> None:
    """Check every unit over a range of gross head: the plant's own, unless another is given."""
    check_penstocks(plant)
    check_combinations(plant)
    for unit in plant.units:
        check_head_given(unit, plant)
        if unit.flow and unit.concave and heads is None:
            check_concave(unit, plant)
    for unit, span in spans(plant, heads or heads_of(plant)):
        if not unit.follows_head or unit.min_flow or unit.max_flow:
            try:
                check_on_chart(unit, span)
                check_can_run(unit, span, plant)
            except ValueError as error:
                raise ValueError(f"unit {unit.name!r}: {error}") from None


def spans(plant: Plant, heads: Heads) -> list[tuple[Unit, Heads]]:
    """Return one unit of each group, with the heads that any shared penstock leaves it."""
    groups, found = groups_of(plant.units), []
    for block in blocks_of([group.units[0] for group in groups]):
        members = [groups[place] for place in block]
        span = junction_heads(kinds_of(members), heads)
        found += [(group.units[0], span) for group in members]
    return found


def check_penstocks(plant: Plant) -> None:
    """Refuse one pipe with two losses."""
    losses: dict[str, float] = {}
    for unit in plant.units:
        if (pipe := unit.penstock) and losses.setdefault(pipe.name, pipe.loss) != pipe.loss:
            raise ValueError(
                f"unit {unit.name!r}, penstock: {pipe.name!r} has the loss {pipe.loss:g} here, and "
                f"{losses[pipe.name]:g} for another group. Use one, or name the pipes apart."
            )


def check_combinations(plant: Plant) -> None:
    """Refuse more combinations of running units than can be searched."""
    groups = groups_of(plant.units)
    units = [group.units[0] for group in groups]
    ways = [comb(g.count + len(windows_mw(u)), g.count) for g, u in zip(groups, units, strict=True)]
    if prod(ways) > MAX_COMBINATIONS:
        raise ValueError(
            f"units: they make {prod(ways):,} combinations, over the limit of "
            f"{MAX_COMBINATIONS:,}. Give units that are nearly alike one curve, with count, or "
            "drop a rough zone."
        )
    for block in blocks_of(units):
        number, pipe = prod(ways[place] for place in block), units[block[0]].penstock
        if pipe and number > MAX_SHARED_WAYS:
            raise ValueError(
                f"penstock {pipe.name!r}: its units make {number:,} combinations, over the limit "
                f"of {MAX_SHARED_WAYS}. Give units that are nearly alike one curve, with count."
            )


def check_head_given(unit: Unit, plant: Plant) -> None:
    """Refuse a curve that needs a head where the plant states none."""
    if plant.head is not None:
        return
    if unit.power is not None and plant.level is not None:
        need = "power while the level varies"
    elif plant.level is None and (unit.power is None or unit.penstock or unit.penstock_loss):
        need = "efficiency" if unit.efficiency else "a curve that depends on it"
    else:
        return
    raise ValueError(f"head: missing, but unit {unit.name!r} gives {need}. Add it, in m.")


def check_concave(unit: Unit, plant: Plant) -> None:
    """Refuse a curve of points with a large dent, and warn of a small one."""
    flow_m3s, power_mw = np.array(unit.flow), stated_power_mw(unit, heads_of(plant).reference_m)
    hull_mw = concave_hull(flow_m3s, power_mw)
    worst = int(np.argmax(hull_mw - power_mw))
    dent = (hull_mw[worst] - power_mw[worst]) / power_mw.max()
    where = (
        f"unit {unit.name!r}: power is not concave in flow: at flow {flow_m3s[worst]:g} it is "
        f"{power_mw[worst]:.5g} MW, {dent:.2%} of the largest power below the line between its "
        "neighbours."
    )
    if dent > LARGEST_DENT:
        raise ValueError(
            f"{where} Raise it to {hull_mw[worst]:.5g} MW, start the curve at the unit's least "
            "load, or describe several units apart. If it is the whole plant's, give it as curve."
        )
    if dent > _UNSEEN_DENT:
        message = f"plant {plant.name!r}, {where} It is smoothed to {hull_mw[worst]:.5g} MW."
        warnings.warn(message, TailraceWarning, stacklevel=1)


def check_on_chart(unit: Unit, heads: Heads) -> None:
    """Refuse a net head that the unit's data does not cover."""
    runner, gross_m = Runner(unit, heads.reference_m), np.array([heads.low_m, heads.high_m])
    least_m3s, most_m3s, _ = runner.allowed_m3s(gross_m)
    lowest_m, highest_m = runner.net_head_m(np.array([most_m3s[0], least_m3s[1]]), gross_m)
    first_m, last_m = runner.surface.heads_m
    if lowest_m <= heads.low_m / 2 or heads.low_m <= heads.reference_m / 50:
        raise ValueError(
            f"its penstock leaves a head of only {lowest_m:.4g} m at {most_m3s[0]:.4g} m³/s. "
            "Check the loss, which is in m per (m³/s)²."
        )
    for net_m, nearest_m in (
        (lowest_m, max(lowest_m, first_m)),
        (highest_m, min(highest_m, last_m)),
    ):
        if abs(net_m - nearest_m) > _ROUNDING * nearest_m:
            raise ValueError(
                f"the net head reaches {net_m:.5g} m, off its curve, which covers {first_m:.5g} to "
                f"{last_m:.5g} m. The nearest is {nearest_m:.5g} m: change the head or the limits "
                "of volume and release, set rated_head, or extend the data."
            )


def check_can_run(unit: Unit, heads: Heads, plant: Plant) -> None:
    """Refuse limits of flow and load that leave the unit nothing."""
    if bands_of(unit, *heads).curves.exists.any():
        return
    runner, head_m = Runner(unit, heads.reference_m), np.array([heads.high_m])
    (flow_m3s,), (power_mw,) = runner.samples(head_m, *runner.charted_m3s(head_m))
    raise ValueError(
        "its limits of flow and load and its rough zones leave it nowhere to run. Its curve"
        f"{plant.at_head(heads.high_m)} covers {flow_m3s[0]:.4g} to {flow_m3s[-1]:.4g} m³/s and "
        f"{power_mw[0]:.4g} to {power_mw.max():.4g} MW. Widen a limit."
    )
