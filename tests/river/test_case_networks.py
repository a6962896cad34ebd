"""Forks, pumps and shares in a case: how they are read, doubted, varied and converted."""

import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import tomli_w

import tailrace
from tailrace import Case, InputError, convert, read_case
from tailrace.river.case.draws import with_drawn
from tailrace.river.key_figures import key_figures
from tailrace.scenarios.varied_keys import with_values

pytestmark = pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")
POND = {"max": 720_000, "initial": 360_000}
PUMP = {"flow": 10, "power": 25}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def keys(dam=None, *more, **top):
    """Invented: the dam makes 2 MW of each m³/s, and the mill and the falls 1 MW."""
    dam = {"owner": "Upper", "downstream": "mill", "inflow": 30, "volume": POND} | (dam or {})
    plants = [
        {"name": "dam", "max_flow": 20, "max_mw": 40, **dam},
        {"name": "falls", "owner": "Side", "downstream": "mill", "max_flow": 50, "max_mw": 50},
        {"name": "mill", "owner": "Lower", "volume": POND, "max_flow": 50, "max_mw": 50},
        *more,
    ]
    plants[1]["inflow"] = 1
    plants = [{k: v for k, v in plant.items() if v is not None} for plant in plants]
    return {"currency": "EUR", "prices": {"energy": [30, 50]}, "plants": plants, **top}


def saved(data):
    Path("river.toml").write_text(tomli_w.dumps(data), encoding="utf-8")
    return "river.toml"


def doubts(data):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        read_case(saved(data))
    return " ".join(str(each.message) for each in found)


def gate(**more):
    return {"name": "gate", "intake": "dam", "downstream": "falls", **more}


@pytest.mark.parametrize(
    ("data", "dam_m3s", "falls_m3s"),
    [
        (keys({"spill_to": "falls"}), 20, 11),
        (keys({"spill_to": "falls", "inflow": 15, "bypass": 4}), 11, 5),
        (keys({"release": {"max": 12}}, gate()), 12, 19),
        (keys({}, gate(release={"max": 3})), 27, 4),
        (keys({}, gate(owner="Upper", max_flow=25, max_mw=40)), 5, 26),  # 2.6 MW beats 2
        (keys({}, gate(owner="Upper", max_flow=25, max_mw=20)), 20, 11),
    ],
)
def test_a_forks_water_is_counted_once(data, dam_m3s, falls_m3s):
    flows = {name: each.flow_m3s for name, each in key_figures(Case(**data)).items()}
    assert (flows["dam"], flows["falls"]) == (dam_m3s, falls_m3s)
    assert flows["mill"] == data["plants"][0]["inflow"] + 1


@pytest.mark.parametrize(
    ("data", "doubt"),
    [
        (keys({"pumps": [{"flow": 10, "power": 19}]}), "energy from nothing"),
        (keys({"head": 240, "pumps": [{"flow": 10, "power": 22}]}), "with no loss"),
        (keys({"pumps": [{"flow": 10, "power": 25_000}]}), "in kW"),
        (keys({"pumps": [PUMP]}, flow_step=20), "never run by itself. Set flow_step = 10"),
        (keys({"pumps": [PUMP]}, flow_step=4), "allows only 8, which is 20% less"),
        (keys({"pumps": [PUMP], "release": {"ramp": 9}}), "none can ever start"),
        (keys({"pumps": [PUMP], "release": {"ramp": 30}}, step_minutes=15), "Raise it to 40"),
        (keys({}, gate(release={"max": 112}), flow_step=25), "only 100, which is 11% less"),
        (keys({"spill_to": "falls"}, flow_step=6), "they pass 20 m³/s"),
        (keys({"owner": None, "shares": {"A": 0.3, "B": 0.7}}), 'as in owner = "B"'),
        (keys({"shares": {"Upper": 0.5, "Lowr": 0.5}}), "Did you mean 'Lower'"),
        (keys({"shares": {"Upper": 0.5, "falls": 0.5}}), "Did you mean 'Side'"),
        (keys({"owner": "Upper 60%, Lower 40%"}), '{ "Upper" = "60 %", "Lower" = "40 %" }'),
        (keys({"owner": "A 50 % / B 50 %"}), '{ "A" = "50 %", "B" = "50 %" }'),
        (keys({"owner": "60% A and 40% B"}), '{ "A" = "60 %", "B" = "40 %" }'),
        (keys({"owner": "A (66,7%) B (33,3%)"}), '{ "A" = "66.7 %", "B" = "33.3 %" }'),
        (keys({"owner": "A/B 50/50"}), "add shares"),
    ],
)
def test_what_was_probably_not_meant_is_doubted(data, doubt):
    assert doubt in doubts(data)


