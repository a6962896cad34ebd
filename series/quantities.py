"""The columns that turbine data and operating logs hold, and the units that they come in."""

from tailrace.series.tables import Quantity
from tailrace.series.units import FLOWS, LENGTHS, POWERS

HEAD = Quantity(("head", "net head", "gross head", "h"), LENGTHS)
FLOW = Quantity(("flow", "discharge", "q"), FLOWS)
POWER = Quantity(("power", "request", "load", "p"), POWERS)
MARGIN = Quantity(("up margin", "margin"), POWER.units)
EFFICIENCY = Quantity(("efficiency", "eta", "η"), {"%": 0.01, "percent": 0.01, "pu": 1.0})
CONTOUR = Quantity(("contour",), {})
UNIT = Quantity(("unit",), {})
TIME = Quantity(("time", "timestamp", "datetime", "date time", "date"), {"utc": 1.0})
