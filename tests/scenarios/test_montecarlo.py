import os
import signal
import subprocess
import sys
import time
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import psutil
import pytest
from described import said
from filelock import FileLock

from tailrace import (
    InputError,
    Study,
    TailraceWarning,
    __version__,
    load,
    negotiate,
    read_case,
    read_series,
    with_prices,
)

QUICK = {"idle_rounds": 1, "trials": 0}


def write_series(path, heading, start, values, hours=1):
    rows = [
        f"{start + timedelta(hours=n * hours):%Y-%m-%dT%H:%MZ},{value}"
        for n, value in enumerate(values)
    ]
    path.write_text("\n".join([f"Time,{heading}", *rows]))
    return path


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Forty invented days across the autumn clock change, with one value missing on the third."""
    rng, hours = np.random.default_rng(0), np.arange(40 * 24 + 1)
    prices = 40 + 25 * np.sin(hours * np.pi / 12) + rng.normal(0, 15, 41).repeat(24)[: len(hours)]
    prices = (
        (prices + rng.normal(0, 4, len(hours)) + 300 * (rng.random(len(hours)) < 0.005))
        .round(2)
        .tolist()
    )
    prices[60] = ""
    path = tmp_path_factory.mktemp("prices") / "p.csv"
    write_series(path, "Price (USD/MWh)", datetime(2024, 9, 30, 22, tzinfo=UTC), prices)
    return read_series(path, timezone="Europe/Oslo")


def test_every_day_of_a_history_is_run_and_a_gap_is_recorded(two_plants, year):
    study = Study(two_plants, year, parameters=QUICK)
    result = study.run(workers=1)
    assert (result.scenarios, result.failures["scenario"].tolist()) == (40, [2])
    assert "`fill=True`" in result.failures["error"][0]
    long_day, row = study.replay(26), result.table.query("scenario == 26")
    assert (long_day.case.steps, set(row["day"])) == (25, {"2024-10-27"})
    assert long_day.agreed.owners == dict(zip(row["owner"], row["income"], strict=True))


def test_the_summary_equals_plain_statistics(two_plants):
    result = Study(
        two_plants, parameters={**QUICK, "error": 0.3}, rules=["geometric", "loss-only"]
    ).run(40, workers=1)
    gains = np.sort(result.table.query("rule == 'geometric'").groupby("scenario")["gain"].sum())
    half = 2.0227 * gains.std(ddof=1) / 40**0.5
    assert result.gain["mean_high"] == pytest.approx(gains.mean() + half, rel=1e-4)
    assert result.gain["cvar05"] == pytest.approx(gains[:2].mean())
    assert result.gain["p95"] == pytest.approx(np.percentile(gains, 95))
    assert result.summary.query("rule == 'loss-only' and owner == 'Upper'")[
        "mean"
    ].item() == pytest.approx(0, abs=1e-9)


def draws(study, count=400):
    return np.array([study._job.draw(number)[0].prices for number in range(count)])


def test_the_generators_keep_what_they_promise(two_plants, year):
    smooth = draws(Study("three-plants-summer", parameters={"error": 0.07}), 5)
    forecast = np.array(Study("three-plants-summer")._job.case.prices.energy)
    assert np.abs(smooth / forecast - 1).mean(axis=1) == pytest.approx([0.07] * 5)
    history = Study(two_plants, year)._job.basis.table
    blocks = draws(Study(two_plants, year, "bootstrap"), 5).reshape(5, 4, 6)
    assert all(
        (history.reshape(-1, 4, 6)[:, n] == block).all(axis=1).any()
        for day in blocks
        for n, block in enumerate(day)
    )
    model = draws(Study(two_plants, year, "mean-reverting"))
    assert model.mean(axis=0) == pytest.approx(history.mean(axis=0), abs=4)
    assert model.std() == pytest.approx(history.std(), rel=0.1)
    assert model.min() < 0 and model.max() > 250


def test_inflow_is_correlated_with_price_or_paired_by_date(two_plants, year, tmp_path):
    job = Study(two_plants, inflow_spread=0.2, inflow_correlation=-0.7)._with_price_level()
    level, wet = np.transpose(
        [(prices.prices.mean(), np.log(flow)) for prices, flow in map(job.draw, range(600))]
    )
    assert (np.corrcoef(level, wet)[0, 1], wet.std()) == pytest.approx((-0.7, 0.2), abs=0.05)
    flows = write_series(
        tmp_path / "q.csv", "Flow (m3/s)", datetime(2024, 9, 29, 22, tzinfo=UTC), [1, 3, 2], 24
    )
    study = Study(two_plants, year, inflow=read_series(flows, timezone="UTC+2"))
    assert study._job.draw(0)[1] == pytest.approx([1.5] * 24)
    write_series(flows, "Flow (m3/s)", datetime(1990, 1, 1, tzinfo=UTC), [1, 3, 2], 24)
    with pytest.raises(InputError, match=r"1990-01-01 to 1990-01-03, and the prices 2024-10"):
        Study(two_plants, year, inflow=read_series(flows))


def test_hourly_flows_are_paired_with_the_prices_hours_in_any_zone(two_plants, year, tmp_path):
    first = datetime(2024, 9, 29, 22, tzinfo=UTC)  # a day before the prices begin
    flows = write_series(tmp_path / "q.csv", "Flow (m3/s)", first, range(1, 100), 1)
    study = Study(two_plants, year, inflow=read_series(flows, timezone="America/Denver"))
    assert study._job.draw(0)[1] == pytest.approx(np.arange(25, 49) / 50)


class Reversed:
    def prices(self, basis, number, rng):
        return 2 * basis.forecast[::-1]


@pytest.mark.parametrize(("indexed", "payment"), [(False, 12.5), (True, 25)])
def test_a_commitment_is_settled_on_the_prices_that_come(two_plants, indexed, payment):
    """Prices are 70, 80, 100, 60. The agreed hours are 0 and 1, and going alone's 1 and 2."""
    result = Study(two_plants, None, Reversed(), commit=True, indexed=indexed).run(1)
    assert result.table[["alone", "income"]].to_numpy().tolist() == [
        [180, 150 + payment],
        [160, 180 - payment],
    ]
    assert (result.owners["Upper"]["below_alone"], result.forecast_cost["mean"]) == (1, 10)


