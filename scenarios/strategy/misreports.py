"""The kinds of lie, what they earn, and the search for each owner's best one.

A profile is a behaviour for each owner. It is scored against the profile in which all are truthful.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple

from tailrace.agents.behaviours import Behaviour, Declare, Shade, Threat, Truthful, takes_part
from tailrace.core.errors import InfeasibleError
from tailrace.core.process_pool import Progress
from tailrace.market.games.game import UndefinedError
from tailrace.market.settings import NATURAL_FLOW, Plugins
from tailrace.market.splits import Split, Splits
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT

FACTOR_RESOLUTION = 0.01
MAX_BEYOND_GRID = 8  # a search stops doubling at this multiple of its grid's largest factor
MAX_TURNS = 6  # for each owner

Profile = dict[str, Behaviour]


class Lie(NamedTuple):
    """A kind of lie: behaviours that differ in one factor.

    Attributes
    ----------
    factor_label : str
        What the factor means, for the axis of a figure.
    behaviour : callable
        Makes the behaviour from a factor.
    truth : float
        The factor that is no lie.
    grid : sequence of float
        The factors from which a search starts.
    """

    factor_label: str
    behaviour: Callable[[float], Behaviour]
    truth: float
    grid: Sequence[float]

    def at(self, factor: float) -> Behaviour:
        """Return the behaviour with this factor."""
        return Truthful() if factor == self.truth else self.behaviour(factor)

    def edges(self, continuous: bool) -> list[float]:
        """Return the factors at which a search stops, although a bolder lie could be told."""
        least, most = min(self.grid), max(self.grid)
        if continuous:
            most *= MAX_BEYOND_GRID
        edges = [least] if 0 < least < self.truth else []
        return [*edges, most] if most > self.truth else edges


LIES = {
    "shade": Lie(
        "Factor on losses, and divisor of gains",
        Shade,
        truth=1.0,
        grid=(1.0, 1.1, 1.25, 1.5, 2.0, 3.0),
    ),
    "start-cost": Lie(
        "Factor on start costs",
        lambda factor: Declare(start_cost=factor),
        truth=1.0,
        grid=(0.0, 1.0, 2.0, 4.0, 8.0),
    ),
    "efficiency": Lie(
        "Factor on efficiency",
        lambda factor: Declare(efficiency=factor),
        truth=1.0,
        grid=(0.5, 0.75, 1.0, 1.25, 1.5, 2.0),
    ),
    "pond": Lie(
        "Factor on the pond",
        lambda factor: Declare(pond=factor),
        truth=1.0,
        grid=(0.1, 0.25, 0.5, 1.0, 2.0),
    ),
    "threat": Lie("Spite", Threat, truth=0.0, grid=(0.0, 0.5, 1.0, 2.0, 4.0)),
}


class Score(NamedTuple):
    """An owner's true income, its gain over all being truthful, and the river's loss."""

    income: float
    earned: float
    river_cost: float


class Profiles:
    """Negotiates each profile at most once, for all rules. `options` are those of `Settings`."""

    def __init__(
        self,
        case: Case,
        plugins: Plugins,
        workers: int | None = 1,
        progress: Progress | None = None,
        **options: Any,
    ) -> None:
        self._case = case
        self._plugins = plugins
        self._options = options
        self._workers = workers
        self._progress = progress
        self._known: list[tuple[Profile, Splits]] = []  # behaviours need not be hashable

    def splits(self, profile: Profile) -> Splits:
        """Return the splits under every rule, with the owners behaving as in a profile."""
        for known, splits in self._known:
            if known == profile:
                return splits
        plugins = self._plugins._replace(behaviours=dict(profile))
        splits = Splits(self._case, plugins, self._workers, **self._options)
        self._known.append((dict(profile), splits))
        return splits

    def split(self, rule: str, profile: Profile) -> Split:
        """Return where a rule leaves the owners. May raise `UndefinedError`."""
        if self._progress:
            self._progress(f"Rule {rule}: {len(self._known)} sets of behaviours tried")
        splits = self.splits(profile)
        taking_part = sum(map(takes_part, profile.values()))
        if taking_part < min(2, len(profile)) and splits.settings.rights != NATURAL_FLOW:
            return splits.base  # so many stay out that no rule has anything to divide
        return splits.under(rule)

    def score(self, rule: str, profile: Profile, owner: str) -> Score:
        """Return how one owner and the river fare."""
        honest = self.split(rule, dict.fromkeys(profile, Truthful())).agreed
        agreed = self.split(rule, profile).agreed
        income = agreed.owners[owner]
        return Score(income, income - honest.owners[owner], honest.total - agreed.total)


class BestReplies:
    """Lets owners take turns to choose the lie that earns them most, given what the others do.

    Attributes
    ----------
    trials : list of tuple
        The rows of `Strategy.trials`: each factor that was tried, with its score.
    """

    def __init__(self, profiles: Profiles, lies: dict[str, Lie], continuous: bool) -> None:
        self._profiles = profiles
        self._lies = lies
        self._continuous = continuous
        self.trials: list[tuple[Any, ...]] = []

    def play(self, rule: str, start: Profile, owners: list[str]) -> tuple[Profile, bool]:
        """Return the profile that the turns lead to, and whether nobody then wants to change."""
        profile = dict(start)
        content_owners = 0  # how many in a row are playing their best reply to this profile
        for turn, owner in enumerate(owners * MAX_TURNS):
            if content_owners == len(owners):
                break
            reply = profile[owner]
            best_income = self._profiles.score(rule, profile, owner).income
            for kind in self._lies:
                behaviour, income = self._best_of_kind(rule, profile, turn, owner, kind)
                if income > best_income + CENT:
                    reply = behaviour
                    best_income = income
            content_owners = content_owners + 1 if reply == profile[owner] else 1
            profile[owner] = reply
        return profile, content_owners == len(owners)

    def _best_of_kind(
        self, rule: str, profile: Profile, turn: int, owner: str, kind: str
    ) -> tuple[Behaviour, float]:
        """Return an owner's best lie of one kind, and its income with it."""
        lie = self._lies[kind]
        scores: dict[float, Score] = {}

        def income(factor: float) -> float:
            lying = profile | {owner: lie.at(factor)}
            try:
                scores[factor] = self._profiles.score(rule, lying, owner)
            except (InfeasibleError, UndefinedError):  # this lie leaves no schedule, or no split
                return -inf
            return scores[factor].income

        best = best_factor(income, lie, self._continuous)
        for factor in sorted(scores):
            self.trials.append((rule, turn, owner, factor, *scores[factor], kind))
        return lie.at(best), scores[best].income if best in scores else -inf


