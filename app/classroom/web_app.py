"""The Flask application of `tailrace class`: the students' pages and the teacher's.

A seat's address holds its token. The teacher's key moves from the address into a cookie, so that
it never shows on the projector. A page asks for news by sending its version in a header.
"""

import mimetypes
from datetime import timedelta
from hmac import compare_digest
from http import HTTPStatus
from math import isfinite, nan
from typing import Any

import werkzeug
from flask import Blueprint, Flask, Response, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from pydantic import ValidationError
from werkzeug.exceptions import HTTPException

from tailrace.app import phrases
from tailrace.app.classroom import wording
from tailrace.core.errors import InputError, TailraceError
from tailrace.core.results import csv_bytes
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.debrief import group_result, offers_table, results_table
from tailrace.scenarios.classroom.records import Rules, StaleError
from tailrace.scenarios.classroom.school import MAX_NAME_LENGTH, Player, School
from tailrace.scenarios.classroom.seat_view import SeatView
from tailrace.scenarios.classroom.store import NotFoundError, SeatId, new_secret

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",  # a seat's address holds its token
    "X-Content-Type-Options": "nosniff",
}
_COOKIE_LIFETIME = timedelta(days=7)
_MIN_TICKET_LENGTH = 16


def create_app(school: School, rivers: list[Case]) -> Flask:
    """Return the site of a school, on which the teacher can choose among some rivers."""
    # Windows's registry may give these files other types, and `nosniff` would then block them.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app = Flask(__name__)
    app.jinja_env.lstrip_blocks = True  # not trim_blocks: a line end may separate two sentences
    app.jinja_env.globals |= {"wording": wording, "phrases": phrases, "new_ticket": new_secret}
    app.register_blueprint(_student_pages(school))
    app.register_blueprint(_teacher_pages(school, rivers))

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    @app.errorhandler(TailraceError)
    def explain_error(error: TailraceError) -> tuple[str, int]:
        is_missing = isinstance(error, NotFoundError)
        status = HTTPStatus.NOT_FOUND if is_missing else HTTPStatus.UNPROCESSABLE_ENTITY
        return render_template("base.html", notice=str(error)), status

    @app.errorhandler(HTTPException)
    def explain_http_error(error: HTTPException) -> tuple[str, int]:
        status = error.code or HTTPStatus.INTERNAL_SERVER_ERROR
        return render_template("base.html", notice=error.description), status

    return app


# The students' pages


def _student_pages(school: School) -> Blueprint:
    """Return the page for joining and a seat's page, which need no key."""
    pages = Blueprint("student", __name__)

    @pages.route("/", methods=["GET", "POST"])
    def join() -> ResponseReturnValue:
        refusal = None
        if request.method == "POST":
            try:
                token = school.join(request.form["code"], request.form["name"], _form_ticket())
                return _redirect_to_seat(token)
            except InputError as error:
                refusal = error
        page = render_template(
            "join.html",
            notice=refusal,
            held_token=request.cookies.get("tailrace_seat"),
            max_name_length=MAX_NAME_LENGTH,
        )
        return page, _status_after(refusal)

    @pages.route("/seat/<token>", methods=["GET", "POST"])
    def seat(token: str) -> ResponseReturnValue:
        refusal = None
        if request.method == "POST":
            try:
                _handle_student_form(school, token)
                return _redirect(url_for(".seat", token=token))
            except InputError as error:
                refusal = error
        status = _status_after(refusal)
        was_invalid = status == HTTPStatus.UNPROCESSABLE_ENTITY
        with school.view(token) as (case, view):
            if _page_is_up_to_date(view.version):
                return "", HTTPStatus.NO_CONTENT
            page = render_template(
                "seat.html",
                view=view,
                labels=wording.Labels(case),
                notice=refusal,
                token=token,
                refused_releases=request.form.getlist("release") if was_invalid else [],
                **_draft_offer(view),
            )
            return page, status

    return pages


