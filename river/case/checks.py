"""Mistakes that no single key shows, in the river and then in each plant's turbines.

Each mistake has one function, which raises ``ValueError``.
"""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from math import comb, prod

import networkx as nx
import numpy as np

from tailrace.core.errors import InputError, TailraceWarning, suggest
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.case.plant import Plant
from tailrace.river.case.validation_errors import row_label
from tailrace.river.case.value_types import each
from tailrace.river.tailwater import follows_pond, pond_levels_m, with_pond_at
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

MAX_PLANTS = 500
MAX_DELAY_HOURS = 100_000
Plants = Mapping[str, Plant]
MAX_COMBINATIONS = 20_000
MAX_PUMP_COMBINATIONS = 256
MAX_SHARED_WAYS = 200
LARGEST_DENT = 0.02  # of the curve's largest power
_UNSEEN_DENT = 5e-5  # what rounding a power to five digits can leave
_ROUNDING = 1e-9


def check_river(listed: Sequence[Plant], steps: int) -> None:
    """Run every check, and report the first fault of each plant."""
    check_plant_count(len(listed))
    name, times = Counter(plant.name for plant in listed).most_common(1)[0]
    if times > 1:
        raise ValueError(f"plant {name!r}, name: {times} plants have it. Give each its own.")
    plants = {plant.name: plant for plant in listed}
    faults = []
    for plant in listed:
        try:
            check_downstream(plant, plants)
            check_intake(plant, plants)
            check_pumps(plant, plants)
            check_spill(plant)
            check_order(plant, steps)
            check_calendar(plant)
            check_end_volumes(plant)
            check_curves_span(plant)
            check_stored_above(plant, plants)
            for seen in check_pond_below(plant, plants):
                check_powerhouse(seen)
        except ValueError as error:
            faults.append(f"plant {plant.name!r}, {error}")
    if faults:
        raise InputError("\n".join(faults))
    check_no_loop(listed)


def check_plant_count(count: int) -> None:
    """Refuse a river of no plants or too many. A reader may ask before it validates any."""
    if not 1 <= count <= MAX_PLANTS:
        raise InputError(f"plants: there are {count:,}. Give 1 to {MAX_PLANTS}.")


def _suggest_other(name: str, plant: Plant, plants: Plants) -> str:
    others = [other for other in plants if other != plant.name]
    return suggest(name, others) if others else "There is no other plant."


def check_downstream(plant: Plant, plants: Plants) -> None:
    """Refuse a release that goes to no known plant, or never gets there."""
    if plant.downstream is not None and plant.downstream not in plants:
        hint = _suggest_other(plant.downstream, plant, plants)
        raise ValueError(
            f"downstream: no plant is named {plant.downstream!r}. {hint} "
            "Leave the key out if the water leaves the river."
        )
    hours = plant.travel_times[-1][0]
    if hours > MAX_DELAY_HOURS:
        raise ValueError(f"delay_hours: {hours:g} is over the limit of {MAX_DELAY_HOURS:,}.")


def check_intake(plant: Plant, plants: Plants) -> None:
    """Refuse an outlet that has no water to draw, or that is sent water."""
    if plant.intake is None:
        return
    source = plants.get(plant.intake, plant)
    if source is plant:
        hint = _suggest_other(plant.intake, plant, plants)
        raise ValueError(f"intake: no other plant is named {plant.intake!r}. {hint}")
    if source.intake is not None:
        raise ValueError(
            f"intake: {source.name!r} is itself an outlet of {source.intake!r}. Name that plant."
        )
    sender = next((name for name, p in plants.items() if p.downstream == plant.name), None)
    if sender:
        raise ValueError(
            f"intake: it draws from {source.name!r}, so {sender!r} cannot release to it. "
            f"Make {source.name!r} the downstream of {sender!r}."
        )
    if plant.level and plant.level.points:
        if source.volume is None:
            raise ValueError(f"level: {source.name!r} has no volume, so use one number.")
        _check_span("level.volume", plant.level.points, *source.volume.limits_m3)


def check_pumps(plant: Plant, plants: Plants) -> None:
    """Refuse pumps that have nowhere to lift water from or to, or that could never run."""
    if not plant.pumps:
        return
    source = plants[plant.intake or plant.name]
    if source.volume is None:
        raise ValueError(
            f"pumps: {source.name!r} has no storage to lift water into. Add volume, or move the "
            "pumps to the plant whose reservoir they fill."
        )
    below = plants.get(plant.downstream or "")
    if below and below.volume is None and below.intake is None:  # check_intake refuses an outlet
        raise ValueError(
            f"pumps: they draw from {plant.downstream!r}, which has no storage. Give that plant a "
            "volume, or remove downstream to draw from outside the river."
        )
    combinations = prod(pump.count + 1 for pump in plant.pumps)
    if combinations > MAX_PUMP_COMBINATIONS:
        raise ValueError(
            f"pumps: they can run in {combinations:,} combinations, and the limit is "
            f"{MAX_PUMP_COMBINATIONS}. Put like pumps in one group, with count."
        )
    by_level = plant.release.by_level
    always_due = {
        "bypass": min(each(plant.bypass)) > 0,
        "release.min": min(each(plant.release.min)) > 0,
        "release.by_level.min": bool(by_level and by_level.min),
    }
    for name, is_due in always_due.items():
        if is_due:
            raise ValueError(
                f"pumps: a plant releases nothing while it pumps, so {name} would stop them. Move "
                f"it to a further outlet: a plant with intake = {source.name!r}."
            )


