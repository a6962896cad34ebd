"""The rules of the class game, with no web in between."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import tailrace
from tailrace import InputError
from tailrace.scenarios.classroom.class_river import ClassRiver
from tailrace.scenarios.classroom.debrief import (
    compute_reference,
    core_ranges,
    group_result,
    offers_table,
    results_table,
)
from tailrace.scenarios.classroom.records import MAX_BARGAINING_ROUNDS, Rules, StaleError
from tailrace.scenarios.classroom.school import School, WhoAreYouError
from tailrace.scenarios.classroom.store import NotFoundError, SeatId

EARLY = (1, 1, 0, 0)  # the worked example's deal: it costs Upper 10, and brings Lower 15
FOR_BIRCH, FOR_CEDAR = (0, 30, 70, 30, 50, 0), (40, 10, 70, 0, 60, 0)
WITH_LIMITS = Path(__file__).parents[1] / "data" / "class-rivers" / "with-limits.toml"


class Room:
    """A class, with a student for each of the first `students` owners, and a clock to set."""

    def __init__(self, path, case, students, rounds=("planning", "bargaining"), **rules):
        self.now, self._tickets = 0, map(str, count())
        self.school = School(path, lambda: self.now)
        self.case = case if isinstance(case, tailrace.Case) else tailrace.read_case(case)
        self.code = self.school.create(self.case, Rules(**rules), "class")
        owners = [plant.owner for plant in self.case.plants]
        self.tokens = {owner: self.join(f"Student {owner}") for owner in owners[:students]}
        for kind in rounds:
            self.open(kind)

    def join(self, name):
        return self.school.join(self.code, name, next(self._tickets))

    def open(self, kind):
        self.school.move_on(self.code, self.state()[1].stage, kind)

    def state(self):
        with self.school.overview(self.code) as state:
            return state

    def view(self, owner):
        with self.school.view(self.tokens[owner]) as (_, view):
            return view

    def do(self, owner, action, *arguments, stamp=None):
        with self.school.turn(self.tokens[owner], stamp or self.view(owner).stamp) as player:
            getattr(player, action)(*arguments)

    def deal(self, buyer, seller, release, payment=0):
        payees = self.view(buyer).preview(seller, release).payees
        self.do(buyer, "offer", seller, release, dict.fromkeys(payees, payment))
        for payee in payees:
            self.do(payee, "accept", len(self.group.offers))

    @property
    def group(self):
        return self.state()[2][0]

    @property
    def result(self):
        river, lesson, groups = self.state()
        return group_result(river, lesson, groups[0])


@pytest.fixture
def room(tmp_path):
    rooms = []

    def make(*arguments, **options):
        rooms.append(Room(tmp_path / f"{len(rooms)}.sqlite", *arguments, **options))
        return rooms[-1]

    yield make
    for each in rooms:
        each.school.close()


def revenue_by_hand(plant, release_m3s):
    unit = plant.units[0]
    power_mw = 9.81e-3 * plant.head * np.multiply(unit.flow, unit.efficiency)
    return 4 * np.interp(release_m3s, unit.flow, power_mw) @ [30, 45, 80, 50, 100, 40]


def test_the_worked_example_is_bargained_and_debriefed(room):
    game = room("two-plants", 2)
    assert game.view("Lower").preview("Upper", EARLY).revenue_change == 15
    game.do("Lower", "offer", "Upper", EARLY, {"Upper": 9})
    assert game.view("Upper").offers[0].gain == -1
    game.do("Upper", "counter", 1, {"Upper": 14})
    assert game.result.objection == (["Upper", "Lower"], 5)
    game.do("Lower", "accept", 2)
    assert [game.view(owner).income() for owner in game.tokens] == [94, 76]
    result, upper = game.result, game.result.seats["Upper"]
    assert (result.share, result.objection, upper.rode_free) == (1, None, False)
    assert (upper.gain, upper.shapley, upper.core_least, upper.core_most) == (4, 2.5, 0, 5)


def test_a_payment_that_leaves_an_owner_worse_off_is_outside_the_core(room):
    game = room("two-plants", 2)
    game.deal("Lower", "Upper", EARLY, payment=17)
    assert (game.result.share, game.result.objection) == (1, (["Lower"], 2))


def test_the_core_of_textbook_games():
    def game(*pairs):
        coalitions = [["a"], ["b"], ["c"], ["a", "b"], ["a", "c"], ["b", "c"], ["a", "b", "c"]]
        return core_ranges(
            ["a", "b", "c"], list(zip(coalitions, [0, 0, 0, *pairs, 1], strict=True))
        )

    assert game(1, 1, 0) == {"a": (1, 1), "b": (0, 0), "c": (0, 0)}  # one left glove, two right
    assert game(1, 1, 1) == {}  # a majority vote


@pytest.mark.slow
def test_the_core_of_the_harder_river_is_empty(room):
    reference = room("four-owners", 0, []).state()[1].reference
    members, most = max(reference.coalition_gains, key=lambda each: each[1])
    assert (len(members), most > reference.possible_gain, reference.core) == (3, True, {})


def test_the_possible_gain_is_never_below_that_of_the_posted_prices(monkeypatch, two_plants):
    stopped = SimpleNamespace(optimum=tailrace.schedule(two_plants).alone, status="stopped")
    monkeypatch.setattr("tailrace.scenarios.classroom.debrief.optimum", lambda *_, **__: stopped)
    reference = compute_reference(ClassRiver(two_plants))
    assert (reference.possible_gain, reference.posted_gain, reference.proven) == (5, 5, False)


def test_two_deals_reach_the_whole_gain_of_the_bundled_river(room):
    game, best = room("three-owners", 3), tailrace.optimum("three-owners").optimum.plants
    game.deal("Birch", "Alder", best["lake"].release_m3s)
    assert game.result.seats["Cedar"].rode_free
    with suppress(InputError):  # Birch may make these releases unasked
        game.deal("Cedar", "Birch", best["gorge"].release_m3s)
    assert game.result.share == pytest.approx(1)


def test_the_same_water_cannot_be_sold_twice(room):
    game = room("three-owners", 3)
    game.deal("Birch", "Alder", FOR_BIRCH)
    with pytest.raises(InputError, match="payment for Alder and Birch"):
        game.do("Cedar", "offer", "Alder", FOR_CEDAR, {"Alder": 5})
    game.do("Cedar", "offer", "Alder", FOR_CEDAR, {"Alder": 5, "Birch": 7})
    game.do("Alder", "accept", 2)
    assert len(game.group.deals) == 1
    assert game.view("Alder").offers[0].payments == {"Alder": 5}
    with pytest.raises(InputError):
        game.do("Birch", "counter", 2, {"Alder": 0})
    game.do("Birch", "counter", 2, {"Birch": 9})
    game.do("Cedar", "accept", 3)
    assert game.view("Alder").promised_to() == ["Birch", "Cedar"]
    assert game.view("Birch").preview("Alder", FOR_BIRCH).payees == ["Alder", "Cedar"]


def test_random_deals_keep_the_water_and_the_money(room):
    game, rng = room("three-owners", 3), np.random.default_rng(1)
    for _ in range(40):
        seller, buyer = sorted(rng.choice(list(game.tokens), 2, replace=False))
        release = game.view(seller).schedule().release_m3s + rng.permutation([10, -10, 0, 0, 0, 0])
        with suppress(InputError):
            game.deal(str(buyer), str(seller), release, int(rng.integers(-500, 500)))
    assert len(game.group.deals) > 8
    arriving = np.full(6, 30)
    for plant in game.case.plants:
        view = game.view(plant.owner)
        release = view.schedule().release_m3s
        volume = plant.volume.initial + 14_400 * np.cumsum(arriving - release)
        assert 0 <= volume.min() <= volume[-1] == plant.volume.initial <= volume.max()
        assert volume.max() <= plant.volume.max
        received = sum(deal.received(plant.owner) for deal in game.group.deals)
        assert view.income() == pytest.approx(revenue_by_hand(plant, release) + received)
        arriving = np.roll(release, 1)
    assert sum(deal.received(owner) for deal in game.group.deals for owner in game.tokens) == 0


def test_a_repeated_or_stale_action_does_nothing(room):
    game = room("three-owners", 3)
    game.do("Birch", "offer", "Alder", FOR_BIRCH, {"Alder": 2000})
    game.do("Cedar", "offer", "Alder", FOR_CEDAR, {"Alder": 2000})
    with pytest.raises(StaleError):
        game.do("Cedar", "accept", 1)  # it is not Cedar's to accept
    with pytest.raises(StaleError):
        game.do("Cedar", "refuse", 1)
    stamps = {owner: game.view(owner).stamp for owner in game.tokens}

    def accept(number):
        with suppress(StaleError):
            game.do("Alder", "accept", number, stamp=stamps["Alder"])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(accept, [1, 2, 1, 2]))
    before = game.group
    assert sorted(offer.status for offer in before.offers) == ["lapsed", "struck"]
    with pytest.raises(StaleError):  # its preview was for other water
        game.do("Cedar", "offer", "Birch", FOR_CEDAR, {"Birch": 1}, stamp=stamps["Cedar"])
    with pytest.raises(StaleError):
        game.school.move_on(game.code, game.state()[1].stage - 1, "bargaining")
    assert game.group == before


def test_who_may_be_asked_and_when(room):
    game = room("three-owners", 3, neighbours_only=True)
    assert [list(game.view(owner).sellers()) for owner in game.tokens] == [[], ["Alder"], ["Birch"]]
    game.do("Birch", "offer", "Alder", FOR_BIRCH, {"Alder": 1})
    game.do("Alder", "stay_out")
    assert game.group.offers[0].status == "refused"
    for buyer in ("Birch", "Cedar"):
        with pytest.raises(InputError, match="cannot ask"):
            game.do(buyer, "offer", "Alder", FOR_BIRCH, {"Alder": 1})
    game.open(None)
    with pytest.raises(StaleError):
        game.do("Birch", "offer", "Alder", FOR_BIRCH, {"Alder": 1})
    game.open("bargaining")
    game.deal("Birch", "Alder", FOR_BIRCH)


@pytest.mark.parametrize(
    ("release", "words"),
    [
        ((30, 30, 30, 30, 30, 40), "add up to 190 m³/s, and must add up to 180"),
        ((60, 0, 30, 30, 30, 30), "step 1 the reservoir would run dry. Release at least 10 m³/s"),
        ((10, 10, 70, 30, 30, 30), "step 2 the reservoir would overflow. Release at least 20"),
        ((35, 25, 30, 30, 30, 30), "multiple of 10"),
        ((-10, 70, 30, 30, 30, 30), "cannot release -10"),
        ((180,), "each of the 6 steps"),
    ],
)
def test_a_plan_that_cannot_run_is_explained(room, release, words):
    with pytest.raises(InputError, match=words):
        room("three-owners", 2, ["planning"]).do("Birch", "plan", release)


@pytest.mark.parametrize(
    ("release", "words"),
    [
        ((0, 40, 40, 40), "step 1 the release of 0 m³/s is under its least flow of 10 m³/s"),
        ((10, 80, 20, 10), "step 2 the release of 80 m³/s is over its limit of 70 m³/s"),
        ((10, 70, 30, 10), "step 2 the release goes from 10 m³/s to 70 m³/s, .* at most 50 m³/s"),
        ((60, 20, 20, 20), "step 1 .* under its least level, 30.% full. Release at least 10 m³/s"),
        ((10, 20, 20, 70), "step 3 .* over its highest level, 80.% full. Release at least 10 m³/s"),
        ((40, 10, 30, 40), "step 3 Birch would have too little water to keep its least flow of 20"),
    ],
)
def test_a_refusal_names_the_limit_that_is_broken(room, release, words):
    with pytest.raises(InputError, match=words):
        room(WITH_LIMITS, 2, ["planning"]).do("Alder", "plan", release)


def test_a_buyer_is_told_which_limit_it_breaks_but_not_the_sellers_level(room):
    birch = room(WITH_LIMITS, 2).view("Birch")
    with pytest.raises(InputError, match=r"step 1 Alder's reservoir .* least level\. Ask for"):
        birch.preview("Alder", (60, 20, 20, 20))
    with pytest.raises(InputError, match="Birch would have too little water"):
        birch.preview("Alder", (40, 10, 30, 40))
    assert birch.limits("Birch", "EUR") == ["Release at least 20 m³/s in step 3."]
    assert not any("reservoir" in sentence for sentence in birch.limits("Alder", "EUR"))


def test_limits_with_a_price_or_that_follow_the_level_are_shown_and_named(room):
    by_level = {"volume": [0, 360_000], "max": [20, 100]}
    release = {"min": 10, "min_price": 0.01, "by_level": by_level}
    game = room(tailrace.read_case(WITH_LIMITS).replace_plant("lake", release=release), 1, [])
    shown = " ".join(game.view("Alder").limits("Alder", "EUR")).replace("\N{NO-BREAK SPACE}", " ")
    assert "A release under 10 m³/s costs 36.00 EUR for each m³/s and step." in shown
    assert "follows the level: 20 m³/s at 0 % full, 100 m³/s at 100 % full." in shown
    game.open("planning")
    with pytest.raises(InputError, match=r"step 3 .* At 35.% full, the most is 48 m³/s"):
        game.do("Alder", "plan", (30, 30, 60, 0))


@pytest.mark.parametrize("rounds", [["planning"], ["planning", "bargaining", "prices"]])
def test_a_plan_is_scored_alike_whatever_the_owner_above_does_later(room, rounds):
    game, kind = room("three-owners", 3, rounds), rounds[-1]
    birch = game.view("Birch")
    plan, earlier_water = birch.schedule().release_m3s, birch.water_stamp()
    game.do("Birch", "plan", plan, earlier_water)
    game.do("Cedar", "plan", game.view("Cedar").hint().release_m3s)
    score = game.view("Birch").score(kind)
    game.do("Alder", "plan", (70, 70, 0, 0, 0, 40))
    assert game.view("Birch").score(kind) == score and score.loss > 0
    assert game.view("Cedar").score(kind).loss == 0
    with pytest.raises(InputError, match="water from above has just changed"):
        game.do("Birch", "plan", game.view("Birch").hint().release_m3s, earlier_water)


def test_the_best_deals_on_the_last_page_can_be_struck_and_win_the_whole_gain(room):
    game = room("three-owners", 3)
    best = game.view("Cedar").releases_beside_best()
    for buyer, seller in (("Birch", "Alder"), ("Cedar", "Birch")):
        with suppress(InputError):  # Birch may make these releases unasked
            game.deal(buyer, seller, best[seller].best_m3s)
    views = [game.view(owner) for owner in game.tokens]
    for view in views:
        assert view.account().revenue_change == pytest.approx(view.best_account().revenue_change)
        assert list(view.result().seats) == [view.owner]
    assert sum(view.best_account().received for view in views) == pytest.approx(0, abs=1e-6)


def test_a_plan_changes_the_water_below_and_is_scored(room):
    game = room("three-owners", 3, ["planning"], hints=False)
    assert (game.view("Alder").hint(), game.view("Alder").effect_below()["Birch"]) == (None, 0)
    game.do("Birch", "plan", (30,) * 6)
    game.do("Alder", "plan", (0, 0, 60, 60, 60, 0))
    birch = game.view("Birch")
    assert (birch.inflow_m3s(), birch.plan_was_adjusted()) == ((0, 0, 0, 60, 60, 60), True)
    assert game.view("Alder").effect_below()["Birch"] == -1
    game.open(None)
    lake = game.case.plant("lake")
    best = tailrace.schedule(game.case).alone.owners["Alder"]
    assert game.view("Alder").hint()[1] == pytest.approx(best)
    loss = best - revenue_by_hand(lake, (0, 0, 60, 60, 60, 0))
    assert game.result.seats["Alder"].planning_loss == pytest.approx(loss)


def test_posted_prices_lead_to_most_of_the_gain_and_need_no_outside_money(room):
    game = room("three-owners", 3, ["planning", "bargaining", "prices"])
    assert game.result.posted_share == 0
    for owner in game.tokens:
        game.do(owner, "plan", game.view(owner).hint()[0])
    views = [game.view(owner) for owner in game.tokens]
    assert sum(v.income() for v in views) == pytest.approx(sum(v.schedule().revenue for v in views))
    assert 0.7 < game.result.posted_share <= 1 + 1e-9


@pytest.mark.parametrize(
    ("firmness", "payment", "status"),
    [(0.5, 11.3, "struck"), (0.5, 11.2, "countered"), (0, 10.01, "struck"), (1, 12.4, "countered")],
)
def test_a_computer_seller_holds_out_for_its_part(room, firmness, payment, status):
    game = room("two-plants", 2, firmness=firmness)
    game.do("Upper", "leave")
    game.do("Lower", "offer", "Upper", EARLY, {"Upper": payment})
    assert game.group.offers[0].status == status
    assert [offer.payments for offer in game.group.offers[1:]] in ([], [{"Upper": 12.5}])


def test_good_play_alone_beats_accepting_and_greed_gets_nothing(room):
    def gain(*demands):
        game = room("two-plants", 1)
        for demand in demands:
            game.do("Upper", "counter", len(game.group.offers), {"Upper": demand})
        if game.group.open_offers:
            game.do("Upper", "accept", len(game.group.offers))
        return game.result.seats["Upper"].gain

    assert [gain(), gain(13.7), gain(14.9), gain(14.9, 14.8)] == pytest.approx([2.5, 3.7, 2.5, 0])


def test_the_computer_takes_over_from_the_absent_and_is_marked(room):
    game = room("two-plants", 2)
    game.do("Lower", "offer", "Upper", EARLY, {"Upper": 12})
    game.now = 299
    assert game.view("Lower").income() == 75
    game.now = 301
    assert game.view("Lower").income() == 78
    with pytest.raises(StaleError):
        game.do("Upper", "stay_out")
    game.do("Upper", "come_back")
    game.do("Upper", "stay_out")
    river, lesson, groups = game.state()
    assert "owner" in results_table(river, lesson, [])
    played_by = results_table(river, lesson, groups)["played_by"]
    assert list(played_by) == ["student and computer", "student"]
    (offer,) = offers_table(river, groups).itertuples()
    assert (offer.author_is_computer, offer.closed_by_computer) == (False, True)


def test_students_fill_as_many_rivers_as_it_takes(room):
    game = room("two-plants", 2)
    late = game.school.join(f" {game.code.lower()}", "  Late   comer", "ticket")
    assert game.school.join(game.code, "Late comer", "ticket") == late
    seats = [seat for group in game.state()[2] for seat in group.seats.values()]
    assert [seat.student for seat in seats][2:] == ["Late comer", None]
    assert game.state()[2][1].open_offers[0].by_computer
    for name, words in (("LATE COMER", "joined already"), (" ", "1 to 30"), ("x" * 31, "1 to 30")):
        with pytest.raises(InputError, match=words):
            game.join(name)
    game.school.free_seat(SeatId(game.code, 1, "Lower"), "Student Lower")
    with pytest.raises(NotFoundError):
        game.view("Lower")
    game.tokens["Lower"] = game.join("Student Lower")
    assert (game.view("Lower").owner, game.view("Lower").group_number) == ("Lower", 1)


def test_a_freed_seat_waits_until_the_teacher_gives_it_away(room):
    game, upper = room("two-plants", 2), "Student Upper"
    game.do("Lower", "offer", "Upper", EARLY, {"Upper": 14})
    seat = SeatId(game.code, 1, "Upper")
    with pytest.raises(StaleError):
        game.school.give_seat_away(seat, upper)
    game.school.free_seat(seat, upper)
    game.now = 1000  # past the time after which the computer takes over from the absent
    with pytest.raises(WhoAreYouError):
        game.join("Newcomer")
    game.tokens["New"] = game.school.join(game.code, "Newcomer", "ticket", is_new=True)
    assert (game.view("New").group_number, game.group.offers[0].status) == (2, "open")
    game.school.give_seat_away(seat, upper)
    assert game.group.offers[0].status == "struck"


def test_students_whose_seats_were_given_away_get_their_own_if_nobody_took_them(room):
    game = room("two-plants", 2, [])
    for owner in game.tokens:
        for change in (game.school.free_seat, game.school.give_seat_away):
            change(SeatId(game.code, 1, owner), f"Student {owner}")
    for owner in ("Lower", "Upper"):
        game.tokens[owner] = game.join(f"Student {owner}")
        assert game.view(owner).owner == owner


def test_only_an_offer_that_another_party_replaced_is_marked(room):
    game = room("two-plants", 2)
    game.do("Lower", "offer", "Upper", EARLY, {"Upper": 14})
    game.do("Lower", "refuse", 1)
    game.do("Lower", "offer", "Upper", EARLY, {"Upper": 1})
    assert [game.view(owner).offers[0].replaces for owner in game.tokens] == [(1, 14), None]
    with pytest.raises(StaleError, match="Offer 1 is no longer open"):
        game.do("Upper", "accept", 1)
    game.do("Upper", "counter", 2, {"Upper": 13})
    assert [game.view(owner).offers[0].replaces for owner in game.tokens] == [None, None]


def test_rounds_cannot_be_opened_without_end(room):
    game = room("two-plants", 0, ["planning", *["bargaining"] * MAX_BARGAINING_ROUNDS])
    with pytest.raises(StaleError):
        game.open("bargaining")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: tailrace.read_case("five-owners"), "24 steps, and a class can play at most"),
        (lambda case: case.replace_plant("gorge", owner="Alder"), "each plant its own owner"),
        (lambda case: case.replace(plants=case.plants[2:]), "2 to 6 owners, and it has 1"),
        (lambda case: case.replace_plant("gorge", downstream=None, delay_hours=0), "2 separate"),
        (lambda case: tailrace.read_case("mid-columbia"), "steps, and a class .* keep at most 6"),
    ],
)
def test_a_river_that_does_not_suit_a_class_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        ClassRiver(change(tailrace.read_case("three-owners")))


def test_a_file_that_is_not_ours_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("Not a database, but somebody's notes.")
    School(tmp_path / "newer").close()
    for name, statement in (("other", "CREATE TABLE t (x)"), ("newer", "PRAGMA user_version = 3")):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(statement)
    for name, words in (("notes", "not a database"), ("other", "another"), ("newer", "format 3")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match=words):
            School(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
