"""The price of one deal: invented figures that are worked out by hand, and then properties."""

from dataclasses import dataclass, replace
from math import fsum
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace import Negotiation
from tailrace.market.contracts.payments import incomes
from tailrace.market.deal_pricing import changed_handovers, choose_sellers, price_deal
from tailrace.market.protocols import Deal
from tailrace.market.rules.deal_rules import FixedShare, Geometric, LossOnly, NashBargaining
from tailrace.market.settings import load_plugins
from tailrace.river.schedule import CENT, Outcome
from tailrace.scenarios.backtest.accounts import fees
from tailrace.scenarios.backtest.accounts.run_accounts import RunAccounts
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.sharing import Sharing
from tailrace.scenarios.contract.yearly_fees import shares_of_gain
from tests.support.long_runs import line_of_owners

QUARTER = FixedShare(0.25)


@dataclass
class Paying:
    """Names one sum whatever the deal, and keeps what it was told."""

    amount: float
    told: Deal | None = None

    def payment(self, deal):
        self.told = deal
        return self.amount


def priced(rule, gains, handovers=(), holders=(), line=None):
    """Return the sellers and what each owner receives, on a line of plants p1, p2 and so on."""
    river = line_of_owners(line or sorted(gains)).network()
    sellers = choose_sellers(river, gains, handovers, CENT, right_holders=holders)
    return sellers, price_deal(rule, gains, sellers, CENT)


def received(gains, rule=QUARTER, **more):
    return list(priced(rule, dict(zip("ABCD", gains, strict=False)), **more)[1].values())


@pytest.mark.parametrize(
    ("gains", "handovers", "expected"),
    [
        ([-2, 8], ["p1"], [3.5, -3.5]),
        ([8, -2], ["p1"], [-3.5, 3.5]),  # the loser sells, wherever it is
        ([-6, -2, 36, 12], ["p1"], [6 + 7.5, 2 + 2.5, -13.5, -4.5]),
        ([-10, 0, 50], ["p1", "p2"], [20, 0, -20]),  # B moves for nothing, but A loses
        ([0, 40], ["p1"], [10, -10]),
        ([4, 36], ["p1"], [6, -6]),  # A is brought up to its quarter
        ([36, 4], ["p1"], [0, 0]),  # A has more than its quarter, and keeps it
        ([0, 2, 38], ["p1", "p2"], [4, 4, -8]),
        ([0, 30, 10], ["p1"], [10, -7.5, -2.5]),
        ([0, 40, 0], ["p1", "p2"], [10, -10, 0]),  # nobody else could buy, so only A sells
        ([0, 40], [], [0, 0]),  # B gains by water that was sent earlier
        ([-0.004, 40], [], [0, 0]),
        ([-6, -2, 4], ["p1"], [3, 1, -4]),  # the deal loses, and C hands over its gain
        ([-6, 6], ["p1"], [6, -6]),
        ([-6, -2], ["p1"], [0, 0]),
    ],
)
def test_the_sellers_get_their_loss_and_their_part(gains, handovers, expected):
    assert received(gains, handovers=handovers) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("gains", "holders", "expected"),
    [
        ([36, 4], "B", [-6, 6]),
        ([4, 36], "B", [0, 0]),
        ([2, -6, 44], "A", [2, 6 + 6, -14]),  # of their 10, A has 2, and 8 goes as 2 to 6
        ([30, -6, 16], "A", [0, 6, -6]),
        ([30, -6, 6], "A", [0, 6, -6]),
        ([45, -10, 5], "A", [-18, 20, -2]),  # C cannot make B's loss good, so A buys
        ([-10, 50], "B", [20, -20]),
    ],
)
def test_an_owner_that_gives_up_a_right_sells_even_if_it_gains(gains, holders, expected):
    assert received(gains, handovers=["p1"], holders=holders) == pytest.approx(expected)


def test_where_each_owner_is_above_the_other_the_topmost_sells():
    sellers, paid = priced(QUARTER, {"A": 2, "B": 38}, ["p1", "p2", "p3"], line="ABAB")
    assert (sellers, paid) == ({"A"}, {"A": 8, "B": -8})


@pytest.mark.parametrize(
    ("gains", "holders", "told"),
    [
        ([-6, 2, 33, 11], "B", Deal(("A", "B"), ("C", "D"), 4, 40)),
        ([0.5, 0, 0.25], "", Deal(("A",), ("C",), 0, 0.75)),
        ([-6, 2], "", None),
    ],
)
def test_the_rule_is_told_the_sides_the_net_loss_and_the_whole_gain(gains, holders, told):
    rule = Paying(5)
    received(gains, rule, handovers=["p1"], holders=holders)
    assert rule.told == told


@pytest.mark.parametrize(
    ("amount", "expected"), [(-5, [0, 0, 0]), (4, [3, 1, -4]), (100, [75, 25, -100])]
)
def test_a_rule_may_pay_too_little_or_too_much_but_not_less_than_nothing(amount, expected):
    assert received([-6, -2, 48], Paying(amount)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("storing", "changed", "expected"),
    [
        ("1234", "1234", {"p2", "p3"}),  # p1 releases to its own owner, and p4 to the sea
        ("1", "1234", {"p2"}),  # B only passes the water on
        ("2", "134", set()),
        ("1", "1", set()),
    ],
)
def test_a_handover_is_changed_by_its_owners_storage(storing, changed, expected):
    river = line_of_owners("AABC").network()
    stores = {name: name[1] in storing for name in river.order}
    before_m3s = dict.fromkeys(river.order, (1, 0))
    after_m3s = before_m3s | {f"p{number}": (0, 1) for number in changed}
    assert changed_handovers(river, stores, before_m3s, after_m3s) == expected


