"""The arithmetic of each kind of clause as spreadsheet formulas, beside the values that they give.

A formula names what it reads in braces: ``{metered}`` is that column's cell on the same row, and
``{breach_charge}`` one of the release's figures. ``{metered_above}`` is the cell one row up, and
``{published_all}`` the whole column. No text of the user's ever becomes part of a formula.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailrace.market.contracts.payments import NOISE_DECIMALS, round_to_cents
from tailrace.market.terms.keys import LIMITS, ReleaseTerms
from tailrace.market.terms.wording import period_in_words
from tailrace.river.routing import lags_of
from tailrace.scenarios.settle.statement import Statement
from tailrace.scenarios.settle.under_agreement import GRID_DECIMALS

MISSING = "missing"
_LIMIT_HEADINGS = {
    "cap": ("Cap in the terms (m³/s)", "Charged over (m³/s)"),
    "floor": ("Floor in the terms (m³/s)", "Charged under (m³/s)"),
    "ramp": ("Ramp in the terms (m³/s a step)", "Allowed change (m³/s)"),
}
_BEYOND = {  # what must be known, and the flow beyond a LIMIT
    "cap": (["{metered}"], "{metered}-LIMIT"),
    "floor": (["{metered}"], "LIMIT-{metered}"),
    "ramp": (["{metered}", "{previous}"], "ABS({metered}-{previous})-LIMIT"),
}


class Figure(NamedTuple):
    """A number that holds for all steps. One with no formula is an input."""

    label: str
    value: float | None
    formula: str = ""


class Column(NamedTuple):
    """A value for each step. One with no formula is an input."""

    heading: str
    values: list[Any]
    formula: str = ""
    first_formula: str = ""  # of the first step, where that differs
    is_money: bool = False


@dataclass
class Calculation:
    """How the sums for one plant's release follow from its readings.

    Attributes
    ----------
    plant, currency : str
    steps : pandas.DataFrame
        The plant's rows of `Statement.steps`.
    figures, columns : dict
        By the names that formulas use.
    billed : list of str
        The columns that are billed, each of which has the name of its clause.
    """

    plant: str
    currency: str
    steps: pd.DataFrame
    figures: dict[str, Figure] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    billed: list[str] = field(default_factory=list)

    def add_input(self, name: str, heading: str, values: Any) -> None:
        """Add a column of given values, which is blank where there is none."""
        self.columns[name] = Column(heading, [None if pd.isna(x) else x for x in values])

    def add_formula(
        self, name: str, heading: str, values: Any, formula: str, first: str = ""
    ) -> None:
        """Add a column that is worked out, and says so where it cannot be."""
        shown = [MISSING if pd.isna(x) else x for x in values]
        self.columns[name] = Column(heading, shown, formula, first)

    def add_amount(self, name: str, what: str, values: Any, needs: list[str], formula: str) -> None:
        """Add a column of money, which is 0 where any cell that it `needs` has no number."""
        heading = f"{what} ({self.currency})" if self.currency else what
        guarded = f"IF(COUNT({','.join(needs)})<{len(needs)},0,{formula})"
        amounts = np.nan_to_num(np.asarray(values, float)).tolist()
        self.columns[name] = Column(heading, amounts, guarded, is_money=True)


def rounded(formula: str) -> str:
    """Return the formula that does what `round_to_cents` does."""
    return f"ROUND(ROUND({formula},{NOISE_DECIMALS}),2)"


def calculations(result: Statement) -> list[Calculation]:
    """Return the calculation of each metered release."""
    releases = {each.plant: each for each in result.terms.releases} if result.terms else {}
    found = []
    for plant in result.steps["plant"].unique():
        steps = result.steps[result.steps["plant"] == plant]
        sheet, clause = Calculation(plant, result.currency, steps), result.clauses.get(plant, {})
        sheet.figures["step_seconds"] = Figure(
            "Seconds in a step", 60 * result.period["step_minutes"]
        )
        sheet.add_input("plant", "Release of", steps["plant"])
        sheet.add_input("step", "Step", steps["step"])
        if steps["time"].notna().any():
            sheet.add_input("time", "From", steps["time"])
        if clause:
            sheet.add_input("day", "Day", steps["day"])
        sheet.add_input("metered", "Metered (m³/s)", steps["metered_m3s"])
        match clause.get("kind"):
            case "terms":
                _standing_terms(sheet, releases[plant], clause, result)
            case "tariff":
                _tariff(sheet, clause)
            case "offers":
                _offers(sheet, clause)
            case _:  # saved without the figures behind its sums, so they can only be listed
                for name in steps.select_dtypes(float).dropna(axis="columns", how="all"):
                    if name != "metered_m3s":
                        sheet.add_input(str(name), str(name), steps[name])
        found.append(sheet)
    return found


def _standing_terms(
    sheet: Calculation, release: ReleaseTerms, clause: dict[str, Any], result: Statement
) -> None:
    assert result.terms
    if sheet.steps["natural_m3s"].notna().any():
        sheet.add_input("natural", "Natural inflow (m³/s)", sheet.steps["natural_m3s"])
    if release.prices:
        _index_on_arrival(sheet, release, clause, result.terms.negative_prices == "zero")
        _price(sheet, release, clause.get("band_stretches"))
    waived = result.waived[result.waived["plant"] == sheet.plant]
    for limit in LIMITS:
        if sheet.steps[f"agreed_{limit}_m3s"].isna().all():
            continue
        sheet.figures["breach_charge"] = Figure("Breach charge per m³", release.breach_charge)
        sheet.figures["tolerance"] = Figure("Tolerance (m³/s)", release.tolerance)
        if limit == "ramp":
            _previous_reading(sheet, clause["before_m3s"])
        _limit(sheet, limit)
        if (waived["clause"] == limit).any():
            _waiver(sheet, limit, waived[waived["clause"] == limit])
    if release.yearly_fee:
        _yearly_fee(sheet, release, clause)


def _index_on_arrival(
    sheet: Calculation, release: ReleaseTerms, clause: dict[str, Any], no_negative: bool
) -> None:
    """Add the published index, which runs on past the period, and its value on arrival."""
    published = [*sheet.steps["published_index"], *clause["index_after"]]
    sheet.add_input("published", "Published index (per MWh)", published)
    step_seconds = sheet.figures["step_seconds"].value or 0
    lags = lags_of(3600 * release.travel_hours / step_seconds)
    travel = "ROUND(3600*{travel_hours}/{step_seconds},12)"
    sheet.figures |= {
        "travel_hours": Figure("Travel time (h)", release.travel_hours),
        "travel_steps": Figure("Whole steps of travel", lags[0][0], f"INT({travel})"),
    }
    cells = [
        f"INDEX({{published_all}},MIN({{step}}+{{travel_steps}}+{place},{len(published)}))"
        for place in range(1, len(lags) + 1)
    ]
    counted = [f"MAX(0,{cell})" for cell in cells] if no_negative else cells
    formula = counted[0]
    if len(lags) > 1:
        sheet.figures["late_share"] = Figure(
            "Share that arrives one step later", lags[1][1], travel + "-{travel_steps}"
        )
        formula = f"(1-{{late_share}})*{counted[0]}+{{late_share}}*{counted[1]}"
    sheet.add_formula(
        "arrival",
        "Index on arrival (per MWh)",
        sheet.steps["index"],
        f'IF(COUNT({",".join(cells)})<{len(cells)},"{MISSING}",{formula})',
    )


def _price(
    sheet: Calculation, release: ReleaseTerms, band_stretches: list[list[list[int]]] | None
) -> None:
    """Add each band that holds in any of the steps, and the price of them all."""
    sheet.add_input("reference", "Reference (m³/s)", sheet.steps["reference_m3s"])
    periods = [band.period for band in release.prices]
    bottoms, energy = dict[int, str](), []
    for place, band in enumerate(release.prices):
        if band_stretches and not band_stretches[place]:
            continue
        number, period = place + 1, periods.index(band.period) + 1
        factors = [f"{{band_{number}}}", f"{{band_{number}_kwh}}"]
        if band_stretches and any(band.period):
            held = np.zeros(len(sheet.steps), int)
            for first, count in band_stretches[place]:
                held[first : first + count] = 1
            heading = f"1 in the period: {period_in_words(release.prices[period - 1])}"
            sheet.add_input(f"period_{period}", heading, held.tolist())
            factors.append(f"{{period_{period}}}")
        _band(sheet, release, number, bottoms.get(period, "0"))
        bottoms[period] = f"{{band_{number}_top}}"
        energy.append("*".join(factors))
    if not energy:
        return
    formula = f"({'+'.join(energy)})*{{step_seconds}}/1000*{{arrival}}"
    needs = ["{metered}", "{reference}", "{arrival}"]
    sheet.add_amount("price", "Price, to seller", sheet.steps["price"], needs, formula)
    sheet.billed.append("price")


def _band(sheet: Calculation, release: ReleaseTerms, number: int, bottom: str) -> None:
    """Add a band's figures, and the flow that it pays for. `bottom` is a formula."""
    band, band_m3s = release.prices[number - 1], release.bands_m3s[number - 1]
    name, label = f"band_{number}", f"Band {number}"
    if any(band.period):
        label += f" ({period_in_words(band)})"
    sheet.figures[f"{name}_kwh"] = Figure(f"{label}: kWh per m³", band.kwh_per_m3)
    if band.up_to is None:
        more = f"MAX({bottom},{{metered}})-MAX({bottom},{{reference}})"
    else:
        sheet.figures[f"{name}_top"] = Figure(f"{label}: up to (m³/s)", band.up_to)
        ends = f"{bottom},{{{name}_top}}"
        more = f"MEDIAN({ends},{{metered}})-MEDIAN({ends},{{reference}})"
    sheet.add_formula(
        name,
        f"Metered less reference, in band {number} (m³/s)",
        sheet.steps["metered_m3s"].clip(*band_m3s) - sheet.steps["reference_m3s"].clip(*band_m3s),
        f'IF(COUNT({{metered}},{{reference}})<2,"{MISSING}",{more})',
    )


