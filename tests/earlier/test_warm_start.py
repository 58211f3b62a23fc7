"""Earlier evaluations are used, and are neither simulated, paid for nor taken twice."""

import pytest

from globalopt import InputError, Problem, Study, StudyError, load, report
from globalopt.results.export import write_csv
from support.processes import globalopt, json_of
from support.shown import bowl
from support.studies import STUDY, calls, designs, write_study


def problem(seen=None, variables=None, **keywords):
    def simulate(design):
        if seen is not None:
            seen.append(tuple(design.values()))
        a, b = design["a"], design["b"]
        return {"f": (a - 1) ** 2 + (b - 2) ** 2, "sum": a + b}

    variables = variables or {"a": (-3, 3), "b": {"min": -3, "max": 3, "start": 0.1}}
    return Problem(simulate, variables, **{"minimize": "f"} | keywords)


@pytest.fixture
def old(tmp_path):
    Study(problem(), method="lhs", budget=20, seed=0, store=tmp_path / "old").run()
    return tmp_path / "old"


def test_they_cost_nothing_and_a_resume_does_not_take_them_again(old, tmp_path):
    seen = []
    for budget in (5, 8):
        study = Study(
            problem(seen), method="ga", budget=budget, seed=0, store=tmp_path / "new", earlier=[old, old]
        )
        result = study.run()
    for each in (result, load(tmp_path / "new")):
        assert (len(each.evaluations), len(each.earlier), len(each.table())) == (8, 20, 28)
        assert each.baseline.variables == {"a": 0, "b": 0.1}
    assert len(set(seen)) == len(seen) - len(result.uncounted) == 8
    assert set(seen) & set(designs(load(old).evaluations)) == set(
        designs([load(old).best, load(old).baseline])
    )
    assert "earlier" in report.plot_convergence(result).axes[0].get_legend_handles_labels()[1]


def test_a_search_learns_from_them(old):
    warm, cold = (
        Study(problem(), method="ego", budget=4, seed=0, earlier=each).run() for each in (old, None)
    )
    assert min(each.objective for each in warm.evaluations) < 0.01 < cold.best.objective


def test_they_are_judged_by_the_new_objective_limits_and_bounds(old):
    variables = {"b": {"min": -1, "max": 3, "start": 0.1}, "a": (-3, 3)}
    new = problem(None, variables, minimize=None, maximize="sum", constraints={"f": {"max": "50%"}})
    result = Study(new, method="ga", budget=1, seed=0, earlier=old).run()
    assert len(result.earlier) == sum(each.variables["b"] >= -1 for each in load(old).evaluations) < 20
    for each in result.earlier:
        assert (each.objective, each.feasible) == (each.responses["sum"], each.responses["f"] <= 4.61 / 2)


def test_an_export_reads_back_with_its_odd_names_and_failures(tmp_path):
    first = Study(bowl(), method="lhs", budget=20, seed=0).run()
    with (tmp_path / "old.csv").open("w") as file:
        write_csv(first.evaluations, list(first.best.variables), file)
    second = Study(bowl(), method="ga", budget=1, earlier=tmp_path / "old.csv").run()
    assert first.failed

    def facts(evaluations):
        return {(*each.variables.values(), each.objective, each.error) for each in evaluations}

    assert facts(second.earlier) == facts(first.evaluations)


@pytest.mark.parametrize("method", ["auto", "sqp", "trust", "ego", "ga+sqp"])
@pytest.mark.parametrize("bias", [-0.5, 0.5])
def test_a_coarse_models_values_are_never_the_answer(method, bias, tmp_path, caplog):
    fine = problem(constraints={"sum": {"min": "50%"}})

    def coarse(design):
        return {"f": (design["a"] - 0.8) ** 2 + (design["b"] - 2) ** 2 + bias, "sum": 9.0}

    Study(Problem(coarse, fine.variables, minimize="f"), budget=30, seed=0, store=tmp_path / "old").run()
    for budget in (3, 40):
        Study(
            fine, method=method, budget=budget, seed=0, store=tmp_path / "new", earlier=tmp_path / "old"
        ).run()
        result = load(tmp_path / "new")
        for each in (result.best, result.baseline, *(optimum.evaluation for optimum in result.optima)):
            assert each.responses == fine.simulation.function(each.variables)
        assert result.best.objective < 0.05
    assert result.best.objective < 1e-3
    assert "leaves the earlier responses aside" in caplog.text


