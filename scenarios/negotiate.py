"""The two studies of one horizon: each owner plans alone, or the owners negotiate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from tailrace.agents.behaviours import takes_part
from tailrace.core.plugin_errors import name_of
from tailrace.core.process_pool import Progress
from tailrace.core.results import frame
from tailrace.market.contracts.contract import releases_of
from tailrace.market.contracts.payments import deficit_of, incomes
from tailrace.market.equilibrium import TABLES, Baseline, Equilibrium, payments_of
from tailrace.market.games.game import UndefinedError
from tailrace.market.games.natural_flow import NaturalFlowGame, game_under
from tailrace.market.games.river_game import RiverGame
from tailrace.market.games.stability import remedies, stability_of
from tailrace.market.games.uncertainty import uncertainty_of
from tailrace.market.games.verdicts import HOLDS
from tailrace.market.model import Negotiation
from tailrace.market.post import Listener
from tailrace.market.protocols import SettlementRule
from tailrace.market.rules.settlement_rules import Shares, split_under
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import (
    ANNOUNCED,
    MAX_ROUNDS,
    NATURAL_FLOW,
    Settings,
    described,
    load_plugins,
)
from tailrace.market.splits import reported_incomes
from tailrace.planning.optimum.gain_share import gain_share, search_beyond
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.model import RiverModel
from tailrace.river.schedule import CENT, Outcome
from tailrace.scenarios.arguments import check_time_limit

if TYPE_CHECKING:
    from tailrace.planning.optimum.planner import PlannerAnswer


def schedule(case: CaseLike, *, program: str = "exact") -> Baseline:
    """Let each owner plan for itself, from upstream down, with no payment.

    This is *going alone*, from which the gain of every agreement is measured.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    program : {"exact", "refined", "interpolated"}
        How each plant searches its grid of releases. The last two are faster on a fine grid, and
        may miss the best schedule.

    Returns
    -------
    Baseline
        Each plant's schedule and each owner's revenue, in its ``alone``.

    Raises
    ------
    InfeasibleError
        If a plant cannot keep its limits with the water that it gets.

    See Also
    --------
    negotiate : Lets the owners pay each other to change these schedules.
    owner_plan : Plans one owner's next days under standing terms.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.schedule("two-plants").alone.owners
    {'Upper': 90.0, 'Lower': 75.0}
    """
    return Negotiation(as_case(case), program=program).baseline()


def negotiate(
    case: CaseLike,
    mechanism: Any = "chain",
    rule: Any = "geometric",
    *,
    parameters: Mapping[str, Any] | None = None,
    behaviours: Mapping[str, Any] | None = None,
    seed: int = 0,
    program: str = "exact",
    max_rounds: int = MAX_ROUNDS,
    effort: str = "normal",
    max_seconds: float | None = None,
    start: Mapping[str, ArrayLike] | Outcome | None = None,
    rights: str = ANNOUNCED,
    stability: bool = False,
    bound_s: float | None = None,
    workers: int | None = None,
    listener: Listener | None = None,
    progress: Progress | None = None,
) -> Equilibrium:
    """Negotiate releases and payments between the owners of a river.

    The owners first plan alone. They then trade changes of release in rounds, until no further gain
    is found. See docs/tutorials/first-agreement.md and docs/explanation/method.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    mechanism : plug-in
        How deals are searched for: ``"chain"``, ``"pairwise"``, ``"prices"`` or your own. Give any
        plug-in as a name, ``"file.py:Class"``, ``"module:Class"``, a class or an object.
    rule : plug-in
        How the gain is split. A deal rule prices each deal. A settlement rule divides the final
        gain, after deals under ``"geometric"``. See docs/reference/rules.md.
    parameters : mapping of str to value, optional
        The parameters of the mechanism, the rule and the behaviours, such as ``{"share": 0.3}``. A
        name such as ``"Upper.factor"`` is for one owner's behaviour.
    behaviours : mapping of str to plug-in, optional
        How some owners act, as in ``{"Upper": "shade 1.2"}``. The others are truthful. See
        docs/how-to/strategy.md.
    seed : int
        The seed of the mechanism's random moves.
    program : {"exact", "refined", "interpolated"}
        How each plant searches its grid of releases. The last two are faster on a fine grid, and
        may miss the best schedule.
    max_rounds : int
        Stop after this many rounds, with ``converged`` False.
    effort : {"quick", "normal", "thorough"}
        How hard ``"chain"`` searches. It counts questions, not seconds, so the seed fixes the
        result.
    max_seconds : float, optional
        End the rounds after this long, with the best agreement so far and `converged` False.
        Planning alone and drawing up the tariffs come on top.
    start : Outcome or mapping of str to array_like, optional
        Schedules for ``"chain"`` to try first: an earlier ``result.agreed`` on this river, or each
        plant's releases in m³/s by step.
    rights : {"announced", "selfish", "natural-flow"}
        What a split is measured from: the go-alone schedules that the owners announce; those with
        no threat; or every plant passing its inflow. See docs/explanation/coalitions-and-rights.md.
    stability : bool
        Also negotiate the coalitions, and test whether any owner or group would do better outside
        the agreement. That fills in `stay_out` and the `verdict`.
    bound_s : float, optional
        Search for the river's optimum for up to this many seconds, and fill in ``possible_gain``.
        If that or a coalition finds better schedules, ``"chain"`` takes them up.
    workers : int, optional
        How many processes negotiate the coalitions. All cores if absent.
    listener : callable, optional
        Is called as ``listener(round, party, message)`` for every message, where the party is the
        name of a plant or an owner.
    progress : callable, optional
        Is called now and then with a line of text on what is going on.

    Returns
    -------
    Equilibrium
        The schedules alone and agreed, the payments, the tariffs, and whether the agreement holds.

    Raises
    ------
    InputError
        If the case or an argument is wrong.
    InfeasibleError
        If a plant cannot keep its limits when the owners go alone.

    See Also
    --------
    compare : Sets all the rules side by side.
    backtest : Negotiates day by day through weeks or a year.
    Negotiation : The same rounds, one step at a time.

    Examples
    --------
    >>> import tailrace
    >>> result = tailrace.negotiate("two-plants")
    >>> result.gain, result.agreed.owners
    (5.0, {'Upper': 92.5, 'Lower': 77.5})
    """
    case = as_case(case)
    check_time_limit(bound_s, "bound_s")
    plugins = load_plugins(
        case.network().owners,
        mechanism,
        [rule],
        parameters,
        behaviours,
        search=SearchEffort(effort, max_seconds),
    )
    (rule,) = plugins.rules.values()
    settings = plugins.settings(
        rule, seed=seed, program=program, max_rounds=max_rounds, rights=rights
    )
    if progress:
        progress("Each owner plans alone")
    model = Negotiation(case, **settings.arguments(), listener=listener, start=start)
    while model.running:
        if progress:
            progress(f"Round {len(model.rounds)}: {model.gain:,.2f} gained so far")
        model.step()
    planned = None
    if bound_s is not None:
        planned = best_schedules(
            model.river_model, model.alone(), model.closing().agreed, bound_s, progress
        )
        if planned.outcome.total > model.total + CENT:
            model.take_up(releases_of(planned.outcome.plants))
    result = _record(model, settings)
    stability = stability and any(map(takes_part, settings.behaviours.values()))
    is_settlement_rule = rule is not settings.rule
    if stability or is_settlement_rule or rights == NATURAL_FLOW:
        game = game_under(settings)(
            model.river_model,
            settings,
            result.announced or result.alone,
            result.reported_gain,
            workers,
            progress,
            agreed=result.agreed.plants,
            exact=result.exact,
        )
        if planned:
            game.planners_total = planned.outcome.total
        result = _split_and_test(model, result, rule, game, stability)
    if planned:
        share = gain_share(planned, result.alone, result.agreed)
        result = replace(result, possible_gain=share.to_dict())
    return result


def best_schedules(
    river_model: RiverModel,
    alone: Outcome,
    agreed: Outcome,
    bound_s: float,
    progress: Progress | None,
) -> "PlannerAnswer":
    """Hand an agreement's schedules to the planner, and return the best that it finds."""
    if progress:
        progress(f"Searching for the river's optimum, for up to {bound_s:g} s")
    return search_beyond(river_model, alone, agreed, bound_s)


