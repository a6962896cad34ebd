"""Solve a game that is given directly, under every settlement rule."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import pandas as pd

import tailrace.market.settings  # noqa: F401  (importing it registers the rules)
from tailrace.core.plugin_loading import labelled, load_together
from tailrace.core.results import Result, frame
from tailrace.core.text_files import user_path
from tailrace.market.games.game import Game, UndefinedError
from tailrace.market.games.game_file import read_game
from tailrace.market.games.nucleolus import least_core
from tailrace.market.games.verdicts import Verdict, verdict
from tailrace.market.protocols import SETTLEMENT_RULES
from tailrace.market.rules.settlement_rules import balanced_rules, split_under


@dataclass(frozen=True, eq=False, repr=False)
class GameSolution(Result):
    """Each rule's split of a game, as `solve_game` returns it.

    Attributes
    ----------
    players : list of str
        The players' names.
    costs : bool
        Whether the worths and shares are costs, and not gains.
    downstream : dict of str to str, or None
        Where each player's water goes, if the game says so.
    worths : dict of str to float
        The worth of each coalition, which is written as ``A+B``.
    shares : dict of str to dict
        Each player's share, as ``shares[rule][player]``.
    undefined : dict of str to str
        For each rule that has no answer to this game, the reason.
    least_core : float
        The most that a coalition can gain by leaving, under the split that makes this smallest.
    verdicts : pandas.DataFrame
        One row for each ``rule``: whether its split is ``in_core``, the ``coalition`` that gains
        most by leaving, and that gain, its ``excess``.
    """

    COLUMNS = {"verdicts": {"rule": str, **Verdict.__annotations__}}  # noqa: RUF012
    DERIVED = ("core_empty",)

    players: list[str]
    costs: bool
    downstream: dict[str, str] | None
    worths: dict[str, float]
    shares: dict[str, dict[str, float]]
    undefined: dict[str, str]
    least_core: float
    verdicts: pd.DataFrame

    @property
    def core_empty(self) -> bool:
        """Whether every split leaves some coalition better off outside."""
        return self.least_core > 0

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its CSV file."""
        rows = [
            (rule, player, share)
            for rule, shares in self.shares.items()
            for player, share in shares.items()
        ]
        return {
            "shares": pd.DataFrame(rows, columns=["rule", "player", "share"]),
            **super().tables(),
        }

    def __repr__(self) -> str:
        return f"GameSolution({self.players}, {len(self.shares)} rules)"


def solve_game(
    game: Game | str | PathLike[str],
    rules: Iterable[Any] | None = None,
    *,
    costs: bool = False,
    parameters: Mapping[str, Any] | None = None,
) -> GameSolution:
    """Split a game under settlement rules, and test each split against the core.

    Parameters
    ----------
    game : Game or path
        The players and each coalition's worth. For the file, see docs/how-to/compare.md.
    rules : iterable of plug-ins, optional
        The settlement rules to apply. If absent, all that need no money from outside. See
        docs/reference/rules.md.
    costs : bool
        Whether the worths of a `Game` are costs to be shared. A file says so itself.
    parameters : mapping of str to value, optional
        The parameters of the rules.

    Returns
    -------
    GameSolution
        Each player's share under each rule, and whether that split is in the core.

    See Also
    --------
    compare : Does this for a river, whose worths it negotiates.

    Examples
    --------
    >>> import tailrace
    >>> game = tailrace.Game(["A", "B"], {"A": 1, "B": 2, ("A", "B"): 5})
    >>> tailrace.solve_game(game).shares["shapley"]
    {'A': 2.0, 'B': 3.0}
    """
    if not isinstance(game, Game):
        game, costs = read_game(user_path(game))
    known = game.known()
    worths = {game.label(members): worth for members, worth in known.items()}
    if costs:  # the rules split gains, so they get the costs with the opposite sign
        negated: dict[Any, float] = {members: -cost for members, cost in known.items()}
        game = Game(game.players, negated, game.downstream)
    sign = -1 if costs else 1

    if rules is None:
        rules = balanced_rules()
    elif isinstance(rules, str):
        rules = [rules]
    loaded = labelled(load_together([(SETTLEMENT_RULES, spec) for spec in rules], parameters))
    shares = {}
    undefined = {}
    verdicts = []
    for name, rule in loaded.items():
        try:
            split = split_under(rule, game)
        except UndefinedError as error:
            undefined[name] = str(error)
            continue
        # Adding 0.0 turns -0.0 into 0.0.
        shares[name] = {player: sign * share + 0.0 for player, share in split.items()}
        verdicts.append((name, *verdict(game, split)))
    return GameSolution(
        players=list(game.players),
        costs=costs,
        downstream=game.downstream,
        worths=worths,
        shares=shares,
        undefined=undefined,
        least_core=least_core(game),
        verdicts=frame(verdicts, GameSolution.COLUMNS["verdicts"]),
    )
