"""The class's pages and their guards, through Flask's test client."""

import re
import socket

import pytest

import tailrace
from tailrace.app.classroom.web_app import create_app
from tailrace.scenarios.classroom.school import School
from tailrace.scenarios.classroom.store import new_secret

OFFER = {"action": "offer", "seller": "Upper", "release": [1, 1, 0, 0], "payee": "Upper"}


class Site:
    """A teacher and two students on one river, in the planning round."""

    def __init__(self, path, case):
        self.school = School(path)
        app = create_app(self.school, [case])
        self.teacher, self.student = app.test_client(), app.test_client()
        self.teacher.get(f"/key/{self.school.teacher_key}")
        self.lesson = self.teacher.post("/teach", data={"river": 0, "ticket": "t" * 16}).location
        self.upper, self.lower = (self.join(name).location for name in ("=1+1", "Bo"))
        self.open("planning")

    def join(self, name):
        form = {"code": self.lesson[-6:], "name": name, "ticket": new_secret()}
        return self.student.post("/", data=form)

    def open(self, kind):
        stage = field(self.teacher.get(self.lesson), "stage")
        assert self.teacher.post(self.lesson, data={"stage": stage, "kind": kind}).location

    def act(self, seat, **form):
        stamp = field(self.student.get(seat), "stamp")
        return self.student.post(seat, data={"stamp": stamp, **form})


def field(page, name):
    return re.search(f'name="{name}" value="(.*?)"', page.text)[1]


@pytest.fixture
def site(tmp_path, two_plants):
    site = Site(tmp_path / "class.sqlite", two_plants)
    yield site
    site.school.close()


def test_a_seats_pages_do_not_depend_on_anothers_plant(site, tmp_path, two_plants):
    units = [two_plants.plant("lower").units[0].replace(power=[0, 7])]
    other = Site(tmp_path / "other.sqlite", two_plants.replace_plant("lower", units=units))

    def pages(each):
        def both():
            return [each.student.get(s).text.replace(s, "") for s in (each.upper, each.lower)]

        planning = both()
        each.open("bargaining")
        each.act(each.lower, **OFFER, payment=12)
        offered = both()
        each.act(each.upper, action="accept", offer=1)
        return zip(planning, offered, both(), strict=True)

    (upper, lower), (other_upper, other_lower) = pages(site), pages(other)
    other.school.close()
    assert upper == other_upper
    assert all(one != another for one, another in zip(lower, other_lower, strict=True))


def test_the_teachers_pages_need_the_key(site):
    token = site.upper.removeprefix("/seat/")
    site.student.set_cookie("tailrace_key", token)
    for address in ("/teach", site.lesson, f"{site.lesson}/offers.csv", f"/key/{token}", "/key/ü"):
        assert site.student.get(address).status_code == 403
    closing = {"action": "move_on", "stage": field(site.teacher.get(site.lesson), "stage")}
    for address in (site.lesson, site.upper):
        assert site.student.post(address, data=closing).status_code == 403
    assert site.student.get(f"{site.upper}x").status_code == 404
    shown = site.teacher.get(site.lesson).text
    assert "Close this round" in shown
    assert token not in shown and site.school.teacher_key not in shown


@pytest.mark.parametrize(
    ("form", "status", "words"),
    [
        ({**OFFER, "payment": "twelve"}, 422, "a number in every field"),
        ({**OFFER, "payment": "nan"}, 422, "a number in every field"),
        ({**OFFER, "payment": "1e300"}, 422, "out of range"),
        ({**OFFER, "payment": 1, "release": [2, 0, 0, 0]}, 422, "over its limit of 1 m³/s"),
        ({**OFFER, "payment": 1, "seller": "Lower"}, 422, "cannot ask that owner"),
        ({**OFFER, "payment": 1, "stamp": "0.0.0"}, 409, "repeated or late click"),
        ({"action": "accept", "offer": 9}, 409, "Offer 9 is no longer open"),
        ({"action": "plan", "release": [1, 1, 0, 0]}, 409, "repeated or late click"),
        ({"action": "dance"}, 400, "no such action"),
    ],
)
def test_a_bad_form_is_explained_and_changes_nothing(site, form, status, words):
    site.open("bargaining")
    before, answer = site.student.get(site.lower).text, site.act(site.lower, **form)
    assert (answer.status_code, words in answer.text) == (status, True)
    assert site.student.get(site.lower).text == before


