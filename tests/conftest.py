import os

import pytest
from hypothesis import HealthCheck, settings

from tailrace import negotiate, read_case

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def two_plants():
    """Beevers (2015), Figure 5. Many tests use its totals, which follow by hand.

    The prices are 30, 50, 40 and 35. Upper has two hours of water, which Lower gets an hour later.
    Alone, Upper releases in hours 1 and 2 for 90, and Lower earns 75: 165 in all. In hours 0 and 1
    they earn 80 and 90: 170 in all. Half of the gain each leaves them 92.5 and 77.5.
    """
    return read_case("two-plants")


@pytest.fixture(scope="session")
def summer():
    return negotiate("three-plants-summer")


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder. Returns its status and both streams."""
    from tailrace.app.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["tailrace", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return stop.value.code, out, err

    return call
