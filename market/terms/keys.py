"""The keys of standing terms, and the checks on them. See docs/reference/standing-terms.md."""

import re
from collections.abc import Iterator
from datetime import date
from math import inf
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from tailrace.river.case.calendar.limit_keys import InPeriod
from tailrace.river.case.dates import as_day, as_moment, as_zone_name
from tailrace.river.case.fields import Table, key
from tailrace.river.case.value_types import Amount, Count, Name, Number, Positive, Text

FORMAT = 1
MAX_TRAVEL_HOURS = 720
MAX_ROWS = 100  # of prices, of references and of limits, on one release
PAYMENT_DAYS = 30
MAX_PAYMENT_DAYS = 730
LIMITS = ("cap", "floor", "ramp")

_Day = Annotated[date, BeforeValidator(lambda value: as_moment(as_day(value)).date())]


def _without_days(value: Any) -> Any:
    """Accept ``30 days`` as 30."""
    written = re.fullmatch(r"\s*(\d+)\s*(days?|d)?\s*", value) if isinstance(value, str) else None
    return int(written[1]) if written else value


class PriceBand(InPeriod):
    """The price of the release from the band before in its period, and up to a flow.

    Where two periods overlap, both are paid.
    """

    up_to: Positive | None = key("Where the band ends", "m³/s", absent="the last band has no end")
    kwh_per_m3: Number = key(
        "Each m³ in the band is paid as this much energy at the index", "kWh/m³"
    )


class ReferenceFlow(InPeriod):
    """One period of an agreed reference profile. Where two overlap, the later one counts."""

    flow: Amount = key("What the price would pay on this flow is deducted", "m³/s")


class AgreedLimit(InPeriod):
    """What the seller promises of its release in a period. Where two overlap, both hold."""

    cap: Amount | None = key("Most release", "m³/s", default=None)
    floor: Amount | None = key("Least release", "m³/s", default=None)
    ramp: Amount | None = key("Largest change of release", "m³/s per hour", default=None)

    def check(self) -> None:
        super().check()
        if all(getattr(self, name) is None for name in LIMITS):
            raise ValueError("it limits nothing. Add a cap, a floor or a ramp.")
        if self.cap is not None and (self.floor or 0) > self.cap:
            raise ValueError(
                f"floor is {self.floor:g} m³/s, above the cap of {self.cap:g}. Swap them."
            )


class ReleaseTerms(Table):
    """The terms on one plant's release, which is its turbine flow plus spill."""

    plant: Name = key("The plant whose release is metered")
    seller: Name = key("The owner who runs it")
    buyer: Name = key("The owner or shareholder below who pays for the release")
    meter: Name | None = key(
        "The meter that counts; `tailrace settle` looks for a column of this name",
        absent="the plant's name",
    )
    tolerance: Amount = key("A limit is not broken by this much or less", "m³/s", default=0.0)
    yearly_fee: Number = key(
        "From buyer to seller, or the other way if negative. It accrues by the hour",
        "money",
        default=0.0,
    )
    travel_hours: Amount = key(
        "A release is priced at the index this much later, when it arrives", "h", default=0.0
    )
    reference_flow: Amount | None = key(
        "What the price would pay on this flow is deducted, outside the periods of `references`",
        "m³/s",
        absent="the natural inflow",
    )
    breach_charge: Amount | None = key(
        "What the seller pays for water beyond a limit", "per m³", absent="needed with limits"
    )
    prices: tuple[PriceBand, ...] = key(
        "One [[releases.prices]] table for each band, from the lowest flow up in each period",
        default=(),
        absent="no price",
    )
    references: tuple[ReferenceFlow, ...] = key(
        "One [[releases.references]] table for each period of a reference profile",
        default=(),
        absent="`reference_flow` holds throughout",
    )
    limits: tuple[AgreedLimit, ...] = key(
        "One [[releases.limits]] table for each period", default=(), absent="none"
    )

    @property
    def bands_m3s(self) -> tuple[tuple[float, float], ...]:
        """The flows at which each of the `prices` begins and ends."""
        return tuple(
            ((lower and lower.up_to) or 0.0, band.up_to or inf)
            for lower, band in zip(self._lower_bands(), self.prices, strict=True)
        )

    @property
    def periodic_rows(self) -> tuple[InPeriod, ...]:
        """Its prices, references and limits, each of which may hold only at some times."""
        return (*self.prices, *self.references, *self.limits)

    def _lower_bands(self) -> Iterator[PriceBand | None]:
        """Yield, for each of the `prices`, the band before it in its period."""
        periods = [band.period for band in self.prices]
        for number, period in enumerate(periods):
            earlier = [each for each in range(number) if periods[each] == period]
            yield self.prices[earlier[-1]] if earlier else None

    def check(self) -> None:
        if self.seller == self.buyer:
            raise ValueError(f"{self.seller!r} is both seller and buyer. Name two owners.")
        if self.limits and self.breach_charge is None:
            raise ValueError("it has limits, but no breach_charge. Add one, per m³.")
        if self.travel_hours > MAX_TRAVEL_HOURS:
            raise ValueError(
                f"travel_hours is {self.travel_hours:g}. Give {MAX_TRAVEL_HOURS} hours or fewer."
            )
        rows = max(len(self.prices), len(self.references), len(self.limits))
        if rows > MAX_ROWS:
            raise ValueError(
                f"it has {rows:,} prices, references or limits. Give {MAX_ROWS} or fewer of each."
            )
        if self.references and not self.prices:
            raise ValueError(
                "it has references, but no prices. Add some, or remove the references."
            )
        bands = zip(self._lower_bands(), self.prices, strict=True)
        for number, (low, high) in enumerate(bands, start=1):
            if low is None:
                continue
            if low.up_to is None or (high.up_to is not None and high.up_to <= low.up_to):
                raise ValueError(
                    f"price number {number} does not lie above the one before it. List the bands "
                    "of a period from the lowest flow up, and give up_to in all but the last."
                )
            if high.kwh_per_m3 > low.kwh_per_m3:
                raise ValueError(
                    f"price number {number} rises from {low.kwh_per_m3:g} to {high.kwh_per_m3:g} "
                    "kWh/m³, which would reward surges. Let the price stay or fall with the flow."
                )


