"""Does lying pay? Owners are settled on what they report, and scored on what they truly earn."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from math import inf, prod
from typing import Any

from tailrace.agents.behaviour_labels import behaviour_from, label_of
from tailrace.agents.behaviours import Behaviour
from tailrace.core.errors import InfeasibleError, InputError, TailraceWarning
from tailrace.core.process_pool import Progress
from tailrace.core.results import frame
from tailrace.market.games.game import UndefinedError
from tailrace.market.settings import ANNOUNCED, all_rules, check_owners, load_plugins
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.schedule import CENT
from tailrace.scenarios.strategy.misreports import Lie, best_factor, lies_named
from tailrace.scenarios.strategy.payoff_tables import Strategies, payoff_rows
from tailrace.scenarios.strategy.profiles import Profile, Profiles
from tailrace.scenarios.strategy.strategy_result import TABLES, Strategy

SEARCHED_RULES = ("geometric", "equal", "shapley")
MAX_TURNS = 6  # for each owner
MAX_PROFILES = 1000


def strategy(
    case: CaseLike,
    behaviours: Mapping[str, Any] | None = None,
    *,
    best_for: Iterable[str] = (),
    factors: Sequence[float] | None = None,
    lies: Iterable[str] = ("shade",),
    strategies: Mapping[str, Iterable[Any]] | None = None,
    rules: Iterable[Any] | None = None,
    mechanism: Any = "chain",
    parameters: Mapping[str, Any] | None = None,
    rights: str = ANNOUNCED,
    seed: int = 0,
    effort: str = "normal",
    max_seconds: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Strategy:
    """Set strategic owners beside truthful ones, under each rule.

    Parameters
    ----------
    case : Case, path or name of an example
    behaviours : mapping of owner to plug-in, optional
        Fixed behaviours.
    best_for : owners
        These take turns to choose their best lie, until none wants to change. With one owner, that
        is its best misreport. The result is confirmed at the effort ``thorough``.
    factors : numbers, optional
        The only factors to `shade` by. If absent, the search is continuous, to 0.01.
    lies : {"shade", "start-cost", "efficiency", "pond", "threat"}
        The kinds of lie to search, one at a time.
    strategies : mapping of owner to behaviours, optional
        Tabulate the incomes under every choice among these. A name may have its values after it,
        as in ``"shade 1.2"`` or ``"declare pond=0.5"``.
    rules : plug-ins, optional
        All if absent; with `best_for` or `strategies`, geometric, equal and shapley.
        The other arguments are those of `negotiate`.

    Returns
    -------
    Strategy

    Examples
    --------
    >>> import tailrace
    >>> lie = tailrace.strategy("two-plants", best_for=["Upper"], rules=["geometric"])
    >>> lie.outcomes[["behaviour", "earned"]].round(2).to_numpy().tolist()
    [['shade 1.49', 2.45], ['truthful', -2.45]]
    """
    case, best_for = as_case(case), [best_for] if isinstance(best_for, str) else list(best_for)
    owners = case.network().owners
    check_owners(best_for, owners, "best misreport")
    choices, kinds = _choices(strategies or {}, owners), _kinds(lies, factors)
    if not (behaviours or best_for or choices):
        raise InputError("Give an owner `behaviours` or `strategies`, or name it in `best_for`.")
    if not best_for and (factors is not None or list(kinds) != ["shade"]):
        advice = "`lies` and `factors` have no effect, unless an owner is named in `best_for`."
        warnings.warn(advice, TailraceWarning, stacklevel=2)
    specs = (SEARCHED_RULES if best_for or choices else all_rules()) if rules is None else rules
    plugins = load_plugins(
        owners, mechanism, specs, parameters, behaviours, effort=effort, max_seconds=max_seconds
    )
    settings = plugins.settings(seed=seed, rights=rights).to_dict() | {"best_for": best_for}
    negotiating = partial(Profiles, case, plugins, workers, progress, seed=seed, rights=rights)
    profiles = negotiating()
    thorough = profiles if effort == "thorough" else negotiating(effort="thorough")
    turns = _Turns(profiles, kinds, continuous=factors is None)
    rows: dict[str, list[tuple[Any, ...]]] = {"outcomes": [], "payoffs": []}
    undefined = {}
    for rule in plugins.rules:
        try:
            profile, settled = turns.taken(rule, plugins.behaviours, best_for)
            found = list(
                _outcomes(rule, profile, settled, profiles, thorough if best_for else None)
            )
            rows["payoffs"] += list(payoff_rows(profiles, rule, plugins.behaviours, choices))
            rows["outcomes"] += found
        except UndefinedError as error:
            undefined[rule] = str(error)
    tables = {n: frame(own, TABLES[n]) for n, own in (rows | {"trials": turns.trials}).items()}
    return Strategy(case, settings, undefined=undefined, **tables)


def _kinds(lies: Iterable[str], factors: Sequence[float] | None) -> dict[str, Lie]:
    kinds = lies_named(lies)
    if factors is None:
        return kinds
    if not len(factors) or not all(1 <= factor < inf for factor in factors):
        raise InputError(f"`factors` are {list(factors)}. Each must be 1, the truth, or more.")
    if list(kinds) != ["shade"]:
        raise InputError(
            "`factors` are those of the lie shade. Leave them out, or the other `lies`."
        )
    return {"shade": kinds["shade"]._replace(grid=list(factors))}


def _choices(strategies: Mapping[str, Iterable[Any]], owners: list[str]) -> Strategies:
    """Load each player's strategies, with the players from upstream down."""
    check_owners(strategies, owners, "`strategies`")
    choices = {}
    for owner in (owner for owner in owners if owner in strategies):
        specs = strategies[owner]
        loaded = map(behaviour_from, [specs] if isinstance(specs, str) else specs)
        choices[owner] = {label_of(behaviour): behaviour for behaviour in loaded}
    if not 0 < (count := prod(map(len, choices.values()))) <= MAX_PROFILES:
        raise InputError(f"`strategies` make {count:,} profiles. Give 1 to {MAX_PROFILES:,}.")
    return choices


