"""Rewrite the reference tables from the code, so that they cannot drift."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from typer.core import TyperArgument, TyperOption

import tailrace
from tailrace.app.cli import app
from tailrace.market.terms.keys import AgreedLimit, PriceBand, ReleaseTerms, ShareholderFee
from tailrace.river.case.calendar.limit_keys import Limit
from tailrace.river.case.fields import keys_of
from tailrace.river.case.files.series_source import SeriesFile
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.case.plant import Plant

MARK = "<!-- generated -->"
CASE_TABLES = {
    "The case": tailrace.Case,
    "`[[plants]]`": Plant,
    "`[[plants.units]]`": Unit,
    "`[[plants.limits]]`": Limit,
    "A series in a file": SeriesFile,
}
TERMS_TABLES = {
    "The keys of the terms": tailrace.StandingTerms,
    "`[[releases]]`": ReleaseTerms,
    "`[[releases.prices]]`": PriceBand,
    "`[[releases.limits]]`": AgreedLimit,
    "`[[shareholders]]`": ShareholderFee,
}
OPTION_HEADINGS = ["Option", "Meaning", "Default"]
SHARED_FROM = 6  # commands


def table(headings: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def if_absent(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    text = str(field.default).lower() if isinstance(field.default, bool) else str(field.default)
    return "none" if field.default is None else f"`{text.removesuffix('.0')}`"


def keys(model: type[BaseModel], prefix: str = "") -> Iterator[list[str]]:
    for name, (key, inner) in keys_of(model).items():
        field = model.model_fields[name]
        meaning = f"*Series.* {field.description}" if key.by_step else field.description
        yield [f"`{prefix}{name}`", meaning, key.unit, key.absent or if_absent(field)]
        if inner is not None and inner not in (CASE_TABLES | TERMS_TABLES).values():
            yield from keys(inner, f"{prefix}{name}.")


def key_tables(models: dict[str, type[BaseModel]]) -> str:
    headings = ["Key", "Meaning", "Unit", "If absent"]
    sections = [
        f"\n## {title}\n\n{table(headings, keys(model))}" for title, model in models.items()
    ]
    return "".join(sections)


def option_row(option: TyperOption) -> tuple[str, str, str]:
    usage = " / ".join([option.opts[0], *option.secondary_opts])
    if option.metavar:
        usage += f" {option.metavar}"
    default = "" if option.default is None or option.is_flag else f"`{option.default}`"
    return f"`{usage}`", option.help, default


def commands() -> str:
    """Give each command a section. An option that many share is explained once, at the end."""
    by_name = typer.main.get_command(app).commands
    options = {
        name: [option_row(each) for each in command.params if isinstance(each, TyperOption)]
        for name, command in by_name.items()
    }
    uses = Counter(row for rows in options.values() for row in rows)
    shared = sorted(row for row, count in uses.items() if count >= SHARED_FROM)

    overview = [[f"[`{name}`](#{name})", command.help] for name, command in by_name.items()]
    text = "\n" + table(["Command", "What it does"], overview)
    for name, command in by_name.items():
        arguments = [each.metavar for each in command.params if isinstance(each, TyperArgument)]
        text += f"\n## {name}\n\n`{' '.join(['tailrace', name, *arguments])}`\n\n{command.help}\n"
        own = [row for row in options[name] if row not in shared]
        if own:
            text += "\n" + table(OPTION_HEADINGS, own)
        others = [row[0] for row in options[name] if row in shared]
        if others:
            text += f"\nIt takes these [shared options](#shared-options): {', '.join(others)}.\n"
    return text + "\n## Shared options\n\n" + table(OPTION_HEADINGS, shared)


def pages() -> dict[Path, str]:
    """Return each page's text as it should be."""
    generated = {
        "case-file.md": key_tables(CASE_TABLES),
        "standing-terms.md": key_tables(TERMS_TABLES),
        "commands.md": commands(),
    }
    texts = {}
    for name, tables in generated.items():
        path = Path(__file__).with_name("reference") / name
        written = path.read_text(encoding="utf-8").partition(MARK)[0]
        texts[path] = f"{written}{MARK}\n{tables}"
    return texts


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
