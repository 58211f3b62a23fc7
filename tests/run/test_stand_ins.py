"""What the loop does with cheaper fidelities, whichever strategy asks for them."""

import math
import time
from itertools import cycle

import pytest

from globalopt import InputError, Problem, Study, check, load, solvers
from globalopt.strategy import Request, Strategy
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections


def true(design):
    return {"f": (design["x"] - 1) ** 2 + design.get("mach", 0), "g": design["x"]}


def rough(design):
    return {"f": true(design)["f"] - 100}


def problem(coarse=None, simulation=true, **keywords):
    fidelities = {"coarse": coarse or {"simulation": rough, "cost": 0.25}}
    keywords = {"minimize": "f", "constraints": {"g": {"max": 1.5}}, "noisy": False} | keywords
    return Problem(simulation, {"x": (-2, 2)}, fidelities=fidelities, **keywords)


@pytest.fixture
def told(monkeypatch):
    """Replaces the method by one that asks for each design twice: of the stand-in, then of the truth."""
    outcomes = []

    class Both(Strategy):
        def __init__(self, task):
            self._task, self._fidelities = task, cycle([*task.fidelities, ""])
            self._x = task.space.draw(task.rng)

        def ask(self):
            request = Request(self._x, fidelity=next(self._fidelities))
            self._x = self._x if request.fidelity else self._task.space.draw(self._task.rng)
            return request

        def tell(self, outcome):
            outcomes.append(outcome)

    monkeypatch.setattr("globalopt.run.study.watched", lambda *arguments: Both(arguments[-1]))
    return outcomes


def test_a_stand_in_counts_its_cost_and_is_never_the_best(told, tmp_path):
    result = Study(problem(), budget=5, seed=0, store=tmp_path).run()
    for each in (result, load(tmp_path)):
        assert (len(each.evaluations), len(each.stand_ins), each.spent) == (4, 4, 5)
        assert each.best.objective >= 0
        assert list(each.table()["fidelity"]) == ["coarse", ""] * 4
    assert [(each.fidelity, each.cost) for each in told[:2]] == [("coarse", 0.25), ("", 1)]
    assert told[0].objective == pytest.approx(told[1].objective - 100)
    assert math.isnan(told[0].inequalities[0])


def test_a_resume_tells_stored_stand_ins_only_while_they_are_declared(told, tmp_path):
    Study(problem(), budget=5, seed=0, store=tmp_path).run()
    told.clear()
    Study(problem(), budget=7, seed=1, store=tmp_path).run()
    assert [each.fidelity for each in told[:8]] == ["coarse", ""] * 4
    told.clear()
    alone = Problem(true, {"x": (-2, 2)}, minimize="f", constraints={"g": {"max": 1.5}}, noisy=False)
    assert 8 < Study(alone, budget=9, seed=2, store=tmp_path).run().spent <= 9
    assert not any(each.fidelity for each in told)


