"""Each row makes a fault, finds the advice in its message, and follows it."""

import re
from copy import deepcopy

import pandas as pd
import pytest

from tailrace import Case, InputError, read_series, season
from tailrace.series.gauges import read_gauges
from tailrace.series.read_options import ReadOptions

UNIT = {"flow": [0, 1], "power": [0, 1]}
POND = {"max": 100, "initial": 50}
LEVEL = {"min": 10, "max": 12, "initial": 11}
CURVED = {"level": {"volume": [0, 60], "elevation": [20, 21]}, "tailwater": 5, "head": 15}


@pytest.mark.parametrize(
    ("keys", "advice", "cure"),
    [
        ({"volume": {"max": 100, "initial": 150}}, r"Lower it to (\d+)", "volume.initial"),
        ({"volume": POND | {"min": 60}}, r"Raise it to (\d+)", "volume.initial"),
        ({"volume": POND | {"min": [0, 60]}}, r"final.*Raise it to (\d+)", "volume.final"),
        ({"volume": POND | {"final_min": 101}}, r"Lower it to (\d+)", "volume.final_min"),
        (
            {"volume": POND | {"final": 1, "final_min": 1}},
            "Remove it",
            {"volume": POND | {"final_min": 1}},
        ),
        ({"inflow": -1, "bypass": -1}, r"Use (0) or more", "bypass"),
        ({"inflow": [1, 2, 3]}, "Give 2, or one number", {"inflow": 1}),
        ({"inflow": "1,500 cfs"}, r"or '(1500 cfs)'", "inflow"),
        ({"head": "3 yd"}, r"Use m or ft", {"head": "9 ft"}),
        ({"downstream": "q"}, "Leave the key out", {"downstream": None}),
        ({"downstream": "p"}, "Remove downstream", {"downstream": None}),
        ({"release": {"min": 2, "max": 1}}, "raise the other", {"release": {"min": 2, "max": 2}}),
        ({"level": 20}, "give both, or only head", {"tailwater": 5, "head": 15}),
        (CURVED | {"volume": POND}, "narrow volume.min", {"volume": POND | {"max": 60}}),
        (CURVED, "Use one number", {"level": 20}),
        ({"level": LEVEL}, "add area, or volume.max", {"volume": {"max": 100}}),
        ({"level": LEVEL}, "add area", {"level": LEVEL | {"area": "1 ha"}}),
        ({"units": None, "max_mw": 1}, "Add max_flow", {"max_flow": 1}),
        ({"max_mw": 1, "max_flow": 1}, "Remove it, or them", {"units": None}),
        (
            {"units": [{"flow": [0, 1], "efficiency": [0, 0.9]}]},
            "head: missing.*Add it",
            {"head": 9},
        ),
        (
            {"head": 9, "units": [{"flow": [0, 1], "efficiency": [0, 90]}]},
            r"write (0.9)",
            "units.0.efficiency.1",
        ),
        (
            {"units": [{"flow": [0, 1, 3], "power": [0, 0.1, 1]}]},
            r"Raise it to ([\d.]+) MW",
            "units.0.power.1",
        ),
        (
            {"units": [UNIT | {"min_mw": 0.9, "max_mw": 0.5}]},
            r"Lower it to ([\d.]+)",
            "units.0.min_mw",
        ),
        (
            {"units": [UNIT | {"running": 2}]},
            "raise count",
            {"units": [UNIT | {"running": 2, "count": 2}]},
        ),
        (
            {"head": 9, "units": [{"turbine": "kaplan"}]},
            "needs rated_flow",
            {"units": [{"turbine": "kaplan", "rated_flow": 5}]},
        ),
        ({"limits": [{"min_volume": 1}]}, "Add volume", {"volume": POND}),
        ({"limits": [{"min_level": 11}]}, "Add level.min", {"level": LEVEL, "volume": {"max": 9}}),
        ({"limits": [{"to": "05/06/2025", "bypass": 1}]}, r"Write ([\d-]+)\.", "limits.0.to"),
        ({"limits": [{"hours": "day", "bypass": 1}]}, r"Write ([\d-]+),", "limits.0.hours"),
        ({"limits": [{"weekdays": "x", "bypass": 1}]}, r"Write ([\w-]+),", "limits.0.weekdays"),
        (
            {"units": None, "limits": [{"available": 0}]},
            "Use max_release",
            {"limits": [{"max_release": 0}]},
        ),
        (
            {"units": [UNIT, UNIT], "limits": [{"must_run": 1}]},
            "add unit. Choose from: (unit 1)",
            "limits.0.unit",
        ),
        (
            {"units": [UNIT | {"must_run": 1}], "limits": [{"available": 0}]},
            "A limit may set both",
            {"limits": [{"available": 0, "must_run": 0}]},
        ),
    ],
)
def test_advice_on_a_plant(keys, advice, cure):
    def build():
        given = {name: value for name, value in plant.items() if value is not None}
        return Case(start="2025-06-01", prices={"energy": [1, 2]}, plants=[given])

    plant = deepcopy({"name": "p", "units": [UNIT], **keys})
    with pytest.raises(InputError, match=advice) as fault:
        build()
    if isinstance(cure, dict):
        plant |= cure
    else:
        *path, last = (int(part) if part.isdigit() else part for part in cure.split("."))
        table = plant
        for part in path:
            table = table[part]
        table[last] = re.search(advice, str(fault.value))[1]
    assert build().steps == 2


