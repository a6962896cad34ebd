import json

import pytest
from audit import assert_sound
from described import said

import tailrace
from tailrace import InputError, compare, negotiate
from tailrace.app.description import in_short
from tailrace.app.negotiate.agreement_description import context

DEMO = "three-plants-summer"
QUICK = {"idle_rounds": 1, "trials": 0}


@pytest.mark.slow
def test_the_demos_threat_earns_highland_more_and_is_flagged(tmp_path):
    """13,400 is a floor under what the threat was recorded to earn, not a worked answer."""
    result = negotiate(DEMO, behaviours={"Highland": "threat"})
    assert_sound(result, below_alone=["Midvale"])
    assert result.agreed.owners["Highland"] >= 13_400
    assert result.alone.owners == pytest.approx(tailrace.schedule(DEMO).alone.owners)
    cost = result.alone.owners["Highland"] - result.announced.owners["Highland"]
    assert result.announcement_cost == {"Highland": pytest.approx(cost)}
    tailrace.save(result, tmp_path, draw=False)
    assert "Highland announces a go-alone schedule" in said(tailrace.load(tmp_path))


def test_selfish_rights_are_advised_against_a_threat_and_not_against_a_declared_plant(exposed):
    for behaviour, advised in (("threat", True), ("declare pond=0.5", False)):
        printed = " ".join(in_short(context(negotiate(exposed, behaviours={"Upper": behaviour}))))
        assert "Upper announces" in printed and ("--rights selfish" in printed) == advised


@pytest.fixture(scope="module")
def exposed(two_plants):
    """Upper earns 90 in hours 1 and 2, and 85 in hours 1 and 3, which takes 40 from Lower."""
    return two_plants.replace_plant("lower", prices={"energy": [5, 60, 40, 45]})


@pytest.mark.parametrize(
    ("rule", "rights", "upper"),
    [
        # Going alone, Lower earns 85. Under the threat it earns 45. Agreed, they earn 80 and 100.
        ("geometric", "announced", 85 + (180 - 130) / 2),
        ("shapley", "announced", 85 + (180 - 130) / 2),
        ("loss-only", "announced", 85),
        ("vcg", "announced", 180 - 45),
        ("geometric", "selfish", 90 + (180 - 175) / 2),
        ("vcg", "selfish", 180 - 85),
    ],
)
def test_a_threat_moves_the_split_unless_it_is_measured_from_the_selfish_schedule(
    exposed, rule, rights, upper
):
    options = {"behaviours": {"Upper": "threat"}, "rights": rights, "parameters": QUICK}
    result = negotiate(exposed, rule=rule, **options)
    assert result.agreed.owners["Upper"] == pytest.approx(upper)
    assert result.announcement_cost == ({"Upper": 5} if rights == "announced" else {})
    assert compare(exposed, [rule], **options).rules[rule] == result.agreed.owners


def test_a_threat_that_harms_its_maker_as_much_is_not_made(two_plants):
    result = negotiate(two_plants, behaviours={"Upper": "threat", "Lower": "threat"})
    assert (result.agreed.owners["Upper"], result.announcement_cost) == (92.5, {})


def test_a_declared_efficiency_is_paid_on_the_word_and_scored_on_the_truth(two_plants):
    """Upper says that it loses 12 and not 10, and so is paid (12 + 15) / 2."""
    result = negotiate(two_plants, behaviours={"Upper": "declare"}, parameters={"efficiency": 1.2})
    assert result.agreed.owners == pytest.approx({"Upper": 93.5, "Lower": 76.5})
    assert result.agreed.plants["upper"].revenue == 80
    assert result.announcement_cost == {}


def test_a_declared_plant_quotes_as_the_plant_that_it_claims_to_be():
    true = tailrace.random_river(3, 3, 8)
    pond, claims = true.plant("p2").volume, {"start_cost": 4, "pond": 0.5}
    true = true.replace_plant("p2", start_cost=2)
    claimed = true.replace_plant(
        "p2", start_cost=8, volume={"min": pond.max / 4, "max": 3 * pond.max / 4}
    )
    lie = negotiate(true, behaviours={"p2": "declare"}, parameters=claims | QUICK)
    same = negotiate(claimed, parameters=QUICK)
    assert lie.payments["amount"].tolist() == pytest.approx(same.payments["amount"].tolist())
    assert lie.water_values["own_per_m3"].tolist() == pytest.approx(
        same.water_values["own_per_m3"].tolist(), nan_ok=True
    )
    assert lie.alone.owners == pytest.approx(tailrace.schedule(true).alone.owners)
    assert lie.agreed.total < negotiate(true, parameters=QUICK).agreed.total


@pytest.mark.parametrize("rule", ["geometric", "equal"])
def test_a_plant_that_cannot_deliver_replans_and_pays_the_tariff(rule):
    case = tailrace.random_river(3, 3, 8)
    options = {"behaviours": {"p2": "declare"}, "parameters": {"pond": 4} | QUICK}
    result = negotiate(case, rule=rule, **options)
    plan, tariff = result.agreed.plants["p2"], result.tariffs.set_index("plant").loc["p2"]
    assert 0 <= plan.volume_m3.min() <= plan.volume_m3.max() <= case.plant("p2").volume.max
    more_m3 = 3600 * (plan.release_m3s - tariff["release"])
    due = tariff["price_per_m3"] @ more_m3 - tariff["charge_per_m3"] * abs(more_m3).sum()
    (paid,) = result.payments.query("kind == 'deviation' and plant == 'p2'").itertuples()
    assert (paid.payer, paid.amount) == ("p2", pytest.approx(-due))
    assert compare(case, [rule], **options).rules[rule] == pytest.approx(result.agreed.owners)


