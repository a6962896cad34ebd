"""Plan a reservoir that has several outlets, by one dynamic program over its total release.

`Division` makes that program, and it is exact for all that holds within one step. An outlet's ramp
or its limits by level are not of that kind. If the best division breaks one, the outlets replan in
turn, each exactly for what the others release. That keeps every limit, but may miss the best plan.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from tailrace.agents.dp.discretisation import ramped_limits_m3s
from tailrace.agents.dp.division import Branch, Division, rewards_at
from tailrace.agents.dp.dynamic_program import SAME_RELEASES, Bands, PaymentTable, Program
from tailrace.agents.dp.kernel_inputs import UNLIMITED
from tailrace.core.arrays import Floats
from tailrace.river.flow_grid import GRID_TOLERANCE
from tailrace.river.reservoir import EndValue
from tailrace.river.routing import Water
from tailrace.river.site import Site

Releases = dict[str, Floats]
"""In m³/s, by outlet."""
_Bounds = Mapping[str, tuple[Floats, Floats]]  # the least and the most release in m³/s, by outlet

MOST_REPAIRS = 6
MOST_TURNS = 8


class ForkTask(NamedTuple):
    """What a fork plans for: its water, and each outlet's payments and weight.

    With `around`, each outlet's release and the volume stay within the `bands` of that plan.
    """

    water: Water
    payments: Mapping[str, PaymentTable | None]
    weights: Mapping[str, float]
    around: Releases | None
    bands: Bands


def drawing_on(source: Site, outlet: Site) -> Site:
    """Return a further outlet with the reservoir that sets its head.

    What the volume costs or is worth stays with the reservoir's own plant.
    """
    limits = source.volume
    reservoir = replace(
        source.reservoir, min_m3=limits.floor, max_m3=limits.ceiling, min_price=0.0, max_price=0.0
    )
    return replace(
        outlet, reservoir=reservoir, initial_m3=source.initial_m3, end=EndValue(target_m3=None)
    )


def left_for(outlet: str, water: Water, releases_m3s: Releases) -> Water:
    """Return the water that reaches a fork, less what its other outlets release."""
    others_m3s = sum(flow_m3s for name, flow_m3s in releases_m3s.items() if name != outlet)
    return Water(water.arriving_m3s - others_m3s, water.travelling_m3)


def drawn_value(source: Site, releases_m3s: Releases) -> float:
    """Return what the water that a fork's further outlets draw was worth above them."""
    values = source.end.outlet_values.items()
    return source.seconds * sum(value * float(releases_m3s[name].sum()) for name, value in values)


