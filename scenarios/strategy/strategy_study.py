"""Does lying pay? Owners are settled on what they report, and scored on what they truly earn."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from math import inf, prod
from typing import Any

from tailrace.agents.behaviours import Behaviour, behaviour_from, label_of
from tailrace.core.errors import InfeasibleError, InputError, TailraceWarning, suggest
from tailrace.core.process_pool import Progress
from tailrace.core.results import frame
from tailrace.market.games.game import UndefinedError
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import ANNOUNCED, all_rules, check_owners, load_plugins
from tailrace.river.case.library import CaseLike, as_case
from tailrace.scenarios.strategy.misreports import LIES, BestReplies, Lie, Profile, Profiles
from tailrace.scenarios.strategy.strategy_result import TABLES, Strategy, to_cent

DEFAULT_SEARCH_RULES = ("geometric", "equal", "shapley")
MAX_PROFILES = 1000

Strategies = Mapping[str, Mapping[str, Behaviour]]
"""For each player, the behaviours that it chooses among, by their labels."""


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
    """Compare what strategic owners earn with what truthful ones do, under each rule.

    Give at least one of `behaviours`, `best_for` and `strategies`. See docs/how-to/strategy.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    behaviours : mapping of str to plug-in, optional
        By owner, a fixed behaviour, as in ``{"Upper": "shade 1.2"}``. The others are truthful,
        unless they search or choose.
    best_for : iterable of str
        The owners who take turns to choose their best lie, until none wants to change. With one
        owner, that is its best misreport. The result is confirmed at the effort ``"thorough"``.
    factors : sequence of float, optional
        The only factors to try for the lie ``"shade"``, each 1 or more. If absent, the search is
        continuous, to 0.01.
    lies : iterable of str
        The kinds of lie to search, one at a time: ``"shade"``, ``"start-cost"``, ``"efficiency"``,
        ``"pond"`` or ``"threat"``.
    strategies : mapping of str to iterable of plug-ins, optional
        By owner, the behaviours that it chooses among, such as ``"truthful"`` and
        ``"declare pond=0.5"``. The incomes under every combination make a payoff table.
    rules : iterable of plug-ins, optional
        The rules to try. If absent, those of `all_rules`; or, with `best_for` or `strategies`,
        ``"geometric"``, ``"equal"`` and ``"shapley"``.
    mechanism, parameters, rights, seed, effort, max_seconds
        As for `negotiate`.
    workers : int, optional
        How many processes negotiate. All cores if absent.
    progress : callable, optional
        Is called now and then with a line of text on what is going on.

    Returns
    -------
    Strategy
        What each lie earns its owner and costs the river, and any payoff tables.

    Examples
    --------
    >>> import tailrace
    >>> lie = tailrace.strategy("two-plants", best_for=["Upper"], rules=["geometric"])
    >>> lie.outcomes[["behaviour", "earned"]].round(2).to_numpy().tolist()
    [['shade 1.49', 2.45], ['truthful', -2.45]]
    """
    case = as_case(case)
    owners = case.network().owners
    best_for = [best_for] if isinstance(best_for, str) else list(best_for)
    check_owners(best_for, owners, "best misreport")
    choices = _load_strategies(strategies or {}, owners)
    searched_lies = _lies_to_search(lies, factors)
    if not (behaviours or best_for or choices):
        raise InputError("Give an owner `behaviours` or `strategies`, or name it in `best_for`.")
    if not best_for and (factors is not None or list(searched_lies) != ["shade"]):
        advice = "`lies` and `factors` have no effect, unless an owner is named in `best_for`."
        warnings.warn(advice, TailraceWarning, stacklevel=2)
    if rules is None:
        rules = DEFAULT_SEARCH_RULES if best_for or choices else all_rules()
    search = SearchEffort(effort, max_seconds)
    plugins = load_plugins(owners, mechanism, rules, parameters, behaviours, search=search)
    settings = plugins.settings(seed=seed, rights=rights).to_dict() | {"best_for": best_for}
    if factors is not None:
        settings["factors"] = [float(factor) for factor in factors]

    make_profiles = partial(Profiles, case, plugins, workers, progress, seed=seed, rights=rights)
    profiles = make_profiles()
    thorough = None
    if best_for:
        hardest = SearchEffort("thorough", max_seconds)
        thorough = profiles if search == hardest else make_profiles(search=hardest)
    best_replies = BestReplies(profiles, searched_lies, continuous=factors is None)
    outcomes = []
    payoffs = []
    undefined = {}
    for rule in plugins.rules:
        try:
            profile, settled = best_replies.play(rule, plugins.behaviours, best_for)
            rule_outcomes = list(_outcome_rows(rule, profile, settled, profiles, thorough))
            rule_payoffs = list(_payoff_rows(profiles, rule, plugins.behaviours, choices))
        except UndefinedError as error:
            undefined[rule] = str(error)
        else:
            outcomes += rule_outcomes
            payoffs += rule_payoffs
    return Strategy(
        case=case,
        settings=settings,
        outcomes=frame(outcomes, TABLES["outcomes"]),
        trials=frame(best_replies.trials, TABLES["trials"]),
        undefined=undefined,
        payoffs=frame(payoffs, TABLES["payoffs"]),
    )


def _lies_to_search(names: Iterable[str], factors: Sequence[float] | None) -> dict[str, Lie]:
    """Return the kinds of lie with these names. Any `factors` replace the grid of `shade`."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names or [""]:  # an empty list is refused too
        if name not in LIES:
            raise InputError(f"`lies`: there is no kind of lie {name!r}. {suggest(name, LIES)}")
    if factors is None:
        return {name: LIES[name] for name in names}
    if len(factors) == 0 or not all(1 <= factor < inf for factor in factors):
        raise InputError(f"`factors` are {list(factors)}. Each must be 1, the truth, or more.")
    if set(names) != {"shade"}:
        raise InputError(
            "`factors` are those of the lie shade. Leave them out, or leave out the other `lies`."
        )
    return {"shade": LIES["shade"]._replace(grid=list(factors))}


