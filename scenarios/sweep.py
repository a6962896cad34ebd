"""Negotiate every combination of some rivers, mechanisms, rules and values that vary."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import groupby, product
from math import prod
from typing import Any, NamedTuple, Self

import pandas as pd

from tailrace.agents.behaviours import takes_part
from tailrace.core.distinct_names import distinct
from tailrace.core.errors import InfeasibleError, InputError
from tailrace.core.plugin_errors import name_of
from tailrace.core.plugin_loading import UnknownParameterError
from tailrace.core.plugin_parameters import plain
from tailrace.core.process_pool import Progress, parallel_map
from tailrace.core.results import REST_OF_RESULT, Result, rows_of
from tailrace.market.contracts.payments import deficit_of
from tailrace.market.games.game import UndefinedError
from tailrace.market.search_effort import MOST_OWNERS_TESTED, SearchEffort
from tailrace.market.settings import ANNOUNCED, Plugins, load_plugins
from tailrace.market.splits import Splits
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, place
from tailrace.river.time_grid import check_fits_one_plan
from tailrace.scenarios.arguments import as_list
from tailrace.scenarios.varied_keys import with_values

MAX_COMBINATIONS = 10_000
_RESULT_DTYPES: dict[str, Any] = {
    "alone": "float64",
    "income": "float64",
    "gain": "float64",
    "river_alone": "float64",
    "river_gain": "float64",
    "rounds": "Int64",
    "messages": "Int64",
    "converged": "boolean",
    "error": object,
    "unchanged_income": "float64",
    "income_change": "float64",
    "deficit": "float64",
    "verdict": object,
    "way_out": object,
}

Row = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """The record of a sweep, which `load` returns. `sweep` itself returns only its `table`.

    Attributes
    ----------
    cases : list of dict
        The keys of each case, before any were varied.
    settings : dict
        The parameters, behaviours, rights, seed and effort that all runs shared.
    varied : list of str
        The names of what varies; each is a column of the `table`.
    rows : list of dict
        The rows of the `table`, as plain data.

    Examples
    --------
    >>> import tailrace
    >>> table = tailrace.sweep("two-plants", {"upper.delay_hours": [0, 1]})
    >>> tailrace.save(table, "delays", draw=False)
    >>> tailrace.load("delays").varied
    ['upper.delay_hours']
    """

    cases: list[dict[str, Any]]
    settings: dict[str, Any]
    varied: list[str]
    rows: list[dict[str, Any]]

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each case, mechanism, set of varied values, rule and owner.

        ``alone``, ``income`` and ``gain`` are the owner's, and ``river_alone``, ``river_gain`` and
        ``deficit`` the river's, in the case's currency. ``rounds``, ``messages`` and ``converged``
        describe the negotiation. Where it was tested, ``verdict`` says whether the agreement holds,
        and ``way_out`` what is nearest to breaking it. A combination that is infeasible, or that a
        rule has no answer for, has only its ``error``.

        A gain is over going alone in the changed case, which a limit moves too. So where a case's
        values vary, ``unchanged_income`` is the owner's in the case as it was given, under the same
        plug-ins, and ``income_change`` the difference.
        """
        table = pd.DataFrame(self.rows, columns=_columns(self.varied)).astype(_RESULT_DTYPES)
        rest = {"cases": self.cases, "settings": self.settings, "varied": self.varied}
        table.attrs[REST_OF_RESULT] = json.dumps({"kind": "sweep", **rest})
        return table

    @classmethod
    def from_table(cls, table: pd.DataFrame, rest: dict[str, Any]) -> Self:
        """Rebuild a sweep from some rows of its `table`, and the `rest` that the table carries.

        :meta private:
        """
        result = cls.from_dict(rest | {"rows": rows_of(table)})
        lost = [name for name in result.table if name not in table]
        if lost:
            raise InputError(f"The sweep's table has lost its column {lost[0]!r}. Keep them all.")
        return result

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        return {"sweep": self.table}


class _Combination(NamedTuple):
    """One case under one mechanism and every rule. `labels` are the first cells of its rows."""

    labels: Row
    case: Case
    plugins: Plugins
    stability: bool | None


