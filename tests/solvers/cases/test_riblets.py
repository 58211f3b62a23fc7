import numpy as np
import pytest

from globalopt import InputError
from globalopt.results.pictures import unpack
from globalopt.solvers import StateSimulation
from globalopt.solvers.cases.riblets import riblets
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.state import parameters_of, solve_state
from support.bundled import bundled, run
from support.derivatives import assert_is_derivative


def drag(half_depth, response="drag_ratio", **settings):
    return StateSimulation(riblets(**settings)).evaluate({"half_depth": half_depth}).responses[response]


def test_a_flat_floor_has_the_drag_of_poiseuille_flow():
    assert drag(0.0, "drag") == pytest.approx(10 / 4200 / 2 * 4 / 3, rel=1e-9)


def test_shallow_teeth_add_the_drag_that_a_fourier_series_gives():
    # A wall y = a cos(k x) acts as a flat one at k a^2 / 2, and drag goes as the height to the power -3.
    period, half_depth, odd = 0.1135, 0.001, np.arange(1, 2000, 2)
    amplitudes, waves = 8 * half_depth / (np.pi * odd) ** 2, 2 * np.pi * odd / period
    assert drag(half_depth) - 1 == pytest.approx(3 * np.sum(waves * amplitudes**2) / 2, rel=0.025)


def test_deep_narrow_teeth_act_as_a_flat_wall_just_under_their_tips():
    # Thin blades put that wall ln(2) / pi of a period below the tips.
    expected = (1 - 0.15 + 0.01 * np.log(2) / np.pi) ** -3
    assert drag(0.15, period=0.01) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("period", "expected"), [(0.1135, 0.0512), (0.227, 0.0661)])
def test_the_study_finds_the_depth_that_fine_triangles_give(period, expected):
    result = run(bundled("riblets", f"simulation.period={period}"))
    assert result.optima[0].converged
    assert result.best.variables["half_depth"] == pytest.approx(expected, rel=0.005)
    floor, speed = unpack(result.best.pictures)
    assert np.ptp(floor.y) == pytest.approx(result.best.objective)
    assert speed.values.min() == pytest.approx(0, abs=1e-5)


@pytest.mark.long
def test_a_free_shallow_groove_keeps_its_area_and_is_the_best_of_fourier_theory():
    study = bundled("riblets_free", "constraints.drag_ratio.max=1.0002")
    best, orders = run(study).best, np.arange(1, 2000)
    # The cosine series of each variable's floor. Drag grows by 3/2 of the sum of k a^2, as above.
    saw = -8 * (orders % 2) / (np.pi * orders) ** 2
    series = np.array([saw, *((orders == order) + order % 2 * saw for order in range(1, 5))])
    inverse = np.linalg.inv(1.5 * (series * 2 * np.pi * orders / 0.1135) @ series.T)
    expected = inverse[0] * np.sqrt(0.0002 / inverse[0, 0])
    design = np.array(list(best.variables.values()))
    assert design[0] == pytest.approx(expected[0], rel=0.01)
    assert design[[1, 3]] == pytest.approx(expected[[1, 3]], abs=0.06 * expected[1])
    cells, _ = parameters_of(study.problem.simulation.model, np.array([0.05, 0.02, -0.03, 0.01, 0.02]))
    assert cells.integral(1) == pytest.approx(0.1135 / 2, rel=1e-12)


@pytest.mark.long
def test_developed_inflow_stays_as_it_is_when_marched():
    assert drag(0.05, mesh=3, marching=True, steps=4) == pytest.approx(drag(0.05, mesh=3), rel=1e-9)


@pytest.mark.long
def test_marching_keeps_the_flow_rate_lowers_the_drag_and_has_exact_gradients():
    model, design = riblets(mesh=3, marching=True, inflow="parabola", steps=5), np.array([0.05])
    state, (cells, _) = solve_state(model, design), parameters_of(model, design)
    sections = state.reshape(5, -1)
    for section in sections:
        velocity = cells.value(model.step.fields(section)[0])
        assert cells.integral(velocity[..., 2]) == pytest.approx(2 / 3 * 0.1135 / 2, rel=1e-9)
        assert np.abs(velocity[..., :2]).max() > 1e-6
    rates = [model.step.dissipation(section, cells) for section in sections]
    assert (np.diff([*rates, drag(0.05, "drag", mesh=3) / 10]) < 0).all()  # developed flow dissipates least

    linear, simulation = Linearization(model, state, design, ["drag"]), StateSimulation(model)
    assert linear.direct() == pytest.approx(linear.adjoint(), rel=1e-8)
    assert_is_derivative(
        linear.adjoint()[0, 0],
        lambda step: simulation.evaluate({"half_depth": 0.05 + step}).responses["drag"],
        1e-5,
        1e-14,
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inflow": "parabola"}, "needs marching"),
        ({"marching": True, "mesh": 64}, "limit is 100,000"),
        ({"shape_variables": 5}, "needs mesh = 10"),
        ({"perod": 1}, "period"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        riblets(**settings)