def _previous_reading(sheet: Calculation, before_m3s: float | None) -> None:
    sheet.figures["reading_before"] = Figure("Reading before the period (m³/s)", before_m3s)
    sheet.add_formula(
        "previous",
        "Previous reading (m³/s)",
        [before_m3s, *sheet.steps["metered_m3s"].iloc[:-1]],
        f'IF(ISNUMBER({{metered_above}}),{{metered_above}},"{MISSING}")',
        first=f'IF(ISNUMBER({{reading_before}}),{{reading_before}},"{MISSING}")',
    )


def _limit(sheet: Calculation, limit: str) -> None:
    agreed_heading, heading = _LIMIT_HEADINGS[limit]
    sheet.add_input(f"{limit}_agreed", agreed_heading, sheet.steps[f"agreed_{limit}_m3s"])
    sheet.add_input(f"{limit}_applied", heading, sheet.steps[f"{limit}_m3s"])
    readings, beyond = _BEYOND[limit]
    applied = f"{{{limit}_applied}}"
    formula = f"-{{breach_charge}}*{{step_seconds}}*MAX(0,{beyond.replace('LIMIT', applied)})"
    what = f"{limit.capitalize()}, to seller"
    sheet.add_amount(limit, what, sheet.steps[limit], [*readings, applied], formula)
    sheet.billed.append(limit)


