"""The columns that turbine data and operating logs hold, and the units that they come in."""

from tailrace.series.tables import Quantity

_FOOT_M = 0.3048

HEAD = Quantity(("head", "net head", "gross head", "h"), {"m": 1.0, "ft": _FOOT_M, "feet": _FOOT_M})
FLOW = Quantity(
    ("flow", "discharge", "q"),
    {"m3s": 1.0, "cms": 1.0, "ls": 1e-3, "cfs": _FOOT_M**3, "kcfs": 1e3 * _FOOT_M**3},
)
POWER = Quantity(("power", "request", "load", "p"), {"mw": 1.0, "kw": 1e-3})
MARGIN = Quantity(("up margin", "margin"), POWER.units)
EFFICIENCY = Quantity(("efficiency", "eta", "η"), {"%": 0.01, "percent": 0.01, "pu": 1.0})
CONTOUR = Quantity(("contour",), {})
UNIT = Quantity(("unit",), {})
TIME = Quantity(("time", "timestamp", "datetime", "date time", "date"), {"utc": 1.0})
