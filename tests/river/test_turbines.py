import numpy as np
import openpyxl
import pytest

from tailrace import Case, InputError
from tailrace.river.case.library import FOLDER
from tailrace.river.turbines.concave_curves import conic
from tailrace.river.turbines.load_bands import bands_of
from tailrace.river.turbines.power_surfaces import surface_of
from tailrace.river.turbines.powerhouse import Powerhouse
from tailrace.river.turbines.unit_groups import heads_of

CHART = FOLDER / "francis-hill-chart.csv"


def true_efficiency(head, flow):
    """The formula from which the bundled chart was drawn."""
    u = np.log(head / 50)
    v = flow / 18 - 1 - 0.55 * u - 0.35 * u**2
    return 0.93 * np.exp(
        -0.42 * u**2 * (1 - 0.6 * u + 0.9 * u**2) - 0.8 * v**2 * (1 + 0.55 * v + 0.5 * v**2)
    )


def plant(*units, **keys):
    table = {"name": "p", "head": 50, "units": list(units), **keys}
    return Case(prices={"energy": [1]}, plants=[table]).plants[0]


def test_a_fitted_chart_follows_the_true_surface():
    surface = surface_of(plant({"chart": CHART}).units[0], 50)
    head, flow = (
        a.ravel() for a in np.meshgrid(np.arange(36, 66.1, 0.5), np.arange(8, 25.1, 0.25))
    )
    least, most = surface.flows_m3s(head)
    inside = (true_efficiency(head, flow) >= 0.78) & (least - 1e-9 <= flow) & (flow <= most + 1e-9)
    error = (surface.efficiency(flow, head) - true_efficiency(head, flow))[inside]
    assert inside.sum() > 3500
    assert np.sqrt(np.mean(error**2)) < 0.0003
    assert np.abs(error).max() < 0.002


@pytest.mark.parametrize("head", [40.0, 50.0, 60.0])
def test_concavity_changes_power_little(head):
    u = np.log(head / 50)
    best = 18 * (1 + 0.55 * u + 0.35 * u**2)
    unit = plant({"chart": CHART, "min_flow": 0.6 * best, "max_flow": 1.1 * best}).units[0]
    flow, power = (part[0, 0] for part in bands_of(unit, head, head, head).curves[:2])
    assert np.diff(power, 2).max() < 1e-12
    assert np.abs(power / (9.81e-3 * head * flow * true_efficiency(head, flow)) - 1).max() < 0.015


def test_the_conic_is_the_dissertations():
    """With a = 0.1, b = 6, c = -1.35 and d = 3.5, as the two points give them."""
    at = np.linspace(10, 12, 9)
    power = conic(np.array([10.0, 12]), np.array([4.0, 5]), np.array([0.8, 0.4]), at)
    assert power == pytest.approx(3.5 + np.sqrt(0.1 * (at - 6) ** 2 - 1.35))


@pytest.mark.parametrize("loss", [0, 0.002])
def test_each_combination_agrees_with_a_fine_search(loss):
    pipe = {"penstock": {"name": "t", "loss": loss}} if loss else {}
    units = [
        {"chart": CHART, "min_flow": 13.5, "max_flow": 20, **pipe},
        {"turbine": "kaplan", "rated_flow": 9, "penstock_loss": 0.004, **pipe},
    ]
    own = plant(
        *units,
        head=None,
        level={"volume": [0, 9], "elevation": [47, 52]},
        tailwater=0,
        volume={"max": 9, "initial": 9},
    )
    house, (one, other) = (
        Powerhouse(own.units, heads_of(own)),
        (surface_of(unit, 52) for unit in own.units),
    )
    both = np.flatnonzero((house.running == 1).all(axis=1))
    for flow, head in [(19, 47.3), (24.2, 49.71), (29, 52)]:
        first = np.linspace(13.5, 20, 4001)
        junction, second = np.full_like(first, head - loss * flow**2), flow - first
        net = junction - 0.004 * second**2
        fits = (other.flows_m3s(net)[0] <= second) & (second <= other.flows_m3s(net)[1])
        best = (one.power_mw(first, junction)[fits] + other.power_mw(second[fits], net[fits])).max()
        assert house.envelope(np.array([flow]), np.array([head])).best[both, 0] == pytest.approx(
            best, rel=1e-4
        )


def test_a_table_in_a_workbook_gives_the_same_surface(tmp_path):
    book, flows = openpyxl.Workbook(), list(range(11, 22))
    book.active.append(["Acceptance test"])
    book.active.append(["head m / flow m3/s", *flows])
    for head in range(40, 61, 2):
        book.active.append([head, *(float(true_efficiency(head, flow)) for flow in flows)])
    book.save(tmp_path / "chart.xlsx")
    surface = surface_of(plant({"chart": tmp_path / "chart.xlsx"}).units[0], 50)
    assert surface.efficiency(np.array([15.5]), np.array([47.0])) == pytest.approx(
        true_efficiency(47, 15.5), abs=2e-4
    )


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Power (kW),Head (ft),Flow", "%.4f,%.4f,%.4f"),
        ("Unit,Power,Head,Flow\n,kW,ft,m3/s", "g 1,%.4f,%.4f,%.4f"),
    ],
)
def test_a_curve_is_fitted_to_noisy_readings(tmp_path, header, form):
    rng = np.random.default_rng(0)
    head, flow = rng.uniform(45, 55, 400), rng.uniform(13, 20, 400)
    power = 9.81e-3 * head * flow * true_efficiency(head, flow)
    rows = np.c_[power * 1000, head / 0.3048, flow * rng.normal(1, 0.005, 400)]
    np.savetxt(tmp_path / "m.csv", rows, form, header=header, comments="")
    surface = surface_of(plant({"name": "g", "measured": tmp_path / "m.csv"}).units[0], 50)
    assert surface.power_mw(np.array([17.0]), np.array([50.0])) == pytest.approx(
        9.81e-3 * 850 * true_efficiency(50, 17), rel=3e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0,0.930,", "0,93,", "line 2: efficiency is 93.*write 0.93"),
        ("1,0.925,51.34,19.67", "1,0.925,51.34,21.5", r"0.925 \(line \d+.*cross.*head 5"),
        ("1,0.925,51.34,", "1,0.925,x,", "line 7: 'x' under 'head_m' is not a number"),
    ],
)
def test_a_faulty_chart_names_the_place(tmp_path, old, new, message):
    (tmp_path / "c.csv").write_text(CHART.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"plant 'p', unit number 1: chart: .*c.csv.*{message}"):
        plant({"chart": tmp_path / "c.csv"})


@pytest.mark.parametrize(
    ("unit", "keys", "message"),
    [
        ({"chart": CHART}, {"head": 70}, "70 m, off its curve.*nearest is 66 m"),
        ({"chart": CHART, "min_mw": 40}, {}, "nowhere to run"),
        ({"chart": CHART, "penstock_loss": 3}, {}, "penstock leaves a head"),
        ({"turbine": "francis"}, {}, "needs rated_flow"),
        ({"chart": CHART, "rough_zones": [5, 6]}, {}, "list of pairs"),
        ({"flow": [1, 2], "efficiency": [80, 90]}, {}, "write 0.9"),
        (
            {"chart": CHART},
            {"level": {"volume": [0, 5], "elevation": [9, 8]}, "tailwater": 0},
            "falls from 9 to 8",
        ),
    ],
)
def test_a_faulty_unit_names_the_cure(unit, keys, message):
    with pytest.raises(InputError, match=message):
        plant(unit, **keys)
