"""The pages that need no key: joining a class, starting a game alone, and a seat."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from http import HTTPStatus
from typing import Any

from flask import Blueprint, abort, render_template, request, url_for
from flask.typing import ResponseReturnValue

from tailrace.app.classroom import wording
from tailrace.app.classroom.forms import (
    chosen_river,
    form_integer,
    form_payments,
    form_releases,
    form_rules,
    form_ticket,
    has_teacher_key,
    move_on,
    page_is_up_to_date,
    parse_number,
    see_other,
    status_after,
)
from tailrace.app.classroom.guest_limits import GuestLimits
from tailrace.app.classroom.river_picture import river_picture
from tailrace.core.errors import InputError
from tailrace.river.case.schema import Case
from tailrace.scenarios.classroom.player import Player
from tailrace.scenarios.classroom.records import RepeatedError
from tailrace.scenarios.classroom.school import MAX_NAME_LENGTH, School, WhoAreYouError
from tailrace.scenarios.classroom.seat_view import SeatView


def student_pages(
    school: School, rivers: Sequence[Case], guest_rivers: Sequence[Case]
) -> Blueprint:
    """Return the students' pages. Without the key, only `guest_rivers` can be played alone."""
    pages = Blueprint("student", __name__)
    guest_limits = GuestLimits()

    def solo_rivers() -> Sequence[Case]:
        return rivers if has_teacher_key(school) else guest_rivers

    def held_token(cookie: str) -> str | None:
        token = request.cookies.get(cookie)
        return token if token and school.holds_seat(token) else None

    def counted_if_guest(token: str) -> AbstractContextManager[None]:
        is_guest = school.is_guest(token)
        return guest_limits.computing(request.remote_addr or "") if is_guest else nullcontext()

    @pages.route("/", methods=["GET", "POST"])
    def join() -> ResponseReturnValue:
        refusal = None
        if request.method == "POST":
            form = request.form
            name = form.get("returning") or form["name"]
            try:
                token = school.join(form["code"], name, form_ticket(), is_new="is_new" in form)
                return see_other(url_for(".seat", token=token), tailrace_seat=token)
            except InputError as error:
                refusal = error
        page = render_template(
            "join.html",
            notice=refusal,
            awaited=refusal.awaited if isinstance(refusal, WhoAreYouError) else [],
            seat_token=held_token("tailrace_seat"),
            game_token=held_token("tailrace_game"),
            may_play_alone=bool(solo_rivers()),
            max_name_length=MAX_NAME_LENGTH,
        )
        return page, status_after(refusal)

    @pages.route("/alone", methods=["GET", "POST"])
    def alone() -> ResponseReturnValue:
        offered = solo_rivers()
        if not offered:
            abort(HTTPStatus.FORBIDDEN, "This server offers no game alone. Join a class instead.")
        if request.method != "POST":
            return render_template("alone.html", rivers=offered)
        river_number, _, owner = request.form["seat"].partition(" ")
        case = chosen_river(offered, river_number)
        rules, ticket = form_rules(), form_ticket()
        is_guest = not has_teacher_key(school)
        if is_guest:
            guest_limits.count_start(request.remote_addr or "")
        token = school.play_alone(case, rules, ticket, owner, is_guest)
        return see_other(url_for(".seat", token=token), tailrace_game=token)

    @pages.route("/seat/<token>", methods=["GET", "POST"])
    def seat(token: str) -> ResponseReturnValue:
        with counted_if_guest(token):
            return _seat_page(school, token)

    @pages.get("/seat/<token>/river.png")
    def drawing(token: str) -> ResponseReturnValue:
        with counted_if_guest(token):
            with school.view(token) as (_, view):
                shown = view.network, view.owner, view.site.stores
            return river_picture(*shown)

    return pages


def _seat_page(school: School, token: str) -> ResponseReturnValue:
    refusal: InputError | None = None
    if request.method == "POST":
        try:
            _handle_student_form(school, token)
            return see_other(url_for(".seat", token=token))
        except RepeatedError as error:
            if "Sent-Before" in request.headers:  # the move was taken, and only its answer was lost
                return see_other(url_for(".seat", token=token))
            refusal = error
        except InputError as error:
            refusal = error
    with school.view(token) as (case, view):
        if page_is_up_to_date(view.version):
            return "", HTTPStatus.NO_CONTENT
        draft: dict[str, Any] = {}
        notice = str(refusal or "")
        seller = request.args.get("seller")
        if seller and view.kind == "bargaining" and view.is_open:
            # The draft of an offer is kept in the page's address, so that it survives a reload.
            typed = request.args.getlist("release")
            draft = {"draft_seller": seller, "draft_releases": typed}
            try:
                if request.args.get("step") == "suggest":
                    return see_other(_address_of_suggestion(view, token, seller))
                if request.args.get("step") == "preview":
                    draft["preview"] = view.preview(seller, [parse_number(text) for text in typed])
            except InputError as error:
                notice = str(error)
        is_refused_plan = refusal is not None and request.form.get("action") == "plan"
        if is_refused_plan:
            notice = f"These releases were not run. {notice}"
        page = render_template(
            "seat.html",
            view=view,
            labels=wording.Labels(case),
            notice=notice,
            token=token,
            refused_releases=request.form.getlist("release") if is_refused_plan else [],
            **draft,
        )
        return page, status_after(refusal)


def _address_of_suggestion(view: SeatView, token: str, seller: str) -> str:
    """Return the address of the broker's suggestion as a draft, which then changes no more."""
    release_m3s = view.suggestion(seller)
    if not release_m3s:
        raise InputError("The broker finds no single shift of water that gains anything.")
    return url_for(".seat", token=token, seller=seller, release=list(release_m3s), step="preview")


def _handle_student_form(school: School, token: str) -> None:
    if request.form.get("action") == "move_on":
        with school.view(token) as (_, view):
            if not view.solo:
                abort(HTTPStatus.FORBIDDEN, "Only the teacher opens and closes rounds.")
        move_on(school, view.code)
    else:
        with school.turn(token, request.form.get("stamp", "")) as player:
            _take_turn(player)


def _take_turn(player: Player) -> None:
    match request.form.get("action"):
        case "plan":
            player.plan(form_releases(), request.form.get("water"))
        case "offer":
            player.offer(request.form["seller"], form_releases(), form_payments())
        case "accept":
            player.accept(form_integer("offer"))
        case "refuse":
            player.refuse(form_integer("offer"))
        case "counter":
            player.counter(form_integer("offer"), form_payments())
        case "stay_out":
            player.stay_out()
        case "leave":
            player.leave()
        case "come_back":
            player.come_back()
        case _:
            abort(HTTPStatus.BAD_REQUEST, "A seat has no such action.")
