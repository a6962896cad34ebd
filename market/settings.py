"""The plug-ins and options of one negotiation, loaded and checked."""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import tailrace.market.mechanisms.chain
import tailrace.market.mechanisms.pairwise
import tailrace.market.mechanisms.posted_prices
import tailrace.market.rules.river_rules  # noqa: F401  (importing a plug-in registers it)
from tailrace.agents.behaviours import (
    BEHAVIOURS,
    Behaviour,
    Declare,
    Truthful,
    behaviour_from,
    has_values,
    staying_out,
    without_threat,
)
from tailrace.agents.dp.dynamic_program import SEARCHES
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, TailraceWarning, suggest
from tailrace.core.plugin_errors import is_finite_number, is_ours, name_of
from tailrace.core.plugin_loading import (
    Registry,
    find,
    labelled,
    load_together,
    parameters_of,
    self_description,
)
from tailrace.market.broker import MECHANISMS, Mechanism
from tailrace.market.contracts.contract import releases_of
from tailrace.market.protocols import DEAL_RULES, SETTLEMENT_RULES, DealRule
from tailrace.market.rules.settlement_rules import balanced_rules
from tailrace.market.search_effort import SearchEffort
from tailrace.river.network import River
from tailrace.river.schedule import Outcome

MAX_ROUNDS = 200
USUAL_SEARCH = SearchEffort()
RIGHTS = ANNOUNCED, SELFISH, NATURAL_FLOW = "announced", "selfish", "natural-flow"


@dataclass(frozen=True)
class Settings:
    """How to negotiate. `behaviours` has every owner, from upstream down."""

    mechanism: Mechanism
    rule: DealRule
    behaviours: dict[str, Behaviour]
    seed: int = 0
    program: str = "exact"
    max_rounds: int = MAX_ROUNDS
    rights: str = ANNOUNCED
    search: SearchEffort = USUAL_SEARCH

    def __post_init__(self) -> None:
        if self.rights not in RIGHTS:
            raise InputError(f"`rights` is {self.rights!r}. {suggest(str(self.rights), RIGHTS)}")
        check_whole("seed", self.seed, 0)
        check_whole("max_rounds", self.max_rounds, 1)
        if self.program not in SEARCHES:
            hint = suggest(self.program, SEARCHES)
            raise InputError(f"There is no program {self.program!r}. {hint}")

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that make a `Negotiation` with these settings."""
        arguments = vars(self) | vars(self.search)
        del arguments["search"]
        if arguments.pop("rights") != ANNOUNCED:
            arguments["behaviours"] = {
                owner: without_threat(each) for owner, each in self.behaviours.items()
            }
        return arguments

    def among(self, members: Collection[str]) -> "Settings":
        """Return a coalition's settings, under which every other owner stays out."""
        behaviours = {
            owner: behaviour if owner in members else staying_out(behaviour)
            for owner, behaviour in self.behaviours.items()
        }
        return replace(self, behaviours=behaviours)

    def to_dict(self) -> dict[str, Any]:
        """Return what the record keeps. Plug-ins appear by name, and are never loaded from it."""
        return {
            "mechanism": described(self.mechanism),
            "deal_rule": described(self.rule),
            "behaviours": {
                owner: described(behaviour)
                for owner, behaviour in self.behaviours.items()
                if type(behaviour) is not Truthful
            },
            "seed": int(self.seed),
            "program": self.program,
            "max_rounds": int(self.max_rounds),
            **({} if self.rights == ANNOUNCED else {"rights": self.rights}),
            "effort": self.search.effort,
            "max_seconds": self.search.max_seconds and float(self.search.max_seconds),
        }


class Plugins(NamedTuple):
    """Loaded plug-ins, and how hard they try. Settlement rules settle the `base` rule's deals."""

    mechanism: Mechanism
    rules: dict[str, Any]
    base: DealRule
    behaviours: dict[str, Behaviour]
    others: list[Any]
    search: SearchEffort

    def settings(self, rule: Any = None, **options: Any) -> Settings:
        """Return the settings of the negotiation that a rule of either kind needs."""
        rule = rule if DEAL_RULES.accepts(rule) else self.base
        options.setdefault("search", self.search)
        return Settings(self.mechanism, rule, self.behaviours, **options)


