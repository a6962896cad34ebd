"""The agents of a reservoir with several outlets.

The reservoir's own plant decides for them all. Its proposal says what each further outlet gets, and
that outlet's agent passes just that, and keeps its own books.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import mesa
import numpy as np

from tailrace.agents.dp.dynamic_program import FREE, SAME_RELEASES, Bands, Program
from tailrace.agents.dp.fork import Fork, ForkTask, Releases, drawing_on, drawn_value, left_for
from tailrace.agents.dp.infeasibility import explain
from tailrace.agents.dp.weir import Weir, filled_in_order
from tailrace.agents.messages import Bid, Drawn, Mandate, Proposal, Terms
from tailrace.agents.payment_tables import payments_under, tabulated, weight_of
from tailrace.agents.plant_agent import PlantAgent
from tailrace.core.arrays import Floats
from tailrace.river.routing import Water
from tailrace.river.schedule import Schedule
from tailrace.river.site import Site


class OutletAgent(PlantAgent):
    """A further outlet of a reservoir with storage, whose `source` is that reservoir's plant."""

    def __init__(self, model: mesa.Model, site: Site, source: Site, flow_step_m3s: float) -> None:
        super().__init__(model, drawing_on(source, site), flow_step_m3s)
        self.stores = False

    def propose(
        self,
        water: Water,
        bid: Bid | Mandate | None = None,
        around: Proposal | None = None,
        bands: Bands = FREE,
    ) -> Proposal | None:
        """Return the proposal to pass what it is given, or None if that breaks a limit."""
        return self._keeping(Proposal(water, water.arriving_m3s))

    def passed_on(self, water: Water) -> Proposal:
        """Return the flow that it is given."""
        return Proposal(water, water.arriving_m3s)

    def schedule(self, proposal: Proposal) -> Schedule:
        """Return its schedule, with no volume: that is in its source's."""
        schedule = super().schedule(proposal)
        return replace(schedule, volume_m3=np.zeros_like(schedule.volume_m3))

    def _own_water(self, proposal: Proposal) -> Water:
        assert isinstance(proposal.water, Drawn)
        return Water(proposal.water.left_m3s)


