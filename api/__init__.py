"""Simulate water payments between the owners of hydro plants on one river.

These names are the public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Baseline",
    "Case",
    "Deal",
    "Dispatch",
    "Equilibrium",
    "Game",
    "InfeasibleError",
    "InputError",
    "Negotiation",
    "Optimum",
    "Outcome",
    "PlantAgent",
    "Schedule",
    "TailraceError",
    "TailraceWarning",
    "dispatch",
    "examples",
    "figures",
    "load",
    "negotiate",
    "optimum",
    "random_river",
    "read_case",
    "save",
    "schedule",
]
_HOMES = {
    "agents.agent": ["PlantAgent"],
    "agents.dispatch.record": ["Dispatch"],
    "app.record": ["figures", "load", "save"],
    "market.equilibrium": ["Baseline", "Equilibrium"],
    "market.games.game": ["Game"],
    "market.model": ["Negotiation"],
    "market.rules": ["Deal"],
    "planning.record": ["Optimum"],
    "river.case": ["Case"],
    "river.schedule": ["Outcome", "Schedule"],
    "scenarios.dispatching": ["dispatch"],
    "scenarios.library": ["examples", "read_case"],
    "scenarios.negotiation": ["negotiate", "schedule"],
    "scenarios.rivers": ["random_river"],
    "scenarios.yardstick": ["optimum"],
    "series.errors": ["InfeasibleError", "InputError", "TailraceError", "TailraceWarning"],
}

if TYPE_CHECKING:
    from tailrace.agents.agent import PlantAgent
    from tailrace.agents.dispatch.record import Dispatch
    from tailrace.app.record import figures, load, save
    from tailrace.market.equilibrium import Baseline, Equilibrium
    from tailrace.market.games.game import Game
    from tailrace.market.model import Negotiation
    from tailrace.market.rules import Deal
    from tailrace.planning.record import Optimum
    from tailrace.river.case import Case
    from tailrace.river.schedule import Outcome, Schedule
    from tailrace.scenarios.dispatching import dispatch
    from tailrace.scenarios.library import examples, read_case
    from tailrace.scenarios.negotiation import negotiate, schedule
    from tailrace.scenarios.rivers import random_river
    from tailrace.scenarios.yardstick import optimum
    from tailrace.series.errors import InfeasibleError, InputError, TailraceError, TailraceWarning

    __version__: str
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("tailrace")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"tailrace.{module}"), name)
        raise AttributeError(f"module 'tailrace' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
