"""Does an agreement hold? It does if no owner or group would do better outside it.

There are two ways out. An owner or a group can have no agreement, or one of its own: that is the
core. Or one owner can stay out while the others negotiate, and enjoy their water for nothing. Nor
does an agreement hold if better schedules are known, since all could then gain by leaving it.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from math import fsum, inf
from typing import Any, NamedTuple

from tailrace.market.games.game import Coalition, UndefinedError
from tailrace.market.games.river_game import RiverGame
from tailrace.market.games.verdicts import FAILS, HOLDS, NOT_TESTED, TOO_CLOSE
from tailrace.market.protocols import SETTLEMENT_RULES
from tailrace.market.rules.settlement_rules import balanced_rules, split_under
from tailrace.river.schedule import CENT


class WayOut(NamedTuple):
    """What some `owners` would gain by going ``alone`` or ``together``, or by staying ``out``.

    The way is ``more`` where better schedules are known for the whole river. The `gain` is negative
    if the agreement is better for them. It is `exact` if it rests on no search.
    """

    way: str
    owners: list[str]
    gain: float
    exact: bool

    def surely_pays(self, uncertainty: float) -> bool:
        """Return whether it pays even if a search has erred by the uncertainty.

        A plan that an owner or a group has found is one that it can have. A better search could
        only raise that gain.
        """
        in_hand = self.exact or self.way in ("alone", "together")
        return self.gain - (0.0 if in_hand else uncertainty) > CENT

    def may_pay(self, uncertainty: float) -> bool:
        """Return whether it pays if a negotiated gain is too low by the uncertainty."""
        return self.gain + (0.0 if self.exact else uncertainty) > CENT


def ways_out(
    game: RiverGame, income: Mapping[str, float], reported: Mapping[str, float]
) -> Iterator[WayOut]:
    """Yield every way out that can be tested. A group's worth is by its members' own reports."""
    game.negotiate_ways_out()
    for owner, outside in game.stay_out.items():
        is_exact = game.exact or not game.alone_rests_on_search(owner)
        yield WayOut("alone", [owner], game.worth(owner) - income[owner], is_exact)
        if game.affected_by_the_others(owner):
            yield WayOut("out", [owner], outside - income[owner], game.exact)
    for members in game.separate_groups():
        gain = game.worth(members) - fsum(reported[owner] for owner in members)
        owners = [owner for owner in game.players if owner in members]
        yield WayOut("together", owners, gain, game.exact)


def stability_of(
    game: RiverGame,
    income: Mapping[str, float],
    reported: Mapping[str, float],
    uncertainty: float,
    missed_gain: float = 0.0,
) -> dict[str, Any]:
    """Return the `verdict`, the way out that it `rests_on`, and each owner's `best_group`.

    `missed_gain` is what better schedules are known to earn beyond the agreement's.
    """
    ways = list(ways_out(game, income, reported))
    if missed_gain:
        ways.append(WayOut("more", game.river_model.river.owners, missed_gain, exact=True))

    sure = [way for way in ways if way.surely_pays(uncertainty)]
    close = [way for way in ways if way.may_pay(uncertainty)]
    if sure:
        verdict = FAILS
    elif close:
        verdict = TOO_CLOSE
    else:
        verdict = HOLDS if game.complete else NOT_TESTED
    nearest = max(sure or close or ways, key=lambda way: way.gain)
    leaving = [way for way in ways if way.way in ("alone", "together")]
    leaving.sort(key=lambda way: way.gain)
    return {
        "verdict": verdict,
        "uncertainty": uncertainty,
        "missed_gain": missed_gain,
        "rests_on": nearest._asdict(),
        "best_group": {
            owner: {"owners": way.owners, "gain": way.gain}
            for way in leaving
            for owner in way.owners
        },
    }


def passes(ways: Sequence[WayOut], uncertainty: float) -> tuple[bool, bool]:
    """Return whether no way out pays as found, and whether the uncertainty could change that."""
    surely = any(way.surely_pays(uncertainty) for way in ways)
    possibly = any(way.may_pay(uncertainty) for way in ways)
    return all(way.gain <= CENT for way in ways), possibly and not surely


def remedies(
    game: RiverGame, unreported: Mapping[str, float], uncertainty: float
) -> dict[str, Any]:
    """Return a settlement `rule_that_holds`; or, if no split can, the `stable_coalition`.

    `unreported` is what each owner truly earns beyond its own word.
    """
    if not game.complete:
        return {}
    all_fail_clearly = True
    built_in = (name for name in balanced_rules() if name in SETTLEMENT_RULES.built_in())
    for name in dict.fromkeys(["stay-out-first", *built_in]):
        with suppress(UndefinedError):
            shares = split_under(SETTLEMENT_RULES.load(name), game)
            income = {owner: share + unreported[owner] for owner, share in shares.items()}
            found = stability_of(game, income, shares, uncertainty)
            if found["verdict"] == HOLDS:
                return {"rule_that_holds": name}
            # A better agreement would have more to split, so a narrow failure rules out nothing.
            all_fail_clearly &= found["rests_on"]["gain"] > uncertainty + CENT
    if all_fail_clearly:
        return {"stable_coalition": largest_stable_coalition(game)}
    return {}


def largest_stable_coalition(game: RiverGame) -> dict[str, Any]:
    """Return the coalition of largest gain that no member would leave, and no outsider join.

    Its members can be kept if it is worth what each would get by leaving it singly. An outsider
    would join if the larger coalition could then keep its members too. This is asked only where no
    split holds, so all together cannot be kept.
    """
    coalitions = game.coalitions()
    worth = dict(zip(coalitions, game.worths(coalitions), strict=True))
    outside = dict(zip(coalitions, game.incomes_beside(coalitions), strict=True))

    def spare(members: Coalition) -> float:
        if len(members) == len(game.players):
            return -inf
        by_leaving = (outside.get(members - {owner}, game.alone)[owner] for owner in members)
        return worth[members] - fsum(by_leaving)

    def attracts_an_outsider(members: Coalition) -> bool:
        outsiders = (owner for owner in game.players if owner not in members)
        return any(spare(members | {owner}) > CENT for owner in outsiders)

    stable = {
        members: worth[members] - fsum(game.worth(owner) for owner in members)
        for members in coalitions
        if spare(members) > -CENT and not attracts_an_outsider(members)
    }
    best = max(stable, key=lambda members: stable[members])
    return {"owners": [owner for owner in game.players if owner in best], "gain": stable[best]}
