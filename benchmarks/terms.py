"""The search for terms and a study of risk, with the year's backtest as the yardstick.

python benchmarks/terms.py [CASE] [--scenarios N] [--out DIR]
"""

import argparse
from pathlib import Path
from typing import Any

from measure import heading, once, row

import tailrace


def main(source: str, scenarios: int, out: Path | None) -> None:
    case = tailrace.read_case(source)
    tailrace.backtest(tailrace.over_dates(case, days=2))  # so that the kernels are loaded

    def show(name: str, seconds: float, gain: float, result: Any, folder: str) -> None:
        row(name, f"{seconds:.0f} s", f"{seconds / yardstick_s:.1f}", f"{gain:,.0f}")
        if out:
            tailrace.save(result, out / folder)

    heading(case.name or source, "Time on the clock", "Over the backtest's", "Gain")
    yardstick_s, deals = once(lambda: tailrace.backtest(case))
    show("`backtest` of daily deals, on one core", yardstick_s, deals.gain, deals, "backtest")
    seconds, found = once(lambda: tailrace.contract(case))
    name = f"`contract`, {len(found.trials)} terms: {found.finding}"
    show(name, seconds, found.gain, found, "deal")
    seconds, odds = once(lambda: tailrace.risk(source, found.terms, scenarios=scenarios))
    name = f"`risk`, {odds.scenarios} scenarios with {odds.full_runs} by the hour"
    show(name, seconds, odds.gain["mean"], odds, "odds")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="peaker-year")
    parser.add_argument("--scenarios", type=int, default=200)
    parser.add_argument("--out", type=Path, help="save the three results here")
    options = parser.parse_args()
    main(options.case, options.scenarios, options.out)
