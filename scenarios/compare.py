"""Every rule side by side on one river."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from tailrace.core.process_pool import Progress
from tailrace.core.results import Columns, Result, frame
from tailrace.market.contracts.contract import releases_of
from tailrace.market.games.game import Game, UndefinedError
from tailrace.market.games.nucleolus import least_core
from tailrace.market.games.stability import remedies
from tailrace.market.games.uncertainty import uncertainty_of
from tailrace.market.games.verdicts import Verdict, superadditive, verdict
from tailrace.market.protocols import DEAL_RULES
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import ANNOUNCED, all_rules, described, load_plugins
from tailrace.market.splits import Split, Splits
from tailrace.planning.optimum.gain_share import gain_share
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT, Outcome
from tailrace.scenarios.arguments import check_time_limit
from tailrace.scenarios.negotiate import best_schedules

if TYPE_CHECKING:
    from tailrace.planning.optimum.planner import PlannerAnswer

_COUNTS = {"rounds": int, "messages": int, "below_alone": int}
TABLES: dict[str, Columns] = {
    "incomes": {"rule": str, "owner": str, "income": float, "gain": float, "standard_error": float},
    "verdicts": {
        "rule": str,
        "kind": str,
        **dict.fromkeys(("gain", "share_low", "share_high"), float),
        **_COUNTS,
        **Verdict.__annotations__,
    },
    "stability": {"rule": str, "verdict": str, "way": str, "owners": object, "gain": float},
    "worths": {"coalition": str, "members": object, "worth": float, "gain": float},
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Where each rule leaves each owner, and who would walk away, as `compare` returns it.

    Start with `gains` and ``stability``. Sums are in the case's currency, over its whole horizon.

    Attributes
    ----------
    case : Case
        The river that was studied.
    settings : dict
        The mechanism and the rules with their parameters, the behaviours, the seed and the effort.
    alone, agreed : Outcome
        Going alone, and the agreement whose gain the settlement rules divide.
    incomes : pandas.DataFrame
        One row for each ``rule`` and ``owner``: its ``income``, its ``gain`` over going alone, and
        the ``standard_error`` of a share that was sampled.
    verdicts : pandas.DataFrame
        One row for each ``rule``: the river's ``gain``, its share of the possible gain
        (``share_low`` to ``share_high``), how many owners end ``below_alone``, whether the split is
        ``in_core``, and the ``coalition`` with the largest ``excess`` of worth over shares.
    worths : pandas.DataFrame
        One row for each ``coalition`` whose worth was needed: its ``members``, its ``worth``, and
        its ``gain`` over them alone.
    undefined : dict of str to str
        For each rule that has no answer on this river, the reason.
    least_core : float or None
        The most that a coalition can gain by leaving, under the split that makes this smallest. The
        core is empty if it is above 0. None where the coalitions are too many.
    superadditive : bool or None
        Whether two coalitions are always worth at least as much together as apart. None if that is
        not known.
    margin : float
        How far a negotiated worth may be off. A verdict that rests on less is marked as close.
    negotiations : int
        How many coalitions were negotiated.
    possible_gain : dict or None
        With ``bound_s``: the best rule's share of the possible gain, as in `Equilibrium`.
    stability : pandas.DataFrame
        One row for each ``rule``: the ``verdict`` on whether it holds, and the ``way`` out
        (``alone``, ``together``, ``out`` or ``more``) by which some ``owners`` would ``gain`` most.
    stay_out : dict of str to float
        Each owner's income if it alone stays out.
    stable_coalition : dict or None
        If no split holds: the `owners` and `gain` of the best coalition that would stay together.
    no_deal : dict of str to float, or None
        The incomes that the splits are measured from, where they are not those of `alone`.
    exact : bool
        Whether going alone, the agreement and the coalitions were found by trying every schedule.
    """

    COLUMNS = TABLES
    DERIVED = ("rules",)

    case: Case
    settings: dict[str, Any]
    alone: Outcome
    agreed: Outcome
    incomes: pd.DataFrame
    verdicts: pd.DataFrame
    worths: pd.DataFrame
    undefined: dict[str, str]
    least_core: float | None
    superadditive: bool | None
    margin: float
    negotiations: int
    possible_gain: dict[str, Any] | None
    stability: pd.DataFrame
    stay_out: dict[str, float]
    stable_coalition: dict[str, Any] | None
    no_deal: dict[str, float] | None
    exact: bool

    @property
    def rules(self) -> dict[str, dict[str, float]]:
        """Each owner's income after payments, as ``rules[rule][owner]``."""
        return {
            str(rule): dict(zip(rows["owner"], rows["income"].tolist(), strict=True))
            for rule, rows in self.incomes.groupby("rule", sort=False)
        }

    @property
    def gains(self) -> pd.DataFrame:
        """A DataFrame of each owner's gain over going alone (columns), by rule (rows)."""
        return pd.DataFrame(self.rules).T - pd.Series(self.alone.owners)

    def __repr__(self) -> str:
        return f"Comparison({self.case.name!r}, {len(self.verdicts)} rules)"

    def _repr_html_(self) -> str:
        return self.gains.to_html(float_format="{:,.2f}".format)


