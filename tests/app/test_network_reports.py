"""How forks, pumps and shared plants are described and drawn."""

import json
from pathlib import Path

import pytest
from described import said

import tailrace
from tailrace.app.compare.comparison_description import _net_payments
from tailrace.app.dashboard import tasks
from tailrace.app.description import Table, in_full

# Invented. By hand: the pump buys 3 MWh at 10, and its water makes 2 MWh at 100. That is 170.
PUMPED = {
    "flow_step": 1,
    "prices": {"energy": [10, 100]},
    "plants": [
        {"name": "tarn", "owner": "Up", "downstream": "pond", "max_flow": 1, "max_mw": 2}
        | {"volume": {"max": 3600, "initial": 0}, "pumps": [{"flow": 1, "power": 3}]}
        | {"shares": {"Up": 0.75, "Fund": 0.25}},
        {"name": "pond", "owner": "Down", "volume": {"max": 3600, "initial": 3600}},
        {"name": "gate", "intake": "pond"},
    ],
}


@pytest.fixture(scope="module")
def agreement():
    return tailrace.negotiate(tailrace.Case(**PUMPED), workers=1)


def table_headed(result, heading):
    parts = (part for each in tailrace.describe(result).sections.values() for part in in_full(each))
    return next(part for part in parts if isinstance(part, Table) and heading in part.headings)


def test_an_agreement_names_the_pumping_and_the_shareholder_with_no_plant(agreement):
    description = tailrace.describe(agreement)
    assert "3 plants, 3 owners" in description.headline
    assert (
        "Plant tarn pumps 1 m³/s more from 00:00 to 01:00, and releases 1 m³/s more from 01:00"
    ) in said(agreement)
    assert [row[1] for row in table_headed(agreement, "tarn").rows] == ["-1", "1"]
    assert table_headed(agreement, "Run by").rows == [["tarn", "Up", "Up 75 %, Fund 25 %"]]


def test_the_figures_show_pumping_below_zero_and_every_owner(agreement):
    ax = tailrace.plot(agreement, "release", of="tarn")
    drawn = {patch.get_label(): patch.get_data().values.tolist() for patch in ax.patches}
    assert (drawn["Agreed"], drawn["Pumping"]) == ([-1, 1], [-1, 0])
    assert tailrace.plot(agreement, "release", of="gate").get_title() == "gate (Down)"
    texts = " ".join(text.get_text() for text in tailrace.plot(agreement, "map").texts)
    assert texts.count("gains") == 3
    assert "Fund 25 %" in texts


def test_going_alone_counts_what_is_pumped_apart_and_gives_each_shareholder_its_part():
    result = tailrace.schedule(tailrace.Case(**PUMPED).replace_plant("pond", owner="Up"))
    assert table_headed(result, "Plant").rows[0] == ["tarn", "Up", "170.00", "2.0", "0", "3.0"]
    assert table_headed(result, "Income").rows == [["Up", "127.50"], ["Fund", "42.50"]]


def test_a_comparisons_payments_are_on_top_of_each_owners_shares():
    result = tailrace.compare(tailrace.Case(**PUMPED), rules=["equal"], workers=1)
    revenue = {"Up": 127.5, "Fund": 42.5, "Down": 0}
    paid = {owner: 170 / 3 - own for owner, own in revenue.items()}
    assert _net_payments(result, "equal") == pytest.approx(paid)


def test_check_shows_pumps_and_shares_and_offers_a_fork_every_command(run):
    status, out, err = run("check", "two-valleys")
    assert (status, err) == (0, "")
    assert "lake, by agreement fixed 1 10 16.5 0.4583 80" in " ".join(out.split())
    assert "Pension fund 20 %" in out
    assert "negotiate" in json.loads(run("check", "two-valleys", "--json")[1])["suits"]


def test_check_offers_only_the_optimum_a_ramp_at_a_fork_with_no_storage(run):
    plants = [
        {"name": "weir", "inflow": 2, "release": {"ramp": 1}},
        {"name": "b", "intake": "weir"},
    ]
    case = tailrace.Case(prices={"energy": [1, 2]}, plants=plants)
    Path("weir.toml").write_text(case.to_toml(), encoding="utf-8")
    assert json.loads(run("check", "weir.toml", "--json")[1])["suits"] == ["optimum"]


def test_an_owner_that_the_dashboard_replaces_leaves_the_river():
    edits = tasks.Edit("tarn", "Lakeside"), tasks.Edit("lake spillway", "lake spillway")
    case = tasks.edited(tailrace.read_case("two-valleys"), edits)
    assert case.network().owners == ["Lakeside", "Valley", "Pension fund"]