def test_a_cost_that_is_left_out_is_measured(told):
    def slow(design):
        time.sleep(0.05)
        return true(design)

    result = Study(problem({"simulation": rough}, slow), budget=6, seed=0).run()
    seconds = [
        sorted(e.timing.finished - e.timing.started for e in kind)
        for kind in (result.stand_ins, result.evaluations)
    ]
    share = max(seconds[0][(len(seconds[0]) - 1) // 2] / seconds[1][(len(seconds[1]) - 1) // 2], 1e-3)
    assert result.spent == pytest.approx(
        len(result.evaluations) + min(share, 1) * len(result.stand_ins), abs=1e-5
    )


def test_stand_ins_combine_with_conditions(told):
    points = {"low": {"mach": 1}, "high": {"mach": 2}}
    both = problem(conditions=points, derived={"sum": "low.f + high.f"}, minimize="sum")
    result = Study(both, budget=10, seed=0).run()
    assert (len(result.evaluations), result.spent) == (4, 10)
    assert result.stand_ins[0].responses["sum"] == pytest.approx(result.evaluations[0].responses["sum"] - 200)


def test_a_stand_in_that_always_fails_is_reported_and_ends_nothing(told, caplog):
    broken = problem({"simulation": lambda design: {"other": 1}, "cost": 0.1})
    result = Study(broken, budget=20, seed=0).run()
    assert result.success
    assert not result.failed
    assert not result.uncounted
    assert 'stand-in "coarse" failed' in caplog.text
    assert 'The stand-in "coarse" failed: The simulation did not return "f"' in check(broken).error


def test_a_method_that_cannot_use_them_says_so(caplog):
    assert not Study(problem(), method="lhs", budget=3).run().stand_ins
    assert "leaves the cheaper fidelities unused" in caplog.text


SOLVER = """
[simulation]
solver = "potential-airfoil"
airfoil = "naca2412"
shape_variables = 4
[objective]
maximize = "cl"
"""


def read(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    return build_study(read_sections(tmp_path / "study.toml")).problem


def test_conditions_and_fidelities_replace_a_solvers_settings(tmp_path):
    tables = '[conditions.Up]\nAlpha = 4\n[conditions.level]\n[fidelities.euler]\nsolver = "euler-airfoil"\nmesh = 64\n'
    variants = read(tmp_path, SOLVER.replace('"cl"', '"Up.cl"') + tables)._variants
    assert [each._settings.alpha for each in variants["euler"].values()] == [4, 0]
    assert [type(each["Up"]).__name__ for each in variants.values()] == ["PotentialAirfoil", "EulerAirfoil"]


@pytest.mark.parametrize("solver", ["PotentialAirfoil", "EulerAirfoil", "RansAirfoil"])
def test_in_python_too_a_condition_replaces_a_solvers_settings(solver):
    keywords = {"reynolds": 1e6} if solver == "RansAirfoil" else {}
    wing = getattr(solvers, solver)("naca0012", mach=0.3, shape_variables=2, **keywords)
    problem = Problem(wing, maximize="up.cl", conditions={"up": {"alpha": 3}})
    assert (problem.simulation._settings.mach, problem.simulation._settings.alpha) == (0.3, 3)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            "[fidelities.coarse]\nshape_variables = 2",
            "[fidelities.coarse] has other variables than the study",
        ),
        ("[fidelities.coarse]\nmseh = 64", '[fidelities.coarse] has no key "mseh". Did you mean "mesh"?'),
        ("[fidelities.coarse]\nmesh = 64\ncost = 10", "[fidelities.coarse] has cost = 10"),
        ("[fidelities.coarse]\ncost = 0.1", "is the same as the true simulation"),
        ("[fidelities.coarse]\nretries = 1", "holds for the whole study"),
        ("[fidelities]\nmesh = 64", "not a table"),
        ("[conditions.up]\nalpah = 4", '[conditions.up] has no key "alpah"'),
        ("[conditions.up]\nshape_variables = 2\n[conditions.down]", "other variables"),
        (
            '[derived]\nratio = "cll / cm"',
            '[derived] "ratio" names "cll", which the simulation does not return',
        ),
    ],
)
def test_a_faulty_table_is_named_with_its_file(tables, words, tmp_path):
    with pytest.raises(InputError) as caught:
        read(tmp_path, SOLVER + tables)
    assert str(caught.value).startswith(f"{tmp_path / 'study.toml'}: [")
    assert words in str(caught.value)


def test_the_failures_of_a_stand_in_that_is_gone_are_not_run_on_the_true_simulation(told, tmp_path):
    keywords = {"budget": 5, "seed": 0, "store": tmp_path}
    first = Study(problem({"simulation": lambda design: 1 / 0, "cost": 0.25}), **keywords).run()
    alone = Problem(true, {"x": (-2, 2)}, minimize="f", constraints={"g": {"max": 1.5}}, noisy=False)
    result = Study(alone, retry_failed=True, **keywords).run()
    assert [each.failed for each in result.stand_ins] == [True] * len(first.stand_ins) != []


@pytest.mark.parametrize("length", [0, 2, 3])
def test_a_stand_in_may_lack_an_array_of_constraints_or_give_it_another_length(length):
    def fine(design):
        return {"f": true(design)["f"], "g": [design["x"], design["x"] - 1, 0]}

    def coarse(design):
        return rough(design) | ({"g": [design["x"]] * length} if length else {})

    result = Study(problem({"simulation": coarse, "cost": 0.2}, fine), budget=8, seed=0).run()
    assert result.stand_ins[0].number == 1
    assert result.best.variables["x"] == pytest.approx(1, abs=0.05)


def test_a_stand_in_whose_objective_is_an_array_fails(told, caplog):
    Study(problem({"simulation": lambda design: {"f": [1, 2]}, "cost": 0.25}), budget=5, seed=0).run()
    assert 'The objective "f" holds 2 numbers' in caplog.text
