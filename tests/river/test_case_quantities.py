"""Figures as an operator keeps them: units, ratings, levels and ranges."""

import pickle
import re

import numpy as np
import pytest

from tailrace import Case, InputError, TailraceWarning, examples, negotiate, read_case
from tailrace.river.case.draws import with_drawn
from tailrace.river.key_figures import key_figures

RATED = {"max_mw": 36, "max_flow": 50}
POND = {"min": 410, "max": 420, "initial": 417.5, "area": "2 km2"}


def river(top=None, **plant):
    return Case(prices={"energy": [30, 50]}, plants=[{"name": "p", **plant}], **top or {})


def plant(**keys):
    return river(**keys).plants[0]


@pytest.mark.parametrize(
    ("text", "m3"),
    [
        ("190 Mm3", 190e6),
        ("0,0072 Mm³", 7200),
        ("1.5hm^3", 1.5e6),
        ("1 250,5 m3", 1250.5),
        ("1.250,5 m3", 1250.5),
        ("1,250,000 m3", 1.25e6),
        ("12 mill. m3", 12e6),
        ("5 1000 m3", 5000),
        ("1 acre-ft", 1233.48183754752),
        ("2 KAF", 2466963.67509504),
        ("3 ML", 3000),
        ("3 cu.m", 3),
        ("12,5", 12.5),
    ],
)
def test_a_volume_in_any_unit(text, m3):
    assert plant(volume={"max": text, "initial": 0}).volume.max == pytest.approx(m3, rel=1e-12)


def test_every_kind_of_key_takes_a_unit():
    unit = {"flow": {"values": [0, 2], "unit": "kcfs"}, "efficiency": ["80 %", "90 %"]}
    case = river(
        {"step_minutes": "0.5 h"},
        inflow=["100 cfs", "250 l/s"],
        head="100 ft",
        delay_hours="45 min",
        start_cost="3 EUR/kW",
        volume={"max": "2 Mm3", "min": "10 %", "initial": "60 %", "min_price": "6 ct/m3/day"},
        release={"ramp": "1 m3/s per min"},
        units=[unit | {"rated_mw": "500 kW", "rough_zones": [["100 kW", "200 kW"]]}],
    )
    own, (unit,) = case.plants[0], case.plants[0].units
    assert (case.step_minutes, case.currency, own.delay_hours) == (30, "EUR", 0.75)
    assert own.inflow == pytest.approx((2.8316846592, 0.25))
    assert (own.head, own.start_cost, own.release.ramp) == (30.48, 3000, 60)
    assert (own.volume.min, own.volume.initial, own.volume.min_price) == (2e5, 1.2e6, 0.0025)
    assert (unit.efficiency, unit.rated_mw, unit.rough_zones) == ((0.8, 0.9), 0.5, ((0.1, 0.2),))
    assert unit.flow[1] == pytest.approx(56.633693184)
    assert case.shown_in.unit_for("m³") == ("Mm3", 1e6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"volume": {"max": "7 m3/s", "initial": 0}}, "volume.max: 'm3/s' is a flow, .* a volume"),
        ({"head": "7 tubs"}, "head: the unit 'tubs' is not known. Use m or ft"),
        ({"inflow": "1,500 cfs"}, "inflow: .* Write '1.500 cfs' or '1500 cfs'"),
        ({"inflow": "50 %"}, "inflow: '%' is a share"),
        ({"start_cost": "1 NOK/MW", "transit_value": "1 EUR/m3"}, "transit_value: it is in EUR"),
        ({"max_mw": 5}, "max_mw: .* Add max_flow or energy_equivalent"),
        (RATED | {"energy_equivalent": 0.4}, "energy_equivalent: .* make it 0.2 kWh"),
        (RATED | {"units": [{"flow": [0, 1], "power": [0, 1]}]}, "max_mw: .* no units"),
        ({"level": POND | {"initial": 421}}, "level.initial: 421 m is not between"),
        ({"level": POND | {"area": "2 Mm3"}}, "level.area: 'Mm3' is a volume"),
        ({"level": {"min": 1, "max": 2, "initial": 1}}, "level: add area"),
        ({"level": {"min": 1, "max": 2, "area": 1}}, "level.initial: missing"),
        ({"level": POND, "volume": {"initial": 0}}, "level.initial: volume.initial is given too"),
        ({"head": {"low": 1, "high": 3}}, "head: a range has low, likely and high"),
        ({"head": {"low": 3, "likely": 2, "high": 4}}, "head: this range is out of order"),
        ({"head": {"low": 1, "likely": "2 ft", "high": 4}}, "head: only a part"),
    ],
)
def test_a_fault_names_the_plant_and_the_key(keys, message):
    with pytest.raises(InputError, match=f"plant 'p', {message}"):
        river(**keys)


