"""Simulate water payments between the owners of hydro plants on one river.

These names are the public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Baseline",
    "Case",
    "Comparison",
    "Control",
    "Deal",
    "Dispatch",
    "Equilibrium",
    "Game",
    "GameSolution",
    "InfeasibleError",
    "InputError",
    "MonteCarlo",
    "Negotiation",
    "Optimum",
    "Outcome",
    "PlantAgent",
    "Play",
    "Reconciliation",
    "Schedule",
    "Season",
    "Strategy",
    "Study",
    "TailraceError",
    "TailraceWarning",
    "TimeSeries",
    "UndefinedError",
    "all_rules",
    "check_plugin",
    "compare",
    "control",
    "dispatch",
    "examples",
    "figures",
    "load",
    "negotiate",
    "optimum",
    "plot",
    "random_river",
    "read_case",
    "read_series",
    "reconcile",
    "report",
    "save",
    "schedule",
    "season",
    "solve_game",
    "strategy",
    "sweep",
    "with_prices",
    "with_state",
    "with_water_values",
]
_HOMES = {
    "agents.agent": ["PlantAgent"],
    "agents.dispatch.record": ["Dispatch"],
    "app.plots": ["plot"],
    "app.record": ["figures", "load", "save"],
    "app.report.page": ["report"],
    "market.equilibrium": ["Baseline", "Equilibrium"],
    "market.games.game": ["Game", "UndefinedError"],
    "market.model": ["Negotiation"],
    "market.rules": ["Deal"],
    "market.settings": ["all_rules"],
    "planning.control.record": ["Control"],
    "planning.reconcile.record": ["Reconciliation"],
    "planning.record": ["Optimum"],
    "planning.season.record": ["Season"],
    "river.case": ["Case"],
    "river.schedule": ["Outcome", "Schedule"],
    "scenarios.comparison": ["Comparison", "compare"],
    "scenarios.conformance": ["check_plugin"],
    "scenarios.control.operating": ["control"],
    "scenarios.control.reconciling": ["reconcile"],
    "scenarios.control.state": ["with_state"],
    "scenarios.dispatching": ["dispatch"],
    "scenarios.games": ["GameSolution", "solve_game"],
    "scenarios.library": ["examples", "read_case"],
    "scenarios.montecarlo.record": ["MonteCarlo"],
    "scenarios.montecarlo.study": ["Study"],
    "scenarios.negotiation": ["negotiate", "schedule"],
    "scenarios.play": ["Play"],
    "scenarios.repricing": ["with_prices"],
    "scenarios.rivers": ["random_river"],
    "scenarios.season.curves": ["with_water_values"],
    "scenarios.season.solving": ["season"],
    "scenarios.strategies": ["Strategy", "strategy"],
    "scenarios.sweeps": ["sweep"],
    "scenarios.yardstick": ["optimum"],
    "series.errors": ["InfeasibleError", "InputError", "TailraceError", "TailraceWarning"],
    "series.reader": ["read_series"],
    "series.timeseries": ["TimeSeries"],
}

if TYPE_CHECKING:
    from tailrace.agents.agent import PlantAgent
    from tailrace.agents.dispatch.record import Dispatch
    from tailrace.app.plots import plot
    from tailrace.app.record import figures, load, save
    from tailrace.app.report.page import report
    from tailrace.market.equilibrium import Baseline, Equilibrium
    from tailrace.market.games.game import Game, UndefinedError
    from tailrace.market.model import Negotiation
    from tailrace.market.rules import Deal
    from tailrace.market.settings import all_rules
    from tailrace.planning.control.record import Control
    from tailrace.planning.reconcile.record import Reconciliation
    from tailrace.planning.record import Optimum
    from tailrace.planning.season.record import Season
    from tailrace.river.case import Case
    from tailrace.river.schedule import Outcome, Schedule
    from tailrace.scenarios.comparison import Comparison, compare
    from tailrace.scenarios.conformance import check_plugin
    from tailrace.scenarios.control.operating import control
    from tailrace.scenarios.control.reconciling import reconcile
    from tailrace.scenarios.control.state import with_state
    from tailrace.scenarios.dispatching import dispatch
    from tailrace.scenarios.games import GameSolution, solve_game
    from tailrace.scenarios.library import examples, read_case
    from tailrace.scenarios.montecarlo.record import MonteCarlo
    from tailrace.scenarios.montecarlo.study import Study
    from tailrace.scenarios.negotiation import negotiate, schedule
    from tailrace.scenarios.play import Play
    from tailrace.scenarios.repricing import with_prices
    from tailrace.scenarios.rivers import random_river
    from tailrace.scenarios.season.curves import with_water_values
    from tailrace.scenarios.season.solving import season
    from tailrace.scenarios.strategies import Strategy, strategy
    from tailrace.scenarios.sweeps import sweep
    from tailrace.scenarios.yardstick import optimum
    from tailrace.series.errors import InfeasibleError, InputError, TailraceError, TailraceWarning
    from tailrace.series.reader import read_series
    from tailrace.series.timeseries import TimeSeries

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