def _split_and_test(
    model: Negotiation, result: Equilibrium, rule: Any, game: RiverGame, stability: bool
) -> Equilibrium:
    """Split an agreement and test it. If a coalition finds better schedules, take those up."""
    if stability:
        game.negotiate_ways_out()
    split = _split(result, rule, game)
    if game.better_releases_m3s and model.take_up(game.better_releases_m3s):
        result = _record(model, game.settings)
        game.agree_on(result.agreed.plants, result.announced or result.alone, result.reported_gain)
        split = _split(result, rule, game)
    if stability:
        split = _with_stability(split, game)
    return replace(split, exact=game.exact)


def _record(model: Negotiation, settings: Settings) -> Equilibrium:
    return replace(model.result(), settings=settings.to_dict())


def _split(result: Equilibrium, rule: Any, game: RiverGame) -> Equilibrium:
    """Return the agreement as a rule of either kind divides it, under the game's rights."""
    if rule is not game.settings.rule:
        result = _split_by_settlement_rule(result, rule, game)
    elif isinstance(game, NaturalFlowGame):
        result = _with_lump_sums(result, game, game.shares_under(rule))
    if isinstance(game, NaturalFlowGame):
        return replace(result, natural_flow=game.alone)
    return result


def _split_by_settlement_rule(
    result: Equilibrium, rule: SettlementRule, game: RiverGame
) -> Equilibrium:
    """Return the agreement as a settlement rule divides it."""
    try:
        shares = split_under(rule, game)
    except UndefinedError as error:
        raise UndefinedError(
            f"The rule {name_of(rule)!r} has no answer on this river: {error} Choose another rule."
        ) from None
    details = {**described(rule), "standard_error": shares.standard_error}
    settings = {**result.settings, "settlement_rule": details}
    return replace(_with_lump_sums(result, game, shares), rule=name_of(rule), settings=settings)


def _with_lump_sums(result: Equilibrium, game: RiverGame, shares: Shares) -> Equilibrium:
    """Add the lump sums that give each owner its share."""
    paid = payments_of(result)
    more = game.settlement(shares, paid)
    return replace(
        result,
        agreed=Outcome(result.agreed.plants, incomes(result.agreed.owners, more)),
        payments=frame(paid + more, TABLES["payments"]),
        deficit=deficit_of(more),
    )


def _with_stability(result: Equilibrium, game: RiverGame) -> Equilibrium:
    """Add the verdict on whether the agreement holds and, if it does not, what would."""
    start, income = result.announced or result.alone, result.agreed.owners
    reported = reported_incomes(start, result.reported_gain, payments_of(result))
    uncertainty = uncertainty_of(game)
    missed_gain = game.missed_gain(result.agreed)
    found = stability_of(game, income, reported, uncertainty, missed_gain)
    if found["verdict"] != HOLDS and not missed_gain:
        unreported = {owner: income[owner] - reported[owner] for owner in income}
        found |= remedies(game, unreported, uncertainty)
    return replace(result, stay_out=game.stay_out, stability=found)
