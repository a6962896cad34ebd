from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tailrace import InputError, control, figures, negotiate, plot, random_river, read_case, save
from tailrace.planning.mpc.quadratic_program import QuadraticProgram

COLUMBIA = read_case("mid-columbia")


def by_plant(result, column, run="controlled"):
    rows = result.steps[result.steps["run"] == run]
    return rows.pivot_table(column, "step", "plant", dropna=False)


def assert_conserves_water(result, before_m3s):
    """Route the releases again, by the travel times of the case."""
    minutes = result.settings["step_minutes"]
    for run in ("controlled", "baseline"):
        release, inflow, volume = (
            by_plant(result, c, run) for c in ("release_m3s", "inflow_m3s", "volume_m3")
        )
        kept = inflow - release
        for plant in (plant for plant in result.case.plants if plant.downstream):
            sent = release.index - plant.delay_hours * 60 / minutes
            flows = np.r_[before_m3s[plant.name], release[plant.name]]
            kept[plant.downstream] += np.interp(sent, np.arange(-1, len(release)), flows)
        for plant in result.case.plants:
            stored = (plant.volume.initial if plant.volume else 0) + 60 * minutes * kept[
                plant.name
            ].cumsum()
            slack_m3 = 1e-4 * 60 * minutes * release[plant.name].max()
            assert volume[plant.name].to_numpy() == pytest.approx(stored.to_numpy(), abs=slack_m3)


@pytest.fixture(scope="module")
def five_days():
    return control(COLUMBIA)


@pytest.mark.slow
def test_five_days_of_seven_dams_save_water_within_every_limit(five_days):
    assert five_days.events.empty and five_days.settings["hours"] == 120
    assert five_days.water_saved > 0.002
    assert by_plant(five_days, "power_mw").sum(axis=1).to_numpy() == pytest.approx(
        COLUMBIA.load, abs=0.1
    )
    level = by_plant(five_days, "level_m")
    for plant in COLUMBIA.plants:
        low, high = plant.level.elevation
        assert low < level[plant.name].min() and level[plant.name].max() <= high
    assert by_plant(five_days, "release_m3s")["Priest Rapids"].min() >= 1900
    assert_conserves_water(five_days, dict.fromkeys(level, 2600))


@pytest.mark.slow
def test_the_saving_is_the_thesis_net_stored_energy(five_days):
    """Eq 2.32 from the last volumes. It leaves out the water on its way, which is alike in both."""
    names = [plant.name for plant in COLUMBIA.plants]
    more_m3 = (
        by_plant(five_days, "volume_m3") - by_plant(five_days, "volume_m3", "baseline")
    ).iloc[-1]
    per_m3 = by_plant(five_days, "power_mw").sum() / by_plant(five_days, "release_m3s").sum() / 3600
    net_mwh = per_m3[names] @ more_m3[names].cumsum()
    assert five_days.water_saved == pytest.approx(net_mwh / (sum(COLUMBIA.load) / 12), rel=0.15)


@pytest.mark.slow
def test_the_simulator_has_the_true_head_with_the_pond_below(five_days):
    level, release, head = (by_plant(five_days, c) for c in ("level_m", "release_m3s", "head_m"))
    mean = level.rolling(2).mean()[1:]
    tailwater = 237.1 + 3.6 * release["Chief Joseph"][1:] / 8000 + 0.6 * (mean["Wells"] - 236.5)
    assert head["Chief Joseph"][1:].to_numpy() == pytest.approx(
        (mean["Chief Joseph"] - tailwater).to_numpy()
    )


@pytest.mark.parametrize("seed", range(4))
def test_any_river_conserves_water_and_keeps_its_ponds(seed):
    case = random_river(seed)
    case = case.replace(plants=[p.replace(release={"initial": 3}) for p in case.plants], load=12)
    result = control(case, hours=12, step_minutes=20, horizon=12, error=0.2, seed=seed)
    assert_conserves_water(result, {plant.name: 3 for plant in case.plants})
    assert not set(result.events["kind"]) & {"level", "solver"}


@pytest.mark.parametrize("load_mw", [0, 40_000])
@pytest.mark.slow
def test_a_load_that_cannot_be_met_gives_way_to_the_water(run, load_mw):
    ponds = [
        plant.replace(volume={"initial": 0.03 * plant.volume.max}) for plant in COLUMBIA.plants
    ]
    Path("c.toml").write_text(COLUMBIA.replace(plants=ponds, load=load_mw).to_toml())
    status, out, _ = run("control", "c.toml", "--hours", 6, "--out", "r")
    steps = pd.read_csv("r/steps.csv").query("run == 'controlled'")
    assert status == 0 and steps["volume_m3"].min() >= 0
    assert steps.query("plant == 'Priest Rapids'")["release_m3s"].min() >= 1900 - 1e-6
    assert ("The load could not be met" in out) == (load_mw > 0)
    assert load_mw or steps["power_mw"].max() < 0.01


