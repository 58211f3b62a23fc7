import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest

import globalopt
from globalopt import InputError, Problem, SimulationError, Study, Variable
from globalopt.methods import IN_SOLVER
from globalopt.solvers import EulerAirfoil, StateSimulation
from globalopt.solvers.jax_setup import jnp
from globalopt.solvers.model.one_shot import block, line_search, verdict
from globalopt.solvers.model.one_shot.system import Iterate
from globalopt.solvers.numerics.sparse import factorizations, is_direct
from support.state_models import Rod, Root

ROD = StateSimulation(Rod(24))
PROBLEMS = {
    "inverse": Problem(ROD, minimize="mismatch"),
    "infeasible start": Problem(ROD, minimize="power", constraints={"heat": {"min": 1.0}}),
    "curved and linear": Problem(
        ROD,
        maximize="heat",
        constraints={"power": {"max": 100}},
        linear_constraints={"sum": {"terms": {"a": 1, "b": 1}, "max": 8}},
    ),
    "known": Problem(
        ROD, maximize="heat", known_constraints={"ball": {"expression": "a^2 + b^2 + c^2", "max": 14}}
    ),
    "equality": Problem(ROD, minimize="mismatch", constraints={"power": {"equals": 60}}),
    "more constraints than variables": Problem(ROD, minimize="power", constraints={"misfit": {"min": -0.1}}),
    "mixed variables": Problem(
        ROD,
        {"a": {"min": 0.1, "log": True}, "b": {"integer": True}, "c": (2, 2)},
        minimize="mismatch",
        constraints={"heat": {"max": "300%"}},
    ),
}


def work(result):
    return [int(count) for count in re.search(r"(\d+) iterations and (\d+) fact", result.reason).groups()]


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_method_finds_what_sqp_finds_and_reports_only_converged_states(name):
    (expected,) = Study(PROBLEMS[name], method="sqp").run().optima
    for method in IN_SOLVER:
        result = Study(PROBLEMS[name], method=method).run()
        (found,) = result.optima
        assert found.converged, method
        assert found.evaluation.feasible
        assert found.evaluation.objective == pytest.approx(expected.evaluation.objective, rel=1e-6, abs=1e-11)
        assert found.multipliers == pytest.approx(expected.multipliers, rel=1e-3)
        for each in result.evaluations:
            assert each.responses["heat"] == pytest.approx(
                ROD.evaluate(each.variables).responses["heat"], rel=1e-11
            )


@pytest.mark.parametrize(
    "switch",
    [
        {"curve": "line"},
        {"curve": "restored"},
        {"deflection": False},
    ],
    ids=str,
)
def test_each_of_the_books_switches_takes_another_way_to_the_same_optimum(switch):
    problem = Problem(ROD, minimize="mismatch", constraints={"heat": {"max": 0.5}})
    usual, other = (
        Study(problem, method="one-shot", options={"leg_iterations": 5, **each}).run()
        for each in ({}, switch)
    )
    assert other.optima[0].converged
    assert other.best.objective == pytest.approx(usual.best.objective, rel=1e-5)
    assert [each.variables for each in other.evaluations] != [each.variables for each in usual.evaluations]


class Bent(Root):
    """The state is x^2, which its tangent underestimates."""

    def residual(self, state, design):
        return state - design**2

    def outputs(self, state, design):
        return {"cost": (state[0] - 1.2) ** 2}


def test_the_merit_function_decides_whether_a_step_along_the_tangent_is_taken():
    # The first step is from 1 to 1.19. The tangent gives 1.38, and the true state is 1.416.
    problem = Problem(StateSimulation(Bent()), {"x": {"min": 0.1, "max": 2.0, "start": 1.0}}, minimize="cost")

    def first_step(merit):
        options = {"merit": merit, "curve": "restored", "leg_iterations": 1}
        return (
            Study(problem, method="one-shot", options=options, budget=2).run().evaluations[1].variables["x"]
        )

    assert first_step("objective") == pytest.approx(1.19)
    assert first_step("corrected") < 1.18
    assert first_step("penalty") < 1.18


def test_an_iteration_costs_at_most_the_factorizations_that_the_paper_says():
    cost = {}
    for method in IN_SOLVER:
        before = factorizations()
        result = Study(PROBLEMS["inverse"], method=method, options={"leg_iterations": 100}).run()
        iterations, counted = work(result)
        assert 0 < factorizations() - before - counted < 6  # the start design's
        cost[method] = counted / iterations
    assert [round(cost[method]) for method in ("cbips", "cbipm")] == [1, 2]
    assert cost["cbipc"] < 0.7 and cost["one-shot"] < 0.7  # they keep their factors
    assert 2.5 < cost["pfp"] < cost["pff"]


