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
    """Where each rule leaves each owner, and who would walk away.

    Attributes
    ----------
    case : Case
    settings : dict
    alone, agreed : Outcome
        `agreed` is the agreement that the settlement rules settle.
    incomes : pandas.DataFrame
        By rule and owner. Sampled shares have a standard error.
    verdicts : pandas.DataFrame
        By rule: the river's gain and its share of the possible gain, how many owners are below
        going alone, and the test against the core.
    worths : pandas.DataFrame
        The coalitions whose worth was needed.
    undefined : dict of str to str
        Why each of the other rules has no answer.
    least_core : float or None
        The core is empty if this is above 0. None where the coalitions are too many.
    superadditive : bool or None
    margin : float
        How far a negotiated worth may be off. A verdict that rests on less is marked as close.
    negotiations : int
        How many coalitions were negotiated.
    possible_gain : dict or None
    stability : pandas.DataFrame
        By rule: the `verdict` on whether it holds, and what that rests on: the `way` out (alone,
        together, out or more) by which some `owners` would `gain` most.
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
        """Each owner's income, by rule."""
        return {
            str(rule): dict(zip(rows["owner"], rows["income"].tolist(), strict=True))
            for rule, rows in self.incomes.groupby("rule", sort=False)
        }

    @property
    def gains(self) -> pd.DataFrame:
        """Each owner's gain over going alone (columns), by rule (rows)."""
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

    Parameters
    ----------
    case : Case, path or name of an example
    rules : plug-ins, optional
        Deal and settlement rules; all that are registered, if absent. The other arguments are
        those of `negotiate`.

    Returns
    -------
    Comparison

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
