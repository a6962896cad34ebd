"""A spreadsheet is a case: as it is converted, as people keep it, and where it is wrong."""

import json
import warnings
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import pytest

import tailrace
from tailrace import InputError, TailraceWarning, convert, examples, read_case
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.river.case.workbook.columns import column_for_heading, columns_of, row_tables

pytestmark = pytest.mark.filterwarnings("ignore::tailrace.TailraceWarning")
HEADINGS = ["name", "owner", "downstream", "delay_hours", "max_mw", "max_flow", "volume.max"]
HEADINGS += ["volume.initial"]
UPPER = ["upper", "Us", "lower", 1.5, 12.5, 20, 1_500_000, 900_000]
LOWER = ["lower", "Them", None, None, 4, 18]
PRICES = [["prices.energy"], [30], [50.5], [40]]
CLEAN = Case(
    name="river",
    prices={"energy": [30, 50.5, 40]},
    plants=[
        dict(zip(HEADINGS[:6], UPPER, strict=False), volume={"max": 1.5e6, "initial": 9e5}),
        {"name": "lower", "owner": "Them", "max_mw": 4, "max_flow": 18},
    ],
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def book(edit=None, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in ({"Plants": [HEADINGS, UPPER, LOWER], "Series": PRICES} | sheets).items():
        page = workbook.create_sheet(title) if rows else None
        for row in rows or ():
            page.append(row)
    if edit:
        edit(workbook["Plants"])
    workbook.save("river.xlsx")
    return "river.xlsx"


def physics(case):
    return case.model_dump(exclude={"shown_in"})


@pytest.mark.parametrize("name", examples())
@pytest.mark.slow
def test_every_example_survives_a_workbook_and_back(name):
    convert(name, "there/case.xlsx")
    convert("there/case.xlsx", "back/case.toml")
    for copy in ("there/case.xlsx", "back/case.toml"):
        assert read_case(copy).model_dump() == read_case(name).model_dump()


@pytest.mark.parametrize(
    "name", ["=A1", "#N/A", " a: b (c) ", '"x"', "007", "-", "下游\n2", "a.csv"]
)
def test_any_name_and_every_digit_survive(two_plants, name):
    upper, lower = two_plants.to_dict()["plants"]
    upper |= {"name": name, "owner": name, "inflow": [0.1 + 0.2, 1e-7, 0, 1], "delay_hours": 1.125}
    upper["volume"]["max"] = {"low": "7200 m3", "likely": "0.0072 Mm3", "high": "1 Mm3"}
    case = two_plants.replace(plants=[upper, lower])
    convert(case, "case.xlsx")
    assert read_case("case.xlsx").to_dict() == case.to_dict()


def test_units_files_and_notes_stay_as_they_were_written():
    convert("alder-river", "a.toml")
    convert("a.toml", "b.xlsx")
    convert("b.xlsx", "c.toml")
    text = Path("c.toml").read_text(encoding="utf-8")
    assert all(part in text for part in ('"190 Mm³"', "prices-*.csv", "# High Tarn: For the fish"))


def test_what_would_not_read_back_is_not_written(two_plants):
    with pytest.raises(InputError, match="owner of 'lower' would not read back"):
        convert(two_plants.replace_plant("lower", owner="UPPER"), "case.xlsx")
    assert not Path("case.xlsx").exists()


def test_a_workbook_that_libreoffice_saved_gives_the_values_of_its_formulas(run):
    assert run("examples", "alder-river")[0] == 0
    formulas = openpyxl.load_workbook("alder-river.xlsx")
    assert formulas["Plants"]["F4"].value == "=2*20"
    case = read_case("alder-river.xlsx")
    tarn, pool = case.plant("High Tarn"), case.plant("Long Pool")
    assert (tarn.units[0].flow[-1], tarn.volume.initial, pool.delay_hours) == (40, 114e6, 1.5)
    assert pool.volume.initial == pytest.approx(0.25 * 300_000)
    formulas.save("alder-river.xlsx")  # which drops the values
    with pytest.raises(InputError, match="cell E4: its formula has no value yet"):
        read_case("alder-river.xlsx")


OPERATORS = ["Plant", "OWNER", "Releases to", "Travel time [min]", "Capacity, kW", "Max flow"]
OPERATORS += ["Storage (Mm³)", "Start volume", "Comments"]
TYPED = ["upper", "Us", "LOWER", 90, "12 500", "20 000 l/s", "1,5", "60 %", "rebuilt in 1987"]
UNITS_ROW = [None, None, None, "min", "MW", "[m3/s]", "hm3", "-"]


def formatted(page):
    page["D2"], page["G2"], page["H2"] = time(1, 30), 1.5, 0.6
    page["G2"].number_format, page["H2"].number_format = '0.0 "Mm3"', "0%"


@pytest.mark.parametrize(
    "sheets",
    [
        {},
        {"Plants": [["Our river"], [], [None, *HEADINGS], [None, *UPPER], [], [None, *LOWER]]},
        {"Plants": [OPERATORS, TYPED, ["lower", "Them", "-", None, 4000, 18]]},
        {"Plants": [HEADINGS, UNITS_ROW, [*UPPER[:3], 90, 12.5, 20, 1.5, 9e5], LOWER]},
        {"Plants": [HEADINGS, UPPER, HEADINGS, LOWER, ["Source: the owners"]]},
        {"Plants": None, "Read me": [["anything"]], "Sheet1": [HEADINGS, UPPER, LOWER]},
        {"Plants": [HEADINGS, [*UPPER[:6], "1,500,000", "900,000"], LOWER]},
        {"edit": formatted},
        {
            "Series": [
                ["Prices"],
                ["Hour", "Price (per kWh)"],
                [1, 0.03],
                [],
                [2, "0,0505"],
                [3, 0.04],
            ]
        },
        {"Series": None, "CASE": [["Settings"], ["Prices energy", "30; 50,5; 40"]]},
        {"Series": None, "Case": [["Value", "Key"], ["３０; 50.5; 40", "prices.energy"]]},  # noqa: RUF001
        {"Series": None, "Prices": [["Price"], [30], [50.5], [40]]},
    ],
)
def test_a_workbook_as_people_keep_it_reads_as_a_clean_one(sheets):
    with warnings.catch_warnings(action="error", category=TailraceWarning):
        warnings.filterwarnings("ignore", ".*can never run")  # these rivers have no inflow
        assert physics(read_case(book(**sheets))) == physics(CLEAN)


def test_units_limits_ranges_and_dated_series_have_their_places():
    def merged(page):
        page.merge_cells("B2:B3")

    hours = [[datetime(2025, 5, 15, hour), 30 + hour, 1000 * hour] for hour in range(3)]
    path = book(
        merged,
        Plants=[
            ["name", "owner", "downstream", "head (ft)", "head.low (ft)", "head.high (ft)"],
            ["upper", "Us", "lower", 100, 90, 120],
            ["lower", None, None, 50],
        ],
        Units=[
            ["Plant", "Name", "Flow", "Efficiency (%)", "Turbine", "Rated flow"],
            ["UPPER", "G1", "0; 5; 10", "0; 88,5; 90"],
            [None, "G2", None, None, "Francis", 8],
        ],
        Limits=[["Plant", "From", "To", "Max release"], ["lower", date(2025, 5, 1), "15 May", 9]],
        Case=[["timezone", "Europe/Oslo"]],
        Series=[["Time", "prices.energy (EUR/MWh)", "upper: inflow (l/s)"], *hours],
    )
    workbook = openpyxl.load_workbook(path)
    workbook["Limits"]["B2"].number_format = "d-mmm"
    workbook.save(path)
    case = read_case(path)
    upper, lower = case.plants
    assert (case.currency, case.clock_times()[0].isoformat()) == (
        "EUR",
        "2025-05-15T00:00:00+02:00",
    )
    assert (upper.inflow, upper.head, upper.ranges[0].high) == ((0, 1, 2), 30.48, 120)
    assert (upper.units[0].efficiency, upper.units[1].turbine) == ((0, 0.885, 0.9), "francis")
    assert (lower.owner, lower.limits[0].to_dict()["from"]) == ("Us", "1 May")


def cell(at, value):
    return {"edit": lambda page: page.__setitem__(at, value)}


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        (cell("G2", "1.5 MW"), "sheet Plants, cell G2: .*'MW' is"),
        (cell("D2", "n/a"), "cell D2: .*is text"),
        (cell("D2", -1), "cell D2: .*negative"),
        (cell("C2", "lowr"), "cell C2: .*Did you mean 'lower'"),
        (cell("H2", 2e6), "cell H2: "),
        (cell("H2", None), "cell H2: .*missing"),
        (cell("E2", "#DIV/0!"), "cell E2: it shows #DIV/0!"),
        (cell("E2", "1,250"), "cell E2: .*decimal mark"),
        (cell("D1", "delay_huors"), "cell D1: .*Did you mean 'delay_hours'"),
        (cell("F1", "Flow"), "cell F1: 'Flow' is no key"),
        (cell("G1", "Storage ft"), "cell G1: "),
        (cell("G1", "Storage (barrels)"), "cell G2: .*not known"),
        (cell("J3", 7), "cell J3: its column has no heading"),
        (cell("A1", "Dam"), "sheet Plants: no row holds the headings"),
        (
            {"Series": [["step", "price"], [0, 1], [1], [2, 3]]},
            "sheet Series, cell B3: it is empty",
        ),
        ({"Series": [["price", "uper: inflow"], [1, 1]]}, "cell B1: .*'upper: inflow'"),
        (
            {"Series": [["price", "upper: inflow"], [1, 1], [2]]},
            "sheet Series, cell B1: .*1 values",
        ),
        ({"Limits": [["plant", "bypass"], ["uper", 1]]}, "sheet Limits, cell A2: .*'upper'"),
        (
            {"Limits": [["plant", "from", "to", "bypass"], ["upper", "May 45", "1 Jun", 1]]},
            "cell B2",
        ),
        ({"Case": [["curency", "EUR"]]}, "sheet Case, cell A1: .*'currency'"),
        ({"Case": [["boundary", "closed"]]}, "sheet Case, cell B1: "),
        ({"Series": None}, "names no prices"),
    ],
)
def test_a_fault_names_its_sheet_and_cell(sheets, message):
    with pytest.raises(InputError, match=message):
        read_case(book(**sheets))


