"""Put several dams' gauges on one clock: the coarsest step, over the time that they all cover."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.series.gauges import Gauges
from tailrace.series.timeseries import TimeSeries, means_between, step_of

LEAST_STEPS, MAX_STEPS = 24, 200_000


class CommonClock:
    """Levels are read at its instants, and flows are averaged over the steps between."""

    def __init__(self, dams: Iterable[Gauges]) -> None:
        pairs = [(dam.series["level"], dam.series["outflow"]) for dam in dams]
        needed = [series for pair in pairs for series in pair]
        self.step = max(map(step_of, needed))
        begin = max(series.whole_span[0] for series in needed)
        end = min(
            min(level.whole_span[1] - step_of(level), flow.whole_span[1]) for level, flow in pairs
        )
        coarsest = max((level for level, _ in pairs), key=step_of)
        begin += (coarsest.whole_span[0] - begin) % step_of(coarsest)
        self.steps = (end - begin) // self.step
        if not LEAST_STEPS <= self.steps <= MAX_STEPS:
            spans = "; ".join(
                f"{s.place}{s.whole_span[0]:%Y-%m-%d %H:%M} to {s.whole_span[1]:%Y-%m-%d %H:%M}"
                for s, _ in pairs
            )
            raise InputError(
                f"The files share {max(self.steps, 0):,} steps ({spans}). Give {LEAST_STEPS} to "
                f"{MAX_STEPS:,} steps of the same period."
            )
        self.times = pd.date_range(begin, periods=self.steps + 1, freq=self.step)

    def levels_m(self, series: TimeSeries) -> Floats:
        """Return a level at each instant; NaN where a reading on either side is missing."""
        places = np.arange(len(series.values))
        return np.interp(self._places(series), places, series.values, np.nan, np.nan)

    def flows_m3s(self, series: TimeSeries) -> Floats:
        """Return a flow's mean over each step; NaN where a part of the step is missing."""
        return means_between(series.values, self._places(series))

    def _places(self, series: TimeSeries) -> Floats:
        return ((self.times - series.whole_span[0]) / step_of(series)).to_numpy().round(9)
