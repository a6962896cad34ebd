"""Play one river at one set of prices under every mechanism, kind of owner and rule."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from tailrace.agents.behaviour_labels import label_of
from tailrace.agents.behaviours import Behaviour, Truthful
from tailrace.core.errors import InfeasibleError, InputError
from tailrace.core.results import Columns
from tailrace.market.contracts.payments import deficit_of
from tailrace.market.games.game import UndefinedError
from tailrace.market.games.stability import passes, uncertainty_of, ways_out
from tailrace.market.mechanisms.chain import Chain
from tailrace.market.protocols import Mechanism
from tailrace.market.rules.deal_rules import Geometric
from tailrace.market.settings import Plugins, Settings
from tailrace.market.splits import Split, Splits, negotiated
from tailrace.planning.optimum.gain_share import gain_share
from tailrace.river.case.schema import Case
from tailrace.river.network import River
from tailrace.river.schedule import CENT
from tailrace.scenarios.montecarlo.study import Study
from tailrace.scenarios.strategy.profiles import Profile, Profiles
from tailrace.scenarios.tournament.rivers import Rivers
from tailrace.series.timeseries import GapError, TimeSeries

_MONEY = ("alone", "income", "gain", "river_alone", "river_gain", "possible_gain", "deficit")
TESTS = ("in_core", "nobody_stays_out", "holds")
COLUMNS: Columns = {
    **{"river": int, "case": str, "scenario": int},
    **dict.fromkeys(("mechanism", "kind", "rule", "owner", "place"), str | None),
    **dict.fromkeys(_MONEY, float | None),
    **{f"{test}{part}": bool | None for test in TESTS for part in ("", "_close")},
    **{"lie": str | None, "lie_earns": float | None, "lie_costs": float | None},
    "error": str | None,
}
Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Entries:
    """All that a worker needs. Entry n is river n // `scenarios` in scenario n % `scenarios`.

    With no `generator`, a river's one scenario is its own prices. Under a kind of owner, every
    owner has that behaviour, except one that tries the `lies`.
    """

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
    def parts(self) -> list[Any]:
        """Every plug-in in use."""
        named = self.plugins.rules, self.mechanisms, self.kinds
        generators = [] if self.generator is None else [self.generator]
        return [*(part for each in named for part in each.values()), *self.lies, *generators]

    def rows(self, number: int) -> list[tuple[int, Row]]:
        """Return an entry's rows, each after the entry's number. One that fails has the reason."""
        river, scenario = divmod(number, self.scenarios)
        case = self.rivers.case(river)
        labels = {"river": river, "case": case.name, "scenario": scenario}
        try:
            if self.generator is not None:
                case = self._study(river).scenario(scenario)
            rows = list(self._played(case))
            possible = self._possible_gain(case, rows)
        except (InfeasibleError, GapError) as error:
            return [(number, labels | {"error": str(error)})]
        return [(number, labels | row | {"possible_gain": possible}) for row in rows]

    def check_prices(self, river: int) -> None:
        """Refuse prices that give a river too few scenarios, before any is played."""
        if (count := self._study(river).count) is not None and count < self.scenarios:
            raise InputError(
                f"`scenarios` is {self.scenarios:,}, and the price file has days for {count:,}. "
                "Use a lower number."
            )

    def _study(self, river: int) -> Study:
        case, seed = self.rivers.case(river), self.seed + river
        return Study(case, self.prices, self.generator, rate=self.rate, seed=seed)

    def _played(self, case: Case) -> Iterator[Row]:
        places = places_of(case.network())
        for name, mechanism in self.mechanisms.items():
            plugins = self.plugins._replace(mechanism=mechanism)
            profiles = Profiles(case, plugins, seed=self.seed, rights=self.rights)
            for kind, behaviour in self.kinds.items():
                profile = dict.fromkeys(places, behaviour)
                for rule in plugins.rules:
                    labels = {"mechanism": name, "kind": kind, "rule": rule}
                    try:
                        rows = list(_incomes(profiles.splits(profile), rule))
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
                if (earns := after.owners[owner] - before.owners[owner]) > best["lie_earns"] + CENT:
                    costs = before.total - after.total
                    best = {"lie": label_of(lie), "lie_earns": earns, "lie_costs": costs}
        return best

    def _possible_gain(self, case: Case, rows: list[Row]) -> float:
        """Return the largest gain known: of a harder search, any entrant, or the planner."""
        truthful: Profile = dict.fromkeys(case.network().owners, Truthful())
        effort = "normal" if self.plugins.effort == "quick" else "thorough"
        best = negotiated(
            case.compile(), Settings(Chain(), Geometric(), truthful, self.seed, effort=effort)
        )
        total = best.agreed.total
        if self.bound_s is not None:
            total = gain_share(case, best.alone, best.agreed, time_limit_s=self.bound_s).optimum
        return max(total - best.alone.total, *(row.get("river_gain", 0.0) for row in rows))


def places_of(river: River) -> dict[str, str]:
    """Return each owner's place: ``top``, ``middle``, ``mouth``, or ``apart`` from all others."""
    links = [(river.owner[a], river.owner[b]) for a, b in river.handovers()]
    sending, getting = ({link[side] for link in links} for side in (0, 1))
    names = {(True, False): "top", (True, True): "middle", (False, True): "mouth"}
    return {o: names.get((o in sending, o in getting), "apart") for o in river.owners}


def _incomes(splits: Splits, rule: str) -> Iterator[Row]:
    """Yield each owner's row. Its `gain` is over what its rights give it with no deal or threat."""
    split = splits.under(rule)
    river = {
        "river_alone": split.alone.total,
        "river_gain": split.agreed.total - split.alone.total,
        "deficit": deficit_of(split.payments),
        **_tests(splits, split),
    }
    for owner, income in split.agreed.owners.items():
        alone = splits.entitled[owner]
        yield {"owner": owner, "alone": alone, "income": income, "gain": income - alone, **river}


def _tests(splits: Splits, split: Split) -> Row:
    """Return how each test comes out, and whether the error in negotiated worths could turn it."""
    game, found = splits.game, Row()
    ways = list(ways_out(game, split.agreed.owners, split.reported_income))
    uncertainty = uncertainty_of(game, splits.base.internal_gain)
    for test, barred in zip(TESTS, ("out", "together", None), strict=True):
        passed, close = passes([way for way in ways if way.way != barred], uncertainty)
        untested = passed and barred != "together" and not game.complete
        found |= {test: None if untested else passed, f"{test}_close": close}
    return found
