"""`tailrace class` in headless Chromium: each person has a browser context of their own."""

import subprocess
import sys
from io import BytesIO
from pathlib import Path

import pandas as pd
import pytest
import segno
from playwright.sync_api import expect

import tailrace

pytestmark = pytest.mark.slow
NASTY = "<b>Bo</b> {{7*7}}"
OWN_RIVERS = sorted((Path(__file__).parents[2] / "data" / "class-rivers").glob("*.toml"))
THREE_OWNERS = "Three owners, one day (6 steps)"
TWO_PLANTS = "Two plants, four hours (4 steps)"
FOR_BIRCH = [0, 30, 70, 30, 50, 0]


class Server:
    def __init__(self, database):
        self._database, self._port = database, "0"
        self.start()

    def start(self):
        command = [sys.executable, "-m", "tailrace", "class", "--database", self._database]
        self._process = subprocess.Popen(
            [*command, "--port", self._port, *OWN_RIVERS], stdout=subprocess.PIPE, text=True
        )
        self.teacher, self.home = (self._process.stdout.readline().split()[-1] for _ in range(2))
        self._port = self.home.rpartition(":")[2]

    def kill(self):
        self._process.kill()
        self._process.communicate()


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("class") / "class.sqlite")
    yield server
    server.kill()


@pytest.fixture
def phone(browser, server):
    """Open an address in a new context. No page may fail, overflow, or ask another host."""
    pages, asked, faults = [], [], []

    def new(address):
        context = browser.new_context(viewport={"width": 390, "height": 800}, color_scheme="dark")
        pages.append(page := context.new_page())
        page.set_default_timeout(90_000)
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(address)
        return page

    yield new
    for page in pages:
        page.context.close()
    assert (faults, [url for url in asked if not url.startswith(server.home)]) == ([], [])


def press(page, name):
    page.get_by_role("button", name=name).first.click()
    expect(page.locator("main")).not_to_have_attribute("inert", "")
    page.wait_for_load_state()
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    too_wide = "all => all.filter(each => each.scrollWidth > each.clientWidth).length"
    assert page.locator("section, form").evaluate_all(too_wide) == 0


def type_releases(section, releases):
    for step, release in enumerate(releases, 1):
        section.get_by_label(f"Release in step {step}").fill(str(release))


def releases_in(section):
    return section.get_by_label("Release in step").evaluate_all("all => all.map(f => +f.value)")


def join(page, name, code=None):
    if code:
        page.get_by_label("Join code").fill(code)
    page.get_by_label("Your name").fill(name)
    press(page, "Join")


def make_offer(buyer, releases, seller, payment):
    type_releases(buyer.locator("#ask"), releases)
    press(buyer, "See what it earns me")
    buyer.get_by_label(f"Payment to {seller}").fill(payment)
    press(buyer, "Send the offer")


@pytest.fixture
def lesson(server, phone):
    """Start a class, and open some rounds. Returns the teacher's page and each student's."""

    def start(river, names, *rounds):
        teacher = phone(server.teacher)
        teacher.get_by_label("River").first.select_option(label=river)
        press(teacher, "Start the class")
        for name in rounds:
            press(teacher, f"Open {name}")
        students = [phone(server.home) for _ in names]
        for page, name in zip(students, names, strict=True):
            join(page, name, teacher.inner_text(".code"))
        return teacher, *students

    return start


