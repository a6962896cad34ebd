"""The Mesa model: who knows what, and what a Mesa user can do with it."""

import copy
import gc
import io
import pickle
import weakref
from itertools import count

import mesa
import numpy as np
import pytest
from remote import RemoteOwner

from tailrace import Case, Negotiation, OwnerAgent, PlantAgent, negotiate, random_river
from tailrace.agents import plant_agent
from tailrace.agents.dp.dynamic_program import Program
from tailrace.river.case.plant import Plant
from tailrace.river.site import Site

MECHANISMS = ["chain", "pairwise"]


@pytest.fixture(scope="module")
def river():
    """Owner A has two neighbouring plants and a third below B's."""
    case = random_river(5, 4, 8)
    owners = dict(zip(case.split()[0].order, "AABA", strict=True))
    return case.replace(plants=[plant.replace(owner=owners[plant.name]) for plant in case.plants])


def finished(model):
    model.run_model()
    return model.result().to_dict()


def reachable(value, *kinds):
    """Return every object of these kinds that would travel with a value."""
    found = []

    class Spy(pickle.Pickler):
        def persistent_id(self, item):
            if isinstance(item, kinds):
                found.append(item)

    Spy(io.BytesIO()).dump(value)
    return found


def test_a_part_holds_its_owners_plants_and_no_others(river):
    public, parts = river.split()
    assert reachable(public, Case, Plant, Site) == []
    assert {plant.owner for plant in reachable(river, Plant)} == {"A", "B"}
    for owner, part in parts.items():
        assert {plant.owner for plant in reachable(part, Case, Plant, Site)} == {owner}


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_no_question_or_answer_holds_a_plant(river, mechanism):
    mail = []

    class Watched(OwnerAgent):
        def step(self):
            asked = self.inbox
            super().step()
            mail.append((asked, self.outbox))

    class Mine(Negotiation):
        owner_class = Watched

    model = Mine(river, mechanism, max_rounds=2)
    before = len(mail)
    model.run_model()
    assert len(mail) > before > 0
    assert reachable(mail, Case, Plant, Site, Program, mesa.Agent) == []


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.slow
def test_owners_in_processes_of_their_own_agree_on_the_same(river, mechanism):
    class Apart(Negotiation):
        owner_class = RemoteOwner

    options = {"behaviours": {"B": "shade"}, "max_rounds": 2}
    here, apart = Negotiation(river, mechanism, **options), Apart(river, mechanism, **options)
    try:
        assert finished(apart) == finished(here)
    finally:
        for owner in apart.owners.values():
            owner.process.communicate()
    assert (apart.plants, here.gain > 0) == ({}, True)


def test_a_plant_that_forgets_its_plans_gives_the_same_result(river, monkeypatch):
    remembering = finished(Negotiation(river, max_rounds=2))
    monkeypatch.setattr(plant_agent.PlantAgent, "_remember", lambda *_: None)
    assert finished(Negotiation(river, max_rounds=2)) == remembering


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_an_agents_water_bid_and_proposal_are_those_that_stand(mechanism):
    model = Negotiation(random_river(3, 3, 8), mechanism, max_rounds=3)
    while model.running:
        model.step()
        model.result()
        held = [each for each in model.rounds if each.stands or model.running][-1]
        for name, plant in model.plants.items():
            assert plant.water.equals(model.broker.water(name, held.position))
            assert (plant.proposal, plant.bid) == (held.position[name], held.bids.get(name))
    assert any(plant.bid for plant in model.plants.values()) == (mechanism == "pairwise")


def test_a_mesa_user_can_step_inspect_and_subclass():
    class Counting(PlantAgent):
        steps = proposals = 0

        def step(self):
            self.steps += 1
            super().step()

        def propose(self, water, bid=None, *band):
            self.proposals += 1
            return super().propose(water, bid, *band)

    class Mine(Negotiation):
        agent_class = Counting

    model = Mine("two-plants")
    assert [(plant.steps, plant.proposals) for plant in model.plants.values()] == [(1, 1)] * 2
    model.step()
    assert (model.steps, model.gain, model.running) == (1, 5, True)
    assert all(plant.proposals > 1 for plant in model.plants.values())
    assert [owner.name for owner in model.agents_by_type[OwnerAgent]] == ["Upper", "Lower"]
    assert model.datacollector.get_model_vars_dataframe()["total"].tolist() == [165, 170]
    rows = model.datacollector.get_agent_vars_dataframe()["revenue"]
    assert rows.to_dict() == {(0, 1): 90, (0, 2): 75, (1, 1): 80, (1, 2): 90}


def test_a_mechanism_written_for_the_first_release_runs():
    class EarlyRelease:
        def rounds(self, broker):
            from tailrace.agents.messages import Bid

            bids = {"upper": Bid(np.zeros(4), np.array([[0, 20.0], [0, 0], [0, 0], [0, 0]]))}
            position = {}
            for name in broker.river.order:
                position[name] = broker.plan(name, broker.water(name, position), bids.get(name))
            yield broker.strike(position)

    assert negotiate("two-plants", EarlyRelease).agreed.owners == {"Upper": 92.5, "Lower": 77.5}


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("rounds", [0, 2])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_goes_on_by_itself_to_the_same_end(mechanism, rounds, copied):
    model = Negotiation(random_river(3, 3, 8), mechanism, max_rounds=3)
    for _ in range(rounds):
        model.step()
    twin = copied(model)
    end = finished(twin)
    assert (len(model.rounds), len(twin.rounds)) == (rounds + 1, 4)
    assert end == finished(model)


def test_batch_run_takes_a_bare_case_and_no_seed(two_plants):
    parameters = {"case": two_plants, "mechanism": MECHANISMS}
    rows = mesa.batch_run(Negotiation, parameters, display_progress=False)
    assert [(row["mechanism"], row["plant"], row["total"]) for row in rows] == [
        (mechanism, plant, 170) for mechanism in MECHANISMS for plant in ("upper", "lower")
    ]
    assert Negotiation(two_plants, seed=None).settings.seed == 0
    assert dict(two_plants)["plants"] == two_plants.plants


@pytest.mark.parametrize("limit", [{"max_rounds": 1}, {"max_rounds": 2}, {"max_seconds": 2.5}, {}])
def test_batch_run_reports_every_round_however_the_run_ends(limit, monkeypatch):
    monkeypatch.setattr("tailrace.market.model.monotonic", count().__next__)  # 1 s for each round
    monkeypatch.setattr("tailrace.market.broker.monotonic", lambda: 0)
    parameters = {"case": random_river(3, 3, 8), "mechanism": "pairwise", **limit}
    model = Negotiation(**parameters)
    model.run_model()
    rows = mesa.batch_run(Negotiation, parameters, data_collection_period=1, display_progress=False)
    totals = model.datacollector.get_model_vars_dataframe()["total"]
    assert {row["Step"]: row["total"] for row in rows} == totals.to_dict()
    assert (model.converged, model.gain > 0) == (not limit, True)


def test_a_model_is_freed(two_plants):
    held = weakref.ref(Negotiation(two_plants))
    gc.collect()
    assert held() is None
