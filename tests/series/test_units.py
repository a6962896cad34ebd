"""Units, zones and flags in a file's own words."""

from datetime import UTC, datetime

import pytest

from tailrace import InputError, read_series
from tailrace.series.units import same_currency

CFS = 0.3048**3


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        return read_series(tmp_path / "s.csv", **options)

    return from_text


def two_days(read, top, **options):
    return read(f"{top}\n2025-01-01;2\n2025-01-02;-999", timezone="UTC", **options)


@pytest.mark.parametrize(
    ("top", "unit", "factor"),
    [
        ("T;Discharge, cubic feet per second", "m3/s", CFS),
        ("T;Flow (1000 cfs)", "m3/s", 1000 * CFS),
        ("T;Flow (x1000 cfs)", "m3/s", 1000 * CFS),
        ("T;Flow (× 1,000 cfs)", "m3/s", 1000 * CFS),
        ("T;Flow (cfs x 1000)", "m3/s", 1000 * CFS),
        ("T;Flow x1000 (cfs)", "m3/s", 1000 * CFS),
        ("T;Flow in thousands (cfs)", "m3/s", 1000 * CFS),
        ("T;Flow, thousands of cfs", "m3/s", 1000 * CFS),
        ("T;Flow ('000 cfs)", "m3/s", 1000 * CFS),
        ("T;Flow (100 cfs)", "m3/s", 100 * CFS),
        ("T;Flow (0.1 m3/s)", "m3/s", 0.1),
        ("T;Flow (10³ m³/d)", "m3/s", 1000 / 86_400),
        ("T;Flow (10^6 m^3/day)", "m3/s", 1e6 / 86_400),
        ("T;Flow [1e3 m3/h]", "m3/s", 1 / 3.6),
        ("T;Flow (10⁻³ m³/s)", "m3/s", 0.001),
        ("Flows in 10³ m³/d\nT;Value", "m3/s", 1000 / 86_400),
        ("T;Flow (m3/h)", "m3/s", 1 / 3600),
        ("T;Flow (m³ s⁻¹)", "m3/s", 1),
        ("T;Release (m3/15min)", "m3/s", 1 / 900),
        ("T;Flow (ML/day)", "m3/s", 1 / 86.4),
        ("T;Flow (l/s)", "m3/s", 0.001),
        ("T;Portata [mc/s]", "m3/s", 1),
        ("T;Mill m3/s", "m3/s", 1),
        ("T;Thousand Springs (cfs)", "m3/s", CFS),
        ("T;Ron dam (m3/s)", "m3/s", 1),
        ("T;Gauge 103 (m3/s)", "m3/s", 1),
        ("T;Inflow (Mm3)", "m3", 1e6),
        ("T;Magasin (mill. m3)", "m3", 1e6),
        ("T;Release (m3 per interval)", "m3", 1),
        ("Daily means in cfs\nT;Flow", "m3/s", CFS),
        ("T;Flow\n;cubic feet per second", "m3/s", CFS),
        ("T;lake (kWh)", "MWh", 0.001),
        ("T;Load (kW)", "MW", 0.001),
        ("T;Price (¢/kWh)", "per MWh", 10),
        ("T;Price (Eurocent/kWh)", "EUR/MWh", 10),
        ("T;Pris (øre/kWh)", "kr/MWh", 10),
        ("T;Pris (NOK øre/kWh)", "NOK/MWh", 10),
        ("T;Pris (öre/kWh)", "SEK/MWh", 10),
        ("T;Pris (kr/kWh)", "kr/MWh", 1000),
        ("T;Pris (kronor per MWh)", "SEK/MWh", 1),
        ("T;Price (p/kWh)", "GBP/MWh", 10),
        ("T;Preis (Rp./kWh)", "CHF/MWh", 10),
        ("T;Price (A$/MWh)", "AUD/MWh", 1),
        ("T;Price ($/MWh) CAD", "CAD/MWh", 1),
        ("T;Reserve (EUR/MW)", "EUR/MWh", 1),
        ("T;Reserve (EUR/MW/day)", "EUR/MWh", 1 / 24),
        ("T;price_mwh", "per MWh", 1),
        ("Prices per kWh\nT;Price (EUR)", "EUR/MWh", 1000),
        ("T;Price (NO2)", None, 1),
        ("T;Price (DE/LU)", None, 1),
        ("T;Flow (mean)", None, 1),
        ("T;Bulken (Vangsvatnet)", None, 1),
        ("T;Kr.sand", None, 1),
    ],
)
def test_a_unit_is_converted(read, top, unit, factor):
    series = two_days(read, top)
    assert (series.unit, series.to_dict()["values"]) == (unit, [pytest.approx(2 * factor), None])


