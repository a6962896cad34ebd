"""Dates on a case, and limits that follow them."""

import numpy as np
import pytest

from tailrace import Case, InputError, TailraceWarning, negotiate, optimum, schedule
from tailrace.river.case.calendar.applying import weekly_min_release
from tailrace.scenarios.runs.digests import case_digest

LAKE = {"name": "p", "inflow": 10, "max_mw": 20, "max_flow": 20}
LAKE |= {"level": {"min": 100, "max": 110, "initial": 105, "area": "10 ha"}}
SUMMER = {"from": "15 May", "to": "30 September", "min_release": "12 m3/s"}


def river(start, *limits, steps=48, minutes=60, **keys):
    return Case(
        start=start,
        timezone="Europe/Oslo",
        step_minutes=minutes,
        flow_step=1,
        prices={"energy": 40 + 20 * np.sin(np.arange(steps))},
        plants=[LAKE | {"limits": list(limits), **keys}],
    )


def site(case):
    return case.compile().sites[case.plants[0].name]


@pytest.mark.parametrize(
    ("start", "when", "steps"),
    [
        ("2025-05-14", SUMMER, range(24, 48)),
        ("2031-09-30", SUMMER, range(24)),
        ("2025-05-14T22:00:00Z", SUMMER, range(48)),
        ("2024-12-31", {"from": "1.1.", "to": "Feb"}, range(24, 48)),
        ("2024-02-29", {"from": "Nov 1", "to": "28 Feb"}, range(24)),
        ("2025-06-01", {"from": "2025-06-01 05:30", "to": "2025-06-01 08:00"}, [5, 6, 7]),
        ("2025-06-01", {"to": "01.06.2025"}, range(24)),
        ("2026-06-01", {"from": "2025-06-01", "to": "2025-06-02"}, []),
        ("2025-06-01", {"weekdays": "Mon-Fri", "hours": "06-08, 23-01"}, [24, 30, 31, 47]),
        ("2025-06-01", {"weekdays": "weekends"}, range(24)),
        ("2025-03-30", {"hours": "06-07"}, [5, 29]),
        ("2025-10-26", {"weekdays": ["Sun"]}, range(25)),
    ],
)
def test_a_limit_holds_on_the_local_clock(start, when, steps):
    floor = site(river(start, when | {"min_release": 12})).release.floor
    assert np.flatnonzero(floor == 12).tolist() == list(steps)


def test_a_limit_replaces_the_usual_one_and_the_stricter_of_two_holds():
    rows = {"hours": "01-03", "min_release": 2}, {"hours": "02-04", "min_release": 3}
    case = river("2025-01-01", *rows, steps=5, release={"min": 5})
    assert site(case).release.floor.tolist() == [5, 2, 3, 3, 5]


def test_a_long_step_keeps_a_limit_on_any_part_of_it():
    case = river(
        "2025-06-06", {"weekdays": "Sat", "hours": "10-11", "max_release": 4}, steps=3, minutes=1440
    )
    assert site(case).release.ceiling.tolist() == [np.inf, 4, np.inf]


def test_agents_and_planner_keep_the_limits_and_agree_with_plain_series():
    rows = (
        {"hours": "00-03", "min_release": 12},
        {"hours": "03-05", "max_release": 6},
        {"hours": "05-08", "min_level": 105.2},
        {"from": "2025-07-01 01:00", "to": "2025-07-01 02:00", "available": 0},
    )
    dated = river("2025-07-01", *rows, steps=10)
    plain = river(None, steps=10).replace_plant(
        "p",
        release={"min": [12] * 3 + [0] * 7, "max": [99] * 3 + [6] * 2 + [99] * 5},
        volume={"min": [0] * 5 + [520_000] * 3 + [0] * 2},
        units=[{"flow": [0, 20], "power": [0, 20], "available": [1, 0] + [1] * 8}],
    )
    dated, plain = (case.replace_plant("p", inflow=12) for case in (dated, plain))
    total = schedule(plain).alone.total
    assert negotiate(dated).agreed.total == pytest.approx(total)
    assert optimum(dated, start=None).optimum.total == pytest.approx(total)
    assert total < schedule(dated.replace_plant("p", limits=None)).alone.total - 1


def test_limits_apply_again_on_other_dates_and_horizons():
    case = Case.model_validate(river("2025-01-01", SUMMER).to_dict())
    longer = case.replace(start="2025-05-13", prices={"energy": [1] * 96})
    assert (site(case).release.floor.max(), site(longer).release.floor.sum()) == (0, 12 * 48)
    assert case_digest(case) != case_digest(case.replace(start="2025-06-01"))


def test_the_date_alone_does_not_change_a_runs_fingerprint(two_plants):
    dated = two_plants.replace(start="2025-06-01", timezone="UTC")
    assert case_digest(dated) == case_digest(two_plants)


def test_an_undated_case_asks_for_the_date(run, tmp_path):
    text = river(None, SUMMER | {"min_release": 5}, steps=4).to_toml()
    (tmp_path / "c.toml").write_text(text)
    assert "no date" in run("check", "c.toml")[1]
    status, _, err = run("schedule", "c.toml")
    assert status == 2 and "start = 2025-06-01" in err
    assert run("negotiate", "c.toml", "--day", "2025-06-01")[0] == 0
    (tmp_path / "c.toml").write_text(f"start = 2025-06-01\n{text}")
    assert "4 of 4" in run("check", "c.toml")[1]


def test_a_seasons_least_release_holds_in_a_dated_run_and_is_never_dropped_in_silence():
    keys = {"steps": 4, "season": {"min_release": [2] * 26 + [9] * 26}}
    assert schedule(river("2025-08-01", **keys)).alone.plants["p"].release_m3s.min() == 9
    with pytest.warns(TailraceWarning, match="season.min_release: it is left out"):
        assert schedule(river(None, **keys)).alone.plants["p"].release_m3s.min() < 2


def test_the_seasons_take_a_yearly_least_release_and_name_the_rest():
    case = river(None, SUMMER, {"weekdays": "Sun", "available": 0}, release={"min": 5})
    weekly, left = weekly_min_release(case.plants[0])
    assert (weekly[18:21].tolist(), left) == ([5, 11, 12], ["available"])


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({"from": "31 June", "to": "1 July"}, "from: '31 June' is not a day"),
        ({"from": "01/02/2025"}, "from: .*the day or the month"),
        ({"from": "15 May"}, "give both from and to"),
        ({"from": "2025-06-02", "to": "2025-06-01"}, "Swap them"),
        ({"hours": "6"}, "hours: .*no span"),
        ({"weekdays": "Mon-Xyz"}, "weekdays: "),
        ({"min_level": 120}, "min_level: 120 m is off"),
        ({"available": 0, "unit": "turbine"}, "Did you mean 'turbines'"),
        ({"available": 2}, "count is 1"),
        ({"max_release": 0.5}, "release.min: in step 0"),
    ],
)
def test_a_faulty_limit_is_named(limit, message):
    with pytest.raises(InputError, match=f"plant 'p', .*limit.*{message}"):
        river("2025-06-01", limit | {"min_release": 1})
