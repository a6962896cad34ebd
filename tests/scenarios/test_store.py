"""The keyed store from which long studies resume, and the fingerprint of a plug-in's source."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import tailrace
from tailrace import InputError, TailraceWarning
from tailrace.core.plugin_loading import find
from tailrace.market.protocols import DEAL_RULES
from tailrace.scenarios.runs.digests import plugin_digests
from tailrace.scenarios.runs.store import open_store

RULE = """
SHARE, NOTES = 0.1, []

def bonus():
    return 3 * 0

class Base:
    cap = 4000

class Part(Base):
    def payment(self, deal):
        NOTES.append(deal.gain)
        return deal.loss + min(SHARE * deal.gain, self.cap) + bonus() + extra()

def extra():
    return EXTRA

EXTRA = 0.00
"""
EDITS = [
    ("= 0.1,", "= 0.5,"),
    ("3 * 0", "3 * 1"),
    ("4000", "40"),
    ("+ min", "+ max"),
    ("0.00", "0.01"),
]
STUDIES = [
    lambda rule: tailrace.tournament("two-plants", [rule], folder="run", effort="quick", workers=1),
    lambda rule: tailrace.Study("two-plants", rules=[rule]).run(1, "run", workers=1),
]


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_part_is_kept_for_the_same_settings_only():
    with open_store("run", "study", {"sizes": (1, 2)}) as store:
        assert store.get("a.json", json.loads) is None
        store.put("a.json", b"[1]")
    with open_store("run", "study", {"sizes": (1, 2)}) as store:
        assert (store.keys("*.json"), store.get("a.json", json.loads)) == (["a.json"], [1])
    for kind, sizes, named in (("study", (1, 3), "sizes"), ("other", (1, 3), "kind")):
        refused = pytest.raises(InputError, match=rf"other settings \({named}\)")
        with refused, open_store("run", kind, {"sizes": sizes}):
            pass


def test_with_no_folder_nothing_is_kept():
    with open_store(None, "study", {}) as store:
        store.put("a.json", b"[1]")
        assert (store.keys("*"), store.get("a.json", json.loads)) == ([], None)
    assert list(Path().iterdir()) == []


def test_a_damaged_batch_of_scenarios_is_named_once_and_run_again():
    study = tailrace.Study("two-plants", effort="quick")
    whole = study.run(3, "run", workers=1).table
    part = Path("run/parts/0000000.parquet")
    part.write_bytes(part.read_bytes()[:-20])
    with pytest.warns(TailraceWarning, match="0000000.parquet: it is damaged") as caught:
        assert study.run(3, "run", workers=1).table.equals(whole)
    assert len(caught) == 1


def test_an_unfinished_run_of_this_release_says_how_to_resume():
    tailrace.Study("two-plants", effort="quick").run(1, "run", workers=1)
    with pytest.raises(InputError, match="Repeat that command"):
        tailrace.load("run")


def written(text):
    Path("rule.py").write_text(text)
    return "rule.py:Part"


def loaded(text):
    return find(written(text), DEAL_RULES)[1]()


@pytest.mark.parametrize(("old", "new"), EDITS)
def test_an_edit_anywhere_in_a_rules_file_is_noticed(old, new):
    assert RULE.count(old) == 1
    before, after = loaded(RULE), loaded(RULE.replace(old, new))
    assert plugin_digests([before]) != plugin_digests([after])


def test_comments_and_layout_do_not_count():
    assert plugin_digests([loaded(RULE)]) == plugin_digests([loaded(f"# A note.\n\n{RULE}")])


@pytest.mark.slow
def test_a_script_may_ask_for_more_scenarios_but_not_edit_its_rule():
    def fingerprint(rule, scenarios):
        run = (
            "from tailrace.scenarios.runs.digests import plugin_digests\n"
            f"scenarios = {scenarios}\nprint(plugin_digests([Part()])['Part'])"
        )
        Path("script.py").write_text(rule + run)
        return subprocess.check_output([sys.executable, "script.py"], text=True).strip()

    first = fingerprint(RULE, 10)
    assert first == fingerprint(RULE, 20) != "None"
    assert first != fingerprint(RULE.replace("0.00", "0.01"), 10)


@pytest.mark.parametrize("run", STUDIES)
def test_a_rule_that_keeps_notes_resumes_and_an_edited_one_does_not(run):
    first = run(written(RULE))
    assert run(written(RULE)).table.equals(first.table)
    with pytest.raises(InputError, match=r"other settings \(plugin_code\)"):
        run(written(RULE.replace("= 0.1,", "= 0.5,")))


def test_a_backtest_whose_days_depend_on_a_rule_is_not_resumed_once_that_is_edited():
    case = tailrace.over_dates("peaker-year", days=2)
    options = {"behaviours": {"Upland": "shade 1.2"}, "effort": "quick", "workers": 1}
    tailrace.backtest(case, rule=written(RULE), folder="run", **options)
    edited = written(RULE.replace("= 0.1,", "= 0.5,"))
    with pytest.raises(InputError, match=r"other settings \(plugin_code\)"):
        tailrace.backtest(case, rule=edited, folder="run", **options)


@pytest.mark.parametrize("namespace", [{}, {"__name__": "__main__"}, {"__name__": __name__}])
def test_a_rule_with_no_source_runs_but_is_never_resumed(namespace):
    exec(RULE, namespace)
    study = tailrace.Study("two-plants", rules=[namespace["Part"]], effort="quick")
    with pytest.warns(TailraceWarning, match="cannot be resumed.*no source file for Part"):
        study.run(1, "run", workers=1)
    with pytest.raises(InputError, match=r"cannot be resumed.*FILE\.py:CLASS"):
        study.run(2, "run", workers=1)


def test_an_object_that_only_holds_a_function_has_no_source():
    rule = SimpleNamespace(payment=lambda deal: deal.loss)
    assert list(plugin_digests([rule]).values()) == [None]