def _waiver(sheet: Calculation, limit: str, waived: pd.DataFrame) -> None:
    """Add what the limit in the terms would have cost, less what was charged."""
    reasons = np.full(len(sheet.steps), None, object)
    for reason, first, count in waived[["reason", "step", "steps"]].to_numpy():
        reasons[first : first + count] = reason
    sheet.add_input(f"{limit}_reason", f"{limit.capitalize()} eased by", reasons)
    readings, beyond = _BEYOND[limit]
    agreed = f"{{{limit}_agreed}}"
    excess = beyond.replace("LIMIT", agreed) + "-{tolerance}"
    formula = f"{{breach_charge}}*{{step_seconds}}*MAX(0,{excess})+{{{limit}}}"
    sheet.add_amount(
        f"{limit}_waived",
        f"{limit.capitalize()}, waived",
        sheet.steps[f"{limit}_waived"].where(pd.notna(reasons)),
        [*readings, agreed],
        f"IF(ISTEXT({{{limit}_reason}}),{formula},0)",
    )


def _yearly_fee(sheet: Calculation, release: ReleaseTerms, clause: dict[str, Any]) -> None:
    hours_before, year_hours = clause["hours_before"], clause["year_hours"]
    sheet.figures |= {
        "yearly_fee": Figure("Yearly fee, to seller", release.yearly_fee),
        "first_year_hours": Figure("Hours in the first step's contract year", year_hours),
        "hours_before": Figure("Hours of that year before the period", hours_before),
        "fee_before": Figure(
            "Fee accrued before the period",
            release.yearly_fee * hours_before / year_hours,
            "{yearly_fee}*{hours_before}/{first_year_hours}",
        ),
    }
    sheet.add_input("year_hours", "Hours in the contract year", sheet.steps["year_hours"])
    formula = "{yearly_fee}*{step_seconds}/3600/{year_hours}"
    sheet.add_amount("fee", "Fee, to seller", sheet.steps["fee"], ["{year_hours}"], formula)
    sheet.billed.append("fee")


