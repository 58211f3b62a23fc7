import numpy as np
import pytest

from globalopt import InputError, SimulationError
from globalopt.solvers import EulerAirfoil, PotentialAirfoil, StateSimulation
from globalopt.solvers.cases.aeroelastic import AeroelasticAirfoil
from globalopt.solvers.geometry.files import load_airfoil, write_selig
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.state import solve_state
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.bundled import bundled
from support.thin_airfoil import elastic_plate

long = pytest.mark.long
FLOW = {"airfoil": "naca0012", "mach": 0.72, "alpha": 1.0, "mesh": "coarse", "shape_variables": 8}
THIN = {"airfoil": "naca0002", "mach": 0, "alpha": 0.1}
STIFF = {"pitch_stiffness": 1e12, "bending_stiffness": 1e12}


def elastic(**keys):
    return StateSimulation(AeroelasticAirfoil(**FLOW | {"flexible_from": 0.6} | keys))


@pytest.fixture(scope="module", params=["potential", "euler"])
def solved(request):
    """The study's airfoil, its start design's solution, and the rigid solver."""
    solver, mesh = (EulerAirfoil, 48) if request.param == "euler" else (PotentialAirfoil, "coarse")
    study = bundled("aeroelastic_airfoil", f"simulation.flow={request.param}", f"simulation.mesh={mesh}")
    wing = study.problem.simulation
    return wing, wing.evaluate({}), solver(**FLOW | {"mesh": mesh})


@long
def test_a_thin_rigid_section_diverges_at_the_pressure_of_thin_airfoil_theory():
    thin = elastic(**THIN, flexible_from=1)
    critical = 2 * np.pi * (0.4 - 0.25)  # the stiffness that diverges at a pressure of 1

    def lift(share):
        return thin.evaluate({"pitch_stiffness": critical / share}).responses["cl"]

    assert lift(0.5) / lift(1e-9) == pytest.approx(1 / (1 - 0.5), rel=0.03)
    assert lift(0.95) > 10 * lift(1e-9)
    with pytest.raises(SimulationError, match="diverges"):
        lift(1.05)


@long
@pytest.mark.parametrize(("pitch", "bending"), [(1e12, 0.01), (2, 0.02)])
def test_a_thin_section_bends_as_thin_airfoil_theory_says(pitch, bending):
    thin, theory = elastic(**THIN), elastic_plate(pitch, bending)
    loaded = thin.evaluate({"pitch_stiffness": pitch, "bending_stiffness": bending}).responses
    assert loaded["cl"] / thin.evaluate(STIFF).responses["cl"] == pytest.approx(theory.lift, rel=0.03)
    assert loaded["tail_deflection"] / np.radians(0.1) == pytest.approx(theory.tail_deflection, rel=0.04)


@long
def test_a_symmetric_flow_with_no_load_converges():
    loaded = elastic(alpha=0).evaluate({}).responses
    assert [loaded["pitch"], loaded["tail_deflection"]] == pytest.approx([0, 0], abs=1e-8)


@long
def test_an_angle_past_the_flow_solvers_limit_fails_the_evaluation():
    with pytest.raises(SimulationError, match=r"pitches to 3\d degrees"):
        elastic(mach=0, alpha=25).evaluate({"bending_stiffness": 1})


@long
def test_a_stiff_structure_gives_the_rigid_solvers_flow(solved):
    wing, _, rigid = solved
    stiff = wing.evaluate(STIFF)
    for name, value in rigid.evaluate({}).responses.items():
        assert stiff.responses[name] == pytest.approx(value, abs=1e-8)


@long
def test_the_structure_takes_the_work_of_the_walls_pressure(solved):
    wing, loaded, _ = solved
    model, vector, own = wing.model, wing.vector({}), slice(wing.model.models[0].size, wing.model._border)
    motion, pressure = loaded.state[own], np.asarray(loaded.pictures[1].y)

    def wall(change):
        """As it is drawn. The exchanged angle and bending end the state."""
        state = loaded.state.copy()
        state[own] += change
        state[-4:] += change[2:]
        shape = model.pictures(state, vector)[0]
        return np.asarray(shape.x) + 1j * np.asarray(shape.y)

    def on_edges(values):
        """At the two Gauss points of each edge. Potential flow has one pressure on an edge."""
        if len(values) < len(points):
            return values
        return values[:-1] + np.diff(values) * (0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3))

    points, stiffness = wall(0 * motion), np.array([4, 10, *[0.05 / 0.4**3] * 4])
    forces = 1j * np.diff(points) * on_edges(pressure) / 2
    for change in np.random.default_rng(0).normal(size=(3, 6)):
        moves = (wall(1e-5 * change) - wall(-1e-5 * change)) / 2e-5
        work = np.sum(forces.conj() * on_edges(moves)).real
        assert (stiffness * motion) @ change == pytest.approx(work, rel=1e-6)


@long
def test_adjoint_direct_and_differences_agree(solved):
    wing, loaded, _ = solved
    linear = Linearization(wing.model, loaded.state, wing.vector({}), ["cd", "cl", "tail_deflection"])
    adjoint, chosen = linear.adjoint(), [2, 8, 9]
    sizes = np.linalg.norm(adjoint, axis=1, keepdims=True)
    assert (np.abs(linear.direct() - adjoint) < 1e-8 * sizes).all()
    differences = linear.differences(1e-5 * np.isin(np.arange(10), chosen))
    assert (np.abs(differences - adjoint)[:, chosen] < 1e-4 * sizes).all()


@long
def test_the_gradient_of_a_rigid_airfoil_is_far_off():
    wing = elastic()
    loaded, vector = wing.evaluate({}), wing.vector({})
    rigid = elastic(alpha=loaded.responses["alpha"], dynamic_pressure=0).model
    (held,) = Linearization(rigid, solve_state(rigid, vector), vector, ["cl"]).adjoint()
    (exact,) = Linearization(wing.model, loaded.state, vector, ["cl"]).adjoint()
    assert np.linalg.norm((held - exact)[:8]) > 0.1 * np.linalg.norm(exact[:8])


@long
def test_a_study_reads_a_coordinate_file_and_writes_the_unloaded_shape(tmp_path):
    write_selig(tmp_path / "wing.dat", "NACA 0012", load_airfoil("naca0012").outline)
    (tmp_path / "wing.toml").write_text(
        '[simulation]\nsolver = "state-model"\nmodel = "globalopt.solvers.cases.aeroelastic:AeroelasticAirfoil"\n'
        'airfoil = "wing.dat"\nmach = 0.5\nshape_variables = 8\nflexible_from = 0.6\n'
        '[objective]\nmaximize = "cl"\n[search]\nmethod = "sqp"\nbudget = 1\n[cluster]\nbackend = "serial"\n'
    )
    best = build_study(read_sections(tmp_path / "wing.toml", [])).run().best
    assert best.objective == pytest.approx(elastic(mach=0.5).evaluate({}).responses["cl"], rel=1e-3)
    written = np.loadtxt(tmp_path / "wing.results" / "best.dat", skiprows=1)
    assert written[:, 1] == pytest.approx(-written[::-1, 1], abs=1e-4)  # still symmetric
    assert np.ptp(written[:, 1]) == pytest.approx(0.12, abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"pivot": 2},
        {"flow": "rans"},
        {"dynamic_pressure": -1},
        {"mesh": 3},
        {"flexible_from": 0.3},
        {"bending_modes": 0},
        {"mach": 0, "flow": "euler"},
    ],
)
def test_a_wrong_setting_is_named(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        AeroelasticAirfoil(**keys)
