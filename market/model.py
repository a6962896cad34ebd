"""The Mesa model: one step is one round of negotiation."""

from collections.abc import Iterator, Mapping
from math import fsum, inf
from time import monotonic
from typing import Any

from numpy.typing import ArrayLike

from tailrace.agents.behaviours import is_candid, reports_truly, spite_of
from tailrace.agents.messages import Position
from tailrace.agents.standing_price import StandingPrice
from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError
from tailrace.core.plugin_errors import PluginError, name_of, plugin_errors
from tailrace.market.alone.announcements import hear_announcements
from tailrace.market.alone.going_alone import GoingAlone
from tailrace.market.alone.planning_again import PlanningAgain
from tailrace.market.closing import Closing
from tailrace.market.contracts.contract import releases_of
from tailrace.market.equilibrium import Baseline, Equilibrium
from tailrace.market.mechanisms.chain import Chain
from tailrace.market.mechanisms.outsiders import shared_basins
from tailrace.market.mesa_support import PlantCollector
from tailrace.market.owners_market import Market
from tailrace.market.post import Listener
from tailrace.market.rounds import Round
from tailrace.market.search_effort import SearchEffort
from tailrace.market.settings import MAX_ROUNDS, checked_start, load_plugins
from tailrace.market.true_scorer import TrueScorer
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import Case, check_negotiable
from tailrace.river.model import RiverModel
from tailrace.river.schedule import Outcome

_NO_MORE_ROUNDS = object()


