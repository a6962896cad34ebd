"""Reconcile the gauges of a river, dam by dam from upstream down."""

import re
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tailrace.planning.reconcile.pond import Estimate, Hydraulics, Pond, bridged
from tailrace.planning.reconcile.record import TABLES, Reconciliation
from tailrace.planning.reconcile.tailwaters import fitted_tailwaters, simplest_good
from tailrace.river.arrays import Floats
from tailrace.river.case import Case, place
from tailrace.river.levels import Level
from tailrace.river.network import River
from tailrace.river.records import frame
from tailrace.scenarios.control.clocking import CommonClock
from tailrace.scenarios.control.state import case_lines
from tailrace.scenarios.library import CaseLike, as_case
from tailrace.series.errors import InputError, TailraceWarning
from tailrace.series.gauges import Gauges, read_gauges

File = str | PathLike[str]
HELD_OUT_HOURS, HELD_OUT_EVERY = 3, 5
_LOCAL = re.compile("local|side|tributar|natural", re.IGNORECASE)


def reconcile(
    files: Mapping[str, File] | Sequence[File],
    case: CaseLike | None = None,
    *,
    headings: Mapping[str, str] | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    knot_hours: float = 12,
    ramp_limit: float = 0.1,
    gauge_bias: bool = False,
) -> Reconciliation:
    """Make measured levels and flows agree, and estimate areas, travel times and tailwaters.

    Parameters
    ----------
    files : mapping of plant to path, or sequence of paths
        One for each dam, from upstream down, with its level and its outflow, and perhaps its
        inflow and its tailwater.
    case : Case, path or name of an example, optional
        Says how the dams are joined. Its travel times and level curves are used in place of the
        estimated ones. Without it, the dams lie in one line.
    headings : mapping, optional
        For ``level``, ``outflow``, ``inflow`` or ``tailwater``, a part of that column's heading.
    timezone, date_order : str, optional
        As for `read_series`.
    knot_hours : float
        Between the spline's knots.
    ramp_limit : float
        The bias may ramp by this part of what the dam's outflow does.
    gauge_bias : bool
        Blame each lower dam's outflow gauge, as the thesis does, and pass the corrected flow on.
        Otherwise the bias is a side inflow.
    """
    if not (0 < knot_hours < np.inf and ramp_limit >= 0):
        raise InputError(
            f"--knot-hours is {knot_hours:g} and --ramp-limit {ramp_limit:g}. The first must be "
            "above 0, and the second 0 or more."
        )
    river = None if case is None else as_case(case)
    paths, above = _joined(files, river)
    dams = {n: read_gauges(path, headings or {}, timezone, date_order) for n, path in paths.items()}
    work = _Work(dams, above, river)
    for name, path in paths.items():
        try:
            work.add(name, work.pond(name, knot_hours), ramp_limit, gauge_bias)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
    settings = {
        "knot_hours": knot_hours,
        "ramp_limit": ramp_limit if ramp_limit < np.inf else None,
        "gauge_bias": gauge_bias,
        "step_minutes": work.seconds / 60,
        "headings": {name: dam.headings for name, dam in dams.items()},
    }
    tables = {name: frame(rows, TABLES[name]) for name, rows in work.rows.items()}
    steps = pd.concat(work.steps, ignore_index=True)
    lines = case_lines(tables["dams"], tables["reaches"], steps, work.tailwaters)
    return Reconciliation(settings, case_lines=lines, steps=steps, **tables)