def test_a_drought_is_settled_and_never_dropped():
    case = read_case("five-owners").replace_plant("weir", release={"min": 1})
    study = Study(case, commit=True, inflow_spread=1.5, parameters=QUICK)
    result = study.run(6, workers=1)
    driest = result.table.loc[result.table["inflow_factor"].idxmin()]
    assert (result.failed, driest["shortfall_m3"] > 0) == (0, True)
    replayed = study.replay(int(driest["scenario"]))
    metered = {name: plan.release_m3s for name, plan in replayed.agreed.plants.items()}
    assert "deviation" in set(replayed.payments["kind"])
    assert replayed.payments.equals(negotiate(case, parameters=QUICK).settle(metered))


def test_a_days_prices_bring_their_currency(two_plants, tmp_path):
    (tmp_path / "p.csv").write_text("Price (NOK/MWh)\n300\n500\n400\n350\n")
    case, prices = two_plants.replace_plant("upper", start_cost=2), read_series(tmp_path / "p.csv")
    with pytest.raises(InputError, match="in NOK, but the case has sums in USD"):
        with_prices(case, prices)
    converted = with_prices(case, prices, rate=10)
    assert (converted.currency, converted.plant("upper").start_cost) == ("NOK", 20)


def test_a_folder_with_other_settings_or_in_use_is_left_as_it_is(two_plants, tmp_path):
    def contents():
        return {
            path: path.read_bytes() for path in tmp_path.rglob("*.*") if "lock" not in path.name
        }

    Study(two_plants, parameters=QUICK).run(2, tmp_path, workers=1)
    before = contents()
    with pytest.raises(InputError, match=r"other settings \(seed\)"):
        Study(two_plants, parameters=QUICK, seed=1).run(2, tmp_path)
    with FileLock(tmp_path / ".tailrace-run.lock"), pytest.raises(InputError, match="another run"):
        Study(two_plants, parameters=QUICK).run(3, tmp_path)
    assert contents() == before


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


