import numpy as np
import pytest

from globalopt import Problem, Study
from globalopt.hybrid.pareto.subproblem import Subproblem
from globalopt.strategy import Outcome
from support.fronts import bowls, missing_area, two_bowls


def test_a_subproblems_jacobian_is_that_of_its_values():
    rows = np.random.default_rng(0).random((5, 2))  # three objectives, an inequality and an equality

    def outcome(x):
        f = rows @ x
        return Outcome(
            x, f[0], f[3:4], f[4:], rows[[0, 3, 4]], other_objectives=f[1:3], other_jacobian=rows[1:3]
        )

    view = Subproblem(np.array([1, 2, 3.0]), np.array([2, 4, 8.0]), np.array([1, np.inf, 1])).view
    here = view(outcome(np.zeros(2)))
    assert here.inequalities == pytest.approx([0, -1 / 2, -1 / 8])
    assert (
        pytest.approx(np.array([view(outcome(step)).values - here.values for step in np.eye(2)]))
        == here.jacobian.T
    )


@pytest.mark.long
def test_with_gradients_refiners_find_the_front_among_many_variables():
    rng = np.random.default_rng(0)
    centres, names = rng.uniform(0.2, 0.8, (2, 40)), [f"x{axis}" for axis in range(40)]
    size = np.sum(np.subtract(*centres) ** 2)

    def simulate(design):
        steps = dict(zip("ab", np.array(list(design.values())) - centres, strict=True))
        slopes = {name: dict(zip(names, 2 * step / size, strict=True)) for name, step in steps.items()}
        return {name: step @ step / size for name, step in steps.items()}, slopes

    problem = Problem(simulate, dict.fromkeys(names, (0, 1)), minimize=["a", "b"], gradient=True, noisy=False)
    result = Study(problem, budget=24, seed=0).run()
    assert any(each.origin.startswith("sqp") for each in result.front)
    assert result.hypervolume({"a": 1, "b": 1}).value > 0.85 * 5 / 6


@pytest.mark.parametrize(("method", "budget"), [("auto", 50), ("ga", 120)])
def test_noise_is_noticed_and_the_front_is_not_the_luckiest(method, budget):
    rng = np.random.default_rng(0)

    def noisy(design):
        exact = two_bowls(design)
        return exact | {"gain": exact["gain"] + 0.05 * rng.standard_normal()}

    result = Study(bowls(noisy), method=method, budget=budget, seed=0).run()
    assert "noisy" in result.reason
    assert result.best in result.front
    truth = [two_bowls(each.variables) for each in result.front]
    assert [each.responses["a"] for each in result.front] == [each["a"] for each in truth]
    errors = np.array(
        [each.responses["gain"] - true["gain"] for each, true in zip(result.front, truth, strict=True)]
    )
    stated = np.array([each.uncertainty.standard_errors["gain"] for each in result.front])
    assert np.sqrt(np.mean(errors**2)) < 0.03
    assert np.mean(abs(errors) < 3 * stated) > 0.8
    assert abs(missing_area(result)) < 0.08
    assert result.hypervolume().history[-1][1] == pytest.approx(result.hypervolume().value)


def test_a_smooth_simulation_is_not_repeated():
    assert not any(each.repeat for each in Study(bowls(), method="ga", budget=60, seed=0).run().evaluations)


def test_an_earlier_front_is_simulated_again_so_that_it_leaves_no_gaps(tmp_path):
    first = Study(bowls(), method="ga", budget=60, seed=0, store=tmp_path).run()
    short = Study(bowls(), method="ga", budget=4, seed=1, earlier=tmp_path).run()
    assert "an earlier design looks better" in short.reason
    result = Study(bowls(), method="ga", budget=80, seed=1, earlier=tmp_path).run()
    assert all(each.origin != "earlier" for each in result.front)
    assert "earlier design" not in result.reason
    assert missing_area(result) <= missing_area(first)


@pytest.mark.long
def test_a_front_with_a_stand_in_and_a_known_constraint_holds_true_simulations_alone():
    def rough(design):
        exact = two_bowls(design)
        return exact | {"a": 0.9 * exact["a"] - 0.1, "gain": exact["gain"] + 0.1 * design["x"]}

    problem = bowls(
        fidelities={"rough": {"simulation": rough, "cost": 0.2}},
        known_constraints={"above": {"expression": "y + y**3", "min": 0.05}},
    )
    result = Study(problem, budget=20, seed=0).run()
    assert result.stand_ins
    assert all(each.responses == two_bowls(each.variables) for each in result.front)
    assert min(each.variables["y"] for each in result.evaluations) > 0.049
    assert missing_area(result) < 0.12


def test_a_piece_of_the_front_beyond_a_gap_is_found():
    def dtlz7(design):  # the pieces are x < 0.26 and 0.63 < x < 0.86
        x, *rest = design.values()
        return {"a": x, "b": 4 + 18 * np.mean(rest) - x * (1 + np.sin(3 * np.pi * x))}

    problem = Problem(dtlz7, dict.fromkeys("xyzuv", (0, 1)), minimize=["a", "b"], noisy=False)
    assert max(each.variables["x"] for each in Study(problem, budget=50, seed=1).run().front) > 0.63
