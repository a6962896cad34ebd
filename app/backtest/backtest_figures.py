"""Figures of a backtest."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tailrace.app.backtest.backtest_description import month_name
from tailrace.app.drawing.axis_labels import label_dates
from tailrace.app.drawing.schedule_plots import (
    UNCHANGED_LEFT_OUT,
    plants_of,
    shows_volume,
)
from tailrace.app.drawing.style import (
    GREY,
    Plot,
    in_users_unit,
    literal,
    money_label,
    owner_colours,
    plant_colour,
    volume_unit,
)
from tailrace.app.periods import time_after
from tailrace.core.arrays import Floats, Ints
from tailrace.river.case.schema import Case
from tailrace.scenarios.backtest.backtest_result import BEST_DAYS, Backtest

_MOST_STAIRS = 1000  # of a duration curve, which is about one for each pixel
_MOST_DAYS_BY_STEP = 31  # a longer run's volumes are drawn as daily means
_MOST_DAYS_OF_A_POND = 120  # in a longer run, a pond's are drawn as weekly means
_WEEK_S = 7 * 86_400
_BEYOND_LIMITS: dict[str, Any] = {"color": "#E4E4E4", "linewidth": 0, "label": "Outside the limits"}
_ALONE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1.0, "label": "Alone"}


def plot_running_gain(ax: Axes, result: Backtest) -> None:
    """Draw the gain so far, of the river and of each owner."""
    days, case = result.days, result.case
    edges = _time_axis(ax, case, np.r_[days["step"].unique(), case.steps])
    ax.plot(edges, np.r_[0, result.daily_gain.cumsum()], color="black", label=" The river")
    for place, (owner, colour) in enumerate(owner_colours(result.alone.owners).items()):
        so_far = np.r_[0, days.loc[days["owner"] == owner, "gain"].cumsum()]
        so_far[-1] = result.owners["gain"][owner]  # with the last payment
        ax.plot(edges, so_far, "--" if place % 2 else "-", color=colour)
        ax.lines[-1].set_label(" " + literal(owner, 24))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_ylabel(money_label("Gain so far", case))
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize=9)


def draw_months(ax: Axes, months: pd.DataFrame, case: Case) -> None:
    """Draw each owner's gain in each month, side by side."""
    width, places = 0.8 / len(months.columns), np.arange(len(months))
    for number, (owner, colour) in enumerate(owner_colours(months.columns).items()):
        left = places - 0.4 + number * width
        ax.bar(
            left, months[owner], width, align="edge", color=colour, label=" " + literal(owner, 24)
        )
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xticks(places, ["\n".join(month_name(month).rsplit(" ", 1)) for month in months.index])
    ax.tick_params(axis="x", labelsize=9)
    ax.set_ylabel(money_label("Gain over going alone", case))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def plot_ranked_days(ax: Axes, result: Backtest) -> None:
    """Draw the river's gain on each day, from the best day to the worst."""
    gains = np.sort(result.daily_gain.to_numpy())[::-1]
    ax.stairs(gains, np.arange(len(gains) + 1), fill=True, color="#BBBBBB")
    share = result.best_days_share or 0
    label = f"The best {BEST_DAYS} days: {100 * share:.0f} % of the gain"
    ax.stairs(gains[:BEST_DAYS], np.arange(BEST_DAYS + 1), fill=True, color="black", label=label)
    ax.set(xlabel="Days, the best first", ylabel=money_label("The river's gain", result.case))
    ax.legend(frameon=False)


