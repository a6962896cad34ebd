"""The chain's search for better schedules: what to try in each round, and when to stop.

The first round descends from going alone, or from an earlier agreement, and wins nearly all of the
gain. Later rounds make `random_moves`, and give more of the work to the kinds that have won more.

Work is counted in questions to the plants, and not in seconds, so that a seed fixes the result.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailrace.agents.messages import Position
from tailrace.agents.search.cascade import Cascade
from tailrace.agents.search.descent import (
    FINE_RELEASE,
    MOVERS_A_PASS,
    USUAL_STEPS,
    Descent,
    Gains,
    Move,
)
from tailrace.agents.search.pond_room import pump_within_room
from tailrace.agents.search.random_moves import RandomMoves
from tailrace.core.arrays import Floats

# Each kind of random move, and the share of the work that it gets until some kind has won.
RANDOM_MOVES = {
    "shaken": RandomMoves.shake,
    "stirred": RandomMoves.stir,
    "pushed": RandomMoves.push,
    "swapped": RandomMoves.swap,
    "surged": RandomMoves.surge,
    "shifted": RandomMoves.shift,
}
WORK_SHARES = {"shaken": 0.32, "stirred": 0.32, "pushed": 0.24, "swapped": 0.12}
RUGGED_WORK_SHARES = {
    "surged": 0.3,
    "shaken": 0.22,
    "shifted": 0.13,
    "pushed": 0.13,
    "swapped": 0.13,
    "stirred": 0.09,
}

# A gain counts as progress if it exceeds these parts of the gain so far and of the river's revenue.
PROGRESS_OF_GAIN = 3e-3
PROGRESS_OF_REVENUE = 1e-5
SETTLED = 5e-4  # sweeps that add less than this part of the gain so far go on to the next radius
QUESTIONS_A_TRIAL = 50  # plans and quotes, on average
STALLED_TRIALS = 8  # the fewest trials in a round, while nothing has been gained
LEAST_PATIENCE = 0.25  # as a part of the effort's, where the gain is already large
BRIEF_RADII = 4  # the smallest, at which a brief search sweeps
MOST_BRIEF_PASSES = 8  # at one radius
MUCH_OF_REVENUE = 0.03  # a pass that gains more than this part of the revenue is repeated
MOST_RUGGED_WORK = 8  # a rugged river gets up to this many times the work
MOST_RUGGED_WORK_AT_FORKS = 2  # whose questions take long, however few the steps are


@dataclass(frozen=True)
class Effort:
    """How hard to search.

    Attributes
    ----------
    sweeps : int
        The first round sweeps this often at each radius. While that gains, it does so again, up to
        as many times.
    trials : int
        Each later round asks the questions of about this many random moves.
    idle_rounds : int
        The search ends once this many rounds' worth of questions have made no progress, or sooner
        where little can be left to find.
    free_answers : bool
        Whether each seller then gets one try with no limit on how far its schedule moves.
    more_if_rugged : bool
        Whether a rugged river gets more work, the fewer steps it has. Its questions cost little.
    brief : bool
        Whether it starts near a good position, such as yesterday's plan. Unless there are least
        loads or start costs, it then sweeps only at the small radii, and makes single moves only
        on a coarse grid or for a single reservoir.
    """

    sweeps: int
    trials: int
    idle_rounds: int
    free_answers: bool = False
    more_if_rugged: bool = False
    brief: bool = False


EFFORTS = {
    "quick": Effort(sweeps=2, trials=0, idle_rounds=2),
    "normal": Effort(sweeps=4, trials=8, idle_rounds=4, free_answers=True, more_if_rugged=True),
    "thorough": Effort(
        sweeps=10, trials=24, idle_rounds=10, free_answers=True, more_if_rugged=True
    ),
}


class _Progress(NamedTuple):
    """The total gain, and the count of questions, when the search last made progress."""

    gain: float
    questions: int


class Search:
    """Improves the schedules of one cascade. Call `round` and `conclude` until it is `finished`.

    Parameters
    ----------
    cascade : Cascade
    gains : callable
        What the parties say that they would gain by going from one position to each of some others.
    rng : numpy.random.Generator
    effort : Effort
    start : mapping of str to numpy.ndarray, optional
        Releases of some of the plants in an earlier agreement, to try first.
    """

    def __init__(
        self,
        cascade: Cascade,
        gains: Gains,
        rng: np.random.Generator,
        effort: Effort,
        start: Mapping[str, Floats] | None = None,
    ) -> None:
        self._cascade = cascade
        self._gains = gains
        self._rng = rng
        self._effort = effort
        self._start = {name: each for name, each in (start or {}).items() if name in cascade.movers}
        self._descent: Descent | None = None
        self._gain_by_kind = dict.fromkeys(RANDOM_MOVES, 0.0)
        self._questions_by_kind = dict.fromkeys(RANDOM_MOVES, 0)
        self._accepted_gain = 0.0
        self._round_gain = 0.0
        self._warm_start_gained = False
        self._has_local_optima = False
        self._progress = _Progress(0.0, 0)
        self._progress_before_round = self._progress

    @property
    def finished(self) -> bool:
        """Whether it has made no progress for so long that going on is not worth while."""
        if not self._cascade.movers:
            return True
        return self._descent is not None and self._out_of_patience(self._accepted_gain)

    def round(self, position: Position) -> tuple[Position, list[Move]]:
        """Search from a position. Returns the best one found, and the moves that led to it."""
        descent = self._descent
        if descent is None:
            descent = self._descent = Descent(self._cascade, self._gains, self._rng, position)
            self._random_moves = RandomMoves(descent)
            self._first_round(descent)
            self._progress = _Progress(descent.best.gain, self._cascade.questions)
            self._progress_before_round = self._progress
        else:
            self._progress_before_round = self._progress
            descent.begin_round(position)
            self._later_round(descent)
        self._round_gain = descent.best.gain
        return descent.best.position, descent.moves

    def conclude(self, accepted: bool) -> None:
        """Take note of whether the round's position was accepted. If not, it was no progress."""
        if accepted:
            self._accepted_gain += self._round_gain
        else:
            self._progress = _Progress(self._accepted_gain, self._progress_before_round.questions)

    def run(self, position: Position) -> Position:
        """Search until finished, for a party that needs nobody's consent."""
        while not self.finished:
            position, _ = self.round(position)
            self.conclude(accepted=True)
        return position

    def _first_round(self, descent: Descent) -> None:
        """Try the earlier agreement, sweep at each radius while that gains, and move singly."""
        resumed = self._cascade.nearest(descent.best.position, self._start) if self._start else None
        if resumed:
            descent.kind = "resumed"
            (candidate,) = descent.appraise((resumed, None, 0))
            self._warm_start_gained = candidate.gain > descent.negligible

        descent.kind = "single"
        pump_within_room(descent)
        descent.kind = "together"
        if self._effort.brief and not descent.has_least_loads:
            self._sweep_briefly(descent)
            return
        sweeps = round(self._effort.sweeps * descent.slowness)
        prices: dict[str, Floats] = {}
        for radius in descent.radii:
            last = descent.best
            for _ in range(self._effort.sweeps):
                gain_before = descent.best.gain
                _, last = descent.move_together(last, [radius] * sweeps, prices=prices)
                if descent.best.gain - gain_before <= SETTLED * descent.best.gain:
                    break

        descent.kind = "single"
        descent.move_singly(descent.best, descent.radii, lone=True)
        pump_within_room(descent)

    def _sweep_briefly(self, descent: Descent) -> None:
        """Sweep at the small radii. A pass is repeated only if it has gained much."""
        revenue = descent.step_revenue * self._cascade.exchange.river.steps
        prices: dict[str, Floats] = {}
        for radius in descent.radii[-BRIEF_RADII:]:
            for _ in range(MOST_BRIEF_PASSES):
                gain_before = descent.best.gain
                descent.move_together(descent.best, [radius] * self._effort.sweeps, prices=prices)
                if descent.best.gain - gain_before <= MUCH_OF_REVENUE * revenue:
                    break
        # Sweeps stall where one grid step is much of a release.
        if descent.radii[0] < FINE_RELEASE or len(self._cascade.movers) == 1:
            descent.kind = "single"
            descent.move_singly(descent.best, descent.fine_radii, lone=True)

    def _later_round(self, descent: Descent) -> None:
        """Make random moves, until the round's questions or the search's patience are used up."""
        cascade = self._cascade
        last_question = cascade.questions + self._questions_a_round(self._accepted_gain)
        while cascade.questions < last_question and not cascade.exchange.out_of_time():
            self._random_trial(descent)
            if self._out_of_patience(self._accepted_gain + descent.best.gain):
                if self._effort.free_answers:
                    descent.kind = "free"
                    descent.move_freely()
                    pump_within_room(descent)
                return

    def _random_trial(self, descent: Descent) -> None:
        """Make one random move, polish whatever it finds, and note any progress."""
        cascade = self._cascade
        kind = descent.kind = self._next_kind()
        best_before = descent.best
        questions_before = cascade.questions
        RANDOM_MOVES[kind](self._random_moves)
        if descent.best is not best_before:
            descent.move_singly(descent.best, descent.fine_radii, lone=self._rng.random() < 0.5)
        cascade.questions += 1  # so that even a trial that found nothing to ask counts as work
        self._gain_by_kind[kind] += descent.best.gain - best_before.gain
        self._questions_by_kind[kind] += cascade.questions - questions_before

        gain = self._accepted_gain + descent.best.gain
        revenue = descent.step_revenue * cascade.exchange.river.steps
        if gain - self._progress.gain > max(PROGRESS_OF_GAIN * gain, PROGRESS_OF_REVENUE * revenue):
            self._progress = _Progress(gain, cascade.questions)
            self._has_local_optima = True

    def _next_kind(self) -> str:
        """Return the kind of move that has had the least of its share of the work.

        A kind's share grows by half of its part in all that the random moves have gained.
        """
        total_gain = sum(self._gain_by_kind.values()) or 1.0
        shares = RUGGED_WORK_SHARES if self._is_rugged else WORK_SHARES

        def work_for_share(kind: str) -> float:
            share = shares[kind] + self._gain_by_kind[kind] / total_gain / 2
            return self._questions_by_kind[kind] / share

        return min(shares, key=work_for_share)

    def _out_of_patience(self, gain: float) -> bool:
        """Return whether too many questions have been asked since the last progress.

        A search that has gained nothing has all of the effort's patience, and so has one on a
        rugged river. Otherwise it has less:

        - A local optimum hides only a small part of one step's revenue, which matters the less, the
          larger the gain is already.
        - Until a random move has shown that there are local optima, patience is halved, and after a
          successful warm start it is halved again.
        """
        assert self._descent is not None
        patience = self._effort.idle_rounds * self._questions_a_round(gain)
        if gain and not self._is_rugged:
            patience *= min(max(self._descent.step_revenue / gain, LEAST_PATIENCE), 1)
            if not self._has_local_optima:
                patience /= 4 if self._warm_start_gained else 2
        return self._cascade.questions - self._progress.questions >= patience

    def _questions_a_round(self, gain: float) -> float:
        trials = self._effort.trials
        if not gain and self._effort.idle_rounds > 1:
            trials = max(trials, STALLED_TRIALS)
        # A trial on a long river asks more questions, and each costs more over a long horizon.
        river_factor = max(len(self._cascade.movers) / MOVERS_A_PASS, 1)
        days = self._cascade.exchange.river.steps / USUAL_STEPS
        horizon_factor = max(days, 1) ** -0.5
        if days < 1 and self._is_rugged and self._effort.more_if_rugged:
            most = MOST_RUGGED_WORK_AT_FORKS if self._cascade.has_forks else MOST_RUGGED_WORK
            horizon_factor = min(days**-1.5, most)
        return trials * QUESTIONS_A_TRIAL * river_factor * horizon_factor

    @property
    def _is_rugged(self) -> bool:
        return self._descent is not None and self._descent.rugged
