"""A plant's limits in words, and which of them a plan or a request breaks.

Limits on the release are public, as a licence is. A reservoir's figures are its owner's alone, so
a message to anyone else names the limit and the step, and no more.
"""

from collections.abc import Callable, Iterator
from itertools import groupby
from math import fsum

import numpy as np

from tailrace.core.arrays import Flags, Floats
from tailrace.core.errors import InputError
from tailrace.river.site import Limits, Site
from tailrace.scenarios.classroom.class_river import (
    FLOW_TOLERANCE_M3S,
    Delivery,
    Operation,
    StepValues,
)

# The limits, as the pages list them


def release_limits(site: Site, currency: str) -> list[str]:
    """Return a sentence for each limit on a plant's release that does not follow its level."""
    sentences = _bounds("Release", site.release, np.inf, _flow)
    per_m3s = f"{currency} for each m³/s and step"
    sentences += _priced_bounds("A release", site.release, _flow, 1, per_m3s)
    if np.isfinite(site.outlet.ramp_m3s):
        before_m3s = site.release_before_m3s
        start = "" if before_m3s is None else f", starting from {_flow(before_m3s)}"
        sentences.append(
            f"Change the release by at most {_flow(site.outlet.ramp_m3s)} a step{start}."
        )
    return sentences


def reservoir_limits(site: Site, currency: str) -> list[str]:
    """Return a sentence for each limit of a reservoir, other than empty and full."""
    if not site.stores:
        return []

    def fill(volume_m3: float) -> str:
        return fill_in_words(site, volume_m3)

    sentences = _bounds("Keep the reservoir", site.volume, full_m3(site), fill)
    per_point = f"{currency} for each percentage point and step"
    sentences += _priced_bounds("A reservoir", site.volume, fill, full_m3(site) / 100, per_point)
    by_level = site.outlet.by_level
    if by_level:
        for word, flows_m3s in (("least", by_level.min), ("most", by_level.max)):
            if flows_m3s:
                points = zip(flows_m3s, by_level.volume, strict=True)
                listed = ", ".join(f"{_flow(flow)} at {fill(volume)}" for flow, volume in points)
                sentences.append(f"The {word} release follows the level: {listed}.")
    return sentences


def full_m3(site: Site) -> float:
    """Return the volume that the pages call 100 % full."""
    return float(site.volume.high.max())


def fill_in_words(site: Site, volume_m3: float) -> str:
    """Return a volume as "28 % full", with its level if the plant has a level curve."""
    words = f"{round(100 * volume_m3 / (full_m3(site) or 1), 1):zg}\N{NO-BREAK SPACE}% full"
    if site.outlet.level is None:
        return words
    return f"{words} (level {float(site.level_m(np.array(volume_m3))):.2f} m)"


def _bounds(verb: str, limits: Limits, no_limit: float, words: Callable[[float], str]) -> list[str]:
    """Return the sentences about hard limits. A ceiling of `no_limit` or more goes unsaid."""
    least = _by_step(limits.floor, limits.floor > 0, words)
    most = _by_step(limits.ceiling, limits.ceiling < no_limit, words)
    return [
        f"{verb} at {word} {text}." for word, text in (("least", least), ("most", most)) if text
    ]


def _priced_bounds(
    subject: str, limits: Limits, words: Callable[[float], str], amount: float, unit: str
) -> list[str]:
    """Return the sentences about limits that may be broken, with the price of an `amount`."""
    sides = (
        ("under", _by_step(limits.low, limits.low > limits.floor, words), limits.low_price),
        ("over", _by_step(limits.high, limits.high < limits.ceiling, words), limits.high_price),
    )
    return [
        f"{subject} {side} {text} costs {price * amount:,.2f} {unit}."
        for side, text, price in sides
        if text
    ]


def _by_step(values: Floats, applies: Flags, words: Callable[[float], str]) -> str:
    """Return "20 m³/s in steps 1 to 3, and 10 m³/s in step 6", or "" if no step has a limit."""
    texts = [words(value) if applies[step] else "" for step, value in enumerate(values)]
    if len(set(texts)) == 1:
        return texts[0]
    parts = []
    for text, run in groupby(enumerate(texts, 1), key=lambda each: each[1]):
        steps = [step for step, _ in run]
        when = f"step {steps[0]}" if len(steps) == 1 else f"steps {steps[0]} to {steps[-1]}"
        if text:
            parts.append(f"{text} in {when}")
    return ", and ".join(parts)


def _flow(flow_m3s: float) -> str:
    return f"{round(flow_m3s, 3):zg} m³/s"


# The limit that is broken


def check_total_release(site: Site, now: Operation, release_m3s: StepValues) -> None:
    """Refuse releases that would miss the volume at which the reservoir must end."""
    asked_m3s = fsum(release_m3s)
    due_m3s = fsum(now.release_m3s)
    if site.end.target_m3 is not None and abs(asked_m3s - due_m3s) >= FLOW_TOLERANCE_M3S:
        raise InputError(
            f"These releases add up to {asked_m3s:g} m³/s, and must add up to {due_m3s:g} m³/s. "
            "Water can be moved from one step to another, but the reservoir's last level is fixed."
        )


