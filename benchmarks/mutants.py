"""Count the deliberate faults in the code for money that the tests do not notice.

mutmut makes the faults. It needs the folders under their imported names, so it works on a copy:

    python benchmarks/mutants.py FOLDER
    cd FOLDER && mutmut results && mutmut show NAME
"""

import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("core", "series", "river", "agents", "planning", "market", "scenarios", "app")
MODULES = (
    "agents/standing_price.py",
    "market/contracts/contract.py",
    "market/contracts/payments.py",
    "market/contracts/standing_clause.py",
    "market/deal_pricing.py",
    "market/games/stability.py",
    "market/games/verdicts.py",
    "market/rules/deal_rules.py",
    "market/terms/binding.py",
    "scenarios/backtest/accounts/fees.py",
    "scenarios/backtest/looking_ahead/plan_ends.py",
    "scenarios/backtest/sharing.py",
    "scenarios/contract/yearly_fees.py",
    "scenarios/settle/statement.py",
    "scenarios/settle/under_agreement.py",
    "scenarios/settle/under_terms.py",
)
TESTS = (
    "tests/money",
    "tests/market/test_standing_terms.py",
    "tests/scenarios/settle/test_settle.py",
)
SETTINGS = f"""
[tool.mutmut]
source_paths = ["tailrace"]
only_mutate = {json.dumps([f"tailrace/{module}" for module in MODULES])}
pytest_add_cli_args_test_selection = {json.dumps([*TESTS, "-m", "not slow"])}
"""


def copy_project(folder: Path) -> None:
    """Lay the source out as the package `tailrace`, with the tests and mutmut's settings."""
    shutil.copytree(ROOT / "api", folder / "tailrace", dirs_exist_ok=True)
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / "tailrace" / package, dirs_exist_ok=True)
    shutil.copytree(ROOT / "tests", folder / "tests", dirs_exist_ok=True)
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    (folder / "pyproject.toml").write_text(project + SETTINGS, encoding="utf-8")


def main(folder: Path) -> None:
    """Run every mutant, and print how many were tried and how many survived in each module."""
    copy_project(folder)
    subprocess.run([sys.executable, "-m", "mutmut", "run"], cwd=folder, check=True)
    total: Counter[str] = Counter()
    for module in MODULES:
        record = json.loads((folder / "mutants" / "tailrace" / f"{module}.meta").read_bytes())
        codes = list(record["exit_code_by_key"].values())
        unnoticed = [code for code in codes if code in (0, 33)]  # 33: no test runs that function
        total.update(tried=len(codes), survived=len(unnoticed))
        print(f"{module:40} {len(codes):5} tried {len(unnoticed):4} survived")
    print(f"{'all':40} {total['tried']:5} tried {total['survived']:4} survived")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
