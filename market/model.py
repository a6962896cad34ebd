"""The Mesa model: one step is one round of negotiation."""

from collections.abc import Iterator, Mapping
from math import fsum, inf
from time import monotonic
from typing import Any

import mesa
from numpy.typing import ArrayLike

from tailrace.agents.behaviours import is_candid
from tailrace.agents.dp.size_limit import check_size
from tailrace.agents.messages import Position
from tailrace.agents.owner_agent import OwnerAgent
from tailrace.agents.plant_agent import PlantAgent
from tailrace.core.errors import InputError
from tailrace.core.plugin_errors import PluginError, name_of, plugin_errors
from tailrace.market.announcements import hear_announcements
from tailrace.market.broker import Broker
from tailrace.market.closing import Closing
from tailrace.market.equilibrium import Baseline, Equilibrium
from tailrace.market.mesa_support import PlantCollector, number_agents
from tailrace.market.post import Listener, Post
from tailrace.market.rounds import Round
from tailrace.market.scorer import Scorer
from tailrace.market.settings import MAX_ROUNDS, checked_start, load_plugins
from tailrace.market.true_books import TrueBooks
from tailrace.river.case.library import CaseLike, as_case
from tailrace.river.case.schema import check_negotiable
from tailrace.river.flow_grid import flow_step_m3s
from tailrace.river.schedule import Outcome

_OVER = object()


