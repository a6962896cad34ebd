"""What is known of each publisher's downloads, beyond what the general rules can see in a file."""

import re
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Publisher:
    """One publisher's habits. Patterns are regular expressions, and ignore case."""

    name: str = ""
    signature: str = ""  # a pattern that its title and heading rows match, joined by ";"
    headings: tuple[str, ...] = ()  # for a file that has none
    value: str = ""  # the heading of the column that is meant, unless another is asked for
    only: dict[str, str] = field(default_factory=dict)  # keep the rows that match under a heading
    prefers: dict[str, str] = field(default_factory=dict)  # as `only`, if any row has it
    units: dict[str, str] = field(default_factory=dict)  # by heading, where that names no unit
    ending: str = ""  # the headings of columns that are stamped at the end of their intervals
    real_time_ends: bool = False  # whether steps under an hour are stamped at their ends
    noon: bool = False  # whether a day's mean is stamped at its middle
    day_first: bool | None = None
    zone: str = ""  # of its days; only suggested for stamps that name none, never assumed


_DOLLARS = {"": "USD/MWh"}
# A second sequence is another exchange's auction for the same zone, as in Germany and Austria.
_MAIN_AUCTION = {"Sequence": r"(without sequence|(sequence )*1)?"}
PUBLISHERS = (
    Publisher("ENTSO-E", r"^MTU\b", value="day-ahead price", only=_MAIN_AUCTION, day_first=True),
    Publisher(
        "ENTSO-E A44",
        "^ENTSO-E interval",
        only=_MAIN_AUCTION,
        prefers={"Auction": "day-ahead"},
        zone="Europe/Brussels",
    ),
    Publisher("ENTSO-E's file library", "ResolutionCode;.*Price", only=_MAIN_AUCTION),
    Publisher("Nord Pool", "Elspot", day_first=True, zone="Europe/Oslo"),
    Publisher("SMARD", "^Datum von;Datum bis", day_first=True, zone="Europe/Berlin"),
    Publisher(
        "OMIE",
        "^MARGINALPDBC",
        headings=("year", "month", "day", "period", "PT", "ES"),
        units={"": "EUR/MWh"},
        zone="Europe/Madrid",
    ),
    Publisher("Energinet", r"\b(Hour|Time)DK\b", value="EUR$", zone="Europe/Copenhagen"),
    Publisher(
        "PJM",
        "datetime_beginning_",
        value="^total_lmp",
        only={"row_is_current": "true"},
        units=_DOLLARS,
        day_first=False,
        zone="America/New_York",
    ),
    Publisher(
        "NYISO",
        r"\bPTID;LBMP",
        value="^LBMP",
        real_time_ends=True,
        day_first=False,
        zone="America/New_York",
    ),
    Publisher(
        "CAISO",
        "INTERVALSTARTTIME_GMT",
        value="^(MW|PRC|VALUE)$",
        only={"LMP_TYPE": "lmp"},
        units=_DOLLARS,
        zone="America/Los_Angeles",
    ),
    Publisher(
        "ERCOT",
        "Settlement ?Point ?Price",
        value="price",
        units=_DOLLARS,
        day_first=False,
        zone="America/Chicago",
    ),
    Publisher(
        "AEMO",
        r"REGION.*;SETTLEMENTDATE|SETTLEMENTDATE;(.*;)?(RRP|REGION)",
        value="^RRP$",
        units={"^RRP$": "AUD/MWh"},
        ending=".",
        day_first=True,
        zone="Australia/Brisbane",
    ),
    Publisher("USGS", "agency_cd;site_no", value=r"_00060(_\d+)?$"),
    Publisher("USACE", r"\.(Inst|Ave)\.~?\d", ending=r"\.Ave\.", zone="Etc/GMT+8"),
    Publisher("NVE", r"Tidspunkt;.*;Korrigert", value="\\(", noon=True, zone="Etc/GMT-1"),
    Publisher("ECCC", r"\bID;PARAM;Date", value="^(Flow|Level|Value)$", prefers={"PARAM": "1"}),
)
# The units of parameter codes, which stand in a heading or in a column of their own.
CODED_UNITS = {"00060": "cfs", "00061": "cfs", "72137": "cfs", "30208": "m3/s", "00054": "acre-ft"}
CODED_UNITS |= dict.fromkeys(("00062", "00065", "62614", "62615", "63160", "72020"), "ft")
CODED_UNITS |= {"30207": "m", "1": "m3/s", "2": "m", "46": "m", "47": "m3/s"}


def publisher_of(top: str) -> Publisher:
    """Return the description that fits a file's first rows, or an empty one."""
    fitting = (s for s in PUBLISHERS if re.search(s.signature, top, re.IGNORECASE | re.MULTILINE))
    return next(fitting, Publisher())
