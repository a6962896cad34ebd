"""Describe a river as it was read."""

from collections.abc import Iterable

import numpy as np

from tailrace.app import shared_parts
from tailrace.app.description import (
    Description,
    Part,
    Table,
)
from tailrace.app.phrases import (
    river_name,
    river_size,
)
from tailrace.river.case.calendar.limit_keys import Limit
from tailrace.river.case.checks import unit_head_ranges
from tailrace.river.case.fields import keys_of
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.river.key_figures import KeyFigures, key_figures, pump_kwh_per_m3, returned_kwh_per_m3
from tailrace.river.site import Site
from tailrace.river.turbines.load_bands import bands_of
from tailrace.river.turbines.power_surfaces import surface_of
from tailrace.river.turbines.unit_groups import heads_of

_AT_A_FORK = (
    "At a fork, least releases are served first, then turbines and canals up to their limits."
)


def describe_case(
    case: Case,
    sites: dict[str, Site],
    flow_step_m3s: float,
    own_steps: dict[str, float],
    verdict: str,
) -> Description:
    """Say what each plant is, from upstream down."""
    prices = np.array(case.prices.energy)
    plants = [case.plant(name) for name in sites]
    opening = [
        shared_parts.period_and_currency(case),
        f"Energy prices run from {prices.min():g} to {prices.max():g}, with a mean of "
        f"{prices.mean():.4g} {case.currency or 'money'}/MWh. The boundary is {case.boundary}.",
    ]
    sections: dict[str, list[Part]] = {
        "Plants": [
            _plant_table(case, sites),
            "GWh are for a year of this inflow, with that of the plants above, at the best "
            "efficiency.",
            _AT_A_FORK if any(plant.intake for plant in plants) else "",
        ],
        "Pumps": _pumps(case, plants),
        "Shares": [shared_parts.shares_table(case)],
        "Reservoirs": [_reservoir_table(case, plants)],
        "Limits by the calendar": _calendar_limits(case),
        "Fitted curves": [fit_table(plants)],
        "Verdict": [verdict],
    }
    size = river_size(case, flow_step_m3s, own_steps)
    return Description(river_name(case), size, opening, sections)


def _plant_table(case: Case, sites: dict[str, Site]) -> Table:
    figures = key_figures(case)
    unit, size_m3 = case.shown_in.unit_for("m³")
    flow, size_m3s = case.shown_in.unit_for("m³/s")
    headings = ["Plant", "Owner", "Releases to", f"Inflow\n{flow}", f"Turbines\n{flow}"]
    headings += [f"Storage\n{unit}", "\nhours", "Power\nMW", "\nkWh/m³", "GWh\na year"]
    rows = [
        _row(case.plant(name), site, figures[name], size_m3s, size_m3)
        for name, site in sites.items()
    ]
    return Table(headings, rows, labels=3)


