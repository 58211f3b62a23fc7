import numpy as np
import pytest

from globalopt import SimulationError
from globalopt.solvers.geometry.airfoil import Airfoil, cosine_stations
from globalopt.solvers.geometry.closure import closed_points
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.geometry.measures import area
from globalopt.solvers.geometry.shapes import KnotShape, ModalShape
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.state import parameters_of, residual_of, solve_state
from globalopt.solvers.structure.solid_section import SolidSection
from globalopt.solvers.structure.vibration import FirstMode
from support.vibration import cantilever_factor, strip

BEAM_THEORY = 1.875104**2


@pytest.mark.parametrize("poisson", [0, 0.25])
def test_a_cantilever_has_the_frequency_of_beam_theory(poisson):
    assert cantilever_factor(32, poisson=poisson) == pytest.approx(BEAM_THEORY, rel=1.5e-3)


@pytest.mark.long
def test_the_frequency_converges_from_above_at_second_order_or_better():
    errors = np.array([cantilever_factor(cells) for cells in (4, 8, 32)]) - BEAM_THEORY
    assert errors[0] > 4 * errors[1] > 64 * errors[2] > 0


@pytest.mark.long
def test_the_mode_has_unit_mass_and_the_adjoint_gives_beam_theorys_powers_of_length_and_thickness():
    model, design = strip(32)
    state = solve_state(model, design)
    assert np.abs(residual_of(model, state, parameters_of(model, design))).max() < 1e-8
    # A cantilever's tip moves twice its root mean square, and upwards by our choice of sign.
    assert model.displacement(state)[:, 1].max() == pytest.approx(2 / np.sqrt(0.01), rel=1e-3)
    (gradient,) = Linearization(model, state, design, ["frequency"]).adjoint()
    assert (gradient * design).reshape(-1, 2).sum(axis=0) / state[-1] == pytest.approx([-2, 1], abs=2e-3)


def test_modes_that_cross_fail_the_evaluation():
    with pytest.raises(SimulationError, match="first two modes cross"):
        solve_state(*strip(32, clamp=0.5))


@pytest.mark.parametrize("name", ["naca0002", "naca2412", "naca6224"])
@pytest.mark.parametrize("clamp", [(0.2, 0.4), (0, 0.1), (0.7, 1)])
def test_a_section_fills_its_airfoil_and_meets_the_flows_wall(name, clamp):
    airfoil, stations = load_airfoil(name), cosine_stations(200)
    shape = ModalShape(airfoil, "cst", 4, 0.5, False)
    section = SolidSection.of(airfoil, shape, stations, clamp, 48)
    design = np.random.default_rng(0).uniform(-1, 1, 4) * [each.max for each in shape.variables]
    points = section.points(design)
    wall = closed_points(airfoil, stations) + shape.surface(stations).points(design) - airfoil.at(stations)
    section.cells.check(points)
    misses = np.abs(section.to_wall @ points - wall).max(axis=1)
    assert misses.max() < 0.01 and misses[np.abs(stations) > 0.1].max() < 1e-3
    maps = section.cells.slopes @ points[section.cells.nodes][:, None]
    assert (section.cells.weights * np.linalg.det(maps)).sum() == pytest.approx(area(wall), rel=2e-3)
    held = points[section.held[:, 0], 0].clip(0)
    assert [held.min(), held.max()] == pytest.approx(clamp, abs=1e-3)


@pytest.mark.long
def test_the_default_mesh_resolves_a_mode_that_lies_in_a_thin_tail():
    airfoil = load_airfoil("naca2412")
    shape, frequencies = KnotShape(airfoil, [0.25, 0.5, 1.0, 1.6, 1.8], 0.5), []
    for columns in (48, 96):
        section = SolidSection.of(airfoil, shape, cosine_stations(8), (0.2, 0.4), columns)
        points = section.points(np.array([-0.01, 0.05, 0, 0.03, -0.015, -0.11, 0.11]))
        state = solve_state(FirstMode(section.cells, section.held, 0.25), points.ravel())
        frequencies.append(state[-1])
        sizes = np.abs(state[1:-1:2])
        assert sizes[points[:, 0] < 0.8].max() < 0.05 * sizes.max()
    assert frequencies[0] == pytest.approx(frequencies[1], rel=0.01)


def test_a_cusp_whose_sides_overlap_by_rounding_still_has_a_solid():
    x = (1 + np.cos(np.linspace(0, np.pi, 61))) / 2
    half, camber = 0.3 * np.sqrt(x) * (1 - x) ** 3 - 0.002 * x**40 * (1 - x), 0.2 * x * (1 - x)
    upper, lower = np.column_stack([x, camber + half]), np.column_stack([x, camber - half])
    airfoil = Airfoil.through("cusp", np.vstack([upper, lower[-2::-1]]))
    section = SolidSection.of(
        airfoil, ModalShape(airfoil, "cst", 2, 0.5, False), cosine_stations(8), (0.2, 0.4), 48
    )
    assert half.min() < 0
    section.cells.check(section.points(np.zeros(2)))