@pytest.mark.parametrize(
    "data",
    [
        keys({"inflow": 0, "pumps": [PUMP], "release": {"ramp": 10}}, flow_step=5),
        keys({}, gate(release={"max": 112}), flow_step=10),
        keys({"release": {"max": 112}}, flow_step=25),
        keys({"max_flow": 1, "max_mw": 2}, gate(owner="Upper", max_flow=40, max_mw=40)),
        keys({"owner": "Owner A", "shares": {"Owner B": 0.5, "high": "1/2"}}),
        *(keys({"owner": name}) for name in ("100% Hydro AS", "Hydro 100%", "24/7 Power", "E 1")),
        keys({"owner": "Kraft 1 & Kraft 2"}),
    ],
)
def test_a_sound_river_is_not_doubted(data):
    assert doubts(data) == ""


@pytest.mark.parametrize(
    ("dam", "message"),
    [
        ({"owner": ["A", "B"]}, "add shares"),
        ({"downstream": ["mill", "falls"]}, "use spill_to"),
        ({"shares": {"A": 60, "B": 40}}, "per cent"),
        ({"shares": {"Lower": 0.4}}, "the operator too"),
        ({"shares": {"A": {"low": 0.9, "likely": 1, "high": 1}}}, "shares are known"),
        ({"spills": "falls"}, "use spill_to"),
        ({"spill_to": ["falls"]}, "name one plant"),
        ({"spill_to": {"to": "falls"}}, "Did you mean 'plant'"),
        ({"spill_to": "sea"}, "and no downstream"),
        ({"pumps": [{"flow": 10, "efficiency": 0.9}]}, "Give power in its place"),
        ({"pumps": [PUMP | {"from": "mill"}]}, "from its plant's downstream"),
    ],
)
def test_a_mistake_is_told_with_its_cure(dam, message):
    with pytest.raises(InputError, match=f"plant 'dam'.*{message}"):
        Case(**keys(dam))


def test_a_spillway_changes_hands_with_its_dam():
    case = Case(**keys({"spill_to": "falls"})).replace_plant("dam", owner="Lower")
    assert case.network().owners == ["Lower", "Side"]


def test_a_range_beside_spill_to_is_drawn_where_its_key_has_gone():
    def river(flow, summer, delay):
        limits = [{"weekdays": "Sun", "bypass": summer}, {"weekdays": "Sat", "max_release": flow}]
        spill_to = {"plant": "falls", "delay_hours": delay}
        return Case(**keys({"spill_to": spill_to, "max_flow": flow, "limits": limits}))

    ranged = river(*({"low": x - 1, "likely": x, "high": x + 1} for x in (20, 3, 2)))
    values = {
        plant.name: {each.key: each.high for each in plant.ranges}
        for plant in ranged.plants
        if plant.ranges
    }
    assert [len(each) for each in values.values()] == [2, 2]
    for drawn, meant in zip(with_drawn(ranged, values).plants, river(21, 4, 3).plants, strict=True):
        assert drawn.model_dump(exclude={"written"}) == meant.model_dump(exclude={"written"})


def test_other_prices_convert_a_pumps_start_cost_and_read_a_spillways_bypass_again():
    times = pd.date_range("2025-06-01", periods=48, freq="h", tz="UTC", name="Time")
    pd.Series([1] * 24 + [2] * 24, times, name="Flow (m3/s)").to_csv("fish.csv")
    pd.Series(400, times, name="Price (NOK/MWh)").to_csv("prices.csv")
    dam = {"spill_to": "falls", "bypass": "fish.csv", "pumps": [PUMP | {"start_cost": 3}]}
    file = saved(keys(dam, start="2025-06-01", timezone="UTC", prices={"energy": [40] * 24}))
    with pytest.raises(InputError, match="pump 'pump 1', start_cost"):
        tailrace.with_prices(file, "prices.csv", "2025-06-02")
    moved = tailrace.with_prices(file, "prices.csv", "2025-06-02", rate=10)
    assert moved.plant("dam").pumps[0].start_cost == 30
    assert moved.plant("dam spillway").bypass == (2,) * 24


