"""A scaled reservoir is the one that would have been written at that size."""

import pytest

import tailrace
from tailrace.scenarios.with_prices import on_day


def river(size_m3):
    lake = {
        "name": "lake",
        "inflow": 2,
        "head": 20,
        "max_mw": 1,
        "max_flow": 5,
        "level": {"min": 100, "max": 104, "initial": 102},
        "tailwater": 84,
        "volume": {
            "max": size_m3,
            "min_price": 0.5,
            "final_value": {"volume": [0, size_m3], "value": [0, size_m3 / 100]},
        },
        "limits": [
            {"from": "1 June", "to": "30 June", "min_level": 101, "min_release": 1},
            {"from": "1 July", "to": "31 July", "max_volume": "75 %"},
        ],
    }
    by_level = {"volume": [0, size_m3 / 2], "max": [0, 3]}
    gate = {"name": "gate", "intake": "lake", "release": {"by_level": by_level}}
    pond = {"name": "pond", "inflow": 1, "volume": {"max": 900, "initial": 300}}
    return tailrace.Case(start="2025-06-01", prices={"energy": [1, 2]}, plants=[lake, gate, pond])


@pytest.mark.parametrize("factor", [0.25, 4])
def test_every_volume_of_the_reservoir_scales_and_nothing_else(factor):
    scaled = river(80_000).scale_reservoir("lake", factor)
    assert scaled == river(80_000 * factor)
    assert scaled.plant("lake").limits[0].min_volume == 20_000 * factor


def test_a_limit_from_a_file_is_scaled_on_other_days_too(tmp_path):
    file = tmp_path / "floor.csv"
    file.write_text("Date,Volume (m3)\n2025-06-01,100\n2025-06-02,200\n2025-06-03,300")
    lake = {"name": "lake", "volume": {"min": str(file), "max": 1000, "initial": 500}}
    day = {"start": "2025-06-01", "timezone": "UTC", "prices": {"energy": [1] * 24}}
    scaled = tailrace.Case(**day, plants=[lake]).scale_reservoir("lake", 3)
    assert set(on_day(scaled, "2025-06-02").plant("lake").volume.min) == {600}


@pytest.mark.parametrize(
    ("plant", "factor", "message"),
    [("gate", 2, "no volume to scale"), ("lake", 0, "`factor` is 0"), ("lak", 2, "Did you mean")],
)
def test_what_cannot_be_scaled_is_refused(plant, factor, message):
    with pytest.raises(tailrace.InputError, match=message):
        river(80_000).scale_reservoir(plant, factor)