# Properties, on a line of four owners. D only receives water.

OWNERS = "ABCD"
AMOUNTS = st.just(0) | st.integers(-40, 400).map(lambda quarters: quarters / 4)
GAINS = st.fixed_dictionaries(dict.fromkeys(OWNERS, AMOUNTS))
HANDOVERS = st.sets(st.sampled_from(["p1", "p2", "p3"]))
HOLDERS = st.sets(st.sampled_from(OWNERS))
PARTS = st.floats(0, 1)
BUILT_IN_RULES = st.one_of(
    st.builds(Geometric, PARTS),
    st.builds(FixedShare, PARTS),
    st.builds(LossOnly),
    st.builds(NashBargaining, st.dictionaries(st.sampled_from(OWNERS), st.floats(0.1, 10))),
)
RULES = BUILT_IN_RULES | st.builds(Paying, st.floats(-500, 500))


@given(RULES, GAINS, HANDOVERS, HOLDERS)
def test_the_payments_add_up_to_nothing_and_only_buyers_pay(rule, gains, handovers, holders):
    sellers, paid = priced(rule, gains, handovers, holders)
    assert fsum(paid.values()) == pytest.approx(0, abs=1e-9)
    for owner, amount in paid.items():
        assert amount >= 0 if owner in sellers or gains[owner] <= 0 else amount <= 0


@given(RULES, GAINS, HANDOVERS, HOLDERS)
def test_an_owner_that_only_receives_water_is_not_paid_for_gaining(rule, gains, handovers, holders):
    gains["D"] = abs(gains["D"])
    assert priced(rule, gains, handovers, holders - {"D"})[1]["D"] <= 0


@given(BUILT_IN_RULES, GAINS, HANDOVERS, HOLDERS)
def test_nobody_ends_below_alone_unless_it_loses_by_a_losing_deal(rule, gains, handovers, holders):
    _, paid = priced(rule, gains, handovers, holders)
    for owner, gain in gains.items():
        least = 0 if fsum(gains.values()) >= 0 else min(gain, 0)
        assert gain + paid[owner] >= least - 1e-9


@given(RULES, GAINS, HANDOVERS, HOLDERS, st.permutations(OWNERS))
def test_the_order_of_the_owners_does_not_matter(rule, gains, handovers, holders, order):
    _, paid = priced(rule, gains, handovers, holders)
    _, reordered = priced(rule, {owner: gains[owner] for owner in order}, handovers, holders)
    assert reordered == pytest.approx(paid, abs=1e-9)


@pytest.fixture(scope="module")
def ponds():
    case = line_of_owners(OWNERS).replace(flow_step=1)
    for name in ("p1", "p2", "p4"):
        case = case.replace_plant(name, volume={"max": 3600, "initial": 0})
    return case.compile()


def paid_in_a_round(model, rule, gains, moved):
    broker = Negotiation(model, rule=rule, collect=False).broker
    broker.gains = lambda *positions, final: gains
    after = {
        name: SimpleNamespace(release_m3s=held.release_m3s + (name in moved))
        for name, held in broker.position.items()
    }
    return {share.owner: share.received for share in broker.price(model.river.order, after)}


def runs_with(model, by_plant, moved):
    alone, agreed = (RunAccounts(model, RunLog.empty(model)) for _ in range(2))
    plants = {
        name: replace(plan, accounts={"energy": by_plant[name]})
        for name, plan in alone.outcome.plants.items()
    }
    agreed.outcome = Outcome.unpaid(plants, model.river)
    for name in moved:
        agreed.log.plants[name].release_m3s[:] += 1
    return alone, agreed


@given(
    rule=BUILT_IN_RULES,
    gains=GAINS.filter(lambda gains: fsum(gains.values()) > 0),
    moved=st.sets(st.sampled_from(["p1", "p2", "p3", "p4"])),
)
def test_a_round_a_day_and_a_year_pay_the_same_for_the_same_gains(ponds, rule, gains, moved):
    """Each is handed the gains in place of working them out, and does the rest itself."""
    nothing = dict.fromkeys(OWNERS, 0.0)
    in_a_round = nothing | paid_in_a_round(ponds, rule, gains, moved)

    by_plant = {name: gains[owner] for name, owner in ponds.river.owner.items()}
    alone, agreed = runs_with(ponds, by_plant, moved)
    sharing = Sharing(load_plugins(OWNERS, "chain", [rule]))
    one_day = SimpleNamespace(days=[SimpleNamespace(first=0, stop=ponds.river.steps)])
    with pytest.MonkeyPatch.context() as patch:
        daily = SimpleNamespace(of=lambda plant: [by_plant[plant]])
        patch.setattr(fees, "daily_gains", lambda *runs: daily)
        on_a_day = incomes(nothing, fees.daily_fees(one_day, sharing.settings, alone, agreed))
    assert on_a_day == pytest.approx(in_a_round, abs=CENT)

    workshop = SimpleNamespace(store=None, workers=1)
    runs = {None: alone, "terms": agreed}
    trials = SimpleNamespace(accounts=lambda year, terms=None: runs[terms], workshop=workshop)
    kept = shares_of_gain(trials, None, "terms", sharing) * fsum(gains.values())
    in_a_year = kept - np.array([gains[owner] for owner in OWNERS])
    assert in_a_year == pytest.approx([in_a_round[owner] for owner in OWNERS], abs=CENT)
