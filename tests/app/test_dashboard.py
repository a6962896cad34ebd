"""The dashboard as a visitor uses it, in headless Chromium. The tests share a server and a page."""

import json
import re
import shlex
import socket
import subprocess
import sys
import time
import tomllib
import zipfile

import psutil
import pytest
from playwright.sync_api import expect

import tailrace
from tailrace.river.case.library import example_files

pytestmark = pytest.mark.slow
NASTY = "<b>$x$ *y*"
POND = "Pond, times its size"


@pytest.fixture(scope="module")
def address(browser):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with subprocess.Popen([sys.executable, "-m", "tailrace", "app", "--port", str(port)]) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            for process in (*psutil.Process(server.pid).children(recursive=True), server):
                process.kill()


class Visitor:
    """Someone at a browser, who waits for the page to stand still before each action."""

    def __init__(self, browser, address):
        size = {"width": 1400, "height": 1200}
        self.page = browser.new_page(viewport=size, reduced_motion="reduce")
        self.asked = []
        self.page.set_default_timeout(90_000)
        self.page.on("request", lambda request: self.asked.append(request.url))
        self.page.goto(address)
        self.gain = self.page.get_by_test_id("stMetricValue").nth(2)
        self.main = self.page.get_by_test_id("stMain")
        failure = self.page.get_by_test_id("stException")
        self.gain.or_(failure).wait_for(timeout=300_000)  # the kernels may have to compile
        assert failure.count() == 0
        self.main.get_by_test_id("stAlert").wait_for()
        self.first_screen = self.main.inner_text().strip()

    def find(self, role, name):
        state = "data-test-script-state", "notRunning"
        expect(self.page.get_by_test_id("stApp")).to_have_attribute(*state)
        return self.page.get_by_role(role, name=name, exact=role not in ("region", "slider")).first

    def choose(self, label, option):
        if (field := self.find("combobox", label)).input_value() != option:
            field.click()
            field.fill(option)
            self.page.get_by_role("option", name=option, exact=True).click()
            expect(field).to_have_value(option)

    def slide(self, label, key):
        self.find("slider", label).press(key)
        self.page.wait_for_timeout(1000)  # a slider sends its value only once the keys are still

    def view(self, name):
        tab = self.find("radio", name)
        if not tab.is_checked():
            tab.click()

    def type(self, label, number):
        self.find("spinbutton", label).fill(str(number))
        self.page.keyboard.press("Enter")

    def upload(self, name, content, label="Upload a case"):
        content = content if isinstance(content, bytes) else content.encode()
        self.upload_files({"name": name, "mimeType": "text/plain", "buffer": content}, label)

    def upload_files(self, files, label):
        self.page.wait_for_timeout(1000)  # Streamlit loses an upload that begins just as a run does
        expect(self.page.get_by_role("button", name="Cancel")).to_have_count(0)
        self.find("region", label).locator("input").set_input_files(files)

    def upload_prices(self, text):
        panel = self.page.get_by_test_id("stExpander").filter(has_text="Prices from a file")
        if not self.find("region", "A download of prices").is_visible():
            panel.locator("summary").click()
        self.upload("spot.csv", text, "A download of prices")

    def open(self, case, name):
        self.upload(f"{name}.toml", case.replace(name=name).to_toml())
        expect(self.page.get_by_role("heading", name=name)).to_be_visible()

    def download(self, label):
        with self.page.expect_download() as download:
            self.find("button", label).click()
        return download.value.path()

    def sees(self, text):
        expect(self.main).to_contain_text(text, timeout=180_000)  # a new process may have to start

    def sees_gain_of(self, case):
        expect(self.gain).to_have_text(f"{tailrace.negotiate(case).gain:,.2f} {case.currency}")


@pytest.fixture(scope="module")
def shared(browser, address):
    return Visitor(browser, address)


