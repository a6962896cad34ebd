"""Score owners on their true plants, where some negotiate as other plants or announce threats."""

from tailrace.agents.messages import Position
from tailrace.market.alone.going_alone import GoingAlone
from tailrace.market.alone.planning_again import PlanningAgain
from tailrace.market.contracts.best_responses import replanned_position
from tailrace.market.contracts.contract import Contract, releases_of
from tailrace.market.owners_market import Market
from tailrace.market.scorer import Scorer
from tailrace.river.model import RiverModel
from tailrace.river.schedule import Outcome


class TrueScorer(Scorer):
    """A scorer with a truthful copy of each owner, which takes no part in the negotiation."""

    def __init__(self, river_model: RiverModel, program: str, sees_answers: bool = True) -> None:
        truthful = Market(river_model, program)
        super().__init__(river_model.river, truthful.owners, truthful.broker.negligible)
        self._broker, self._scorer = truthful.broker, truthful.scorer
        self._broker.sees_answers = sees_answers
        if sees_answers:
            self._broker.position, _ = GoingAlone(self._broker).plan()
        else:
            self._broker.position = PlanningAgain(self._broker).plan()

    def selfish(self) -> Outcome:
        return self._scorer.outcome(self._broker.position)

    def can_keep(self, position: Position) -> bool:
        return self._broker.position_of(releases_of(position)) is not None

    def as_run(self, position: Position, contract: Contract | None = None) -> Position:
        releases_m3s = releases_of(position)
        kept = self._broker.position_of(releases_m3s)
        return kept or replanned_position(self._broker, contract or Contract({}), releases_m3s)

    def revenues(self, position: Position) -> dict[str, float]:
        return self._scorer.revenues(self.as_run(position))

    def outcome(self, position: Position) -> Outcome:
        return self._scorer.outcome(self.as_run(position))
