"""The figures that an engineer checks by eye, and doubts about those that are implausible.

A doubt is only a warning: the case is valid, but was probably typed in another unit.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import TailraceWarning
from tailrace.river.case.dates import YEAR_HOURS
from tailrace.river.case.keys.hill_chart_keys import MW_PER_FLOW_METRE
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case, is_bare_powerhouse, place
from tailrace.river.case.value_types import each
from tailrace.river.tailwater import at_rest
from tailrace.river.turbines.load_bands import bands_of
from tailrace.river.turbines.unit_groups import reference_head_m
from tailrace.series.units import FOOT_M, factor

LEAST_STORAGE_S = 900
MOST_STORAGE_YEARS = 50
MOST_INFLOW = 15  # times the turbines' flow
EFFICIENCIES = (0.45, 1.0)
HEADS_M = (0.5, 2000)
MOST_DELAY_HOURS = 72


class KeyFigures(NamedTuple):
    """One plant at a glance. `flow_m3s` is its mean inflow with that of all plants above."""

    flow_m3s: float
    least_m3s: float
    turbines_m3s: float
    power_mw: float
    storage_m3: float
    kwh_per_m3: float

    @property
    def storage_hours(self) -> float | None:
        """How long the turbines take to empty the reservoir."""
        return self.storage_m3 / self.turbines_m3s / 3600 if self.turbines_m3s else None

    @property
    def yearly_gwh(self) -> float:
        """The energy of a year with the case's mean inflow, at the best efficiency."""
        power_mw = min(max(self.flow_m3s, 0) * 3.6 * self.kwh_per_m3, self.power_mw)
        return power_mw * YEAR_HOURS / 1000


def key_figures(case: Case) -> dict[str, KeyFigures]:
    """Return each plant's figures, from upstream down."""
    river = case.network()
    figures = dict[str, KeyFigures]()
    for name in river.order:
        plant = at_rest(case.plants, case.plant(name))
        above = [plant.intake] if plant.intake else river.above[name]
        curves = list(_curves(plant))
        ratios = (np.max(mw[flow > 0] / flow[flow > 0], initial=0) for _, flow, mw in curves)
        figures[name] = KeyFigures(
            float(np.mean(plant.inflow)) + sum(figures[other].flow_m3s for other in above),
            float(min((flow.min() for _, flow, _ in curves), default=0)),
            float(sum(count * flow.max() for count, flow, _ in curves)),
            float(sum(count * mw.max() for count, _, mw in curves)),
            float(np.ptp(plant.volume.limits_m3)) if plant.volume else 0.0,
            float(max(ratios, default=0)) / 3.6,
        )
    return figures


def _curves(plant: Plant) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each group's count, and one unit's flows and powers at the plant's reference head."""
    for unit in plant.units:
        head_m = reference_head_m(plant)
        curves = bands_of(unit, head_m, head_m, head_m).curves
        if curves.exists.any():
            yield unit.count, curves.flow_m3s[curves.exists], curves.power_mw[curves.exists]


def warn_of_doubts(case: Case) -> None:
    """Warn of each implausible figure, and of ranges that are taken at their likely values."""
    fed = {plant.downstream for plant in case.plants}
    fed |= {plant.intake or plant.name for plant in case.plants if plant.pumps}
    texts = []
    for name, figures in key_figures(case).items():
        plant = case.plant(name)
        doubts = [
            *_doubts_about_size(plant, figures, 60 * case.step_minutes),
            *_doubts_about_power(plant, figures),
        ]
        if not is_bare_powerhouse(case):
            doubts += _doubts_about_running(plant, figures, name in fed or bool(plant.intake))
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
    times = inflow_m3s / figures.turbines_m3s if figures.turbines_m3s else 0.0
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
