"""Doubts about a case's figures that are implausible, or that its grid cannot follow.

A doubt is only a warning: the case is valid, but probably does not say what was meant.
"""

import warnings
from collections.abc import Iterator
from math import floor, inf

import numpy as np

from tailrace.core.errors import TailraceWarning
from tailrace.river.case.dates import YEAR_HOURS
from tailrace.river.case.keys.hill_chart_keys import MW_PER_FLOW_METRE
from tailrace.river.case.ownership import doubts_about_owners
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, is_bare_powerhouse, place
from tailrace.river.case.value_types import each
from tailrace.river.key_figures import KeyFigures, key_figures, pump_kwh_per_m3, returned_kwh_per_m3
from tailrace.series.units import FOOT_M, factor

LEAST_STORAGE_S = 900
MOST_STORAGE_YEARS = 50
MOST_INFLOW = 15  # times the turbines' flow
EFFICIENCIES = (0.45, 1.0)
HEADS_M = (0.5, 2000)
MOST_DELAY_HOURS = 72
LEAST_ROUND_TRIP = 0.3
MOST_CUT_BY_GRID = 0.05
_ROUNDING = 1e-7


def warn_of_doubts(case: Case) -> None:
    """Warn of each implausible figure, and of ranges that are taken at their likely values."""
    river, by_plant = case.network(), key_figures(case)
    plants = {plant.name: plant for plant in case.plants}
    fed = {plant.downstream for plant in case.plants}
    fed |= {river.source[name] for name in river.pump_m3s}
    texts = []
    for name, figures in by_plant.items():
        plant = plants[name]
        doubts = [
            *doubts_about_owners(plant, plants),
            *_doubts_about_size(plant, figures, 60 * case.step_minutes),
            *_doubts_about_power(plant, figures),
        ]
        if not is_bare_powerhouse(case):
            doubts += _doubts_about_running(plant, figures, name in fed or bool(plant.intake))
        if plant.pumps:
            doubts += _doubts_about_pump_power(plant, returned_kwh_per_m3(river, by_plant, name))
            doubts += _doubts_about_pump_flow(plant, case.flow_step, case.step_hours)
        is_one_of_several = len(river.outlets[name]) > 1 or not plant.spills
        if case.flow_step and is_one_of_several and plants[river.source[name]].volume:
            doubts += _doubts_about_outlet(plant, figures, case.flow_step)
        texts += [f"plant {name!r}, {doubt}" for doubt in doubts]
    ranged = [f"{p.name} ({'; '.join(r.key for r in p.ranges)})" for p in case.plants if p.written]
    if ranged:
        texts.append(f"ranges are taken at their likely values: {', '.join(ranged)}.")
    for text in texts:
        warnings.warn(place(case) + text, TailraceWarning, stacklevel=3)


def _doubts_about_size(plant: Plant, figures: KeyFigures, step_s: float) -> Iterator[str]:
    hours = figures.storage_hours
    if plant.volume and hours:
        size_m3 = plant.volume.limits_m3[1]
        if 3600 * hours < min(LEAST_STORAGE_S, step_s / 4):
            unit = "Mm3" if hours * 1e6 < 5 * YEAR_HOURS else "thousand m3"
            yield (
                f"volume: the turbines empty its {figures.storage_m3:,.6g} m³ in "
                f'{3600 * hours:.3g} s. If that is in {unit}, write max = "{size_m3:g} {unit}", '
                "and likewise the rest; an area needs its unit too."
            )
        elif hours > MOST_STORAGE_YEARS * YEAR_HOURS:
            yield (
                f"volume: the turbines need {hours / YEAR_HOURS:,.0f} years to empty it. Check "
                "its unit: 1 Mm3 is a million m³."
            )
    inflow_m3s = float(np.mean(plant.inflow))
    times = inflow_m3s / figures.all_turbines_m3s if figures.all_turbines_m3s else 0.0
    if times > MOST_INFLOW:
        unit = "cfs" if times * (factor("cfs", "m3/s") or 0) < 5 else "l/s"
        yield (
            f"inflow: its mean, {inflow_m3s:,.5g} m³/s, is {times:,.0f} times what the turbines "
            f'take. If it is in {unit}, write "{inflow_m3s:g} {unit}", or unit = "{unit}".'
        )
    hours = plant.travel_times[-1][0]
    if hours > MOST_DELAY_HOURS:
        yield f'delay_hours: that is {hours / 24:.3g} days. If in minutes, write "{hours:g} min".'


