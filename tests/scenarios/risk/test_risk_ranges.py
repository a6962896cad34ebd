"""A drawn range gives `risk` the case that the same value gives when it is written as a point."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import tailrace
from tailrace.river.case.fields import keys_of
from tailrace.river.case.plant import Plant
from tailrace.scenarios.backtest.looking_ahead.flow_record import other_years
from tailrace.scenarios.over_dates import in_study_currency
from tailrace.scenarios.risk.flow_years import FlowYear
from tailrace.scenarios.risk.scenario_cases import scenario_cases, unknowns_of

pytestmark = pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")
YEAR = 2004
STEPS = 8

# Between them these invented plants give each key a number that has room to move by 5 %.
CHART = [(head, flow) for head in (80, 100, 120) for flow in (4, 6, 8, 10, 12)]
DUTY = {"fixed_mw": 3, "condensing_mw": 0.1, "priority": 20, "min_run_hours": 1}
DUTY |= {"max_run_hours": 9, "min_down_hours": 1, "max_down_hours": 9}
RATED = {"max_mw": 18, "max_flow": 10}
POND = {"max": 400_000, "initial": 200_000}
LAKES = [
    {
        "delay_hours": 2,
        "inflow": [3, 2, 4, 5, 1, 2, 6, 3],
        "bypass": 0.2,
        "start_cost": 30,
        "transit_value": 0.1,
        "above_value": 0.1,
        "head": 100,
        "prices": {"energy": [300, 200, 500, 400] * 2, "regulation": 20},
        "volume": {"min": 1000, "final": 210_000, "min_price": 1, "max_price": 1, **POND},
        "release": {"min": 0.3, "max": 90, "ramp": 9, "initial": 2, "min_price": 1, "max_price": 1},
        "units": [
            {"count": 40, "running": 20, "available": 30, "must_run": 20, "rated_mw": 5}
            | {"flow": [1, 8], "power": [1, 5], "dispatch": DUTY}
        ],
        "limits": [
            {"min_release": 0.5, "max_release": 80, "bypass": 0.3, "available": 30}
            | {"must_run": 20, "min_volume": 2000, "max_volume": 300_000}
        ],
    },
    {
        "delay_hours": {"hours": [1, 2], "share": [0.02, 0.98]},
        "inflow": 3,
        "season": {"inflow": 4, "min_release": 0.1},
        "max_mw": 18,
        "energy_equivalent": 0.5,
        "volume": POND | {"final_min": 1000, "final_value": {"volume": [0, 5e5], "value": [1, 9]}},
        "release": {
            "history": [1, 2],
            "by_level": {"volume": [10, 4e5], "min": [1, 2], "max": [8, 9]},
        },
    },
    {
        "level": {"elevation": [100, 200], "volume": [0, 1e6], "min": 120, "max": 180}
        | {"initial": 150, "final": 150},
        "tailwater": {"elevation": [10, 12], "release": [0, 99], "pond_level": 9, "pond_share": 0.2}
        | {"encroached": {"elevation": [11, 13], "pond_share": 0.5, "gap": [1, 2]}},
        "release": {"by_level": {"level": [120, 180], "max": [8, 9]}},
        "limits": [{"min_level": 130, "max_level": 170}],
        **RATED,
    },
    {
        "level": {"min": 100, "max": 200, "initial": 150, "final_min": 140, "area": 1e4},
        "curve": {"flow": [1, 8], "power": [1, 4]},
        "season": {"history": {"first_year": 2000, "flow": [[2] * 52]}},
    },
    {
        "head": 100,
        "units": [
            {"turbine": "francis", "rated_flow": 10, "rated_head": 100, "min_flow": 5}
            | {"max_flow": 10, "min_mw": 4, "max_mw": 8, "penstock_loss": 0.01}
            | {"penstock": {"name": "pipe", "loss": 0.01}}
        ],
    },
    {"head": 100, "units": [{"flow": [1, 8], "efficiency": [0.8, 0.85]}]},
    {
        "downstream": None,
        "spill_to": {"plant": "mill", "delay_hours": {"hours": [1, 2], "share": [0.02, 0.98]}},
        "volume": POND,
        "pumps": [
            {"count": 40, "running": 20, "flow": [2], "power": [5], "rated_mw": 5, "start_cost": 9}
        ],
        **RATED,
    },
    {
        "head": 100,
        "units": [
            {
                "chart": {
                    "head": [head for head, _ in CHART],
                    "flow": [flow for _, flow in CHART],
                    "efficiency": [0.9 - (flow - 8) ** 2 / 200 for _, flow in CHART],
                    "contour": list(range(1, len(CHART) + 1)),
                }
            }
        ],
    },
    {
        "head": 100,
        "units": [
            {
                "measured": {
                    "head": [head for head, _ in CHART],
                    "flow": [flow for _, flow in CHART],
                    "power": [head * flow * (0.008 - flow / 1e4) for head, flow in CHART],
                }
            }
        ],
    },
]
# No range can be written on these: they are text, a switch, or are filled in by the program.
NOT_NUMBERS = {"name", "owner", "downstream", "intake", "written", "turbine", "concave"}
NOT_NUMBERS |= {"from", "to", "weekdays", "hours", "unit", "years", "plant", "spills", "shares"}
LISTS_OF_LISTS = {("units", "rough_zones"), ("season", "history", "flow")}  # they refuse a range
LISTS_OF_LISTS |= {("season", "record", "flow")}


def schema_keys(table=Plant, path=()):
    for name, (about, inner) in keys_of(table).items():
        if inner:
            yield from schema_keys(inner, (*path, name))
        elif (about.unit or name not in NOT_NUMBERS) and (*path, name) not in LISTS_OF_LISTS:
            yield (*path, name)


def holder(plant, path):
    """Return the table or list that holds a key's number, and its index there."""
    for name in path[:-1]:
        plant = plant[name][0] if isinstance(plant[name], list) else plant[name]
    index = path[-1]
    while isinstance(plant[index], list):
        plant, index = plant[index], 0 if path[-1] == "share" else -1
    return plant, index