def plot_volume(ax: Axes, result: Backtest, plant: str) -> None:
    """Draw one reservoir's volume in both runs, and the limits that it comes near."""
    case = result.case
    both_m3 = np.array([run.plants[plant].volume_m3 for run in (result.alone, result.agreed)])
    unit_m3, unit = volume_unit(case, float(both_m3.max()))
    firsts, kind = _averaged_periods(result, plant)
    counts = np.diff(firsts, append=case.steps + 1)
    times = _time_axis(ax, case, firsts + counts // 2)

    def means(volume_m3: Floats) -> Floats:
        return np.add.reduceat(volume_m3, firsts) / counts / unit_m3

    ax.plot(times, means(both_m3[0]), **_ALONE)
    ax.plot(times, means(both_m3[1]), color=plant_colour(case, plant), lw=1.2, label="Agreed")
    ax.set(title=literal(plant, 26), ylabel=f"{kind}\n({unit})")

    # The axis spans the volumes, and not the limits, or a few days of a lake would be a flat line.
    extremes = np.array([both_m3.min(), both_m3.max()]) / unit_m3
    ax.update_datalim(np.column_stack([np.zeros(2), extremes]), updatex=False)
    bottom, top = ax.set_ylim(ax.get_ylim())
    reservoir = case.compile().reservoirs[plant]
    least, most = (means(np.r_[m3[0], m3]) for m3 in (reservoir.min_m3, reservoir.max_m3))
    if least.max() > bottom:
        ax.fill_between(times, bottom, np.maximum(least, bottom), **_BEYOND_LIMITS)
    if most.min() < top:
        ax.fill_between(times, np.minimum(most, top), top, **_BEYOND_LIMITS)


def _averaged_periods(result: Backtest, plant: str) -> tuple[Ints, str]:
    """Return the first step of each period that is drawn as one volume, and that volume's name.

    A pond, which is filled and emptied within days, would be a blur in a year of daily means.
    """
    case, day_firsts = result.case, result.days["step"].unique()
    if len(day_firsts) <= _MOST_DAYS_BY_STEP:
        return np.arange(case.steps + 1), "Volume"
    plans = result.alone.plants
    release_m3s = sum(plans[name].release_m3s.mean() for name in case.network().outlets[plant])
    is_pond = np.ptp(plans[plant].volume_m3) < _WEEK_S * release_m3s
    if is_pond and len(day_firsts) > _MOST_DAYS_OF_A_POND:
        return day_firsts[::7], "Weekly mean"
    return day_firsts, "Daily mean"


def plot_release_duration(ax: Axes, result: Backtest, plant: str) -> None:
    """Draw for how much of the time one plant's release is exceeded. Pumping is negative."""
    case = result.case
    unit_m3s, label = in_users_unit(case, "Release", "m³/s")
    ranks = np.linspace(0, case.steps - 1, min(case.steps, _MOST_STAIRS)).round().astype(int)
    alone, agreed = (
        np.sort(outcome.plants[plant].net_release_m3s)[::-1][ranks] / unit_m3s
        for outcome in (result.alone, result.agreed)
    )
    percent = np.linspace(0, 100, len(ranks) + 1)
    ax.stairs(alone, percent, baseline=None, **_ALONE)
    colour = plant_colour(case, plant)
    ax.stairs(agreed, percent, baseline=None, color=colour, linewidth=1.4, label="Agreed")
    ax.set(title=literal(plant, 26), xlabel="Time exceeded (%)", ylabel=label)


def _durations_differ(result: Backtest, plant: str) -> bool:
    """Leave out a release that is only moved in time, since its two curves are then one."""
    alone, agreed = (
        np.sort(run.plants[plant].net_release_m3s) for run in (result.alone, result.agreed)
    )
    return not np.allclose(alone, agreed)


def spans_months(result: Backtest) -> bool:
    """Return whether a run has several months. A last payment has a row too, but is no month."""
    return len(result.months.drop("Last payment", errors="ignore")) > 1


def _time_axis(ax: Axes, case: Case, steps: Ints) -> Floats:
    """Label the axis by the date, or else by the day, and return where some steps lie on it."""
    start = case.time.start
    if start is None:
        ax.set_xlabel("Day")
        return steps * case.step_hours / 24
    label_dates(ax)
    times = (time_after(start, int(step) * case.step_hours) for step in steps)
    return np.array([time.replace(tzinfo=None) for time in times], "datetime64[s]")


PLOTS = {
    "gain": Plot(
        plot_running_gain,
        size=lambda _: (8, 3.6),
        caption="The gain over going alone, as it builds up.",
        leads=True,
    ),
    "months": Plot(
        lambda ax, result: draw_months(ax, result.months, result.case),
        when=spans_months,
        caption="Each owner's gain in each month.",
    ),
    "days": Plot(
        plot_ranked_days,
        when=lambda result: result.best_days_share is not None,
        caption="How much of the gain comes from a few days.",
    ),
    "volume": Plot(
        plot_volume,
        plants_of,
        when=shows_volume,
        caption=f"Each reservoir's volume, and the limits that it comes near. {UNCHANGED_LEFT_OUT}",
    ),
    "release": Plot(
        plot_release_duration,
        plants_of,
        when=_durations_differ,
        caption="For how much of the time each release is exceeded. A plant whose two curves are "
        "the same is left out.",
    ),
}