def broken_limit(site: Site, delivery: Delivery, plan_m3s: StepValues, reader: str) -> str:
    """Return a message to the owner `reader` about the first limit that some releases break."""
    is_own = reader == site.owner
    whose = "the" if is_own else f"{site.owner}'s"
    volume_m3 = site.volumes_m3(delivery.water(), np.array(plan_m3s))
    for step in range(site.steps):
        for fault in _release_faults(site, plan_m3s, step):
            return f"In step {step + 1} {whose} release {fault}."
        for fault, figures in _reservoir_faults(site, plan_m3s[step], volume_m3, step):
            advice = figures if is_own else ". Ask for a smaller change"
            return f"In step {step + 1} {whose} reservoir {fault}{advice}."
    plant = "The plant" if is_own else f"{site.owner}'s plant"
    return f"{plant} cannot run these releases within its limits. Try a steadier plan."


def _release_faults(site: Site, plan_m3s: StepValues, step: int) -> Iterator[str]:
    flow_m3s = plan_m3s[step]
    least_m3s, most_m3s = site.release.floor[step], site.release.ceiling[step]
    if flow_m3s < least_m3s - FLOW_TOLERANCE_M3S:
        yield f"of {_flow(flow_m3s)} is under its least flow of {_flow(least_m3s)}"
    if flow_m3s > most_m3s + FLOW_TOLERANCE_M3S:
        yield f"of {_flow(flow_m3s)} is over its limit of {_flow(most_m3s)}"
    before_m3s = plan_m3s[step - 1] if step else site.release_before_m3s
    ramp_m3s = site.outlet.ramp_m3s
    if before_m3s is not None and abs(flow_m3s - before_m3s) > ramp_m3s + FLOW_TOLERANCE_M3S:
        yield (
            f"goes from {_flow(before_m3s)} to {_flow(flow_m3s)}, "
            f"and may change by at most {_flow(ramp_m3s)} a step"
        )


def _reservoir_faults(
    site: Site, flow_m3s: float, volume_m3: Floats, step: int
) -> Iterator[tuple[str, str]]:
    """Yield what is wrong in a step, and the rest of the message, which has private figures."""
    least_m3, most_m3 = site.volume.floor[step], site.volume.ceiling[step]
    short_m3s = (least_m3 - volume_m3[step + 1]) / site.seconds
    over_m3s = (volume_m3[step + 1] - most_m3) / site.seconds
    if short_m3s > FLOW_TOLERANCE_M3S:
        advice = f". Release at least {_flow(short_m3s)} less by then"
        if least_m3 > 0:
            yield "would fall under its least level", f", {fill_in_words(site, least_m3)}{advice}"
        else:
            yield "would run dry", advice
    if over_m3s > FLOW_TOLERANCE_M3S:
        advice = f". Release at least {_flow(over_m3s)} more by then"
        if most_m3 < full_m3(site):
            yield "would rise over its highest level", f", {fill_in_words(site, most_m3)}{advice}"
        else:
            yield "would overflow", advice
    by_level = site.outlet.by_level
    if by_level:
        mean_m3 = volume_m3[step : step + 2].mean()
        fill = fill_in_words(site, mean_m3)
        least_m3s, most_m3s = map(float, by_level.at(mean_m3))
        if flow_m3s < least_m3s - FLOW_TOLERANCE_M3S:
            yield (
                "is too high for so small a release",
                f". At {fill}, the least is {_flow(least_m3s)}",
            )
        if flow_m3s > most_m3s + FLOW_TOLERANCE_M3S:
            yield "is too low for so large a release", f". At {fill}, the most is {_flow(most_m3s)}"


def limit_broken_below(site: Site, delivery: Delivery) -> str:
    """Return a message about why a plant has no plan at all for some water from above.

    It follows the fullest and the emptiest that the plant's release limits let its reservoir be.
    """
    inflow_m3s = site.reservoir.inflow_m3s + delivery.arriving_m3s
    tolerance_m3 = FLOW_TOLERANCE_M3S * site.seconds
    fullest_m3 = emptiest_m3 = site.initial_m3
    for step in range(site.steps):
        least_m3s, most_m3s = site.release.floor[step], site.release.ceiling[step]
        least_m3, most_m3 = site.volume.floor[step], site.volume.ceiling[step]
        fullest_m3 = min(fullest_m3 + (inflow_m3s[step] - least_m3s) * site.seconds, most_m3)
        emptiest_m3 = max(emptiest_m3 + (inflow_m3s[step] - most_m3s) * site.seconds, least_m3)
        if fullest_m3 < least_m3 - tolerance_m3:
            due_m3s = site.release.floor[: step + 1].max()
            limits = [f"its least flow of {_flow(due_m3s)}"] if due_m3s > 0 else []
            if least_m3 > 0 or not limits:
                limits.append("its least level")
            return (
                f"By step {step + 1} {site.owner} would have too little water to keep "
                f"{' and '.join(limits)}. Send more water down before then."
            )
        if emptiest_m3 > most_m3 + tolerance_m3:
            return (
                f"By step {step + 1} {site.owner} would have too much water to keep its release "
                f"within its limit of {_flow(most_m3s)}. Send less water down before then."
            )
    limit = "the level at which its reservoir must end" if site.stores else "its limits"
    if np.isfinite(site.outlet.ramp_m3s):
        limit = f"its limit of {_flow(site.outlet.ramp_m3s)} on the change of release in a step"
        if site.stores:
            limit += ", together with its levels"
    return f"With that water {site.owner} could not keep {limit}. Try a steadier release."