@pytest.mark.parametrize("left_out", ["max_mw", "max_flow", "energy_equivalent", ""])
def test_any_two_ratings_make_the_same_plant(left_out):
    given = {"max_mw": "36000 kW", "max_flow": 50, "energy_equivalent": "0,2 kWh/m³"}
    (unit,) = plant(**{name: value for name, value in given.items() if name != left_out}).units
    assert (*unit.flow, *unit.power) == pytest.approx((0, 50, 0, 36))


@pytest.mark.parametrize(
    "keys",
    [
        {"level": POND},
        {"level": {"min": 410, "max": 420, "initial": 417.5}, "volume": {"max": "20 Mm3"}},
        {"level": {"volume": [0, 1e7, 2e7], "elevation": [410, 415, 420], "initial": 417.5}},
    ],
)
def test_a_reservoir_by_its_levels(keys):
    fixed, following = plant(**RATED, **keys), plant(**RATED, **keys, tailwater=340)
    for own in (fixed, following):
        assert (own.volume.min, own.volume.max, own.volume.initial) == (0, 2e7, 1.5e7)
    assert fixed.level is None
    assert (following.head, following.level.at(1.5e7)) == (80, 417.5)


def test_shorthand_gives_the_result_of_the_plain_case(two_plants):
    level = {"min": "100 m", "max": 102, "initial": 102, "final": 100, "area": "0.36 ha"}
    short = two_plants.replace_plant(
        "upper", volume=None, units=None, level=level, max_mw="1000 kW", max_flow="1000 l/s"
    )
    assert negotiate(short).agreed.total == 170


@pytest.mark.parametrize(("given", "taken"), [(-8e-10, 0), (7200 + 1e-9, 7200), (-1e-5, 0)])
def test_an_end_volume_is_accepted_as_a_start(two_plants, given, taken):
    changes = {"volume": {"initial": np.float64(given)}, "release": {"initial": -1e-12}}
    upper = two_plants.replace_plant("upper", **changes).plant("upper")
    assert (upper.volume.initial, upper.release.initial) == (taken, 0)
    with pytest.raises(InputError, match="negative"):
        two_plants.replace_plant("upper", volume={"initial": -0.01})


def test_a_range_is_kept_and_can_be_drawn_from(tmp_path):
    size = {"low": "10 Mm3", "likely": "20 Mm3", "high": "50000000 m3"}
    power = {"low": 30, "likely": 36, "high": 40}
    case = river(volume={"max": size, "initial": "50 %"}, max_mw=power, max_flow=50, inflow=9)
    (tmp_path / "c.toml").write_text(case.replace_plant("p", inflow=7).to_toml(), encoding="utf-8")
    with pytest.warns(TailraceWarning, match=r"likely values: p \(volume.max; max_mw\)"):
        case = pickle.loads(pickle.dumps(read_case(tmp_path / "c.toml")))
    assert (case.plants[0].volume.max, hash(case)) == (2e7, hash(case.replace()))
    volume, power = case.plants[0].ranges
    assert (volume.low, volume.high, volume.quantile(0.25)) == (10, 50, "20.0 Mm3")
    assert power.quantile(0.15) == pytest.approx(33)
    drawn = with_drawn(case, {"p": {each.key: each.quantile(1) for each in (volume, power)}})
    own = drawn.plants[0]
    assert (own.volume.initial, own.units[0].power[1], own.inflow) == (2.5e7, 40, 7)
    doubled = case.replace_plant("p", volume={"max": 4e7})
    assert with_drawn(doubled, {"p": {"volume.max": "10 Mm3"}}).plants[0].volume.max == 2e7
    with pytest.raises(InputError, match="inflow is no range"):
        with_drawn(case, {"p": {"inflow": 1}})