def test_a_row_of_totals_is_no_plant():
    with pytest.warns(TailraceWarning, match="row 4: 'Total' is taken for a caption or a sum"):
        case = read_case(
            book(Plants=[HEADINGS, UPPER, LOWER, ["Total", None, None, None, 16.5, 38]])
        )
    assert physics(case) == physics(CLEAN)


def test_points_part_the_thousands_where_another_number_shows_it():
    upper = [*UPPER[:4], "12,500", 20, "1.500.000", "900.000"]
    assert physics(read_case(book(Plants=[HEADINGS, upper, LOWER]))) == physics(CLEAN)


def test_a_sheet_that_is_not_read_is_named():
    with pytest.warns(TailraceWarning, match="'Limmits' is not read. Did you mean 'Limits'"):
        read_case(book(Limmits=[["plant", "bypass"], ["upper", 1]]))


CSV = """Our river

Name;Owner;Downstream;Delay (h);Max MW;Max flow;Storage (1000 m3);Start volume
upper;Us;lower;1,5;12,5;20;1500;60 %
lower;Them;;;4;18;;
"""


def test_a_csv_of_plants_takes_its_prices_from_a_row_or_from_the_command(run):
    Path("p.csv").write_text("Price\n30\n50.5\n40\n")
    Path("river.csv").write_text(CSV)
    status, _, err = run("check", "river.csv")
    assert (status, "prices.energy in its first cell" in err) == (2, True)
    Path("day.csv").write_text("Price\n" + "30\n" * 24)
    assert tailrace.with_prices("river.csv", tailrace.read_series("day.csv")).steps == 24
    Path("river.csv").write_text(f"prices.energy;p.csv\n{CSV}")
    assert physics(read_case("river.csv")) == physics(CLEAN)
    Path("river.csv").write_text(f"prices.energy;p.csv\n{CSV}".replace("1500", "1.500"))
    with pytest.raises(InputError, match=r"line 5, column G: .*thousands"):
        read_case("river.csv")


