"""Noisy gauges of two dams, with a known answer."""

from pathlib import Path

import numpy as np
import pandas as pd

AREAS_KM2, DELAY_HOURS, SIDE_M3S = (30, 12), 1.6, 80


def two_dams(days=20, minutes=15, seed=0):
    """Return each dam's table, and the side inflow of the lower one."""
    rng, hours = np.random.default_rng(seed), np.arange(days * 1440 // minutes) * minutes / 60
    times = pd.date_range("2025-03-01", periods=len(hours), freq=f"{minutes}min", name="Time (UTC)")

    def peaking():
        levels = (
            1000 + 400 * np.sin(np.arange(24 * days) * np.pi / 12) + rng.normal(0, 250, 24 * days)
        )
        return (levels - levels.mean() + 1000).clip(0)[hours.astype(int)]

    def noisy(values, error):
        return values + rng.normal(0, error, len(hours))

    inflow, upper = 1000 + 50 * np.sin(hours / 30), peaking()
    side = SIDE_M3S + 40 * np.sin(2 * np.pi * hours / (24 * 7))
    arriving = np.interp(hours - DELAY_HOURS, hours, upper)
    lower = peaking() + SIDE_M3S
    high, low = (
        start + 60 * minutes * np.r_[0, np.cumsum(net)[:-1]] / (1e6 * area)
        for start, net, area in zip(
            (120, 100), (inflow - upper, arriving + side - lower), AREAS_KM2, strict=True
        )
    )
    before = np.r_[upper[0], upper[:-1]]
    free = 100.2 + 2e-3 * before + 0.1 * (low - 100)
    part = np.interp(free - low, [1.2, 2.4], [0, 1])
    tailwater = part * free + (1 - part) * (101 + 1e-3 * before + 0.9 * (low - 100))
    upper_dam = {"Level (m)": noisy(high, 0.01), "Outflow (m3/s)": noisy(upper, 10).clip(0)}
    upper_dam |= {"Inflow (m3/s)": noisy(inflow, 10), "Tailwater (m)": noisy(tailwater, 0.02)}
    lower_dam = {"Level (m)": noisy(low, 0.01), "Outflow (m3/s)": noisy(lower, 10).clip(0)}
    return {"upper": pd.DataFrame(upper_dam, times), "lower": pd.DataFrame(lower_dam, times)}, side


def written(tables, folder):
    files = {name: Path(folder, f"{name}.csv") for name in tables}
    for name, table in tables.items():
        table.round(4).to_csv(files[name])
    return files
