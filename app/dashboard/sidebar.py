"""The sidebar: the river, its prices, the changes to it, and how to negotiate."""

from datetime import date
from functools import partial
from typing import NamedTuple
from unicodedata import normalize

import streamlit as st

import tailrace
from tailrace.app.dashboard import tasks
from tailrace.app.dashboard.desk import Desk
from tailrace.app.dashboard.fields import Fields, offer_removal
from tailrace.app.dashboard.page_text import plain, with_fields
from tailrace.app.dashboard.workspace import Upload
from tailrace.app.glossary import MEANINGS, idea_of, title_of
from tailrace.app.periods import long_date
from tailrace.app.phrases import quantity, shares_in_words
from tailrace.market.broker import MECHANISMS
from tailrace.river.case.library import example_files
from tailrace.river.case.money import ENERGY, sums_of_money
from tailrace.river.case.plant import Plant
from tailrace.river.case.schema import Case
from tailrace.series.timeseries import TimeSeries
from tailrace.series.units import same_currency

_FIRST_RIVER = "three-plants-winter"  # its agreement holds under the usual rule
_UPLOADED = " (uploaded)"
_PRICE_FILE = "A download of prices"
_POND_SCALES = [0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0]
_DATE_ORDERS = {"from the file": None, "day-first": "day-first", "month-first": "month-first"}


class Choices(NamedTuple):
    """What the sidebar has settled.

    Attributes
    ----------
    case : Case
        With the changes to its plants, and its own prices and dates.
    days : list of date
        The chosen day and all after it, if there is a choice.
    fields : Fields
        Those of this river.
    departures : str
        How the river differs from its case, for a phone or for paper, which show no sidebar.
    """

    case: Case
    mechanism: str
    rule: str
    prices: TimeSeries | None
    rate: float | None
    days: list[date]
    fields: Fields
    departures: str

    @property
    def day(self) -> date | None:
        """The chosen day, if there is a choice."""
        return self.days[0] if self.days else None


def river(page: Fields) -> tuple[str, Upload]:
    """Draw the list of rivers, which uploaded cases join, and return the chosen name and file."""
    work = page.work
    st.subheader("The river", anchor=False)
    above = st.container()

    def keep_case(name: str, content: bytes) -> None:
        work.store(name + _UPLOADED, name, content)
        work.settings["latest case"] = name + _UPLOADED, work.uploads[name + _UPLOADED].edition

    page.upload("Upload a case", keep_case, help="A TOML file, a workbook, or a CSV of plants.")
    uploaded = [role for role in work.uploads if role.endswith(_UPLOADED)]
    latest, edition = work.settings.get("latest case", (_FIRST_RIVER, 0))
    first = latest if latest in uploaded else _FIRST_RIVER
    meaning = "A bundled example, or a case that you have uploaded. Each keeps its own changes."
    with above:  # a new list for each upload, which starts on it
        name = page.within(edition).choice(
            "River", [*uploaded, *tailrace.examples()], first, help=meaning
        )
    if name not in uploaded:
        return name, Upload(example_files(name)[0])
    offer_removal(work.uploads[name].path.name, name, partial(work.remove, name))
    _side_files(page, name)
    return name, work.uploads[name]


def _side_files(page: Fields, role: str) -> None:
    work = page.work
    page.upload(
        "Files that the case names",
        partial(work.store, role, beside=True),
        accept_multiple_files=True,
        help="Prices, flows or charts. The case can read no other file.",
    )
    for name in work.uploads[role].side_files():
        offer_removal(name, role, partial(work.remove_side_file, role, name))


def choices(page: Fields, desk: Desk) -> Choices | None:
    """Draw the rest of the sidebar for the desk's river. None follows an error.

    A case that is uploaded again loses the changes to its plants, which it may now hold itself.
    Its prices and all other settings stay.
    """
    fields = page.within(desk.name)
    day_field = st.container()
    in_use = fields.name(_PRICE_FILE) in page.work.uploads  # a message may then name its fields
    price_fields = st.expander("Prices from a file", in_use)
    with price_fields:
        price_file = fields.optional_file(_PRICE_FILE, "CSV, xlsx, Parquet or XML.")
    mechanism, rule = _how_to_negotiate(page)
    case = desk.quick(tasks.read_case, desk.file, bool(price_file))
    if case is None:
        return None
    with price_fields:
        prices = _prices(fields, desk, price_file, case.timezone) if price_file else None
        if price_file and prices is None:
            return None
        rate = _rate(fields, case, prices)
    with day_field:
        days = _days(fields, desk, case, prices)
    st.subheader("Change a plant", anchor=False)
    plant_fields = fields.within(desk.file.edition)
    edits = tuple(_edit(plant_fields.within(plant.name), case, plant) for plant in case.plants)
    edited = desk.quick(tasks.edited, case, edits)
    if edited is None:
        return None
    departures = _departures(case, edits, price_file)
    return Choices(edited, mechanism, rule, prices, rate, days, fields, departures)


