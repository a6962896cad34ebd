"""Set a tournament up, run or resume it, and rank the rules."""

import json
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tailrace.agents.behaviour_labels import behaviour_from, label_of
from tailrace.agents.behaviours import BEHAVIOURS, Behaviour, takes_part
from tailrace.core.atomic_write import write_file
from tailrace.core.errors import InfeasibleError, InputError, suggest
from tailrace.core.plugin_loading import labelled
from tailrace.core.process_pool import Progress, worker_count
from tailrace.core.results import frame
from tailrace.core.version import __version__
from tailrace.market.protocols import MECHANISMS
from tailrace.market.settings import ANNOUNCED, all_rules, check_whole, described, load_plugins
from tailrace.planning.lp.time_limit import check_time_limit
from tailrace.river.case.files.series_source import PRICE
from tailrace.river.case.library import CaseLike
from tailrace.scenarios.arguments import SeriesLike, as_list, as_series, check_rate_has_prices
from tailrace.scenarios.montecarlo.generators import GENERATORS
from tailrace.scenarios.runs.digests import series_digest
from tailrace.scenarios.runs.executors import counting, run_scenarios
from tailrace.scenarios.runs.plugin_code import code_settings
from tailrace.scenarios.runs.run_folder import FORMAT, claim_folder, warn_of_releases
from tailrace.scenarios.strategy.misreports import LIES
from tailrace.scenarios.tournament.entries import COLUMNS, Entries, Row
from tailrace.scenarios.tournament.rivers import Rivers
from tailrace.scenarios.tournament.scores import SCORES, risks, scores
from tailrace.scenarios.tournament.tournament_result import Tournament
from tailrace.series.timeseries import TimeSeries

MAX_ENTRIES = 100_000  # rivers times scenarios


