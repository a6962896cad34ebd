import numpy as np
import pandas as pd
import pytest
from audit import assert_sound
from seasons import WEEK_S, random_valley

from tailrace import (
    Case,
    InputError,
    TailraceWarning,
    figures,
    negotiate,
    optimum,
    plot,
    read_case,
    read_series,
    save,
    schedule,
    season,
    with_water_values,
)
from tailrace.app.result_kinds import KINDS
from tailrace.planning.sddp.head_sensitivity import Evaluation
from tailrace.river.case.keys.season_keys import fitted_prices, weekly_years
from tailrace.scenarios.season import solving
from tailrace.scenarios.season.with_water_values import marginal_values

SHORT = read_case("snow-river").replace(season={"weeks": 8, "outcomes": 3})


@pytest.fixture(scope="module")
def winter():
    return season(SHORT, max_iterations=4, workers=1)


@pytest.mark.slow
def test_the_head_aware_policy_keeps_more_water_and_earns_more():
    lake = SHORT.plant("Lake").replace(downstream=None, season={"inflow": 15})
    one_price = {"states": None, "transition": None}
    result = season(
        SHORT.replace(plants=[lake], season={"weeks": 104, "prices": one_price}), workers=1
    )
    assert result.policies.query("used")["head_weight"].tolist() == [1]
    change = result.heads.set_index("figure")
    assert (
        change.loc[["income", "income_and_stored", "energy_mwh", "fill_percent"], "low"] > 0
    ).all()
    lake = result.water_values.query("plant == 'Lake'").pivot_table("per_m3", "volume_m3", "week")
    assert (lake.diff().dropna() <= 1e-12).all(axis=None)
    assert lake[10].median() > lake[23].median()


def test_a_head_price_that_loses_is_halved_and_then_left_out(monkeypatch):
    monkeypatch.setattr(Evaluation, "head_price", lambda _: np.ones((3, 8)))
    policies = season(SHORT, by_owner=False, max_iterations=2).policies
    assert policies["head_weight"].tolist() == [0, 1, 0.5, 0.25]
    assert policies["used"].tolist() == [True, False, False, False]


def test_a_dry_year_is_priced_and_reported():
    data = random_valley(0)
    data["plants"][0] |= {"release": {"min": 500}}
    data["plants"][1] |= {"inflow": -900, "season": {}}
    found = season(Case(**data), max_iterations=2).shortfalls.set_index("plant")
    assert found.loc["p0", "chance"] == found.loc["p1", "chance"] == 1
    assert found.loc["p0", "short_m3"] > 400 * WEEK_S * data["season"]["weeks"]


def test_a_reservoir_with_several_outlets_is_valued():
    history = random_valley(0)["season"]["history"]
    case = read_case("five-reservoirs").replace(season={"weeks": 4, "history": history})
    result = season(case)
    assert result.converged and set(result.water_values["plant"]) == set("ABCDE")


@pytest.mark.slow
def test_the_result_is_the_same_for_any_workers_and_order(winter, monkeypatch):
    monkeypatch.setattr(solving, "_WORTH_A_POOL", 0)
    other = season(SHORT.replace(plants=SHORT.plants[::-1]), max_iterations=4, workers=2)
    assert KINDS.as_json(other) | {"case": None} == KINDS.as_json(winter) | {"case": None}
    assert other.cuts.equals(winter.cuts)


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_result(winter, tmp_path):
    said = []

    def interrupted(text):
        said.append(text)
        if len(said) == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        season(SHORT, max_iterations=4, folder=tmp_path, progress=interrupted)
    with pytest.raises(InputError, match=r"other settings \(seed\)"):
        season(SHORT, seed=1, folder=tmp_path)
    resumed = season(SHORT, max_iterations=4, folder=tmp_path, progress=said.append)
    assert "head-aware, iteration 3" in said[6]
    assert KINDS.as_json(resumed) == KINDS.as_json(winter)
    next(tmp_path.glob("parts/*")).write_bytes(b"PK")
    with pytest.warns(TailraceWarning, match="damaged"):
        mended = season(SHORT, max_iterations=4, folder=tmp_path)
    assert KINDS.as_json(mended) == KINDS.as_json(winter)


def test_an_owner_ignores_what_its_water_makes_below(winter):
    summit = winter.externality.query("plant == 'Summit'")
    assert (summit["gap_per_m3"] > 0.3 * summit["own_per_m3"]).all()
    shared = (summit["own_per_m3"] + summit["below_per_m3"]).to_numpy()
    assert shared == pytest.approx(summit["river_per_m3"].to_numpy(), rel=0.1)


