"""A case that takes a few days from a longer file of prices can run through the others."""

import pytest

import tailrace
from tailrace import InputError, over_dates


@pytest.fixture
def case(tmp_path):
    """It takes 2 and 3 June. Each hour's price is 100 times its day and its flow is its day."""
    hours = [(day, hour) for day in range(1, 11) for hour in range(24)]
    rows = [f"2025-06-{day:02}T{hour:02}:00Z,{100 * day},{day}" for day, hour in hours]
    file = tmp_path / "june.csv"
    file.write_text("\n".join(["Time,Price (EUR/MWh),Flow (m3/s)", *rows]))
    energy = {"file": str(file), "column": "Price", "days": 2}
    mill = {"name": "mill", "inflow": {"file": str(file), "column": "Flow"}}
    return tailrace.Case(start="2025-06-02", prices={"energy": energy}, plants=[mill])


@pytest.mark.parametrize(
    ("asked", "days"),
    [
        ({}, [2, 3]),
        ({"days": 4}, [2, 3, 4, 5]),
        ({"day": "2025-06-01", "days": 2}, [1, 2]),
        ({"day": "2025-06-09"}, [9, 10]),
    ],
)
def test_prices_and_flows_are_read_for_the_days_asked(case, asked, days):
    dated = over_dates(case, **asked)
    assert dated.start.day == days[0]
    assert list(dated.prices.energy[::24]) == [100 * day for day in days]
    assert list(dated.plant("mill").inflow[::24]) == days


def test_days_past_the_file_are_refused_with_what_it_holds(case):
    held = "14 days from 2025-06-02 to 2025-06-15. It holds 2025-06-01 to 2025-06-10"
    with pytest.raises(InputError, match=held):
        over_dates(case, days=14)


def test_prices_that_a_program_has_replaced_are_not_read_again(case):
    with pytest.raises(InputError, match=r"only 2 are left\. Ask for fewer, or add `prices`"):
        over_dates(case.replace(prices={"energy": [7] * 48}), days=3)
