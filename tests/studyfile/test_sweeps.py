"""[sweep]: its cases, their folders and the summary table."""

import pytest

from globalopt import InputError
from globalopt.cli.commands.status import status_text
from globalopt.studyfile.sweep import read_cases
from support.processes import globalopt, json_of
from support.solver import solver_calls, write_solver_study


def cases(tmp_path, table, *overrides):
    return read_cases(write_solver_study(tmp_path, f"[sweep]\n{table}"), overrides)


def test_every_combination_is_a_case_and_an_override_pins_its_setting(tmp_path):
    table = 'Search.Seed = [1, 2]\n"variables.x.max" = [2.5, 4]'
    found = cases(tmp_path, table)
    assert [case.name for case in found] == [
        f"seed={seed}_x.max={top}" for seed in (1, 2) for top in (2.5, 4)
    ]
    assert found[-1].sections["variables"].values == {"x": {"min": -2, "max": 4}}
    pinned = cases(tmp_path, table, "search.seed=7")
    assert [(case.name, case.sections["search"].values["seed"]) for case in pinned] == [
        ("x.max=2.5", 7),
        ("x.max=4", 7),
    ]


def test_a_swept_path_is_relative_to_the_file_and_never_shapes_the_folders(tmp_path):
    found = cases(tmp_path, 'simulation.stdin = ["../a/é.txt", "../a é.txt"]')
    assert found[0].sections["simulation"].path("stdin") == tmp_path / "../a/é.txt"
    assert len({case.name for case in found}) == 2
    assert not any("/" in case.name for case in found)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("mach = [1]", "must be a table and its key"),
        ("search.seed = 1", "needs a list"),
        ("search.seed = [1, 1]", "lists a value twice"),
        ("search.seed.low = [1]", "is a value, not a table"),
        ("\n".join(f"simulation.k{index} = [0, 1]" for index in range(40)), "the limit is 1000"),
    ],
)
def test_a_faulty_sweep_is_refused(tmp_path, table, cause):
    with pytest.raises(InputError, match=rf"study\.toml: \[sweep\] .*{cause}"):
        cases(tmp_path, table)


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_run_does_every_case_although_one_fails_and_sums_them_up(tmp_path, ranks):
    tables = '[sweep]\nsimulation.environment.MACH = ["0.7", "bad", "0.8"]'
    study = write_solver_study(tmp_path, tables, budget=2, extra='[ "$MACH" -a "$MACH" != bad ] || exit 1')
    backend = "mpi" if ranks else "serial"
    summary = json_of(globalopt("run", study, "--json", "--backend", backend, ranks=ranks), status=1)
    assert [(case["evaluations"], case["failed"]) for case in summary["cases"]] == [(2, 0), (2, 2), (2, 0)]
    assert len(solver_calls(tmp_path)) == summary["evaluations"] == 6
    header, *rows = map(str.split, status_text(tmp_path / "study.results", as_json=False).splitlines())
    assert header[:3] == ["environment.MACH", "evaluations", "failed"]
    assert [row[:3] for row in rows] == [["0.7", "2", "0"], ["bad", "2", "2"], ["0.8", "2", "0"]]
    assert float(rows[0][3]) == pytest.approx(summary["cases"][0]["best"]["objective"], rel=1e-5)
