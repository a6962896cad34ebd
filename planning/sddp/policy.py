"""An SDDP policy, which is a set of cuts on each week's future value, and its training.

One iteration of training has three steps:

1. The *forward pass* simulates the policy on a few random paths, to collect trial states.
2. The *backward pass* goes from the last week to the first. At each trial state it solves the next
   week for every inflow outcome and state of the market, and averages the duals into a new cut.
3. The first week's value is then an upper bound on the expected income. A simulation on many paths
   estimates what the policy really earns, and training stops when the two are close.

The solves of a week are split into tasks, each of which loads a program of its own. So the result
depends neither on how many processes share the tasks, nor on whether training was resumed.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from tailrace.core.arrays import Floats, Ints
from tailrace.planning.sddp.stage_problem import Cuts, Decisions, StageProblem
from tailrace.planning.sddp.stochastic_process import InflowModel, Scenarios
from tailrace.planning.sddp.weekly_model import WEEK_S, WeeklyModel

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""A function like the built-in `map`, which may work in other processes."""

SIMULATED_PATHS = 200  # the same paths follow each iteration, so that no lucky draw ends training
TRIAL_PATHS = (4, 8, 16, 24)  # in each of the first iterations; the last figure then stays
FIRST_OUTCOMES = 5  # the inflow outcomes are pooled into this many, and one more each iteration
MIN_ITERATIONS = 5
STALLED_ITERATIONS = 5
_JUMP_WEEKS = 26  # how often an exploring trial path jumps to a random volume
_SOLVES_PER_TASK = 100  # about as many warm solves as are worth loading a program for