def compare(
    case: CaseLike,
    rules: Iterable[Any] | None = None,
    mechanism: Any = "chain",
    *,
    parameters: Mapping[str, Any] | None = None,
    behaviours: Mapping[str, Any] | None = None,
    seed: int = 0,
    effort: str = "normal",
    max_seconds: float | None = None,
    rights: str = ANNOUNCED,
    bound_s: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Negotiate once for each deal rule and coalition, and set the rules side by side.

    See docs/tutorials/comparing-rules.md and docs/how-to/compare.md.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`.
    rules : iterable of plug-ins, optional
        The deal rules and settlement rules to compare. Those of `all_rules`, if absent.
    mechanism, parameters, behaviours, seed, effort, max_seconds, rights
        As for `negotiate`.
    bound_s : float, optional
        Search for the river's optimum for up to this many seconds, to give each rule's share of the
        possible gain.
    workers : int, optional
        How many processes negotiate. All cores if absent.
    progress : callable, optional
        Is called now and then with a line of text on what is going on.

    Returns
    -------
    Comparison
        Each owner's income under each rule, and whether each split holds.

    See Also
    --------
    tournament : Ranks the rules over many rivers.
    solve_game : Splits a game whose worths are given.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.compare("two-plants", ["loss-only", "equal"]).rules["loss-only"]
    {'Upper': 90.0, 'Lower': 80.0}
    """
    case = as_case(case)
    check_time_limit(bound_s, "bound_s")
    specs = all_rules() if rules is None else rules
    plugins = load_plugins(
        case.network().owners,
        mechanism,
        specs,
        parameters,
        behaviours,
        search=SearchEffort(effort, max_seconds),
    )
    splits = Splits(case, plugins, workers, progress, seed=seed, rights=rights)
    splits.negotiate_ways_out()
    game = splits.game
    planned = None if bound_s is None else _take_up_optimum(splits, bound_s, progress)
    splits.prepare()
    base = splits.base
    by_rule: dict[str, Split] = {}
    undefined = {}
    for name in plugins.rules:
        try:
            by_rule[name] = splits.under(name)
        except UndefinedError as error:
            undefined[name] = str(error)
    game.rivals = [split.agreed for split in by_rule.values()]
    best = max((base, *by_rule.values()), key=lambda split: split.agreed.total).agreed
    possible = gain_share(planned, base.alone, best).to_dict() if planned else None
    margin = uncertainty_of(game)

    alone = base.alone.owners
    incomes, verdicts, stability = [], [], []
    for name, split in by_rule.items():
        errors = split.standard_error or {}
        for owner, income in split.agreed.owners.items():
            incomes.append((name, owner, income, income - alone[owner], errors.get(owner)))
        kind = "deal" if DEAL_RULES.accepts(plugins.rules[name]) else "settlement"
        in_core = verdict(game, split.reported_income, margin)
        verdicts.append((name, kind, *_achievement(split, possible), *in_core))
        tested = splits.stability(split)
        stability.append({"rule": name, **tested, **tested["rests_on"]})
    unreported = {owner: base.agreed.owners[owner] - base.reported_income[owner] for owner in alone}
    remedy = {} if game.missed_gain(base.agreed) else remedies(game, unreported, margin)
    rule_settings = {name: described(rule) for name, rule in plugins.rules.items()}
    no_deal_differs = any(abs(own - alone[owner]) > CENT for owner, own in game.alone.items())
    return Comparison(
        case,
        splits.settings.to_dict() | {"rules": rule_settings},
        base.alone,
        base.agreed,
        incomes=frame(incomes, TABLES["incomes"]),
        verdicts=frame(verdicts, TABLES["verdicts"]),
        worths=frame(_worths(game), TABLES["worths"]),
        stable_coalition=remedy.get("stable_coalition"),
        undefined=undefined,
        least_core=least_core(game) if game.complete else None,
        superadditive=superadditive(game, margin),
        margin=margin,
        negotiations=game.negotiations,
        possible_gain=possible,
        stability=frame(stability, TABLES["stability"]),
        stay_out=game.stay_out,
        no_deal=game.alone if no_deal_differs else None,
        exact=game.exact,
    )


def _take_up_optimum(splits: Splits, bound_s: float, progress: Progress | None) -> "PlannerAnswer":
    """Search for the river's optimum, and let the negotiations go on from it if it is better."""
    game, base = splits.game, splits.base
    planned = best_schedules(game.river_model, base.alone, base.agreed, bound_s, progress)
    game.planners_total = planned.outcome.total
    if planned.outcome.total > base.agreed.total + CENT:
        splits.take_up(releases_of(planned.outcome.plants))
    return planned


def _worths(game: Game) -> Iterator[tuple[str, list[str], float, float]]:
    """Yield each known coalition's label, members and worth, and its gain over them alone."""
    for members, worth in game.known().items():
        owners = [owner for owner in game.players if owner in members]
        yield game.label(members), owners, worth, worth - sum(map(game.worth, sorted(members)))


def _achievement(split: Split, possible: dict[str, Any] | None) -> tuple[float | None, ...]:
    """Return a split's gain, and its share of the planner's bound and of the best known total.

    The counts of its rounds, of its messages and of the owners left worse off follow.
    """
    alone, agreed = split.alone, split.agreed
    gain = agreed.total - alone.total

    def share_of(total: str, known: str) -> float | None:
        if possible is None or possible[known] is None:
            return None
        return min(gain / (possible[total] - alone.total), 1)

    shares = share_of("bound", "low"), share_of("optimum", "high")
    worse_off = sum(agreed.owners[owner] < income - CENT for owner, income in alone.owners.items())
    return gain, *shares, split.rounds, split.messages, worse_off
