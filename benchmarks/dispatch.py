"""Dispatch of 24 units against sequential quadratic programming, as in Bass et al. (2013)."""

from itertools import product

import numpy as np
from measure import heading, once, row, warm
from scipy.optimize import minimize

import tailrace
from tailrace.agents.dispatch.dispatching import metered_m3s
from tailrace.agents.dispatch.unit_loading import Request, Station
from tailrace.river.turbines.load_bands import Runner

HEAD = np.array([97.0])
# The paper's case study has no rough zones, and neither does this.
case = tailrace.read_case("big-powerhouse")
units = [unit.replace(rough_zones=None, dispatch=None) for unit in case.plants[0].units]
case = case.replace_plant("Big Dam", units=units)
runners = [Runner(unit, 100) for unit in units]
samples = [[part[0] for part in r.samples(HEAD, *r.charted_m3s(HEAD))] for r in runners]
limits = np.array(
    [(max(p[0], u.min_mw or 0), p.max()) for u, (_, p) in zip(units, samples, strict=True)]
)
flows = [np.polynomial.Polynomial.fit(p, q, 8) for q, p in samples]
slopes = [flow.deriv() for flow in flows]


def sqp(counts: np.ndarray, request_mw: float) -> tuple[float, np.ndarray]:
    """Share a request among one commitment. Like units share one variable, which favours SQP."""
    found = minimize(
        lambda mw: counts @ [flow(p) for flow, p in zip(flows, mw, strict=True)],
        limits.mean(axis=1),
        jac=lambda mw: counts * [slope(p) for slope, p in zip(slopes, mw, strict=True)],
        bounds=limits,
        constraints={
            "type": "eq",
            "fun": lambda mw: counts @ mw - request_mw,
            "jac": lambda _: counts,
        },
        method="SLSQP",
        tol=1e-9,
    )
    return (found.fun if abs(counts @ found.x - request_mw) < 1e-6 else np.inf), found.x


def metered(loads_mw: list[float]) -> float:
    each = [unit for unit in units for _ in range(unit.count)]
    return metered_m3s(each, 100, np.array([loads_mw]), HEAD)[0]


station = Station(case, "Big Dam", HEAD)
heading(
    "Request",
    "Dispatch",
    "SQP for each commitment",
    "Ratio",
    "Water beyond SQP's",
    "Saving over equal loading",
)
for request_mw in (1200, 2500, 3800, 5100):
    ours_s, _ = warm(lambda mw=request_mw: station.least_flows(Request(mw, HEAD[0]))[0].argmin())
    able = [
        np.array(c)
        for c in product(*(range(u.count + 1) for u in units))
        if c @ limits[:, 0] <= request_mw <= c @ limits[:, 1]
    ]
    theirs_s, solved = once(lambda able=able, mw=request_mw: [sqp(counts, mw) for counts in able])
    counts, (_, loads) = min(zip(able, solved, strict=True), key=lambda pair: pair[1][0])
    theirs = [
        mw * (n < count)
        for u, count, mw in zip(units, counts, loads, strict=True)
        for n in range(u.count)
    ]
    result = tailrace.dispatch(case, power_mw=request_mw, head_m=HEAD[0])
    first, extra = (
        result.requests.iloc[0],
        metered(list(result.units["power_mw"])) / metered(theirs) - 1,
    )
    saving = first.equal_loading_extra_m3s / (first.flow_m3s + first.equal_loading_extra_m3s)
    times = (
        f"{1e3 * ours_s:.2f} ms",
        f"{theirs_s:.2f} s for {len(able)}",
        f"{theirs_s / ours_s:,.0f}",
    )
    row(f"{request_mw:,} MW", *times, f"{1e6 * extra:z.1f} ppm", f"{100 * saving:.2f} %")