def lake_with(path):
    for lake in LAKES:
        try:
            holder(lake, path)
        except (KeyError, TypeError):
            continue
        return lake
    pytest.fail(f"Give {'.'.join(path)} a value in one of LAKES.")


def river(lake):
    mill = {"name": "mill", "owner": "Down", "max_flow": 3, "max_mw": 6}
    if "tailwater" in lake:
        mill |= {"level": 9, "tailwater": 1}
    return tailrace.Case(
        currency="SEK",
        start="2025-02-28",
        timezone="UTC",
        step_minutes=360,
        flow_step=0.5,
        boundary="open",
        prices={"energy": [200, 600, 700, 300] * 2},
        plants=[{"name": "lake", "owner": "Up", "downstream": "mill", **lake}, mill],
    )


def with_value(lake, path, change):
    lake = deepcopy(lake)
    table, index = holder(lake, path)
    table[index] = change(table[index])
    return river(lake)


def around(width):
    return lambda x: {"low": x * (1 - width), "likely": x, "high": x * (1 + width)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("series"), np.random.default_rng(0)
    days = pd.date_range("2003-01-01", "2004-12-31", name="Date")
    flows = rng.uniform(1, 2, len(days)).round(3) * (days.year - 2002)
    pd.Series(flows, days, name="Flow (m3/s)").to_csv(folder / "flows.csv")
    times = pd.date_range("2025-06-01", periods=STEPS, freq="6h", tz="UTC", name="Time")
    prices = rng.uniform(20, 80, STEPS).round()
    pd.Series(prices, times, name="Price (EUR/MWh)").to_csv(folder / "prices.csv")
    return folder


@pytest.fixture(scope="module")
def settings(folder):
    record = {"inflow": tailrace.read_series(folder / "flows.csv", timezone="UTC")}
    prices = {"prices": tailrace.read_series(folder / "prices.csv"), "rate": 0.1}
    day = {"day": "2025-03-01", "days": 1}
    return {"own": {}, "record": record, "day": day, "prices": prices} | {
        "record and day": record | day,
        "record and prices": record | prices,
    }


def scenario(case, chance, years, prices=None, inflow=None, day=None, days=None, rate=None):
    written = in_study_currency(case, prices, rate)
    cases, (flows,) = scenario_cases(written, prices, inflow, years, day, days)
    if flows.from_history:  # the ranges are compared on the case's own flows
        flows = FlowYear(None, {})
    (unknown,) = unknowns_of(written)
    return numbers(cases.case(flows, {unknown.plant: {unknown.range.key: unknown.value(chance)}}))


def numbers(case):
    """Return each value of a case by its place, without the record of its ranges.

    The flows of other years count as a backtest sees them, be they in the case or in its files.
    """

    def flat(data, where):
        if not isinstance(data, dict | list):
            yield (f"{where}={data}", 1) if isinstance(data, str | bool) else (where, data)
            return
        for name, value in data.items() if isinstance(data, dict) else enumerate(data):
            if name not in ("written", "record"):
                yield from flat(value, f"{where}/{name}")

    record = other_years(case)
    by_plant = record.by_day_m3s if record else {}
    rows = {name: flow_m3s.tolist() for name, flow_m3s in by_plant.items()}
    return dict(flat(case.to_dict() | {"other years": rows}, ""))


def check_draws(lake, path, setting, has_years, width=0.05):
    year, years = (YEAR, [YEAR]) if has_years else (None, None)
    chance = np.random.default_rng(list("".join(path).encode())).uniform(0.9, 1)

    def as_a_point(case):
        return pytest.approx(numbers(tailrace.over_dates(case, year=year, **setting)), rel=1e-6)

    narrow, wide = (with_value(lake, path, around(each)) for each in (1e-9, width))
    point = as_a_point(river(lake))
    assert scenario(narrow, chance, years, **setting) == point
    drawn = scenario(wide, chance, years, **setting)
    assert drawn != point
    table, index = holder(lake, path)
    value = table[index] * (1 + width * (1 - (2 * (1 - chance)) ** 0.5))  # the triangle's quantile
    if path[-1] in ("count", "running", "available", "must_run", "priority", "first_year"):
        value = round(value)
    assert drawn == as_a_point(with_value(lake, path, lambda _: value))


@pytest.mark.parametrize("path", list(schema_keys()), ids=".".join)
def test_a_narrow_range_is_its_point_and_a_wide_one_is_the_value_drawn(path, settings):
    for name in ("day", "record and prices"):
        check_draws(lake_with(path), path, settings[name], "record" in name)


@pytest.mark.parametrize(
    "name", ["own", "record", "day", "prices", "record and day", "record and prices"]
)
@pytest.mark.parametrize("size", ["factor", "mean", None])
def test_an_inflow_is_scaled_once(size, name, settings, folder):
    file = {"file": str(folder / "flows.csv"), "year": 2003}
    lake = {"inflow": file | {size: 2} if size else 2, "volume": POND, **RATED}
    path = ("inflow", size) if size else ("inflow",)
    check_draws(lake, path, settings[name], bool(size) or "record" in name, width=0.5)


def test_a_file_that_is_read_again_for_other_prices_keeps_its_draw(settings, folder):
    lake = {"inflow": 5, "bypass": {"file": str(folder / "flows.csv"), "year": 2003, "factor": 0.1}}
    check_draws(lake | RATED, ("bypass", "factor"), settings["prices"], False, width=0.5)


@pytest.mark.parametrize(
    ("path", "name"),
    [
        (("inflow",), "record and day"),
        (("season", "inflow"), "record"),
        (("start_cost",), "record and prices"),
        (("volume", "max"), "prices"),
    ],
)
def test_risk_answers_a_narrow_range_as_its_point(path, name, settings):
    lake = {"inflow": 2, "start_cost": 3, "volume": POND, **RATED}
    if "season" in path:
        lake["season"] = {"inflow": 3}
    narrow, point = (
        tailrace.risk(case, draws=1, price_spread=0, workers=1, **settings[name]).owners
        for case in (with_value(lake, path, around(1e-9)), river(lake))
    )
    assert point["Down"]["mean"] > 0
    for owner in point:
        assert narrow[owner]["mean"] == pytest.approx(point[owner]["mean"], rel=1e-4)


def test_a_range_that_has_nothing_to_scale_is_named():
    lake = {"inflow": 2, "season": {"inflow": around(0.5)(2)}, "volume": POND, **RATED}
    notes = tailrace.risk(river(lake), draws=1, price_spread=0, workers=1).notes
    assert any("lake: season.inflow changes nothing" in note for note in notes)


def test_a_range_on_a_file_that_cannot_be_scaled_is_refused(folder):
    factor = {"low": 0, "likely": 0, "high": 1}
    inflow = {"file": str(folder / "flows.csv"), "year": 2003, "factor": factor}
    with pytest.raises(tailrace.InputError, match="inflow: its likely value is 0 in every step"):
        tailrace.risk(river({"inflow": inflow, **RATED}), workers=1)
