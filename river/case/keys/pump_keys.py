"""A group of identical pumps, as the case file describes it."""

from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, model_validator

from tailrace.river.case.fields import Table, key
from tailrace.river.case.validation_errors import refuse_mistaken_keys
from tailrace.river.case.value_types import Amount, Count, Name, Numbers, Positive, Rising

_ROUNDING = 1e-3  # of the steepest slope: what rounding a power to a few digits can leave
_OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, Real | str) else value)
_MISTAKEN_KEYS = {
    "efficiency": "Give power in its place: 0.00981 × head × flow / efficiency, in MW.",
    **dict.fromkeys(("max_flow", "max_mw", "head"), "A pump takes flow and power."),
    **dict.fromkeys(
        ("from", "to", "intake", "downstream"),
        "A pump lifts water from its plant's downstream into that plant's own reservoir.",
    ),
}


class Pump(Table):
    """One ``[[plants.pumps]]`` table. docs/reference/case-file.md lists the keys."""

    name: Name | None = key("Unique among the plant's units and pumps", absent="`pump 1`, ...")
    count: Count = key("How many identical pumps the group holds", default=1)
    running: Count = key("How many run before the first step", default=0)
    flow: Annotated[Rising, _OneOrMore] = key(
        "What one pump lifts. One number is a fixed speed. With a list, a running pump stays "
        "between the first and the last",
        "m³/s",
    )
    power: Annotated[Numbers, _OneOrMore] = key(
        "What it buys at each flow, and linear between", "MW"
    )
    rated_mw: Positive | None = key(
        "Size for the start cost", "MW", absent="the curve's largest power"
    )
    start_cost: Amount | None = key("Cost of starting a pump", "per rated MW", absent="the plant's")

    @model_validator(mode="before")
    @classmethod
    def _read(cls, data: Any) -> Any:
        refuse_mistaken_keys(data, _MISTAKEN_KEYS)
        return data

    def check(self) -> None:
        if self.count < 1:
            raise ValueError("count is 0. Use 1 or more, or remove the group.")
        if self.running > self.count:
            raise ValueError(
                f"running is {self.running} but count is {self.count}. Lower it, or raise count."
            )
        if not self.flow or self.flow[-1] == 0:
            raise ValueError("flow has no value above 0. Give the m³/s that one pump lifts.")
        if len(self.power) != len(self.flow):
            raise ValueError(
                f"power has {len(self.power)} values but flow has {len(self.flow)}. "
                "Give one power for each flow."
            )
        for flow_m3s, power_mw in zip(self.flow, self.power, strict=True):
            if power_mw < 0 or (power_mw == 0 and flow_m3s > 0):
                raise ValueError(
                    f"power is {power_mw:g} MW at flow {flow_m3s:g}. Give what the pump buys, as a "
                    "number above 0."
                )
        self._check_convex()

    def _check_convex(self) -> None:
        slopes = np.diff(self.power) / np.diff(self.flow)
        if (slopes <= 0).any():
            flow_m3s = self.flow[1 + int(np.argmax(slopes <= 0))]
            raise ValueError(f"power does not rise at flow {flow_m3s:g}. More flow must take more.")
        falls = np.diff(slopes) < -_ROUNDING * slopes.max(initial=0)
        if falls.any():
            point = 1 + int(falls.argmax())
            raise ValueError(
                f"each further m³/s takes {slopes[point - 1]:.4g} MW up to flow "
                f"{self.flow[point]:g}, and only {slopes[point]:.4g} MW beyond it. It must not "
                "fall: leave that point out."
            )
