"""Bring what an earlier release stored up to today's format, so that no other code needs to know.

There is one function for each old format. It fills in what that format may lack, and changes no
stored value. Format 1 was written by releases 0.1.0, 0.2.0 and 0.2.1, each with more keys than the
one before. Format 2 was written by release 0.3.0, and format 3 by 0.4.0.
"""

import json
from collections.abc import Callable
from copy import deepcopy
from math import nan
from pathlib import Path
from typing import Any

import pandas as pd

Record = dict[str, Any]
"""The content of a result.json, with the tables that lie beside it as DataFrames."""

FORMAT = 4
"""The format of the results that this release writes."""


def migrate(record: Record) -> Record:
    """Return the record of a result in today's format. Its own must be in `READABLE_FORMATS`."""
    for old_format in range(record["format"], FORMAT):
        record = _MIGRATIONS[old_format](record)
    return record


def finished_scenarios(parts: Path) -> pd.DataFrame:
    """Return the scenarios that a study of any release has stored. Other parts make no table."""
    tables = [pd.read_parquet(file) for file in sorted(parts.glob("*.parquet"))]
    for file in sorted(parts.glob("*.json")):  # a tournament of 0.2
        tables.append(pd.DataFrame(json.loads(file.read_bytes())["rows"]))
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True)
    return table.sort_values(table.columns[0], kind="stable", ignore_index=True)


def _from_format_1(record: Record) -> Record:
    kind = record["kind"]
    record = _with_defaults(record, _FIELDS_SINCE_1.get(kind, {}))
    if kind in _SETTINGS_SINCE_1:
        record["settings"] = _with_defaults(record["settings"], _SETTINGS_SINCE_1[kind])
    record = _with_columns(record, _COLUMNS_SINCE_1.get(kind, {}))
    if kind == "comparison" and record["stability"] is None:
        record["stability"] = [_stability_from_core(row, record) for row in record["verdicts"]]
    if kind == "backtest" and record["terms"] is None:
        record["settings"] = _with_defaults(record["settings"], _DAILY_DEALS_OF_0_2)
    if kind == "montecarlo":
        table = record["table"]
        added = _SCENARIO_COLUMNS_SINCE_1 | {"release": record["tailrace"]}
        record["table"] = table.assign(**{name: added[name] for name in added if name not in table})
    return record | {"format": 2}


def _from_format_2(record: Record) -> Record:
    record = _with_defaults(record, _FIELDS_SINCE_2.get(record["kind"], {}))
    if record["kind"] == "negotiation" and record["stability"]:
        record["stability"] = _with_defaults(record["stability"], {"missed_gain": None})
    if record["kind"] == "contract" and record["backtest"]:
        record["backtest"] = _with_defaults(record["backtest"], _FIELDS_SINCE_2["backtest"])
    return record | {"format": 3}


def _from_format_3(record: Record) -> Record:
    record = _with_defaults(record, _FIELDS_SINCE_3.get(record["kind"], {}))
    if record["kind"] == "risk":
        record["settings"] = _with_defaults(record["settings"], _RISK_SETTINGS_SINCE_3)
        record["gains"] = [_with_defaults(row, _RISK_GAINS_SINCE_3) for row in record["gains"]]
    if record["kind"] == "contract":
        record = _with_columns(record, _CONTRACT_COLUMNS_SINCE_3)
        record["finding"] = "recommended" if record["terms"] else "no gain"
        if record["out_of_sample"]:  # it was tested on the second half of its days
            record["out_of_sample"] |= {"years": [], "error": None}
    return record | {"format": 4}


