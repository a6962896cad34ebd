"""`tailrace report`."""

from pathlib import Path
from typing import Annotated

import typer

import tailrace
from tailrace.app import console, options
from tailrace.app.options import option
from tailrace.core.errors import InputError


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="What --out has saved; or a terms file.")
    ],
    to: Annotated[Path | None, option("FILE", "Where to write; DIR/report.html if absent.")] = None,
    as_json: options.JsonOption = False,
    owner: Annotated[
        str | None, option("NAME", "Write this owner's board report, and the term sheet.")
    ] = None,
    risk: Annotated[
        Path | None, option("DIR", "Take the board report's range from this saved `risk`.")
    ] = None,
) -> None:
    """Write one self-contained HTML page for a saved result, or a board report and term sheet."""
    from tailrace.app.save_and_load import BOARD_REPORT, REPORT, TERM_SHEET, is_report
    from tailrace.core.atomic_write import write_file
    from tailrace.market.terms.schema import TERMS_FILE

    only_terms = folder.suffix.lower() == ".toml"
    if (risk and not owner) or (owner and only_terms):
        raise InputError("A board report needs a saved result and --owner NAME. Give both.")
    name = TERM_SHEET if only_terms else BOARD_REPORT if owner else REPORT
    target = to or (folder if folder.is_dir() else folder.parent) / name
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--to {target}: name a file that ends in .html.")
    sheet = target.with_name(TERM_SHEET)
    if owner and target.name.lower() == TERM_SHEET:
        raise InputError(f"--to {target}: that is the term sheet's name. Choose another.")
    for path in [target] * (to is None) + [sheet] * bool(owner):
        if path.exists() and not is_report(path):
            raise InputError(
                f"{path}: Tailrace did not write it. Move it, or name a file with --to."
            )
    with console.progress("Drawing the figures"):
        if only_terms:
            pages = {target: tailrace.term_sheet(folder)}
        elif owner:
            result, study = tailrace.load(folder), tailrace.load(risk) if risk else None
            pages = {target: tailrace.board_report(result, owner, study)}
            if terms := (study or result).terms:
                currency = terms.currency or result.case.currency
                pages[sheet] = tailrace.term_sheet(terms.replace(currency=currency))
                if (file := folder / TERMS_FILE).is_file() and tailrace.read_terms(file) != terms:
                    console.tell(
                        f"{file} differs from the terms that were run, which these pages show. "
                        f"For its own term sheet, run: tailrace report {file}"
                    )
        else:
            pages = {target: tailrace.report(tailrace.load(folder))}
        for path, text in pages.items():
            write_file(path, text.encode())
    if as_json:
        console.show_json({"file": str(target), "files": list(map(str, pages))})
    else:
        console.say(f"Wrote {' and '.join(map(str, pages))}")
