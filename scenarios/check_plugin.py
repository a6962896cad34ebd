"""Check that a plug-in, bundled or a user's, keeps to its interface.

Each kind of plug-in has a suite. A suite yields the plug-in's answers, which must be the same each
time, and as strings any remarks on them.
"""

from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from functools import cache
from itertools import combinations, pairwise, product
from math import fsum
from typing import Any

import cloudpickle
import numpy as np

from tailrace.agents.behaviours import BEHAVIOURS, accepts, reported
from tailrace.core.plugin_errors import PluginError, name_of, plugin_errors
from tailrace.core.plugin_loading import Registry, find
from tailrace.market.broker import MECHANISMS
from tailrace.market.games.game import Game, UndefinedError
from tailrace.market.protocols import DEAL_RULES, SETTLEMENT_RULES, Deal
from tailrace.market.rules.deal_rules import payment_under
from tailrace.market.rules.settlement_rules import split_under
from tailrace.market.settings import ANNOUNCED, NATURAL_FLOW, load_plugins
from tailrace.market.splits import Splits
from tailrace.river.case.schema import Case
from tailrace.scenarios.montecarlo.generators import GENERATORS, Basis, draw_prices
from tailrace.scenarios.negotiate import negotiate
from tailrace.scenarios.random_river import random_river
from tailrace.series.timeseries import TimeSeries

_OWNERS = ("p1", "p2", "p3")  # as `random_river` names them
_TOLERANCE = 1e-6
_WORSE_THAN_ALONE = "It can leave an owner worse off than going alone."


def check_plugin(plugin: Any, parameters: Mapping[str, Any] | None = None) -> list[str]:
    """Try a rule, mechanism, behaviour or scenario generator on sample deals, games and rivers.

    It must give finite answers that add up, give them again when asked again, and survive being
    sent to another process.

    See docs/how-to/own-rule.md for the method that each kind of plug-in needs.

    Parameters
    ----------
    plugin : plug-in
        A name, ``"file.py:Class"``, ``"module:Class"``, a class or an object.
    parameters : mapping of str to value, optional
        The arguments with which its class is made.

    Returns
    -------
    list of str
        Remarks on what is allowed, but may surprise. It is empty if there are none.

    Raises
    ------
    InputError
        If the plug-in fails. The message names it and what it broke.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.check_plugin("equal")
    []
    """
    registry, found = find(plugin, *_SUITES)
    loaded = registry.load(found, parameters)
    suite = _SUITES[registry]
    with plugin_errors(loaded):
        copy = cloudpickle.loads(cloudpickle.dumps(loaded))
    answers = list(suite(loaded))
    if answers != list(suite(loaded)) or answers != list(suite(copy)):
        raise PluginError(
            f"The {registry.kind} {name_of(loaded)!r} answers differently when asked again. Keep "
            "no state between calls, and draw random numbers only from a seed that you are given."
        )
    return list(dict.fromkeys(answer for answer in answers if isinstance(answer, str)))


def _small_river() -> Case:
    return random_river(seed=0, plants=len(_OWNERS), steps=8)


def _try_on_a_river(*arguments: Any, **options: Any) -> Iterator[Any]:
    """Negotiate on a small river. The arguments are those of `negotiate` after the case."""
    result = negotiate(_small_river(), *arguments, **options, workers=1)
    yield result.agreed.owners
    if not result.converged:
        yield f"It had not finished after {result.rounds} rounds on a small river."
    if result.gain < 0:
        yield "It can leave the river worse off than going alone."
    if result.below_alone:
        yield _WORSE_THAN_ALONE