def test_the_template_has_a_note_on_every_column_and_works_when_filled_in(run):
    assert run("convert", "--template", "river.xlsx")[0] == 0
    workbook = openpyxl.load_workbook("river.xlsx")
    for title, model in {"plants": Plant, **row_tables(Plant)}.items():
        headings = workbook[title.title()][1]
        assert all(each.comment.text for each in headings)
        found = {column_for_heading(each.value, model)[0].path for each in headings}
        assert found >= {path for path, column in columns_of(model).items() if column.usual}
    where = {each.value.split()[0]: each.column for each in workbook["Plants"][1]}
    for row, plant in enumerate((UPPER, LOWER), start=2):
        for key, value in zip(HEADINGS, plant, strict=False):
            workbook["Plants"].cell(row, where[key], value)
    for row, (price,) in enumerate(PRICES[1:], start=2):
        workbook["Series"].cell(row, 2, price)
    workbook.save("river.xlsx")
    status, out, _ = run("check", "river.xlsx", "--json")
    assert (status, physics(Case(**json.loads(out)["case"]))) == (0, physics(CLEAN))
    assert run("convert", "two-plants", "river.xlsx")[0] == 2


def test_summaries_and_figures_show_the_users_units(run, two_plants):
    case = two_plants.replace(shown_in={"flow": "l/s", "volume": "acre-ft", "power": "kW"})
    result = tailrace.schedule(case)
    release, volume = (tailrace.plot(result, name) for name in ("release", "volume"))
    assert (release.get_ylabel(), release.patches[0].get_data().values.max()) == (
        "Release (l/s)",
        1000,
    )
    assert volume.lines[0].get_ydata()[0] == pytest.approx(7200 / 1233.48, rel=1e-5)
    convert(case, "case.xlsx")
    assert "Spill (acre-ft)" in run("schedule", "case.xlsx")[1]
    out = run("dispatch", "case.xlsx", "--plant", "upper", "--power", 0.5)[1]
    assert "500.00 kW from 500.00 l/s" in out


