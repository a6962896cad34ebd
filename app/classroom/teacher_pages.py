"""The teacher's pages. The key moves from the address into a cookie, off the projector."""

from collections.abc import Sequence
from http import HTTPStatus

import segno
from flask import Blueprint, Response, abort, render_template, request, url_for
from flask.typing import ResponseReturnValue

from tailrace.app.classroom import wording
from tailrace.app.classroom.forms import (
    chosen_river,
    form_integer,
    form_rules,
    form_ticket,
    has_teacher_key,
    move_on,
    page_is_up_to_date,
    see_other,
    status_after,
)
from tailrace.app.classroom.river_picture import river_picture
from tailrace.core.errors import InputError
from tailrace.core.results import csv_bytes
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.debrief import group_result, offers_table, results_table
from tailrace.scenarios.classroom.school import School
from tailrace.scenarios.classroom.store import SeatId


def teacher_pages(school: School, rivers: Sequence[Case]) -> Blueprint:
    """Return the pages that need the teacher's key."""
    pages = Blueprint("teacher", __name__)

    @pages.before_request
    def check_key() -> None:
        if not has_teacher_key(school):
            abort(
                HTTPStatus.FORBIDDEN,
                "This page is the teacher's. Open the address that the server printed.",
            )

    @pages.get("/key/<key>")
    def enter(key: str) -> ResponseReturnValue:
        return see_other(url_for(".start"), tailrace_key=key)

    @pages.get("/teach")
    def start() -> ResponseReturnValue:
        return render_template(
            "start.html",
            rivers=rivers,
            lessons=school.lessons(),
            guest_games=school.count_guest_games(),
        )

    @pages.post("/teach")
    def create() -> ResponseReturnValue:
        if request.form.get("action") == "delete_guest_games":
            school.delete_guest_games()
            return see_other(url_for(".start"))
        case = chosen_river(rivers, request.form["river"])
        code = school.create(case, form_rules(), form_ticket())
        return see_other(url_for(".lesson", code=code))

    @pages.route("/teach/<code>", methods=["GET", "POST"])
    def lesson(code: str) -> ResponseReturnValue:
        solo_token = school.solo_token(code)
        if solo_token:
            return see_other(url_for("student.seat", token=solo_token))
        if request.method == "POST":
            try:
                _handle_teacher_form(school, code)
            except InputError as error:
                return _lesson_page(school, code, refusal=error)
            return see_other(url_for(".lesson", code=code))
        return _lesson_page(school, code)

    @pages.get("/teach/<code>/river.png")
    def drawing(code: str) -> ResponseReturnValue:
        with school.overview(code) as (river, _, _):
            network = river.model.river
        return river_picture(network)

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
        if page_is_up_to_date(version):
            return "", HTTPStatus.NO_CONTENT
        context = {"lesson": lesson, "labels": wording.Labels(river.case), "version": version}
        if lesson.kind == "debrief":
            results = [group_result(river, lesson, group) for group in groups]
            return render_template("debrief.html", results=results, **context)
    page = render_template(
        "lesson.html",
        groups=groups,
        notice=refusal,
        qr_code=_join_qr_code(code),
        network=river.model.river,
        **context,
    )
    return page, status_after(refusal)


def _join_qr_code(code: str) -> str:
    """Return the image, as an address, of a QR code that opens the page for joining a class."""
    address = url_for("student.join", code=code, _external=True)
    return str(segno.make_qr(address).svg_data_uri(light="white", omitsize=True))


def _handle_teacher_form(school: School, code: str) -> None:
    changes = {"free_seat": school.free_seat, "give_seat_away": school.give_seat_away}
    change_seat = changes.get(request.form.get("action", ""))
    if change_seat:
        seat_id = SeatId(code, form_integer("group"), request.form["owner"])
        change_seat(seat_id, request.form["student"])
    else:
        move_on(school, code)
