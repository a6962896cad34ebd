"""Set a tournament up, run or resume it, and rank the rules."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from tailrace.agents.behaviours import BEHAVIOURS, Behaviour, behaviour_from, label_of, takes_part
from tailrace.core.errors import InfeasibleError, InputError, suggest
from tailrace.core.plugin_loading import labelled
from tailrace.core.process_pool import Progress, worker_count
from tailrace.core.results import frame, rows_of
from tailrace.market.broker import MECHANISMS
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import ANNOUNCED, all_rules, check_whole, described, load_plugins
from tailrace.river.case.library import CaseLike
from tailrace.scenarios.arguments import (
    SeriesLike,
    as_list,
    as_series,
    check_rate_has_prices,
    check_time_limit,
)
from tailrace.scenarios.montecarlo.generators import GENERATORS
from tailrace.scenarios.runs.digests import plugin_digests, series_digest
from tailrace.scenarios.runs.executors import run_scenarios
from tailrace.scenarios.runs.store import PLUGIN_CODE, open_store
from tailrace.scenarios.strategy.misreports import LIES
from tailrace.scenarios.tournament.entries import COLUMNS, Entries, Rivers
from tailrace.scenarios.tournament.scores import SCORES, risks, scores
from tailrace.scenarios.tournament.tournament_result import Tournament
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import Kind, currency_label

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

    See docs/how-to/tournament.md for the scores.

    Parameters
    ----------
    rivers : int, or Case, path or str, or several
        How many rivers to draw with `random_river`; or the cases to play on.
    rules : iterable of plug-ins, optional
        The rules to rank. Those of `all_rules`, if absent.
    mechanisms : iterable of plug-ins
        The mechanisms under which each rule plays.
    kinds : iterable of plug-ins
        Behaviours, such as ``"shade 1.2"``. Each has its own ranking, in which all owners act so.
    owners : tuple of int
        The least and the most owners on a random river.
    lies : iterable of plug-ins
        Behaviours that one owner at a time tries. A kind of lie of `strategy`, such as ``"shade"``,
        stands for a few of its factors.
    scenarios : int, optional
        How many price scenarios to play on each river. If absent, each has just its own prices.
    prices : TimeSeries or path, optional
        A history of prices per MWh, from which the scenarios are drawn.
    rate : float, optional
        The exchange rate: units of the currency of `prices` to one of the case's.
    generator : plug-in, optional
        What draws the scenarios, as for `Study`. If absent, ``"sample"`` with `prices`, and else
        ``"smooth"``.
    parameters, rights, effort, max_seconds
        As for `negotiate`.
    seed : int
        The seed of the random rivers, the scenarios and the negotiations.
    bound_s : float, optional
        Let the planner search each river for this many seconds, for a larger possible gain.
    folder, workers, scheduler, progress
        As for `Study.run`.

    Returns
    -------
    Tournament
        Each rule's scores and ranks, and the figures of every run.

    See Also
    --------
    compare : Sets the rules side by side on one river.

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
    entered = Rivers.of(rivers, owners, seed)
    prices = _price_series(prices, rate, entered)
    generator = _generator_spec(scenarios, prices, generator)
    count = entered.count * (scenarios or 1)
    if count > MAX_ENTRIES:
        raise InputError(
            f"Rivers times scenarios is {count:,}. Keep it to {MAX_ENTRIES:,} or less."
        )

    first_mechanism, *more_mechanisms = _at_least_one("mechanisms", mechanisms)
    others: list[Any] = [(MECHANISMS, spec) for spec in more_mechanisms]
    if generator is not None:
        others.append((GENERATORS, generator))
    plugins = load_plugins(
        entered.owners,
        first_mechanism,
        all_rules() if rules is None else _at_least_one("rules", rules),
        parameters,
        others=others,
        search=SearchEffort(effort, max_seconds),
    )
    entries = Entries(
        rivers=entered,
        scenarios=scenarios or 1,
        prices=prices,
        rate=rate,
        generator=None if generator is None else plugins.others[-1],
        plugins=plugins,
        mechanisms=labelled([plugins.mechanism, *plugins.others[: len(more_mechanisms)]]),
        kinds=_kinds(kinds),
        lies=_lies(lies),
        rights=rights,
        seed=seed,
        bound_s=bound_s,
    )
    settings = _settings(entries)
    built_for = {name: _built_for(name, rule) for name, rule in plugins.rules.items()}
    if generator is not None:
        for river in range(len(entered.given) or 1):  # random rivers all have the same steps
            entries.check_prices(river)

    noun = "River" if entries.scenarios == 1 else "Scenario"
    with open_store(folder, "tournament", settings, temporary=True) as store:
        played = run_scenarios(
            entries,
            count,
            store,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            noun=noun,
        )
    table = frame(rows_of(played), COLUMNS)
    _check_any_result(table)
    return Tournament(settings, entered.count, scores(table, built_for), risks(table), table)


def _at_least_one(name: str, given: Any) -> list[Any]:
    specs = as_list(given)
    if not specs:
        raise InputError(f"`{name}` is empty. Name at least one.")
    return specs


def _check_any_result(table: pd.DataFrame) -> None:
    if table["error"].isna().any():
        return
    kind = InputError if table["rule"].notna().any() else InfeasibleError
    rule, error = table[["rule", "error"]].iloc[0]
    whose = f"No answer from {rule}" if isinstance(rule, str) else "The first"
    raise kind(f"Nothing in the tournament has a result. {whose}: {error}")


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


def _price_series(
    prices: SeriesLike | None, rate: float | None, rivers: Rivers
) -> TimeSeries | None:
    """Read the prices in the rivers' time zone, if they share one, and check the exchange rate."""
    zones = {case.timezone for case in rivers.given}
    series = as_series(prices, Kind.PRICE, zones.pop() if len(zones) == 1 else None)
    check_rate_has_prices(rate, series)
    currencies = sorted({currency_label(case.currency) for case in rivers.given} - {""})
    if rate is not None and len(currencies) > 1:
        raise InputError(
            f"`rate` converts one currency, but the rivers are in {' and '.join(currencies)}. "
            "Give them one currency, or play a tournament for each."
        )
    return series