def _joined(
    files: Mapping[str, File] | Sequence[File], case: Case | None
) -> tuple[dict[str, Path], dict[str, list[str]]]:
    """Return each dam's file from upstream down, and the measured dams that feed each."""
    river = case and River(case)
    if not isinstance(files, Mapping):
        listed = [files] if isinstance(files, str | PathLike) else list(files)
        names = [Path(file).stem for file in listed]
        if river and not set(names) <= set(river.order) and len(names) == len(river.order):
            names = river.order
        if len(set(names)) < len(names):
            raise InputError("Two files have one name. Name each dam, as in Upper=file.csv.")
        files = dict(zip(names, listed, strict=True))
    if not (names := list(files)):
        raise InputError("Name a file for each dam, from upstream down.")
    if case is None or river is None:
        return {n: Path(files[n]) for n in names}, {
            n: names[:at][-1:] for at, n in enumerate(names)
        }
    for name in names:
        if name not in river.order or name in {*river.intake, *river.intake.values()}:
            raise InputError(
                f"{place(case)}{name!r} is no plant with one outlet. Write PLANT=FILE, with one of: "
                f"{', '.join(river.order)}."
            )
    paths = {name: Path(files[name]) for name in river.order if name in files}
    return paths, {name: [n for n in river.above[name] if n in files] for name in paths}