def _doubts_about_power(plant: Plant, figures: KeyFigures) -> Iterator[str]:
    if not figures.kwh_per_m3:
        return
    lossless_m = 3.6 * figures.kwh_per_m3 / MW_PER_FLOW_METRE
    made = f"{figures.power_mw:,.5g} MW from {figures.turbines_m3s:,.5g} m³/s"
    if plant.head is None:
        if not HEADS_M[0] <= lossless_m <= HEADS_M[1]:
            advice = (
                'the power is in kW, write "500 kW"'
                if lossless_m > 1
                else 'the flow is in l/s or cfs, write "500 l/s"'
            )
            yield f"power: {made} needs a head of {lossless_m:,.3g} m. If {advice}, or the like."
        return
    efficiency = lossless_m / plant.head
    if not EFFICIENCIES[0] <= efficiency <= EFFICIENCIES[1]:
        mistakes = {  # by the factor that would correct the efficiency
            1e-3: "the power is in kW",
            1 / FOOT_M: "the head is in ft",
            FOOT_M**-3: "the flow is in cfs",
            FOOT_M**-4: "the head is in ft and the flow in cfs",
            1e3: "the flow is in l/s",
        }
        advice = next((text for by, text in mistakes.items() if 0.6 <= efficiency * by <= 1), "")
        yield (
            f"power: {made} at a head of {plant.head:g} m is an efficiency of {efficiency:,.1%}. "
            + (f"If {advice}, write that unit after the number." if advice else "Check all three.")
        )
    elif plant.head > HEADS_M[1]:
        yield f'head: no plant has {plant.head:g} m. If in feet, write "{plant.head:g} ft".'


def _doubts_about_running(plant: Plant, figures: KeyFigures, fed: bool) -> Iterator[str]:
    if not figures.turbines_m3s or plant.limits or plant.season.history or plant.season.inflow:
        return
    most_m3s = np.inf
    cause = ""
    if not fed and (
        plant.volume is None
        or (max(each(plant.inflow)) <= 0 and plant.volume.target == plant.volume.initial)
    ):
        most_m3s = max(each(plant.inflow))
        cause = "inflow"
    limit = plant.release.max
    if (
        isinstance(limit, float | tuple)
        and not plant.release.max_price
        and max(each(limit)) < most_m3s
    ):
        most_m3s = max(each(limit))
        cause = "release.max"
    left_m3s = most_m3s - min(each(plant.bypass))
    if left_m3s <= 0 or left_m3s < figures.least_m3s:
        need = f", and a unit needs {figures.least_m3s:.4g}" if figures.least_m3s else ""
        yield (
            f"{cause}: it leaves the turbines at most {max(left_m3s, 0):.4g} m³/s{need}, so they "
            "can never run. Check it, the bypass, and the downstream of the plants above."
        )


def _doubts_about_pump_power(plant: Plant, returned_kwh: float) -> Iterator[str]:
    """Doubt pumps that take less than the turbines or the head give back, or far more."""
    bought_kwh = pump_kwh_per_m3(plant)
    lossless_kwh = MW_PER_FLOW_METRE * (plant.head or 0) / 3.6
    bought = f"pumps: they lift a m³ for {bought_kwh:.3g} kWh"
    if returned_kwh > (1 + _ROUNDING) * bought_kwh:
        yield (
            f"{bought}, and the turbines make {returned_kwh:.3g} kWh of it, so each cycle makes "
            "energy from nothing. Give the power and the flow of one pump."
        )
    elif bought_kwh < (1 - _ROUNDING) * lossless_kwh:
        yield (
            f"{bought}, but a head of {plant.head:g} m takes {lossless_kwh:.3g} kWh with no loss. "
            "Give the power and the flow of one pump."
        )
    elif 0 < returned_kwh < LEAST_ROUND_TRIP * bought_kwh:
        yield (
            f"{bought}, of which the turbines give back {returned_kwh / bought_kwh:.2%}. If the "
            'power is in kW, write "500 kW" or the like.'
        )