def _row(
    plant: Plant, site: Site, figures: KeyFigures, size_m3s: float, size_m3: float
) -> list[str]:
    hours = figures.storage_hours
    (first, _), (last, _) = plant.travel_times[0], plant.travel_times[-1]
    delay = f"{first:g}" if first == last else f"{first:g} to {last:g}"
    below = f"{plant.downstream}, {delay} h" if plant.downstream else "(leaves)"
    return [
        plant.name + (f" (from {plant.intake})" if plant.intake else ""),
        site.owner,
        below,
        _figure(site.reservoir.inflow_m3s.mean() / size_m3s),
        _figure(figures.turbines_m3s / size_m3s),
        _figure(figures.storage_m3 / size_m3) if site.stores else "none",
        _figure(hours) if hours else "",
        *map(_figure, (figures.power_mw, figures.kwh_per_m3, figures.yearly_gwh)),
    ]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _pumps(case: Case, plants: Iterable[Plant]) -> list[Part]:
    """Return what each plant's pumps lift together, and what that costs and gives back."""
    with_pumps = [plant for plant in plants if plant.pumps]
    if not with_pumps:
        return []
    river, figures = case.network(), key_figures(case)
    flow, size_m3s = case.shown_in.unit_for("m³/s")
    rows = []
    for plant in with_pumps:
        pond = plant.downstream or "(outside)"
        if plant.downstream and river.owner[pond] != river.owner[plant.name]:
            pond += ", by agreement"
        speeds = {"fixed" if len(pump.flow) == 1 else "variable" for pump in plant.pumps}
        count = sum(pump.count for pump in plant.pumps)
        power_mw = sum(pump.count * pump.power[-1] for pump in plant.pumps)
        bought_kwh = pump_kwh_per_m3(plant)
        returned_kwh = returned_kwh_per_m3(river, figures, plant.name)
        rows.append(
            [
                *(plant.name, pond, " and ".join(sorted(speeds)), str(count)),
                *map(_figure, (river.pump_m3s[plant.name] / size_m3s, power_mw, bought_kwh)),
                f"{100 * returned_kwh / bought_kwh:.0f}" if returned_kwh else "",
            ]
        )
    headings = ["Plant", "Pumps from", "Speed", "Pumps", f"Flow\n{flow}", "Power\nMW", "\nkWh/m³"]
    return [
        Table([*headings, "Round trip\n%"], rows, labels=3),
        "Pumped water is not in the GWh above.",
    ]


def _reservoir_table(case: Case, plants: Iterable[Plant]) -> Table | None:
    """Return the volume at which each reservoir starts, beside its limits."""
    unit, unit_m3 = case.shown_in.unit_for("m³")
    rows = []
    for plant in plants:
        if plant.volume:
            (least_m3, most_m3), start_m3 = plant.volume.limits_m3, plant.volume.initial
            volumes = [_figure(m3 / unit_m3) for m3 in (least_m3, most_m3, start_m3)]
            share = _figure(100 * start_m3 / most_m3) if most_m3 else ""
            rows.append([plant.name, *volumes, share])
    headings = [f"{name}\n{unit}" for name in ("Least", "Most", "Starting volume")]
    return Table(["Reservoir", *headings, "\n% of most"], rows) if rows else None


def _calendar_limits(case: Case) -> list[Part]:
    """Return each limit by the calendar, and in how many of the steps it holds."""
    times = case.clock_times()
    rows = []
    for plant in case.plants:
        for limit in plant.limits:
            given = limit.to_dict()
            when = [f"{name} {given[name]}" for name in ("from", "to") if name in given]
            when += [given[name] for name in ("weekdays", "hours") if name in given]
            what = [f"unit {limit.unit}"] if limit.unit else []
            for name, value in limit.settings.items():
                unit, size = case.shown_in.unit_for(keys_of(Limit)[name][0].unit)
                what.append(f"{name} {_figure(value / size)} {unit}".strip())
            steps = "no date"
            if times:
                held = limit.period.steps(times[0], case.step_minutes, case.steps).sum()
                steps = f"{held} of {case.steps}"
            rows.append([plant.name, ", ".join(what), " ".join(when) or "always", steps])
    if not rows:
        return []
    needs_date = "A run needs a date for these: add one at the case's top, as start = 2025-06-01."
    return [Table(["Plant", "Limit", "When", "Steps"], rows, 3), None if times else needs_date]


def fit_table(plants: Iterable[Plant]) -> Table | None:
    """Return how well each fitted curve follows its data, and what making it concave costs."""
    rows = []
    for plant in plants:
        for unit, heads in unit_head_ranges(plant, heads_of(plant)):
            if unit.flow is None:
                curves, lift_mw = bands_of(unit, *heads)
                lift = np.abs(lift_mw / curves.power_mw).max()
                misfit = getattr(surface_of(unit, heads.reference_m), "misfit", 0.0)
                fit = f"{misfit:.2%} of flow, RMS" if unit.measured else f"{misfit:.1e} efficiency"
                rows.append(
                    [plant.name, str(unit.name), "generic" if unit.turbine else fit, f"{lift:.2%}"]
                )
    headings = ["Plant", "Units", "Error of the fit", "Largest change for concavity"]
    return Table(headings, rows, labels=3) if rows else None
