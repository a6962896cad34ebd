"""An error names the argument in Python, and the flag at the command line."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import tailrace
from tailrace.app import flags
from tailrace.app.cli import app


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("`bound_s` is 0", "--time-limit is 0"),
        ("Add `fill=True`", "Add --fill"),
        ('Add `column="NO2"`', "Add --column NO2"),
        ('Add `column="Sør, 1"`', 'Add --column "Sør, 1"'),
        ('Add `parameters={"weight.Upper": VALUE}`', "Add --set weight.Upper=VALUE"),
        ("`max_seconds` is 0", "--max-seconds is 0"),
        ("Add `stamps`, or run `reconcile`", "Add `stamps`, or run `reconcile`"),
    ],
)
def test_an_argument_becomes_a_flag_if_the_command_has_it(message, shown):
    flags.offer(typer.main.get_command(app).commands["negotiate"].params)
    assert flags.with_flags(message) == shown


@pytest.mark.parametrize(
    ("command", "argument", "flag"),
    [
        ("negotiate", "max_rounds", "--max-rounds"),
        ("optimum", "time_limit_s", "--time-limit"),
        ("compare", "bound_s", "--time-limit"),
        ("control", "step_minutes", "--step-minutes"),
    ],
)
def test_one_fault_is_told_in_the_words_of_the_caller(run, command, argument, flag):
    with pytest.raises(tailrace.InputError, match=f"^`{argument}` is -1"):
        getattr(tailrace, command)("two-plants", **{argument: -1})
    assert run(command, "two-plants", flag, "-1")[2].startswith(f"Error: {flag} is -1")


def test_no_message_below_the_command_line_names_a_flag():
    root = Path(__file__).parents[2]
    packages = ("core", "series", "river", "agents", "planning", "market", "scenarios")
    assert not [
        f"{path}: {line}"
        for package in packages
        for path in (root / package).rglob("*.py")
        for line in path.read_text(encoding="utf-8").splitlines()
        if re.search(r"""[ "']--[a-z]""", line)
    ]


def test_advice_on_the_column_of_the_flows_works_when_followed(run):
    days = [f"2025-01-{day:02}" for day in (1, 2)]
    rows = [f"{day}T{hour:02}:00Z,{30 + hour}" for day in days for hour in range(24)]
    Path("p.csv").write_text("\n".join(["Time,Price (USD/MWh)", *rows]))
    Path("q.csv").write_text(
        "\n".join(["Date,North (m3/s),South (m3/s)", *(f"{d},1,2" for d in days)])
    )
    command = [
        "montecarlo",
        "two-plants",
        "--prices",
        "p.csv",
        "--inflow",
        "q.csv",
        "--timezone",
        "UTC",
        "--workers",
        "1",
    ]
    status, _, err = run(*command)
    advice = shlex.split(err.rpartition("as in ")[2].strip().removesuffix("."))
    assert (status, advice[0], run(*command, *advice)[0]) == (2, "--inflow-column", 0)