def _outcomes(
    rule: str, profile: Profile, settled: bool, profiles: Profiles, thorough: Profiles | None
) -> Iterator[tuple[Any, ...]]:
    costs = profiles.split(rule, profile).announcement_cost
    for owner, behaviour in profile.items():
        confirmed = thorough.score(rule, profile, owner).earned if thorough else None
        score = profiles.score(rule, profile, owner)
        yield rule, owner, label_of(behaviour), *score, settled, confirmed, costs.get(owner, 0.0)


class _Turns:
    """Owners take turns to play their best reply."""

    def __init__(self, profiles: Profiles, kinds: dict[str, Lie], continuous: bool) -> None:
        self._profiles, self._kinds, self._continuous = profiles, kinds, continuous
        self.trials: list[tuple[Any, ...]] = []

    def taken(self, rule: str, first: Profile, owners: list[str]) -> tuple[Profile, bool]:
        """Return where best replies lead, and whether they came to rest there."""
        profile, content = dict(first), 0
        for turn, owner in enumerate(owners * MAX_TURNS):
            if content == len(owners):
                break
            reply, most = profile[owner], self._profiles.score(rule, profile, owner).income
            for kind in self._kinds:
                behaviour, income = self._best(rule, profile, turn, owner, kind)
                if income > most + CENT:
                    reply, most = behaviour, income
            content = content + 1 if reply == profile[owner] else 1
            profile[owner] = reply
        return profile, content == len(owners)

    def _best(
        self, rule: str, profile: Profile, turn: int, owner: str, kind: str
    ) -> tuple[Behaviour, float]:
        lie, scores = self._kinds[kind], {}

        def income(factor: float) -> float:
            try:
                score = self._profiles.score(rule, profile | {owner: lie.at(factor)}, owner)
            except (InfeasibleError, UndefinedError):  # that story has no schedule, or no split
                return -inf
            scores[factor] = score
            return score.income

        best = best_factor(income, lie, self._continuous)
        self.trials += [(rule, turn, owner, f, *scores[f], kind) for f in sorted(scores)]
        return lie.at(best), scores[best].income if best in scores else -inf