@pytest.mark.parametrize(
    ("text", "given", "advice", "argument"),
    [
        ("T,P\n2025-01-01 00:00,1\n2025-01-01 01:00,2", {}, r"such as (\S+) or", "timezone"),
        (
            "T,P\n2025-03-30 01:00,1\n2025-03-30 02:00,2",
            {"timezone": "Europe/Oslo"},
            r"such as (UTC\+1)",
            "timezone",
        ),
        ("1\n2", {"timezone": "Oslo"}, r"such as (\S+) or", "timezone"),
        ("North,South\n1.5,5\n2,7", {"column": "Nort"}, r"Did you mean '(\w+)'", "column"),
        (
            "T,Zone,P\n2025-01-01T01:00Z,A,1\n2025-01-01T02:00Z,A,2\n2025-01-01T01:00Z,B,3",
            {},
            r'column="(.+)"',
            "column",
        ),
        (
            "INTERVALSTARTTIME_GMT,LMP_TYPE,MW\n2025-01-01 01:00,MCC,1\n2025-01-01 02:00,MCC,2",
            {},
            r'column="(.+)"',
            "column",
        ),
    ],
)
def test_advice_on_a_download(tmp_path, text, given, advice, argument):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=advice) as fault:
        read_series(tmp_path / "s.csv", **given)
    cure = {argument: re.search(advice, str(fault.value))[1]}
    assert read_series(tmp_path / "s.csv", **given | cure).values[-1] == 2


@pytest.mark.parametrize(
    ("text", "old", "advice"),
    [
        ("In cfs\nIn l/s\nT,Q\n2025-01-01,1\n2025-01-02,2", "Q", r"as '(.+)'"),
        ('T,Q\n2025-01-01,"1,200"\n2025-01-02,2', '"1,200"', r"or (\d+)\.$"),
        ("T,Q\n2025-01-01,1\n2025-01-02,x\n2025-01-03,2", "x", r"like ([\d.]+),"),
    ],
)
def test_advice_on_a_cell(tmp_path, text, old, advice):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=advice) as fault:
        read_series(tmp_path / "s.csv", timezone="UTC")
    (tmp_path / "s.csv").write_text(text.replace(old, re.search(advice, str(fault.value))[1]))
    assert read_series(tmp_path / "s.csv", timezone="UTC").step_minutes == 1440


def turbine_data(tmp_path, key, last_heading, last_cells, **unit):
    """Return a case whose unit has a file of heads and flows, with further columns."""
    rows = [f"{h},{q},{last_cells(h, q)}" for h in (45, 50, 55) for q in (4, 6, 8, 10)]
    (tmp_path / "u.csv").write_text("\n".join([f"head_m,flow_m3s,{last_heading}", *rows]))
    plant = {"name": "p", "head": 50, "units": [{key: tmp_path / "u.csv", **unit}]}
    return Case(prices={"energy": [1]}, plants=[plant])


@pytest.mark.parametrize(
    ("key", "column", "cells", "first"),
    [
        ("chart", "efficiency", lambda head, flow: 90, 0.9),
        ("measured", "power", lambda head, flow: 9 * head * flow, 1.62),
    ],
)
def test_advice_on_the_unit_of_turbine_data(tmp_path, key, column, cells, first):
    advice = rf"'({column} \(\S+\))'"
    with pytest.raises(InputError, match=advice) as fault:
        turbine_data(tmp_path, key, column, cells)
    case = turbine_data(tmp_path, key, re.search(advice, str(fault.value))[1], cells)
    assert getattr(getattr(case.plants[0].units[0], key), column)[0] == pytest.approx(first)


def test_advice_on_the_name_of_a_measured_unit(tmp_path):
    data = "measured", "power,unit", lambda head, flow: f"{0.009 * head * flow},G1"
    with pytest.raises(InputError, match="Choose from: G1"):
        turbine_data(tmp_path, *data)
    assert len(turbine_data(tmp_path, *data, name="G1").plants[0].units[0].measured.power) == 12


def test_advice_on_a_history_of_flows(tmp_path):
    days = pd.date_range("2015-01-01", "2017-12-31", name="Date")
    pd.Series(8.0 + days.year % 2, days, name="Flow (m3/s)").to_csv(path := tmp_path / "f.csv")
    plant = {"name": "p", "inflow": 1, "volume": POND, "units": [UNIT]}
    case = Case(prices={"energy": [1]}, plants=[plant], season={"weeks": 1})
    with pytest.raises(InputError, match="rate converts prices, and this is a flow"):
        case.replace(season={"history": {"file": str(path), "rate": 10}})
    with pytest.raises(InputError, match=r"read the file with tailrace\.read_series"):
        season(case, inflow=str(path))
    flows = read_series(path, timezone="UTC")
    with pytest.raises(InputError, match='inflow_model = "historical"'):
        season(case, inflow=flows)
    case = case.replace(season={"inflow_model": "historical"})
    assert season(case, inflow=flows, max_iterations=1).bound > 0


def test_advice_on_the_headings_of_gauges(tmp_path):
    rows = [f"2025-01-01 {hour:02}:00,{50 + hour / 100},{7 + hour % 3},1" for hour in range(24)]
    (path := tmp_path / "g.csv").write_text("\n".join(["Time,Stand,Turbine flow,Spill", *rows]))
    with pytest.raises(InputError, match="no heading holds 'Stadn'"):
        read_gauges(path, {"level": "Stadn"}, ReadOptions(timezone="UTC"))
    with pytest.raises(InputError, match="add their sum"):
        read_gauges(path, {"level": "Stand"}, ReadOptions(timezone="UTC"))
    summed = [f"{row},{8 + hour % 3}" for hour, row in enumerate(rows)]
    path.write_text("\n".join(["Time,Stand,Turbine flow,Spill,Sum", *summed]))
    gauges = read_gauges(path, {"level": "Stand", "outflow": "Sum"}, ReadOptions(timezone="UTC"))
    assert gauges.series["outflow"].values[:3].tolist() == [8, 9, 10]