@pytest.fixture
def user(shared, address):
    shared.view("Agreement")
    shared.choose("Rule", "Loss plus a shrinking share (geometric)")
    yield shared
    assert shared.page.get_by_test_id("stException").count() == 0
    assert not re.search(r"tailrace-\w{8}|examples[\\/]", shared.page.inner_text("body"))
    assert all(url.startswith((address, "data:", "blob:")) for url in shared.asked)


def halved(case):
    sizes = case.plants[0].volume.to_dict()
    return case.replace_plant("upper", volume={key: size / 2 for key, size in sizes.items()})


def prices(currency):
    hours = [(day, hour) for day in (1, 2, 3) for hour in range(24)]
    rows = [f"2025-06-0{d}T{h:02}:00Z,{20 + d * 10 * (h % 6 == 2) + h}" for d, h in hours]
    return "\n".join([f"Time,Price ({currency}/MWh)", *rows])


def test_the_first_screen_gives_the_purpose_and_an_agreement_that_holds(shared):
    purpose = "See what the owners of hydro plants on one river gain by agreeing"
    assert re.match(rf"Tailrace\s+{purpose}.*The agreement holds", shared.first_screen, re.DOTALL)


def test_edits_belong_to_their_case_and_the_list_stays_alive(user, two_plants):
    user.open(two_plants, "first")
    user.slide(POND, "ArrowLeft")
    user.sees_gain_of(halved(two_plants))
    user.choose("River", "two-plants")
    user.sees(two_plants.name)
    expect(user.gain).to_have_text("5.00 USD")
    user.choose("River", "first.toml (uploaded)")
    user.sees_gain_of(halved(two_plants))
    user.open(halved(two_plants), "first")  # as it would be downloaded: not halved again
    expect(user.find("slider", POND)).to_have_attribute("aria-valuetext", "1 ×")
    assert tailrace.negotiate(halved(two_plants)).gain != 5

    user.find("combobox", "River").click()
    user.find("combobox", "River").fill("reservoirs")
    expect(user.page.get_by_role("option", name="four-reservoirs")).to_be_visible()
    expect(user.page.get_by_role("option", name="five-reservoirs")).to_be_visible()
    user.page.keyboard.press("Escape")


def test_a_river_with_a_fork_a_pump_and_shares_is_negotiated(user):
    user.choose("River", "two-valleys")
    user.sees("Summit pays Lakeside")
    user.sees("Pension fund")


def test_the_download_and_its_command_give_the_answer_on_screen(user, two_plants, run, tmp_path):
    user.open(two_plants, "download")
    user.sees("The river gains 5.00 USD")
    river_map = user.page.get_by_alt_text("The river, and who pays whom")
    with_no_settlement = river_map.get_attribute("src")
    user.choose("Rule", "What each adds to those above (downstream-incremental)")
    user.sees("A lump sum that brings each owner")
    expect(river_map).not_to_have_attribute("src", with_no_settlement)
    user.find("textbox", "Owner").fill(NASTY)  # and no Enter
    user.page.get_by_role("button", name="Run this on the command line").click()
    expect(user.page.get_by_role("cell", name=NASTY, exact=True).first).to_be_visible()
    text = user.download("Download the case, with your changes").read_text(encoding="utf-8")
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    command = user.page.get_by_test_id("stCode").inner_text()
    assert command in text
    answer = json.loads(run(*shlex.split(command)[1:], "--json")[1])
    zipfile.ZipFile(user.download("Download the results")).extractall(tmp_path / "shown")
    assert tailrace.load(tmp_path / "shown").agreed.owners == answer["agreed"]["owners"]
    assert answer["agreed"]["owners"] == {NASTY: 90, "Lower": 80}

    user.find("textbox", "Owner").fill("Lower ")
    user.page.keyboard.press("Enter")
    user.sees("No water passes between owners")