def test_three_students_and_a_teacher_finish_a_game(server, lesson):
    teacher, *students = lesson(THREE_OWNERS, ["Ann", NASTY, "Cy"])
    alder, birch, cedar = students
    assert teacher.url.startswith("http://127.0.0.1:") and "/key/" not in teacher.url
    expect(teacher.get_by_role("cell", name="Cy", exact=True)).to_be_visible()
    assert (NASTY in teacher.inner_text("main"), teacher.locator("b").count()) == (True, 0)

    # Alder's plan reaches Birch's page, and leaves what Birch is typing alone.
    press(teacher, "Open planning alone")
    type_releases(birch, [0, 0, 20])
    expect(birch.locator("output")).to_have_text("Add 70 m³/s.")
    type_releases(birch, [0, 0, 20, 50, 50, 60])
    type_releases(alder, [0, 0, 70, 40, 70, 0])
    press(alder, "Run this plan")
    expect(birch.get_by_role("row", name="4 12–16 h 50 70")).to_be_visible()
    press(birch, "Run this plan")
    alone = tailrace.schedule("three-owners").alone.owners
    expect(birch.locator(".figures")).to_contain_text(f"{alone['Birch']:,.2f}")

    # A draft outlasts a reload, and an open offer a server that is killed.
    press(teacher, "Open bargaining, round 1")
    type_releases(birch.locator("#ask"), FOR_BIRCH)
    press(birch, "See what it earns me")
    birch.reload()
    expect(birch.locator("#preview output")).to_be_empty()
    birch.get_by_label("Payment to Alder").fill("1234.56")
    sales = float(birch.inner_text("#preview strong.gain").split()[0].replace(",", ""))
    expect(birch.locator("#preview output")).to_contain_text(f"by {sales - 1234.56:+,.2f} EUR")
    alder.locator("#controls").scroll_into_view_if_needed()
    press(birch, "Send the offer")
    alder.get_by_role("link", name="An offer for you").click()
    expect(alder.locator("#call")).to_be_hidden()
    expect(alder.locator(".offer")).to_contain_text("+1,234.56")
    alder.get_by_text("Counter with another payment").click()
    alder.get_by_label("Payment to you").fill("1543.21")
    expect(alder.get_by_role("button", name="Accept, and get 1,234.56")).to_be_visible()
    server.kill()
    expect(alder.locator("#offline")).to_be_visible()
    server.start()
    expect(alder.locator("#offline")).to_be_hidden()
    press(alder, "Send the counter-offer")

    # No page has a figure of another's, or a payment between others.
    expect(birch.locator(".offer")).to_contain_text("1,543.21")
    for owner, page in zip(alone, students, strict=True):
        source = page.request.get(page.url).text()
        assert [o for o, income in alone.items() if f"{income:,.2f}" in source] == [owner]
        assert ("1,543.21" in source) == (owner != "Cedar")
        assert page.request.get(teacher.url).status == 403

    # A second tab still shows the offer that the first has accepted.
    press(cedar, "Stay out of this round")
    late = birch.context.new_page()
    late.route("**/live.js", lambda route: route.abort())
    late.goto(birch.url)
    press(birch, "Accept")
    press(late, "Refuse")
    expect(late.get_by_role("alert")).to_contain_text("late click was ignored")

    press(teacher, "Open posted prices")
    expect(cedar.get_by_role("heading", name="The posted prices of water")).to_be_visible()
    press(teacher, "End the game")
    expect(teacher.get_by_text("Cedar rode free")).to_be_visible()
    expect(cedar.get_by_text("you rode free")).to_be_visible()
    tables = {}
    for name in ("Results as CSV", "Every offer as CSV"):
        with teacher.expect_download() as download:
            teacher.get_by_role("link", name=name).click()
        tables[name] = pd.read_csv(BytesIO(download.value.path().read_bytes()))
    results, offers = tables.values()
    assert list(results["student"]) == ["Ann", NASTY, "Cy"]
    assert offers[["payment", "status"]].values.tolist() == [
        [1234.56, "countered"],
        [1543.21, "struck"],
    ]
    assert results["gain"][0] == pytest.approx(1543.21 + offers["payee_revenue_change"][1])
    expect(alder.locator("#result")).to_contain_text(f"{results['gain'][0]:+,.2f}")


@pytest.mark.parametrize("pause_ms", [0, 250])
def test_a_double_click_in_a_game_alone_accepts_one_offer(server, phone, pause_ms):
    page = phone(f"{server.home}/alone")
    page.get_by_label("You are").select_option("0 Alder")
    press(page, "Start my game")
    press(page, "Open bargaining")
    accept = page.get_by_role("button", name="Accept").first
    if pause_ms:  # the second click comes once the next offer is on the screen
        press(page, "Accept")
        page.evaluate(
            "ms => document.getAnimations().forEach(a => { a.pause(); a.currentTime = ms })",
            pause_ms,
        )
        accept.click(force=True)
        page.reload()
    else:
        accept.dblclick()
    expect(page.locator("#history")).to_contain_text("Deal struck")
    expect(accept).to_be_visible()
    assert page.locator("#history").get_by_text("Deal struck").count() == 1