@pytest.mark.parametrize(
    ("rule", "upper"), [("geometric", 80), ("shapley", 85), ("loss-only", 80), ("vcg", 92.5)]
)
def test_natural_flow_moves_only_the_money(two_plants, rule, upper):
    """Half a m³/s in each hour earns each plant 77.5, which leaves 15 to split.

    Lower gains 12.5 of that. Under a deal rule it sells its consent, and so pays nothing.
    """
    result = negotiate(two_plants, rule=rule, rights="natural-flow", stability=True)
    assert result.natural_flow == result.stay_out == {"Upper": 77.5, "Lower": 77.5}
    assert result.agreed.plants["upper"].release_m3s.tolist() == [1, 1, 0, 0]
    assert result.agreed.owners["Upper"] == pytest.approx(upper)
    assert result.verdict == "holds"
    assert compare(two_plants, [rule], rights="natural-flow").rules[rule] == result.agreed.owners


def test_a_declared_plant_does_not_move_the_natural_flow(two_plants):
    """An hour's water is worth 42 if kept, so Upper draws down one. At half its efficiency it would
    keep both, and the river would owe Lower nothing."""
    kept = {"volume": [0, 7200], "value": [0, 84]}
    case = two_plants.replace_plant("upper", volume={"final": None, "final_value": kept})
    options = {"rights": "natural-flow", "behaviours": {"Upper": "declare efficiency=0.5"}}
    natural = {"Upper": 155 / 4 - 42, "Lower": 155 / 4}
    assert negotiate(case, rule="equal", **options).natural_flow == pytest.approx(natural)
    assert compare(case, ["equal"], **options).no_deal == pytest.approx(natural)


def test_with_a_right_to_the_natural_flow_the_plant_above_pays_to_peak(two_plants):
    """Lower can use only half a m³/s, so peaking earns Upper 12.5 more and costs Lower 4."""
    small = [{"flow": [0, 0.5], "power": [0, 0.5]}]
    case = two_plants.replace_plant("lower", units=small, prices={"energy": 4})
    result = negotiate(case, rights="natural-flow")
    assert result.payments[["payer", "amount"]].to_numpy().tolist() == [["Upper", 4 + 8.5 / 2]]
    assert negotiate(case).payments.empty


def test_under_natural_flow_only_those_with_nobody_else_below_can_retime(two_plants):
    mouth = two_plants.plant("lower").replace(
        name="mouth", owner="Mouth", volume={"max": 7200, "initial": 3600}
    )
    case = two_plants.replace(plants=[*two_plants.plants, mouth])
    case = case.replace_plant("lower", downstream="mouth", delay_hours=1)
    worths = compare(case, ["equal"], rights="natural-flow").worths.set_index("coalition")["gain"]
    assert worths["Upper+Lower"] == 0
    assert worths["Lower+Mouth"] == worths["Upper+Mouth"] == pytest.approx(50 + 40 - 77.5)


def test_bad_rights_and_declarations_are_refused(two_plants):
    with pytest.raises(InputError, match="Did you mean 'natural-flow'"):
        negotiate(two_plants, rights="natural")
    with pytest.raises(InputError, match="Lower must consent"):
        negotiate(two_plants, rights="natural-flow", behaviours={"Lower": "stay-out"})
    with pytest.raises(InputError, match="pond is 0"):
        negotiate(two_plants, behaviours={"Upper": "declare"}, parameters={"pond": 0})


@pytest.mark.parametrize("mechanism", ["pairwise", "prices"])
def test_a_threat_is_flagged_under_every_mechanism(exposed, mechanism):
    result = negotiate(exposed, mechanism, "equal", behaviours={"Upper": "threat"})
    assert result.announcement_cost == {"Upper": 5}
    assert result.agreed.owners["Upper"] == pytest.approx(85 + (result.agreed.total - 130) / 2)
    assert result.agreed.total >= 175


@pytest.mark.parametrize(
    ("written", "income"), [("Upper=declare efficiency=1.2", 93.5), ("Upper=overstate 1.2", 93.5)]
)
def test_a_behaviour_can_be_written_as_results_print_it(run, written, income):
    status, out, err = run("negotiate", "two-plants", "--behaviour", written, "--json")
    assert status == 0, err
    assert json.loads(out)["agreed"]["owners"]["Upper"] == pytest.approx(income)


def test_declaring_nothing_is_warned_of(two_plants):
    with pytest.warns(tailrace.TailraceWarning, match="Upper declares its true plants"):
        tailrace.negotiate(two_plants, behaviours={"Upper": "declare"})


@pytest.mark.parametrize("command", ["strategy", "sweep", "compare", "tournament"])
def test_a_study_says_what_its_rights_undo(run, command):
    lie = (
        ["--lie", "pond"] if command == "tournament" else ["--behaviour", "Upper=declare pond=0.5"]
    )
    given = [command, "two-plants", *lie, "--rule", "equal", "--effort", "quick", "--workers", "1"]
    given += ["--only"] * (command in ("compare", "tournament"))
    for rights, message in {
        "selfish": "a declared plant's schedule does",
        "natural-flow": "measured from the natural flow",
    }.items():
        status, out, err = run(*given, "--rights", rights)
        assert status == 0, err
        assert message in " ".join(out.split())