def load_plugins(
    owners: Sequence[str],
    mechanism: Any,
    rules: Iterable[Any],
    parameters: Mapping[str, Any] | None = None,
    behaviours: Mapping[str, Any] | None = None,
    others: Sequence[tuple[Registry[Any], Any]] = (),
    *,
    search: SearchEffort = USUAL_SEARCH,
) -> Plugins:
    """Load what the specs stand for. A parameter such as `Upper.factor` is that owner's alone.

    `others` are further plug-ins, each with its registry, that may take some of the parameters.
    """
    behaviours = dict(behaviours or {})
    check_owners(behaviours, owners, "behaviour")
    for owner, spec in behaviours.items():
        if has_values(spec):
            behaviours[owner] = behaviour_from(spec)
    parameters, by_owner = _split_parameters(parameters or {}, behaviours)

    wanted = [find(rule, DEAL_RULES, SETTLEMENT_RULES) for rule in rules]
    if not wanted:
        raise InputError("No rule is given. Name one, such as geometric.")
    needs_base = any(registry is SETTLEMENT_RULES for registry, _ in wanted)
    base_spec = [(DEAL_RULES, "geometric")] if needs_base else []
    acting = [(BEHAVIOURS, spec) for spec in behaviours.values()]
    specs = [(MECHANISMS, mechanism), *wanted, *base_spec, *acting, *others]
    loaded = iter(load_together(specs, parameters))
    mechanism = next(loaded)
    listed = list(islice(loaded, len(wanted)))
    base = next(loaded) if needs_base else listed[0]
    everyone: dict[str, Behaviour] = {owner: Truthful() for owner in owners}
    for owner in behaviours:
        everyone[owner] = BEHAVIOURS.load(next(loaded), by_owner[owner])

    named = labelled(listed)
    for name, rule in named.items():
        check_owners(getattr(rule, "owners_named", ()), owners, f"The rule {name!r}")
    _warn_of_no_effect(parameters, mechanism, [*listed, base] if needs_base else listed)
    _warn_of_true_plants(
        {name: everyone[name] for name in owners if behaviours.get(name) == "declare"}
    )
    return Plugins(mechanism, named, base, everyone, list(loaded), search)


def _split_parameters(
    parameters: Mapping[str, Any], owners: Iterable[str]
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return the parameters that name no owner, and each owner's own without its name."""
    shared = dict(parameters)
    by_owner = {}
    for owner in owners:
        own = [name for name in shared if name.startswith(f"{owner}.")]
        by_owner[owner] = {name.removeprefix(f"{owner}."): shared.pop(name) for name in own}
    return shared, by_owner


def _warn_of_true_plants(declaring: Mapping[str, Behaviour]) -> None:
    for owner, behaviour in declaring.items():
        if behaviour == Declare():
            warnings.warn(
                f'{owner} declares its true plants. Add a factor, as in "declare pond=0.5".',
                TailraceWarning,
                stacklevel=3,
            )


def _warn_of_no_effect(parameters: Mapping[str, Any], mechanism: Any, rules: list[Any]) -> None:
    """Warn of each parameter that the mechanism leaves unused.

    A rule's `only_under` maps a parameter to the one built-in mechanism under which it acts.
    """
    if not is_ours(mechanism):
        return
    for rule in rules:
        for name, needed in getattr(rule, "only_under", {}).items():
            if {name, f"{name_of(rule)}.{name}"} & set(parameters) and name_of(mechanism) != needed:
                warnings.warn(
                    f"{name} has no effect under the mechanism {name_of(mechanism)}, only under "
                    f"{needed}.",
                    TailraceWarning,
                    stacklevel=2,
                )


def all_rules() -> list[str]:
    """Return the names of the deal rules, then of the settlement rules.

    A rule that needs money from outside the river, as `vcg` does, is left out.

    Returns
    -------
    list of str
        Names that `negotiate` and `compare` take as a rule. See docs/reference/rules.md.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.all_rules()[:2]
    ['geometric', 'fixed-share']
    """
    return [*DEAL_RULES.names(), *balanced_rules()]


def described(plugin: object) -> dict[str, Any]:
    """Return a plug-in's name and parameters; and, of a user's own, what it says of itself.

    A report never loads a user's plug-in, so the record keeps its title and its idea.
    """
    record = {"name": name_of(plugin), "parameters": parameters_of(plugin)}
    return record if is_ours(plugin) else record | self_description(plugin)


def check_owners(named: Iterable[str], owners: Sequence[str], where: str) -> None:
    """Refuse a setting for an owner that the river does not have."""
    for owner in named:
        if owner not in owners:
            raise InputError(f"{where}: there is no owner {owner!r}. {suggest(owner, owners)}")


def checked_start(
    start: Mapping[str, ArrayLike] | Outcome | None, river: River
) -> dict[str, Floats]:
    """Return a warm start as releases by plant, or refuse one that is not of this river."""
    if isinstance(start, Outcome):
        start = releases_of(start.plants)
    if not isinstance(start, Mapping | None):
        raise InputError("`start` must be an outcome, as result.agreed is, or releases by plant.")
    releases_m3s: dict[str, Floats] = {}
    for name, given in (start or {}).items():
        if name not in river.owner:
            raise InputError(f"`start`: there is no plant {name!r}. {suggest(name, river.order)}")
        flows = np.asarray(given)
        if flows.shape != (river.steps,) or not all(map(is_finite_number, flows.tolist())):
            raise InputError(f"`start`: {name!r} needs {river.steps} numbers, in m³/s, one a step.")
        releases_m3s[name] = flows.astype(np.float64)
    return releases_m3s


def check_whole(name: str, value: object, least: int) -> None:
    """Refuse a count or a seed that is not a whole number, or is too small."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{name}` is {value!r}. Use a whole number, {least} or more.")
