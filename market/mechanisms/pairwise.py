"""The `pairwise` mechanism of Beevers (2015), sections 2.4 and 2.5.

A pair is a plant and the next one down, where their owners differ. In each round the upper plant
probes every step one grid step up and down, at a loss L. The lower one prices each probe's water,
at a gain D. The probe with the largest G = D − L becomes a standing offer, and all plants replan
from upstream down. docs/explanation/method.md lists what is settled here that the dissertation
leaves open.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import fsum, inf

import numpy as np

from tailrace.agents.dp.dynamic_program import Bands
from tailrace.agents.messages import Bid, Position, Proposal
from tailrace.agents.search.cascade import Cascade
from tailrace.core.errors import InputError
from tailrace.market.broker import MECHANISMS, Broker
from tailrace.market.contracts.standing_offers import bid_of, priced, steps_moved
from tailrace.market.rounds import Offer, Probe, Round
from tailrace.river.network import River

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
        _check_pairs(broker.river)
        book = _OfferBook(broker, Bands(self.release_band, self.volume_band))
        alone = broker.position
        best_gain = 0.0
        idle_rounds = 0
        while idle_rounds < self.idle_rounds:
            probes = book.best_probes()
            if not probes:
                return
            book.act_on(probes)
            gain = fsum(broker.gains(alone, book.position).values())
            stands = gain > best_gain + broker.negligible
            if stands:
                best_gain = gain
                idle_rounds = 0
            else:
                idle_rounds += 1
            bids = {name: book.bid(name) for name in alone}
            yield Round(book.position, stands, tuple(book.offers), probes=tuple(probes), bids=bids)


def _check_pairs(river: River) -> None:
    """Refuse a river on which a deal is not between a plant and the next one down."""
    for name in river.order:
        below = river.below[name]
        fault = None
        if name in river.intake:
            fault = f"is a further outlet of {river.intake[name]!r}"
        elif river.is_shared(name):
            fault = "has shares"
        elif name in river.pump_m3s and below and river.owner[below] != river.owner[name]:
            fault = "pumps from another owner's reservoir"
        if fault:
            raise InputError(
                f"`mechanism`: pairwise trades one release between two owners at a time, but plant "
                f"{name!r} {fault}. Use chain or prices."
            )


class _OfferBook:
    """The standing offers in force, and the schedules that answer them.

    In each pair, the *seller* is the last plant of one owner's segment, and the *buyer* is the
    segment that it releases to.
    """

    def __init__(self, broker: Broker, bands: Bands) -> None:
        self.position = broker.position
        self.offers: list[Offer] = []
        self._broker = broker
        self._bands = bands
        self._failed_probes: set[tuple[str, int, int, float]] = set()
        self._cached_bids: dict[str, tuple[tuple[Offer, ...], Bid | None]] = {}
        river = broker.river
        self._segments = river.segments()
        self._segment_of = {name: segment for segment in self._segments for name in segment}
        self._below_seller: dict[str, str] = {}
        for segment in self._segments:
            seller = segment[-1]
            below = river.below[seller]
            if below and broker.stores[seller]:
                owners = {river.owner[seller], river.owner[below]}
                if owners.isdisjoint(broker.outsiders):
                    self._below_seller[seller] = below

    def bid(self, plant: str) -> Bid | None:
        """Return what the offers to one plant add up to."""
        offers = tuple(offer for offer in self.offers if offer.plant == plant)
        cached_offers, bid = self._cached_bids.get(plant, ((), None))
        if offers != cached_offers:
            broker = self._broker
            bid = bid_of(offers, plant, broker.river.steps, broker.flow_steps_m3s[plant])
            self._cached_bids[plant] = offers, bid
        return bid if offers else None

    # Finding probes.

    def best_probes(self) -> list[Probe]:
        """Return the best probe of each pair that has one with a gain."""
        probes = [self._best_probe(seller) for seller in self._below_seller]
        return [probe for probe in probes if probe]

    def _best_probe(self, seller: str) -> Probe | None:
        broker, position = self._broker, self.position
        held = position[seller]
        below = self._below_seller[seller]
        probes = broker.probes(seller, held, self.bid(seller), self._bands)
        buyer = self._buyer(seller)
        bids = buyer.bids(position, self._bands.release, below)
        net_before = self._buyer_net(seller, buyer, position)
        best = None
        for step, column in zip(*np.nonzero(np.isfinite(probes.loss)), strict=True):
            probed = {**position, seller: Proposal(held.water, probes.release_m3s[step, column])}
            after = buyer.follow(probed, below, bids, self._bands)
            if after is None:
                continue
            loss = max(float(probes.loss[step, column]), 0.0)
            gain = self._buyer_net(seller, buyer, after) - net_before - loss
            probe = Probe(seller, int(step), 1 if column == 0 else -1, loss, gain)
            to_beat = best.gain if best else 0
            if gain > to_beat + broker.negligible and self._is_acceptable(probe):
                best = probe
        return best

    def _is_acceptable(self, probe: Probe) -> bool:
        """Return whether a probe has not failed before, and both owners would take its offer."""
        if self._key(probe) in self._failed_probes:
            return False
        broker = self._broker
        selling_owner = broker.river.owner[probe.plant]
        buying_owner = broker.river.owner[self._below_seller[probe.plant]]
        sellers_gain = self._offer_for(probe, 0.0).amounts[0] - probe.loss
        buyers_gain = probe.gain - sellers_gain
        return broker.accepts(selling_owner, sellers_gain) and broker.accepts(
            buying_owner, buyers_gain
        )

    def _key(self, probe: Probe) -> tuple[str, int, int, float]:
        """Identify a probe by its place, its direction and the release that it starts from."""
        release_m3s = self.position[probe.plant].release_m3s[probe.step]
        return probe.plant, probe.step, probe.direction, release_m3s

    # Changing the offers.

    def act_on(self, probes: list[Probe]) -> None:
        """Make or cut an offer for each probe, and let all replan from upstream down.

        If that leaves a plant with no feasible schedule, everything is undone.
        """
        by_seller = {probe.plant: probe for probe in probes}
        position_before = self.position
        offers_before = list(self.offers)
        for segment in self._segments:
            position = self._respond_to_water(segment, self.position)
            if position is None:
                self.position, self.offers = position_before, offers_before
                self._failed_probes |= {self._key(probe) for probe in probes}
                return
            self.position = position
            probe = by_seller.get(segment[-1])
            if probe is None:
                continue
            if self._opposed_offers(probe):
                self._cut_opposed_offer(probe)
            else:
                self._add_offer(probe, position_before[probe.plant].release_m3s[probe.step])

    def _add_offer(self, probe: Probe, base_m3s: float) -> None:
        """Add an offer, and halve its gain until the seller's answer costs the buyer nothing."""
        seller = probe.plant
        offer = self._offer_for(probe, base_m3s)
        least_net = (
            self._buyer_net_after_replanning(seller, self.position) - self._broker.negligible
        )
        for _ in range(MOST_HALVINGS):
            self.offers.append(offer)
            position = self._respond_to_offers(seller)
            if position and self._buyer_net_after_replanning(seller, position) >= least_net:
                self.position = position
                return
            self.offers.pop()
            offer = self._halved(offer)
        self._failed_probes.add(self._key(probe))

    def _cut_opposed_offer(self, probe: Probe) -> None:
        """Halve the latest offer against a probe until that step's release moves, or delete it."""
        seller = probe.plant
        step_m3s = self._broker.flow_steps_m3s[seller]
        for halvings in range(1, MOST_HALVINGS + 1):
            opposed = self._opposed_offers(probe)
            if not opposed:
                return
            offer = opposed[-1]
            index = self.offers.index(offer)
            release_m3s = self.position[seller].release_m3s[probe.step]
            if steps_moved(offer, release_m3s, step_m3s) <= 1 or halvings == MOST_HALVINGS:
                del self.offers[index]
            else:
                self.offers[index] = self._halved(offer)
            self.position = self._respond_to_offers(seller) or self.position
            if self.position[seller].release_m3s[probe.step] != release_m3s:
                return

    def _opposed_offers(self, probe: Probe) -> list[Offer]:
        """Return the offers that pay for moving the same release in the other direction."""
        opposite = (probe.plant, probe.step, -probe.direction)
        return [each for each in self.offers if (each.plant, each.step, each.direction) == opposite]

    def _offer_for(self, probe: Probe, base_m3s: float) -> Offer:
        plant, step, direction, loss, gain = probe
        return priced(Offer(plant, step, direction, float(base_m3s), loss, gain, ()), self._broker)

    def _halved(self, offer: Offer) -> Offer:
        return priced(offer._replace(gain=offer.gain / 2), self._broker)

    # Asking for the owners' answers.

    def _respond_to_offers(self, seller: str) -> Position | None:
        return self._broker.respond(self._segment_of[seller], self.position, self.bid(seller))

    def _respond_to_water(self, segment: list[str], position: Position) -> Position | None:
        """Let a segment replan if its water has changed. Returns None if it has no plan."""
        if not self._broker.water_changed(segment, position):
            return position
        return self._broker.respond(segment, position, self.bid(segment[-1]))

    def _buyer(self, seller: str) -> Cascade:
        """Return the segment below a seller, with the offers that it holds in its turn."""
        segment = self._segment_of[self._below_seller[seller]]
        return Cascade(self._broker, segment, self.bid(segment[-1]))

    def _buyer_net(self, seller: str, buyer: Cascade, position: Position) -> float:
        """Return the buyer's reported gain over going alone, plus receipts, less what it pays."""
        broker = self._broker
        own = {name: position[name] for name in buyer.plants}
        gain = fsum(broker.gains(broker.position, own).values())
        bid = self.bid(seller)
        paid = bid.paid(position[seller].release_m3s).sum() if bid else 0.0
        return gain + buyer.receipts(position) - paid

    def _buyer_net_after_replanning(self, seller: str, position: Position) -> float:
        """Return the buyer's net once it has replanned, or ``-inf`` if it has no feasible plan."""
        buyer = self._buyer(seller)
        after = self._respond_to_water(buyer.plants, position)
        return self._buyer_net(seller, buyer, after) if after else -inf
