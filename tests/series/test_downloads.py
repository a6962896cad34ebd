"""The general rules, on layouts that no publisher's habits describe."""

from datetime import UTC, date, datetime, time, timedelta

import openpyxl
import pytest

from tailrace import InputError, read_series

CFS = 0.3048**3
DAYS = "2024-03-01{0}2\n2024-03-02{0}4\n2024-03-03{0}6"


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        return read_series(tmp_path / "s.csv", **{"timezone": "UTC", **options})

    return from_text


@pytest.mark.parametrize(
    ("text", "unit", "factor"),
    [
        ("# Discharge in cfs\nDate,Value\n" + DAYS.format(","), "m3/s", CFS),
        ("#unit: l/s\n" + DAYS.format(";"), "m3/s", 1e-3),
        ("# Date,Flow (cfs)\n" + DAYS.format(","), "m3/s", CFS),
        ("Gauge zero;412 m\nEinheit;cm\nDatum;Wert\n" + DAYS.format(";"), "m", 0.01),
        ("Record flood: 900 cfs\nUnit: m3/s\nDate,Mean\n" + DAYS.format(","), "m3/s", 1),
        ("Flow in cfs, stage in ft\nDate,Stage\n" + DAYS.format(","), "m", 0.3048),
        ("Gauge at 412 m\nDate,Mean\n" + DAYS.format(","), None, 1),
        ("Date,X_00065_00003\n" + DAYS.format(","), "m", 0.3048),
        ("date,parameter_code,value\n" + DAYS.format(",60,"), "m3/s", CFS),
        ("Date,Q\n2024-03-01,2 cfs\n2024-03-02,4 cfs\n2024-03-03,6 cfs", "m3/s", CFS),
        ("Date;P\n" + DAYS.format(";€"), "EUR/MWh", 1),
        ("Date;P\n2024-03-01;2,0 ct/kWh\n2024-03-02;4 ct/kWh\n2024-03-03;6 ct/kWh", "per MWh", 10),
        ("Date,Currency,Price [EUR/MWh]\n" + DAYS.format(",PLN,"), "PLN/MWh", 1),
        (
            " ID,PARAM,Date,Level,SYM\nX,2,2024/03/01,2,\nX,2,2024/03/02,4,\nX,2,2024/03/03,6,",
            "m",
            1,
        ),
        (
            "Made,Day,Q\n2024-05-05T10:00Z,"
            + DAYS.format(",").replace("\n", "\n2024-05-05T10:00Z,"),
            None,
            1,
        ),
        ("Date,Q\n2024-03-01,2,estimated\n2024-03-02,4\n2024-03-03,6", None, 1),
        ("year,doy,flow_cms\n2024,61,2\n2024,62,4\n2024,63,6", "m3/s", 1),
        (
            "Zero:\n1.1.1970;4\n1.1.1980;5\n1.1.1990;6\n1.1.1999;7\nUnit;l/s\nValues:\n"
            + DAYS.format(";"),
            "m3/s",
            1e-3,
        ),
        ("Date  Flow (l/s)\n" + DAYS.format("   "), "m3/s", 1e-3),
        ("20240301 2\n20240302 4\n20240303 6".replace(" ", ";"), None, 1),
        (
            "Updated,Day,Q\n"
            + "".join(f"2024-05-05 10:1{d},2024-03-0{d},{2 * d}\n" for d in (1, 2, 3)),
            None,
            1,
        ),
    ],
)
def test_three_days_and_their_unit(read, text, unit, factor):
    series = read(text)
    assert (series.start, series.step_minutes) == (datetime(2024, 3, 1, tzinfo=UTC), 1440)
    assert (series.unit, list(series.values)) == (
        unit,
        pytest.approx([2 * factor, 4 * factor, 6 * factor]),
    )


@pytest.mark.parametrize(
    ("top", "code", "value"),
    [
        ("# missing values are indicated by -1\nT,Q (m3/s)", -1, None),
        ("8888 = no data\n-5 = missing\nT,Q (m3/s)", -5, None),
        ("NoData: 9999\nT,Q (m3/s)", 9999, None),
        ("T,Q (m3/s)", -888, None),
        ("T,Q (m3/s)", -5, -5),
        ("T,P (EUR/MWh)", -99, -99),
        ("T,Q (m3/s)", "ZFl", 0),
        ("T,Level (m)", "Dry", None),
    ],
)
def test_codes(read, top, code, value):
    text = f"{top}\n2024-03-01,2\n2024-03-02,{code}\n2024-03-03,6"
    assert read(text).to_dict()["values"] == [2, value, 6]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Q\n2024-01-01,1\n2024-02-01,2\n2024-03-01,3",
        "Date,Q\n2024-01-31,1\n2024-02-29,2\n2024-03-31,3",
        "Month,Q\n2024-01,1\n2024-02,2\n2024-03,3",
        "Periode;Q\nJan 2024;1\nFeb 2024;2\nMar 2024;3",
        "Year,Month,Q\n2024,1,1\n2024,2,2\n2024,3,3",
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n2024,1,2,3",
    ],
)
def test_a_monthly_series_is_read_as_its_days(read, text):
    series = read(text)
    assert (min(series.days), list(series.values)) == (
        date(2024, 1, 1),
        [1] * 31 + [2] * 29 + [3] * 31,
    )