def check_spill(plant: Plant) -> None:
    """Refuse an outlet that must pass water beside its turbines, and may not."""
    if plant.spills:
        return
    if not plant.units:
        raise ValueError("spills: with no units either, no water could pass. Remove it.")
    if any(each(plant.bypass)) or any("bypass" in limit.settings for limit in plant.limits):
        raise ValueError(
            "spills: it is false, but bypass must pass beside the turbines. Move bypass to the "
            "spillway."
        )


def check_stored_above(plant: Plant, plants: Plants) -> None:
    """Refuse a value for the water above where that water may leave by another way."""
    if not plant.above_value:
        return
    outlet = next((other for other in plants.values() if other.intake), None)
    if outlet:
        raise ValueError(
            f"above_value: it needs a river with one outlet to each reservoir, but {outlet.name!r} "
            "has an intake. Put the value into the reservoirs' final_value."
        )


def check_pond_below(plant: Plant, plants: Plants) -> list[Plant]:
    """Refuse a tailwater that follows a pond where there is none below.

    Returns the plant as it is with that pond at each of its usual extremes.
    """
    if not follows_pond(plant):
        return [plant]
    if plant.downstream is None or plants[plant.downstream].level is None:
        raise ValueError(
            "tailwater: it follows the pond below, but no plant downstream has a level. Give that "
            "plant level and tailwater, or remove pond_share and encroached."
        )
    for unit in plant.units:
        check_head_given(unit, plant)
    seen = [with_pond_at(plant, pond_m) for pond_m in pond_levels_m(plants.values(), plant)]
    for each_plant in seen:
        each_plant.check()
    return seen


def check_no_loop(plants: Sequence[Plant]) -> None:
    """Refuse water that flows in a circle."""
    graph = nx.DiGraph([(p.name, p.downstream) for p in plants if p.downstream])
    graph.add_edges_from((p.intake, p.name) for p in plants if p.intake)
    if not nx.is_directed_acyclic_graph(graph):
        names = [edge[0] for edge in nx.find_cycle(graph)]
        cure = "Remove downstream from the lowest plant."
        if any(plant.intake or plant.pumps for plant in plants if plant.name in names):
            cure = (
                "Each downstream and spill_to must lead down the river. Pumps belong to the upper "
                "plant, and draw from its downstream."
            )
        raise ValueError(
            f"plant {names[-1]!r}, downstream: the water flows in a loop, "
            f"{' -> '.join([*names, names[0]])}. {cure}"
        )


def check_order(plant: Plant, steps: int, more_advice: str = "") -> None:
    """Refuse a lower limit that lies above its upper limit."""
    pairs = [
        ("release.min", plant.release.min, "release.max", plant.release.max),
        ("bypass", plant.bypass, "release.max", plant.release.max),
    ]
    if plant.volume:
        pairs.append(("volume.min", plant.volume.min, "volume.max", plant.volume.max))
    for unit in plant.units:
        pairs.append((f"unit {unit.name!r}, must_run", unit.must_run, "available", unit.available))
    for low_name, low, high_name, high in pairs:
        if high is None:
            continue
        excess = np.broadcast_to(np.subtract(low, high), steps)
        if excess.max() > 0:
            step = int(np.argmax(excess > 0))
            raise ValueError(
                f"{low_name}: in step {step} it is {excess[step]:,.10g} above {high_name}. "
                f"Lower the one or raise the other.{more_advice}"
            )


def check_calendar(plant: Plant) -> None:
    """Refuse a limit by the calendar on a reservoir or on units that the plant does not have."""
    counts = {str(unit.name): unit.count for unit in plant.units}
    for number, limit in enumerate(plant.limits):
        where = row_label("limits", vars(limit), number)
        if plant.volume is None and not {"min_volume", "max_volume"}.isdisjoint(limit.settings):
            raise ValueError(f"{where}: it limits a volume, but the plant has none. Add volume.")
        for name in {"available", "must_run"}.intersection(limit.settings):
            if not counts:
                raise ValueError(f"{where}, {name}: the plant has no units. Use max_release.")
            if limit.settings[name] and len(counts) > 1 and not limit.unit:
                raise ValueError(f"{where}, {name}: add unit. {suggest('', counts)}")
            if limit.unit and limit.unit not in counts:
                hint = suggest(limit.unit, counts)
                raise ValueError(f"{where}, unit: no group is named {limit.unit!r}. {hint}")
            count = counts[limit.unit or min(counts)]
            if limit.settings[name] > count:
                raise ValueError(
                    f"{where}, {name}: the group's count is {count}. Use that or less."
                )