def _try_deal_rule(rule: Any) -> Iterator[Any]:
    sellers = _OWNERS[:1]
    losses = (0.0, 3.0, 1e6)
    gains = (0.01, 4.0)
    sets_of_buyers = (_OWNERS[1:2], _OWNERS[1:])
    grid_steps = (1, 2, 64)
    for loss, gain, buyers, steps in product(losses, gains, sets_of_buyers, grid_steps):
        deal = Deal(sellers, buyers, loss, gain, steps)
        paid = payment_under(rule, deal)
        yield paid
        if paid == 0 and rule.payment(deal) < 0:
            yield "It can name a negative payment. That counts as 0, since sellers never pay."
        if paid < loss:
            yield "It can pay the sellers less than they lose."
        if paid > loss + steps * gain * (1 + _TOLERANCE):
            yield "It can charge the buyers more than they gain."
    for mechanism in ("chain", "pairwise"):
        yield from _try_on_a_river(mechanism, rule)


def _try_settlement_rule(rule: Any) -> Iterator[Any]:
    rng = np.random.default_rng(0)
    counts_and_surpluses = product((1, 2, 3, 5), (0, 10))
    typed_in = [_random_game(rng, count, surplus) for count, surplus in counts_and_surpluses]
    for game in (*typed_in, *_river_games()):
        try:
            shares = split_under(rule, game)
        except UndefinedError as error:
            yield f"It has no answer for some games: {error}"
            continue
        yield shares
        if abs(fsum(shares.values()) - game.worth(game.players)) > _TOLERANCE:
            yield "It is unbalanced: someone outside the river must pay the difference."
        if any(shares[player] < game.worth([player]) - _TOLERANCE for player in game.players):
            yield _WORSE_THAN_ALONE


@cache
def _river_games() -> tuple[Game, ...]:
    """Return a small river's games: of truthful owners, with a liar, and from the natural flow."""
    games = []
    for behaviours, rights in (({}, ANNOUNCED), ({"p1": "shade"}, ANNOUNCED), ({}, NATURAL_FLOW)):
        plugins = load_plugins(_OWNERS, "chain", ["geometric"], behaviours=behaviours)
        games.append(Splits(_small_river(), plugins, rights=rights).game)
    return tuple(games)


def _random_game(rng: np.random.Generator, player_count: int, surplus: float) -> Game:
    """Return a game of players in a line, in which a coalition's gain grows with its size."""
    players = [f"p{number + 1}" for number in range(player_count)]
    alone = dict(zip(players, rng.uniform(10, 100, player_count).tolist(), strict=True))
    worths: dict[Any, float] = {}
    for size in range(1, player_count + 1):
        for members in combinations(players, size):
            gain = surplus * (size - 1) ** 2 * rng.uniform(1, 1.1)
            worths[members] = fsum(alone[player] for player in members) + gain
    downstream = dict(pairwise(players))
    return Game(players, worths, downstream, {"energy": alone, "capacity": alone})


def _try_generator(generator: Any) -> Iterator[Any]:
    case = random_river(0, len(_OWNERS))
    prices = np.concatenate([random_river(seed).prices.energy for seed in range(10)])
    start = datetime(2025, 1, 1, tzinfo=UTC)
    history = TimeSeries(prices, start, 60, None, (), "", np.zeros_like(prices))
    basis = Basis.of(case, history)
    for number in range(3):
        yield draw_prices(generator, basis, number, np.random.default_rng(number)).prices.tolist()


def _try_behaviour(behaviour: Any) -> Iterator[Any]:
    for change in (-1e6, -3.0, 0.0, 4.0, 1e6):
        yield reported(behaviour, "p1", change), accepts(behaviour, abs(change))
    if reported(behaviour, "p1", 0.0):
        yield "It reports a change where there is none."
    for mechanism in ("chain", "pairwise"):
        yield from _try_on_a_river(mechanism, behaviours={"p1": behaviour})


_SUITES: dict[Registry[Any], Callable[[Any], Iterator[Any]]] = {
    DEAL_RULES: _try_deal_rule,
    SETTLEMENT_RULES: _try_settlement_rule,
    MECHANISMS: _try_on_a_river,
    BEHAVIOURS: _try_behaviour,
    GENERATORS: _try_generator,
}


def registries() -> list[Registry[Any]]:
    """Return the registry of each kind of plug-in."""
    return list(_SUITES)
