"""Reconcile the gauges of a river, dam by dam from upstream down."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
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
from tailrace.scenarios.reconcile.estimates import Estimator
from tailrace.scenarios.reconcile.with_state import case_lines, check_has_one_outflow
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

    The *bias* is the flow that closes a dam's water balance. See docs/how-to/reconcile.md.

    Parameters
    ----------
    files : mapping of str to path, or sequence of paths
        A file for each dam, from upstream down, with its level and its outflow, and perhaps its
        inflow and its tailwater. A mapping names the dams.
    case : Case, path or str, optional
        A river that says how the dams are joined. Its travel times and level curves are used in
        place of the estimated ones. Without it, the dams lie in one line.
    areas_km2 : mapping of str to float, optional
        By plant, a pond's area that is known, in place of the estimate.
    headings : mapping of str to str, optional
        For ``level``, ``outflow``, ``inflow`` or ``tailwater``, a part of that column's heading.
    timezone, date_order : str, optional
        As for `read_series`.
    knot_hours : float
        The time between the knots of the spline that is fitted to each level.
    ramp_limit : float
        The bias may change by at most this part of the change in the dam's outflow.
    gauge_bias : bool
        Take the bias as an error of each lower dam's outflow gauge, as Hamann (2015) does, and
        pass the corrected flow on. Otherwise the bias is a side inflow.

    Returns
    -------
    Reconciliation
        The corrected series, the estimates, and the river's last state.

    See Also
    --------
    with_state : Starts a case from that state.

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
    case = None if case is None else as_case(case)
    paths, above = _arrange_dams(_files_by_dam(files, case), case)
    options = ReadOptions(None, timezone, date_order, usual_zone=case.timezone if case else None)
    dams = {name: read_gauges(path, headings or {}, options) for name, path in paths.items()}
    for gauge, text in (headings or {}).items():
        if not any(gauge in dam.headings for dam in dams.values()):
            raise InputError(
                f'`headings={{"{gauge}": "{text}"}}`: no file has such a column. Check it.'
            )
    areas_m2 = _areas_m2(areas_km2 or {}, list(paths))

    estimator = Estimator(dams, above, case, areas_m2, knot_hours, ramp_limit, gauge_bias)
    for name, path in paths.items():
        try:
            estimator.add_dam(name)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
    settings = {
        "knot_hours": knot_hours,
        "ramp_limit": ramp_limit if ramp_limit < np.inf else None,
        "gauge_bias": gauge_bias,
        "step_minutes": estimator.clock.seconds / 60,
        "headings": {name: dam.headings for name, dam in dams.items()},
    }
    tables = {name: frame(rows, TABLES[name]) for name, rows in estimator.rows.items()}
    tables["steps"] = pd.concat(estimator.step_tables, ignore_index=True)
    return Reconciliation(settings, case_lines=case_lines(tables, estimator.tailwaters), **tables)


def _files_by_dam(files: Mapping[str, File] | Sequence[File], case: Case | None) -> dict[str, Path]:
    """Return the files by dam. A file that is given without a name is for the dam of its own name.

    If those are not the case's plants, but there is a file for each plant, they go by their order.
    """
    if isinstance(files, Mapping):
        return {name: Path(file) for name, file in files.items()}
    paths = [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]
    names = [path.stem for path in paths]
    if case is not None:
        plants = case.network().order
        if not set(names) <= set(plants) and len(names) == len(plants):
            names = plants
    if len(set(names)) < len(names):
        raise InputError("Two files have one name. Name each dam, as in Upper=file.csv.")
    return dict(zip(names, paths, strict=True))


def _arrange_dams(
    paths: dict[str, Path], case: Case | None
) -> tuple[dict[str, Path], dict[str, list[str]]]:
    """Return the files from upstream down, and for each dam the measured dams that feed it."""
    if not paths:
        raise InputError("Name a file for each dam, from upstream down.")
    above: dict[str, list[str]] = {name: [] for name in paths}
    if case is None:
        for upper, lower in pairwise(paths):
            above[lower] = [upper]
        return paths, above
    river = case.network()
    for name in paths:
        if name not in river.order:
            raise InputError(
                f"{place(case)}{name!r} is not one of its plants. Write PLANT=FILE, with "
                f"one of: {', '.join(river.order)}."
            )
        check_has_one_outflow(case, name)
        above[name] = [other for other in river.above[name] if other in paths]
    return {name: paths[name] for name in river.order if name in paths}, above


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
