"""How the owners arrive at a day's plan: each for itself, under standing terms, or by a deal.

Each is a `Negotiation` on the day's window. A year has hundreds of plans, and each is made again
the next day. So a search begins with yesterday's plan, and is brief.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from tailrace.agents.behaviours import Behaviour, Truthful, takes_part
from tailrace.agents.messages import Position
from tailrace.agents.owner_agent import OwnerAgent
from tailrace.agents.questions import ProposeSchedule, Question
from tailrace.agents.search.local_search import Effort
from tailrace.agents.search.own_plants import BRIEF
from tailrace.agents.standing_price import StandingPrice
from tailrace.market.alone.planning_again import PlanningAgain
from tailrace.market.broker import Broker
from tailrace.market.mechanisms.chain import Chain
from tailrace.market.model import Negotiation
from tailrace.market.settings import Settings
from tailrace.market.terms.binding import contract_under, index_on_arrival
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.river.relaxed_limits import solve_with_relaxed_limits
from tailrace.river.schedule import Outcome
from tailrace.scenarios.backtest.daily.days import Day
from tailrace.scenarios.backtest.daily.run_log import RunLog
from tailrace.scenarios.backtest.daily.windows import Windows
from tailrace.scenarios.backtest.looking_ahead.plan_ends import Planners

_SWEEPS = {"quick": 3, "normal": 5}  # at each radius of a day's deal

DayPlan = tuple[Outcome, dict[str, int]]
"""A plan for a day's window, and how far each plant's limits had to be relaxed for it."""


class Policy(Protocol):
    """A way to plan."""

    def __call__(self, windows: Windows, day: Day, log: RunLog) -> DayPlan:
        """Return the plan of a day, after what a run has done before it."""


class DailyOwner(OwnerAgent):
    """An owner who plans again every day."""

    own_effort = BRIEF

    def answer(self, question: Question) -> Any:
        """Answer as any owner does, but let a volume leave its band if no schedule is within it.

        A plant at its least or its most release can take changed water only into its reservoir.
        Over a look-ahead, that adds up to more than a search's band of volumes. A refusal would end
        the search, and yesterday's plan would then stand day after day, whatever the prices.
        """
        found = super().answer(question)
        if found is None and isinstance(question, ProposeSchedule) and question.bands.volume >= 0:
            return super().answer(question._replace(bands=question.bands._replace(volume=-1)))
        return found


class PlanningAhead(Negotiation):
    """A negotiation in a backtest, where an owner takes a neighbour's plants as a delay."""

    sees_answers = False


class DailyNegotiation(PlanningAhead):
    """The negotiation of one day among many."""

    owner_class = DailyOwner


class Amending(DailyNegotiation):
    """A day's negotiation that begins with yesterday's deal standing, and not with going alone.

    That is enough where all owners are truthful, since they accept whatever gains. Their fees are
    measured from the run alone.
    """

    def _plan_alone(self, terms: Mapping[str, StandingPrice] | None) -> tuple[Position, bool]:
        return PlanningAgain(self.broker, terms).carried_on(), False


@dataclass(frozen=True)
class DailyChain(Chain):
    """The `chain` of a backtest: one round, which is brief if it goes on from yesterday's deal."""

    may_be_brief: bool = True

    def effort(self, broker: Broker) -> Effort:
        brief = self.may_be_brief and bool(broker.start)
        sweeps = _SWEEPS[broker.effort] if brief else 2 * _SWEEPS[broker.effort]
        return Effort(sweeps, trials=0, idle_rounds=1, brief=brief)


@dataclass(frozen=True)
class PlanningAlone:
    """Each owner plans for itself, from upstream down, and carries out any threat it makes."""

    behaviours: Mapping[str, Behaviour] = field(default_factory=dict)

    def __call__(self, windows: Windows, day: Day, log: RunLog) -> DayPlan:
        plan = partial(_going_alone, day, start=log.planned_m3s(day), behaviours=self.behaviours)
        return solve_with_relaxed_limits(windows.of(day, log, Planners()), plan)


