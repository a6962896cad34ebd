"""A workbook of data is read as its user sees it."""

import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from tailrace import InputError, read_series
from tailrace.series.formats import read_pages
from tailrace.series.workbooks import number_format

HOURS = [datetime(2025, 6, 2, hour) for hour in range(3)]


def table(heading, values, form="General", page=None):
    page = page or openpyxl.Workbook().active
    page.append(["Time (UTC)", heading])
    for row in zip(HOURS, values, strict=True):
        page.append(row)
        page.cell(page.max_row, 2).number_format = form
    return page


@pytest.fixture
def saved(tmp_path):
    def save(page, replacements=()):
        """Replacements in the XML give what other programs write."""
        path = tmp_path / "data.xlsx"
        page.parent.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                text = text.replace("<v></v>", "<v />").replace("<v/>", "<v />")
                for old, new in replacements:
                    text = text.replace(old, new)
                archive.writestr(name, text)
        return path

    return save


@pytest.mark.parametrize(
    ("form", "shown"),
    [
        ("General", "2000000"),
        ("#,##0.00_);[Red](#,##0.00)", "2000000"),
        ("0.00E+00", "2000000"),
        ('"Hour "0', "2000000"),
        ('0.0,," Mm3"', "2 Mm3"),
        (r"0.0,,\ \M\m\³", "2 Mm³"),
        ('#,##0," kW"', "2000 kW"),
        ("#,##0,", "2000.0"),
        ('0.0,," M"', "2000000"),
        ('0,"k€"', "2000000 €"),
        ('General" cfs"', "2000000 cfs"),
        ('0" (l/s)"', "2000000 l/s"),
        ('0" barrels"', "2000000 barrels"),
        (r"#,##0.00\ [$€-407];\-#,##0.00\ [$€-407]", "2000000 €"),
        (r'_-[$£-809]* #,##0.00_-;\-[$£-809]* #,##0.00_-;_-[$£-809]* "-"??_-', "2000000 £"),
        ('[$kr-414] 0.00"/kWh"', "2000000 NOK/kWh"),
        ('0" %"', "2000000 %"),
        ("0%", "200000000 %"),
    ],
)
def test_what_a_format_shows(form, shown):
    assert str(number_format(form).shown(2_000_000)) == shown


@pytest.mark.parametrize(
    ("heading", "value", "form", "unit", "expected"),
    [
        ("Price", 0.02, '0.000" €/kWh"', "EUR/MWh", 20),
        ("Price", 0.00002, '0.000" €/kWh"', "EUR/MWh", 0.02),
        ("Price (EUR/kWh)", 0.02, "0.00 [$€-407]", "EUR/MWh", 20),
        ("Flow", 1500, '0.0," m3/s"', "m3/s", 1.5),
    ],
)
def test_a_formats_unit_counts(saved, heading, value, form, unit, expected):
    series = read_series(saved(table(heading, [value] * 3, form)))
    assert (series.unit, series.values[0]) == (unit, pytest.approx(expected))


NO_FLAG = (' fullCalcOnLoad="1"', "")


@pytest.mark.parametrize("replacements", [[], [NO_FLAG], [("<v />", "<v>0</v>")]])
def test_a_formula_that_was_never_calculated_is_refused(saved, replacements):
    with pytest.raises(InputError, match=r"data\.xlsx: sheet Sheet, cell B3: its formula has no"):
        read_series(saved(table("Price", [30, "=20*2", 50]), replacements))


@pytest.mark.parametrize(("value", "flag"), [(0, [NO_FLAG]), (40, [NO_FLAG]), (40, [])])
def test_a_calculated_formula_and_a_typed_zero_read(saved, value, flag):
    page = table("Price", [0, f"={value}*1", 50])
    path = saved(page, [("<v />", f"<v>{value}</v>"), *flag])
    assert list(read_series(path).values) == [0, value, 50]


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("filled_down", [False, True])
def test_a_merged_date_holds_for_its_hours(saved, as_text, filled_down):
    page = openpyxl.Workbook().active
    page.append(["Date", "Time", "Price"])
    for step in range(48):
        day = date(2025, 6, 2 + step // 24)
        clock = step * (1 / 24 - 1e-6) if filled_down else time(step % 24)
        page.append([str(day) if as_text else day, clock, step + 0.5])
        page.cell(page.max_row, 2).number_format = "hh:mm"
    page.merge_cells("A2:A25")
    page.merge_cells("A26:A49")
    series = read_series(saved(page), timezone="UTC")
    assert list(series.days) == [date(2025, 6, 2), date(2025, 6, 3)]
    assert list(series.values) == [step + 0.5 for step in range(48)]


def test_hidden_rows_are_read_and_a_hidden_helper_is_not(saved):
    page = table("Price", [1, 2, 3])
    page.row_dimensions[3].hidden = True
    table("Price", [7, "=1+1", 9], page=page.parent.create_sheet("Helper")).sheet_state = "hidden"
    path = saved(page)
    assert list(read_series(path).values) == [1, 2, 3]
    assert read_pages(path).notes == (
        "The hidden sheet 'Helper' is not read.",
        "Hidden rows are read too: 1 on the sheet 'Sheet', from row 3.",
    )


def test_a_hidden_sheet_is_read_behind_a_cover_or_by_its_name(saved):
    cover = openpyxl.Workbook().active
    cover.append(["Prices"])
    cover.append(["Version", 2])
    table("Price", [1, 2, 3], page=cover.parent.create_sheet("Data")).sheet_state = "hidden"
    path = saved(cover)
    assert list(read_series(path).values) == [1, 2, 3]
    for sheet in (None, "data"):
        notes = read_pages(path, sheet).notes
        assert notes == ("The sheet 'Data' is hidden, and is read all the same.",)