def test_each_page_says_what_to_do_next(site):
    def advice(seat):
        return re.search(r'id="next".*?>(.*?)<', site.student.get(seat).text)[1]

    assert "run the plan" in advice(site.upper)
    site.act(site.upper, action="plan", release=[1, 1, 0, 0])
    assert "Your plan counts" in advice(site.upper)
    assert "2 students in 1 river. 1 plan made." in site.teacher.get(site.lesson).text
    site.open("bargaining")
    assert "will appear here" in advice(site.upper) and "pay an owner" in advice(site.lower)
    assert "takes 1&nbsp;h to reach you" in site.student.get(site.lower).text
    site.act(site.lower, **OFFER, payment=12)
    assert "An offer waits" in advice(site.upper) and "Wait for Upper" in advice(site.lower)
    site.act(site.upper, action="stay_out")
    assert "staying out" in advice(site.upper)
    assert "nobody above" in advice(site.lower)
    site.open("")
    assert "closed" in advice(site.upper)


def test_an_offer_that_the_computer_made_is_not_called_the_students(site):
    site.open("bargaining")
    site.act(site.lower, action="leave")
    assert "from the computer, for you" in site.student.get(site.lower).text


def test_sentences_that_depend_on_the_game_do_not_run_together(tmp_path):
    site = Site(tmp_path / "four.sqlite", tailrace.read_case("four-owners"))
    for kind in ("bargaining", "prices", "debrief"):
        site.open(kind)
    text = site.teacher.get(site.lesson).text
    site.school.close()
    assert "The core is empty" in text and not re.search(r"\w\.[A-Z]", text)


def test_a_refused_plan_is_not_taken_for_the_one_whose_figures_are_shown(site):
    assert "were not run" in site.act(site.upper, action="plan", release=[9, 0, 0, 0]).text
    assert "were not run" not in site.student.get(site.upper).text


def test_the_button_that_accepts_says_which_way_the_money_goes(site):
    site.open("bargaining")
    site.act(site.lower, **OFFER, payment=12)
    assert "Accept, and get 12.00" in site.student.get(site.upper).text
    site.act(site.upper, action="counter", offer=1, payee="Upper", payment=13)
    assert "Accept, and pay 13.00" in site.student.get(site.lower).text


def test_the_teacher_is_asked_before_bargaining_ends_for_good(site):
    site.open("bargaining")
    asked = re.findall(r'"kind" value="(\w+)"[^>]*data-confirm', site.teacher.get(site.lesson).text)
    assert asked == ["prices", "debrief"]


def test_the_list_of_classes_leads_back_to_each_game_alone(site):
    forms = ({"seat": "0 Lower", "ticket": letter * 16} for letter in "ab")
    seats = [site.teacher.post("/alone", data=form).location for form in forms]
    links = re.findall(r'href="(/teach/\w+)"', site.teacher.get("/teach").text)
    assert [site.teacher.get(link).location for link in links] == [*seats[::-1], None]


def test_a_name_is_no_formula_in_the_export(site):
    assert "1,Upper,'=1+1,student," in site.teacher.get(f"{site.lesson}/results.csv").text


def test_a_class_is_made_once_however_often_its_form_is_sent(site):
    again = site.teacher.post("/teach", data={"river": 0, "ticket": "t" * 16})
    assert (again.location, len(site.school.lessons())) == (site.lesson, 1)


def test_a_port_in_use_is_explained(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, message = run("class", "--port", taken.getsockname()[1])
    assert (status, "Cannot listen on 127.0.0.1" in message) == (2, True)


def drawing_on(client, page):
    return client.get(re.search('class="drawing" src="(.*?)"', client.get(page).text)[1])


def test_a_browser_keeps_the_drawing_so_that_no_page_carries_it(site):
    drawing = drawing_on(site.student, site.upper)
    assert drawing.data.startswith(b"\x89PNG") and "base64" not in site.student.get(site.upper).text
    assert drawing.cache_control.private and drawing.cache_control.max_age > 3600
    assert site.student.get(f"{site.lesson}/river.png").status_code == 403


def test_the_drawing_shows_a_lake_only_to_its_owner(site, tmp_path, two_plants):
    lake = {"max": 7200, "initial": 0}
    other = Site(tmp_path / "other.sqlite", two_plants.replace_plant("lower", volume=lake))

    def drawings(each):
        asked = (each.teacher, each.lesson), (each.student, each.upper), (each.student, each.lower)
        return [drawing_on(*page).data for page in asked]

    same = [one == another for one, another in zip(drawings(site), drawings(other), strict=True)]
    other.school.close()
    assert same == [True, True, False]
