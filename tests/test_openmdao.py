"""The driver for OpenMDAO, on its Sellar problem and on small models with known optima."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar import SellarDerivatives

from globalopt import InputError, load
from globalopt.openmdao import Driver

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OpenMDAOWarning")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sellar(**keywords):
    model = SellarDerivatives(
        nonlinear_solver=om.NonlinearBlockGS(iprint=-1), linear_solver=om.DirectSolver()
    )
    model.add_design_var("z", lower=[-10, 0], upper=10, ref=[5, 2], ref0=[-1, 0])
    model.add_design_var("x", lower=0, upper=10, scaler=100)
    model.add_objective("obj", ref=1e3)
    model.add_constraint("con1", upper=0, adder=2)
    model.add_constraint("con2", upper=0)
    return om.Problem(model, Driver(**{"method": "sqp", "budget": 60, "seed": 0} | keywords), reports=False)


def assert_at_the_optimum(problem):
    assert problem.get_val("obj") == pytest.approx(3.18339395, abs=1e-5)
    assert problem.get_val("z") == pytest.approx([1.977639, 0], abs=1e-4)


@pytest.mark.parametrize("keywords", [{"method": "auto"}, {"workers": 2}, {"timeout": "10m"}])
def test_sellar_is_solved_with_its_derivatives_scaling_and_recorder(keywords, tmp_path):
    problem = sellar(**keywords)
    problem.driver.add_recorder(om.SqliteRecorder(str(tmp_path / "cases.sql")))
    problem.driver.recording_options["includes"] = ["y1"]
    problem.setup()
    problem.set_val("z", [4.0, 1.0])
    problem.run_model()
    assert problem.run_driver().success
    problem.cleanup()
    assert_at_the_optimum(problem)
    result = problem.driver.study_result
    assert result.gradients
    assert not any(each.gradient_error for each in result.evaluations)
    cases = om.CaseReader(str(tmp_path / "cases.sql")).get_cases("driver")
    assert len(cases) == len(result.evaluations) + 1
    assert cases[0].get_val("z") == pytest.approx([4, 1])
    for case, evaluation in zip(cases, [*result.evaluations, result.best], strict=True):
        assert case.get_val("obj") == pytest.approx(1e3 * evaluation.objective)
        assert case.get_val("con1") == pytest.approx(3.16 - case.get_val("y1"))


def test_a_second_run_resumes_the_store(tmp_path):
    problem = sellar(store=tmp_path / "store", budget=3).setup()
    problem.run_driver()
    first = [each.variables for each in load(tmp_path / "store").evaluations]
    problem.driver.options["budget"] = 60
    problem.run_driver()
    assert [each.variables for each in load(tmp_path / "store").evaluations[:3]] == first
    assert_at_the_optimum(problem)


class Undeclared(om.ExplicitComponent):
    """Has no partials, a value that is set from outside, and a region where it fails."""

    def initialize(self):
        self.options.declare("least", recordable=False)

    def setup(self):
        self.add_input("x", np.zeros(3), units="m")
        self.add_input("shift", 0.0)
        self.add_output("f")
        self.add_output("ends", np.zeros(2))

    def compute(self, inputs, outputs):
        if inputs["x"][0] < self.options["least"]:
            raise om.AnalysisError("No solution.")
        outputs["f"] = -np.sum((inputs["x"] - inputs["shift"]) ** 2)
        outputs["ends"] = inputs["x"][[0, 2]]


@pytest.mark.parametrize("timeout", [None, 600])
def test_a_model_without_partials_is_maximized_in_its_units_with_limits_by_element(timeout):
    problem = om.Problem(driver=Driver(budget=50, seed=0, timeout=timeout), reports=False)
    problem.model.add_subsystem("part", Undeclared(least=-1), promotes=["*"])
    problem.model.add_design_var("x", indices=[0, 2], lower=-300, upper=300, units="cm")
    problem.model.add_objective("f", scaler=-1)
    problem.model.add_constraint("ends", lower=[-np.inf, 2.0], upper=[0.5, np.inf], scaler=-2)
    problem.setup().set_val("shift", 1.0)
    assert problem.run_driver().success
    assert problem.get_val("x") == pytest.approx([0.5, 0, 2], abs=1e-3)
    assert not problem.driver.study_result.gradients
    assert {each.error.split()[-1] for each in problem.driver.study_result.evaluations if each.failed} <= {
        "solution."
    }


def bowl(driver, **limits):
    problem = om.Problem(driver=driver, reports=False)
    problem.model.add_subsystem("part", om.ExecComp(["f = (x - 3)**2 + y**2", "g = x + y"]), promotes=["*"])
    for name in "xy":
        problem.model.add_design_var(name, **limits)
    problem.model.add_objective("f")
    return problem


def test_an_equality_holds_without_bounds_and_an_impossible_one_is_no_success():
    for limits, success in (({}, True), ({"lower": 2, "upper": 4}, False)):
        problem = bowl(Driver(budget=40, seed=0), **limits)
        problem.model.add_constraint("g", equals=1, linear=True)
        assert problem.setup().run_driver().success == success
        assert problem.get_val("x") == pytest.approx(2, abs=1e-4)


def test_two_objectives_give_a_front():
    problem = bowl(Driver(budget=30, seed=0, method="ga"), lower=-4, upper=4)
    problem.model.add_objective("g")
    problem.setup().run_driver()
    assert len(problem.driver.study_result.front) > 2


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(InputError, match='Did you mean "budget"'):
        Driver(bugdet=3)


@pytest.mark.long
def test_threads_do_not_share_one_model():
    class Slow(om.ExplicitComponent):
        def setup(self):
            self.add_input("x")
            self.add_output("f")

        def compute(self, inputs, outputs):
            time.sleep(0.05)
            outputs["f"] = inputs["x"]

    with ThreadPoolExecutor(2) as threads:
        problem = om.Problem(driver=Driver(method="lhs", budget=6, workers=threads), reports=False)
        problem.model.add_subsystem("slow", Slow(), promotes=["*"])
        problem.model.add_design_var("x", lower=0, upper=1)
        problem.model.add_objective("f")
        problem.setup().run_driver()
    evaluations = problem.driver.study_result.evaluations
    assert [each.objective for each in evaluations] == [each.variables["x"] for each in evaluations]