@pytest.mark.parametrize("ending", [False, True])
def test_the_step_may_change_without_a_column_of_ends(read, ending):
    lengths, at, lines = [60] * 5 + [15] * 8, datetime(2025, 9, 30, 19), []
    for number, minutes in enumerate(lengths):
        lines.append(f"{at + timedelta(minutes=minutes * ending)},{number}")
        at += timedelta(minutes=minutes)
    series = read("\n".join([f"{'End' if ending else 'Start'},P", *lines]))
    expected = [n for n, minutes in enumerate(lengths) for _ in range(minutes // 15)]
    assert (series.start.hour, list(series.values)) == (19, expected)


@pytest.mark.parametrize("last", ["2025-03-02 24:00", "2025-03-03 00:00"])
def test_prices_stamped_from_01_00_to_midnight_end_their_hours(read, last):
    lines = [*(f"2025-03-02 {hour:02}:00,{hour}" for hour in range(1, 24)), f"{last},24"]
    assert list(read("\n".join(["Time,Price", *lines])).days) == [date(2025, 3, 2)]


@pytest.mark.parametrize(("last", "form"), [(1.0, "h:mm"), (1.0, "[h]:mm"), (time(0), "h:mm")])
def test_24_00_in_a_workbook(tmp_path, last, form):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Hour", "Price"])
    for hour in range(1, 25):
        book.active.append([date(2025, 3, 2), time(hour) if hour < 24 else last, hour + 0.5])
    book.active["B25"].number_format = form
    book.save(tmp_path / "p.xlsx")
    series = read_series(tmp_path / "p.xlsx", timezone="UTC")
    assert (list(series.days), series.values[-1]) == ([date(2025, 3, 2)], 24.5)


def reply(*days):
    series = "".join(
        f"<TimeSeries>{extra}<Period><timeInterval><start>2025-03-0{day}T01:00Z</start><end>"
        f"2025-03-0{day}T02:00Z</end></timeInterval><resolution>PT60M</resolution><Point><position>"
        f"1</position><price.amount>{day}</price.amount></Point></Period></TimeSeries>"
        for day, extra in enumerate(days, start=1)
    )
    return f"<Publication_MarketDocument>{series}</Publication_MarketDocument>"


def test_days_of_different_auctions_are_not_joined(read):
    tag = "contract_MarketAgreement.type"
    auctions = reply(f"<{tag}>A01</{tag}>", f"<{tag}>A07</{tag}>")
    assert list(read(auctions).values) == [1] and "day-ahead" in read(auctions).notes[1]
    assert list(read(auctions, column="intraday").values) == [2]
    tag = "classificationSequence_AttributeInstanceComponent.position"
    sequences = reply("", f"<{tag}>2</{tag}>")
    assert list(read(sequences).values) == [1] and "sequence 1" in read(sequences).notes[1]
    assert list(read(sequences, column="sequence 2").values) == [2]


def test_a_long_gap_is_not_filled(read):
    hours = [0, 1, 2, 9, 10, 11, 19, 20]
    series = read("T,P\n" + "".join(f"2025-01-01 {h:02}:00,{h}\n" for h in hours), fill=True)
    assert series.to_dict()["values"] == [*range(12), *[None] * 7, 19, 20]
    with pytest.raises(InputError, match="longest is 7 h, over the 6 h"):
        series.check_whole()
    assert list(series.filled(7).values) == list(range(21))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T,Q\n2024-03-01,2 cfs\n2024-03-02,4 m3/s", "line 3: the unit changes from cfs to m3/s"),
        ("In cfs\nIn l/s\nT,Q\n" + DAYS.format(","), "several units"),
        ("T,Zone,P\n2024-03-01,NO1,2\n2024-03-02,NO2,4", "several series: NO1; NO2"),
        (
            "T,Q\n2024-03-01,2\nMeter replaced\n" + DAYS.format(",").replace("-03-", "-04-"),
            "line 3",
        ),
        ("<!DOCTYPE html><html>Not found</html>", "a web page"),
        ('[{"t": 1}]', "JSON"),
    ],
)
def test_what_is_ambiguous_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_workbooks_numbers_may_be_text_with_a_decimal_comma(tmp_path):
    book = openpyxl.Workbook()
    for value in ("Price", 1.5, "13,25"):
        book.active.append([value])
    book.save(tmp_path / "p.xlsx")
    assert list(read_series(tmp_path / "p.xlsx").values) == [1.5, 13.25]


@pytest.mark.parametrize("skipped", [2, 3])
def test_spring_may_skip_either_hour_ending(read, skipped):
    lines = [f"03/30/2025 {hour:02},{hour}.5" for hour in range(1, 25) if hour != skipped]
    series = read("\n".join(["Date (HE),Price", *lines]), timezone="Europe/Oslo")
    assert (len(series.values), series.values[1]) == (23, 5.5 - skipped)
