"""What a backtest's figure of the volumes shows of lakes, ponds and their limits."""

import numpy as np
import pytest
from matplotlib.dates import date2num

import tailrace
from tests.support.long_runs import STEP_M3, peaking_river, turbines


def volume_panels(case):
    result = tailrace.backtest(case, 24, effort="quick")
    return result, {ax.get_title(): ax for ax in tailrace.figures(result)["volume"].axes}


def is_shaded(ax, day, volume_m3):
    point = date2num(np.datetime64(day)), volume_m3 / 1e6
    return any(area.get_paths()[0].contains_point(point) for area in ax.collections)


def test_a_limit_is_shown_on_its_days_and_a_far_one_does_not_flatten_the_lake():
    limit = {"from": "3 Jan", "to": "4 Jan", "min_volume": 499 * STEP_M3}
    lake = {"volume": {"max": 1000 * STEP_M3, "initial": 500 * STEP_M3}, "limits": [limit]}
    _, panels = volume_panels(peaking_river(lake=lake, start="2025-01-01"))
    ax = panels["lake"]
    assert is_shaded(ax, "2025-01-04", 498.95 * STEP_M3)
    assert not is_shaded(ax, "2025-01-04", 499.05 * STEP_M3)
    assert not is_shaded(ax, "2025-01-06", 498.95 * STEP_M3)
    assert np.ptp(ax.get_ylim()) * 1e6 < 30 * STEP_M3


@pytest.mark.slow
def test_a_long_run_shows_a_lake_by_the_day_and_a_pond_by_the_week():
    filling = {"volume": {"max": 200 * STEP_M3, "initial": 0, "final": 100 * STEP_M3}}
    pond = {"volume": {"max": 2 * STEP_M3, "initial": STEP_M3}, "units": turbines(2)}
    result, panels = volume_panels(peaking_river(126, lake=filling, mill=pond))
    assert panels["lake"].get_ylabel().startswith("Daily mean")
    assert panels["mill"].get_ylabel() == "Weekly mean\n(1,000 m³)"
    second_week_m3 = result.agreed.plants["mill"].volume_m3[28:56].mean()
    assert panels["mill"].lines[1].get_ydata()[1] == pytest.approx(second_week_m3 / 1e3)
