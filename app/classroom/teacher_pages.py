"""The teacher's pages. Their key moves into a cookie, so that it is never on the projector."""

from hmac import compare_digest

from flask import Blueprint, Response, abort, render_template, request, url_for
from flask.typing import ResponseReturnValue
from pydantic import ValidationError

from tailrace.app.classroom import forms
from tailrace.app.classroom.wording import Labels
from tailrace.core.errors import InputError
from tailrace.core.results import csv_bytes
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.debrief import group_result, offers_table, results_table
from tailrace.scenarios.classroom.records import Rules
from tailrace.scenarios.classroom.school import School
from tailrace.scenarios.classroom.store import Place


def teacher_pages(school: School, rivers: list[Case]) -> Blueprint:
    """Return the pages behind the teacher's key."""
    pages = Blueprint("teacher", __name__)
    choices = [(case, case.network().owners) for case in rivers]

    @pages.before_request
    def check_key() -> None:
        key = (request.view_args or {}).get("key") or request.cookies.get("tailrace_key", "")
        if not compare_digest(key.encode(), school.teacher_key.encode()):
            abort(403, "This page is the teacher's. Open the address that the server printed.")

    @pages.get("/key/<key>")
    def enter(key: str) -> ResponseReturnValue:
        return forms.go_to(url_for(".start"), tailrace_key=key)

    @pages.get("/teach")
    def start() -> ResponseReturnValue:
        return render_template("start.html", rivers=choices, lessons=school.lessons())

    @pages.post("/teach")
    def create() -> ResponseReturnValue:
        if "alone" in request.form:
            number, _, owner = request.form["seat"].partition(" ")
            token = school.play_alone(_chosen(rivers, number), _rules(), forms.ticket(), owner)
            return forms.go_to(url_for("student.seat", token=token), tailrace_seat=token)
        code = school.create(_chosen(rivers, request.form["river"]), _rules(), forms.ticket())
        return forms.go_to(url_for(".lesson", code=code))

    @pages.route("/teach/<code>", methods=["GET", "POST"])
    def lesson(code: str) -> ResponseReturnValue:
        if token := school.seat_of_game_alone(code):
            return forms.go_to(url_for("student.seat", token=token), tailrace_seat=token)
        notice, status = None, 200
        if request.method == "POST":
            try:
                _act(school, code)
                return forms.go_to(url_for(".lesson", code=code))
            except InputError as error:
                notice, status = str(error), forms.status_of(error)
        with school.overview(code) as (river, record, groups):
            version = f"{record.stage}.{sum(group.revision for group in groups)}"
            if request.headers.get("Page-Version") == version:
                return "", 204
            shown = {"lesson": record, "labels": Labels(river.case), "version": version}
            if record.kind == "debrief":
                results = [group_result(river, record, group) for group in groups]
                return render_template("debrief.html", results=results, **shown)
        return render_template("lesson.html", groups=groups, notice=notice, **shown), status

    @pages.get("/teach/<code>/<any(results, offers):name>.csv")
    def export(code: str, name: str) -> ResponseReturnValue:
        with school.overview(code) as (river, record, groups):
            if name == "results":
                table = results_table(river, record, groups)
            else:
                table = offers_table(river, groups)
        download = {"Content-Disposition": f"attachment; filename={record.code}-{name}.csv"}
        return Response(csv_bytes(table), mimetype="text/csv", headers=download)

    return pages


def _act(school: School, code: str) -> None:
    form = request.form
    if form.get("action") == "free_seat":
        school.free_seat(Place(code, forms.whole("group"), form["owner"]), form["student"])
    else:
        school.move_on(code, forms.whole("stage"), form.get("kind") or None)


def _chosen(rivers: list[Case], number: str) -> Case:
    if case := {str(place): case for place, case in enumerate(rivers)}.get(number):
        return case
    raise InputError("That river is no longer on offer. Go back, and reload the page.")


def _rules() -> Rules:
    try:
        return Rules.model_validate(request.form.to_dict())
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"The rule {fault['loc'][0]} is wrong. {fault['msg']}.") from None
