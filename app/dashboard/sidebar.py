"""The sidebar: the river, its prices, the changes to it, and how to negotiate."""

from datetime import date
from typing import NamedTuple
from unicodedata import normalize

import streamlit as st

import tailrace
from tailrace.app.dashboard import tasks
from tailrace.app.dashboard.desk import Desk
from tailrace.app.dashboard.fields import Fields
from tailrace.app.dashboard.page_text import plain
from tailrace.app.dashboard.workspace import Upload
from tailrace.app.glossary import MEANINGS, idea_of
from tailrace.app.periods import long_date
from tailrace.app.phrases import quantity, shares_in_words
from tailrace.market.broker import MECHANISMS
from tailrace.river.case.library import example_files
from tailrace.river.case.money import ENERGY, sums_of_money
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import same_currency

_FIRST_RIVER = "three-plants-summer"
_UPLOADED = " (uploaded)"
_PRICE_FILE = "A download of prices"
_POND_SCALES = [0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0]
_DATE_ORDERS = {"from the file": None, "day-first": "day-first", "month-first": "month-first"}


class Choices(NamedTuple):
    """What the sidebar has settled.

    Attributes
    ----------
    deal : Deal
        With the edited case, at the chosen prices and on the chosen day.
    whole : Case
        The edited case, with its own prices and dates.
    days : list of date
        The chosen day and all after it, if there is a choice.
    fields : Fields
        Those of this river.
    """

    deal: tasks.Deal
    whole: Case
    prices: TimeSeries | None
    rate: float | None
    days: list[date]
    fields: Fields


def choices(page: Fields, desk: Desk) -> Choices | None:
    """Draw the sidebar, and confine the desk to the river's files. None follows an error."""
    name, file = _river(page)
    desk.folder, fields = file.path.parent, page.within(f"{name} {file.edition}")
    how = _how_to_negotiate(page)
    in_use = fields.name(_PRICE_FILE) in page.work.uploads  # a message may then name its fields
    price_fields = st.expander("Prices from a file", in_use)
    with price_fields:
        price_file = fields.optional_file(_PRICE_FILE, "CSV, xlsx, Parquet or XML.")
    case = desk.quick(tasks.read_case, file, bool(price_file))
    if case is None:
        return None
    with price_fields:
        prices = _prices(fields, desk, price_file, case.timezone) if price_file else None
        if price_file and prices is None:
            return None
        rate = _rate(fields, case, prices)
    days = _days(fields, case, prices)
    st.subheader("Change a plant", anchor=False)
    edits = tuple(_edit(fields.within(plant.name), case, plant) for plant in case.plants)
    whole = desk.quick(tasks.edited, case, edits)
    if whole is None:
        return None
    chosen = desk.quick(tasks.on_day, whole, prices, days[0] if days else None, rate)
    return Choices(tasks.Deal(chosen, *how), whole, prices, rate, days, fields) if chosen else None


def _river(page: Fields) -> tuple[str, Upload]:
    """An uploaded case joins the examples in one list, so that any of them can be picked again."""
    work, above = page.work, st.container()

    def keep_case(name: str, content: bytes) -> None:
        work.store(name + _UPLOADED, name, content)
        work.settings["latest case"] = name + _UPLOADED, work.uploads[name + _UPLOADED].version

    page.upload("Upload a case", keep_case, help="A TOML file, a workbook, or a CSV of plants.")
    uploaded = [role for role in work.uploads if role.endswith(_UPLOADED)]
    latest = work.settings.get("latest case", (_FIRST_RIVER, 0))
    meaning = "A bundled example, or a case that you have uploaded. Each keeps its own changes."
    with above:  # a new list for each upload, which starts on it
        name = page.within(latest).choice(
            "River", [*uploaded, *tailrace.examples()], latest[0], help=meaning
        )
    if name not in uploaded:
        return name, Upload(example_files(name)[0])
    page.upload(
        "Files that the case names",
        lambda file, content: work.store(name, file, content, beside=True),
        accept_multiple_files=True,
        help="Prices, flows or charts. The case can read no other file.",
    )
    return name, work.uploads[name]


