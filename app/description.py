"""What is said of a result, whether a terminal, an HTML page or the dashboard shows it.

A description is made of parts: sentences, lists, tables and figures. A page shows them `in_full`.
A terminal shows them `in_short`, which leaves out the detail and all that cannot be printed.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

SIGNS = {"yes": "✓", "no": "✗", "unsure": "?"}


@dataclass(frozen=True)
class Table:
    """A table whose cells are already text.

    Attributes
    ----------
    headings : list of str
    rows : list of list of str
    labels : int
        How many of the first columns hold words. The others hold numbers.
    caption : str
    key_rows, key_columns : collection of int, optional
        The only rows and columns that a terminal shows. It shows all if these are absent.
    marks : sequence of str
        For each row, if any: ``yes``, ``no`` or ``unsure``. A page shows a sign and a colour.
    """

    headings: list[str]
    rows: list[list[str]]
    labels: int = 1
    caption: str = ""
    key_rows: Collection[int] | None = None
    key_columns: Collection[int] | None = None
    marks: Sequence[str] = ()

    def with_columns(self, columns: Sequence[int]) -> "Table":
        """Return a table of some of the columns."""
        return replace(
            self,
            headings=[self.headings[column] for column in columns],
            rows=[[row[column] for column in columns] for row in self.rows],
            labels=sum(column < self.labels for column in columns),
            key_columns=None,
        )

    def without_empty_columns(self) -> "Table":
        """Return the table less the columns that have nothing in them."""
        filled = [place for place, cells in enumerate(zip(*self.rows, strict=True)) if any(cells)]
        return self.with_columns(filled or [0])

    def split(self, widths: Sequence[int], page_width: int) -> list["Table"]:
        """Cut the table between columns into even pieces that fit. Each has the rows' labels."""
        repeated = self.labels if 0 < self.labels < len(self.headings) else 1
        fewest = len(_column_groups(widths, repeated, page_width))
        attempts = (_column_groups(widths, repeated, width) for width in range(page_width + 1))
        narrowest = next(groups for groups in attempts if len(groups) == fewest)
        first, *others = (self.with_columns(group) for group in narrowest)
        return [first, *(replace(piece, caption="") for piece in others)]


def _column_groups(widths: Sequence[int], repeated: int, page_width: int) -> list[list[int]]:
    groups = [list(range(repeated))]
    for column in range(repeated, len(widths)):
        used = sum(widths[each] for each in groups[-1])
        if len(groups[-1]) > repeated and used + widths[column] > page_width:
            groups.append(list(range(repeated)))
        groups[-1].append(column)
    return groups


class SmallPrint(str):
    """A sentence that qualifies the answer. A page sets it in smaller type."""


@dataclass(frozen=True)
class Clauses:
    """Paragraphs that each have a heading beside them, as in a contract."""

    rows: list[tuple[str, str]]


@dataclass(frozen=True)
class Verbatim:
    """Lines that are to be copied as they stand."""

    text: str


@dataclass(frozen=True)
class Signatures:
    """Room for each party to sign."""

    parties: list[str]


@dataclass(frozen=True)
class Figures:
    """The figures of a result, which are drawn only when a page shows them.

    With no `names`, they are all but those that lead the page.
    """

    result: Any
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Image:
    """A PNG in base64, and perhaps another that is drawn for a phone."""

    png: str
    alt: str
    narrow_png: str = ""


@dataclass(frozen=True)
class Picture:
    """A figure that has been drawn: one image, or one for each panel under a shared legend."""

    caption: str
    images: list[Image]
    legend: Image | None = None


@dataclass(frozen=True)
class Detail:
    """Parts that a page shows, and what a terminal shows in their place, if anything."""

    parts: Sequence["Part"]
    short: Sequence["Part"] = ()


Printable = str | list[str] | Table | Verbatim
"""A paragraph, a list of points, a table, or lines to copy."""
Part = Printable | Mapping[str, str] | Clauses | Signatures | Figures | Picture | Detail | None
"""A mapping explains some terms. None, and any empty text, list or mapping, shows nothing."""


@dataclass(frozen=True)
class Description:
    """A result in words, tables and figures, as `describe` returns it.

    Attributes
    ----------
    title : str
        The heading, which is usually the river's name.
    subtitle : str
        What was run.
    opening : list
        The first sentences, which give the answer. `sentences` has them as plain text.
    sections : dict of str to list
        The sentences, lists, tables and figures under each title, in the order of the report.
    leading : Figures or None
        The figures that stand on a report's first screen, under the first sentences.
    """

    title: str
    subtitle: str
    opening: Sequence[Part]
    sections: Mapping[str, Sequence[Part]] = field(default_factory=dict)
    leading: Figures | None = None

    @property
    def headline(self) -> str:
        """The title and the subtitle, in one line."""
        return f"{self.title}: {self.subtitle}" if self.subtitle else self.title

    @property
    def sentences(self) -> list[str]:
        """The first sentences, which give the answer."""
        return [part for part in in_full(self.opening) if isinstance(part, str)]

    @property
    def tables(self) -> list[Table]:
        """Every table. Each has a `caption`, `headings`, and `rows` of text."""
        parts = [part for section in self.sections.values() for part in in_full(section)]
        return [part for part in parts if isinstance(part, Table)]


def detail(*parts: Part) -> Detail:
    """Mark some parts as detail, which a terminal leaves out."""
    return Detail(parts)


def small_print(*sentences: str) -> Detail:
    """Mark some sentences as detail that a page sets in smaller type."""
    return Detail([SmallPrint(sentence) for sentence in sentences])


def advice(text: str, after: str = "") -> Detail:
    """Mark advice on running the command, perhaps after a sentence that calls for it.

    A page shows only that sentence, since its reader runs no command.
    """
    return Detail([after], short=[f"{after} {text}".lstrip()])


def largest(sizes: Iterable[float], count: int) -> list[int]:
    """Return the places of the largest few of some sizes, to choose key rows or columns by."""
    ranked = sorted(enumerate(sizes), key=lambda item: -item[1])
    return sorted(place for place, _ in ranked[:count])


def in_full(parts: Iterable[Part]) -> list[Part]:
    """Return the parts that a page shows."""
    shown: list[Part] = []
    for part in parts:
        if isinstance(part, Detail):
            shown += in_full(part.parts)
        elif part:
            shown.append(part)
    return shown


def in_short(parts: Iterable[Part]) -> list[Printable]:
    """Return the parts that a terminal shows."""
    shown: list[Printable] = []
    for part in parts:
        if isinstance(part, Detail):
            shown += in_short(part.short)
        elif isinstance(part, Table):
            shown += _shortened(part)
        elif part and isinstance(part, str | list | Verbatim):
            shown.append(part)
    return shown


def _shortened(table: Table) -> list[Printable]:
    """Return a table's key rows and columns, and a sentence on how many others there are."""
    short = table
    if table.key_rows is not None:
        rows = [row for place, row in enumerate(table.rows) if place in table.key_rows]
        short = replace(short, rows=rows, key_rows=None)
    if table.key_columns is not None:
        short = short.with_columns(sorted(table.key_columns))
    left_out = {
        "row": len(table.rows) - len(short.rows),
        "column": len(table.headings) - len(short.headings),
    }
    counts = [f"{n:,} more {noun}{'s' if n > 1 else ''}" for noun, n in left_out.items() if n]
    if not counts:
        return [short]
    return [short, f"and {' and '.join(counts)}; --out saves all."]
