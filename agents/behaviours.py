"""How an owner speaks to the broker.

A behaviour has one method, ``report(change)``: given what a deal would truly add to the owner's
revenue, it returns what the owner says. It may also have ``accepts(gain)``, which can refuse a deal
for the gain that it leaves the owner, and ``takes_part = False``. With ``declares(site)`` the owner
negotiates as the plant that this returns, and with a ``spite`` above 0 it announces a threat.
"""

from dataclasses import dataclass
from typing import Protocol

from tailrace.agents.declared_plant import scaled_site
from tailrace.core.plugin_errors import PluginError, is_finite_number, name_of, plugin_errors
from tailrace.core.plugin_loading import Registry
from tailrace.river.site import Site


class Behaviour(Protocol):
    """An owner's way of reporting."""

    def report(self, change: float) -> float:
        """Return what the owner says of a true change in its revenue; a loss is negative."""


BEHAVIOURS: Registry[Behaviour] = Registry("behaviour", "report", "tailrace.behaviours")


def reported(behaviour: Behaviour, owner: str, change: float) -> float:
    """Ask a behaviour what it says of a true change, and refuse anything but a finite number."""
    if type(behaviour) is Truthful:
        return change
    with plugin_errors(behaviour):
        said = behaviour.report(change)
    if not is_finite_number(said):
        raise PluginError(
            f"The behaviour {name_of(behaviour)!r} of {owner!r} reported {said!r} for a change of "
            f"{change:,.2f}. Its report must be a finite number."
        )
    return float(said)


def accepts(behaviour: Behaviour, gain: float) -> bool:
    """Return whether an owner agrees to a deal that, by its report, leaves it this gain."""
    with plugin_errors(behaviour):
        return not hasattr(behaviour, "accepts") or bool(behaviour.accepts(gain))


def takes_part(behaviour: Behaviour) -> bool:
    """Return whether an owner negotiates at all."""
    return bool(getattr(behaviour, "takes_part", True))


def declared_site(behaviour: Behaviour, site: Site) -> Site:
    """Return the plant that an owner negotiates as."""
    with plugin_errors(behaviour):
        declared = behaviour.declares(site) if hasattr(behaviour, "declares") else site
    if not isinstance(declared, Site):
        raise PluginError(
            f"The behaviour {name_of(behaviour)!r} declared {declared!r} for plant "
            f"{site.name!r}. Return the site that it is given, or a changed copy."
        )
    return declared


def spite_of(behaviour: Behaviour) -> float:
    """Return what an owner would give up, going alone, for each 1 that those below lose by it."""
    spite = getattr(behaviour, "spite", 0.0)
    if not is_finite_number(spite) or spite < 0:
        raise PluginError(
            f"The behaviour {name_of(behaviour)!r} has a spite of {spite!r}. Use 0 or more."
        )
    return float(spite)


def is_candid(behaviour: Behaviour) -> bool:
    """Return whether an owner plans with its true plants, and for its own revenue."""
    threatens = spite_of(behaviour)
    while isinstance(behaviour, Curbed):
        behaviour = behaviour.behaviour
    return not threatens and not hasattr(behaviour, "declares")


def staying_out(behaviour: Behaviour) -> Behaviour:
    """Return an owner's behaviour outside a coalition. Its story about itself stays the same."""
    return (
        StayOut() if type(behaviour) is Truthful else Curbed(behaviour, spite_of(behaviour), False)
    )


def without_threat(behaviour: Behaviour) -> Behaviour:
    """Return a behaviour that is held to its selfish schedule."""
    return Curbed(behaviour, 0.0, takes_part(behaviour)) if spite_of(behaviour) else behaviour


@dataclass(frozen=True)
class Curbed:
    """Another behaviour, with its threat or its part in the negotiation taken away."""

    behaviour: Behaviour
    spite: float
    takes_part: bool

    def report(self, change: float) -> float:
        with plugin_errors(self.behaviour):
            return self.behaviour.report(change)

    def accepts(self, gain: float) -> bool:
        return accepts(self.behaviour, gain)

    def declares(self, site: Site) -> Site:
        return declared_site(self.behaviour, site)


@BEHAVIOURS.register("truthful")
@dataclass(frozen=True)
class Truthful:
    """Report every change in revenue as it is."""

    def report(self, change: float) -> float:
        return change


@dataclass(frozen=True)
class _Liar:
    factor: float = 1.5

    def __post_init__(self) -> None:
        if self.factor < 1:
            raise ValueError(f"factor is {self.factor:g}. Use 1, which is the truth, or more.")


@BEHAVIOURS.register("overstate")
class Overstate(_Liar):
    """Report a loss multiplied by a factor."""

    def report(self, change: float) -> float:
        return change * self.factor if change < 0 else change


@BEHAVIOURS.register("understate")
class Understate(_Liar):
    """Report a gain divided by a factor."""

    def report(self, change: float) -> float:
        return change / self.factor if change > 0 else change


@BEHAVIOURS.register("shade")
class Shade(_Liar):
    """Report a loss multiplied by a factor, and a gain divided by it."""

    def report(self, change: float) -> float:
        return change / self.factor if change > 0 else change * self.factor


@BEHAVIOURS.register("declare")
@dataclass(frozen=True)
class Declare(Truthful):
    """Negotiate as plants whose start costs, efficiency and pond are the true ones times these."""

    start_cost: float = 1.0
    efficiency: float = 1.0
    pond: float = 1.0

    def __post_init__(self) -> None:
        if self.start_cost < 0:
            raise ValueError(f"start_cost is {self.start_cost:g}. Use 0 or more; 1 is the truth.")
        for name in ("efficiency", "pond"):
            if (factor := getattr(self, name)) <= 0:
                raise ValueError(f"{name} is {factor:g}. Use a number above 0; 1 is the truth.")

    def declares(self, site: Site) -> Site:
        return scaled_site(site, self.start_cost, self.efficiency, self.pond)


@BEHAVIOURS.register("threat")
@dataclass(frozen=True)
class Threat(Truthful):
    """Announce the go-alone schedule with the most own revenue, less spite times that below."""

    spite: float = 1.0

    def __post_init__(self) -> None:
        if self.spite < 0:
            raise ValueError(f"spite is {self.spite:g}. Use 0, which is no threat, or more.")


@BEHAVIOURS.register("threshold")
@dataclass(frozen=True)
class Threshold(Truthful):
    """Refuse any deal that changes its plans and leaves it less than a least gain."""

    least_gain: float = 100.0

    def accepts(self, gain: float) -> bool:
        return gain >= self.least_gain


@BEHAVIOURS.register("stay-out")
class StayOut(Truthful):
    """Take no part: plan alone for whatever water comes, and neither pay nor be paid."""

    takes_part = False
