from math import inf

import brute
import numpy as np
import pytest
import samples
from hypothesis import given
from hypothesis import strategies as st

from tailrace import Case, read_case, schedule
from tailrace.agents.dp import dynamic_program as program
from tailrace.agents.dp import kernels
from tailrace.agents.dp.dynamic_program import FREE, SEARCHES, Bands, PaymentTable, Program
from tailrace.river.routing import Water


def program_of(case, name=None, flow_step=None):
    plant = case.plant(name) if name else case.plants[0]
    return Program(case.compile().sites[plant.name], flow_step or case.flow_step), Water(
        np.zeros(case.steps)
    )


def everything(data, extra=0):
    plant = data["plants"][0]
    return dict(brute.schedules(data, plant, brute.own_inflow(data, plant) + extra))


@given(samples.one_plant(), st.integers(0, 10))
def test_it_equals_brute_force(data, seed):
    own, water = program_of(Case(**data))
    steps = len(data["prices"]["energy"])
    amount = np.random.default_rng(seed).integers(-20, 20, (steps, 3)) * float(seed % 2)
    values = {
        releases: earned + sum(amount[t, int(np.clip(q - 1, 0, 2))] for t, q in enumerate(releases))
        for releases, earned in everything(data).items()
    }
    plan = own.best(water, PaymentTable(np.ones(steps, np.int64), amount))
    assert (plan is None) == (not values)
    if plan:
        best = max(values.values())
        assert plan.value == pytest.approx(best, abs=1e-7)
        assert own.schedule(plan).revenue == pytest.approx(plan.revenue, abs=1e-7)
        tied = [releases for releases, value in values.items() if value > best - 1e-9]
        assert tuple(plan.release_m3s) == min(tied, key=lambda q: (np.square(q).sum(), q))


@given(samples.one_plant())
@pytest.mark.slow
def test_probes_equal_brute_force(data):
    own, water = program_of(Case(**data))
    if plan := own.best(water):
        values, (loss, releases) = everything(data), own.probe(plan, None, FREE)
        for step, way in np.ndindex(loss.shape):
            forced = plan.release[step] + 1 - 2 * way
            best = max((value for q, value in values.items() if q[step] == forced), default=-inf)
            assert plan.value - loss[step, way] == pytest.approx(best, abs=1e-6)
            if best > -inf:
                assert values[tuple(releases[step, way])] == pytest.approx(best, abs=1e-6)


@given(samples.one_plant(heads=False))
def test_quotes_equal_brute_force(data):
    own, water = program_of(Case(**data))
    if plan := own.best(water):
        quote = own.quote(plan, None, 1, Bands(8, 8))
        for step, column in np.ndindex(quote.shape):
            changed = everything(data, (column - 1) * np.eye(len(quote))[step])
            best = max(changed.values(), default=-inf)
            assert plan.value + quote[step, column] == pytest.approx(best, abs=1e-6)


@given(samples.markets(3), samples.plants(3, 3600, storage=False))
def test_a_plant_with_no_storage_equals_brute_force(market, plant):
    data = {**market, "plants": [plant]}
    own, water = program_of(Case(**data))
    plan, values = own.best(water), everything(data)
    assert [plan.revenue] == pytest.approx(list(values.values())) if plan else not values
    for step, more in np.ndindex(3, 2) if plan else ():
        spare = plant["inflow"][step] + 2 * more - 1 >= 0
        changed = everything(data, (2 * more - 1) * np.eye(3)[step]) if spare else {}
        quoted = own.quote(plan, None, 1, FREE)[step, 2 * more]
        assert plan.value + quoted == pytest.approx(max(changed.values(), default=-inf))


@pytest.mark.parametrize(
    ("name", "plant", "proven"),
    [
        ("one-plant", "upper", 8088.195),
        ("confluence", "west", 4914.645),
        ("mid-columbia-day", "Grand Coulee", 3250456.398),
    ],
)
def test_a_headwater_earns_what_a_solver_proved(name, plant, proven):
    own, water = program_of(read_case(name), plant)
    assert own.best(water).revenue == pytest.approx(proven, abs=2e-3)


def test_tables_that_are_worked_out_twice_give_the_same_plan(monkeypatch):
    own, water = program_of(read_case("one-plant"))
    whole = own.best(water)
    monkeypatch.setattr(program, "KEPT_CELLS", 1)
    own, _ = program_of(read_case("one-plant"))
    assert own.best(water).release.tolist() == whole.release.tolist()


def test_a_long_tail_of_spill_is_searched_exactly():
    """A payment table as wide as the spill leaves the kernel no flat tail to treat apart."""
    unit = {"flow": [1, 2], "efficiency": [0.8, 0.9]}
    plant = {"name": "p", "head": 50, "inflow": [300, 0, 200, 0], "start_cost": 3, "units": [unit]}
    plant["volume"] = {"max": 800_000, "initial": 400_000}
    own, water = program_of(Case(flow_step=1, prices={"energy": [9, -4, 30, 12]}, plants=[plant]))
    own._fixed_head = None
    plan = own.best(water)
    wide = own.best(water, PaymentTable(np.zeros(4, np.int64), np.zeros((4, 600))))
    assert plan.release.max() > kernels.LONG_TAIL
    assert plan.release.tolist() == wide.release.tolist()


def test_a_flat_level_curve_gives_the_fixed_head_answers():
    case = read_case("one-plant")
    level = {"volume": [0, 3e6], "elevation": [150, 150]}
    flat = schedule(case.replace_plant("upper", level=level, tailwater=100)).alone
    assert flat.to_dict() == schedule(case).alone.to_dict()


def test_interpolating_between_heads_costs_little():
    own, water = program_of(read_case("real-plants"), "upper")
    plan = own.best(water)
    assert own.interpolates
    assert own.schedule(plan).revenue == pytest.approx(plan.revenue, rel=1e-4)


@pytest.mark.parametrize("search", ["refined", "interpolated"])
def test_a_shortcut_loses_little(search):
    own, water = program_of(read_case("one-plant"), flow_step=0.25)
    exact, found = own.best(water).revenue, SEARCHES[search](own).best(water).revenue
    assert 0.995 * exact < found <= exact + 1e-9