def _departures(case: Case, edits: tuple[tasks.Edit, ...], price_file: Upload | None) -> str:
    sentences = [f"The prices are from {price_file.path.name}."] if price_file else []
    for edit in edits:
        plant = case.plant(edit.plant)
        if edit.owner != plant.owner_name:
            sentences.append(f"Plant {plant.name} belongs to {edit.owner}.")
        if edit.delay_hours not in (None, plant.delay_hours):
            sentences.append(f"The delay below {plant.name} is {edit.delay_hours:g} h.")
        if edit.pond_scale != 1:
            sentences.append(f"The pond of {plant.name} is {edit.pond_scale:g} times its size.")
    return " ".join(sentences)


def _how_to_negotiate(page: Fields) -> tuple[str, str]:
    st.subheader("How the owners agree", anchor=False)
    titles = {name: f"{title_of(name)} ({name})" for name in tailrace.all_rules()}
    look = {"help": MEANINGS["Rule"], "format_func": titles.get}
    rule = page.choice("Rule", list(titles), "geometric", **look)
    st.caption(plain(idea_of(rule)))
    mechanism = page.choice("Mechanism", MECHANISMS.names(), "chain", help=MEANINGS["Mechanism"])
    st.caption(plain(idea_of(mechanism)))
    return mechanism, rule


def _prices(fields: Fields, desk: Desk, file: Upload, case_zone: str | None) -> TimeSeries | None:
    column = fields(st.text_input, "Column", "", help="A heading or a zone, if there are several.")
    zone = fields(st.text_input, "Time zone", "", help="Such as Europe/Oslo, if the file has none.")
    order = fields.choice("Date order", list(_DATE_ORDERS), help="Whether 03/04 is 3 April.")
    fill = fields(st.checkbox, "Fill gaps", False, help="Bridge short gaps with straight lines.")
    how = column.strip() or None, zone.strip() or None, _DATE_ORDERS[order], case_zone
    prices = desk.quick(tasks.read_prices, file, *how, fill)
    if prices is not None:
        st.caption(plain(with_fields(" ".join(prices.notes))))
    return prices


def _rate(fields: Fields, case: Case, prices: TimeSeries | None) -> float | None:
    """Ask for a rate where the prices are in another currency than the case's costs."""
    theirs = "" if prices is None else prices.money
    if same_currency(case.currency, theirs) or not sums_of_money(case, but=[ENERGY]):
        return None
    label = f"Exchange rate ({plain(theirs)} for one {plain(case.currency)})"
    meaning = "The case's costs are converted by it, and the results are in the prices' currency."
    return fields(st.number_input, label, None, min_value=1e-6, format="%g", help=meaning)


def _days(fields: Fields, desk: Desk, case: Case, prices: TimeSeries | None) -> list[date]:
    if prices is None:
        days = desk.quick(tasks.days_on_offer, case)
    else:
        days = list(prices.days) if prices.start else []
    if not days:
        return []
    usual = tasks.first_day(case) if prices is None else days[0]
    meaning = "The day that is negotiated, and the first of a backtest."
    day = fields.within(usual).choice("Day", days, usual, format_func=long_date, help=meaning)
    return days[days.index(day) :]


def _edit(fields: Fields, case: Case, plant: Plant) -> tasks.Edit:
    with st.expander(plain(plant.name), expanded=plant is case.plants[0]):
        edit = tasks.Edit(plant.name, _owner(fields, case, plant))
        delay = plant.delay_hours
        if plant.downstream and isinstance(delay, float | int):
            meaning = plain(f"The time that water takes to reach {plant.downstream}.")
            scale = {"min_value": 0.0, "max_value": max(12.0, 2.0 * delay), "step": 0.25}
            hours = fields(st.slider, "Delay (h)", float(delay), help=meaning, **scale)
            edit = edit._replace(delay_hours=hours)
        if plant.volume:
            size = quantity(plant.volume.limits_m3[1], case, "m³")
            times = fields(
                st.select_slider,
                "Pond, times its size",
                1.0,
                options=_POND_SCALES,
                format_func="{:g} ×".format,
                help=plain(
                    f"The case's reservoir holds {size}. Scaled, it stays as full, and its limits "
                    "scale with it."
                ),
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
