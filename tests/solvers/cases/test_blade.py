import pickle

import numpy as np
import pytest

from globalopt import InputError, SimulationError
from globalopt.results.pictures import checked
from globalopt.solvers.cases.blade import BladeStability
from globalopt.solvers.cases.blade_model import PERIODIC
from globalopt.solvers.model.state import parameters_of
from support.bundled import bundled, run
from support.derivatives import assert_is_derivative

long = pytest.mark.long
SMALL = ("simulation.mesh=64", "simulation.tolerance=1e-12")


@pytest.fixture(scope="module")
def blade():
    return bundled("blade_stability", *SMALL).problem.simulation


@pytest.fixture(scope="module")
def start(blade):
    return blade.evaluate({})


def variant(blade, **keys):
    kept = {
        key: value for key, value in blade._keywords.items() if key not in ("young_modulus", "sound_speed")
    }
    return BladeStability(**kept | keys)


@long
def test_gradients_through_the_mode_and_both_flows_agree_with_differences(blade, start):
    names = [each.name for each in blade.variables]
    direction = np.random.default_rng(0).normal(size=len(names))
    responses = ["power", "damping", "reduced_frequency", "cl"]
    gradients, sizes = (
        blade.differentiate({}, responses, start.state),
        [start.responses[each] for each in responses],
    )

    def values(step):
        found = blade.evaluate(dict(zip(names, step * direction, strict=True))).responses
        return np.array([found[each] for each in responses]) / sizes

    claimed = np.array([[gradients[each][name] for name in names] for each in responses]) @ direction / sizes
    assert_is_derivative(claimed, values, 3e-6, 1e-9)


@long
def test_a_fast_vibration_radiates_as_a_piston(blade, start):
    """Each part of the wall then meets a pressure of the density times the speeds of sound and of the wall."""
    model = blade.model
    _, (flow, case, displacement, frequency) = model.stage_at(
        PERIODIC, np.ravel(start.state), parameters_of(model, blade.vector({}))
    )
    wall = model.flow.airfoil.mesh.wall
    dx, dy = np.diff(case.metrics.points[wall], axis=1)[:, 0].T
    u, v = frequency * displacement[wall].mean(axis=1).T
    impedance = np.sqrt(1.4 * flow[:, 0] * flow[:, 3])[wall].mean(axis=1)
    piston = -(impedance * (u * dy - v * dx) ** 2 / np.hypot(dx, dy)).sum() / 0.85**3
    assert start.responses["power"] == pytest.approx(float(piston), rel=0.3)


@long
def test_the_frequency_follows_the_material_or_is_given(blade, start):
    k = start.responses["reduced_frequency"]
    assert variant(blade, young_modulus=217e9 / 4).evaluate({}).responses[
        "reduced_frequency"
    ] == pytest.approx(k / 2)
    both = variant(blade, reduced_frequency=k, air_density=2.45, conditions=[{}, {"mach": 0.425}])
    responses = both.evaluate({}).responses
    assert responses["power_1"] == pytest.approx(start.responses["power"])
    assert responses["damping_1"] == pytest.approx(2 * start.responses["damping"])
    assert responses["reduced_frequency_2"] == pytest.approx(2 * k)


@long
def test_a_copy_for_a_worker_gives_the_same_answer_and_pictures_that_add_up(blade, start):
    copied = pickle.loads(pickle.dumps(blade)).evaluate({})
    assert copied.responses == pytest.approx(start.responses, rel=1e-7)
    shape, *_, mode, power = map(checked, copied.pictures)
    lengths = np.hypot(np.diff(shape.x), np.diff(shape.y))
    assert power.y @ lengths == pytest.approx(start.responses["power"])
    assert mode.points[mode.values.argmax()] == pytest.approx([1, 0.08], abs=0.01)


@long
def test_a_shape_that_crosses_itself_fails_with_the_reason(blade):
    with pytest.raises(SimulationError, match="surfaces cross"):
        blade.evaluate({"upper_slope": -0.3, "lower_slope": 0.3})


@long
def test_the_study_draws_more_power_from_the_blade_and_keeps_its_lift(tmp_path):
    study = bundled("blade_stability", *SMALL, 'constraints.cl={min="95%"}', "search.budget=6")
    result = run(study)
    start, best = result.baseline.responses, result.best.responses
    assert best["power"] < 1.07 * start["power"] < 0
    assert best["cl"] >= 0.95 * start["cl"] and best["area"] >= 0.95 * start["area"]
    written = study.problem.simulation.write_outputs(result.best.variables, None, tmp_path)
    assert {"best.dat", "flow.png", "best_flow.vtk"} <= {each.name for each in written if each.exists()}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"clamp": (0.4, 0.2)}, "clamp"),
        ({"clamp": (0, 1)}, "clamp"),
        ({"clamp": (0.5, float("nan"))}, "clamp"),
        ({"poisson": 0.5}, "poisson"),
        ({"density": 0}, "density"),
        ({"young_modulus": float("inf")}, "young_modulus"),
        ({"solid_mesh": 1000}, "solid_mesh"),
        ({"mesh": 1024}, "512 nodes"),
        ({"mesh": "wing.su2"}, "no mesh file"),
        ({"cl": 0.5}, "takes alpha, not cl"),
        ({"reduced_frequency": 0.5, "young_modulus": 1e9}, "either reduced_frequency or young_modulus"),
        ({"reduced_frequncy": 0.5}, "reduced_frequency"),
    ],
)
def test_a_wrong_setting_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        BladeStability("naca2412", **keys)