def test_old_factors_cost_no_more_than_a_few_iterations_and_never_carry_a_verdict(monkeypatch):
    judged = []

    def judge(here, *rest):
        judged.append(here.converged and is_direct(here.linear.factors))
        return verdict.judge(here, *rest)

    monkeypatch.setattr(block, "judge", judge)
    reusing = Study(PROBLEMS["equality"], method="cbipc").run()
    monkeypatch.setattr(line_search, "is_direct", lambda factors: False)
    renewing = Study(PROBLEMS["equality"], method="cbipc").run()
    assert judged and all(judged)
    assert work(reusing)[0] <= work(renewing)[0] + 3
    assert work(reusing)[1] < work(renewing)[1]


@pytest.mark.parametrize("method", ["cbipc", "one-shot"])
def test_a_whole_step_takes_no_tangent_and_two_or_three_residuals(method, monkeypatch):
    steps, calls = [], Counter()

    def counted(name):
        original = getattr(Iterate, name)
        monkeypatch.setattr(Iterate, name, lambda *given: calls.update([name]) or original(*given))

    def run(*given, run=line_search.LineSearch.run, **keywords):
        calls.clear()
        if (trial := run(*given, **keywords)) and trial.share == 1:
            steps.append((calls["tangent"], calls["correction"]))
        return trial

    counted("tangent"), counted("correction")
    monkeypatch.setattr(line_search.LineSearch, "run", run)
    assert Study(PROBLEMS["inverse"], method=method).run().optima[0].converged
    assert (0, 2) in steps and set(steps) <= {(0, 2), (0, 3)}


@pytest.mark.parametrize("goal", [{"minimize": "mismatch"}, {"least_squares": "misfit"}])
def test_exact_hessians_take_few_iterations(goal):
    result = Study(Problem(ROD, **goal), method="one-shot", options={"hessian": "exact"}).run()
    assert result.best.variables == pytest.approx({"a": 6, "b": -4, "c": 9}, abs=1e-2)
    assert work(result)[0] <= 8


def test_the_interior_point_method_stays_inside():
    result = Study(PROBLEMS["curved and linear"], method="one-shot", options={"leg_iterations": 1}).run()
    assert len(result.evaluations) > 4
    assert all(each.responses["power"] < 100 + 1e-7 for each in result.evaluations)
    assert all(each.variables["a"] + each.variables["b"] < 8 for each in result.evaluations[:-1])


def test_blocks_count_against_the_budget_and_a_resume_goes_on_from_the_last(tmp_path):
    def run(budget):
        options = {"leg_iterations": 3}
        return Study(
            PROBLEMS["inverse"], method="cbipc", budget=budget, store=tmp_path, options=options
        ).run()

    first = run(3)
    assert [each.number for each in first.evaluations] == [1, 2, 3]
    assert not first.optima[0].converged
    resumed = run(50)
    objectives = [each.objective for each in globalopt.load(tmp_path).evaluations]
    assert objectives[:3] == [each.objective for each in first.evaluations]
    assert (np.diff(objectives) < 0).all()
    assert resumed.best.objective < 1e-11
    before = factorizations()
    again = run(50)
    assert (len(again.evaluations), again.reason) == (len(objectives), resumed.reason)
    assert factorizations() == before


class Waves(Root):
    def outputs(self, state, design):
        return {"height": jnp.sin(3 * state[0]) + 0.1 * state[0]}


class InOrder(ThreadPoolExecutor):
    """Its jobs run on its threads, but end in the order that they were given."""

    def submit(self, *arguments):
        future = super().submit(*arguments)
        wait([future])
        return future


@pytest.mark.parametrize("threads", [1, 2])
def test_it_refines_in_a_hybrid_on_workers(threads):
    problem = Problem(StateSimulation(Waves()), {"area": (0.3, 36)}, minimize="height")
    with InOrder(threads) as workers:
        result = Study(problem, method="sobol+cbipc", budget=40, seed=0, workers=workers).run()
    minima = [*((2 * np.pi * np.arange(1, 4) - np.arccos(-0.1 / 3)) / 3) ** 2, 0.3]
    found = [each for each in result.optima if each.converged]
    areas = [each.evaluation.variables["area"] for each in found]
    assert len(result.evaluations) == 40
    assert all(np.isclose(area, minima, rtol=1e-4).any() for area in areas)
    assert len(found) >= 2 and found[0].origin.startswith("cbipc")
    assert areas[0] == pytest.approx(minima[0], rel=1e-4)


def test_a_design_that_two_refiners_end_at_is_charged_once():
    problem = Problem(ROD, maximize="heat")
    result = Study(problem, method="sobol+pfp", budget=60, seed=0).run()
    assert len({each.key for each in result.evaluations}) == len(result.evaluations) == 60