def test_the_rounds_start_from_going_alone(user, two_plants):
    user.open(two_plants, "rounds")
    for text in ("The agreement holds", "are in USD per 1,000 m³", "The river gains 5.00 USD"):
        user.sees(text)
    figure = user.page.get_by_alt_text("upper: Each plant's release")
    agreed = figure.get_attribute("src")
    user.slide("The deal as it stood after round", "Home")
    user.sees("The river gains 0.00 USD")
    user.sees("Nobody pays anybody")
    expect(figure).not_to_have_attribute("src", agreed)


def test_prices_the_day_and_results_outlive_a_reload_and_a_change_of_view(user, two_plants):
    case = two_plants.replace(prices={"energy": [1] * 24})
    case = case.replace_plant("upper", release={"min_price": 1})  # a sum in USD, never paid
    user.open(case, "kept")
    expect(user.main.get_by_test_id("stAlert")).to_contain_text(["No agreement is proposed"])
    user.upload_prices(prices("NOK"))
    user.sees(re.compile("the prices are in NOK.*Use “Exchange rate”"))
    user.type("Exchange rate (NOK for one USD)", 10)
    expect(user.page.get_by_text("Use “Exchange rate”")).to_have_count(0)
    user.choose("Day", "2 June 2025")
    user.slide("Delay (h)", "ArrowRight")
    user.view("Monte Carlo")
    user.slide("Scenarios", "Home")
    user.find("button", "Run the scenarios").click()
    user.sees("In 10 scenarios")
    user.view("Backtest")
    user.sees("Only 2 of the 28 days can be run. The prices end on 3 June 2025. Choose an earlier")
    user.find("button", "Run the backtest").click()
    user.sees("2 days, 2 to 3 June 2025")

    user.page.reload()
    user.sees("2 days, 2 to 3 June 2025")
    expect(user.find("spinbutton", "Exchange rate (NOK for one USD)")).to_be_visible()
    user.view("Monte Carlo")
    user.sees("All rest on 2 June 2025")
    user.view("Agreement")
    expect(user.find("slider", "Delay (h)")).to_have_attribute("aria-valuetext", "1.25")
    expect(user.gain).to_contain_text("NOK")


def test_a_case_reads_only_uploaded_files(user, two_plants, tmp_path):
    (private := tmp_path / "flows.csv").write_text("Flow (m3/s)\n1\n1\n1\n1\n")
    text = two_plants.replace_plant("lower", inflow=0.125).to_toml()
    user.upload("reader.toml", text.replace("0.125", json.dumps(str(private))))
    user.sees("only files that came with the case are read")
    user.upload("reader.toml", text.replace("0.125", '"flows.csv"'))
    user.sees("reader.toml: plant 'lower', inflow: flows.csv: no such file")
    user.upload("flows.csv", private.read_text(), "Files that the case names")
    user.sees_gain_of(two_plants.replace_plant("lower", inflow=1))
    user.slide(POND, "ArrowLeft")  # and another file of flows keeps that edit
    user.upload("flows.csv", "Flow (m3/s)\n0\n0\n0\n0\n", "Files that the case names")
    user.sees(f"{tailrace.schedule(halved(two_plants)).alone.total:,.2f} USD")
    user.sees_gain_of(halved(two_plants))
    user.upload(f"{'å' * 200}.toml", text)
    expect(user.page.get_by_text("The file could not be kept")).to_be_visible()
    weir = two_plants.replace_plant("lower", release={"ramp": 1})
    forked = weir.replace(plants=[*weir.plants, {"name": "gate", "intake": "lower"}])
    user.upload("outlets.toml", forked.to_toml())
    user.sees("`tailrace optimum` plans this river")


