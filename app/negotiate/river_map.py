"""The drawing of the river under an agreement: its lakes, its water, and who pays and gains."""

from matplotlib.axes import Axes

from tailrace.app.drawing.river_drawing import RiverDrawing
from tailrace.app.drawing.river_rows import RiverFacts
from tailrace.app.net_payments import net_payments
from tailrace.app.phrases import money_unit
from tailrace.market.equilibrium import Equilibrium


def map_size(result: Equilibrium) -> tuple[float, float]:
    """Return the inches that the drawing needs."""
    return _drawing(result).inches


def plot_map(ax: Axes, result: Equilibrium) -> None:
    """Draw the river with its agreed flows, each owner's gain and the net payments."""
    _drawing(result).draw(ax)


def _drawing(result: Equilibrium) -> RiverDrawing:
    case, river = result.case, result.case.network()
    reservoirs = case.compile().reservoirs
    payments = net_payments(result.payments)
    facts = RiverFacts(
        river,
        lakes_m3={
            name: float(reservoirs[name].max_m3.max())
            for name in river.order
            if case.plant(name).volume
        },
        gates={name for name in river.intake if not case.plant(name).groups},
        flows_m3s={name: plan.release_m3s.mean() for name, plan in result.agreed.plants.items()},
        gains=dict(result.owners["gain"]) if payments else {},
        payments=payments,
        money_unit=money_unit(case),
    )
    return RiverDrawing(facts)