class Ridge(Root):
    """Convex, with a kink along a = b, and least at (2, 2)."""

    def residual(self, state, design):
        return state**2 - design[0]

    def outputs(self, state, design):
        return {"cost": 10 * jnp.abs(state[0] ** 2 - design[1]) + (design[0] + design[1] - 4) ** 2}


class Saddle(Ridge):
    """Has no slope along b on the line b = 2, and is least at a = 2, b = 1 or 3."""

    def outputs(self, state, design):
        return {"cost": (state[0] ** 2 - 2) ** 2 + ((design[1] - 2) ** 2 - 1) ** 2}


@pytest.mark.parametrize("method", IN_SOLVER)
def test_neither_a_kink_nor_a_saddle_passes_for_convergence(method):
    def end(model):
        variables = [Variable("a", 0.5, 8, start=6), Variable("b", 0.5, 8, start=2)]
        (optimum,) = (
            Study(Problem(StateSimulation(model, variables), minimize="cost"), method=method).run().optima
        )
        return optimum

    at_kink, past_saddle = end(Ridge()), end(Saddle())
    assert not at_kink.converged
    assert "kink" in at_kink.reason
    assert past_saddle.converged
    assert past_saddle.evaluation.objective < 1e-8


def area_study(model, method, **options):
    simulation = StateSimulation(model, [Variable("area", -4, 4, start=3)])
    return Study(Problem(simulation, minimize="root"), method=method, options=options).run()


@pytest.mark.parametrize("method", IN_SOLVER)
def test_a_run_into_a_fold_ends_with_its_reason_and_a_converged_design(method):
    result = area_study(Root(), method)
    (optimum,) = result.optima
    assert not optimum.converged
    assert re.search("singular|diverges|did not converge", result.reason)
    assert 0 <= result.best.variables["area"] < 1
    assert result.best.objective == pytest.approx(np.sqrt(result.best.variables["area"]), rel=1e-8)


class Edge(Root):
    def outputs(self, state, design):
        return {"root": (state[0] - 0.2) ** 2}


@pytest.mark.parametrize("method", ["cbips", "cbipc"])
def test_a_step_past_the_fold_is_taken_back(method):
    (optimum,) = area_study(Edge(), method).optima
    assert optimum.converged
    assert optimum.evaluation.variables["area"] == pytest.approx(0.04, abs=1e-5)


class Flat(Root):
    """Below an area of 1 the equation no longer holds the state."""

    def residual(self, state, design):
        return jnp.where(design > 1, state**2 - design, 0 * state)

    def outputs(self, state, design):
        return {"root": state[0] + design[0]}


def test_a_singular_jacobian_ends_the_run_at_the_last_converged_design():
    result = area_study(Flat(), "cbipc", leg_iterations=1)
    assert "last converged design, because the state Jacobian is singular" in result.reason
    assert 1 < result.optima[0].evaluation.variables["area"] < 3
    assert not result.failed


class Fragile(Root):
    def pictures(self, state, design):
        if design[0] < 3:
            raise SimulationError("the disk is full.")
        return ()


def test_a_block_that_fails_stores_nothing():
    result = area_study(Fragile(), "pfp")
    assert result.reason == "it ended at the last converged design: the disk is full."
    assert [each.number for each in result.evaluations] == [1]


@pytest.mark.parametrize("method", ["cbipc", "pso+one-shot"])
def test_other_simulations_are_refused_before_any_is_run(method):
    with pytest.raises(InputError, match="needs the equations of the simulation"):
        globalopt.minimize(pytest.fail, [(0, 1)], method=method)
    several = EulerAirfoil("naca0012", mesh=32, conditions=[{"mach": 0.5}] * 11)
    with pytest.raises(InputError, match="at most 10 flight conditions"):
        Study(Problem(several, minimize="cd"), method=method)


@pytest.mark.parametrize("width", [1e6, np.inf])
@pytest.mark.parametrize("name", ["inverse", "curved and linear"])
def test_far_bounds_give_the_optimum_of_tight_ones(name, width):
    known = PROBLEMS[name].formulation
    goal = {known.objective.goal: known.objective.response}
    limits = {"constraints": known.constraints, "linear_constraints": known.linear_constraints}
    found = []
    for bound in (30, width):
        variables = {axis: {"min": -bound, "max": bound, "start": 1} for axis in "abc"}
        problem = Problem(ROD, variables, **goal, **limits)
        found += Study(problem, method="one-shot", options={"leg_iterations": 3}).run().optima
    tight, wide = found
    assert wide.converged
    assert wide.evaluation.variables == pytest.approx(tight.evaluation.variables, abs=1e-2)
    assert wide.multipliers == pytest.approx(tight.multipliers, rel=1e-3)
