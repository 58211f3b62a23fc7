import numpy as np
import pytest

from globalopt import Problem, Study, Variable
from globalopt.solvers import StateSimulation
from globalopt.solvers.model.stacked import StackedModel
from support.state_models import Root

SUMS = {"mean": ("root", np.array([0.75, 0.25])), "second": ("root", np.array([0.0, 1.0]))}
# The first root is of b, and the second of a.
ROOTS = StateSimulation(
    StackedModel([Root(), Root()], [1, 1], [np.array([1]), np.array([0])], SUMS),
    [Variable("a", 1, 20, start=4), Variable("b", 1, 20, start=16)],
)


def test_sums_and_their_derivatives_are_exact():
    assert ROOTS.evaluate({}).responses == pytest.approx({"mean": 3.5, "second": 2})
    gradients = ROOTS.differentiate({}, ["mean", "second"], None)
    assert gradients["mean"] == pytest.approx({"a": 0.25 / 4, "b": 0.75 / 8})
    assert gradients["second"] == pytest.approx({"a": 1 / 4, "b": 0})
    assert ROOTS.hessian({}, "mean") == pytest.approx(np.diag([-0.25 / 32, -0.75 / 256]))


def test_one_shot_finds_the_best_share_of_a_total():
    total = {"total": {"terms": {"a": 1, "b": 1}, "max": 20}}
    (optimum,) = Study(Problem(ROOTS, maximize="mean", linear_constraints=total), method="cbipc").run().optima
    assert optimum.converged
    assert optimum.evaluation.variables == pytest.approx({"a": 2, "b": 18}, abs=1e-3)