class Fork:
    """Finds the releases of a reservoir's outlets, given their programs with its own first."""

    def __init__(self, programs: Mapping[str, Program]) -> None:
        self._programs = programs
        self._name, self._own = next(iter(programs.items()))
        self._step_m3s = self._own.flow_step_m3s
        # The knots are those of the outlet that needs the most.
        leading = max(programs.values(), key=lambda program: program.rewards.reward.shape[1])
        knots = leading.rewards.reward.shape[1]
        self._level = leading.pond.level
        volumes = np.interp(np.arange(knots), *self._level[::-1]) if knots > 1 else np.zeros(1)
        self._rewards = {name: rewards_at(program, volumes) for name, program in programs.items()}
        self._coupled = [
            name
            for name, program in programs.items()
            if program.site.outlet.by_level or program.site.outlet.ramp_m3s < np.inf
        ]
        self._is_exact = knots == 1 and not self._coupled

    def best(self, task: ForkTask) -> Releases | None:
        """Return the releases with the most revenue plus payments, or None if it finds none."""
        releases_m3s = self._divided(task, {})
        if releases_m3s is None or self._is_exact or not self._broken(task, releases_m3s):
            return releases_m3s
        starts = [self._repaired(task, releases_m3s, replan) for replan in (True, False)]
        if task.around:
            starts.append(self._divided(task, self._held(task.around)))
        best = max(filter(None, starts), key=lambda each: self._value(task, each), default=None)
        if best is None or self._value(task, best) == -np.inf:
            return None
        return best if task.around else self._in_turns(task, best)

    def quote(self, task: ForkTask, max_grid_steps: int) -> Floats:
        """Return what `Program.quote` does, for the plan that the task lies around."""
        assert task.around
        division = self._division(task, {})
        assert division, "the plan itself lies within the bands"
        program = division.program
        plan = program.outline(task.water, _total_m3s(task.around))
        return program.quote(
            plan, division.payments, max_grid_steps, task.bands._replace(release=-1)
        )

    def _division(self, task: ForkTask, bounds: _Bounds) -> Division | None:
        branches = []
        for name, program in self._programs.items():
            least, most = program.release_limits
            if task.around and task.bands.release >= 0:
                held = program.outline(task.water, task.around[name]).release + program.lift
                least = np.maximum(least, held - task.bands.release)
                most = np.minimum(most, held + task.bands.release)
            if name in bounds:
                low, high = np.clip(np.divide(bounds[name], self._step_m3s), -UNLIMITED, UNLIMITED)
                least = np.maximum(least, np.ceil(low - GRID_TOLERANCE) + program.lift)
                most = np.minimum(most, np.floor(high + GRID_TOLERANCE) + program.lift)
            if (least > most).any():
                return None
            payments = task.payments[name] or program.unpaid
            weight = task.weights[name] / task.weights[self._name]
            limits = least.astype(np.int64), most.astype(np.int64)
            rewards, left_value = self._rewards[name], self._left_value(name)
            branches.append(Branch(program, rewards, payments, weight, *limits, left_value))
        return Division(branches, self._level, self.largest_release_m3s(task.water))

    def _left_value(self, name: str) -> float:
        site = self._own.site
        if name == self._name:
            return 0.0
        per_m3 = site.end.above_value - site.end.outlet_values.get(name, 0.0)
        return per_m3 * self._step_m3s * site.seconds

    def largest_release_m3s(self, water: Water) -> float:
        """Return a release that no outlet, and no total, can exceed in any step."""
        pumped_m3s = self._step_m3s * sum(program.lift for program in self._programs.values())
        return float(self._own.site.most_water_m3s(water.arriving_m3s + pumped_m3s).max())

    def _divided(self, task: ForkTask, bounds: _Bounds) -> Releases | None:
        """Return the best releases within some bounds, with no regard for the coupled limits."""
        division = self._division(task, bounds)
        if division is None:
            return None
        program, around = division.program, None
        if task.around:
            around = program.outline(task.water, _total_m3s(task.around))
        plan = program.best(task.water, division.payments, around, task.bands._replace(release=-1))
        if plan is None:
            return None
        releases = zip(self._programs, division.releases(plan), strict=True)
        return {name: release * self._step_m3s for name, release in releases}

    # The limits that couple an outlet's steps, or its release to the volume.

    def _values(self, task: ForkTask, releases_m3s: Releases) -> dict[str, float]:
        """Return what each outlet earns with its payments, or ``-inf`` if it breaks a limit."""
        values = {}
        for name, program in self._programs.items():
            water = left_for(name, task.water, releases_m3s)
            if name != self._name:
                water = Water(water.arriving_m3s)
            wanted = program.outline(water, releases_m3s[name])
            plan = program.best(water, task.payments[name], wanted, SAME_RELEASES)
            values[name] = task.weights[name] * plan.value if plan else -np.inf
        return values

    def _value(self, task: ForkTask, releases_m3s: Releases) -> float:
        drawn = task.weights[self._name] * drawn_value(self._own.site, releases_m3s)
        return sum(self._values(task, releases_m3s).values()) - drawn

    def _broken(self, task: ForkTask, releases_m3s: Releases) -> list[str]:
        values = self._values(task, releases_m3s)
        return [name for name, value in values.items() if value == -np.inf]

    def _held(self, releases_m3s: Releases) -> _Bounds:
        return {name: (releases_m3s[name], releases_m3s[name]) for name in self._coupled}

    def _repaired(self, task: ForkTask, releases_m3s: Releases, replan: bool) -> Releases | None:
        """Cut back an outlet that breaks a limit, and divide again.

        With `replan`, it first tries to keep the limit by itself, for what the others release.
        """
        bounds = {}
        for _ in range(MOST_REPAIRS):
            broken = self._broken(task, releases_m3s)
            if not broken:
                return releases_m3s
            name = broken[0]
            repaired = self._replanned(task, name, releases_m3s) if replan else None
            if repaired is None:
                bounds[name] = self._within_limits(task, name, releases_m3s)
                repaired = self._divided(task, bounds)
            if repaired is None:
                return None
            releases_m3s = repaired
        return None

    def _in_turns(self, task: ForkTask, releases_m3s: Releases) -> Releases:
        """Improve releases that keep every limit, for as long as that gains."""
        value = self._value(task, releases_m3s)
        for _ in range(MOST_TURNS):
            before = releases_m3s
            moves = [partial(self._replanned, task, name) for name in self._coupled]
            moves += [partial(self._divided_again, task, parity) for parity in (0, 1)]
            for move in moves:
                other = move(releases_m3s)
                other_value = self._value(task, other) if other else -np.inf
                if other and other_value > value:
                    releases_m3s, value = other, other_value
            if releases_m3s is before:
                break
        return releases_m3s

    def _divided_again(
        self, task: ForkTask, parity: int, releases_m3s: Releases
    ) -> Releases | None:
        """Return the best releases if a ramped outlet moves only in every other step."""
        bounds = {name: self._room(task, name, parity, releases_m3s) for name in self._coupled}
        divided = self._divided(task, bounds)
        return self._repaired(task, divided, replan=False) if divided else None

    def _room(
        self, task: ForkTask, name: str, parity: int, releases_m3s: Releases
    ) -> tuple[Floats, Floats]:
        """Return bounds on an outlet that keep its ramp, and its limits at the present levels."""
        least_m3s, most_m3s = self._limits_at_levels(task, name, releases_m3s)
        held_m3s, ramp_m3s = releases_m3s[name], self._programs[name].site.outlet.ramp_m3s
        if ramp_m3s == np.inf:
            return least_m3s, most_m3s
        padded_m3s = np.pad(held_m3s, 1, constant_values=np.nan)
        before_m3s, after_m3s = padded_m3s[:-2], padded_m3s[2:]
        least_m3s = np.fmax(least_m3s, np.fmax(before_m3s, after_m3s) - ramp_m3s)
        most_m3s = np.fmin(most_m3s, np.fmin(before_m3s, after_m3s) + ramp_m3s)
        stays = np.arange(len(held_m3s)) % 2 == parity
        return np.where(stays, held_m3s, least_m3s), np.where(stays, held_m3s, most_m3s)

    def _replanned(self, task: ForkTask, name: str, releases_m3s: Releases) -> Releases | None:
        """Return the releases once one outlet has made its best plan for those of the others."""
        program, water = self._in_charge[name], left_for(name, task.water, releases_m3s)
        around = program.outline(water, task.around[name]) if task.around else None
        plan = program.best(water, task.payments[name], around, Bands(task.bands.release))
        return releases_m3s | {name: plan.release_m3s} if plan else None

    @cached_property
    def _in_charge(self) -> dict[str, Program]:
        """Each outlet's program, if it alone had to keep the reservoir's limits and end."""
        source, programs = self._own.site, {self._name: self._own}
        for name in self._programs.keys() - {self._name}:
            site = replace(self._programs[name].site, reservoir=source.reservoir, end=source.end)
            programs[name] = Program(site, self._step_m3s)
        return programs

    def _within_limits(
        self, task: ForkTask, name: str, releases_m3s: Releases
    ) -> tuple[Floats, Floats]:
        """Return an outlet's limits at these levels or, with a ramp, a path within them."""
        least_m3s, most_m3s = self._limits_at_levels(task, name, releases_m3s)
        ramp_m3s = self._programs[name].site.outlet.ramp_m3s
        if ramp_m3s == np.inf:
            return least_m3s, most_m3s
        ramp_m3s = float(self._round_down(np.array(ramp_m3s)))
        path_m3s = releases_m3s[name].clip(least_m3s, most_m3s)
        for step in range(1, len(path_m3s)):
            before_m3s = path_m3s[step - 1]
            path_m3s[step] = min(max(path_m3s[step], before_m3s - ramp_m3s), before_m3s + ramp_m3s)
        return path_m3s, path_m3s

    def _limits_at_levels(
        self, task: ForkTask, name: str, releases_m3s: Releases
    ) -> tuple[Floats, Floats]:
        """Return an outlet's least and most release on the grid, at the levels of some releases."""
        site, round_down = self._programs[name].site, self._round_down
        least_m3s, most_m3s = ramped_limits_m3s(site, round_down)
        if not site.outlet.by_level:
            return least_m3s, most_m3s
        volume_m3 = site.volumes_m3(task.water, _total_m3s(releases_m3s))
        low_m3s, high_m3s = site.outlet.by_level.at((volume_m3[:-1] + volume_m3[1:]) / 2)
        low_m3s = np.where(low_m3s > 0, -round_down(-low_m3s), -np.inf)
        return np.maximum(least_m3s, low_m3s), np.minimum(most_m3s, round_down(high_m3s))

    def _round_down(self, flow_m3s: Floats) -> Floats:
        return np.floor(flow_m3s / self._step_m3s + GRID_TOLERANCE) * self._step_m3s


def _total_m3s(releases_m3s: Releases) -> Floats:
    return np.asarray(sum(releases_m3s.values()))
