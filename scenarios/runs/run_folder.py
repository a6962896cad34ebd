"""The folder of a long run, which only a run with the same settings may resume."""

import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from tailrace.core.atomic_write import (
    DISK_FULL,
    RECORD,
    RUN_SETTINGS,
    check_writable,
    write_fault,
    write_file,
)
from tailrace.core.errors import InputError, TailraceWarning
from tailrace.core.version import __version__

FORMAT = 1
PARTS = "parts"
PLUGIN_CODE = "plugin_code"  # a run from before this setting is taken to have the same
UNNAMED_RELEASE = "0.1.0"  # it wrote its number nowhere in a run
_LOCK = ".tailrace-run.lock"


@contextmanager
def claim_folder(
    folder: Path, kind: str, settings: dict[str, Any], defaults: dict[str, Any] | None = None
) -> Iterator[Path]:
    """Take a new folder, or one that the same run has begun. Yields the folder for its parts.

    A setting that an earlier release did not have counts as its value in `defaults`.
    """
    settings = json.loads(json.dumps({"format": FORMAT, "kind": f"{kind} run", **settings}))
    defaults = json.loads(json.dumps(defaults or {}))
    defaults |= {name: settings[name] for name in settings.keys() & {PLUGIN_CODE}}
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        _check(folder, settings, defaults)
        check_writable(folder)  # on Windows, a lock that cannot be made looks like one in use
        folder.mkdir(parents=True, exist_ok=True)
        with lock:
            _check(folder, settings, defaults)
            if not (folder / RUN_SETTINGS).exists():
                text = json.dumps({"tailrace": __version__, **settings}, indent=1)
                write_file(folder / RUN_SETTINGS, text.encode())
            (folder / PARTS).mkdir(exist_ok=True)
            yield folder / PARTS
    except Timeout:
        raise InputError(
            f"{folder}: another run is using it. Wait for that, or choose another."
        ) from None
    except OSError as error:
        if not (error.filename or error.errno in DISK_FULL):
            raise
        raise write_fault(error, error.filename or folder) from None


def stored_settings(folder: Path) -> dict[str, Any]:
    """Return the settings of the run that a folder holds; none if they cannot be read."""
    try:
        return dict(json.loads((folder / RUN_SETTINGS).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def warn_of_releases(folder: Path, releases: Iterable[str]) -> None:
    """Say that a resumed run holds the work of other releases, if it does."""
    if others := sorted(set(releases) - {__version__}):
        warnings.warn(
            f"{folder}: Tailrace {__version__} resumes the work of {' and '.join(others)}, whose "
            "figures may differ a little. For the figures of this one alone, choose another "
            "`folder`.",
            TailraceWarning,
            stacklevel=2,
        )


def _check(folder: Path, settings: dict[str, Any], defaults: dict[str, Any]) -> None:
    if not (folder / RUN_SETTINGS).exists():
        if held := [name for name in (PARTS, RECORD) if (folder / name).exists()]:
            raise InputError(f"{folder}: it holds {held[0]}, but no run to resume. Choose another.")
        return
    earlier = stored_settings(folder)
    release = earlier.pop("tailrace", UNNAMED_RELEASE)
    earlier.pop("release", None)  # 0.2.0 named itself twice in a backtest's folder
    earlier = _completed(earlier, defaults) if release != __version__ else earlier
    if other := [name for name in settings | earlier if earlier.get(name) != settings.get(name)]:
        other = ["kind"] if "kind" in other else other
        by = "" if release == __version__ or "kind" in other else f" with Tailrace {release}"
        raise InputError(
            f"{folder}: it holds a run with other settings ({', '.join(other)}), and is left as it "
            f"is. Repeat that run's command{by} to resume it, or choose another folder."
        )


def _completed(earlier: Any, defaults: Any) -> Any:
    if not (isinstance(earlier, dict) and isinstance(defaults, dict)):
        return earlier
    return defaults | {key: _completed(value, defaults.get(key)) for key, value in earlier.items()}
