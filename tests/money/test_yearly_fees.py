"""The yearly fees of standing terms. Every figure is invented, and worked out by hand."""

import numpy as np
import pytest

from tailrace import StandingTerms
from tailrace.scenarios.contract.yearly_fees import Fee, break_even, with_fees

TERMS = StandingTerms(
    releases=[
        {"plant": "p1", "seller": "A", "buyer": "B"},
        {"plant": "p2", "seller": "B", "buyer": "C"},
    ]
)


def fees(gains, years):
    shares = np.array([0.5, 0.25, 0.25])
    terms = with_fees(TERMS, ["A", "B", "C"], np.array(gains), shares, years)
    return [release.yearly_fee for release in terms.releases]


def test_a_fee_passes_on_what_those_above_are_due():
    """In half a year the river gains 100. A is due 50 + 20, and B 25 − 30."""
    assert fees([-20, 30, 90], years=0.5) == [140, 130]


@pytest.mark.parametrize(
    ("gains", "years", "expected"),
    [([0, 0, 1000], 3, [166.67, 250]), ([0, 0, 40_000], 3, [6667, 10_000])],
)
def test_a_large_fee_is_in_whole_units_and_a_small_one_in_cents(gains, years, expected):
    assert fees(gains, years) == expected


def test_a_side_breaks_even_where_the_fee_has_used_up_its_margin():
    terms = TERMS.with_fees({"p1": 140, "p2": 130})
    assert list(break_even(terms, {"A": 100, "B": 50, "C": -5})) == [
        Fee("p1", "A", "B", 140, 40, 190),
        Fee("p2", "B", "C", 130, 80, 125),
    ]
