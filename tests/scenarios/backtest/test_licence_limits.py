"""Breaches of licence limits, on invented rivers whose water balance can be done by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import tailrace
from tailrace import Case, StandingTerms, backtest
from tailrace.app.description import Table, in_short
from tailrace.core.results import frame
from tailrace.scenarios.backtest.accounts.licence_limits import licence_limits
from tailrace.scenarios.backtest.accounts.water_balance import WaterBalance
from tailrace.scenarios.backtest.backtest_result import TABLES
from tests.support.long_runs import STEP_M3, peaking_river, turbines

NO_SCHEDULE = "No schedule could keep"


def one_day(lake=(), mill=()):
    """Alone, the lake releases the day's 4 steps of water in the dearest step, and none else."""
    prices = {"energy": [10, 20, 90, 30]}
    return peaking_river(
        1, {"delay_hours": 0, **dict(lake)}, {"units": turbines(4), **dict(mill)}, prices=prices
    )


def terms_with(**limit):
    sale = {"plant": "lake", "seller": "Up", "buyer": "Down"}
    return StandingTerms(releases=[sale | {"limits": [limit], "breach_charge": 1}])


def sentences(result):
    return tailrace.describe(result).sentences


def test_terms_that_keep_a_limit_are_not_reported_only_as_a_loss():
    result = backtest(one_day(mill={"release": {"min": 1}}), terms=terms_with(floor=1))
    breach, gain = sentences(result)[:2]
    assert breach == (
        "The standing terms avoid a breach: mill is below its minimum release for 18 h alone "
        "(by up to 1 m³/s), and never with them."
    )
    # Each plant sells 6 MWh at each of the four prices, in place of 24 MWh at 90.
    assert gain.startswith("The standing terms lose 2,520 EUR") and "no cost on a breach" in gain
    assert NO_SCHEDULE not in tailrace.report(result)


def test_terms_that_break_a_limit_are_said_to_cause_that():
    """A cap of 2 m³/s moves half of the peak to the last step, when the mill may pass only 1."""
    mill = {"release": {"max": [4, 4, 4, 1], "max_price": 0.001}}
    first = sentences(backtest(one_day(mill=mill), terms=terms_with(cap=2)))[0]
    assert first == (
        "The standing terms cause a breach: mill is above its maximum release for 6 h with them "
        "(by up to 1 m³/s), and never alone. The limit has a price, and the sums count its cost: "
        "21.60 EUR with them."
    )


def test_a_limit_with_a_price_is_broken_all_the_same():
    case = one_day(mill={"release": {"min": 1, "min_price": 0.01}})
    result = backtest(case, terms=terms_with(floor=1))
    (row,) = licence_limits(result).itertuples()
    assert result.breaches.empty and row.priced
    assert (row.effect, row.alone_hours, row.agreed_hours, row.alone_worst) == ("avoid", 18, 0, 1)
    assert row.alone_cost == pytest.approx(3 * STEP_M3 * 0.01)
    assert "no cost" not in " ".join(sentences(result))


def test_a_limit_that_the_neighbour_could_have_kept_is_not_called_impossible():
    """A cap that never binds leaves the breach in both runs, though a steady release keeps it."""
    result = backtest(one_day(mill={"release": {"min": 1}}), terms=terms_with(cap=4))
    first = sentences(result)[0]
    assert "do not prevent a breach" in first and NO_SCHEDULE not in first


def test_a_limit_for_which_there_is_no_water_is_called_impossible():
    """The lake has 6 steps of water and gets 4 more, and the mill would need 12."""
    result = backtest(one_day(mill={"release": {"min": 3}}), terms=terms_with(cap=4))
    assert f"{NO_SCHEDULE} it throughout: there is too little water" in sentences(result)[0]


def test_a_missed_final_volume_is_no_licence_limit(monkeypatch):
    volume = {"max": 12 * STEP_M3, "initial": 0, "final_min": 6 * STEP_M3}
    result = backtest(one_day(lake={"volume": volume}))
    monkeypatch.delattr(Case, "compile")  # with nothing broken, nothing is worked out
    assert licence_limits(result).empty
    remarks = tailrace.describe(result).sections["Remarks"]
    assert "The run alone misses the final volume of lake by 43,200 m³." in remarks


def test_the_worst_news_comes_first_and_a_table_has_the_rest():
    rows = [
        ("alone", "lake", "release.min", 0, 1, 1, "m³/s"),
        ("alone", "lake", "release.ramp", 0, 2, 1, "m³/s"),
        ("agreed", "lake", "release.ramp", 0, 1, 2, "m³/s"),
        ("alone", "lake", "must_run", 0, 2, 1, "units"),
        ("agreed", "lake", "must_run", 0, 1, 1, "units"),
        ("alone", "mill", "release.ramp", 0, 1, 1, "m³/s"),
        ("agreed", "mill", "release.ramp", 0, 1, 1, "m³/s"),
        ("agreed", "mill", "release.ramp", 2, 1, 1, "m³/s"),
        ("agreed", "mill", "release.max", 3, 1, 1, "m³/s"),
    ]
    result = replace(backtest(one_day()), breaches=frame(rows, TABLES["breaches"]))
    effects = ["cause", "lengthen", "shorten but deepen", "avoid", "shorten"]
    assert licence_limits(result)["effect"].tolist() == effects
    description = tailrace.describe(result)
    assert description.sentences[4] == "Of the breaches of 1 more limit, they ease or avoid 1."
    (table,) = in_short(description.sections["Licence limits"])
    assert isinstance(table, Table)
    assert table.rows[0] == ["mill", "maximum release", "day 1 18:00", "kept", "6 h, 1 m³/s"]


