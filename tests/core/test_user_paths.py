"""A tilde stands for a home folder only where the user can have meant one."""

import shutil
from pathlib import Path

import pytest

import tailrace
from tailrace.core.text_files import named_file

DATA = Path(__file__).parents[1] / "data"
RIVER = DATA / "release-0.2.1" / "inputs" / "river.toml"
PRICES = "price (USD/MWh)\n30\n50\n40\n35\n"


@pytest.mark.parametrize("name", ["~prices.csv", "~$book.xlsx", "~root", "a/~/b.csv"])
def test_a_tilde_in_a_name_is_kept(name, tmp_path):
    assert named_file(name, tmp_path) == tmp_path / name


@pytest.mark.parametrize("name", ["~", "~/prices.csv"])
def test_a_tilde_by_itself_is_the_home_folder(name, tmp_path):
    assert named_file(name, tmp_path) == Path.home() / name[2:]


@pytest.mark.parametrize("folder", ["~", "~no-such-user/"])
@pytest.mark.parametrize(
    "command",
    [
        ("series", "{}absent.csv"),
        ("negotiate", "two-plants", "--prices", "{}absent.csv"),
        ("game", "{}absent.toml"),
        ("negotiate", "two-plants", "--rule", "{}absent.py:Rule"),
        ("backtest", RIVER, "--guide", "{}absent.csv"),
    ],
)
def test_a_missing_file_with_a_tilde_is_named(run, command, folder):
    status, _, error = run(*command[:-1], command[-1].format(folder))
    assert status == 2
    assert "absent." in error and "no such file" in error.lower()


def test_a_case_reads_and_converts_a_file_with_a_tilde(run):
    Path("~prices.csv").write_text(PRICES)
    plant = '[[plants]]\nname = "mill"\ninflow = 1\nmax_flow = 2\nenergy_equivalent = 0.5\n'
    Path("case.toml").write_text(f'prices.energy = "~prices.csv"\n{plant}')
    Path("other").mkdir()
    assert run("convert", "case.toml", "other/case.xlsx")[0] == 0
    for case in ("case.toml", "other/case.xlsx"):
        assert list(tailrace.read_case(case).prices.energy) == [30, 50, 40, 35]


def test_a_game_with_a_tilde_is_solved(run):
    shutil.copy(DATA / "format-1" / "game.toml", "~game.toml")
    assert list(tailrace.solve_game("~game.toml").players) == ["upper", "middle", "lower"]
