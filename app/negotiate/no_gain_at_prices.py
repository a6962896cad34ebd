"""Say why posted prices won nothing, where another mechanism might gain."""

from tailrace.app.phrases import listed
from tailrace.market.equilibrium import Equilibrium
from tailrace.planning.optimum.gain_share import GainShare
from tailrace.river.case.schema import Case
from tailrace.river.schedule import CENT
from tailrace.scenarios.compare import Comparison


def why_prices_won_nothing(result: Equilibrium | Comparison) -> str:
    """Explain a result with no gain, unless it is of another mechanism or no gain was possible."""
    if result.settings["mechanism"]["name"] != "prices" or not _gain_may_exist(result):
        return ""
    if isinstance(result, Equilibrium) and result.history["gain"].max() > CENT:
        return (
            "Some posted prices led to schedules that earn more, but an owner refused the deal, or "
            "the owners' reports showed no gain."
        )
    plants = _plants_with_jumps(result.case)
    if plants:
        missed = (
            "It can miss a gain that takes a jump, over the least loads or start costs of "
            f"{listed(plants)}."
        )
    else:
        missed = "It can miss a gain that takes several steps to change together."
    if result.case.network().pump_m3s:
        missed += " Nor can it say that a pump would run its pond dry."
    return (
        "The posted prices led to no deal. Such a price says only what a little more water in one "
        f"step is worth. {missed} The mechanism chain tries whole schedules, and may gain."
    )


def _gain_may_exist(result: Equilibrium | Comparison) -> bool:
    """Return False if no water passes between owners, or going alone is proven to be best."""
    river = result.case.network()
    if not (river.handovers() or river.has_shared_plants):
        return False
    if not result.possible_gain:
        return True
    bound = GainShare.from_dict(result.possible_gain).bound
    return bound is None or bound > result.alone.total + CENT


def _plants_with_jumps(case: Case) -> list[str]:
    """Return the plants that have a unit or a pump with a least load or a start cost."""
    return [
        name
        for name, site in case.compile().sites.items()
        if site.start_cost.any()
        or site.powerhouse.least_flow_m3s.any()
        or any(pump.flow[0] for pump in site.outlet.pumps.groups)
        or site.outlet.pumps.start_cost.any()
    ]