@pytest.mark.parametrize(
    "top",
    [
        "T;Runoff (l/s/km²)",
        "T;Runoff (l s-1 km-2)",
        "T;Runoff, m3/s per km2",
        "Specific runoff in l/s/km2\nT;Value",
        "T;Runoff (mm/day)",
        "T;Flow (gpm)",
        "T;Flow (MGD)",
        "T;Flow gal/min",
        "T;Flow (m3/month)",
        "T;Flow (m3/s x10)",
        "T;Flow (25 cfs)",
        "T;Gate (%)",
        "Unit: gal/min\nT;Flow",
        "T;Price ($/MMBtu)",
        "T;Price USD per MMBtu",
        "Prices in $/MMBtu\nT;Price (USD)",
        "T;Price (p/therm)",
        "T;Price (EUR/m3)",
        "T;Price (XYZ/MWh)",
        "T;Pris (øre)",
    ],
)
def test_a_unit_that_is_not_understood_is_refused(read, top):
    with pytest.raises(InputError, match=r"not a known unit.*`unit`"):
        two_days(read, top)
    assert two_days(read, top, unit="l/s").values[0] == 0.002


@pytest.mark.parametrize("heading", ["Parameter", "Variable", "Unit"])
def test_a_unit_may_stand_in_a_column(read, heading):
    text = f"Date,{heading},Value\n2025-01-01,Flow (cfs),2\n2025-01-02,Flow (cfs),4"
    assert read(text, timezone="UTC").values[0] == pytest.approx(2 * CFS)
    with pytest.raises(InputError, match="gpm"):
        read(text.replace("cfs", "gpm"), timezone="UTC")


def test_cells_and_their_heading_must_agree(read):
    with pytest.raises(InputError, match="its cells are in"):
        read("Price (EUR/MWh)\n0.02 €/kWh\n0.03 €/kWh")


@pytest.mark.parametrize(
    ("coin", "own", "other"),
    [("øre", "NOK", "EUR"), ("øre", "DKK", "SEK"), ("p", "£", "EUR"), ("ct", "EUR", "NOK")],
)
def test_a_coin_belongs_to_its_currencies(coin, own, other):
    assert same_currency(coin, own) and not same_currency(coin, other)


@pytest.mark.parametrize(
    ("top", "hours_east"),
    [
        ("Time (EST/EDT),P", -4),
        ("Time (EDT/EST),P", -4),
        ("Zeit (MEZ/MESZ),P", 2),
        ("Time (GMT/BST),P", 1),
        ("Time [PST/PDT],P", -7),
        ("Time (EST),P", -5),
        ("Zeit (MEZ),P", 1),
        ("All times are in UTC-8\nTime,P", -8),
        ("Zeitbezug:,MEZ\nZeit,P", 1),
    ],
)
def test_a_clock_keeps_summer_time_if_it_says_so(read, top, hours_east):
    series = read(f"{top}\n2025-07-01 12:00,20\n2025-07-01 13:00,21")
    assert series.start == datetime(2025, 7, 1, 12 - hours_east, tzinfo=UTC)


@pytest.mark.parametrize("top", ["Time (UTC+1/+2),P", "Export time: 2025-08-01 10:00 EDT\nTime,P"])
def test_a_clock_that_is_not_plainly_named_is_asked_for(read, top):
    with pytest.raises(InputError, match="`timezone`"):
        read(f"{top}\n2025-07-01 12:00,20\n2025-07-01 13:00,21")


