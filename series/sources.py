"""What is known of each publisher's downloads, beyond what the general rules can see in a file."""

import re
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Source:
    """One publisher's habits. Patterns are regular expressions, and ignore case.

    Attributes
    ----------
    sign : str
        A pattern that its title and heading rows match, joined by ``;``.
    headings : tuple of str
        For a file that has none.
    value : str
        The heading of the column that is meant, unless another is asked for.
    only : dict of str to str
        Keep the rows that hold this under a heading.
    units : dict of str to str
        By a pattern of the heading, where the heading names no unit.
    ending : str
        The headings of columns that are stamped at the end of their intervals.
    noon : bool
        Whether a day's mean is stamped at its middle.
    day_first : bool, optional
    zone : str
        The zone of its days. It is only suggested for stamps that name none, never assumed.
    """

    name: str = ""
    sign: str = ""
    headings: tuple[str, ...] = ()
    value: str = ""
    only: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    ending: str = ""
    noon: bool = False
    day_first: bool | None = None
    zone: str = ""


_DOLLARS = {"": "USD/MWh"}
SOURCES = (
    Source("ENTSO-E", r"^MTU\b", value="day-ahead price", day_first=True),
    Source("ENTSO-E A44", "^ENTSO-E interval", zone="Europe/Brussels"),
    Source("Nord Pool", "Elspot", day_first=True, zone="Europe/Oslo"),
    Source("SMARD", "^Datum von;Datum bis", day_first=True, zone="Europe/Berlin"),
    Source(
        "OMIE",
        "^MARGINALPDBC",
        headings=("year", "month", "day", "period", "PT", "ES"),
        units={"": "EUR/MWh"},
        zone="Europe/Madrid",
    ),
    Source("Energinet", r"\b(Hour|Time)DK\b", value="EUR$", zone="Europe/Copenhagen"),
    Source(
        "PJM",
        "datetime_beginning_",
        value="^total_lmp",
        only={"row_is_current": "true"},
        units=_DOLLARS,
        day_first=False,
        zone="America/New_York",
    ),
    Source("NYISO", r"\bPTID;LBMP", value="^LBMP", day_first=False, zone="America/New_York"),
    Source(
        "CAISO",
        "INTERVALSTARTTIME_GMT",
        value="^(MW|PRC|VALUE)$",
        only={"LMP_TYPE": "lmp"},
        units=_DOLLARS,
        zone="America/Los_Angeles",
    ),
    Source(
        "ERCOT",
        "Settlement ?Point ?Price",
        value="price",
        units=_DOLLARS,
        day_first=False,
        zone="America/Chicago",
    ),
    Source(
        "AEMO",
        r"REGION.*;SETTLEMENTDATE|SETTLEMENTDATE;(.*;)?(RRP|REGION)",
        value="^RRP$",
        units={"^RRP$": "AUD/MWh"},
        ending=".",
        day_first=True,
        zone="Australia/Brisbane",
    ),
    Source(
        "USGS",
        "agency_cd;site_no",
        value=r"_00060(_\d+)?$",
        units={"_00060": "cfs", "_00065": "ft"},
    ),
    Source("USACE", r"\.(Inst|Ave)\.~?\d", ending=r"\.Ave\.", zone="Etc/GMT+8"),
    Source("NVE", r"Tidspunkt;.*;Korrigert", value="\\(", noon=True, zone="Etc/GMT-1"),
    Source(
        "ECCC", r"\bID;PARAM;Date", value="^(Flow|Value)$", only={"PARAM": "1"}, units={"": "m3/s"}
    ),
)


def source_of(top: str) -> Source:
    """Return the description that fits a file's first rows, or an empty one."""
    fitting = (s for s in SOURCES if re.search(s.sign, top, re.IGNORECASE | re.MULTILINE))
    return next(fitting, Source())