class Negotiation(mesa.Model):
    """The owners of one river, their plants, and a broker. Making the model plans going alone.

    Call `step` for one round or `run_model` for all, then `result`. The arguments are those of
    `tailrace.negotiate`, except that `rule` is always a deal rule. A model can be copied or
    pickled between rounds, and run by `mesa.batch_run`.

    Attributes
    ----------
    agent_class, owner_class : type
        A subclass of the model may name subclasses of `PlantAgent` and `OwnerAgent` here.
    owners : dict of str to OwnerAgent
    plants : dict of str to PlantAgent
    broker : Broker
    case : Case
        For the record. No agent reads it: each owner has only its part of `Case.split`.
    rounds : list of Round
        Going alone, then each round so far.
    total, gain : float
        What the river earns in the latest round, and that less going alone.
    datacollector : mesa.DataCollector
        By round: the model's `total` and `gain`, and each plant's `plant`, `revenue` and `release`.

    Examples
    --------
    >>> import tailrace
    >>> model = tailrace.Negotiation("two-plants")
    >>> model.step()
    >>> model.total, model.gain
    (170.0, 5.0)
    """

    agent_class: type[PlantAgent] = PlantAgent
    owner_class: type[OwnerAgent] = OwnerAgent
    running: bool

    def __init__(
        self,
        case: CaseLike,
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
    ) -> None:
        self.case = case = as_case(case)
        check_negotiable(case)
        river, parts = case.split()
        plugins = load_plugins(
            river.owners,
            mechanism,
            [rule],
            parameters,
            behaviours,
            effort=effort,
            max_seconds=max_seconds,
        )
        if plugins.base not in plugins.rules.values():
            raise InputError(
                f"{next(iter(plugins.rules))!r} is a settlement rule, which divides the gain after "
                "the rounds. Give it to tailrace.negotiate, and a deal rule to the model."
            )
        seed = 0 if seed is None else seed
        self.settings = plugins.settings(seed=seed, program=program, max_rounds=max_rounds)
        super().__init__(rng=int(seed))
        step_m3s, acting = flow_step_m3s(case), self.settings.behaviours
        sites = {name: parts[owner].sites[name] for name, owner in river.owner.items()}
        check_size(case, sites, river, step_m3s, program)
        self.owners = {
            name: self.owner_class(self, part, step_m3s, acting[name], program, self.agent_class)
            for name, part in parts.items()
        }
        held = {name: plant for o in self.owners.values() for name, plant in o.plants.items()}
        self.plants = {name: held[name] for name in river.order if name in held}
        number_agents(self, [*self.plants.values(), *self.owners.values()])

        self._post = Post(self.owners.values(), self.random, listener)
        self.broker = Broker(river, self._post, step_m3s, self.settings.rule, self.rng)
        self._scorer = Scorer(river, self.owners, self.broker.negligible)
        if not (candid := all(map(is_candid, acting.values()))):
            self._scorer = TrueBooks(case, step_m3s, program)
        self.broker.effort, self.broker.start = effort, checked_start(start, river)
        self.broker.go_alone()
        if not candid:
            hear_announcements(self.broker)
        self._seconds_left = max_seconds or inf
        self.rounds: list[Round] = []
        self.converged = False
        self._coming: Iterator[Round] | None = None
        self._first_draw = self.rng.bit_generator.state
        self._totals: list[float] = []
        self.datacollector = PlantCollector()
        self._record(Round(self.broker.position))

    def step(self) -> None:
        """Hold one round. If none is left, or a limit is reached, `running` becomes False instead.

        So the last step never holds a round, however the run ends. Mesa 3.3's `batch_run` counts
        on that, since it leaves the last step out.
        """
        if not self.running:
            return
        if len(self.rounds) > self.settings.max_rounds or self._seconds_left <= 0:
            self._stop()
            return
        with plugin_errors(self.settings.mechanism):
            self._coming = self._coming or self._started()
            self._post.round = len(self.rounds)
            self.broker.deadline = monotonic() + self._seconds_left
            held = next(self._coming, _OVER)
            self._seconds_left, self.broker.deadline = self.broker.deadline - monotonic(), inf
            if held is not _OVER:
                self._check(held)
        if isinstance(held, Round):
            self._record(held)
        else:
            self.converged = True
            self._stop()

    def baseline(self) -> Baseline:
        """Return the record of going alone."""
        alone = self._scorer.selfish() or self.outcome(self.rounds[0].position)
        broker, gain = self.broker, self._scorer.internal_gain()
        steps_m3s = broker.flow_steps_m3s.items()
        own = {
            n: step for n, step in steps_m3s if broker.stores[n] and step != broker.flow_step_m3s
        }
        return Baseline(self.case, broker.flow_step_m3s, alone, gain, flow_steps=own)

    def closing(self, signed: bool = False) -> Closing:
        """Return the schedules and payments that stand; with `signed`, the tariffs too."""
        return Closing(self.broker, self._scorer, self.rounds, signed)

    def result(self) -> Equilibrium:
        """Return the record of the agreement as it stands."""
        closing = self.closing(signed=True)
        return closing.record(self.baseline(), self.settings, self._totals, self.converged)

    def outcome(self, position: Position) -> Outcome:
        """Spell a position out, before payments."""
        return self._scorer.outcome(position)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_coming": None}  # a generator cannot be copied; see _started

    def _started(self) -> Iterator[Round]:
        """Start the mechanism. In a copy of a model, it first repeats the rounds so far."""
        broker, mechanism, draws = self.broker, self.settings.mechanism, self.rng.bit_generator
        if len(self.rounds) == 1:
            self._first_draw = draws.state
            return iter(mechanism.rounds(broker))
        broker.position, next_draw = self.rounds[0].position, draws.state
        draws.state = self._first_draw
        with broker.off_the_record():
            coming = iter(mechanism.rounds(broker))
            for number in range(1, len(self.rounds)):
                self._post.round = number
                next(coming)
        draws.state = next_draw
        return coming

    def _stop(self) -> None:
        """End the run, and tell the owners which round stands."""
        self.running = False
        last = next(each for each in reversed(self.rounds) if each.stands)
        self.broker.announce(last.position, last.bids)

    def _record(self, held: Round) -> None:
        self.rounds.append(held)
        self.broker.announce(held.position, held.bids)
        self.total = fsum(self._scorer.revenues(held.position).values())
        self._totals.append(self.total)
        self.gain = self.total - self._totals[0]
        self.datacollector.collect(self)

    def _check(self, held: object) -> None:
        """Hold a mechanism to its interface: whole positions, in which the water adds up."""
        if not isinstance(held, Round):
            fault = f"yielded {held!r}. Yield what broker.strike returns"
        elif (stale := self.broker.first_stale(held.position)) is not None:
            fault = f"left plant {stale!r} with no proposal for the water that it would get"
        else:
            return
        raise PluginError(f"The mechanism {name_of(self.settings.mechanism)!r} {fault}.")