def check_end_volumes(plant: Plant) -> None:
    """Refuse a reservoir that starts or must end outside its hard limits."""
    volume = plant.volume
    if not volume:
        return
    low = (0.0,) if volume.min_price else each(volume.min)
    high = (np.inf,) if volume.max_price else each(volume.max)
    for name, value, least, most in (
        ("initial", volume.initial, min(low), max(high)),
        ("final", volume.target, low[-1], high[-1]),
        ("final_min", volume.final_min, 0.0, high[-1]),
    ):
        note = " (it is volume.initial if absent)" if name == "final" and not volume.final else ""
        if value is not None and value > most:
            raise ValueError(
                f"volume.{name}{note}: it is {value - most:,.10g} m³ over volume.max. "
                f"Lower it to {most:.12g} or less, or raise volume.max."
            )
        if value is not None and value < least:
            raise ValueError(
                f"volume.{name}{note}: it is {least - value:,.10g} m³ under volume.min. "
                f"Raise it to {least:.12g} or more, or lower volume.min."
            )


def check_curves_span(plant: Plant) -> None:
    """Refuse a level or value curve that would have to be extrapolated."""
    volume = plant.volume
    if not volume:
        return
    if plant.level and plant.level.points:
        _check_span("level.volume", plant.level.points, *volume.span_m3)
    curve = volume.final_value
    if curve:
        least = min(max(each(volume.min)[-1], volume.final_min or 0), volume.initial)
        most = max(each(volume.max)[-1], volume.initial)
        _check_span("volume.final_value.volume", curve.volume, least, most)


def _check_span(name: str, points: tuple[float, ...], least_m3: float, most_m3: float) -> None:
    if points[0] > least_m3 or points[-1] < most_m3:
        raise ValueError(
            f"{name}: it spans {points[0]:,.12g} to {points[-1]:,.12g} m³, but the reservoir "
            f"may hold {least_m3:,.12g} to {most_m3:,.12g}. Extend the curve, or narrow volume.min "
            "and volume.max."
        )


def check_powerhouse(plant: Plant, heads: Heads | None = None) -> None:
    """Check every unit over a range of gross head: the plant's own, unless another is given."""
    check_penstocks(plant)
    check_combinations(plant)
    for unit in plant.units:
        check_head_given(unit, plant)
        if unit.flow and unit.concave and heads is None:
            check_concave(unit, plant)
    for unit, span in unit_head_ranges(plant, heads or heads_of(plant)):
        if not unit.follows_head or unit.min_flow or unit.max_flow:
            try:
                check_on_chart(unit, span)
                check_can_run(unit, span, plant)
            except ValueError as error:
                raise ValueError(f"unit {unit.name!r}: {error}") from None


def unit_head_ranges(plant: Plant, heads: Heads) -> list[tuple[Unit, Heads]]:
    """Return one unit of each group, with the heads that any shared penstock leaves it."""
    groups = groups_of(plant.units)
    found = []
    for block in blocks_of([group.units[0] for group in groups]):
        members = [groups[place] for place in block]
        span = junction_heads(kinds_of(members), heads)
        found += [(group.units[0], span) for group in members]
    return found


def check_penstocks(plant: Plant) -> None:
    """Refuse a shared penstock that is given two different losses."""
    losses: dict[str, float] = {}
    for unit in plant.units:
        pipe = unit.penstock
        if pipe and losses.setdefault(pipe.name, pipe.loss) != pipe.loss:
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
        number = prod(ways[place] for place in block)
        pipe = units[block[0]].penstock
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
    flow_m3s = np.array(unit.flow)
    power_mw = stated_power_mw(unit, heads_of(plant).reference_m)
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
    runner = Runner(unit, heads.reference_m)
    gross_m = np.array([heads.low_m, heads.high_m])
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
    """Refuse limits of flow and load that leave a unit no load to run at."""
    if bands_of(unit, *heads).curves.exists.any():
        return
    runner = Runner(unit, heads.reference_m)
    head_m = np.array([heads.high_m])
    (flow_m3s,), (power_mw,) = runner.samples(head_m, *runner.charted_m3s(head_m))
    raise ValueError(
        "its limits of flow and load and its rough zones leave it nowhere to run. Its curve"
        f"{plant.at_head(heads.high_m)} covers {flow_m3s[0]:.4g} to {flow_m3s[-1]:.4g} m³/s and "
        f"{power_mw[0]:.4g} to {power_mw.max():.4g} MW. Widen a limit."
    )