def test_a_sweep_varies_spillways_pumps_and_shares_by_the_keys_as_written():
    values = {"lake.spill_to.delay_hours": 3, "lake.bypass": 2, "tarn.pump.power": 18}
    case, _ = with_values(read_case("two-valleys"), values | {"town.shares.Lakeside": "65%"})
    spillway = case.plant("lake spillway")
    assert (spillway.delay_hours, spillway.bypass) == (3, 2)
    assert case.plant("tarn").pumps[0].power == (18,)
    shares = {"Lakeside": 0.65, "Valley": 0.25, "Pension fund": 0.1}
    assert case.plant("town").shares == pytest.approx(shares)
    case, _ = with_values(case, {"falls.shares.Summit": 0.25})
    assert case.plant("falls").shares == {"Summit": 0.25, "Valley": 0.75}
    with pytest.raises(InputError, match="30 is no share"):
        with_values(case, {"town.shares.Valley": 30})


@pytest.mark.parametrize(
    "shares",
    [{"Upper": "70 %", "Fund No. 2": "30 %"}, {"Upper": 1 / 3, 'a; "b" 5%': "2/3"}, {"a.csv": 1}],
)
def test_forks_pumps_and_shares_survive_a_workbook_and_back(shares):
    pumps = [PUMP, {"flow": [4, 8], "power": [11, 21], "count": 2, "start_cost": 3}]
    dam = {"spill_to": "falls", "shares": shares, "pumps": pumps}
    file = saved(keys(dam, gate(owner="Side", spills=False, max_flow=5, max_mw=5)))
    convert(file, "a/case.xlsx")
    convert("a/case.xlsx", "b/case.toml")
    assert read_case("b/case.toml").model_dump() == read_case(file).model_dump()
    assert "spill_to" in Path("b/case.toml").read_text(encoding="utf-8")


def test_a_template_that_is_filled_in_by_its_headings():
    convert(None, "river.xlsx")
    book = openpyxl.load_workbook("river.xlsx")
    plants = [
        {"name": "dam", "owner": "Upper", "downstream": "mill", "spill_to.plant": "FALLS"}
        | {"max_mw": 40, "max_flow": 20, "volume.max": 720_000, "volume.initial": "50 %"},
        {"name": "falls", "owner": "Side", "max_mw": 5, "max_flow": 5, "spills": "no"},
        {"name": "gate", "intake": "Falls"},
        {"name": "mill", "owner": "Lower", "shares": "lower 66,5 %; Upper 33,5 %"}
        | {"volume.max": 720_000, "volume.initial": 0},
    ]
    for title, rows in {"Plants": plants, "Pumps": [{"plant": "dam", **PUMP}]}.items():
        columns = {cell.value.split(" (")[0]: cell.column for cell in book[title][1]}
        for number, row in enumerate(rows, start=2):
            for heading, value in row.items():
                book[title].cell(number, columns[heading], value)
    book["Series"]["B2"] = 30
    book.save("river.xlsx")
    case = read_case("river.xlsx")
    river = case.network()
    assert river.intake == {"dam spillway": "dam", "gate": "falls"}
    assert (river.below["dam spillway"], river.pump_m3s) == ("falls", {"dam": 10})
    assert river.shares["mill"] == {"Lower": 0.665, "Upper": 0.335}
    assert not case.plant("falls").spills


def test_a_cell_that_holds_no_shares_is_named():
    Path("a.csv").write_text("prices.energy,30\nname,inflow,shares\nmill,3,half each\n", "utf-8")
    with pytest.raises(InputError, match="line 3, column C: shares: write each owner once"):
        read_case("a.csv")


def test_a_saved_case_with_ranges_and_a_long_series_survives_a_workbook():
    inflow = [step / 7 for step in range(2000)]
    dam = {"inflow": inflow, "max_flow": {"low": 19, "likely": 20, "high": 21}}
    case = Case(**keys(dam, prices={"energy": [30] * len(inflow)}, name="saved"))
    convert(case, "case.xlsx")
    assert read_case("case.xlsx").plant("dam") == case.plant("dam")