def sweep(
    cases: CaseLike | Iterable[CaseLike],
    vary: Mapping[str, Sequence[Any]] | None = None,
    mechanisms: Iterable[Any] = ("chain",),
    rules: Iterable[Any] = ("geometric",),
    *,
    parameters: Mapping[str, Any] | None = None,
    behaviours: Mapping[str, Any] | None = None,
    rights: str = ANNOUNCED,
    stability: bool | None = None,
    seed: int = 0,
    effort: str = "normal",
    max_seconds: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Negotiate every combination of some rivers, mechanisms, rules and varied values.

    See docs/how-to/compare.md.

    Parameters
    ----------
    cases : Case, path or str, or several
        The rivers: each a `Case`, a case file, or the name of one of the `examples`.
    vary : mapping of str to sequence, optional
        The values to try, by name. A name is a plug-in's parameter (``first_term``), a key of the
        case (``flow_step``), or a plant's name and its key (``middle.volume.max``). Where one share
        varies (``lower.shares.Upper``), the other shareholders divide the rest as before.
    mechanisms, rules : iterable of plug-ins
        The mechanisms and the rules to try, each given as for `negotiate`.
    parameters, behaviours, rights, seed, effort, max_seconds
        As for `negotiate`.
    stability : bool, optional
        Whether to test that each agreement holds. If absent, those of up to 4 owners are tested.
    workers : int, optional
        How many processes negotiate. All cores if absent.
    progress : callable, optional
        Is called now and then with a line of text on what is going on.

    Returns
    -------
    pandas.DataFrame
        One row for each ``case``, ``mechanism``, set of varied values, ``rule`` and ``owner``, with
        the owner's income ``alone``, its agreed ``income`` and its ``gain``. `Sweep.table`
        describes the other columns. `save`, `figures` and `report` take this table, or some of its
        rows.

    Examples
    --------
    >>> import tailrace
    >>> table = tailrace.sweep("two-plants", {"first_term": [0.25, 0.5]})
    >>> table[["first_term", "owner", "gain"]]
       first_term  owner  gain
    0        0.25  Upper  1.25
    1        0.25  Lower  3.75
    2        0.50  Upper  2.50
    3        0.50  Lower  2.50
    """
    parameters = parameters or {}
    behaviours = behaviours or {}
    search = SearchEffort(effort, max_seconds)
    cases = [as_case(case) for case in as_list(cases)]
    for case in cases:
        check_fits_one_plan(case.time, place(case))
    mechanisms = as_list(mechanisms)
    rules = as_list(rules)
    vary = {name: _distinct_values(name, values) for name, values in (vary or {}).items()}
    count = len(cases) * len(mechanisms) * prod(map(len, vary.values())) if rules else 0
    if not 0 < count <= MAX_COMBINATIONS:
        raise InputError(f"The sweep has {count:,} runs. Give it 1 to {MAX_COMBINATIONS:,}.")

    def by_mechanism(
        name: str, case: Case, values: Row, varied_parameters: Row, stability: bool | None
    ) -> list[_Combination]:
        all_parameters = {**parameters, **varied_parameters}
        loaded = _plugins_by_mechanism(case, mechanisms, rules, all_parameters, behaviours, search)
        combinations = []
        for mechanism, plugins in loaded.items():
            labels = {"case": name, "mechanism": mechanism, **plain(values)}
            combinations.append(_Combination(labels, case, plugins, stability))
        return combinations

    # Where a case's own values vary, the unchanged case is negotiated too, for comparison.
    asked: list[_Combination] = []
    unchanged: list[_Combination] = []
    for name, case in zip(distinct(case.name for case in cases), cases, strict=True):
        parameter_sets: dict[str, Row] = {}  # by their repr, since a value may not be hashable
        for chosen in product(*vary.values()):
            values = dict(zip(vary, chosen, strict=True))
            changed, varied_parameters = with_values(case, values)
            asked += by_mechanism(name, changed, values, varied_parameters, stability)
            if varied_parameters != values:
                parameter_sets[repr(varied_parameters)] = varied_parameters
        for each in parameter_sets.values():
            with suppress(InputError):  # a plug-in may name an owner that only the change brings
                unchanged += by_mechanism(name, case, each, each, stability=False)

    rows = _negotiate_all(asked, unchanged, seed, rights, workers, progress)
    settings = {"parameters": parameters, "seed": seed, "behaviours": behaviours}
    settings = plain({**settings, **vars(search), "rights": rights})
    return Sweep([case.to_dict() for case in cases], settings, list(vary), rows).table


def _columns(varied: list[str]) -> list[str]:
    return ["case", "mechanism", *varied, "rule", "owner", *_RESULT_DTYPES]


def _distinct_values(name: str, values: Any) -> list[Any]:
    """Return the values of one thing that varies, without repeats."""
    if name in ("rule", "mechanism"):
        raise InputError(f"`vary` cannot take {name}. Give each of them with `{name}s`.")
    if name in _columns([]):
        raise InputError(f"`vary` cannot take {name}, which is a column of the sweep's table.")
    return list({repr(value): value for value in as_list(values)}.values())


def _plugins_by_mechanism(
    case: Case,
    mechanisms: list[Any],
    rules: list[Any],
    parameters: Row,
    behaviours: Mapping[str, Any],
    search: SearchEffort,
) -> dict[str, Plugins]:
    """Load each mechanism with the rules. A parameter need only belong to one of the mechanisms."""
    owners = case.network().owners
    loaded = []
    refusals: dict[str, list[InputError]] = {}  # by parameter
    for mechanism in mechanisms:
        accepted = dict(parameters)
        while True:
            try:
                loaded.append(
                    load_plugins(owners, mechanism, rules, accepted, behaviours, search=search)
                )
                break
            except UnknownParameterError as error:
                if accepted.pop(error.setting, None) is None:
                    raise
                refusals.setdefault(error.setting, []).append(error)
    for errors in refusals.values():
        if len(errors) == len(mechanisms):
            raise InputError(f"{errors[0]} For a plant's key, write PLANT.KEY.")
    names = distinct(name_of(plugins.mechanism) for plugins in loaded)
    return dict(zip(names, loaded, strict=True))


def _negotiate_all(
    asked: list[_Combination],
    unchanged: list[_Combination],
    seed: int,
    rights: str,
    workers: int | None,
    progress: Progress | None,
) -> list[Row]:
    """Return the rows of the combinations `asked` for, compared with the `unchanged` ones."""
    combinations = asked + unchanged
    results = parallel_map(partial(_negotiate, seed=seed, rights=rights), combinations, workers)
    rows: list[Row] = []
    unchanged_rows: list[Row] = []
    for number, own_rows in enumerate(results, start=1):
        if number <= len(asked):
            rows += own_rows
        else:
            unchanged_rows += own_rows
        if progress:
            progress(f"Run {number} of {len(combinations)}")
    if unchanged:
        rows = _with_income_change(rows, unchanged_rows, [*unchanged[0].labels, "rule"])
    return rows


def _negotiate(combination: _Combination, seed: int, rights: str) -> list[Row]:
    """Return a row for each rule and owner, or one with the error for a rule with no answer."""
    splits = Splits(combination.case, combination.plugins, seed=seed, rights=rights)
    rows = []
    for rule in combination.plugins.rules:
        labels = {**combination.labels, "rule": rule}
        try:
            if _is_tested(combination):
                splits.negotiate_ways_out()
            split = splits.under(rule)
            verdict = _verdict_cells(splits.stability(split)) if _is_tested(combination) else {}
        except (InfeasibleError, UndefinedError) as error:
            rows.append({**labels, "error": str(error)})
            continue
        river_cells = {
            "river_alone": split.alone.total,
            "river_gain": split.agreed.total - split.alone.total,
            "rounds": split.rounds,
            "messages": split.messages,
            "converged": split.converged,
            **verdict,
            "deficit": deficit_of(split.payments),
        }
        for owner, income in split.agreed.owners.items():
            alone = split.alone.owners[owner]
            owner_cells = {"owner": owner, "alone": alone, "income": income, "gain": income - alone}
            rows.append(labels | owner_cells | river_cells)
    return rows


def _is_tested(combination: _Combination) -> bool:
    """Return whether the stability of a combination's agreements is to be tested."""
    behaviours = combination.plugins.behaviours
    if not any(map(takes_part, behaviours.values())):
        return False
    if combination.stability is None:
        return len(behaviours) <= MOST_OWNERS_TESTED
    return combination.stability


def _verdict_cells(stability: dict[str, Any]) -> Row:
    way_out = stability["rests_on"]
    owners = "+".join(way_out["owners"])
    return {"verdict": stability["verdict"], "way_out": f"{owners} {way_out['way']}"}


def _with_income_change(rows: list[Row], unchanged: list[Row], labels: list[str]) -> list[Row]:
    """Compare each run with that of the unchanged case which has the same labels.

    An owner that only one of the two has earns nothing in the other.
    """

    def key(row: Row) -> str:
        return repr([row.get(label) for label in labels])

    def run_of(row: Row) -> str:
        return repr([row[name] for name in row if name not in (*_RESULT_DTYPES, "owner")])

    incomes_before: dict[str, dict[str, float]] = defaultdict(dict)
    for row in unchanged:
        if "income" in row:
            incomes_before[key(row)][row["owner"]] = row["income"]
    compared: list[Row] = []
    for _, rows_of_run in groupby(rows, run_of):
        run = list(rows_of_run)
        before = incomes_before[key(run[0])]
        if before and "income" in run[0]:
            present = {row["owner"] for row in run}
            nothing = {"alone": 0.0, "income": 0.0, "gain": 0.0}
            run += [run[0] | nothing | {"owner": name} for name in before if name not in present]
            for row in run:
                row["unchanged_income"] = before.get(row["owner"], 0.0)
                row["income_change"] = row["income"] - row["unchanged_income"]
        compared += run
    return compared
