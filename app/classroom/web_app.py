"""The Flask application of `tailrace class`: the students' pages and the teacher's.

A seat's address holds its token. A page asks for news by sending its version in a header.
"""

import mimetypes
from collections.abc import Sequence
from http import HTTPStatus

from flask import Flask, Response, render_template
from werkzeug.exceptions import HTTPException

from tailrace.app import phrases
from tailrace.app.classroom import wording
from tailrace.app.classroom.student_pages import student_pages
from tailrace.app.classroom.teacher_pages import teacher_pages
from tailrace.core.errors import TailraceError
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.school import School
from tailrace.scenarios.classroom.store import NotFoundError, new_secret

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",  # a seat's address holds its token
    "X-Content-Type-Options": "nosniff",
}


def create_app(school: School, rivers: Sequence[Case], guest_rivers: Sequence[Case] = ()) -> Flask:
    """Return the site of a school, on which the teacher can choose among some rivers.

    Anybody may play alone on the `guest_rivers`.
    """
    # Windows's registry may give these files other types, and `nosniff` would then block them.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app = Flask(__name__)
    app.jinja_env.lstrip_blocks = True  # not trim_blocks: a line end may separate two sentences
    app.jinja_env.globals |= {"wording": wording, "phrases": phrases, "new_ticket": new_secret}
    app.register_blueprint(student_pages(school, rivers, guest_rivers))
    app.register_blueprint(teacher_pages(school, rivers))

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