def with_formats(path, title, **formats):
    workbook = openpyxl.load_workbook(path)
    for at, form in formats.items():
        workbook[title][at].number_format = form
    workbook.save(path)
    return path


def series_in_format(heading, values, form):
    path = book(Series=[[heading], *([value] for value in values)])
    return with_formats(path, "Series", A2=form, A3=form, A4=form)


@pytest.mark.parametrize(
    ("heading", "values", "form"),
    [
        ("Price", [0.03, 0.0505, 0.04], '0.000" €/kWh"'),
        ("Price (EUR/kWh)", [0.03, 0.0505, 0.04], '0.000" €/kWh"'),
        ("Price (EUR/kWh)", [0.03, 0.0505, 0.04], "0.00 [$€-407]"),
        ("Price", [30, 50.5, 40], "[$€-407] 0.00"),
    ],
)
def test_a_formats_unit_counts_on_the_sheet_of_series(heading, values, form):
    case = read_case(series_in_format(heading, values, form))
    assert (case.prices.energy, case.currency) == ((30, 50.5, 40), "EUR")


@pytest.mark.parametrize("form", ['0.000" €/kWh"', "[$£-809]0.00", '0" MW"'])
def test_a_format_may_not_contradict_the_heading_of_a_series(form):
    with pytest.raises(InputError, match=r"cell A2: .*but its heading says EUR/MWh"):
        read_case(series_in_format("Price (EUR/MWh)", [1, 2, 3], form))


