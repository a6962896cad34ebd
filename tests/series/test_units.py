import pytest

from tailrace import read_series

CFS = 0.3048**3


@pytest.mark.parametrize(
    ("top", "unit", "factor"),
    [
        ("T;Discharge, cubic feet per second", "m3/s", CFS),
        ("T;Flow (1000 cfs)", "m3/s", 1000 * CFS),
        ("T;Flow (m3/h)", "m3/s", 1 / 3600),
        ("T;Flow (ML/day)", "m3/s", 1 / 86.4),
        ("T;Flow (l/s)", "m3/s", 0.001),
        ("T;Inflow (Mm3)", "m3", 1e6),
        ("Daily means in cfs\nT;Flow", "m3/s", CFS),
        ("T;Flow\n;cubic feet per second", "m3/s", CFS),
        ("T;Price (¢/kWh)", "per MWh", 10),
        ("T;Price (Eurocent/kWh)", "EUR/MWh", 10),
        ("T;Price (A$/MWh)", "AUD/MWh", 1),
        ("T;Price ($/MWh) CAD", "CAD/MWh", 1),
        ("Prices per kWh\nT;Price (EUR)", "EUR/MWh", 1000),
    ],
)
def test_a_unit_is_converted(tmp_path, top, unit, factor):
    (tmp_path / "s.csv").write_text(f"{top}\n2025-01-01;2\n2025-01-02;-999", encoding="utf-8")
    series = read_series(tmp_path / "s.csv", timezone="UTC")
    assert (series.unit, series.to_dict()["values"]) == (unit, [pytest.approx(2 * factor), None])
