"""The rivers of a tournament, and the playing of one entry.

An entry is one river at one set of prices. It is played under every mechanism, kind of owner and
rule.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Any, ClassVar, Self

from tailrace.agents.behaviours import Behaviour, Truthful, label_of
from tailrace.core.errors import InfeasibleError, InputError
from tailrace.core.results import Columns
from tailrace.market.broker import Mechanism
from tailrace.market.contracts.payments import deficit_of
from tailrace.market.games.game import UndefinedError
from tailrace.market.games.river_game import MAX_COMPLETE
from tailrace.market.games.stability import passes, ways_out
from tailrace.market.games.uncertainty import uncertainty_of
from tailrace.market.mechanisms.chain import Chain
from tailrace.market.rules.deal_rules import Geometric
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import Plugins, Settings, check_whole
from tailrace.market.splits import Split, Splits, negotiated
from tailrace.planning.optimum.gain_share import search_beyond
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, check_negotiable, place
from tailrace.river.network import River
from tailrace.river.schedule import CENT
from tailrace.river.time_grid import check_fits_one_plan
from tailrace.scenarios.montecarlo.study import Study
from tailrace.scenarios.random_river import random_river
from tailrace.scenarios.runs.digests import case_digest
from tailrace.scenarios.runs.executors import Row
from tailrace.scenarios.strategy.misreports import Profile, Profiles
from tailrace.series.timeseries import GapError, TimeSeries

# Each test of stability, with the way out that it does not count.
_WAY_NOT_COUNTED = {"in_core": "out", "nobody_stays_out": "together", "holds": None}
TESTS = tuple(_WAY_NOT_COUNTED)
COLUMNS: Columns = {
    "river": int,
    "case": str,
    "scenario": int,
    "mechanism": str | None,
    "kind": str | None,
    "rule": str | None,
    "owner": str | None,
    "place": str | None,
    "alone": float | None,
    "income": float | None,
    "gain": float | None,
    "river_alone": float | None,
    "river_gain": float | None,
    "possible_gain": float | None,
    "deficit": float | None,
    "in_core": bool | None,
    "in_core_close": bool | None,
    "nobody_stays_out": bool | None,
    "nobody_stays_out_close": bool | None,
    "holds": bool | None,
    "holds_close": bool | None,
    "lie": str | None,
    "lie_earns": float | None,
    "lie_costs": float | None,
    "error": str | None,
}


@dataclass(frozen=True, eq=False)
class Rivers:
    """The `given` cases, or else `count` random rivers, which are made when they are needed.

    The random rivers take their numbers of owners from `sizes` in turn.
    """

    count: int
    given: tuple[Case, ...]
    sizes: range
    seed: int

    @classmethod
    def of(
        cls, rivers: int | CaseLike | Iterable[CaseLike], owners: tuple[int, int], seed: int
    ) -> Self:
        """Read the arguments of `tournament`, or refuse them."""
        if isinstance(rivers, Integral | float):
            check_whole("rivers", rivers, 1)
            least, most = owners
            if not 2 <= least <= most <= MAX_COMPLETE:
                raise InputError(f"`owners` is {least} to {most}. Keep within 2 to {MAX_COMPLETE}.")
            return cls(int(rivers), (), range(least, most + 1), seed)
        several: Any = [rivers] if isinstance(rivers, str | PathLike | Case) else rivers
        cases = tuple(map(as_case, several))
        if not cases:
            raise InputError("`rivers` is empty. Name some cases, or a number of random rivers.")
        for case in cases:
            check_negotiable(case)
            check_fits_one_plan(case.time, place(case))
        return cls(len(cases), cases, range(0), seed)

    def case(self, number: int) -> Case:
        """Return one river."""
        if self.given:
            return self.given[number]
        return random_river(self.seed + number, self.sizes[number % len(self.sizes)])

    @property
    def owners(self) -> list[str]:
        """Every name that an owner has on any of the rivers."""
        cases = self.given or map(self.case, range(len(self.sizes)))
        return list(dict.fromkeys(owner for case in cases for owner in case.network().owners))

    def fingerprint(self) -> dict[str, Any]:
        """Return what tells these rivers from others. More random ones may be added to a run."""
        if self.given:
            return {"given": [[case.name, case_digest(case)] for case in self.given]}
        return {"owners": [self.sizes[0], self.sizes[-1]], "first": case_digest(self.case(0))}


@dataclass(frozen=True, eq=False)
class Entries:
    """All that a worker needs. Entry n is river n // `scenarios` in scenario n % `scenarios`.

    With no `generator`, a river's one scenario is its own prices. Under a kind of owner, every
    owner has that behaviour, except one that tries the `lies`.
    """

    columns: ClassVar[Columns] = {"entry": int, **COLUMNS}

    rivers: Rivers
    scenarios: int
    prices: TimeSeries | None
    rate: float | None
    generator: Any
    plugins: Plugins
    mechanisms: dict[str, Mechanism]
    kinds: dict[str, Behaviour]
    lies: Sequence[Behaviour]
    rights: str
    seed: int
    bound_s: float | None

    @property
    def all_plugins(self) -> list[Any]:
        """Every plug-in in use."""
        plugins = [*self.plugins.rules.values(), *self.mechanisms.values(), *self.kinds.values()]
        plugins += self.lies
        if self.generator is not None:
            plugins.append(self.generator)
        return plugins

    def rows(self, number: int) -> list[Row]:
        """Play an entry and return its rows. One that fails has a single row, with the reason."""
        river, scenario = divmod(number, self.scenarios)
        case = self.rivers.case(river)
        labels = {"entry": number, "river": river, "case": case.name, "scenario": scenario}
        try:
            if self.generator is not None:
                case = self._study(river).scenario(scenario)
            rows = list(self._play(case))
            possible = self._possible_gain(case, rows)
        except (InfeasibleError, GapError) as error:
            return [labels | {"error": str(error)}]
        return [labels | row | {"possible_gain": possible} for row in rows]

    def check_prices(self, river: int) -> None:
        """Refuse prices that give a river too few scenarios, before any is played."""
        count = self._study(river).count
        if count is not None and count < self.scenarios:
            raise InputError(
                f"`scenarios` is {self.scenarios:,}, and the price file has days for {count:,}. "
                "Use a lower number."
            )

    def _study(self, river: int) -> Study:
        case = self.rivers.case(river)
        return Study(case, self.prices, self.generator, rate=self.rate, seed=self.seed + river)

    def _play(self, case: Case) -> Iterator[Row]:
        places = places_of(case.network())
        for name, mechanism in self.mechanisms.items():
            plugins = self.plugins._replace(mechanism=mechanism)
            profiles = Profiles(case, plugins, seed=self.seed, rights=self.rights)
            for kind, behaviour in self.kinds.items():
                profile = dict.fromkeys(places, behaviour)
                for rule in plugins.rules:
                    labels = {"mechanism": name, "kind": kind, "rule": rule}
                    try:
                        rows = list(_owner_rows(profiles.splits(profile), rule))
                    except UndefinedError as error:
                        yield labels | {"error": str(error)}
                        continue
                    for row in rows:
                        lie = self._best_lie(profiles, rule, profile, row["owner"])
                        yield labels | row | lie | {"place": places[row["owner"]]}

    def _best_lie(self, profiles: Profiles, rule: str, profile: Profile, owner: str) -> Row:
        """Return what one owner gains by the best of the lies, while the rest keep their kind."""
        if not self.lies:
            return {}
        before = profiles.split(rule, profile).agreed
        best: Row = {"lie": None, "lie_earns": 0.0, "lie_costs": 0.0}
        for lie in self.lies:
            with suppress(InfeasibleError, UndefinedError):
                after = profiles.split(rule, profile | {owner: lie}).agreed
                earns = after.owners[owner] - before.owners[owner]
                if earns > best["lie_earns"] + CENT:
                    costs = before.total - after.total
                    best = {"lie": label_of(lie), "lie_earns": earns, "lie_costs": costs}
        return best

    def _possible_gain(self, case: Case, rows: list[Row]) -> float:
        """Return the largest gain known: of a harder search, any entrant, or the planner."""
        truthful: Profile = dict.fromkeys(case.network().owners, Truthful())
        effort = "normal" if self.plugins.search.effort == "quick" else "thorough"
        best = negotiated(
            case.compile(),
            Settings(Chain(), Geometric(), truthful, self.seed, search=SearchEffort(effort)),
        )
        total = best.agreed.total
        if self.bound_s is not None:
            total = search_beyond(
                case.compile(), best.alone, best.agreed, self.bound_s
            ).outcome.total
        return max(total - best.alone.total, *(row.get("river_gain", 0.0) for row in rows))


def places_of(river: River) -> dict[str, str]:
    """Return each owner's place: ``top``, ``middle``, ``mouth``, or ``apart`` from all others."""
    sending = {river.owner[upper] for upper, _ in river.handovers()}
    receiving = {owner for _, lower in river.handovers() for owner in river.holders(lower)}
    places = {}
    for owner in river.owners:
        if owner in sending:
            places[owner] = "middle" if owner in receiving else "top"
        else:
            places[owner] = "mouth" if owner in receiving else "apart"
    return places


def _owner_rows(splits: Splits, rule: str) -> Iterator[Row]:
    """Yield each owner's row. Its `gain` is over what its rights give it with no deal or threat."""
    splits.negotiate_ways_out()
    split = splits.under(rule)
    river = {
        "river_alone": split.alone.total,
        "river_gain": split.agreed.total - split.alone.total,
        "deficit": deficit_of(split.payments),
        **_stability_tests(splits, split),
    }
    for owner, income in split.agreed.owners.items():
        alone = splits.entitled[owner]
        yield {"owner": owner, "alone": alone, "income": income, "gain": income - alone, **river}


def _stability_tests(splits: Splits, split: Split) -> Row:
    """Return how each test comes out, and whether the error in negotiated worths could turn it."""
    game = splits.game
    ways = list(ways_out(game, split.agreed.owners, split.reported_income))
    uncertainty = uncertainty_of(game)
    found: Row = {}
    for test, not_counted in _WAY_NOT_COUNTED.items():
        passed, close = passes([way for way in ways if way.way != not_counted], uncertainty)
        groups_untested = not_counted != "together" and not game.complete
        found[test] = None if passed and groups_untested else passed
        found[f"{test}_close"] = close
    return found