def _doubts_about_pump_flow(
    plant: Plant, flow_step_m3s: float | None, step_hours: float
) -> Iterator[str]:
    """Doubt pumps that the grid or a ramp keeps from running."""
    least_m3s = min(pump.flow[0] for pump in plant.pumps)
    if flow_step_m3s:
        least_m3s = max(_on_grid(least_m3s, flow_step_m3s), flow_step_m3s)
        smallest = min(plant.pumps, key=lambda pump: pump.flow[-1])
        all_m3s = sum(pump.count * pump.flow[-1] for pump in plant.pumps)
        if not _on_grid(smallest.flow[-1], flow_step_m3s):
            yield (
                f"pump {smallest.name!r}: it lifts {smallest.flow[-1]:g} m³/s, less than the "
                f"flow_step of {flow_step_m3s:g}, so it can never run by itself. "
                + _finer_grid(smallest.flow[-1], flow_step_m3s)
            )
        elif _is_cut(all_m3s, flow_step_m3s):
            yield _cut_by_grid("pumps: they lift", all_m3s, flow_step_m3s)
    ramp = plant.release.ramp
    if ramp is not None and ramp * step_hours < (1 - _ROUNDING) * least_m3s:
        yield (
            f"release.ramp: it allows a change of {ramp * step_hours:.4g} m³/s in a step, and a "
            f"pump starts with {least_m3s:.4g}, so none can ever start or stop. Raise it to "
            f"{least_m3s / step_hours:.4g}, or remove it."
        )


def _doubts_about_outlet(plant: Plant, figures: KeyFigures, flow_step_m3s: float) -> Iterator[str]:
    """Doubt a grid on which an outlet cannot be filled, or must take more than is due."""
    most_m3s, opening = inf, ""
    if plant.release.max is not None and not plant.release.max_price:
        most_m3s, opening = max(each(plant.release.max)), "release.max: it is"
    if not plant.spills and figures.turbines_m3s < most_m3s:
        most_m3s, opening = figures.turbines_m3s, "units: they pass"
    if opening and _is_cut(most_m3s, flow_step_m3s):
        yield _cut_by_grid(opening, most_m3s, flow_step_m3s)
    least_m3s = float(np.maximum(plant.release.min, plant.bypass).max())
    raised_m3s = -_on_grid(-least_m3s, flow_step_m3s)
    if plant.intake and raised_m3s > (1 + MOST_CUT_BY_GRID) * least_m3s:
        yield (
            f"its least release is {least_m3s:.5g} m³/s, but the flow_step of {flow_step_m3s:g} "
            f"makes that {raised_m3s:g}. Leave flow_step out to have one chosen that fits."
        )


def _on_grid(flow_m3s: float, flow_step_m3s: float) -> float:
    return flow_step_m3s * floor(flow_m3s / flow_step_m3s + _ROUNDING)


def _is_cut(flow_m3s: float, flow_step_m3s: float) -> bool:
    return _on_grid(flow_m3s, flow_step_m3s) < (1 - MOST_CUT_BY_GRID - _ROUNDING) * flow_m3s


def _cut_by_grid(opening: str, flow_m3s: float, flow_step_m3s: float) -> str:
    used_m3s = _on_grid(flow_m3s, flow_step_m3s)
    return (
        f"{opening} {flow_m3s:.5g} m³/s, but the flow_step of {flow_step_m3s:g} allows only "
        f"{used_m3s:g}, which is {1 - used_m3s / flow_m3s:.0%} less. "
        + _finer_grid(flow_m3s, flow_step_m3s)
    )


def _finer_grid(flow_m3s: float, flow_step_m3s: float) -> str:
    """Advise a step that divides the present one, so that whatever fits now still does."""
    finer_m3s = (flow_step_m3s / parts for parts in (2, 4, 5, 10, 20, 50, 100))
    fitting_m3s = next((step for step in finer_m3s if not _is_cut(flow_m3s, step)), None)
    advice = f"Set flow_step = {fitting_m3s:g}, or leave" if fitting_m3s else "Leave"
    return f"{advice} flow_step out to have one chosen."