def test_a_student_plays_alone_with_no_key_and_ends_beside_the_best(server, phone):
    """In the worked example, the deal costs Upper 10 and brings Lower 15."""
    page = phone(server.home)
    page.get_by_role("link", name="Play alone").click()
    assert "With limits" not in page.locator("select[name=seat]").inner_html()
    page.get_by_label("You are").select_option("2 Upper")
    press(page, "Start my game")
    expect(page.get_by_role("heading", name="The aim of the game")).to_be_in_viewport()
    page.wait_for_function("() => document.querySelector('.drawing').naturalWidth > 0")
    type_releases(page, [1, 0, 0, 0])
    page.get_by_role("button", name="More in step 4").click()
    press(page, "Run this plan")
    press(page, "Open bargaining")
    page.get_by_text("Counter with another payment").click()
    page.get_by_label("Payment to you").fill("13.5")
    press(page, "Send the counter-offer")
    press(page, "End the game")
    for row in (
        "It earns, in USD 65.00 90.00",  # 30 + 35, and 50 + 40
        "Change in power sales −10.00 −10.00",
        "Payments to you +13.50 +12.50",
        "Your gain +3.50 +2.50",
        "3 2–3 h 1 0 0",  # Upper's release with no deal, in this game, and at best
    ):
        expect(page.get_by_role("row", name=row)).to_be_visible()
    assert page.request.get(f"{server.home}/teach").status == 403
    page.goto(server.home)
    page.get_by_role("link", name="Back to your own game").click()
    expect(page.get_by_role("heading", name="Your result")).to_be_visible()
    assert "Back to" not in phone(server.home).inner_text("main")


def test_the_qr_code_leads_into_the_class(server, phone, lesson):
    (teacher,) = lesson(TWO_PLANTS, [])
    address = f"{server.home}/?code={teacher.inner_text('.code')}"
    image = teacher.get_by_role("img", name="QR code")
    expected = segno.make_qr(address).svg_data_uri(light="white", omitsize=True)
    assert image.get_attribute("src") == expected and image.evaluate("img => img.naturalWidth")
    student = phone(address)
    join(student, "Ann")
    expect(student.get_by_role("heading", name="You are Upper")).to_be_visible()


def test_a_plan_is_scored_on_the_water_that_it_was_made_for(lesson):
    teacher, alder, birch = lesson(THREE_OWNERS, ["Ann", "Bo"], "planning")
    best = birch.locator("#hint-planning strong").text_content().split(", ")
    type_releases(birch, best)
    press(birch, "Run this plan")
    type_releases(alder, [70, 70, 0, 0, 0, 40])
    press(alder, "Run this plan")
    expect(birch.get_by_text("The water from above has changed")).to_be_visible()
    assert releases_in(birch) == [int(flow) for flow in best]
    for name in ("Open bargaining", "End the game"):
        press(teacher, name)
    results = pd.read_csv(BytesIO(teacher.request.get(f"{teacher.url}/results.csv").body()))
    assert (results["planning_loss"] > 0).tolist() == [True, False, False]
    expect(birch.locator("#score-planning")).to_contain_text("No plan earns more")


def test_what_is_typed_or_refused_stays_while_a_classmate_moves(lesson):
    _, alder, birch = lesson(THREE_OWNERS, ["Ann", "Bo"], "planning")

    def replan_above(releases):
        type_releases(alder, releases)
        press(alder, "Run this plan")
        inflow = birch.locator("#plan-planning tr").nth(2).get_by_role("cell").nth(1)
        expect(inflow).to_have_text(str(releases[0]))

    type_releases(birch, [20])
    field = birch.get_by_label("Release in step 1").element_handle()
    replan_above([70, 70, 0, 0, 0, 40])
    assert releases_in(birch) == [20, 30, 30, 30, 30, 30]
    assert field.evaluate("field => field === document.activeElement")
    type_releases(birch, [180, 0, 0, 0, 0, 0])
    press(birch, "Run this plan")
    replan_above([0, 0, 70, 40, 70, 0])
    assert releases_in(birch) == [180, 0, 0, 0, 0, 0]
    expect(birch.get_by_role("alert")).to_contain_text("would run dry")
    expect(birch.get_by_role("alert")).to_be_in_viewport()


def test_a_move_that_is_sent_offline_waits_and_counts_once(lesson):
    teacher, upper, lower = lesson(TWO_PLANTS, ["Ann", "Bo"], "planning")
    press(teacher, "Open bargaining")
    press(lower, "Hint: suggest a change")
    lower.get_by_label("Payment to Upper").fill("12.34")
    lower.context.set_offline(True)
    lower.get_by_role("button", name="Send the offer").click()
    expect(lower.get_by_text("your move will be sent")).to_be_in_viewport()
    expect(lower.get_by_label("Payment to Upper")).to_have_value("12.34")

    def lose_the_answer(route):
        route.fetch()
        route.abort()

    lower.route("**/seat/**", lose_the_answer, times=1)
    lower.context.set_offline(False)
    expect(lower.get_by_text("Waiting for Upper")).to_be_visible()
    expect(lower.locator("#preview")).to_have_count(0)
    expect(lower.get_by_role("alert")).to_be_hidden()
    expect(upper.locator(".offer h2")).to_have_text(["Offer 1, from Lower"])
    expect(upper.locator(".offer")).to_contain_text("+12.34")