def test_a_search_that_finds_no_money_still_names_the_limit():
    result = tailrace.contract(one_day(mill={"release": {"min": 1}}), workers=1)
    first, second, *_ = sentences(result)
    assert result.terms is None and "mill is below its minimum release for 18 h alone" in first
    assert second.startswith("No terms gain money")


@pytest.mark.parametrize(
    ("lake", "mill", "limit", "ruled_out"),
    [
        ({}, {"release": {"min": 2.5}}, "release.min", False),  # just the 10 steps of water
        ({}, {"release": {"min": 2.6}}, "release.min", True),
        ({"delay_hours": 6}, {"release": {"min": 0.1}}, "release.min", True),  # an empty reach
        # The lake can carry only 12 steps of an early flood into the drought.
        ({"inflow": [50, 0, 0, 0]}, {"release": {"min": 4}}, "release.min", False),
        ({"inflow": [50, 0, 0, 0]}, {"release": {"min": 4.1}}, "release.min", True),
        # Drawn down beforehand, it holds 12 steps of a late flood.
        ({"inflow": [0, 0, 0, 15]}, {"release": {"max": 3}}, "release.max", False),
        ({"inflow": [0, 0, 0, 15.1]}, {"release": {"max": 3}}, "release.max", True),
        ({}, {"inflow": -2.5}, "withdrawal", False),
        ({}, {"inflow": -2.6}, "withdrawal", True),
    ],
)
def test_the_water_balance_draws_the_line_where_the_water_ends(lake, mill, limit, ruled_out):
    assert WaterBalance(one_day(lake, mill).compile()).rules_out("mill", limit) is ruled_out


def random_river(rng, limit, steps=8):
    """Two lakes that feed a pond, whose limit is drawn near what the water allows."""
    plants = [
        {
            "name": name,
            "inflow": rng.choice([0, 0, 1, 5], steps).tolist(),
            "volume": {"max": 3600 * size, "initial": 3600 * size * rng.random()},
            "units": turbines(4),
        }
        for name, size in zip(("a", "b", "pond"), rng.integers(1, 6, 3).tolist(), strict=True)
    ]
    for plant in plants[:2]:
        plant |= {"downstream": "pond", "delay_hours": float(rng.choice([0, 1, 1.5]))}
    pond = plants[2]
    if limit == "volume.min":
        pond["volume"] = {"max": 3600 * 60, "initial": 0, "final_min": 0}
        pond["volume"]["min"] = (3600 * np.arange(steps) * rng.uniform(1, 7)).tolist()
    else:
        pond["release"] = {limit.removeprefix("release."): rng.uniform(1, 8)}
    prices = {"energy": [1] * steps}
    return Case(prices=prices, plants=plants, boundary="open", flow_step=0.1).compile()


def is_feasible(model):
    """Ask a linear program in the releases, with an explicit matrix of delays."""
    steps, names = model.time.steps, list(model.sites)
    summing = np.tril(np.ones((steps, steps)))
    rows, limits, bounds = [], [], []
    for name, site in model.sites.items():
        net = {each: np.zeros((steps, steps)) for each in names} | {name: -np.eye(steps)}
        for above in model.river.above[name]:
            lags = model.river.reach[above].lags
            net[above] = sum(share * np.eye(steps, k=-lag) for lag, share in lags)
        change = summing @ np.hstack([net[each] for each in names])
        untouched = site.initial_m3 / 3600 + summing @ site.reservoir.inflow_m3s
        rows += [change, -change]
        limits += [site.reservoir.max_m3 / 3600 - untouched]
        limits += [untouched - site.reservoir.min_m3 / 3600]
        bounds += zip(site.outlet.min_m3s, site.outlet.max_m3s, strict=True)
    answer = linprog(np.zeros(len(bounds)), np.vstack(rows), np.hstack(limits), bounds=bounds)
    return answer.status == 0


@pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")
@pytest.mark.parametrize("limit", ["release.min", "release.max", "volume.min"])
def test_nothing_is_ruled_out_that_a_linear_program_can_do(limit):
    rng = np.random.default_rng(0)
    models = [random_river(rng, limit) for _ in range(60)]
    proven = np.array([WaterBalance(model).rules_out("pond", limit) for model in models])
    feasible = np.array([is_feasible(model) for model in models])
    assert feasible.sum() >= 10 and not (proven & feasible).any()
    assert proven.sum() >= 0.9 * (~feasible).sum() >= 9
