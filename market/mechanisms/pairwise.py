"""The `pairwise` mechanism of Beevers (2015), sections 2.4 and 2.5.

A pair is a plant and the next one down, where their owners differ. In each round the upper plant
probes every step one grid step up and down, at a loss L. The lower one prices each probe's water,
at a gain D. The probe with the largest G = D − L becomes a standing offer, and all plants replan
from upstream down. docs/method.md lists what is settled here that the dissertation leaves open.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import fsum, inf

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.messages import Bid, Position, Proposal
from tailrace.agents.search.cascade import Cascade
from tailrace.market.broker import Broker
from tailrace.market.contracts.standing_offers import bid_of, priced, steps_moved
from tailrace.market.protocols import MECHANISMS
from tailrace.market.rounds import Offer, Probe, Round

MOST_HALVINGS = 10


@MECHANISMS.register("pairwise")
@dataclass(frozen=True)
class Pairwise:
    """Let each plant make offers to the next one up, one step's release at a time.

    Parameters
    ----------
    release_band, volume_band : int
        A probe keeps the other releases, and the volumes, within this many grid steps.
    idle_rounds : int
        Stop after this many rounds without a new best total.
    """

    release_band: int = 4
    volume_band: int = 8
    idle_rounds: int = 5

    def __post_init__(self) -> None:
        if min(self.release_band, self.volume_band, self.idle_rounds) < 1:
            raise ValueError("release_band, volume_band and idle_rounds must each be 1 or more.")

    def rounds(self, broker: Broker) -> Iterator[Round]:
        book = _StandingOffers(broker, Bands(self.release_band, self.volume_band))
        alone, best, idle = broker.position, 0.0, 0
        while idle < self.idle_rounds and (probes := book.best_probes()):
            book.act_on(probes)
            gain = fsum(broker.gains(alone, book.position).values())
            stands = gain > best + broker.negligible
            best, idle = (gain, 0) if stands else (best, idle + 1)
            offers, bids = tuple(book.offers), {name: book.bid(name) for name in alone}
            yield Round(book.position, stands, offers, probes=tuple(probes), bids=bids)


class _StandingOffers:
    """The offers in force, and the schedules that answer them."""

    def __init__(self, broker: Broker, bands: Bands) -> None:
        self._broker, self._bands = broker, bands
        self.position = broker.position
        self.offers: list[Offer] = []
        self._barred: set[tuple[str, int, int, float]] = set()
        self._bids: dict[str, tuple[tuple[Offer, ...], Bid | None]] = {}
        river = broker.river
        self._runs = river.segments()
        self._run_of = {name: run for run in self._runs for name in run}
        self._pairs = {
            run[-1]: below
            for run in self._runs
            if (below := river.below[run[-1]])
            and broker.stores[run[-1]]
            and not {river.owner[run[-1]], river.owner[below]} & broker.outsiders
        }

    def best_probes(self) -> list[Probe]:
        """Return the best probe of each pair that has one with a gain."""
        return [probe for plant in self._pairs if (probe := self._best_probe(plant))]

    def act_on(self, probes: list[Probe]) -> None:
        """Make or cut an offer for each probe, and let all replan from upstream down."""
        by_plant = {probe.plant: probe for probe in probes}
        before = self.position, list(self.offers)
        for run in self._runs:
            position = self._respond(run, self.position)
            if position is None:  # the new offers send a plant water that it cannot cope with
                self.position, self.offers = before
                self._barred |= {self._key(probe) for probe in probes}
                return
            self.position = position
            if probe := by_plant.get(run[-1]):
                if self._opposed(probe):
                    self._reverse(probe)
                else:
                    self._offer(probe, before[0][probe.plant].release_m3s[probe.step])

    def _best_probe(self, plant: str) -> Probe | None:
        broker, position, held = self._broker, self.position, self.position[plant]
        bid, lower = self.bid(plant), self._pairs[plant]
        probes = broker.probes(plant, held, bid, self._bands)
        cascade = Cascade(broker, self._run_of[lower], self.bid(self._run_of[lower][-1]))
        bids = cascade.bids(position, self._bands.release, lower)
        before, best = self._payer_net(plant, position, cascade), None
        for step, way in zip(*np.nonzero(np.isfinite(probes.loss)), strict=True):
            sent = {**position, plant: Proposal(held.water, probes.release_m3s[step, way])}
            after = cascade.follow(sent, lower, bids, self._bands)
            if after is None:
                continue
            loss = max(float(probes.loss[step, way]), 0.0)
            gain = self._payer_net(plant, after, cascade) - before - loss
            probe = Probe(plant, int(step), 1 - 2 * int(way), loss, gain)
            if gain > (best.gain if best else 0) + self._broker.negligible and self._allowed(probe):
                best = probe
        return best

    def _allowed(self, probe: Probe) -> bool:
        """Whether a probe has not failed before, and both owners would take its offer."""
        if self._key(probe) in self._barred:
            return False
        broker, offer = self._broker, self._as_offer(probe, 0.0)
        seller, buyer = (broker.river.owner[n] for n in (probe.plant, self._pairs[probe.plant]))
        share = offer.amounts[0] - probe.loss
        return broker.accepts(seller, share) and broker.accepts(buyer, probe.gain - share)

    def _offer(self, probe: Probe, base_m3s: float) -> None:
        """Add an offer, and halve its gain until the answer to it costs the payer nothing."""
        plant, offer = probe.plant, self._as_offer(probe, base_m3s)
        without = self._payer_net_after(plant, self.position)
        for _ in range(MOST_HALVINGS):
            self.offers.append(offer)
            position = self._broker.respond(self._run_of[plant], self.position, self.bid(plant))
            if (
                position
                and self._payer_net_after(plant, position) >= without - self._broker.negligible
            ):
                self.position = position
                return
            self.offers.pop()
            offer = priced(offer._replace(gain=offer.gain / 2), self._broker)
        self._barred.add(self._key(probe))

    def _reverse(self, probe: Probe) -> None:
        """Halve the latest opposed offer until that step's release moves, or delete it."""
        plant, broker = probe.plant, self._broker
        for halvings in range(1, MOST_HALVINGS + 1):
            if not (opposed := self._opposed(probe)):
                return
            place, offer = self.offers.index(opposed[-1]), opposed[-1]
            release_m3s = self.position[plant].release_m3s[probe.step]
            if (
                steps_moved(offer, release_m3s, broker.flow_steps_m3s[offer.plant]) <= 1
                or halvings == MOST_HALVINGS
            ):
                del self.offers[place]
            else:
                self.offers[place] = priced(offer._replace(gain=offer.gain / 2), broker)
            position = broker.respond(self._run_of[plant], self.position, self.bid(plant))
            self.position = position or self.position
            if self.position[plant].release_m3s[probe.step] != release_m3s:
                return

    def _opposed(self, probe: Probe) -> list[Offer]:
        against = (probe.plant, probe.step, -probe.direction)
        return [offer for offer in self.offers if offer[:3] == against]

    def _respond(self, run: list[str], position: Position) -> Position | None:
        """Let a run replan, if its water has changed."""
        broker = self._broker
        if all(broker.water(name, position).equals(position[name].water) for name in run):
            return position
        return broker.respond(run, position, self.bid(run[-1]))

    def _payer_net_after(self, plant: str, position: Position) -> float:
        """Return the payer's net once it has replanned; ``-inf`` if it cannot cope."""
        run = self._run_of[self._pairs[plant]]
        after = self._respond(run, position)
        cascade = Cascade(self._broker, run, self.bid(run[-1]))
        return self._payer_net(plant, after, cascade) if after else -inf

    def _payer_net(self, plant: str, position: Position, payer: Cascade) -> float:
        """Return the payer's reported gain over going alone, plus receipts, less what it pays."""
        broker, bid = self._broker, self.bid(plant)
        own = {name: position[name] for name in payer.plants}
        paid = bid.paid(position[plant].release_m3s).sum() if bid else 0.0
        return fsum(broker.gains(broker.position, own).values()) + payer.receipts(position) - paid

    def _as_offer(self, probe: Probe, base_m3s: float) -> Offer:
        plant, step, direction, loss, gain = probe
        return priced(Offer(plant, step, direction, float(base_m3s), loss, gain, ()), self._broker)

    def _key(self, probe: Probe) -> tuple[str, int, int, float]:
        return *probe[:3], self.position[probe.plant].release_m3s[probe.step]

    def bid(self, plant: str) -> Bid | None:
        """Return what the offers to one plant add up to."""
        own = tuple(offer for offer in self.offers if offer.plant == plant)
        if self._bids.get(plant, ((), None))[0] != own:
            broker = self._broker
            bid = bid_of(own, plant, broker.river.steps, broker.flow_steps_m3s[plant])
            self._bids[plant] = own, bid
        return self._bids[plant][1] if own else None
