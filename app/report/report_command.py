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

    only_terms = folder.suffix.lower() == ".toml"
    if (risk and not owner) or (owner and only_terms):
        raise InputError("A board report needs a saved result and --owner NAME. Give both.")
    name = TERM_SHEET if only_terms else REPORT
    if owner:
        name = BOARD_REPORT
    target = to or (folder if folder.is_dir() else folder.parent) / name
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--to {target}: name a file that ends in .html.")
    sheet = target.with_name(TERM_SHEET)
    if owner and target.name.lower() == TERM_SHEET:
        raise InputError(f"--to {target}: that is the term sheet's name. Choose another.")
    named_by_us = [] if to else [target]
    if owner:
        named_by_us.append(sheet)
    for path in named_by_us:
        if path.exists() and not is_report(path):
            raise InputError(
                f"{path}: Tailrace did not write it. Move it, or name a file with --to."
            )
    with console.progress("Drawing the figures"):
        if only_terms:
            pages = {target: tailrace.term_sheet(folder)}
        elif owner:
            pages = _board_pages(folder, owner, risk, target, sheet)
        else:
            pages = {target: tailrace.report(tailrace.load(folder))}
        for path, text in pages.items():
            write_file(path, text.encode())
    if as_json:
        console.show_json({"file": str(target), "files": list(map(str, pages))})
    else:
        console.say(f"Wrote {' and '.join(map(str, pages))}")


def _board_pages(
    folder: Path, owner: str, risk: Path | None, report_file: Path, sheet_file: Path
) -> dict[Path, str]:
    """Return an owner's board report and, if there are terms, the term sheet."""
    from tailrace.market.terms.schema import TERMS_FILE

    result = tailrace.load(folder)
    study = tailrace.load(risk) if risk else None
    pages = {report_file: tailrace.board_report(result, owner, study)}
    terms = (study or result).terms
    if not terms:
        return pages
    currency = terms.currency or result.case.currency
    pages[sheet_file] = tailrace.term_sheet(terms.replace(currency=currency))
    terms_file = folder / TERMS_FILE
    if terms_file.is_file() and tailrace.read_terms(terms_file) != terms:
        console.tell(
            f"{terms_file} differs from the terms that were run, which these pages show. "
            f"For its own term sheet, run: tailrace report {terms_file}"
        )
    return pages