SLOW_RULE = """
import time
class Slow:
    def payment(self, deal):
        time.sleep(0.15)
        return deal.loss + 0.3 * deal.gain
"""


@pytest.fixture(scope="module")
def undisturbed(two_plants):
    return (
        Study(two_plants, parameters={**QUICK, "share": 0.3}, rules=["fixed-share"])
        .run(80, workers=1)
        .table
    )


def assert_same(table, undisturbed):
    pd.testing.assert_frame_equal(
        table.drop(columns="rule"), undisturbed.drop(columns="rule"), check_dtype=False
    )


@pytest.mark.slow
def test_a_run_that_is_killed_resumes(tmp_path, undisturbed):
    (tmp_path / "slow.py").write_text(SLOW_RULE)
    command = [sys.executable, "-m", "tailrace", "montecarlo", "two-plants", "--scenarios", "80"]
    command += [
        "--rule",
        "slow.py:Slow",
        "--set",
        "idle_rounds=1",
        "--set",
        "trials=0",
        "--workers",
        "2",
        "--out",
        "mc",
    ]
    with subprocess.Popen(command, cwd=tmp_path) as first:
        wait_for(lambda: len(list(tmp_path.glob("mc/parts/*.parquet"))) >= 2)
        for process in (*psutil.Process(first.pid).children(recursive=True), first):
            process.kill()
    early = {path: path.stat().st_mtime_ns for path in tmp_path.glob("mc/parts/*.parquet")}
    assert 0 < pd.read_parquet(tmp_path / "mc/parts")["scenario"].nunique() < 80
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert early == {path: path.stat().st_mtime_ns for path in early}
    assert_same(load(tmp_path / "mc").table, undisturbed)


@pytest.mark.slow
def test_a_dask_worker_that_is_killed_loses_nothing(two_plants, undisturbed):
    from distributed import Client, LocalCluster

    notebook = {"__name__": "__main__"}
    exec(SLOW_RULE, notebook)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "threads_per_worker": 1,
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victim = min(client.run(os.getpid).values())

        def progress(text):
            if text.startswith("Scenario 20 "):
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

        study = Study(two_plants, parameters=QUICK, rules=[notebook["Slow"]()])
        table = study.run(80, scheduler=cluster.scheduler_address, progress=progress).table
        assert victim not in client.run(os.getpid).values()
    assert_same(table, undisturbed)


def test_the_first_days_are_named_and_the_advised_generator_spreads_over_all(two_plants, year):
    with pytest.warns(TailraceWarning, match='2024-10-01 to 2024-10-02.*generator="sample"'):
        result = Study(two_plants, year, parameters=QUICK).run(2, workers=1)
    assert "only 1 to 2 October 2024, the first of the history's 40" in said(result)
    orders = []
    for seed in (0, 1):
        job = Study(two_plants, year, "sample", seed=seed)._job
        orders.append([job.draw(number)[0].day for number in range(39)])
        assert sorted(orders[-1]) == [day.day for day in job.basis.days]
        assert max(np.diff(sorted(orders[-1][:8]))).days <= 8
    assert orders[0] != orders[1]


@pytest.mark.slow
def test_a_run_says_that_it_waits_and_refuses_a_worker_of_another_release(two_plants, tmp_path):
    from distributed import Client, LocalCluster

    def pretend(release):
        import tailrace

        tailrace.__version__ = release

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    study = Study(two_plants, parameters=QUICK)
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        address = cluster.scheduler_address
        with (
            warnings.catch_warnings(action="error", category=TailraceWarning),
            pytest.raises(TailraceWarning, match=f"waiting for a worker.*dask worker {address}"),
        ):
            study.run(2, scheduler=address)
        cluster.scale(1)
        client.wait_for_workers(1)
        client.run(pretend, "0.1.0")
        with pytest.raises(InputError, match=r"worker at tcp://127.0.0.1:\d+ has Tailrace 0.1.0"):
            study.run(2, tmp_path, scheduler=address)
        client.run(pretend, __version__)
        assert study.run(2, tmp_path, scheduler=address).scenarios == 2