def _generator_spec(scenarios: int | None, prices: TimeSeries | None, generator: Any) -> Any:
    """Return the scenario generator to load, or None if each river keeps its own prices."""
    if scenarios is None:
        if prices is not None or generator is not None:
            raise InputError("`prices` and `generator` make price scenarios. Give `scenarios` too.")
        return None
    check_whole("scenarios", scenarios, 1)
    return generator or ("smooth" if prices is None else "sample")


def _kinds(specs: Any) -> dict[str, Behaviour]:
    kinds = {label_of(kind): kind for kind in map(behaviour_from, _at_least_one("kinds", specs))}
    for label, kind in kinds.items():
        if not takes_part(kind):
            raise InputError(
                f"`kinds`: if all owners are {label}, nobody negotiates. Choose another."
            )
    return kinds


def _lies(specs: Any) -> list[Behaviour]:
    lies = []
    for spec in as_list(specs):
        if isinstance(spec, str) and spec in LIES:
            lie = LIES[spec]
            lies += [lie.at(factor) for factor in lie.grid if factor != lie.truth]
        else:
            _check_lie(spec)
            lies.append(behaviour_from(spec))
    return lies


def _check_lie(spec: Any) -> None:
    """Refuse a name that is neither a kind of lie nor a behaviour, and offer both."""
    if not isinstance(spec, str) or ":" in spec or spec.lower().endswith(".py"):
        return
    name = spec.strip().partition(" ")[0]
    if name not in BEHAVIOURS.names():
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
        "rate": entries.rate,
        "bound_s": entries.bound_s,
        PLUGIN_CODE: plugin_digests(entries.all_plugins),
    }
