"""The command `tailrace class`, which serves the game on the local network."""

import logging
import socket
import sys
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

import tailrace
from tailrace.app import console
from tailrace.app.options import option
from tailrace.core.errors import InputError, missing_extra

BUNDLED_RIVERS = ("three-owners", "four-owners", "two-plants")
_LIBRARIES = {"flask": "flask>=3.1", "segno": "segno>=1.6", "waitress": "waitress>=3.0.2"}
_MAX_CONNECTIONS = 480  # select() watches at most 512 sockets on Windows
_OTHER_FILES = 64  # the database and its journal, templates, and the files being sent
_IDLE_TIMEOUT_S = 20
_MAX_FORM_BYTES = 65_536


class SoloRivers(StrEnum):
    """The rivers on which anybody may play alone, and so learn every owner's figures."""

    BUNDLED = "bundled"
    ALL = "all"
    NONE = "none"


def serve_class(
    cases: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CASE]...", help="Rivers to offer beside the bundled ones."),
    ] = None,
    database: Annotated[Path, option("FILE", "Where the classes are kept.")] = Path(
        "tailrace-class.sqlite"
    ),
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, help="The port to listen on; 0 picks a free one."
        ),
    ] = 8600,
    address: Annotated[
        str, option("HOST", "This computer's address on the network, to let phones in.")
    ] = "127.0.0.1",
    solo: Annotated[
        SoloRivers, typer.Option(help="The rivers on which anybody may play alone, with no key.")
    ] = SoloRivers.BUNDLED,
) -> None:
    """Serve a bargaining game for a class, or for one player, until Ctrl-C."""
    for module, requirement in _LIBRARIES.items():
        if find_spec(module) is None:
            raise missing_extra("The class", requirement)
    from waitress.server import create_server

    from tailrace.app.classroom.web_app import create_app
    from tailrace.scenarios.classroom.class_river import ClassRiver
    from tailrace.scenarios.classroom.school import School

    with _listen(address, port) as listener:
        with console.progress("Planning the rivers"):
            names = dict.fromkeys([*(cases or ()), *BUNDLED_RIVERS])
            rivers = {name: ClassRiver(tailrace.read_case(name)).case for name in names}
        guest_names = {SoloRivers.BUNDLED: BUNDLED_RIVERS, SoloRivers.ALL: tuple(rivers)}
        guest_rivers = [rivers[name] for name in guest_names.get(solo, ())]
        school = School(database)
        home = _home_url(listener)
        console.say(f"Teacher: {home}/key/{school.teacher_key}", wrap=False)
        who = "Students, or playing alone" if guest_rivers else "Students"
        console.say(f"{who}: {home}", wrap=False)
        if listener.getsockname()[0].startswith(("127.", "::1")):
            console.say("Only this computer can connect. To let phones in, use --address.")
        console.say(
            f"Everything is saved in {database}. Stop with Ctrl-C, and resume with this command."
        )
        # A class clicks in bursts, so a queue of requests is no cause for a warning.
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        create_server(
            create_app(school, list(rivers.values()), guest_rivers),
            sockets=[listener],
            connection_limit=_make_room_for_connections(),
            channel_timeout=_IDLE_TIMEOUT_S,
            max_request_body_size=_MAX_FORM_BYTES,
        ).run()
        school.close()


def _make_room_for_connections() -> int:
    """Raise the limit on open files, which is 256 on macOS, and return how many connections fit.

    Connections must never use up the files, or the database could not write its journal.
    """
    if sys.platform == "win32":  # its sockets do not count as files
        return _MAX_CONNECTIONS
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    files = _MAX_CONNECTIONS + _OTHER_FILES
    if hard != resource.RLIM_INFINITY:
        files = min(files, hard)
    if soft != resource.RLIM_INFINITY and soft < files:
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard))
    return max(files - _OTHER_FILES, files // 2)


def _listen(address: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        return socket.create_server((address, port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {address}, port {port}: {error.strerror}. "
            "Choose another --port, or an --address that this computer has."
        ) from None


def _home_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
