"""What headings, titles and labels say of a series' unit and clock."""

import pytest

from tailrace import InputError, read_series
from tailrace.series.tables import POWER, read_sheet

CFS = 0.3048**3


@pytest.fixture
def read(tmp_path):
    def read(top, cells="10", **options):
        rows = [f"2025-07-01 {hour:02}:00,{cells}" for hour in range(6, 12)]
        (tmp_path / "f.csv").write_text("\n".join([top, *rows]), encoding="utf-8")
        return read_series(tmp_path / "f.csv", timezone="UTC", **options)

    return read


@pytest.mark.parametrize(
    ("heading", "unit", "value"),
    [
        ("Price (GBp/kWh)", "GBP/MWh", 100),
        ("Price (USc/kWh)", "USD/MWh", 100),
        ("Price (S$/MWh)", "SGD/MWh", 10),
        ("Price (TL/MWh)", "TRY/MWh", 10),
        ("Price [Currency/MWh]", "per MWh", 10),
        ("Price (PJM)", None, 10),
        ("Flow (SCADA)", None, 10),
        ("Flow (15 min)", None, 10),
        ("Flow (E3m3/d)", "m3/s", 10_000 / 86_400),
        ("Abfluss (m³/Tag)", "m3/s", 10 / 86_400),
        ("flow_m3h", "m3/s", 10 / 3600),
        ("Level (mAOD)", "m", 10),
    ],
)
def test_a_headings_unit_is_told_from_a_remark(read, heading, unit, value):
    series = read(f"time,{heading}")
    assert (series.unit, series.values[0]) == (unit, pytest.approx(value))


@pytest.mark.parametrize("heading", ["Flow MGD", "price_usd_mmbtu", "Pris øre", "Q (1/1000 m3/s)"])
def test_a_unit_that_is_not_converted_is_refused_anywhere_in_a_heading(read, heading):
    with pytest.raises(InputError, match="not a known unit"):
        read(f"time,{heading}")


def test_dollars_under_a_heading_in_euros_are_refused(read):
    with pytest.raises(InputError, match="names one unit, but its cells"):
        read("time,Price (EUR/MWh)", "$10")


@pytest.mark.parametrize(
    ("heading", "label", "value"),
    [("EngUnits", "cfs", 10 * CFS), ("Tag", "Flow (cfs)", 10 * CFS), ("Site", "Dam (50 MW)", 10)],
)
def test_a_unit_may_stand_in_any_column_of_labels(read, heading, label, value):
    assert read(f"time,value,{heading}", f"10,{label}").values[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("top", "utc_hour"),
    [
        ("Time (Europe/Oslo)", 4),
        ("Zeit (ME(S)Z)", 4),
        ("Time (ET)", 10),
        ("Time (GMT/IST)", 5),
        ("Stamps mark the end of the interval\nTime", 5),
        ("End of period,2025-07-01\nTime", 6),
    ],
)
def test_what_the_top_of_a_file_says_of_its_clock(read, top, utc_hour):
    assert read(f"{top},Flow (cfs)").start.hour == utc_hour


def test_a_bare_column_takes_its_unit_from_a_key_and_value(tmp_path):
    (tmp_path / "f.csv").write_text("Station,Foo\nUnit,cfs\n10.5\n20.5\n30.5")
    assert read_series(tmp_path / "f.csv").values[0] == pytest.approx(10.5 * CFS)


def test_per_cent_is_no_power(tmp_path):
    (tmp_path / "f.csv").write_text("hour,power\n1,50%")
    with pytest.raises(InputError, match="is a share"):
        read_sheet(tmp_path / "f.csv", bool, "").numbers(POWER)