class ForkAgent(PlantAgent):
    """A plant whose reservoir also releases through some further `outlets`."""

    def __init__(
        self, model: mesa.Model, site: Site, outlets: Sequence[PlantAgent], flow_step_m3s: float
    ) -> None:
        super().__init__(model, site, flow_step_m3s)
        self._outlets = outlets
        self._last_fork: tuple[dict[str, Program], Fork] | None = None

    def propose(
        self,
        water: Water,
        bid: Bid | Mandate | None = None,
        around: Proposal | None = None,
        bands: Bands = FREE,
    ) -> Proposal | None:
        """Return the best releases of all the outlets, or None if it finds no feasible ones."""
        mandate = Mandate.of(bid, self.name)
        held_m3s = self._releases_of(around) if around else None
        releases_m3s: Releases | None
        if held_m3s and bands == SAME_RELEASES:
            releases_m3s = held_m3s
        elif self.stores:
            releases_m3s = self._fork.best(self._task(water, mandate, held_m3s, bands))
        else:
            releases_m3s = self._weir(mandate).best(water.arriving_m3s, held_m3s, bands.release)
        return self._keeping(self._proposal(water, releases_m3s)) if releases_m3s else None

    def passed_on(self, water: Water) -> Proposal:
        """Return the flows that would leave it if it stored nothing, and filled its turbines."""
        programs = self._programs
        sites = [program.site for program in programs.values()]
        flows_m3s = filled_in_order(sites, super().passed_on(water).release_m3s)
        return self._proposal(water, dict(zip(programs, flows_m3s, strict=True)))

    def revenue(self, proposal: Proposal, final: bool = False) -> float:
        """Return what its own outlet earns, with the worth of all the water that is left."""
        if final and self.program.interpolates:
            return self.schedule(proposal).revenue
        drawn = drawn_value(self.program.site, self._releases_of(proposal))
        return super().revenue(proposal) - drawn

    def schedule(self, proposal: Proposal) -> Schedule:
        """Return its own outlet's schedule, with the worth of all the water that is left."""
        schedule = super().schedule(proposal)
        drawn = drawn_value(self.program.site, self._releases_of(proposal))
        stored = schedule.accounts["stored"] - drawn
        return replace(schedule, accounts=schedule.accounts | {"stored": stored})

    def as_bid(self, terms: Terms, water: Water) -> Mandate:
        """Tabulate the terms of each of its outlets."""
        mandate, step_m3s = Mandate.of(terms, self.name), self.program.flow_step_m3s
        if self.stores:
            most_m3s = self._fork.largest_release_m3s(water)
        else:
            most_m3s = float(super().passed_on(water).release_m3s.max())
        bids = {
            name: tabulated(
                mandate.terms.get(name), -each.lift * step_m3s, most_m3s, step_m3s, not self.stores
            )
            for name, each in self._programs.items()
        }
        return replace(mandate, terms=bids)

    def why_infeasible(self, water: Water, above: list[str]) -> str:
        """Say why it has no feasible schedule, with the limits of its outlets added up."""
        sites = [program.site for program in self._programs.values()]
        on_grid = self._programs.values() if self.stores else []
        for program in on_grid:
            least, most = program.release_limits
            if (least > most).any():
                return (
                    f"{program.site.place}in step {(least > most).argmax()}, no multiple of "
                    f"flow_step = {program.flow_step_m3s:g} lies within its limits of release. "
                    "Widen them, or set a flow_step that divides its least release."
                )
        together = replace(
            sites[0].outlet.without_limits(),
            min_m3s=np.sum([site.release.floor for site in sites], axis=0),
            max_m3s=np.sum([site.release.ceiling for site in sites], axis=0),
        )
        site = replace(sites[0], outlet=together)
        step_m3s = self.program.flow_step_m3s
        names = ", ".join(repr(each.name) for each in sites)
        if Program(site, step_m3s).best(water):
            return (
                f"{site.place}no division of its water among the outlets {names} was found that "
                "keeps each one's own limits. Loosen a ramp, a limit by level or a duty to run."
            )
        fault = explain(site, water.arriving_m3s, step_m3s, above)
        return f"{fault} The release is that of the outlets {names} together."

    def _quoted(
        self, proposal: Proposal, bid: Bid | Mandate | None, max_grid_steps: int, bands: Bands
    ) -> Floats:
        mandate, held_m3s = Mandate.of(bid, self.name), self._releases_of(proposal)
        if self.stores:
            task = self._task(proposal.water, mandate, held_m3s, bands)
            return self._fork.quote(task, max_grid_steps)
        amount = self._weir(mandate).quote(held_m3s, max_grid_steps)
        return amount / weight_of(self.program.site, mandate)

    def _own_water(self, proposal: Proposal) -> Water:
        return left_for(self.name, proposal.water, self._releases_of(proposal))

    def _with_ramp_charge(self, free: Proposal, terms: Terms) -> Proposal | None:
        """A fork plans as if standing terms had no charge on ramping."""
        return free

    @property
    def _programs(self) -> dict[str, Program]:
        return {agent.name: agent.program for agent in (self, *self._outlets)}

    @property
    def _fork(self) -> Fork:
        """The fork of the outlets' programs, which `soft_limits` changes for a while."""
        programs = self._programs
        if self._last_fork is None or self._last_fork[0] != programs:
            self._last_fork = programs, Fork(programs)
        return self._last_fork[1]

    def _weights(self, mandate: Mandate) -> dict[str, float]:
        return {name: weight_of(each.site, mandate) for name, each in self._programs.items()}

    def _weir(self, mandate: Mandate) -> Weir:
        bids = mandate.terms.items()
        paid = {name: bid.between_columns for name, bid in bids if isinstance(bid, Bid)}
        return Weir(self._programs, self._weights(mandate), paid)

    def _task(
        self, water: Water, mandate: Mandate, held_m3s: Releases | None, bands: Bands
    ) -> ForkTask:
        payments = {
            name: payments_under(
                mandate, each.site, each.flow_step_m3s, held_m3s[name] if held_m3s else None
            )
            for name, each in self._programs.items()
        }
        return ForkTask(water, payments, self._weights(mandate), held_m3s, bands)

    def _releases_of(self, proposal: Proposal) -> Releases:
        further = {name: water.arriving_m3s for name, water in proposal.branches.items()}
        return {self.name: proposal.release_m3s, **further}

    def _proposal(self, water: Water, releases_m3s: Releases) -> Proposal:
        branches: Mapping[str, Water] = {
            name: Drawn(flow_m3s, left_m3s=left_for(name, water, releases_m3s).arriving_m3s)
            for name, flow_m3s in releases_m3s.items()
            if name != self.name
        }
        return Proposal(water, releases_m3s[self.name], branches=branches)
