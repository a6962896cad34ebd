"""A group of identical turbines, as the case file describes it."""

from tailrace.river.fields import (
    Count,
    Counts,
    Name,
    Numbers,
    Positive,
    Rising,
    Table,
    check_same_length,
    each,
    key,
)


class Unit(Table):
    """One ``[[plants.units]]`` table. docs/case-file.md lists the keys."""

    name: Name | None = key("Unique in the plant", default=None, absent="`unit 1`, `unit 2`, ...")
    count: Count = key("How many identical units the group holds", default=1)
    running: Count = key("How many run before the first step", default=0)
    flow: Rising = key(
        "The points of one unit's curve. A running unit stays between the first and the last",
        "m³/s",
    )
    efficiency: Numbers | None = key(
        "At each flow; power is 9.81e-3 × head × flow × efficiency, and linear between points",
        "0 to 1",
        default=None,
        absent="give `power`",
    )
    power: Numbers | None = key(
        "At each flow, at the plant's `head`", "MW", default=None, absent="give `efficiency`"
    )
    rated_mw: Positive | None = key(
        "Size for the start cost", "MW", default=None, absent="the curve's largest power"
    )
    available: Counts | None = key(
        "Series: how many of the group are not out of service", default=None, absent="`count`"
    )
    must_run: Counts = key("Series: how many of the group have to run", default=0.0)

    def check(self) -> None:
        self._check_counts()
        self._check_curve()

    def _check_counts(self) -> None:
        if self.count < 1:
            raise ValueError("count is 0. Use 1 or more, or remove the group.")
        for name in ("running", "available", "must_run"):
            if (most := max(each(getattr(self, name) or 0), default=0)) > self.count:
                raise ValueError(
                    f"{name} is {most:g} but count is {self.count}. Lower it, or raise count."
                )

    def _check_curve(self) -> None:
        if (self.efficiency is None) == (self.power is None):
            raise ValueError("give either efficiency or power, with one value for each flow.")
        name, values = ("power", self.power) if self.power else ("efficiency", self.efficiency)
        values = values or ()
        check_same_length(flow=self.flow, **{name: values})
        if min(values) < 0 or max(values) == 0:
            raise ValueError(f"{name} must be 0 or more at every flow, and above 0 at some.")
        if name == "efficiency" and (most := max(values)) > 1:
            raise ValueError(
                f"efficiency is {most:g} at flow {self.flow[values.index(most)]:g}, above 1. "
                f"If it is in per cent, write {most / 100:g}."
            )
        if name == "power" and self.flow[0] == 0 and values[0] > 0:
            raise ValueError(f"power is {values[0]:g} MW at flow 0. With no water it must be 0.")
