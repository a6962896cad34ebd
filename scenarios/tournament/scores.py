"""From a tournament's table to scores, their intervals, and ranks.

Sums of money count as parts of what there is to split, so that each river counts the same. A river
is one observation, with the mean over its scenarios; on a single river, each scenario is one.
"""

from collections.abc import Iterator, Mapping
from math import inf, nan, sqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailrace.core.results import Columns, frame
from tailrace.river.schedule import ALMOST_NOTHING, CENT
from tailrace.scenarios.tournament.entries import TESTS

_Z = 1.959964  # the normal quantile of a 95 % interval
_LIMITS = {"share": (-inf, 1.0), "lie_earns": (0.0, inf), "risk": (0.0, inf)}
_ENTRANT = ["kind", "mechanism", "rule"]
_RUN = [*_ENTRANT, "river", "scenario"]


class Score(NamedTuple):
    """What a score is called, which values are `best` (high, low or zero), and what it means."""

    title: str
    best: str
    meaning: str


SCORES = {
    "share": Score("Gain reached", "high", "The river's gain, as a part of the largest known."),
    "in_core": Score("In the core", "high", "How often no owner or group gains by leaving."),
    "nobody_stays_out": Score(
        "Nobody stays out", "high", "How often no owner gains by staying out while the rest deal."
    ),
    "holds": Score("Holds", "high", "How often the split passes both of those tests."),
    "least_share": Score("Least share", "high", "The smallest gain, as a part of an equal share."),
    "upstream_lead": Score(
        "Upstream lead", "zero", "What an owner at the top gains beyond one at the mouth."
    ),
    "lie_earns": Score(
        "Best lie earns", "low", "The most that one owner gains by one of the lies."
    ),
    "lie_costs": Score("Best lie costs", "low", "What the river loses by that lie."),
    "risk": Score("Risk", "low", "The largest standard deviation of an owner's gain over prices."),
    "deficit": Score("Deficit", "zero", "What must be paid in from outside the river."),
}
SCORE_COLUMNS: Columns = {
    "kind": str,
    "mechanism": str,
    "rule": str,
    "score": str,
    "mean": float,
    "low": float | None,
    "high": float | None,
    "observations": int,
    "rank": int,
    "near_best": bool,
    "by_construction": bool,
    "too_close": int | None,
}
RISK_COLUMNS: Columns = {
    "kind": str,
    "mechanism": str,
    "rule": str,
    "river": int,
    "owner": str,
    "mean": float,
    "std": float,
    "worst": float,
    "below_alone": float,
}


def scored_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that have a result, on rivers with a gain worth splitting."""
    rows = table[table["error"].isna()]
    means = rows.groupby("river")[["possible_gain", "river_alone"]].transform("mean")
    return rows[means["possible_gain"] > (ALMOST_NOTHING * means["river_alone"].abs()).clip(CENT)]


def risks(table: pd.DataFrame) -> pd.DataFrame:
    """Return the spread of each owner's gain over the scenarios, where there are several."""
    rows = table[table["error"].isna()].assign(short=lambda rows: rows["gain"] < -CENT)
    spread = rows.groupby([*_ENTRANT, "river", "owner"], sort=False).agg(
        mean=("gain", "mean"),
        std=("gain", "std"),
        worst=("gain", "min"),
        below_alone=("short", "mean"),
    )
    return frame(spread.dropna().reset_index().to_dict("records"), RISK_COLUMNS)


def scores(table: pd.DataFrame, built_for: Mapping[str, list[str]]) -> pd.DataFrame:
    """Rank the mechanisms and rules on each score, for each kind of owner."""
    rows = scored_rows(table)
    if rows.empty:
        return frame([], SCORE_COLUMNS)
    runs = _runs(table, rows)
    observation = "river" if rows["river"].nunique() > 1 else "scenario"
    values = runs.groupby([*_ENTRANT, observation], sort=False).mean()
    sums = runs.groupby(_ENTRANT, sort=False).sum()
    ranked = []
    for score in SCORES:
        for _, of_kind in values[score].dropna().groupby("kind", sort=False):
            by_entrant = of_kind.groupby(_ENTRANT, sort=False)
            entrants = {entrant: own.droplevel([*_ENTRANT]) for entrant, own in by_entrant}
            for entrant, figures in _ranked(score, entrants):
                row = dict(zip(_ENTRANT, entrant, strict=True)) | figures
                row["score"] = score
                row["by_construction"] = score in built_for[row["rule"]]
                if score in TESTS:
                    row["too_close"] = int(sums.loc[entrant, f"{score}_close"])
                ranked.append(row)
    return frame(ranked, SCORE_COLUMNS)


def by_owners(table: pd.DataFrame) -> pd.DataFrame:
    """Return how often each entrant passes each test, apart for each number of owners."""
    rows = scored_rows(table)
    sizes = rows.groupby("river")["owner"].nunique()
    runs = _runs(table, rows)[list(TESTS)].groupby([*_ENTRANT, "river"], sort=False).mean()
    runs = runs.reset_index().assign(owners=lambda runs: runs["river"].map(sizes))
    shares = runs.groupby([*_ENTRANT, "owners"], sort=False).agg(
        rivers=("river", "size"), **{test: (test, "mean") for test in TESTS}
    )
    return shares.reset_index().sort_values("owners", kind="stable", ignore_index=True)