def _with_defaults(stored: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return stored | {key: deepcopy(defaults[key]) for key in defaults if key not in stored}


def _with_columns(record: Record, added: dict[str, list[str]]) -> Record:
    """Return a record whose tables have some more columns, with None in them."""
    return record | {
        table: [_with_defaults(row, dict.fromkeys(columns)) for row in record[table]]
        for table, columns in added.items()
    }


def _stability_from_core(verdict: dict[str, Any], comparison: Record) -> dict[str, Any]:
    """Return what the test against the core shows. Release 0.1 did not test staying out."""
    members = {row["coalition"]: row["members"] for row in comparison["worths"]}
    owners = members.get(verdict["coalition"], list(comparison["alone"]["owners"]))
    finding = "not tested"
    if verdict["in_core"] is False:
        finding = "too close to call" if verdict["close"] else "fails"
    return {
        "rule": verdict["rule"],
        "verdict": finding,
        "way": "alone" if len(owners) == 1 else "together",
        "owners": owners,
        "gain": verdict["excess"],
    }


_FIELDS_SINCE_1: dict[str, dict[str, Any]] = {
    "schedule": {"flow_steps": {}},
    "optimum": {"flow_steps": {}},
    "negotiation": {
        "flow_steps": {},
        "tariffs": [],
        "standing_offers": [],
        "stay_out": None,
        "stability": None,
        "posted_prices": [],
        "at_last_prices": None,
        "deficit": 0.0,
        "announced": None,
        "announcement_cost": {},
        "natural_flow": None,
    },
    "comparison": {"stability": None, "stay_out": {}, "stable_coalition": None, "no_deal": None},
    "strategy": {"payoffs": []},
    "montecarlo": {"history": None},
    "statement": {
        "number": "",
        "issued": None,
        "due": None,
        "waived": [],
        "sources": [],
        "clauses": {},
    },
}

# Release 0.1 had one search, which today's thorough effort covers.
_EFFORT_OF_0_1 = {"effort": "thorough", "max_seconds": None}
_SETTINGS_SINCE_1: dict[str, dict[str, Any]] = {
    "negotiation": _EFFORT_OF_0_1,
    "comparison": _EFFORT_OF_0_1,
    "strategy": _EFFORT_OF_0_1,
    "sweep": _EFFORT_OF_0_1 | {"rights": "announced"},
    "montecarlo": _EFFORT_OF_0_1 | {"replan": False, "plugin_code": {}},
    "tournament": {"rate": None, "plugin_code": {}},
}

# A backtest of release 0.2 always negotiated by the chain, among truthful owners.
_DAILY_DEALS_OF_0_2 = {
    "mechanism": {"name": "chain", "parameters": {"trials": None, "idle_rounds": None}},
    "behaviours": {},
}

# By kind and table. Their values were not recorded, so they are None.
_COLUMNS_SINCE_1: dict[str, dict[str, list[str]]] = {
    "strategy": {"outcomes": ["earned_thorough", "announcement_cost"], "trials": ["lie"]},
    "sweep": {
        "rows": ["error", "unchanged_income", "income_change", "deficit", "verdict", "way_out"]
    },
    "statement": {
        "steps": [
            "day",
            "published_index",
            "natural_m3s",
            "ramp_m3s",
            "year_hours",
            "price_per_m3",
            "charge",
            "agreed_cap_m3s",
            "agreed_floor_m3s",
            "agreed_ramp_m3s",
            "cap_waived",
            "floor_waived",
            "ramp_waived",
        ]
    },
}

# No rule of release 0.1 needed a subsidy. The other figures were not recorded.
_SCENARIO_COLUMNS_SINCE_1: dict[str, Any] = {
    "net_payments": nan,
    "subsidy": 0.0,
    "deviation_m3": nan,
    "deviation_cost": nan,
}

_FIELDS_SINCE_2: dict[str, dict[str, Any]] = {
    "negotiation": {"exact": False, "costless_gain": None},
    "comparison": {"exact": False},
    "backtest": {"hindsight_gain": None},
    # Their sums were scaled to a year, however short the run. These limits were not recorded.
    "contract": {"period_years": 1.0, "negotiated_limits": []},
    "risk": {"period_years": 1.0, "limits": []},
}

_FIELDS_SINCE_3: dict[str, dict[str, Any]] = {
    "contract": {"flow_years": [], "limits": []},
    "risk": {"sources": [], "errors": []},
}
# Every scenario of a study of risk was a backtest, and all had the same prices.
_RISK_SETTINGS_SINCE_3 = {"price_years": [None], "price_spread": 0.0, "dry_correlation": 0.0}
_RISK_GAINS_SINCE_3 = {"price_year": None, "mean_price": None, "full_run": True, "scatter": 0.0}
_CONTRACT_COLUMNS_SINCE_3 = {
    "candidates": ["mean_gain", "money_moved", "clauses"],
    "trials": ["hourly_gain", "worsens_breach"],
}

_MIGRATIONS: dict[int, Callable[[Record], Record]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
}
READABLE_FORMATS = (*_MIGRATIONS, FORMAT)
