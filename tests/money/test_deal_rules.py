"""The payments that deal rules name. Every figure is invented, and worked out by hand."""

from math import exp

import pytest

from tailrace.core.plugin_errors import PluginError
from tailrace.market.protocols import Deal
from tailrace.market.rules.deal_rules import (
    FixedShare,
    Geometric,
    LossOnly,
    NashBargaining,
    payment_under,
)


@pytest.mark.parametrize(
    ("rule", "parameters", "payment"),
    [
        (Geometric, {}, 10 + 40 * (0.5 + 0.25 + 0.125)),
        (Geometric, {"first_term": 0.2, "ratio": 1}, 10 + 40 * 0.6),
        (FixedShare, {"share": 0.25}, 20),
        (FixedShare, {"share": 0}, 10),
        (LossOnly, {}, 10),
        (NashBargaining, {}, 10 + 40 / 3),
        (NashBargaining, {"weights": {"A": 6, "C": 0.5}}, 10 + 40 * 6 / 7.5),
        (NashBargaining, {"patience": {"A": exp(-1 / 2), "B": exp(-1), "C": exp(-1 / 5)}}, 20),
        (NashBargaining, {"patience": {"A": 0.9}}, 10 + 40 / 3),
    ],
)
def test_a_rule_pays_the_loss_and_its_part_of_the_gain(rule, parameters, payment):
    deal = Deal(("A",), ("B", "C"), loss=10, gain=40, grid_steps=3)
    assert payment_under(rule(**parameters), deal) == pytest.approx(payment)


@pytest.mark.parametrize(
    ("rule", "parameters", "said"),
    [
        (Geometric, {"first_term": 50}, "first_term is 50. .* write 0.5"),
        (Geometric, {"ratio": -0.1}, "ratio is -0.1. Use a number from 0 to 1.$"),
        (FixedShare, {"share": 1.5}, "share is 1.5. .* write 0.015"),
        (FixedShare, {"share": 101}, "from 0 to 1.$"),
        (NashBargaining, {"weights": {"A": 0}}, "weights.A is 0"),
        (NashBargaining, {"patience": {"A": 1}}, "patience.A is 1"),
        (NashBargaining, {"patience": {"A": 0}}, "patience.A is 0"),
        (NashBargaining, {"patience": {"A": 0.5}, "weights": {"A": 1}}, "not both"),
    ],
)
def test_a_parameter_that_could_leave_a_side_worse_off_is_refused(rule, parameters, said):
    with pytest.raises(ValueError, match=said):
        rule(**parameters)


def test_a_payment_that_is_no_number_is_refused():
    with pytest.raises(PluginError, match="returned nan for a loss of nan"):
        payment_under(LossOnly(), Deal(("A",), ("B",), float("nan"), 1))
