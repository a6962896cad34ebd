import tailrace

# 1. It has none. Each pair wants 1, which adds up to 1.5 for the three, and there is only 1.
worths = {"A": 0, "B": 0, "C": 0, ("A", "B"): 1, ("A", "C"): 1, ("B", "C"): 1, ("A", "B", "C"): 1}
solution = tailrace.solve_game(tailrace.Game(["A", "B", "C"], worths))
assert solution.core_empty and abs(solution.least_core - 1 / 3) < 1e-9


# 2. A mean of splits is a split.
class Halfway:
    """Give each owner the mean of its Shapley value and its equal split."""

    def split(self, game: tailrace.Game) -> dict[str, float]:
        shapley, equal = tailrace.solve_game(game, ["shapley", "equal"]).shares.values()
        return {owner: (shapley[owner] + equal[owner]) / 2 for owner in game.players}


assert tailrace.check_plugin(Halfway) == []
