"""What is said beside the best design is true of that design."""

import math
from dataclasses import replace

import pytest

import globalopt
from globalopt import Problem, Study
from globalopt.cli.summary import describe

MINIMUM = (5**0.5 - 1) ** 2
VARIABLES = {"a": {"min": -3, "max": 3, "start": -1.2}, "b": {"min": -3, "max": 3, "start": 0.7}}


def in_a_disc(scale=1.0, digits=17, **constraint):
    def simulate(design):
        a, b = design.values()
        values = {"f": (a - 2) ** 2 + (b - 1) ** 2, "c": scale * (a * a + b * b - 1)}
        return {name: float(f"{value:.{digits}g}") for name, value in values.items()}

    return Problem(simulate, VARIABLES, minimize="f", constraints={"c": {"max": 0, **constraint}})


@pytest.mark.parametrize("method", ["sqp", "ga"])
@pytest.mark.parametrize("scale", [1e-11, 1e-7, 1e-5, 1e-2, 1.0, 1e6])
def test_an_answer_that_rests_on_the_default_tolerance_says_so(method, scale, tmp_path):
    result = Study(in_a_disc(scale), method=method, budget=60, seed=0, store=tmp_path).run()
    warned = "only by the default tolerance" in result.reason
    assert warned == (math.hypot(*result.best.variables.values()) > 1.01)
    assert globalopt.load(tmp_path).reason == result.reason


def test_the_tolerance_that_is_advised_gives_the_minimum():
    reason = Study(in_a_disc(1e-7), method="sqp").run().reason
    advised = float(reason.partition("tolerance to about ")[2].partition(",")[0])
    result = Study(in_a_disc(1e-7, tolerance=advised), method="sqp").run()
    assert result.reason == "converged"
    assert result.best.objective == pytest.approx(MINIMUM, rel=1e-4)


def test_minimize_does_not_give_the_figures_of_another_design():
    result = globalopt.minimize(
        lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        [(-3, 3)] * 2,
        x0=[-1.2, 0.7],
        constraints={"type": "ineq", "fun": lambda x: 1e-7 * (1 - x @ x)},
        method="sqp",
    )
    assert result.optima[0].fun == pytest.approx(MINIMUM) and result.fun < 1
    assert (result.multipliers, result.kkt_residual) == (None, None)
    assert result.message.startswith("converged; that was at evaluation")


def test_a_residual_needs_outputs_that_can_show_it():
    exact, rounded = (Study(in_a_disc(digits=digits), method="sqp").run() for digits in (17, 5))
    assert exact.optima[0].kkt_residual < 1e-6
    assert rounded.optima[0].kkt_residual is None
    assert "Optima:" in describe(exact) and "Optima:" in describe(rounded)


def test_an_unfinished_descent_is_not_shown_as_an_optimum():
    result = Study(in_a_disc(), method="sqp", budget=9).run()
    assert not result.optima[0].evaluation.feasible and result.optima[0].kkt_residual is None
    assert "Optima:" not in describe(result) and "still improving" in describe(result)


def test_the_summary_has_one_full_stop_and_counts_one_in_the_singular():
    result = Study(in_a_disc(), budget=1).run()
    control = replace(result.best, phase="control")
    text = describe(replace(result, reason="it exited with status 3.", uncounted=[control]))
    assert "status 3.\n" in text and "1 control run." in text