def test_they_are_set_aside_if_their_best_designs_fail_here(tmp_path):
    (tmp_path / "old.csv").write_text("n,f\n" + "".join(f"{n},{n}\n" for n in range(8)))
    variables = {"n": {"min": 0, "max": 7, "integer": True}}
    fine = Problem(lambda design: {"f": 1 / max(design["n"] - 2, 0)}, variables, minimize="f")
    assert Study(fine, method="ga", seed=0, earlier=tmp_path / "old.csv").run().best.variables == {"n": 7}


def test_the_reason_names_a_better_one_that_there_was_no_budget_for(old):
    result = Study(problem(), budget=1, earlier=old).run()
    assert (result.best, "an earlier design looks better" in result.reason) == (result.baseline, True)


def test_a_table_that_only_rounds_is_trusted(old, tmp_path, caplog):
    rows = [(*each.variables.values(), each.objective) for each in load(old).evaluations]
    (tmp_path / "old.csv").write_text(
        "a,b,f\n" + "".join("{:.5g},{:.5g},{:.5g}\n".format(*row) for row in rows)
    )
    result = Study(problem(), method="ego", budget=4, seed=0, earlier=tmp_path / "old.csv").run()
    assert result.best.objective < 0.01
    assert "aside" not in caplog.text


def test_a_broken_simulation_is_still_noticed(old):
    broken = Problem(lambda design: 1 / 0, problem().variables, minimize="f")
    with pytest.raises(StudyError, match="All of the first 10 simulations failed"):
        Study(broken, method="ga", budget=50, earlier=old).run()


def test_they_can_use_up_a_discrete_space(tmp_path):
    (tmp_path / "old.csv").write_text("a,b,f\n0,0,5\n0,1,2\n1,0,4\n")
    whole = {"min": 0, "max": 1, "integer": True}
    result = Study(problem(None, {"a": whole, "b": whole}), method="ga", earlier=tmp_path / "old.csv").run()
    assert designs(result.evaluations) == [(0, 1), (1, 1)]
    assert "used up" in result.reason


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"variables": {"a": (-3, 3)}}, 'also varied "b"'),
        ({"variables": {"a": (-3, 3), "B": (-3, 3)}}, 'no variable "B". Did you mean "b"'),
        ({"minimize": "drag"}, 'no response "drag"'),
    ],
)
def test_a_study_of_another_problem_is_refused_before_anything_is_stored(changes, cause, old, tmp_path):
    with pytest.raises(InputError, match=cause):
        Study(problem(**changes), earlier=old, store=tmp_path / "new").run()
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("earlier", "cause"), [(3, "must be the path"), ("absent", "no such table"), ("a.xlsx", "as CSV")]
)
def test_what_is_no_table_or_study_is_refused(earlier, cause):
    with pytest.raises(InputError, match=cause):
        Study(problem(), earlier=earlier).run()


def test_a_study_file_names_them_relative_to_itself(tmp_path):
    (tmp_path / "old.dat").write_text(
        "%eval_id interface a b cd cl\n1 NO_ID 0 1 2 1\n2 NO_ID 0.5 1.5 0.5 2\n"
    )
    study = write_study(tmp_path, STUDY + 'earlier = "old.dat"\n')
    summary = json_of(globalopt("run", study, "--budget", 3, "--json"))
    assert (summary["evaluations"], summary["earlier"], len(calls(tmp_path))) == (3, 2, 3)
    assert (summary["baseline"]["objective"], summary["best"]["objective"]) == pytest.approx((2, 0.5))