def test_a_workbook_is_compared_and_read_on_a_phone_in_the_dark(user, run, tmp_path):
    assert run("convert", "two-plants", "book.xlsx")[0] == 0
    user.upload("book.xlsx", (tmp_path / "book.xlsx").read_bytes())
    expect(user.find("combobox", "River")).to_have_value("book.xlsx (uploaded)")
    expect(user.gain).to_have_text("5.00 USD")
    user.view("Compare rules")
    user.find("button", "Compare every rule").click()
    user.sees("Its terms, in USD")
    user.page.set_viewport_size({"width": 390, "height": 800})
    user.page.emulate_media(color_scheme="dark")
    try:
        cell = user.page.get_by_role("cell", name="geometric").first
        expect(cell).to_have_css("color", re.compile(r"rgb\(2\d\d, 2\d\d, 2\d\d\)"))
        expect(user.page.locator(".parts img").first).to_have_css("filter", re.compile("invert"))
        too_wide = "all => all.filter(each => each.scrollWidth > each.clientWidth + 1).length"
        assert user.page.locator("[data-testid=stMain], .tables").evaluate_all(too_wide) == 0
    finally:
        user.page.emulate_media(color_scheme="light")
        user.page.set_viewport_size({"width": 1400, "height": 1200})
        user.page.reload()


def test_two_visitors_have_their_own_warnings_and_long_work_is_cancelled(user, browser, address):
    other = Visitor(browser, address)
    other.choose("River", "five-owners")
    other.view("Monte Carlo")
    other.find("slider", "Scenarios").press("End")
    other.find("button", "Run the scenarios").click()
    other.sees(re.compile(r"Scenario \d+ of 200"))
    text = tailrace.read_case("two-plants").replace(name="Älv").to_toml()
    user.upload("old.toml", text.encode("cp1252"))
    user.sees("old.toml: not UTF-8")
    other.page.get_by_role("button", name="Cancel").click()
    other.sees("Cancelled.")
    expect(other.find("button", "Run the scenarios")).to_be_visible()
    assert "UTF-8" not in other.page.inner_text("body")
    other.page.close()


def test_a_workbook_is_backtested_through_days_that_only_its_files_hold(user):
    book, *beside = example_files("alder-river")  # it takes 2 days of its two months of prices
    user.upload_files(book, "Upload a case")
    user.view("Backtest")
    user.upload_files(beside, "Files that the case names")
    user.type("Days", 14)
    expect(user.page.get_by_text("can be run")).to_have_count(0)
    user.slide("Look-ahead (h)", "Home")
    user.find("button", "Run the backtest").click()
    user.sees("14 days, 31 May to 13 June 2025")

    user.find("button", "Remove alder-river-prices-may.csv").click()
    user.sees("it does not cover")
    user.upload_files(beside, "Files that the case names")
    user.choose("Day", "20 June 2025")
    user.sees("Only 11 of the 14 days can be run. The prices end on 30 June 2025.")


def test_side_files_are_listed_and_removed_and_prices_outlive_a_new_upload(user, two_plants):
    day = two_plants.replace(name="sides", prices={"energy": [1] * 24})
    text = day.replace_plant("lower", inflow=0.125).to_toml().replace("0.125", '"flows.csv"')
    user.upload("sides.toml", text)
    user.upload("flows.csv", "Flow (m3/s)" + "\n0" * 24, "Files that the case names")
    expect(user.find("button", "Remove flows.csv")).to_be_visible()
    user.upload_prices(prices("USD"))
    user.choose("Day", "2 June 2025")

    user.upload("sides.toml", text.replace("sides", "again"))
    expect(user.page.get_by_role("heading", name="again, 2 June 2025")).to_be_visible()
    user.sees("The prices are from spot.csv.")
    user.find("button", "Remove flows.csv").click()
    user.sees("flows.csv: no such file. Upload it with the case.")
    expect(user.page.get_by_role("button", name="Remove flows.csv")).to_have_count(0)
    user.find("button", "Remove sides.toml").click()
    expect(user.find("combobox", "River")).to_have_value("three-plants-winter")


