"""Reconcile the gauges of a river, dam by dam from upstream down."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tailrace.core.errors import InputError, suggest
from tailrace.core.results import frame
from tailrace.planning.reconcile.reconciliation_result import TABLES, Reconciliation
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, place
from tailrace.scenarios.reconcile.estimates import Estimates
from tailrace.scenarios.reconcile.with_state import case_lines
from tailrace.series.gauges import read_gauges
from tailrace.series.read_options import ReadOptions

File = str | PathLike[str]


def reconcile(
    files: Mapping[str, File] | Sequence[File],
    case: CaseLike | None = None,
    *,
    areas_km2: Mapping[str, float | str] | None = None,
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
    areas_km2 : mapping, optional
        By plant, an area that is known, in place of the estimate.
    headings : mapping, optional
        For ``level``, ``outflow``, ``inflow`` or ``tailwater``, a part of that column's heading.
    timezone, date_order : str, optional
        As for `read_series`.
    knot_hours : float
        Between the spline's knots.
    ramp_limit : float
        The bias may ramp by this part of what the dam's outflow does.
    gauge_bias : bool
        Take the bias as an error of each lower dam's outflow gauge, as Hamann (2015) does, and
        pass the corrected flow on. Otherwise the bias is a side inflow.

    Returns
    -------
    Reconciliation

    Examples
    --------
    >>> import tailrace
    >>> from pathlib import Path
    >>> rows = [f"2025-01-{1 + n // 24:02} {n % 24:02}:00,{100 + n / 1000},5" for n in range(96)]
    >>> _ = Path("dam.csv").write_text("\\n".join(["time,level (m),outflow (m3/s)", *rows]))
    >>> gauges = tailrace.reconcile({"dam": "dam.csv"}, areas_km2={"dam": 3.6}, timezone="UTC")
    >>> gauges.state["inflow_m3s"].round(1).tolist()  # 5 m³/s go out, and 1 m³/s is stored
    [6.0]
    """
    if not (0 < knot_hours < np.inf and ramp_limit >= 0):
        raise InputError(
            f"`knot_hours` is {knot_hours:g} and `ramp_limit` {ramp_limit:g}. The first must be "
            "above 0, and the second 0 or more."
        )
    river = None if case is None else as_case(case)
    paths, above = _joined(files, river)
    options = ReadOptions(None, timezone, date_order, usual_zone=river.timezone if river else None)
    dams = {name: read_gauges(path, headings or {}, options) for name, path in paths.items()}
    for gauge, text in (headings or {}).items():
        if not any(gauge in dam.headings for dam in dams.values()):
            raise InputError(
                f'`headings={{"{gauge}": "{text}"}}`: no file has such a column. Check it.'
            )
    work = Estimates(dams, above, river, _areas_m2(areas_km2 or {}, list(paths)))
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
    tables["steps"] = pd.concat(work.steps, ignore_index=True)
    return Reconciliation(settings, case_lines=case_lines(tables, work.tailwaters), **tables)


def _joined(
    files: Mapping[str, File] | Sequence[File], case: Case | None
) -> tuple[dict[str, Path], dict[str, list[str]]]:
    """Return each dam's file from upstream down, and the measured dams that feed each."""
    river = None if case is None else case.network()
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
        in_line = {name: names[:at][-1:] for at, name in enumerate(names)}
        return {name: Path(files[name]) for name in names}, in_line
    for name in names:
        if name not in river.order or name in {*river.intake, *river.intake.values()}:
            raise InputError(
                f"{place(case)}{name!r} is no plant with one outlet. Write PLANT=FILE, with: "
                f"{', '.join(river.order)}."
            )
    paths = {name: Path(files[name]) for name in river.order if name in files}
    return paths, {name: [n for n in river.above[name] if n in files] for name in paths}


def _areas_m2(areas_km2: Mapping[str, Any], names: list[str]) -> dict[str, float]:
    areas_m2 = {}
    for name, given in areas_km2.items():
        if name not in names:
            raise InputError(
                f"`areas_km2` {name}: no file is for that plant. {suggest(name, names)}"
            )
        areas_m2[name] = 1e6 * pd.to_numeric(given, errors="coerce")
        if not 0 < areas_m2[name] < np.inf:
            raise InputError(
                f"`areas_km2` {name} is {given}. Give a number of km² above 0, as 38.5."
            )
    return areas_m2
