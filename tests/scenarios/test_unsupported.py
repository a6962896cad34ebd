"""What control, the class, dispatch and reconcile do with forks, pumps and shares."""

import pytest

from tailrace import Case, InputError, control, dispatch, reconcile, with_state
from tailrace.scenarios.classroom.class_river import ClassRiver

UNITS = [{"flow": [0, 2], "power": [0, 4]}]
PUMPS = [{"flow": [2], "power": [5]}]
GATE = {"name": "gate", "intake": "lake", "downstream": "pond"}
FEATURES = [
    ({}, [GATE], "'gate': intake: .*several outlets"),
    ({"spill_to": "pond"}, [], "'lake': spill_to: .*several outlets"),
    ({"pumps": PUMPS}, [], "'lake': pumps: .*with pumps"),
    ({"spills": False}, [], "'lake': spills = false: .*cannot spill"),
    ({"shares": {"A": 0.5, "B": 0.5}}, [], "'lake': shares: .*shared plants"),
]


def river(keys, further=()):
    volume = {"max": 14_400, "initial": 14_400}
    lake = {"name": "lake", "owner": "A", "downstream": "pond", "inflow": 1, "volume": volume}
    pond = {"name": "pond", "owner": "B", "volume": volume, "units": UNITS}
    plants = [lake | {"units": UNITS} | keys, *further, pond]
    return Case(flow_step=1, load=3, prices={"energy": [10, 20]}, plants=plants)


def gauges(folder):
    rows = [f"2025-01-{1 + n // 24:02} {n % 24:02}:00,{100 + n / 1000},5" for n in range(96)]
    (folder / "dam.csv").write_text("\n".join(["time,level (m),outflow (m3/s)", *rows]))
    return folder / "dam.csv"


@pytest.mark.parametrize("study", [control, ClassRiver])
@pytest.mark.parametrize(("keys", "further", "message"), FEATURES)
def test_control_and_the_class_name_the_plant_and_the_key(study, keys, further, message):
    with pytest.raises(InputError, match=message):
        study(river(keys, further))


def test_a_whole_share_is_no_reason_to_refuse():
    assert control(river({"shares": {"A": 1}}), step_minutes=60, horizon=2).settings["hours"] == 2


@pytest.mark.parametrize(("keys", "further", "message"), FEATURES[:3])
def test_one_gauge_cannot_describe_a_fork_or_pumps(keys, further, message, tmp_path):
    case, file = river(keys, further), gauges(tmp_path)
    with pytest.raises(InputError, match=message):
        reconcile({"lake": file}, case, timezone="UTC")
    estimate = reconcile({"lake": file}, areas_km2={"lake": 3.6}, timezone="UTC")
    with pytest.raises(InputError, match=message):
        with_state(case, estimate)
    below = reconcile({"pond": file}, case, areas_km2={"pond": 3.6}, timezone="UTC")
    assert below.state["plant"].tolist() == ["pond"]


def test_a_further_outlet_is_dispatched_at_the_level_of_its_reservoir():
    level = {"volume": [0, 14_400], "elevation": [90, 110]}
    units = [{"flow": [0, 2], "efficiency": [0.9, 0.9]}]
    outlet = GATE | {"level": level, "tailwater": 0, "head": 100, "units": units}
    assert dispatch(river({}, [outlet]), "gate", flow_m3s=1).requests["head_m"].tolist() == [110]


def test_dispatch_loads_the_turbines_of_a_plant_with_pumps_and_not_the_pumps():
    case = river({"pumps": PUMPS, "spills": False})
    assert dispatch(case, "lake", power_mw=2).water_m3 == pytest.approx(3600)
    with pytest.raises(InputError, match="'lake': pumps: dispatch loads only turbines"):
        dispatch(case, "lake", power_mw=-5)
