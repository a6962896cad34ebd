"""How an owner speaks to the broker: truthfully, with a lie or a threat, or not at all.

A behaviour has one method, ``report(change)``. Given what a deal would truly add to the owner's
revenue, it returns what the owner says. It may also have any of these:

``accepts(gain)``
    Returns whether the owner agrees to a deal that leaves it this gain.
``takes_part = False``
    The owner stays out of the negotiation.
``declares(site)``
    Returns the plant that the owner pretends to have. Its quotes, plans and appraisals then all
    tell the same lie.
``spite``
    If it is above 0, the owner announces a threat.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from tailrace.core.arrays import Floats
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.core.plugin_errors import (
    PluginError,
    class_of,
    is_finite_number,
    name_of,
    plugin_errors,
)
from tailrace.core.plugin_loading import Registry, find, parameters_of
from tailrace.core.plugin_parameters import declared
from tailrace.river.reservoir import Reservoir
from tailrace.river.site import Site


class Behaviour(Protocol):
    """An owner's way of reporting."""

    def report(self, change: float) -> float:
        """Return what the owner says of a true change in its revenue; a loss is negative."""


BEHAVIOURS: Registry[Behaviour] = Registry("behaviour", "report", "tailrace.behaviours")


# The built-in behaviours.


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
            factor = getattr(self, name)
            if factor <= 0:
                raise ValueError(f"{name} is {factor:g}. Use a number above 0; 1 is the truth.")

    def declares(self, site: Site) -> Site:
        reservoir = site.reservoir
        if site.stores and self.pond != 1:
            reservoir = _scaled_reservoir(site, self.pond)
        # More power from each m³ earns just what higher prices would, so the prices are scaled.
        return replace(
            site,
            start_cost=self.start_cost * site.start_cost,
            energy_price=self.efficiency * site.energy_price,
            regulation_price=self.efficiency * site.regulation_price,
            transit_value=self.efficiency * site.transit_value,
            reservoir=reservoir,
        )


def _scaled_reservoir(site: Site, factor: float) -> Reservoir:
    """Scale the room on either side of an even path from the initial to the final volume.

    The limits on the final volume stay as they are.
    """
    end_m3 = site.end.target_m3
    if end_m3 is None:
        end_m3 = max(site.initial_m3, site.volume.floor[-1])
    path_m3 = np.linspace(site.initial_m3, end_m3, site.steps + 1)[1:]
    path_m3 = path_m3.clip(site.volume.low, site.volume.high)

    def scaled(limit_m3: Floats) -> Floats:
        scaled_m3 = path_m3 + factor * (limit_m3 - path_m3)
        scaled_m3[-1] = limit_m3[-1]
        return scaled_m3

    reservoir = site.reservoir
    return replace(
        reservoir,
        min_m3=scaled(reservoir.min_m3),
        max_m3=scaled(reservoir.max_m3),
        floor_m3=scaled(reservoir.floor_m3),
        ceiling_m3=scaled(reservoir.ceiling_m3),
    )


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


# Asking a behaviour. These supply the defaults of its optional parts, and check its answers.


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
    """Return the plant that an owner pretends to have, which is usually the true one."""
    with plugin_errors(behaviour):
        pretended = behaviour.declares(site) if hasattr(behaviour, "declares") else site
    if not isinstance(pretended, Site):
        raise PluginError(
            f"The behaviour {name_of(behaviour)!r} declared {pretended!r} for plant "
            f"{site.name!r}. Return the site that it is given, or a changed copy."
        )
    return pretended


def spite_of(behaviour: Behaviour) -> float:
    """Return how much revenue an owner would give up, going alone, to cost those below it 1."""
    spite = getattr(behaviour, "spite", 0.0)
    if not is_finite_number(spite) or spite < 0:
        raise PluginError(
            f"The behaviour {name_of(behaviour)!r} has a spite of {spite!r}. Use 0 or more."
        )
    return float(spite)


def reports_truly(behaviour: Behaviour) -> bool:
    """Return whether an owner is known to report every change in revenue as it is."""
    while isinstance(behaviour, Curbed):
        behaviour = behaviour.behaviour
    return type(behaviour).report is Truthful.report


def is_candid(behaviour: Behaviour) -> bool:
    """Return whether an owner plans with its true plants, and for its own revenue."""
    if spite_of(behaviour):
        return False
    while isinstance(behaviour, Curbed):
        behaviour = behaviour.behaviour
    return not hasattr(behaviour, "declares")


# Changing a behaviour.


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


def staying_out(behaviour: Behaviour) -> Behaviour:
    """Return an owner's behaviour outside a coalition. It keeps any lie or threat."""
    if type(behaviour) is Truthful:
        return StayOut()
    return Curbed(behaviour, spite_of(behaviour), takes_part=False)


def without_threat(behaviour: Behaviour) -> Behaviour:
    """Return the same behaviour, but going alone on the schedule that earns the owner most."""
    if not spite_of(behaviour):
        return behaviour
    return Curbed(behaviour, spite=0.0, takes_part=takes_part(behaviour))


# Labels: a behaviour's name and its parameters, as in "shade 1.2" or "declare pond=0.5".


def has_values(spec: Any) -> bool:
    """Return whether this is a behaviour's name with values after it."""
    words = spec.split() if isinstance(spec, str) else []
    return len(words) > 1 and words[0] in BEHAVIOURS.names()


def behaviour_from(spec: Any) -> Behaviour:
    """Load a behaviour from its label, or from anything else that names a plug-in."""
    if spec == "declare":
        advice = 'With no factor, declare is the truth. Add one, as in "declare pond=0.5".'
        warnings.warn(advice, TailraceWarning, stacklevel=2)
    if not has_values(spec):
        return BEHAVIOURS.load(spec)
    name, *values = spec.split()
    known = list(declared(class_of(find(name, BEHAVIOURS)[1])))
    if len(known) == len(values) == 1 and "=" not in values[0]:
        values = [f"{known[0]}={values[0]}"]
    if not all("=" in value for value in values):
        advice = f"Write each as NAME=VALUE, with {', '.join(known)}." if known else "It has none."
        raise InputError(f"The behaviour {spec!r}: its parameters are not understood. {advice}")
    return BEHAVIOURS.load(name, dict(value.split("=", 1) for value in values))


def label_of(behaviour: Behaviour) -> str:
    """Return the label from which `behaviour_from` would load this behaviour."""
    given = parameters_of(behaviour)
    defaults = parameters_of(class_of(behaviour))
    words = [name_of(behaviour)]
    for name, value in given.items():
        text = f"{value:g}" if isinstance(value, float) else str(value)
        if len(given) == 1:
            words.append(text)
        elif value != defaults.get(name):
            words.append(f"{name}={text}")
    return " ".join(words)
