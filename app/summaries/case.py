"""A river as it was read."""

import numpy as np

from tailrace.app.console import say, show_table
from tailrace.app.phrases import headline
from tailrace.river.case import Case
from tailrace.river.site import Site


def show_case(case: Case, sites: dict[str, Site], flow_step_m3s: float) -> None:
    """Print each plant, from upstream down."""
    say(headline(case, flow_step_m3s), "bold")
    prices = np.array(case.prices.energy)
    say(
        f"Energy prices run from {prices.min():g} to {prices.max():g}, with a mean of "
        f"{prices.mean():.4g} {case.currency or 'money'}/MWh. The boundary is {case.boundary}.\n"
    )
    headings = ["Plant", "Owner", "Releases to", "Inflow\nm³/s", "Storage\nm³", "Turbines\nm³/s"]
    show_table([*headings, "Power\nMW"], [_row(site) for site in sites.values()], labels=3)
    say("\nThe case is valid. `tailrace schedule` finds out whether its limits can be kept.")


def _row(site: Site) -> list[str]:
    plant, house = site.plant, site.powerhouse
    below = f"{plant.downstream}, {plant.delay_hours:g} h" if plant.downstream else "(leaves)"
    return [
        plant.name + (f" (from {plant.intake})" if plant.intake else ""),
        plant.owner_name,
        below,
        f"{site.inflow_m3s.mean():,.4g}",
        f"{np.max(site.volume.high - site.volume.low):,.0f}" if site.stores else "none",
        f"{house.capacity_m3s:,.5g}",
        f"{house.rated_mw @ [group.count for group in house.groups]:,.5g}",
    ]