def best_factor(income: Callable[[float], float], lie: Lie, continuous: bool) -> float:
    """Return the factor that earns most or, of several that do, the one nearest the truth.

    The income of a lie rises until the deal breaks, and then drops. A method for smooth functions
    would step over that edge. So after the grid, a `continuous` search halves the gaps on both
    sides of the best factor known, or doubles that factor while it is the largest tried.
    """
    incomes: dict[float, float] = {}
    best = lie.truth
    to_try = sorted(lie.grid, key=lambda factor: abs(factor - lie.truth))
    while to_try:
        for factor in to_try:
            incomes[factor] = income(factor)
            if best not in incomes or incomes[factor] > incomes[best] + CENT:
                best = factor
        if not continuous:
            break
        nearby = _factors_near(best, list(incomes), MAX_BEYOND_GRID * max(lie.grid))
        to_try = [factor for factor in nearby if factor not in incomes]
    return best


def _factors_near(best: float, tried: list[float], largest: float) -> list[float]:
    if best == max(tried) and best < largest:
        return [round(2 * best, 9)]
    below = max((factor for factor in tried if factor < best), default=best)
    above = min((factor for factor in tried if factor > best), default=best)
    midpoints = [(best + other) / 2 for other in (below, above)]
    return [round(round(each / FACTOR_RESOLUTION) * FACTOR_RESOLUTION, 9) for each in midpoints]