def _handle_student_form(school: School, token: str) -> None:
    if request.form.get("action") == "move_on":
        with school.view(token) as (_, view):
            if not view.solo:
                abort(HTTPStatus.FORBIDDEN, "Only the teacher opens and closes rounds.")
        _move_on(school, view.code)
    else:
        with school.turn(token, request.form.get("stamp", "")) as player:
            _take_turn(player)


def _take_turn(player: Player) -> None:
    match request.form.get("action"):
        case "plan":
            player.plan(_form_releases())
        case "offer":
            player.offer(request.form["seller"], _form_releases(), _form_payments())
        case "accept":
            player.accept(_form_integer("offer"))
        case "refuse":
            player.refuse(_form_integer("offer"))
        case "counter":
            player.counter(_form_integer("offer"), _form_payments())
        case "stay_out":
            player.stay_out()
        case "leave":
            player.leave()
        case "come_back":
            player.come_back()
        case _:
            abort(HTTPStatus.BAD_REQUEST, "A seat has no such action.")


def _draft_offer(view: SeatView) -> dict[str, Any]:
    """Return the template's variables for the offer that a student is drawing up, if any.

    The draft is kept in the page's address, so that it survives a reload.
    """
    seller = request.args.get("seller")
    if not (seller and view.kind == "bargaining" and view.is_open):
        return {}
    typed = request.args.getlist("release")
    draft: dict[str, Any] = {"draft_seller": seller, "draft_releases": typed}
    try:
        match request.args.get("step"):
            case "preview":
                draft["preview"] = view.preview(seller, [_parse_number(text) for text in typed])
            case "suggest":
                release_m3s = view.suggestion(seller)
                if not release_m3s:
                    raise InputError(
                        "The broker finds no single shift of water that gains anything."
                    )
                draft["preview"] = view.preview(seller, release_m3s)
    except InputError as error:
        draft["draft_error"] = str(error)
    return draft


# The teacher's pages


def _teacher_pages(school: School, rivers: list[Case]) -> Blueprint:
    """Return the pages that need the teacher's key."""
    pages = Blueprint("teacher", __name__)
    rivers_with_owners = [(case, case.network().owners) for case in rivers]

    @pages.before_request
    def check_key() -> None:
        key = (request.view_args or {}).get("key") or request.cookies.get("tailrace_key", "")
        if not compare_digest(key.encode(), school.teacher_key.encode()):
            abort(
                HTTPStatus.FORBIDDEN,
                "This page is the teacher's. Open the address that the server printed.",
            )

    @pages.get("/key/<key>")
    def enter(key: str) -> ResponseReturnValue:
        return _redirect(url_for(".start"), tailrace_key=key)

    @pages.get("/teach")
    def start() -> ResponseReturnValue:
        return render_template("start.html", rivers=rivers_with_owners, lessons=school.lessons())

    @pages.post("/teach")
    def create() -> ResponseReturnValue:
        if "alone" in request.form:
            river_number, _, owner = request.form["seat"].partition(" ")
            case = _chosen_river(rivers, river_number)
            return _redirect_to_seat(school.play_alone(case, _form_rules(), _form_ticket(), owner))
        case = _chosen_river(rivers, request.form["river"])
        code = school.create(case, _form_rules(), _form_ticket())
        return _redirect(url_for(".lesson", code=code))

    @pages.route("/teach/<code>", methods=["GET", "POST"])
    def lesson(code: str) -> ResponseReturnValue:
        solo_token = school.solo_token(code)
        if solo_token:
            return _redirect_to_seat(solo_token)
        if request.method == "POST":
            try:
                _handle_teacher_form(school, code)
            except InputError as error:
                return _lesson_page(school, code, refusal=error)
            return _redirect(url_for(".lesson", code=code))
        return _lesson_page(school, code)

    @pages.get("/teach/<code>/<any(results, offers):name>.csv")
    def export(code: str, name: str) -> ResponseReturnValue:
        with school.overview(code) as (river, record, groups):
            if name == "results":
                table = results_table(river, record, groups)
            else:
                table = offers_table(river, groups)
        headers = {"Content-Disposition": f"attachment; filename={record.code}-{name}.csv"}
        return Response(csv_bytes(table), mimetype="text/csv", headers=headers)

    return pages


