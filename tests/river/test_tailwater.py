import numpy as np
import pytest

from tailrace import InputError, read_case, schedule

FOLLOWING = {"release": [0, 45], "elevation": [200, 201.3], "pond_level": 197, "pond_share": 0.5}
BACKED = {"elevation": [200.5, 201.4], "pond_share": 0.9, "gap": [2, 3]}
RIVER = read_case("real-plants")


def test_the_three_models_by_hand():
    blended = RIVER.replace_plant("upper", tailwater=FOLLOWING | {"encroached": BACKED})
    tailwater = blended.plant("upper").tailwater
    free, backed = 200 + 0.5, 200.5 + 0.9
    assert tailwater.over(0, 198) == pytest.approx((free + backed) / 2)
    assert tailwater.over(45, 197) == pytest.approx(201.3)
    assert tailwater.over(0, 199) == pytest.approx(200.5 + 1.8)


def test_agents_take_the_pond_below_at_its_initial_level_and_say_so(run, tmp_path):
    following = RIVER.replace_plant("upper", tailwater=FOLLOWING)
    plain = RIVER.replace_plant(
        "upper", tailwater={"release": [0, 45], "elevation": [200.5, 201.8]}
    )
    power_mw = (schedule(case).alone.plants["upper"].power_mw for case in (following, plain))
    assert np.allclose(*power_mw)
    (tmp_path / "c.toml").write_text(following.to_toml())
    assert "pond below upper is taken at its initial level" in run("schedule", "c.toml")[1]


@pytest.mark.parametrize(
    ("plant", "keys", "words"),
    [
        ("upper", {"pond_share": 0.5}, "add pond_level"),
        ("upper", FOLLOWING | {"pond_share": 50}, "write 0.5"),
        ("upper", FOLLOWING | {"encroached": BACKED | {"gap": [3, 2]}}, "two rising heights"),
        ("upper", FOLLOWING | {"pond_level": 150}, "off its curve"),
        ("lower", {"pond_level": 130, "pond_share": 0.5}, "no plant downstream has a level"),
    ],
)
def test_a_fault_names_the_plant_and_the_cure(plant, keys, words):
    with pytest.raises(InputError, match=f"(?s)tailwater.*{words}|{plant}.*{words}"):
        RIVER.replace_plant(plant, tailwater=keys)