def _runs(table: pd.DataFrame, scored: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([_by_run(scored), _unanswered(table, scored)])


def _by_run(rows: pd.DataFrame) -> pd.DataFrame:
    """Return every score of each entrant, river and scenario."""
    rows = rows.reset_index(drop=True)
    by_run = rows.groupby(_RUN, sort=False)
    # With a right to the natural flow, the owners split more than going alone leaves to gain.
    to_split = rows["possible_gain"] + rows["river_alone"] - by_run["alone"].transform("sum")
    to_split = to_split.groupby(rows["river"]).transform("mean")
    possible = rows.groupby("river")["possible_gain"].transform("mean")
    part = rows["gain"] / to_split
    parts_by_owner = part.groupby([rows[name] for name in (*_ENTRANT, "river", "owner")])
    is_best_liar = rows["lie_earns"] == by_run["lie_earns"].transform("max")

    flags = [*TESTS, *(f"{test}_close" for test in TESTS)]
    figures = rows[flags].astype(float)
    figures["share"] = 1 - (rows["possible_gain"] - rows["river_gain"]) / possible
    figures["least_share"] = part * by_run["owner"].transform("size")
    figures["top"] = part.where(rows["place"] == "top")
    figures["mouth"] = part.where(rows["place"] == "mouth")
    figures["lie_earns"] = rows["lie_earns"].where(is_best_liar) / to_split
    figures["lie_costs"] = rows["lie_costs"].where(is_best_liar) / to_split
    figures["risk"] = parts_by_owner.transform("std")
    figures["deficit"] = rows["deficit"] / to_split if rows["deficit"].any() else nan

    over_owners = dict.fromkeys(figures, "mean") | {"least_share": "min", "risk": "max"}
    runs = figures.groupby([rows[name] for name in _RUN], sort=False).agg(over_owners)
    return runs.assign(upstream_lead=runs["top"] - runs["mouth"])


def _unanswered(table: pd.DataFrame, scored: pd.DataFrame) -> pd.DataFrame:
    """Count a run with no answer as failing the tests, so that no rule gains by giving none."""
    known = table["rule"].isin(scored["rule"]) & table["river"].isin(scored["river"])
    runs = table[table["error"].notna() & known].set_index(_RUN).index
    return pd.DataFrame(0.0, runs, list(TESTS))


def _ranked(score: str, entrants: dict[Any, pd.Series]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield each entrant's mean, interval, count and rank, and whether it is near the best.

    It is near if the interval of its difference from the best, river by river, takes in 0. One
    river at one set of prices is no sample: its figures have no interval, and stand as they are.
    """

    def badness(values: pd.Series) -> pd.Series:
        """Return the values with the sign that makes a lower mean the better one."""
        signs = {"high": -1, "low": 1, "zero": np.sign(values.mean())}
        return values * signs[SCORES[score].best]

    means = pd.Series([badness(values).mean() for values in entrants.values()]).round(6)
    best = badness(list(entrants.values())[int(means.argmin())])
    is_sample = max(map(len, entrants.values())) > 1
    for (entrant, values), rank in zip(entrants.items(), means.rank(method="min"), strict=True):
        # On one river, the risk is a single figure that all of its scenarios share.
        if not is_sample or (score == "risk" and values.index.name == "scenario"):
            interval = nan, nan
        else:
            interval = wilson(values) if score in TESTS else student(values)
        low, high = np.clip(interval, *_LIMITS.get(score, (-inf, inf)))
        least_difference, _ = student((badness(values) - best).dropna())
        surely_worse = least_difference > 0
        yield (
            entrant,
            {
                "mean": values.mean(),
                "low": low,
                "high": high,
                "observations": len(values),
                "rank": int(rank),
                "near_best": rank == 1 or (is_sample and not surely_worse),
            },
        )


def student(values: pd.Series) -> tuple[float, float]:
    """Return the 95 % interval of a mean, by Student's t. One value gives none."""
    from scipy.special import stdtrit

    count = len(values)
    if count < 2:
        return nan, nan
    half = stdtrit(count - 1, 0.975) * values.std() / sqrt(count)
    return values.mean() - half, values.mean() + half


def wilson(values: pd.Series) -> tuple[float, float]:
    """Return Wilson's 95 % interval of a share, which keeps its width at 0 and at 100 %."""
    count = len(values)
    share = float(values.mean())
    centre = share + _Z**2 / (2 * count)
    half_width = _Z * sqrt(share * (1 - share) / count + (_Z / 2 / count) ** 2)
    scale = 1 + _Z**2 / count
    low = (centre - half_width) / scale
    high = (centre + half_width) / scale
    return min(max(low, 0.0), share), max(min(high, 1.0), share)
