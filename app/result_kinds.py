"""Every kind of result. With its entry here, a result can be shown, saved, opened and reported."""

from pkgutil import resolve_name
from typing import Any

from tailrace.app.description import Description
from tailrace.core.saving import Kind, Kinds

KINDS = Kinds(
    Kind(
        "negotiation",
        "tailrace.market.equilibrium:Equilibrium",
        "tailrace.app.negotiate.agreement_description:describe_negotiation",
        "tailrace.app.negotiate.agreement_figures:PLOTS",
    ),
    Kind(
        "schedule",
        "tailrace.market.equilibrium:Baseline",
        "tailrace.app.negotiate.agreement_description:describe_schedule",
        "tailrace.app.drawing.schedule_plots:PLOTS",
    ),
    Kind(
        "optimum",
        "tailrace.planning.optimum.optimum_result:Optimum",
        "tailrace.app.optimum.optimum_description:describe_optimum",
        "tailrace.app.optimum.optimum_figures:PLOTS",
    ),
    Kind(
        "dispatch",
        "tailrace.agents.dispatch.dispatch_result:Dispatch",
        "tailrace.app.dispatch.dispatch_description:describe_dispatch",
        "tailrace.app.dispatch.dispatch_figures:PLOTS",
    ),
    Kind(
        "comparison",
        "tailrace.scenarios.compare:Comparison",
        "tailrace.app.compare.comparison_description:describe_comparison",
        "tailrace.app.compare.rule_figures:PLOTS",
    ),
    Kind(
        "game",
        "tailrace.scenarios.solve_game:GameSolution",
        "tailrace.app.compare.game_description:describe_game",
        "tailrace.app.compare.rule_figures:GAME_PLOTS",
    ),
    Kind(
        "sweep",
        "tailrace.scenarios.sweep:Sweep",
        "tailrace.app.experiments.sweep_description:describe_sweep",
        "tailrace.app.experiments.sweep_figures:PLOTS",
    ),
    Kind(
        "strategy",
        "tailrace.scenarios.strategy.strategy_result:Strategy",
        "tailrace.app.experiments.strategy_description:describe_strategy",
        "tailrace.app.experiments.strategy_figures:PLOTS",
        documents="tailrace.scenarios.strategy.strategy_result:nfg_files",
    ),
    Kind(
        "tournament",
        "tailrace.scenarios.tournament.tournament_result:Tournament",
        "tailrace.app.tournament.tournament_description:describe_tournament",
        "tailrace.app.tournament.tournament_figures:PLOTS",
    ),
    Kind(
        "montecarlo",
        "tailrace.scenarios.montecarlo.montecarlo_result:MonteCarlo",
        "tailrace.app.montecarlo.montecarlo_description:describe_montecarlo",
        "tailrace.app.montecarlo.montecarlo_figures:PLOTS",
    ),
    Kind(
        "backtest",
        "tailrace.scenarios.backtest.backtest_result:Backtest",
        "tailrace.app.backtest.backtest_description:describe_backtest",
        "tailrace.app.backtest.backtest_figures:PLOTS",
    ),
    Kind(
        "contract",
        "tailrace.scenarios.contract.contract_result:ContractSearch",
        "tailrace.app.contract.contract_description:describe_contract",
        "tailrace.app.contract.contract_figures:PLOTS",
        documents="tailrace.app.contract.contract_description:terms_files",
    ),
    Kind(
        "season",
        "tailrace.planning.sddp.season_result:Season",
        "tailrace.app.season.season_description:describe_season",
        "tailrace.app.season.season_figures:PLOTS",
    ),
    Kind(
        "control",
        "tailrace.planning.mpc.control_result:Control",
        "tailrace.app.control.control_description:describe_control",
        "tailrace.app.control.control_figures:PLOTS",
    ),
    Kind(
        "reconciliation",
        "tailrace.planning.reconcile.reconciliation_result:Reconciliation",
        "tailrace.app.reconcile.reconcile_description:describe_reconciliation",
        "tailrace.app.reconcile.reconcile_figures:PLOTS",
    ),
    Kind(
        "risk",
        "tailrace.scenarios.risk.risk_result:Risk",
        "tailrace.app.risk.risk_description:describe_risk",
        "tailrace.app.risk.risk_figures:PLOTS",
    ),
    Kind(
        "plan",
        "tailrace.scenarios.owner_plan.plan_result:OwnerPlan",
        "tailrace.app.owner_plan.plan_description:describe_plan",
        "tailrace.app.owner_plan.plan_figures:PLOTS",
    ),
    Kind(
        "statement",
        "tailrace.scenarios.settle.statement:Statement",
        "tailrace.app.terms.statement_description:describe_statement",
        "tailrace.app.terms.statement_figures:PLOTS",
        documents="tailrace.app.terms.statement_workbook:documents",
    ),
)


def describe(result: Any) -> Description:
    """Put a result into the words, tables and figures that its command and its report show.

    Nothing is printed or drawn. The wording may change from one release to the next, so a program
    should take its numbers from the result itself.

    Parameters
    ----------
    result : result
        What any study returns, such as an `Equilibrium`, a `Backtest` or the table of `sweep`.

    Returns
    -------
    Description
        A ``headline``, the first ``sentences``, and titled ``sections`` that hold the ``tables``.

    See Also
    --------
    report : Lays the same out as an HTML page.

    Examples
    --------
    >>> import tailrace
    >>> description = tailrace.describe(tailrace.negotiate("two-plants"))
    >>> description.sentences[0]
    'Agreeing on when to release water gains the owners 5.00 USD in 4 hours (+3.03 %).'
    >>> description.tables[0].rows[0]
    ['Upper', '90.00', '80.00', '+12.50', '92.50', '+2.50']
    """
    kind, result = KINDS.find(result)
    return resolve_name(kind.describe)(result)
