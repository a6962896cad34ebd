"""See a case in weekly steps.

Travel times, ramps, starts, outages and regulation are left out, since they act within a week.
"""

import numpy as np

from tailrace.core.arrays import Floats, Ints
from tailrace.core.errors import InputError
from tailrace.planning.river_system import RiverSystem
from tailrace.planning.sddp.stochastic_process import InflowModel, PriceChain, long_run
from tailrace.planning.sddp.weekly_river import NOWHERE, Plants, WeeklyModel
from tailrace.river.case.keys.season_keys import BLOCK_HOURS, WEEKS, History, block_means, by_week
from tailrace.river.case.schema import Case, place
from tailrace.river.turbines.concave_curves import rising_pieces
from tailrace.river.turbines.production_function import Production

LEAST_YEARS = {"autoregressive": 5, "historical": 3}
MAX_PLANTS = 100
SHORT_PRICE = 5  # times the most that a m³ can earn anywhere
_PIECES = 4
_CURVE_ERROR = 0.002  # of the largest power


def weeks_of_year(case: Case) -> Ints:
    """Return each stage's week of the year, counted from 0."""
    return (case.season.first_week - 1 + np.arange(case.season.weeks)) % WEEKS


def weekly_model(case: Case, system: RiverSystem, production: dict[str, Production]) -> WeeklyModel:
    """Return the whole river, with every year of its history as an outcome, and nominal heads."""
    names = list(system.sites)
    if len(names) > MAX_PLANTS:
        raise InputError(
            f"{place(case)}it has {len(names)} plants, and the seasons can take {MAX_PLANTS}. "
            "Merge the small ones."
        )
    if not any(np.ptp([s.volume.low.min(), s.volume.high.max()]) for s in system.sites.values()):
        raise InputError(f"{place(case)}no plant can store water. Give one a volume.")
    if plant := next((plant for plant in case.plants if plant.release.by_level), None):
        raise InputError(
            f"{place(case, plant.name)}release.by_level: the seasons cannot keep a limit that "
            "follows the level. Find the water values without it; a day that uses them may have it."
        )
    inflows, share = _inflows(case, system)
    market = _market(case)
    rows = [_plant(case, system, production[name], market) for name in names]
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    places = {name: number for number, name in enumerate(names)} | {None: NOWHERE}
    plants = Plants(
        name=np.array(names, object),
        source=np.array([places[system.source[name]] for name in names]),
        below=np.array([places[system.river.below[name]] for name in names]),
        share=share,
        head_price=np.zeros((len(names), case.season.weeks)),
        head_ratio=np.ones((len(names), case.season.weeks)),
        **columns,
    )
    dearest = np.abs(market.price).max() * np.abs(plants.price_factor).max()
    usual_price = SHORT_PRICE * (dearest * plants.mwh_per_m3.max() or 1)
    plants.short_price[plants.short_price == 0] = usual_price
    return WeeklyModel(plants, inflows, market)


def _plant(
    case: Case, system: RiverSystem, production: Production, market: PriceChain
) -> dict[str, Floats | float]:
    site = production.site
    plant, lake = case.plant(site.name), system.sites[system.source[site.name]]
    given = plant.season.min_release
    least_m3s = by_week(float(site.outlet.min_m3s.mean()) if given is None else given)
    bypass_m3s, most_m3s = site.outlet.bypass_m3s.mean(), site.release.high.max()
    nominal_m3 = (lake.volume.low.min() + lake.volume.high.max()) / 2
    usable_m3s = np.inf if plant.release.max_price else most_m3s - bypass_m3s
    piece_m3s, mw_per_m3s = _pieces(production, nominal_m3, bypass_m3s, usable_m3s)
    usual = np.mean(case.prices.energy)
    factor = site.energy_price.mean() / usual if usual else 1.0
    final_price = case.season.final_price
    if final_price is None:
        final_price = max((market.weekly_price * market.chances).sum(axis=1).mean(), 0)
    withdraws = plant.season.inflow is None and plant.season.history is None
    low_m3, high_m3 = site.reservoir.span_m3(site.initial_m3)
    return {
        "low_m3": low_m3,
        "high_m3": high_m3,
        "initial_m3": site.initial_m3,
        "nominal_m3": nominal_m3 * site.stores,
        "piece_m3s": piece_m3s,
        "mw_per_m3s": mw_per_m3s,
        "price_factor": factor,
        "withdrawal_m3s": max(-site.reservoir.inflow_m3s.mean(), 0) * withdraws,
        "bypass_m3s": bypass_m3s,
        "most_m3s": most_m3s,
        "least_m3s": least_m3s[weeks_of_year(case)],
        "short_price": plant.release.min_price or 0.0,
        "over_price": plant.release.max_price or 0.0,
        "final_price": factor * final_price,
    }


