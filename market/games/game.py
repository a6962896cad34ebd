"""A cooperative game: who plays, and what each coalition is worth."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from math import fsum, isfinite

import networkx as nx

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, suggest
from tailrace.market.games.river_facts import MeteredSchedule, RiverFacts

Coalition = frozenset[str]
MAX_PLAYERS = 14  # of a game that lists every coalition


class UndefinedError(InputError):
    """A settlement rule has no answer for this game. The message says why.

    It is a subclass of `InputError`. Raise it from the ``split`` of a rule of your own: `compare`
    and `solve_game` then list the rule as ``undefined``, and go on.
    """


class Game:
    """A cooperative game: players, and a worth for every coalition of them.

    A settlement rule's ``split(game)`` is given one, and `solve_game` takes one. On a river, a game
    also has the owners' revenues and plants, the schedules and the prices. Any other game raises
    `UndefinedError` when it is asked for them. See docs/how-to/own-rule.md.

    Parameters
    ----------
    players : sequence of str
        The players' names, at most 14.
    worths : mapping
        The worth of every non-empty coalition. A key is one name, or a tuple or frozenset of names.
    downstream : mapping of str to str, optional
        Where each player's water goes. The graph rules need it.
    sizes : mapping of str to mapping, optional
        For the pro-rata rules: under ``energy`` and ``capacity``, each player's size.
    stay_out : mapping of str to float, optional
        What each player gets if it alone stays out. Its worth by itself, if absent.

    Attributes
    ----------
    players : tuple of str
        The players' names. On a river, they are the owners who take part, from upstream down.
    complete : bool
        Whether a rule may ask for every coalition. On a river with many owners it may not.

    Examples
    --------
    >>> import tailrace
    >>> tailrace.Game(["A", "B"], {"A": 1, "B": 2, ("A", "B"): 5}).surplus
    2.0
    """

    complete = True
    _facts: RiverFacts | None = None

    def __init__(
        self,
        players: Sequence[str],
        worths: Mapping[Iterable[str], float],
        downstream: Mapping[str, str] | None = None,
        sizes: Mapping[str, Mapping[str, float]] | None = None,
        stay_out: Mapping[str, float] | None = None,
    ) -> None:
        self.players = tuple(players)
        self.downstream = None if downstream is None else dict(downstream)
        self.why_no_tree = "it needs downstream, which says where each player's water goes."
        self.sizes = dict(sizes or {})
        self._stay_out = dict(stay_out or {})
        self._check_players()
        self._known = {self.coalition(names): float(worth) for names, worth in worths.items()}
        self._known[frozenset()] = 0.0
        self._check_worths()

    def coalition(self, names: Iterable[str]) -> Coalition:
        """Return a coalition as a frozenset, and refuse a name that is no player's.

        Parameters
        ----------
        names : str or iterable of str
            One player, or several.
        """
        members = frozenset([names] if isinstance(names, str) else names)
        strangers = members.difference(self.players)
        if strangers:
            name = min(map(str, strangers))
            raise InputError(f"there is no player {name!r}. {suggest(name, self.players)}")
        return members

    def worth(self, coalition: Iterable[str]) -> float:
        """Return what a coalition can get by itself. On a river, it is negotiated when first asked.

        Parameters
        ----------
        coalition : str or iterable of str
            One player, or several.
        """
        return self.worths([coalition])[0]

    def worths(self, coalitions: Iterable[Iterable[str]]) -> list[float]:
        """Return a list of worths. On a river, those not yet known are negotiated in parallel.

        Parameters
        ----------
        coalitions : iterable
            The coalitions, each as `worth` takes it.
        """
        return [self._known[self.coalition(names)] for names in coalitions]

    def known(self) -> dict[Coalition, float]:
        """Return the worths that are at hand, the smaller coalitions first.

        :meta private:
        """
        places = {name: place for place, name in enumerate(self.players)}

        def order(members: Coalition) -> tuple[int, list[int]]:
            return len(members), sorted(places[name] for name in members)

        return {each: self._known[each] for each in sorted(self._known, key=order) if each}

    def coalitions(self) -> list[Coalition]:
        """Return every non-empty coalition, the smaller first.

        Raises
        ------
        UndefinedError
            If the game is not ``complete``.
        """
        if not self.complete:
            raise UndefinedError(
                f"it needs all {2 ** len(self.players) - 1:,} coalitions of the "
                f"{len(self.players)} owners, which are too many to negotiate."
            )
        sizes = range(1, len(self.players) + 1)
        return [frozenset(names) for size in sizes for names in combinations(self.players, size)]

    @property
    def alone(self) -> dict[str, float]:
        """Each player's worth by itself."""
        return {name: self.worth(name) for name in self.players}

    @property
    def stay_out(self) -> dict[str, float]:
        """What each player gets if it alone stays out while the others join."""
        return self.alone | self._stay_out

    @property
    def surplus(self) -> float:
        """What all together are worth beyond the sum of each alone."""
        return self.worth(self.players) - fsum(self.alone.values())

    @property
    def rounding(self) -> float:
        """A difference in worth below which sums of these numbers cannot be trusted."""
        return 1e-10 * (max(map(abs, self._known.values())) or 1.0)

    @property
    def revenue_alone(self) -> dict[str, float]:
        """Each owner's revenue with no deal, which is its worth by itself."""
        self._river_facts("revenue_alone")
        return self.alone

    @property
    def revenue_agreed(self) -> dict[str, float]:
        """Each owner's revenue under the agreement, before payments and as it reports it.

        These add up to the worth of everyone.
        """
        return dict(self._river_facts("revenue_agreed").revenue_agreed)

    @property
    def plants(self) -> dict[str, tuple[str, ...]]:
        """The plants that each owner runs, from upstream down."""
        return dict(self._river_facts("plants").plants)

    @property
    def schedules_alone(self) -> dict[str, MeteredSchedule]:
        """Each plant's schedule with no deal.

        It has the arrays ``release_m3s``, ``spill_m3s``, ``power_mw`` and ``volume_m3`` of a
        `Schedule`.
        """
        return dict(self._river_facts("schedules_alone").schedules_alone)

    @property
    def schedules_agreed(self) -> dict[str, MeteredSchedule]:
        """Each plant's schedule under the agreement, in the form of `schedules_alone`."""
        return dict(self._river_facts("schedules_agreed").schedules_agreed)

    @property
    def prices(self) -> dict[str, Floats]:
        """The price per MWh at which each plant sells its energy, by step."""
        return dict(self._river_facts("prices").prices)

    @property
    def step_seconds(self) -> float:
        """The length of a step of the schedules, in seconds."""
        return self._river_facts("step_seconds").step_seconds

    def label(self, coalition: Iterable[str]) -> str:
        """Return a coalition as text, such as ``A+B``.

        Parameters
        ----------
        coalition : iterable of str
            Its players.
        """
        return label_of(coalition, self.players)

    def _river_facts(self, wanted: str) -> RiverFacts:
        if self._facts is None:
            raise UndefinedError(f"it needs game.{wanted}, which only a river has.")
        return self._facts

    def _check_players(self) -> None:
        if not self.players or (self.complete and len(self.players) > MAX_PLAYERS):
            raise InputError(f"players: there are {len(self.players)}. Give 1 to {MAX_PLAYERS}.")
        twice = [name for name in self.players if self.players.count(name) > 1]
        if twice:
            raise InputError(f"players: {twice[0]!r} is listed twice. Give each its own name.")
        try:
            self.coalition(name for link in (self.downstream or {}).items() for name in link)
        except InputError as error:
            raise InputError(f"downstream: {error}") from None
        graph = nx.DiGraph(list((self.downstream or {}).items()))
        if not nx.is_directed_acyclic_graph(graph):
            loop = [edge[0] for edge in nx.find_cycle(graph)]
            raise InputError(
                f"downstream: the water flows in a loop, {' -> '.join([*loop, loop[0]])}. "
                "Remove the entry of the lowest player."
            )

    def _check_worths(self) -> None:
        for members, worth in self._known.items():
            if not isfinite(worth):
                raise InputError(f"the worth of {self.label(members)} is {worth}. Give a number.")
        missing = [self.label(each) for each in self.coalitions() if each not in self._known]
        if missing:
            more = f" and {len(missing) - 5:,} more" if len(missing) > 5 else ""
            raise InputError(
                f"no worth is given for {', '.join(missing[:5])}{more}. Every coalition needs one."
            )


def label_of(members: Iterable[str], players: Iterable[str]) -> str:
    """Return a coalition as ``A+B``, in the players' order.

    A name may hold a plus sign itself. Names are quoted only if they could then be mistaken.
    """
    players, members = list(players), set(members)
    names = [name for name in players if name in members]
    if _by_first_part(players) is None:
        names = ['"' + name.replace('"', '""') + '"' for name in names]
    return "+".join(names)


def members_of(label: str, players: Iterable[str]) -> list[str]:
    """Return the members of a coalition that `label_of` has written."""
    by_first_part = _by_first_part(list(players))
    if by_first_part is None:
        return next(csv.reader([label], delimiter="+"))
    members = []
    while label:
        member = by_first_part[label.partition("+")[0]]
        members.append(member)
        label = label[len(member) + 1 :]
    return members


def _by_first_part(players: list[str]) -> dict[str, str] | None:
    """Return each name by what precedes its first plus sign, unless two begin alike."""
    known = {name.partition("+")[0]: name for name in players}
    return known if len(known) == len(players) else None