def _how_to_negotiate(page: Fields) -> list[str]:
    chosen = []
    for label, names in (("Mechanism", MECHANISMS.names()), ("Rule", tailrace.all_rules())):
        default = "chain" if "chain" in names else "geometric"
        chosen.append(page.choice(label, names, default, help=MEANINGS[label]))
        st.caption(plain(idea_of(chosen[-1])))
    return chosen


def _prices(fields: Fields, desk: Desk, file: Upload, case_zone: str | None) -> TimeSeries | None:
    column = fields(st.text_input, "Column", "", help="A heading or a zone, if there are several.")
    zone = fields(st.text_input, "Time zone", "", help="Such as Europe/Oslo, if the file has none.")
    order = fields.choice("Date order", list(_DATE_ORDERS), help="Whether 03/04 is 3 April.")
    fill = fields(st.checkbox, "Fill gaps", False, help="Bridge short gaps with straight lines.")
    how = column.strip() or None, zone.strip() or None, _DATE_ORDERS[order], case_zone
    prices = desk.quick(tasks.read_prices, file, *how, fill)
    if prices is not None:
        st.caption(plain(" ".join(prices.notes)))
    return prices


def _rate(fields: Fields, case: Case, prices: TimeSeries | None) -> float | None:
    """Ask for a rate where the prices are in another currency than the case's costs."""
    theirs = "" if prices is None else prices.money
    if same_currency(case.currency, theirs) or not sums_of_money(case, but=[ENERGY]):
        return None
    label = f"Exchange rate ({plain(theirs)} for one {plain(case.currency)})"
    meaning = "The case's costs are converted by it, and the results are in the prices' currency."
    return fields(st.number_input, label, None, min_value=1e-6, format="%g", help=meaning)


def _days(fields: Fields, case: Case, prices: TimeSeries | None) -> list[date]:
    if prices is not None:
        days = list(prices.days) if prices.start else []
    else:
        times = case.clock_times() if tasks.is_long(case) else None
        days = sorted({time.date() for time in times[:-1]}) if times else []
    if not days:
        return []
    meaning = "The day that is negotiated, and the first of a backtest."
    return days[days.index(fields.choice("Day", days, format_func=long_date, help=meaning)) :]


def _edit(fields: Fields, case: Case, plant: Plant) -> tasks.Edit:
    with st.expander(plain(plant.name), expanded=plant is case.plants[0]):
        edit = tasks.Edit(plant.name, _owner(fields, case, plant))
        delay = plant.delay_hours
        if plant.downstream and isinstance(delay, float | int):
            meaning = plain(f"The time that water takes to reach {plant.downstream}.")
            scale = {"min_value": 0.0, "max_value": max(12.0, 2.0 * delay), "step": 0.25}
            hours = fields(st.slider, "Delay (h)", float(delay), help=meaning, **scale)
            edit = edit._replace(delay_hours=hours)
        if plant.volume and not (plant.level or plant.volume.final_value):
            size = quantity(plant.volume.limits_m3[1], case, "m³")
            times = fields(
                st.select_slider,
                "Pond, times its size",
                1.0,
                options=_POND_SCALES,
                format_func="{:g} ×".format,
                help=plain(f"The case's reservoir holds {size}. Scaled, it stays as full."),
            )
            edit = edit._replace(pond_scale=times)
    return edit


def _owner(fields: Fields, case: Case, plant: Plant) -> str:
    """Ask for a plant's owner. A gate with none belongs to its dam, and is not asked about."""
    if plant.intake:
        st.caption(plain(f"An outlet of {plant.intake}, whose owner runs it."))
    if plant.shares:
        shares = shares_in_words(case.network(), plant.name)
        st.caption(plain(f"Whoever runs it, its revenue goes to {shares}."))
    if plant.intake and (plant.shares or not (plant.owner or plant.groups)):
        return plant.owner_name
    meaning = "Plants with the same owner are planned together, with no payment."
    typed = fields(st.text_input, "Owner", plant.owner_name, help=meaning)
    return owner_meant(typed, case) or plant.owner_name


def owner_meant(typed: str, case: Case) -> str:
    """Return the name that was typed, without stray spaces, or as the case already spells it."""

    def tidy(name: str) -> str:
        return " ".join(normalize("NFC", name).split())

    known = {tidy(owner): owner for owner in case.network().owners}
    return known.get(tidy(typed), tidy(typed))