def test_a_day_with_water_values_is_sound_and_accounts_for_them(winter):
    case = with_water_values(SHORT, winter, 2)
    result, own = negotiate(case), marginal_values(SHORT, winter, 2)["own"]
    assert_sound(result)
    for outcome in (result.alone, result.agreed):
        summit, lake = (outcome.plants[name] for name in ("Summit", "Lake"))
        drawn_m3 = [np.diff(plan.volume_m3[[0, -1]])[0] for plan in (summit, lake)]
        assert drawn_m3[0] < -1e5
        assert summit.accounts["stored"] == pytest.approx(own["Summit"] * drawn_m3[0], rel=0.02)
        above = winter.stored_above.set_index("week")["per_m3"][2] * drawn_m3[0]
        assert lake.accounts["stored"] == pytest.approx(own["Lake"] * drawn_m3[1] + above, rel=0.02)


@pytest.mark.parametrize("mechanism", ["chain", "pairwise"])
@pytest.mark.parametrize("boundary", ["cyclic", "open"])
def test_the_plant_below_pays_for_water_to_be_kept(two_plants, mechanism, boundary):
    """The upper plant would sell both hours of water. The lower one values them at 90 each."""
    curve = {"volume": [0, 7200], "value": [0, 60]}
    case = two_plants.replace(boundary=boundary)
    case = case.replace_plant("upper", volume={"final": None, "final_value": curve})
    case = case.replace_plant("lower", above_value=90 / 3600)
    result = negotiate(case, mechanism)
    assert_sound(result)
    assert result.alone.plants["lower"].accounts["stored"] == pytest.approx(-180)
    assert result.gain > 0
    assert mechanism == "pairwise" or result.agreed.total == pytest.approx(0)
    assert optimum(case, start=None).bound == pytest.approx(0, abs=1e-6)


def test_a_value_for_water_above_equals_one_on_the_reservoir_itself(two_plants):
    def upper(worth):
        curve = {"volume": [0, 7200], "value": [0, worth]}
        return two_plants.replace_plant("upper", volume={"final": None, "final_value": curve})

    below = upper(60).replace_plant("lower", above_value=52 / 3600)
    assert negotiate(below).agreed.total == pytest.approx(optimum(upper(164)).optimum.total)
    assert schedule(below).alone.plants["upper"].revenue == pytest.approx(30)


@pytest.mark.slow
def test_the_command_shows_cash_stored_value_and_the_externality(run, winter):
    save(winter, "values")
    status, out, _ = run("negotiate", "snow-river", "--water-values", "values", "--week", 2)
    assert status == 0 and "Stored agreed" in out and "Externality" in out
    for arguments, words in (
        (("snow-river", "--water-values", "values", "--week", 9), "from week 1 to week 8"),
        (("snow-river", "--water-values", "values"), "go together"),
        (("two-plants", "--water-values", "values", "--week", 2), "on this one"),
    ):
        status, _, err = run("negotiate", *arguments)
        assert (status, words in err) == (2, True)


def test_every_figure_can_be_drawn_alone(winter):
    drawn = figures(winter)
    assert len(drawn) == 5
    for name in drawn:
        assert plot(winter, name, ax=drawn[name].add_subplot()).get_ylabel()


def flows(folder, first, last, step="D", blank=slice(0)):
    days = pd.date_range(first, last, freq=step)
    values = pd.Series(10 + 8 * np.sin(days.day_of_year / 58) + days.year % 3, days)
    values[blank] = np.nan
    values.to_csv(folder / "flows.csv", index_label="Date (UTC)", header=["Flow (m3/s)"])
    return values, folder / "flows.csv"


