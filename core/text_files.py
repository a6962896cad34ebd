"""Open a user's file, whatever saved it. Every file that a case names is opened here."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from os.path import expanduser, realpath
from pathlib import Path

from charset_normalizer import from_bytes

from tailrace.core.errors import InputError, TailraceWarning

MAX_FILE_BYTES = 20_000_000
MAX_CELLS = 3_000_000  # in a table of any format
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]  # among all encodings, "øre" is taken for Chinese
_only_folder: ContextVar[Path | None] = ContextVar("only_folder", default=None)


@contextmanager
def confined_to(folder: Path) -> Iterator[None]:
    """Let this thread open and list only the files in one folder, as for an uploaded case."""
    token = _only_folder.set(Path(realpath(folder)))
    try:
        yield
    finally:
        _only_folder.reset(token)


def user_path(name: str | PathLike[str]) -> Path:
    """Return a path that a user gave, with a leading `~/` or `~user/` as that home folder.

    Any other tilde is part of a name, as in `~prices.csv`. So is that of an unknown user, for whom
    `Path.expanduser` would raise an error.
    """
    path = Path(name)
    if len(path.parts) == 1 and path.name != "~":
        return path
    return Path(expanduser(path))  # noqa: PTH111


def named_file(name: str | PathLike[str], folder: Path) -> Path:
    """Return the path that a name or a pattern stands for, counted from a folder."""
    if _only_folder.get() is None:
        return folder / user_path(name)
    _check_confinement(name, folder / name, at_home=Path(name).parts[:1] == ("~",))
    return folder / name


def shown_path(path: Path) -> str:
    """Return a path for a message. Under `confined_to`, the server's folder is left out."""
    return str(path) if _only_folder.get() is None else path.name


def _check_confinement(name: str | PathLike[str], path: Path, at_home: bool = False) -> None:
    """Refuse a path outside the folder of `confined_to`, without revealing whether it exists."""
    folder = _only_folder.get()
    if folder and (at_home or not Path(realpath(path)).is_relative_to(folder)):
        raise InputError(
            f"{name}: only files that came with the case are read. Supply this one with it, and "
            "name it with no folder."
        )


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content, or say why it cannot be read."""
    _check_confinement(path.name, path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        cure = "Upload it with the case" if _only_folder.get() else "Check the name and the folder"
        raise InputError(f"{path}: no such file. {cure}.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(content) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:,.0f} MB. Shorten it.")
    return content


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """Return a file's text with plain newlines: UTF-8, UTF-16 or, with a warning, Windows-1252."""
    # The threshold accepts any text, since a table of numbers looks like noise to the detector.
    match = from_bytes(read_bytes(path, limit), cp_isolation=_ENCODINGS, threshold=100).best()
    if match is None or "\0" in str(match):
        raise InputError(f"{path}: this is not a text file. Save it as plain text, in UTF-8.")
    if match.encoding == "cp1252":
        warnings.warn(
            f"{path}: not UTF-8, so read as Windows-1252. If a name looks wrong, save it as UTF-8.",
            TailraceWarning,
            stacklevel=2,
        )
    return str(match).replace("\r\n", "\n").replace("\r", "\n")
