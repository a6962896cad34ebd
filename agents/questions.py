"""What the broker can ask of an owner. One message may hold any number of questions.

Like the answers in `messages`, they are plain values, so an owner can be in another process.

A *segment* is a list of one owner's neighbouring plants, from upstream down. A bid is for the last
plant's release. Where water leaves it by several outlets, a `Mandate` has the terms of each.
"""

from collections.abc import Mapping
from typing import NamedTuple

from tailrace.agents.dp.dynamic_program import FREE, Bands
from tailrace.agents.messages import Bid, Mandate, Position, Proposal, Terms, WaterPrice
from tailrace.core.arrays import Ints
from tailrace.river.routing import Water


class Introduce(NamedTuple):
    """Do you take part, and which of your plants have storage? Answer: an `Introduction`."""


class ProposeSchedule(NamedTuple):
    """What would this plant release, for this water and bid?

    With `around`, it may choose only schedules within `bands` of that proposal.
    Answer: a `Proposal`, or None if no schedule is feasible.
    """

    plant: str
    water: Water
    bid: Terms = None
    around: Proposal | None = None
    bands: Bands = FREE


class PlanSegment(NamedTuple):
    """What would the plants of this segment release?

    `position` has the plants that release to the segment. Unless the owner is to plan `afresh`, it
    also has the segment's own proposals, to start from.
    Answer: the segment's `Position`, or a sentence that says why none is feasible.
    """

    segment: list[str]
    position: Position
    bid: Terms
    afresh: bool


class Improve(NamedTuple):
    """Could this segment do better than in `position`, under this bid?

    Answer: its better `Position`, or None.
    """

    segment: list[str]
    position: Position
    bid: Terms


class PriceWater(NamedTuple):
    """What are up to `max_grid_steps` more or less water worth to this plant? Answer: a `Quote`."""

    plant: str
    held: Proposal
    bid: Bid | Mandate | None
    max_grid_steps: int
    bands: Bands


class PriceProbes(NamedTuple):
    """What would one grid step more or less release cost in each step? Answer: `Probes`."""

    plant: str
    held: Proposal
    bid: Bid | None
    bands: Bands


class MeasureRoom(NamedTuple):
    """How much could this plant's pond lend to a pump, or take from it? Answer: `Room`."""

    plant: str
    held: Proposal


class Appraise(NamedTuple):
    """How much more would you earn `after` than `before`? Answer: an `Appraisal`.

    A `final` appraisal is one that money is paid on, so it must use the plants' true curves.
    """

    before: Position
    after: Position
    final: bool


class Reckon(NamedTuple):
    """For your own choice of plan, how much more would you earn `after` than `before`?

    An owner that tries out its plans does not lie to itself. So its behaviour leaves the answer as
    it is, and no payment ever rests on it. Answer: a number.
    """

    before: Position
    after: Position


class ListSchedules(NamedTuple):
    """Which schedules could this plant keep, for each of these waters? Unless `every`, its best.

    Only if it `may_draw` do they pump from the pond below.
    Answer: a `Menu`, or None if they are more than `most` or would take long to find.
    """

    plant: str
    waters: list[Water]
    every: bool
    most: int
    may_draw: bool = False


class AppraiseMenus(NamedTuple):
    """As `Appraise`, for many positions. Each has one of the `rows` of each plant's latest menu.

    Answer: an array.
    """

    before: Position
    rows: dict[str, Ints]


class ReckonMenus(NamedTuple):
    """As `Reckon`, for positions as in `AppraiseMenus`, over the first of them."""

    rows: dict[str, Ints]


class PassOn(NamedTuple):
    """What would leave this plant if it held nothing back? Answer: a `Proposal` with no id."""

    plant: str
    water: Water


class Consent(NamedTuple):
    """Do you agree to a deal that leaves you this gain? Answer: True or False."""

    gain: float


class WantsQuotes(NamedTuple):
    """Do you want quotes from below before you announce how you go alone? Answer: True or False."""


class Reconsider(NamedTuple):
    """Knowing what each exit's release is worth below, might this segment go alone differently?

    Answer: its other `Position`, or None.
    """

    segment: list[str]
    position: Position
    worth_below: Mapping[str, Bid | WaterPrice]


class Prefer(NamedTuple):
    """Would you rather announce `after` than `before`, given what that gains the other owners?

    Answer: True or False.
    """

    before: Position
    after: Position
    others_gain: float


class GoAlone(NamedTuple):
    """This segment has chosen how to go alone. There is no answer.

    `apart` has the plan that the segment first made, and the plants that release to it. The plan
    that it chose gains the owner `gain` more.
    """

    segment: list[str]
    apart: Position
    gain: float


class Announce(NamedTuple):
    """This proposal and this bid now stand for the plant. There is no answer."""

    plant: str
    proposal: Proposal
    bid: Bid | None


Question = (
    Introduce
    | ProposeSchedule
    | PlanSegment
    | Improve
    | PriceWater
    | PriceProbes
    | MeasureRoom
    | Appraise
    | Reckon
    | ListSchedules
    | AppraiseMenus
    | ReckonMenus
    | PassOn
    | Consent
    | WantsQuotes
    | Reconsider
    | Prefer
    | GoAlone
    | Announce
)