@pytest.mark.parametrize(
    ("heading", "flags", "values"),
    [
        ("Quality", ["Good", "Bad", "Good"], [1, None, 3]),
        ("Status", ["OK", "OK", "Comm failure"], [1, 2, None]),
        ("Valid", ["1", "0", "1"], [1, None, 3]),
        ("OPC quality", ["192", "24", "192"], [1, None, 3]),
        ("Flag", ["", "E", ""], [1, 2, 3]),
        ("Level quality", ["Good", "Bad", "Good"], [1, 2, 3]),
    ],
)
def test_a_value_that_is_flagged_as_bad_is_a_gap(read, heading, flags, values):
    rows = [f"2025-01-0{n},{n}.0,{flag}" for n, flag in enumerate(flags, start=1)]
    series = read("\n".join([f"Date,Flow (m3/s),{heading}", *rows]), timezone="UTC")
    assert series.to_dict()["values"] == values
    assert (heading in " ".join(series.notes)) == (heading != "Level quality")


@pytest.mark.parametrize("seconds", [(0, 1, 2), (-2, 1, -1), (40, 45, 50)])
def test_stamps_may_be_seconds_off_even_through_a_clock_change(read, seconds):
    hours = [0, 1, 2, 2, 3, 4]
    stamps = [3600 * hour + 86_400 + seconds[n % 3] for n, hour in enumerate(hours)]
    rows = [
        f"2025-10-{25 + s // 86_400} {s // 3600 % 24:02}:{s // 60 % 60:02}:{s % 60:02},{n}.5"
        for n, s in enumerate(stamps)
    ]
    series = read("\n".join(["Time,Flow (m3/s)", *rows]), timezone="Europe/Oslo")
    assert (series.start, series.step_minutes) == (datetime(2025, 10, 25, 22, tzinfo=UTC), 60)
    assert series.values.tolist() == [n + 0.5 for n in range(6)]


@pytest.mark.parametrize(
    ("heading", "times", "options", "first_hour"),
    [
        ("Time", ["06:59:59", "07:59:59"], {}, 6),
        ("Time", ["07:00", "08:00"], {}, 7),
        ("Time", ["07:00", "08:00"], {"stamps": "end"}, 6),
        ("Period end", ["07:00", "08:00"], {"stamps": "start"}, 7),
    ],
)
def test_stamps_start_or_end_their_steps(read, heading, times, options, first_hour):
    rows = [f"2025-06-02 {time},5" for time in times]
    assert (
        read("\n".join([f"{heading},P", *rows]), timezone="UTC", **options).start.hour == first_hour
    )


@pytest.mark.parametrize(
    "preamble",
    [
        "Station,12,Start,2025-06-02 00:00\nRows,3,End,2025-06-04 00:00\nUnit,l/s",
        "Created,2025-06-05 12:00,1\nUnit,l/s",
        "file,timestamp,2025-06-05T10:00:00\nstation,id,39001\ndataType,units,l/s\n"
        "data,first,2025-06-02\ndata,last,2025-06-04",
        "Unit,l/s\nStation,39001\nLast day,2025-06-04",
    ],
)
@pytest.mark.parametrize("heading", ["", "date,value\n"])
def test_keys_and_values_above_the_table_are_not_the_table(read, preamble, heading):
    days = "2025-06-02,1000\n2025-06-03,2000\n2025-06-04,3000"
    assert read(f"{preamble}\n{heading}{days}", timezone="UTC").values.tolist() == [1, 2, 3]


def test_a_second_sequence_is_another_auction(read):
    def table(*sequences):
        rows = [
            f"0{day}/03/2025 0{hour}:00:00 - 0{day}/03/2025 0{hour + 1}:00:00,{name},{day}{hour}"
            for day, name in enumerate(sequences, start=1)
            for hour in (0, 1)
        ]
        return "\n".join(["MTU (UTC),Sequence,Day-ahead Price (EUR/MWh)", *rows])

    assert read(table("Without sequence", "Sequence 2")).values.tolist() == [10, 11]
    assert read(table("Sequence 1", "Sequence 2"), column="sequence 2").values.tolist() == [20, 21]
    with pytest.raises(InputError, match='column="Sequence 2"'):
        read(table("Sequence 2"))
