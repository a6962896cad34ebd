"""One reservoir's program with several outlets and with pumps. All figures are invented."""

import numpy as np
import pytest
from forked_lakes import forked_lake
from pumped_rivers import CURVES, PUMPS, STEPS, keeps_volume, plant_revenues

from tailrace import Case, InfeasibleError, InputError, Negotiation, optimum, schedule
from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.messages import Mandate, WaterPrice
from tailrace.river.plausibility import warn_of_doubts

pytestmark = pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")

LINE = {"flow": [0, 2], "power": [0, 2]}


def river(prices, *plants):
    return Case(flow_step=1, prices={"energy": prices}, plants=list(plants))


def best_total(case):
    return optimum(case, start=None).optimum.total


@pytest.mark.parametrize("seed", range(20))
def test_a_plant_with_pumps_earns_the_most_of_all_its_schedules(seed):
    rng = np.random.default_rng(seed)
    pumps = [PUMPS[each] | {"running": int(rng.integers(2))} for each in rng.choice(5, 2, False)]
    plant = {
        "name": "store",
        "inflow": int(rng.integers(2)),
        "volume": {"max": 3 * 3600, "initial": 3600},
        "release": {"max": 3} | [{}, {"ramp": 3}, {"min": [0, 1, 0], "min_price": 0.01}][seed % 3],
        "units": [CURVES[seed % 4] | {"running": 0}],
        "pumps": pumps,
        "spills": bool(rng.integers(2)),
        "start_cost": int(rng.choice([0, 4])),
    }
    prices = {"energy": rng.integers(-40, 90, STEPS).tolist(), "regulation": 10 * (seed % 2)}
    revenues = plant_revenues(plant, prices)
    best = max(earned for nets, earned in revenues.items() if keeps_volume(plant, -np.array(nets)))
    plan = schedule(Case(flow_step=1, prices=prices, plants=[plant])).alone.plants["store"]
    assert plan.revenue == pytest.approx(best)
    assert not (plan.release_m3s * plan.pumped_m3s).any()
    assert (plan.power_mw < 0).tolist() == (plan.pumped_m3s > 0).tolist()


def test_a_pump_off_the_grid_runs_for_part_of_the_step():
    store = {"name": "store", "volume": {"max": 7200, "initial": 0}, "units": [LINE]}
    store["pumps"] = [{"flow": [2.5], "power": [5]}]
    plan = schedule(river([10, 100], store)).alone.plants["store"]
    assert plan.pumped_m3s.tolist() == [2, 0]
    assert plan.power_mw.tolist() == [-4, 2]


@pytest.mark.parametrize("seed", range(16))
def test_a_lake_with_several_outlets_reaches_the_proven_optimum(seed):
    case = Case(**forked_lake(seed))
    assert schedule(case).alone.total == pytest.approx(best_total(case))


@pytest.mark.parametrize("seed", range(12))
def test_a_fork_with_no_storage_reaches_the_proven_optimum(seed):
    case = Case(**forked_lake(seed, storage=False))
    assert schedule(case).alone.total == pytest.approx(best_total(case))


