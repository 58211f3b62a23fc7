import numpy as np
import pytest

from globalopt import InputError
from globalopt.solvers import EulerAirfoil, PotentialAirfoil, RansAirfoil
from globalopt.solvers.geometry.airfoil import OUTLINE, Airfoil, cosine_stations
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.geometry.ordinates import NodeShape
from globalopt.solvers.mesh.generate import generate_mesh
from support.mesh_files import write_mesh

NACA = load_airfoil("naca0012")
ANGLES = np.pi * np.arange(1, 21) / 21


def bounds(shape):
    return np.array([variable.max for variable in shape.variables])


def upper_displacements(shape):
    """(nodes, variables), at the 20 nodes of the upper side."""
    dense = cosine_stations(4000)[4000::-1]
    stations = np.interp((1 - np.cos(ANGLES)) / 2, NACA.chord_fractions(dense), dense)
    return shape.surface(stations).modes[:, 1]


def test_a_variable_is_the_change_of_its_own_ordinate_and_of_no_other():
    shape = NodeShape(NACA, 40, 0.5, False, 0)
    np.testing.assert_allclose(upper_displacements(shape), np.eye(20, 40), atol=1e-4)
    modes = shape.surface(OUTLINE).modes
    assert not modes[:, 0].any() and np.abs(modes[[0, len(OUTLINE) // 2, -1]]).max() < 1e-12
    widest = shape.surface(OUTLINE).points(bounds(shape))
    np.testing.assert_allclose(widest, NACA.outline * [1, 1.5], atol=1e-4)


def test_a_steepest_descent_step_is_the_implicitly_smoothed_gradient():
    shape, length = NodeShape(NACA, 20, 0.5, True, 0.1), 0.1
    # In shares of the bounds, as the refiners work.
    moves = upper_displacements(shape) * bounds(shape) / bounds(shape)[:, None]
    gradient = np.random.default_rng(0).normal(size=20)
    step = moves @ (moves.T @ gradient)
    curvature = np.diff(np.pad(step, 1, "edge"), 2) / (ANGLES[0] / 2) ** 2
    np.testing.assert_allclose(step - length**2 * curvature, gradient, atol=5e-3)


@pytest.mark.parametrize("length", [0.01, 0.1, 1])
def test_smoothing_keeps_the_wall_within_the_same_bounds_and_damps_a_sawtooth(length):
    shape = NodeShape(NACA, 20, 0.5, True, length)
    moves, most = upper_displacements(shape), bounds(shape)
    np.testing.assert_allclose(np.abs(moves) @ most, most, rtol=2e-3)
    sawtooth = np.cos(19 * np.pi * (np.arange(20) + 0.5) / 20)
    damping = (1 + (4 * length / ANGLES[0] * np.sin(19 * np.pi / 40)) ** 2) ** -0.5
    np.testing.assert_allclose(moves @ (most * sawtooth) / most, damping * sawtooth, atol=2e-3)


@pytest.mark.parametrize("count", [2, 3, 84, 200])
@pytest.mark.parametrize("length", [0, 0.1])
def test_any_count_starts_from_the_airfoil_and_symmetric_variables_keep_it_so(count, length):
    shape = NodeShape(NACA, count, 0.5, False, length)
    assert len(shape.variables) == count and bounds(shape).min() > 0
    np.testing.assert_array_equal(shape.surface(OUTLINE).points(np.zeros(count)), NACA.outline)
    shape = NodeShape(NACA, count // 2, 0.5, True, length)
    outline = shape.surface(OUTLINE).points(np.random.default_rng(0).uniform(0.5, 1) * bounds(shape))
    np.testing.assert_allclose(outline[::-1] * [1, -1], outline, atol=1e-12)
    assert outline[:, 1].max() > 0.07


def test_the_thinnest_design_does_not_cross_where_the_mesh_tapers_a_blunt_tail():
    x, y = NACA.outline.T
    blunt = Airfoil.through("blunt", np.column_stack([x, y - 0.003 * x * np.sign(OUTLINE)]))
    (mesh, stations, _), shape = generate_mesh(blunt, 128), NodeShape(blunt, 84, 0.5, False, 0)
    wall = shape.surface(stations)
    heights = (mesh.points[mesh.wall_loop()] + wall.modes @ -bounds(shape))[:, 1]
    assert (heights[1:64] > heights[:64:-1]).all()


def test_every_solver_and_mesh_has_the_same_variables_and_shape(tmp_path):
    keys = {"shape": "nodes", "shape_variables": 20, "smoothing": 0.05}
    path = write_mesh(tmp_path / "wing.su2", generate_mesh(NACA, 128, 100).mesh)
    first, *others, from_file = (
        each._airfoil
        for each in (
            PotentialAirfoil("naca0012", mesh=32, **keys),
            EulerAirfoil("naca0012", mesh=64, **keys),
            RansAirfoil("naca0012", mesh="tiny", reynolds=1e6, **keys),
            EulerAirfoil(mesh=path, **keys),
        )
    )
    assert all(each.variables == first.variables for each in others)
    np.testing.assert_allclose(bounds(from_file), bounds(first), rtol=0.02)
    vector = np.random.default_rng(0).uniform(-1, 1, 20) * bounds(first)
    upper = first.geometry.outline.points(vector)[len(OUTLINE) // 2 :: -1]
    for design in (first, *others, from_file):
        design.check(vector)
        x, y = design.geometry.points(vector)[design.mesh.wall_loop()].T
        chosen = (x > 0.02) & (x < 0.9) & (y > 0)
        np.testing.assert_allclose(y[chosen], np.interp(x[chosen], *upper.T), atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"shape": "cst", "smoothing": 0.1}, 'smoothing needs shape = "nodes"'),
        ({"smoothing": -1}, "smoothing = -1"),
        ({"knots": [0.5]}, 'knots need shape = "spline"'),
        ({"shape_variables": 31}, "at most 30 here. Use a finer mesh, or smoothing"),
        ({"shape_variables": 16, "symmetric": True}, "at most 15"),
        ({"shape_variables": 201, "smoothing": 0.1}, "at most 200"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        PotentialAirfoil("naca0012", **{"shape": "nodes", "mesh": 32} | settings)
