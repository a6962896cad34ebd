"""The Flask application: its pages, the headers that every answer carries, and its error page."""

import mimetypes

from flask import Flask, Response, render_template
from werkzeug.exceptions import HTTPException

from tailrace.app import phrases
from tailrace.app.classroom import guidance, wording
from tailrace.app.classroom.student_pages import student_pages
from tailrace.app.classroom.teacher_pages import teacher_pages
from tailrace.core.errors import TailraceError
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.school import School
from tailrace.scenarios.classroom.store import UnknownError, new_secret

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",  # a seat's address holds its token
    "X-Content-Type-Options": "nosniff",
}


def create_app(school: School, rivers: list[Case]) -> Flask:
    """Return the site of a school, on which the teacher can choose among some rivers."""
    # Windows's registry may give these files other types, and `nosniff` would then block them.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app = Flask(__name__)
    app.jinja_env.lstrip_blocks = True  # not trim_blocks: a line end may part two sentences
    app.jinja_env.globals |= {"wording": wording, "guidance": guidance, "phrases": phrases}
    app.jinja_env.globals["new_ticket"] = new_secret
    app.register_blueprint(student_pages(school))
    app.register_blueprint(teacher_pages(school, rivers))

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    @app.errorhandler(TailraceError)
    def explain(error: TailraceError) -> tuple[str, int]:
        status = 404 if isinstance(error, UnknownError) else 422
        return render_template("base.html", notice=str(error)), status

    @app.errorhandler(HTTPException)
    def explain_status(error: HTTPException) -> tuple[str, int]:
        return render_template("base.html", notice=error.description), error.code or 500

    return app