@pytest.mark.parametrize("seed", range(4))
def test_each_outlet_works_at_the_head_that_the_total_release_leaves(seed):
    case = Case(**forked_lake(seed, heads=True))
    alone = schedule(case).alone
    replayed = optimum(case, start=alone, time_limit_s=1).optimum.total
    assert alone.total <= replayed + 1e-6
    assert alone.total == pytest.approx(replayed, rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_ramps_and_limits_by_level_are_kept_at_little_loss(seed):
    case = Case(**forked_lake(seed, coupled=True))
    alone = schedule(case).alone
    best = optimum(case, start=alone).optimum.total  # which refuses a start that breaks a limit
    assert 0.97 * best <= alone.total <= best + 1e-6


def test_a_gate_stays_shut_unless_it_pays_or_must_open():
    dam = {"name": "dam", "inflow": [1, 3, 5], "units": [LINE], "release": {"max": 4}}
    gate = {"name": "gate", "intake": "dam"}
    for storage in ({}, {"volume": {"max": 1, "initial": 0}}):
        plants = schedule(river([10, 10, 10], dam | storage, gate)).alone.plants
        assert plants["dam"].release_m3s.tolist() == [1, 3, 4]
        assert plants["gate"].release_m3s.tolist() == [0, 0, 1]


@pytest.mark.parametrize("storage", [{}, {"volume": {"max": 1, "initial": 0}}])
def test_only_the_turbines_water_goes_down_the_canal(storage):
    dam = {"name": "dam", "inflow": [3, 3], "units": [LINE], "bypass": [0, 1], **storage}
    dam |= {"downstream": "canal", "spill_to": "bed"}
    plants = schedule(river([10, -10], dam, {"name": "canal"}, {"name": "bed"})).alone.plants
    assert plants["canal"].release_m3s.tolist() == [2, 0]
    assert plants["bed"].release_m3s.tolist() == [1, 3]


def test_a_price_on_two_unlimited_outlets_sends_a_flood_down_the_better_paid():
    dam = {"name": "dam", "inflow": 40, "volume": {"max": 3.6e5, "initial": 0}, "units": [LINE]}
    broker = Negotiation(river([10, 10], dam, {"name": "gate", "intake": "dam"})).broker
    prices = {"dam": [0, 1e-4], "gate": [0, 2e-4]}
    terms = {name: WaterPrice(3600, np.zeros(2), np.array(each)) for name, each in prices.items()}
    plan = broker.plan("dam", broker.water("dam", broker.position), Mandate(terms))
    assert plan.release_m3s.tolist() == [2, 2]
    assert plan.branches["gate"].arriving_m3s.tolist() == [0, 76]


def test_a_fork_with_no_storage_quotes_for_its_best_outlet_that_has_room():
    tunnel = {
        "name": "tunnel",
        "intake": "dam",
        "owner": "dam",
        "units": [LINE | {"power": [0, 6]}],
    }
    case = river([10, 10, 10], {"name": "dam", "inflow": [0.5, 2, 4], "units": [LINE]}, tunnel)
    broker = Negotiation(case).broker
    quote = broker.quote("dam", broker.position["dam"], None, 1, Bands())
    assert quote.amount.tolist() == [[-np.inf, 0, 30], [-30, 0, 10], [-10, 0, 0]]


def test_a_forks_quote_is_what_it_earns_with_that_much_more_water():
    data = forked_lake(3)
    broker = Negotiation(Case(**data)).broker
    quote = broker.quote("lake", broker.position["lake"], None, 1, Bands(12, 12))
    before = best_total(Case(**data))
    for step in (1, 3):
        wetter = forked_lake(3)
        wetter["plants"][0]["inflow"][step] += 1
        assert quote.amount[step, 2] == pytest.approx(best_total(Case(**wetter)) - before)


def test_outlets_that_are_too_small_together_are_named():
    dam = {"name": "dam", "inflow": 9, "volume": {"max": 3600, "initial": 0}, "release": {"max": 2}}
    gate = {"name": "gate", "intake": "dam", "release": {"max": 3}}
    with pytest.raises(InfeasibleError, match="outlets 'dam', 'gate' together"):
        schedule(river([10, 10], dam, gate))


def test_a_ramp_at_a_fork_with_no_storage_is_refused():
    dam = {"name": "dam", "inflow": 3, "units": [LINE], "release": {"ramp": 1}}
    with pytest.raises(InputError, match=r"release.ramp: 'dam' has several outlets and no storage"):
        schedule(river([10, 10], dam, {"name": "gate", "intake": "dam"}))


def filling_by_pump(pond_m3, owner="A", **end):
    upper = {"name": "upper", "owner": "A", "downstream": "pond", "units": [LINE]}
    upper |= {"volume": {"max": 72_000, "initial": 0, **end}, "pumps": [{"flow": 2, "power": 2.5}]}
    pond = {"name": "pond", "owner": owner, "inflow": 1, "units": [LINE]}
    return river(3 * [30, 26, 28, 52, 82, 55, 71, 108], upper, pond | {"volume": pond_m3})


@pytest.mark.parametrize("end", [{"final": 43_200}, {"final_min": 7200}])
@pytest.mark.parametrize("pond_m3", [(7200, 0), (7200, 7200), (720_000, 0)])
def test_a_final_volume_that_only_pumping_reaches_is_kept_from_a_small_pond(pond_m3, end):
    case = filling_by_pump(dict(zip(("max", "initial"), pond_m3, strict=True)), **end)
    assert schedule(case).alone.total == pytest.approx(best_total(case), rel=0.03)


def test_a_final_volume_that_needs_a_neighbours_water_is_refused_for_that():
    case = filling_by_pump({"max": 7200, "initial": 0}, owner="B", final=7200)
    with pytest.raises(InfeasibleError, match="only by pumping from the reservoir below"):
        schedule(case)


def lake_with_gate(release, **keys):
    lake = {"name": "lake", "inflow": 300, "volume": {"max": 3.6e8, "initial": 1.8e8}}
    gate = {"name": "gate", "intake": "lake", "release": release}
    plants = [lake | {"max_mw": 1000, "max_flow": 1000}, gate]
    return Case(prices={"energy": [10, 20, 80]}, plants=plants, **keys)


@pytest.mark.parametrize("release", [{"min": 3}, {"min": 6.47, "max": 6.47}, {"min": [3, 7.5, 3]}])
def test_a_chosen_grid_fits_the_least_flow_of_a_gate(release):
    gate = schedule(lake_with_gate(release)).alone.plants["gate"]
    assert gate.release_m3s == pytest.approx(np.zeros(3) + release["min"])


def test_a_given_grid_that_misses_a_gates_flow_is_named():
    with pytest.raises(InfeasibleError, match="'gate': in step 0, no multiple of flow_step = 25"):
        schedule(lake_with_gate({"min": 3, "max": 3}, flow_step=25))
    with pytest.warns(match="least release is 3 m³/s, but the flow_step of 25 makes that 25"):
        warn_of_doubts(lake_with_gate({"min": 3}, flow_step=25))


def test_a_second_powerhouse_that_names_no_owner_belongs_to_its_dam():
    tunnel = {"name": "tunnel", "intake": "dam", "units": [LINE | {"power": [0, 6]}]}
    alone = schedule(river([10], {"name": "dam", "inflow": 2, "units": [LINE]}, tunnel)).alone
    assert alone.owners == {"dam": 60}
