"""Several flight conditions as one state model."""

import pytest

from globalopt import InputError, Problem, Study
from globalopt.solvers import EulerAirfoil, PotentialAirfoil
from globalopt.solvers.model.state import outputs_of, parameters_of, solve_state

WING = {"airfoil": "naca2412", "shape": "naca", "mesh": 32, "alpha": 1}
CONDITIONS = [{"mach": 0.5, "weight": 3}, {"mach": 0.2, "alpha": 4}]


@pytest.mark.long
def test_one_shot_finds_the_optimum_of_separate_jobs():
    limits = {"peak_mach": {"max": 0.75}, "thickness": {"min": 0.1}}
    separate = Problem(
        PotentialAirfoil(**WING),
        conditions={"cruise": {"mach": 0.5}, "climb": {"mach": 0.2, "alpha": 4}},
        derived={"lift": "0.75 * cruise.cl + 0.25 * climb.cl"},
        maximize="lift",
        constraints={"cruise.peak_mach": limits["peak_mach"], "thickness": limits["thickness"]},
    )
    (expected,) = Study(separate, method="sqp").run().optima
    wing = PotentialAirfoil(**WING, conditions=CONDITIONS)
    constraints = {"peak_mach_1": limits["peak_mach"], "thickness": limits["thickness"]}
    (found,) = Study(Problem(wing, maximize="cl", constraints=constraints), method="cbipc").run().optima
    assert found.converged and expected.converged
    assert found.evaluation.objective == pytest.approx(expected.evaluation.objective, rel=1e-6)


@pytest.mark.long
def test_angles_and_lifts_reach_their_own_conditions():
    conditions = [{"cl": 0.4}, {"mach": 0.5, "alpha": 2}]
    wing = EulerAirfoil(
        "naca2412", mach=0.7, mesh=32, shape_variables=2, alpha_range=(-1, 4), conditions=conditions
    )
    design = {"upper_1": 0.01, "alpha_2": 3.0}
    model, vector, solution = wing.model, wing.vector(design), wing.evaluate(design)
    assert vector.tolist() == [0.01, 0, 3, 0.4]
    outputs = outputs_of(model, solve_state(model, vector), parameters_of(model, vector))
    assert {name: float(outputs[name]) for name in outputs} == pytest.approx(solution.responses, abs=1e-7)


@pytest.mark.long
def test_one_shot_on_euler_flows_at_a_lift_and_at_a_free_angle():
    conditions = [{"mach": 0.6, "cl": 0.4, "weight": 3}, {"mach": 0.7}]
    settings = {"mesh": 32, "shape_variables": 2, "alpha_range": (-1, 3), "conditions": conditions}
    limits = {"cl_2": {"min": 0.45}, "area": {"min": 0.075}}
    problem = Problem(EulerAirfoil("naca2412", **settings), minimize="cd", constraints=limits)
    expected, (optimum,) = (
        Study(problem, method="sqp").run().best,
        Study(problem, method="cbipc").run().optima,
    )
    found = optimum.evaluation
    assert optimum.converged
    assert found.objective == pytest.approx(expected.objective, rel=1e-5)
    assert found.variables == pytest.approx(expected.variables, abs=1e-3)
    assert [found.responses[name] for name in ("cl_1", "cl_2")] == pytest.approx([0.4, 0.45], abs=1e-5)
    cold = EulerAirfoil("naca2412", **settings).evaluate(found.variables)
    assert found.responses == pytest.approx(cold.responses, rel=1e-5)


@pytest.mark.parametrize("solver", [PotentialAirfoil, EulerAirfoil])
def test_too_many_conditions_for_one_state_are_refused(solver):
    wing = solver(**WING, conditions=[{"mach": 0.2 + index / 50} for index in range(11)])
    with pytest.raises(InputError, match="at most 10 flight conditions"):
        wing.hessian({}, "cd")
    with pytest.raises(InputError, match='method "cbipc" needs'):
        Study(Problem(wing, minimize="cd"), method="cbipc").run()


def test_the_peak_mach_number_can_be_limited_only_at_single_conditions():
    wing = PotentialAirfoil(**WING, conditions=CONDITIONS)
    with pytest.raises(InputError, match="peak_mach_"):
        Problem(wing, maximize="cl", constraints={"peak_mach": {"max": 0.75}})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"conditions": [{"weight": 0}]}, "weight is above zero"),
        ({"conditions": [{"mach": 1.2}]}, "less than 1"),
        ({"conditions": [{"cl": 0.5}]}, "cl"),
        ({"conditions": CONDITIONS, "target_pressure": "cp.csv"}, "one target_pressure"),
    ],
)
def test_conditions_that_potential_flow_cannot_take_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        PotentialAirfoil(**WING, **settings)


def test_stores_without_conditions_still_match():
    assert "conditions" not in PotentialAirfoil(**WING).identity()
    assert "conditions" in PotentialAirfoil(**WING, conditions=CONDITIONS).identity()