class Policy:
    """The future value of water after each week, in each state of the market.

    Attributes
    ----------
    cuts : list of list of Cuts
        By week and state of the market. They lie above the true value, and are tight near `trials`.
    trials : numpy.ndarray
        The states at which cuts were made, by trial path, week and state variable.
    """

    def __init__(self, model: WeeklyModel, mapper: Mapper = map) -> None:
        self.model = model
        self._problem = StageProblem(model)
        self._map = mapper
        plants = model.plants
        gauge_count = plants.gauge_share.shape[1]
        state_size = len(plants) + gauge_count
        # The volume of a plant without storage never changes, so no cut has a slope in it.
        self._can_vary = np.r_[plants.stores, np.ones(gauge_count, bool)]

        no_cuts = Cuts(np.zeros(0), np.zeros((0, state_size)))
        final_value = np.where(plants.stores, plants.final_value, 0.0)
        final_cut = Cuts(
            intercept=np.array([-final_value @ plants.initial_m3]),
            slope=np.r_[final_value, np.zeros(gauge_count)][np.newaxis],
        )
        self.cuts = [[no_cuts] * model.market_states for _ in range(model.weeks - 1)]
        self.cuts.append([final_cut] * model.market_states)
        self.trials = np.zeros((0, model.weeks, state_size))

    def backward_pass(self, trials: Floats, outcomes: int | None = None) -> None:
        """Add a cut at each trial state, given by path, week and state variable.

        The inflow may be pooled into fewer `outcomes`, which saves solves. The value is concave in
        the inflow, so by Jensen's inequality such cuts still lie above the true value.
        """
        inflows = self.model.inflows.pooled(outcomes)
        transition = self.model.market.transition
        self.trials = np.concatenate([self.trials, trials])
        for week in reversed(range(self.model.weeks - 1)):
            value, slope = self._expected_value(inflows, week + 1, trials[:, week])
            slope = np.where(self._can_vary, np.tensordot(transition, slope, 1), 0.0)
            intercept = transition @ value - (slope * trials[:, week]).sum(axis=2)
            for state, old in enumerate(self.cuts[week]):
                cuts = Cuts(np.r_[old.intercept, intercept[state]], np.r_[old.slope, slope[state]])
                # The bound rests on the first week's cuts alone. They all stay, so it never rises.
                self.cuts[week][state] = pruned(cuts, self.trials[:, week]) if week else cuts

    def bound(self) -> float:
        """Return an upper bound on the expected income of any policy."""
        start = np.r_[self.model.plants.initial_m3, self.model.inflows.before_m3s]
        value, _ = self._expected_value(self.model.inflows, 0, start[np.newaxis])
        return float(self.model.market.first @ value[:, 0])

    def simulate(self, scenarios: Scenarios, jumps_m3: Floats | None = None) -> Decisions:
        """Follow the policy. Where `jumps_m3` is not NaN, a week ends with that volume instead."""
        volume_m3 = np.tile(self.model.plants.initial_m3, (len(scenarios.market_state), 1))
        weeks = []
        for week in range(self.model.weeks):
            states = np.c_[volume_m3, scenarios.inflow_m3s[:, week]]
            weeks.append(self.decide(week, scenarios.market_state[:, week], states))
            volume_m3 = weeks[-1].volume_m3
            if jumps_m3 is not None:
                np.copyto(volume_m3, jumps_m3[:, week], where=~np.isnan(jumps_m3[:, week]))
        return Decisions._make(np.stack(field, axis=1) for field in zip(*weeks, strict=True))

    def decide(self, week: int, market_states: Ints, states: Floats) -> Decisions:
        """Return one week's decisions on each path, given its state of the market and of water."""
        # Paths with like volumes are solved one after another, which suits the warm start.
        by_volume = np.argsort(states[:, : len(self.model.plants)].sum(axis=1), kind="stable")
        batches = []
        for market_state in np.unique(market_states):
            paths = by_volume[market_states[by_volume] == market_state]
            batches += _batches(paths, _SOLVES_PER_TASK)
        tasks = [self._task(week, market_states[paths[0]], states[paths]) for paths in batches]
        fields = zip(*self._map(_solve_for_decisions, tasks), strict=True)
        original_order = np.argsort(np.concatenate(batches))
        return Decisions._make(np.concatenate(field)[original_order] for field in fields)

    def _expected_value(
        self, inflows: InflowModel, week: int, before: Floats
    ) -> tuple[Floats, Floats]:
        """Return a week's value and slopes, averaged over its inflow outcomes.

        `before` has states at the end of the week before. The result is by the market's state and
        by those states.
        """
        gauges = slice(len(self.model.plants), None)
        outcome_count = len(inflows.chances)
        states = np.repeat(before[:, np.newaxis], outcome_count, axis=1)
        states[..., gauges] = inflows.forecast_m3s(week, states[..., gauges]) * inflows.noise[week]
        batches = _batches(states, max(_SOLVES_PER_TASK // outcome_count, 1))
        tasks = [
            self._task(week, market_state, np.vstack(batch))
            for market_state in range(self.model.market_states)
            for batch in batches
        ]
        values, slopes = zip(*self._map(_solve_for_values, tasks), strict=True)
        slope = np.concatenate(slopes).reshape(self.model.market_states, *states.shape)
        value = np.concatenate(values).reshape(slope.shape[:-1])
        # The chain rule turns a slope in this week's flow into one in last week's.
        slope[..., gauges] *= inflows.persistence[week] * inflows.noise[week]
        return value @ inflows.chances, inflows.chances @ slope

    def _task(self, week: int, market_state: int, states: Floats) -> "_Task":
        return _Task(self._problem, week, market_state, self.cuts[week][market_state], states)


class _Task(NamedTuple):
    problem: StageProblem
    week: int
    market_state: int
    cuts: Cuts
    states: Floats


def _solve_for_decisions(task: _Task) -> Decisions:
    solver = task.problem.load(task.week, task.market_state, task.cuts)
    return task.problem.decisions(solver, task.states)


def _solve_for_values(task: _Task) -> tuple[Floats, Floats]:
    solver = task.problem.load(task.week, task.market_state, task.cuts)
    return task.problem.values(solver, task.states)


def _batches(items: Any, size: int) -> list[Any]:
    """Split an array into even batches of about `size`."""
    return np.array_split(items, max(round(len(items) / size), 1))


def pruned(cuts: Cuts, trials: Floats) -> Cuts:
    """Keep the cuts that are the lowest at some trial state ("level one" cut selection)."""
    kept = np.unique(cuts.at(trials).argmin(axis=1))
    return Cuts(cuts.intercept[kept], cuts.slope[kept])


class Estimate(NamedTuple):
    """A mean, and its 95 % confidence interval."""

    mean: float
    low: float
    high: float


class Iteration(NamedTuple):
    """The bound, the `Estimate` of the policy's income and its count of cuts after an iteration."""

    iteration: int
    bound: float
    mean: float
    low: float
    high: float
    cuts: int

    @property
    def gap(self) -> float:
        """The most that a better policy could add, with 97.5 % confidence, as part of the bound."""
        return (self.bound - self.low) / (abs(self.bound) or 1.0)


@dataclass(frozen=True)
class StoppingRule:
    """Stop when the gap is within `tolerance`, the bound stalls, or `max_iterations` are made."""

    tolerance: float = 0.01
    max_iterations: int = 50

    def verdict(self, log: list[Iteration]) -> str | None:
        """Return why training ends here (``gap``, ``stalled`` or ``iterations``), or None."""
        if len(log) >= MIN_ITERATIONS and log[-1].gap <= self.tolerance:
            return "gap"
        if len(log) > STALLED_ITERATIONS and log[-1].high >= log[-1].bound:
            fall = log[-1 - STALLED_ITERATIONS].bound - log[-1].bound
            if fall <= self.tolerance / 10 * abs(log[-1].bound):
                return "stalled"
        return "iterations" if len(log) >= self.max_iterations else None


def train(
    policy: Policy, log: list[Iteration], rule: StoppingRule, seed: int
) -> Iterator[Iteration]:
    """Improve a policy until the rule stops it. Each iteration is added to `log`, and yielded."""
    model, plants = policy.model, policy.model.plants
    rng = random_stream(seed, "checking")
    scenarios = Scenarios.drawn(model.inflows, model.market, SIMULATED_PATHS, rng)
    while not rule.verdict(log):
        paths = TRIAL_PATHS[min(len(log), len(TRIAL_PATHS) - 1)]
        trials = _forward_pass(policy, paths, random_stream(seed, f"trials {len(log)}"))
        policy.backward_pass(trials, FIRST_OUTCOMES + len(log))

        decisions = policy.simulate(scenarios)
        final_value = (decisions.volume_m3[:, -1] - plants.initial_m3) @ plants.final_value
        controls = control_variates(policy, scenarios, decisions)
        income = estimate(decisions.earned.sum(axis=1) + final_value, controls)
        cut_count = sum(len(cuts.intercept) for week in policy.cuts for cuts in week)
        log.append(Iteration(len(log) + 1, policy.bound(), *income, cut_count))
        yield log[-1]


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """Return a generator of random numbers that is independent of those for other purposes."""
    return np.random.default_rng([seed, *purpose.encode()])


def _forward_pass(policy: Policy, paths: int, rng: np.random.Generator) -> Floats:
    """Return trial states by path, week and state variable.

    Half of the paths follow the policy from the start. The others jump to a random volume now and
    then, so that water also gets a value where the policy itself never goes.
    """
    model, plants = policy.model, policy.model.plants
    scenarios = Scenarios.drawn(model.inflows, model.market, paths, rng)
    shape = (paths, model.weeks, len(plants))
    range_m3 = plants.high_m3 - plants.low_m3
    if len(policy.trials):
        # The reservoirs jump to much the same fill, and are often quite empty or quite full.
        fill = rng.uniform(-0.1, 1.1, (paths, model.weeks, 1)) + rng.uniform(-0.25, 0.25, shape)
        jumps_m3 = plants.low_m3 + fill.clip(0, 1) * range_m3
        phase = rng.integers(_JUMP_WEEKS, size=(paths, 1))
        jumps = (np.arange(model.weeks) + phase) % _JUMP_WEEKS == 0
        jumps[:, 0] = True
        jumps[: paths // 2] = False
        jumps_m3[~jumps] = np.nan
        volume_m3 = policy.simulate(scenarios, jumps_m3).volume_m3
    else:
        # There is no policy to follow yet, so each path keeps one fill, from empty to full.
        fill = np.broadcast_to(np.linspace(0, 1, paths)[:, np.newaxis, np.newaxis], shape)
        volume_m3 = plants.low_m3 + fill * range_m3
    return np.concatenate([volume_m3, scenarios.inflow_m3s], axis=2)


def estimate(values: Floats, controls: Floats | None = None) -> Estimate:
    """Return a sample's mean, with Student's confidence interval.

    `controls` has control variates of mean 0 as its columns. The mean is then the intercept of a
    regression on them, which has a narrower interval.
    """
    design = np.ones((len(values), 1))
    if controls is not None:
        design = np.c_[design, controls]
    inverse = np.linalg.pinv(design, rcond=1e-9)
    degrees_of_freedom = len(values) - np.linalg.matrix_rank(design)
    residual = values - design @ (inverse @ values)
    variance = residual @ residual / degrees_of_freedom * (inverse[0] @ inverse[0])
    half_width = stdtrit(degrees_of_freedom, 0.975) * np.sqrt(variance)
    mean = inverse[0] @ values
    return Estimate(float(mean), float(mean - half_width), float(mean + half_width))


def control_variates(policy: Policy, scenarios: Scenarios, decisions: Decisions) -> Floats:
    """Return what each path's luck was worth, in columns whose expectation is exactly 0.

    The columns sum the weekly forecast errors of the inflow, of its square, of the market's state
    and of the price. Each error is weighted by what the cuts say of the state that was forecast.
    Those weights are known before the week begins, so no error in them can bias a mean.
    """
    plants, inflows, market = policy.model.plants, policy.model.inflows, policy.model.market
    paths = np.arange(len(scenarios.market_state))
    volume_m3 = np.tile(plants.initial_m3, (len(paths), 1))
    flow_m3s = np.tile(inflows.before_m3s, (len(paths), 1))
    chances = market.first
    # One more m³/s at a gauge adds to the plants' volumes, and to that gauge's state variable.
    state_per_m3s = np.r_[plants.gauge_share * WEEK_S, np.eye(len(inflows.before_m3s))]
    inflow_luck, variance_luck, market_luck, price_luck = np.zeros((4, len(paths)))
    for week, cuts_by_state in enumerate(policy.cuts):
        forecast_m3s = inflows.forecast_m3s(week, flow_m3s)
        future, slopes = _lowest_cuts(cuts_by_state, np.c_[volume_m3, forecast_m3s])
        value_per_m3s = (chances[..., np.newaxis] * slopes).sum(axis=1) @ state_per_m3s

        flow_m3s = scenarios.inflow_m3s[:, week]
        error_m3s = flow_m3s - forecast_m3s
        variance = forecast_m3s**2 * (inflows.chances @ (inflows.noise[week] - 1) ** 2)
        mean_m3s = np.where(inflows.mean_m3s[week] > 0, inflows.mean_m3s[week], 1)
        inflow_luck += (value_per_m3s * error_m3s).sum(axis=1)
        variance_luck += (value_per_m3s * (error_m3s**2 - variance) / mean_m3s).sum(axis=1)

        state = scenarios.market_state[:, week]
        market_luck += future[paths, state] - (chances * future).sum(axis=1)
        price_luck += market.weekly_price[week, state] - chances @ market.weekly_price[week]
        volume_m3 = decisions.volume_m3[:, week]
        chances = market.transition[state]

    weekly_mwh = plants.mwh_per_m3 @ plants.gauge_share @ inflows.mean_m3s.mean(axis=0) * WEEK_S
    luck = np.array([inflow_luck, variance_luck, market_luck, price_luck * weekly_mwh])
    spread = luck.std(axis=1)
    varies = spread > 1e-9 * np.abs(decisions.earned).sum(axis=1).mean()
    return luck[varies].T / spread[varies]


def _lowest_cuts(cuts_by_state: list[Cuts], states: Floats) -> tuple[Floats, Floats]:
    """Return the height and the slopes of the lowest cut, by path and state of the market."""
    heights, slopes = [], []
    for cuts in cuts_by_state:
        height = cuts.at(states)
        heights.append(height.min(axis=1))
        slopes.append(cuts.slope[height.argmin(axis=1)])
    return np.stack(heights, axis=1), np.stack(slopes, axis=1)