def test_a_history_is_the_weekly_means_of_its_whole_years(tmp_path):
    values, file = flows(tmp_path, "2003-10-01", "2009-03-31")
    found = weekly_years(read_series(file))
    whole = values["2004":"2008"]
    means = whole.groupby(
        [whole.index.year, np.minimum((whole.index.day_of_year - 1) // 7, 51)]
    ).mean()
    assert (found["first_year"], np.ravel(found["flow"])) == (2004, pytest.approx(means, abs=1e-4))


@pytest.mark.parametrize(
    ("last", "blank", "words"),
    [
        ("2002-06-30", slice(0), "covers 2000-01-01 to 2001-12-31.*needs 5"),
        ("2000-06-30", slice(0), "2000-01-01 to 2000-06-30, which holds no whole year"),
        ("2009-12-31", slice("2004-02-27", "2004-03-09"), "gaps: 2004-02-27 to 2004-03-09.*`fill="),
    ],
)
def test_a_short_or_broken_history_says_so_with_its_dates(tmp_path, last, blank, words):
    with pytest.raises(InputError, match=words):
        season(SHORT, read_series(flows(tmp_path, "2000-01-01", last, blank=blank)[1]))


def test_a_negative_week_of_history_is_taken_as_nothing(tmp_path):
    values, file = flows(tmp_path, "2000-01-01", "2000-12-31")
    (values - 6).to_csv(file, index_label="Date (UTC)", header=["Flow (m3/s)"])
    with pytest.warns(TailraceWarning, match="negative"):
        assert np.min(weekly_years(read_series(file))["flow"]) == 0


def test_a_chain_is_fitted_to_a_year_of_prices(tmp_path):
    hours = pd.date_range("2023-01-01", "2024-12-31 23:00", freq="h")
    market = np.array([0.7, 1, 1.3])[np.arange(len(hours)) // (168 * 5) % 3]
    price = (50 + 15 * np.cos(2 * np.pi * hours.day_of_year / 365)) * market
    price = pd.Series(price * np.where(hours.hour < 6, 0.7, 1.1), hours)
    price.to_csv(tmp_path / "p.csv", index_label="Time (UTC)", header=["EUR/MWh"])
    found = fitted_prices(read_series(tmp_path / "p.csv"))
    assert (found["mean"][0], found["mean"][26]) == pytest.approx((65, 35), abs=2)
    assert found["states"] == pytest.approx([0.7, 1, 1.3], abs=0.03)
    assert np.diag(found["transition"]) == pytest.approx(0.8, abs=0.05)
    assert found["block_factor"] == pytest.approx([0.7, 1.1, 1.1], abs=0.02)
    price[:"2023-06-30"].to_csv(tmp_path / "p.csv", index_label="Time (UTC)", header=["EUR/MWh"])
    with pytest.raises(InputError, match="2023-01-01 to 2023-06-30, which is 25 weeks"):
        season(SHORT, prices=read_series(tmp_path / "p.csv"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"weeks": 9999}, "season: weeks is 9,999. Use 1 to 520"),
        ({"prices": {"mean": [1, 2]}}, "season.prices.mean: it has 2 values"),
        ({"prices": {"states": [1, 2, 3]}}, "transition needs 3 lists of 3"),
        ({"prices": {"transition": [[0.9, 0.2], [0.1, 0.9]]}}, "list 1 sums to 1.1"),
        ({"prices": {"block_hours": [8, 16]}}, "sum to 24"),
        ({"history": "absent.csv"}, "season.history: absent.csv: no such file"),
        ({"history": None}, "plant 'Summit': its inflow has no history"),
    ],
)
def test_a_fault_in_the_season_table_names_its_key(keys, words):
    with pytest.raises(InputError, match=words):
        season(SHORT.replace(season=keys))


@pytest.mark.slow
def test_an_owner_counts_its_own_plants_beyond_another_owners(winter):
    case = SHORT.replace_plant("Mill", owner="Highland")
    result = season(case, max_iterations=4, workers=1)
    summit = result.externality.query("plant == 'Summit'").set_index("week")
    lake, mill = (result.stored_above.query(f"plant == '{n}'")["per_m3"] for n in ("Lake", "Mill"))
    assert summit["below_per_m3"].to_numpy() == pytest.approx(lake)
    without_mill = winter.externality.query("plant == 'Summit'").set_index("week")["own_per_m3"]
    assert (summit["own_per_m3"] - without_mill).to_numpy() == pytest.approx(mill, rel=0.25)
    shared = (summit["own_per_m3"] + summit["below_per_m3"]).to_numpy()
    assert shared == pytest.approx(summit["river_per_m3"].to_numpy(), rel=0.1)
    own = marginal_values(case, result, 1)["own"]["Summit"]
    assert own == pytest.approx(summit["own_per_m3"][1], rel=0.1)
    day = case.replace_plant("Mill", release=None)  # Lake alone would starve its least flow
    assert_sound(negotiate(with_water_values(day, result, 1)))


def test_a_history_of_52_rows_a_year_is_read_as_it_is(tmp_path):
    values = np.random.default_rng(0).uniform(1, 9, (5, 52)).round(2)
    days = np.concatenate([pd.date_range(str(y), periods=52, freq="7D") for y in range(2000, 2005)])
    pd.Series(values.ravel(), days).to_csv(tmp_path / "h.csv", index_label="Date (UTC)")
    assert weekly_years(read_series(tmp_path / "h.csv"))["flow"] == pytest.approx(values)


def test_a_history_with_a_code_or_with_no_water_is_pointed_out(tmp_path):
    values, file = flows(tmp_path, "2000-01-01", "2004-12-31")
    values["2003-05-16"] = 9_999_999
    values.to_csv(file, index_label="Date (UTC)")
    with pytest.warns(TailraceWarning, match="2003-05-16 is 9,999,999"):
        weekly_years(read_series(file))
    (0 * values).to_csv(file, index_label="Date (UTC)")
    with pytest.raises(InputError, match="no flow is above 0"):
        weekly_years(read_series(file))


def test_the_inflow_model_that_a_short_history_is_advised_takes_it(tmp_path):
    history = read_series(flows(tmp_path, "2000-01-01", "2002-12-31")[1])
    with pytest.raises(InputError, match='inflow_model = "historical"'):
        season(SHORT, history)
    advised = SHORT.replace(season={"inflow_model": "historical", "weeks": 2})
    assert season(advised, history, by_owner=False, max_iterations=1).bound > 0