def test_freed_seats_wait_untouched_for_their_own_students(server, phone, lesson):
    teacher, alder, birch, cedar = lesson(THREE_OWNERS, ["Ann", "Bo", "Cy"], "planning")
    press(teacher, "Open bargaining")
    make_offer(birch, FOR_BIRCH, "Alder", "3000")  # a computer player would accept that
    for name in ("Ann", "Cy"):
        press(teacher, f"Free the seat of {name}")
    address = f"{server.home}/?code={teacher.inner_text('.code')}"
    cedar, alder = phone(address), phone(address)
    join(cedar, "cy")
    expect(cedar.get_by_role("heading", name="You are Cedar")).to_be_visible()
    join(alder, "Annie")
    press(alder, "I am Ann")
    expect(alder.get_by_role("button", name="Accept, and get 3,000.00")).to_be_visible()


def test_an_offer_that_is_replaced_says_so_and_needs_a_fresh_accept(lesson):
    teacher, upper, lower = lesson(TWO_PLANTS, ["Ann", "Bo"], "planning")
    press(teacher, "Open bargaining")
    make_offer(lower, [1, 1, 0, 0], "Upper", "14")
    expect(upper.get_by_role("button", name="Accept, and get 14.00")).to_be_visible()
    make_offer(lower, [1, 1, 0, 0], "Upper", "1")
    expect(
        upper.get_by_text("replaces offer 1, in which you would have been paid 14")
    ).to_be_visible()
    expect(upper.get_by_role("button", name="Accept")).to_have_count(0)
    upper.get_by_text("Answer offer 2").click()
    press(upper, "Accept, and get 1.00")
    expect(upper.locator("#history")).to_contain_text("Deal struck: −9.00")


def test_an_offer_that_moves_into_anothers_place_needs_a_fresh_accept(lesson):
    teacher, alder, birch, cedar = lesson(THREE_OWNERS, ["Ann", "Bo", "Cy"], "planning")
    press(teacher, "Open bargaining")
    make_offer(birch, FOR_BIRCH, "Alder", "3000")
    cedar.get_by_text("Ask Alder").click()
    type_releases(cedar.locator("#ask-Alder"), FOR_BIRCH)
    press(cedar, "See what it earns me")
    cedar.get_by_label("Payment to Alder").fill("1")
    press(cedar, "Send the offer")
    expect(alder.get_by_role("button", name="Accept")).to_have_count(2)
    press(birch, "Withdraw")
    expect(alder.locator(".offer")).to_have_count(1)
    assert alder.get_by_role("button", name="Accept").count() == 0


def test_a_rivers_limits_are_shown_and_a_refusal_names_the_one_broken(lesson):
    teacher, alder, birch = lesson("With limits (4 steps)", ["Ann", "Bo"], "planning")
    expect(alder.locator(".limits")).to_contain_text("Release at least 10 m³/s.")
    expect(alder.locator(".limits")).to_contain_text("at least 30 % full in steps 1 to 2.")
    type_releases(alder, [60, 20, 20, 20])
    press(alder, "Run this plan")
    expect(alder.get_by_role("alert")).to_contain_text("fall under its least level, 30 % full")
    press(teacher, "Open bargaining")
    expect(birch.locator("#ask .limits")).to_contain_text("Release at least 10 m³/s.")
    type_releases(birch.locator("#ask"), [0, 40, 40, 40])
    press(birch, "See what it earns me")
    expect(birch.get_by_role("alert")).to_contain_text("under its least flow of 10 m³/s")
    assert "30 % full" not in birch.content()


@pytest.mark.parametrize(
    ("river", "told"), [("No price helps (3 steps)", True), (TWO_PLANTS, False)]
)
def test_the_teacher_is_told_beforehand_if_posted_prices_can_gain_nothing(lesson, river, told):
    teacher, upper = lesson(river, ["Ann"], "planning", "bargaining")
    questions = []
    teacher.on("dialog", lambda dialog: questions.append(dialog.message))
    assert ("can gain nothing" in teacher.inner_text("main")) == told
    press(teacher, "Open posted prices")
    assert ("can gain nothing" in questions[0]) == told
    expect(upper.locator("#next")).to_contain_text("has no price" if told else "now has a price")
