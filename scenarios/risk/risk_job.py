"""Run the scenarios of a study of risk: by the hour as backtests, or on the coarse model."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tailrace.core.errors import InfeasibleError, InputError, TailraceWarning
from tailrace.core.results import Columns, rows_of
from tailrace.market.contracts.payments import incomes
from tailrace.market.deal_pricing import changed_handovers, choose_sellers, price_deal
from tailrace.market.rules.deal_rules import Geometric
from tailrace.market.terms.binding import contract_under
from tailrace.market.terms.schema import StandingTerms
from tailrace.planning.outlook.hindsight import Hindsight, HindsightRun, interests_differ
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.backtest.accounts import licence_limits
from tailrace.scenarios.backtest.backtesting import backtest
from tailrace.scenarios.backtest.daily_planning import DailyPlanning
from tailrace.scenarios.risk.scenario_cases import ScenarioCases
from tailrace.scenarios.risk.scenario_plan import Scenario, ScenarioPlan
from tailrace.scenarios.runs.executors import Row

_MOST_BLOCKS = 4_500  # a year goes by the week; by the day, its corrected gains are no better
COLUMNS: Columns = {
    "scenario": int,
    "owner": str,
    "alone": float,
    "before_fee": float,
    "breaches": int,
    "error": str,
    **licence_limits.COLUMNS,
}


@dataclass(frozen=True, eq=False)
class RiskJob:
    """Some scenarios of one study, and how they are run.

    Attributes
    ----------
    cases : ScenarioCases
    plan : ScenarioPlan
    terms : StandingTerms or None
        Without their fees, which change no plan.
    planning : DailyPlanning
    by_the_hour : bool
    listed : list of Scenario or None
        What the numbers stand for, if not for the plan's scenarios in order.
    """

    columns = COLUMNS
    all_plugins = ()

    cases: ScenarioCases
    plan: ScenarioPlan
    terms: StandingTerms | None
    planning: DailyPlanning
    by_the_hour: bool = True
    listed: list[Scenario] | None = None

    def scenario(self, number: int) -> Scenario:
        """Return what a number stands for."""
        return self.listed[number] if self.listed else self.plan.scenario(number)

    def case_of(self, scenario: Scenario) -> Case:
        """Return the river of a scenario."""
        values: dict[str, dict[str, Any]] = {}
        for index, chance in scenario.chances.items():
            unknown = self.plan.unknowns[index]
            values.setdefault(unknown.plant, {})[unknown.range.key] = unknown.value(chance)
        with warnings.catch_warnings(action="ignore", category=TailraceWarning):
            return self.plan.prices.put_in(self.cases.case(scenario.flows, values), scenario.prices)

    def rows(self, number: int) -> list[Row]:
        """Run a scenario alone and agreed. Return a row for each owner and each broken limit."""
        run = self._backtest if self.by_the_hour else self._coarse_run
        try:
            with warnings.catch_warnings(action="ignore", category=TailraceWarning):
                rows = run(self.scenario(number))
        except (InfeasibleError, InputError) as error:
            rows = [{"error": str(error)}]
        return [{"scenario": number, **row} for row in rows]

    def _backtest(self, scenario: Scenario) -> list[Row]:
        planning = self.plan.prices.planning_for(self.planning, scenario.prices)
        run = backtest(self.case_of(scenario), terms=self.terms, workers=1, **vars(planning))
        owners = _owner_rows(run.alone.owners, run.agreed.owners)
        limits = rows_of(licence_limits.licence_limits(run))
        return [*(row | {"breaches": len(run.breaches)} for row in owners), *limits]

    def _coarse_run(self, scenario: Scenario) -> list[Row]:
        case = self.case_of(scenario)
        if case.boundary != "open":
            case = case.replace(boundary="open")
        hindsight = Hindsight(case.compile(), _MOST_BLOCKS)
        alone = hindsight.run()
        if self.terms is None:
            agreed = _incomes_with_deals(hindsight, alone)
        else:
            agreed = _incomes_under(self.terms, case, hindsight)
        return _owner_rows(hindsight.model.river.by_owner(alone.revenue), agreed)


def _owner_rows(alone: Mapping[str, float], agreed: Mapping[str, float]) -> list[Row]:
    return [
        {"owner": owner, "alone": income, "before_fee": agreed[owner] - income}
        for owner, income in alone.items()
    ]


def _incomes_under(terms: StandingTerms, case: Case, hindsight: Hindsight) -> dict[str, float]:
    contract = contract_under(terms, case)
    run = hindsight.run(contract.incentives())
    revenue = hindsight.model.river.by_owner(run.revenue)
    return incomes(revenue, contract.settle(run.release_m3s))


def _incomes_with_deals(hindsight: Hindsight, alone: HindsightRun) -> dict[str, float]:
    """Run the river as one, and pay for the whole run as one deal, as a backtest does."""
    river = hindsight.model.river
    joint = hindsight.run(together=river.owners) if interests_differ(river) else alone
    stores = {name: site.stores for name, site in hindsight.model.sites.items()}
    income = river.by_owner(joint.revenue)
    for plants in river.basins():
        gains = river.by_owner({name: joint.revenue[name] - alone.revenue[name] for name in plants})
        before_m3s = {name: alone.release_m3s[name] for name in plants}
        handovers = changed_handovers(river, stores, before_m3s, joint.release_m3s)
        sellers = choose_sellers(river, gains, handovers, CENT)
        for owner, amount in price_deal(Geometric(), gains, sellers, CENT).items():
            income[owner] += amount
    return income
