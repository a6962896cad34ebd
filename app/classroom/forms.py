"""What the students' and the teacher's pages share: reading forms, and answering them."""

from collections.abc import Sequence
from datetime import timedelta
from hmac import compare_digest
from http import HTTPStatus
from math import isfinite, nan

import werkzeug
from flask import redirect, request
from pydantic import ValidationError

from tailrace.core.errors import InputError
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.records import Rules, StaleError
from tailrace.scenarios.classroom.school import School

_COOKIE_LIFETIME = timedelta(days=7)
_TICKET_LENGTHS = range(16, 65)


def has_teacher_key(school: School) -> bool:
    """Return whether the request has the teacher's key, in its address or its cookie."""
    key = (request.view_args or {}).get("key") or request.cookies.get("tailrace_key", "")
    return compare_digest(key.encode(), school.teacher_key.encode())


# Reading forms


def parse_number(text: str) -> float:
    """Return a typed number. Browsers send it with a point, whatever the student's language."""
    try:
        number = float(text)
    except ValueError:
        number = nan
    if not isfinite(number):
        raise InputError("Fill in a number in every field.")
    return number


def form_integer(name: str) -> int:
    """Return an integer that the page itself put in a hidden field."""
    value = request.form.get(name, type=int)
    if value is None:
        raise StaleError
    return value


def form_releases() -> list[float]:
    """Return the release of each step."""
    return [parse_number(text) for text in request.form.getlist("release")]


def form_payments() -> dict[str, float]:
    """Return the payments, each of which follows its payee in the form."""
    pairs = zip(request.form.getlist("payee"), request.form.getlist("payment"), strict=False)
    return {payee: parse_number(text) for payee, text in pairs}


def form_ticket() -> str:
    """Return the secret that makes a form count only once."""
    ticket = request.form.get("ticket", "")
    if len(ticket) not in _TICKET_LENGTHS:
        raise StaleError
    return ticket


def form_rules() -> Rules:
    """Return the rules that were chosen for a game."""
    try:
        return Rules.model_validate(request.form.to_dict())
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"The rule {fault['loc'][0]} is wrong. {fault['msg']}.") from None


def chosen_river(rivers: Sequence[Case], chosen_number: str) -> Case:
    """Return the river that a form names by its place in the list."""
    for number, case in enumerate(rivers):
        if str(number) == chosen_number:
            return case
    raise InputError("That river is no longer on offer. Reload the page.")


def move_on(school: School, code: str) -> None:
    """Close or open a round, as a form asks."""
    school.move_on(code, form_integer("stage"), request.form.get("kind") or None)


# Responses


def page_is_up_to_date(version: str) -> bool:
    """Return whether a page that asks for news has this version already."""
    return request.headers.get("Page-Version") == version


def status_after(refusal: InputError | None) -> int:
    """Return the HTTP status of a page, which may be the answer to a form that was refused."""
    if refusal is None:
        return HTTPStatus.OK
    if isinstance(refusal, StaleError):
        return HTTPStatus.CONFLICT
    return HTTPStatus.UNPROCESSABLE_ENTITY


def see_other(address: str, **cookies: str) -> werkzeug.Response:
    """Send the browser on to a page, so that a reload does not repeat the form."""
    response = redirect(address, HTTPStatus.SEE_OTHER)
    for name, value in cookies.items():
        response.set_cookie(name, value, _COOKIE_LIFETIME, httponly=True, samesite="Lax")
    return response
