"""Owners meet other prices or inflows than they agreed on, and replan under their contract."""

from collections.abc import Mapping

from tailrace.agents.messages import Position, Proposal
from tailrace.core.arrays import Floats
from tailrace.market.broker import Broker
from tailrace.market.contracts.contract import Contract, releases_of
from tailrace.market.owners_market import Market
from tailrace.river.model import RiverModel
from tailrace.river.relaxed_limits import NoScheduleError
from tailrace.river.schedule import Outcome


def replanned(river_model: RiverModel, contract: Contract, earlier: Outcome) -> Outcome:
    """Let each owner replan for its own income, from upstream down. The outcome is unpaid.

    An owner that can keep its `earlier` releases, and finds none better, keeps them.
    """
    market = Market(river_model)
    position = replanned_position(market.broker, contract, releases_of(earlier.plants))
    return market.scorer.outcome(position)


def replanned_position(
    broker: Broker, contract: Contract, earlier_m3s: Mapping[str, Floats]
) -> Position:
    """Do as `replanned`, through a broker that is at hand."""
    position: dict[str, Proposal] = {}
    for run in broker.river.segments():
        terms = contract.terms(run[-1])
        if kept := broker.position_of({n: earlier_m3s[n] for n in run}, position):
            position |= kept
            while better := broker.improve(run, position, terms):
                position |= better
        elif planned := broker.plan_alone(run, position, terms):
            position |= planned
        else:
            raise NoScheduleError(f"No schedule keeps the limits of {', '.join(run)}.", tuple(run))
    return position