class ShareholderFee(Table):
    """A fee between a plant's operator and one who has a share in it. No meter changes it."""

    plant: Name = key("The shared plant")
    operator: Name = key("The owner who runs it")
    shareholder: Name = key("Another owner who gets a part of its revenue")
    yearly_fee: Number = key(
        "From shareholder to operator, or the other way if negative. It accrues by the hour",
        "money",
    )

    def check(self) -> None:
        if self.operator == self.shareholder:
            raise ValueError(
                f"{self.operator!r} is both operator and shareholder. Name two owners."
            )

    @property
    def seller(self) -> str:
        """Who gets a positive fee."""
        return self.operator

    @property
    def buyer(self) -> str:
        """Who pays a positive fee."""
        return self.shareholder


FeeClause = ReleaseTerms | ShareholderFee
"""Whatever has a `plant`, and a `yearly_fee` from a `buyer` to a `seller`."""


class TermsKeys(Table):
    """The top table of a terms file. `StandingTerms` adds what a program can do with it."""

    format: Literal[1] = key("Version of the terms format", default=FORMAT)
    name: Text = key("A title", default="", absent="none")
    currency: Text = key("Of the fee, the charge and the index", default="", absent="the case's")
    first_day: _Day | None = key("The terms hold from the start of this day", absent="always")
    last_day: _Day | None = key("They hold to the end of this day", absent="until notice")
    notice: Name | None = key("For ending them early, in words: `3 months`", absent="none agreed")
    timezone: Annotated[Name, AfterValidator(as_zone_name)] | None = key(
        "Of days and hours: `Europe/Oslo`, `UTC+1`", absent="the case's, or the meter's"
    )
    metering_minutes: Positive | None = key(
        "Prices and limits apply to the mean release over each such period",
        "min",
        absent="the case's step, or the meter's",
    )
    price_index: Name | None = key(
        "The published price that is meant, in words", absent="the spot price"
    )
    negative_prices: Literal["zero", "paid"] = key(
        "`zero`: a negative index counts as 0. `paid`: it counts as it is", default="zero"
    )
    payment_days: Annotated[Count, BeforeValidator(_without_days)] = key(
        "A balance is due this many days after its statement is issued", default=PAYMENT_DAYS
    )
    releases: tuple[ReleaseTerms, ...] = key("One [[releases]] table for each metered plant")
    shareholders: tuple[ShareholderFee, ...] = key(
        "One [[shareholders]] table for each fee between a plant's operator and a shareholder",
        default=(),
        absent="none",
    )

    def check(self) -> None:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError("last_day is before first_day. Swap them.")
        minutes = self.metering_minutes
        if minutes and (minutes < 1 or 1440 % minutes):
            raise ValueError(f"metering_minutes: {minutes:g} does not divide a day. Use 15 or 60.")
        if self.payment_days > MAX_PAYMENT_DAYS:
            raise ValueError(
                f"payment_days is {self.payment_days:,}. Give {MAX_PAYMENT_DAYS} days or fewer."
            )
        plants = [release.plant for release in self.releases]
        if not plants:
            raise ValueError("releases: there are none. Add a [[releases]] table.")
        twice = next((name for name in plants if plants.count(name) > 1), None)
        if twice:
            raise ValueError(f"releases: two are of plant {twice!r}. Merge them into one.")