class _Work:
    """The rows of the record, to which each dam adds its own."""

    def __init__(
        self, dams: dict[str, Gauges], above: dict[str, list[str]], case: Case | None
    ) -> None:
        self._dams, self._above, self._case = dams, above, case
        self._clock = clock = CommonClock(dams.values())
        self.seconds = clock.step.total_seconds()
        self._levels_m = {name: clock.levels_m(dam.series["level"]) for name, dam in dams.items()}
        self._released_m3s: dict[str, Floats] = {}
        block = np.arange(clock.steps + 1) // max(round(3600 * HELD_OUT_HOURS / self.seconds), 1)
        self._held_out = (block % HELD_OUT_EVERY == 2) & (block < block[-1])
        self.rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in TABLES}
        self.steps: list[pd.DataFrame] = []
        self.tailwaters: dict[str, Any] = {}

    def pond(self, name: str, knot_hours: float) -> Pond:
        dam, above = self._dams[name], self._above[name]
        flows = {
            n: self._clock.flows_m3s(dam.series[n])
            for n in ("outflow", "inflow")
            if n in dam.series
        }
        if "inflow" in flows and above and not _LOCAL.search(dam.headings["inflow"]):
            del flows["inflow"], dam.headings["inflow"]  # it holds the release from above
        for gauge, flow_m3s in flows.items():
            if np.isnan(flow_m3s).all():
                raise ValueError(f"its {gauge} has no reading in the time that the files share.")
        curve = self._case.plant(name).level if self._case else None
        rises = curve and curve.points and np.diff(curve.elevation).all()
        return Pond(
            self.seconds,
            knot_hours,
            self._levels_m[name],
            flows["outflow"],
            flows.get("inflow"),
            [self._released_m3s[other] for other in above],
            curve if rises else None,
        )

    def add(self, name: str, pond: Pond, ramp_limit: float, gauge_bias: bool) -> None:
        found, *parts = pond.hydraulics()
        used = self._trusted(name, pond.curve, found)
        estimate, hours = pond.estimate(used, ramp_limit), self.seconds / 3600
        blamed = gauge_bias and bool(pond.above_m3s)
        self._released_m3s[name] = pond.outflow_m3s - blamed * estimate.bias_m3s
        residual_m = pond.level_m - estimate.level_m
        areas = [each.area_m2 / 1e6 for each in (found, *parts)]
        area = (
            areas[0],
            np.fmin.reduce(areas),
            np.fmax.reduce(areas),
            found.explained,
            used.area_m2 / 1e6,
        )
        bias = "outflow" if blamed else "inflow", estimate.bias_m3s.mean()
        self.rows["dams"].append((name, *area, *bias, _rms(residual_m)))
        for reach, other in enumerate(self._above[name]):
            delays = [hours * each.delay_steps[reach] for each in (found, *parts)]
            delay = delays[0], min(delays), max(delays), hours * used.delay_steps[reach]
            self.rows["reaches"].append((other, name, *delay))
        for flag in self._dams[name].flags:
            if flag.gauge in self._dams[name].headings:
                start = f"{flag.start:%Y-%m-%dT%H:%M:%SZ}"
                self.rows["flags"].append((name, flag.gauge, flag.kind, start, flag.readings))
        self._add_held_out(name, pond, ramp_limit)
        self._add_state(name, pond, estimate, blamed)
        self._add_tailwater(name)
        columns = {
            "plant": name,
            "time": self._clock.times,
            "measured_m": pond.level_m,
            "level_m": estimate.level_m,
            "plain_m": estimate.plain_m,
            "residual_m": residual_m,
            "outflow_m3s": np.r_[pond.outflow_m3s, np.nan],
            "bias_m3s": np.r_[estimate.bias_m3s, np.nan],
        }
        self.steps.append(pd.DataFrame(columns))

    def _trusted(self, name: str, curve: Level | None, found: Hydraulics) -> Hydraulics:
        """Return the case's area and travel times where it has them, and else the estimates."""
        if self._case:
            hours = (self._case.plant(other).delay_hours for other in self._above[name])
            found = found._replace(delay_steps=tuple(3600 * h / self.seconds for h in hours))
        if curve:
            found = found._replace(area_m2=float(np.ptp(curve.points) / np.ptp(curve.elevation)))
        if np.isnan(found.area_m2):
            raise ValueError(
                "its level does not follow its flows, so the pond's area cannot be estimated. Check "
                "the columns and the order of the files, or add a --case with its level curve."
            )
        return found

    def _add_held_out(self, name: str, pond: Pond, ramp_limit: float) -> None:
        """Fit all again without some levels, and see how near each method comes to them."""
        given, scored = pond.without(self._held_out), self._held_out & ~np.isnan(pond.level_m)
        try:
            used = self._trusted(name, pond.curve, given.hydraulics()[0])
            estimate = given.estimate(used, ramp_limit)
        except ValueError:
            scored[:] = False
        if not scored.any():
            warnings.warn(
                f"{name}: too few levels to hold some out.", TailraceWarning, stacklevel=2
            )
            return
        instants = np.arange(len(scored))
        last = np.maximum.accumulate(np.where(np.isnan(given.level_m), 0, instants))
        restarted_m = estimate.plain_m + (given.level_m - estimate.plain_m)[last]
        guesses = estimate.level_m, estimate.plain_m, restarted_m, bridged(given.level_m)
        errors = (_rms((guess - pond.level_m)[scored]) for guess in guesses)
        self.rows["held_out"].append((name, int(scored.sum()), *errors))

    def _add_state(self, name: str, pond: Pond, estimate: Estimate, blamed: bool) -> None:
        gauged_m3s = 0.0 if pond.inflow_m3s is None else bridged(pond.inflow_m3s)
        local_m3s = gauged_m3s + (not blamed) * estimate.bias_m3s
        inflow_m3s = local_m3s[-max(round(86400 / self.seconds), 1) :].mean()
        unmeasured = self._case and len(River(self._case).above[name]) > len(pond.above_m3s)
        if unmeasured or (blamed and pond.inflow_m3s is None):
            inflow_m3s = np.nan
        release_m3s = max(bridged(self._released_m3s[name])[-1], 0)
        self.rows["state"].append((name, estimate.level_m[-1], release_m3s, inflow_m3s))

    def _add_tailwater(self, name: str) -> None:
        if (series := self._dams[name].series.get("tailwater")) is None:
            return
        pond_m = next((self._levels_m[n][1:] for n in self._above if name in self._above[n]), None)
        level_m, release_m3s = self._clock.levels_m(series)[1:], self._released_m3s[name]
        if fits := fitted_tailwaters(level_m, release_m3s, pond_m, self._held_out[1:]):
            self.tailwaters[name] = (best := simplest_good(fits)).tailwater
            self.rows["tailwaters"] += [(name, f.model, f.error_m, f is best) for f in fits]


def _rms(error: Floats) -> float:
    return float(np.sqrt(np.nanmean(error**2)))
