import pytest
from described import said

import tailrace
from tailrace import InputError, sweep


def test_a_sweep_is_a_tidy_table(two_plants):
    vary = {"upper.delay_hours": [0, 1], "first_term": [0.2], "release_band": [2]}
    table = sweep(two_plants, vary, ["chain", "pairwise"], ["geometric", "equal"])
    upper = table[(table["owner"] == "Upper") & (table["mechanism"] == "pairwise")]
    assert len(table) == 16
    assert upper["gain"].tolist() == pytest.approx([0, 0, 1, 2.5])
    assert upper["rounds"].tolist() == [0, 0, 1, 1]


def test_a_sweep_notes_what_is_infeasible_and_refuses_what_is_wrong(two_plants):
    assert sweep(two_plants, {"upper.release.min": [0, 1]})["error"].notna().tolist() == [
        False,
        False,
        True,
    ]
    with pytest.raises(InputError, match="no parameter 'uper'"):
        sweep(two_plants, {"uper.delay_hours": [1]})
    with pytest.raises(InputError, match=r"With upper.volume.max = 10: .*over volume.max"):
        sweep(two_plants, {"upper.volume.max": [9000, 10]})


def test_a_sweep_says_which_rows_hold(two_plants):
    class Greedy:
        def split(self, game):
            return {"Upper": 96, "Lower": 74}

    table = sweep(two_plants, rules=["equal", Greedy]).query("owner == 'Lower'")
    assert table["verdict"].tolist() == ["holds", "fails"]
    assert table["way_out"].iloc[1] == "Lower alone"
    assert sweep(two_plants, stability=False)["verdict"].isna().all()
    assert "The agreement holds in 1 of 2 runs." in tailrace.describe(table).sentences
    drawn = {line.get_label().strip(): line for line in tailrace.plot(table, "sweep").lines}
    assert list(drawn["It does not hold"].get_xdata()) == ["Greedy"]


def test_rivers_of_one_name_stay_apart_and_a_repeated_value_counts_once(two_plants):
    slower = two_plants.replace_plant("upper", delay_hours=2)
    table = sweep([two_plants, slower], {"upper.delay_hours": [0, 0]}, effort="quick", workers=1)
    changes = table.groupby("case")["income_change"].agg(list).to_dict()
    assert changes == {two_plants.name: [-2.5, 12.5], f"{two_plants.name} (2)": [-7.5, 17.5]}


def test_a_run_with_no_answer_is_named(two_plants):
    table = sweep(two_plants, {"upper.release.min": [1]}, effort="quick", workers=1)
    assert tailrace.describe(table).sentences[0] == "No run has an answer."
    assert "No answer in 1 run. With upper minimum release 1: " in said(table)


@pytest.mark.parametrize(("name", "message"), [("rule", "with `rules`"), ("gain", "a column")])
def test_a_column_of_the_table_cannot_vary(two_plants, name, message):
    with pytest.raises(InputError, match=message):
        sweep(two_plants, {name: ["equal"]})
