"""Both runs of a backtest by rolling linear programs on HiGHS: the peer of `tailrace backtest`.

Each day has one deterministic plan, of which the day itself is kept. It covers 72 hours by the
step, with travel times. Then it goes on to the run's end in weeks, with the history's mean inflows
and each month's real prices in three blocks, and ends at the final volumes, or pays a high price.

In the joint run the river is one program. Alone, each owner's stretch plans in turn from upstream
down. It counts its owner's plants beyond a neighbour's, and takes the neighbour's as a delay.

Water is counted in m³/s for one step. The lengths of the weeks are then no part of the matrix, so
HiGHS keeps it for a week at a time and starts each day from the basis of the day before.

Nothing of Tailrace's planners is used: only the compiled model, and its calendar of days.
"""

from collections.abc import Iterator
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from tailrace.core.arrays import Floats, Ints
from tailrace.river.case.schema import Case
from tailrace.river.network import River
from tailrace.river.site import Site
from tailrace.scenarios.backtest.daily.days import Day, days_of

LOOK_AHEAD_H = 72
BLOCK_SHARES = np.array([0.25, 0.5, 0.25])  # of a month's steps, from the cheapest up
END_PRICE_FACTOR = 10  # water missing at the end costs this many times the most that it can earn


def rolling_runs(case: Case, keep_basis: bool = True) -> tuple[float, float]:
    """Return the river's sales of energy when each owner plans alone, and when it runs as one.

    Without `keep_basis`, each day's program is solved from the start.
    """
    outlook = Outlook(case)
    river = outlook.model.river
    alone = sum(daily_sales(outlook, river.segments(), keep_basis))
    return alone, sum(daily_sales(outlook, [river.order], keep_basis))


class Periods(NamedTuple):
    """The periods of one plan: `steps` single steps, and then weeks. `edges` are their bounds."""

    edges: Ints
    steps: int

    @property
    def count(self) -> int:
        """How many periods there are."""
        return len(self.edges) - 1

    @property
    def weeks(self) -> int:
        """How many of them are weeks. The last may be short."""
        return self.count - self.steps

    def sums(self, by_step: Floats) -> Floats:
        """Add up a series of the whole run over each period."""
        return np.add.reduceat(by_step, self.edges[:-1])