def _tariff(sheet: Calculation, clause: dict[str, Any]) -> None:
    steps, more_m3 = sheet.steps, "({metered}-{agreed})*{step_seconds}"
    sheet.figures |= {
        "tariff_fee": Figure("Fee, to seller", clause["fee"]),
        "charge_per_m3": Figure("Charge per m³", clause["charge_per_m3"]),
    }
    sheet.add_input("agreed", "Agreed (m³/s)", steps["reference_m3s"])
    sheet.add_input("price_per_m3", "Price per m³", steps["price_per_m3"])
    formulas = {
        "price": f"{{price_per_m3}}*{more_m3}",
        "charge": f"-{{charge_per_m3}}*ABS({more_m3})",
        "deviation": "{price}+{charge}",
    }
    for name, formula in formulas.items():
        what = f"{name.capitalize()}, to seller"
        sheet.add_amount(name, what, steps[name], ["{metered}"], formula)
    sheet.billed.append("deviation")


def _offers(sheet: Calculation, clause: dict[str, Any]) -> None:
    steps, amounts = sheet.steps, np.array(clause["amounts"])
    last = amounts.shape[1] - 1
    sheet.figures["flow_step"] = Figure("Flow between offers (m³/s)", clause["flow_step_m3s"])
    sheet.add_input("agreed", "Agreed (m³/s)", steps["reference_m3s"])
    sheet.add_input("base", "Release of offer 0 (m³/s)", clause["base_m3s"])
    place = (steps["metered_m3s"] - clause["base_m3s"]) / clause["flow_step_m3s"]
    place = place.round(GRID_DECIMALS).clip(0, last)
    exact = f"ROUND(({{metered}}-{{base}})/{{flow_step}},{GRID_DECIMALS})"
    sheet.add_formula(
        "place",
        "Place among the offers",
        place,
        f'IF(ISNUMBER({{metered}}),MEDIAN(0,{last},{exact}),"{MISSING}")',
    )
    nearest = "IF(MOD({place},1)=0.5,2*ROUND({place}/2,0),ROUND({place},0))"
    sheet.add_formula(
        "nearest", "Nearest offer", place.round(), f'IF(ISNUMBER({{place}}),{nearest},"{MISSING}")'
    )
    formula = rounded(f"INDEX({{offer_0}}:{{offer_{last}}},1,{{nearest}}+1)")
    paid = round_to_cents(steps["price"].fillna(0).to_numpy())
    sheet.add_amount("offer", "Offer, to seller", paid, ["{nearest}"], formula)
    sheet.billed.append("offer")
    for number, offered in enumerate(amounts.T):
        sheet.add_input(f"offer_{number}", f"Offer {number}", offered.tolist())