def _load_strategies(strategies: Mapping[str, Iterable[Any]], owners: list[str]) -> Strategies:
    """Load each player's strategies, with the players from upstream down."""
    check_owners(strategies, owners, "`strategies`")
    choices = {}
    for owner in owners:
        if owner in strategies:
            specs = strategies[owner]
            behaviours = map(behaviour_from, [specs] if isinstance(specs, str) else specs)
            choices[owner] = {label_of(behaviour): behaviour for behaviour in behaviours}
    count = prod(map(len, choices.values()))
    if not 0 < count <= MAX_PROFILES:
        raise InputError(f"`strategies` make {count:,} profiles. Give 1 to {MAX_PROFILES:,}.")
    return choices


def _outcome_rows(
    rule: str, profile: Profile, settled: bool, profiles: Profiles, thorough: Profiles | None
) -> Iterator[tuple[Any, ...]]:
    """Yield each owner's row of `Strategy.outcomes`."""
    announcement_costs = profiles.split(rule, profile).announcement_cost
    for owner, behaviour in profile.items():
        earned_thorough = thorough.score(rule, profile, owner).earned if thorough else None
        score = profiles.score(rule, profile, owner)
        cost = announcement_costs.get(owner, 0.0)
        yield rule, owner, label_of(behaviour), *score, settled, earned_thorough, cost


def _payoff_rows(
    profiles: Profiles, rule: str, fixed: Profile, strategies: Strategies
) -> Iterator[tuple[Any, ...]]:
    """Yield the rows of `Strategy.payoffs`: one for each choice of strategies and each player."""
    players = list(strategies)
    incomes = {
        labels: _incomes_if_played(profiles, rule, fixed, strategies, labels)
        for labels in product(*strategies.values())
    }

    def is_best_reply(labels: tuple[str, ...], player: str) -> bool:
        index = players.index(player)
        deviations = [
            (*labels[:index], other, *labels[index + 1 :]) for other in strategies[player]
        ]
        income = to_cent(incomes[labels][player])
        return all(to_cent(incomes[each][player]) <= income for each in deviations)

    for number, (labels, income) in enumerate(incomes.items()):
        best_replies = [is_best_reply(labels, player) for player in players]
        is_equilibrium = all(best_replies)
        for player, label, is_best in zip(players, labels, best_replies, strict=True):
            yield rule, number, player, label, income[player], is_best, is_equilibrium


def _incomes_if_played(
    profiles: Profiles, rule: str, fixed: Profile, strategies: Strategies, labels: tuple[str, ...]
) -> dict[str, float]:
    """Return each owner's income if the players choose these strategies. An error names them."""
    label_of_player = dict(zip(strategies, labels, strict=True))
    chosen = {player: strategies[player][label] for player, label in label_of_player.items()}
    played = " and ".join(f"{player} plays {label}" for player, label in label_of_player.items())
    try:
        return profiles.split(rule, fixed | chosen).agreed.owners
    except UndefinedError as error:
        raise UndefinedError(f"if {played}, {error}") from None
    except InfeasibleError as error:
        raise InfeasibleError(f"If {played}: {error}") from None
