"""Effort, time limits and warm starts."""

import numpy as np
import pytest
from audit import assert_sound

from tailrace import InputError, Negotiation, Study, negotiate, random_river, read_case
from tailrace.agents.messages import Appraisal
from tailrace.agents.questions import Appraise


def finished(case, **options):
    model = Negotiation(case, **options)
    model.run_model()
    return model


def questions(model):
    kinds = ("Proposal", "Quote")
    return sum(n for (at, kind, _), n in model.broker.messages.items() if at and kind in kinds)


@pytest.mark.slow
def test_more_effort_asks_more_and_leaves_going_alone_as_it_is():
    case = random_river(6000, steps=12).replace_plant("p2", owner="p1")
    models = [finished(case, effort=effort) for effort in ("quick", "normal", "thorough")]
    quick, normal, thorough = map(questions, models)
    assert 2 * quick < normal < thorough / 2
    alone = [model.baseline().alone.to_dict() for model in models]
    assert alone[0] == alone[1] == alone[2]
    assert 0 < models[0].gain < models[1].gain <= models[2].gain + 1e-6


def test_the_released_parameters_still_set_the_work():
    few, many = (finished("confluence", parameters={"trials": n}) for n in (1, 30))
    assert questions(few) < questions(many) / 2
    assert len(finished("confluence", parameters={"trials": 0, "idle_rounds": 1}).rounds) == 2


@pytest.mark.parametrize("mechanism", ["chain", "pairwise", "prices"])
def test_out_of_time_the_best_agreement_so_far_stands(mechanism, monkeypatch):
    ticks = iter(range(10**9))
    for module in ("model", "broker"):  # a second passes at each look at the clock
        monkeypatch.setattr(f"tailrace.market.{module}.monotonic", lambda: next(ticks))
    cut = negotiate("three-plants-summer", mechanism, max_seconds=4)
    whole = negotiate("three-plants-summer", mechanism, max_seconds=1e8)
    assert (cut.converged, whole.converged) == (False, True)
    assert 0 < cut.gain < whole.gain
    assert max(cut.regret.values()) < 0.005


def test_a_warm_start_is_no_worse_than_where_it_starts_and_asks_less():
    case = random_river(6008)
    best = negotiate(case, effort="thorough")
    warm = negotiate(case, effort="quick", start=best.agreed)
    assert_sound(warm)
    assert warm.gain >= best.gain - 1e-6 > finished(case, effort="quick").gain
    assert questions(finished(case, start=best.agreed)) < questions(finished(case))


@pytest.mark.parametrize("factor", [0, 0.83, 50])
def test_a_start_that_no_plant_could_keep_does_no_harm(summer, factor):
    start = {"upper": factor * summer.agreed.plants["upper"].release_m3s}
    result = negotiate("three-plants-summer", start=start)
    assert_sound(result)
    assert result.gain > 0.99 * summer.gain


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": "thorugh"}, "Did you mean 'thorough'"),
        ({"max_seconds": 0}, "`max_seconds` is 0"),
        ({"max_seconds": float("nan")}, "`max_seconds` is nan"),
        ({"start": {"uper": [0] * 4}}, "Did you mean 'upper'"),
        ({"start": {"upper": [0, 1, np.nan, 0]}}, "needs 4 numbers"),
        ({"start": [0, 1, 1, 0]}, "releases by plant"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        negotiate("two-plants", **options)


@pytest.mark.parametrize(
    "command", [["negotiate"], ["compare"], ["sweep"], ["montecarlo", "--scenarios", 2]]
)
def test_every_command_that_negotiates_takes_them(run, command):
    options = ["two-plants", "--workers", 1, "--json"]
    assert run(*command, *options, "--effort", "quick", "--max-seconds", 60)[0] == 0
    for flag, value in (("--effort", "hard"), ("--max-seconds", -1)):
        status, _, err = run(*command, *options, flag, value)
        assert (status, flag in err) == (2, True)


def test_a_scenario_replays_from_the_same_warm_start_and_a_run_keeps_its_effort(tmp_path):
    case = read_case("three-plants-winter")
    first = Study(case, effort="quick").run(2, tmp_path, workers=1)
    study = Study(case)
    assert study.run(3, tmp_path, workers=1).settings["effort"] == "quick"
    gain = first.table[first.table["scenario"] == 1]["gain"].sum()
    assert study.replay(1).gain == pytest.approx(gain)
    assert "resumed" in set(study.replay(1).moves["kind"])
    with pytest.raises(InputError, match=r"other settings \(effort\)"):
        Study(case, effort="normal").run(3, tmp_path, workers=1)


def test_an_owner_is_asked_about_several_positions_in_one_message():
    model, sizes = Negotiation("three-plants-summer"), []
    ask = model.broker.ask

    def counting(owner, asked):
        answers = ask(owner, asked)
        if isinstance(asked[0], Appraise):
            sizes.append(sum(isinstance(answer, Appraisal) for answer in answers))
        return answers

    model.broker.ask = counting
    model.step()
    assert max(sizes) > 2