class Negotiation(Market):
    """A negotiation as a Mesa model, in which one step is one round.

    It holds the owners of one river, their plants and a broker. Making it plans going alone. Call
    `step` for one round or ``run_model`` for all, and then `result`, which works out the tariffs
    and regrets. `negotiate` does all of that in one call. A model can be copied or pickled between
    rounds, and run by ``mesa.batch_run``.

    Parameters
    ----------
    case : Case, path or str
        The river: a `Case`, a case file, or the name of one of the `examples`. Tailrace's own
        studies pass a compiled ``RiverModel``.
    mechanism, parameters, behaviours, seed, program, max_rounds
        As for `negotiate`.
    rule : plug-in
        The deal rule that prices each deal. A settlement rule is refused: give that to `negotiate`.
    listener, effort, max_seconds, start
        As for `negotiate`.
    terms : mapping of str to StandingPrice, optional
        For backtests: by plant, standing prices for its release, against which its owner goes
        alone.
    alone : Outcome, optional
        Going alone, as an earlier negotiation of the same river found it. That saves the search.
    collect : bool
        Whether `datacollector` records each round.

    Attributes
    ----------
    owners : dict of str to OwnerAgent
        The owners' agents, by name.
    plants : dict of str to PlantAgent
        The plants' agents, by name and from upstream down.
    broker : Broker
        What the mechanism works with. It knows only what the owners tell it.
    case : Case or None
        The river, for the record. No agent reads it: each owner has only its part of `Case.split`.
    rounds : list of Round
        Going alone, then each round so far.
    running : bool
        False once no round is left, or a limit is reached.
    datacollector : mesa.DataCollector
        By round: the model's ``total`` and ``gain``, and each plant's name (``plant``), ``revenue``
        and ``release``.
    agent_class, owner_class : type
        A subclass of the model may name subclasses of `PlantAgent` and `OwnerAgent` here.
    sees_answers : bool
        Whether owners can try plans on each other. The subclass for backtests sets it False.
    total, gain : float
        What the river earns in the latest round, and that less going alone.

    Examples
    --------
    >>> import tailrace
    >>> model = tailrace.Negotiation("two-plants")
    >>> model.step()
    >>> model.total, model.gain
    (170.0, 5.0)
    """

    running: bool
    sees_answers = True

    def __init__(
        self,
        case: CaseLike | RiverModel,
        mechanism: Any = "chain",
        rule: Any = "geometric",
        *,
        parameters: Mapping[str, Any] | None = None,
        behaviours: Mapping[str, Any] | None = None,
        seed: int | None = 0,
        program: str = "exact",
        max_rounds: int = MAX_ROUNDS,
        listener: Listener | None = None,
        effort: str = "normal",
        max_seconds: float | None = None,
        start: Mapping[str, ArrayLike] | Outcome | None = None,
        terms: Mapping[str, StandingPrice] | None = None,
        alone: Outcome | None = None,
        collect: bool = True,
    ) -> None:
        self.case: Case | None = None
        if isinstance(case, RiverModel):
            river_model = case
        else:
            self.case = as_case(case)
            check_negotiable(self.case)
            river_model = self.case.compile()
        plugins = load_plugins(
            river_model.river.owners,
            mechanism,
            [rule],
            parameters,
            behaviours,
            search=SearchEffort(effort, max_seconds),
        )
        if plugins.base not in plugins.rules.values():
            raise InputError(
                f"{next(iter(plugins.rules))!r} is a settlement rule, which divides the gain after "
                "the rounds. Give it to tailrace.negotiate, and a deal rule to the model."
            )
        seed = 0 if seed is None else seed
        self.settings = plugins.settings(seed=seed, program=program, max_rounds=max_rounds)
        behaviours = self.settings.behaviours
        super().__init__(river_model, program, behaviours, self.settings.rule, seed, listener)
        self.broker.effort = effort
        self.broker.sees_answers = self.sees_answers
        self.broker.start = checked_start(start, river_model.river)
        if all(map(is_candid, behaviours.values())):
            self._go_alone(terms, alone)
        else:
            self.scorer = TrueScorer(river_model, program, self.sees_answers)
            self._go_alone(terms, None)
            hear_announcements(self.broker)
        self._seconds_left = max_seconds or inf
        self.rounds: list[Round] = []
        self.converged = False
        self._later_rounds: Iterator[Round] | None = None
        self._rng_state_at_start = self.rng.bit_generator.state
        self._totals: list[float] = []
        self._collects = collect
        self.datacollector = PlantCollector()
        self._record(Round(self.broker.position))

    @property
    def totals(self) -> list[float]:
        """What the river earns in each round, from going alone on.

        :meta private:
        """
        for held in self.rounds[len(self._totals) :]:
            self._totals.append(fsum(self.scorer.revenues(held.position).values()))
        return self._totals

    @property
    def total(self) -> float:
        """What the river earns in the latest round."""
        return self.totals[-1]

    @property
    def gain(self) -> float:
        """What the river earns in the latest round, less going alone."""
        return self.totals[-1] - self.totals[0]

    @property
    def standing(self) -> Round:
        """The latest round that stands as the agreement.

        :meta private:
        """
        return next(each for each in reversed(self.rounds) if each.stands)

    @property
    def exact(self) -> bool:
        """Whether going alone and the agreement were found by trying every schedule.

        A threat is found by a search. So is the best deal for an owner that misreports the sum of
        several plants' gains, since the plants choose one by one. Going alone counts as exact if it
        was given.

        :meta private:
        """
        broker, behaviours = self.broker, self.settings.behaviours
        if shared_basins(broker) and broker.enumerated is None:
            return False
        misreporting = (owner for owner in broker.parties if not reports_truly(behaviours[owner]))
        if any(len(broker.river.held_by(owner)) > 1 for owner in misreporting):
            return False
        threatens = any(map(spite_of, behaviours.values()))
        return self._alone_is_exact and self.settings.program == "exact" and not threatens

    def step(self) -> None:
        """Hold one round. If none is left, or a limit is reached, `running` becomes False instead.

        So the last step never holds a round, however the run ends. Mesa 3.3's `batch_run` counts
        on that, since it leaves the last step out.
        """
        if not self.running:
            return
        if len(self.rounds) > self.settings.max_rounds or self._seconds_left <= 0:
            self.converged = self.broker.enumerated is not None
            self._stop()
            return
        with plugin_errors(self.settings.mechanism):
            self._later_rounds = self._later_rounds or self._start_mechanism()
            self.post.round = len(self.rounds)
            self.broker.deadline = monotonic() + self._seconds_left
            held = next(self._later_rounds, _NO_MORE_ROUNDS)
            self._seconds_left = self.broker.deadline - monotonic()
            self.broker.deadline = inf
            if held is not _NO_MORE_ROUNDS:
                self._check_round(held)
        if isinstance(held, Round):
            self._record(held)
        else:
            self.converged = True
            self._stop()

    def take_up(self, releases_m3s: Mapping[str, Floats]) -> bool:
        """Let a finished `chain` go on from releases that were found elsewhere.

        Returns whether it held more rounds. No other mechanism does, nor one that was cut off.

        :meta private:
        """
        mechanism = self.settings.mechanism
        if not isinstance(mechanism, Chain) or not self.converged or self.broker.enumerated:
            return False
        self.broker.start = dict(releases_m3s)
        self._later_rounds = mechanism.rounds(self.broker)
        self.running = True
        self.converged = False
        self.run_model()
        return True

    def alone(self) -> Outcome:
        """Return the schedules and incomes of going alone, whatever an owner has announced.

        :meta private:
        """
        return self.scorer.selfish() or self.outcome(self.rounds[0].position)

    def baseline(self) -> Baseline:
        """Return the record of going alone.

        :meta private:
        """
        if self.case is None:
            raise InputError("A record holds its case. Make the negotiation from a Case.")
        return Baseline(
            self.case,
            self.river_model.grid.step_m3s,
            self.alone(),
            self.scorer.internal_gain(),
            flow_steps=self.river_model.own_flow_steps_m3s,
        )

    def closing(self, signed: bool = False) -> Closing:
        """Return the schedules and payments that stand; with `signed`, the tariffs too.

        :meta private:
        """
        return Closing(self.broker, self.scorer, self.rounds, signed)

    def result(self) -> Equilibrium:
        """Return the record of the agreement as it stands.

        Returns
        -------
        Equilibrium
            The schedules, payments, tariffs and regrets. Its stability is not tested.
        """
        closing = self.closing(signed=True)
        baseline = self.baseline()
        return closing.record(baseline, self.settings, self.totals, self.converged, self.exact)

    def outcome(self, position: Position) -> Outcome:
        """Return each plant's schedule and each owner's revenue in a position, before payments.

        Parameters
        ----------
        position : mapping of str to Proposal
            One proposal for each plant, such as ``model.rounds[-1].position``.

        Returns
        -------
        Outcome
            The schedules, with their true revenues.
        """
        return self.scorer.outcome(position)

    def __getstate__(self) -> dict[str, Any]:
        # A generator cannot be copied, so `_start_mechanism` makes it again.
        return {**vars(self), "_later_rounds": None}

    def _go_alone(self, terms: Mapping[str, StandingPrice] | None, known: Outcome | None) -> None:
        position = self.broker.position_of(releases_of(known.plants)) if known else None
        self._alone_is_exact = True
        if position is None:
            position, self._alone_is_exact = self._plan_alone(terms)
        self.broker.position = position

    def _plan_alone(self, terms: Mapping[str, StandingPrice] | None) -> tuple[Position, bool]:
        """Return the position from which the rounds begin, and whether it is known to be exact."""
        if not self.sees_answers:
            return PlanningAgain(self.broker, terms).plan(), False
        return GoingAlone(self.broker, terms).plan()

    def _start_mechanism(self) -> Iterator[Round]:
        """Start the mechanism. In a copy of a model, it first repeats the rounds so far."""
        broker, mechanism, generator = self.broker, self.settings.mechanism, self.rng.bit_generator
        if len(self.rounds) == 1:
            self._rng_state_at_start = generator.state
            return iter(mechanism.rounds(broker))
        rng_state_now = generator.state
        generator.state = self._rng_state_at_start
        broker.position = self.rounds[0].position
        with broker.off_the_record():
            later_rounds = iter(mechanism.rounds(broker))
            for number in range(1, len(self.rounds)):
                self.post.round = number
                next(later_rounds)
        generator.state = rng_state_now
        return later_rounds

    def _stop(self) -> None:
        """End the run, and tell the owners which round stands."""
        self.running = False
        self.broker.announce(self.standing.position, self.standing.bids)

    def _record(self, held: Round) -> None:
        self.rounds.append(held)
        self.broker.announce(held.position, held.bids)
        if self._collects:
            self.datacollector.collect(self)

    def _check_round(self, held: object) -> None:
        """Refuse a round unless every plant has a proposal for the water that it would get."""
        subject = f"The mechanism {name_of(self.settings.mechanism)!r}"
        if not isinstance(held, Round):
            raise PluginError(f"{subject} yielded {held!r}. Yield what broker.strike returns.")
        stale = self.broker.first_stale(held.position)
        if stale is not None:
            raise PluginError(
                f"{subject} left plant {stale!r} with no proposal for the water that it would get."
            )
