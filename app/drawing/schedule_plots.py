"""Each plant's release and volume, against the price."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tailrace.app.drawing.axis_labels import label_time
from tailrace.app.drawing.style import (
    GREY,
    Plot,
    in_users_unit,
    literal,
    money_label,
    plant_colour,
    shade,
    stairs,
    volume_unit,
)
from tailrace.app.shared_parts import changed_plants
from tailrace.river.case.schema import Case
from tailrace.river.schedule import Outcome, Schedule

_NO_CHANGE_M3 = 1e-3
_PUMPING = {"label": "Pumping", "baseline": 0, "hatch": "////", "edgecolor": GREY, "linewidth": 0}


def plot_release(ax: Axes, result: Any, plant: str) -> None:
    """Draw one plant's release in each outcome. What it pumps is negative."""
    case, schedules = result.case, _schedules(result, plant)
    has_pumps = bool(case.plant(plant).pumps)
    size_m3s, label = in_users_unit(case, "Net release" if has_pumps else "Release", "m³/s")
    for schedule, style in schedules:
        stairs(ax, schedule.net_release_m3s / size_m3s, case.step_hours, **style)
    pumped = np.minimum(schedules[-1][0].net_release_m3s, 0) / size_m3s
    if pumped.any():
        stairs(ax, pumped, case.step_hours, **_PUMPING)
    # The axis starts from nothing, or a small change would look large.
    ax.axhline(0, color="black", linewidth=0.6 if has_pumps else 0)
    _frame_panel(ax, result.case, plant, label)


def plot_volume(ax: Axes, result: Any, plant: str) -> None:
    """Draw one plant's volume in each outcome."""
    case, schedules = result.case, _schedules(result, plant)
    unit_m3, unit = volume_unit(
        result.case, max(schedule.volume_m3.max() for schedule, _ in schedules)
    )
    for schedule, style in schedules:
        ax.plot(np.arange(case.steps + 1) * case.step_hours, schedule.volume_m3 / unit_m3, **style)
    _frame_panel(ax, case, plant, f"Volume ({unit})")


def _outcomes(result: Any) -> dict[str, Outcome]:
    if hasattr(result, "optimum"):
        return {"Optimum" if result.status == "proven" else "Planned": result.optimum}
    names = [name for name in ("alone", "agreed") if hasattr(result, name)]
    return {name.capitalize(): getattr(result, name) for name in names}


def _schedules(result: Any, plant: str) -> list[tuple[Schedule, dict[str, Any]]]:
    """Return a plant's schedules, each with its style; the last is in its owner's colour."""
    *earlier, (label, last) = _outcomes(result).items()
    dashed = {"color": GREY, "linestyle": "--", "linewidth": 1.2}
    return [
        *((outcome.plants[plant], {"label": name, **dashed}) for name, outcome in earlier),
        (last.plants[plant], {"label": label, "color": plant_colour(result.case, plant)}),
    ]


def plants_of(result: Any) -> list[str]:
    """Return the plants that a result has schedules for, from upstream down."""
    return list(next(iter(_outcomes(result).values())).plants)


def _frame_panel(ax: Axes, case: Case, plant: str, quantity: str) -> None:
    """Label a panel, and shade the plant's price behind it."""
    table = case.plant(plant)
    price = np.full(
        case.steps, case.prices.energy if table.prices.energy is None else table.prices.energy
    )
    behind = ax.twinx()
    shade(behind, price, case.step_hours, "Price")
    behind.set_ylabel(money_label("Price", case, "/MWh"), color=GREY, fontsize=9)
    behind.tick_params(colors=GREY, labelsize=9)
    behind.spines[:].set_visible(False)
    ax.set_zorder(behind.get_zorder() + 1)
    ax.patch.set_visible(False)
    operator = case.network().owner[plant]
    owner = "" if operator == plant else f" ({literal(operator, 22)})"
    ax.set(title=literal(plant, 26) + owner, ylabel=quantity)
    label_time(ax, case)


def shows_release(result: Any, plant: str) -> bool:
    """Leave out an idle plant, and a release that an agreement leaves while it changes others."""
    outcomes = _outcomes(result).values()
    if not any(outcome.plants[plant].net_release_m3s.any() for outcome in outcomes):
        return False
    if len(outcomes) == 1:
        return True
    changed = changed_plants(result.case, result.alone, result.agreed)
    return plant in changed or not changed


def shows_volume(result: Any, plant: str) -> bool:
    """Leave out a volume that stands still, or that an agreement leaves while it changes others."""
    volumes_m3 = np.array([each.plants[plant].volume_m3 for each in _outcomes(result).values()])
    if not result.case.plant(plant).volume or np.ptp(volumes_m3) < _NO_CHANGE_M3:
        return False
    if len(volumes_m3) == 1 or np.ptp(volumes_m3, axis=0).max() >= _NO_CHANGE_M3:
        return True
    return not changed_plants(result.case, result.alone, result.agreed)


UNCHANGED_LEFT_OUT = "Any that the agreement does not change is left out."
PLOTS = {
    "release": Plot(
        plot_release, plants_of, when=shows_release, caption="Each plant's release, over its price."
    ),
    "volume": Plot(plot_volume, plants_of, when=shows_volume, caption="Each reservoir's volume."),
}