@pytest.mark.parametrize(
    ("keys", "meant"),
    [
        ({"initial_level": 1}, "level.initial"),
        ({"volume": {"max": 1, "initial": 1, "initial_level": 1}}, "level.initial"),
        ({"volume": {"max": 1, "start": 1}}, "initial"),
        ({"max_storage_mm3": 1}, "volume.max"),
        ({"min_release": 1}, "release.min"),
        ({"HRV": 1}, "level.max"),
        ({"capacity": 1}, "max_mw"),
        ({"travel_time": 1}, "delay_hours"),
        ({"downstraem": "x"}, "downstream"),
        ({"limits": [{"until": "1 May"}]}, "to"),
    ],
)
def test_an_unknown_key_leads_to_what_was_meant(keys, meant):
    with pytest.raises(InputError, match=f"unknown key. Did you mean '{meant}'"):
        river(**keys)


@pytest.fixture
def written(tmp_path):
    def read(**keys):
        keys = {"inflow": 20, **RATED, **keys}
        lines = [f"{name} = {value}" for name, value in keys.items()]
        text = "\n".join(["prices.energy = [1, 2]", "[[plants]]", "name = 'p'", *lines])
        (tmp_path / "c.toml").write_text(text, encoding="utf-8")
        return read_case(tmp_path / "c.toml")

    return read


@pytest.mark.parametrize(
    ("key", "typed", "doubt", "cured", "others"),
    [
        (
            "volume",
            "{ max = 190, initial = 0 }",
            '3.8 s.*"190 Mm3"',
            '{max="190 Mm3",initial=0}',
            {},
        ),
        ("inflow", 1400, '28 times.*"1400 cfs"', '"1400 cfs"', {}),
        ("inflow", 20000, '"20000 l/s"', '"20000 l/s"', {}),
        ("max_mw", 36000, "in kW", '"36000 kW"', {"head": 82}),
        ("max_mw", 36000, "needs a head of .* kW", '"36000 kW"', {}),
        ("head", 270, "27.2%. If the head is in ft", '"270 ft"', {}),
        ("delay_hours", 90, '"90 min"', '"90 min"', {}),
        ("inflow", 0, "can never run", 5, {}),
        ("release", "{ max = 0 }", "release.max: .* never run", "{ max = 9 }", {}),
    ],
)
def test_a_doubt_names_the_unit_that_cures_it(written, recwarn, key, typed, doubt, cured, others):
    written(**{key: typed}, **others)
    assert [bool(re.search(doubt, str(each.message))) for each in recwarn] == [True]
    recwarn.clear()
    written(**{key: cured}, **others)
    assert not recwarn


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", examples())
def test_no_example_is_doubted(name):
    assert all(figures.power_mw >= 0 for figures in key_figures(read_case(name)).values())


def test_check_prints_what_an_engineer_checks_and_other_commands_warn_too(written, run):
    written(volume='{ max = "1.8 Mm3", initial = 0 }')
    status, out, _ = run("check", "c.toml")
    assert status == 0 and re.search(r"20 +50 +1\.8 +10 +36 +0\.2 +126\.2", out)
    with pytest.warns(TailraceWarning):
        written(inflow=1400)
    assert "1400 cfs" in run("schedule", "c.toml")[2]
