"""Go alone, or negotiate, from a case to its record."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tailrace.market.coalitions import RiverGame
from tailrace.market.equilibrium import TABLES, Baseline, Equilibrium
from tailrace.market.exchange import Listener
from tailrace.market.games.game import UndefinedError
from tailrace.market.games.settlement import SettlementRule, split_under
from tailrace.market.ledger import Payment, incomes
from tailrace.market.model import Negotiation
from tailrace.market.plugins import name_of
from tailrace.market.settings import MAX_ROUNDS, Settings, described, load_plugins
from tailrace.market.workers import Progress
from tailrace.river.case import Case
from tailrace.river.frames import frame, rows_of
from tailrace.river.network import River
from tailrace.river.schedule import Outcome
from tailrace.scenarios.library import CaseLike, as_case
from tailrace.series.errors import InputError


def schedule(case: CaseLike, *, program: str = "exact") -> Baseline:
    """Let each owner plan for itself, from upstream down, with no payment.

    Parameters
    ----------
    case : Case, path or name of an example
    program : {"exact", "refined", "interpolated"}
        How each plant searches its grid. The last two are faster on a fine one, and inexact.
    """
    return Negotiation(as_case(case), program=program).baseline()


def negotiate(
    case: CaseLike,
    mechanism: Any = "chain",
    rule: Any = "geometric",
    *,
    parameters: Mapping[str, Any] | None = None,
    behaviours: Mapping[str, Any] | None = None,
    seed: int = 0,
    program: str = "exact",
    max_rounds: int = MAX_ROUNDS,
    bound_s: float | None = None,
    workers: int | None = None,
    listener: Listener | None = None,
    progress: Progress | None = None,
) -> Equilibrium:
    """Hold rounds of negotiation until no more is to be had.

    Parameters
    ----------
    case : Case, path or name of an example
    mechanism, rule : plug-in
        A name, ``"file.py:Class"``, ``"module:Class"``, a class or an object. The rule is a deal
        rule or a settlement rule. A settlement rule settles the deals of `geometric`.
    parameters : mapping, optional
        Of those plug-ins, such as ``{"first_term": 0.3}``.
    behaviours : mapping of owner to plug-in, optional
        The other owners are truthful.
    seed : int
        For the mechanism's random moves.
    program : {"exact", "refined", "interpolated"}
        How each plant searches its grid. The last two are faster on a fine one, and inexact.
    max_rounds : int
        Stop after this many, with `converged` False.
    bound_s : float, optional
        Search for the river's optimum for up to this many seconds, and fill in `possible_gain`.
    workers : int, optional
        Processes for the coalitions that a settlement rule asks about. All cores if absent.
    listener : callable, optional
        Is called with the round, the plant or owner, and the message, for every message.
    progress : callable, optional
        Is called with a few words on what is going on.

    Raises
    ------
    InputError, InfeasibleError
    """
    case = as_case(case)
    if bound_s is not None and not bound_s > 0:
        raise InputError(f"The time limit is {bound_s:g}. Give seconds, above 0.")
    plugins = load_plugins(River(case).owners, mechanism, [rule], parameters, behaviours)
    (rule,) = plugins.rules.values()
    settings = plugins.settings(rule, seed=seed, program=program, max_rounds=max_rounds)
    result = held(case, settings, listener, progress).result()
    if rule is not settings.rule:
        result = _settled(result, rule, RiverGame.of(result, settings, workers, progress))
    if bound_s is not None:
        from tailrace.planning.share import gain_share

        if progress:
            progress("Searching for the river's optimum")
        share = gain_share(case, result.alone, result.agreed, time_limit_s=bound_s)
        result = replace(result, possible_gain=share.to_dict())
    return result


def held(
    case: Case,
    settings: Settings,
    listener: Listener | None = None,
    progress: Progress | None = None,
) -> Negotiation:
    """Return the model once its rounds are over."""
    model = Negotiation(case, **settings.arguments(), listener=listener)
    while model.running:
        if progress:
            progress(f"Round {len(model.rounds)}: {model.gain:,.2f} gained so far")
        model.step()
    return model


def _settled(result: Equilibrium, rule: SettlementRule, game: RiverGame) -> Equilibrium:
    """Add the lump sums that give each owner its share under a settlement rule."""
    try:
        shares = split_under(rule, game)
    except UndefinedError as error:
        raise UndefinedError(
            f"The rule {name_of(rule)!r} has no answer on this river: {error} Choose another rule."
        ) from None
    paid = [Payment(**row) for row in rows_of(result.payments)]
    more = game.settlement(shares, paid)
    details = {**described(rule), "standard_error": shares.standard_error}
    return replace(
        result,
        rule=name_of(rule),
        settings={**result.settings, "settlement_rule": details},
        agreed=Outcome(result.agreed.plants, incomes(result.agreed.owners, more)),
        payments=frame(paid + more, TABLES["payments"]),
    )
