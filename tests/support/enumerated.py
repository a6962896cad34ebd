"""Rugged little rivers, and their true games by trying every schedule. No code of Tailrace is used.

A river is a cyclic line of hourly steps, on a grid of 1 m³/s. Each plant has one turbine whose
power is in proportion to its flow, between a least and a most load.
"""

from itertools import combinations
from math import comb

import numba
import numpy as np

TOLERANCE = 1e-6


def rugged_river(seed, owners, steps, water):
    """Return a case's dict. `owners` has a letter a plant, and the lake holds `water` grid steps.

    Most plants have a least load, half have a start cost, and half of the delays are part-steps.
    """
    rng = np.random.default_rng(seed)
    plants = []
    for number, owner in enumerate(owners, 1):
        least = int(rng.choice([0, 1, 1, 2, 2, 3]))
        most = least + int(rng.integers(1, 4))
        mw_per_m3s = int(rng.integers(1, 4))
        plant = {"name": f"p{number}", "owner": owner, "start_cost": int(rng.choice([0, 0, 4, 10]))}
        power = [least * mw_per_m3s, most * mw_per_m3s]
        plant["units"] = [{"name": "turbine", "flow": [least, most], "power": power}]
        if number == 1:
            plant["volume"] = {"max": 3600 * water, "initial": 3600 * water, "final": 0}
        elif rng.random() < (0.4 if number == len(owners) else 0.7):
            room = int(rng.integers(1, 4))
            plant["volume"] = {"max": 3600 * room, "initial": 3600 * ((room + 1) // 2)}
        if number < len(owners):
            plant["downstream"] = f"p{number + 1}"
            plant["delay_hours"] = float(rng.choice([1, 1, 1, 2, 0.5, 0.75, 1.25, 1.5]))
        plants.append(plant)
    prices = rng.integers(10, 91, steps).tolist()
    return {"flow_step": 1, "prices": {"energy": prices}, "plants": plants}


def too_large_for_tailrace(seed):
    """Return a river whose lake has 5,005 to 12,376 schedules, with one of several ownerships."""
    owners = ("AB", "ABC", "ABC", "ABA", "ABAC", "ABCD", "AABC", "ABAB", "ABC", "ABCA")[seed % 10]
    steps, water = ((7, 9), (7, 10), (8, 8), (7, 11), (8, 9), (9, 7), (10, 6))[seed % 7]
    return rugged_river(seed, owners, steps, water)


class TrueGame:
    """Every schedule of every plant of a line, for each water that the plant can get."""

    def __init__(self, case):
        self.owner_of = [plant["owner"] for plant in case["plants"]]
        self.owners = list(dict.fromkeys(self.owner_of))
        prices = np.array(case["prices"]["energy"], float)
        steps, lake = len(prices), case["plants"][0]["volume"]
        water = round((lake["initial"] - lake["final"]) / 3600)
        schedules = _all_schedules(steps, water)
        ranks = _ranks(steps, water)
        self._layers = []
        arriving = np.zeros((1, steps))
        for plant in case["plants"]:
            if "volume" in plant:
                initial, most = (plant["volume"][key] / 3600 for key in ("initial", "max"))
                releases = schedules
                first, options = _feasible(initial + arriving.cumsum(axis=1), most, water, ranks)
            else:
                releases = arriving
                first, options = np.arange(len(arriving) + 1), np.arange(len(arriving))
            revenue = _revenue(plant, prices, releases)
            self._layers.append((first, options, revenue, (releases**2).sum(axis=1)))
            whole, part = divmod(plant.get("delay_hours", 0), 1)
            arriving = (1 - part) * np.roll(releases, int(whole), axis=1)
            arriving += part * np.roll(releases, int(whole) + 1, axis=1)
        self.alone = self._play(())
        self._incomes = {}

    def incomes(self, members):
        """Return every owner's revenue if these deal together. For no gain, they change nothing."""
        members = frozenset(members)
        if members not in self._incomes:
            dealing = self._play(members)
            gain = sum(dealing[owner] - self.alone[owner] for owner in members)
            self._incomes[members] = dealing if abs(gain) > TOLERANCE else self.alone
        return self._incomes[members]

    def worth(self, members):
        incomes = self.incomes(members)
        return sum(incomes[owner] for owner in members)

    def stay_out(self, owner):
        return self.incomes([other for other in self.owners if other != owner])[owner]

    def ways_out(self, income):
        """Return what each group would gain by leaving a split, and each owner by staying out."""
        sizes = range(1, len(self.owners))
        groups = [group for size in sizes for group in combinations(self.owners, size)]
        gains = {group: self.worth(group) - sum(income[o] for o in group) for group in groups}
        return gains | {owner: self.stay_out(owner) - income[owner] for owner in self.owners}

    def _play(self, members):
        """Solve from the mouth up. Each plant runs for its owner, or for all the members."""
        count = len(self.owner_of)
        below = np.zeros((len(self._layers[-1][2]), count))
        for place in reversed(range(count)):
            first, options, revenue, squares = self._layers[place]
            side = members if self.owner_of[place] in members else [self.owner_of[place]]
            below[:, place] = revenue
            value = below @ np.array([owner in side for owner in self.owner_of], float)
            below = below[_choose(first, options, value, squares)]
        incomes = dict.fromkeys(self.owners, 0.0)
        for owner, revenue in zip(self.owner_of, below[0], strict=True):
            incomes[owner] += float(revenue)
        return incomes


def _all_schedules(steps, water):
    """Return every way to spread the water over the steps, with the smaller releases first."""
    bars = np.array(list(combinations(range(water + steps - 1), steps - 1)))
    return np.diff(bars, axis=1, prepend=-1, append=water + steps - 1) - 1.0


def _ranks(steps, water):
    """By step, water left and release: how many schedules begin alike and release less there."""
    ranks = np.zeros((steps, water + 1, water + 2), np.int64)
    for step in range(steps - 1):
        later = steps - step - 1
        for left in range(water + 1):
            counts = [comb(left - release + later - 1, later - 1) for release in range(left + 1)]
            ranks[step, left, 1 : left + 2] = np.cumsum(counts)
    return ranks


def _revenue(plant, prices, releases):
    unit = plant["units"][0]
    (least, most), most_mw = unit["flow"], unit["power"][1]
    start_cost = plant["start_cost"] * most_mw
    sales = prices * np.minimum(releases, most) * most_mw / most
    sales[releases < least - TOLERANCE] = -np.inf
    stopped, running = np.zeros(len(releases)), np.full(len(releases), -np.inf)
    for earned in sales.T:
        stopped, running = np.maximum(stopped, running), np.maximum(stopped - start_cost, running)
        running = running + earned
    return np.maximum(stopped, running)


@numba.njit
def _feasible(supply, most_stored, water, ranks):
    """For each cumulative supply, list the numbers of the schedules that keep the pond's limits."""
    first = np.zeros(len(supply) + 1, np.int64)
    options = []
    for row in range(len(supply)):
        begun = [(0, 0)]  # the water released so far, and the number so far
        for step in range(supply.shape[1] - 1):
            low = int(np.ceil(supply[row, step] - most_stored - TOLERANCE))
            high = min(int(supply[row, step] + TOLERANCE), water)
            begun = [
                (total, number + ranks[step, water - done, total - done])
                for done, number in begun
                for total in range(max(low, done), high + 1)
            ]
        for _, number in begun:
            options.append(np.int32(number))
        first[row + 1] = len(options)
    return first, np.array(options)


@numba.njit
def _choose(first, options, value, squares):
    """Return each water's best option: the most value, then the steadiest, then the first."""
    chosen = np.empty(len(first) - 1, np.int64)
    for row in range(len(chosen)):
        best = options[first[row]]
        for option in options[first[row] : first[row + 1]]:
            more = value[option] - value[best]
            if more > TOLERANCE or (more > -TOLERANCE and squares[option] < squares[best]):
                best = option
        chosen[row] = best
    return chosen