@dataclass(frozen=True)
class Negotiating:
    """The owners make a deal on the whole look-ahead, beginning with yesterday's.

    In a deal, the water that is left has its worth to all who take part. If none is struck, each
    owner plans by its own water values.
    """

    settings: Settings

    def __call__(self, windows: Windows, day: Day, log: RunLog) -> DayPlan:
        behaviours = self.settings.behaviours
        arguments: dict[str, Any] = {**self.settings.arguments(), "start": log.planned_m3s(day)}
        are_truthful = all(type(behaviour) is Truthful for behaviour in behaviours.values())
        kind: type[Negotiation] = Amending
        if not are_truthful or self.settings.mechanism != DailyChain():
            kind = _kind_for(day)
            arguments["alone"], _ = PlanningAlone()(windows, day, log)
        parties = frozenset(owner for owner in behaviours if takes_part(behaviours[owner]))
        whole = windows.of(day, log, Planners(parties))

        def negotiate(window: RiverModel) -> Outcome:
            changed: dict[str, Any] = {}
            if window.outlets != whole.outlets and self.settings.mechanism == DailyChain():
                # The price of a relaxed limit is so steep that a brief search would lose its way.
                changed["mechanism"] = DailyChain(may_be_brief=False)
            negotiation = kind(window, collect=False, **arguments | changed)
            negotiation.run_model()
            return _standing_plan(negotiation)

        return solve_with_relaxed_limits(whole, negotiate)


class UnderTerms:
    """Each owner plans for itself, and counts what standing terms pay, in its water values too.

    Attributes
    ----------
    contract : Contract
        Of the whole horizon.
    """

    def __init__(self, terms: StandingTerms, case: Case, has_forecast: bool) -> None:
        self.contract = contract_under(terms, case)
        self._incentives = self.contract.incentives()
        self._terms, self._has_forecast = terms, has_forecast

    def __call__(self, windows: Windows, day: Day, log: RunLog) -> DayPlan:
        window, terms = self.window_and_prices(windows, day, log)
        plan = partial(_going_alone, day, start=log.planned_m3s(day), terms=terms)
        return solve_with_relaxed_limits(window, plan)

    def window_and_prices(
        self, windows: Windows, day: Day, log: RunLog
    ) -> tuple[RiverModel, dict[str, StandingPrice]]:
        """Return the model that is planned on a day, and what the terms pay in it, by plant."""
        window = windows.of(day, log, Planners(terms=self._over_the_run))
        return window, self._expected_prices(day.first, window, self._has_forecast)

    def _over_the_run(self, expected: RiverModel) -> dict[str, StandingPrice]:
        return self._expected_prices(0, expected, is_forecast=True)

    def _expected_prices(
        self, first: int, window: RiverModel, is_forecast: bool
    ) -> dict[str, StandingPrice]:
        """Return the terms of a window that begins at a step. In a forecast, so is their index."""
        expected = {}
        for release in self._terms.releases:
            whole = self._incentives.get(release.plant)
            if whole is None:
                continue
            before_m3s = window.sites[release.plant].release_before_m3s
            price = whole.window(first, first + window.time.steps, before_m3s)
            if is_forecast:
                index = index_on_arrival(self._terms, release, window.time, window.market_price)
                price = replace(price, index=index)
            expected[release.plant] = price
        return expected


def _kind_for(day: Day) -> type[Negotiation]:
    return PlanningAhead if day.is_only else DailyNegotiation


def _going_alone(day: Day, window: RiverModel, **arguments: Any) -> Outcome:
    return _standing_plan(_kind_for(day)(window, collect=False, **arguments))


def _standing_plan(negotiation: Negotiation) -> Outcome:
    return negotiation.outcome(negotiation.standing.position)
