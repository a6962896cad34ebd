"""Find what owners do on a small river, by trying every schedule through their own programs.

The plants choose in turn, from upstream down. Each runs for its owner's whole income, or for that
of all the owners who deal together, and knows how those below will answer. That is a game of
perfect information, which is solved in two passes:

1. Going down, each plant lists its schedules for every water that could reach it. A plant whose
   side has nothing below it lists only its best, since it has no reason to run any other.
2. Going up, each plant picks the schedule after which its side earns most. Of equal ones it takes
   the steadiest, as its dynamic program would.

A *situation* is all that matters of the choices so far: the releases that are on their way to the
plants which have yet to choose. Many choices lead to the same one, which keeps the game small.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tailrace.agents.exchange import Exchange
from tailrace.agents.messages import Menu, Position
from tailrace.agents.questions import AppraiseMenus, ListSchedules, ReckonMenus
from tailrace.agents.search.descent import USUAL_STEPS
from tailrace.core.arrays import Floats, Ints
from tailrace.river.routing import Water

# Both limits are for all the plants of one enumeration together. At either, it takes about 0.5 s.
# Over more steps than `USUAL_STEPS` they shrink in proportion.
MOST_SITUATIONS = 5_000
MOST_SCHEDULES = 250_000

_Sent = dict[str, Floats]
"""By plant and situation: its release in each step, and then the m³ still travelling above it."""


class _Turn(NamedTuple):
    """One plant's schedules in each of its situations, and the situation that each leads to."""

    plant: str
    situations: int
    menu: Menu
    leads_to: Ints


def best_of_all(
    exchange: Exchange, plants: Sequence[str], position: Position, dealing: Collection[str] = ()
) -> Position | None:
    """Return the position once these plants have chosen, or None if that cannot be found.

    It cannot if their schedules are too many, if none are feasible, or if there is a fork.

    Parameters
    ----------
    exchange : Exchange
    plants : sequence of str
        From upstream down.
    position : Position
        It has the plants that release to them.
    dealing : collection of str
        The owners who run their plants for the sum of their reported gains over `position`.
    """
    if not exchange.river.intake.keys().isdisjoint(plants):
        return None
    game = _Game(exchange, plants, position, dealing)
    turns = game.list_schedules()
    rows = game.choose(turns) if turns else None
    if turns is None or rows is None:
        return None
    releases_m3s = {turn.plant: turn.menu.release_m3s[rows[turn.plant]] for turn in turns}
    return exchange.position_of(releases_m3s, position)