def _pieces(
    production: Production, volume_m3: float, bypass_m3s: float, usable_m3s: float
) -> tuple[Floats, Floats]:
    """Return the widths and slopes of the power curve at one volume, padded with zeros."""
    flow_m3s = np.unique(production.flows_m3s.clip(0, usable_m3s))
    head_m = production.head_m(np.array(volume_m3), flow_m3s + bypass_m3s)
    power_mw = production.power_mw(flow_m3s, head_m)
    width, rise_mw = map(np.diff, rising_pieces(flow_m3s, power_mw, _PIECES, _CURVE_ERROR))
    padding = (0, _PIECES - len(width))
    return np.pad(width, padding), np.pad(rise_mw / width, padding)


def _market(case: Case) -> PriceChain:
    given, day = case.season.prices, np.array(case.prices.energy)
    hours = given.block_hours or BLOCK_HOURS
    blocks = np.ones(len(hours)) if day.mean() <= 0 else block_means(day, hours) / day.mean()
    mean = by_week(float(day.mean()) if given.mean is None else given.mean)
    weekly = mean[:, np.newaxis] * np.stack([by_week(state) for state in given.states], axis=1)
    price = weekly[weeks_of_year(case), :, np.newaxis] * np.array(given.block_factor or blocks)
    transition = np.array(given.transition) / np.sum(given.transition, axis=1, keepdims=True)
    stay = np.eye(len(transition))
    first = long_run(transition) if given.start is None else stay[given.start - 1]
    return PriceChain(price, np.array(hours), transition, first)


def _inflows(case: Case, system: RiverSystem) -> tuple[InflowModel, Floats]:
    """Return the model of the gauges, and each plant's inflow for each m³/s at each."""
    gauges, shares = dict[History, int](), {}
    for number, (name, site) in enumerate(system.sites.items()):
        own = case.plant(name).season
        if (
            not own.history
            and (site.reservoir.inflow_m3s.mean() if own.inflow is None else own.inflow) <= 0
        ):
            continue
        if (history := own.history or case.season.history) is None:
            raise InputError(
                f"{place(case, name)}its inflow has no history. Add `inflow`, with some years "
                "of daily or weekly flows, or name that file as season.history."
            )
        mean_m3s = (
            own.inflow
            if own.history or own.inflow is not None
            else site.reservoir.inflow_m3s.mean()
        )
        scale = 1.0 if mean_m3s is None else mean_m3s / (np.mean(history.flow) or 1.0)
        shares[number, gauges.setdefault(history, len(gauges))] = scale
    if not gauges:
        raise InputError(f"{place(case)}no plant has an inflow. Add inflow, or season.inflow.")
    share = np.zeros((len(system.sites), len(gauges)))
    share[tuple(zip(*shares, strict=True))] = list(shares.values())
    years = _common_years(case, list(gauges))
    flow_m3s = np.stack([[h.flow[h.years.index(y)] for y in years] for h in gauges], axis=2)
    before_m3s = np.roll(flow_m3s.reshape(-1, len(gauges)), 1, axis=0).reshape(flow_m3s.shape)
    weeks, remembers = weeks_of_year(case), case.season.inflow_model == "autoregressive"
    return InflowModel.fitted(flow_m3s[:, weeks], before_m3s[:, weeks], remembers), share


def _common_years(case: Case, histories: list[History]) -> range:
    years = range(max(h.years.start for h in histories), min(h.years.stop for h in histories))
    if len(years) < (least := LEAST_YEARS[case.season.inflow_model]):
        spans = " and ".join(f"{h.years[0]}-01-01 to {h.years[-1]}-12-31" for h in histories)
        whole = "history's whole years" if len(histories) == 1 else "years that the histories share"
        enough = len(years) >= LEAST_YEARS["historical"]
        other = ' Or set season.inflow_model = "historical".' if enough else ""
        raise InputError(
            f"{place(case)}the inflow covers {spans}, so the {whole} are {len(years)}. The "
            f"{case.season.inflow_model} model needs {least} or more: download a longer history."
            + other
        )
    return years
