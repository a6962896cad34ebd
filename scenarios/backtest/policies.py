"""How the owners arrive at a day's plan: each for itself, under standing terms, or by a deal.

Each is a `Negotiation` on the day's window. A year has hundreds of plans, and each is made again
the next day, so an owner coordinates its own plants by a brief search.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from tailrace.agents.behaviours import Behaviour
from tailrace.agents.owner_agent import OwnerAgent
from tailrace.agents.search.own_plants import BRIEF
from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats
from tailrace.market.model import Negotiation
from tailrace.market.settings import Settings
from tailrace.market.terms.binding import contract_under, index_on_arrival, price_per_m3
from tailrace.market.terms.schema import StandingTerms
from tailrace.river.case.schema import Case
from tailrace.river.model import RiverModel
from tailrace.river.schedule import Outcome
from tailrace.scenarios.backtest.days import Day

Releases = Mapping[str, Floats]


class Policy(Protocol):
    """A way to plan."""

    def __call__(self, day: Day, earlier: Releases, window: RiverModel) -> Outcome:
        """Return the plan for a day's window, or raise `NoScheduleError`.

        `earlier` is what yesterday's plan would release in it.
        """


class DailyOwner(OwnerAgent):
    """An owner who plans again every day."""

    own_effort = BRIEF


class PlanningAhead(Negotiation):
    """A negotiation in a backtest, where an owner takes a neighbour's plants as a delay."""

    sees_answers = False


class DailyNegotiation(PlanningAhead):
    """The negotiation of one day among many."""

    owner_class = DailyOwner


@dataclass(frozen=True)
class PlanningAlone:
    """Each owner plans for itself, from upstream down, and carries out any threat it makes."""

    behaviours: Mapping[str, Behaviour] = field(default_factory=dict)

    def __call__(self, day: Day, earlier: Releases, window: RiverModel) -> Outcome:
        return _standing_plan(_negotiation(day, window, behaviours=self.behaviours))


@dataclass(frozen=True)
class Negotiating:
    """The owners make a deal on the whole look-ahead, beginning with yesterday's."""

    settings: Settings

    def __call__(self, day: Day, earlier: Releases, window: RiverModel) -> Outcome:
        negotiation = _negotiation(day, window, **self.settings.arguments(), start=earlier)
        negotiation.run_model()
        return _standing_plan(negotiation)


class UnderTerms:
    """Each owner plans for itself, and counts in what standing terms pay for its release.

    Attributes
    ----------
    contract : Contract
        Of the whole horizon.
    """

    def __init__(self, terms: StandingTerms, case: Case, has_forecast: bool) -> None:
        self.contract = contract_under(terms, case)
        self._terms, self._has_forecast = terms, has_forecast

    def __call__(self, day: Day, earlier: Releases, window: RiverModel) -> Outcome:
        return _standing_plan(_negotiation(day, window, terms=self._expected_prices(day, window)))

    def _expected_prices(self, day: Day, window: RiverModel) -> dict[str, StandingPrice]:
        """Return the terms of a window. With a forecast, their index is the forecast's."""
        expected = {}
        for release in self._terms.releases:
            whole = self.contract.terms(release.plant)
            if whole is None:
                continue
            before_m3s = window.sites[release.plant].release_before_m3s
            price = whole.window(day.first, day.horizon, before_m3s)
            if self._has_forecast:
                index = index_on_arrival(self._terms, release, window.time, window.market_price)
                in_force = price.price_per_m3 != 0
                forecast = np.where(in_force, price_per_m3(release, index), 0)
                price = replace(price, price_per_m3=forecast)
            expected[release.plant] = price
        return expected


def _negotiation(day: Day, window: RiverModel, **arguments: Any) -> Negotiation:
    """Return a day's negotiation, in which each owner has planned alone."""
    kind = PlanningAhead if day.is_only else DailyNegotiation
    return kind(window, collect=False, **arguments)


def _standing_plan(negotiation: Negotiation) -> Outcome:
    return negotiation.outcome(negotiation.standing.position)