class Outlook:
    """The river, and what a plan expects of its inflows and prices beyond the look-ahead."""

    def __init__(self, case: Case) -> None:
        self.model = case.replace(boundary="open").compile()
        sites, time = self.model.sites, self.model.time
        if time.clock_times is None or self.model.river.intake:
            raise ValueError("The case needs a date, and one outlet for each reservoir.")
        for site in sites.values():
            _check_linear(site)
        times = time.clock_times[:-1]
        months = np.array([12 * each.year + each.month for each in times])
        weeks = np.array([min((each.timetuple().tm_yday - 1) // 7, 51) for each in times])
        self.days = days_of(time, LOOK_AHEAD_H)
        self._mean_inflow_m3s = {
            name: _mean_inflow_m3s(case, site, weeks) for name, site in sites.items()
        }
        self._block_prices = {
            name: _block_prices(site.energy_price, months) for name, site in sites.items()
        }
        dearest = max(site.energy_price.max() for site in sites.values())
        self.end_price = END_PRICE_FACTOR * dearest * sum(map(_mwh_per_flow, sites.values()))

    def periods(self, day: Day) -> Periods:
        """Return the periods of a day's plan."""
        time = self.model.time
        weeks = np.arange(day.horizon, time.steps, round(168 / time.hours))
        edges = np.r_[np.arange(day.first, day.horizon), weeks, time.steps]
        return Periods(edges, day.horizon - day.first)

    def inflow(self, site: Site, periods: Periods) -> Floats:
        """Return a plant's local inflow in each period."""
        known = site.reservoir.inflow_m3s[periods.edges[: periods.steps]]
        return np.r_[known, periods.sums(self._mean_inflow_m3s[site.name])[periods.steps :]]

    def prices(self, site: Site, periods: Periods) -> Floats:
        """Return a plant's price in each step, and then in each block of each week."""
        known = site.energy_price[periods.edges[: periods.steps]]
        means = periods.sums(self._block_prices[site.name]) / np.diff(periods.edges)[:, np.newaxis]
        return np.r_[known, means[periods.steps :].ravel()]


def _check_linear(site: Site) -> None:
    house, outlet = site.powerhouse, site.outlet
    is_straight = all(
        unit.flow and len(unit.flow) == 2 and not unit.flow[0] for unit in house.units
    )
    has_more = site.start_cost.any() or outlet.by_level or outlet.ramp_m3s < np.inf
    if not is_straight or len(house.groups) > 1 or not site.fixed_head or has_more:
        raise ValueError(
            f"{site.place}its power must be proportional to its flow, with no start cost, no ramp "
            "and no limit by the level."
        )


def _mwh_per_flow(site: Site) -> float:
    """Return the energy that 1 m³/s makes in one step."""
    return site.powerhouse.mwh_per_m3 * site.seconds


def _mean_inflow_m3s(case: Case, site: Site, weeks: Ints) -> Floats:
    """Return the history's mean flow in each step's week, scaled to a plant's yearly mean."""
    season = case.plant(site.name).season
    history = season.history or case.season.history
    if history is None:
        raise ValueError(f"{site.place}it needs a season.history.")
    by_week_m3s = np.mean(history.flow, axis=0)
    mean_m3s = season.inflow
    if mean_m3s is None:
        mean_m3s = (by_week_m3s if season.history else site.reservoir.inflow_m3s).mean()
    return mean_m3s * by_week_m3s[weeks] / by_week_m3s.mean()


def _block_prices(prices: Floats, months: Ints) -> Floats:
    """Return, for each step, the mean price in each block of its month."""
    blocks = np.empty((len(prices), len(BLOCK_SHARES)))
    for month in np.unique(months):
        sums = np.r_[0, np.sort(prices[months == month]).cumsum()]
        edges = np.r_[0, BLOCK_SHARES.cumsum()] * (len(sums) - 1)
        sums_at_edges = np.interp(edges, np.arange(len(sums)), sums)
        blocks[months == month] = np.diff(sums_at_edges) / np.diff(edges)
    return blocks


def _routing(river: River, plant: str, periods: Periods) -> sparse.csr_array:
    """Return the matrix that turns a plant's releases into arrivals below, by period.

    What arrives after the single steps counts in the first week. The weeks have no travel times.
    """
    steps, weeks = np.arange(periods.steps), np.arange(periods.steps, periods.count)
    lags, shares = np.array(river.reach[plant].lags).T
    due = np.minimum(np.add.outer(lags.astype(int), steps), periods.steps)
    rows = np.r_[due.ravel(), weeks]
    columns = np.r_[np.tile(steps, len(lags)), weeks]
    values = np.r_[np.repeat(shares, len(steps)), np.ones(len(weeks))]
    matrix = sparse.csr_array((values, (rows, columns)), shape=(periods.count + 1, periods.count))
    return matrix[: periods.count]  # with no weeks, the late water is lost


def _in_the_reach(river: River, plant: str, released_m3s: Floats, periods: Periods) -> Floats:
    """Return what arrives in each period of the releases before the plan, which come last."""
    arriving = np.zeros(periods.count + 1)
    for lag, share in river.reach[plant].lags:
        travelling = released_m3s.take(np.arange(-lag, 0) + len(released_m3s), mode="clip")
        np.add.at(arriving, np.minimum(np.arange(lag), periods.steps), share * travelling)
    return arriving[:-1]


class Plan(NamedTuple):
    """One plant's part of a solution: its turbines' water by step and block, the rest by period."""

    turbined: Floats
    release: Floats
    volume: Floats


class Program:
    """The linear program of one stretch, for any day whose plan has the same number of periods.

    A plant's columns are its turbines' water, its spill, its volumes, and what it lacks at the end.
    Its rows are its water balances, its end volume, and the limits on its release, if it has any.
    """

    def __init__(self, outlook: Outlook, stretch: list[str], periods: Periods) -> None:
        self._outlook, model = outlook, outlook.model
        river = model.river
        self._own = {*stretch, *river.own_below(stretch)}
        passed = [name for name in river.all_below(stretch[-1]) if self._leads_to_own(name)]
        self.sites = [model.sites[name] for name in (*stretch, *passed)]

        identity = sparse.eye_array(periods.count)
        blocks = sparse.kron(sparse.eye_array(periods.weeks), np.ones((1, len(BLOCK_SHARES))))
        turbined = sparse.block_diag([sparse.eye_array(periods.steps), blocks])
        self._first_volume = turbined.shape[1] + periods.count
        width = self._first_volume + periods.count + 1
        others = sparse.csr_array((periods.count, periods.count + 1))
        self._release = sparse.hstack([turbined, identity, others], format="csr")
        volume = sparse.eye_array(periods.count, width, k=self._first_volume, format="csr")
        stored = (identity - sparse.eye_array(periods.count, k=-1)) @ volume
        at_the_end = volume[-1:] + sparse.eye_array(1, width, k=width - 1)

        rows = []
        for site in self.sites:
            balance = {site.name: stored + self._release}
            for above in river.above[site.name]:
                balance[above] = -_routing(river, above, periods) @ self._release
            rows += [balance, {site.name: at_the_end}]
            if self._limits_release(site):
                rows.append({site.name: self._release})
        grid = [[row.get(site.name) for site in self.sites] for row in rows]
        self._highs = _solver_with(sparse.block_array(grid, format="csc"))

    def solve(
        self, periods: Periods, volumes: dict[str, float], supply: dict[str, Floats]
    ) -> dict[str, Plan]:
        """Plan from some volumes. `supply` is all that a plant gets from outside this program."""
        columns = [self._columns(site, periods) for site in self.sites]
        rows = [self._rows(site, periods, volumes, supply) for site in self.sites]
        cost, low, high = np.concatenate(columns, axis=1)
        row_low, row_high = np.concatenate(rows, axis=1)
        highs, every_column = self._highs, np.arange(len(cost))
        highs.changeColsCost(len(cost), every_column, cost)
        highs.changeColsBounds(len(cost), every_column, low, high)
        highs.changeRowsBounds(len(row_low), np.arange(len(row_low)), row_low, row_high)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"The plan from step {periods.edges[0]}: {highs.getModelStatus()}.")
        solution = np.reshape(highs.getSolution().col_value, (len(self.sites), -1))
        first_spill = self._first_volume - periods.count
        return {
            site.name: Plan(own[:first_spill], self._release @ own, own[self._first_volume : -1])
            for site, own in zip(self.sites, solution, strict=True)
        }

    def forget_basis(self) -> None:
        """Let the next solve begin from nothing."""
        self._highs.clearSolver()

    def _leads_to_own(self, plant: str) -> bool:
        return not self._own.isdisjoint([plant, *self._outlook.model.river.all_below(plant)])

    def _limits_release(self, site: Site) -> bool:
        has_limits = site.release.low.any() or np.isfinite(site.release.high).any()
        return site.name in self._own and bool(has_limits)

    def _columns(self, site: Site, periods: Periods) -> Floats:
        """Return the cost and the two bounds of each column. A neighbour's plant only spills."""
        cost, low, high = columns = np.zeros((3, self._release.shape[1]))
        first_spill = self._first_volume - periods.count
        high[first_spill : self._first_volume] = np.inf
        if site.name in self._own:
            block_steps = np.outer(np.diff(periods.edges)[periods.steps :], BLOCK_SHARES).ravel()
            lengths = np.r_[np.ones(periods.steps), block_steps]
            cost[:first_spill] = -_mwh_per_flow(site) * self._outlook.prices(site, periods)
            high[:first_spill] = site.powerhouse.capacity_m3s * lengths
            last_steps = periods.edges[1:] - 1
            low[self._first_volume : -1] = site.volume.low[last_steps] / site.seconds
            high[self._first_volume : -1] = site.volume.high[last_steps] / site.seconds
            cost[-1], high[-1] = self._outlook.end_price, np.inf
        return columns

    def _rows(
        self, site: Site, periods: Periods, volumes: dict[str, float], supply: dict[str, Floats]
    ) -> Floats:
        """Return the two bounds of each row."""
        water, at_the_end = supply[site.name].copy(), 0.0
        if site.name in self._own:
            water[0] += volumes[site.name]
            at_the_end = site.least_end_m3 / site.seconds
        rows = [[water, water], [[at_the_end], [np.inf]]]
        if self._limits_release(site):
            rows.append([periods.sums(site.release.low), periods.sums(site.release.high)])
        return np.concatenate(rows, axis=1)


def _solver_with(matrix: sparse.csc_array) -> highspy.Highs:
    """Return a solver that holds a matrix, and as yet no costs or bounds."""
    rows, columns = matrix.shape
    highs = highspy.Highs()
    highs.silent()
    highs.addRows(rows, np.zeros(rows), np.zeros(rows), 0, [], [], [])
    zeros = np.zeros(columns)
    highs.addCols(
        columns, zeros, zeros, zeros, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    return highs


def daily_sales(outlook: Outlook, stretches: list[list[str]], keep_basis: bool) -> Iterator[float]:
    """Yield the river's sales on each day, when these stretches plan in turn."""
    river, sites = outlook.model.river, outlook.model.sites
    volumes = {name: site.initial_m3 / site.seconds for name, site in sites.items()}
    released_m3s = {name: np.array(site.released_m3s or [0.0]) for name, site in sites.items()}
    shape = None
    for day in outlook.days:
        periods = outlook.periods(day)
        if shape != (periods.steps, periods.weeks):
            shape = periods.steps, periods.weeks
            programs = [Program(outlook, stretch, periods) for stretch in stretches]
            routing = {name: _routing(river, name, periods) for name in river.reach}

        # The water that no plan can change, and what each plant releases until it has planned.
        given, release = {}, {}
        for name, site in sites.items():
            given[name] = outlook.inflow(site, periods)
            for above in river.above[name]:
                given[name] += _in_the_reach(river, above, released_m3s[above], periods)
            release[name] = given[name] + sum(routing[a] @ release[a] for a in river.above[name])

        sales = 0.0
        for stretch, program in zip(stretches, programs, strict=True):
            supply = {site.name: given[site.name] for site in program.sites}
            for name in supply:
                outside = [above for above in river.above[name] if above not in supply]
                supply[name] = given[name] + sum(routing[a] @ release[a] for a in outside)
            if not keep_basis:
                program.forget_basis()
            plans = program.solve(periods, volumes, supply)
            for name in stretch:
                site, plan = sites[name], plans[name]
                release[name] = plan.release
                volumes[name] = plan.volume[day.steps - 1]
                released_m3s[name] = np.r_[released_m3s[name], plan.release[: day.steps]]
                prices = site.energy_price[day.first : day.stop]
                sales += _mwh_per_flow(site) * prices @ plan.turbined[: day.steps]
        yield float(sales)
