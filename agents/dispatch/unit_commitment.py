"""Commit units over a series of requests, keeping their run and down times.

This is a beam search. Its state holds how long each unit has run or stood. It carries the `BEAM`
states that have used the least water, and extends each by its `BRANCHES` cheapest sets of running
units. So it looks ahead, and does not start a unit that a later request would have no load for.

Where none of those states can meet a request, it backtracks through every choice, even those in
which like units change places. So it refuses only what cannot be met, or says that it gave up.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice, product
from math import inf
from typing import NamedTuple

import numpy as np

from tailrace.agents.dispatch.unit_loading import Request, Station
from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InfeasibleError, InputError
from tailrace.river.case.keys.turbine_keys import Duty

BEAM = 40
BRANCHES = 12
MOST_TRIES = 200_000  # choices, in backtracking from one request
_ROUNDING_H = 1e-9
_TIE = 1e-9  # of the water that the units can pass in the shortest request

Timer = tuple[bool, float]  # whether a unit runs, and for how many hours it has run or stood
Timers = tuple[tuple[Timer, ...], ...]  # by group, and by unit in service
Obligation = bool | None  # True if a unit has to run, False if it has to stand, or None


class Commitment(NamedTuple):
    """The units chosen for one request, with the totals so far and a link to the choice before."""

    water_m3: float
    changes: int  # starts and stops
    timers: Timers
    combination: int
    before: "Commitment | None"


def commit(
    station: Station, requests: Sequence[Request], hours: Sequence[float], places: Sequence[str]
) -> tuple[list[Commitment], float]:
    """Return the choice for each request, and the water needed if there were no time limits.

    `places` has the opening of a message about each request.
    """
    has_times = any(map(_has_time_limits, station.duties))
    beam_width, branches = (BEAM, BRANCHES) if has_times else (1, 1)
    search = _BeamSearch(station, requests, hours)
    allowed = station.allowed()
    untimed_m3 = 0.0
    beam = [Commitment(0.0, 0, _initial_timers(station), 0, None)]
    for row, (request, place) in enumerate(zip(requests, places, strict=True)):
        water_m3, _ = search.water_m3(row)
        least_m3 = water_m3[allowed].min(initial=inf)
        if least_m3 == inf:
            raise station.refusal(request, place)
        untimed_m3 += least_m3
        best: dict[Timers, Commitment] = {}
        for commitment in beam:
            for new in search.successors(commitment, row, branches):
                best[new.timers] = min(best.get(new.timers, new), new, key=search.rank)
        if best:
            beam = sorted(best.values(), key=search.rank)[:beam_width]
        else:
            beam = [search.backtrack(beam[0], row, place or station.place)]
    return _history(beam[0])[1:], float(untimed_m3)


class _BeamSearch:
    """Extends commitments by one request at a time."""

    def __init__(
        self, station: Station, requests: Sequence[Request], hours: Sequence[float]
    ) -> None:
        self._station = station
        self._requests = requests
        self._hours = hours
        self._tie_m3 = _TIE * 3600 * min(hours) * station.house.capacity_m3s
        self._dead_ends: set[tuple[int, Timers]] = set()
        self.water_m3 = lru_cache(maxsize=256)(self._water_m3)

    def _water_m3(self, row: int) -> tuple[Floats, Ints]:
        """Return the least water with which each set of units meets a request, and how."""
        flows_m3s, combinations = self._station.least_flows(self._requests[row])
        return 3600 * self._hours[row] * flows_m3s, combinations

    def rank(self, commitment: Commitment) -> tuple[int, int]:
        """Return a key that sorts by the water used, and then by the starts and stops."""
        return round(commitment.water_m3 / self._tie_m3), commitment.changes

    def successors(
        self, commitment: Commitment, row: int, branches: int | None = None
    ) -> Iterator[Commitment]:
        """Yield the ways to meet the next request.

        With `branches`, these are that many of the cheapest sets of units and the set that changes
        least, each reached with the fewest starts. Without it, they are all the ways that exist.
        """
        station = self._station
        timers = commitment.timers
        span_h = self._hours[row]
        water_m3, combinations = self.water_m3(row)
        obligations = [
            _obligations(group, duty, span_h)
            for group, duty in zip(timers, station.duties, strict=True)
        ]
        least = np.maximum(station.must_run, [group.count(True) for group in obligations])
        most = station.in_service - np.array([group.count(False) for group in obligations])
        options = np.flatnonzero(station.allowed(least, most) & (water_m3 < inf))
        if not len(options):
            return
        running_now = [sum(is_running for is_running, _ in group) for group in timers]
        changes = np.abs(station.sets[options] - running_now).sum(axis=1)
        by_water = np.lexsort((changes, np.round(water_m3[options] / self._tie_m3)))
        tried = {*by_water[:branches], changes.argmin()} if branches else by_water
        for option in tried:
            chosen = options[option]
            groups = zip(timers, obligations, station.sets[chosen], station.duties, strict=True)
            ways = [
                islice(_next_timers(*group, span_h), 1 if branches else None) for group in groups
            ]
            total_m3 = commitment.water_m3 + water_m3[chosen]
            total_changes = commitment.changes + int(changes[option])
            combination = int(combinations[chosen])
            for after in product(*ways):
                yield Commitment(total_m3, total_changes, after, combination, commitment)

    def backtrack(self, commitment: Commitment, last_row: int, place: str) -> Commitment:
        """Search depth first for a way to meet the requests up to `last_row`.

        It undoes the latest choices of the given commitment first, and so keeps most of them.
        """
        stack = [
            (each, self.successors(each, row)) for row, each in enumerate(_history(commitment))
        ]
        power_mw = self._requests[last_row].power_mw
        wanted = f"make {power_mw:,.10g} MW and keep their run and down times"
        advice = "Shorten the least times, lengthen the longest, or smooth the requests."
        for _ in range(MOST_TRIES):
            current, untried = stack[-1]
            new = next(untried, None)
            if new is None:
                stack.pop()
                self._dead_ends.add((len(stack), _unordered(current.timers)))
                if not stack:
                    raise InfeasibleError(
                        f"{place}after the earlier requests, no units can {wanted}. {advice}"
                    )
            elif len(stack) > last_row:
                return new
            elif (len(stack), _unordered(new.timers)) not in self._dead_ends:
                stack.append((new, self.successors(new, len(stack))))
        raise InputError(
            f"{place}the search gave up after {MOST_TRIES:,} tries to find units that {wanted}. "
            f"There may be some. {advice}"
        )


def _history(commitment: Commitment) -> list[Commitment]:
    """Return the initial state, and every choice from there up to this one."""
    history = [commitment]
    while history[-1].before is not None:
        history.append(history[-1].before)
    return history[::-1]


def _initial_timers(station: Station) -> Timers:
    """Take each unit to have run or stood for just long enough to be free to change."""
    timers = []
    groups = zip(station.house.groups, station.duties, station.in_service, strict=True)
    for group, duty, in_service in groups:
        running = [unit < group.running for unit in range(in_service)]
        timers.append(tuple((each, _time_limits_h(duty, each)[0]) for each in running))
    return tuple(timers)


def _unordered(timers: Timers) -> Timers:
    """Return the same value for all timers that differ only in the order of like units."""
    return tuple(tuple(sorted(group)) for group in timers)


def _has_time_limits(duty: Duty) -> bool:
    return any((duty.min_run_hours, duty.max_run_hours, duty.min_down_hours, duty.max_down_hours))


def _time_limits_h(duty: Duty, is_running: bool) -> tuple[float, float | None]:
    """Return the least and the most time for which a unit may run, or stand."""
    if is_running:
        return duty.min_run_hours, duty.max_run_hours
    return duty.min_down_hours, duty.max_down_hours


def _obligations(timers: tuple[Timer, ...], duty: Duty, span_h: float) -> list[Obligation]:
    """Return what each unit of a group has to do for the next `span_h` hours."""
    obligations: list[Obligation] = []
    for is_running, age_h in timers:
        least_h, most_h = _time_limits_h(duty, is_running)
        if age_h < least_h - _ROUNDING_H:
            obligations.append(is_running)
        elif most_h is not None and age_h + span_h > most_h + _ROUNDING_H:
            obligations.append(not is_running)
        else:
            obligations.append(None)
    return obligations


def _next_timers(
    timers: tuple[Timer, ...], obligations: list[Obligation], count: int, duty: Duty, span_h: float
) -> Iterator[tuple[Timer, ...]]:
    """Yield the ways to run `count` units of a group: with the fewest changes, then with more.

    The unit that has run longest stops first, and the one that has stood longest starts first. No
    other order leaves more choice later.
    """
    obliged = [unit for unit, obligation in enumerate(obligations) if obligation]
    free = [unit for unit, obligation in enumerate(obligations) if obligation is None]
    may_stay = sorted((unit for unit in free if timers[unit][0]), key=lambda u: timers[u][1])
    may_start = sorted((unit for unit in free if not timers[unit][0]), key=lambda u: -timers[u][1])
    wanted = count - len(obliged)
    most_staying = min(wanted, len(may_stay))
    fewest_staying = max(wanted - len(may_start), 0)
    for staying in range(most_staying, fewest_staying - 1, -1):
        running = {*obliged, *may_stay[:staying], *may_start[: wanted - staying]}
        after = []
        for unit, (was_running, age_h) in enumerate(timers):
            is_running = unit in running
            new_age_h = age_h + span_h if is_running == was_running else span_h
            # An age past the longest limit changes nothing, so such states are made equal.
            least_h, most_h = _time_limits_h(duty, is_running)
            after.append((is_running, min(new_age_h, most_h or least_h)))
        yield tuple(after)
