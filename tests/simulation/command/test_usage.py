"""`check` warns of a variable that cannot reach the program, and of no other."""

import sys
from pathlib import Path

import pytest

from globalopt import Command, Problem, check
from globalopt.simulation.command import usage
from support.processes import globalopt
from support.solver import script

ANSWER = """#!/bin/sh\necho '{"f": 1}' > results.json; echo 1 > results.out\n"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script(Path("solver.sh"), ANSWER)
    script(Path("reader.sh"), ANSWER + "cat variables.json\n")
    Path("deck.tpl").write_text("{{ b:8.3f }}\n")
    Path("helper.py").write_text(
        "open('variables.json').read()\nopen('results.json', 'w').write('{\"f\": 1}')"
    )
    Path("model.py").write_text("import helper")


def warned(command, **settings):
    report = check(Problem(Command(command, **settings), {"a": (0, 1), "b": (0, 1)}, minimize="f"))
    assert report.passed
    return [warning.split('"')[1] for warning in report.warnings]


@pytest.mark.parametrize("access_times", [True, False])
@pytest.mark.parametrize(
    ("command", "settings", "unused"),
    [
        (["./solver.sh", "{{a}}"], {}, ["b"]),
        (["./solver.sh", "{{a}}"], {"files": ["deck.tpl"]}, ["b"]),
        (["./solver.sh", "{{a}}"], {"templates": ["deck.tpl"]}, []),
        (["./solver.sh", "{{a}}"], {"stdin": "deck.tpl"}, []),
        (["./solver.sh"], {"environment": {"SIZE": "{{a}}x{{b}}"}}, []),
        (["./solver.sh"], {"protocol": "dakota"}, []),
        (["./solver.sh", "{{a}}", "variables.json"], {}, []),
        (["./reader.sh", "{{a}}"], {}, []),
        ([sys.executable, "model.py", "{{a}}"], {}, []),
    ],
)
def test_only_a_variable_with_no_way_in_gets_a_warning(command, settings, unused, access_times, monkeypatch):
    if not access_times:
        monkeypatch.setattr(usage, "_was_read", lambda path: None)
    assert warned(command, **settings) == unused


def test_times_of_access_show_whether_the_file_of_variables_is_read():
    usage.mark_unread(Path("deck.tpl"))
    if usage._was_read(Path("deck.tpl")) is None:
        pytest.skip("this file system keeps no times of access")
    script(Path("hidden.sh"), ANSWER + "cat v*.json\n")
    assert warned(["./hidden.sh", "{{a}}"]) == []
    assert warned(["./solver.sh"]) == ["a", "b"]


def test_the_command_line_shows_the_warning_and_passes():
    Path("study.toml").write_text(
        '[simulation]\ncommand = ["./solver.sh", "{{a}}"]\n[variables]\na = [0, 1]\nb = [0, 1]\n'
        '[objective]\nminimize = "f"\n'
    )
    finished = globalopt("check", Path("study.toml").absolute())
    assert finished.returncode == 0
    assert 'uses the variable "b"' in finished.stdout
    assert "Write {{b}}" in finished.stdout