def test_a_series_has_one_unit():
    with pytest.raises(InputError, match="cell A3: it has no unit, but other cells"):
        read_case(with_formats(book(), "Series", A2='0.000" €/kWh"'))


def test_a_scaled_number_is_not_taken_for_text_with_a_thousands_point():
    upper = [*UPPER[:3], "1,5", "12,5", 20, 1_234_000, 900_000]
    path = book(Plants=[HEADINGS, upper, LOWER])
    case = read_case(with_formats(path, "Plants", G2='0.0,," Mm3"'))
    assert (case.plant("upper").volume.max, case.shown_in.volume) == (1_234_000, "Mm3")


def test_dates_and_times_that_drifted_are_rounded():
    path = book(
        lambda page: page.__setitem__("D2", time(1, 29, 59, 995_000)),
        Case=[["start", datetime(2025, 6, 1, 23, 59, 57)]],
    )
    case = read_case(path)
    assert (case.start.day, case.start.hour, case.plant("upper").delay_hours) == (2, 0, 1.5)


def test_hidden_plants_and_sheets_are_read_with_a_note():
    def hide(page):
        page.row_dimensions[3].hidden = True
        page.parent["Series"].sheet_state = "hidden"

    with pytest.warns(TailraceWarning) as notes:
        assert physics(read_case(book(hide))) == physics(CLEAN)
    text = "\n".join(str(note.message) for note in notes)
    assert "row 3: the plant 'lower' is hidden" in text
    assert "the sheet 'Series' is hidden" in text


@pytest.mark.parametrize("key", ["initial", "final", "final_min", "min"])
@pytest.mark.parametrize(
    ("size", "bare"), [("2 Mm3", 50), ("2 Mm3", 0.5), ("190 hm3", "114"), ("9000 acre-ft", 4500)]
)
def test_a_small_bare_volume_beside_a_large_unit_is_refused(key, size, bare):
    with pytest.raises(InputError, match=rf"volume\.{key}: a bare {bare} would be"):
        CLEAN.replace_plant("upper", volume={"max": size, key: bare})


@pytest.mark.parametrize(("start", "m3"), [(0, 0), (900_000, 9e5), (5000, 5000), ("50 m3", 50)])
def test_a_plausible_starting_volume_reads_and_is_stored(start, m3):
    case = CLEAN.replace_plant("upper", volume={"max": "2 Mm3", "initial": start})
    assert Case(**case.to_dict()).plant("upper").volume.initial == m3


def test_check_prints_the_starting_volume_or_the_cell_of_a_bare_one(run):
    Path("river.csv").write_text(f"prices.energy;30\n{CSV}".replace(";30", ';"30; 40"'))
    lines = run("check", "river.csv")[1].splitlines()
    assert ["upper", "0", "1,500", "900", "60"] in [line.split() for line in lines]
    Path("river.csv").write_text(Path("river.csv").read_text().replace("60 %", "60"))
    with pytest.raises(InputError, match=r'line 5, column H: .*"60 %"'):
        read_case("river.csv")


@pytest.mark.parametrize("count", [501, 1500])
def test_too_many_plants_are_refused_before_any_is_validated(count):
    rows = [["name", "max_mw"], *([f"plant {number}", "no number"] for number in range(count))]
    Path("river.csv").write_text("\n".join(map(",".join, rows)))
    for path in ("river.csv", book(Plants=rows)):
        with pytest.raises(InputError, match=f"there are {count:,}.*Give 1 to 500"):
            read_case(path)