def tournament(
    rivers: int | CaseLike | Iterable[CaseLike] = 20,
    rules: Iterable[Any] | None = None,
    mechanisms: Iterable[Any] = ("chain",),
    kinds: Iterable[Any] = ("truthful",),
    *,
    owners: tuple[int, int] = (3, 5),
    lies: Iterable[Any] = (),
    scenarios: int | None = None,
    prices: SeriesLike | None = None,
    rate: float | None = None,
    generator: Any = None,
    parameters: Mapping[str, Any] | None = None,
    rights: str = ANNOUNCED,
    seed: int = 0,
    effort: str = "normal",
    max_seconds: float | None = None,
    bound_s: float | None = None,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Tournament:
    """Play every rule under every mechanism and kind of owner on many rivers, and rank them.

    Parameters
    ----------
    rivers : int, or cases
        A number of rivers from `random_river`, with `owners` from the least to the most.
    rules, mechanisms : plug-ins
        The rules are those of `all_rules`, if absent.
    kinds : behaviours
        In each, all owners act so. A name may have its values after it, as in ``"shade 1.2"``.
    lies : behaviours
        One owner at a time tries each. A kind of lie of `strategy` stands for a few of its factors.
    scenarios : int, optional
        Of the prices on each river, from the `generator`: ``sample`` with a file of `prices`, and
        else ``smooth``. If absent, each river has just its own prices.
    rate : float, optional
        As in `with_prices`.
    bound_s : float, optional
        Let the planner search this long on each, for a larger gain than the chain finds.
    folder, workers, scheduler
        As in `Study.run`. The other arguments are those of `negotiate`.

    Returns
    -------
    Tournament

    Examples
    --------
    >>> import tailrace
    >>> options = {"lies": ["shade 1.2"], "effort": "quick"}
    >>> result = tailrace.tournament("two-plants", ["equal", "vcg"], **options)
    >>> result.means[["lie_earns", "deficit"]].to_numpy().tolist()
    [[0.25, 0.0], [0.0, 1.0]]
    """
    check_whole("seed", seed, 0)
    check_time_limit(bound_s, "bound_s")
    worker_count(workers)
    field = Rivers.of(rivers, owners, seed)
    zones = {case.timezone for case in field.given}
    prices = as_series(prices, PRICE, zones.pop() if len(zones) == 1 else None)
    check_rate_has_prices(rate, prices)
    generators = _generators(scenarios, prices, generator, field.count)
    first, *rest = _some("mechanisms", mechanisms)
    others: list[Any] = [
        *((MECHANISMS, each) for each in rest),
        *((GENERATORS, g) for g in generators),
    ]
    specs = all_rules() if rules is None else _some("rules", rules)
    plugins = load_plugins(
        field.owners, first, specs, parameters, None, others, effort=effort, max_seconds=max_seconds
    )
    entries = Entries(
        field,
        scenarios or 1,
        prices,
        rate,
        plugins.others[-1] if generators else None,
        plugins,
        labelled([plugins.mechanism, *plugins.others[: len(rest)]]),
        _kinds(kinds),
        _lies(lies),
        rights,
        seed,
        bound_s,
    )
    settings = _settings(entries)
    built_for = {name: _built_for(name, rule) for name, rule in plugins.rules.items()}
    for river in range(field.count if field.given else 1) if generators else ():
        entries.check_prices(river)
    table = frame(_run(entries, settings, folder, workers, scheduler, progress), COLUMNS)
    if table["error"].notna().all():
        kind = InputError if table["rule"].notna().any() else InfeasibleError
        rule, error = table[["rule", "error"]].iloc[0]
        whose = f"No answer from {rule}" if isinstance(rule, str) else "The first"
        raise kind(f"Nothing in the tournament has a result. {whose}: {error}")
    return Tournament(settings, field.count, scores(table, built_for), risks(table), table)


def _some(name: str, given: Any) -> list[Any]:
    if not (specs := as_list(given)):
        raise InputError(f"`{name}` is empty. Name at least one.")
    return specs


def _built_for(name: str, rule: Any) -> list[str]:
    """Return the scores that a rule says it aims at, or refuse a name that is no score."""
    given = getattr(rule, "built_for", None) or ()
    aims = list(map(str, as_list(given)))
    for aim in aims:
        if aim not in SCORES:
            raise InputError(
                f"The rule {name!r} is built_for {aim!r}, which is no score. {suggest(aim, SCORES)}"
            )
    return aims


def _generators(
    scenarios: int | None, prices: TimeSeries | None, generator: Any, rivers: int
) -> list[Any]:
    """Return the scenario generator, if there is one."""
    if scenarios is not None:
        check_whole("scenarios", scenarios, 1)
    elif prices is not None or generator is not None:
        raise InputError("`prices` and `generator` make price scenarios. Give `scenarios` too.")
    if (count := rivers * (scenarios or 1)) > MAX_ENTRIES:
        raise InputError(
            f"Rivers times scenarios is {count:,}. Keep it to {MAX_ENTRIES:,} or less."
        )
    return [generator or ("smooth" if prices is None else "sample")] if scenarios else []


def _kinds(specs: Any) -> dict[str, Behaviour]:
    kinds = {label_of(kind): kind for kind in map(behaviour_from, _some("kinds", specs))}
    if out := [label for label, kind in kinds.items() if not takes_part(kind)]:
        raise InputError(f"`kinds`: if all owners are {out[0]}, nobody negotiates. Choose another.")
    return kinds


def _lies(specs: Any) -> list[Behaviour]:
    lies = []
    for spec in [specs] if isinstance(specs, str) else specs:
        if lie := isinstance(spec, str) and LIES.get(spec):
            lies += [lie.at(factor) for factor in lie.grid if factor != lie.truth]
        else:
            _check_lie(spec)
            lies.append(behaviour_from(spec))
    return lies


def _check_lie(spec: Any) -> None:
    """Refuse a name that is neither a kind of lie nor a behaviour, and offer both."""
    if not isinstance(spec, str) or ":" in spec or spec.lower().endswith(".py"):
        return
    if (name := spec.strip().partition(" ")[0]) not in BEHAVIOURS.names():
        hint = suggest(name, dict.fromkeys([*LIES, *BEHAVIOURS.names()]))
        raise InputError(
            f"`lies`: there is no lie {spec!r}. {hint} Only a behaviour takes values, as in "
            '"shade 1.2" or "declare pond=0.5".'
        )


def _settings(entries: Entries) -> dict[str, Any]:
    """Return all that the result depends on, so that only the same tournament resumes a folder."""
    plugins = entries.plugins
    shared = plugins.settings(seed=entries.seed, rights=entries.rights).to_dict()
    return {
        **{name: shared[name] for name in ("seed", "effort", "max_seconds", "deal_rule")},
        "rights": entries.rights,
        "rivers": entries.rivers.fingerprint(),
        "rules": {name: described(rule) for name, rule in plugins.rules.items()},
        "mechanisms": {name: described(each) for name, each in entries.mechanisms.items()},
        "kinds": list(entries.kinds),
        "lies": list(map(label_of, entries.lies)),
        "scenarios": entries.scenarios,
        "generator": None if entries.generator is None else described(entries.generator),
        "prices": series_digest(entries.prices),
        **({} if entries.rate is None else {"rate": entries.rate}),
        "bound_s": entries.bound_s,
        **code_settings(entries.parts),
    }


def _run(
    entries: Entries,
    settings: dict[str, Any],
    folder: str | PathLike[str] | None,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> list[Row]:
    """Return the rows of all entries in order. Each is written to a file as soon as it is done."""
    with ExitStack() as stack:
        path = Path(folder or stack.enter_context(TemporaryDirectory()))
        parts = stack.enter_context(claim_folder(path, "tournament", settings))
        files = [parts / f"{n:06}.json" for n in range(entries.rivers.count * entries.scenarios)]
        done = {number: _read(file) for number, file in enumerate(files) if file.exists()}
        warn_of_releases(path, (part["tailrace"] for part in done.values()))
        todo = [number for number in range(len(files)) if number not in done]
        finished = run_scenarios(entries, todo, workers, scheduler)
        noun = "River" if entries.scenarios == 1 else "Scenario"
        for numbered in counting(finished, len(todo), len(files), noun, progress):
            number, rows = numbered[0][0], [row for _, row in numbered]
            done[number] = {"tailrace": __version__, "format": FORMAT, "rows": rows}
            write_file(files[number], json.dumps(done[number]).encode())
    return [row for number in sorted(done) for row in done[number]["rows"]]


def _read(file: Path) -> dict[str, Any]:
    try:
        part = json.loads(file.read_bytes())
        frame(part["rows"], COLUMNS)
        return {"tailrace": str(part["tailrace"]), "rows": part["rows"]}
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{file}: it is damaged. Delete it, and it is played again.") from None