class _Game:
    """The two passes of one enumeration."""

    def __init__(
        self,
        exchange: Exchange,
        plants: Sequence[str],
        position: Position,
        dealing: Collection[str],
    ) -> None:
        self._exchange = exchange
        self._river = exchange.river
        self._plants = plants
        self._position = position
        self._dealing = dealing

    def list_schedules(self) -> list[_Turn] | None:
        """Return each plant's turn, or None if they pass the limits or one has no schedule."""
        river = self._river
        turns = []
        sent: _Sent = {}
        situations = 1
        steps = max(river.steps, USUAL_STEPS)
        situations_left = MOST_SITUATIONS * USUAL_STEPS // steps
        schedules_left = MOST_SCHEDULES * USUAL_STEPS // steps
        for name in self._plants:
            situations_left -= situations
            if situations_left < 0:
                return None
            waters = [self._water(name, sent, situation) for situation in range(situations)]
            # In a single situation, each schedule leads to another, and that limit is the nearer.
            most = situations_left if situations == 1 else schedules_left
            every = self._has_stake_below(name)
            question = ListSchedules(name, waters, every, most, self._may_draw(name))
            menu: Menu | None = self._exchange.ask(river.owner[name], [question])[0]
            if menu is None or not len(menu.water):
                return None
            schedules_left -= len(menu.water)

            sent = {
                above: each[menu.water]
                for above, each in sent.items()
                if river.below[above] != name
            }
            if river.below[name] in self._plants:
                travelling_m3 = np.array([water.travelling_m3 for water in waters])
                sent[name] = np.column_stack([menu.release_m3s, travelling_m3[menu.water]])
            first_rows, leads_to = _distinct_rows([np.zeros((len(menu.water), 1)), *sent.values()])
            turns.append(_Turn(name, situations, menu, leads_to))
            sent = {above: each[first_rows] for above, each in sent.items()}
            situations = len(first_rows)
        return turns

    def choose(self, turns: list[_Turn]) -> dict[str, int] | None:
        """Return the row of its menu that each plant ends up with, or None if none are feasible."""
        # For each situation after a turn: whether the later plants can go on from it, and how.
        feasible = np.ones(1, bool)
        chosen: dict[str, Ints] = {}
        for turn in reversed(turns):
            options = np.flatnonzero(feasible[turn.leads_to])
            if not len(options):
                return None
            rows = {name: each[turn.leads_to[options]] for name, each in chosen.items()}
            rows[turn.plant] = options
            situations, best = self._best_options(turn, options, self._incomes(turn.plant, rows))
            feasible = np.zeros(turn.situations, bool)
            feasible[situations] = True
            for name, each in rows.items():
                chosen[name] = np.zeros(turn.situations, np.int64)
                chosen[name][situations] = each[best]
        return {name: int(each[0]) for name, each in chosen.items()}

    def _side(self, plant: str) -> Collection[str]:
        """Return the owners for whose income a plant is run."""
        owner = self._river.owner[plant]
        return self._dealing if owner in self._dealing else [owner]

    def _has_stake_below(self, plant: str) -> bool:
        side = self._side(plant)
        below = (name for name in self._river.all_below(plant) if name in self._plants)
        return any(not set(self._river.holders(name)).isdisjoint(side) for name in below)

    def _may_draw(self, plant: str) -> bool:
        pond = self._river.below[plant]
        return pond in self._plants and self._river.owner[str(pond)] in self._side(plant)

    def _water(self, plant: str, sent: _Sent, situation: int) -> Water:
        def sent_by(above: str) -> tuple[Floats, float]:
            if above in sent:
                return sent[above][situation, :-1], float(sent[above][situation, -1])
            held = self._position[above]
            return held.release_m3s, held.water.travelling_m3

        return self._river.arriving(plant, sent_by)

    def _incomes(self, plant: str, rows: Mapping[str, Ints]) -> Floats:
        """Return what a plant's side makes of each outcome, but for a constant."""
        incomes = np.zeros(len(rows[plant]))
        for owner in self._side(plant):
            own = {name: rows[name] for name in self._river.held_by(owner, rows)}
            if not own:
                continue
            if owner in self._dealing:
                before = {name: self._position[name] for name in own}
                incomes += self._exchange.ask(owner, [AppraiseMenus(before, own)])[0]
            else:
                incomes += self._exchange.ask(owner, [ReckonMenus(own)])[0]
        return incomes

    def _best_options(self, turn: _Turn, options: Ints, incomes: Floats) -> tuple[Ints, Ints]:
        """Return the situations that have an option, and the place of each one's best."""
        situation = turn.menu.water[options]
        most = np.full(turn.situations, -np.inf)
        np.maximum.at(most, situation, incomes)
        best = np.flatnonzero(incomes >= most[situation] - self._exchange.negligible)
        step_m3s = self._exchange.flow_steps_m3s[turn.plant]
        squares = np.square(np.rint(turn.menu.release_m3s[options[best]] / step_m3s)).sum(axis=1)
        # The sort is stable, and a menu has the smaller releases first.
        best = best[np.argsort(squares, kind="stable")]
        situations, first = np.unique(situation[best], return_index=True)
        return situations, best[first]


def _distinct_rows(columns: list[Floats]) -> tuple[Ints, Ints]:
    """Return where each distinct row of a table first occurs, and which of them each row is."""
    table = np.ascontiguousarray(np.hstack(columns))
    rows = table.view(f"V{table.strides[0]}").ravel()  # bytes sort faster than rows of numbers
    _, first_rows, which = np.unique(rows, return_index=True, return_inverse=True)
    return first_rows, which