def test_a_failing_solver_is_reported_and_the_run_goes_on(monkeypatch):
    real, calls = QuadraticProgram.solve, iter(range(100))
    monkeypatch.setattr(
        QuadraticProgram, "solve", lambda *given: real(*given) if 0 < next(calls) < 5 else None
    )
    result = control(COLUMBIA, hours=3, horizon=6)
    events = result.events.set_index("kind")
    assert events.loc["solver", ["steps", "first"]].tolist() == [32, 0]
    assert not {"level", "flow", "load"} & set(events.index)


def test_with_no_error_an_agreement_is_kept_to_the_cent(two_plants):
    result = control(two_plants, follow=negotiate(two_plants, "pairwise"), error=0)
    owners = result.owners.query("run == 'controlled'")
    assert owners["income"].to_numpy() == pytest.approx([92.5, 77.5], abs=0.1)
    assert result.deliveries["controlled"].to_numpy() == pytest.approx([1], abs=2e-3)


def test_looking_ahead_delivers_more_and_what_is_metered_is_settled_by_the_tariff(summer):
    result = control(summer.case, follow=summer, error=0.05)
    assert (result.deliveries["controlled"] > result.deliveries["baseline"] + 0.02).all()
    owners = result.owners.set_index(["run", "owner"])
    assert owners["net_payments"].groupby("run").sum().to_numpy() == pytest.approx([0, 0], abs=1e-6)
    hourly = by_plant(result, "release_m3s", "baseline")["upper"].to_numpy().reshape(24, 12).mean(1)
    due = summer.agreed.plants["upper"].release_m3s
    part = np.minimum(hourly, due).sum() / due.sum()
    assert result.deliveries["baseline"][0] == pytest.approx(part)
    tariff, more_m3 = summer.tariffs.iloc[0], 3600 * (hourly - due)
    deviation = more_m3 @ tariff["price_per_m3"] - tariff["charge_per_m3"] * np.abs(more_m3).sum()
    paid = owners["net_payments"]["baseline", "Highland"]
    assert paid == pytest.approx(tariff["fee"] + deviation)
    for name, figure in figures(result).items():
        assert plot(result, name, ax=figure.add_subplot()).get_ylabel()


def test_a_load_is_read_in_its_unit_and_its_own_steps(run):
    Path("load.csv").write_text(
        "Time (UTC);Load (GW)\n2025-01-01 00:00;6,0\n2025-01-01 00:30;6,2\n"
    )
    assert run("control", "mid-columbia", "--load", "load.csv", "--out", "r")[0] == 0
    made = pd.read_csv("r/steps.csv").query("run == 'controlled'").groupby("step")["power_mw"].sum()
    assert made.to_numpy() == pytest.approx([6000] * 6 + [6200] * 6, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "Name a CASE"),
        (("two-plants",), "nothing to follow"),
        (("five-reservoirs", "--load", "bare.csv"), "several outlets to a reservoir"),
        (("mid-columbia", "--hours", 500), "covers 120 h"),
        (("mid-columbia", "--error", 5), "0.02 is 2 %"),
        (("mid-columbia", "--horizon", 10**6), "use 1 to 1,428"),
        (("mid-columbia", "--step-minutes", 0.1), "may have 1 to 20,000"),
        (("mid-columbia", "--load", "flow.csv"), "not a power"),
        (("mid-columbia", "--follow", "deal"), "absent or lies elsewhere"),
        (("--follow", "deal", "--step-minutes", 7), "does not divide"),
        (("--follow", "deal", "--load", "bare.csv"), "Leave out --load"),
    ],
)
def test_a_refusal_names_its_cure(run, two_plants, arguments, words):
    Path("bare.csv").write_text("5\n6\n")
    Path("flow.csv").write_text("Flow (m3/s)\n5\n6\n")
    if "deal" in arguments:
        save(negotiate(two_plants, "pairwise"), "deal")
    status, _, err = run("control", *arguments)
    assert (status, words in err) == (2, True), err


def test_only_an_agreement_can_be_followed(summer):
    with pytest.raises(InputError, match="no agreement"):
        control(COLUMBIA, follow=summer.agreed)


@pytest.mark.slow
def test_a_release_beyond_the_promise_goes_through_the_turbines(summer):
    result = control(summer.case, follow=summer, error=0)
    release, spill = (
        by_plant(result, n, "controlled")["upper"] for n in ("release_m3s", "spill_m3s")
    )
    assert release.iloc[0] > summer.agreed.plants["upper"].release_m3s[0] + 5
    assert spill[release > 7].max() < 0.01