def test_limits_by_the_calendar_scale_with_their_pond(user, two_plants):
    def river(size_m3):
        limit = {"from": "1 June", "to": "30 June", "min_volume": "50 %"}
        volume = {"max": size_m3, "initial": size_m3, "final": size_m3}
        case = two_plants.replace(start="2025-06-01")
        return case.replace_plant("upper", inflow=1, volume=volume, limits=[limit])

    user.open(river(14_400), "limits")
    user.slide(POND, "ArrowLeft")
    user.sees("The pond of upper is 0.5 times its size.")
    user.find("button", "Run this on the command line").click()
    keys = tomllib.loads(user.download("Download the case, with your changes").read_text("utf-8"))
    assert keys["plants"][0]["limits"][0]["min_volume"] == 3600
    user.sees_gain_of(river(7200))


def test_back_keeps_the_work_and_then_leaves_the_page(browser, address):
    user = Visitor(browser, address)
    user.choose("River", "two-plants")
    expect(user.gain).to_have_text("5.00 USD")
    work = user.page.url
    user.page.go_back()
    expect(user.page).to_have_url(work)
    user.page.reload()
    expect(user.gain).to_have_text("5.00 USD")
    user.page.go_back()
    expect(user.page).to_have_url("about:blank")
    user.page.close()


def test_work_can_be_cancelled_from_another_river_and_view(user):
    user.choose("River", "five-owners")
    user.view("Monte Carlo")
    user.slide("Scenarios", "End")
    user.find("button", "Run the scenarios").click()
    user.sees("of 200")
    user.choose("River", "two-plants")
    running = "The Monte Carlo run of five-owners is still running"
    user.sees(running)
    user.view("Agreement")
    expect(user.gain).to_have_text("5.00 USD")
    user.page.get_by_role("button", name="Cancel").click()
    expect(user.main).not_to_contain_text(running)
    user.view("Monte Carlo")
    user.choose("River", "five-owners")
    user.sees("Cancelled.")


def test_a_day_that_the_prices_do_not_cover_gets_a_plain_message(user, two_plants):
    user.open(two_plants.replace(prices={"energy": [1] * 48}), "two days")
    user.upload_prices(prices("USD"))
    user.choose("Day", "3 June 2025")
    message = (
        "spot.csv: it does not cover the 2 days from 2025-06-03 to 2025-06-04. It holds 2025-06-01 "
        "to 2025-06-03. Choose an earlier “Day”, or download more."
    )
    # With a list, this waits for the verdict on the day before to go, and does not fail on it.
    expect(user.main.get_by_test_id("stAlert")).to_have_text([message])


def test_a_backtest_runs_under_uploaded_terms(user, two_plants, tmp_path):
    def terms(plant):
        sale = {"plant": plant, "seller": "Upper", "buyer": "Lower", "yearly_fee": 3650}
        return tailrace.StandingTerms(releases=[sale]).to_toml()

    case = two_plants.replace(start="2025-06-01", prices={"energy": [30, 50, 40, 35] * 12})
    user.open(case, "under terms")
    user.view("Backtest")
    user.upload("wrong.toml", terms("weir"), "Standing terms, if any")
    user.find("button", "Run the backtest").click()
    expect(user.main.get_by_text(re.compile("^wrong.toml: release of 'weir'"))).to_be_visible()
    user.find("button", "Remove wrong.toml").click()
    user.upload("terms.toml", terms("upper"), "Standing terms, if any")
    expect(user.find("button", "Remove terms.toml")).to_be_visible()
    user.find("button", "Run the backtest").click()
    user.sees("2 days, 1 to 2 June 2025")
    with zipfile.ZipFile(user.download("Download the results")) as results:
        assert not any(b"tailrace-" in results.read(name) for name in results.namelist())
        results.extractall(tmp_path)
    paid = tailrace.load(tmp_path).payments.groupby(["payer", "payee"])["amount"].sum()
    assert paid.to_dict() == {("Lower", "Upper"): pytest.approx(20)}  # 10 a day