def _lesson_page(
    school: School, code: str, refusal: InputError | None = None
) -> ResponseReturnValue:
    """Return the teacher's page of a class, which becomes the debrief when the game ends."""
    with school.overview(code) as (river, lesson, groups):
        version = f"{lesson.stage}.{sum(group.revision for group in groups)}"
        if _page_is_up_to_date(version):
            return "", HTTPStatus.NO_CONTENT
        context = {"lesson": lesson, "labels": wording.Labels(river.case), "version": version}
        if lesson.kind == "debrief":
            results = [group_result(river, lesson, group) for group in groups]
            return render_template("debrief.html", results=results, **context)
    page = render_template("lesson.html", groups=groups, notice=refusal, **context)
    return page, _status_after(refusal)


def _handle_teacher_form(school: School, code: str) -> None:
    if request.form.get("action") == "free_seat":
        seat_id = SeatId(code, _form_integer("group"), request.form["owner"])
        school.free_seat(seat_id, request.form["student"])
    else:
        _move_on(school, code)


def _move_on(school: School, code: str) -> None:
    school.move_on(code, _form_integer("stage"), request.form.get("kind") or None)


def _chosen_river(rivers: list[Case], chosen_number: str) -> Case:
    for number, case in enumerate(rivers):
        if str(number) == chosen_number:
            return case
    raise InputError("That river is no longer on offer. Go back, and reload the page.")


# Reading forms


def _parse_number(text: str) -> float:
    """Return a typed number. Browsers send it with a point, whatever the student's language."""
    try:
        number = float(text)
    except ValueError:
        number = nan
    if not isfinite(number):
        raise InputError("Fill in a number in every field.")
    return number


def _form_integer(name: str) -> int:
    """Return an integer that the page itself put in a hidden field."""
    value = request.form.get(name, type=int)
    if value is None:
        raise StaleError
    return value


def _form_releases() -> list[float]:
    return [_parse_number(text) for text in request.form.getlist("release")]


def _form_payments() -> dict[str, float]:
    """Return the payments, each of which follows its payee in the form."""
    pairs = zip(request.form.getlist("payee"), request.form.getlist("payment"), strict=False)
    return {payee: _parse_number(text) for payee, text in pairs}


def _form_ticket() -> str:
    """Return the secret that makes a form count only once."""
    ticket = request.form.get("ticket", "")
    if len(ticket) < _MIN_TICKET_LENGTH:
        raise StaleError
    return ticket


def _form_rules() -> Rules:
    try:
        return Rules.model_validate(request.form.to_dict())
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"The rule {fault['loc'][0]} is wrong. {fault['msg']}.") from None


# Responses


def _page_is_up_to_date(version: str) -> bool:
    return request.headers.get("Page-Version") == version


def _status_after(refusal: InputError | None) -> int:
    """Return the HTTP status of a page, which may be the answer to a form that was refused."""
    if refusal is None:
        return HTTPStatus.OK
    if isinstance(refusal, StaleError):
        return HTTPStatus.CONFLICT
    return HTTPStatus.UNPROCESSABLE_ENTITY


def _redirect(address: str, **cookies: str) -> werkzeug.Response:
    """Send the browser on to a page, so that a reload does not repeat the form."""
    response = redirect(address, HTTPStatus.SEE_OTHER)
    for name, value in cookies.items():
        response.set_cookie(name, value, _COOKIE_LIFETIME, httponly=True, samesite="Lax")
    return response


def _redirect_to_seat(token: str) -> werkzeug.Response:
    """Send the browser to a seat, and remember the seat for the page for joining."""
    return _redirect(url_for("student.seat", token=token), tailrace_seat=token)
