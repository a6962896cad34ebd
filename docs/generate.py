"""Rewrite the reference tables from the code, so that they cannot drift."""

import inspect
from collections.abc import Iterable, Iterator
from pathlib import Path

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import tailrace
from tailrace.app.cli import app
from tailrace.market.terms.keys import AgreedLimit, PriceBand, ReleaseTerms, ShareholderFee
from tailrace.river.case.calendar.limit_keys import Limit
from tailrace.river.case.fields import keys_of
from tailrace.river.case.files.series_source import SeriesFile
from tailrace.river.case.keys.turbine_keys import Unit
from tailrace.river.case.plant import Plant

MARK = "<!-- generated -->"


def table(title: str, headings: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return f"\n## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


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
        if inner not in (
            None,
            Plant,
            Unit,
            Limit,
            ReleaseTerms,
            PriceBand,
            AgreedLimit,
            ShareholderFee,
        ):
            yield from keys(inner, f"{prefix}{name}.")


def case_file() -> str:
    models = {"The case": tailrace.Case, "`[[plants]]`": Plant, "`[[plants.units]]`": Unit}
    models["`[[plants.limits]]`"] = Limit
    models["A series in a file"] = SeriesFile
    return "".join(
        table(t, ["Key", "Meaning", "Unit", "If absent"], keys(m)) for t, m in models.items()
    )


def terms_file() -> str:
    models = {"The keys of the terms": tailrace.StandingTerms, "`[[releases]]`": ReleaseTerms}
    models |= {"`[[releases.prices]]`": PriceBand, "`[[releases.limits]]`": AgreedLimit}
    models |= {"`[[shareholders]]`": ShareholderFee}
    return "".join(
        table(t, ["Key", "Meaning", "Unit", "If absent"], keys(m)) for t, m in models.items()
    )


def commands() -> str:
    rows, options = [], {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [p.metavar for p in command.params if p.param_type_name == "argument"]
        rows.append([f"`{' '.join([name, *arguments])}`", command.help])
        for option in (p for p in command.params if p.param_type_name == "option"):
            usage = f"`{' '.join(filter(None, [option.opts[0], option.metavar]))}`"
            default = "" if option.default is None or option.is_flag else f"`{option.default}`"
            options.setdefault((usage, option.help, default), []).append(name)
    listed = [[*option, ", ".join(names)] for option, names in sorted(options.items())]
    return table("The commands", ["Command", "What it does"], rows) + table(
        "Their options", ["Option", "Meaning", "Default", "Of"], listed
    )


def python() -> str:
    names = sorted(tailrace.__all__, key=lambda name: (name[0].isupper(), name))
    rows = [
        [f"`{name}`", inspect.getdoc(getattr(tailrace, name)).partition("\n")[0]] for name in names
    ]
    return table("The names", ["Name", "What it is"], rows)


def pages() -> dict[Path, str]:
    """Return each page's text as it should be."""
    made = {"case-file.md": case_file(), "commands.md": commands(), "python.md": python()}
    made["standing-terms.md"] = terms_file()
    paths = {Path(__file__).with_name("reference") / name: tables for name, tables in made.items()}
    return {
        p: f"{p.read_text(encoding='utf-8').partition(MARK)[0]}{MARK}\n{t}"
        for p, t in paths.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
