from pathlib import Path

import pytest

from globalopt import InputError
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from globalopt.studyfile.sweep import read_cases
from support.studies import MODEL, STUDY, write_study


def build(file, *overrides):
    return build_study(read_sections(file, overrides))


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-be"),
    "Windows": lambda text: f"# Fl\u00fcgel\n{text}".replace("\n", "\r\n").encode("cp1252"),
    "pasted": lambda text: text.replace(" ", "\u00a0").encode(),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "capitals": lambda text: (
        text.replace("[search]", "[Search]").replace("budget", "BUDGET").replace("max", "Max").encode()
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_alike_however_it_was_saved(form, tmp_path):
    file = write_study(tmp_path)
    clean = build(file)
    file.write_bytes(SAVED[form](STUDY))
    assert (build(file).problem.formulation, build(file).budget) == (clean.problem.formulation, 30)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("budget", "bugdet", '[search] has no key "bugdet". Did you mean "budget"?'),
        ("[search]", "[serach]", 'Did you mean "search"?'),
        ("python =", "pyhton =", 'Did you mean "python"?'),
        ("minimize", "minimise", 'Did you mean "minimize"?'),
        ("start", "strat", '[variables] "b" has no key "strat"'),
        ("[-3.0, 3.0]", "[3.0, -3.0]", '"a" has its bounds reversed'),
        ("[-3.0, 3.0]", "[-3.0, inf]", "finite"),
        ("[-3.0, 3.0]", '["low", 3.0]', "finite"),
        ("[-3.0, 3.0]", "3.0", '[variables] "a" is 3.0'),
        ("[-3.0, 3.0]", '{ choices = "ab" }', "needs a list"),
        ("start = 1.0", "start = 9.0", "outside its bounds"),
        ("start = 1.0", "start = .5", "digits on both sides"),
        ('"200%"', '"twice"', '[constraints] constraint "cl" has max'),
        ('max = "200%"', "min = 2, max = 1", "limits reversed"),
        ('minimize = "cd"', "", "[objective] needs"),
        ("budget = 30", "budget = 1e99", "[search] budget must be"),
        ("budget = 30", 'budget = "many"', "[search] budget = 'many'"),
        ("ga+sqp", "ga+spq", 'Did you mean "sqp"?'),
        ('"cd"', "\u201ccd\u201d", "plain quotes"),
        ("model.py:simulate", "absent.py:simulate", "absent.py: this Python file does not exist"),
        ("model.py:simulate", "model.py:simualte", 'Did you mean "simulate"?'),
        ("model.py:simulate", "model.py", "a file and a function"),
        ("[search]", "[[conditions]]\nmach = 1\n[search]", "a name for each, as [conditions.NAME]"),
        ("[constraints]", "[constraints]\nstd(cl) = { max = 1 }", "name with brackets in quotes"),
        ("[constraints]", '[constraints]\na.b = { max = 1 }\n"a.b" = { max = 2 }', '"a.b" is given twice'),
        ("[search]", '[derived]\ns = "std(2 * cl)"\n[search]', "a name of its own in [derived]"),
        ("[search]", '[cluster]\nbackend = "desk"\n[search]', '[cluster] backend "desk" is unknown'),
        (
            "[search]",
            "[linear_constraints]\nc = { terms = { a = 1 }, min = 9 }\n[search]",
            "[linear_constraints] No",
        ),
        (
            "[search]",
            "[linear_constraints]\nc = { terms = { z = 1 }, min = 0 }\n[search]",
            '"z", which is no variable',
        ),
    ],
)
def test_a_fault_is_reported_with_file_place_and_cause(old, new, words, tmp_path):
    with pytest.raises(InputError) as raised:
        build(write_study(tmp_path, STUDY.replace(old, new)))
    assert str(raised.value).startswith(f"{tmp_path / 'wing.toml'}: ")
    assert words in str(raised.value)


def test_a_model_that_cannot_be_imported_is_reported_with_its_line(tmp_path):
    with pytest.raises(InputError, match=r"model\.py, line 2: .*no_such_package"):
        build(write_study(tmp_path, model="\nimport no_such_package"))


def test_overrides_reach_into_tables_and_their_paths_start_from_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "studies").mkdir()
    file = write_study(tmp_path / "studies")
    (tmp_path / "other.py").write_text(MODEL.replace('"cl": a + b', '"cl": 7'))
    monkeypatch.chdir(tmp_path)
    changes = ("simulation.python=other.py:simulate", "variables.a.max=2", "objective.maximize=cl")
    study = build(Path("studies/wing.toml"), *changes, "search.options.population=5")
    assert study.problem.simulation.evaluate({"a": 0, "b": 0}).responses["cl"] == 7
    assert (study.problem.variables[0].min, study.problem.variables[0].max) == (-3, 2)
    assert (study.problem.formulation.objective.goal, study.options) == ("maximize", {"population": 5})
    assert build(file, "search.budget=9").store == build(file).store != build(file, *changes).store


@pytest.mark.parametrize("name", ['"Climb.CL"', "Climb.CL"])
def test_a_constraint_at_a_condition_needs_no_quotes_and_can_be_set_and_swept(name, tmp_path):
    text = STUDY.replace("[constraints]", f"[constraints]\n{name} = {{ Min = 0.8, max = 2 }}")
    file = write_study(tmp_path, f"{text}\n[conditions.Climb]\nmach = 0.5\n")

    def limits(sections):
        first = build_study(sections).problem.formulation.constraints[0]
        return first.response, first.min, first.max

    assert limits(read_sections(file)) == ("Climb.CL", 0.8, 2)
    assert limits(read_sections(file, [f"constraints.{name}.MIN=1"])) == ("Climb.CL", 1, 2)
    assert limits(read_sections(file, [f"constraints.{name}={{ max = 3 }}"])) == ("Climb.CL", None, 3)
    file.write_text(f"{file.read_text()}[sweep]\nconstraints.{name}.min = [0, 1]\n")
    assert [limits(case.sections) for case in read_cases(file)] == [("Climb.CL", 0, 2), ("Climb.CL", 1, 2)]


@pytest.mark.parametrize("tables", ["", "[conditions.climb]\nmach = 0.5\n"])
@pytest.mark.parametrize(
    ("name", "words"), [("cd, cl", "its own quotes"), ("cd/cl", r"a name in \[derived\]")]
)
def test_a_list_or_arithmetic_in_place_of_a_response_is_explained(name, words, tables, tmp_path):
    file = write_study(tmp_path, STUDY.replace('minimize = "cd"', f'minimize = "{name}"') + tables)
    with pytest.raises(InputError, match=words):
        build(file).run()
